//! Finding the routes that a request must pass.

use std::cmp::Reverse;
use std::net::IpAddr;
use std::ops::Deref;
use std::sync::Arc;

use super::path::Readings;
use super::rate_limit::RateLimiter;
use super::route_index::RouteIndex;
use super::{AddressList, Denial};
use crate::config::{self, Config, HostName, fold_case};
use crate::model::Timestamp;

pub struct Routes {
    /// Most specific first.
    all: Vec<Arc<Route>>,
    index: RouteIndex,
}

pub struct Route {
    settings: config::Route,
    folded_path: Vec<u8>,
    pub(super) limiter: Option<RateLimiter>,
}

pub struct Matched {
    /// Where the request goes.
    pub target: Arc<Route>,
    /// Routes that an upstream might take it to belong to.
    others: Vec<Arc<Route>>,
}

impl Routes {
    pub fn new(config: &Config) -> Self {
        let compile = |settings: &config::Route| Route {
            folded_path: fold_case(settings.path.as_bytes()),
            limiter: settings.rate_limit.map(RateLimiter::new),
            settings: settings.clone(),
        };
        let mut routes: Vec<Arc<Route>> = config.routes.iter().map(compile).map(Arc::new).collect();
        routes.sort_by_key(|route| (route.host.is_none(), Reverse(route.path.segments())));
        Self { index: RouteIndex::new(routes.iter().map(|route| &route.settings)), all: routes }
    }

    pub(super) fn find(&self, authority: &str, path: &str) -> Result<Matched, Denial> {
        let readings = Readings::of(path)?;
        let host = HostName::within(authority).ok_or(Denial::BadHost)?;
        let mut matched = self.reached(host, &readings)?;
        if matched.target.strip_prefix {
            matched.others.extend(self.reached_after_stripping(host, &matched.target, path)?);
        }
        Ok(matched)
    }

    /// False for what was matched under an earlier config.
    pub(super) fn holds(&self, matched: &Matched) -> bool {
        let route = &matched.target;
        let host = route.host.as_ref().map(HostName::to_string).unwrap_or_default();
        self.near(&host, [route.path.as_bytes()].into_iter()).any(|own| Arc::ptr_eq(own, route))
    }

    /// Stripping `/team` from `/team/admin` must not open what a route for `/admin` guards on the same upstream.
    fn reached_after_stripping(&self, host: &str, target: &Route, path: &str) -> Result<Vec<Arc<Route>>, Denial> {
        let stripped = Readings::of(target.path.split(path).1)?;
        let guards =
            |route: &&Arc<Route>| route.upstream == target.upstream && !route.strip_prefix && route.path.segments() > 0;
        let reached = self
            .near(host, stripped.all())
            .filter(guards)
            .filter(|route| stripped.all().any(|path| route.covers_in_any_case(path)));
        Ok(reached.cloned().collect())
    }

    /// Every route that some reading reaches, down to the first that all readings reach. This also covers
    /// an upstream that reads one segment one way and the next another.
    fn reached(&self, host: &str, path: &Readings<'_>) -> Result<Matched, Denial> {
        let (mut target, mut others) = (None, Vec::new());
        for route in self.near(host, path.all()) {
            if target.is_none() && route.covers(path.written()) {
                target = Some(Arc::clone(route));
            } else if path.all().any(|reading| route.covers_in_any_case(reading)) {
                others.push(Arc::clone(route));
            }
            if path.all().all(|reading| route.covers(reading)) {
                return target.map(|target| Matched { target, others }).ok_or(Denial::NoRoute);
            }
        }
        Err(Denial::NoRoute)
    }

    /// The routes that serve `host`, in order, except most of those that cover none of `readings`.
    fn near<'a>(&self, host: &str, readings: impl Iterator<Item = &'a [u8]>) -> impl Iterator<Item = &Arc<Route>> {
        let routes = self.index.candidates(host, readings).into_iter().filter_map(|place| self.all.get(place));
        routes.filter(move |route| route.serves(host))
    }

    pub fn sweep(&self, now: Timestamp) {
        self.all.iter().filter_map(|route| route.limiter.as_ref()).for_each(|limiter| limiter.sweep(now));
    }
}

