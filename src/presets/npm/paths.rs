//! What a request to a registry touches.
//!
//! Everything here is an allow-list. A spelling that is not recognised is refused or gets no exemption.

use http::Method;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::star;
use crate::model::{Action, Denial, PackageName, Request};
use crate::presets::{Exemption, Options, Reach, Subject};

/// What JavaScript's `encodeURIComponent` escapes.
const URI_COMPONENT: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'!')
    .remove(b'~')
    .remove(b'*')
    .remove(b'\'')
    .remove(b'(')
    .remove(b')');
const DROPPED_FROM_FILE_NAMES: [char; 6] = ['*', '"', '<', '>', '|', ':'];

/// `path` is relative to the registry's root.
pub fn classify(request: &Request<'_>, path: &str, options: &Options) -> Result<Subject, Denial> {
    let segments = segments(path)?;
    let segments: Vec<&str> = segments.iter().map(String::as_str).collect();
    let subject = Subject::plain(request);
    let is_read = subject.action == Action::Read;
    let about = |reach: Reach| Ok(Subject { reach, ..Subject::plain(request) });
    match segments.as_slice() {
        ["-", "npm", "v1", "security", "audits"]
        | ["-", "npm", "v1", "security", "audits", "quick"]
        | ["-", "npm", "v1", "security", "advisories", "bulk"]
            if is_read || (request.method == Method::POST && !request.opens_websocket()) =>
        {
            Ok(Subject { action: Action::Read, reach: Reach::NoPackage, ..subject })
        }
        ["-", "npm", "v1", "keys"] | ["-", "ping"] if is_read => about(Reach::NoPackage),
        ["-", "verdaccio", "data", "sidebar", rest @ ..]
        | ["-", "verdaccio", "data", "package", "readme", rest @ ..]
            if is_read =>
        {
            about(Reach::Package(package(rest)?.0))
        }
        []
        | ["-", "v1", "search"]
        | ["-", "all" | "_view" | "static" | "web", ..]
        | ["-", "verdaccio", "data", "packages" | "search", ..]
            if is_read =>
        {
            about(Reach::Everything)
        }
        ["-", "npm", "v1", "attestations", rest @ ..] if is_read => {
            let spec = rest.join("/");
            let name = spec.rsplit_once('@').and_then(|(name, _)| name.parse().ok());
            about(Reach::Package(name.ok_or(Denial::NotForwarded)?))
        }
        ["-", "package", rest @ ..] => {
            let (name, rest) = package(rest)?;
            let moves_other_tag = matches!(*request.method, Method::PUT | Method::DELETE)
                && matches!(rest, ["dist-tags", tag] if is_plainly_not_latest(tag) && ends_with_tag(path, tag));
            let exemption = if moves_other_tag { Exemption::Certain } else { Exemption::None };
            Ok(Subject { reach: Reach::Package(name), exemption, ..subject })
        }
        all => {
            let (name, rest) = package(all)?;
            let may_be_star = request.method == Method::PUT && rest.is_empty() && !path.ends_with('/');
            let exemption = match may_be_star && !options.stars_need_otp && star::is_possible(request) {
                true => Exemption::IfBody { limit: star::LARGEST, recognise: star::rewritten },
                false => Exemption::None,
            };
            let reply_has_links = is_read && rest.len() <= 1;
            Ok(Subject { reach: Reach::Package(name), exemption, reply_has_links, ..subject })
        }
    }
}

/// Decoded once, with a scope and its name apart however the slash between them was spelled.
fn segments(path: &str) -> Result<Vec<String>, Denial> {
    let path = path.strip_suffix('/').unwrap_or(path);
    let mut segments = Vec::new();
    for raw in path.split('/').skip(1) {
        let decoded = percent_decode_str(raw).decode_utf8().map_err(|_| Denial::BadPath)?;
        let parts = if decoded.starts_with('@') { 2 } else { 1 };
        for part in decoded.splitn(parts, '/') {
            if part.is_empty() || part.contains(['/', '%', ';', '?', '#']) {
                return Err(Denial::BadPath);
            }
            segments.push(part.to_owned());
        }
    }
    Ok(segments)
}

