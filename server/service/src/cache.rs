//! Caches that are bounded by the memory of what they hold.

use std::hash::{Hash, RandomState};

use quick_cache::sync::DefaultLifecycle;

/// About the bytes of an entry.
pub(crate) struct Bytes<K, V>(fn(&K, &V) -> usize);

impl<K, V> Clone for Bytes<K, V> {
    fn clone(&self) -> Self {
        Self(self.0)
    }
}

impl<K, V> quick_cache::Weighter<K, V> for Bytes<K, V> {
    fn weight(&self, key: &K, value: &V) -> u64 {
        4096 + (self.0)(key, value) as u64
    }
}

pub(crate) type Cache<K, V> = quick_cache::sync::Cache<K, V, Bytes<K, V>, RandomState>;

pub(crate) fn bounded<K: Eq + Hash, V: Clone>(
    most_bytes: u64,
    bytes: fn(&K, &V) -> usize,
) -> Cache<K, V> {
    let mut options = quick_cache::OptionsBuilder::new();
    let options =
        options.shards(1).estimated_items_capacity(1024).weight_capacity(most_bytes).build();
    Cache::with_options(
        options.expect("both capacities are set"),
        Bytes(bytes),
        RandomState::new(),
        DefaultLifecycle::default(),
    )
}
