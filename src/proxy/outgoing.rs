//! The heads that the gateway sends. They borrow from those that arrived, and are written out or handed to Pingora.

use std::borrow::Cow;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, Version};
use pingora::http::{RequestHeader, ResponseHeader};
use pingora::{Error, ErrorType, OrErr, Result};

use crate::logging::RequestId;
use crate::model::{HeaderLine, is_word};

pub const REQUEST_ID: &str = "x-request-id";

/// How many headers the gateway usually adds.
const ADDED: usize = 8;
/// No room is reserved for more, as a map panics when it is asked for too much.
const USUAL_MOST: usize = 64;

pub struct OutgoingRequest<'a> {
    pub method: &'a Method,
    pub target: Cow<'a, str>,
    pub headers: OutgoingHeaders<'a>,
}

pub struct OutgoingResponse<'a> {
    pub status: StatusCode,
    /// `None` for the usual one.
    pub reason: Option<&'a str>,
    pub headers: OutgoingHeaders<'a>,
}

/// No value holds a line break: each was accepted by a parser, or has been checked here.
pub struct OutgoingHeaders<'a>(Vec<(&'a str, Cow<'a, [u8]>)>);

impl OutgoingRequest<'_> {
    pub fn write_to(&self, out: &mut Vec<u8>) {
        put(out, [self.method.as_str().as_bytes(), self.target.as_bytes()], b" ", b" HTTP/1.1\r\n");
        self.headers.write_to(out);
    }

    pub fn for_pingora(&self, version: Version) -> Result<Box<RequestHeader>> {
        let mut request =
            RequestHeader::build(self.method.clone(), self.target.as_bytes(), Some(self.headers.0.len()))?;
        request.set_version(version);
        self.headers.each(|name, value| request.append_header(name, value))?;
        Ok(Box::new(request))
    }
}

impl OutgoingResponse<'_> {
    /// `more` are the headers that Pingora would add.
    pub fn write_to(&self, out: &mut Vec<u8>, more: [(&str, &[u8]); 2]) {
        let reason = self.reason.or(self.status.canonical_reason()).unwrap_or_default();
        out.extend_from_slice(b"HTTP/1.1 ");
        put(out, [self.status.as_str(), reason].map(str::as_bytes), b" ", b"\r\n");
        more.into_iter().for_each(|(name, value)| put_line(out, name, value));
        self.headers.write_to(out);
    }

    pub fn for_pingora(&self, is_http2: bool) -> Result<Box<ResponseHeader>> {
        if is_http2 {
            let mut parts = http::Response::new(()).into_parts().0;
            (parts.status, parts.headers) = (self.status, self.headers.to_map()?);
            return Ok(Box::new(parts.into()));
        }
        let mut response = ResponseHeader::build(self.status, Some(self.headers.0.len() + 2))?;
        response.set_reason_phrase(self.reason)?;
        self.headers.each(|name, value| response.append_header(name, value))?;
        Ok(Box::new(response))
    }
}

