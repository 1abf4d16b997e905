//! Trains the network of the voice activity detector, whose weights the `signal` crate embeds, and checks whether it
//! suits a corpus.

mod gradient;
mod scenes;

use std::path::PathBuf;

use ndarray::{Array1, Array2};
use otolith_acoustic::Affine;
use otolith_signal::vad::network::layer_shapes;
use otolith_signal::vad::{Method, STEP_SECONDS, Vad};
use rand::prelude::*;
use rayon::prelude::*;

use super::neural::Optimiser;
use super::noises::NoiseMaker;
use super::{Progress, TrainError, seeded};
use crate::clips::map_clips;
use crate::{Corpus, Utterance};
use scenes::{RATE, Scene, SceneMaker, label};

const SCENES_PER_UPDATE: usize = 32;
/// The learning rate holds for half of the updates, and then falls to nothing.
const LEARNING_RATE: f32 = 0.004;
/// No more clips of one corpus are held in memory, and no more seconds of each.
const MOST_CLIPS: usize = 4000;
const LONGEST_SECONDS: usize = 8;
/// A recording of noise is cut into pieces of this many seconds, so that it is drawn in proportion to its length.
const NOISE_PIECE_SECONDS: usize = 10;

/// For each piece of recorded noise, so many are made of babble.
const BABBLE_SHARE: f32 = 0.25;

/// The network is tried on this many utterances of a corpus, and must find this share of their loud steps.
const TRIAL: (usize, f64) = (40, 0.8);

fn neural_vad() -> Vad {
    Vad::new(Method::Neural, RATE).expect("the rate is supported")
}

/// The detector for a model of this corpus. That is the network, unless the recordings are not speech as it knows it.
pub(super) fn choose_method(utterances: &[Utterance], progress: &dyn Progress) -> Method {
    let sample = (0..utterances.len()).step_by(utterances.len().div_ceil(TRIAL.0).max(1));
    let vad = neural_vad();
    let detected = map_clips(utterances, &Vec::from_iter(sample), RATE, |_, samples| {
        let activity = vad.detect(samples);
        let loud = label(samples).into_iter().enumerate().filter(|it| it.1 == Some(true));
        let times = loud.map(|(step, _)| step as f64 * STEP_SECONDS);
        Vec::from_iter(times.map(|time| {
            activity
                .segments_after(time)
                .next()
                .is_some_and(|it| it.start <= time && it.is_probable())
        }))
    })
    .concat();
    let found = detected.iter().filter(|&&it| it).count();
    if found as f64 >= TRIAL.1 * detected.len() as f64 {
        return Method::Neural;
    }
    progress.note(&format!(
        "the voice activity detector takes only {} % of the loud audio for speech, so the model will detect speech by its level",
        100 * found / detected.len()
    ));
    Method::Energy
}

pub struct VadTraining {
    /// Corpora of clean speech, in any language. They need no transcripts.
    pub speech: Vec<PathBuf>,
    /// Corpora with no speech.
    pub noise: Vec<PathBuf>,
    pub updates: u32,
}

/// What `keep` gives for each of a corpus's recordings.
fn read(corpus: &PathBuf, keep: fn(&[f32]) -> Vec<Vec<f32>>) -> Result<Vec<Vec<f32>>, TrainError> {
    let all = Corpus::open(std::slice::from_ref(corpus)).map_err(TrainError::new)?.utterances;
    let chosen = Vec::from_iter((0..all.len()).step_by(all.len().div_ceil(MOST_CLIPS).max(1)));
    let clips = map_clips(&all, &chosen, RATE, |_, samples| keep(samples)).concat();
    match clips.is_empty() {
        true => Err(TrainError::new(format!("{} has no audio that can be used", corpus.display()))),
        false => Ok(clips),
    }
}

/// A clip whose speech does not stand clear of its background would get wrong labels, and is left out.
fn clean_speech(samples: &[f32]) -> Vec<Vec<f32>> {
    let opening = &samples[..samples.len().min(LONGEST_SECONDS * RATE as usize)];
    Vec::from_iter(label(opening).contains(&Some(true)).then(|| opening.to_vec()))
}

fn noise_pieces(samples: &[f32]) -> Vec<Vec<f32>> {
    samples.chunks(NOISE_PIECE_SECONDS * RATE as usize).map(<[f32]>::to_vec).collect()
}

fn random_layers(rng: &mut StdRng) -> Vec<Affine> {
    let layer = |(inputs, outputs)| {
        let most = (1.5 / inputs as f32).sqrt();
        let weights = Array2::from_shape_fn((inputs, outputs), |_| rng.random_range(-most..most));
        Affine { weights, bias: Array1::zeros(outputs) }
    };
    layer_shapes().map(layer).collect()
}

fn values(layers: &[Affine]) -> Vec<f32> {
    layers.iter().flat_map(|it| it.weights.iter().chain(&it.bias)).copied().collect()
}

