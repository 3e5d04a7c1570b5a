//! The calls that a URL makes. CometBFT names the method in the path, and Erigon takes it from `?method`.

use crate::model::{MethodList, Request};

/// Stands for a call whose name cannot be told. Only the pattern `*` matches it.
const UNNAMED: &str = "(no name)";
const GRAPHQL: &str = "graphql";
/// The ends of the paths at which nodes report on themselves. AvalancheGo and Besu take a query there.
const STATUS_PATHS: [&str; 5] = ["/health", "/readiness", "/liveness", "/metrics", "/metrics/prometheus"];

/// For a GET, or any other request that is not meant to change anything.
pub fn calls_of_read(request: &Request<'_>, path: &str, every_read_calls: bool) -> Vec<String> {
    let query = request.query.unwrap_or_default();
    let is_status = plain(path).is_some_and(|path| STATUS_PATHS.iter().any(|end| path.ends_with(end)));
    // A GraphQL server may answer on all the paths below its own.
    let below_graphql =
        !query.is_empty() && path.split('/').rev().skip(1).any(|part| part.eq_ignore_ascii_case(GRAPHQL));
    let in_path = (every_read_calls || (!query.is_empty() && !is_status)).then(|| name_of(last_segment(path)));
    // Servers disagree on whether a semicolon separates parameters.
    let pairs = query.split(';').flat_map(|part| url::form_urlencoded::parse(part.as_bytes()));
    let in_query = pairs.filter(|(key, _)| key.eq_ignore_ascii_case("method")).map(|(_, name)| name_of(Some(&name)));
    in_path.into_iter().chain(below_graphql.then(|| GRAPHQL.to_owned())).chain(in_query).collect()
}

/// For any other request to a node whose paths are calls. JSON-RPC itself is at the root, or under a version.
pub fn call_in_path(path: &str) -> Option<String> {
    let is_version = |rest: &str| !rest.is_empty() && rest.bytes().all(|byte| byte.is_ascii_digit());
    let is_root = plain(path).is_some_and(|path| path.is_empty() || path.strip_prefix("/v").is_some_and(is_version));
    (!is_root).then(|| name_of(last_segment(path)))
}

/// Without a trailing slash, if every server reads it alike.
fn plain(path: &str) -> Option<&str> {
    let is_plain =
        !path.contains(['%', ';', '#']) && !path.contains("//") && !path.split('/').any(|part| part.ends_with('.'));
    is_plain.then(|| path.strip_suffix('/').unwrap_or(path))
}

fn last_segment(path: &str) -> Option<&str> {
    plain(path)?.rsplit('/').next()
}

fn name_of(text: Option<&str>) -> String {
    text.filter(|name| MethodList::is_plain_name(name)).unwrap_or(UNNAMED).to_owned()
}

#[cfg(test)]
mod tests {
    use http::Method;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn no_spelling_makes_a_broadcast_pass_for_a_status_or_another_call(
            path in "(/v1)?/(b|%62)roadcast(|/|\\.|;/health|%3F/health|%23/status|%2Fhealth|;/status|//health)",
        ) {

            let request = Request { query: Some("tx=0x00"), ..Request::for_tests(&Method::GET, &path) };
            let calls = calls_of_read(&request, &path, false);
            prop_assert!(calls == ["broadcast"] || calls == [UNNAMED], "{:?}", calls);
        }
    }
}
