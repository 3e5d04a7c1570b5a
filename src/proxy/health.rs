//! Keeps each upstream's addresses and their health up to date, and our own certificates.

use std::io;
use std::time::Duration;

use futures_util::future::join_all;
use http::header::{AUTHORIZATION, HOST, USER_AGENT};
use http::uri::PathAndQuery;
use pingora::http::RequestHeader;
use pingora::{ErrorType, OrErr};
use tokio::time::timeout;

use super::connector::Lease;
use super::pool::{Endpoint, Pool};
use super::{Gateway, base_path, failure, reply};
use crate::app::App;
use crate::config::Upstream;

const RENEWAL_INTERVAL: Duration = Duration::from_secs(2);
const LOOK_UP_TIMEOUT: Duration = Duration::from_secs(5);

pub async fn resolve(pool: &Pool) {
    let look_up = async |name: String| match timeout(LOOK_UP_TIMEOUT, tokio::net::lookup_host(name)).await {
        Ok(found) => Ok(found?.collect()),
        Err(_) => Err(io::ErrorKind::TimedOut.into()),
    };
    pool.refresh(look_up).await;
}

/// Never returns.
pub async fn watch(gateway: &Gateway) {
    tokio::join!(
        join_all(gateway.pools.values().map(|pool| watch_one(&gateway.app, pool))),
        watch_certificates(&gateway.app)
    );
    std::future::pending().await
}

/// A renewal is tried again each time until it works, and a failure is logged once.
async fn watch_certificates(app: &App) {
    let Some(tls) = &app.config.tls else { return };
    let mut last = Vec::new();
    loop {
        tokio::time::sleep(RENEWAL_INTERVAL).await;
        let results = tls.certificates.renew();
        for (file, result) in results.iter().filter(|result| result.1.is_ok() || !last.contains(*result)) {
            match result {
                Ok(()) => tracing::info!(target: "gateway", file = %file.display(), "certificate renewed"),
                Err(error) => {
                    tracing::warn!(target: "gateway", file = %file.display(), error, "certificate not renewed")
                }
            }
        }
        last = results;
    }
}

async fn watch_one(app: &App, pool: &Pool) {
    loop {
        let endpoints = pool.endpoints();
        if pool.upstream.health_path.is_some() || endpoints.len() > 1 || app.metrics().is_some() {
            join_all(endpoints.iter().map(|endpoint| check(pool, endpoint))).await;
        }
        let (up, down) = pool.health();
        app.metrics().inspect(|metrics| metrics.upstream(&pool.upstream.name, up, down));
        tokio::time::sleep(pool.upstream.check_interval).await;
        resolve(pool).await;
    }
}

async fn check(pool: &Pool, endpoint: &Endpoint) {
    let patience = pool.upstream.connect_timeout + pool.upstream.check_interval.min(pool.upstream.timeout);
    let result = match timeout(patience, probe(pool, endpoint)).await {
        Ok(Ok(None | Some(200..=399))) => Ok(()),
        Ok(Ok(Some(status))) => Err(format!("the health check got {status}")),
        Ok(Err(error)) => Err(failure::describe(&error, &pool.upstream)),
        Err(_) => Err("the health check timed out".to_owned()),
    };
    pool.set_health(endpoint, result);
}

/// The status of `health_path`, or `None` when connecting is the whole check.
async fn probe(pool: &Pool, endpoint: &Endpoint) -> pingora::Result<Option<u16>> {
    let mut lease = Lease::anew(pool, endpoint).await?;
    let Some(path) = &pool.upstream.health_path else { return Ok(None) };
    lease.send_head(Box::new(request(&pool.upstream, endpoint, path)?), false).await?;
    if let Some(transport) = lease.transport() {
        transport.send().await.or_err(ErrorType::WriteError, "while sending a health check")?;
    }
    loop {
        let status = lease.read_head().await?.status;
        if !reply::is_interim(status) {
            return Ok(Some(status.as_u16()));
        }
    }
}

fn request(upstream: &Upstream, endpoint: &Endpoint, path: &PathAndQuery) -> pingora::Result<RequestHeader> {
    let mut request =
        RequestHeader::build("GET", base_path::join(endpoint.server.base(), path.as_str()).as_bytes(), None)?;
    match &endpoint.host {
        Some(host) => request.insert_header(HOST, host)?,
        None => request.insert_header(HOST, endpoint.server.authority())?,
    }
    request.insert_header(USER_AGENT, "wicketgate health check")?;
    if let Some(credential) = &upstream.authorization {
        request.insert_header(AUTHORIZATION, credential)?;
    }
    Ok(request)
}
