//! Listeners and worker threads.
//!
//! Pingora's own `Server` is not used: it panics on a port in use, cannot report a port that it picked,
//! sleeps through its whole grace period even when idle, and hands over sockets but not a store.

use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use arc_swap::ArcSwap;
use futures_util::future::join_all;
use rustix::net::{SocketFlags, acceptfrom_with, sockopt};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::net::TcpSocket;
use tokio::runtime::{Builder, Handle};
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::connection::{self, Accepted, Slot, Worker};
use super::crowd::Crowd;
use super::{Gateway, health};
use crate::app::App;
use crate::config::Listener;

const BACKLOG: u32 = 8192;

pub struct Server {
    gateway: Arc<Gateway>,
    crowd: Arc<Crowd>,
    sockets: Vec<(Arc<AsyncFd<TcpListener>>, Listener)>,
    /// One single-threaded runtime each, with its own upstream connections: a request never changes thread.
    workers: Arc<[(Handle, Slot)]>,
    /// Every connection holds a receiver, so the channel also tells when the last one has ended.
    shutdown: watch::Sender<bool>,
    acceptor: Handle,
    accepting: JoinSet<()>,
    checking: JoinSet<()>,
}

impl Server {
    /// `inherited` are the sockets of the process that this one replaces, in the order of the config's listeners.
    pub async fn bind(app: Arc<App>, inherited: Option<Vec<TcpListener>>) -> io::Result<Self> {
        let (addresses, listeners): (Vec<SocketAddr>, Vec<Listener>) = app.config.listeners().into_iter().unzip();
        let sockets: io::Result<Vec<TcpListener>> = match inherited {
            Some(sockets) => Ok(sockets),
            None => addresses.iter().map(|address| listen(*address, &addresses)).collect(),
        };
        let sockets: Vec<_> = sockets?.into_iter().zip(listeners).collect();
        let bound = sockets.iter().map(|(socket, listener)| Ok((socket.local_addr()?, *listener)));
        app.listeners.set(bound.collect::<io::Result<_>>()?).ok();
        let crowd = Arc::new(Crowd::new(raise_file_limit(), app.config.threads));
        let gateway = Gateway::resolved(app).await;
        let worker = |_| {
            Ok((spawn_runtime()?, Arc::new(ArcSwap::from_pointee(Worker::new(&gateway, crowd.idle_for_each_thread)))))
        };
        let workers: Arc<[(Handle, Slot)]> = (0..gateway.app.config.threads).map(worker).collect::<io::Result<_>>()?;
        // With one proxy thread there is nothing to deal out, and waking it for each connection would be wasted.
        let acceptor = if let [(only, _)] = &*workers { only.clone() } else { Handle::current() };
        let register = |(socket, listener)| Ok((register(socket, &acceptor)?, listener));
        let sockets = sockets.into_iter().map(register).collect::<io::Result<_>>()?;
        Ok(Self {
            gateway,
            crowd,
            sockets,
            workers,
            shutdown: watch::Sender::new(false),
            acceptor,
            accepting: JoinSet::new(),
            checking: JoinSet::new(),
        })
    }

    pub fn start(&mut self) {
        for (socket, listener) in &self.sockets {
            let (workers, crowd) = (Arc::clone(&self.workers), Arc::clone(&self.crowd));
            self.accepting
                .spawn_on(accept(Arc::clone(socket), *listener, workers, crowd, self.shutdown.clone()), &self.acceptor);
        }
        for (address, listener) in self.gateway.app.listeners.get().into_iter().flatten() {
            tracing::info!(target: "gateway", %address, serves = format!("{listener:?}").to_lowercase(), "listening");
        }
        self.restart_checks();
    }

    /// Each request that starts after this is served by `app`, also on connections that are already open.
    pub async fn switch_to(&mut self, app: Arc<App>) {
        self.gateway = Gateway::resolved(app).await;
        let fresh: Vec<Worker> =
            self.workers.iter().map(|_| Worker::new(&self.gateway, self.crowd.idle_for_each_thread)).collect();
        self.workers.iter().zip(fresh).for_each(|((_, slot), worker)| slot.store(Arc::new(worker)));
        self.restart_checks();
    }

