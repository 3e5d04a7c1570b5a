//! Which methods a JSON-RPC body calls.
//!
//! Parsers differ on repeated keys, letter case and what follows the value. Such bodies are refused, not interpreted.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;

use serde::de::{Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use crate::model::{Denial, Headers, MethodList};

pub const LARGEST_BODY: usize = 8 << 20;
const LARGEST_BATCH: usize = 10_000;
const MOST_KEYS: usize = 16;

const CALL_KEYS: [&str; 4] = ["jsonrpc", "id", "method", "params"];

#[derive(Debug, Default)]
pub struct Calls {
    /// Never empty.
    pub methods: Vec<String>,
    /// Some call has a key that JSON-RPC does not. Wallets add harmless ones, but geth's `/graphql` acts on `query`.
    pub has_other_keys: bool,
}

/// A member of a batch, which cannot be a batch itself.
struct Call(Calls);

/// Borrowed from the body, unless it has an escape.
#[derive(Deserialize)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

pub fn check_headers(headers: Headers<'_>) -> Result<(), Denial> {
    if headers.all("content-encoding").any(|coding| coding != b"identity") {
        return Err(Denial::BadRpc("a compressed body cannot be checked".to_owned()));
    }
    let is_utf8 = |kind: &[u8]| {
        let kind = String::from_utf8_lossy(kind).to_lowercase();
        kind.split("charset").skip(1).all(|rest| rest.trim_start_matches(['=', ' ', '"']).starts_with("utf-8"))
    };
    match headers.all("content-type").all(|kind| kind == b"application/json" || is_utf8(kind)) {
        true => Ok(()),
        false => Err(Denial::BadRpc("the charset must be UTF-8".to_owned())),
    }
}

pub fn calls(body: &[u8]) -> Result<Calls, Denial> {
    let text = std::str::from_utf8(body).map_err(|_| Denial::BadRpc("the body is not UTF-8".to_owned()))?;
    serde_json::from_str(text).map_err(|error| {
        // serde would repeat a value of the wrong type.
        let text = error.to_string();
        Denial::BadRpc(if text.starts_with("invalid type") {
            "expected a call or a list of calls".to_owned()
        } else {
            text
        })
    })
}

/// A body that [`calls`] accepted, with only JSON-RPC's own keys. Their values stay byte for byte.
pub fn without_other_keys(body: &[u8]) -> Result<Vec<u8>, Denial> {
    type Fields<'a> = BTreeMap<String, &'a RawValue>;
    let trim = |call: &mut Fields<'_>| call.retain(|key, _| is_call_key(key));
    let trimmed = match body.trim_ascii_start().starts_with(b"[") {
        true => serde_json::from_slice(body).and_then(|mut batch: Vec<Fields<'_>>| {
            batch.iter_mut().for_each(trim);
            serde_json::to_vec(&batch)
        }),
        false => serde_json::from_slice(body).and_then(|mut call| {
            trim(&mut call);
            serde_json::to_vec(&call)
        }),
    };
    trimmed.map_err(|_| Denial::BadRpc("expected a call or a list of calls".to_owned()))
}

fn is_call_key(key: &str) -> bool {
    CALL_KEYS.iter().any(|known| known.eq_ignore_ascii_case(key))
}

/// Go's decoders ignore case, and some ignore punctuation or stop at a NUL.
fn folded(key: &str) -> String {
    key.chars().filter(char::is_ascii_alphanumeric).map(|c| c.to_ascii_lowercase()).collect()
}

