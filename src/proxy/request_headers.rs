//! What the upstream is told: the client's credentials and claims go out, the gateway's findings come in.

use std::borrow::Cow;

use http::{Method, Version};
use pingora::Result;

use super::incoming::RequestHead;
use super::outgoing::{OutgoingHeaders, OutgoingRequest};
use super::pool::Endpoint;
use super::relay::Relay;
use super::{base_path, hop_by_hop, target};
use crate::model::is_word;
use crate::policy::headers::{IDENTITY, identity_values, is_our_cookie, is_removed};
use crate::policy::{Action, Permit};

/// The gateway frames the body itself, and passes on no trailers of a request.
const FRAMING: [&str; 3] = ["content-length", "expect", "trailer"];

pub fn opens_websocket(request: &RequestHead<'_>) -> bool {
    request.version == Version::HTTP_11 && hop_by_hop::names_websocket(request.headers())
}

/// `version` is the one that was negotiated with the upstream, which may be below the configured one.
pub fn outgoing<'a>(
    relay: &Relay<'a>,
    endpoint: &'a Endpoint,
    version: Version,
    has_body: bool,
) -> Result<OutgoingRequest<'a>> {
    let Relay { gateway, pool, permit, exchange, .. } = *relay;
    let incoming = exchange.request;
    let mut target = target::rewritten(incoming, permit, &gateway.app.state());
    if !endpoint.server.base().is_empty() {
        target = Cow::Owned(base_path::join(endpoint.server.base(), &target));
    }

    // A body that was read was checked as JSON, so the upstream must not take it for a form.
    let is_json = permit.body().is_some();
    // Ours are added afterwards, so a client cannot remove them by naming them in `Connection`.
    let is_hop_by_hop = hop_by_hop::among(incoming.headers());
    let mut headers = OutgoingHeaders::of(incoming.lines, |name| {
        let is_replaced = FRAMING.iter().any(|own| is_word(name, own)) || (is_json && is_word(name, "content-type"));
        !(is_hop_by_hop(name) || is_replaced || is_removed(name))
    });
    filter_cookies(&mut headers)?;
    frame(&mut headers, incoming, permit, version, has_body)?;
    if opens_websocket(incoming) && !has_body {
        headers.add_fixed("Connection", "Upgrade");
        headers.add_fixed("upgrade", "websocket");
    }

    if let Some(host) = &endpoint.host {
        headers.add_text("x-forwarded-host", incoming.authority)?;
        headers.set("Host", host.as_bytes())?;
    } else if !headers.has("host") {
        headers.add_text("Host", incoming.authority)?;
    }
    if permit.route().strip_prefix {
        headers.add_text("x-forwarded-prefix", permit.route().path.split(incoming.path).0)?;
    }

    if let Some(caller) = permit.caller() {
        IDENTITY
            .into_iter()
            .zip(identity_values(caller))
            .try_for_each(|(name, value)| headers.add_text(name, value))?;
    }
    headers.add_text("x-forwarded-for", exchange.origin.spell(exchange.client.address))?;
    headers.add_fixed("x-forwarded-proto", if exchange.client.https { "https" } else { "http" });
    headers.add_id(&exchange.id);
    if is_json {
        headers.add_fixed("Content-Type", "application/json");
    }
    if let Some(credential) = &pool.upstream.authorization {
        headers.add("authorization", credential.as_bytes())?;
    }
    // gRPC servers insist on it (RFC 9113, section 8.2.2, allows this one value).
    if version == Version::HTTP_2 && incoming.headers().first("te") == Some(b"trailers") {
        headers.add_fixed("te", "trailers");
    }
    Ok(OutgoingRequest { method: &incoming.method, target, headers })
}

/// Says where the body ends, by what we will send and not by what the client declared.
fn frame<'a>(
    headers: &mut OutgoingHeaders<'a>,
    incoming: &RequestHead<'a>,
    permit: &Permit,
    version: Version,
    has_body: bool,
) -> Result<()> {
    let (is_http1, takes_body) =
        (version != Version::HTTP_2, matches!(incoming.method, Method::POST | Method::PUT | Method::PATCH));
    let length = match permit.body() {
        Some(held) => Some(held.len()),
        None if has_body => incoming.declared_length(),
        None => (takes_body || incoming.headers().has("content-length")).then_some(0),
    };
    match length {
        Some(length) => headers.add_text("Content-Length", length.to_string())?,
        None if has_body && is_http1 => headers.add_fixed("Transfer-Encoding", "chunked"),
        None => {}
    }
    if !has_body || permit.body().is_some() || !is_http1 {
        return Ok(());
    }
    if let Some(expectation) = incoming.headers().first("expect").filter(|_| incoming.version != Version::HTTP_10) {
        headers.add("expect", expectation)?;
    }
    // A server that expects no body may leave it unread, and take it for a further request that we never checked.
    if !takes_body || permit.action() == Action::Read {
        headers.add_fixed("Connection", "close");
    }
    Ok(())
}

/// Also joins the pieces into which HTTP/2 may split the header (RFC 9113, section 8.2.3).
fn filter_cookies(headers: &mut OutgoingHeaders<'_>) -> Result<()> {
    let cookies = || headers.all("cookie").flat_map(|line| line.split(|byte| *byte == b';')).map(<[u8]>::trim_ascii);
    let lines = headers.all("cookie").count();
    if lines == 0 || (lines == 1 && !cookies().any(is_our_cookie)) {
        return Ok(());
    }
    let kept: Vec<&[u8]> = cookies().filter(|cookie| !cookie.is_empty() && !is_our_cookie(cookie)).collect();
    let joined = kept.join(&b"; "[..]);
    headers.remove("cookie");
    if joined.is_empty() { Ok(()) } else { headers.add("cookie", joined) }
}
