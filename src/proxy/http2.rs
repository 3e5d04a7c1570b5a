//! A client's HTTP/2 connection.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use async_trait::async_trait;
use http::StatusCode;
use pingora::apps::{HttpServerApp, HttpServerOptions, ReusedHttpStream, ServerApp};
use pingora::protocols::Stream;
use pingora::protocols::http::ServerSession;
use pingora::protocols::http::v2::server::{H2Options, default_h2_options};
use pingora::server::ShutdownWatch;
use tokio::sync::watch;
use tokio::time::timeout;

use super::connection::{Slot, app_in};
use super::downstream::{Downstream, Side};
use super::exchange::Origin;
use super::forwarder::Ending;

/// How much of an upload may be in flight. The protocol's 64 KiB would throttle distant clients.
const WINDOW: u32 = 1 << 20;
/// So that uploads to a slow upstream do not hold up the connection's others.
const CONNECTION_WINDOW: u32 = 16 * WINDOW;
/// How long the rest of an upload is taken after its reply. Some clients read nothing until they have sent all.
const DISCARD: Duration = Duration::from_secs(30);

struct Http2 {
    slot: Slot,
    origin: Origin,
    options: HttpServerOptions,
    has_served: AtomicBool,
    /// Closes when the connection ends.
    is_open: watch::Receiver<()>,
}

/// Pingora bounds an idle connection only after the client's preface. The only sign of that from outside
/// is a first request, so a connection that makes none is dropped here.
pub async fn serve(slot: Slot, stream: Stream, origin: Origin, shutdown: &ShutdownWatch) {
    let idle_timeout = app_in(&slot).config.limits.idle_timeout;
    let mut options = HttpServerOptions::default();
    (options.h2c, options.h2_idle_timeout) = (true, Some(idle_timeout));
    let (_open, is_open) = watch::channel(());
    let connection = Arc::new(Http2 { slot, origin, options, has_served: AtomicBool::new(false), is_open });
    let never_used = async {
        tokio::time::sleep(idle_timeout).await;
        if connection.has_served.load(Relaxed) {
            std::future::pending::<()>().await;
        }
    };
    tokio::select! {
        biased;
        _ = connection.process_new(stream, shutdown) => {}
        () = never_used => {}
    }
}

/// Pingora's HTTP/2 accept loop calls this for each stream, in a task of its own.
#[async_trait]
impl HttpServerApp for Http2 {
    async fn process_new_http(self: &Arc<Self>, session: ServerSession, _: &ShutdownWatch) -> Option<ReusedHttpStream> {
        self.has_served.store(true, Relaxed);
        let request = async {
            // An HTTP/1 session from here would have passed none of our limits on its head.
            if !session.is_http2() {
                return;
            }
            let mut downstream = Downstream { transport: None, side: Side::Pingora(Box::new(session)) };
            let ending = self.slot.load_full().forwarder.serve_session(&mut downstream, &self.origin).await;
            let is_late = downstream.status_sent() == Some(StatusCode::REQUEST_TIMEOUT);
            if let (Ending::Answered, Side::Pingora(mut session)) = (ending, downstream.side)
                && !session.is_body_done()
            {
                Box::pin(timeout(if is_late { Duration::ZERO } else { DISCARD }, session.drain_request_body()))
                    .await
                    .ok();
            }
        };
        let mut is_open = self.is_open.clone();
        tokio::select! {
            biased;
            () = request => {}
            _ = is_open.changed() => {}
        }
        None
    }

    fn h2_options(&self) -> Option<H2Options> {
        let mut options = default_h2_options();
        options.max_header_list_size(u32::try_from(app_in(&self.slot).config.limits.header_bytes).unwrap_or(u32::MAX));
        options.initial_window_size(WINDOW).initial_connection_window_size(CONNECTION_WINDOW);
        Some(options)
    }

    fn server_options(&self) -> Option<&HttpServerOptions> {
        Some(&self.options)
    }
}
