//! Who a request is from: nobody, an account, or the holder of a token that stands for no account.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::Arc;

use percent_encoding::percent_decode_str;
use secrecy::ExposeSecret;

use super::credential::{Presented, presented};
use super::{Caller, Denial, Evaluation, Halt, Jwt, JwtFault, State};
use crate::model::{GuestToken, Headers, MethodList, Scope, Timestamp, TokenKey, TokenShape};
use crate::presets::Preset;

#[derive(Debug, Clone)]
pub enum Identity {
    Anonymous,
    Account(Caller),
    Guest(Arc<Jwt>),
}

/// Where a request may carry its credential.
#[derive(Clone, Copy)]
pub struct Credentials<'a> {
    pub headers: Headers<'a>,
    /// From the query or body, where the dialect allows that. `Authorization` comes first.
    pub loose_token: Option<&'a [u8]>,
    pub takes_cookie: bool,
    pub client: IpAddr,
    /// Which dialect's own tokens count. No other dialect's do.
    pub preset: Preset,
}

/// The value of `?token`.
pub fn token_in_query(query: &str) -> Option<Cow<'_, [u8]>> {
    let pairs = query.split('&').filter_map(|pair| pair.split_once('='));
    let mut values = pairs.filter(|(name, value)| !value.is_empty() && percent_decode_str(name).eq(*b"token"));
    values.next().map(|(_, value)| percent_decode_str(value).into())
}

pub fn identify(
    from: Credentials<'_>,
    state: &State<'_>,
    evaluation: &mut Evaluation,
    now: Timestamp,
) -> Result<Identity, Halt> {
    let credential = match presented(from.headers)? {
        Presented::Basic { name, secret }
            if name.is_empty()
                && secret.expose_secret().is_empty()
                && from.preset.credentials().empty_basic_is_nobody =>
        {
            Presented::Nothing
        }
        credential => credential,
    };
    let has_cookie =
        || from.takes_cookie && super::browser::cookies(from.headers, crate::model::Session::COOKIE).next().is_some();
    if state.cache.is_stale(now)
        && (!matches!(credential, Presented::Nothing) || from.loose_token.is_some() || has_cookie())
    {
        return Err(Denial::StoreStale.into());
    }
    let identity = match (credential, from.loose_token) {
        (Presented::Token(secret), _) | (Presented::Nothing, Some(secret)) => {
            Identity::with_token(secret, from.preset, state, now)?
        }
        (Presented::Basic { name, secret }, _) => {
            Identity::Account(Caller::with_basic(name, secret.expose_secret(), from.client, state, now)?)
        }
        // A browser cannot be asked to drop a dead cookie, so one counts as none.
        (Presented::Nothing, None) => match from.takes_cookie.then(|| state.session_in(from.headers, now)).flatten() {
            Some(caller) => Identity::Account(caller),
            None => evaluation.assumed_user().map(Caller::with_password).map_or(Identity::Anonymous, Identity::Account),
        },
    };
    evaluation.account = identity.caller().map(|caller| Arc::clone(&caller.account));
    evaluation.note("caller", || match &identity {
        Identity::Anonymous => "anonymous".to_owned(),
        Identity::Account(caller) => caller.to_string(),
        Identity::Guest(jwt) => format!("no account; {} token {}", from.preset, jwt.id()),
    });
    identity.is_live(from.client, state, now)?;
    Ok(identity)
}

impl Identity {
    fn with_token(secret: &[u8], preset: Preset, state: &State<'_>, now: Timestamp) -> Result<Self, Denial> {
        let guest_token = || preset.credentials().guest_token;
        if !Jwt::is_meant(secret) {
            return match Caller::with_token(&TokenKey::of(secret), state.cache) {
                Err(_) if guest_token().is_some() && TokenShape::of(secret) == TokenShape::Other => {
                    Err(Denial::BadJwt(JwtFault::Malformed))
                }
                found => found.map(Self::Account),
            };
        }
        let jwt = Jwt::signed(secret, state)?;
        match (jwt.as_ref(), guest_token()) {
            (Jwt::Id(claims), _) => {
                jwt.is_live(state, now).and_then(|()| Caller::with_id_token(claims, state, now)).map(Self::Account)
            }
            (Jwt::Cdn(_), Some(GuestToken::Cdn)) | (Jwt::Node(..), Some(GuestToken::Node)) => Ok(Self::Guest(jwt)),
            (Jwt::Cdn(_) | Jwt::Node(..), _) => Err(Denial::BadJwt(JwtFault::Algorithm)),
        }
    }

    pub fn caller(&self) -> Option<&Caller> {
        match self {
            Self::Account(caller) => Some(caller),
            Self::Anonymous | Self::Guest(_) => None,
        }
    }

    pub fn jwt(&self) -> Option<&Jwt> {
        match self {
            Self::Guest(jwt) => Some(jwt),
            Self::Anonymous | Self::Account(_) => None,
        }
    }

    /// The same credential, judged as things stand now.
    pub(super) fn refreshed(&self, client: IpAddr, state: &State<'_>, now: Timestamp) -> Result<Self, Denial> {
        let identity = match self {
            Self::Account(caller) => Self::Account(caller.refreshed(state, now)?),
            other => other.clone(),
        };
        identity.is_live(client, state, now).map(|()| identity)
    }

    fn is_live(&self, client: IpAddr, state: &State<'_>, now: Timestamp) -> Result<(), Denial> {
        match self {
            Self::Anonymous => Ok(()),
            Self::Account(caller) => caller.is_live(client, now),
            Self::Guest(jwt) => jwt.is_live(state, now),
        }
    }

    pub fn holds(&self, scope: &Scope) -> bool {
        match self.jwt() {
            Some(Jwt::Cdn(claims)) => claims.scopes.flat().covers(scope),
            _ => self.caller().is_some_and(|caller| caller.holds(scope)),
        }
    }

    pub fn is_read_only(&self) -> bool {
        match self.jwt() {
            Some(Jwt::Node(claims, _)) => claims.read_only,
            _ => self.caller().is_some_and(Caller::is_read_only),
        }
    }

    /// `None` for no limit.
    pub fn methods(&self) -> Option<&MethodList> {
        match self.jwt() {
            Some(Jwt::Node(claims, _)) => claims.methods.as_ref(),
            _ => self.caller()?.token()?.limits.methods.as_ref(),
        }
    }
}
