//! Request bodies that are read into memory, within a budget shared by all requests.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;

use tokio::time::timeout;

use super::downstream::Downstream;
use super::incoming::RequestHead;
use super::reply;
use crate::api::Problem;
use crate::policy::Denial;

const BUDGET: usize = 256 << 20;
/// Not counted, so that a flood of large bodies cannot stop logins and ordinary calls.
const FREE: usize = 64 * 1024;

static HELD: AtomicUsize = AtomicUsize::new(0);

#[derive(Default)]
struct Held(Vec<u8>);

/// The whole body, if it has at most `limit` bytes and arrives within `patience`.
pub async fn read(
    request: &RequestHead<'_>,
    downstream: &mut Downstream<'_>,
    limit: usize,
    patience: Duration,
) -> Result<Bytes, Problem> {
    if request.declared_length().is_some_and(|length| length > limit) {
        return Err(Problem::BODY_TOO_LARGE);
    }
    if let Some(body) = downstream.take_body() {
        return Ok(body);
    }
    let read = async {
        reply::invite_body(request, downstream).await.map_err(|_| Problem::BAD_REQUEST)?;
        let session = downstream.session().await.map_err(|_| Problem::INTERNAL)?;
        let mut body = Held::default();
        while let Some(chunk) = session.read_request_body().await.map_err(|_| Problem::BAD_REQUEST)? {
            if body.0.len() + chunk.len() > limit {
                return Err(Problem::BODY_TOO_LARGE);
            }
            body.append(&chunk)?;
        }
        Ok(Bytes::from_owner(body))
    };
    let body = timeout(patience, read).await.unwrap_or(Err(Problem::CLIENT_TIMEOUT));
    // Pingora counts a body with a broken chunk as done, and its rest would pass for the next request.
    body.inspect_err(|_| downstream.close_after_reply())
}

impl Held {
    fn append(&mut self, chunk: &[u8]) -> Result<(), Denial> {
        let before = self.counted();
        self.0.extend_from_slice(chunk);
        let added = self.counted() - before;
        if added > 0 && HELD.fetch_add(added, Relaxed) + added > BUDGET { Err(Denial::Busy) } else { Ok(()) }
    }

    fn counted(&self) -> usize {
        self.0.len().saturating_sub(FREE)
    }
}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        HELD.fetch_sub(self.counted(), Relaxed);
    }
}
