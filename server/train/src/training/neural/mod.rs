//! Trains a network on the alignments of Gaussians, by frame cross-entropy.

mod course;
mod gradient;
mod lessons;
mod masks;
mod optimiser;
mod product;
mod stretches;
#[cfg(test)]
mod tests;

use std::path::Path;

use ndarray::{Array1, Array2, Axis, s};
use otolith_acoustic::{Affine, Block, Network, STRIDE};
use otolith_recognizer::authoring::Parameters;
use rand::prelude::*;
use rayon::prelude::*;

pub(super) use lessons::Recordings;

use super::gather::Data;
use super::recipe::Stage;
use super::stage::Record;
use super::{TrainError, seeded};
use course::Course;
use gradient::{Fit, Forward};
use lessons::{Heard, Lesson, Library};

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
    }
}

struct Trainer<'a> {
    data: Data<'a>,
    stage: &'a Stage,
    library: &'a Library<'a>,
    seed: u64,
}

impl Trainer<'_> {
    fn unaltered(&self, lessons: &[Lesson]) -> std::io::Result<Vec<Heard>> {
        lessons.par_iter().map(|lesson| self.library.hear(lesson, None)).collect()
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

    fn judge(&self, network: &Network, heard: &[Heard]) -> Fit {
        let one = |pieces: &Vec<_>| {
            let stretch = stretches::join(pieces, heard, network);
            Forward::new(network, stretch.inputs.view()).fit(&stretch.targets)
        };
        let (plan, mut total) =
            (stretches::plan(heard, network, &mut seeded(0, "judging")), Fit::default());
        plan.par_iter().map(one).collect::<Vec<_>>().into_iter().for_each(|fit| total += fit);
        total
    }

    /// Hears every lesson once, and leaves the priors of what it heard.
    fn pass(
        &self,
        Course { network, optimiser, schedule }: &mut Course,
        lessons: &[&Lesson],
    ) -> Result<Fit, TrainError> {
        let (stage, rng) = (self.stage, &mut seeded(self.seed, schedule.done));
        let mut order = Vec::from_iter(lessons.iter().map(|&lesson| (lesson, rng.random::<u64>())));
        order.shuffle(rng);
        let frames = |some: &[(&Lesson, u64)]| some.iter().map(|it| it.0.frames).sum::<usize>();
        let pools = order.chunks(order.len().div_ceil(frames(&order).div_ceil(POOL_FRAMES)));
        let (count, mut total, mut seen) =
            (pools.len(), Fit::default(), Array1::<f64>::ones(network.log_priors.len()));
        for (number, pool) in pools.enumerate() {
            let hear = |&(lesson, seed): &(&Lesson, u64)| {
                self.library.hear(
                    lesson,
                    Some((&stage.augment, stage.masking, &mut StdRng::seed_from_u64(seed))),
                )
            };
            let heard: Vec<Heard> = pool.par_iter().map(hear).collect::<Result<_, _>>()?;
            heard
                .iter()
                .flat_map(|it| &it.targets)
                .for_each(|it| seen[it.pdf.0 as usize] += f64::from(it.weight));
            let plan = stretches::plan(&heard, network, rng);
            let updates = plan.len().div_ceil(STRETCHES);
            for update in 0..updates {
                self.data.progress.check()?;
                let one = |pieces: &Vec<_>| {
                    let stretch = stretches::join(pieces, &heard, network);
                    Forward::new(network, stretch.inputs.view()).gradient(&stretch.targets)
                };
                let batch =
                    &plan[update * plan.len() / updates..(update + 1) * plan.len() / updates];
                let (fits, parts): (Vec<Fit>, Vec<_>) =
                    batch.par_iter().with_max_len(1).map(one).unzip();
                let share = (number as f32 + update as f32 / updates as f32) / count as f32;
                let rate = stage.rate * schedule.rate(share, optimiser.updates);
                optimiser.update(
                    network,
                    &parts,
                    fits.iter().map(|it| it.frames).sum::<f64>().max(1.0) as f32,
                    rate,
                );
                fits.into_iter().for_each(|fit| total += fit);
                self.data.progress.advance((frames(pool) / updates) as u64);
            }
        }
        network.log_priors = (&seen / seen.sum()).mapv(|it| it.ln() as f32);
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
    let (lessons, trainer) = (
        library.lessons(data.items, stage.method)?,
        Trainer { data, stage, library, seed: rng.random() },
    );
    if lessons.is_empty() {
        return Err(TrainError::new("no utterance could be aligned"));
    }
    let held = trainer.unaltered(&library.lessons(held, stage.method)?)?;
    let network = match model.network.as_deref() {
        Some(network) => network.clone(),
        None => untrained(trainer.input_scales(&lessons)?, model.mixtures.len(), stage, rng),
    };
    let mut course = Course::new(network, stage.passes);
    if course.resume(folder).is_some() {
        data.progress
            .note(&format!("{}: taken up after pass {}", record.name, course.schedule.done));
    }
    // Beside guesses, what is transcribed counts twice (Liu and others, section 5).
    let again = lessons.iter().filter(|it| !it.is_guessed);
    let again = lessons.iter().any(|it| it.is_guessed).then_some(again).into_iter().flatten();
    let lessons = Vec::from_iter(lessons.iter().chain(again));
    let frames = lessons.iter().map(|it| it.frames).sum::<usize>();
    data.progress
        .begin(&record.name, (frames * (course.schedule.passes - course.schedule.done)) as u64);
    while course.schedule.done < course.schedule.passes {
        let own = trainer.pass(&mut course, &lessons)?;
        let judged = Some(trainer.judge(&course.network, &held)).filter(|it| it.frames > 0.0);
        let errors = |fit: Fit| 100.0 * (1.0 - fit.right / fit.frames.max(1.0));
        let describe = |fit: Fit| {
            format!(
                "cross-entropy {:.3}, frame errors {:.1} %",
                fit.loss / fit.frames.max(1.0),
                errors(fit)
            )
        };
        course.schedule.end_pass(errors(judged.unwrap_or(own)), judged.is_some());
        let (course::Schedule { done, passes, .. }, name) = (&course.schedule, &record.name);
        let judged = judged.map_or(String::new(), |fit| format!("; held out {}", describe(fit)));
        data.progress.note(&format!("{name}, pass {done} of {passes}: {}{judged}", describe(own)));
        // The priors are not kept, so the last pass is never taken up.
        if done < passes {
            course.save(folder)?;
        }
    }
    let (network, schedule) = course.finish(folder);
    let advice = |error| TrainError::new(format!("{error}: lower the stage's rate"));
    network.check(model.context.dimension(), model.mixtures.len()).map_err(advice)?;
    (record.losses, record.chosen_passes) = (schedule.errors, Some(schedule.passes));
    Ok(Parameters { network: Some(network.into()), ..model.clone() })
}
