//! Listing, creating and revoking tokens.

use std::time::Duration;

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderValue, StatusCode, Uri};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{argument, quirks};
use crate::actions::access::Context;
use crate::actions::accounts;
use crate::actions::tokens::{self, NewToken, revoke};
use crate::api::{Call, Problem};
use crate::model::{CidrList, Invalid, Label, PackageList, PackagePattern, Password, Token, TokenKey, TokenLimits};
use crate::policy::gate::op;

const LONGEST_DAYS: u64 = 36_500;

/// An unknown field may be a restriction, and ignoring one would issue a broader token than was asked for.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Creation {
    password: Password,
    readonly: Option<bool>,
    cidr_whitelist: Option<CidrList>,
    /// Present, if only as null, in the bodies of npm 11.6 and later.
    #[serde(default, deserialize_with = "super::profile::present")]
    name: Option<Option<String>>,
    description: Option<Label>,
    expires: Option<u64>,
    packages: Option<Vec<String>>,
    packages_all: Option<bool>,
    scopes: Option<Vec<String>>,
    packages_and_scopes_permission: Option<String>,
    orgs: Option<Vec<String>>,
    orgs_permission: Option<String>,
    bypass_2fa: Option<bool>,
}

pub async fn list(call: Call) -> Result<Json<Value>, Problem> {
    let owner = call.identify().await?;
    owner.preview(op::ViewAccount)?;
    let per_page = number(&call, "perPage", 10).filter(|count| (1..=9999).contains(count));
    let per_page = per_page.ok_or(Problem::invalid("perPage must be a whole number from 1 to 9999."))?;
    let page = number(&call, "page", 0).ok_or(Problem::invalid("page must be a whole number, counted from 0."))?;
    let tokens = accounts::view::live_tokens(&call.app, &owner.authorize(op::ViewAccount).await?);
    let last = tokens.len().saturating_sub(1) / per_page;
    if page > last {
        return Err(Problem::invalid(format!("page is out of range: the last page is {last}.")));
    }
    let hints = quirks::lists_token_hints(&call.headers);
    let shown = tokens.iter().skip(page * per_page).take(per_page);
    let objects: Vec<Value> = shown.map(|token| view(token, if hints { &token.hint } else { "[REDACTED]" })).collect();
    let neighbours = [("prev", page.checked_sub(1)), ("next", Some(page + 1).filter(|next| *next <= last))];
    let link = |page: usize| json!(format!("{}/-/npm/v1/tokens?page={page}&perPage={per_page}", call.url()));
    let urls: Map<String, Value> =
        neighbours.into_iter().filter_map(|(name, page)| Some((name.to_owned(), link(page?)))).collect();
    Ok(Json(json!({ "objects": objects, "total": tokens.len(), "urls": urls })))
}

pub async fn create(call: Call) -> Result<Response, Problem> {
    let owner = call.identify().await?;
    owner.preview(op::CreateToken)?;
    let creation: Creation = call.json()?;
    let stated = creation.stated_read_only()?;
    let is_defaulted = stated.is_none() && creation.name.is_some();
    let limits = TokenLimits {
        read_only: stated.unwrap_or(is_defaulted),
        packages: creation.package_list()?,
        bypass_2fa: creation.bypass_2fa.unwrap_or(false),
        cidr: creation.cidr_whitelist.unwrap_or_default(),
        ..TokenLimits::default()
    };
    let lifetime = creation.expires.map(|days| match days {
        1..=LONGEST_DAYS => Ok(Duration::from_secs(days * 86_400)),
        _ => Err(Problem::invalid(format!("expires is a number of days, from 1 to {LONGEST_DAYS}."))),
    });
    let new = NewToken {
        name: creation.name.flatten(),
        description: creation.description,
        limits,
        lifetime: lifetime.transpose()?,
    };
    let grant = owner.with_password(Some(creation.password)).authorize(op::CreateToken).await?;
    let (secret, token) = tokens::create(&call.app, grant, new).await?;
    let notice = is_defaulted.then_some([("npm-notice", quirks::READ_ONLY_NOTICE)]);
    Ok((notice, Json(view(&token, secret.expose()))).into_response())
}

