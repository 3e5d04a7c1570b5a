//! Connections to upstreams: making them, talking over them, and keeping them for the next request.

use std::io;
use std::os::fd::AsRawFd;
use std::time::Duration;

use http::header::{HOST, TRANSFER_ENCODING};
use http::{Method, Uri, Version};
use pingora::connectors::ConnectorOptions;
use pingora::connectors::http::v2::{self, H2HandshakeSettings};
use pingora::http::{RequestHeader, ResponseHeader};
use pingora::protocols::http::client::HttpSession;
use pingora::protocols::http::v1::client::HttpSession as Http1Session;
use pingora::protocols::http::v2::client::Http2Session;
use pingora::protocols::l4::socket::SocketAddr;
use pingora::protocols::l4::stream::Stream as Socket;
use pingora::protocols::tls::client::handshake;
use pingora::protocols::{ALPN, GetSocketDigest, SocketDigest, Stream};
use pingora::upstreams::peer::Peer;
use pingora::{Error, ErrorType, OkOrErr, OrErr, Result};
use tokio::net::{TcpStream, UnixStream};
use tokio::time::timeout;

use super::idle;
use super::pool::{Endpoint, Pool};
use super::relay::Reuse;
use super::transport::Transport;
use super::upload::{Destination, Framing};

const HTTP2_STREAMS: u32 = 100;
/// For each stream. The connection's window is that of all of them together, so a client that stops reading holds up
/// no other.
const HTTP2_WINDOW: u32 = 1 << 20;

/// One for each proxy thread. Pingora keeps the HTTP/2 connections, and [`idle`] the others.
pub struct Connector {
    pingoras: v2::Connector,
    /// How many idle HTTP/1 connections the thread keeps.
    most_idle: usize,
}

/// A connection, or a stream on one, for one request.
pub struct Lease {
    carrier: Carrier,
    pub was_reused: bool,
}

enum Carrier {
    /// The fast path needs no session.
    Http1 {
        transport: Transport,
        session: Option<Box<HttpSession>>,
    },
    Http2 {
        session: Box<HttpSession>,
        is_tls: bool,
    },
}

enum Connected {
    Tcp(TcpStream),
    Unix(UnixStream),
}

impl Connector {
    pub fn new(most_idle: usize) -> Self {
        // Its own TLS is not used. Without a file it would read the system's roots, and panic on a bad one.
        let options = ConnectorOptions { ca_file: Some("/dev/null".to_owned()), ..ConnectorOptions::new(most_idle) };
        Self { pingoras: v2::Connector::new(Some(options)), most_idle }
    }

    pub async fn lease(&self, pool: &Pool, endpoint: &Endpoint, wants_http2: bool) -> Result<Lease> {
        match idle::take(endpoint) {
            Some(transport) => Ok(Lease::over_http1(transport, true)),
            None => {
                Box::pin(within(pool.upstream.connect_timeout, self.share_or_open(pool, endpoint, wants_http2))).await
            }
        }
    }

    pub fn release(&self, pool: &Pool, endpoint: &Endpoint, lease: Lease, reuse: Reuse) {
        let time = pool.upstream.idle_timeout;
        match lease.carrier {
            Carrier::Http1 { transport, .. } if reuse == Reuse::Yes && transport.is_settled() => {
                idle::keep(endpoint, transport, time, self.most_idle)
            }
            Carrier::Http1 { .. } => {}
            Carrier::Http2 { session, .. } => {
                if let HttpSession::H2(session) = *session {
                    self.pingoras.release_http_session(session, &endpoint.peer, Some(time));
                }
            }
        }
    }

    async fn share_or_open(&self, pool: &Pool, endpoint: &Endpoint, wants_http2: bool) -> Result<Lease> {
        if wants_http2 && let Ok(Some(session)) = self.pingoras.reused_http_session(&endpoint.peer).await {
            return Ok(Lease::over_http2(session, true, endpoint));
        }
        let lease = Lease::open(pool, endpoint, wants_http2).await?;
        if let Some(session) = lease.http2().filter(|session| session.conn.more_streams_allowed()) {
            self.pingoras.in_use_pool().insert(endpoint.peer.reuse_hash(), session.conn.clone());
        }
        Ok(lease)
    }
}

