//! The headers and cookies that only the gateway may set, whoever forwards the request.

use std::borrow::Cow;

use http::HeaderName;

use super::Caller;
use crate::model::Session;

pub const OAUTH_NONCE_COOKIE: &str = "authn-oauth-nonce";
/// The name of each of the gateway's other cookies starts with this.
const COOKIE_PREFIX: &str = "wicketgate_";

/// What the upstream is told of the caller, in the order of [`identity_values`].
pub const IDENTITY: [&str; 3] = ["x-forwarded-user", "x-forwarded-user-id", "x-forwarded-scopes"];

/// Each makes some server act on another method or path than the one that was judged.
const OVERRIDES: [&str; 5] =
    ["x-http-method-override", "x-http-method", "x-method-override", "x-rewrite-url", "x-original-url"];
const CREDENTIALS_AND_CLAIMS: [&str; 12] = [
    "authorization",
    "proxy-authorization",
    "npm-otp",
    "x-otp",
    "forwarded",
    "x-real-ip",
    "x-client-ip",
    "true-client-ip",
    "x-request-id",
    "remote-user",
    "x-remote-user",
    // CGI turns it into HTTP_PROXY.
    "proxy",
];
const FAMILIES: [&str; 3] = ["x-forwarded-", "x-auth-request-", "x-original-"];

pub fn identity_values(caller: &Caller) -> [Cow<'_, str>; 3] {
    [caller.encoded_name(), caller.account.id.to_string().into(), caller.scope_list()]
}

/// Whether a client's header of this name, in any letter case, is kept from the upstream.
pub fn is_removed(name: &str) -> bool {
    CREDENTIALS_AND_CLAIMS.iter().chain(&OVERRIDES).any(|ours| reads_as(name, ours))
        || FAMILIES.iter().any(|family| name.get(..family.len()).is_some_and(|start| reads_as(start, family)))
}

/// Whether it would mislead an upstream behind another proxy, which overwrites our headers only as we spell them.
pub fn is_misleading(name: &HeaderName) -> bool {
    OVERRIDES.iter().any(|ours| reads_as(name.as_str(), ours))
        || IDENTITY.iter().any(|ours| name != ours && reads_as(name.as_str(), ours))
}

/// `pair` is one `NAME=VALUE` of a `Cookie` header.
pub fn is_our_cookie(pair: &[u8]) -> bool {
    let name = pair.split(|byte| *byte == b'=').next().unwrap_or_default().trim_ascii();
    name == Session::COOKIE.as_bytes()
        || name == OAUTH_NONCE_COOKIE.as_bytes()
        || name.starts_with(COOKIE_PREFIX.as_bytes())
}

/// Whether a browser that got this `Set-Cookie` would send it back as one of ours.
pub fn sets_our_cookie(line: &[u8]) -> bool {
    let pair = line.split(|byte| *byte == b';').next().unwrap_or_default().trim_ascii();
    // A cookie with no name comes back as its bare value, so `=authn=...` is ours too.
    is_our_cookie(pair.strip_prefix(b"=").unwrap_or(pair))
}

/// CGI-style servers read any punctuation in a name as `_`, so `X_Forwarded.User` is ours too.
fn reads_as(name: &str, ours: &str) -> bool {
    let same = |(a, b): (u8, u8)| a.to_ascii_lowercase() == b || (b == b'-' && !a.is_ascii_alphanumeric());
    name.len() == ours.len() && name.bytes().zip(ours.bytes()).all(same)
}
