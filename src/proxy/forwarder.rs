//! One request from its head to its last log line.

use std::sync::Arc;

use super::connector::Connector;
use super::downstream::Downstream;
use super::exchange::{Exchange, Origin};
use super::failure::Failure;
use super::filter::filter;
use super::incoming::{self, RequestHead};
use super::relay::Relay;
use super::watchdog::Alarm;
use super::{Gateway, reply};
use crate::actions::cdn::traffic;
use crate::api::{self, Problem, Refused, Reply};

/// One for each proxy thread.
pub struct Forwarder {
    pub gateway: Arc<Gateway>,
    pub connector: Connector,
}

/// What is left to do with the client's connection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    /// The reply is whole.
    Answered,
    /// The reply is cut short, but what was sent of it should arrive.
    Broken,
    /// The client has gone, or is to get nothing more.
    Dropped,
}

impl Forwarder {
    /// For a request whose head Pingora has read.
    pub async fn serve_session(&self, downstream: &mut Downstream<'_>, origin: &Origin) -> Ending {
        let Ok(session) = downstream.session().await else { return Ending::Dropped };
        // A copy, as the session is written to while the head is in use.
        let request = session.req_header().clone();
        let lines = incoming::request_lines(&request);
        let head = RequestHead::of(&request, &lines, !session.is_body_empty());
        self.serve(&head, downstream, origin).await
    }

    pub async fn serve(&self, request: &RequestHead<'_>, downstream: &mut Downstream<'_>, origin: &Origin) -> Ending {
        let app = &self.gateway.app;
        let mut exchange = Exchange::new(request, origin, app.config.access_log);
        let _in_progress = origin.seat.begin_request(exchange.started.into());
        let ending = match filter(&self.gateway, downstream, &mut exchange).await {
            Ok(None) => self.forward(downstream, &exchange).await,
            Ok(Some(reply)) => {
                if let Some(Refused(reason)) = reply.extensions().get() {
                    exchange.log_denial(app, reason, reply.extensions().get());
                }
                Box::pin(self.answer(downstream, &exchange, *reply)).await
            }
            Err(problem) => Box::pin(self.refuse(downstream, &exchange, problem)).await,
        };
        self.record(downstream, &mut exchange);
        ending
    }

    async fn forward(&self, downstream: &mut Downstream<'_>, exchange: &Exchange<'_>) -> Ending {
        let Some((permit, pool)) =
            exchange.permit.as_ref().and_then(|permit| Some((permit, self.gateway.pool(permit)?)))
        else {
            return Box::pin(self.refuse(downstream, exchange, Problem::INTERNAL)).await;
        };
        let relay = Relay { gateway: &self.gateway, connector: &self.connector, pool, permit, exchange };
        let Err(failure) = relay.run(downstream).await else { return Ending::Answered };

        let request_id = exchange.id.as_str();
        if let Some(error) = failure.cause(&pool.upstream) {
            tracing::warn!(target: "gateway", request_id, upstream = pool.upstream.name, error, "request failed");
        }
        if let Failure::Alarm(Alarm::Withdrawn(denial)) = &failure {
            let (user, reason) =
                (permit.caller().map(|caller| caller.account.name.as_str()), Problem::from(denial.clone()).code);
            tracing::info!(target: "audit", request_id, user, reason, "stream_closed");
        }
        let has_replied = downstream.status_sent().is_some_and(|status| !reply::is_interim(status));
        match failure.problem() {
            None => Ending::Dropped,
            Some(_) if has_replied => Ending::Broken,
            Some(problem) => {
                // Where its next request starts is not known.
                if problem.status.is_client_error() {
                    downstream.close_after_reply();
                }
                let own_reply = problem.reply(exchange.evaluation.preset, exchange.id, exchange.request.path);
                Box::pin(self.answer(downstream, exchange, own_reply)).await
            }
        }
    }

    async fn refuse(&self, downstream: &mut Downstream<'_>, exchange: &Exchange<'_>, problem: Problem) -> Ending {
        exchange.log_denial(&self.gateway.app, problem.code, None);
        let (config, request) = (&self.gateway.app.config, exchange.request);
        let own_reply = api::sign_in_instead(config, &problem, &request.method, request.target, request.headers())
            .filter(|_| exchange.evaluation.route.is_some())
            .map_or_else(|| problem.reply(exchange.evaluation.preset, exchange.id, request.path), api::redirect);
        self.answer(downstream, exchange, own_reply).await
    }

    async fn answer(&self, downstream: &mut Downstream<'_>, exchange: &Exchange<'_>, own_reply: Reply) -> Ending {
        let app = &self.gateway.app;
        if app.config.postgres.is_some() {
            app.share_guesses().await;
        }
        let sent = tokio::time::timeout(app.config.limits.client_timeout, reply::send(downstream, exchange, own_reply));
        if matches!(sent.await, Ok(Ok(()))) { Ending::Answered } else { Ending::Dropped }
    }

    fn record(&self, downstream: &Downstream<'_>, exchange: &mut Exchange<'_>) {
        let (app, bytes) = (&self.gateway.app, downstream.body_bytes_sent());
        let status = downstream.status_sent().map_or(0, |status| status.as_u16());
        exchange.record_status(status);
        exchange.write_access_line(bytes);
        if let Some(metrics) = app.metrics() {
            let route = exchange.evaluation.route.as_ref().map_or_else(|| "none".to_owned(), |route| route.to_string());
            metrics.request(route, status, exchange.started.elapsed());
        }
        if exchange.evaluation.route.is_some() && status != 0 {
            traffic::count(app, exchange.permit.as_ref(), status, bytes);
        }
    }
}
