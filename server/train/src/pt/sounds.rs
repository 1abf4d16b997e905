//! Tells speech from music, noise and English, by a Gaussian mixture for each (Liu and others, section 2.1).

use std::path::PathBuf;
use std::sync::{Arc, LazyLock};

use ndarray::Array2;
use otolith_acoustic::{Mixture, MixtureStatistics, Moments, PdfScorer, expand_frames};
use otolith_signal::features::{CepstrumKind, Extractor, FeatureOptions, Frames, FrontEnd};
use rand::prelude::*;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::PtError;
use crate::reading::{decoder, for_each_block};
use crate::{Corpus, Source};

const VERSION: u32 = 1;
pub(super) const FRAME_RATE: usize = 100;
const SAMPLE_RATE: u32 = 8000;
const CEPSTRA: usize = 13;
/// Shifted deltas follow so many cepstra over a syllable or so: at these offsets, in frames.
const SHIFTED: (usize, [isize; 5]) = (7, [-8, -4, 0, 4, 8]);
const DIMENSION: usize = CEPSTRA + SHIFTED.0 * SHIFTED.1.len();
/// A frame loses the mean of those within so many, and with it the microphone and much of the voice.
const MEAN_REACH: usize = 100;
/// A recording's cepstra are held whole.
const LONGEST_HOURS: usize = 12;

const MOST_TRAINING_FRAMES: usize = 150_000;
const FRAMES_PER_GAUSSIAN: usize = 200;
const MOST_GAUSSIANS: usize = 128;
/// Examples are also heard as if from longer and shorter throats.
const WARPS: [f32; 3] = [1.0, 0.9, 1.1];

/// One decision is made for so many frames.
pub(super) const BLOCK: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// What is wanted.
    Speech,
    English,
    Music,
    Noise,
}

impl Kind {
    pub const ALL: [Self; 4] = [Self::Speech, Self::English, Self::Music, Self::Noise];

    pub fn name(self) -> &'static str {
        ["speech", "english", "music", "noise"][self as usize]
    }

    /// In log-likelihood: what each frame of it costs, and each of its edges. Losing wanted speech is the worse mistake.
    fn costs(self) -> (f32, f32) {
        match self {
            Self::Speech => (0.0, 0.0),
            Self::English => (0.6, 200.0),
            Self::Music | Self::Noise => (0.0, 150.0),
        }
    }
}

/// All of a recording's frames.
pub(super) struct Cepstra(Vec<[f32; CEPSTRA]>);

