//! A server's base path: it goes in front of each request, and must not come back in a reply, as it may hold a key.

use http::{HeaderMap, HeaderValue};
use percent_encoding::percent_decode_str;
use pingora::Result;

use url::{Position, Url};

use super::incoming::RequestHead;
use super::outgoing::OutgoingResponse;
use super::pool::Endpoint;
use crate::config::{Route, Server};
use crate::model::ascii;

/// A segment of a base path that is at least this long is taken for a key.
const SHORTEST_KEY: usize = 16;
/// The same, in a URL that was put in a file to keep it secret.
const SHORTEST_SECRET_KEY: usize = 6;

/// A request for the root goes to the base exactly as it was written, since providers differ on a trailing slash.
pub fn join(base: &str, target: &str) -> String {
    match target.strip_prefix('/').filter(|rest| !base.is_empty() && (rest.is_empty() || rest.starts_with('?'))) {
        Some(query) => [base, query].concat(),
        None => [base.trim_end_matches('/'), target].concat(),
    }
}

/// The parts of a server's URL that no header of a reply may hold, the longest first.
pub fn secrets_of(server: &Server, is_secret: bool) -> Vec<Vec<u8>> {
    let base = server.base().trim_end_matches('/');
    let shortest = if is_secret { SHORTEST_SECRET_KEY } else { SHORTEST_KEY };
    let keys: Vec<&str> = base.split('/').filter(|segment| segment.len() >= shortest).collect();
    let whole = (!keys.is_empty()).then_some(base);
    whole.into_iter().chain(keys).map(|secret| percent_decode_str(secret).collect()).collect()
}

pub fn hide_in_trailers(trailers: &mut HeaderMap, endpoint: &Endpoint) {
    if endpoint.secrets.is_empty() {
        return;
    }
    for value in trailers.values_mut() {
        let text = without(value.as_bytes().to_vec(), &endpoint.secrets);
        *value = HeaderValue::from_bytes(&text).unwrap_or(HeaderValue::from_static(""));
    }
}

pub fn hide(
    reply: &mut OutgoingResponse<'_>,
    endpoint: &Endpoint,
    request: &RequestHead<'_>,
    route: &Route,
) -> Result<()> {
    if endpoint.server.base().is_empty() && !endpoint.is_secret {
        return Ok(());
    }
    reply.reason = None;
    let (prefix, path) = if route.strip_prefix { route.path.split(request.path) } else { ("", request.path) };
    let host = endpoint.host.as_ref().and_then(|host| host.to_str().ok()).unwrap_or(request.authority);
    let as_seen = |value: &[u8]| {
        let asked = Url::parse(&format!("http://{host}{}", join(endpoint.server.base(), path))).ok()?;
        Some(prefix.to_owned() + &below_base(&asked, ascii(value)?, endpoint)?)
    };
    reply.headers.change_values(|name, value| {
        let is = |own: &str| name.eq_ignore_ascii_case(own);
        let url = (is("location") || is("content-location")).then(|| as_seen(value)).flatten();
        let text = url.map_or_else(|| value.to_vec(), String::into_bytes);
        // A length that happens to spell a key gives nothing away, and the body's end depends on it.
        if is("content-length") { text } else { without(text, &endpoint.secrets) }
    })
}

/// The path, query and fragment below the base, if `location` points there.
fn below_base(asked: &Url, location: &str, endpoint: &Endpoint) -> Option<String> {
    let url = asked.join(location).ok()?;
    // nginx puts the host that it was asked for in front of its own port.
    let ours = [Some(asked.clone()), Url::parse(&endpoint.server.origin()).ok()];
    let is_at = |part: &dyn Fn(&Url) -> bool| ours.iter().flatten().any(part);
    if !is_at(&|our| our.host() == url.host()) || !is_at(&|our| our.port() == url.port() || url.port().is_none()) {
        return None;
    }
    let rest = url
        .path()
        .strip_prefix(endpoint.server.base().trim_end_matches('/'))
        .filter(|rest| rest.is_empty() || rest.starts_with('/'));
    // With two slashes in front, a browser would take it for another host.
    let rest = rest.or(endpoint.is_secret.then(|| url.path()))?.trim_start_matches('/');
    Some(format!("/{rest}{}", &url[Position::AfterPath..]))
}

fn without(mut text: Vec<u8>, secrets: &[Vec<u8>]) -> Vec<u8> {
    for secret in secrets {
        let mut at = 0;
        while let Some(rest) = text.get(at..).filter(|rest| !rest.is_empty()) {
            match secret.iter().try_fold(rest, |rest, byte| after(*byte, rest)) {
                Some(kept) => drop(text.drain(at..text.len() - kept.len())),
                None => at += 1,
            }
        }
    }
    text
}

/// What follows `byte` at the start of `text`, where it may be percent-encoded any number of times.
fn after(byte: u8, text: &[u8]) -> Option<&[u8]> {
    let escaped = text.strip_prefix(b"%").and_then(|mut rest| {
        while let Some(inner) = rest.strip_prefix(b"25").filter(|_| byte != b'%') {
            rest = inner;
        }
        let (digits, rest) = rest.split_at_checked(2)?;
        digits.eq_ignore_ascii_case(format!("{byte:02x}").as_bytes()).then_some(rest)
    });
    escaped.or_else(|| text.strip_prefix(&[byte]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_removed_however_it_is_encoded() {
        let server = Server::try_from("https://node.test/v3/Ab3d%2Bf6h==".to_owned()).unwrap();
        for (text, left) in [
            ("/v3/Ab3d+f6h==/x", "/x"),
            ("?next=%2Fv3%2fAb3d%2Bf6h%3D%3d&a", "?next=&a"),
            ("%41b3d%252Bf6h%25253D=Ab3d+f6h==", ""),
            ("/v3/Ab3d+f6h=%", "/v3/Ab3d+f6h=%"),
        ] {
            assert_eq!(without(text.into(), &secrets_of(&server, true)), left.as_bytes(), "{text}");
        }
    }

    #[test]
    fn a_target_goes_below_the_base_and_the_root_to_the_base_itself() {
        for (base, target, joined) in [
            ("", "/?a", "/?a"),
            ("/v3/k", "/", "/v3/k"),
            ("/v3/k/", "/?a=/", "/v3/k/?a=/"),
            ("/v3/k/", "/x/", "/v3/k/x/"),
            ("/v3/k", "//x", "/v3/k//x"),
        ] {
            assert_eq!(join(base, target), joined);
        }
    }
}
