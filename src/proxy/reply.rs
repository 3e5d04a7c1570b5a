//! Replies that the gateway writes itself, and who gets interim ones.

use http::header::{CACHE_CONTROL, CONTENT_LENGTH};
use http::{HeaderValue, StatusCode, Version};
use pingora::Result;
use pingora::http::ResponseHeader;

use super::downstream::Downstream;
use super::exchange::Exchange;
use super::incoming::{self, RequestHead};
use super::outgoing::{OutgoingHeaders, OutgoingResponse};

use super::response_headers;
use crate::api::Reply;

pub async fn send(downstream: &mut Downstream<'_>, exchange: &Exchange<'_>, reply: Reply) -> Result<()> {
    let (mut parts, mut body) = reply.into_parts();
    if parts.status != StatusCode::NO_CONTENT {
        // The router has already set the length of a body that it left out for HEAD.
        parts.headers.entry(CONTENT_LENGTH).or_insert(body.len().into());
    }
    parts.headers.entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    let lines = incoming::lines(&parts.headers, std::iter::empty());
    let mut headers = OutgoingHeaders::of(&lines, |_| true);
    headers.add_id(&exchange.id);
    if !response_headers::has_body(exchange.request, parts.status) {
        body.clear();
    }
    let prepared = downstream.prepare(&OutgoingResponse { status: parts.status, reason: None, headers }, &body)?;
    downstream.send(prepared).await
}

/// Whether another head follows one with this status.
pub fn is_interim(status: StatusCode) -> bool {
    status.is_informational() && status != StatusCode::SWITCHING_PROTOCOLS
}

/// HTTP/1.0 knows none (RFC 9110, section 15.2), and Pingora sends none over HTTP/2.
pub async fn send_interim(downstream: &mut Downstream<'_>, head: Box<ResponseHeader>) -> Result<()> {
    let session = downstream.session().await?;
    if session.req_header().version != Version::HTTP_11 {
        return Ok(());
    }
    // Pingora gives up a connection whose reply begins before its request has ended, even with an interim one.
    session.set_close_on_response_before_downstream_finish(false);
    let written = session.write_response_header(head).await;
    session.set_close_on_response_before_downstream_finish(true);
    written.map_err(|error| error.into_down())?;
    downstream.flush().await
}

/// Says `100 Continue`, once, to a client that waits for it.
pub async fn invite_body(request: &RequestHead<'_>, downstream: &mut Downstream<'_>) -> Result<()> {
    let waits = request.headers().first("expect").is_some_and(|expects| expects.eq_ignore_ascii_case(b"100-continue"));
    if !waits || downstream.status_sent().is_some() {
        return Ok(());
    }
    send_interim(downstream, Box::new(ResponseHeader::build(StatusCode::CONTINUE, Some(0))?)).await
}
