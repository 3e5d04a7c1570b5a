//! Which route a request takes, and what a route's own settings do.

use crate::harness::*;

const PUBLIC: &str = "read = 'public'";

#[test]
fn request_that_matches_no_route_is_not_forwarded() {
    let rig = Rig::with(Config::new().route("/a", &[]).route("/b", &["host = 'b.test'"]));
    let token = rig.user_with_token("alice");

    for path in ["/", "/ab", "/b", "/x/a", "/?/a"] {
        rig.assert_refused(&get(path), 404, "no_route");
        rig.assert_refused(&get(path).bearer(&token), 404, "no_route");
    }
    for path in ["/a", "/a/", "/a/b", "/a?b"] {
        rig.assert_forwarded(&get(path).bearer(&token));
    }
}

#[test]
fn named_host_wins_then_the_longest_path() {
    let routes = [("root", "/", ""), ("deep", "/a/b", ""), ("short", "/a", ""), ("named", "/", "host = 'named.test'")];
    let upstreams = routes.map(|(name, ..)| Upstream::answering(move |_| reply(200, &[], name)));
    let mut config = Config::new();
    for ((name, path, host), upstream) in routes.iter().zip(&upstreams) {
        config = config.upstream(name, &[&upstream.url()], &[]).route_to(name, path, &[PUBLIC, host]);
    }
    let gateway = Gateway::start(&config);

    for (host, path, expected) in [
        ("any.test", "/", "root"),
        ("any.test", "/ab", "root"),
        ("any.test", "/a", "short"),
        ("any.test", "/a/bc", "short"),
        ("any.test", "/a/b", "deep"),
        ("any.test", "/a/b/c", "deep"),
        ("named.test", "/a/b/c", "named"),
        ("sub.named.test", "/", "root"),
    ] {
        assert_eq!(gateway.send(&get(path).host(host)).text(), expected, "{host}{path}");
    }
}

#[test]
fn host_rule_ignores_case_port_and_trailing_dot() {
    let rig = Rig::with(Config::new().open_route("/").route("/", &["host = 'Private.test'"]));

    for host in ["private.test", "PRIVATE.Test", "private.test:8443", "private.test.", "Private.test.:80"] {
        rig.assert_refused(&get("/").host(host), 401, "credential_missing");
        assert_eq!(rig.http2().send(&get("/").host(host)).refusal(), (401, "credential_missing"), "{host}");
    }
    let disguised = get("/").host("private.test").header("X-Forwarded-Host", "public.test");
    rig.assert_refused(&disguised, 401, "credential_missing");
    for host in ["public.test", "127.0.0.1:8080", "[::1]:8080"] {
        assert_eq!(rig.assert_forwarded(&get("/").host(host)).header("host"), Some(host));
    }
}

#[test]
fn strip_prefix_removes_the_route_path_and_reports_it() {
    let rig = Rig::with(Config::new().route("/files", &[PUBLIC, "strip_prefix = true"]).open_route("/kept"));

    for (sent, arrives) in [
        ("/files", "/"),
        ("/files/", "/"),
        ("/files?a=1", "/?a=1"),
        ("/files/a%20b/files?x=/files", "/a%20b/files?x=/files"),
    ] {
        let seen = rig.assert_forwarded(&get(sent).header("X-Forwarded-Prefix", "/forged"));
        assert_eq!((&*seen.target, seen.header("x-forwarded-prefix")), (arrives, Some("/files")), "{sent}");
    }
    let seen = rig.assert_forwarded(&get("/kept/a"));
    assert_eq!((&*seen.target, seen.header("x-forwarded-prefix")), ("/kept/a", None));
}

#[test]
fn upstream_status_headers_and_body_reach_the_client() {
    let fields = ["Set-Cookie: a=1", "Set-Cookie: b=2", "Location: /elsewhere"];
    let upstream = Upstream::answering(move |request| reply(request.target[1..].parse().unwrap(), &fields, "as sent"));
    let rig = Rig::before(upstream, Config::new().open_route("/"));

    for status in [201, 302, 401, 404, 500, 503] {
        let (response, arrived) = rig.observe(&get(&format!("/{status}")));
        assert_eq!((response.status, &*response.text(), arrived.len()), (status, "as sent", 1));
        assert_eq!(response.headers.all("set-cookie"), ["a=1", "b=2"]);
        assert_eq!(response.header("location"), Some("/elsewhere"));
    }
}

#[test]
fn only_a_real_preflight_passes_without_a_credential_and_only_where_allowed() {
    let rig = Rig::with(Config::new().route("/cors", &["cors_preflight = true"]).route("/plain", &[]));

    assert_eq!(rig.assert_forwarded(&preflight("OPTIONS", "/cors")).header("x-forwarded-user"), None);
    for request in [
        preflight("OPTIONS", "/plain"),
        preflight("GET", "/cors"),
        preflight("PUT", "/cors"),
        preflight("OPTIONS", "/cors").websocket(),
        Request::new("OPTIONS", "/cors"),
        Request::new("OPTIONS", "/cors").header("Origin", "https://app.test"),
        Request::new("OPTIONS", "/cors").header("Access-Control-Request-Method", "PUT"),
    ] {
        rig.assert_refused(&request, 401, "credential_missing");
    }
}

#[test]
fn preflights_obey_the_address_list_and_the_rate_limit() {
    let rig =
        Rig::with(Config::new().route("/", &["cors_preflight = true", "cidr = ['127.0.0.1']", "rate_limit = '1/h'"]));

    rig.assert_refused(&preflight("OPTIONS", "/").source("127.0.0.2"), 403, "address_denied");
    rig.assert_forwarded(&preflight("OPTIONS", "/"));
    rig.assert_refused(&preflight("OPTIONS", "/"), 429, "rate_limited");
}

fn preflight(method: &str, path: &str) -> Request {
    Request::new(method, path).header("Origin", "https://app.test").header("Access-Control-Request-Method", "PUT")
}

#[test]
fn each_of_a_thousand_routes_guards_its_own_host_and_path() {
    let closed = |config: Config, number: usize| match number % 2 {
        0 => config.route(&format!("/team/t{number}"), &["access = 'deny'"]),
        _ => config.route("/", &[&format!("host = 'h{number}.test'"), "access = 'deny'"]),
    };
    let rig = Rig::with((0..1000).fold(Config::new().open_route("/"), closed));

    for path in ["/team/t0", "/team/t998/a", "/TEAM/T500", "/team//t500", "/team/%74500", "/team;x/t500"] {
        rig.assert_refused(&get(path), 403, "route_denied");
    }
    for host in ["h1.test", "H999.Test.:80"] {
        rig.assert_refused(&get("/a").host(host), 403, "route_denied");
    }
    for request in [get("/team/t1"), get("/team/t5000"), get("/a").host("h2.test")] {
        rig.assert_forwarded(&request);
    }
}
