//! Reading the `Authorization` header.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT;

use secrecy::SecretSlice;

use super::Denial;
use crate::model::Headers;

pub enum Presented<'a> {
    Nothing,
    Token(&'a [u8]),
    /// The secret may be a password or a token.
    Basic {
        name: String,
        secret: SecretSlice<u8>,
    },
}

pub fn presented(headers: Headers<'_>) -> Result<Presented<'_>, Denial> {
    let mut values = headers.all("authorization");
    match (values.next(), values.next()) {
        (None, _) => Ok(Presented::Nothing),
        (Some(value), None) => parse(value).ok_or(Denial::CredentialUnreadable),
        (Some(_), Some(_)) => Err(Denial::CredentialUnreadable),
    }
}

fn parse(value: &[u8]) -> Option<Presented<'_>> {
    let value = value.trim_ascii();
    // Schemes ignore case (RFC 9110, section 11.1).
    match split_at(value, b' ') {
        None => Some(Presented::Token(value)),
        Some((scheme, token)) if scheme.eq_ignore_ascii_case(b"bearer") => Some(Presented::Token(token.trim_ascii())),
        Some((scheme, encoded)) if scheme.eq_ignore_ascii_case(b"basic") => {
            let pair = STANDARD_PAD_INDIFFERENT.decode(encoded.trim_ascii()).ok()?;
            let (name, secret) = split_at(&pair, b':')?;
            Some(Presented::Basic { name: String::from_utf8(name.to_vec()).ok()?, secret: secret.to_vec().into() })
        }
        Some(_) => None,
    }
}

fn split_at(bytes: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let (before, rest) = bytes.split_at(memchr::memchr(separator, bytes)?);
    Some((before, rest.get(1..)?))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use secrecy::ExposeSecret;

    use super::*;

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn basic_gives_back_the_name_and_password(user in "[^:]{0,12}", password: Vec<u8>, scheme in "[bB][aA]sic +") {
            let pair = [user.as_bytes(), b":", &password].concat();
            let header = format!("{scheme}{}", STANDARD_PAD_INDIFFERENT.encode(pair));
            let Some(Presented::Basic { name, secret }) = parse(header.as_bytes()) else { panic!("{header}") };
            prop_assert_eq!((name, secret.expose_secret()), (user, password.as_slice()));
        }

        #[test]
        fn no_header_reads_as_anonymous(value: Vec<u8>) {
            prop_assert!(!matches!(parse(&value), Some(Presented::Nothing)));
        }
    }
}
