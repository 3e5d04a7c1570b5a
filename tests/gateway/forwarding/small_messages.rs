//! A small message goes out in one send, and the fast path hands over whatever is not small.

use std::io::BufRead;

use rustls::ClientConnection;

use super::*;

const CHUNKED: &str = "Transfer-Encoding: chunked\r\n\r\n2\r\nab\r\n2\r\ncd\r\n0\r\n\r\n";
const SIZED: &str = "Content-Length: 4\r\n\r\nabcd";

fn connect_tls(gateway: &Gateway, alpn: &str) -> StreamOwned<ClientConnection, Connection> {
    let tls = ClientConnection::new(tls_client(&gateway.path("ca.pem"), alpn), "127.0.0.1".try_into().unwrap());
    StreamOwned::new(tls.unwrap(), gateway.connect())
}

/// Under TLS each write is a record of its own, however the network joins them.
fn next_record(stream: &mut impl BufRead) -> String {
    let record = String::from_utf8(stream.fill_buf().unwrap().to_vec()).unwrap();
    stream.consume(record.len());
    record
}

#[track_caller]
fn assert_whole(record: &str, start: &str, framed: &str) {
    let end = if framed == CHUNKED { "cd\r\n0\r\n\r\n" } else { &framed[framed.find("\r\n").unwrap()..] };
    assert!(record.starts_with(start) && record.ends_with(end), "{record}");
}

#[test]
fn head_and_body_go_out_together_in_both_directions() {
    on_each_path(|path| {
        let (upstream, authority) = (ScriptedUpstream::start(), Authority::new());
        let url = upstream.url().replace("http:", "https:");
        let config = open_config(&url, &["ca_file = 'upstream.pem'"]).set(path).route("/closed", &[]);
        let site = tls_site(config.route("/rpc", &["access = 'public'", "preset = 'node'"]));
        site.write("upstream.pem", authority.pem());
        let gateway = Gateway::start_in(site);
        let (mut client, mut server) = (connect_tls(&gateway, "http/1.1"), None);

        let call = "Content-Length: 14\r\n\r\n{\"method\":\"a\"}";
        for (start, request) in [("GET /", "\r\n"), ("PUT /", SIZED), ("PUT /", CHUNKED), ("POST /rpc", call)] {
            for reply in [SIZED, CHUNKED] {
                client.write_all(format!("{start} HTTP/1.1\r\nHost: a\r\n{request}").as_bytes()).unwrap();
                let server = server.get_or_insert_with(|| accept_tls(&upstream, &authority.issue(&["127.0.0.1"])));
                assert_whole(&next_record(server), start, request);
                server.write_all(format!("HTTP/1.1 200 OK\r\n{reply}").as_bytes()).unwrap();
                assert_whole(&next_record(&mut client), "HTTP/1.1 200", reply);
            }
        }
        client.write_all(&get("/closed").to_bytes()).unwrap();
        let refusal = next_record(&mut client);
        assert!(refusal.starts_with("HTTP/1.1 401") && refusal.ends_with('}'), "{refusal}");
    });
}

#[test]
fn head_does_not_wait_for_a_body_that_is_late() {
    on_each_path(|path| {
        let upstream = ScriptedUpstream::start();
        let gateway = Gateway::start(&open_config(&upstream.url(), &[]).set(path));
        let mut client = gateway.connect();

        client.write("PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 4\r\n\r\n");
        let (mut server, _) = upstream.accept();
        for piece in ["ab", "cd"] {
            client.write(piece);
            server.expect(piece);
        }
        server.write("HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\n");
        assert_eq!(client.read_response_head().status, 200);
        for piece in ["ef", "gh"] {
            server.write(piece);
            client.expect(piece);
        }
    });
}

#[test]
fn request_is_counted_and_sent_once_when_its_reply_turns_out_large() {
    let large = "x".repeat(100_000);
    let upstream = Upstream::answering(move |_| reply(200, &[], &large));
    let rig = Rig::before(upstream, Config::new().route("/", &["access = 'public'", "rate_limit = '2/h'"]));
    let mut client = rig.connect();

    for request in [get("/1"), put("/2")] {
        assert_eq!(client.send(&request).text().len(), 100_000);
    }
    assert_eq!(rig.upstream.targets(), ["/1", "/2"]);
    rig.assert_refused(&get("/3"), 429, "rate_limited");
}

#[test]
fn header_names_keep_their_letter_case() {
    on_each_path(|path| {
        let upstream = ScriptedUpstream::start();
        let gateway = Gateway::start(&open_config(&upstream.url(), &[]).set(path));
        let mut client = gateway.begin(&get("/").header("SOAPAction", "a"));
        let mut server = wait_for("the gateway to connect", || upstream.try_accept());

        assert_mentions(&read_through(&mut server, "\r\n\r\n"), "\r\nSOAPAction: a\r\n");
        server.write(reply(200, &["ETag: b"], ""));
        assert_mentions(&read_through(&mut client, "\r\n\r\n"), "\r\nETag: b\r\n");
    });
}

#[test]
fn refused_tls_handshake_still_gets_its_alert() {
    let gateway = Gateway::start_in(tls_site(open_config(&Port::reserve().url(), &[])));
    let failure = connect_tls(&gateway, "gopher").write_all(b"a").unwrap_err();
    assert_mentions(&failure.to_string(), "NoApplicationProtocol");
}

#[test]
fn last_message_in_a_tunnel_arrives_although_its_connection_then_breaks() {
    let upstream = ScriptedUpstream::start();
    let gateway = Gateway::start_in(tls_site(open_config(&upstream.url(), &[])));
    for _ in 0..10 {
        let mut client = connect_tls(&gateway, "http/1.1");
        client.write_all(&get("/").websocket().to_bytes()).unwrap();
        let (mut server, _) = upstream.accept();
        server.write("HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n");
        read_through(&mut client, "\r\n\r\n");

        // Without TLS's goodbye, so that the gateway's next read fails.
        client.write_all(b"last words").unwrap();
        drop(client);
        server.expect("last words");
    }
}

#[test]
fn stray_bytes_after_a_last_request_do_not_reset_the_connection() {
    let rig = Rig::with(Config::new().open_route("/"));
    let mut client = rig.begin(&get("/").header("Connection", "close"));
    assert!(client.read_until_closed().starts_with(b"HTTP/1.1 200"));
    // A closed socket would answer the first with a reset, and the next would fail.
    assert!((0..100).all(|_| Write::write(&mut client, b"\r\n").is_ok()));
}
