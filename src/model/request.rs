//! The parts of a request that the rules look at.

use std::fmt;
use std::net::IpAddr;

use http::Method;

use super::Headers;

pub struct Request<'a> {
    pub method: &'a Method,
    /// `Host` or `:authority`, as sent.
    pub authority: &'a str,
    /// As sent, without the query.
    pub path: &'a str,
    pub query: Option<&'a str>,
    pub headers: Headers<'a>,
    pub client: IpAddr,
    pub has_body: bool,
    /// If it came with the head, or a rule has asked for it.
    pub body: Option<&'a bytes::Bytes>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Action {
    Read,
    Write,
}

impl Request<'_> {
    /// By method alone; a preset may know better.
    pub fn action(&self) -> Action {
        match *self.method {
            Method::GET | Method::HEAD | Method::OPTIONS if !self.opens_websocket() => Action::Read,
            _ => Action::Write,
        }
    }

    /// Other upgrades, such as the `h2c` that Java's client offers on a plain GET, are never forwarded.
    pub fn opens_websocket(&self) -> bool {
        self.headers.all("upgrade").any(|offer| offer.windows(9).any(|part| part.eq_ignore_ascii_case(b"websocket")))
    }

    /// The shape that the Fetch standard gives a CORS preflight.
    pub fn is_preflight(&self) -> bool {
        self.method == Method::OPTIONS
            && self.headers.has("origin")
            && self.headers.has("access-control-request-method")
            && !self.has_body
            && !self.opens_websocket()
    }
}

#[cfg(any(test, fuzzing))]
impl<'a> Request<'a> {
    pub fn for_tests(method: &'a Method, path: &'a str) -> Self {
        Self {
            method,
            authority: "a",
            path,
            query: None,
            headers: Headers::NONE,
            client: [10, 0, 0, 1].into(),
            has_body: false,
            body: None,
        }
    }
}

pub fn otp_in(headers: Headers<'_>) -> Option<&[u8]> {
    ["npm-otp", "x-otp"].into_iter().filter_map(|name| headers.first(name)).find(|otp| !otp.is_empty())
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Read => "read",
            Self::Write => "write",
        })
    }
}
