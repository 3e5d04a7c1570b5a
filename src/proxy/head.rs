//! Reads an HTTP/1 request's head within the limits, before anything parses it.
//!
//! Pingora alone would take 1 MiB of headers, restart its clock at every byte, and close without a reply.

use std::future::poll_fn;
use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::task::Poll;

use pingora::server::ShutdownWatch;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::task::unconstrained;
use tokio::time::{Instant, Sleep, sleep, timeout};

use super::buffer::Buffer;
use super::closing;
use crate::api::Problem;
use crate::config::Limits;
use crate::logging::RequestId;
use crate::presets::Preset;

const LEAST_READ: usize = 4096;
const TLS_HANDSHAKE: &[u8] = &[0x16];

/// The connection is over.
pub struct Stopped;

pub struct HeadReader {
    limits: Limits,
    /// For the log.
    pub peer: IpAddr,
    /// Both are kept across requests, since registering them anew each time costs a lock.
    deadline: Pin<Box<Sleep>>,
    shutdown: Pin<Box<dyn Future<Output = ()> + Send>>,
    /// Polling `shutdown` takes a lock too. Once it will wake this task, this tells whether it may have.
    signal: ShutdownWatch,
    awaits_shutdown: bool,
}

impl HeadReader {
    pub fn new(
        limits: Limits,
        peer: IpAddr,
        mut shutdown: ShutdownWatch,
        is_upgrade: impl FnOnce() -> bool + Send + 'static,
    ) -> Self {
        let signal = shutdown.clone();
        let shutdown = Box::pin(async move {
            shutdown.wait_for(|stop| *stop).await.ok();
            // Closing an idle connection can cross a request. In an upgrade there is time to answer that one
            // with `Connection: close` instead, or to let the connection time out as usual.
            if is_upgrade() {
                std::future::pending::<()>().await;
            }
        });
        Self { limits, peer, deadline: Box::pin(sleep(limits.idle_timeout)), shutdown, signal, awaits_shutdown: false }
    }

    /// After a `None`, the reader must not be used again.
    pub async fn unless_shutdown<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            result = work => Some(result),
            () = &mut self.shutdown => None,
        }
    }

    /// The whole head, and whatever arrived with it.
    pub async fn read_or_refuse<S: AsyncRead + AsyncWrite + Unpin>(
        &mut self,
        stream: &mut S,
    ) -> Result<Buffer, Stopped> {
        let head = self.wait_for_request(stream).await?;
        let is_whole = !head.starts_with(b"\r")
            && !head.starts_with(b"\n")
            && end_of_head(&head).is_some_and(|end| end <= self.limits.header_bytes);
        Ok(escape_query(if is_whole { head } else { Box::pin(self.finish_reading(stream, head)).await? }))
    }

    async fn wait_for_request<S: AsyncRead + Unpin>(&mut self, stream: &mut S) -> Result<Buffer, Stopped> {
        self.deadline.as_mut().reset(Instant::now() + self.limits.idle_timeout);
        let shutdown = poll_fn(|context| {
            match std::mem::replace(&mut self.awaits_shutdown, true) && matches!(self.signal.has_changed(), Ok(false)) {
                true => Poll::Pending,
                false => pin!(unconstrained(&mut self.shutdown)).poll(context),
            }
        });
        tokio::select! {
            biased;
            read = Buffer::read(stream) => read.ok().filter(|head| !head.is_empty()).ok_or(Stopped),
            () = &mut self.deadline => Err(Stopped),
            () = shutdown => Err(Stopped),
        }
    }

    async fn finish_reading<S: AsyncRead + AsyncWrite + Unpin>(
        &mut self,
        stream: &mut S,
        mut head: Buffer,
    ) -> Result<Buffer, Stopped> {
        // Container clients try https first, and fall back only once that has failed.
        if head.starts_with(TLS_HANDSHAKE) {
            return Err(self.turn_away(stream, &Problem::BAD_REQUEST).await);
        }
        let limit = self.limits.header_bytes;
        let rest = async {
            let mut searched: usize = 0;
            loop {
                // Empty lines may precede a request (RFC 9112, section 2.2).
                let blank = head.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count();
                head.drain(..blank);
                let from = searched.saturating_sub(2);
                match head.get(from..).and_then(end_of_head) {
                    Some(end) => return Ok(from + end <= limit),
                    None if head.len() >= limit => return Ok(false),
                    None => searched = head.len(),
                }
                head.reserve(LEAST_READ);
                stream.read_buf(&mut *head).await.ok().filter(|count| *count > 0).ok_or(Stopped)?;
            }
        };
        let problem = match timeout(self.limits.header_timeout, rest).await {
            Ok(Ok(true)) => return Ok(head),
            Ok(Ok(false)) => Problem::HEADERS_TOO_LARGE,
            Ok(Err(Stopped)) => return Err(Stopped),
            Err(_) => Problem::CLIENT_TIMEOUT,
        };
        Err(self.turn_away(stream, &problem).await)
    }

    /// For a request that never got as far as having a method and path.
    pub async fn turn_away<S: AsyncRead + AsyncWrite + Unpin>(&mut self, stream: &mut S, problem: &Problem) -> Stopped {
        let id = RequestId::random();
        tracing::info!(target: "audit", request_id = id.as_str(), client = %self.peer, reason = problem.code, "denied");
        let body = problem.reply(Preset::default(), id, "").into_body();
        let head = format!(
            "HTTP/1.1 {}\r\nContent-Type: application/json\r\nContent-Length: {}\r\nX-Request-Id: {id}\r\nConnection: close\r\n\r\n",
            problem.status,
            body.len()
        );
        if let Ok(Ok(())) =
            timeout(self.limits.client_timeout, stream.write_all(&[head.as_bytes(), &body].concat())).await
        {
            closing::linger(stream).await;
        }
        Stopped
    }
}

/// Pingora refuses `"`, `<` and `>` in a query, which `curl -g` sends as they are. A browser would have escaped them.
fn escape_query(head: Buffer) -> Buffer {
    let line = head.get(..memchr::memchr(b'\n', &head).unwrap_or(0)).unwrap_or_default();
    let Some(start) = memchr::memchr(b'?', line)
        .filter(|at| line.get(*at..).is_some_and(|query| memchr::memchr3(b'"', b'<', b'>', query).is_some()))
    else {
        return head;
    };
    let mut escaped = Buffer::default();
    for (at, byte) in head.iter().enumerate() {
        match byte {
            b'"' | b'<' | b'>' if (start..line.len()).contains(&at) => {
                escaped.extend_from_slice(percent_encoding::percent_encode_byte(*byte).as_bytes())
            }
            _ => escaped.extend_from_slice(&[*byte]),
        }
    }
    escaped
}

/// Just past the first empty line. Like Pingora's parser, this takes a bare LF for a line end.
fn end_of_head(bytes: &[u8]) -> Option<usize> {
    memchr::memchr_iter(b'\n', bytes).find_map(|at| match bytes.get(at + 1..)? {
        [b'\n', ..] => Some(at + 2),
        [b'\r', b'\n', ..] => Some(at + 3),
        _ => None,
    })
}
