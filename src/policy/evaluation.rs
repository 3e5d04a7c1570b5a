//! What carries over between runs of `decide` on one request.
//!
//! `decide` cannot hash or write. When it needs either it halts with a [`Need`]; the caller meets the need
//! and runs it again from the top, so every rule is judged against the state after the wait.

use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Denial, Request};
use crate::model::{Account, AccountId, Otp, Password, Seed, Spender};
use crate::presets::Preset;

#[derive(Debug)]
pub enum Halt {
    Denied(Denial),
    Needs(Box<Need>),
    /// The verdict depends on the body, which may have this many bytes.
    NeedsBody(usize),
}

#[derive(Debug)]
pub enum Need {
    CheckPassword { name: String, password: Password },
    SpendOtp { account: AccountId, seed: Seed, otp: Otp, by: Spender },
}

#[derive(Default)]
pub struct Evaluation {
    /// The account whose OTP this very request has spent.
    pub spent_otp_of: Option<AccountId>,
    /// Whose credential it is, once that is proved.
    pub account: Option<Arc<Account>>,
    /// The route's, once one is found.
    pub preset: Preset,
    pub route: Option<Arc<super::routes::Route>>,
    /// Whether a rule has looked at the request's body.
    pub has_read_body: bool,
    pub(super) rate_counted: bool,
    dry_run: Option<Box<DryRun>>,
}

/// A run for `explain`.
#[derive(Default)]
struct DryRun {
    user: Option<Arc<Account>>,
    steps: Vec<Step>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Step {
    pub rule: String,
    pub finding: String,
}

impl Evaluation {
    /// Records each step and counts against no limit. `user` is taken to have given the right password.
    pub fn dry_run(user: Option<Arc<Account>>) -> Self {
        Self { dry_run: Some(Box::new(DryRun { user, steps: Vec::new() })), ..Self::default() }
    }

    pub fn into_steps(self) -> Vec<Step> {
        self.dry_run.map(|dry_run| dry_run.steps).unwrap_or_default()
    }

    /// The only way in which a rule gets at the body.
    pub(super) fn read_body<'a>(&mut self, request: &Request<'a>, limit: usize) -> Result<&'a Bytes, Halt> {
        let body = request.body.filter(|body| body.len() <= limit).ok_or(Halt::NeedsBody(limit))?;
        self.has_read_body = true;
        Ok(body)
    }

    pub(super) fn is_dry_run(&self) -> bool {
        self.dry_run.is_some()
    }

    pub(super) fn assumed_user(&self) -> Option<Arc<Account>> {
        self.dry_run.as_ref()?.user.clone()
    }

    pub(super) fn note(&mut self, rule: &str, finding: impl FnOnce() -> String) {
        if let Some(dry_run) = &mut self.dry_run {
            dry_run.steps.push(Step { rule: rule.to_owned(), finding: finding() });
        }
    }
}

impl Halt {
    /// Whether a record that is not in the cache yet could lead to another outcome.
    pub fn may_change_with_news(&self) -> bool {
        use Denial::*;
        match self {
            Self::Denied(denial) => matches!(
                denial,
                CredentialMissing
                    | CredentialInvalid
                    | BadJwt(_)
                    | SessionEnded
                    | AccountLocked
                    | ScopeMissing(_)
                    | EmailUnverified
            ),
            Self::Needs(need) => matches!(**need, Need::CheckPassword { .. }),
            Self::NeedsBody(_) => false,
        }
    }
}

impl From<Denial> for Halt {
    fn from(denial: Denial) -> Self {
        Self::Denied(denial)
    }
}

impl From<Need> for Halt {
    fn from(need: Need) -> Self {
        Self::Needs(Box::new(need))
    }
}