impl Lease {
    /// A connection that nothing has used and nothing else will, as a health check wants it.
    pub async fn anew(pool: &Pool, endpoint: &Endpoint) -> Result<Self> {
        within(pool.upstream.connect_timeout, Self::open(pool, endpoint, pool.upstream.http2)).await
    }

    pub fn version(&self) -> Version {
        if self.http2().is_some() { Version::HTTP_2 } else { Version::HTTP_11 }
    }

    /// `None` over HTTP/2.
    pub fn transport(&mut self) -> Option<&mut Transport> {
        match &mut self.carrier {
            Carrier::Http1 { transport, .. } => Some(transport),
            Carrier::Http2 { .. } => None,
        }
    }

    pub fn session(&mut self) -> &mut HttpSession {
        match &mut self.carrier {
            Carrier::Http1 { transport, session } => session
                .get_or_insert_with(|| Box::new(HttpSession::H1(Http1Session::new(Box::new(transport.collecting()))))),
            Carrier::Http2 { session, .. } => session,
        }
    }

    /// Returns where the body goes, if the request has one. Over HTTP/1, the head waits in the transport for it.
    pub async fn send_head(&mut self, mut head: Box<RequestHeader>, has_body: bool) -> Result<Option<Destination>> {
        if let Carrier::Http2 { session, is_tls } = &mut self.carrier
            && let HttpSession::H2(session) = session.as_mut()
        {
            move_host_into_uri(&mut head, *is_tls)?;
            session.write_request_header(head, !has_body)?;
            return Ok(session.take_request_body_writer().filter(|_| has_body).map(Destination::Http2));
        }
        let framing = if head.headers.contains_key(TRANSFER_ENCODING) { Framing::Chunked } else { Framing::Sized };
        self.session().write_request_header(head).await?;
        Ok(self.transport().filter(|_| has_body).map(|writer| Destination::Http1(writer.collecting(), framing)))
    }

    /// For a request that the fast path has sent. Pingora must know its method, as the reply to a HEAD has no body, and
    /// learns it only by writing a request.
    pub async fn note_sent(&mut self, method: &Method) -> Result<()> {
        if method == Method::HEAD {
            self.send_head(Box::new(RequestHeader::build_no_case(Method::HEAD, b"/", Some(0))?), false).await?;
            self.transport().inspect(|transport| transport.discard_unsent());
        }
        Ok(())
    }

    /// The next head, which over HTTP/1 may be that of an interim reply.
    pub async fn read_head(&mut self) -> Result<&ResponseHeader> {
        // Pingora panics if it is asked for a second head over HTTP/2.
        if self.http2().is_some_and(|session| session.response_header().is_some()) {
            return Error::e_explain(ErrorType::InvalidHTTPHeader, "no final reply");
        }
        let session = self.session();
        session.read_response_header().await?;
        session.response_header().or_err(ErrorType::InvalidHTTPHeader, "no reply")
    }

    /// The way back to the upstream, once it has switched protocols.
    pub fn tunnel(&mut self) -> Option<Transport> {
        let was_asked = self.session().as_http1().is_some_and(Http1Session::is_upgrade_req);
        self.transport().filter(|_| was_asked).map(|transport| transport.collecting())
    }

    /// For a request and a reply that were both whole.
    pub async fn end_exchange(&mut self) -> Reuse {
        let Carrier::Http1 { session, .. } = &mut self.carrier else { return Reuse::No };
        let Some(HttpSession::H1(mut session)) = session.take().map(|session| *session) else { return Reuse::No };
        session.respect_keepalive();
        // Even after refusing a WebSocket, a server may have stopped reading the connection as HTTP. And Pingora would
        // say goodbye on a connection that it does not keep, which a peer can keep waiting.
        match !session.is_upgrade_req() && session.will_keepalive() && session.reuse().await.is_some() {
            true => Reuse::Yes,
            false => Reuse::No,
        }
    }

    /// No further request is put on this HTTP/2 connection. Those in progress on it go on.
    pub fn retire(&self) {
        self.http2().inspect(|session| session.conn.mark_shutdown());
    }

    fn http2(&self) -> Option<&Http2Session> {
        match &self.carrier {
            Carrier::Http1 { .. } => None,
            Carrier::Http2 { session, .. } => session.as_http2(),
        }
    }

