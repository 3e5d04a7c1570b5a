//! Telling a star from a publish. Both are `PUT /PACKAGE`, so only the body can.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::model::{PackageName, Request};

pub const LARGEST: usize = 32 * 1024;

/// serde refuses a repeated or unknown key.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Star {
    #[serde(rename = "_id")]
    id: PackageName,
    #[serde(rename = "_rev", skip_serializing_if = "Option::is_none")]
    revision: Option<String>,
    users: BTreeMap<String, bool>,
}

/// Whether the headers leave it possible, so that a large upload is refused without being read.
pub fn is_possible(request: &Request<'_>) -> bool {
    let headers = request.headers;
    // Any other type or character set could make the upstream read our JSON as something else.
    let is_json = |kind: &str| {
        let kind = kind.to_ascii_lowercase().replace(' ', "");
        kind == "application/json" || kind == "application/json;charset=utf-8"
    };
    headers
        .text("content-length")
        .and_then(|length| length.parse::<usize>().ok())
        .is_some_and(|length| length <= LARGEST)
        && headers.text("content-type").is_some_and(is_json)
        && headers.all("content-type").count() == 1
        && !headers.has("content-encoding")
}

/// The body to forward in place of `body`, if that is a star. The upstream then parses only what we understood.
pub fn rewritten(body: &[u8], package: &PackageName) -> Option<Bytes> {
    // serde would also read a struct from an array.
    let star: Star = serde_json::from_slice(body).ok().filter(|_| body.trim_ascii_start().starts_with(b"{"))?;
    (star.id == *package).then(|| serde_json::to_vec(&star).ok())?.map(Bytes::from)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_bare_star_of_the_same_package_is_one() {
        let package = "p".parse().unwrap();
        let star = rewritten(br#" {"users":{"al\u0069ce":true}, "_id":"p"} "#, &package);
        assert_eq!(star.unwrap(), r#"{"_id":"p","users":{"alice":true}}"#);
        for body in [
            r#"{"_id":"q","users":{}}"#,
            r#"{"_id":"p"}"#,
            r#"{"_id":"p","users":{},"versions":{}}"#,
            r#"{"_id":"p","users":{},"users":{}}"#,
            r#"{"_id":"p","users":{"a":{}}}"#,
            r#"{"_id":"p","users":{}}{"versions":{}}"#,
            r#"["p","1",{}]"#,
        ] {
            assert_eq!(rewritten(body.as_bytes(), &package), None, "{body}");
        }
    }
}
