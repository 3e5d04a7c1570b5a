//! A message's headers, borrowed from wherever they were parsed.

use http::header::ValueIter;
use http::{HeaderMap, HeaderValue};

/// A header's name, in the sender's letter case, and its value.
pub type HeaderLine<'a> = httparse::Header<'a>;

/// Names are found in any letter case.
#[derive(Clone, Copy)]
pub enum Headers<'a> {
    Lines(&'a [HeaderLine<'a>]),
    Map(&'a HeaderMap),
}

/// The values under one name, in the order in which they were sent.
pub enum Values<'a> {
    Lines(std::slice::Iter<'a, HeaderLine<'a>>, &'static str),
    Map(ValueIter<'a, HeaderValue>),
}

impl<'a> Headers<'a> {
    pub const NONE: Self = Self::Lines(&[]);

    #[inline]
    pub fn all(self, name: &'static str) -> Values<'a> {
        match self {
            Self::Lines(lines) => Values::Lines(lines.iter(), name),
            Self::Map(map) => Values::Map(map.get_all(name).iter()),
        }
    }

    #[inline]
    pub fn first(self, name: &'static str) -> Option<&'a [u8]> {
        self.all(name).next()
    }

    #[inline]
    pub fn has(self, name: &'static str) -> bool {
        self.first(name).is_some()
    }

    /// The first value, if it is ASCII.
    #[inline]
    pub fn text(self, name: &'static str) -> Option<&'a str> {
        self.first(name).and_then(ascii)
    }
}

/// Whether `text` is `word` in some letter case. It has no branch for each byte, as it runs for every header many times.
#[inline(always)]
pub fn is_word(text: impl AsRef<[u8]>, word: &'static str) -> bool {
    let differs = |(byte, own): (&u8, u8)| if own.is_ascii_alphabetic() { (byte ^ own) & !0x20 } else { byte ^ own };
    let text = text.as_ref();
    text.len() == word.len() && text.iter().zip(word.bytes()).fold(0, |all, pair| all | differs(pair)) == 0
}

pub fn ascii(value: &[u8]) -> Option<&str> {
    std::str::from_utf8(value).ok().filter(|text| text.is_ascii())
}

impl<'a> From<&'a HeaderMap> for Headers<'a> {
    fn from(map: &'a HeaderMap) -> Self {
        Self::Map(map)
    }
}

impl<'a> Iterator for Values<'a> {
    type Item = &'a [u8];

    #[inline(always)]
    fn next(&mut self) -> Option<&'a [u8]> {
        match self {
            Self::Lines(lines, name) => lines.find(|line| is_word(line.name, name)).map(|line| line.value),
            Self::Map(values) => values.next().map(HeaderValue::as_bytes),
        }
    }
}

impl DoubleEndedIterator for Values<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        match self {
            Self::Lines(lines, name) => lines.rfind(|line| is_word(line.name, name)).map(|line| line.value),
            Self::Map(values) => values.next_back().map(HeaderValue::as_bytes),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_word_is_matched_in_any_letter_case_and_in_no_other_spelling() {
        for word in ["a", "Z", "-", "2"] {
            assert!(
                (0..=u8::MAX).all(|byte| is_word([byte], word) == [byte].eq_ignore_ascii_case(word.as_bytes())),
                "{word}"
            );
        }
        assert!(is_word("X-Otp", "x-otp") && !is_word("x-ot", "x-otp") && !is_word("x-otp ", "x-otp"));
    }
}
