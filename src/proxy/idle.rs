//! This thread's idle HTTP/1 connections to upstreams.
//!
//! Pingora's pool spends a task, a timer, a lock and a system call on each connection that it takes back.

use std::cell::RefCell;
use std::time::Duration;

use futures_util::FutureExt;

use tokio::io::AsyncReadExt;
use tokio::time::Instant;

use super::pool::Endpoint;
use super::transport::Transport;

const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

struct Idle {
    endpoint: u64,
    until: Instant,
    stream: Transport,
}

thread_local! {
    /// The most recently used is last.
    static IDLE: RefCell<Vec<Idle>> = const { RefCell::new(Vec::new()) };
}

pub fn take(endpoint: &Endpoint) -> Option<Transport> {
    let now = Instant::now();
    IDLE.with_borrow_mut(|all| {
        loop {
            let mut idle = all.remove(all.iter().rposition(|idle| idle.endpoint == endpoint.id)?);
            if idle.is_usable(now) {
                return Some(idle.stream);
            }
        }
    })
}

pub fn keep(endpoint: &Endpoint, stream: Transport, time: Duration, most: usize) {
    IDLE.with_borrow_mut(|all| {
        if all.len() < most {
            all.push(Idle { endpoint: endpoint.id, until: Instant::now() + time, stream });
        }
    });
}

/// Runs on each proxy thread, for good.
pub async fn sweep() {
    loop {
        tokio::time::sleep(SWEEP_INTERVAL).await;
        let now = Instant::now();
        IDLE.with_borrow_mut(|all| all.retain_mut(|idle| idle.is_usable(now)));
    }
}

impl Idle {
    /// A connection with anything to read has been closed, or would give one client's reply to another.
    fn is_usable(&mut self, now: Instant) -> bool {
        now < self.until && tokio::task::unconstrained(self.stream.read(&mut [0])).now_or_never().is_none()
    }
}
