//! The one decision: may this request go to an upstream?

use std::net::IpAddr;
use std::sync::Arc;

use bytes::Bytes;
use http::Method;

use super::routes::Matched;
use super::{
    Action, Caller, Credentials, Denial, Evaluation, Halt, Identity, Jwt, Request, State, browser, identify, otp,
    otp_in, rights, token_in_query,
};
use crate::config::Route;
use crate::model::Timestamp;
use crate::presets::{Exemption, Reach, Subject};

/// Proof that `decide` allowed a request. Nothing is forwarded without one.
pub struct Permit {
    routes: Matched,
    who: Identity,
    is_preflight: bool,
    has_proved_otp: bool,
    subject: Subject,
    client: IpAddr,
    /// What to forward, if the body had to be read.
    body: Option<Bytes>,
    drops_query: bool,
}

pub fn decide(
    request: &Request<'_>,
    state: &State<'_>,
    evaluation: &mut Evaluation,
    now: Timestamp,
) -> Result<Permit, Halt> {
    let routes = state.routes.find(request.authority, request.path)?;
    evaluation.preset = routes.target.preset;
    evaluation.route = Some(Arc::clone(&routes.target));
    for route in routes.all() {
        evaluation.note("route", || format!("{} -> {}", **route, route.upstream));
    }
    // TRACE would echo the upstream's own credential to the client.
    if matches!(*request.method, Method::TRACE | Method::CONNECT) {
        return Err(Denial::MethodNotAllowed.into());
    }
    let mut permit = Permit::of_head(request, routes)?;
    permit.routes.check_address(permit.client)?;
    evaluation.note("address", || format!("{} may use the route", permit.client));

    if permit.is_preflight {
        evaluation.note("caller", || "a CORS preflight, which needs no credential".to_owned());
        permit.count_against_rate_limits(evaluation, now)?;
    } else {
        permit.identify(request, state, evaluation, now)?;
        permit.read_body(request, evaluation)?;
        evaluation.note("action", || permit.subject.to_string());
        permit.check_origin(request, state, permit.action())?;
        rights::check_all(&permit.who, &permit.subject, &permit.routes, state.cache)?;
        evaluation.note("rights", || match permit.caller() {
            Some(caller) => format!("may {}, with the scopes [{}]", permit.action(), caller.scope_list()),
            None => format!("may {} without an account", permit.action()),
        });
        permit.count_against_rate_limits(evaluation, now)?;
        permit.check_otp(request, state, evaluation, now)?;
    }
    permit.trim(request, state, evaluation);
    Ok(permit)
}

impl Permit {
    pub fn route(&self) -> &Route {
        &self.routes.target
    }

    pub fn caller(&self) -> Option<&Caller> {
        self.who.caller()
    }

    pub fn subject(&self) -> &Subject {
        &self.subject
    }

    pub fn action(&self) -> Action {
        self.subject.action
    }

    pub fn body(&self) -> Option<&Bytes> {
        self.body.as_ref()
    }

    /// Whether the upstream must not see the query.
    pub fn drops_query(&self) -> bool {
        self.drops_query
    }

    /// Whether anyone at all would have been allowed, and told the same.
    pub fn is_public(&self) -> bool {
        matches!(self.who, Identity::Anonymous) && self.routes.all().all(|route| route.cidr.is_empty())
    }

    /// For a request still in progress, to `authority` and `path`. Its rate limit was settled when its headers arrived.
    pub fn still_holds(&self, authority: &str, path: &str, state: &State<'_>, now: Timestamp) -> Result<(), Denial> {
        if !matches!(self.who, Identity::Anonymous) && state.cache.is_stale(now) {
            return Err(Denial::StoreStale);
        }
        let reloaded = match state.routes.holds(&self.routes) {
            true => None,
            false => Some(self.match_again(authority, path, state)?),
        };
        let routes = reloaded.as_ref().unwrap_or(&self.routes);
        match self.is_preflight {
            true => Ok(()),
            false => {
                rights::check_all(&self.who.refreshed(self.client, state, now)?, &self.subject, routes, state.cache)
            }
        }
    }

    /// The routes of a config that was loaded after this was issued, if they read the request as the old ones did.
    fn match_again(&self, authority: &str, path: &str, state: &State<'_>) -> Result<Matched, Denial> {
        let routes = state.routes.find(authority, path)?;
        let (old, new) = (self.route(), &routes.target);
        let root = |route: &Route| (route.strip_prefix || !route.preset.is_plain()).then(|| route.path.segments());
        let is_alike = (&old.upstream, old.preset, old.strip_prefix, root(old))
            == (&new.upstream, new.preset, new.strip_prefix, root(new));
        let has_lost_reads = self.action() == Action::Read
            && !self.subject.calls.iter().all(|method| new.options.read_methods.contains(method));
        if !is_alike || has_lost_reads {
            return Err(Denial::NoRoute);
        }
        routes.check_roots()?;
        routes.check_address(self.client)?;
        if otp::routes_demand(&routes, self.action()) && !self.has_proved_otp && !self.is_preflight {
            return Err(Denial::OtpRequired);
        }
        Ok(routes)
    }

    fn of_head(request: &Request<'_>, routes: Matched) -> Result<Self, Denial> {
        routes.check_roots()?;
        let route = &routes.target;
        let subject = route.preset.read(request, route.path.split(request.path).1, &route.options)?;
        let mut permit = Self {
            routes,
            who: Identity::Anonymous,
            is_preflight: false,
            has_proved_otp: false,
            subject,
            client: request.client,
            body: None,
            drops_query: false,
        };
        permit.heed_other_routes(request);
        // A node would run a call that comes as a preflight.
        let calls_write = !permit.subject.calls.is_empty() && permit.action() == Action::Write;
        permit.is_preflight =
            permit.routes.all().all(|route| route.cors_preflight) && request.is_preflight() && !calls_write;
        Ok(permit)
    }

