//! The cepstra of every utterance and its altered copies, in a temporary file. Only a batch is ever in memory.

use std::collections::HashMap;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Arc, Mutex};

use otolith_recognizer::authoring::{Normalize, Scope};
use otolith_signal::audio::{AudioDecoder, Flow};
use otolith_signal::features::{Extractor, Frames, FrontEnd, Normalizer, Prior, Statistics};
use rayon::prelude::*;

use super::augment::Augmenter;
use super::{Progress, TrainError, seeded};
use crate::pass::{PassError, for_each_chunk, group_by};
use crate::{CorpusError, Source, Utterance};

/// Aligning takes memory that grows with the square of the length.
pub(super) const LONGEST_SECONDS: f64 = 300.0;

/// One version of one utterance.
pub(super) struct Item {
    pub(super) utterance: usize,
    /// 0 for the recording itself.
    pub(super) copy: u32,
    /// Digital silence is left out.
    pub(super) frames: usize,
    offset: u64,
    normalizer: usize,
}

pub(super) struct Store {
    pub(super) items: Vec<Item>,
    pub(super) front_end: Arc<FrontEnd>,
    file: Mutex<File>,
    normalizers: Vec<Normalizer>,
}

/// A file's samples up to `seconds`, and the rate that it had.
pub(super) fn read_audio(
    source: &Source,
    rate: u32,
    seconds: f64,
) -> Result<(Vec<f32>, u32), PassError> {
    let (mut decoder, mut samples) = (AudioDecoder::new(rate, None), Vec::new());
    let mut drain = |decoder: &mut AudioDecoder| {
        let has_enough = |samples: &[f32]| samples.len() as f64 > seconds * f64::from(rate);
        while !has_enough(&samples) && decoder.read(&mut samples)? == Flow::Advanced {}
        Ok(!has_enough(&samples))
    };
    for_each_chunk(source, |bytes| {
        decoder.push(bytes);
        drain(&mut decoder)
    })?;
    decoder.end();
    drain(&mut decoder)?;
    Ok((samples, decoder.source_rate().unwrap_or(rate)))
}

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
            let [conditions, chance] = &mut [self.group(utterance), &self.utterances[utterance].id]
                .map(|name| seeded(self.seed, (name, copy)));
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
        let (rate, spans) = (
            self.front_end.sample_rate(),
            members.iter().map(|&member| self.utterances[member].span),
        );
        let needed = spans
            .map(|span| {
                span.map_or(LONGEST_SECONDS, |(start, end)| end.min(start + LONGEST_SECONDS))
            })
            .fold(0.0, f64::max);
        let source = &self.utterances[members[0]].source;
        let (audio, mut versions) = (read_audio(source, rate, needed), Vec::new());
        for &member in members {
            let Utterance { id, span, .. } = &self.utterances[member];
            let samples = audio.as_ref().map_err(PassError::to_string).and_then(|(samples, _)| {
                let place = |seconds: f64| {
                    ((seconds * f64::from(rate)).round() as usize).min(samples.len())
                };
                match &samples
                    [span.map_or(0..samples.len(), |(start, end)| place(start)..place(end))]
                {
                    [] => Err("it starts after the end of its recording".to_owned()),
                    own if own.len() as f64 > LONGEST_SECONDS * f64::from(rate) => Err(format!(
                        "it is longer than {LONGEST_SECONDS} s: cut it up with a segments file"
                    )),
                    own => Ok(own),
                }
            });
            let file = if let Source::File(file) = source { file } else { Path::new("-") };
            match samples {
                Ok(samples) => versions.extend(
                    (0..=self.augmenter.recipe.copies)
                        .map(|copy| Ok(self.version(member, copy, samples))),
                ),
                Err(cause) => versions.push(Err(CorpusError::new(file, format!("{id}: {cause}")))),
            }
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
        let mut remaining = HashMap::<&str, usize>::new();
        (0..self.utterances.len())
            .for_each(|utterance| *remaining.entry(self.group(utterance)).or_default() += 1);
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
                if *count == remaining[key.0] {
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

impl Store {
    #[cfg(test)]
    pub(super) fn of_frames(dimension: usize, recordings: &[Vec<f32>]) -> Self {
        let (mut file, mut options, mut items) = (
            tempfile::tempfile().unwrap(),
            otolith_signal::features::FeatureOptions::default(),
            Vec::new(),
        );
        options.num_ceps = dimension;
        for (utterance, values) in recordings.iter().enumerate() {
            items.push(Item {
                utterance,
                copy: 0,
                frames: values.len() / dimension,
                offset: file.stream_position().unwrap(),
                normalizer: 0,
            });
            file.write_all(
                &values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>(),
            )
            .unwrap();
        }
        Self {
            items,
            front_end: Arc::new(FrontEnd::new(options).unwrap()),
            file: Mutex::new(file),
            normalizers: vec![Normalizer::identity(dimension)],
        }
    }

    /// An item's normalised frames, end to end.
    pub(super) fn cepstra(&self, item: usize) -> std::io::Result<Vec<f32>> {
        let (item, dimension) = (&self.items[item], self.front_end.dimension());
        let mut bytes = vec![0; 4 * dimension * item.frames];
        let mut file = self.file.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        file.seek(SeekFrom::Start(item.offset)).and_then(|_| file.read_exact(&mut bytes))?;
        drop(file);
        let raw: Vec<f32> = bytes.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect();
        let mut normalised = Vec::with_capacity(raw.len());
        raw.chunks_exact(dimension)
            .for_each(|frame| normalised.extend(self.normalizers[item.normalizer].apply(frame)));
        Ok(normalised)
    }

    pub(super) fn frames(&self, items: &[usize]) -> usize {
        items.iter().map(|&item| self.items[item].frames).sum()
    }

    pub(super) fn minutes(&self, items: &[usize]) -> f64 {
        self.frames(items) as f64 * self.front_end.frame_period() / 60.0
    }

    /// The first items that together last so many minutes.
    pub(super) fn first_minutes<'a>(&self, items: &'a [usize], minutes: f64) -> &'a [usize] {
        let mut left = minutes;
        let is_needed = |item: &&usize| {
            let has_room = left > 0.0;
            left -= self.minutes(&[**item]);
            has_room
        };
        &items[..items.iter().take_while(is_needed).count()]
    }
}
