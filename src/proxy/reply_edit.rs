//! Runs a preset's edit over a reply's body, compressed or not.

use std::io::{self, Write};

use bytes::Bytes;
use flate2::Compression;
use flate2::write::{GzDecoder, GzEncoder};
use http::StatusCode;

use super::incoming::ResponseHead;
use super::outgoing::OutgoingHeaders;
use crate::model::ascii;
use crate::presets::BodyEdit;

pub enum Editor {
    Plain(Edited<Vec<u8>>),
    Gzip(Box<GzDecoder<Edited<GzEncoder<Vec<u8>>>>>),
}

/// Edits what is written to it.
pub struct Edited<W> {
    edit: Box<dyn BodyEdit>,
    out: W,
}

impl Editor {
    /// Asks for a whole reply in an encoding that we can read.
    pub fn prepare(request: &mut OutgoingHeaders<'_>) -> pingora::Result<()> {
        let offers = request.all("accept-encoding").next().and_then(ascii).unwrap_or_default();
        let takes_gzip = offers.split(',').any(|offer| offer.trim().eq_ignore_ascii_case("gzip"));
        request.remove("range");
        request.set("accept-encoding", if takes_gzip { "gzip" } else { "identity" }.as_bytes())
    }

    /// `None` for a reply that the edit is not for. Otherwise `outgoing` loses the headers that no longer hold.
    pub fn start(
        reply: &ResponseHead<'_>,
        outgoing: &mut OutgoingHeaders<'_>,
        edit: Box<dyn BodyEdit>,
    ) -> Option<Self> {
        if reply.status != StatusCode::OK || !edit.applies_to(reply.headers().first("content-type").unwrap_or_default())
        {
            return None;
        }
        let editor = match reply.headers().first("content-encoding") {
            None | Some(b"identity") => Self::Plain(Edited { edit, out: Vec::new() }),
            Some(b"gzip") => {
                let out = GzEncoder::new(Vec::new(), Compression::fast());
                Self::Gzip(Box::new(GzDecoder::new(Edited { edit, out })))
            }
            Some(_) => return None,
        };
        outgoing.remove("content-length");
        outgoing.remove("accept-ranges");
        Some(editor)
    }

    pub fn push(&mut self, chunk: &[u8]) -> io::Result<Bytes> {
        let out = match self {
            Self::Plain(edited) => edited.write_all(chunk).map(|()| &mut edited.out),
            Self::Gzip(decoder) => decoder.write_all(chunk).map(|()| decoder.get_mut().out.get_mut()),
        };
        Ok(std::mem::take(out?).into())
    }

    /// For a body that is all there. `None` if it cannot be read.
    pub fn edit_small(mut self, body: &[u8]) -> Option<Vec<u8>> {
        Some([self.push(body).ok()?, self.finish().ok()?].concat())
    }

    pub fn finish(self) -> io::Result<Bytes> {
        match self {
            Self::Plain(edited) => edited.finish(),
            Self::Gzip(decoder) => decoder.finish()?.finish()?.finish(),
        }
        .map(Bytes::from)
    }
}

impl<W: Write> Edited<W> {
    fn finish(mut self) -> io::Result<W> {
        self.edit.finish(&mut self.out).map(|()| self.out)
    }
}

impl<W: Write> Write for Edited<W> {
    fn write(&mut self, chunk: &[u8]) -> io::Result<usize> {
        self.edit.push(chunk, &mut self.out).map(|()| chunk.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use proptest::prelude::*;

    use super::*;

    struct Shout;

    impl BodyEdit for Shout {
        fn applies_to(&self, _: &[u8]) -> bool {
            true
        }

        fn push(&mut self, chunk: &[u8], out: &mut dyn Write) -> io::Result<()> {
            out.write_all(&chunk.to_ascii_uppercase())
        }

        fn finish(&mut self, out: &mut dyn Write) -> io::Result<()> {
            out.write_all(b"!")
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn the_edit_sees_the_plain_body_however_it_is_packed_and_cut_up(text in "[a-z ]{0,300}", size in 1_usize..200, gzip: bool) {
            let lines = [crate::model::HeaderLine { name: "Content-Encoding", value: if gzip { b"gzip" } else { b"identity" } }];
            let response = ResponseHead { status: StatusCode::OK, reason: None, lines: &lines };
            let mut input = text.as_bytes().to_vec();
            if gzip {
                let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
                encoder.write_all(&input).unwrap();
                input = encoder.finish().unwrap();
            }
            let mut editor = Editor::start(&response, &mut OutgoingHeaders::of(&lines, |_| true), Box::new(Shout)).unwrap();
            let mut output: Vec<u8> = input.chunks(size).flat_map(|chunk| editor.push(chunk).unwrap()).collect();
            output.extend(editor.finish().unwrap());
            if gzip {
                flate2::read::GzDecoder::new(std::mem::take(&mut output).as_slice()).read_to_end(&mut output).unwrap();
            }
            prop_assert_eq!(String::from_utf8(output).unwrap(), text.to_uppercase() + "!");
        }
    }
}
