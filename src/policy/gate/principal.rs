//! Who is asking at the gate, once what they showed has been checked.

use std::net::IpAddr;
use std::sync::Arc;

use secrecy::ExposeSecret;
use subtle::ConstantTimeEq;

use crate::model::{Account, Email, Headers, NodePassword, Session, SignIn, Timestamp};
use crate::policy::credential::{Presented, presented};
use crate::policy::{Caller, Denial, Guess, Identity, State};

#[derive(Debug, Clone)]
pub enum Principal {
    /// Nobody, an account's standing credential, or a token that stands for no account.
    Holder(Identity),
    /// An account for which something speaks just this once.
    Vouched(Arc<Account>, Voucher),
    /// A provider's user who has no account yet, with the address that the provider vouches for.
    ProviderUser {
        provider: String,
        email: Email,
    },
    NodePassword(Arc<NodePassword>),
    /// The holder of the session API's private credentials.
    Backend,
    /// Whoever can open the admin socket or the store.
    Operator,
}

/// Each serial is the account's when the voucher was issued. It is void once that has moved on.
#[derive(Debug, Clone)]
pub enum Voucher {
    LoginLink {
        login_serial: u64,
    },
    ResetLink {
        password_serial: u64,
    },
    EmailLink,
    Provider {
        name: String,
        is_unconfirmed: bool,
    },
    /// A sign-in that lacked only its one-time password.
    PendingSignIn {
        sign_in: SignIn,
        login_serial: u64,
        password_serial: u64,
    },
    /// A command line's login, and the session that approved it.
    Approval(Arc<Session>),
    CiJob,
}

/// Which of the gateway's interfaces a request came through.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Npm,
    Cdn,
    Node,
    Session,
    /// The pages, and the other endpoints under `/_wicketgate/`.
    Own,
    CommandLine,
}

impl Principal {
    pub const NOBODY: Self = Self::Holder(Identity::Anonymous);

    pub fn of(caller: Caller) -> Self {
        Self::Holder(Identity::Account(caller))
    }

    /// [`Principal::Backend`], if the request has its credentials.
    pub fn backend(headers: Headers<'_>, client: IpAddr, state: &State<'_>, now: Timestamp) -> Result<Self, Denial> {
        let expected = state.config.api.session.as_ref().and_then(|api| api.private_credentials.as_ref());
        let (Some(expected), Presented::Basic { name, secret }) = (expected, presented(headers)?) else {
            return Err(Denial::CredentialMissing);
        };
        // Digests, so that the comparison does not show the length either.
        let digest = |pair: &[u8]| state.key.digest("backend credentials", &[pair]);
        let matches = digest(&[name.as_bytes(), b":", secret.expose_secret()].concat())
            .ct_eq(&digest(expected.expose_secret().as_bytes()));
        let attempt = || bool::from(matches).then_some(Self::Backend);
        state.throttle.attempt(&Guess::backend(client), now, attempt)?.ok_or(Denial::PasswordWrong)
    }

    pub fn caller(&self) -> Option<&Caller> {
        match self {
            Self::Holder(identity) => identity.caller(),
            _ => None,
        }
    }

    /// Its own account.
    pub fn account(&self) -> Option<&Arc<Account>> {
        match self {
            Self::Vouched(account, _) => Some(account),
            _ => self.caller().map(|caller| &caller.account),
        }
    }

    /// The session whose cookie it showed. An id_token is not that.
    pub fn session(&self) -> Option<&Session> {
        self.caller().filter(|caller| caller.used_cookie())?.session()
    }

    /// How a session that it opens at `dialect` came about.
    pub fn sign_in(&self, dialect: Dialect) -> SignIn {
        let (method, by_unconfirmed_link) = match self {
            Self::Vouched(_, Voucher::PendingSignIn { sign_in, .. }) => return sign_in.clone(),
            Self::Vouched(_, Voucher::Provider { name, is_unconfirmed }) => {
                (SignIn::method_of_provider(name), *is_unconfirmed)
            }
            Self::Vouched(_, Voucher::LoginLink { .. }) => ("link".to_owned(), false),
            _ => ("pwd".to_owned(), false),
        };
        SignIn { method, at_session_api: dialect == Dialect::Session, by_unconfirmed_link }
    }
}

impl Voucher {
    pub(super) fn holds_for(&self, account: &Account) -> bool {
        match self {
            Self::LoginLink { login_serial } => *login_serial == account.login_serial,
            Self::ResetLink { password_serial } => *password_serial == account.password_serial,
            Self::PendingSignIn { login_serial, password_serial, .. } => {
                (*login_serial, *password_serial) == (account.login_serial, account.password_serial)
            }
            Self::Provider { name, .. } => account.identities.iter().any(|linked| linked.provider == *name),
            Self::EmailLink | Self::Approval(_) | Self::CiJob => true,
        }
    }
}