impl Cepstra {
    pub(super) fn of(source: &Source, warp: f32, channel: Option<u32>) -> Result<Self, PtError> {
        static FRONT_END: LazyLock<Arc<FrontEnd>> = LazyLock::new(|| {
            let mut options = FeatureOptions::new(CepstrumKind::Mfcc);
            (options.sample_frequency, options.use_energy) = (SAMPLE_RATE, false);
            (options.low_freq, options.high_freq) = (100.0, 3700.0);
            Arc::new(FrontEnd::new(options).expect("the options are sound"))
        });
        let (mut extractor, mut frames) =
            (Extractor::warped(FRONT_END.clone(), warp), Frames::new(CEPSTRA));
        let (mut all, most) = (Vec::new(), LONGEST_HOURS * 3600 * FRAME_RATE);
        let outcome = for_each_block(source, decoder(SAMPLE_RATE, None, channel), |samples| {
            extractor.push(samples, &mut frames);
            all.extend(
                frames.range().map(|frame| std::array::from_fn(|it| frames.cepstra(frame)[it])),
            );
            frames.release_before(frames.range().end);
            Ok(all.len() <= most)
        });
        let name =
            if let Source::File(file) = source { file.display().to_string() } else { "-".into() };
        match outcome {
            Err(cause) => Err(PtError(format!("{name}: {cause}"))),
            Ok(_) if all.len() > most => {
                Err(PtError(format!("{name}: it is longer than {LONGEST_HOURS} hours")))
            }
            Ok(_) => Ok(Self(all)),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn loudness(&self, frame: usize) -> f32 {
        self.0[frame][0]
    }

    /// Those of one block, expanded.
    fn features(&self, block: usize) -> Array2<f32> {
        let (first, end) = (block * BLOCK, self.len().min((block + 1) * BLOCK));
        let near = &self.0[first.saturating_sub(MEAN_REACH)..self.len().min(end + MEAN_REACH)];
        let mean: [f32; CEPSTRA] = std::array::from_fn(|it| {
            near.iter().map(|frame| frame[it]).sum::<f32>() / near.len() as f32
        });
        let value = |(row, column): (usize, usize)| {
            let at =
                |offset| &self.0[(first + row).saturating_add_signed(offset).min(self.len() - 1)];
            match column.checked_sub(CEPSTRA) {
                None => at(0)[column] - mean[column],
                Some(rest) => {
                    let (offset, column) = (SHIFTED.1[rest / SHIFTED.0], rest % SHIFTED.0);
                    at(offset + 2)[column] - at(offset - 2)[column]
                }
            }
        };
        expand_frames(Array2::from_shape_fn((end - first, DIMENSION), value).view())
    }
}

fn rows(frames: &Array2<f32>) -> impl Iterator<Item = &[f32]> {
    frames.rows().into_iter().filter_map(|row| row.to_slice())
}

/// EM, doubling the Gaussians as it goes.
fn fit(blocks: &[Array2<f32>], rng: &mut StdRng) -> Mixture {
    const PASSES: usize = 4;
    let mut all = Moments::new(DIMENSION);
    blocks.iter().flat_map(rows).for_each(|frame| all.add_frame(frame, 1.0));
    let (floors, size) =
        (all.variance_floors(), (all.count() as usize / FRAMES_PER_GAUSSIAN).min(MOST_GAUSSIANS));
    let mut mixture = all.to_mixture(&floors);
    for doubling in 1..=size.max(1).ilog2() + 2 {
        mixture.split_to(size.min(1 << doubling), false, || rng.random());
        for _ in 0..PASSES {
            let (scorer, mut statistics) =
                (PdfScorer::new(&mixture), MixtureStatistics::new(&mixture));
            blocks
                .iter()
                .flat_map(rows)
                .for_each(|frame| statistics.add_frame(&scorer, frame, 1.0));
            let estimate = statistics.likeliest(&mixture, 10.0);
            otolith_acoustic::fit(std::slice::from_mut(&mut mixture), &[estimate], &floors);
        }
    }
    mixture
}

#[derive(Serialize, Deserialize)]
struct Gaussian {
    weight: f32,
    means: Vec<f32>,
    deviations: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
struct Class {
    kind: Kind,
    gaussians: Vec<Gaussian>,
}

impl Class {
    fn learn(kind: Kind, paths: &[PathBuf]) -> Result<Self, PtError> {
        let mut sources = Vec::from_iter(
            Corpus::open(paths)
                .map_err(PtError::new)?
                .utterances
                .into_iter()
                .map(|it| (it.input, it.source)),
        );
        sources.dedup();
        let (rng, mut blocks) = (&mut StdRng::seed_from_u64(0), Vec::new());
        sources.shuffle(rng);
        // Each corpus has an equal share, from as many of its recordings as it can.
        for input in 0..paths.len() {
            let own = Vec::from_iter(sources.iter().filter(|it| it.0 == input));
            let (share, first) = (MOST_TRAINING_FRAMES / BLOCK / paths.len(), blocks.len());
            for ((_, source), warp) in own
                .iter()
                .cycle()
                .take(own.len() * WARPS.len())
                .zip((0..).map(|it| WARPS[(it + it / own.len()) % WARPS.len()]))
            {
                if blocks.len() - first < share {
                    let cepstra = Cepstra::of(source, warp, None)?;
                    let chosen = (0..cepstra.len() / BLOCK)
                        .choose_multiple(rng, (share / own.len().min(100)).max(1));
                    blocks.extend(chosen.into_iter().map(|block| cepstra.features(block)));
                }
            }
        }
        if blocks.len() * BLOCK < 5 * FRAME_RATE * WARPS.len() {
            return Err(PtError(format!(
                "the examples of {} last under five seconds",
                kind.name()
            )));
        }
        let (mixture, round) = (fit(&blocks, rng), |value: f32| (value * 100.0).round() / 100.0);
        let means = mixture.means();
        let gaussian = |index: usize| Gaussian {
            weight: mixture.weights[index],
            means: means.row(index).iter().map(|&it| round(it)).collect(),
            deviations: mixture
                .precisions
                .row(index)
                .iter()
                .map(|it| round(it.sqrt().recip()).max(0.01))
                .collect(),
        };
        Ok(Self { kind, gaussians: (0..mixture.weights.len()).map(gaussian).collect() })
    }

    fn is_sound(&self) -> bool {
        let are_within = |values: &[f32], least: f32| {
            values.len() == DIMENSION && values.iter().all(|it| (least..1e4).contains(it))
        };
        let is_sound = |it: &Gaussian| {
            it.weight > 0.0
                && it.weight <= 1.0
                && are_within(&it.means, -1e4)
                && are_within(&it.deviations, 0.01)
        };
        !self.gaussians.is_empty() && self.gaussians.iter().all(is_sound)
    }

    fn scorer(&self) -> PdfScorer {
        let table = |value: fn(&Gaussian, usize) -> f32| {
            Array2::from_shape_fn((self.gaussians.len(), DIMENSION), |(row, column)| {
                value(&self.gaussians[row], column)
            })
        };
        PdfScorer::new(&Mixture::diagonal(
            self.gaussians.iter().map(|it| it.weight).collect(),
            table(|it, column| it.means[column] / it.deviations[column].powi(2)),
            table(|it, column| it.deviations[column].powi(-2)),
        ))
    }
}

/// A kind may have several mixtures, and then the best one counts.
#[derive(Serialize, Deserialize)]
pub struct Sounds {
    version: u32,
    classes: Vec<Class>,
}

impl Sounds {
    pub fn builtin() -> Self {
        Self::parse(otolith_models::SOUNDS).expect("a test parses it")
    }

    /// A mixture for each kind that has examples. Each is a corpus, of whose recordings all is heard.
    pub fn learn(examples: &[(Kind, PathBuf)]) -> Result<Self, PtError> {
        let of_kind = |kind| {
            let paths =
                Vec::from_iter(examples.iter().filter(|it| it.0 == kind).map(|it| it.1.clone()));
            (!paths.is_empty()).then(|| Class::learn(kind, &paths))
        };
        Ok(Self {
            version: VERSION,
            classes: Kind::ALL.into_par_iter().filter_map(of_kind).collect::<Result<_, _>>()?,
        })
    }

    pub fn parse(text: &str) -> Result<Self, PtError> {
        match serde_json::from_str::<Self>(text) {
            Ok(Self { version, .. }) if version > VERSION => {
                Err(PtError(format!("it is of version {version}: upgrade Otolith")))
            }
            Ok(sounds) if sounds.classes.iter().all(Class::is_sound) => Ok(sounds),
            _ => Err(PtError::new("it is not a whole file from otolith pt sounds")),
        }
    }

    pub fn to_text(&self) -> String {
        serde_json::to_string(self).expect("it is plain data") + "\n"
    }

    pub fn add(&mut self, other: Self) {
        self.classes.extend(other.classes);
    }

    /// That of each block, on the best path through speech and the kinds that are `unwanted`. The others count as speech.
    pub(super) fn classify(&self, cepstra: &Cepstra, unwanted: &[Kind]) -> Vec<Kind> {
        let counts_as = |kind| if unwanted.contains(&kind) { kind } else { Kind::Speech };
        let scorers =
            Vec::from_iter(self.classes.iter().map(|it| (counts_as(it.kind), it.scorer())));
        let scores = |block| {
            let (frames, mut scratch, mut best) =
                (cepstra.features(block), Vec::new(), [f32::MIN; 4]);
            for (kind, scorer) in &scorers {
                let total: f32 = rows(&frames)
                    .map(|frame| scorer.score(frame, &mut scratch) - kind.costs().0)
                    .sum();
                best[*kind as usize] = total.max(best[*kind as usize]);
            }
            best
        };
        best_path(&Vec::from_par_iter(
            (0..cepstra.len().div_ceil(BLOCK)).into_par_iter().map(scores),
        ))
    }
}

fn best_path(scores: &[[f32; 4]]) -> Vec<Kind> {
    let (mut totals, mut origins) = ([0.0f64; 4], Vec::new());
    let best = |of: &dyn Fn(Kind) -> f64| {
        Kind::ALL.into_iter().rev().max_by(|&a, &b| of(a).total_cmp(&of(b))).unwrap_or(Kind::Speech)
    };
    for own in scores {
        let arrive = |from: Kind, to: Kind| {
            totals[from as usize]
                - if from == to { 0.0 } else { f64::from(from.costs().1.max(to.costs().1)) }
        };
        let from = Kind::ALL.map(|to| best(&|from| arrive(from, to)));
        totals = Kind::ALL.map(|to| arrive(from[to as usize], to) + f64::from(own[to as usize]));
        origins.push(from);
    }
    let mut kind = best(&|kind| totals[kind as usize]);
    let mut path = Vec::from_iter(origins.iter().rev().map(|from| {
        let own = kind;
        kind = from[own as usize];
        own
    }));
    path.reverse();
    path
}
