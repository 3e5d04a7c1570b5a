//! One attempt at a request over Pingora's sessions, with both bodies streamed, whatever the protocol on either side.

use bytes::Bytes;
use http::StatusCode;
use pingora::http::ResponseHeader;
use pingora::protocols::http::ServerSession;
use pingora::protocols::http::client::HttpSession;
use pingora::{ErrorType, OkOrErr, OrErr, Result};

use super::connector::Lease;
use super::incoming::{self, ResponseHead};
use super::outgoing::OutgoingRequest;
use super::relay::{Attempt, Reuse};
use super::reply_edit::Editor;
use super::watchdog::Awaited;
use super::{base_path, reply, response_headers, transport};

impl Attempt<'_, '_> {
    /// `request` is `None` if the fast path has sent it.
    pub async fn stream(&mut self, lease: &mut Lease, request: Option<OutgoingRequest<'_>>) -> Result<Reuse> {
        let transports = [self.downstream.transport.cloned(), lease.transport().cloned()];
        let work = async {
            // Here, as the waits below may be dropped at any point.
            self.downstream.session().await?;
            match request {
                Some(request) => self.send_request(lease, request).await?,
                None => lease.note_sent(&self.relay.exchange.request.method).await.map_err(|error| error.into_up())?,
            }
            self.relay_reply(lease).await
        };
        transport::sending(transports, work).await?;
        Ok(if self.upload.is_delivered() { lease.end_exchange().await } else { Reuse::No })
    }

    async fn send_request(&mut self, lease: &mut Lease, request: OutgoingRequest<'_>) -> Result<()> {
        let (has_body, upstream_decides) = (!self.upload.is_empty(), request.headers.has("expect"));
        let head = request.for_pingora(lease.version())?;
        if let Some(destination) = lease.send_head(head, has_body).await.map_err(|error| error.into_up())? {
            self.upload.send_to(destination);
            self.upload.set_awaits_continue(upstream_decides);
        }
        // Pingora never shows us an HTTP/2 upstream's `100 Continue`.
        if has_body && !upstream_decides {
            reply::invite_body(self.relay.exchange.request, self.downstream).await?;
        }
        Ok(())
    }

    async fn relay_reply(&mut self, lease: &mut Lease) -> Result<()> {
        let (head, editor) = self.final_head(lease).await?;
        let status = head.status;
        let tunnel = (status == StatusCode::SWITCHING_PROTOCOLS)
            .then(|| lease.tunnel().or_err(ErrorType::InvalidHTTPHeader, "a switch that nobody asked for"));
        let tunnel = tunnel.transpose().map_err(|error| error.into_up())?;
        let ends_here = match lease.session() {
            HttpSession::H2(upstream) => upstream.check_response_end_or_error().unwrap_or(false),
            upstream => upstream.response_done(),
        };
        self.watchdog.expect(Awaited::Reader);
        self.downstream.write_head(head, ends_here && editor.is_none()).await?;
        if let Some(tunnel) = tunnel {
            self.upload.tunnel_to(tunnel);
        }
        match (editor, lease.session()) {
            (None, HttpSession::H1(upstream)) if !self.downstream.is_http2() => {
                // Written straight from the upstream's buffer.
                while !upstream.is_body_done()
                    && let Some(chunk) = self.wait_for(upstream.read_body_ref()).await?
                {
                    self.write_slice(chunk).await?;
                }
            }
            (editor, upstream) => Box::pin(self.relay_body(upstream, editor)).await?,
        }
        self.reader().await?.finish_body().await.map_err(|error| error.into_down())?;
        self.downstream.flush().await?;
        // An upstream that accepts a request before it has all of it still wants the rest.
        if status.is_success() {
            self.upload.deliver(self.downstream, self.watchdog).await?;
        }
        Ok(())
    }

    /// As the client is to get it. Passes interim replies on meanwhile.
    async fn final_head(&mut self, lease: &mut Lease) -> Result<(Box<ResponseHeader>, Option<Editor>)> {
        loop {
            let arrived = self.wait_for(lease.read_head()).await?;
            let (status, lines) = (arrived.status, incoming::response_lines(arrived));
            let incoming = ResponseHead { status, reason: arrived.get_reason_phrase(), lines: &lines };
            if status == StatusCode::CONTINUE || !reply::is_interim(status) {
                self.upload.set_awaits_continue(false);
            }
            self.relay.exchange.record_status(status.as_u16());
            let (head, editor) = response_headers::outgoing(self.relay, self.endpoint, &incoming)?;
            let head = head.for_pingora(self.downstream.is_http2())?;
            if !reply::is_interim(status) {
                self.upload.forget();
                self.watchdog.note_reply(&incoming);
                return Ok((head, editor));
            }
            self.watchdog.expect(Awaited::Reader);
            reply::send_interim(self.downstream, head).await?;
        }
    }

    /// The client's session, for a write that it may hold up.
    async fn reader(&mut self) -> Result<&mut ServerSession> {
        self.watchdog.expect(Awaited::Reader);
        self.downstream.session().await
    }

    /// An empty chunk would end a chunked body.
    async fn write_slice(&mut self, chunk: &[u8]) -> Result<()> {
        if let (ServerSession::H1(session), false) = (self.reader().await?, chunk.is_empty()) {
            session.write_body(chunk).await.map_err(|error| error.into_down())?;
        }
        Ok(())
    }

    async fn write(&mut self, chunk: Bytes) -> Result<()> {
        self.reader().await?.write_response_body(chunk, false).await.map_err(|error| error.into_down())
    }

    async fn relay_body(&mut self, upstream: &mut HttpSession, mut editor: Option<Editor>) -> Result<()> {
        let edited = |result: std::io::Result<Bytes>| {
            result.or_err(ErrorType::ReadError, "a reply to edit").map_err(|error| error.into_up())
        };
        // An HTTP/2 stream that was reset also counts as done, and only a read tells the two apart.
        while (upstream.as_http2().is_some() || !upstream.response_done())
            && let Some(chunk) = self.wait_for(upstream.read_response_body()).await?
        {
            self.write(match &mut editor {
                Some(editor) => edited(editor.push(&chunk))?,
                None => chunk,
            })
            .await?;
        }
        if let Some(editor) = editor {
            self.write(edited(editor.finish())?).await?;
        }
        if let HttpSession::H2(upstream) = upstream
            && let Some(mut trailers) = self.wait_for(upstream.read_trailers()).await?
        {
            base_path::hide_in_trailers(&mut trailers, self.endpoint);
            let session = self.downstream.session().await?;
            session.write_response_trailers(trailers).await.map_err(|error| error.into_down())?;
        }
        Ok(())
    }
}
