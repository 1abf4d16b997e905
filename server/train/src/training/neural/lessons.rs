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
use super::{accent, masks};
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

/// How a lesson is altered. Hearings with the same seed for their `timing` have the same frames.
#[derive(Clone, Copy)]
pub(super) struct Changes<'a> {
    pub(super) stage: &'a Stage,
    pub(super) timing: u64,
    pub(super) sound: u64,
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

    fn samples(&self, lesson: &Lesson) -> std::io::Result<Vec<f32>> {
        let mut bytes = vec![0; (lesson.bytes.end - lesson.bytes.start) as usize];
        let mut file = self.audio.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(lesson.bytes.start)).and_then(|_| file.read_exact(&mut bytes))?;
        drop(file);
        Ok(Vec::from_iter(bytes.as_chunks().0.iter().map(|&it| f32::from(i16::from_le_bytes(it)))))
    }

    /// As it was recorded.
    pub(super) fn hear(&self, lesson: &Lesson) -> std::io::Result<Heard> {
        let (frames, values) = self.extract(&self.samples(lesson)?, 1.0);
        let audible = frames.range().filter(|&frame| !frames.is_silent(frame));
        let sources = Vec::from_iter(audible.map(|frame| (frame, frame)));
        Ok(self.heard(lesson, &(values * &lesson.scale + &lesson.shift), &sources))
    }

    pub(super) fn hear_altered(&self, lesson: &Lesson, changes: Changes) -> std::io::Result<Heard> {
        let (Changes { stage, timing, sound }, front_end) = (changes, &self.data.store.front_end);
        let [timing, rng] = &mut [timing, sound].map(StdRng::seed_from_u64);
        let [slowest, fastest] = stage.augment.speed;
        let speed = [slowest + timing.random::<f32>() * (fastest - slowest); 2];
        let recipe = &Augment { copies: 1, speed, ..stage.augment.clone() };
        let augmenter =
            Augmenter { recipe, rate: front_end.sample_rate(), noises: self.recordings.noises };
        let chance = &mut StdRng::from_rng(rng);
        let samples = augmenter.alter(&self.samples(lesson)?, 1, rng, chance);
        let (frames, values) = self.extract(&samples, augmenter.warp(rng));
        let (count, paced) =
            (values.nrows(), accent::uneven_frames(values.nrows(), stage.tempo, timing));
        let mut values = (values * &lesson.scale + &lesson.shift).select(Axis(0), &paced);
        let audible = Vec::from_iter((0..paced.len()).filter(|&it| !frames.is_silent(paced[it])));
        if !audible.is_empty() {
            let spreads = values.select(Axis(0), &audible).std_axis(Axis(0), 0.0);
            accent::move_formants(&mut values, front_end.options(), stage.formants, rng);
            masks::distort(&mut values, &spreads, stage.distortion, rng);
            masks::hide(&mut values, spreads, front_end.options(), stage.masking, rng);
        }
        // At another speed, frames keep their proportions.
        let source = |frame: usize| (frame, (2 * paced[frame] + 1) * lesson.frames / (2 * count));
        Ok(self.heard(lesson, &values, &Vec::from_iter(audible.into_iter().map(source))))
    }

    /// `sources` has each row of the `values` that has sound, with the lesson's frame that it came from.
    fn heard(&self, lesson: &Lesson, values: &Array2<f32>, sources: &[(usize, usize)]) -> Heard {
        let context = &self.model.context;
        let (mut inputs, mut targets) =
            (Array2::zeros((values.nrows(), context.dimension() + 1)), Vec::new());
        // Digital silence is an edge, as it is in recognition.
        for run in sources.chunk_by(|a, b| a.0 + 1 == b.0).map(|run| run[0].0..run[0].0 + run.len())
        {
            let own = values.slice(s![run.clone(), ..]).to_slice().expect("they are in row order");
            inputs.slice_mut(s![run.clone(), ..-1]).assign(&context.features_of_all(own));
            inputs.slice_mut(s![run, -1]).fill(1.0);
        }
        for &(frame, source) in sources {
            let own =
                lesson.targets[lesson.targets.partition_point(|it| it.frame < source)..].iter();
            targets
                .extend(own.take_while(|it| it.frame == source).map(|it| Share { frame, ..*it }));
        }
        Heard { inputs, targets }
    }
}