fn read_call<'de, A: MapAccess<'de>>(mut call: A) -> Result<Calls, A::Error> {
    let (mut method, mut seen, mut has_other_keys) = (None, Vec::new(), false);
    while let Some(Key(key)) = call.next_key()? {
        let standard = CALL_KEYS.into_iter().find(|own| *own == key);
        let read_as = standard.map_or_else(|| Cow::Owned(folded(&key)), Cow::Borrowed);
        let is_odd = standard.is_none() && (!MethodList::is_plain_name(&key) || read_as == "method");
        if is_odd || seen.contains(&read_as) || seen.len() == MOST_KEYS {
            return Err(A::Error::custom("a key is repeated or oddly spelled"));
        }
        match key.as_ref() {
            "method" => method = Some(call.next_value::<String>()?),
            _ => drop(call.next_value::<IgnoredAny>()?),
        }
        has_other_keys |= standard.is_none() && !is_call_key(&key);
        seen.push(read_as);
    }
    method
        .filter(|name| MethodList::is_plain_name(name))
        .map(|name| Calls { methods: vec![name], has_other_keys })
        .ok_or_else(|| A::Error::custom("a call needs a plain method name"))
}

struct Reader;

impl<'de> Visitor<'de> for Reader {
    type Value = Calls;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a call")
    }

    fn visit_map<A: MapAccess<'de>>(self, call: A) -> Result<Calls, A::Error> {
        read_call(call)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut batch: A) -> Result<Calls, A::Error> {
        let mut all = Calls::default();
        while let Some(Call(call)) = batch.next_element()? {
            all.methods.extend(call.methods);
            all.has_other_keys |= call.has_other_keys;
        }
        match all.methods.len() {
            1..=LARGEST_BATCH => Ok(all),
            _ => Err(A::Error::custom(format!("a batch has 1 to {LARGEST_BATCH} calls"))),
        }
    }
}

impl<'de> Deserialize<'de> for Calls {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Reader)
    }
}

impl<'de> Deserialize<'de> for Call {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Reader).map(Self)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    #[test]
    fn bodies_that_parsers_disagree_on_are_refused() {
        for body in [
            r#"{"method":"a","method":"b"}"#,
            r#"{"method":"a","Method":"b"}"#,
            r#"{"method":"a","m\u0065thod":"b"}"#,
            r#"{"method\u0000":"b","method":"a"}"#,
            r#"{"method":"a","_method":"b"}"#,
            r#"{"METHOD":"a"}"#,
            r#"{"Id":1,"id":2,"method":"a"}"#,
            r#"{"id":1,"i_d":2,"method":"a"}"#,
            r#"{"method":"a\u0000b"}"#,
            r#"{"method":["a"]}"#,
            r#"{"method":"a"}{"method":"b"}"#,
            r#"[{"method":"a"},[{"method":"b"}]]"#,
            r#"[{"method":"a"},{}]"#,
            "\u{feff}{\"method\":\"a\"}",
            "[]",
            "",
        ] {
            assert!(calls(body.as_bytes()).is_err(), "{body}");
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn every_call_of_a_batch_is_found_whatever_its_parameters(calls in prop::collection::vec(("[a-z_.]{1,9}", ".*"), 1..5)) {
            let batch: Vec<_> = calls.iter().map(|(name, text)| json!({ "id": text, "method": name, "params": [{ "method": text }] })).collect();
            let names: Vec<String> = calls.into_iter().map(|(name, _)| name).collect();
            prop_assert_eq!(super::calls(json!(batch).to_string().as_bytes()).unwrap().methods, names);
        }

        #[test]
        fn trimming_leaves_each_call_whole_and_nothing_else(other in "(query|origin|x[a-z]{0,5})", text in ".*", is_batch: bool) {
            let call = json!({ "id": 1, "method": "a", "params": [{ other.as_str(): text }] });
            let mut padded = call.clone();
            padded[&other] = json!(text);
            let [call, padded] = [call, padded].map(|one| if is_batch { json!([one, one]) } else { one }.to_string());
            prop_assert!(calls(padded.as_bytes()).unwrap().has_other_keys && !calls(call.as_bytes()).unwrap().has_other_keys);
            prop_assert_eq!(without_other_keys(padded.as_bytes()).unwrap(), call.into_bytes());
        }
    }
}
