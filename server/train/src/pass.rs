//! Recognises a corpus on all threads of the current rayon pool.

use std::collections::{BTreeMap, HashMap};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use otolith_lexicon::{is_mark, tokens, trim_punctuation};
use otolith_recognizer::authoring::{adapt_together, can_pronounce, channel_selection, sentence};
use otolith_recognizer::{
    Channel, Encoding, GrammarError, Model, Options, RawFormat, Recognition, RecognizeError,
    Session, SpeakerStatistics,
};
use otolith_signal::audio::{AudioDecoder, FULL_SCALE};
use rayon::prelude::*;

use crate::corpus::group_by;
use crate::reading::{for_each_block, for_each_chunk};
use crate::{Corpus, Source, Utterance};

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
    #[error("its transcript cannot be used: {0}")]
    Transcript(#[from] GrammarError),
    #[error("it does not align with its transcript")]
    Unaligned,
}

pub struct Outcome {
    pub result: Result<Recognition, PassError>,
    /// The time that one thread spent on it, from reading the audio to the words.
    pub work: Duration,
}

#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub model: &'a Model,
    pub options: &'a Options,
    pub normalize: Normalize,
    /// Whether each utterance may only be its transcript, so that it is aligned and not recognised.
    pub follows_transcripts: bool,
}

struct Pass<'a> {
    task: Task<'a>,
    utterances: &'a [Utterance],
}

/// An utterance whose audio has been read.
struct Heard {
    index: usize,
    session: Result<(Session, SpeakerStatistics), PassError>,
    work: Duration,
}

/// Gives one speaker's utterances their common mean and, where there are two passes, their common transform.
fn prepare(mut speaker: Vec<&mut Heard>) {
    let mut mean = SpeakerStatistics::default();
    speaker.iter().flat_map(|one| &one.session).for_each(|(_, own)| mean.add(own));
    let sessions = speaker.iter_mut().flat_map(|one| &mut one.session).map(|(session, _)| session);
    let mut sessions = Vec::from_iter(sessions);
    sessions.iter_mut().for_each(|session| session.normalize_by(&mean));
    let work = adapt_together(sessions);
    speaker[0].work += work;
}

