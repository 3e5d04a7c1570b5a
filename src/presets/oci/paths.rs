//! Which repositories a request to a container registry touches.
//!
//! Only the endpoints of the OCI distribution specification are forwarded, and only in their plain spelling.

use crate::model::{Action, Denial, PackageName, Request};
use crate::presets::{Reach, Subject};

pub fn classify(request: &Request<'_>) -> Result<Subject, Denial> {
    let plain = Subject::plain(request);
    let rest = match request.path.strip_prefix("/v2") {
        Some("" | "/") if plain.action == Action::Read => return Ok(Subject { reach: Reach::Handshake, ..plain }),
        Some("/_catalog") if plain.action == Action::Read => return Ok(plain),
        rest => rest.and_then(|rest| rest.strip_prefix('/')).ok_or(Denial::NotForwarded)?,
    };
    let (name, is_upload) = endpoint(rest).ok_or(Denial::NotForwarded)?;
    let reach = Reach::Package(PackageName::repository(name).ok_or(Denial::NotForwarded)?);
    match is_upload {
        true => Ok(Subject { action: Action::Write, reach, sources: mounted_from(request)?, ..plain }),
        false => Ok(Subject { reach, ..plain }),
    }
}

/// The repository, and whether the rest is an upload. Read from the end, as a name may itself hold `blobs`.
fn endpoint(path: &str) -> Option<(&str, bool)> {
    let (start, last) = path.rsplit_once('/')?;
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"._-:+=".contains(&byte);
    if !last.replace("%3A", ":").replace("%3a", ":").bytes().all(is_plain) {
        return None;
    }
    match (start.rsplit_once('/')?, last) {
        ((start, "uploads"), _) => Some((start.strip_suffix("/blobs")?, true)),
        ((name, "blobs"), "uploads") => Some((name, true)),
        (_, "") => None,
        ((name, "manifests" | "blobs" | "referrers"), _) | ((name, "tags"), "list") => Some((name, false)),
        _ => None,
    }
}

/// A mount copies a blob out of another repository.
fn mounted_from(request: &Request<'_>) -> Result<Vec<Reach>, Denial> {
    // Go's servers also take parameters from a form in the body.
    let is_form = |kind: &[u8]| kind.windows(4).any(|part| part.eq_ignore_ascii_case(b"form"));
    if request.has_body && request.headers.all("content-type").any(is_form) {
        return Err(Denial::NotForwarded);
    }
    let query = request.query.unwrap_or_default();
    // Servers disagree on whether it separates parameters.
    if query.contains(';') {
        return Err(Denial::NotForwarded);
    }
    let pairs = || url::form_urlencoded::parse(query.as_bytes());
    let source = |name: &str| PackageName::repository(name).map_or(Reach::Everything, Reach::Package);
    let named = pairs().filter(|(key, _)| key.eq_ignore_ascii_case("from")).map(|(_, name)| source(&name));
    // Without `from`, a registry may look in every repository.
    let is_blind = pairs().any(|(key, _)| key.eq_ignore_ascii_case("mount"))
        && !query.split('&').any(|pair| pair.starts_with("from="));
    Ok(named.chain(is_blind.then_some(Reach::Everything)).collect())
}

#[cfg(test)]
mod tests {
    use http::Method;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn a_name_made_of_endpoint_words_is_still_read_whole(
            name in "(a|blobs|uploads|manifests|tags|list)(/(a|blobs|uploads|manifests|tags|list)){0,3}",
            tail in "manifests/(v1|list|uploads)|blobs/sha256:0a|blobs/uploads/(7|list|)|tags/list|referrers/sha256:0a",
        ) {
            let path = format!("/v2/{name}/{tail}");
            let subject = classify(&Request::for_tests(&Method::GET, &path)).unwrap();
            prop_assert_eq!(subject.reach, Reach::Package(PackageName::repository(&name).unwrap()));
            prop_assert_eq!(subject.action == Action::Write, tail.starts_with("blobs/uploads"));
        }
    }
}
