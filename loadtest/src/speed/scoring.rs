//! The time to score all Gaussians of a model, against the most that the processor can multiply and add.

use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result};
use ndarray::{Array2, Axis};
use otolith_acoustic::{Gaussians, Kernel, Scorer};
use otolith_recognizer::authoring::definition;

use crate::bench::processor;

const FRAMES: usize = 960;
/// As when a file is decoded.
const BLOCK_FRAMES: usize = 24;
/// A few milliseconds of them, as a model's run takes.
const SPINS: usize = 4_000_000;

#[derive(clap::Args)]
pub(crate) struct Scoring {
    /// Model folders or built-in names. Each is compared with the first
    #[arg(required = true)]
    models: Vec<PathBuf>,
    /// How often each model is timed, in turn. Its quickest run counts
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
}

/// A model's Gaussians as recognition has them and in floats, with the least microseconds that each took for a frame.
struct Timed {
    scorers: [(Gaussians, f64); 2],
    frames: Array2<f32>,
    /// For a frame: one for each term of each Gaussian.
    multiply_adds: usize,
}

impl Timed {
    fn new(model: &Path, kernel: Kernel) -> Result<Self> {
        let parameters = definition(model)?.parameters;
        let (terms, mixtures) =
            (parameters.form().terms(), parameters.adapted.unwrap_or(parameters.mixtures));
        let scorers = [Gaussians::rounded(&mixtures, kernel)?, Gaussians::new(&mixtures, kernel)?];
        // The means stand in for speech.
        let means = mixtures.iter().cycle().take(FRAMES).flat_map(|it| it.means().row(0).to_vec());
        Ok(Self {
            frames: Array2::from_shape_vec((FRAMES, scorers[0].dimension()), means.collect())?,
            multiply_adds: terms * scorers[0].gaussian_count(),
            scorers: scorers.map(|it| (it, f64::INFINITY)),
        })
    }

    fn run(&mut self) {
        for (scorer, least) in &mut self.scorers {
            let began = Instant::now();
            for block in self.frames.axis_chunks_iter(Axis(0), BLOCK_FRAMES) {
                black_box(scorer.score(block));
            }
            *least = least.min(began.elapsed().as_secs_f64() * 1e6 / FRAMES as f64);
        }
    }
}

impl Scoring {
    pub(crate) fn run(self) -> Result<()> {
        let (kernel, mut peak) = (Kernel::chosen()?, None::<f64>);
        let mut all: Vec<_> =
            self.models.iter().map(|it| Timed::new(it, kernel)).collect::<Result<_>>()?;
        for _ in 0..self.runs {
            let (began, done) = (Instant::now(), kernel.spin(SPINS));
            let rate = done.map(|done| done as f64 / began.elapsed().as_secs_f64() / 1e6);
            peak = peak.into_iter().chain(rate).reduce(f64::max);
            all.iter_mut().for_each(Timed::run);
        }
        let limit = peak.map_or("no vector instructions".into(), |peak| {
            format!("a peak of {:.0} G multiply-adds a second in floats", peak / 1e3)
        });
        println!("{}, {}: {limit}\n", processor(), kernel.name());
        println!(
            "| Model | Gaussians | µs a frame | Ratio | Of the peak, % | The same in floats |\n|---|---|---|---|---|---|"
        );
        let first = all.first().context("name a model")?.scorers[0].1;
        for (model, timed) in self.models.iter().zip(&all) {
            let ([(scorer, time), (_, in_floats)], name) = (&timed.scorers, model.display());
            let share = |time: &f64| {
                peak.map(|peak| format!("{:.0}", 100.0 * timed.multiply_adds as f64 / time / peak))
            };
            let [own, floats] = [time, in_floats].map(|it| share(it).unwrap_or_default());
            let count = scorer.gaussian_count();
            println!("| {name} | {count} | {time:.1} | {:.2} | {own} | {floats} |", time / first);
        }
        Ok(())
    }
}
