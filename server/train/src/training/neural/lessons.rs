//! What a network learns from: each recording's audio, and the pdfs that hold its frames.
//!
//! A recording is aligned once, as it was made. Each pass hears it altered anew, and keeps those pdfs.

use std::collections::HashMap;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use ndarray::{Array1, Array2, Axis, s};
use otolith_acoustic::{PdfId, Share};
use otolith_decoder::Method;
use otolith_recognizer::authoring::Parameters;
use otolith_signal::features::{Extractor, Frames, Normalization, Prior, Statistics};
use rand::prelude::*;

use super::super::TrainError;
use super::super::augment::Augmenter;
use super::super::gather::Data;
use super::super::recipe::{Augment, Stage};
use super::masks;
use crate::Utterance;
use crate::clips::map_clips;

/// Where the store's items came from.
#[derive(Clone, Copy)]
pub(in crate::training) struct Recordings<'a> {
    pub(in crate::training) utterances: &'a [Utterance],
    /// Their short names, by [`Utterance::input`].
    pub(in crate::training) corpora: &'a [String],
    pub(in crate::training) noises: &'a [Vec<f32>],
    pub(in crate::training) normalization: Normalization,
    pub(in crate::training) voice: &'a [f32],
}

pub(super) struct Lesson {
    pub(super) utterance: usize,
    /// Its 16-bit samples in the file.
    bytes: Range<u64>,
    pub(super) frames: usize,
    /// Whether its targets are a model's own guesses.
    pub(super) is_guessed: bool,
    /// In order of frame.
    pub(super) targets: Vec<Share>,
    /// From values that its own statistics normalised to those that its speaker's would.
    scale: Array1<f32>,
    shift: Array1<f32>,
}

/// A row for each frame, as the network takes them but for its scales.
pub(super) struct Heard {
    pub(super) inputs: Array2<f32>,
    pub(super) targets: Vec<Share>,
}

pub(super) struct Library<'a> {
    data: Data<'a>,
    model: &'a Parameters,
    recordings: Recordings<'a>,
    prior: Prior,
    audio: Mutex<File>,
}

/// Noise may fill digital silence, which then is like the commonest pause.
fn pause_pdf(data: Data, model: &Parameters, alignments: &[Vec<Share>]) -> Option<PdfId> {
    let mut frames = vec![0.0; model.mixtures.len()];
    alignments.iter().flatten().for_each(|it| frames[it.pdf.0 as usize] += it.weight);
    let pauses = model
        .transitions
        .all()
        .iter()
        .filter(|it| data.inventory.units[0].phones.contains(&it.phone));
    pauses.map(|it| it.pdf).max_by(|a, b| frames[a.0 as usize].total_cmp(&frames[b.0 as usize]))
}

impl<'a> Library<'a> {
    /// The audio is kept in a temporary file in `folder`.
    pub(super) fn new(
        data: Data<'a>,
        model: &'a Parameters,
        recordings: Recordings<'a>,
        folder: &Path,
    ) -> std::io::Result<Self> {
        let prior = Prior::learned(&data.store.front_end, recordings.voice);
        Ok(Self {
            data,
            model,
            recordings,
            prior,
            audio: Mutex::new(tempfile::tempfile_in(folder)?),
        })
    }

    /// The frames, and their normalised values.
    fn extract(&self, samples: &[f32], warp: f32) -> (Frames, Array2<f32>) {
        let front_end = self.data.store.front_end.clone();
        let (mut frames, mut statistics) =
            (Frames::new(front_end.dimension()), Statistics::default());
        let shape = |frames: &Frames| (frames.range().len(), self.data.store.front_end.dimension());
        let mut extractor = if warp == 1.0 {
            Extractor::new(front_end)
        } else {
            Extractor::warped(front_end, warp)
        };
        extractor.push(samples, &mut frames);
        extractor.finish(&mut frames);
        statistics.observe(&frames, frames.range());
        let raw = frames.range().flat_map(|frame| frames.cepstra(frame)).copied().collect();
        let values = statistics.whole(self.recordings.normalization, &self.prior).apply_to_all(raw);
        let values = Array2::from_shape_vec(shape(&frames), values).expect("the frames are whole");
        (frames, values)
    }

