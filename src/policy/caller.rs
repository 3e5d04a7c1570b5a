//! An account and the credential that proved it, and what the two may do together.

use std::borrow::Cow;
use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::{AddressList, Denial, Guess, Halt, JwtFault, Need, State};
use crate::model::{
    Account, CredentialId, IdClaims, PackageList, Password, Scope, Scopes, Session, Timestamp, TokenKey, TokenShape,
};
use crate::store::{Cache, CachedToken};

#[derive(Debug, Clone)]
pub struct Caller {
    pub account: Arc<Account>,
    proof: Proof,
}

#[derive(Debug, Clone)]
enum Proof {
    Password,
    Token(Arc<CachedToken>),
    Cookie(Arc<Session>),
    /// With its expiry, while that matters. Applications pass these around, so they never manage the account.
    IdToken(Arc<Session>, Option<Timestamp>),
}

impl Caller {
    /// For an account whose password has been checked.
    pub fn with_password(account: Arc<Account>) -> Self {
        Self { account, proof: Proof::Password }
    }

    /// For a session whose cookie has been checked.
    pub fn with_cookie(account: Arc<Account>, session: Arc<Session>) -> Self {
        Self { account, proof: Proof::Cookie(session) }
    }

    pub(super) fn with_id_token(claims: &IdClaims, state: &State<'_>, now: Timestamp) -> Result<Self, Denial> {
        let (account, session) = state.live_session(&claims.sid, now).ok_or(Denial::SessionEnded)?;
        Ok(Self { account, proof: Proof::IdToken(session, Some(Timestamp::from_seconds(claims.exp))) })
    }

    pub(super) fn with_token(key: &TokenKey, cache: &Cache) -> Result<Self, Denial> {
        let token = cache.tokens.get(key).ok_or(Denial::CredentialInvalid)?;
        let account = cache.accounts.get(token.account).ok_or(Denial::CredentialInvalid)?;
        Ok(Self { account, proof: Proof::Token(token) })
    }

    pub(super) fn with_basic(
        name: String,
        secret: &[u8],
        client: IpAddr,
        state: &State<'_>,
        now: Timestamp,
    ) -> Result<Self, Halt> {
        match TokenShape::of(secret) {
            TokenShape::Prefixed => return Ok(Self::with_token(&TokenKey::of(secret), state.cache)?),
            // A UUID that is no token may still be somebody's password.
            TokenShape::Uuid => {
                if let Ok(caller) = Self::with_token(&TokenKey::of(secret), state.cache) {
                    return Ok(caller);
                }
            }
            TokenShape::Other if secret.len() > Password::MAX_BYTES => return Err(Denial::PasswordTooLong.into()),
            TokenShape::Other => {}
        }
        let password = Password::new(secret).map_err(|_| Denial::PasswordWrong)?;
        Self::with_typed_password(name, password, client, state, now)
    }

    pub(super) fn with_typed_password(
        name: String,
        password: Password,
        client: IpAddr,
        state: &State<'_>,
        now: Timestamp,
    ) -> Result<Self, Halt> {
        // Before the memo, which would otherwise confirm guesses at full speed.
        state.throttle.check(&Guess::password(&name, &password, client), now)?;
        match state.cache.account_named(&name) {
            Some(account) if state.passwords.knows(state.key, &account, &password, now) => {
                Ok(Self::with_password(account))
            }
            _ => Err(Need::CheckPassword { name, password }.into()),
        }
    }

    /// The same credential as the cache has it now.
    pub(super) fn refreshed(&self, state: &State<'_>, now: Timestamp) -> Result<Self, Denial> {
        let cache = state.cache;
        match &self.proof {
            Proof::Cookie(session) => {
                let (account, session) = state.live_session(&session.id, now).ok_or(Denial::SessionEnded)?;
                Ok(Self::with_cookie(account, session))
            }
            Proof::IdToken(..) if state.config.api.session.is_none() => Err(Denial::BadJwt(JwtFault::Signature)),
            // A stream lasts as long as its session, as the client has no way to show a newer id_token on it.
            Proof::IdToken(session, _) => {
                let (account, session) = state.live_session(&session.id, now).ok_or(Denial::SessionEnded)?;
                Ok(Self { account, proof: Proof::IdToken(session, None) })
            }
            Proof::Token(token) => Self::with_token(&token.key, cache),
            Proof::Password => match cache.accounts.get(self.account.id) {
                Some(account) if account.password_serial == self.account.password_serial => {
                    Ok(Self::with_password(account))
                }
                _ => Err(Denial::PasswordWrong),
            },
        }
    }