/// Calls `report` with each utterance's index and outcome, in the corpus's order, and stops if it fails.
/// `progress` is called as each is finished, in any order. No result depends on the number of threads.
pub fn recognize_corpus<E: Send>(
    task: Task,
    corpus: &Corpus,
    progress: impl Fn() + Sync,
    report: impl FnMut(usize, Outcome) -> Result<(), E> + Send,
) -> Result<(), E> {
    let pass = Pass { task, utterances: &corpus.utterances };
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

impl Pass<'_> {
    fn mean_key(&self, index: usize) -> (&str, usize) {
        (
            &self.utterances[index].speaker,
            if self.task.normalize == Normalize::Speaker { 0 } else { index },
        )
    }

    /// The segments of one file share a reading. A whole file has its own, however often it is listed.
    fn recording_key(&self, index: usize) -> (&Source, Option<u32>, Option<usize>) {
        let utterance = &self.utterances[index];
        (&utterance.source, utterance.channel, utterance.span.is_none().then_some(index))
    }

    /// Utterances that share a mean or a recording are held together, so that each recording is read once.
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
        let (mut by_mean, mut by_recording) = (HashMap::new(), HashMap::new());
        for index in 0..self.utterances.len() {
            for other in [
                *by_mean.entry(self.mean_key(index)).or_insert(index),
                *by_recording.entry(self.recording_key(index)).or_insert(index),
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
        let recordings = group_by(group.iter().map(|&index| (self.recording_key(index), index)));
        let mut heard: Vec<Heard> =
            recordings.par_iter().flat_map_iter(|indices| self.hear(indices)).collect();
        for speaker in group_by(heard.iter_mut().map(|one| (self.mean_key(one.index), one))) {
            prepare(speaker);
        }
        heard.into_iter().par_bridge().try_for_each(|Heard { index, session, work }| {
            let began = Instant::now();
            let result = session.and_then(|(session, _)| {
                let result = session.finish()?;
                if self.task.follows_transcripts && result.words.is_empty() {
                    Err(PassError::Unaligned)
                } else {
                    Ok(result)
                }
            });
            report(index, Outcome { result, work: work + began.elapsed() })
        })
    }

    /// Reads one recording: a whole utterance, or all the segments at `indices`.
    fn hear(&self, indices: &[usize]) -> Vec<Heard> {
        let (began, first) = (Instant::now(), &self.utterances[indices[0]]);
        let sessions = match first.span {
            None => vec![self.hear_whole(indices[0])],
            Some(_) => self
                .hear_segments(first, indices)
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

    fn session(&self, index: usize, options: &Options) -> Result<Session, PassError> {
        let mut model = self.task.model.clone();
        if self.task.follows_transcripts {
            // A mark such as `[cough]` is aligned if the model has a sound for it, or one for unknown words.
            let has_sound =
                |mark: &str| can_pronounce(&model, mark) || can_pronounce(&model, "<unk>");
            let is_spoken = |token: &&str| {
                let is_noise = is_mark(trim_punctuation(token)) && !has_sound(token);
                !is_noise && !crate::score::words(token).is_empty()
            };
            let text = self.utterances[index].text.as_deref().unwrap_or_default();
            let spoken = Vec::from_iter(tokens(text).filter(is_spoken));
            model = model.with_grammar(&sentence(&spoken.join(" "))?)?;
        }
        let open =
            if self.task.normalize == Normalize::Live { Session::live } else { Session::whole };
        Ok(open(&model, options)?)
    }

    /// A whole file's bytes become frames at once, which take far less room.
    fn feed(&self, session: &mut Session, bytes: &[u8]) -> Result<(), RecognizeError> {
        session.push(bytes);
        if self.task.normalize == Normalize::Live { Ok(()) } else { session.next_event().map(drop) }
    }

    fn hear_whole(&self, index: usize) -> Result<Session, PassError> {
        let mut options = self.task.options.clone();
        options.channel = self.utterances[index].channel.map(Channel::Number);
        let mut session = self.session(index, &options)?;
        for_each_chunk(&self.utterances[index].source, |bytes| {
            self.feed(&mut session, bytes).map(|()| true)
        })?;
        Ok(session)
    }

    fn hear_segments(
        &self,
        first: &Utterance,
        indices: &[usize],
    ) -> Result<Vec<Result<Session, PassError>>, PassError> {
        let rate = self.task.model.info().sample_rate;
        let mut options = self.task.options.clone();
        options.raw_format =
            Some(RawFormat::new(Encoding::Float32, rate, 1).map_err(RecognizeError::from)?);
        let spans: Vec<(f64, f64)> =
            indices.iter().filter_map(|&index| self.utterances[index].span).collect();
        let mut sessions: Vec<_> =
            indices.iter().map(|&index| self.session(index, &options)).collect();

        let mut position = 0;
        let decoder = AudioDecoder::new(rate, self.task.options.raw_format)
            .with_channel(channel_selection(self.task.model, first.channel));
        for_each_block(&first.source, decoder, |samples| {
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
                if let Ok(session) = session
                    && !bytes.is_empty()
                {
                    self.feed(session, &bytes)?;
                }
            }
            position += samples.len();
            Ok(true)
        })?;

        let length = position as f64 / f64::from(rate);
        let checked = |(session, (start, _))| {
            if start < length { session } else { Err(PassError::SegmentPastEnd { start, length }) }
        };
        Ok(sessions.into_iter().zip(spans).map(checked).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_speaker_or_a_cut_recording_makes_a_group_and_a_file_listed_twice_does_not() {
        let span = Some((0.0, 1.0));
        let rows = [
            ("a", "x", None),
            ("b", "x", None),
            ("a", "y", None),
            ("c", "z", span),
            ("d", "z", span),
        ];
        let utterances = rows.map(|(speaker, file, span)| Utterance {
            id: String::new(),
            speaker: speaker.into(),
            source: Source::File(file.into()),
            span,
            channel: None,
            text: None,
            input: 0,
        });
        let (model, options) = (&Model::builtin("en").unwrap(), &Options::default());
        let task =
            Task { model, options, normalize: Normalize::Speaker, follows_transcripts: false };
        assert_eq!(
            Pass { task, utterances: &utterances }.groups(),
            [vec![0, 2], vec![1], vec![3, 4]]
        );
    }
}
