//! One stage of a recipe, and what the report says of it.

use otolith_acoustic::{Durations, Mixture, Network};
use otolith_decoder::Method;
use otolith_recognizer::authoring::Parameters;
use rand::prelude::*;
use serde::{Deserialize, Serialize};

use super::gather::{Alignments, Data, Path};
use super::neural::Recordings;
use super::recipe::{Stage, StageKind};
use super::sizes::gaussian_count;
use super::{TrainError, likelihood, mce, neural, sat, sequence};

const WORST_LISTED: usize = 20;

/// What the report says of a stage.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Record {
    pub(super) name: String,
    pub(super) minutes: f64,
    pub(super) pdfs: usize,
    pub(super) gaussians: usize,
    pub(super) network_weights: Option<usize>,
    /// For each frame, before each pass's update.
    pub(super) log_likelihoods: Vec<f64>,
    /// In each pass: for MCE the mean loss of an utterance, over lattices the phone errors, and for a network
    /// its sequence loss or else the frame errors.
    pub(super) losses: Vec<f64>,
    /// Of a stage that held-out speech may stop.
    pub(super) chosen_passes: Option<usize>,
    /// The utterances that did not align, and those that fit worst with their log-likelihoods.
    pub(super) unaligned: Vec<usize>,
    pub(super) worst: Vec<(usize, f64)>,
}

impl Record {
    /// Whether it has anything to say of the utterances' fits.
    pub(super) fn has_aligned(&self) -> bool {
        !self.worst.is_empty() || !self.unaligned.is_empty()
    }

    pub(super) fn note_fits(&mut self, data: Data, fits: &[Option<f64>]) {
        let items = data
            .items
            .iter()
            .map(|&item| &data.store.items[item])
            .zip(fits)
            .filter(|(item, _)| item.copy == 0);
        self.unaligned = items
            .clone()
            .filter(|(_, fit)| fit.is_none())
            .map(|(item, _)| item.utterance)
            .collect();
        self.unaligned.sort_unstable();
        self.worst = items.filter_map(|(item, fit)| Some((item.utterance, (*fit)?))).collect();
        self.worst.sort_by(|a, b| a.1.total_cmp(&b.1));
        self.worst.truncate(WORST_LISTED);
    }
}

/// What only some kinds of stage need.
#[derive(Clone, Copy, Default)]
pub(super) struct Extras<'a> {
    /// Items that tell when to stop.
    pub(super) held: &'a [usize],
    /// For a network, with the folder for its working files.
    pub(super) recordings: Option<(Recordings<'a>, &'a std::path::Path)>,
}

pub(super) fn run(
    data: Data,
    Extras { held, recordings }: Extras,
    stage: &Stage,
    name: String,
    previous: Option<Parameters>,
    rng: &mut StdRng,
) -> Result<(Parameters, Record), TrainError> {
    let mut record = Record { name, minutes: data.store.minutes(data.items), ..Record::default() };
    let model = match (stage.kind, previous) {
        (StageKind::Durations, Some(model)) => with_durations(data, stage, model, &record)?,
        (StageKind::Mce, Some(model)) => with_mce(data, stage, model, &mut record, rng)?,
        (StageKind::Mpe | StageKind::BoostedMmi, Some(model)) => {
            sequence::train(data, held, stage, model, &mut record)?
        }
        (StageKind::Neural, Some(model)) => {
            let (recordings, folder) = recordings.expect("a network is given its recordings");
            neural::train((data, recordings), held, (stage, &mut record), model, folder, rng)?
        }
        (_, previous) => likelihood::maximise(data, stage, previous, &mut record, rng)?,
    };
    for mixtures in [&model.mixtures].into_iter().chain(&model.adapted) {
        Mixture::check_all(mixtures).map_err(TrainError::new)?;
    }
    (record.pdfs, record.gaussians) = (model.mixtures.len(), gaussian_count(&model));
    record.network_weights = model.network.as_deref().map(Network::weight_count);
    Ok((model, record))
}

/// A speaker-adaptive model's two sets of Gaussians are trained apart.
fn with_mce(
    data: Data,
    stage: &Stage,
    mut model: Parameters,
    record: &mut Record,
    rng: &mut StdRng,
) -> Result<Parameters, TrainError> {
    if let Some(mixtures) = model.adapted.take() {
        let (quiet, mut paths) =
            (Data { progress: &(), ..data }, vec![Path::new(); data.items.len()]);
        quiet.gather(&model, Alignments::Find(Method::Viterbi), &mut paths)?;
        let transforms = &sat::transforms(data, &model, &mixtures, &paths)?.0;
        let (second, name) =
            (Parameters { mixtures, ..model.clone() }, format!("{}, adapted", record.name));
        let record = &mut Record { name, ..Record::default() };
        model.adapted =
            Some(mce::train(Data { transforms, ..data }, stage, second, record, rng)?.mixtures);
    }
    mce::train(data, stage, model, record, rng)
}

