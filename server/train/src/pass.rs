//! Recognises a corpus on all threads of the current rayon pool.

use std::collections::{BTreeMap, HashMap};
use std::io::Read;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use otolith_recognizer::{
    Encoding, Model, Options, RawFormat, Recognition, RecognizeError, Session, SpeakerStatistics,
};
use otolith_signal::audio::{AudioDecoder, FULL_SCALE, Flow};
use rayon::prelude::*;

use crate::{Corpus, Source, Utterance};

const READ_BYTES: u64 = 1 << 16;

/// Whose cepstral mean an utterance is normalised by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Normalize {
    Speaker,
    File,
    /// A running estimate: each utterance is played as a live stream of its own.
    Live,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum PassError {
    #[error("{0}")]
    Io(String),
    #[error(transparent)]
    Recognize(#[from] RecognizeError),
    #[error("the segment starts at {start} s, but its recording ends at {length} s")]
    SegmentPastEnd { start: f64, length: f64 },
}

pub struct Outcome {
    pub result: Result<Recognition, PassError>,
    /// The time that one thread spent on it, from reading the audio to the words.
    pub work: Duration,
}

struct Pass<'a> {
    model: &'a Model,
    options: &'a Options,
    normalize: Normalize,
    utterances: &'a [Utterance],
}

/// An utterance whose audio has been read.
struct Heard {
    index: usize,
    session: Result<(Session, SpeakerStatistics), PassError>,
    work: Duration,
}

/// Calls `report` with each utterance's index and outcome, in the corpus's order, and stops if it fails.
/// `progress` is called as each is finished, in any order. No result depends on the number of threads.
pub fn recognize_corpus<E: Send>(
    model: &Model,
    corpus: &Corpus,
    options: &Options,
    normalize: Normalize,
    progress: impl Fn() + Sync,
    report: impl FnMut(usize, Outcome) -> Result<(), E> + Send,
) -> Result<(), E> {
    let pass = Pass { model, options, normalize, utterances: &corpus.utterances };
    let in_order = Mutex::new((0, BTreeMap::new(), report));
    pass.groups().into_iter().par_bridge().try_for_each(|group| {
        pass.recognize_group(&group, |index, outcome| {
            progress();
            let (next, waiting, report) =
                &mut *in_order.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
            waiting.insert(index, outcome);
            while let Some(outcome) = waiting.remove(next) {
                report(*next, outcome)?;
                *next += 1;
            }
            Ok(())
        })
    })
}

/// Collects items by key, in the order of each key's first item.
fn group_by<K: std::hash::Hash + Eq, T>(items: impl Iterator<Item = (K, T)>) -> Vec<Vec<T>> {
    let (mut places, mut groups) = (HashMap::new(), Vec::<Vec<T>>::new());
    for (key, item) in items {
        let place = *places.entry(key).or_insert(groups.len());
        groups.resize_with(groups.len().max(place + 1), Vec::new);
        groups[place].push(item);
    }
    groups
}

fn for_each_chunk(
    source: &Source,
    mut take: impl FnMut(&[u8]) -> Result<(), RecognizeError>,
) -> Result<(), PassError> {
    let failed = |error: std::io::Error| PassError::Io(error.to_string());
    let mut reader: Box<dyn Read> = match source {
        Source::File(path) => Box::new(std::fs::File::open(path).map_err(failed)?),
        Source::StandardInput => Box::new(std::io::stdin().lock()),
    };
    let mut chunk = Vec::new();
    loop {
        chunk.clear();
        if reader.by_ref().take(READ_BYTES).read_to_end(&mut chunk).map_err(failed)? == 0 {
            return Ok(());
        }
        take(&chunk)?;
    }
}

