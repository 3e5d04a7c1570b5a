//! The client's side of one request. It starts on the fast path or in a session of Pingora's, and moves from the first
//! to the second as soon as anything needs that.

use bytes::Bytes;
use http::StatusCode;
use pingora::http::ResponseHeader;
use pingora::protocols::http::ServerSession;
use pingora::protocols::http::v1::server::HttpSession as Http1Session;
use pingora::{Error, ErrorType, OrErr, Result};

use super::fast_path::FastSession;
use super::outgoing::OutgoingResponse;
use super::transport::Transport;

pub struct Downstream<'a> {
    /// `None` over HTTP/2.
    pub transport: Option<&'a Transport>,
    pub side: Side<'a>,
}

pub enum Side<'a> {
    Fast(FastSession<'a>),
    Pingora(Box<ServerSession>),
}

#[must_use]
pub enum Prepared {
    Queued,
    ForPingora(Box<ResponseHeader>, Bytes),
}

/// Has Pingora parse the request with which `received` starts.
pub async fn open_session(transport: &Transport, received: &[u8]) -> Result<Box<ServerSession>> {
    let mut session = Http1Session::new(Box::new(transport.collecting()));
    // The watchdog does the timing. Pingora's own minute would end a quiet WebSocket.
    session.set_read_timeout(None);
    session.set_pipelining_enabled(true);
    session.set_pipelined_prefix(received.into());
    match session.read_request().await? {
        Some(_) => Ok(Box::new(ServerSession::H1(session))),
        None => Error::err(ErrorType::ConnectionClosed),
    }
}

impl Downstream<'_> {
    pub fn is_http2(&self) -> bool {
        self.transport.is_none()
    }

    pub async fn session(&mut self) -> Result<&mut ServerSession> {
        if let Side::Fast(fast) = &self.side {
            self.side = Side::Pingora(Box::pin(fast.hand_over()).await?);
        }
        match &mut self.side {
            Side::Pingora(session) => Ok(session),
            Side::Fast(_) => Error::err(ErrorType::InternalError),
        }
    }

    /// The whole body, if it came with the head and has not been read.
    pub fn peek_body(&self) -> Option<Bytes> {
        match &self.side {
            Side::Fast(fast) => fast.body.clone(),
            Side::Pingora(_) => None,
        }
    }

    /// The same, and the body then counts as read.
    pub fn take_body(&mut self) -> Option<Bytes> {
        match &mut self.side {
            Side::Fast(fast) => fast.body.take(),
            Side::Pingora(_) => None,
        }
    }

    pub fn close_after_reply(&mut self) {
        match &mut self.side {
            Side::Fast(fast) => fast.keeps_alive = false,
            Side::Pingora(session) => session.set_keepalive(None),
        }
    }

    /// That of the last head, which may be an interim one.
    pub fn status_sent(&self) -> Option<StatusCode> {
        match &self.side {
            Side::Fast(fast) => fast.status_sent,
            Side::Pingora(session) => session.response_written().map(|sent| sent.status),
        }
    }

    pub fn body_bytes_sent(&self) -> usize {
        match &self.side {
            Side::Fast(fast) => fast.body_bytes_sent,
            Side::Pingora(session) => session.body_bytes_sent(),
        }
    }

    /// For a reply that is all in memory. This does not wait, so what the reply borrows need not be kept.
    pub fn prepare(&mut self, head: &OutgoingResponse<'_>, body: &[u8]) -> Result<Prepared> {
        if let Side::Fast(fast) = &mut self.side
            && fast.takes(body)
        {
            fast.queue(head, body);
            return Ok(Prepared::Queued);
        }
        Ok(Prepared::ForPingora(head.for_pingora(self.is_http2())?, Bytes::copy_from_slice(body)))
    }

    pub async fn send(&mut self, reply: Prepared) -> Result<()> {
        if let Prepared::ForPingora(head, body) = reply {
            Box::pin(self.send_through_pingora(head, body)).await?;
        }
        self.flush().await
    }

    /// Through Pingora. `ends` says that no body follows.
    pub async fn write_head(&mut self, head: Box<ResponseHeader>, ends: bool) -> Result<()> {
        match self.session().await? {
            // gRPC tells an error from a reply by where the stream ends.
            ServerSession::H2(session) => session.write_response_header(head, ends),
            session => session.write_response_header(head).await,
        }
        .map_err(|error| error.into_down())
    }

    pub async fn flush(&self) -> Result<()> {
        let Some(transport) = self.transport else { return Ok(()) };
        transport.send().await.or_err(ErrorType::WriteError, "while replying").map_err(|error| error.into_down())
    }

    /// For a request that has been read whole. Ends when the client closes its sending side, or fails.
    pub async fn half_closed(&mut self) -> Result<()> {
        let may_pipeline = match &self.side {
            Side::Fast(_) => true,
            Side::Pingora(session) => matches!(&**session, ServerSession::H1(session) if session.pipelining_enabled()),
        };
        match self.transport.filter(|_| may_pipeline) {
            Some(transport) => transport.closed().await.or_err(ErrorType::ReadError, "while waiting"),
            None => match Box::pin(self.session().await?.read_body_or_idle(true)).await {
                Err(error) if *error.etype() != ErrorType::ConnectionClosed => Err(error),
                _ => Ok(()),
            },
        }
        .map_err(|error| error.into_down())
    }

    async fn send_through_pingora(&mut self, head: Box<ResponseHeader>, body: Bytes) -> Result<()> {
        self.write_head(head, body.is_empty()).await?;
        let session = self.session().await?;
        session.write_response_body(body, true).await.map_err(|error| error.into_down())?;
        session.finish_body().await.map_err(|error| error.into_down())
    }
}
