//! The access rules. Nothing here does I/O, waits or reads the clock.
#![deny(clippy::disallowed_methods)]

pub mod api_address;
pub mod browser;
mod caller;
mod client;
mod credential;
mod decide;
mod evaluation;
#[cfg(fuzzing)]
pub mod fuzzing;
pub mod gate;
pub mod headers;
mod identity;
mod jwt;
pub mod names;
mod otp;
mod password_memo;
pub mod password_policy;
mod path;
pub mod providers;
mod rate_limit;
mod rights;
mod route_index;
mod routes;
#[cfg(test)]
mod tests;
mod throttle;

pub use caller::Caller;
pub use client::Client;
pub use decide::{Permit, decide};
pub use evaluation::{Evaluation, Halt, Need, Step};
pub use identity::{Credentials, Identity, identify, token_in_query};
pub use jwt::{Jwt, VerifiedJwts};
pub use password_memo::PasswordMemo;
pub use rate_limit::RateLimiter;
pub use rights::may_read_package;
pub use routes::Routes;
pub use throttle::{Guess, GuessEvent, Throttle};

use std::sync::Arc;

use crate::config::Config;
use crate::model::{Account, Headers, SecretKey, Session, Timestamp};
pub use crate::model::{Action, AddressList, Denial, JwtFault, Request, otp_in};
use crate::store::Cache;

/// Everything that a decision reads.
#[derive(Clone, Copy)]
pub struct State<'a> {
    pub config: &'a Config,
    pub routes: &'a Routes,
    pub cache: &'a Cache,
    pub key: &'a SecretKey,
    pub throttle: &'a Throttle,
    pub passwords: &'a PasswordMemo,
    pub jwts: &'a VerifiedJwts,
}

impl State<'_> {
    pub fn live_session(&self, id: &str, now: Timestamp) -> Option<(Arc<Account>, Arc<Session>)> {
        let session = self.cache.sessions.get(id)?;
        let account = self.cache.accounts.get(session.account)?;
        session.is_live(&account, self.config.session_lifetime(), now).then_some((account, session))
    }

    /// The first live session among the request's cookies.
    pub fn session_in(&self, headers: Headers<'_>, now: Timestamp) -> Option<Caller> {
        let found = browser::cookies(headers, Session::COOKIE).find_map(|cookie| {
            self.live_session(Session::id_in(cookie)?, now).filter(|(_, session)| session.has_cookie(cookie))
        });
        found.map(|(account, session)| Caller::with_cookie(account, session))
    }
}
