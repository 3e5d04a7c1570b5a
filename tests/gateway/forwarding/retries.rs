//! A request is sent again only if that cannot do its work twice.

use h2::Reason;

use super::*;

const KEEP_IDLE: &str = "idle_timeout = '1h'";
const UNAVAILABLE: (u16, &str) = (502, "upstream_unavailable");

fn writes() -> [Request; 3] {
    [Request::new("POST", "/write").body("payload"), put("/write"), delete("/write")]
}

/// A gateway whose connection to the upstream has served one request, and the client that sent it.
fn after_one_http2_request(upstream: &ScriptedUpstream) -> (Gateway, Connection, Http2Peer) {
    let gateway = Gateway::start(&open_config(&upstream.url(), &[HTTP2, KEEP_IDLE]));
    let mut client = gateway.begin(&get("/"));
    let mut server = Http2Peer::accept(upstream);
    server.serve();
    assert_eq!(client.read_response().status, 200);
    (gateway, client, server)
}

#[test]
fn write_that_an_http2_upstream_did_not_process_is_sent_again() {
    for is_refused in [true, false] {
        for body in ["payload".to_owned(), "x".repeat(40_000), String::new()] {
            eprintln!("refused: {is_refused}, {} bytes", body.len());
            let upstream = ScriptedUpstream::start();
            let (_gateway, mut client, mut first) = after_one_http2_request(&upstream);

            client.write(Request::new("POST", "/write").body(body.clone()).to_bytes());
            let stream = first.read_request();
            if is_refused {
                first.reset(&stream, Reason::REFUSED_STREAM);
            } else {
                first.go_away(stream.id - 2, Reason::NO_ERROR);
            }
            let mut second = Http2Peer::accept(&upstream);
            assert!(second.serve().body == body.as_bytes());
            assert_eq!(client.read_response().status, 200);
        }
    }
}

#[test]
fn write_that_an_http2_upstream_may_have_processed_is_not_sent_again() {
    for failure in ["reset", "close", "goaway", "goaway with an error"] {
        for write in writes() {
            eprintln!("{failure}: {write}");
            let upstream = ScriptedUpstream::start();
            let (_gateway, mut client, mut server) = after_one_http2_request(&upstream);

            client.write(write.to_bytes());
            let stream = server.read_request();
            match failure {
                "reset" => server.reset(&stream, Reason::INTERNAL_ERROR),
                "goaway" => server.go_away(stream.id, Reason::NO_ERROR),
                "goaway with an error" => server.go_away(stream.id, Reason::INTERNAL_ERROR),
                _ => {}
            }
            server.close();
            assert_eq!(client.read_response().refusal(), UNAVAILABLE);
            assert!(upstream.try_accept().is_none());
        }
    }
}

#[test]
fn write_that_an_http1_upstream_may_have_processed_is_not_sent_again() {
    on_each_path(|path| {
        let upstream = ScriptedUpstream::start();
        let gateway = Gateway::start(&open_config(&upstream.url(), &[KEEP_IDLE]).set(path));
        for write in writes() {
            let mut client = gateway.begin(&get("/"));
            let (mut server, _) = upstream.accept();
            server.write(reply(200, &[], "ok"));
            assert_eq!(client.read_response().status, 200);

            client.write(write.to_bytes());
            let head = server.read_request_head().unwrap();
            server.read_body(&head.headers).unwrap();
            server.close();
            assert_eq!(client.read_response().refusal(), UNAVAILABLE, "{write}");
            assert!(upstream.try_accept().is_none(), "{write}");
        }
    });
}

#[test]
fn tls_connection_closed_without_close_notify_costs_no_read_and_repeats_no_write() {
    on_each_path(|path| {
        let (authority, upstream) = (Authority::new(), ScriptedUpstream::start());
        let identity = authority.issue(&["127.0.0.1"]);
        let url = upstream.url().replace("http:", "https:");
        let config = open_config(&url, &[OWN_CA, KEEP_IDLE, "connect_timeout = '20s'"]).set(path);
        let gateway = trusting(&authority.pem(), &config);
        let serve_anew = |client: &mut Connection| {
            let mut server = accept_tls(&upstream, &identity);
            read_through(&mut server, "\r\n\r\n");
            server.write_all(reply(200, &[], "ok").as_bytes()).unwrap();
            assert_eq!(client.read_response().text(), "ok");
            server
        };
        let mut client = gateway.begin(&get("/first"));

        serve_anew(&mut client).sock.close();
        client.write(get("/after-the-close").to_bytes());
        let mut server = serve_anew(&mut client);

        client.write(get("/crossing-the-close").to_bytes());
        read_through(&mut server, "\r\n\r\n");
        server.sock.close();
        let mut server = serve_anew(&mut client);

        client.write(put("/write").to_bytes());
        read_through(&mut server, "payload");
        server.sock.close();
        assert_eq!(client.read_response().refusal(), UNAVAILABLE);
        assert!(upstream.try_accept().is_none());
    });
}
