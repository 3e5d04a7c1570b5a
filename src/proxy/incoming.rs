//! The heads that arrive, in the one shape that the rules read, whoever parsed them.

use http::{HeaderMap, HeaderName, Method, StatusCode, Version, header};
use pingora::http::{RequestHeader, ResponseHeader};

use crate::model::{HeaderLine, Headers};

pub struct RequestHead<'a> {
    pub method: Method,
    pub version: Version,
    /// Empty when missing or unreadable. A `Host` that is repeated or contradicts the target never gets this far.
    pub authority: &'a str,
    /// As it was sent, which may be as a whole URL.
    pub raw_target: &'a [u8],
    /// The path and the query.
    pub target: &'a str,
    pub path: &'a str,
    pub query: Option<&'a str>,
    pub lines: &'a [HeaderLine<'a>],
    /// As it was when the head arrived. Over HTTP/2 the session may later find that the body is empty.
    pub has_body: bool,
}

pub struct ResponseHead<'a> {
    pub status: StatusCode,
    pub reason: Option<&'a str>,
    pub lines: &'a [HeaderLine<'a>],
}

impl<'a> RequestHead<'a> {
    /// `lines` are [`request_lines`] of the same request.
    pub fn of(request: &'a RequestHeader, lines: &'a [HeaderLine<'a>], has_body: bool) -> Self {
        let (uri, host) = (&request.uri, request.headers.get(header::HOST));
        let in_uri = || uri.authority().map_or("", |authority| authority.as_str());
        Self {
            method: request.method.clone(),
            version: request.version,
            authority: host.map_or_else(in_uri, |host| host.to_str().unwrap_or_default()),
            raw_target: request.raw_path(),
            target: uri.path_and_query().map_or("/", |target| target.as_str()),
            path: uri.path(),
            query: uri.query(),
            lines,
            has_body,
        }
    }

    pub fn headers(&self) -> Headers<'a> {
        Headers::Lines(self.lines)
    }

    pub fn declared_length(&self) -> Option<usize> {
        self.headers().text("content-length")?.parse().ok()
    }
}

impl<'a> ResponseHead<'a> {
    pub fn headers(&self) -> Headers<'a> {
        Headers::Lines(self.lines)
    }
}

pub fn request_lines(request: &RequestHeader) -> Vec<HeaderLine<'_>> {
    lines(&request.headers, request.case_header_iter().map(|(name, _)| name.as_slice()))
}

pub fn response_lines(response: &ResponseHeader) -> Vec<HeaderLine<'_>> {
    lines(&response.headers, response.case_header_iter().map(|(name, _)| name.as_slice()))
}

/// `spellings` are the names as they were sent, in the map's order. HTTP/2 has none.
pub fn lines<'a>(headers: &'a HeaderMap, mut spellings: impl Iterator<Item = &'a [u8]>) -> Vec<HeaderLine<'a>> {
    let mut lines = Vec::with_capacity(headers.len());
    for (name, value) in headers {
        let spelled = spellings.next().and_then(|spelled| std::str::from_utf8(spelled).ok());
        lines.push(HeaderLine { name: spelled.unwrap_or_else(|| customary(name)), value: value.as_bytes() });
    }
    lines
}

/// Simple HTTP/1 programs know these only with their capitals.
fn customary(name: &HeaderName) -> &str {
    match *name {
        header::ACCEPT_RANGES => "Accept-Ranges",
        header::AGE => "Age",
        header::CACHE_CONTROL => "Cache-Control",
        header::CONTENT_ENCODING => "Content-Encoding",
        header::CONTENT_LENGTH => "Content-Length",
        header::CONTENT_TYPE => "Content-Type",
        header::HOST => "Host",
        header::SERVER => "Server",
        header::SET_COOKIE => "Set-Cookie",
        _ => name.as_str(),
    }
}
