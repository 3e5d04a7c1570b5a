//! Plays one conversation through the gateway with the fast path on and off, and demands the same outcome at both ends.
//!
//! The connections are in memory and the gateway is polled by hand, so it sees each piece alone and no timer fires.
#![allow(clippy::unwrap_used, clippy::indexing_slicing)]

#[cfg(test)]
mod tests;
mod transcript;

use std::path::Path;
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Wake, Waker};
use std::time::Duration;

use futures_util::FutureExt;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::watch;

use crate::actions::tokens::first_start;
use crate::app::App;
use crate::config::{Config, Listener};
use crate::model::{Token, TokenKey, TokenLimits};
use crate::proxy::connection::{self, Slot, Worker};
use crate::proxy::crowd::Crowd;
use crate::proxy::exchange::Origin;
use crate::proxy::head::HeadReader;
use crate::proxy::transport::Transport;
use crate::proxy::{Gateway, http1, idle};
use crate::store::{DataDir, StoreError, Tx};
use transcript::Transcript;

const WRITER: &str = "token-of-writer";
const READER: &str = "token-of-reader";
const MOST_REPLIES: usize = 6;
const PIPE_BYTES: usize = 1 << 22;
/// No connection to either server is ever made: their idle ones never run out.
const CONFIG: &str = r#"
    pages = false
    trusted_proxies = ["127.0.0.1"]
    limits = { header_bytes = 4096, target_bytes = 256 }
    upstreams.plain.servers = ["http://127.0.0.1:1"]
    upstreams.hosted = { servers = ["http://127.0.0.1:1/v3/key0123456789abcdef"], host = "o.test", authorization = "its own" }
    routes = [
        { upstream = "plain" },
        { upstream = "plain", path = "/open", access = "public" },
        { upstream = "plain", path = "/near", cidr = ["10.0.0.0/8"] },
        { upstream = "plain", path = "/rpc", preset = "node", read_methods = ["get*"] },
        { upstream = "plain", path = "/npm", preset = "npm", strip_prefix = true },
        { upstream = "hosted", path = "/hosted", strip_prefix = true },
        { upstream = "hosted", host = "b.test" },
    ]
"#;

#[derive(Debug, Clone, Default)]
pub struct Conversation {
    /// What the client sends, in the pieces in which it arrives.
    pub requests: Vec<Vec<u8>>,
    pub half_closes: bool,
    /// The upstream sends the next one whenever something new has reached it.
    pub replies: Vec<Reply>,
    /// The upstream waits until the client has sent all.
    pub replies_last: bool,
}

#[derive(Debug, Clone)]
pub struct Reply {
    pub pieces: Vec<Vec<u8>>,
    pub closes: bool,
}

#[derive(Debug, PartialEq)]
pub struct Outcome {
    pub client: Transcript,
    /// One for each connection that was used.
    pub upstream: Vec<Transcript>,
}

pub struct Rig {
    /// With the fast path, and without.
    slots: [Slot; 2],
    crowd: Arc<Crowd>,
    runtime: Runtime,
}

/// The far end of one of the gateway's connections.
struct Peer {
    stream: DuplexStream,
    received: Vec<u8>,
    is_closed: bool,
}

/// The gateway's task for the client's connection.
struct Task<'a> {
    work: Pin<&'a mut dyn Future<Output = ()>>,
    woken: Arc<Woken>,
}

struct Woken(AtomicBool);

impl Rig {
    /// `dir` is an empty folder for its store.
    pub fn new(dir: &Path) -> Self {
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        let config =
            |is_fast: bool| Config::parse(&format!("fast_path = {is_fast}{CONFIG}"), &dir.join("w.toml")).unwrap();
        let fast = App::open(config(true), DataDir::new(&config(true).data_dir).try_lock().unwrap().unwrap()).unwrap();
        runtime.block_on(first_start::create_first_account(&fast)).unwrap();
        let add_tokens = |tx: &mut Tx<'_>| [WRITER, READER].into_iter().try_for_each(|secret| tx.put(&token(secret)));
        runtime.block_on(fast.store().write::<(), StoreError>(add_tokens)).unwrap();
        let slots = [fast.reconfigured(config(true)), fast.reconfigured(config(false))].map(|app| {
            let gateway = runtime.block_on(Gateway::resolved(Arc::new(app)));
            Arc::new(arc_swap::ArcSwap::from_pointee(Worker::new(&gateway, usize::MAX >> 48)))
        });
        Self { slots, crowd: Arc::new(Crowd::new(1024, 1)), runtime }
    }

    /// Panics unless both paths give the same outcome.
    pub fn compare(&self, conversation: &Conversation) -> Outcome {
        let [fast, slow] = self.slots.each_ref().map(|slot| self.play(slot, conversation));
        assert_eq!(fast, slow, "the fast path is on the left");
        let is_credential =
            |(name, value): &(String, String)| name.eq_ignore_ascii_case("authorization") && value != "its own";
        assert!(
            !fast
                .upstream
                .iter()
                .flat_map(|seen| &seen.messages)
                .flat_map(|request| &request.headers)
                .any(is_credential)
        );
        fast
    }

