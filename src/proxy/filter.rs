//! The first thing that happens to a request: it is answered, refused, or given its permit.

use bytes::Bytes;

use super::downstream::Downstream;
use super::exchange::Exchange;
use super::incoming::RequestHead;
use super::{Gateway, held_body, hop_by_hop, target};
use crate::actions::access::{Settled, admit};
use crate::api::{self, OwnRoute, Peer, Problem, Reply};
use crate::policy::{Client, Denial, Request};

/// The reply of one of the gateway's own endpoints, or else `exchange` has its permit.
pub async fn filter(
    gateway: &Gateway,
    downstream: &mut Downstream<'_>,
    exchange: &mut Exchange<'_>,
) -> Result<Option<Box<Reply>>, Problem> {
    let (config, origin, head) = (&gateway.app.config, exchange.origin, exchange.request);
    let is_trusted_proxy = origin.may_be_proxy && config.trusted_proxies.contains(origin.peer);
    exchange.client = Client::of(origin.peer, is_trusted_proxy, head.headers(), config)?;
    // After an upgrade, revocations happen in the new process.
    if gateway.app.store().is_handed_over() {
        Box::pin(gateway.app.catch_up()).await.map_err(|_| Denial::StoreStale)?;
    }
    target::check(head, config.limits.target_bytes)?;
    if hop_by_hop::has_other_coding(head.headers()) {
        return Err(Problem::invalid("The only transfer coding that is taken is chunked."));
    }

    if let Some(route) = OwnRoute::of(config, origin.listener, head.authority, head.path) {
        exchange.evaluation.preset = route.preset();
        gateway.api.admits(&route, &view(head, exchange.client, None))?;
        return Box::pin(serve_own(gateway, route, is_trusted_proxy, downstream, exchange)).await.map(Some);
    }
    // A body that is there already spares a second run of the decision.
    let (mut body, mut was_asked_for) = (downstream.peek_body(), false);
    loop {
        let request = view(head, exchange.client, body.as_ref());
        let verdict = admit(&gateway.app, exchange.id, &request, &mut exchange.evaluation).await;
        if exchange.evaluation.has_read_body {
            downstream.take_body();
        }
        match verdict? {
            Settled::Ready(permit) => {
                exchange.permit = Some(permit);
                return Ok(None);
            }
            Settled::NeedsBody(_) if was_asked_for => return Err(Problem::INTERNAL),
            Settled::NeedsBody(limit) => {
                body = Some(Box::pin(held_body::read(head, downstream, limit, config.limits.client_timeout)).await?);
                was_asked_for = true;
            }
        }
    }
}

fn view<'a>(head: &'a RequestHead<'_>, client: Client, body: Option<&'a Bytes>) -> Request<'a> {
    let RequestHead { ref method, authority, path, query, has_body, .. } = *head;
    Request { method, authority, path, query, headers: head.headers(), client: client.address, has_body, body }
}

async fn serve_own(
    gateway: &Gateway,
    route: OwnRoute,
    is_trusted_proxy: bool,
    downstream: &mut Downstream<'_>,
    exchange: &mut Exchange<'_>,
) -> Result<Box<Reply>, Problem> {
    let head = exchange.request;
    let body = held_body::read(head, downstream, api::BODY_LIMIT, gateway.app.config.limits.client_timeout).await;
    let peer =
        Peer { id: exchange.id, client: exchange.client, authority: head.authority.to_owned(), is_trusted_proxy };
    let parts = downstream.session().await.map_err(|_| Problem::INTERNAL)?.req_header().as_owned_parts();
    let request = http::Request::from_parts(parts, body);
    gateway.api.serve(route, peer, request, &mut exchange.evaluation).await.map(Box::new)
}