    pub fn sockets(&self) -> Vec<BorrowedFd<'_>> {
        self.sockets.iter().map(|(socket, _)| socket.as_fd()).collect()
    }

    /// Returns once every proxy thread has shown that it still runs.
    pub fn roll_call(&self) -> impl Future<Output = ()> + use<> {
        let answers = join_all(self.workers.iter().map(|(runtime, _)| runtime.spawn(async {})));
        async { drop(answers.await) }
    }

    /// Stops accepting, and returns when the last connection has ended.
    pub async fn drain(&mut self) {
        self.gateway.app.draining.store(true, Relaxed);
        self.accepting.shutdown().await;
        self.sockets.clear();
        self.shutdown.send_replace(true);
        self.shutdown.closed().await;
    }

    fn restart_checks(&mut self) {
        let gateway = Arc::clone(&self.gateway);
        self.checking = JoinSet::new();
        self.checking.spawn(async move { health::watch(&gateway).await });
    }
}

async fn accept(
    socket: Arc<AsyncFd<TcpListener>>,
    listener: Listener,
    workers: Arc<[(Handle, Slot)]>,
    crowd: Arc<Crowd>,
    shutdown: watch::Sender<bool>,
) {
    for (runtime, worker) in workers.iter().cycle() {
        match socket.async_io(Interest::READABLE, next_client).await {
            Ok((socket, peer)) => {
                let Some(seat) = crowd.admit(connection::newcomer(peer.ip(), worker.load().config())) else { continue };
                let (activity, accepted) = (seat.activity(), Accepted { socket, peer, listener, seat });
                activity.runs_in(
                    runtime.spawn(connection::serve(Arc::clone(worker), accepted, shutdown.subscribe())).abort_handle(),
                );
                crowd.settle().await;
            }
            // The client gave up while it waited its turn.
            Err(error) if matches!(error.kind(), io::ErrorKind::ConnectionAborted | io::ErrorKind::ConnectionReset) => {
            }
            Err(error) => {
                // Usually out of file descriptors, which lasts until some connection ends.
                tracing::warn!(target: "gateway", %error, "accept failed");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

/// The client is registered with no runtime yet, as another thread may serve it.
fn next_client(socket: &TcpListener) -> io::Result<(TcpStream, SocketAddr)> {
    let (client, peer) = acceptfrom_with(socket, SocketFlags::NONBLOCK | SocketFlags::CLOEXEC)?;
    Ok((client.into(), peer.ok_or(io::ErrorKind::ConnectionAborted)?.try_into()?))
}

#[expect(deprecated, reason = "its successor is unsafe, for the sake of types that do not own their descriptor")]
fn register(socket: TcpListener, runtime: &Handle) -> io::Result<Arc<AsyncFd<TcpListener>>> {
    // Each accepted socket inherits this.
    sockopt::set_tcp_nodelay(&socket, true)?;
    let _in_runtime = runtime.enter();
    AsyncFd::with_interest(socket, Interest::READABLE).map(Arc::new)
}

fn listen(address: SocketAddr, all: &[SocketAddr]) -> io::Result<TcpListener> {
    let bind = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        // "[::]" takes IPv4 as well, unless the port has an IPv4 socket of its own.
        if address.is_ipv6() {
            let shares_port = all.iter().any(|other| other.is_ipv4() && other.port() == address.port());
            sockopt::set_ipv6_v6only(&socket, shares_port && address.port() != 0)?;
        }
        socket.bind(address)?;
        socket.listen(BACKLOG)?.into_std()
    };
    bind().map_err(|error| io::Error::new(error.kind(), format!("cannot listen on {address}: {error}")))
}

/// Each request in progress holds two sockets, and the usual soft limit is 1,024. Returns the limit that holds.
fn raise_file_limit() -> usize {
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).ok();
    getrlimit(Resource::Nofile).current.and_then(|limit| limit.try_into().ok()).unwrap_or(1 << 30)
}

fn spawn_runtime() -> io::Result<Handle> {
    let runtime = Builder::new_current_thread().enable_all().build()?;
    let handle = runtime.handle().clone();
    std::thread::Builder::new().name("proxy".to_owned()).spawn(move || runtime.block_on(super::idle::sweep()))?;
    Ok(handle)
}
