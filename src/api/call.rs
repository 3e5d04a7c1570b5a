//! What every handler gets: the request, who sent it, and the means to find out who they are.

use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use axum::extract::FromRequestParts;
use bytes::Bytes;
use http::request::Parts;
use http::{HeaderMap, Method, Uri};
use serde::de::DeserializeOwned;

use super::{OwnRoute, Problem};
use crate::actions::access::{Applicant, Context};
use crate::app::App;
use crate::config::{Config, HostName};
use crate::logging::RequestId;
use crate::model::{Account, Password};
use crate::policy::gate::Dialect;
use crate::policy::{Client, Evaluation};
use crate::presets::Preset;

/// What only the proxy knows about a request.
pub struct Peer {
    pub id: RequestId,
    pub client: Client,
    pub authority: String,
    /// Whether the socket's peer is in `trusted_proxies`.
    pub is_trusted_proxy: bool,
}

#[derive(Clone)]
pub struct Call(Arc<Facts>);

pub struct Facts {
    pub app: Arc<App>,
    pub peer: Peer,
    pub headers: HeaderMap,
    pub body: Bytes,
    pub uri: Uri,
    /// Where the dialect is mounted.
    pub root: String,
    dialect: Dialect,
    preset: Preset,
    is_get: bool,
    /// For the log.
    account: OnceLock<Arc<Account>>,
}

/// The scheme and host under which this client reaches the gateway, for URLs in replies.
pub fn base_url(config: &Config, authority: &str, client: Client) -> String {
    let is_named =
        |name: &str| config.routes.iter().filter_map(|route| route.host.as_ref()).any(|host| host.matches(name));
    match &config.public_url {
        Some(url)
            if !HostName::within(authority)
                .is_some_and(|name| is_named(name) && !name.eq_ignore_ascii_case(url.host())) =>
        {
            url.to_string()
        }
        _ => format!("{}://{authority}", if client.https { "https" } else { "http" }),
    }
}

impl Call {
    pub(super) fn new(app: Arc<App>, peer: Peer, route: &OwnRoute, request: &http::Request<Bytes>) -> Self {
        Self(Arc::new(Facts {
            app,
            peer,
            headers: request.headers().clone(),
            body: request.body().clone(),
            uri: request.uri().clone(),
            root: route.root.clone(),
            dialect: route.dialect(),
            preset: route.preset(),
            is_get: matches!(*request.method(), Method::GET | Method::HEAD),
            account: OnceLock::new(),
        }))
    }

    pub fn context(&self) -> Context<'_> {
        Context {
            app: &self.app,
            dialect: self.dialect,
            preset: self.preset,
            request: Some(self.peer.id),
            client: self.peer.client.address,
            headers: (&self.headers).into(),
            answers_form: !self.is_get,
        }
    }

    /// By `Authorization`.
    pub async fn identify(&self) -> Result<Applicant<'_>, Problem> {
        self.identify_in(self.context(), None).await
    }

    pub async fn identify_in<'a>(
        &self,
        context: Context<'a>,
        loose_token: Option<&str>,
    ) -> Result<Applicant<'a>, Problem> {
        let mut evaluation = Evaluation::default();
        let applicant = context.identify(loose_token.map(str::as_bytes), &mut evaluation).await;
        evaluation.account.into_iter().for_each(|account| self.note_account(account));
        Ok(applicant?)
    }

    pub async fn by_password(&self, name: &str, password: Password) -> Result<Applicant<'_>, Problem> {
        Ok(self.noted(self.context().by_password(name.to_owned(), password).await?))
    }

    /// By the cookie of a live session.
    pub fn in_session(&self) -> Option<Applicant<'_>> {
        self.context().in_session().map(|applicant| self.noted(applicant))
    }

    /// The dialect's own URL, without a trailing slash.
    pub fn url(&self) -> String {
        base_url(&self.app.config, &self.peer.authority, self.peer.client) + &self.root
    }

    /// The last value of a query parameter.
    pub fn query(&self, name: &str) -> Option<String> {
        let pairs = url::form_urlencoded::parse(self.uri.query()?.as_bytes());
        pairs.filter(|(key, _)| key == name).last().map(|(_, value)| value.into_owned())
    }

    /// The content type, in lower case and without parameters. Empty when there is none.
    pub fn media_type(&self) -> String {
        let kind = self.headers.get(http::header::CONTENT_TYPE).map(|kind| String::from_utf8_lossy(kind.as_bytes()));
        kind.unwrap_or_default().split(';').next().unwrap_or_default().trim().to_lowercase()
    }

    /// The body as a JSON object, whatever its content type.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T, Problem> {
        if !self.body.trim_ascii_start().starts_with(b"{") {
            return Err(Problem::invalid("The body must be a JSON object."));
        }
        if super::json::contradicts_itself(&self.body) {
            return Err(Problem::invalid("The body gives one key two different values."));
        }
        let mut reader = serde_json::Deserializer::from_slice(&self.body);
        let value = serde_path_to_error::deserialize(&mut reader).map_err(|error| describe(&error))?;
        reader.end().map_err(|_| Problem::invalid("The body has more after its JSON object."))?;
        Ok(value)
    }

    pub(super) fn account(&self) -> Option<Arc<Account>> {
        self.account.get().cloned()
    }

    pub fn note_account(&self, account: Arc<Account>) {
        self.account.get_or_init(|| account);
    }

    fn noted<'a>(&self, applicant: Applicant<'a>) -> Applicant<'a> {
        applicant.principal().account().inspect(|account| self.note_account(Arc::clone(account)));
        applicant
    }
}

fn describe(error: &serde_path_to_error::Error<serde_json::Error>) -> Problem {
    let text = error.inner().to_string();
    if !error.inner().is_data() {
        return Problem::invalid(format!("The body is not valid JSON: {text}."));
    }
    let text = text.rsplit_once(" at line ").map_or(text.as_str(), |(cause, _)| cause);
    // serde repeats a value of the wrong type, and that value may be a password.
    let cause = match text.rsplit_once(", expected ") {
        Some((_, expected)) if text.starts_with("invalid ") => format!("expected {expected}"),
        _ => text.to_owned(),
    };
    match error.path().to_string().as_str() {
        "." => Problem::invalid(format!("The body is not as expected: {cause}.")),
        field => Problem::invalid(format!("{field}: {cause}.")),
    }
}

impl Deref for Call {
    type Target = Facts;

    fn deref(&self) -> &Facts {
        &self.0
    }
}

impl<S: Sync> FromRequestParts<S> for Call {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        parts.extensions.get().cloned().ok_or(Problem::INTERNAL)
    }
}
