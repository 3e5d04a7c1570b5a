//! What the client sends after a request's head, on its way to the upstream: a body, or its side of a WebSocket.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes};
use pingora::{Error, Result};
use tokio::io::AsyncWrite;

use super::downstream::Downstream;
use super::transport::Transport;
use super::watchdog::{Awaited, Watchdog};

/// A body is kept for another attempt until it grows past this.
const MOST_KEPT: usize = 64 * 1024;
const MOST_KEPT_PIECES: usize = 256;

/// Lasts over all of a request's attempts.
pub struct Upload {
    /// All that has been read, while that can still be sent again.
    kept: Option<Vec<Bytes>>,
    /// The client has more to send.
    is_open: bool,
    /// It sends nothing until the upstream says `100 Continue`.
    awaits_continue: bool,
    is_half_closed: bool,
    /// `None` when all is sent, or the upstream takes no more.
    sink: Option<Sink>,
    was_cut_short: bool,
}

/// Where one attempt writes.
pub struct Sink {
    to: Destination,
    pending: VecDeque<Bytes>,
    is_ending: bool,
}

pub enum Destination {
    Http1(Transport, Framing),
    Http2(h2::SendStream<Bytes>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Framing {
    /// The client's session holds it to the length that the head declares.
    Sized,
    Chunked,
    /// It ends with the connection.
    Tunnel,
}

impl Upload {
    /// `held` is the whole body, if it was read for a check.
    pub fn new(held: Option<Bytes>, has_body: bool) -> Self {
        let is_open = has_body && held.is_none();
        let kept = Some(held.into_iter().filter(|body| !body.is_empty()).collect());
        Self { kept, is_open, awaits_continue: false, is_half_closed: false, sink: None, was_cut_short: false }
    }

    pub fn is_empty(&self) -> bool {
        !self.is_open && self.kept.as_ref().is_some_and(Vec::is_empty)
    }

    /// The body, if it is all in memory and in one piece.
    pub fn whole(&self) -> Option<&[u8]> {
        match self.kept.as_deref().filter(|_| !self.is_open)? {
            [] => Some(&[]),
            [body] => Some(body),
            _ => None,
        }
    }

    /// Takes a body that came with its head.
    pub fn take_if_whole(&mut self, downstream: &mut Downstream<'_>) {
        if self.is_open
            && let Some(body) = downstream.take_body()
        {
            *self = Self::new(Some(body), true);
        }
    }

    pub fn is_replayable(&self) -> bool {
        self.kept.is_some()
    }

    /// Whether the upstream has had all of it.
    pub fn is_delivered(&self) -> bool {
        self.sink.is_none() && !self.was_cut_short
    }

    /// Starts an attempt, with what earlier ones have read.
    pub fn send_to(&mut self, to: Destination) {
        let mut sink = Sink { to, pending: VecDeque::new(), is_ending: false };
        self.kept.iter().flatten().for_each(|chunk| sink.push(chunk.clone()));
        if !self.is_open {
            sink.end();
        }
        (self.sink, self.was_cut_short) = (Some(sink), false);
    }

    /// Once both sides have agreed to switch protocols.
    pub fn tunnel_to(&mut self, stream: Transport) {
        (self.kept, self.is_open) = (None, true);
        self.send_to(Destination::Http1(stream, Framing::Tunnel));
    }

    pub fn set_awaits_continue(&mut self, awaits: bool) {
        self.awaits_continue = awaits;
    }

    /// Lets go of the attempt's connection.
    pub fn stop(&mut self) {
        self.was_cut_short |= self.sink.take().is_some();
    }

    /// Once a reply has begun, there is no other attempt.
    pub fn forget(&mut self) {
        self.kept = None;
    }

    /// Runs beside every wait for the upstream, and may be dropped at any point. It ends only when the client fails.
    pub async fn pump(&mut self, downstream: &mut Downstream<'_>, watchdog: &Watchdog<'_>) -> Box<Error> {
        if self.sink.is_some()
            && let Err(error) = Box::pin(self.deliver(downstream, watchdog)).await
        {
            return error;
        }
        watchdog.expect(Awaited::Upstream);
        if !self.is_half_closed && !self.is_open {
            if let Err(error) = downstream.half_closed().await {
                return error;
            }
            self.is_half_closed = true;
        }
        if self.is_half_closed {
            watchdog.note_half_close();
            watchdog.expect(Awaited::Upstream);
        }
        std::future::pending().await
    }

    /// Returns when all is sent, or the upstream takes no more. Its reply, or the lack of one, then says why.
    pub async fn deliver(&mut self, downstream: &mut Downstream<'_>, watchdog: &Watchdog<'_>) -> Result<()> {
        while let Some(sink) = &mut self.sink {
            watchdog.expect(Awaited::Upstream);
            self.was_cut_short = poll_fn(|context| sink.poll_send(context, watchdog)).await.is_err();
            if self.was_cut_short || sink.is_ending {
                self.sink = None;
                break;
            }
            watchdog.expect(if self.awaits_continue { Awaited::Upstream } else { Awaited::RequestBody });
            let session = downstream.session().await?;
            let chunk = session.read_request_body().await.map_err(|error| error.into_down())?;
            (self.is_open, self.awaits_continue) = (chunk.is_some() && !session.is_body_done(), false);
            if let Some(chunk) = chunk.filter(|chunk| !chunk.is_empty()) {
                self.kept.take_if(|kept| {
                    kept.iter().map(Bytes::len).sum::<usize>() + chunk.len() > MOST_KEPT
                        || kept.len() >= MOST_KEPT_PIECES
                });
                self.kept.iter_mut().for_each(|kept| kept.push(chunk.clone()));
                sink.push(chunk);
            }
            if !self.is_open {
                self.is_half_closed = session.was_upgraded();
                sink.end();
            }
        }
        Ok(())
    }
}

impl Sink {
    /// `chunk` is not empty, which would end a chunked body.
    fn push(&mut self, chunk: Bytes) {
        self.pending.push_back(match self.to {
            Destination::Http1(_, Framing::Chunked) => {
                [format!("{:x}\r\n", chunk.len()).as_bytes(), &chunk, b"\r\n"].concat().into()
            }
            _ => chunk,
        });
    }

    fn end(&mut self) {
        if let Destination::Http1(_, Framing::Chunked) = self.to {
            self.pending.push_back(Bytes::from_static(b"0\r\n\r\n"));
        }
        self.is_ending = true;
    }

    fn poll_send(&mut self, context: &mut Context<'_>, watchdog: &Watchdog<'_>) -> Poll<io::Result<()>> {
        loop {
            let is_last = self.is_ending && self.pending.len() == 1;
            let Some(chunk) = self.pending.front_mut() else { break };
            match &mut self.to {
                Destination::Http1(stream, _) => match ready!(Pin::new(stream).poll_write(context, chunk))? {
                    0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                    written => chunk.advance(written),
                },
                Destination::Http2(stream) => {
                    stream.reserve_capacity(chunk.len());
                    while stream.capacity() == 0 {
                        ready!(stream.poll_capacity(context))
                            .ok_or(io::ErrorKind::BrokenPipe)?
                            .map_err(io::Error::other)?;
                    }
                    let piece = chunk.split_to(stream.capacity().min(chunk.len()));
                    let ends = is_last && chunk.is_empty();
                    stream.send_data(piece, ends).map_err(io::Error::other)?;
                    if ends {
                        return Poll::Ready(Ok(()));
                    }
                }
            }
            self.pending.pop_front_if(|chunk| chunk.is_empty());

            watchdog.expect(Awaited::Upstream);
        }
        match &mut self.to {
            Destination::Http1(stream, Framing::Tunnel) if self.is_ending => {
                return Pin::new(stream).poll_shutdown(context);
            }
            // Until then, what is written goes out whenever the task waits.
            Destination::Http1(stream, _) if self.is_ending => ready!(stream.poll_send(context))?,
            Destination::Http2(stream) if self.is_ending => {
                stream.send_data(Bytes::new(), true).map_err(io::Error::other)?
            }
            Destination::Http1(..) | Destination::Http2(_) => {}
        }

        Poll::Ready(Ok(()))
    }
}