impl VadTraining {
    /// Trains on the current rayon pool, and returns the content of `weights.bin`.
    pub fn run(&self, progress: &dyn Progress) -> Result<Vec<u8>, TrainError> {
        let speech: Vec<_> =
            self.speech.iter().map(|it| read(it, clean_speech)).collect::<Result<_, _>>()?;
        let noise: Vec<_> =
            self.noise.iter().map(|it| read(it, noise_pieces)).collect::<Result<_, _>>()?;
        if speech.is_empty() {
            return Err(TrainError::new("name at least one corpus of speech"));
        }
        let mut recordings = noise.concat();
        let talkers =
            SceneMaker { speech: &speech, noise: NoiseMaker { rate: RATE, recordings: &[] } };
        let crowds = 0..(BABBLE_SHARE * recordings.len() as f32) as usize;
        recordings.extend(crowds.map(|number| talkers.babble(&mut seeded(0, ("babble", number)))));
        let maker =
            SceneMaker { noise: NoiseMaker { rate: RATE, recordings: &recordings }, ..talkers };
        let vad = neural_vad();
        let mut layers = random_layers(&mut seeded(0, "weights"));
        let (mut optimiser, mut recent_loss) = (Optimiser::new(layers.iter()), 0.0);
        for update in 1..=self.updates {
            let learn = |place: usize| {
                let Scene { samples, labels } = maker.make(&mut seeded(0, (update, place)));
                let inputs = Array2::from(vad.network_inputs(&samples));
                let (loss, gradient) = gradient::loss_and_gradient(&layers, inputs.view(), &labels);
                (loss / labels.len() as f32, (gradient, labels.len()))
            };
            let (losses, (gradients, steps)): (Vec<f32>, (Vec<_>, Vec<usize>)) =
                (0..SCENES_PER_UPDATE).into_par_iter().map(learn).unzip();
            let rate = LEARNING_RATE * (2.0 - 2.0 * update as f32 / self.updates as f32).min(1.0);
            optimiser.update(
                layers.iter_mut(),
                &gradients,
                steps.iter().sum::<usize>() as f32,
                rate,
            );
            recent_loss += losses.iter().sum::<f32>() / SCENES_PER_UPDATE as f32;
            if update % 100 == 0 {
                let loss = std::mem::take(&mut recent_loss) / 100.0;
                progress.note(&format!("update {update}: cross-entropy {loss:.4}"));
            }
        }
        Ok(values(&layers).into_iter().flat_map(f32::to_le_bytes).collect())
    }
}

#[cfg(test)]
mod tests {
    use otolith_signal::vad::network::{INPUTS, Memory, Network};

    use super::gradient::{forward, loss_and_gradient};
    use super::*;

    fn random_inputs(rng: &mut StdRng) -> Vec<[f32; INPUTS]> {
        (0..30).map(|_| std::array::from_fn(|_| rng.random_range(-1.0..1.0))).collect()
    }

    #[test]
    fn training_and_detection_run_the_same_network() {
        let rng = &mut StdRng::seed_from_u64(0);
        let (layers, inputs) = (random_layers(rng), random_inputs(rng));
        let (network, mut memory) = (Network::new(&values(&layers)), Memory::default());
        let trained = forward(&layers, Array2::from(inputs.clone()).view()).log_odds;
        for (inputs, trained) in inputs.iter().zip(trained) {
            assert!((network.step(&mut memory, inputs) - trained).abs() < 1e-4);
        }
    }

    #[test]
    fn the_gradient_matches_finite_differences() {
        let rng = &mut StdRng::seed_from_u64(1);
        let (layers, inputs) = (random_layers(rng), Array2::from(random_inputs(rng)));
        let labels = Vec::from_iter((0..30).map(|_| rng.random_bool(0.8).then(|| rng.random())));
        let gradient = loss_and_gradient(&layers, inputs.view(), &labels).1;
        for (number, own) in gradient.iter().enumerate() {
            let norm =
                values(std::slice::from_ref(own)).iter().map(|it| it * it).sum::<f32>().sqrt();
            let loss_at = |distance: f32| {
                let mut moved = layers.clone();
                moved[number].weights.scaled_add(distance / norm, &own.weights);
                moved[number].bias.scaled_add(distance / norm, &own.bias);
                loss_and_gradient(&moved, inputs.view(), &labels).0
            };
            let slope = (loss_at(0.002) - loss_at(-0.002)) / 0.004;
            assert!((slope / norm - 1.0).abs() < 0.02, "layer {number}: {slope} against {norm}");
        }
    }

    #[test]
    fn labels_cover_speech_and_its_short_gaps_but_not_a_click() {
        let stretches = [
            (20, 10.0),
            (1, 3000.0),
            (20, 10.0),
            (10, 3000.0),
            (5, 10.0),
            (10, 3000.0),
            (20, 10.0),
        ];
        let wave =
            |(steps, size): (usize, f32)| (0..160 * steps).map(move |at| size * (at as f32).sin());
        let labels = label(&Vec::from_iter(stretches.into_iter().flat_map(wave)));
        assert!(labels[41..66].iter().all(|&it| it == Some(true)));
        assert_eq!(
            [labels[10], labels[20], labels[40], labels[80]],
            [Some(false), None, None, Some(false)]
        );
    }
}
