//! The header by which a load balancer names the client whose bytes follow: the PROXY protocol, versions 1 and 2.

use std::net::IpAddr;

use ppp::{PartialResult, v1, v2};
use tokio::io::AsyncReadExt;

use super::transport::Transport;

const LONGEST_LINE: usize = 108;
/// Version 2's fixed part, and the most that its length can give.
const LONGEST: usize = 16 + u16::MAX as usize;

/// Takes the header off the stream. `Ok(None)` for one that names no client, as a health check's does. The error is empty
/// if the peer closed without a word.
pub async fn read(socket: &mut Transport) -> Result<Option<IpAddr>, &'static str> {
    let mut bytes = Vec::with_capacity(512);
    loop {
        if socket.read_buf(&mut bytes).await.unwrap_or(0) == 0 {
            return Err(if bytes.is_empty() { "" } else { "the PROXY header is cut short" });
        }
        if let Some((length, client)) = parse(&bytes)? {
            socket.rewind(bytes.get(length..).unwrap_or_default());
            return Ok(client);
        }
    }
}

/// The header's length and its client, or `None` until it is whole.
fn parse(bytes: &[u8]) -> Result<Option<(usize, Option<IpAddr>)>, &'static str> {
    const MISSING: &str = "a trusted proxy sent no valid PROXY header";
    // Version 1 is one line. The crate cannot tell every start of one from a bad one, so it gets the whole line.
    if bytes.iter().zip(v1::PROTOCOL_PREFIX.bytes()).all(|(ours, theirs)| *ours == theirs) {
        let Some(end) = memchr::memchr(b'\n', bytes) else {
            return if bytes.len() < LONGEST_LINE { Ok(None) } else { Err(MISSING) };
        };
        let line = bytes
            .get(..=end)
            .and_then(|line| std::str::from_utf8(line).ok())
            .filter(|line| line.is_ascii())
            .ok_or(MISSING)?;
        let client = match v1::Header::try_from(line).map_err(|_| MISSING)?.addresses {
            v1::Addresses::Tcp4(addresses) => Some(addresses.source_address.into()),
            v1::Addresses::Tcp6(addresses) => Some(addresses.source_address.into()),
            v1::Addresses::Unknown => None,
        };
        return Ok(Some((line.len(), client)));
    }
    match v2::Header::try_from(bytes) {
        Ok(header) => {
            let client = match (header.command, header.addresses) {
                (v2::Command::Proxy, v2::Addresses::IPv4(addresses)) => Some(addresses.source_address.into()),
                (v2::Command::Proxy, v2::Addresses::IPv6(addresses)) => Some(addresses.source_address.into()),
                _ => None,
            };
            Ok(Some((header.len(), client)))
        }
        Err(error) if error.is_incomplete() && bytes.len() < LONGEST => Ok(None),
        Err(_) => Err(MISSING),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const VERSION_2: &[u8] = b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0f\xc0\0\x02\x07\x7f\0\0\x01\x30\x39\0\x50\x04\0\0";

    #[test]
    fn a_header_is_read_whole_wherever_it_is_cut_and_whatever_follows() {
        for header in [b"PROXY TCP4 192.0.2.7 127.0.0.1 12345 80\r\n", VERSION_2] {
            assert!((1..header.len()).all(|end| parse(&header[..end]) == Ok(None)));
            let followed = [header, b"\x16\x03\xff\r\n"].concat();
            assert_eq!(parse(&followed), Ok(Some((header.len(), Some([192, 0, 2, 7].into())))));
        }
        assert!(parse(b"GET / HTTP/1.1\r\n").is_err() && parse(b"POST").is_err());
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn no_header_makes_it_panic_or_claim_bytes_that_it_was_not_given(
            start in prop::sample::select(vec![&b"PROXY "[..], b"PROXY TCP6 ", b"PROXY UNKNOWN", &VERSION_2[..12], &VERSION_2[..14]]),
            rest in prop::collection::vec(prop_oneof![any::<u8>(), Just(0), Just(b'\r'), Just(b'\n'), Just(b' ')], 0..60),
        ) {
            let bytes = [start, &rest].concat();
            prop_assert!(parse(&bytes).ok().flatten().is_none_or(|(length, _)| length <= bytes.len()));
        }
    }
}
