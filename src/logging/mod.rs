//! Where log lines go, and what keeps secrets out of them.
//!
//! Pingora's own `log` output is never connected: it can quote raw request headers.

mod line;
mod queue;

use std::borrow::Cow;
use std::fmt;
use std::io::Write;
use std::os::fd::AsFd;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

pub use line::Line;
use queue::Queue;

use crate::model::TokenShape;

const LONGEST_FLUSH: Duration = Duration::from_secs(1);
const LONGEST_FIELD: usize = 512;

static QUEUE: Queue = Queue::new();

/// Flushes the queued lines when dropped.
pub struct Logging(());

/// 128 random bits in hex.
#[derive(Debug, Clone, Copy)]
pub struct RequestId([u8; 32]);

impl Logging {
    /// A thread of its own writes to `sink`, so a blocked pipe costs lines and never stalls a request.
    pub fn start(sink: impl Write + AsFd + Send + 'static) -> std::io::Result<Self> {
        QUEUE.start(sink)?;
        let ours = Targets::new().with_targets(["audit", "gateway"].map(|target| (target, Level::INFO)));
        let json = tracing_subscriber::fmt::layer().json().flatten_event(true).with_writer(|| &QUEUE);
        tracing_subscriber::registry().with(json).with(ours).init();
        Ok(Self(()))
    }

    pub async fn report_dropped_lines(&self) {
        loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            if let count @ 1.. = QUEUE.take_dropped() {
                tracing::warn!(target: "gateway", count, "log lines dropped");
            }
        }
    }
}

impl Drop for Logging {
    fn drop(&mut self) {
        QUEUE.wait_until_written(LONGEST_FLUSH);
    }
}

impl RequestId {
    pub fn random() -> Self {
        let mut digits = [b'0'; 32];
        faster_hex::hex_encode(&rand::random::<u128>().to_ne_bytes(), &mut digits).ok();
        Self(digits)
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn as_str(&self) -> &str {
        std::str::from_utf8(&self.0).unwrap_or_default()
    }
}

impl fmt::Display for RequestId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// A client's path, host or method, shortened and without anything that could be a token.
pub fn redacted(text: &str) -> Cow<'_, str> {
    let holds_token = |part: &str| {
        let part = if part.contains('%') { percent_decode_str(part).into() } else { Cow::from(part.as_bytes()) };
        // npm's login has the name in its path, and people mistype their password there.
        TokenShape::occurs_in(&part) || part.windows(13).any(|window| window.eq_ignore_ascii_case(b"couchdb.user:"))
    };
    if text.len() <= LONGEST_FIELD && !holds_token(text) {
        return text.into();
    }
    let segments = text.split('/').map(|segment| if holds_token(segment) { "[REDACTED]" } else { segment });
    let mut text = segments.collect::<Vec<_>>().join("/");
    text.truncate(text.floor_char_boundary(LONGEST_FIELD));
    text.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_in_a_path_is_hidden_even_when_encoded() {
        let token = "29bfaaaa-46c5-aaee-ba6f-92bedeadbeef";
        assert_eq!(redacted(&format!("/-/user/token/{token}/x")), "/-/user/token/[REDACTED]/x");
        assert_eq!(redacted(&format!("/{}", token.replace('-', "%2D"))), "/[REDACTED]");
        assert_eq!(redacted("/@s%2fp/-/p.tgz"), "/@s%2fp/-/p.tgz");
    }
}
