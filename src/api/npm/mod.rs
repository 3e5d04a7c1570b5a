//! The npm registry's login, token and profile API.

mod login;
mod profile;
mod quirks;
mod tokens;
mod trusted_publishing;
mod web_login;

use axum::Router;
use axum::routing::{delete, get, post, put};
use percent_encoding::percent_decode_str;

use super::{OwnRoute, Service};
use crate::config::{Config, HostName};
use crate::presets;

/// Each handler's first lines state its protection.
pub fn routes() -> Router {
    Router::new()
        .route("/-/user/{id}", put(login::log_in).get(login::user))
        .route("/-/user/token/{token}", delete(tokens::log_out))
        .route("/-/whoami", get(login::whoami))
        .route("/-/ping", get(login::ping))
        .route("/-/v1/login", post(web_login::start))
        .route("/-/v1/done", get(web_login::poll))
        .route(&format!("{}{{package}}", trusted_publishing::PATH), post(trusted_publishing::exchange))
        .route("/-/npm/v1/user", get(profile::show).post(profile::update))
        .route("/-/npm/v1/tokens", get(tokens::list).post(tokens::create))
        .route("/-/npm/v1/tokens/token/{token}", delete(tokens::revoke))
}

/// Takes the spellings that Verdaccio does: any letter case, and a trailing slash. The preset refuses all others.
pub fn own_route(config: &Config, authority: &str, path: &str) -> Option<OwnRoute> {
    config.api.npm.as_ref()?;
    let (root, rest) = path.split_once("/-/")?;
    let host = HostName::within(authority)?;
    if is_at_host_root(path) && !config.ci.is_empty() {
        config.routes.iter().find(|route| route.serves(host) && route.preset == presets::npm::PRESET)?;
        return Some(OwnRoute { service: Service::Npm, root: String::new(), path: path.to_owned() });
    }
    let rest = rest.strip_suffix('/').unwrap_or(rest);
    let lower = rest.to_ascii_lowercase();
    let with_argument =
        ["user/token/", "npm/v1/tokens/token/", "user/"].into_iter().find(|start| lower.starts_with(start));
    let path = match (with_argument, lower.as_str()) {
        (Some(start), _) => format!("/-/{start}{}", rest.get(start.len()..)?),
        (None, "whoami" | "ping" | "v1/login" | "v1/done" | "npm/v1/user" | "npm/v1/tokens") => format!("/-/{lower}"),
        (None, _) => return None,
    };
    // Last, as it looks at every route, and every tarball has `/-/` in its path.
    let decoded_root = Vec::from_iter(percent_decode_str(root));
    let mut here = config.routes.iter().filter(|route| route.serves(host) && route.path.as_bytes() == decoded_root);
    // A route that names the host hides one that does not.
    here.clone()
        .find(|route| route.host.is_some())
        .or_else(|| here.next())
        .filter(|route| route.preset == presets::npm::PRESET)?;

    Some(OwnRoute { service: Service::Npm, root: root.to_owned(), path })
}

/// Whether npm asks for this at the host's root, wherever the registry is mounted.
pub fn is_at_host_root(path: &str) -> bool {
    path.starts_with(trusted_publishing::PATH)
}

/// The last segment of the path, decoded. axum's own refusal would not be JSON.
fn argument(uri: &http::Uri) -> String {
    percent_decode_str(uri.path().rsplit('/').next().unwrap_or_default()).decode_utf8_lossy().into_owned()
}
