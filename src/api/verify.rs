//! Forward auth: the decision on a request that another proxy will forward.

use axum::Router;
use axum::body::Body;
use axum::response::{AppendHeaders, IntoResponse, Response};
use axum::routing::any;
use http::header::{LOCATION, UPGRADE};
use http::{HeaderMap, HeaderValue, Method, StatusCode, Uri};

use super::{Call, Problem, Refused, redirect, sign_in_instead};
use crate::actions::access::{Settled, admit};
use crate::policy::headers::{IDENTITY, identity_values, is_misleading};
use crate::policy::{Denial, Evaluation, Permit, Request};
use crate::presets::Preset;

const UNTRUSTED: Problem =
    Problem::fixed(403, "untrusted_proxy", "Only a proxy that is listed in trusted_proxies may ask this.");
const UNDESCRIBED: Problem = Problem::fixed(
    400,
    "bad_forward_auth",
    "Send X-Forwarded-Method, X-Forwarded-Host and X-Forwarded-Uri, once each, the last as a path and query.",
);
const NEEDS_BODY: Problem = Problem::fixed(
    403,
    "body_needed",
    "This route's rules read the request's body, which forward auth does not see. Proxy it through the gateway.",
);
const MISLEADING: Problem = Problem::fixed(
    403,
    "header_denied",
    "The request has a header that overrides its method or path, or that mimics an identity header. Leave it out.",
);

/// The request in question. On a refusal, it tells the log what was refused.
#[derive(Clone)]
pub struct Asked {
    pub method: Method,
    pub authority: String,
    pub uri: Uri,
}

pub fn routes() -> Router {
    Router::new().route("/verify", any(verify))
}

async fn verify(call: Call) -> Result<Response, Problem> {
    if !call.peer.is_trusted_proxy {
        return Err(UNTRUSTED);
    }
    let asked = Asked::in_headers(&call.headers).ok_or(UNDESCRIBED)?;
    let mut evaluation = Evaluation::default();
    let verdict = judge(&call, &asked, &mut evaluation).await;
    evaluation.account.into_iter().for_each(|account| call.note_account(account));
    Ok(match verdict {
        // Empty rather than absent, so that the proxy overwrites a client's own copy.
        Ok(permit) => {
            let values = permit.caller().map(identity_values).unwrap_or_default();
            AppendHeaders(IDENTITY.into_iter().zip(values.map(String::from))).into_response()
        }
        Err(problem) => refusal(&call, asked, &problem, evaluation.preset),
    })
}

async fn judge(call: &Call, asked: &Asked, evaluation: &mut Evaluation) -> Result<Permit, Problem> {
    if call.headers.keys().any(is_misleading) {
        return Err(MISLEADING);
    }
    let mut headers = call.headers.clone();
    // Proxies drop `Upgrade` when they ask, but not the handshake's other headers.
    if headers.keys().any(|name| name.as_str().starts_with("sec-websocket-")) {
        headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
    }
    let request = Request {
        method: &asked.method,
        authority: &asked.authority,
        path: asked.uri.path(),
        query: asked.uri.query(),
        headers: (&headers).into(),
        client: call.peer.client.address,
        // Unknown, so assumed, or else no preflight would pass.
        has_body: asked.method != Method::OPTIONS,
        body: None,
    };
    match admit(&call.app, call.peer.id, &request, evaluation).await? {
        _ if !evaluation.preset.works_in_forward_auth() => Err(NEEDS_BODY),
        Settled::Ready(permit) => Ok(permit),
        // Only the body could have spared it the one-time password.
        Settled::NeedsBody(_) => Err(Denial::OtpRequired.into()),
    }
}

/// nginx turns every status but 401 and 403 into 500, so a redirect is sent only to a proxy that asks for it.
fn refusal(call: &Call, asked: Asked, problem: &Problem, preset: Preset) -> Response {
    let mut reply = problem.reply(preset, call.peer.id, asked.uri.path());
    if reply.status() != StatusCode::UNAUTHORIZED && !reply.status().is_server_error() {
        *reply.status_mut() = StatusCode::FORBIDDEN;
    }
    match sign_in_instead(&call.app.config, problem, &asked.method, &asked.uri.to_string(), (&call.headers).into()) {
        Some(page) if call.query("redirect").as_deref() == Some("true") => reply = redirect(page),
        Some(page) => {
            *reply.status_mut() = StatusCode::UNAUTHORIZED;
            reply.headers_mut().insert(LOCATION, page);
        }
        None => {}
    }
    reply.extensions_mut().insert(Refused(problem.code));
    reply.extensions_mut().insert(asked);
    reply.map(Body::from)
}

impl Asked {
    fn in_headers(headers: &HeaderMap) -> Option<Self> {
        let only = |name: &str| {
            let mut values = headers.get_all(name).iter();
            std::str::from_utf8(values.next().filter(|_| values.next().is_none())?.as_bytes()).ok()
        };
        // A parser would drop a fragment that the proxy forwards.
        let target = only("x-forwarded-uri").filter(|target| target.starts_with('/') && !target.contains('#'))?;
        Some(Self {
            method: only("x-forwarded-method")?.parse().ok()?,
            authority: only("x-forwarded-host")?.to_owned(),
            uri: target.parse().ok()?,
        })
    }
}
