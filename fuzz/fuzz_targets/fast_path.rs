#![no_main]

use std::sync::LazyLock;

static STORE: LazyLock<tempfile::TempDir> = LazyLock::new(|| tempfile::tempdir().expect("a folder for the store"));

libfuzzer_sys::fuzz_target!(|data: &[u8]| wicketgate::fuzzing::fast_path(STORE.path(), data));
