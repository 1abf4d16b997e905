//! Fills the store: audio to altered copies to cepstra, a batch of recordings at a time.

use std::collections::HashMap;
use std::io::Write;
use std::path::Path;
use std::sync::{Arc, Mutex};

use otolith_recognizer::authoring::{Normalize, Scope};
use otolith_signal::features::{
    Extractor, Frames, FrontEnd, Normalization, Normalizer, Prior, Statistics,
};
use rayon::prelude::*;

use super::augment::Augmenter;
use super::store::{Item, Store};
use super::{Progress, TrainError, seeded, vtln};
use crate::clips::{for_each_clip, map_clips};
use crate::corpus::group_by;
use crate::{CorpusError, Utterance};

/// The usual voice is measured on this many utterances.
const VOICE_SAMPLE: usize = 500;
/// The warps are learned from the first seconds of this many.
const WARP_SAMPLE: (usize, usize) = (4, 100);

pub(super) struct Extraction<'a> {
    pub(super) utterances: &'a [Utterance],
    pub(super) front_end: Arc<FrontEnd>,
    pub(super) normalize: Normalize,
    pub(super) augmenter: Augmenter<'a>,
    pub(super) seed: u64,
    /// It may refuse the seconds of audio so far.
    pub(super) check_length: &'a (dyn Fn(f64) -> Result<(), TrainError> + Sync),
}

struct Version {
    utterance: usize,
    copy: u32,
    bytes: Vec<u8>,
    statistics: Statistics,
}

