use std::cell::Cell;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, TestRunner};

use super::{Conversation, Outcome, Reply, Rig};
use crate::model::seeded;
use crate::proxy::fast_path::message::{self, NO_LINES};

const TARGETS: &[&str] = &[
    "/",
    "/a?b=c&token=wkg_000000000000000000000000000000000000000000000000",
    "/a?",
    "/open/x",
    "/OPEN/x",
    "/near",
    "/rpc",
    "/rpc/put?x",
    "/npm/left-pad",
    "/npm/@a%2fb",
    "/hosted/x?y",
    "/hosted",
    "/_wicketgate/health",
];
const ODD_TARGETS: &[&str] = &[
    "/open/../a",
    "/a#b",
    "/a b",
    "/a?q=\"<>",
    "/caf\u{e9}",
    "/{a}|^`",
    "//a",
    "/%00",
    "http://a.test/open",
    "*",
    "a",
    "",
];
const REQUEST_LINES: &[&str] = &[
    "Accept: */*",
    "accept-encoding: gzip",
    "Cookie: a=1; authn=x",
    "cookie: b=2",
    "X_Forwarded.User: root",
    "X-FORWARDED-FOR: 10.0.0.1",
    "X-Forwarded-Proto: https",
    "X-HTTP-Method-Override: DELETE",
    "Npm-Otp: 123456",
    "Content-Type: application/json",
    "Connection: Keep-Alive",
    "Keep-Alive: timeout=5",
    "Range: bytes=0-1",
    "TE: trailers",
    "Empty:",
    "Padded: \t caf\u{e9} \t",
];
const ODD_REQUEST_LINES: &[&str] = &[
    "Connection: close",
    "Connection: accept, X-Forwarded-User",
    "Connection: Upgrade\r\nUpgrade: websocket",
    "Upgrade: h2c",
    "Expect: 100-continue",
    "Host: b.test",
    "Authorization: Bearer token-of-writer",
    "Content-Encoding: gzip",
];
const REPLY_LINES: &[&str] = &[
    "Content-Type: application/json",
    "Cache-Control: public, max-age=60",
    "cache-control: no-transform",
    "CDN-Cache-Control: max-age=9",
    "Set-Cookie: a=1",
    "SET-COOKIE: authn=x",
    "Date: Thu, 01 Jan 1970 00:00:00 GMT",
    "X-Request-Id: theirs",
    "Location: /v3/key0123456789abcdef/next",
    "Connection: keep-alive",
    "Keep-Alive: timeout=5",
    "Accept-Ranges: bytes",
];
const ODD_REPLY_LINES: &[&str] = &[
    "Connection: close",
    "Connection: content-length, set-cookie",
    "Upgrade: websocket",
    "Content-Encoding: gzip",
    "Content-Type: text/event-stream",
];
/// Faults in a head of either kind.
const BAD_LINES: &[&str] = &[
    "Content-Length: 2",
    "Content-Length: +2",
    "Content-Length: 2, 2",
    "Content-Length: 99999999999999999999",
    "Transfer-Encoding: chunked",
    "Transfer-Encoding: gzip, chunked",
    "Content-Length : 2",
    " folded",
    "No colon",
    "Bare: line\nEnd: x",
    "Nul: \0",
];
const BODIES: &[&str] = &[
    "",
    "",
    "{}",
    r#"{"id":1,"method":"getBlock"}"#,
    r#"[{"method":"send","query":"x"},{"method":"getBlock","query":"y"}]"#,
    r#"{"method":"getBlock","query":"x"}"#,
    r#"{"dist":{"tarball":"http://o.test/left-pad/-/left-pad-1.tgz"}}"#,
    "DELETE /open HTTP/1.1\r\nHost: a.test\r\n\r\n",
];

/// Mostly the first kind, so that many conversations get far.
fn mostly(usual: &'static [&'static str], odd: &'static [&'static str]) -> impl Strategy<Value = &'static str> {
    prop_oneof![12 => select(usual), 1 => select(odd)]
}

