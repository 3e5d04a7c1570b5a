//! One request to the gateway itself: finding out who sent it, and taking them to the gate.

use std::net::{IpAddr, Ipv4Addr};

use super::admit::settle;
use super::{commit, password};
use crate::actions::ActionError;
use crate::app::App;
use crate::clock;
use crate::logging::RequestId;
use crate::model::{AccountId, Headers, Password};
use crate::policy::gate::{self, Actor, Attempt, Dialect, Grant, Operation, Principal};
use crate::policy::{Caller, Credentials, Denial, Evaluation, Halt, Identity, identify, otp_in};
use crate::presets::Preset;

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub app: &'a App,
    pub dialect: Dialect,
    /// Whose tokens without an account the dialect takes.
    pub preset: Preset,
    /// `None` on the command line.
    pub request: Option<RequestId>,
    pub client: IpAddr,
    pub headers: Headers<'a>,
    /// False when a page is only being opened.
    pub answers_form: bool,
}

/// A caller who is known, but has not yet been allowed anything.
#[derive(Clone)]
pub struct Applicant<'a> {
    context: Context<'a>,
    principal: Principal,
    target: Option<AccountId>,
    password: Option<Password>,
    otp: Option<Vec<u8>>,
}

impl<'a> Context<'a> {
    pub fn operator(app: &'a App) -> Applicant<'a> {
        let context = Self {
            app,
            dialect: Dialect::CommandLine,
            preset: Preset::default(),
            request: None,
            client: Ipv4Addr::LOCALHOST.into(),
            headers: Headers::NONE,
            answers_form: true,
        };
        context.applicant(Principal::Operator)
    }

    /// For an endpoint that looks at no credential.
    pub fn anyone(self) -> Applicant<'a> {
        self.applicant(Principal::NOBODY)
    }

    /// By `Authorization`, or else by a token from the query or the body. A one-time password comes in a header.
    pub async fn identify(
        self,
        loose_token: Option<&[u8]>,
        evaluation: &mut Evaluation,
    ) -> Result<Applicant<'a>, Denial> {
        let Self { headers, client, preset, .. } = self;
        let from = Credentials { headers, loose_token, takes_cookie: false, client, preset };
        let who =
            self.settle(evaluation, |evaluation| identify(from, &self.app.state(), evaluation, clock::now())).await?;
        who.caller().inspect(|caller| self.app.note_use_by(caller, clock::now()));
        Ok(self.applicant(Principal::Holder(who)).with_otp_from_headers())
    }

    /// By the cookie of a live session.
    pub fn in_session(self) -> Option<Applicant<'a>> {
        self.app.state().session_in(self.headers, clock::now()).map(|caller| self.applicant(Principal::of(caller)))
    }

    /// By a name and a password from the body.
    pub async fn by_password(self, name: String, password: Password) -> Result<Applicant<'a>, Denial> {
        let account = password::check(self.app, name, password, self.client).await?;
        Ok(self.applicant(Principal::of(Caller::with_password(account))))
    }

    pub fn backend(self) -> Result<Applicant<'a>, Denial> {
        Principal::backend(self.headers, self.client, &self.app.state(), clock::now())
            .map(|backend| self.applicant(backend))
    }

    /// For a use case that has checked a proof of its own kind.
    pub(in crate::actions) fn applicant(self, principal: Principal) -> Applicant<'a> {
        Applicant { context: self, principal, target: None, password: None, otp: None }
    }

    async fn settle<T>(
        self,
        evaluation: &mut Evaluation,
        rule: impl Fn(&mut Evaluation) -> Result<T, Halt>,
    ) -> Result<T, Denial> {
        let by = self.request.map_or(Actor::Operator, Actor::Request);
        settle(self.app, by, self.client, evaluation, rule).await?.ready().ok_or(Denial::NotPermitted)
    }
}

impl<'a> Applicant<'a> {
    /// For an operation on somebody else's account.
    pub fn on(&self, target: AccountId) -> Self {
        Self { target: Some(target), ..self.clone() }
    }

    pub fn with_password(&self, password: Option<Password>) -> Self {
        Self { password, ..self.clone() }
    }

    pub fn with_otp(self, otp: Option<&str>) -> Self {
        Self { otp: otp.map(Into::into), ..self }
    }

    pub fn with_otp_from_headers(self) -> Self {
        Self { otp: otp_in(self.context.headers).map(Into::into), ..self }
    }

    pub fn principal(&self) -> &Principal {
        &self.principal
    }

    /// Nobody, unless it showed a standing credential.
    pub fn identity(&self) -> Identity {
        match &self.principal {
            Principal::Holder(identity) => identity.clone(),
            _ => Identity::Anonymous,
        }
    }

    pub(in crate::actions) fn context(&self) -> Context<'a> {
        self.context
    }

    /// A read spends its one-time password here. A change spends it when it is committed.
    pub async fn authorize<O: Operation>(&self, _: O) -> Result<Grant<O>, ActionError> {
        let app = self.context.app;
        let rule = |_: &mut Evaluation| gate::authorize(&self.attempt(), &app.state(), clock::now());
        let grant: Grant<O> = self.context.settle(&mut Evaluation::default(), rule).await?;
        if grant.otp().is_some() && !grant.is_for_a_change() {
            commit(app, &grant, |_| Ok(())).await?;
        }
        grant.principal().session().inspect(|session| app.session_use.note(session, clock::now()));
        Ok(grant)
    }

    /// Whether the operation will need a one-time password, or why it would be refused anyway.
    pub fn preview<O: Operation>(&self, _: O) -> Result<bool, Denial> {
        gate::preview::<O>(&self.attempt(), &self.context.app.state(), clock::now())
    }

    fn attempt(&self) -> Attempt<'_> {
        let Context { dialect, preset, request, client, answers_form, .. } = self.context;
        let (password, otp) = (self.password.as_ref(), self.otp.as_deref());
        Attempt {
            principal: &self.principal,
            target: self.target,
            password,
            otp,
            dialect,
            preset,
            client,
            answers_form,
            request,
        }
    }
}
