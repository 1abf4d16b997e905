//! Trains a network on the alignments of Gaussians, by frame cross-entropy and against rival paths.

mod accent;
mod course;
mod gradient;
mod lessons;
mod masks;
mod optimiser;
mod product;
mod rivals;
mod stretches;
#[cfg(test)]
mod tests;

use std::collections::HashSet;
use std::path::Path;

use ndarray::{Array1, Array2, Axis, s};
use otolith_acoustic::{Affine, Block, Network, STRIDE, Share};
use otolith_recognizer::authoring::Parameters;
use rand::prelude::*;
use rayon::prelude::*;

pub(super) use lessons::Recordings;
pub(super) use optimiser::Optimiser;
pub(super) use product::product;

use super::gather::Data;
use super::recipe::Stage;
use super::stage::Record;
use super::{TrainError, hash, seeded};
use course::Course;
use gradient::{Fit, Forward};
use lessons::{Changes, Heard, Lesson, Library};
use rivals::Rivals;
use stretches::Piece;

/// With the three frames that LDA looks ahead, so many steps make 140 ms.
const DELAY: usize = 3;
/// Of the vector that each frame's scores are made from.
const VECTOR_LENGTH: usize = 96;
/// The stretches of one update. It is fixed, so that no result depends on the number of threads.
const STRETCHES: usize = 6;
/// About so many frames are altered and shuffled together.
const POOL_FRAMES: usize = 400_000;
/// The utterances that the features' sizes are measured on.
const SCALE_SAMPLE: usize = 100;

fn untrained(input_scales: Array1<f32>, pdfs: usize, stage: &Stage, rng: &mut StdRng) -> Network {
    let mut layer = |inputs: usize, outputs: usize| {
        let most = (3.0 / inputs as f32).sqrt();
        let weights =
            Array2::from_shape_simple_fn((inputs, outputs), || rng.random_range(-most..most));
        Affine { weights, bias: Array1::zeros(outputs) }
    };
    let Stage { layers, width, bottleneck, .. } = *stage;
    let input = layer(STRIDE * (input_scales.len() + 1), width);
    let block =
        |_| Block { narrow: layer(2 * width, bottleneck), widen: layer(2 * bottleneck, width) };
    let blocks = (0..layers).map(block).collect();
    let (fan_out, output) = (layer(width, STRIDE * VECTOR_LENGTH), layer(VECTOR_LENGTH, pdfs));
    let output = Affine { weights: output.weights * 0.1, bias: output.bias - (pdfs as f32).ln() };
    Network {
        input_scales,
        input,
        blocks,
        delay: DELAY.min(layers),
        fan_out,
        output,
        log_priors: Array1::zeros(pdfs),
        blend: 0.0,
    }
}

/// For each block, what each unit is multiplied by throughout one stretch.
fn dropout(network: &Network, share: f32, rng: &mut StdRng) -> Vec<Array1<f32>> {
    let mut draw = || if rng.random::<f32>() < share { 0.0 } else { (1.0 - share).recip() };
    let blocks = network.blocks.iter().filter(|_| share > 0.0);
    blocks.map(|it| Array1::from_shape_simple_fn(it.widen.bias.len(), &mut draw)).collect()
}

fn count_pdfs(counts: &mut Array1<f64>, targets: &[Share], times: f32) {
    targets.iter().for_each(|it| counts[it.pdf.0 as usize] += f64::from(times * it.weight));
}

/// Each pdf gets one frame more, so that none is impossible.
fn log_priors(counts: &Array1<f64>) -> Array1<f32> {
    let total = counts.sum() + counts.len() as f64;
    counts.mapv(|count| ((count + 1.0) / total).ln() as f32)
}

/// Gives the same scores, with the priors of other speech. Otherwise a pdf that this lacks would come to seem likely.
fn with_priors_of(lessons: &[(&Lesson, f32)], mut network: Network) -> Network {
    let mut counts = Array1::zeros(network.log_priors.len());
    lessons.iter().for_each(|(it, times)| count_pdfs(&mut counts, &it.targets, *times));
    let old = std::mem::replace(&mut network.log_priors, log_priors(&counts));
    network.output.bias += &(&network.log_priors - old);
    network
}

