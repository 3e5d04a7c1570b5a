//! Narrows the routes down to those that a request might reach, so that matching does not slow down as they grow.
//!
//! It decides nothing. It may name a route too many, but never one too few.

use std::cmp::Ordering;

use crate::config::{HostName, Route, fold_case};

#[derive(Default)]
pub struct RouteIndex {
    any_host: Node,
    /// Its children are hosts.
    by_host: Node,
}

#[derive(Default)]
struct Node {
    /// The places of the routes whose path ends here.
    routes: Vec<usize>,
    /// By the next segment with its case folded, in order.
    children: Vec<(Vec<u8>, Node)>,
}

impl RouteIndex {
    pub fn new<'a>(routes: impl Iterator<Item = &'a Route>) -> Self {
        let mut index = Self::default();
        for (place, route) in routes.enumerate() {
            let (host, path) = (route.host.as_ref().map(HostName::to_string), fold_case(route.path.as_bytes()));
            match host {
                Some(host) => index.by_host.add(place, &mut [host_key(&host)].into_iter().chain(segments(&path))),
                None => index.any_host.add(place, &mut segments(&path)),
            }
        }
        index
    }

    /// The places, in order, of the routes that may serve `host` and cover one of `readings` in some letter case.
    pub fn candidates<'a>(&self, host: &str, readings: impl Iterator<Item = &'a [u8]>) -> Vec<usize> {
        let (of_host, mut places) = (self.by_host.child(host_key(host)), Vec::new());
        for reading in readings {
            of_host.into_iter().chain([&self.any_host]).for_each(|root| root.collect_along(reading, &mut places));
        }
        places.sort_unstable();
        places.dedup();
        places
    }
}

impl Node {
    fn add<'a>(&mut self, place: usize, keys: &mut impl Iterator<Item = &'a [u8]>) {
        let Some(key) = keys.next() else { return self.routes.push(place) };
        let at = self.search(key).unwrap_or_else(|at| {
            self.children.insert(at, (key.to_vec(), Self::default()));
            at
        });
        self.children.get_mut(at).into_iter().for_each(|(_, child)| child.add(place, keys));
    }

    fn collect_along(&self, path: &[u8], places: &mut Vec<usize>) {
        let (mut node, mut segments) = (self, segments(path));
        loop {
            places.extend_from_slice(&node.routes);
            let Some(segment) = (!node.children.is_empty()).then(|| segments.next()).flatten() else { return };
            // Other scripts fold in too many ways to be looked up.
            if !segment.is_ascii() {
                return node.collect_below(places);
            }
            let Some(child) = node.child(segment) else { return };
            node = child;
        }
    }

    fn collect_below(&self, places: &mut Vec<usize>) {
        for (_, child) in &self.children {
            places.extend_from_slice(&child.routes);
            child.collect_below(places);
        }
    }

    fn child(&self, key: &[u8]) -> Option<&Self> {
        self.children.get(self.search(key).ok()?).map(|(_, child)| child)
    }

    fn search(&self, key: &[u8]) -> Result<usize, usize> {
        self.children.binary_search_by(|(own, _)| compare(own, key))
    }
}

/// An IPv6 address has many spellings, so all of them share one entry.
fn host_key(host: &str) -> &[u8] {
    if host.starts_with('[') { b"[" } else { host.as_bytes() }
}

fn segments(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split(|byte| *byte == b'/').skip(1)
}

fn compare(folded: &[u8], key: &[u8]) -> Ordering {
    folded.len().cmp(&key.len()).then_with(|| folded.iter().copied().cmp(key.iter().map(u8::to_ascii_lowercase)))
}