impl<'a> OutgoingHeaders<'a> {
    pub fn of(lines: &[HeaderLine<'a>], is_kept: impl Fn(&str) -> bool) -> Self {
        let mut kept = Vec::with_capacity(lines.len() + ADDED);
        kept.extend(lines.iter().filter(|line| is_kept(line.name)).map(|line| (line.name, line.value.into())));
        Self(kept)
    }

    /// Names are found in any letter case.
    #[inline(always)]
    pub fn all(&self, name: &'static str) -> impl Iterator<Item = &[u8]> {
        self.0.iter().filter(move |(own, _)| is_word(own, name)).map(|(_, value)| value.as_ref())
    }

    #[inline(always)]
    pub fn has(&self, name: &'static str) -> bool {
        self.all(name).next().is_some()
    }

    #[inline]
    pub fn add(&mut self, name: &'static str, value: impl Into<Cow<'a, [u8]>>) -> Result<()> {
        self.0.push((name, checked(value.into())?));
        Ok(())
    }

    pub fn add_fixed(&mut self, name: &'static str, value: &'static str) {
        self.0.push((name, value.as_bytes().into()));
    }

    pub fn add_id(&mut self, id: &'a RequestId) {
        self.0.push((REQUEST_ID, id.as_bytes().into()));
    }

    pub fn add_text(&mut self, name: &'static str, value: impl Into<Cow<'a, str>>) -> Result<()> {
        match value.into() {
            Cow::Borrowed(text) => self.add(name, text.as_bytes()),
            Cow::Owned(text) => self.add(name, text.into_bytes()),
        }
    }

    /// In place of all that it had under that name.
    pub fn set(&mut self, name: &'static str, value: impl Into<Cow<'a, [u8]>>) -> Result<()> {
        self.remove(name);
        self.add(name, value)
    }

    #[inline(always)]
    pub fn remove(&mut self, name: &'static str) {
        self.retain(|own, _| !is_word(own, name));
    }

    #[inline]
    pub fn retain(&mut self, is_kept: impl Fn(&str, &[u8]) -> bool) {
        self.0.retain(|(name, value)| is_kept(name, value));
    }

    pub fn change_values(&mut self, change: impl Fn(&str, &[u8]) -> Vec<u8>) -> Result<()> {
        self.0.iter_mut().try_for_each(|(name, value)| checked(change(name, value).into()).map(|new| *value = new))
    }

    /// With the empty line that ends a head.
    fn write_to(&self, out: &mut Vec<u8>) {
        self.0.iter().for_each(|(name, value)| put_line(out, name, value));
        out.extend_from_slice(b"\r\n");
    }

    fn each(&self, mut append: impl FnMut(Bytes, &[u8]) -> Result<bool>) -> Result<()> {
        self.0.iter().try_for_each(|(name, value)| append(Bytes::copy_from_slice(name.as_bytes()), value).map(drop))
    }

    fn to_map(&self) -> Result<HeaderMap> {
        // With room for Pingora's `Date`.
        let mut map = HeaderMap::with_capacity(self.0.len().min(USUAL_MOST) + 1);
        for (name, value) in &self.0 {
            let name = HeaderName::from_bytes(name.as_bytes()).or_err(ErrorType::InvalidHTTPHeader, "a name")?;
            let value = HeaderValue::from_bytes(value).or_err(ErrorType::InvalidHTTPHeader, "a value")?;
            map.try_append(name, value).or_err(ErrorType::InvalidHTTPHeader, "too many headers")?;
        }
        Ok(map)
    }
}

/// Text that a user chose must not start a header of its own.
#[inline]
fn checked(value: Cow<'_, [u8]>) -> Result<Cow<'_, [u8]>> {
    match value.iter().any(|byte| byte.is_ascii_control() && *byte != b'\t') {
        true => Error::e_explain(ErrorType::InvalidHTTPHeader, "a control byte in a value"),
        false => Ok(value),
    }
}

#[inline(always)]
fn put_line(out: &mut Vec<u8>, name: &str, value: &[u8]) {
    put(out, [name.as_bytes(), value], b": ", b"\r\n");
}

#[inline(always)]
fn put(out: &mut Vec<u8>, [first, second]: [&[u8]; 2], between: &[u8], end: &[u8]) {
    out.extend_from_slice(first);
    out.extend_from_slice(between);
    out.extend_from_slice(second);
    out.extend_from_slice(end);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_number_of_repeats_goes_into_a_map() {
        let lines = vec![HeaderLine { name: "a", value: b"b" }; 40_000];
        assert_eq!(OutgoingHeaders::of(&lines, |_| true).to_map().unwrap().len(), lines.len());
    }

    #[test]
    fn a_value_cannot_start_another_header() {
        let mut headers = OutgoingHeaders::of(&[HeaderLine { name: "a", value: b"b" }], |_| true);
        for value in ["x\r\ny: z", "x\ny", "\0", "\x7f"] {
            assert!(headers.add_text("c", value).is_err() && headers.change_values(|_, _| value.into()).is_err());
        }
        headers.add_text("c", "tab\tand \u{e9}").unwrap();
        let mut out = Vec::new();
        headers.write_to(&mut out);
        assert_eq!(out, "a: b\r\nc: tab\tand \u{e9}\r\n\r\n".as_bytes());
    }
}
