//! The headers that describe one connection, and so go no further in either direction (RFC 9110, section 7.6.1).

use crate::model::{Headers, is_word};

const ALWAYS: [&str; 8] = [
    "connection",
    "keep-alive",
    "proxy-connection",
    "http2-settings",
    "proxy-authenticate",
    "te",
    "transfer-encoding",
    "upgrade",
];

/// Tells whether a header of a message with these `headers` is one of them.
pub fn among(headers: Headers<'_>) -> impl Fn(&str) -> bool {
    let mut named = Vec::new();
    for line in headers.all("connection").filter(|line| !is_always(line)) {
        named.extend(line.split(|byte| *byte == b',').map(<[u8]>::trim_ascii));
    }
    move |name| is_always(name.as_bytes()) || named.iter().any(|hop| hop.eq_ignore_ascii_case(name.as_bytes()))
}

/// `Transfer-Encoding` goes no further, so a body in any coding but `chunked` would arrive unlabelled and unreadable.
pub fn has_other_coding(headers: Headers<'_>) -> bool {
    let mut lines = headers.all("transfer-encoding");
    lines.next().is_some_and(|line| !line.trim_ascii().eq_ignore_ascii_case(b"chunked")) || lines.next().is_some()
}

/// The one upgrade that is passed on, in the one spelling that every server takes for it.
pub fn names_websocket(headers: Headers<'_>) -> bool {
    headers.first("upgrade").is_some_and(|protocol| protocol.eq_ignore_ascii_case(b"websocket"))
}

#[inline]
fn is_always(name: &[u8]) -> bool {
    ALWAYS.iter().any(|hop| is_word(name, hop))
}
