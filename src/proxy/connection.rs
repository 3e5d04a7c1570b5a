//! One client connection: who is behind it, TLS, and the choice of HTTP version.

use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};

use pingora::listeners::tls::Acceptor;
use pingora::protocols::{ALPN, Ssl, Stream};
use pingora::server::ShutdownWatch;
use tokio::time::timeout;

use super::buffer::Buffer;
use super::connector::Connector;
use super::crowd::{Newcomer, Seat};
use super::exchange::Origin;
use super::forwarder::Forwarder;
use super::head::HeadReader;
use super::transport::Transport;
use super::{Gateway, http1, http2, proxy_protocol};
use crate::app::App;
use crate::config::{Config, Listener};

const HTTP2_PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n";

/// A thread's worker, which a reload replaces.
pub type Slot = Arc<arc_swap::ArcSwap<Worker>>;

pub struct Worker {
    pub forwarder: Forwarder,
    tls: Option<Acceptor>,
}

/// A connection that has just been accepted.
pub struct Accepted {
    pub socket: std::net::TcpStream,
    pub peer: SocketAddr,
    pub listener: Listener,
    pub seat: Seat,
}

impl Worker {
    pub fn new(gateway: &Arc<Gateway>, most_idle: usize) -> Self {
        let config = &gateway.app.config;
        Self {
            forwarder: Forwarder { gateway: Arc::clone(gateway), connector: Connector::new(most_idle) },
            tls: config.tls.as_ref().map(|tls| Acceptor::from_server_config(Arc::clone(&tls.server))),
        }
    }

    pub fn config(&self) -> &Config {
        &self.forwarder.gateway.app.config
    }
}

pub fn newcomer(address: std::net::IpAddr, config: &Config) -> Newcomer {
    Newcomer { address, is_proxy: config.trusted_proxies.contains(address), cap: config.limits.connections_per_address }
}

pub async fn serve(slot: Slot, accepted: Accepted, shutdown: ShutdownWatch) {
    let Accepted { socket, peer, listener, seat } = accepted;
    let (for_origin, for_heads) = (Arc::clone(&slot), Arc::clone(&slot));
    let apps = Box::new(move || app_in(&for_origin));
    let mut origin = Origin { listener, peer: peer.ip(), may_be_proxy: true, seat, peer_text: OnceLock::new(), apps };
    let is_upgrade = move || app_in(&for_heads).store().is_handed_over();
    let mut heads = HeadReader::new(slot.load().config().limits, origin.peer, shutdown.clone(), is_upgrade);
    // Boxed, so that an idle connection does not keep the room that this took.
    match Box::pin(open(slot.load_full(), socket, &mut origin, &mut heads)).await {
        Some(Opened::Http1(transport, first)) => http1::serve(&slot, transport, first, &origin, &mut heads).await,
        Some(Opened::Http2(stream)) => Box::pin(http2::serve(slot, stream, origin, &shutdown)).await,
        None => {}
    }
}

enum Opened {
    /// With its first head, if that had to be read to tell.
    Http1(Transport, Option<Buffer>),
    Http2(Stream),
}

async fn open(
    worker: Arc<Worker>,
    socket: std::net::TcpStream,
    origin: &mut Origin,
    heads: &mut HeadReader,
) -> Option<Opened> {
    // This registers the socket with this thread's runtime.
    let (mut socket, config) = (Transport::new(tokio::net::TcpStream::from_std(socket).ok()?), worker.config());
    if config.proxy_protocol && origin.listener.takes_proxy_protocol() && config.trusted_proxies.contains(origin.peer) {
        heads.unless_shutdown(Box::pin(learn_client(&mut socket, origin, config))).await.filter(|is_kept| *is_kept)?;
        heads.peer = origin.peer;
    }
    if let Some(tls) = worker.tls.as_ref().filter(|_| origin.listener.takes_tls()) {
        let handshake = timeout(config.limits.header_timeout, Box::pin(tls.tls_handshake(socket)));
        let stream = heads.unless_shutdown(handshake).await?.ok()?.ok()?;
        let is_http2 = stream.selected_alpn_proto() == Some(ALPN::H2);
        return Some(if is_http2 {
            Opened::Http2(Box::new(stream))
        } else {
            Opened::Http1(Transport::new(stream), None)
        });
    }
    // The HTTP/2 preface starts like an HTTP/1 head, so the same reader bounds both.
    let first = heads.read_or_refuse(&mut socket).await.ok()?;
    if first.starts_with(HTTP2_PREFACE) {
        socket.rewind(&first);
        return Some(Opened::Http2(Box::new(socket)));
    }
    Some(Opened::Http1(socket, Some(first)))
}

/// False if the connection is to be closed.
async fn learn_client(socket: &mut Transport, origin: &mut Origin, config: &Config) -> bool {
    match timeout(config.limits.header_timeout, proxy_protocol::read(socket)).await {
        Ok(Ok(Some(client))) => {
            origin.peer = client;
            origin.seat.move_to(newcomer(client, config))
        }
        Ok(Ok(None)) => {
            origin.may_be_proxy = false;
            true
        }
        Ok(Err("")) | Err(_) => false,
        Ok(Err(error)) => {
            tracing::warn!(target: "gateway", peer = %origin.peer, error, "connection refused");
            false
        }
    }
}

pub fn app_in(slot: &Slot) -> Arc<App> {
    Arc::clone(&slot.load().forwarder.gateway.app)
}
