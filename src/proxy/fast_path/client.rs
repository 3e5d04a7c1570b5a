//! The fast path towards an upstream.

use std::borrow::Cow;

use pingora::{ErrorType, OrErr, Result};

use super::message::{self, NO_LINES};
use crate::proxy::buffer::{self, Buffer};
use crate::proxy::downstream::Prepared;
use crate::proxy::outgoing::OutgoingRequest;
use crate::proxy::relay::{Attempt, Reuse};
use crate::proxy::response_headers;
use crate::proxy::transport::Transport;
use crate::proxy::upload::Upload;
use crate::proxy::watchdog::Awaited;

/// Whether the request is small, all in memory, and asks nothing of its connection.
pub fn suits(request: &OutgoingRequest<'_>, upload: &Upload) -> bool {
    upload.whole().is_some_and(|body| body.len() <= buffer::SIZE)
        && !(request.headers.has("connection")
            || request.headers.has("transfer-encoding")
            || request.headers.has("expect"))
}

pub fn queue(upstream: &Transport, request: &OutgoingRequest<'_>, upload: &Upload) {
    upstream.queue(|out| {
        request.write_to(out);
        out.extend_from_slice(upload.whole().unwrap_or_default());
    });
}

/// Sends what is queued, and passes the reply on. `None` for a reply that is Pingora's to read, from its start.
pub async fn exchange(attempt: &mut Attempt<'_, '_>, upstream: &mut Transport) -> Result<Option<Reuse>> {
    let reply = async {
        // If the upstream has stopped reading, its reply or the lack of one says why.
        upstream.send().await.ok();
        Buffer::read(upstream).await.or_err(ErrorType::ReadError, "while reading a reply")
    };
    let received = attempt.wait_for(reply).await?;
    let Some((reply, reuse)) = prepare(attempt, &received)? else {
        upstream.rewind(&received);
        return Ok(None);
    };
    drop(received);
    attempt.upload.forget();
    attempt.watchdog.expect(Awaited::Reader);
    attempt.downstream.send(reply).await.map(|()| Some(reuse))
}

fn prepare(attempt: &mut Attempt<'_, '_>, received: &[u8]) -> Result<Option<(Prepared, Reuse)>> {
    let (relay, mut lines) = (attempt.relay, NO_LINES);
    let has_body = |status| response_headers::has_body(relay.exchange.request, status);
    let Some(reply) = message::response(received, &mut lines, has_body) else { return Ok(None) };
    let (head, editor) = response_headers::outgoing(relay, attempt.endpoint, &reply.head)?;
    let body = match editor {
        Some(editor) => editor.edit_small(&reply.body).map(Cow::Owned),
        None => Some(reply.body),
    };
    let Some(body) = body else { return Ok(None) };
    relay.exchange.record_status(head.status.as_u16());
    Ok(Some((attempt.downstream.prepare(&head, &body)?, if reply.closes { Reuse::No } else { Reuse::Yes })))
}
