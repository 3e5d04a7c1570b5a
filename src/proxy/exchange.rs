//! What is known about one request, and its lines in the logs.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use super::crowd::Seat;
use super::incoming::RequestHead;
use crate::api::Asked;
use crate::app::App;
use crate::app::denials::Denied;
use crate::clock;
use crate::config::Listener;
use crate::logging::{Line, RequestId, redacted};
use crate::policy::{Client, Evaluation, Permit};

/// The connection that a request came over.
pub struct Origin {
    pub listener: Listener,
    /// The socket's peer, or the client that the PROXY protocol names.
    pub peer: IpAddr,
    /// False if a load balancer passes on the bytes of a client that it does not name.
    pub may_be_proxy: bool,
    pub seat: Seat,
    /// `peer` as a header gives it, once a request has needed that.
    pub peer_text: OnceLock<String>,
    /// A reload replaces the app, also while a request is in progress.
    pub apps: Box<dyn Fn() -> Arc<App> + Send + Sync>,
}

pub struct Exchange<'a> {
    pub id: RequestId,
    pub origin: &'a Origin,
    pub request: &'a RequestHead<'a>,
    pub started: Instant,
    pub client: Client,
    pub evaluation: Evaluation,
    pub permit: Option<Permit>,
    status: AtomicU16,
    /// Its line in the access log is still to be written.
    is_to_log: bool,
}

impl Origin {
    pub fn current_app(&self) -> Arc<App> {
        (self.apps)()
    }

    pub fn spell(&self, client: IpAddr) -> Cow<'_, str> {
        match client == self.peer.to_canonical() {
            true => self.peer_text.get_or_init(|| client.to_string()).into(),
            false => client.to_string().into(),
        }
    }
}

impl<'a> Exchange<'a> {
    pub fn new(request: &'a RequestHead<'a>, origin: &'a Origin, is_to_log: bool) -> Self {
        Self {
            id: RequestId::random(),
            origin,
            request,
            started: Instant::now(),
            client: Client { address: origin.peer, https: false },
            evaluation: Evaluation::default(),
            permit: None,
            status: AtomicU16::new(0),
            is_to_log,
        }
    }

    pub fn record_status(&self, status: u16) {
        self.status.store(status, Relaxed);
    }

    pub fn log_denial(&self, app: &App, reason: &'static str, asked: Option<&Asked>) {
        app.metrics().inspect(|metrics| metrics.denial(reason));

        let [method, host, path] = match asked {
            Some(asked) => [asked.method.as_str(), &asked.authority, asked.uri.path()],
            None => self.asked(),
        }
        .map(redacted);
        self.line("audit", "denied", [&method, &host, &path]).with("reason", reason).write();
        app.denials.add(Denied {
            time: clock::now(),
            id: self.id,
            client: self.client.address,
            user: self.evaluation.account.as_ref().map(|account| account.name.clone()),
            request: [&*method, " ", &host, &path].concat(),
            reason,
        });
    }

    pub fn write_access_line(&mut self, bytes: usize) {
        if !std::mem::take(&mut self.is_to_log) {
            return;
        }
        let [method, host, path] = self.asked().map(redacted);
        let token = self.permit.as_ref().and_then(|permit| permit.caller()?.token());
        self.line("access", "request", [&method, &host, &path])
            .with_number("status", self.status.load(Relaxed).into())
            .with_number("bytes", bytes as u64)
            .with_number("ms", u64::try_from(self.started.elapsed().as_millis()).unwrap_or(u64::MAX))
            .with_any("token", token.map(|token| token.key.short()).as_deref())
            .write();
    }

    fn asked(&self) -> [&str; 3] {
        [self.request.method.as_str(), self.request.authority, self.request.path]
    }

    fn line(&self, target: &'static str, message: &'static str, [method, host, path]: [&str; 3]) -> Line {
        Line::new(target, message)
            .with("request_id", self.id.as_str())
            .with("client", &self.origin.spell(self.client.address))
            .with("method", method)
            .with("host", host)
            .with("path", path)
            .with_any("user", self.evaluation.account.as_ref().map(|account| account.name.as_str()))
    }
}

/// For a request whose connection is closed under it, to make room for others.
impl Drop for Exchange<'_> {
    fn drop(&mut self) {
        self.write_access_line(0);
    }
}
