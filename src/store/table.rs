//! The ways in which the cache holds a table's records. A look-up by id takes no lock.

use std::sync::Arc;

use super::StoreError;
use super::record::{self, Record};
use crate::model::{Account, AccountId};

pub(super) trait CacheTable {
    /// Takes in a committed change. Only one thread at a time calls this.
    fn apply(&self, id: &str, value: Option<&[u8]>) -> Result<(), StoreError>;

    /// The backend's key for each record held.
    fn keys(&self) -> Vec<String>;
}

/// For keys that no caller can choose.
pub(super) type QuickHash = foldhash::fast::RandomState;

pub struct Table<R>(papaya::HashMap<String, Arc<R>>);

/// Keyed by number, as every request with a credential looks here.
#[derive(Default)]
pub struct AccountTable(papaya::HashMap<AccountId, Arc<Account>, QuickHash>);

/// For records that only transactions read.
#[derive(Default)]
pub struct Uncached;

pub(super) fn bad_key() -> StoreError {
    StoreError::Damaged("a record's key cannot be read".to_owned())
}

impl<R: Record> Table<R> {
    pub fn get(&self, id: &str) -> Option<Arc<R>> {
        self.0.pin().get(id).cloned()
    }

    pub fn contains(&self, id: &str) -> bool {
        self.0.pin().contains_key(id)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Looks at every record. In no order.
    pub fn all_where(&self, wanted: impl Fn(&R) -> bool) -> Vec<Arc<R>> {
        self.0.pin().values().filter(|record| wanted(record)).cloned().collect()
    }
}

impl<R: Record> CacheTable for Table<R> {
    fn apply(&self, id: &str, value: Option<&[u8]>) -> Result<(), StoreError> {
        let records = self.0.pin();
        match value {
            Some(value) => records.insert(id.to_owned(), Arc::new(record::decode(value)?)),
            None => records.remove(id),
        };
        Ok(())
    }

    fn keys(&self) -> Vec<String> {
        self.0.pin().values().map(|record| record::key::<R>(record.id())).collect()
    }
}

impl<R> Default for Table<R> {
    fn default() -> Self {
        Self(papaya::HashMap::new())
    }
}

impl AccountTable {
    pub fn get(&self, id: AccountId) -> Option<Arc<Account>> {
        self.0.pin().get(&id).cloned()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Looks at every account. Oldest first.
    pub fn all_where(&self, wanted: impl Fn(&Account) -> bool) -> Vec<Arc<Account>> {
        let mut accounts: Vec<_> = self.0.pin().values().filter(|account| wanted(account)).cloned().collect();
        accounts.sort_by_key(|account| account.id);
        accounts
    }
}

impl CacheTable for AccountTable {
    fn apply(&self, id: &str, value: Option<&[u8]>) -> Result<(), StoreError> {
        let (id, accounts) = (AccountId(id.parse().map_err(|_| bad_key())?), self.0.pin());
        match value {
            Some(value) => accounts.insert(id, Arc::new(record::decode(value)?)),
            None => accounts.remove(&id),
        };
        Ok(())
    }

    fn keys(&self) -> Vec<String> {
        self.0.pin().keys().map(record::key::<Account>).collect()
    }
}

impl CacheTable for Uncached {
    fn apply(&self, _: &str, _: Option<&[u8]>) -> Result<(), StoreError> {
        Ok(())
    }

    fn keys(&self) -> Vec<String> {
        Vec::new()
    }
}
