//! The network side: listeners, connections, forwarding and the upstreams.

mod base_path;
mod buffer;
mod closing;
mod connection;
mod connector;
mod crowd;
mod downstream;
mod exchange;
mod failure;
mod fast_path;
mod filter;
mod forwarder;
mod head;
mod health;
mod held_body;
mod hop_by_hop;
mod http1;
mod http2;
mod idle;
mod incoming;
mod outgoing;
mod pool;
mod proxy_protocol;
mod relay;
mod reply;
mod reply_edit;
mod request_headers;
mod response_headers;
mod retry;
mod server;
mod streaming;
mod target;
mod transport;
mod upload;
mod watchdog;

use std::collections::BTreeMap;
use std::sync::Arc;

#[cfg(fuzzing)]
pub use fast_path::parity;
pub use server::Server;

use crate::api::Api;
use crate::app::App;
use crate::policy::Permit;
use pool::Pool;

/// Everything that serving a request takes.
struct Gateway {
    app: Arc<App>,
    api: Api,
    pools: BTreeMap<String, Arc<Pool>>,
}

impl Gateway {
    /// With the upstreams' names looked up.
    async fn resolved(app: Arc<App>) -> Arc<Self> {
        let gateway = Self::new(app);
        futures_util::future::join_all(gateway.pools.values().map(|pool| health::resolve(pool))).await;
        Arc::new(gateway)
    }

    fn new(app: Arc<App>) -> Self {
        let upstreams = app.config.upstreams.iter();
        let pools = upstreams.map(|(name, upstream)| (name.clone(), Arc::new(Pool::new(Arc::clone(upstream)))));
        Self { pools: pools.collect(), api: Api::new(Arc::clone(&app)), app }
    }

    fn pool(&self, permit: &Permit) -> Option<&Pool> {
        self.pools.get(&permit.route().upstream).map(Arc::as_ref)
    }
}