    async fn open(pool: &Pool, endpoint: &Endpoint, wants_http2: bool) -> Result<Self> {
        let socket = connect(endpoint.peer.address()).await?;
        if !endpoint.server.is_tls() && !wants_http2 {
            return Ok(Self::over_http1(socket.into_transport(), false));
        }
        let socket = socket.for_pingora();
        let (stream, is_http2): (Stream, bool) = match endpoint.server.is_tls() {
            true => {
                let tls = pool.tls(wants_http2).or_err(ErrorType::TLSHandshakeFailure, "no TLS settings")?;
                let stream: Stream = Box::new(handshake(tls, endpoint.peer.sni(), socket).await?);
                // What was agreed counts, not what was asked for.
                let is_http2 = stream.selected_alpn_proto() == Some(ALPN::H2);
                (stream, is_http2)
            }
            false => (Box::new(socket), wants_http2),
        };
        if !is_http2 {
            return Ok(Self::over_http1(Transport::new(stream), false));
        }
        let mut settings = H2HandshakeSettings::new();
        settings.max_streams = HTTP2_STREAMS as usize;
        (settings.stream_window_size, settings.connection_window_size) =
            (Some(HTTP2_WINDOW), Some(HTTP2_WINDOW * HTTP2_STREAMS));
        let session = v2::handshake(stream, settings).await?.spawn_stream().await?;
        Ok(Self::over_http2(session.or_err(ErrorType::H2Error, "the new connection takes no stream")?, false, endpoint))
    }

    fn over_http1(transport: Transport, was_reused: bool) -> Self {
        Self { carrier: Carrier::Http1 { transport, session: None }, was_reused }
    }

    fn over_http2(session: Http2Session, was_reused: bool, endpoint: &Endpoint) -> Self {
        let (session, is_tls) = (Box::new(HttpSession::H2(session)), endpoint.server.is_tls());
        Self { carrier: Carrier::Http2 { session, is_tls }, was_reused }
    }
}

impl Connected {
    /// Pingora's own socket reads the clock at each wait.
    fn into_transport(self) -> Transport {
        match self {
            Self::Tcp(stream) => Transport::new(stream),
            Self::Unix(stream) => Transport::new(stream),
        }
    }

    fn for_pingora(self) -> Socket {
        let mut socket = match self {
            Self::Tcp(stream) => Socket::from(stream),
            Self::Unix(stream) => Socket::from(stream),
        };
        socket.set_socket_digest(SocketDigest::from_raw_fd(socket.as_raw_fd()));
        socket
    }
}

async fn within(limit: Duration, connecting: impl Future<Output = Result<Lease>>) -> Result<Lease> {
    let lease = timeout(limit, connecting).await.unwrap_or_else(|_| Error::err(ErrorType::ConnectTimedout));
    lease.map_err(|error| error.into_up())
}

/// Pingora's own function for this is private to its connectors, which cannot be given our TLS settings.
async fn connect(address: &SocketAddr) -> Result<Connected> {
    let connected = async {
        Ok(match address {
            SocketAddr::Inet(address) => {
                let stream = TcpStream::connect(address).await?;
                stream.set_nodelay(true)?;
                Connected::Tcp(stream)
            }
            SocketAddr::Unix(address) => {
                Connected::Unix(UnixStream::connect(address.as_pathname().ok_or(io::ErrorKind::InvalidInput)?).await?)
            }
        })
    };
    connected.await.map_err(|error: io::Error| {
        let kind = match error.kind() {
            io::ErrorKind::ConnectionRefused => ErrorType::ConnectRefused,
            io::ErrorKind::TimedOut => ErrorType::ConnectTimedout,
            _ => ErrorType::ConnectError,
        };
        Error::because(kind, "while connecting", error)
    })
}

/// RFC 9113, section 8.3.1. nginx refuses a request that has both `Host` and `:authority`.
fn move_host_into_uri(request: &mut RequestHeader, is_tls: bool) -> Result<()> {
    let Some(host) = request.remove_header(&HOST) else { return Ok(()) };
    let uri = Uri::builder().scheme(if is_tls { "https" } else { "http" }).authority(host.as_bytes());
    let uri = uri.path_and_query(request.raw_path()).build().or_err(ErrorType::InvalidHTTPHeader, "HTTP/2 target")?;
    request.set_uri(uri);
    Ok(())
}
