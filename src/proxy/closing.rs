//! The end of a client's HTTP/1 connection.

use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::time::timeout;

use super::buffer::Buffer;

const LONGEST: Duration = Duration::from_secs(30);
const LONGEST_SILENCE: Duration = Duration::from_secs(5);

/// Says that nothing more will come, and discards what the client still sends: the rest of a refused upload, or
/// requests that it had pipelined. Closing on unread input would reset the connection, which can destroy the reply on
/// its way (RFC 9112, section 9.6).
pub async fn linger<S: AsyncRead + AsyncWrite + Unpin>(stream: &mut S) {
    let discard = async {
        stream.shutdown().await.ok();
        while timeout(LONGEST_SILENCE, Buffer::read(stream))
            .await
            .is_ok_and(|read| read.is_ok_and(|bytes| !bytes.is_empty()))
        {}
    };
    timeout(LONGEST, discard).await.ok();
}

/// For a broken reply that may have no framing of its own. TLS's goodbye would mark it as whole (RFC 9112, section 9.8).
pub async fn break_off<S: AsyncWrite + Unpin>(stream: &mut S) {
    timeout(LONGEST_SILENCE, stream.flush()).await.ok();
}
