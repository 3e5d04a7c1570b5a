//! The fast path towards a client.

use std::io::Write;

use bytes::Bytes;
use http::StatusCode;
use pingora::Result;
use pingora::protocols::http::ServerSession;
use pingora::protocols::http::date::get_cached_date;

use super::message::{self, Lines};
use crate::proxy::incoming::RequestHead;
use crate::proxy::outgoing::OutgoingResponse;
use crate::proxy::transport::Transport;
use crate::proxy::{buffer, downstream};

pub struct FastSession<'a> {
    transport: &'a Transport,
    /// All that has arrived, from the request's first byte.
    received: &'a [u8],
    /// `None` once it has been taken.
    pub body: Option<Bytes>,
    /// What the client has pipelined.
    pub rest: &'a [u8],

    pub keeps_alive: bool,
    pub status_sent: Option<StatusCode>,
    pub body_bytes_sent: usize,
}

impl<'a> FastSession<'a> {
    /// `None` for a request that is Pingora's to read.
    pub fn open(
        transport: &'a Transport,
        received: &'a [u8],
        lines: &'a mut Lines<'a>,
    ) -> Option<(RequestHead<'a>, Self)> {
        let message::Request { head, body, rest, closes } = message::request(received, lines)?;
        let session = Self {
            transport,
            received,
            body: Some(Bytes::copy_from_slice(body)),
            rest,

            keeps_alive: !closes,
            status_sent: None,
            body_bytes_sent: 0,
        };
        Some((head, session))
    }

    /// A session of Pingora's that has got as far with the request as this one.
    pub async fn hand_over(&self) -> Result<Box<ServerSession>> {
        let mut session = downstream::open_session(self.transport, self.received).await?;
        if self.body.is_none() {
            session.drain_request_body().await?;
        }
        if !self.keeps_alive {
            session.set_keepalive(None);
        }
        Ok(session)
    }

    /// Whether it can send a reply with this body. Pingora ends a connection whose request has not been read.
    pub fn takes(&self, body: &[u8]) -> bool {
        body.len() <= buffer::SIZE && self.body.as_ref().is_none_or(Bytes::is_empty)
    }

    pub fn queue(&mut self, head: &OutgoingResponse<'_>, body: &[u8]) {
        let (date, connection) = (get_cached_date(), if self.keeps_alive { "keep-alive" } else { "close" });
        self.transport.queue(|out| {
            head.write_to(out, [("Date", date.as_bytes()), ("Connection", connection.as_bytes())]);
            if !head.headers.has("transfer-encoding") {
                return out.extend_from_slice(body);
            }
            // An empty chunk would be the last.
            if !body.is_empty() {
                write!(out, "{:X}\r\n", body.len()).ok();
                out.extend_from_slice(body);
                out.extend_from_slice(b"\r\n");
            }
            out.extend_from_slice(b"0\r\n\r\n");
        });
        (self.status_sent, self.body_bytes_sent) = (Some(head.status), body.len());
    }
}
