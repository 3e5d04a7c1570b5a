//! The state that every use case and background job works on.

mod cluster;
pub mod denials;
mod hashing;
mod session_use;
mod traffic;

use std::net::SocketAddr;
use std::ops::Deref;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use denials::RecentDenials;
use hashing::HashingPool;
use session_use::SessionUse;
use traffic::PendingTraffic;

use crate::config::{Config, Listener, RateLimit};
use crate::metrics::Metrics;
use crate::model::{SecretKey, Timestamp};
use crate::outbound::Documents;
use crate::policy::{Caller, PasswordMemo, RateLimiter, Routes, State, Throttle, VerifiedJwts};
use crate::store::{Cache, DirLock, Store, StoreError};

const MINUTE: Duration = Duration::from_secs(60);
const HOUR: Duration = Duration::from_secs(3600);

/// The app in use, which a reload replaces.
pub type Current = Arc<arc_swap::ArcSwap<App>>;

/// A config, and all that follows from it.
pub struct App {
    pub config: Config,
    pub routes: Routes,
    pub cdn_minting: Option<RateLimiter>,
    pub session_sign_ups: Option<RateLimiter>,
    pub core: Arc<Core>,
}

/// The part that does not depend on the config, and that background jobs share.
pub struct Core {
    store: Store,
    pub key: SecretKey,
    pub throttle: Throttle,
    /// Tells this process's shared guesses from the others'.
    instance: u64,
    pub passwords: PasswordMemo,
    pub jwts: VerifiedJwts,
    pub hashing: HashingPool,
    pub documents: Documents,
    pub traffic: PendingTraffic,
    pub session_use: SessionUse,
    /// Held while a signing key is generated, so that waiting requests do not each make one.
    pub key_turn: tokio::sync::Mutex<()>,
    pub npm_sign_ups: RateLimiter,
    pub address_changes: RateLimiter,
    pub link_requests: RateLimiter,
    pub links_sent: RateLimiter,
    pub scorings: RateLimiter,
    pub oauth_returns: RateLimiter,
    pub ci_exchanges: RateLimiter,
    pub denials: RecentDenials,
    metrics: Metrics,
    /// The listeners, once they are bound.
    pub listeners: OnceLock<Vec<(SocketAddr, Listener)>>,
    pub draining: AtomicBool,
}

impl App {
    pub fn open(config: Config, lock: DirLock) -> Result<Self, StoreError> {
        let (store, key) = Store::open(&config, lock)?;
        let limiter = |requests: u32, per: Duration| RateLimiter::new(RateLimit::of(requests, per));
        let core = Core {
            store,
            key,
            throttle: Throttle::new(config.postgres.is_some()),
            instance: rand::random(),
            passwords: PasswordMemo::default(),
            jwts: VerifiedJwts::default(),
            hashing: HashingPool::start(config.threads).map_err(|error| StoreError::Unavailable(error.to_string()))?,
            documents: Documents::default(),
            traffic: PendingTraffic::default(),
            session_use: SessionUse::default(),
            key_turn: tokio::sync::Mutex::default(),
            npm_sign_ups: limiter(10, HOUR),
            address_changes: limiter(10, HOUR),
            link_requests: limiter(30, MINUTE),
            links_sent: limiter(10, HOUR),
            scorings: limiter(300, MINUTE),
            oauth_returns: limiter(120, MINUTE),
            ci_exchanges: limiter(600, MINUTE),
            denials: RecentDenials::default(),
            metrics: Metrics::default(),
            listeners: OnceLock::new(),
            draining: AtomicBool::new(false),
        };
        core.absorb_guesses();
        Ok(Self::over(Arc::new(core), config))
    }

    /// The same accounts and counters under another config.
    pub fn reconfigured(&self, config: Config) -> Self {
        Self::over(Arc::clone(&self.core), config)
    }

    fn over(core: Arc<Core>, config: Config) -> Self {
        Self {
            routes: Routes::new(&config),
            cdn_minting: config.api.cdn.as_ref().map(|cdn| RateLimiter::new(cdn.mint_rate_limit)),
            session_sign_ups: config.api.session.as_ref().map(|api| RateLimiter::new(api.signup_rate_limit)),
            config,
            core,
        }
    }

    pub fn state(&self) -> State<'_> {
        State {
            config: &self.config,
            routes: &self.routes,
            cache: self.cache(),
            key: &self.key,
            throttle: &self.throttle,
            passwords: &self.passwords,
            jwts: &self.jwts,
        }
    }

    /// For links in mail and claims in tokens, which must never follow a request's `Host`.
    pub fn public_url(&self) -> String {
        let bound = self.listeners.get().and_then(|listeners| listeners.first()).map(|(address, _)| address);
        bound.or(self.config.listen.first()).map(|address| self.config.url_for(*address)).unwrap_or_default()
    }

    /// What a form must carry to show that we gave it to the browser that holds `cookie`.
    pub fn form_token(&self, cookie: &str) -> String {
        hex::encode(self.key.digest("form", &[cookie.as_bytes()]))
    }

    /// The session API's URL.
    pub fn issuer(&self) -> String {
        let mount = self.config.api.session.as_ref().map(|api| api.mount.to_string()).unwrap_or_default();
        self.public_url() + mount.trim_end_matches('/')
    }

    /// `None` while nothing could read them, so that they cost nothing.
    pub fn metrics(&self) -> Option<&Metrics> {
        let is_private = self.config.api.session.as_ref().is_some_and(|api| api.private_credentials.is_some());
        (self.config.metrics_listen.is_some() || is_private).then_some(&self.metrics)
    }

    pub fn rate_limiters(&self) -> impl Iterator<Item = &RateLimiter> {
        let fixed = [
            &self.npm_sign_ups,
            &self.address_changes,
            &self.link_requests,
            &self.links_sent,
            &self.scorings,
            &self.oauth_returns,
            &self.ci_exchanges,
        ];
        fixed.into_iter().chain(&self.cdn_minting).chain(&self.session_sign_ups)
    }

    pub fn note_use_by(&self, caller: &Caller, now: Timestamp) {
        caller.token().inspect(|token| self.cache().tokens.mark_used(token, now));
        caller.session().inspect(|session| self.session_use.note(session, now));
    }
}

impl Core {
    pub fn cache(&self) -> &Cache {
        self.store.cache()
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn is_ready(&self) -> bool {
        (!self.draining.load(Relaxed) || self.store.is_handed_over()) && !self.cache().is_stale(crate::clock::now())
    }

    pub fn render_metrics(&self) -> String {
        self.metrics.render(&self.store)
    }
}

impl Deref for App {
    type Target = Core;

    fn deref(&self) -> &Core {
        &self.core
    }
}
