//! What one end received, without what may differ between two runs: request ids, dates, where chunks end, and the order
//! of headers with different names.

use httparse::Status;
use memchr::memmem;

const ID_HEADER: &[u8] = b"\r\nx-request-id: ";
const MASKED_ID: [u8; 32] = [b'#'; 32];

#[derive(Debug, PartialEq)]
pub struct Transcript {
    pub messages: Vec<Message>,
    /// What follows the last head that can be read, and its body.
    pub rest: String,
    pub is_closed: bool,
}

#[derive(Debug, PartialEq)]
pub struct Message {
    pub first_line: String,
    pub headers: Vec<(String, String)>,
    pub body: String,
    /// False for chunks that lack their last one.
    pub is_whole: bool,
}

impl Transcript {
    pub fn of(received: &[u8], is_closed: bool) -> Self {
        let (masked, mut messages) = (without_ids(received), Vec::new());
        let mut rest = masked.as_slice();
        while let Some((mut message, after)) = head(rest) {
            // The reply to a HEAD, for one, names a body that does not follow.
            rest = if head(after).is_some() { after } else { message.read_body(after) };
            messages.push(message);
        }
        Self { messages, rest: text(rest), is_closed }
    }

    pub fn is_empty(&self) -> bool {
        self.messages.is_empty() && self.rest.is_empty()
    }
}

impl Message {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(own, _)| own.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
    }

    /// Returns what follows the body.
    fn read_body<'a>(&mut self, mut bytes: &'a [u8]) -> &'a [u8] {
        if self.header("transfer-encoding").is_none() {
            let length = self.header("content-length").and_then(|length| length.parse().ok()).unwrap_or(0);
            let (body, rest) = bytes.split_at(bytes.len().min(length));
            self.body = text(body);
            return rest;
        }
        self.is_whole = false;
        while !self.is_whole
            && let Ok(Status::Complete((start, size))) = httparse::parse_chunk_size(bytes)
            && let Some((chunk, rest)) = bytes[start..].split_at_checked(size as usize)
            && let Some(rest) = rest.strip_prefix(b"\r\n")
        {
            self.body += &text(chunk);
            (self.is_whole, bytes) = (chunk.is_empty(), rest);
        }
        bytes
    }
}

/// One that the gateway wrote.
fn head(bytes: &[u8]) -> Option<(Message, &[u8])> {
    let (first_line, rest) = bytes.split_at(memmem::find(bytes, b"\r\n")? + 2);
    (first_line.starts_with(b"HTTP/1.1 ") || first_line.ends_with(b" HTTP/1.1\r\n")).then_some(())?;
    let mut lines = [httparse::EMPTY_HEADER; 300];
    let Status::Complete((end, lines)) = httparse::parse_headers(rest, &mut lines).ok()? else { return None };
    let value = |line: &httparse::Header<'_>| if line.name == "Date" { String::new() } else { text(line.value) };
    let mut headers: Vec<_> = lines.iter().map(|line| (line.name.to_owned(), value(line))).collect();
    headers.sort_by_key(|(name, _)| name.to_lowercase());
    let is_ours = lines.iter().any(|line| line.value == MASKED_ID) || first_line == b"HTTP/1.1 100 Continue\r\n";
    let message =
        Message { first_line: text(first_line.trim_ascii_end()), headers, body: String::new(), is_whole: true };
    is_ours.then_some((message, &rest[end..]))
}

fn without_ids(received: &[u8]) -> Vec<u8> {
    let (lower_case, mut masked) = (received.to_ascii_lowercase(), received.to_vec());
    let starts = memmem::find_iter(&lower_case, ID_HEADER).map(|at| at + ID_HEADER.len());
    let ids = starts.filter_map(|start| received.get(start..start + MASKED_ID.len()));
    for id in ids.filter(|id| id.iter().all(u8::is_ascii_hexdigit)) {
        memmem::find_iter(received, id).for_each(|at| masked[at..at + id.len()].copy_from_slice(&MASKED_ID));
    }
    masked
}

fn text(bytes: &[u8]) -> String {
    bytes.escape_ascii().to_string()
}
