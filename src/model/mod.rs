//! Plain types and their rules. Nothing here does I/O or reads the clock.
#![deny(clippy::disallowed_methods)]

mod account;
mod approval;
mod cidr;
mod denial;
mod email;
mod headers;
pub mod htpasswd;
mod imported_hash;
mod jwt;
mod method;
mod outgoing;
mod package;
mod password;
mod profile;
mod request;
mod scope;
mod second_factor;
mod secret_key;
mod session;
mod signing_key;
mod ticket;
mod time;
mod token;
mod traffic;
mod username;

pub use account::{Account, AccountId};
pub use approval::Approval;
pub use cidr::{Cidr, CidrList, network_of};
pub use denial::{AddressList, Denial, JwtFault};
pub use email::Email;
pub use headers::{HeaderLine, Headers, ascii, is_word};
pub use imported_hash::ImportedHash;
pub use jwt::{CdnClaims, CdnToken, GuestToken, NestedScopes, NodeClaims, NodePassword, Revocation};
pub use method::MethodList;
pub use outgoing::{Hook, Message, Outgoing};
pub use package::{PackageList, PackageName, PackagePattern};
pub use password::{Password, PasswordHash};
pub use profile::{EmailLink, Label, PendingFactor, ProfileField};
pub use request::{Action, Request, otp_in};
pub use scope::{Scope, Scopes};
pub use second_factor::{CredentialId, Otp, OtpCheck, OtpMode, SecondFactor, Seed, Spender};
pub use secret_key::{Sealed, SecretKey};
pub use session::{IdClaims, OAuthIdentity, Session, SignIn};
pub use signing_key::{KeyUse, SigningKey};
pub use ticket::Ticket;
pub use time::Timestamp;
pub use token::{Token, TokenFormat, TokenKey, TokenLimits, TokenSecret, TokenShape};
pub use traffic::{Traffic, Usage};
pub use username::Username;

/// The most scopes, networks, packages or methods in one list.
const MAX_LIST: usize = 256;

/// Why a value is not of its type. The text says what is expected and holds no secret.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Invalid(pub String);

impl Invalid {
    pub fn new(reason: impl Into<String>) -> Self {
        Self(reason.into())
    }
}

/// Derives the conversions that serde's `try_from = "String"` and `into = "String"` need from
/// `FromStr` and `Display`, so that a value is checked the same way wherever it comes from.
macro_rules! string_form {
    ($type:ty) => {
        impl TryFrom<String> for $type {
            type Error = $crate::model::Invalid;

            fn try_from(text: String) -> Result<Self, Self::Error> {
                text.parse()
            }
        }

        impl From<$type> for String {
            fn from(value: $type) -> Self {
                value.to_string()
            }
        }
    };
}
pub(crate) use string_form;

/// `items` as a list, unless there are too many. `kind` names them in the error.
fn bounded<T>(items: Vec<T>, kind: &str) -> Result<Box<[T]>, Invalid> {
    if items.len() > MAX_LIST {
        return Err(Invalid(format!("a list holds at most {MAX_LIST} {kind}")));
    }
    Ok(items.into())
}

/// `bytes` of randomness, in hex.
pub fn random_hex(bytes: usize) -> String {
    let mut random = vec![0_u8; bytes];
    rand::fill(random.as_mut_slice());
    hex::encode(random)
}

/// Settings for property tests: the same cases on every run.
#[cfg(test)]
pub fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        cases: 512,
        rng_seed: proptest::test_runner::RngSeed::Fixed(0x5eed),
        failure_persistence: None,
        ..Default::default()
    }
}
