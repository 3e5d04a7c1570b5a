//! Signing in and out, and sending browsers here.

use askama::Template;
use axum::response::{AppendHeaders, IntoResponse, Redirect, Response};
use http::header::{CONTENT_SECURITY_POLICY, LOCATION};
use http::{HeaderValue, Method, StatusCode};

use super::frame::{Frame, POLICY, Page};
use super::guards::{Signed, Visitor};
use super::{HOME, SIGN_IN};
use crate::actions::ActionError;
use crate::actions::sessions::pending::{self, Progress};
use crate::actions::sessions::{self, Opened, manage};
use crate::api::{Fields, Problem, Reply, cookies, oauth_flow};
use crate::config::Config;
use crate::model::{Headers, Session, random_hex};
use crate::policy::gate::op;
use crate::policy::{Denial, browser};

/// With its escapes, a longer one could pass the limit on a request's target.
const LONGEST_NEXT: usize = 2048;

const OAUTH_FAILED: Problem = Problem::fixed(
    403,
    "oauth_failed",
    "The provider did not sign you in, or that identity belongs to no account here, or to another one.",
);
const TOO_SLOW: Problem = Problem::fixed(403, "sign_in_expired", "That took too long. Sign in again.");

#[derive(Template)]
#[template(path = "sign_in.html")]
struct SignIn<'a> {
    frame: &'a Frame,
    next: &'a str,
    name: &'a str,
    asks_for_otp: bool,
    providers: Vec<&'a String>,
}

/// Where to send a person who opened a protected page without being signed in.
pub fn sign_in_instead(
    config: &Config,
    problem: &Problem,
    method: &Method,
    target: &str,
    headers: Headers<'_>,
) -> Option<HeaderValue> {
    let helps =
        problem.denial == Some(Denial::CredentialMissing) && config.pages && browser::is_navigation(method, headers);
    helps.then(|| url(if target.len() <= LONGEST_NEXT { target } else { HOME }))?.parse().ok()
}

pub fn redirect(location: HeaderValue) -> Reply {
    let mut reply = Reply::default();
    *reply.status_mut() = StatusCode::SEE_OTHER;
    reply.headers_mut().insert(LOCATION, location);
    reply
}

pub fn url(next: &str) -> String {
    format!("{SIGN_IN}?next={}", String::from_iter(url::form_urlencoded::byte_serialize(next.as_bytes())))
}

/// Only a path on this host. Browsers read `//` and `/\` as another host, and skip tabs and line breaks.
pub fn next_in(fields: &Fields) -> &str {
    let is_local = |next: &&str| {
        next.starts_with('/')
            && !next.starts_with("//")
            && next.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\')
    };
    fields.get("next").filter(is_local).unwrap_or(HOME)
}

pub async fn show(visitor: Visitor) -> Response {
    let Visitor { call, fields } = &visitor;
    match (fields.get("status"), fields.get("reason")) {
        (Some(_), Some(oauth_flow::NEEDS_OTP)) => form(&visitor, true, None),
        (Some(_), _) => form(&visitor, false, Some(OAUTH_FAILED)),
        _ if fields.get("again").is_none() && call.in_session().is_some() => {
            Redirect::to(next_in(fields)).into_response()
        }
        _ => form(&visitor, false, None),
    }
}

pub async fn with_password(visitor: Visitor) -> Response {
    let Visitor { call, fields } = &visitor;
    let attempt = async {
        let (name, password) = (fields.text("username").trim(), fields.password("password")?);
        let owner = call.by_password(name, password.ok_or(Denial::PasswordWrong)?).await?;
        Ok::<_, Problem>(pending::sign_in(owner.with_otp(fields.otp().as_deref())).await?)
    };
    match attempt.await {
        Ok(Progress::Done(opened)) => welcome(&visitor, &opened),
        Ok(Progress::NeedsOtp(ticket)) => {
            (AppendHeaders([cookies::pending(call, &ticket)]), form(&visitor, true, None)).into_response()
        }
        Err(problem) => form(&visitor, false, Some(problem)),
    }
}

pub async fn with_otp(visitor: Visitor) -> Response {
    let ticket = cookies::read(&visitor.call, cookies::PENDING_LOGIN).unwrap_or_default();
    let attempt = async {
        let owner =
            pending::holder_of_ticket(visitor.call.context(), &ticket)?.with_otp(visitor.fields.otp().as_deref());
        sessions::open(visitor.call.context(), owner.authorize(op::SignIn).await?).await
    };
    match attempt.await {
        Ok(opened) => welcome(&visitor, &opened),
        Err(ActionError::Denied(Denial::BadLink)) => form(&visitor, false, Some(TOO_SLOW)),
        Err(error) => form(&visitor, true, Some(error.into())),
    }
}

pub async fn sign_out(signed: Signed) -> Page {
    manage::close(&signed.call.app, signed.applicant()?.authorize(op::SignOut).await?).await?;
    Ok(([cookies::cleared(&signed.call, Session::COOKIE)], Redirect::to(SIGN_IN)).into_response())
}

fn welcome(Visitor { call, fields }: &Visitor, opened: &Opened) -> Response {
    call.note_account(std::sync::Arc::clone(&opened.account));
    let cookies = [cookies::session(call, opened), cookies::cleared(call, cookies::PENDING_LOGIN)];
    (AppendHeaders(cookies), Redirect::to(next_in(fields))).into_response()
}

fn form(Visitor { call, fields }: &Visitor, asks_for_otp: bool, problem: Option<Problem>) -> Response {
    let known = cookies::read(call, cookies::FORM).filter(|value| value.len() == 32 && hex::decode(value).is_ok());
    let cookie = known.unwrap_or_else(|| random_hex(16));
    let notice = fields.get("again").map(|_| "Sign in again to confirm that it is you.");
    let frame = Frame { csrf: call.app.form_token(&cookie), problem, notice, ..Frame::default() };
    let current = call.context().in_session().and_then(|owner| Some(owner.principal().account()?.name.to_string()));
    let name = fields.get("username").or(current.as_deref()).unwrap_or_default();
    let providers = call.app.config.oauth.keys().collect();
    let page = frame.show(&SignIn { frame: &frame, next: next_in(fields), name, asks_for_otp, providers });
    // Browsers hold the redirects after a form to `form-action`, and the protected page may send them elsewhere.
    let headers = [cookies::form(call, &cookie), (CONTENT_SECURITY_POLICY, format!("{POLICY} https:"))];
    (AppendHeaders(headers), page).into_response()
}
