//! The cookies that the gateway sets. All are hidden from scripts, and from upstreams.

use std::time::Duration;

use cookie::{Cookie, SameSite};
use http::HeaderName;
use http::header::SET_COOKIE;
use secrecy::ExposeSecret;

use super::Call;
use crate::actions::sessions::Opened;
use crate::actions::sessions::oauth::{self, Started};
use crate::actions::sessions::pending;
use crate::config;
use crate::model::Session;
use crate::policy::browser;

pub const OAUTH_NONCE: &str = crate::policy::headers::OAUTH_NONCE_COOKIE;
pub const PENDING_LOGIN: &str = "wicketgate_oauth";
pub const FORM: &str = "wicketgate_form";

pub type SetCookie = (HeaderName, String);

pub fn session(call: &Call, opened: &Opened) -> SetCookie {
    let lifetime =
        call.app.config.api.session.as_ref().filter(|api| api.persistent_cookie).map(|api| api.session_lifetime);
    build(call, Session::COOKIE, opened.cookie.expose_secret(), lifetime, configured(call))
}

pub fn nonce(call: &Call, started: &Started) -> SetCookie {
    // It must come back with a navigation, or a POST, from the provider's site.
    let same_site = if started.returns_by_post { SameSite::None } else { SameSite::Lax };
    build(call, OAUTH_NONCE, &started.nonce, Some(oauth::FLOW_LIFETIME), same_site)
}

pub fn pending(call: &Call, ticket: &str) -> SetCookie {
    let same_site = if configured(call) == SameSite::None { SameSite::None } else { SameSite::Lax };
    build(call, PENDING_LOGIN, ticket, Some(pending::LIFETIME), same_site)
}

/// What the sign-in form is tied to, as there is no session yet.
pub fn form(call: &Call, value: &str) -> SetCookie {
    build(call, FORM, value, None, SameSite::Lax)
}

pub fn cleared(call: &Call, name: &str) -> SetCookie {
    build(call, name, "", Some(Duration::ZERO), configured(call))
}

pub fn read(call: &Call, name: &str) -> Option<String> {
    browser::cookies((&call.headers).into(), name).next().map(|value| String::from_utf8_lossy(value).into_owned())
}

fn configured(call: &Call) -> SameSite {
    match call.app.config.api.session.as_ref().map(|api| api.same_site) {
        Some(config::SameSite::Strict) => SameSite::Strict,
        Some(config::SameSite::None) => SameSite::None,
        Some(config::SameSite::Lax) | None => SameSite::Lax,
    }
}

fn build(call: &Call, name: &str, value: &str, lifetime: Option<Duration>, same_site: SameSite) -> SetCookie {
    // Browsers drop a SameSite=None cookie that is not Secure.
    let secure = call.peer.client.https || same_site == SameSite::None;
    let mut cookie = Cookie::build((name, value)).path("/").http_only(true).secure(secure).same_site(same_site).build();
    cookie.set_max_age(lifetime.and_then(|lifetime| lifetime.try_into().ok()));
    (SET_COOKIE, cookie.to_string())
}
