//! A connection to a client or an upstream, which the gateway shares with Pingora's sessions.
//!
//! Small writes are collected, so that a message's head and body go out in one send. They go out at the latest when
//! the task has nothing more to do, so no stream is delayed.
//!
//! Pingora's session does one thing at a time. With a second handle, a request's body can be written while the session
//! waits for the reply, so an upstream that answers early and stops reading is still heard.

use std::fmt;
use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};

use async_trait::async_trait;
use bytes::{Buf, Bytes};
use pingora::protocols::raw_connect::ProxyDigest;
use pingora::protocols::{
    GetProxyDigest, GetSocketDigest, GetTimingDigest, Peek, Shutdown, SocketDigest, Ssl, TimingDigest, UniqueID,
    UniqueIDType,
};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::task::unconstrained;

use super::buffer::{self, Buffer};

/// All handles stay in one task, so the lock is never contended.
#[derive(Clone)]
pub struct Transport {
    shared: Arc<Mutex<Shared>>,
    /// It also ignores a flush, which Pingora asks for after each head and each chunk.
    collects: bool,
}

/// A socket, or TLS over one.
trait Io: AsyncRead + AsyncWrite + Unpin + Send {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send> Io for S {}

struct Shared {
    stream: Box<dyn Io>,
    /// Read too early. It is read again before anything else.
    unread: Bytes,
    /// Never empty.
    unsent: Option<Buffer>,
    needs_flush: bool,
    /// Nobody may have been waiting for the send that failed, so each later one fails too.
    fault: Option<io::ErrorKind>,
}

impl Transport {
    pub fn new(stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static) -> Self {
        let shared =
            Shared { stream: Box::new(stream), unread: Bytes::new(), unsent: None, needs_flush: false, fault: None };
        Self { shared: Arc::new(Mutex::new(shared)), collects: false }
    }

    /// A handle that collects small writes, until [`Self::send`] or [`sending`] sends them.
    pub fn collecting(&self) -> Self {
        Self { collects: true, ..self.clone() }
    }

    /// `write` adds a small message, and at least one byte, to what is to be sent.
    pub fn queue(&self, write: impl FnOnce(&mut Vec<u8>)) {
        write(self.shared().unsent.get_or_insert_default());
    }

    pub fn discard_unsent(&self) {
        self.shared().unsent = None;
    }

    pub async fn send(&self) -> io::Result<()> {
        poll_fn(|context| self.poll_send(context)).await
    }

    pub fn poll_send(&self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.shared().poll_send(context)
    }

    pub fn rewind(&self, bytes: &[u8]) {
        let mut shared = self.shared();
        shared.unread = [bytes, &shared.unread].concat().into();
    }

    /// Whether all that was written has gone out, and all that was read has been used.
    pub fn is_settled(&self) -> bool {
        let shared = self.shared();
        shared.unread.is_empty() && shared.unsent.is_none() && !shared.needs_flush && shared.fault.is_none()
    }

    /// Ends when the peer closes its side. If it sends something first, that is kept and this never ends.
    pub async fn closed(&self) -> io::Result<()> {
        poll_fn(|context| {
            let (mut shared, mut byte) = (self.shared(), [0]);
            if shared.unread.is_empty() {
                let mut read = ReadBuf::new(&mut byte);
                ready!(Pin::new(&mut shared.stream).poll_read(context, &mut read))?;
                shared.unread = Bytes::copy_from_slice(read.filled());
            }
            if shared.unread.is_empty() { Poll::Ready(Ok(())) } else { Poll::Pending }
        })
        .await
    }

    fn shared(&self) -> MutexGuard<'_, Shared> {
        self.shared.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Runs `work`, and sends what it has written to `transports` whenever it has to wait, and when it ends or fails.
pub async fn sending<T>(transports: [Option<Transport>; 2], work: impl Future<Output = T>) -> T {
    let mut work = pin!(work);
    poll_fn(|context| {
        let result = work.as_mut().poll(context);
        for transport in transports.iter().flatten() {
            // A busy stream in the other direction uses up the task's whole budget.
            _ = pin!(unconstrained(transport.send())).poll(context);
        }
        result
    })
    .await
}

impl Shared {
    fn poll_send(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        while self.unsent.is_some() {
            ready!(self.poll_write_after_unsent(context, &[]))?;
        }
        if self.needs_flush {
            let flushed = ready!(Pin::new(&mut self.stream).poll_flush(context));
            self.note(flushed)?;
            self.needs_flush = false;
        }
        Poll::Ready(self.check())
    }

