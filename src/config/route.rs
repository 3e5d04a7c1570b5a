//! The `[[routes]]` tables.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use percent_encoding::percent_decode_str;
use serde::Deserialize;

use super::error::suggest;
use super::{Access, Fault, HostName, RateLimit, Upstream, fold_case};
use crate::model::{CidrList, Invalid, MethodList, PackagePattern, string_form};
use crate::presets::{self, Key, Options, Preset};

#[derive(Debug, Clone)]
pub struct Route {
    pub host: Option<HostName>,
    pub path: RoutePath,
    pub upstream: String,
    pub preset: Preset,
    pub read: Access,
    pub write: Access,
    /// Neither `write` nor `access` was given.
    pub(super) is_write_defaulted: bool,
    pub otp: RouteOtp,
    pub cidr: CidrList,
    pub rate_limit: Option<RateLimit>,
    pub strip_prefix: bool,
    pub cors_preflight: bool,
    /// For its packages or its repositories.
    pub rules: Vec<PackageRule>,
    pub options: Options,
}

/// Other rights for some packages. What it leaves out is the route's.
#[derive(Debug, Clone)]
pub struct PackageRule {
    pub pattern: PackagePattern,
    pub read: Option<Access>,
    pub write: Option<Access>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Table {
    host: Option<HostName>,
    #[serde(default)]
    path: RoutePath,
    upstream: String,
    #[serde(default)]
    preset: Preset,
    access: Option<Access>,
    read: Option<Access>,
    write: Option<Access>,
    #[serde(default)]
    otp: RouteOtp,
    #[serde(default)]
    cidr: CidrList,
    rate_limit: Option<RateLimit>,
    #[serde(default)]
    strip_prefix: bool,
    #[serde(default)]
    cors_preflight: bool,
    #[serde(default)]
    packages: Vec<RuleTable<PackagePattern>>,
    #[serde(default)]
    repositories: Vec<RuleTable<RepositoryPattern>>,
    #[serde(default)]
    read_methods: MethodList,
    #[serde(default)]
    calls_in_url: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RuleTable<P> {
    #[serde(rename = "match")]
    pattern: P,
    access: Option<Access>,
    read: Option<Access>,
    write: Option<Access>,
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct RepositoryPattern(pub PackagePattern);

/// A decoded path prefix without its trailing slash, so the root is empty.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(try_from = "String")]
pub struct RoutePath(String);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RouteOtp {
    #[default]
    Account,
    Writes,
    Always,
}

pub(super) fn validate(
    tables: Vec<Table>,
    upstreams: &BTreeMap<String, Arc<Upstream>>,
    stars_need_otp: bool,
) -> Result<Vec<Route>, Fault> {
    let mut routes: Vec<Route> = Vec::new();
    for (index, table) in tables.into_iter().enumerate() {
        let fault = |key: &str, message: String| Err(Fault::new(format!("routes[{index}].{key}"), message));
        if !upstreams.contains_key(&table.upstream) {
            let names: Vec<&str> = upstreams.keys().map(String::as_str).collect();
            let fix = match names.is_empty() {
                true => "add that table with its `servers`".to_owned(),
                false => suggest(&table.upstream, &names),
            };
            return fault("upstream", format!("there is no [upstreams.{}]; {fix}", table.upstream));
        }
        let route = table.validate(stars_need_otp).map_err(|fault| fault.under(&format!("routes[{index}]")))?;
        let folded = fold_case(route.path.as_bytes());
        let same = |other: &Route| other.host == route.host && fold_case(other.path.as_bytes()) == folded;
        if let Some(first) = routes.iter().position(same) {
            return fault("path", format!("routes[{first}] has the same host and path, case aside; merge the two"));
        }
        routes.push(route);
    }
    Ok(routes)
}

impl Table {
    fn validate(self, stars_need_otp: bool) -> Result<Route, Fault> {
        self.check_keys()?;
        self.preset.check_route(&self.path.0, self.strip_prefix).map_err(|(key, fix)| Fault::new(key, fix))?;
        let key = if self.repositories.is_empty() { "packages" } else { "repositories" };
        let packages = self.packages.into_iter().map(|rule| rule.into_rule(|pattern| pattern));
        let repositories = self.repositories.into_iter().map(|rule| rule.into_rule(|pattern| pattern.0));
        let rules: Vec<PackageRule> = packages.chain(repositories).collect();
        check_order(&rules, key)?;
        let write = self.write.or_else(|| self.access.clone());
        Ok(Route {
            host: self.host,
            path: self.path,
            upstream: self.upstream,
            preset: self.preset,
            read: self.read.or(self.access).unwrap_or_default(),
            is_write_defaulted: write.is_none(),
            write: write.unwrap_or_default(),
            otp: self.otp,
            cidr: self.cidr,
            rate_limit: self.rate_limit,
            strip_prefix: self.strip_prefix,
            cors_preflight: self.cors_preflight,
            rules,
            options: Options { read_methods: self.read_methods, calls_in_url: self.calls_in_url, stars_need_otp },
        })
    }

    /// A key that the preset does not read would be a restriction that is silently ignored.
    fn check_keys(&self) -> Result<(), Fault> {
        let preset = self.preset;
        if !self.packages.is_empty() && !preset.takes(Key::Packages) && preset.takes(Key::Repositories) {
            let fix = format!("the {preset} preset has repositories; write [[routes.repositories]]");
            return Err(Fault::new("packages", fix));
        }
        for (key, name, is_set, lack) in [
            (Key::Packages, "packages", !self.packages.is_empty(), "knows no packages"),
            (Key::Repositories, "repositories", !self.repositories.is_empty(), "knows no repositories"),
            (Key::ReadMethods, "read_methods", !self.read_methods.is_empty(), "reads no JSON-RPC"),
            (Key::CallsInUrl, "calls_in_url", self.calls_in_url, "reads no calls"),
        ] {
            if is_set && !preset.takes(key) {
                let others = presets::ALL.iter().filter(|other| other.takes(key)).map(|other| format!("\"{other}\""));
                let fix = format!("this preset {lack}; set preset = {}", others.collect::<Vec<_>>().join(" or "));
                return Err(Fault::new(name, fix));
            }
        }
        match self.packages.iter().any(|rule| rule.pattern.is_for_repositories()) {
            true => Err(Fault::new("packages", "a package's name does not start with a slash")),
            false => Ok(()),
        }
    }
}

impl<P> RuleTable<P> {
    fn into_rule(self, pattern_of: fn(P) -> PackagePattern) -> PackageRule {
        let write = self.write.or_else(|| self.access.clone());
        PackageRule { pattern: pattern_of(self.pattern), read: self.read.or(self.access), write }
    }
}

fn check_order(rules: &[PackageRule], key: &str) -> Result<(), Fault> {
    for (at, rule) in rules.iter().enumerate() {
        if let Some(wider) = rules.iter().take(at).find(|earlier| earlier.pattern.includes(&rule.pattern)) {
            let wider = wider.pattern.to_string();
            let fix = format!(
                "the earlier rule for {} always matches first; move this one above it",
                wider.trim_start_matches('/')
            );
            return Err(Fault::new(format!("{key}[{at}].match"), fix));
        }
    }
    Ok(())
}

impl TryFrom<String> for RepositoryPattern {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        PackagePattern::repository(&text).map(Self)
    }
}

impl Route {
    /// Every `read` and `write` of the route and of its rules.
    pub fn accesses(&self) -> impl Iterator<Item = &Access> {
        let ruled = self.rules.iter().flat_map(|rule| rule.read.iter().chain(&rule.write));
        ruled.chain([&self.read, &self.write])
    }

    /// `host` comes from [`HostName::within`].
    pub fn serves(&self, host: &str) -> bool {
        self.host.as_ref().is_none_or(|own| own.matches(host))
    }
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.host.iter().try_for_each(|host| host.fmt(f))?;
        self.path.fmt(f)
    }
}

impl RoutePath {
    pub fn as_bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }

