//! Turns `explain`'s arguments into the request that a client would send.

use http::header::AUTHORIZATION;
use http::{HeaderMap, Method, Uri};

use super::{Explanation, Question};
use crate::actions::access::explain;
use crate::api::{OwnRoute, Problem};
use crate::app::App;
use crate::policy::Request;
use crate::policy::gate::{Grant, op};

pub fn answer(app: &App, grant: Grant<op::Explain>, question: &Question) -> Result<Explanation, &'static str> {
    let method: Method = question.method.to_uppercase().parse().map_err(|_| "METHOD is a word such as GET or PUT")?;
    // `Uri` keeps the path as typed, where a URL parser would resolve its dot segments.
    let uri = question.url.parse::<Uri>().ok().filter(|uri| uri.path().starts_with('/'));
    let uri = uri.ok_or("URL is a path such as /files/a.txt, or a whole http(s) URL, with spaces percent-encoded")?;
    let mut headers = HeaderMap::new();
    if let Some(token) = &question.token {
        headers.insert(AUTHORIZATION, format!("Bearer {token}").parse().map_err(|_| "the token is not one line")?);
    }
    let body = question.body.clone().map(bytes::Bytes::from);
    if let Some(body) = &body {
        headers.insert(http::header::CONTENT_TYPE, http::HeaderValue::from_static("application/json"));
        headers.insert(http::header::CONTENT_LENGTH, body.len().into());
    }
    let own_host = app.config.public_url.as_ref().map_or("localhost", |url| url.host());
    let request = Request {
        method: &method,
        authority: uri.authority().map_or(own_host, |authority| authority.as_str()),
        path: uri.path(),
        headers: (&headers).into(),
        client: question.ip.to_canonical(),
        query: uri.query(),
        has_body: body.is_some(),
        body: body.as_ref(),
    };
    if OwnRoute::of(&app.config, crate::config::Listener::Main, request.authority, request.path).is_some() {
        return Err("the gateway answers this path itself, so no route applies");
    }
    let (outcome, evaluation) = explain(app, grant, &request);
    let outcome = outcome.ok_or("the decision depends on the request's body; give it with --body")?;
    Ok(Explanation::new(outcome.err().map(Problem::from), evaluation.preset, evaluation.into_steps()))
}
