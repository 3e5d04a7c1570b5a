//! WebSockets, and the handshakes that do not become one.

use std::time::Duration;

use super::*;

/// Pingora's sessions have a limit of one minute, unless they are told otherwise.
#[test]
fn a_websocket_and_an_upload_may_be_silent_for_over_a_minute() {
    let rig = Rig::with(Config::new().open_route("/").table("limits", &["client_timeout = '5m'"]));
    let mut socket = WebSocket::open(&rig, get("/"));
    let upstream = ScriptedUpstream::start();
    let gateway = Gateway::start(&open_config(&upstream.url(), &[]).table("limits", &["client_timeout = '5m'"]));
    let mut upload = gateway.begin(&Request::new("PUT", "/").header("Content-Length", "4"));
    let (mut server, _) = upstream.accept();

    assert!(upload.is_silent_for(Duration::from_secs(62)));
    socket.assert_echoes("still here");
    upload.write("late");
    server.expect("late");
}

#[test]
fn connection_of_a_refused_handshake_carries_nothing_else() {
    on_each_path(|path| {
        let upstream = ScriptedUpstream::start();
        let gateway = Gateway::start(&open_config(&upstream.url(), &[]).set(path));
        let mut client = gateway.begin(&get("/").websocket());
        let (mut server, _) = upstream.accept();

        server.write(reply(401, &[], ""));
        assert_eq!(client.read_response().status, 401);
        assert_eq!(server.read_until_closed(), b"");
    });
}

#[test]
fn bytes_that_do_not_wait_for_the_switch_are_refused() {
    let upstream = ScriptedUpstream::start();
    let gateway = Gateway::start(&open_config(&upstream.url(), &[]));
    let mut client = gateway.begin(&get("/").websocket());
    let (mut server, _) = upstream.accept();

    client.write("frame");
    assert_eq!(client.read_response().status, 400);
    assert_eq!(server.read_until_closed(), b"");
}
