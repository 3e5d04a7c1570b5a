//! HTTP/1.1 requests that are sent before the reply to the one before (RFC 9112, section 9.3.2).

use super::*;

fn joined(requests: &[Request]) -> Vec<u8> {
    requests.iter().flat_map(Request::to_bytes).collect()
}

#[test]
fn requests_sent_before_and_during_a_reply_are_answered_in_order() {
    on_each_path(|path| {
        let upstream = ScriptedUpstream::start();
        let gateway = Gateway::start(&open_config(&upstream.url(), &[]).set(path));
        let mut client = gateway.connect();

        client.write(joined(&[get("/1"), get("/2")]));
        let (mut server, _) = upstream.accept();
        server.write("HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 10\r\n\r\nfirst");
        client.expect("first");
        client.write(get("/3").to_bytes());
        server.write("-last");
        client.expect("-last");
        for target in ["/2", "/3"] {
            let (mut server, request) = upstream.accept();
            server.write(reply(200, &["Connection: close"], &request.target));
            assert_eq!(client.read_response().text(), target);
        }
    });
}

#[test]
fn each_request_has_its_own_decision() {
    let rig = Rig::with(Config::new().route("/", &[]).route("/closed", &["read = 'deny'"]));
    let (token, read_only) = (rig.user_with_token("alice"), rig.token("alice --read-only"));
    let (requests, statuses): (Vec<_>, Vec<_>) = [
        (get("/1").bearer(&token), 200),
        (get("/anonymous"), 401),
        (put("/2").bearer(&token), 200),
        (get("/closed").bearer(&token), 403),
        (delete("/read-only").bearer(&read_only), 403),
        (get("/3").bearer(&read_only), 200),
    ]
    .into_iter()
    .unzip();
    let mut client = rig.connect();

    client.write(joined(&requests));
    assert_eq!(requests.iter().map(|_| client.read_response().status).collect::<Vec<_>>(), statuses);
    assert_eq!(rig.upstream.targets(), ["/1", "/2", "/3"]);
    assert_eq!(rig.upstream.received()[1].body, b"payload");
}

#[test]
fn body_of_a_denied_request_never_becomes_a_request() {
    let rig = Rig::with(Config::new().route("/", &["read = 'public'"]));
    let mut client = rig.connect();

    let denied = put("/denied").body(get("/inner").to_bytes());
    client.write(joined(&[get("/1"), denied, get("/2").header("Connection", "close")]));
    assert_eq!([(); 2].map(|()| client.read_response().status), [200, 401]);
    client.read_until_closed();
    let targets = rig.upstream.targets();
    assert!(targets == ["/1"] || targets == ["/1", "/2"], "{targets:?}");
}

#[test]
fn request_behind_a_chunked_upload_is_not_part_of_it() {
    let rig = Rig::with(Config::new().route("/", &[]).open_route("/open"));
    let upload = Request::new("PUT", "/open/1").header("Transfer-Encoding", "chunked").to_bytes();
    let mut client = rig.connect();

    client.write([upload, b"2\r\nhi\r\n0\r\n\r\n".to_vec(), joined(&[get("/denied"), get("/open/2")])].concat());
    assert_eq!([(); 3].map(|()| client.read_response().status), [200, 401, 200]);
    assert_eq!(rig.upstream.targets(), ["/open/1", "/open/2"]);
    assert_eq!(rig.upstream.received()[0].body, b"hi");
}

#[test]
fn token_revoked_while_its_request_waits_in_line_is_refused() {
    let upstream = ScriptedUpstream::start();
    let gateway = Gateway::start(&Config::before(&upstream.url()).route("/", &[]).open_route("/open"));
    let token = gateway.user_with_token("alice");
    let mut client = gateway.connect();

    client.write(joined(&[get("/open"), get("/private").bearer(&token)]));
    let (mut server, _) = upstream.accept();
    gateway.run(&format!("token revoke {}", token_key(&token)));
    server.write(reply(200, &["Connection: close"], "ok"));
    assert_eq!([(); 2].map(|()| client.read_response().status), [200, 401]);
    assert!(upstream.try_accept().is_none());
}

#[test]
fn last_reply_arrives_whole_although_requests_behind_it_go_unread() {
    let large = "x".repeat(4 << 20);
    let response = reply(200, &[], &large);
    let rig = Rig::before(Upstream::answering(move |_| response.clone()), Config::new().open_route("/"));
    let mut client = rig.begin(&get("/last").header("Connection", "close"));

    let head = client.read_response_head();
    client.write(get("/unread").to_bytes());
    assert_eq!(client.read_body(&head.headers).unwrap().unwrap().len(), large.len());
    assert_eq!(client.read_until_closed(), b"");
    assert_eq!(rig.upstream.targets(), ["/last"]);
}

#[test]
fn rest_of_a_body_with_a_broken_chunk_never_becomes_a_request() {
    let rig = Rig::with(Config::new().open_route("/").route("/node", &["preset = 'node'", "access = 'public'"]));

    for path in ["/_wicketgate/health", "/node"] {
        let mut client = rig.begin(&Request::new("POST", path).header("Transfer-Encoding", "chunked"));
        client.write("ZZ\r\n");
        let response = client.read_response();
        assert_eq!((response.status, response.header("connection")), (400, Some("close")), "{path}");
        client.write(get("/inside").to_bytes());
        assert_eq!(client.read_until_closed(), b"");
    }
    assert_eq!(rig.upstream.count(), 0);
}
