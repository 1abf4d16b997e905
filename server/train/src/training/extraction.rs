//! Fills the store: audio to altered copies to cepstra, a batch of recordings at a time.

use std::collections::HashMap;
use std::io::Write;
use std::path::Path;
use std::sync::{Arc, Mutex};

use otolith_recognizer::authoring::{Normalize, Scope};
use otolith_signal::features::{Extractor, Frames, FrontEnd, Normalizer, Prior, Statistics};
use rayon::prelude::*;

use super::augment::Augmenter;
use super::store::{Item, Store};
use super::{Progress, TrainError, seeded};
use crate::corpus::group_by;
use crate::reading::for_each_block;
use crate::{CorpusError, Source, Utterance};

/// Aligning takes memory that grows with the square of the length.
const LONGEST_SECONDS: usize = 300;

pub(super) struct Extraction<'a> {
    pub(super) utterances: &'a [Utterance],
    pub(super) front_end: Arc<FrontEnd>,
    pub(super) normalize: Normalize,
    pub(super) augmenter: Augmenter<'a>,
    pub(super) seed: u64,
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

    /// All versions of the utterances of one recording. Only the audio of unfinished ones is held.
    fn recording(&self, members: &[usize]) -> Vec<Result<Version, CorpusError>> {
        let (rate, source) = (self.front_end.sample_rate(), &self.utterances[members[0]].source);
        let longest = LONGEST_SECONDS * rate as usize;
        let bounds = |member: usize| {
            let (start, end) = self.utterances[member].span.unwrap_or((0.0, f64::INFINITY));
            let [start, end] =
                [start, end].map(|seconds| (seconds * f64::from(rate)).round() as usize);
            (start, end.min(start.saturating_add(longest + 1)), member)
        };
        let mut waiting: Vec<_> = members.iter().copied().map(bounds).collect();
        waiting.sort_unstable_by(|a, b| b.cmp(a));

        let mut versions = Vec::new();
        let mut finish = |member: usize, samples: Result<&[f32], String>| {
            let cause = match samples {
                Ok([]) => "it starts after the end of its recording".to_owned(),
                Ok(own) if own.len() > longest => {
                    format!("it is longer than {LONGEST_SECONDS} s: cut it up with a segments file")
                }
                Ok(own) => {
                    return versions.extend(
                        (0..=self.augmenter.recipe.copies)
                            .map(|copy| Ok(self.version(member, copy, own))),
                    );
                }
                Err(cause) => cause,
            };
            let file = if let Source::File(file) = source { file } else { Path::new("-") };
            versions.push(Err(CorpusError::new(
                file,
                format!("{}: {cause}", self.utterances[member].id),
            )));
        };
        let (mut held, mut offset) = (Vec::new(), 0);
        let outcome = for_each_block(source, rate, None, |block| {
            held.extend_from_slice(block);
            while let Some((start, end, member)) =
                waiting.pop_if(|next| next.1 <= offset + held.len())
            {
                finish(member, Ok(&held[start - offset..end - offset]));
            }
            offset += held
                .drain(..waiting.last().map_or(0, |next| (next.0 - offset).min(held.len())))
                .len();
            Ok(!waiting.is_empty())
        });
        for (start, end, member) in waiting.into_iter().rev() {
            let [start, end] = [start, end].map(|place| (place - offset).min(held.len()));
            finish(
                member,
                outcome.as_ref().map(|_| &held[start..end]).map_err(ToString::to_string),
            );
        }
        versions
    }

    /// Also returns a problem for each utterance whose audio cannot be used.
    pub(super) fn run(
        self,
        folder: &Path,
        progress: &dyn Progress,
    ) -> Result<(Store, Vec<CorpusError>), TrainError> {
        let (mut file, prior) = (tempfile::tempfile_in(folder)?, Prior::derive(&self.front_end));
        let mut sizes = HashMap::<&str, usize>::new();
        (0..self.utterances.len())
            .for_each(|utterance| *sizes.entry(self.group(utterance)).or_default() += 1);
        let (mut items, mut problems, mut normalizers) = (Vec::new(), Vec::new(), Vec::new());
        let (mut open, mut offset, dimension) = (HashMap::new(), 0, self.front_end.dimension());

        let recordings = group_by(self.utterances.iter().map(|one| &one.source).zip(0..));
        progress.begin("features", self.utterances.len() as u64);
        for batch in recordings.chunks(8 * rayon::current_num_threads()) {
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
                items.push(Item {
                    utterance,
                    copy,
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
            Store { items, front_end: self.front_end, file: Mutex::new(file), normalizers },
            problems,
        ))
    }
}