    pub fn segments(&self) -> usize {
        self.0.bytes().filter(|byte| *byte == b'/').count()
    }

    /// This prefix and the rest, if `path` starts with exactly these segments.
    pub fn strip_from<'a>(&self, path: &'a str) -> Option<(&'a str, &'a str)> {
        path.split_at_checked(self.0.len()).filter(|(start, rest)| *start == self.0 && rest.starts_with('/'))
    }

    /// The part of a covered `path` that this one spans, as the client spelled it, and the rest.
    pub fn split<'a>(&self, path: &'a str) -> (&'a str, &'a str) {
        match path.bytes().enumerate().filter(|(_, byte)| *byte == b'/').nth(self.segments()) {
            Some((at, _)) => path.split_at(at),
            None => (path, "/"),
        }
    }
}

impl FromStr for RoutePath {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let decoded = percent_decode_str(text).decode_utf8().map_err(|_| Invalid::new("the path is not UTF-8"))?;
        let Some(rest) = decoded.strip_prefix('/') else {
            return Err(Invalid(format!("a path starts with a slash; did you mean \"/{text}\"?")));
        };
        if rest.contains('*') {
            return Err(Invalid::new("a path has no wildcards; \"/a\" already covers everything under /a/"));
        }
        let is_plain = |segment: &str| {
            !segment.is_empty()
                && !segment.ends_with(['.', ' '])
                && !segment.chars().any(|c| c.is_control() || "%;?#\\".contains(c))
        };
        if !rest.is_empty() && !rest.strip_suffix('/').unwrap_or(rest).split('/').all(is_plain) {
            return Err(Invalid::new(
                "servers disagree on this path; leave out % ; ? # \\, doubled slashes, and dots or spaces that end a segment",
            ));
        }
        Ok(Self(decoded.trim_end_matches('/').to_owned()))
    }
}

impl fmt::Display for RoutePath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0.is_empty() { "/" } else { &self.0 })
    }
}

string_form!(RoutePath);