    fn play(&self, slot: &Slot, conversation: &Conversation) -> Outcome {
        let (_in_runtime, worker) = (self.runtime.enter(), slot.load_full());
        let endpoints: Vec<_> = worker.forwarder.gateway.pools.values().map(|pool| pool.pick(&[]).unwrap()).collect();
        let mut replies = conversation.replies.iter().take(MOST_REPLIES);
        let mut upstreams = Vec::new();
        for endpoint in endpoints.iter().flat_map(|endpoint| std::iter::repeat_n(endpoint, replies.len() + 1)) {
            let (peer, transport) = Peer::connected();
            idle::keep(endpoint, transport, Duration::from_secs(3600), usize::MAX);
            upstreams.push(peer);
        }

        let (mut client, transport) = Peer::connected();
        let mut work = pin!(self.serve(slot, transport).fuse());
        let mut task = Task { work: work.as_mut(), woken: Arc::new(Woken(true.into())) };
        for piece in &conversation.requests {
            client.send(piece, &mut task);
            if !conversation.replies_last {
                answer(&mut upstreams, &mut replies, &mut task);
            }
        }
        if conversation.half_closes {
            client.close(&mut task);
        }
        answer(&mut upstreams, &mut replies, &mut task);

        let upstream = upstreams.iter_mut().map(Peer::transcript).filter(|seen| !seen.is_empty()).collect();
        endpoints.iter().for_each(|endpoint| while idle::take(endpoint).is_some() {});
        Outcome { client: client.transcript(), upstream }
    }

    async fn serve(&self, slot: &Slot, transport: Transport) {
        let (peer, worker, watched) = ([127, 0, 0, 1].into(), slot.load_full(), Arc::clone(slot));
        let origin = Origin {
            listener: Listener::Main,
            peer,
            may_be_proxy: true,
            seat: self.crowd.admit(connection::newcomer(peer, worker.config())).unwrap(),
            peer_text: OnceLock::new(),
            apps: Box::new(move || connection::app_in(&watched)),
        };
        let (_running, shutdown) = watch::channel(false);
        let mut heads = HeadReader::new(worker.config().limits, peer, shutdown, || false);
        http1::serve(slot, transport, None, &origin, &mut heads).await;
    }
}

impl Conversation {
    /// For the fuzzer. The first byte holds the switches. The byte 0x1e starts a reply, and 0x1f starts a piece.
    #[cfg(fuzzing)]
    pub fn from_bytes(data: &[u8]) -> Option<Self> {
        let (switches, data) = data.split_first()?;
        let pieces = |message: &[u8]| message.split(|byte| *byte == 0x1f).map(<[u8]>::to_vec).collect::<Vec<_>>();
        let mut messages = data.split(|byte| *byte == 0x1e).map(pieces);
        // A password would be hashed on another thread.
        let has_password =
            |pieces: &Vec<Vec<u8>>| pieces.concat().windows(5).any(|word| word.eq_ignore_ascii_case(b"basic"));
        Some(Self {
            requests: messages.next().filter(|requests| !has_password(requests))?,
            half_closes: switches & 1 != 0,
            replies_last: switches & 2 != 0,
            replies: messages
                .zip(2..8)
                .map(|(pieces, bit)| Reply { pieces, closes: switches >> bit & 1 != 0 })
                .collect(),
        })
    }
}

impl Peer {
    fn connected() -> (Self, Transport) {
        let (stream, gateways) = duplex(PIPE_BYTES);
        (Self { stream, received: Vec::new(), is_closed: false }, Transport::new(gateways))
    }

    fn send(&mut self, piece: &[u8], task: &mut Task<'_>) {
        self.stream.write_all(piece).now_or_never().unwrap().ok();
        task.run();
    }

    fn close(&mut self, task: &mut Task<'_>) {
        self.stream.shutdown().now_or_never().unwrap().ok();
        task.run();
    }

    /// Whether anything new has come.
    fn receive(&mut self) -> bool {
        let before = self.received.len();
        while !self.is_closed
            && let Some(read) = self.stream.read_buf(&mut self.received).now_or_never()
        {
            self.is_closed = read.unwrap() == 0;
        }
        self.received.len() > before
    }

    fn transcript(&mut self) -> Transcript {
        self.receive();
        Transcript::of(&self.received, self.is_closed)
    }
}

impl Task<'_> {
    /// Until it can do no more.
    fn run(&mut self) {
        let waker = Waker::from(Arc::clone(&self.woken));
        while self.woken.0.swap(false, Relaxed)
            && self.work.as_mut().poll(&mut Context::from_waker(&waker)).is_pending()
        {}
    }
}

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

fn answer<'a>(upstreams: &mut [Peer], replies: &mut impl Iterator<Item = &'a Reply>, task: &mut Task<'_>) {
    while let Some(upstream) = upstreams.iter_mut().find_map(|upstream| upstream.receive().then_some(upstream))
        && let Some(reply) = replies.next()
    {
        reply.pieces.iter().for_each(|piece| upstream.send(piece, task));
        if reply.closes {
            upstream.close(task);
        }
    }
}

fn token(secret: &str) -> Token {
    let limits = Arc::new(TokenLimits { read_only: secret == READER, ..TokenLimits::default() });
    Token { limits, ..Token::for_tests(TokenKey::of(secret.as_bytes())) }
}
