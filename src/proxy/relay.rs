//! Carries a permitted request to its upstream and the reply back, in as many attempts as that takes.
//!
//! Pingora's `ProxyHttp` is not used for this. It fixes one time-out before it has seen the reply, does not hear a
//! reply while a write to the upstream is held up, and can resend only 64 KiB of a body that was read for a check.

use std::pin::pin;
use std::sync::Arc;

use pingora::protocols::http::ServerSession;
use pingora::{Error, ErrorType, Result};

use super::connector::{Connector, Lease};
use super::downstream::Downstream;
use super::exchange::Exchange;
use super::failure::{self, Failure};
use super::pool::{Endpoint, Pool};
use super::reply_edit::Editor;
use super::retry::{Failed, MOST_ATTEMPTS};
use super::upload::Upload;
use super::watchdog::{Alarm, Awaited, Watchdog};
use super::{Gateway, fast_path, request_headers};
use crate::policy::{Action, Permit};
use crate::presets::BodyEdit;
use crate::{api, clock};

/// It takes a permit, so nothing is forwarded that was not allowed.
pub struct Relay<'a> {
    pub gateway: &'a Gateway,
    pub connector: &'a Connector,
    pub pool: &'a Pool,
    pub permit: &'a Permit,
    pub exchange: &'a Exchange<'a>,
}

/// One try, on one connection to the upstream.
pub struct Attempt<'a, 'd> {
    pub relay: &'a Relay<'a>,
    pub downstream: &'a mut Downstream<'d>,
    pub upload: &'a mut Upload,
    pub watchdog: &'a Watchdog<'a>,
    pub endpoint: &'a Endpoint,
}

/// Whether an HTTP/1 connection to an upstream may carry another request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reuse {
    Yes,
    No,
}

impl Relay<'_> {
    pub async fn run(&self, downstream: &mut Downstream<'_>) -> Result<(), Failure> {
        let (request, origin) = (self.exchange.request, self.exchange.origin);
        let _descriptor = origin.seat.hold_upstream().await.ok_or(Failure::Crowded)?;
        let mut upload = Upload::new(self.permit.body().cloned(), request.has_body);
        let opens_websocket = request_headers::opens_websocket(request);
        // What follows a handshake is not another request.
        if opens_websocket && let ServerSession::H1(session) = downstream.session().await? {
            session.set_pipelining_enabled(false);
        }
        let is_harmless = self.permit.action() == Action::Read && request.method.is_safe() && upload.is_empty();
        let still_holds =
            || self.permit.still_holds(request.authority, request.path, &origin.current_app().state(), clock::now());

        let mut attempts = 1;
        loop {
            let (endpoint, mut lease) = self.connect(self.pool.upstream.http2 && !opens_websocket).await?;
            let watchdog = &Watchdog::new(&self.gateway.app.config.limits, self.pool.upstream.timeout, &origin.seat);
            let mut attempt = Attempt { relay: self, downstream, upload: &mut upload, watchdog, endpoint: &endpoint };
            let outcome = match watchdog.guard(pin!(attempt.run(&mut lease)), still_holds).await {
                Ok(result) => result.map_err(Failure::Error),
                Err(alarm) => Err(Failure::Alarm(alarm)),
            };
            upload.stop();
            let (was_reused, is_replayable) = (lease.was_reused, upload.is_replayable());
            let may_retry = match &outcome {
                Err(Failure::Error(error)) => Failed { error, is_harmless, was_reused, is_replayable }.may_be_retried(),
                _ => false,
            };
            // A connection that has gone silent, or turns requests away, would fail the next one too.
            if may_retry || matches!(outcome, Err(Failure::Alarm(Alarm::Silent(Awaited::Upstream)))) {
                lease.retire();
            }
            self.connector.release(self.pool, &endpoint, lease, *outcome.as_ref().unwrap_or(&Reuse::No));
            if !may_retry || attempts == MOST_ATTEMPTS {
                return outcome.map(drop);
            }
            attempts += 1;
        }
    }

    pub fn reply_edit(&self) -> Option<Box<dyn BodyEdit>> {
        let (request, route) = (self.exchange.request, self.permit.route());
        let root = || {
            api::base_url(&self.gateway.app.config, request.authority, self.exchange.client)
                + route.path.split(request.path).0
        };
        route.preset.edit_reply(self.permit.subject(), &root)
    }

    /// Nothing has been sent when this fails, so even a write may go to another address.
    async fn connect(&self, wants_http2: bool) -> Result<(Arc<Endpoint>, Lease)> {
        let mut unreachable = Vec::new();
        loop {
            let endpoint =
                self.pool.pick(&unreachable).ok_or_else(|| Error::new_up(ErrorType::Custom("no address")))?;
            let error = match self.connector.lease(self.pool, &endpoint, wants_http2).await {
                Ok(lease) => return Ok((endpoint, lease)),
                Err(error) => error,
            };
            let addresses = self.pool.endpoints().len();
            // A lone address has no check that would bring it back, and no alternative anyway.
            if addresses > 1 {
                self.pool.set_health(&endpoint, Err(failure::describe(&error, &self.pool.upstream)));
            }
            unreachable.push(endpoint);
            if unreachable.len() >= addresses.min(MOST_ATTEMPTS) {
                return Err(error);
            }
        }
    }
}

impl Attempt<'_, '_> {
    /// Meanwhile it sends the upstream what the client sends, and gives up as soon as the client fails.
    pub async fn wait_for<T>(&mut self, upstream: impl Future<Output = Result<T>>) -> Result<T> {
        // In random order, so that a direction that never pauses cannot starve the other.
        tokio::select! {
            error = self.upload.pump(self.downstream, self.watchdog) => Err(error),
            result = upstream => result.map_err(|error| error.into_up()),
        }
    }

    async fn run(&mut self, lease: &mut Lease) -> Result<Reuse> {
        self.upload.take_if_whole(self.downstream);
        let mut request =
            request_headers::outgoing(self.relay, self.endpoint, lease.version(), !self.upload.is_empty())?;
        if self.relay.reply_edit().is_some() {
            Editor::prepare(&mut request.headers)?;
        }
        let is_fast = self.relay.gateway.app.config.fast_path && fast_path::suits(&request, self.upload);
        let Some(upstream) = lease.transport().filter(|_| is_fast) else {
            return Box::pin(self.stream(lease, Some(request))).await;
        };
        fast_path::queue(upstream, &request, self.upload);
        drop(request);
        match fast_path::exchange(self, upstream).await? {
            Some(reuse) => Ok(reuse),
            None => Box::pin(self.stream(lease, None)).await,
        }
    }
}
