//! The origin check, CORS, the private credentials and the session's cookie.

use std::time::Duration;

use axum::Extension;
use axum::extract::{MatchedPath, Request};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use http::header::{self, ACCESS_CONTROL_REQUEST_HEADERS, ACCESS_CONTROL_REQUEST_METHOD, ORIGIN};
use http::{HeaderValue, Method, StatusCode};

use super::refusal::Refusal;
use crate::actions::access::Applicant;
use crate::api::{Call, Problem};
use crate::policy::{Denial, browser};

const METHODS: &str = "GET, POST, PUT, PATCH, DELETE";

/// The entry of `app_domains` that the request came from.
#[derive(Clone)]
pub struct Audience(pub String);

#[derive(Clone)]
struct Endpoint(String);

pub async fn trusted_origin(call: Call, mut request: Request, next: Next) -> Result<Response, Problem> {
    let page = browser::calling_page((&call.headers).into());
    let Some(domain) = page.as_ref().and_then(|page| browser::app_domain_of(page, &call.app.config)) else {
        let cause = match page {
            Some(page) => format!("Add the host of {} to", page.origin().ascii_serialization()),
            None => "The request has no usable Origin header. Send one that is in".to_owned(),
        };
        return Err(Problem::new(
            403,
            "origin_denied",
            format!("Origin is not a trusted host. {cause} app_domains in [api.session]."),
        ));
    };
    request.extensions_mut().insert(Audience(domain.to_string()));
    Ok(next.run(request).await)
}

pub async fn private_credentials(call: Call, request: Request, next: Next) -> Result<Response, Refusal> {
    // An id is digits. Anything else is a path that does not exist, such as /accounts/available without sign-up.
    let id = request.uri().path().strip_prefix("/accounts/").and_then(|rest| rest.split('/').next());
    if id.is_some_and(|id| id != "import" && !id.bytes().all(|byte| byte.is_ascii_digit())) {
        return Err(Problem::NO_ENDPOINT.into());
    }
    backend(&call)?;
    Ok(next.run(request).await)
}

pub async fn name_for_metrics(template: MatchedPath, request: Request, next: Next) -> Response {
    let method =
        if METHODS.split(", ").any(|known| known == request.method()) { request.method().as_str() } else { "OTHER" };
    let name = Endpoint(format!("{method} {}", template.as_str()));
    (Extension(name), next.run(request).await).into_response()
}

/// The last step of every reply: preflights, the dialect's own wording, CORS and metrics.
pub fn finish(call: &Call, method: &Method, mut response: Response, took: Duration) -> Response {
    let endpoint = response.extensions_mut().remove::<Endpoint>();
    let is_trusted = |origin: &&HeaderValue| {
        let url = origin.to_str().ok().and_then(|origin| origin.parse().ok());
        url.is_some_and(|url| browser::app_domain_of(&url, &call.app.config).is_some())
    };
    let origin = call.headers.get(ORIGIN).filter(is_trusted);
    if method == Method::OPTIONS {
        response = preflight(call, origin.is_some());
    } else if let Some(problem) = response.extensions_mut().remove::<Problem>() {
        response = Refusal::from(problem).into_response();
    }
    let headers = response.headers_mut();
    headers.append(header::VARY, HeaderValue::from_static("Origin"));
    if let Some(origin) = origin {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin.clone());
        headers.insert(header::ACCESS_CONTROL_ALLOW_CREDENTIALS, HeaderValue::from_static("true"));
    }
    if let (Some(Endpoint(name)), Some(metrics)) = (endpoint, call.app.metrics()) {
        metrics.session_request(name, response.status().as_u16(), took);
    }
    response
}

fn preflight(call: &Call, is_trusted: bool) -> Response {
    let asked = |name| call.headers.get(name).and_then(|value| value.to_str().ok());
    let mut extra = asked(ACCESS_CONTROL_REQUEST_HEADERS).unwrap_or_default().split(',').map(str::trim);
    let status = match asked(ACCESS_CONTROL_REQUEST_METHOD) {
        None => StatusCode::BAD_REQUEST,
        Some(method) if !METHODS.split(", ").any(|known| known == method) => StatusCode::METHOD_NOT_ALLOWED,
        Some(_) if extra.any(|name| !name.is_empty() && !name.eq_ignore_ascii_case("content-type")) => {
            StatusCode::FORBIDDEN
        }
        Some(_) => StatusCode::OK,
    };
    let allowed =
        [(header::ACCESS_CONTROL_ALLOW_METHODS, METHODS), (header::ACCESS_CONTROL_ALLOW_HEADERS, "Content-Type")];
    (status, (is_trusted && status == StatusCode::OK).then_some(allowed), ()).into_response()
}

/// The owner of the session whose cookie the request carries.
pub fn owner(call: &Call) -> Result<Applicant<'_>, Refusal> {
    call.in_session().ok_or(Refusal::NoSession)
}

pub fn backend(call: &Call) -> Result<Applicant<'_>, Refusal> {
    call.context().backend().map_err(|denial| match denial {
        Denial::Throttled(_) => denial.into(),
        _ => Refusal::NotTheBackend,
    })
}
