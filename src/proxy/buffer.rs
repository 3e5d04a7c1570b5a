//! Buffers that each thread reuses. A connection holds one only while there is something in it.

use std::cell::RefCell;
use std::future::poll_fn;
use std::io;
use std::ops::{Deref, DerefMut};
use std::pin::pin;
use std::task::{Poll, ready};

use tokio::io::{AsyncRead, AsyncReadExt};

/// One TLS record. A message that fits is a small one.
pub const SIZE: usize = 16 * 1024;
const MOST_SPARE: usize = 128;

thread_local! {
    static SPARE: RefCell<Vec<Vec<u8>>> = const { RefCell::new(Vec::new()) };
}

pub struct Buffer(Vec<u8>);

impl Buffer {
    /// Whatever arrives next. It is empty when the peer has closed.
    pub async fn read<S: AsyncRead + Unpin>(stream: &mut S) -> io::Result<Self> {
        poll_fn(|context| {
            let mut buffer = Self::default();
            ready!(pin!(stream.read_buf(&mut buffer.0)).poll(context))?;
            Poll::Ready(Ok(buffer))
        })
        .await
    }
}

impl Default for Buffer {
    fn default() -> Self {
        Self(SPARE.with_borrow_mut(Vec::pop).unwrap_or_else(|| Vec::with_capacity(SIZE)))
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        let mut bytes = std::mem::take(&mut self.0);
        bytes.clear();
        // At a thread's end, its spare ones may have gone first.
        _ = SPARE.try_with(|spare| {
            let mut spare = spare.borrow_mut();
            if bytes.capacity() == SIZE && spare.len() < MOST_SPARE {
                spare.push(bytes);
            }
        });
    }
}

impl Deref for Buffer {
    type Target = Vec<u8>;

    fn deref(&self) -> &Vec<u8> {
        &self.0
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut Vec<u8> {
        &mut self.0
    }
}