pub async fn revoke(call: Call, uri: Uri) -> Result<StatusCode, Problem> {
    let named = argument(&uri);
    let key = named.parse().unwrap_or_else(|_| TokenKey::of(named.as_bytes()));
    // Whoever holds a token could log out with it, so naming it in full is credential enough.
    let as_bearer =
        HeaderValue::from_str(&format!("Bearer {named}")).ok().filter(|_| !call.headers.contains_key(AUTHORIZATION));
    let as_bearer = as_bearer.map(|value| HeaderMap::from_iter([(AUTHORIZATION, value)]));
    let context = Context { headers: as_bearer.as_ref().unwrap_or(&call.headers).into(), ..call.context() };
    let owner = call.identify_in(context, None).await?;
    match owner.principal().caller().and_then(|caller| caller.token()).is_some_and(|token| token.key == key) {
        true => revoke::itself(&call.app, owner.authorize(op::RevokeItself).await?).await?,
        false => revoke::token(&call.app, owner.authorize(op::Revoke).await?, key).await?,
    }
    Ok(StatusCode::NO_CONTENT)
}

pub async fn log_out(call: Call, uri: Uri) -> Result<Json<Value>, Problem> {
    revoke(call, uri).await?;
    Ok(Json(json!({ "ok": true })))
}

impl Creation {
    /// When the two ways of saying it disagree, the narrower wins.
    fn stated_read_only(&self) -> Result<Option<bool>, Problem> {
        let wants_orgs = match self.orgs_permission.as_deref() {
            Some(permission) => permission != "no-access",
            None => self.orgs.as_ref().is_some_and(|orgs| !orgs.is_empty()),
        };
        if wants_orgs {
            return Err(Problem::invalid(
                "This registry has no organisations, so it cannot limit a token by them. Use --scopes.",
            ));
        }
        let granular = match self.packages_and_scopes_permission.as_deref() {
            None => None,
            Some("read-only") => Some(true),
            Some("read-write") => Some(false),
            Some(_) => {
                return Err(Problem::invalid(
                    "This registry can enforce only the permissions read-only and read-write.",
                ));
            }
        };
        Ok(granular.max(self.readonly))
    }

    /// A list wins over `packages_all`, being the narrower.
    fn package_list(&self) -> Result<Option<PackageList>, Invalid> {
        let packages = quirks::split_commas(self.packages.as_deref().unwrap_or_default()).map(str::to_owned);
        let scopes = quirks::split_commas(self.scopes.as_deref().unwrap_or_default());
        let scopes = scopes.map(|scope| format!("@{}/*", scope.trim_start_matches('@')));
        let patterns: Vec<PackagePattern> =
            packages.chain(scopes).map(|text| text.parse()).collect::<Result<_, _>>()?;
        match (patterns.is_empty(), self.packages_all) {
            (true, Some(false)) => Err(Invalid::new("no packages or scopes are named, but packages_all is false")),
            (true, None) if self.packages.is_some() || self.scopes.is_some() => Err(Invalid::new(
                "the list of packages or scopes is empty; set packages_all for a token without that limit",
            )),
            (true, _) => Ok(None),
            (false, _) => patterns.try_into().map(Some),
        }
    }
}

fn number(call: &Call, name: &str, default: usize) -> Option<usize> {
    call.query(name).map_or(Some(default), |text| text.parse().ok())
}

/// npm prints an empty list, and a missing name, as if they were values.
fn view(token: &Token, shown: &str) -> Value {
    json!({
        "token": shown,
        "key": token.key,
        "name": token.name.as_deref().unwrap_or("unnamed"),
        "description": token.description,
        "cidr_whitelist": Some(&token.limits.cidr).filter(|list| !list.is_empty()),
        "readonly": token.limits.read_only,
        "bypass_2fa": token.limits.bypass_2fa,
        "packages": token.limits.packages,
        "created": token.created.to_string(),
        "updated": token.created.to_string(),
        "expires": token.expires.map(|time| time.to_string()),
    })
}