/// Networks that are near each other err less when averaged than either does (Wortsman and others, 2022).
fn mix_in(network: &mut Network, earlier: &Network, share: f32) {
    let mix = |own: &mut f32, other: &f32| *own += share * (other - *own);
    for (own, other) in network.layers_mut().zip(earlier.layers()) {
        own.weights.zip_mut_with(&other.weights, mix);
        own.bias.zip_mut_with(&other.bias, mix);
    }
    network.log_priors.zip_mut_with(&earlier.log_priors, mix);
}

struct Trainer<'a> {
    data: Data<'a>,
    stage: &'a Stage,
    library: &'a Library<'a>,
    rivals: Option<Rivals>,
    seed: u64,
}

impl Trainer<'_> {
    fn unaltered(&self, lessons: &[Lesson]) -> std::io::Result<Vec<Heard>> {
        lessons.par_iter().map(|lesson| self.library.hear(lesson)).collect()
    }

    fn input_scales(&self, lessons: &[Lesson]) -> std::io::Result<Array1<f32>> {
        let heard = self.unaltered(&lessons[..lessons.len().min(SCALE_SAMPLE)])?;
        let squares = heard
            .iter()
            .map(|it| it.inputs.pow2().sum_axis(Axis(0)))
            .reduce(|a, b| a + b)
            .unwrap_or_default();
        // The last value is 1 on each frame that has sound.
        let frames = squares[squares.len() - 1];
        Ok(squares.slice(s![..-1]).mapv(|sum| (frames / sum.max(1e-3)).sqrt()))
    }

    /// Each lesson, with how often a pass hears it. Beside guesses, what is transcribed counts twice (Liu and others,
    /// section 5).
    fn repeated<'b>(
        &self,
        lessons: &'b [Lesson],
        recordings: Recordings,
    ) -> Vec<(&'b Lesson, f32)> {
        let (Stage { repeats, number_repeats, .. }, has_guesses) =
            (self.stage, lessons.iter().any(|it| it.is_guessed));
        for name in repeats
            .keys()
            .chain(number_repeats.keys())
            .filter(|it| !recordings.corpora.contains(it))
        {
            let known = recordings.corpora.join(", ");
            self.data.progress.warn(&format!(
                "the recipe repeats the corpus {name:?}, but the corpora are {known}"
            ));
        }
        let times = |lesson: &Lesson| {
            let corpus = &recordings.corpora[recordings.utterances[lesson.utterance].input];
            let own = number_repeats
                .get(corpus)
                .filter(|_| self.data.inventory.is_number(lesson.utterance));
            own.or(repeats.get(corpus)).unwrap_or(&1.0)
                * if has_guesses && !lesson.is_guessed { 2.0 } else { 1.0 }
        };
        lessons.iter().map(|lesson| (lesson, times(lesson))).collect()
    }

    fn judge(&self, network: &Network, heard: &[Heard]) -> Fit {
        let one = |pieces: &Vec<_>| {
            let stretch = stretches::join(pieces, heard, network);
            Forward::new(network, stretch.inputs.view(), &[])
                .fit(&stretch.targets, self.rivals.as_ref())
        };
        let (plan, mut total) =
            (stretches::plan(heard, network, &mut seeded(0, "judging")), Fit::default());
        plan.par_iter().map(one).collect::<Vec<_>>().into_iter().for_each(|fit| total += fit);
        total
    }

    /// Once, or twice with the same timing if the hearings are to agree.
    fn hearings(&self, pool: &[(&Lesson, u64)]) -> std::io::Result<Vec<Vec<Heard>>> {
        let hearing = |number: u64| {
            let hear = |&(lesson, timing): &(&Lesson, u64)| {
                let sound = hash((timing, number));
                self.library.hear_altered(lesson, Changes { stage: self.stage, timing, sound })
            };
            pool.par_iter().map(hear).collect()
        };
        (0..=u64::from(self.stage.agreement > 0.0)).map(hearing).collect()
    }

    /// One for each hearing of a stretch.
    fn gradients(
        &self,
        network: &Network,
        (pieces, hearings): (&[Piece], &[Vec<Heard>]),
        rng: &mut StdRng,
    ) -> Vec<(Fit, Vec<Affine>)> {
        let prepare = |heard: &Vec<Heard>| {
            (stretches::join(pieces, heard, network), dropout(network, self.stage.dropout, rng))
        };
        let prepared = Vec::from_iter(hearings.iter().map(prepare));
        let forwards: Vec<Forward> = prepared
            .par_iter()
            .map(|(stretch, kept)| Forward::new(network, stretch.inputs.view(), kept))
            .collect();
        let gradient = |own: usize| {
            let (other, targets) = (1 - own, |of: usize| &prepared[of].0.targets);
            let opinion =
                forwards.get(other).map(|it| it.opinion(targets(other), self.stage.agreement));
            forwards[own].gradient(targets(own), self.rivals.as_ref(), opinion.as_ref())
        };
        (0..forwards.len()).into_par_iter().map(gradient).collect()
    }

    /// Hears every lesson as often as the number beside it says on average, and leaves the priors of what it heard.
    fn pass(
        &self,
        Course { network, optimiser, schedule }: &mut Course,
        lessons: &[(&Lesson, f32)],
    ) -> Result<Fit, TrainError> {
        let (stage, rng) = (self.stage, &mut seeded(self.seed, schedule.done));
        let mut order = Vec::new();
        for &(lesson, times) in lessons {
            let once_more = times.fract() > 0.0 && rng.random::<f32>() < times.fract();
            order.extend(
                (0..times as usize + usize::from(once_more)).map(|_| (lesson, rng.random::<u64>())),
            );
        }
        if order.is_empty() {
            return Ok(Fit::default());
        }
        order.shuffle(rng);
        let frames = |some: &[(&Lesson, u64)]| some.iter().map(|it| it.0.frames).sum::<usize>();
        let pools = order.chunks(order.len().div_ceil(frames(&order).div_ceil(POOL_FRAMES)));
        let (count, mut total, mut seen) =
            (pools.len(), Fit::default(), Array1::zeros(network.log_priors.len()));
        for (number, pool) in pools.enumerate() {
            let hearings = &self.hearings(pool)?;
            hearings[0].iter().for_each(|it| count_pdfs(&mut seen, &it.targets, 1.0));
            let plan = stretches::plan(&hearings[0], network, rng);
            let updates = (plan.len() * hearings.len()).div_ceil(STRETCHES);
            for update in 0..updates {
                self.data.progress.check()?;
                let one = |(place, pieces): (usize, &Vec<Piece>)| {
                    let rng = &mut seeded(self.seed, (optimiser.updates, place));
                    self.gradients(network, (pieces, hearings), rng)
                };
                let batch =
                    &plan[update * plan.len() / updates..(update + 1) * plan.len() / updates];
                let (fits, parts): (Vec<Fit>, Vec<_>) =
                    batch.par_iter().enumerate().with_max_len(1).flat_map_iter(one).unzip();
                let share = (number as f32 + update as f32 / updates as f32) / count as f32;
                let rate = stage.rate * schedule.rate(share, optimiser.updates);
                optimiser.update(
                    network.layers_mut(),
                    &parts,
                    fits.iter().map(|it| it.frames).sum::<f64>().max(1.0) as f32,
                    rate,
                );
                fits.into_iter().for_each(|fit| total += fit);
                self.data.progress.advance((frames(pool) / updates) as u64);
            }
        }
        network.log_priors = log_priors(&seen);
        Ok(total)
    }
}