/// The rest of a message, from its second line on.
fn headers_and_body(usual: &'static [&'static str], odd: &'static [&'static str]) -> impl Strategy<Value = String> {
    let line = prop_oneof![30 => select(usual), 3 => select(odd), 1 => select(BAD_LINES)];
    let large = (16_000_usize..17_000).prop_map(|length| "x".repeat(length));
    let body = prop_oneof![40 => select(BODIES).prop_map(str::to_owned), 1 => large];
    let crowd = prop::collection::vec(select(usual), 42..52);
    (prop_oneof![30 => prop::collection::vec(line, 0..5), 1 => crowd], body, 0..20, any::<Index>()).prop_map(
        |(lines, body, framing, cut)| {
            let (first, second) = body.split_at(cut.index(body.len() + 1));
            let chunk = |text: &str, more: &str| match text.len() {
                0 => String::new(),
                size => format!("{size:x}{more}\r\n{text}\r\n"),
            };
            let chunked = |more: &str, trailer: &str| {
                format!(
                    "Transfer-Encoding: chunked\r\n\r\n{}{}0\r\n{trailer}\r\n",
                    chunk(first, more),
                    chunk(second, "")
                )
            };
            let framed = match framing {
                0 => format!("\r\n{body}"),
                1 => chunked(";a=b", ""),
                2 => chunked("", "Checksum: 1\r\n"),
                3..6 => chunked("", ""),
                6..10 if body.is_empty() => "\r\n".to_owned(),
                _ => format!("Content-Length: {}\r\n\r\n{body}", body.len()),
            };
            lines.iter().map(|line| format!("{line}\r\n")).collect::<String>() + &framed
        },
    )
}

/// Now and then with one byte changed, added or lost.
fn damaged(message: impl Strategy<Value = String>) -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![select(&b"\r\n\0 \t:;,0#@%/\\"[..]), any::<u8>()];
    (message, 0..24, any::<Index>(), byte).prop_map(|(message, harm, at, byte)| {
        let mut bytes = message.into_bytes();
        let at = at.index(bytes.len());
        match harm {
            0 => bytes[at] = byte,
            1 => bytes.insert(at, byte),
            2 => _ = bytes.remove(at),
            _ => {}
        }
        bytes
    })
}

fn request() -> impl Strategy<Value = Vec<u8>> {
    let method = mostly(
        &["GET", "GET", "HEAD", "POST", "POST", "PUT", "DELETE", "OPTIONS"],
        &["TRACE", "CONNECT", "get", "PURGE"],
    );
    let host = mostly(
        &["Host: a.test\r\n", "host: A.test:80\r\n", "HOST: b.test\r\n"],
        &["", "Host:\r\n", "Host: u@a.test\r\n", "Host: \u{e9}\r\n"],
    );
    let token = mostly(&["Bearer token-of-writer", "Bearer token-of-writer", "token-of-reader"], &["Bearer wrong", ""]);
    let start = (method, mostly(TARGETS, ODD_TARGETS), mostly(&["1.1"], &["1.0", "2.0"]), host, token);
    damaged((start, headers_and_body(REQUEST_LINES, ODD_REQUEST_LINES)).prop_map(
        |((method, target, version, host, token), rest)| {
            let credential = if token.is_empty() { String::new() } else { format!("Authorization: {token}\r\n") };
            format!("{method} {target} HTTP/{version}\r\n{host}{credential}{rest}")
        },
    ))
}

fn reply() -> impl Strategy<Value = Vec<u8>> {
    let status = mostly(
        &[
            "1.1 200 OK",
            "1.1 200 OK",
            "1.1 201 Made it",
            "1.1 302 Found",
            "1.1 500 ",
            "1.1 204 No Content",
            "1.1 304 Same",
        ],
        &[
            "1.0 200 OK",
            "1.1 200",
            "1.1 999 \u{e9}",
            "1.1 099 X",
            "1.1 101 Go",
            "1.1 103 Early\r\nLink: </a>\r\n\r\nHTTP/1.1 200 OK",
        ],
    );
    damaged(
        (status, headers_and_body(REPLY_LINES, ODD_REPLY_LINES))
            .prop_map(|(status, rest)| format!("HTTP/{status}\r\n{rest}")),
    )
}

/// Each message in one piece, and the client's all together.
fn conversation(most_requests: usize) -> impl Strategy<Value = Conversation> {
    let reply = (reply(), prop::bool::weighted(0.15)).prop_map(|(bytes, closes)| Reply { pieces: vec![bytes], closes });
    let messages = (prop::collection::vec(request(), 1..=most_requests), prop::collection::vec(reply, most_requests));
    (messages, prop::bool::weighted(0.2), any::<bool>()).prop_map(|((requests, replies), half_closes, replies_last)| {
        Conversation { requests: vec![requests.concat()], half_closes, replies, replies_last }
    })
}

