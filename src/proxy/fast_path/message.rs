//! Which messages the fast path takes.

use std::borrow::Cow;
use std::mem::MaybeUninit;

use http::{Method, StatusCode, Version};
use httparse::{ParserConfig, Status};

use crate::model::{HeaderLine, Headers, ascii, is_word};
use crate::proxy::buffer;
use crate::proxy::incoming::{RequestHead, ResponseHead};

const MOST_LINES: usize = 48;

/// Room for a message's headers.
pub type Lines<'a> = [MaybeUninit<HeaderLine<'a>>; MOST_LINES];

pub const NO_LINES: Lines<'static> = [const { MaybeUninit::uninit() }; MOST_LINES];

pub struct Request<'a> {
    pub head: RequestHead<'a>,
    pub body: &'a [u8],
    /// What the client has pipelined.
    pub rest: &'a [u8],
    pub closes: bool,
}

pub struct Response<'a> {
    pub head: ResponseHead<'a>,
    pub body: Cow<'a, [u8]>,
    pub closes: bool,
}

/// What a head says of its body and its connection.
#[derive(Default)]
struct Framing {
    length: Option<usize>,
    is_chunked: bool,
    closes: Option<bool>,
}

/// The request with which `bytes` starts.
pub fn request<'a>(bytes: &'a [u8], lines: &'a mut Lines<'a>) -> Option<Request<'a>> {
    let mut parsed = httparse::Request::new(&mut []);
    let Status::Complete(end) = parsed.parse_with_uninit_headers(bytes, lines).ok()? else { return None };
    let (target, lines) = (parsed.path?, &*parsed.headers);
    let framing = Framing::of(lines).filter(|framing| !framing.is_chunked)?;
    let (body, rest) = bytes.get(end..)?.split_at_checked(framing.length.unwrap_or(0))?;
    let mut hosts = Headers::Lines(lines).all("host");
    let authority = hosts.next().filter(|host| hosts.next().is_none() && !host.contains(&b'@')).and_then(ascii)?;
    if parsed.version != Some(1) || !is_plain_target(target) || end + body.len() > buffer::SIZE {
        return None;
    }
    let (path, query) = match target.bytes().position(|byte| byte == b'?') {
        Some(at) => (target.get(..at)?, target.get(at + 1..)),
        None => (target, None),
    };
    let head = RequestHead {
        method: usual_method(parsed.method?)?,
        version: Version::HTTP_11,
        authority,
        raw_target: target.as_bytes(),
        target,
        path,
        query,
        lines,
        has_body: !body.is_empty(),
    };
    Some(Request { head, body, rest, closes: framing.closes == Some(true) })
}

/// The final reply that `bytes` holds, and nothing else. `has_body` tells that for a status.
pub fn response<'a>(
    bytes: &'a [u8],
    lines: &'a mut Lines<'a>,
    has_body: impl FnOnce(StatusCode) -> bool,
) -> Option<Response<'a>> {
    let mut parsed = httparse::Response::new(&mut []);
    let end = ParserConfig::default().parse_response_with_uninit_headers(&mut parsed, bytes, lines).ok()?;
    let Status::Complete(end) = end else { return None };
    let status = StatusCode::from_u16(parsed.code?).ok().filter(|status| !status.is_informational())?;
    let (rest, lines) = (bytes.get(end..)?, &*parsed.headers);
    let framing = Framing::of(lines).filter(|_| parsed.version == Some(1))?;
    let body = match (has_body(status), framing.is_chunked) {
        (false, _) => rest.is_empty().then_some(rest)?.into(),
        (true, false) => (framing.length == Some(rest.len())).then_some(rest)?.into(),
        (true, true) => joined_chunks(rest)?,
    };
    Some(Response {
        head: ResponseHead { status, reason: parsed.reason, lines },
        body,
        closes: framing.closes == Some(true),
    })
}

impl Framing {
    /// `None` unless each thing is said at most once, and in its plainest form.
    fn of(lines: &[HeaderLine<'_>]) -> Option<Self> {
        let mut framing = Self::default();
        for HeaderLine { name, value } in lines {
            let is_plain = if is_word(name, "content-length") {
                !framing.is_chunked && framing.length.replace(plain_number(value)?).is_none()
            } else if is_word(name, "transfer-encoding") {
                is_word(value, "chunked")
                    && framing.length.is_none()
                    && !std::mem::replace(&mut framing.is_chunked, true)
            } else if is_word(name, "connection") {
                let closes = is_word(value, "close");
                (closes || is_word(value, "keep-alive")) && framing.closes.replace(closes).is_none()
            } else {
                !is_word(name, "upgrade") && !is_word(name, "expect")
            };
            is_plain.then_some(())?;
        }
        Some(framing)
    }
}

fn plain_number(digits: &[u8]) -> Option<usize> {
    ascii(digits).filter(|_| digits.iter().all(u8::is_ascii_digit))?.parse().ok()
}

fn usual_method(name: &str) -> Option<Method> {
    Some(match name {
        "GET" => Method::GET,
        "HEAD" => Method::HEAD,
        "POST" => Method::POST,
        "PUT" => Method::PUT,
        "PATCH" => Method::PATCH,
        "DELETE" => Method::DELETE,
        "OPTIONS" => Method::OPTIONS,
        _ => return None,
    })
}

/// A path and query in the characters of RFC 3986, which Pingora takes as they are.
fn is_plain_target(target: &str) -> bool {
    let is_plain =
        |byte: u8| matches!(byte, b'!' | b'$'..=b';' | b'=' | b'?'..=b'[' | b']' | b'_' | b'a'..=b'z' | b'~');
    target.starts_with('/') && target.bytes().all(is_plain)
}

/// The body, if `bytes` is exactly a chunked one with no trailers.
fn joined_chunks(mut bytes: &[u8]) -> Option<Cow<'_, [u8]>> {
    let mut body = Cow::Borrowed(&[][..]);
    loop {
        let Status::Complete((start, size)) = httparse::parse_chunk_size(bytes).ok()? else { return None };
        let (chunk, rest) = bytes.get(start..)?.split_at_checked(size.try_into().ok()?)?;
        bytes = rest.strip_prefix(b"\r\n")?;
        match (chunk.is_empty(), body.is_empty()) {
            (true, _) => return bytes.is_empty().then_some(body),
            (false, true) => body = chunk.into(),
            (false, false) => body.to_mut().extend_from_slice(chunk),
        }
    }
}