    /// Collects `pieces` if no more than `room` bytes are then unsent.
    fn poll_write(
        &mut self,
        context: &mut Context<'_>,
        pieces: &[IoSlice<'_>],
        room: usize,
    ) -> Poll<io::Result<usize>> {
        let length: usize = pieces.iter().map(|piece| piece.len()).sum();
        self.check()?;
        while length > 0 && self.unsent.as_ref().map_or(0, |unsent| unsent.len()) + length > room {
            if let written @ 1.. = ready!(self.poll_write_after_unsent(context, pieces))? {
                return Poll::Ready(Ok(written));
            }
        }
        for piece in pieces.iter().filter(|piece| !piece.is_empty()) {
            self.unsent.get_or_insert_default().extend_from_slice(piece);
        }
        Poll::Ready(Ok(length))
    }

    /// One write. Returns how many bytes of `pieces` it took.
    fn poll_write_after_unsent(
        &mut self,
        context: &mut Context<'_>,
        pieces: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.check()?;
        let stream = Pin::new(&mut self.stream);
        let written = ready!(match (self.unsent.as_deref(), pieces) {
            (Some(unsent), []) => stream.poll_write(context, unsent),
            (None, [piece]) => stream.poll_write(context, piece),
            (Some(unsent), _) => stream.poll_write_vectored(context, &[&[IoSlice::new(unsent)], pieces].concat()),
            (None, _) => stream.poll_write_vectored(context, pieces),
        });
        let mut written = self.note(
            written.and_then(|count| if count == 0 { Err(io::ErrorKind::WriteZero.into()) } else { Ok(count) }),
        )?;
        self.needs_flush = true;
        self.unsent.take_if(|unsent| {
            let taken = written.min(unsent.len());
            unsent.drain(..taken);
            written -= taken;
            unsent.is_empty()
        });
        Poll::Ready(Ok(written))
    }

    fn note<T>(&mut self, result: io::Result<T>) -> io::Result<T> {
        result.inspect_err(|error| self.fault = Some(error.kind()))
    }

    fn check(&self) -> io::Result<()> {
        self.fault.map_or(Ok(()), |kind| Err(kind.into()))
    }
}

impl AsyncRead for Transport {
    fn poll_read(self: Pin<&mut Self>, context: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let mut shared = self.shared();
        if shared.unread.is_empty() {
            return Pin::new(&mut shared.stream).poll_read(context, buffer);
        }
        let count = shared.unread.len().min(buffer.remaining());
        buffer.put_slice(shared.unread.get(..count).unwrap_or_default());
        if count == shared.unread.len() {
            shared.unread = Bytes::new()
        } else {
            shared.unread.advance(count)
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Transport {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        pieces: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.shared().poll_write(context, pieces, if self.collects { buffer::SIZE } else { 0 })
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.collects { Poll::Ready(Ok(())) } else { self.poll_send(context) }
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut shared = self.shared();
        ready!(shared.poll_send(context))?;
        Pin::new(&mut shared.stream).poll_shutdown(context)
    }
}

/// Without the bytes, which may hold a credential.
impl fmt::Debug for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Transport")
    }
}

#[async_trait]
impl Shutdown for Transport {
    async fn shutdown(&mut self) {
        AsyncWriteExt::shutdown(self).await.ok();
    }
}

/// Only Pingora's pools ask, and none of them holds a transport.
impl UniqueID for Transport {
    fn id(&self) -> UniqueIDType {
        -1
    }
}

impl Ssl for Transport {}

impl Peek for Transport {}

impl GetTimingDigest for Transport {
    fn get_timing_digest(&self) -> Vec<Option<TimingDigest>> {
        Vec::new()
    }
}

impl GetProxyDigest for Transport {
    fn get_proxy_digest(&self) -> Option<Arc<ProxyDigest>> {
        None
    }
}

impl GetSocketDigest for Transport {
    fn get_socket_digest(&self) -> Option<Arc<SocketDigest>> {
        None
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use proptest::prelude::*;
    use tokio::io::{AsyncReadExt, duplex};

    use super::*;

    proptest! {
        #![proptest_config(proptest::test_runner::Config { cases: 128, ..crate::model::seeded() })]

        #[test]
        fn bytes_arrive_whole_and_in_order_however_they_are_written_and_held_up(
            writes in prop::collection::vec((0..4, prop_oneof![1..200_usize, 8000..20_000_usize]), 1..8),
            pipe_bytes in prop_oneof![50..500_usize, 500..40_000_usize],
        ) {
            let (near, mut far) = duplex(pipe_bytes);
            let (mut own, mut expected, mut received) = (Transport::new(near), Vec::new(), Vec::new());
            let write = async {
                for (way, length) in writes {
                    let bytes: Vec<u8> = (expected.len()..expected.len() + length).map(|at| (at % 251) as u8).collect();
                    let (first, second) = bytes.split_at(length / 3);
                    match way {
                        0 => own.queue(|out| out.extend(&bytes)),
                        1 => own.write_all(&bytes).await.unwrap(),
                        2 => own.collecting().write_all(&bytes).await.unwrap(),
                        _ => own.collecting().write_all_buf(&mut Buf::chain(first, second)).await.unwrap(),
                    }
                    expected.extend(bytes);
                }
                AsyncWriteExt::shutdown(&mut own).await.unwrap();
            };
            let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
            runtime.block_on(async { tokio::join!(write, far.read_to_end(&mut received)) }).1.unwrap();
            prop_assert!(received == expected && own.is_settled());
        }
    }

    #[test]
    fn what_was_read_too_early_is_read_again_in_order() {
        let (near, mut far) = duplex(16);
        let (mut transport, mut read) = (Transport::new(near), String::new());
        far.write_all(b"cd").now_or_never();
        drop(far);
        assert!(transport.closed().now_or_never().is_none());
        transport.rewind(b"ab");
        assert!(!transport.is_settled());
        transport.read_to_string(&mut read).now_or_never();
        assert_eq!(read, "abcd");
    }

    #[test]
    fn a_send_that_failed_unseen_fails_the_next_write() {
        let transport = Transport::new(duplex(16).0);
        let mut collecting = transport.collecting();
        let write = sending([Some(transport), None], collecting.write_all(b"a"));
        assert!(write.now_or_never().unwrap().is_ok());
        assert!(collecting.write_all(b"b").now_or_never().unwrap().is_err() && !collecting.is_settled());
    }
}