impl Pass<'_> {
    fn mean_key(&self, index: usize) -> (&str, usize) {
        (
            &self.utterances[index].speaker,
            if self.normalize == Normalize::Speaker { 0 } else { index },
        )
    }

    /// Utterances that share a mean or a recording are held together, so that each file is read once.
    /// Memory follows the largest such group, and not the corpus.
    fn groups(&self) -> Vec<Vec<usize>> {
        fn root(leaders: &mut [usize], mut index: usize) -> usize {
            while leaders[index] != index {
                leaders[index] = leaders[leaders[index]];
                index = leaders[index];
            }
            index
        }
        let mut leaders: Vec<usize> = (0..self.utterances.len()).collect();
        let (mut by_mean, mut by_source) = (HashMap::new(), HashMap::new());
        for (index, utterance) in self.utterances.iter().enumerate() {
            for other in [
                *by_mean.entry(self.mean_key(index)).or_insert(index),
                *by_source.entry(&utterance.source).or_insert(index),
            ] {
                let (own, other) = (root(&mut leaders, index), root(&mut leaders, other));
                leaders[own] = other;
            }
        }
        group_by((0..self.utterances.len()).map(|index| (root(&mut leaders, index), index)))
    }

    fn recognize_group<E: Send>(
        &self,
        group: &[usize],
        report: impl Fn(usize, Outcome) -> Result<(), E> + Sync,
    ) -> Result<(), E> {
        let recording = |index: usize| {
            (&self.utterances[index].source, self.utterances[index].span.is_none().then_some(index))
        };
        let recordings = group_by(group.iter().map(|&index| (recording(index), index)));
        let heard: Vec<Heard> =
            recordings.par_iter().flat_map_iter(|indices| self.hear(indices)).collect();
        let mut means = HashMap::<_, SpeakerStatistics>::new();
        for one in &heard {
            if let Ok((_, statistics)) = &one.session {
                means.entry(self.mean_key(one.index)).or_default().add(statistics);
            }
        }
        heard.into_iter().par_bridge().try_for_each(|Heard { index, session, work }| {
            let began = Instant::now();
            let result = session.and_then(|(mut session, _)| {
                session.normalize_by(&means[&self.mean_key(index)]);
                Ok(session.finish()?)
            });
            report(index, Outcome { result, work: work + began.elapsed() })
        })
    }

    /// Reads one recording: a whole utterance, or all the segments at `indices`.
    fn hear(&self, indices: &[usize]) -> Vec<Heard> {
        let (began, first) = (Instant::now(), &self.utterances[indices[0]]);
        let sessions = match first.span {
            None => vec![self.hear_whole(&first.source)],
            Some(_) => self
                .hear_segments(&first.source, indices)
                .unwrap_or_else(|error| indices.iter().map(|_| Err(error.clone())).collect()),
        };
        let measured =
            |mut session: Session| Ok(session.measure().map(|statistics| (session, statistics))?);
        let sessions: Vec<_> =
            sessions.into_iter().map(|session| session.and_then(measured)).collect();
        let work = began.elapsed() / indices.len() as u32;
        indices
            .iter()
            .zip(sessions)
            .map(|(&index, session)| Heard { index, session, work })
            .collect()
    }

    fn session(&self, options: &Options) -> Result<Session, RecognizeError> {
        if self.normalize == Normalize::Live {
            Session::live(self.model, options)
        } else {
            Session::whole(self.model, options)
        }
    }

    /// A whole file's bytes become frames at once, which take far less room.
    fn feed(&self, session: &mut Session, bytes: &[u8]) -> Result<(), RecognizeError> {
        session.push(bytes);
        if self.normalize == Normalize::Live { Ok(()) } else { session.next_event().map(drop) }
    }

    fn hear_whole(&self, source: &Source) -> Result<Session, PassError> {
        let mut session = self.session(self.options)?;
        for_each_chunk(source, |bytes| self.feed(&mut session, bytes))?;
        Ok(session)
    }

    fn hear_segments(
        &self,
        source: &Source,
        indices: &[usize],
    ) -> Result<Vec<Result<Session, PassError>>, PassError> {
        let rate = self.model.info().sample_rate;
        let mut options = self.options.clone();
        options.raw_format =
            Some(RawFormat::new(Encoding::Float32, rate, 1).map_err(RecognizeError::from)?);
        let spans: Vec<(f64, f64)> =
            indices.iter().filter_map(|&index| self.utterances[index].span).collect();
        let mut sessions =
            spans.iter().map(|_| self.session(&options)).collect::<Result<Vec<_>, _>>()?;

        let (mut decoder, mut position) = (AudioDecoder::new(rate, self.options.raw_format), 0);
        let mut distribute = |decoder: &mut AudioDecoder| loop {
            let mut samples = Vec::new();
            let flow = decoder.read(&mut samples)?;
            for (session, &(start, end)) in sessions.iter_mut().zip(&spans) {
                let place = |seconds: f64| {
                    ((seconds * f64::from(rate)).round() as usize)
                        .saturating_sub(position)
                        .min(samples.len())
                };
                let bytes: Vec<u8> = samples[place(start)..place(end)]
                    .iter()
                    .flat_map(|sample| (sample / FULL_SCALE).to_le_bytes())
                    .collect();
                if !bytes.is_empty() {
                    self.feed(session, &bytes)?;
                }
            }
            position += samples.len();
            if flow != Flow::Advanced {
                return Ok::<_, RecognizeError>(());
            }
        };
        for_each_chunk(source, |bytes| {
            decoder.push(bytes);
            distribute(&mut decoder)
        })?;
        decoder.end();
        distribute(&mut decoder)?;

        let length = position as f64 / f64::from(rate);
        let checked = |(session, (start, _))| {
            if start < length {
                Ok(session)
            } else {
                Err(PassError::SegmentPastEnd { start, length })
            }
        };
        Ok(sessions.into_iter().zip(spans).map(checked).collect())
    }
}