    fn lesson(
        &self,
        item: usize,
        samples: &[f32],
        shares: &[Share],
        pause: Option<PdfId>,
    ) -> std::io::Result<Lesson> {
        let (frames, own) = self.extract(samples, 1.0);
        let (audible, silent): (Vec<_>, Vec<_>) =
            frames.range().partition(|&frame| !frames.is_silent(frame));
        let stored =
            Array2::from_shape_vec((audible.len(), own.ncols()), self.data.store.cepstra(item)?);
        let stored =
            stored.map_err(|_| std::io::Error::other("a recording changed during training"))?;
        let mut targets =
            Vec::from_iter(shares.iter().map(|it| Share { frame: audible[it.frame], ..*it }));
        targets.extend(
            silent.into_iter().filter_map(|frame| Some(Share { frame, pdf: pause?, weight: 1.0 })),
        );
        targets.sort_by_key(|it| it.frame);
        let bytes =
            Vec::from_iter(samples.iter().flat_map(|sample| (sample.round() as i16).to_le_bytes()));
        let (utterance, own) =
            (self.data.store.items[item].utterance, own.select(Axis(0), &audible));
        let scale = (stored.std_axis(Axis(0), 0.0) + 1e-6) / (own.std_axis(Axis(0), 0.0) + 1e-6);
        let mut file = self.audio.lock().unwrap_or_else(PoisonError::into_inner);
        let start = file.seek(SeekFrom::End(0))?;
        file.write_all(&bytes)?;
        Ok(Lesson {
            bytes: start..start + bytes.len() as u64,
            utterance,
            frames: frames.range().len(),
            is_guessed: self
                .data
                .inventory
                .guide(utterance)
                .is_some_and(|it| !it.doubts.is_empty()),
            targets,
            shift: (stored - own * &scale).sum_axis(Axis(0)) / audible.len() as f32,
            scale,
        })
    }

    /// One for each of these items that aligns, in their order. They must not be copies.
    pub(super) fn lessons(
        &self,
        items: &[usize],
        method: Method,
    ) -> Result<Vec<Lesson>, TrainError> {
        let (data, store) = (Data { items, ..self.data }, self.data.store);
        let alignments = data.shares(self.model, method)?;
        let aligned = (0..items.len()).filter(|&place| !alignments[place].is_empty());
        let utterances =
            Vec::from_iter(aligned.clone().map(|place| store.items[items[place]].utterance));
        let places: HashMap<usize, usize> = utterances.iter().copied().zip(aligned).collect();
        let pause = pause_pdf(data, self.model, &alignments);
        let mut lessons = map_clips(
            self.recordings.utterances,
            &utterances,
            store.front_end.sample_rate(),
            |one, samples| {
                let place = places[&one];
                data.progress.advance(store.items[items[place]].frames as u64);
                (place, self.lesson(items[place], samples, &alignments[place], pause))
            },
        );
        lessons.sort_by_key(|it| it.0);
        lessons.into_iter().map(|it| Ok(it.1?)).collect()
    }

    /// With no `changes`, as it was recorded.
    pub(super) fn hear(
        &self,
        lesson: &Lesson,
        mut changes: Option<(&Stage, &mut StdRng)>,
    ) -> std::io::Result<Heard> {
        let mut bytes = vec![0; (lesson.bytes.end - lesson.bytes.start) as usize];
        let mut file = self.audio.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(lesson.bytes.start)).and_then(|_| file.read_exact(&mut bytes))?;
        drop(file);
        let samples =
            Vec::from_iter(bytes.as_chunks().0.iter().map(|&it| f32::from(i16::from_le_bytes(it))));
        let front_end = &self.data.store.front_end;
        let (frames, values) = match &mut changes {
            None => self.extract(&samples, 1.0),
            Some((stage, rng)) => {
                let recipe = &Augment { copies: 1, ..stage.augment.clone() };
                let augmenter = Augmenter {
                    recipe,
                    rate: front_end.sample_rate(),
                    noises: self.recordings.noises,
                };
                let chance = &mut StdRng::from_rng(rng);
                self.extract(&augmenter.alter(&samples, 1, rng, chance), augmenter.warp(rng))
            }
        };
        let mut values = values * &lesson.scale + &lesson.shift;
        let audible = Vec::from_iter(frames.range().filter(|&frame| !frames.is_silent(frame)));
        if let Some((stage, rng)) = changes.filter(|_| !audible.is_empty()) {
            let spreads = values.select(Axis(0), &audible).std_axis(Axis(0), 0.0);
            masks::distort(&mut values, &spreads, stage.distortion, rng);
            masks::hide(&mut values, spreads, front_end.options(), stage.masking, rng);
        }
        let (context, count) = (&self.model.context, values.nrows());
        let (mut inputs, mut targets) =
            (Array2::zeros((count, context.dimension() + 1)), Vec::new());
        // Digital silence is an edge, as it is in recognition.
        for run in audible.chunk_by(|a, b| a + 1 == *b).map(|run| run[0]..run[0] + run.len()) {
            let own = values.slice(s![run.clone(), ..]).to_slice().expect("they are in row order");
            inputs.slice_mut(s![run.clone(), ..-1]).assign(&context.features_of_all(own));
            inputs.slice_mut(s![run, -1]).fill(1.0);
        }
        for frame in audible {
            // At another speed, frames keep their proportions.
            let source = (2 * frame + 1) * lesson.frames / (2 * count);
            let own =
                lesson.targets[lesson.targets.partition_point(|it| it.frame < source)..].iter();
            targets
                .extend(own.take_while(|it| it.frame == source).map(|it| Share { frame, ..*it }));
        }
        Ok(Heard { inputs, targets })
    }
}
