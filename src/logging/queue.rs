//! Lines that wait for the log's thread. It takes them in batches, as waking it for each would cost more than the line.

use std::io::{self, Write};
use std::os::fd::AsFd;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::{Duration, Instant};

use rustix::fs::{FileType, fstat};

const MOST_LINES: usize = 32_768;
const BETWEEN_BATCHES: Duration = Duration::from_millis(5);
/// What a pipe takes in one piece. During an upgrade, two processes write to the same one.
const ATOMIC_BYTES: usize = 4096;

pub struct Queue {
    lines: OnceLock<Sender<Vec<u8>>>,
    unwritten: AtomicUsize,
    dropped: AtomicUsize,
}

impl Queue {
    pub const fn new() -> Self {
        Self { lines: OnceLock::new(), unwritten: AtomicUsize::new(0), dropped: AtomicUsize::new(0) }
    }

    pub fn start(&'static self, sink: impl Write + AsFd + Send + 'static) -> io::Result<()> {
        // A file takes any write in one piece.
        let is_file = fstat(&sink).is_ok_and(|stat| FileType::from_raw_mode(stat.st_mode).is_file());
        let piece_bytes = if is_file { usize::MAX } else { ATOMIC_BYTES };
        let (lines, arriving) = channel();
        std::thread::Builder::new().name("log".to_owned()).spawn(move || self.drain(&arriving, sink, piece_bytes))?;
        self.lines.set(lines).map_err(|_| io::Error::other("the log has already started"))
    }

    /// Never waits for the writer or for another request.
    pub fn push(&self, line: Vec<u8>) {
        let Some(lines) = self.lines.get() else { return };
        if self.unwritten.load(Relaxed) >= MOST_LINES {
            self.dropped.fetch_add(1, Relaxed);
        } else {
            self.unwritten.fetch_add(1, Relaxed);
            lines.send(line).ok();
        }
    }

    pub fn wait_until_written(&self, longest: Duration) {
        let started = Instant::now();
        while self.unwritten.load(Relaxed) > 0 && started.elapsed() < longest {
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    /// How many lines were dropped since the last call. Zero until there is room to say so.
    pub fn take_dropped(&self) -> usize {
        if self.unwritten.load(Relaxed) < MOST_LINES / 2 { self.dropped.swap(0, Relaxed) } else { 0 }
    }

    /// Lines that `sink` refuses count as dropped.
    fn drain(&self, arriving: &Receiver<Vec<u8>>, mut sink: impl Write, piece_bytes: usize) {
        while let Ok(first) = arriving.recv() {
            let batch: Vec<Vec<u8>> = [first].into_iter().chain(arriving.try_iter()).collect();
            self.dropped.fetch_add(write_whole_lines(&mut sink, &batch.concat(), piece_bytes), Relaxed);
            self.unwritten.fetch_sub(batch.len(), Relaxed);
            std::thread::sleep(BETWEEN_BATCHES);
        }
    }
}

/// Returns how many lines were lost.
fn write_whole_lines(sink: &mut impl Write, mut rest: &[u8], piece_bytes: usize) -> usize {
    while !rest.is_empty() {
        let last_end = memchr::memrchr(b'\n', rest.get(..piece_bytes).unwrap_or(rest));
        let (piece, after) =
            rest.split_at(last_end.or_else(|| memchr::memchr(b'\n', rest)).map_or(rest.len(), |at| at + 1));
        if sink.write_all(piece).is_err() {
            return memchr::memchr_iter(b'\n', rest).count();
        }
        rest = after;
    }
    0
}

/// `tracing` writes each line in one call.
impl Write for &Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.push(line.to_vec());
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sink_that_fills_costs_only_the_lines_that_it_refused() {
        let lines = format!("{}\n", "x".repeat(999)).repeat(10);
        let mut room = [0; 6000];
        assert_eq!(write_whole_lines(&mut room.as_mut_slice(), lines.as_bytes(), ATOMIC_BYTES), 6);
        assert_eq!(
            write_whole_lines(&mut Vec::new(), format!("{}\n{lines}", "y".repeat(5000)).as_bytes(), ATOMIC_BYTES),
            0
        );
    }
}
