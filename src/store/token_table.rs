//! The cache's tokens: by key for requests, and by account for listings.

use std::collections::HashMap;
use std::hint::black_box;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use dashmap::DashMap;

use super::table::{CacheTable, QuickHash, bad_key};
use super::{StoreError, record};
use crate::model::{AccountId, Timestamp, Token, TokenKey};

/// Coarse, so that a busy token is not written to by every core.
const LAST_USED_PRECISION: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct TokenTable {
    /// By the start of the key, to save memory. A look-up compares the rest.
    tokens: papaya::HashMap<[u8; 16], Arc<CachedToken>, QuickHash>,
    /// Each account's tokens. Only listings read it.
    owned: DashMap<AccountId, HashMap<u64, Arc<CachedToken>>>,
    /// Those whose last use may not be saved yet, so that finding them takes no look at the others.
    used: papaya::HashSet<[u8; 16]>,
}

#[derive(Debug)]
pub struct CachedToken {
    record: Token,
    /// Milliseconds, or 0 for never. Ahead of the record's until the next batch is saved.
    last_used: AtomicU64,
}

impl TokenTable {
    pub fn get(&self, key: &TokenKey) -> Option<Arc<CachedToken>> {
        let tokens = self.tokens.pin();
        let token = tokens.get(&key.start())?;
        // A token is seldom in the processor's cache. This fetches both of its ends while its key is being compared.
        black_box((Arc::strong_count(token), token.last_used.load(Relaxed)));
        (token.key == *key).then(|| Arc::clone(token))
    }

    /// Oldest first.
    pub fn of(&self, account: AccountId) -> Vec<Arc<CachedToken>> {
        let mut tokens: Vec<_> = self.owned.get(&account).iter().flat_map(|owned| owned.values()).cloned().collect();
        tokens.sort_by_cached_key(|token| (token.created, token.key.leading_bits()));
        tokens
    }

    pub fn count_of(&self, account: AccountId) -> usize {
        self.owned.get(&account).map_or(0, |owned| owned.len())
    }

    /// Looks at every token: for background work and the operator only.
    pub fn all_where(&self, wanted: impl Fn(&CachedToken) -> bool) -> Vec<Arc<CachedToken>> {
        self.tokens.pin().values().filter(|token| wanted(token)).cloned().collect()
    }

    pub fn mark_used(&self, token: &CachedToken, now: Timestamp) {
        if token.last_used().is_none_or(|last| now.since(last) >= LAST_USED_PRECISION) {
            token.last_used.store(now.millis(), Relaxed);
            self.used.pin().insert(token.key.start());
        }
    }

    /// Each is named again and again, until its use is saved.
    pub fn with_unsaved_use(&self) -> Vec<Arc<CachedToken>> {
        let (used, tokens) = (self.used.pin(), self.tokens.pin());
        let unsaved = |start: [u8; 16]| {
            // First, so that a use that comes meanwhile is not lost.
            used.remove(&start);
            let token = tokens.get(&start).filter(|token| token.last_used() > token.record.last_used)?;
            used.insert(start);
            Some(Arc::clone(token))
        };
        Vec::from_iter(used.iter().copied()).into_iter().filter_map(unsaved).collect()
    }

    pub fn len(&self) -> usize {
        self.tokens.len()
    }

    fn put(&self, mut record: Token) {
        let mut owned = self.owned.entry(record.account).or_default();
        // An account's tokens are mostly alike. One copy saves memory, and stays in the processor's cache.
        if let Some(alike) = owned.values().take(4).find(|other| other.limits == record.limits) {
            record.limits = Arc::clone(&alike.limits);
        }
        let tokens = self.tokens.pin();
        let last_used = record.last_used.max(tokens.get(&record.key.start()).and_then(|old| old.last_used()));
        let token = Arc::new(CachedToken { record, last_used: last_used.map_or(0, Timestamp::millis).into() });
        owned.insert(token.key.leading_bits(), Arc::clone(&token));
        tokens.insert(token.key.start(), token);
    }

    fn remove(&self, key: &TokenKey) {
        if let Ok(Some((_, token))) = self.tokens.pin().remove_if(&key.start(), |_, token| token.key == *key) {
            self.owned.remove_if_mut(&token.account, |_, owned| {
                owned.remove(&key.leading_bits());
                owned.shrink_to(owned.len() * 4);
                owned.is_empty()
            });
        }
    }
}

impl CacheTable for TokenTable {
    fn apply(&self, id: &str, value: Option<&[u8]>) -> Result<(), StoreError> {
        match value {
            Some(value) => self.put(record::decode(value)?),
            None => self.remove(&id.parse().map_err(|_| bad_key())?),
        }
        Ok(())
    }

    fn keys(&self) -> Vec<String> {
        self.tokens.pin().values().map(|token| record::key::<Token>(&token.key)).collect()
    }
}

impl CachedToken {
    pub fn last_used(&self) -> Option<Timestamp> {
        Some(Timestamp::from_millis(self.last_used.load(Relaxed))).filter(|time| *time != Timestamp::EPOCH)
    }
}

impl Deref for CachedToken {
    type Target = Token;

    fn deref(&self) -> &Token {
        &self.record
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(last: &str) -> TokenKey {
        format!("{}{last}", "0".repeat(127)).parse().unwrap()
    }

    #[test]
    fn a_key_that_only_starts_alike_finds_and_removes_nothing() {
        let tokens = TokenTable::default();
        tokens.put(Token::for_tests(key("1")));
        tokens.remove(&key("2"));
        assert!(tokens.get(&key("2")).is_none() && tokens.get(&key("1")).is_some());
    }

    #[test]
    fn a_use_is_named_until_it_is_saved() {
        let (tokens, now) = (TokenTable::default(), Timestamp::from_seconds(1));
        tokens.put(Token::for_tests(key("1")));
        assert!(tokens.with_unsaved_use().is_empty());
        tokens.mark_used(&tokens.get(&key("1")).unwrap(), now);
        assert_eq!([tokens.with_unsaved_use().len(), tokens.with_unsaved_use().len()], [1, 1]);
        tokens.put(Token { last_used: Some(now), ..Token::for_tests(key("1")) });
        assert!(tokens.with_unsaved_use().is_empty() && tokens.used.is_empty());
    }
}