    /// The request may really be for a plain route, which knows none of a preset's leniencies.
    fn heed_other_routes(&mut self, request: &Request<'_>) {
        if self.routes.others().next().is_some() {
            let least = if self.subject.calls.is_empty() { request.action() } else { Action::Write };
            (self.subject.action, self.subject.exemption) = (self.action().max(least), Exemption::None);
        }
    }

    fn identify(
        &mut self,
        request: &Request<'_>,
        state: &State<'_>,
        evaluation: &mut Evaluation,
        now: Timestamp,
    ) -> Result<(), Halt> {
        let preset = self.route().preset;
        let in_query = request.query.filter(|_| preset.credentials().token_in_query).and_then(token_in_query);
        let from = Credentials {
            headers: request.headers,
            loose_token: in_query.as_deref(),
            takes_cookie: true,
            client: self.client,
            preset,
        };
        self.who = identify(from, state, evaluation, now)?;
        match self.who.jwt() {
            Some(Jwt::Node(claims, _)) if !claims.covers(request.path) => Err(Denial::EndpointDenied.into()),
            _ => Ok(()),
        }
    }

    fn read_body(&mut self, request: &Request<'_>, evaluation: &mut Evaluation) -> Result<(), Halt> {
        if self.subject.needs_body {
            let route = &self.routes.target;
            rights::check_either(&self.who, route)?;
            let body = evaluation.read_body(request, route.preset.body_limit(request)?)?;
            route.preset.read_body(&mut self.subject, request, body, &route.options)?;
            self.heed_other_routes(request);
            self.body = Some(body.clone());
        }
        Ok(())
    }

    /// A browser sends its cookie whichever site's page asks it to.
    fn check_origin(&self, request: &Request<'_>, state: &State<'_>, action: Action) -> Result<(), Denial> {
        let rests_on_cookie = action == Action::Write && self.caller().is_some_and(Caller::used_cookie);
        if rests_on_cookie && !browser::is_from_trusted_page(request.headers, request.authority, state.config) {
            return Err(Denial::OriginDenied);
        }
        Ok(())
    }

    fn count_against_rate_limits(&self, evaluation: &mut Evaluation, now: Timestamp) -> Result<(), Denial> {
        for limiter in self.routes.all().filter_map(|route| route.limiter.as_ref()) {
            evaluation.note("rate limit", || "applies, but is not counted here".to_owned());
            if !evaluation.rate_counted && !evaluation.is_dry_run() {
                limiter.take(self.caller().map(|caller| caller.account.id), self.client, now)?;
            }
        }
        evaluation.rate_counted = true;
        Ok(())
    }

    fn check_otp(
        &mut self,
        request: &Request<'_>,
        state: &State<'_>,
        evaluation: &mut Evaluation,
        now: Timestamp,
    ) -> Result<(), Halt> {
        let (by_route, by_account) = self.otp_demands(self.action());
        if !by_route && (!by_account || self.is_exempt(request, evaluation)?) {
            evaluation.note("otp", || "not needed".to_owned());
            return Ok(());
        }
        evaluation.note("otp", || format!("demanded by the {}", if by_route { "route" } else { "account" }));
        let missing = if self.who.jwt().is_some() { Denial::AccountNeeded } else { Denial::CredentialMissing };
        otp::prove(request, self.caller().ok_or(missing)?, state, evaluation, now)?;
        self.has_proved_otp = true;
        Ok(())
    }

    /// By the routes, and by the account.
    fn otp_demands(&self, action: Action) -> (bool, bool) {
        (
            otp::routes_demand(&self.routes, action),
            self.caller().is_some_and(|caller| otp::account_demands(caller, action)),
        )
    }

    /// Only tokens are: the password always needs its OTP.
    fn is_exempt(&mut self, request: &Request<'_>, evaluation: &mut Evaluation) -> Result<bool, Halt> {
        let has_token = self.caller().is_some_and(|caller| !caller.used_password());
        match (self.subject.exemption, &self.subject.reach) {
            (Exemption::Certain, _) => Ok(has_token),
            // An OTP that was sent is judged at once, so that it cannot expire while the body arrives.
            (Exemption::IfBody { limit, recognise }, Reach::Package(name))
                if has_token && otp_in(request.headers).is_none() =>
            {
                self.body = recognise(evaluation.read_body(request, limit)?, name);
                Ok(self.body.is_some())
            }
            _ => Ok(false),
        }
    }

    /// What was not judged could be any read or write, so it passes only for a caller who may make them all.
    fn trim(&mut self, request: &Request<'_>, state: &State<'_>, evaluation: &mut Evaluation) {
        let trim = std::mem::take(&mut self.subject.trim);
        let may_do_anything = || {
            self.routes.all().all(|route| rights::may_do_anything(&self.who, route))
                && self.check_origin(request, state, Action::Write).is_ok()
                && (self.has_proved_otp || self.otp_demands(Action::Write) == (false, false))
        };
        if !trim.is_empty() && !may_do_anything() {
            evaluation.note("trim", || "the parts that no rule judged are not forwarded".to_owned());
            self.drops_query = trim.drops_query;
            self.body = trim.body.or(self.body.take());
        }
    }
}
