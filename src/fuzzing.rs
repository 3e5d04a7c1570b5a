//! The parsers that we wrote ourselves, for the targets in `fuzz/`. Each panics if a promise does not hold.
#![allow(clippy::expect_used)]

use std::cell::OnceCell;
use std::path::Path;

use crate::model::htpasswd;
pub use crate::policy::fuzzing::{credentials, json_rpc, paths};
use crate::proxy::parity::{Conversation, Rig};
use crate::store::{Cache, backup};

pub fn htpasswd(data: &[u8]) {
    let Ok(text) = crate::config::decode_text(data) else { return };
    let (entries, faults) = htpasswd::parse(&text);
    assert!(entries.iter().all(|entry| entry.hash.is_imported() && faults.iter().all(|(line, _)| *line != entry.line)));
}

/// Also tries the input with a right checksum, which the fuzzer could never find.
pub fn backup(data: &[u8]) {
    use sha2::Digest;
    let sealed =
        [data, format!("{{\"sha256\":\"{}\"}}\n", hex::encode(sha2::Sha256::digest(data))).as_bytes()].concat();
    for input in [data, &sealed] {
        let Ok(records) = backup::read(input) else { continue };
        assert!(backup::read(input.split_last().expect("a backup has bytes").1).is_err());
        Cache::holding(&records).ok();
    }
}

/// `dir` is an empty folder, which lasts over all calls.
pub fn fast_path(dir: &Path, data: &[u8]) {
    thread_local!(static RIG: OnceCell<Rig> = const { OnceCell::new() });
    let Some(conversation) = Conversation::from_bytes(data) else { return };
    RIG.with(|rig| drop(rig.get_or_init(|| Rig::new(dir)).compare(&conversation)));
}