fn package<'a, 'b>(segments: &'a [&'b str]) -> Result<(PackageName, &'a [&'b str]), Denial> {
    let (name, rest) = match segments {
        [scope, name, rest @ ..] if scope.starts_with('@') && *name != "-" => (format!("{scope}/{name}"), rest),
        [name, rest @ ..] => ((*name).to_owned(), rest),
        [] => return Err(Denial::NotForwarded),
    };
    let parsed = name.parse::<PackageName>().map_err(|_| Denial::NotForwarded)?;
    if name.split('/').all(is_stored_as_spelled) && rest.iter().all(|part| !part.contains(DROPPED_FROM_FILE_NAMES)) {
        Ok((parsed, rest))
    } else {
        Err(Denial::BadPath)
    }
}

/// On every system, Verdaccio cleans a name as if for Windows. One that loses its last dot is another package's
/// folder, and one that is a device's name becomes the folder above.
fn is_stored_as_spelled(part: &str) -> bool {
    let stem = part.split('.').next().unwrap_or_default().to_ascii_lowercase();
    let is_device = matches!(
        stem.as_bytes(),
        b"con" | b"prn" | b"aux" | b"nul" | [b'c', b'o', b'm', b'0'..=b'9'] | [b'l', b'p', b't', b'0'..=b'9']
    );
    !is_device && !part.ends_with('.')
}

/// A registry may trim a tag or read `+` as a space, so one that holds `latest` must be in the plainest characters.
fn is_plainly_not_latest(tag: &str) -> bool {
    let is_plain = tag.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
    let lower = tag.to_ascii_lowercase();
    tag.starts_with(|c: char| c.is_ascii_alphanumeric())
        && tag.bytes().all(|byte| byte.is_ascii_graphic())
        && if is_plain { lower.trim_end_matches('.') != "latest" } else { !lower.contains("latest") }
}

/// Whether the tag is spelled as it is, or escaped as clients do it.
fn ends_with_tag(path: &str, tag: &str) -> bool {
    let escaped = utf8_percent_encode(tag, URI_COMPONENT).to_string();
    path.rsplit_once("/dist-tags/").is_some_and(|(_, last)| last == tag || last.eq_ignore_ascii_case(&escaped))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn subject(method: Method, path: &str) -> Result<Subject, Denial> {
        classify(&Request::for_tests(&method, path), path, &Options::default())
    }

    #[test]
    fn names_that_verdaccio_would_change_are_refused() {
        for path in [
            "/sec*ret",
            "/sec%2Aret",
            "/@te*am%2fa",
            "/secret.",
            "/con/-/db.json",
            "/@s/NUL.x",
            "/-/package/lpt1/dist-tags",
            "/p/-/*.db",
            "/p/-/a%7Cb",
        ] {
            assert!(subject(Method::GET, path).is_err(), "{path}");
        }
        assert!(["/console", "/@con/a", "/com10"].iter().all(|path| subject(Method::GET, path).is_ok()));
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn no_spelling_of_latest_is_exempt(
            path in "(/-/package)?/(p|@s%2fp|@s/p)(/dist-tags|/DIST-TAGS)?/(l|L|%6c|%256c)atest(|\\.|/|;x|%20|/beta|%2fbeta|%3f|\\+|%2B|@1|~)"
        ) {
            prop_assert!(!matches!(subject(Method::PUT, &path), Ok(Subject { exemption: Exemption::Certain, .. })), "{}", path);
        }

        #[test]
        fn every_spelling_of_a_package_reaches_that_package(path in "(/-/package)?/(@|%40)s(/|%2f|%2F)(p|%70)(|/|/1\\.0\\.0|/-/p\\.tgz|/-rev/1)") {
            prop_assert_eq!(subject(Method::GET, &path).unwrap().reach, Reach::Package("@s/p".parse().unwrap()));
        }

        #[test]
        fn no_spelling_of_an_account_endpoint_is_forwarded(
            path in "/{1,2}(-|%2d|%252d|-\\.|-;x)(/|//|%2f)(user/org\\.couchdb\\.user:a|USER/token/t|npm/v1/(user|TOKENS)|whoami|v1/login|verdaccio/sec/login)/?",
            method in "GET|PUT|POST|DELETE",
        ) {
            prop_assert!(subject(method.parse().unwrap(), &path).is_err());
        }
    }
}
