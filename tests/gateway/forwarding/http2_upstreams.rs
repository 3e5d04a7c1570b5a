//! Upstreams with `http2 = true`, and their health checks.

use std::fs;

use super::*;

#[test]
fn clients_that_stop_reading_hold_up_nobody() {
    const SIZE: usize = 16 << 20;
    let nginx = Nginx::start_http2();
    fs::File::create(nginx.file("large")).unwrap().set_len(SIZE as u64).unwrap();
    let gateway = Gateway::start(&open_config(&nginx.url(), &[HTTP2]));

    let pause = |_| {
        let mut client = gateway.begin(&get("/large"));
        let head = client.read_response_head();
        (client, head)
    };
    let mut paused: Vec<_> = (0..12).map(pause).collect();
    let http2 = gateway.http2();
    let mut paused_streams = [(); 9].map(|()| http2.begin(&get("/large")));
    paused_streams.iter_mut().for_each(|stream| drop(stream.read_response_head()));

    // Each of these takes as long as a paused download needs to fill every buffer.
    assert_eq!(gateway.send(&get("/large")).body.len(), SIZE);
    assert_eq!(gateway.http2().send(&get("/large")).body.len(), SIZE);
    assert_eq!(gateway.send(&put("/upload")).status, 201);
    let (client, head) = &mut paused[0];
    assert_eq!(client.read_body(&head.headers).unwrap().unwrap().len(), SIZE);
}

#[test]
fn silent_connection_costs_one_504_and_is_then_replaced() {
    in_parallel(2, |index| {
        let unanswered = [get("/"), put("/")][index].clone();
        let upstream = ScriptedUpstream::start();
        let gateway = Gateway::start(&open_config(&upstream.url(), &[HTTP2, "timeout = '3s'", "idle_timeout = '1h'"]));
        let mut client = gateway.begin(&get("/"));
        let mut silent = Http2Peer::accept(&upstream);
        silent.serve();
        assert_eq!(client.read_response().status, 200);

        assert_eq!(client.send(&unanswered).refusal(), (504, "upstream_timeout"));
        let mut client = gateway.begin(&get("/"));
        let mut fresh = Http2Peer::accept(&upstream);
        fresh.serve();
        assert_eq!(client.read_response().status, 200);
    });
}

#[test]
fn request_without_a_body_ends_with_its_head() {
    on_each_path(|path| {
        let upstream = ScriptedUpstream::start();
        let gateway = Gateway::start(&open_config(&upstream.url(), &[HTTP2, "idle_timeout = '1h'"]).set(path));
        let (http2, mut server) = (gateway.http2(), None);

        for request in [get("/"), Request::new("HEAD", "/"), delete("/")] {
            let mut client = gateway.begin(&request);
            let server = server.get_or_insert_with(|| Http2Peer::accept(&upstream));
            assert!(server.serve().ended_with_its_head, "{request}");
            assert_eq!(client.read_response_head().status, 200);

            let mut stream = http2.begin(&request);
            assert!(server.serve().ended_with_its_head, "{request} over HTTP/2");
            assert_eq!(stream.read_response().status, 200);
        }
    });
}

#[test]
fn client_that_expects_100_gets_it_once_permitted() {
    for (nginx, settings) in [(Nginx::start_http2(), &[HTTP2][..]), (Nginx::start(), &[])] {
        let gateway = Gateway::start(&Config::new().upstream("app", &[&nginx.url()], settings));
        let head = Request::new("PUT", "/file").header("Expect", "100-continue").header("Content-Length", "7");

        assert_eq!(gateway.begin(&head).read_response().status, 401, "{settings:?}");
        let mut client = gateway.begin(&head.bearer(&gateway.user_with_token("alice")));
        assert_eq!(client.read_response().status, 100, "{settings:?}");
        client.write("payload");
        assert_eq!(client.read_response().status, 201, "{settings:?}");
        assert_eq!(fs::read(nginx.file("file")).unwrap(), b"payload");
    }
}

#[test]
fn health_check_of_nginx_follows_its_health_path() {
    let authority = Authority::new();
    let (plain, tls) = (Nginx::start_http2(), Nginx::start_tls(&authority.issue(&["127.0.0.1"])));

    for (nginx, url) in [(&plain, plain.url()), (&tls, tls.url().replace("http:", "https:"))] {
        let settings =
            [HTTP2, OWN_CA, "health_path = '/health'", "check_interval = '100ms'", "connect_timeout = '20s'"];
        let gateway = trusting(&authority.pem(), &open_config(&url, &settings));
        gateway.wait_for_log(&json!({"message": "upstream is down", "error": "the health check got 404"}));
        fs::write(nginx.file("health"), "well").unwrap();
        gateway.wait_for_log(&json!({"message": "upstream is up"}));
    }
}

#[test]
fn health_check_is_judged_by_the_status_after_a_103() {
    for http2 in [false, true] {
        let upstream = ScriptedUpstream::start();
        let protocol = format!("http2 = {http2}");
        let settings = [&protocol, "health_path = '/health'", "check_interval = '100ms'", "connect_timeout = '20s'"];
        let gateway = Gateway::start(&open_config(&upstream.url(), &settings));

        for (status, logged) in
            [(503, json!({"error": "the health check got 503"})), (200, json!({"message": "upstream is up"}))]
        {
            if http2 {
                let mut server = Http2Peer::accept(&upstream);
                let check = server.read_request();
                server.reply(&check, 103);
                server.reply(&check, status);
                gateway.wait_for_log(&logged);
            } else {
                let (mut server, _) = upstream.accept();
                server.write(format!("HTTP/1.1 103 Early Hints\r\n\r\n{}", reply(status, &[], "")));
                gateway.wait_for_log(&logged);
            }
        }
    }
}
