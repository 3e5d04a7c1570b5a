//! The end of a client's HTTP/1 connection.

use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::timeout;

const LONGEST: Duration = Duration::from_secs(30);
const LONGEST_SILENCE: Duration = Duration::from_secs(5);

/// Says that nothing more will come, and discards what the client still sends: the rest of a refused upload, or
/// requests that it had pipelined. Closing on unread input would reset the connection, which can destroy the reply on
/// its way (RFC 9112, section 9.6).
pub async fn linger<S: AsyncRead + AsyncWrite + Unpin>(stream: &mut S) {
    let discard = async {
        stream.shutdown().await.ok();
        let mut scrap = Vec::with_capacity(16 * 1024);
        while let Ok(Ok(1..)) = timeout(LONGEST_SILENCE, stream.read_buf(&mut scrap)).await {
            scrap.clear();
        }
    };
    timeout(LONGEST, discard).await.ok();
}

/// For a client that has said that it sends nothing more, and has sent nothing more.
pub async fn close<S: AsyncWrite + Unpin>(stream: &mut S) {
    timeout(LONGEST_SILENCE, stream.shutdown()).await.ok();
}

/// For a broken reply that may have no framing of its own. TLS's goodbye would mark it as whole (RFC 9112, section 9.8).
pub async fn break_off<S: AsyncWrite + Unpin>(stream: &mut S) {
    timeout(LONGEST_SILENCE, stream.flush()).await.ok();
}
