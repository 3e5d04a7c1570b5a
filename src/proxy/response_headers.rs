//! Changes to the upstream's response headers.

use http::{Method, StatusCode, Version};
use pingora::{Error, ErrorType, Result};

use super::incoming::{RequestHead, ResponseHead};
use super::outgoing::{OutgoingHeaders, OutgoingResponse, REQUEST_ID};
use super::pool::Endpoint;
use super::relay::Relay;
use super::reply_edit::Editor;

use super::{base_path, hop_by_hop};
use crate::model::{ascii, is_word};
use crate::policy::headers::sets_our_cookie;

const FOR_CDNS: [&str; 3] = ["surrogate-control", "edge-control", "x-accel-expires"];
/// How the names of the others for CDNs end.
const TARGETED: &str = "-cache-control";

pub fn has_body(request: &RequestHead<'_>, status: StatusCode) -> bool {
    request.method != Method::HEAD
        && !status.is_informational()
        && !matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
}

/// The head for the client, and the edit that the body must pass through, if any.
pub fn outgoing<'a>(
    relay: &Relay<'a>,
    endpoint: &Endpoint,
    incoming: &ResponseHead<'a>,
) -> Result<(OutgoingResponse<'a>, Option<Editor>)> {
    let Relay { permit, exchange, .. } = *relay;
    let (request, status) = (exchange.request, incoming.status);
    let (has_body, switches) = (has_body(request, status), status == StatusCode::SWITCHING_PROTOCOLS);
    if (switches && !hop_by_hop::names_websocket(incoming.headers()))
        || (has_body && hop_by_hop::has_other_coding(incoming.headers()))
    {
        return Err(Error::new_up(ErrorType::InvalidHTTPHeader));
    }
    let (is_hop_by_hop, is_final) = (hop_by_hop::among(incoming.headers()), !status.is_informational());
    let is_private = is_final && !permit.is_public();
    let headers = OutgoingHeaders::of(incoming.lines, |name| {
        let is_replaced = is_word(name, REQUEST_ID) || (is_final && is_word(name, "date"));
        !(is_hop_by_hop(name) || is_replaced || (is_private && is_for_cdns(name)))
    });
    let mut response = OutgoingResponse { status, reason: incoming.reason, headers };
    let editor = relay.reply_edit().and_then(|edit| Editor::start(incoming, &mut response.headers, edit));
    base_path::hide(&mut response, endpoint, request, permit.route())?;

    let headers = &mut response.headers;
    state_length_once(headers, incoming)?;
    if switches {
        headers.add_fixed("Connection", "Upgrade");
        headers.add_fixed("upgrade", "websocket");
    }
    // HTTP/1.0 has no chunks (RFC 9112, section 6.1), so there such a body ends with the connection.
    if request.version == Version::HTTP_11 && has_body && !headers.has("content-length") {
        headers.add_fixed("Transfer-Encoding", "chunked");
    }
    // With one of our cookies, an upstream could make the browser another user.
    if headers.has("set-cookie") {
        headers.retain(|name, value| !(is_word(name, "set-cookie") && sets_our_cookie(value)));
    }
    if is_private {
        make_private(headers)?;
    }
    headers.add_id(&exchange.id);
    Ok((response, editor.filter(|_| has_body)))
}

/// Pingora has made sure that repeated lengths agree. Chunks override a length (RFC 9112, section 6.3).
fn state_length_once(headers: &mut OutgoingHeaders<'_>, incoming: &ResponseHead<'_>) -> Result<()> {
    let Some(first) = headers.all("content-length").next() else { return Ok(()) };
    if incoming.headers().has("transfer-encoding") {
        headers.remove("content-length");
    } else if first.contains(&b',') || headers.all("content-length").count() > 1 {
        let length = first.split(|byte| *byte == b',').next().unwrap_or_default().trim_ascii().to_vec();
        headers.set("Content-Length", length)?;
    }
    Ok(())
}

/// `Authorization` alone does not stop a shared cache: `public` and `s-maxage` override it (RFC 9111, section 3.5).
fn make_private(headers: &mut OutgoingHeaders<'_>) -> Result<()> {
    if !headers.has("cache-control") {
        headers.add_fixed("Cache-Control", "private");
        return Ok(());
    }
    let value = private_version(headers.all("cache-control").filter_map(ascii));
    headers.set("Cache-Control", value.into_bytes())
}

fn is_for_cdns(name: &str) -> bool {
    let end = name.len().checked_sub(TARGETED.len()).and_then(|at| name.get(at..));
    end.is_some_and(|end| is_word(end, TARGETED)) || FOR_CDNS.iter().any(|own| is_word(name, own))
}

/// Keeps what a browser's own cache obeys.
fn private_version<'a>(lines: impl Iterator<Item = &'a str>) -> String {
    let mut value = String::with_capacity(64) + "private";
    for directive in lines.flat_map(split_directives) {
        let name = directive.split('=').next().unwrap_or_default().trim();
        // `private="Set-Cookie"` would let a shared cache keep the rest.
        if !["", "public", "private", "s-maxage"].iter().any(|dropped| name.eq_ignore_ascii_case(dropped)) {
            value.push_str(", ");
            value.push_str(directive);
        }
    }
    value
}

fn split_directives(line: &str) -> impl Iterator<Item = &str> {
    let mut quoted = false;
    line.split(move |c| {
        quoted ^= c == '"';
        c == ',' && !quoted
    })
    .map(str::trim)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_suits_a_private_cache_is_kept() {
        for (upstream, ours) in [
            ("Public, max-age=60, S-MaxAge=600, immutable", "private, max-age=60, immutable"),
            ("private=\"set-cookie, etag\", no-cache", "private, no-cache"),
            ("no-store", "private, no-store"),
            ("", "private"),
        ] {
            assert_eq!(private_version([upstream].into_iter()), ours);
        }
    }
}