impl Route {
    fn covers(&self, path: &[u8]) -> bool {
        is_under(path, self.path.as_bytes())
    }

    fn covers_in_any_case(&self, path: &[u8]) -> bool {
        if !path.is_ascii() {
            // No character takes more than three times the bytes of what it folds to.
            let start = path.get(..self.folded_path.len() * 3 + 4).unwrap_or(path);
            return is_under(&fold_case(start), &self.folded_path);
        }
        let split = path.split_at_checked(self.folded_path.len());
        split.is_some_and(|(head, rest)| head.eq_ignore_ascii_case(&self.folded_path) && starts_segment(rest))
    }
}

impl Deref for Route {
    type Target = config::Route;

    fn deref(&self) -> &config::Route {
        &self.settings
    }
}

impl Matched {
    pub fn check_address(&self, client: IpAddr) -> Result<(), Denial> {
        match self.all().all(|route| route.cidr.admits(client)) {
            true => Ok(()),
            false => Err(Denial::AddressDenied(AddressList::Route, client)),
        }
    }

    /// A preset reads a path from its route's root, which must therefore be beyond doubt.
    pub fn check_roots(&self) -> Result<(), Denial> {
        if self.others().all(|route| route.preset.is_plain()) { Ok(()) } else { Err(Denial::BadPath) }
    }

    pub fn others(&self) -> impl Iterator<Item = &Route> {
        self.others.iter().map(Arc::as_ref)
    }

    pub fn all(&self) -> impl Iterator<Item = &Route> {
        [&self.target].into_iter().chain(&self.others).map(Arc::as_ref)
    }
}

fn is_under(path: &[u8], prefix: &[u8]) -> bool {
    path.strip_prefix(prefix).is_some_and(starts_segment)
}

fn starts_segment(rest: &[u8]) -> bool {
    matches!(rest, [] | [b'/', ..])
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    const HOSTS: &str = "a\\.test|b\\.test|A\\.Test|\\[::1\\]|\\[0::1\\]|\\[::2\\]";

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn the_index_leaves_out_no_route_that_a_scan_would_find(
            routes in prop::collection::vec((prop::option::of(HOSTS), "(/(a|B|k|\u{212a}|ss|\u{df}|\u{e9})){0,3}"), 1..30),
            requests in prop::collection::vec((HOSTS, "(/(a|A|b|K|%6b|\u{212a}|SS|\u{17f}s|\u{c9}|%c3%a9|a\u{307}|a;x|a%2fb|b\\.|)){1,4}"), 20),
        ) {
            let key = |(host, path): &(Option<String>, String)| {
                (host.as_ref().map(|host| host.to_lowercase().replace("[0", "[")), fold_case(path.as_bytes()))
            };
            let distinct: BTreeMap<_, _> = routes.iter().map(|route| (key(route), route)).collect();
            let tables = distinct.into_values().map(|(host, path)| {
                let host = host.as_ref().map(|host| format!("host = \"{host}\"")).unwrap_or_default();
                format!("[[routes]]\nupstream = \"a\"\n{host}\npath = \"{}\"\n", if path.is_empty() { "/" } else { path })
            });
            let text = format!("upstreams.a.servers = [\"http://a.test\"]\n{}", String::from_iter(tables));
            let routes = Routes::new(&Config::parse(&text, "w.toml".as_ref()).unwrap());
            for (host, path) in &requests {
                let Ok(readings) = Readings::of(path) else { continue };
                let covers = |route: &&Arc<Route>| readings.all().any(|path| route.covers(path) || route.covers_in_any_case(path));
                let scanned = routes.all.iter().filter(|route| route.serves(host)).filter(covers).map(Arc::as_ptr);
                prop_assert!(routes.near(host, readings.all()).filter(covers).map(Arc::as_ptr).eq(scanned), "{host} {path}");
            }
            let is_held = |route: &Arc<Route>| routes.holds(&Matched { target: Arc::clone(route), others: Vec::new() });
            prop_assert!(routes.all.iter().all(is_held));
        }
    }
}
