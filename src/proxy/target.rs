//! The request's target: as the client sent it, and as the upstream gets it.

use std::borrow::Cow;

use http::Method;

use super::incoming::RequestHead;
use crate::config::Route;
use crate::model::{TokenKey, TokenShape};
use crate::policy::{Denial, Jwt, Permit, State, token_in_query};

/// Makes sure that the path and query, which the rules read, are all that the client sent.
pub fn check(request: &RequestHead<'_>, longest: usize) -> Result<(), Denial> {
    let raw = request.raw_target;
    let is_absolute = || {
        let scheme = raw.split(|byte| *byte == b':').next().unwrap_or_default();
        (scheme.eq_ignore_ascii_case(b"http") || scheme.eq_ignore_ascii_case(b"https"))
            && raw.get(scheme.len()..).is_some_and(|rest| rest.starts_with(b"://"))
    };
    if request.method == Method::CONNECT {
        Err(Denial::MethodNotAllowed)
    } else if raw.len() > longest {
        Err(Denial::PathTooLong)
    } else if (raw.is_ascii() || std::str::from_utf8(raw).is_ok()) && (raw.starts_with(b"/") || is_absolute()) {
        Ok(())
    } else {
        Err(Denial::BadPath)
    }
}

/// The target for the upstream.
pub fn rewritten<'a>(request: &RequestHead<'a>, permit: &Permit, state: &State<'_>) -> Cow<'a, str> {
    let (route, query) = (permit.route(), request.query.filter(|_| !permit.drops_query()));
    let ours: Vec<&str> =
        query.into_iter().flat_map(|query| query.split('&')).filter(|pair| is_our_token(pair, route, state)).collect();
    if ours.is_empty() && !permit.drops_query() && !route.strip_prefix {
        return request.target.into();
    }
    let path = request.path;
    let mut target = if route.strip_prefix { route.path.split(path).1 } else { path }.to_owned();
    let kept = query.into_iter().flat_map(|query| query.split('&')).filter(|pair| !ours.contains(pair));
    for (index, pair) in kept.enumerate() {
        target.push(if index == 0 { '?' } else { '&' });
        target.push_str(pair);
    }
    target.into()
}

/// Unless the preset takes its token there, an application's own `token` parameter, such as a UUID in a reset link, is not ours to remove.
fn is_our_token(pair: &str, route: &Route, state: &State<'_>) -> bool {
    token_in_query(pair).is_some_and(|value| match TokenShape::of(&value) {
        _ if route.preset.credentials().token_in_query => true,
        TokenShape::Prefixed => true,
        TokenShape::Uuid => state.cache.tokens.get(&TokenKey::of(&value)).is_some(),
        TokenShape::Other => Jwt::is_meant(&value) && Jwt::signed(&value, state).is_ok(),
    })
}
