//! What a browser adds to a request by itself: cookies, and the page that it came from.

use http::Method;
use url::Url;

use crate::config::{AppDomain, Config, SecureUrl};
use crate::model::{Headers, ascii};

/// Every value under `name`, over all of the lines into which HTTP/2 may split the header.
pub fn cookies<'a>(headers: Headers<'a>, name: &'a str) -> impl Iterator<Item = &'a [u8]> {
    let pairs = headers.all("cookie").flat_map(|line| line.split(|byte| *byte == b';'));
    pairs.filter_map(|pair| pair.trim_ascii().strip_prefix(name.as_bytes())?.strip_prefix(b"="))
}

/// `Origin`, or else `Referer`.
pub fn calling_page(headers: Headers<'_>) -> Option<Url> {
    ascii(headers.first("origin").or_else(|| headers.first("referer"))?)?.parse().ok()
}

pub fn app_domain_of<'a>(url: &Url, config: &'a Config) -> Option<&'a AppDomain> {
    // Under https, a page on plain http may be anybody's. A port in the entry says that it is meant.
    let is_secure_enough = !config.is_https() || SecureUrl::try_from(url.to_string()).is_ok();
    let mut domains = config.api.session.as_ref()?.app_domains.iter();
    domains.find(|domain| domain.covers(url) && (is_secure_enough || domain.names_port()))
}

/// Whether a person is opening a page. Package managers ask for HTML too, and need their 401.
pub fn is_navigation(method: &Method, headers: Headers<'_>) -> bool {
    let accepts_html = || headers.text("accept").is_some_and(|kinds| kinds.contains("text/html"));
    method == Method::GET
        && match headers.text("sec-fetch-mode") {
            Some(mode) => mode == "navigate",
            // Browsers leave the header out over plain http.
            None => accepts_html() && headers.text("user-agent").is_some_and(|agent| agent.starts_with("Mozilla/")),
        }
}

/// Whether the request comes from an application's page, or from the very site that it is sent to.
pub fn is_from_trusted_page(headers: Headers<'_>, authority: &str, config: &Config) -> bool {
    calling_page(headers).is_some_and(|page| {
        // Under https, a page on plain http may be anybody's.
        let own = Url::parse(&format!("{}://{authority}", if config.is_https() { "https" } else { page.scheme() }));
        own.is_ok_and(|own| own.origin() == page.origin()) || app_domain_of(&page, config).is_some()
    })
}

/// Whether another site sent the browser here. Over plain http, only the page that it came from can tell.
pub fn is_lured(headers: Headers<'_>, authority: &str, config: &Config) -> bool {
    let is_foreign = match headers.first("sec-fetch-site") {
        Some(site) => site == b"cross-site" || (site == b"same-site" && calling_page(headers).is_some()),
        None => calling_page(headers).is_some(),
    };
    is_foreign && !is_from_trusted_page(headers, authority, config)
}