fn cut(pieces: &mut Vec<Vec<u8>>, at: usize) {
    let rest = pieces[0].split_off(at);
    pieces.insert(1, rest);
}

fn check<S: Strategy>(cases: u32, strategy: S, test: impl Fn(&Rig, S::Value)) {
    let dir = tempfile::tempdir().unwrap();
    let rig = Rig::new(dir.path());
    let run = |value| {
        test(&rig, value);
        Ok(())
    };
    TestRunner::new(Config { cases, ..seeded() }).run(&strategy, run).unwrap();
}

#[test]
fn both_paths_give_the_same_outcome() {
    let [fast_both_ways, handed_over, refused, pipelined] = [(); 4].map(|()| Cell::new(0));
    let cuts = prop::collection::vec(any::<Index>(), 0..3);
    check(2000, (conversation(3), cuts), |rig, (mut conversation, cuts)| {
        let outcome = rig.compare(&conversation);
        let (mut request_lines, mut reply_lines) = (NO_LINES, NO_LINES);
        let is_fast = message::request(&conversation.requests[0], &mut request_lines).is_some();
        let has_fast_reply =
            message::response(&conversation.replies[0].pieces[0], &mut reply_lines, |_| true).is_some();
        let was_forwarded = !outcome.upstream.is_empty();
        fast_both_ways.update(|count| count + u32::from(is_fast && was_forwarded && has_fast_reply));
        handed_over.update(|count| count + u32::from(is_fast && was_forwarded && !has_fast_reply));
        refused.update(|count| count + u32::from(is_fast && !was_forwarded));
        pipelined.update(|count| count + u32::from(is_fast && outcome.client.messages.len() > 1));
        for at in cuts {
            let at = at.index(conversation.requests[0].len() + 1);
            cut(&mut conversation.requests, at);
            rig.compare(&conversation);
        }
    });
    // Or else the generators have stopped reaching what is to be compared.
    let counts = [fast_both_ways, handed_over, refused, pipelined].map(Cell::into_inner);
    assert!(counts.iter().all(|count| *count >= 100), "{counts:?}");
}

#[test]
fn both_paths_give_the_same_outcome_wherever_a_message_is_split() {
    let is_short =
        |conversation: &Conversation| conversation.requests[0].len() + conversation.replies[0].pieces[0].len() < 2000;
    let forwarded = Cell::new(0);
    check(48, conversation(2).prop_filter("a large body", is_short), |rig, whole| {
        // What a client gets of a reply that breaks off, or that comes early, may depend on where the split is.
        let whole = Conversation { replies_last: true, ..whole };
        let first_reply = |outcome: Outcome| outcome.client.messages.into_iter().next().filter(|reply| reply.is_whole);
        let unsplit = rig.compare(&whole);
        forwarded.update(|count| count + u32::from(!unsplit.upstream.is_empty()));
        let unsplit = first_reply(unsplit);
        for at in 1..whole.requests[0].len() {
            let mut split = whole.clone();
            cut(&mut split.requests, at);
            assert_eq!(first_reply(rig.compare(&split)), unsplit, "the request at {at}");
        }
        for at in 1..whole.replies[0].pieces[0].len() {
            let mut split = whole.clone();
            cut(&mut split.replies[0].pieces, at);
            assert_eq!(first_reply(rig.compare(&split)), unsplit, "the reply at {at}");
        }
    });
    assert!(forwarded.get() >= 16, "{forwarded:?}");
}

#[test]
fn blanks_after_a_request_are_ignored_although_the_next_one_has_begun() {
    let request = "GET /open HTTP/1.1\r\nHost: a.test\r\n\r\n";
    let reply = Reply { pieces: vec![b"HTTP/1.1 204 No Content\r\n\r\n".to_vec()], closes: false };
    check(16, "[\r\n\t ]{1,3}", |rig, blanks| {
        let requests = vec![format!("{request}{blanks}").into(), request.into()];
        let conversation =
            Conversation { requests, replies: vec![reply.clone(); 2], replies_last: true, half_closes: false };
        let replies = rig.compare(&conversation).client.messages;
        assert_eq!(Vec::from_iter(replies.iter().map(|reply| &reply.first_line)), ["HTTP/1.1 204 No Content"; 2]);
    });
}
