//! What the tests of all crates share: a toy language that needs no recordings, a Kaldi folder that
//! recognises it, and the way to the real corpora and peers.

mod kaldi_folder;
pub mod machines;
mod noise;
mod peers;
mod stores;
mod toy;

pub use kaldi_folder::{Form, ToyRecipe};
pub use noise::{clatter, digits_in_clatter, spoken_digits};
pub use peers::{run, shared};
pub use stores::{Pooler, Postgres, SmallDisk};
pub use toy::{SAMPLE_RATE, Speech, WORDS, pcm16, stereo_wav, wav};

use rand::Rng;

/// Cuts bytes into pieces of 0 to `longest`.
pub fn random_chunks<'a, T>(
    mut items: &'a [T],
    longest: usize,
    rng: &mut impl Rng,
) -> Vec<&'a [T]> {
    let mut chunks = Vec::new();
    while !items.is_empty() {
        let chunk;
        (chunk, items) = items.split_at(rng.random_range(0..=longest).min(items.len()));
        chunks.push(chunk);
    }
    chunks
}

/// A copy with a few bytes changed, most of them near the start, and sometimes cut short.
pub fn damaged(bytes: &[u8], rng: &mut impl Rng) -> Vec<u8> {
    let mut copy = bytes.to_vec();
    for _ in 0..rng.random_range(1..4) {
        let reach = if rng.random() { copy.len() } else { copy.len().min(200) };
        copy[rng.random_range(0..reach)] = [0, 0x7f, 0xff, rng.random()][rng.random_range(0..4)];
    }
    if rng.random_ratio(1, 5) {
        copy.truncate(rng.random_range(0..copy.len()));
    }
    copy
}