impl Extraction<'_> {
    /// Utterances of one name share a mean.
    fn group(&self, utterance: usize) -> &str {
        let Utterance { id, speaker, .. } = &self.utterances[utterance];
        if self.normalize.by == Scope::Speaker { speaker } else { id }
    }

    fn version(&self, utterance: usize, copy: u32, samples: &[f32]) -> Version {
        let (mut frames, mut extractor) =
            (Frames::new(self.front_end.dimension()), Extractor::new(self.front_end.clone()));
        if copy == 0 {
            extractor.push(samples, &mut frames);
        } else {
            let conditions = &mut seeded(self.seed, ("conditions", self.group(utterance), copy));
            let chance = &mut seeded(self.seed, ("chance", &self.utterances[utterance].id, copy));
            let warp =
                self.augmenter.warp(&mut seeded(self.seed, ("warp", self.group(utterance), copy)));
            if warp != 1.0 {
                extractor = Extractor::warped(self.front_end.clone(), warp);
            }
            extractor.push(&self.augmenter.alter(samples, copy, conditions, chance), &mut frames);
        }
        extractor.finish(&mut frames);
        let (audible, mut statistics) =
            (frames.range().filter(|&frame| !frames.is_silent(frame)), Statistics::default());
        statistics.observe(&frames, frames.range());
        let bytes = audible
            .flat_map(|frame| frames.cepstra(frame))
            .flat_map(|value| value.to_le_bytes())
            .collect();
        Version { utterance, copy, bytes, statistics }
    }

    /// All versions of the utterances of one recording.
    fn recording(&self, members: &[usize]) -> Vec<Result<Version, CorpusError>> {
        let (mut versions, copies) = (Vec::new(), 0..=self.augmenter.recipe.copies);
        for_each_clip(
            self.utterances,
            members,
            self.augmenter.rate,
            |member, samples| match samples {
                Ok(own) => {
                    versions.extend(copies.clone().map(|copy| Ok(self.version(member, copy, own))))
                }
                Err(problem) => versions.push(Err(problem)),
            },
        );
        versions
    }

    /// The mean frame of speech in a sample of the utterances, if the normalisation needs one.
    pub(super) fn usual_voice(&self) -> Vec<f32> {
        if self.normalize.kind != Normalization::Speech {
            return Vec::new();
        }
        let (count, prior) = (self.utterances.len(), Prior::derive(&self.front_end));
        let sample = Vec::from_iter((0..count).step_by(count.div_ceil(VOICE_SAMPLE)));
        let mut voices =
            map_clips(self.utterances, &sample, self.augmenter.rate, |member, samples| {
                self.version(member, 0, samples).statistics.voice(&prior)
            });
        voices.retain(|voice| !voice.is_empty());
        let mean = |value: usize| {
            voices.iter().map(|voice| voice[value]).sum::<f32>() / voices.len() as f32
        };
        (0..voices.first().map_or(0, Vec::len)).map(mean).collect()
    }

    /// What [`Store::warped`] holds, from some of these utterances.
    pub(super) fn warped(&self, members: &[usize], voice: &[f32]) -> Vec<Vec<Vec<f32>>> {
        let (prior, rate) = (Prior::learned(&self.front_end, voice), self.augmenter.rate);
        let sample =
            Vec::from_iter(members.iter().copied().step_by(members.len() / WARP_SAMPLE.1 + 1));
        map_clips(self.utterances, &sample, rate, |_, samples| {
            let cepstra = |warp: usize| {
                let mut extractor = Extractor::warped(self.front_end.clone(), vtln::factor(warp));
                let (mut frames, mut statistics) =
                    (Frames::new(self.front_end.dimension()), Statistics::default());
                extractor.push(
                    &samples[..samples.len().min(WARP_SAMPLE.0 * rate as usize)],
                    &mut frames,
                );
                extractor.finish(&mut frames);
                statistics.observe(&frames, frames.range());
                let audible = frames.range().filter(|&frame| !frames.is_silent(frame));
                let raw = audible.flat_map(|frame| frames.cepstra(frame)).copied().collect();
                statistics.whole(self.normalize.kind, &prior).apply_to_all(raw)
            };
            (0..vtln::WARPS).map(cepstra).collect()
        })
    }

    /// Also returns a problem for each utterance whose audio cannot be used.
    pub(super) fn run(
        self,
        folder: &Path,
        voice: &[f32],
        progress: &dyn Progress,
    ) -> Result<(Store, Vec<CorpusError>), TrainError> {
        let (mut file, prior) =
            (tempfile::tempfile_in(folder)?, Prior::learned(&self.front_end, voice));
        let mut sizes = HashMap::<&str, usize>::new();
        (0..self.utterances.len())
            .for_each(|utterance| *sizes.entry(self.group(utterance)).or_default() += 1);
        let (mut items, mut problems, mut normalizers) = (Vec::new(), Vec::new(), Vec::new());
        let (mut open, mut offset, dimension) = (HashMap::new(), 0, self.front_end.dimension());

        let mut voices = HashMap::new();
        let recordings = group_by(self.utterances.iter().map(|one| &one.source).zip(0..));
        progress.begin("features", self.utterances.len() as u64);
        for batch in recordings.chunks(8 * rayon::current_num_threads()) {
            progress.check()?;
            let frames = offset as f64
                / (4 * dimension) as f64
                / f64::from(1 + self.augmenter.recipe.copies);
            (self.check_length)(frames / 100.0)?;
            let read = |members: &Vec<usize>| {
                (self.recording(members), progress.advance(members.len() as u64)).0
            };
            for version in batch.par_iter().flat_map_iter(read).collect::<Vec<_>>() {
                let Ok(Version { utterance, copy, bytes, statistics }) =
                    version.map_err(|problem| problems.push(problem))
                else {
                    continue;
                };
                let key = (self.group(utterance), copy);
                let (normalizer, total, count) = open
                    .entry(key)
                    .or_insert_with(|| (normalizers.len(), Statistics::default(), 0));
                normalizers.resize(
                    normalizers.len().max(*normalizer + 1),
                    Normalizer::identity(dimension),
                );
                total.merge(&statistics);
                *count += 1;
                let next_voice = voices.len();
                items.push(Item {
                    utterance,
                    copy,
                    voice: *voices
                        .entry((&self.utterances[utterance].speaker, copy))
                        .or_insert(next_voice),
                    frames: bytes.len() / 4 / dimension,
                    offset,
                    normalizer: *normalizer,
                });
                file.write_all(&bytes)?;
                offset += bytes.len() as u64;
                if *count == sizes[key.0] {
                    normalizers[*normalizer] = total.whole(self.normalize.kind, &prior);
                    open.remove(&key);
                }
            }
        }
        // These groups lost an utterance.
        open.into_values().for_each(|(normalizer, total, _)| {
            normalizers[normalizer] = total.whole(self.normalize.kind, &prior)
        });
        Ok((
            Store {
                items,
                front_end: self.front_end,
                file: Mutex::new(file),
                normalizers,
                warped: Vec::new(),
            },
            problems,
        ))
    }
}
