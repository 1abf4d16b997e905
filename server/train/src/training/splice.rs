//! Strings made from one speaker's single words, so that a corpus of words also teaches what lies between them.

use std::path::Path;

use rand::prelude::*;

use super::{TrainError, seeded};
use crate::clips::{map_clips, write_wav};
use crate::corpus::group_by;
use crate::{Source, Utterance};

const WORDS: std::ops::RangeInclusive<usize> = 2..=7;
/// A word is the stretch that comes within this factor of its loudest 10 ms, and this factor over its quietest.
const WORD_POWER: (f32, f32) = (1000.0, 4.0);
/// The most seconds of its own background that a word keeps on either side, and of silence between two.
const MARGIN: f32 = 0.15;
const GAP: f32 = 0.25;
/// Half the words are turned down, by up to this many dB, as when a caller turns away.
const SOFTEST_DB: f32 = 20.0;

/// Where in a clip its word lies.
fn find_word(samples: &[f32], rate: u32) -> std::ops::Range<usize> {
    let step = rate as usize / 100;
    let powers: Vec<f32> =
        samples.chunks_exact(step).map(|it| it.iter().map(|x| x * x).sum()).collect();
    let mut sorted = powers.clone();
    sorted.sort_by(f32::total_cmp);
    let (Some(peak), Some(floor)) = (sorted.last(), sorted.get(sorted.len() / 10)) else {
        return 0..samples.len();
    };
    let is_loud = |power: &f32| *power >= (peak / WORD_POWER.0).max(floor * WORD_POWER.1);
    // Weak consonants lie outside the loud part.
    match (powers.iter().position(is_loud), powers.iter().rposition(is_loud)) {
        (Some(first), Some(last)) => {
            first.saturating_sub(8) * step..samples.len().min((last + 9) * step)
        }
        _ => 0..samples.len(),
    }
}

fn join(clips: &[&[f32]], rate: u32, rng: &mut StdRng) -> Vec<f32> {
    let mut string = Vec::new();
    let mut sometimes = |most: f32| rng.random_range(-most..most).max(0.0);
    let samples = |seconds: f32| (seconds * rate as f32) as usize;
    for (place, clip) in clips.iter().enumerate() {
        let (word, gain) = (find_word(clip, rate), 10f32.powf(-sometimes(SOFTEST_DB) / 20.0));
        let start =
            if place == 0 { 0 } else { word.start.saturating_sub(samples(sometimes(MARGIN))) };
        let end = if place + 1 == clips.len() {
            clip.len()
        } else {
            word.end + samples(sometimes(MARGIN))
        };
        string.resize(string.len() + samples(sometimes(GAP)), 0.0);
        string.extend(clip[start..end.min(clip.len())].iter().map(|sample| gain * sample));
    }
    string.resize(string.len() + samples(sometimes(GAP)), 0.0);
    string
}

pub(super) struct Splicer<'a> {
    pub(super) utterances: &'a [Utterance],
    /// How many strings each word is in, on average.
    pub(super) uses: f32,
    pub(super) rate: u32,
    pub(super) seed: u64,
}

impl Splicer<'_> {
    /// Writes strings into `folder`, each from `words` of one speaker and one `kind`. Returns each with its words.
    pub(super) fn run<K: std::hash::Hash + Eq>(
        &self,
        words: impl Iterator<Item = usize>,
        kind: impl Fn(usize) -> K,
        folder: &Path,
    ) -> Result<Vec<(Utterance, Vec<usize>)>, TrainError> {
        let Self { utterances, uses, rate, seed } = *self;
        let groups = group_by(words.map(|word| ((&utterances[word].speaker, kind(word)), word)));
        let mut strings = Vec::new();
        for group in groups.iter().filter(|group| group.len() > 1 && uses > 0.0) {
            let rng = &mut seeded(seed, ("strings", &utterances[group[0]].id));
            let clips =
                map_clips(utterances, group, rate, |word, samples| (word, samples.to_vec()));
            let mut left = (uses * clips.len() as f32) as usize;
            while left > 1 {
                let length = rng.random_range(WORDS).min(left);
                let chosen: Vec<_> = (0..length).filter_map(|_| clips.choose(rng)).collect();
                let (words, audio): (Vec<usize>, Vec<&[f32]>) =
                    chosen.iter().map(|(word, clip)| (*word, &clip[..])).unzip();
                let (file, first) =
                    (folder.join(format!("{}.wav", strings.len())), &utterances[words[0]]);
                write_wav(&file, &join(&audio, rate, rng), rate).map_err(std::io::Error::other)?;
                let texts: Vec<&str> =
                    words.iter().filter_map(|&word| utterances[word].text.as_deref()).collect();
                let string = Utterance {
                    id: format!("string-{}-from-{}", strings.len(), first.id),
                    source: Source::File(file),
                    span: None,
                    channel: None,
                    text: Some(texts.join(" ")),
                    ..first.clone()
                };
                strings.push((string, words));
                left -= length;
            }
        }
        Ok(strings)
    }
}
