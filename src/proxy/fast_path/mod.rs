//! Small HTTP/1.1 messages, read with httparse and written out directly, without Pingora's sessions.
//!
//! This holds no rule: the decision and the changes to headers are the same on either path. It takes a message only if
//! that has arrived whole and is of the plainest kind, and leaves any other to Pingora, byte for byte.

mod client;
mod message;
#[cfg(any(test, fuzzing))]
pub mod parity;
mod server;

pub use client::{exchange, queue, suits};
pub use message::NO_LINES;
pub use server::FastSession;
