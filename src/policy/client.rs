//! Who is at the other end: the socket's peer, or whoever a trusted proxy says.

use std::net::{IpAddr, SocketAddr};

use super::Denial;
use crate::config::Config;
use crate::model::{CidrList, Headers};

#[derive(Debug, Clone, Copy)]
pub struct Client {
    pub address: IpAddr,
    pub https: bool,
}

impl Client {
    /// `is_proxy` says whether `peer` is one of the trusted proxies.
    pub fn of(peer: IpAddr, is_proxy: bool, headers: Headers<'_>, config: &Config) -> Result<Self, Denial> {
        let direct = Self { address: peer.to_canonical(), https: config.is_https() };
        if !is_proxy {
            return Ok(direct);
        }
        let proto = from_the_right(headers, "x-forwarded-proto").next();
        Ok(Self {
            address: behind(direct.address, headers, &config.trusted_proxies).ok_or(Denial::BadForwardedFor)?,
            https: proto.map_or(direct.https, |proto| proto.eq_ignore_ascii_case(b"https")),
        })
    }
}

/// Each proxy appends its own peer, so entries left of the first untrusted one are the client's invention.
fn behind(proxy: IpAddr, headers: Headers<'_>, trusted: &CidrList) -> Option<IpAddr> {
    let mut client = proxy;
    for entry in from_the_right(headers, "x-forwarded-for") {
        let entry = std::str::from_utf8(entry).ok()?;
        let address = entry.parse().or_else(|_| entry.parse::<SocketAddr>().map(|with_port| with_port.ip()));
        client = address.ok()?.to_canonical();
        if !trusted.contains(client) {
            break;
        }
    }
    Some(client)
}

fn from_the_right<'a>(headers: Headers<'a>, name: &'static str) -> impl Iterator<Item = &'a [u8]> {
    headers.all(name).rev().flat_map(|line| line.rsplit(|byte| *byte == b',')).map(<[u8]>::trim_ascii)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn what_a_client_writes_never_changes_its_address(forged in "[ -~]{0,30}|10\\.0\\.0\\.[0-9]", split: bool) {
            let trusted: CidrList = vec!["10.0.0.0/8".parse().unwrap()].try_into().unwrap();
            let appended = "192.0.2.7, 10.0.0.2";
            let lines = if split { vec![forged, appended.to_owned()] } else { vec![format!("{forged}, {appended}")] };
            let mut headers = http::HeaderMap::new();
            for line in lines {
                headers.append("x-forwarded-for", line.parse().unwrap());
            }
            prop_assert_eq!(behind([10, 0, 0, 1].into(), (&headers).into(), &trusted), Some([192, 0, 2, 7].into()));
        }
    }
}
