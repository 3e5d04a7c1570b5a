//! Opaque tokens: the secret that a client holds, and the record stored under its hash.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha512};

use super::{AccountId, CidrList, Invalid, Label, MethodList, PackageList, Scopes, Timestamp, random_hex, string_form};

const PREFIX: &str = "wkg_";
const UUID_BYTES: usize = 36;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Token {
    pub key: TokenKey,
    pub account: AccountId,
    pub name: Option<Box<str>>,
    pub description: Option<Label>,
    /// The secret's first six characters, by which package managers find a token in a list.
    pub hint: Box<str>,
    /// Shared in the cache between tokens that have the same.
    pub limits: Arc<TokenLimits>,
    pub created: Timestamp,
    pub expires: Option<Timestamp>,
    pub last_used: Option<Timestamp>,
}

/// How a token differs from its account.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TokenLimits {
    pub read_only: bool,
    pub cidr: CidrList,
    /// `None` follows the account.
    pub scopes: Option<Scopes>,
    /// `None` reaches every package and route.
    pub packages: Option<PackageList>,
    /// `None` calls every JSON-RPC method, and reaches every route.
    pub methods: Option<MethodList>,
    pub bypass_2fa: bool,
}

/// The SHA-512 of a token's secret.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct TokenKey([u8; 64]);

#[derive(Debug)]
pub struct TokenSecret(SecretString);

#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TokenFormat {
    #[default]
    Uuid,
    Wkg,
}

/// What some text could be, judged by its spelling alone.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TokenShape {
    /// One of our tokens, or anybody's UUID.
    Uuid,
    /// Nobody's but ours.
    Prefixed,
    Other,
}

impl Token {
    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.expires.is_some_and(|expires| now >= expires)
    }

    /// Of the first account, with no limits.
    #[cfg(any(test, fuzzing))]
    pub fn for_tests(key: TokenKey) -> Self {
        Self {
            key,
            account: AccountId(1),
            name: None,
            description: None,
            hint: Box::default(),
            limits: Arc::default(),
            created: Timestamp::EPOCH,
            expires: None,
            last_used: None,
        }
    }
}

impl fmt::Display for TokenLimits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let limits = [
            Some(if self.read_only { "read-only" } else { "read-write" }.to_owned()),
            self.scopes.as_ref().map(|scopes| match scopes.iter().len() {
                0 => "no scopes".to_owned(),
                _ => format!("scopes {scopes}"),
            }),
            self.packages.as_ref().map(|packages| format!("packages {packages}")),
            self.methods.as_ref().map(|methods| format!("methods {methods}")),
            (!self.cidr.is_empty()).then(|| format!("from {}", self.cidr)),
            self.bypass_2fa.then(|| "bypasses 2FA".to_owned()),
        ];
        f.write_str(&limits.into_iter().flatten().collect::<Vec<_>>().join(", "))
    }
}

impl TokenKey {
    pub fn of(secret: &[u8]) -> Self {
        Self(Sha512::digest(secret).into())
    }

    /// Enough of the key to name the token in a log or a list.
    pub fn short(&self) -> String {
        format!("{:012x}", self.leading_bits() >> 16)
    }

    /// `prefix` is lower-case hex.
    pub fn starts_with(&self, prefix: &str) -> bool {
        let mut digits = [0; 128];
        hex::encode_to_slice(self.0, &mut digits).is_ok() && digits.starts_with(prefix.as_bytes())
    }

    pub fn start(&self) -> [u8; 16] {
        self.0.first_chunk().copied().unwrap_or_default()
    }

    pub fn leading_bits(&self) -> u64 {
        let [a, b, c, d, e, f, g, h, ..] = self.0;
        u64::from_be_bytes([a, b, c, d, e, f, g, h])
    }
}

impl FromStr for TokenKey {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let mut key = [0; 64];
        // With `hex`, this took a twentieth of the time to load a large store.
        let is_hex = text.len() == 128 && faster_hex::hex_decode(text.as_bytes(), &mut key).is_ok();
        is_hex.then_some(Self(key)).ok_or_else(|| Invalid::new("a token key is 128 hex digits"))
    }
}

impl fmt::Display for TokenKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl fmt::Debug for TokenKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.short())
    }
}

string_form!(TokenKey);

impl TokenSecret {
    pub fn generate(format: TokenFormat) -> Self {
        let secret = match format {
            TokenFormat::Uuid => uuid::Builder::from_random_bytes(rand::random()).into_uuid().to_string(),
            TokenFormat::Wkg => {
                let body = random_hex(20);
                format!("{PREFIX}{body}{:08x}", crc32fast::hash(body.as_bytes()))
            }
        };
        Self(secret.into())
    }

    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }

    pub fn key(&self) -> TokenKey {
        TokenKey::of(self.expose().as_bytes())
    }

    pub fn hint(&self) -> String {
        self.expose().chars().take(6).collect()
    }
}

impl TokenShape {
    pub fn of(text: &[u8]) -> Self {
        let fits_uuid = |(at, byte): (usize, &u8)| match at {
            8 | 13 | 18 | 23 => *byte == b'-',
            _ => byte.is_ascii_hexdigit(),
        };
        match text.strip_prefix(PREFIX.as_bytes()) {
            Some(rest) if rest.len() == 48 && rest.iter().all(u8::is_ascii_hexdigit) => Self::Prefixed,
            _ if text.len() == UUID_BYTES && text.iter().enumerate().all(fits_uuid) => Self::Uuid,
            _ => Self::Other,
        }
    }

    /// Whether a token could be somewhere in `text`.
    pub fn occurs_in(text: &[u8]) -> bool {
        // Each kind has one of these, and most hosts and paths have none.
        if !text.iter().any(|byte| matches!(byte, b'_' | b'J' | b'-')) {
            return false;
        }
        // Every JWT starts with `{"` in base64.
        [PREFIX, "eyJ"].iter().any(|start| text.windows(start.len()).any(|part| part == start.as_bytes()))
            || text.windows(UUID_BYTES).any(|part| Self::of(part) == Self::Uuid)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_the_hex_sha512_of_the_secret() {
        // FIPS 180-4's first SHA-512 example.
        assert_eq!(TokenKey::of(b"abc").short(), "ddaf35a19361");
        assert!(TokenKey::of(b"abc").to_string().starts_with("ddaf35a193617abacc417349ae204131"));
    }

    #[test]
    fn generated_secrets_have_their_shape_and_do_not_print() {
        for (format, shape) in [(TokenFormat::Uuid, TokenShape::Uuid), (TokenFormat::Wkg, TokenShape::Prefixed)] {
            let secret = TokenSecret::generate(format);
            assert_eq!(TokenShape::of(secret.expose().as_bytes()), shape);
            assert!(TokenShape::occurs_in(format!("x={}.tgz", secret.expose()).as_bytes()));
            assert!(!format!("{secret:?}").contains(secret.expose()));
        }
    }
}