    pub fn token(&self) -> Option<&CachedToken> {
        match &self.proof {
            Proof::Token(token) => Some(token),
            Proof::Password | Proof::Cookie(_) | Proof::IdToken(..) => None,
        }
    }

    pub fn session(&self) -> Option<&Session> {
        match &self.proof {
            Proof::Cookie(session) | Proof::IdToken(session, _) => Some(session),
            Proof::Password | Proof::Token(_) => None,
        }
    }

    pub fn used_cookie(&self) -> bool {
        matches!(self.proof, Proof::Cookie(_))
    }

    pub fn used_password(&self) -> bool {
        matches!(self.proof, Proof::Password)
    }

    pub fn is_live(&self, client: IpAddr, now: Timestamp) -> Result<(), Denial> {
        match &self.proof {
            Proof::Token(token) if token.has_expired(now) => return Err(Denial::TokenExpired),
            Proof::IdToken(_, Some(expires)) if now >= *expires => return Err(Denial::TokenExpired),
            _ => Self::account_admits(&self.account, client)?,
        }
        match &self.proof {
            Proof::Password if self.account.password_expired => Err(Denial::PasswordExpired),
            Proof::Token(token) if !token.limits.cidr.admits(client) => {
                Err(Denial::AddressDenied(AddressList::Token, client))
            }
            _ => Ok(()),
        }
    }

    /// What holds for every credential of the account.
    pub fn account_admits(account: &Account, client: IpAddr) -> Result<(), Denial> {
        if account.locked {
            Err(Denial::AccountLocked)
        } else if !account.cidr.admits(client) || !account.own_cidr.admits(client) {
            Err(Denial::AddressDenied(AddressList::Account, client))
        } else {
            Ok(())
        }
    }

    pub fn credential(&self) -> CredentialId {
        match &self.proof {
            Proof::Password => CredentialId::Password,
            Proof::Token(token) => CredentialId::Token(token.key),
            Proof::Cookie(session) | Proof::IdToken(session, _) => CredentialId::Session(session.bits()),
        }
    }

    pub fn is_read_only(&self) -> bool {
        self.token().is_some_and(|token| token.limits.read_only)
    }

    pub fn packages(&self) -> Option<&PackageList> {
        self.token()?.limits.packages.as_ref()
    }

    pub fn holds(&self, scope: &Scope) -> bool {
        self.account.scopes.covers(scope) && self.token_scopes().is_none_or(|scopes| scopes.covers(scope))
    }

    /// For a header. With `%` escaped too, no two names encode alike.
    pub fn encoded_name(&self) -> Cow<'_, str> {
        const ESCAPES: &AsciiSet = &CONTROLS.add(b'%');
        utf8_percent_encode(self.account.name.as_str(), ESCAPES).into()
    }

    /// Sorted and separated by spaces.
    pub fn scope_list(&self) -> Cow<'_, str> {
        let account = &self.account.scopes;
        match self.token_scopes().filter(|token| *token != account) {
            Some(token) => spaced(token.shared_with(account).into_iter()),
            None => spaced(account.iter()),
        }
    }

    fn token_scopes(&self) -> Option<&Scopes> {
        self.token()?.limits.scopes.as_ref()
    }
}

impl fmt::Display for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.proof {
            Proof::Cookie(session) | Proof::IdToken(session, _) => {
                write!(f, "{}, session {}", self.account.name, session.id)
            }
            Proof::Password => write!(f, "{}, password", self.account.name),
            Proof::Token(token) => write!(f, "{}, token {}", self.account.name, token.key.short()),
        }
    }
}

fn spaced<'a>(mut scopes: impl Iterator<Item = &'a Scope>) -> Cow<'a, str> {
    let first = Cow::from(scopes.next().map_or("", Scope::as_str));
    scopes.fold(first, |list, scope| list + " " + scope.as_str())
}