/// Silence is left to its transitions, since a pause may last any time.
fn with_durations(
    data: Data,
    stage: &Stage,
    model: Parameters,
    record: &Record,
) -> Result<Parameters, TrainError> {
    data.progress.begin(&record.name, data.store.frames(data.items) as u64);
    let (mut paths, mut stays) =
        (vec![Path::new(); data.items.len()], vec![Vec::new(); model.mixtures.len()]);
    data.gather(&model, Alignments::Find(Method::Viterbi), &mut paths)?;
    let speech = data.inventory.speech_phones();
    for stay in paths
        .iter()
        .flat_map(|path| path.chunk_by(|_, &next| model.transitions[next].is_self_loop()))
    {
        let step = &model.transitions[stay[0]];
        stays[step.pdf.0 as usize]
            .extend(speech.contains(&step.phone).then_some(stay.len() as u32));
    }
    Ok(Parameters { durations: Some(Durations::estimate(&stays, stage.weight)), ..model })
}

#[cfg(test)]
mod tests {
    use super::super::recipe::{UnitKind, Units};
    use super::super::store::Store;
    use super::super::units::Inventory;
    use super::*;

    /// Each state of two words: its mean, its deviation and the probability of staying in it.
    const STATES: [([f32; 2], f32, f64); 4] = [
        ([0.0, 4.0], 1.0, 0.8),
        ([3.0, 0.0], 0.7, 0.6),
        ([0.0, -4.0], 1.3, 0.7),
        ([6.0, -5.0], 1.0, 0.9),
    ];

    #[test]
    fn training_recovers_an_hmm_from_its_own_samples_and_never_loses_likelihood() {
        let rng = &mut StdRng::seed_from_u64(1);
        let (mut transcripts, mut recordings) = (Vec::new(), Vec::new());
        for _ in 0..300 {
            let words: Vec<usize> = (0..3).map(|_| rng.random_range(0..2)).collect();
            let pause = [([-8.0, 0.0], 1.0, 0.5); 4];
            let spoken = words.iter().flat_map(|word| &STATES[2 * word..][..2]);
            let mut frames = Vec::new();
            for &(mean, deviation, staying) in pause.iter().chain(spoken).chain(&pause) {
                for _ in 0..=(0..).take_while(|_| rng.random_bool(staying)).count() {
                    frames.extend(mean.map(|mean| {
                        mean + deviation * ((0..12).map(|_| rng.random::<f32>()).sum::<f32>() - 6.0)
                    }));
                }
            }
            transcripts.push(words.iter().map(|&word| ["a", "b"][word].to_owned()).collect());
            recordings.push(frames);
        }
        let inventory = &Inventory::new(
            &Units { kind: UnitKind::Words, states: 2, ..Units::default() },
            None,
            &Default::default(),
            transcripts,
            None,
            None,
            &(),
        )
        .unwrap();
        let data = Data {
            store: &Store::of_frames(2, &recordings),
            inventory,
            items: &Vec::from_iter(0..300),
            progress: &(),
            transforms: &[],
            exchange: None,
        };
        for method in [Method::BaumWelch, Method::Viterbi] {
            let stage = Stage {
                kind: StageKind::Monophones,
                method,
                passes: 15,
                deltas: 0,
                gaussians: Some(1),
                smoothing: 0.0,
                ..Stage::default()
            };
            let (model, record) =
                run(data, Extras::default(), &stage, String::new(), None, rng).unwrap();
            assert!(
                record.log_likelihoods.is_sorted_by(|a, b| *a <= b + 1e-6),
                "{:?}",
                record.log_likelihoods
            );
            let first = model.mixtures.len() - STATES.len();
            for (pdf, (mean, deviation, staying)) in (first..).zip(STATES) {
                let (found, steps) = (&model.mixtures[pdf], model.transitions.all());
                let self_loop = steps
                    .iter()
                    .find(|step| step.pdf.0 as usize == pdf && step.is_self_loop())
                    .unwrap();
                assert!(
                    found.means().iter().zip(mean).all(|(found, mean)| (found - mean).abs() < 0.1),
                    "{found:?}"
                );
                assert!(
                    found
                        .precisions
                        .iter()
                        .all(|precision| (precision.powf(-0.5) - deviation).abs() < 0.07),
                    "{found:?}"
                );
                assert!((f64::from(-self_loop.cost).exp() - staying).abs() < 0.04, "{self_loop:?}");
            }
        }
    }
}
