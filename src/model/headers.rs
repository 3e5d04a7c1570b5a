//! A message's headers, borrowed from wherever they were parsed.

use http::header::ValueIter;
use http::{HeaderMap, HeaderValue};

/// A header's name, in the sender's letter case, and its value.
pub type HeaderLine<'a> = httparse::Header<'a>;

/// Names are asked for in lower case, and found in any.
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

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        match self {
            Self::Lines(lines, name) => lines.find(|line| line.name.eq_ignore_ascii_case(name)).map(|line| line.value),
            Self::Map(values) => values.next().map(HeaderValue::as_bytes),
        }
    }
}

impl DoubleEndedIterator for Values<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        match self {
            Self::Lines(lines, name) => lines.rfind(|line| line.name.eq_ignore_ascii_case(name)).map(|line| line.value),
            Self::Map(values) => values.next_back().map(HeaderValue::as_bytes),
        }
    }
}