/// A model that has a network goes on with it. The `held` items tell when to stop. Each pass leaves a checkpoint in
/// `folder`, from which a later run of the same stage goes on to the same result.
pub(super) fn train(
    (data, recordings): (Data, Recordings),
    held: &[usize],
    (stage, record): (&Stage, &mut Record),
    model: Parameters,
    folder: &Path,
    rng: &mut StdRng,
) -> Result<Parameters, TrainError> {
    std::fs::create_dir_all(folder)?;
    let library = &Library::new(data, &model, recordings, folder)?;
    data.progress
        .begin("aligning", 2 * (data.store.frames(data.items) + data.store.frames(held)) as u64);
    let (lessons, mut trainer) = (
        library.lessons(data.items, stage.method)?,
        Trainer { data, stage, library, rivals: None, seed: rng.random() },
    );
    if lessons.is_empty() {
        return Err(TrainError::new("no utterance could be aligned"));
    }
    let held = trainer.unaltered(&library.lessons(held, stage.method)?)?;
    let aligned: HashSet<usize> = lessons.iter().map(|it| it.utterance).collect();
    let utterances = data.items.iter().map(|&item| data.store.items[item].utterance);
    record.unaligned = utterances.filter(|one| !aligned.contains(one)).collect();
    record.unaligned.sort_unstable();
    let (all, lessons) = (&lessons, trainer.repeated(&lessons, recordings));
    let alignments = lessons.iter().map(|(it, times)| (&it.targets[..], *times));
    trainer.rivals = (stage.sequence > 0.0)
        .then(|| Rivals::new(alignments, model.mixtures.len(), stage.sequence));
    let network = match model.network.as_deref() {
        Some(network) => with_priors_of(&lessons, network.clone()),
        None => untrained(trainer.input_scales(all)?, model.mixtures.len(), stage, rng),
    };
    let mut course = Course::new(network, stage.passes);
    if course.resume(folder).is_some() {
        data.progress
            .note(&format!("{}: taken up after pass {}", record.name, course.schedule.done));
    }
    let frames = lessons.iter().map(|(it, times)| it.frames as f32 * times).sum::<f32>() as usize;
    data.progress
        .begin(&record.name, (frames * (course.schedule.passes - course.schedule.done)) as u64);
    while course.schedule.done < course.schedule.passes {
        let own = trainer.pass(&mut course, &lessons)?;
        let judged = Some(trainer.judge(&course.network, &held)).filter(|it| it.frames > 0.0);
        let errors = |fit: Fit| 100.0 * (1.0 - fit.right / fit.frames.max(1.0));
        let describe = |fit: Fit| {
            let [loss, rivalry] = [fit.loss, fit.rivalry].map(|it| it / fit.frames.max(1.0));
            let rivalry = trainer
                .rivals
                .as_ref()
                .map_or(String::new(), |_| format!(", sequence loss {rivalry:.3}"));
            format!("cross-entropy {loss:.3}{rivalry}, frame errors {:.1} %", errors(fit))
        };
        let fit = judged.unwrap_or(own);
        let loss =
            if stage.sequence > 0.0 { fit.rivalry / fit.frames.max(1.0) } else { errors(fit) };
        course.schedule.end_pass(loss, judged.is_some());
        let (course::Schedule { done, passes, .. }, name) = (&course.schedule, &record.name);
        let judged = judged.map_or(String::new(), |fit| format!("; held out {}", describe(fit)));
        data.progress.note(&format!("{name}, pass {done} of {passes}: {}{judged}", describe(own)));
        course.save(folder)?;
    }
    let (mut network, schedule) = course.finish(folder);
    model.network.iter().for_each(|earlier| mix_in(&mut network, earlier, stage.keep));
    network.blend = stage.blend;
    let advice = |error| TrainError::new(format!("{error}: lower the stage's rate"));
    network.check(model.context.dimension(), model.mixtures.len()).map_err(advice)?;
    (record.losses, record.chosen_passes) = (schedule.errors, Some(schedule.passes));
    Ok(Parameters { network: Some(network.into()), ..model.clone() })
}
