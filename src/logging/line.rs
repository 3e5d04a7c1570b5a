//! The lines that a request can cause, in the shape that `tracing` gives the others but at a fraction of its cost.

use std::io::Write;

use super::QUEUE;

pub struct Line(Vec<u8>);

impl Line {
    pub fn new(target: &'static str, message: &'static str) -> Self {
        let mut bytes = Vec::with_capacity(512);
        let now = humantime::format_rfc3339_micros(std::time::SystemTime::now());
        write!(bytes, r#"{{"timestamp":"{now}","level":"INFO","target":"{target}","message":"{message}""#).ok();
        Self(bytes)
    }

    #[inline(always)]
    pub fn with(self, name: &'static str, text: &str) -> Self {
        self.named(name).quoted(text)
    }

    #[inline(always)]
    pub fn with_any(self, name: &'static str, text: Option<&str>) -> Self {
        if let Some(text) = text { self.with(name, text) } else { self }
    }

    #[inline(always)]
    pub fn with_number(self, name: &'static str, number: u64) -> Self {
        let mut line = self.named(name);
        serde_json::to_writer(&mut line.0, &number).ok();
        line
    }

    pub fn write(mut self) {
        self.0.extend_from_slice(b"}\n");
        QUEUE.push(self.0);
    }

    fn quoted(mut self, text: &str) -> Self {
        let needs_escapes =
            text.bytes().fold(false, |found, byte| found | (byte < b' ') | (byte == b'"') | (byte == b'\\'));
        if needs_escapes {
            serde_json::to_writer(&mut self.0, text).ok();
        } else {
            self.0.push(b'"');
            self.0.extend_from_slice(text.as_bytes());
            self.0.push(b'"');
        }
        self
    }

    #[inline(always)]
    fn named(mut self, name: &'static str) -> Self {
        self.0.extend_from_slice(b",\"");
        self.0.extend_from_slice(name.as_bytes());
        self.0.extend_from_slice(b"\":");
        self
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn any_text_stays_one_string_on_one_line(text in "(?s)[a\"\\\\\n\x00\x1f]{0,3}.{0,3}") {
            let line = [&Line::new("audit", "denied").with("path", &text).0[..], b"}"].concat();
            prop_assert!(!line.contains(&b'\n'));
            prop_assert_eq!(&serde_json::from_slice::<serde_json::Value>(&line).unwrap()["path"], &text);
        }
    }
}
