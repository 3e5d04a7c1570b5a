//! What must hold of the rules' parsers for any input.

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderValue};

use super::Request;
use super::credential::{Presented, presented};
use super::path::Readings;
use crate::presets::{self, Options, node};

pub fn paths(data: &[u8]) {
    let Some(path) = std::str::from_utf8(data).ok().filter(|path| path.len() <= 8192) else { return };
    let Ok(readings) = Readings::of(path) else { return };
    let mut decoded = path.as_bytes().to_vec();
    for depth in 0..4 {
        assert!(!decoded.split(|byte| *byte == b'/').any(|segment| segment == b".." || segment == b"."));
        assert!(
            !decoded
                .iter()
                .any(|byte| matches!(byte, 0 | b'\r' | b'\n' | b'\\') || (depth < 2 && byte.is_ascii_control()))
        );
        decoded = percent_encoding::percent_decode(&decoded).collect();
    }
    assert!(readings.all().all(|reading| reading.starts_with(b"/")));

    for preset in presets::ALL {
        preset.read(&Request::for_tests(&http::Method::PUT, path), path, &Options::default()).ok();
    }
}

pub fn credentials(data: &[u8]) {
    let Ok(value) = HeaderValue::from_bytes(data) else { return };
    let headers = HeaderMap::from_iter([(AUTHORIZATION, value.clone()), (http::header::COOKIE, value)]);
    assert!(!matches!(presented((&headers).into()), Ok(Presented::Nothing)));
    super::browser::cookies((&headers).into(), "authn").for_each(|cookie| _ = crate::model::Session::id_in(cookie));
    std::str::from_utf8(data).ok().and_then(super::token_in_query);
}

/// A second parser must find the same calls.
pub fn json_rpc(data: &[u8]) {
    let (Ok(ours), Ok(value)) = (node::calls(data), serde_json::from_slice::<serde_json::Value>(data)) else { return };
    let calls = value.as_array().map_or(std::slice::from_ref(&value), Vec::as_slice);
    assert!(
        calls
            .iter()
            .map(|call| call.get("method").and_then(|name| name.as_str()))
            .eq(ours.methods.iter().map(|name| Some(name.as_str())))
    );
    let trimmed = node::without_other_keys(data).ok().and_then(|body| node::calls(&body).ok());
    assert!(trimmed.is_some_and(|again| again.methods == ours.methods && !again.has_other_keys));
}
