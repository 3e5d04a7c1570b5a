//! `/oauth`

use axum::extract::Path;
use axum::response::{AppendHeaders, IntoResponse, Redirect};
use axum::{Extension, Json};
use http::StatusCode;
use serde_json::{Value, json};
use url::Url;

use super::guards::{Audience, owner};
use super::login::sign_in;
use super::refusal::{Answer, result};
use crate::actions::accounts::view::{self, Link};
use crate::actions::sessions::{identities, pending};
use crate::api::{Call, Fields, Refused, cookies, oauth_flow};
use crate::config::SecureUrl;
use crate::policy::gate::op;

use crate::policy::browser;

pub async fn begin(call: Call, Path(name): Path<String>, fields: Fields) -> Answer {
    let provider = oauth_flow::provider(&call, &name)?;
    let Some(destination) = allowed_destination(&call, fields.text("redirect_uri")) else {
        return to_home(&call, "redirect_denied");
    };
    let return_url = format!("{}/oauth/{name}/return", call.app.issuer());
    // Another site must not be able to link an identity of its choosing to whoever is logged in.
    let owner = call
        .in_session()
        .filter(|_| !browser::is_lured((&call.headers).into(), &call.peer.authority, &call.app.config));
    let session = owner.and_then(|owner| Some(owner.principal().session()?.id.clone()));
    Ok(oauth_flow::begin(&call, provider, return_url, destination.to_string(), session).await)
}

pub async fn finish(call: Call, Path(name): Path<String>, fields: Fields) -> Answer {
    let onward = oauth_flow::finish(&call, oauth_flow::provider(&call, &name)?, &fields).await;
    onward.map_or_else(|| to_home(&call, "oauth_state_invalid"), Ok)
}

pub async fn finish_with_otp(call: Call, Extension(audience): Extension<Audience>, fields: Fields) -> Answer {
    let ticket = cookies::read(&call, cookies::PENDING_LOGIN).unwrap_or_default();
    let reply = sign_in(&call, audience, pending::holder_of_ticket(call.context(), &ticket)?, &fields).await?;
    Ok((AppendHeaders([cookies::cleared(&call, cookies::PENDING_LOGIN)]), reply).into_response())
}

pub async fn linked(call: Call) -> Answer {
    let grant = owner(&call)?.authorize(op::ViewAccount).await?;
    result(StatusCode::OK, describe(&view::links(&call.app, &grant)))
}

pub async fn unlink(call: Call, Path(name): Path<String>, fields: Fields) -> Answer {
    let grant = owner(&call)?.with_otp(fields.get("otp")).authorize(op::UnlinkProvider).await?;
    identities::unlink(&call.app, grant, name).await?;
    Ok(Json(json!({})).into_response())
}

pub fn describe(links: &[Link]) -> Value {
    let describe = |link: &Link| json!({ "provider": link.provider, "provider_account_id": link.subject, "email": link.email.as_deref().unwrap_or_default() });
    links.iter().map(describe).collect()
}

/// The browser is sent to the URL as we parsed it, never as it was written.
fn allowed_destination(call: &Call, text: &str) -> Option<Url> {
    let is_plain = !text.contains(|c: char| c == '\\' || c.is_control() || c.is_whitespace());
    let is_secure_enough = !call.app.config.is_https() || SecureUrl::try_from(text.to_owned()).is_ok();
    let url = Url::parse(text)
        .ok()
        .filter(|url| is_plain && is_secure_enough && url.username().is_empty() && url.password().is_none())?;
    browser::app_domain_of(&url, &call.app.config).map(|_| url)
}

fn to_home(call: &Call, reason: &'static str) -> Answer {
    let first = call.app.config.api.session.iter().flat_map(|api| &api.app_domains).next();
    let home = first.map(|domain| domain.home(call.app.config.is_https())).unwrap_or_default();
    Ok((Extension(Refused(reason)), Redirect::to(&home)).into_response())
}
