use std::hint::black_box;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result};
use ndarray::{Array2, Axis};
use otolith_acoustic::{Gaussians, Kernel, Scorer};
use otolith_recognizer::authoring::definition;

use crate::bench::processor;

const FRAMES: usize = 960;
/// As when a file is decoded.
const BLOCK_FRAMES: usize = 24;

#[derive(clap::Args)]
pub(crate) struct Scoring {
    /// Each is compared with the first
    #[arg(required = true)]
    models: Vec<PathBuf>,
    /// How often each model is timed, in turn. Its quickest run counts
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
}

impl Scoring {
    pub(crate) fn run(self) -> Result<()> {
        let mut rivals = Vec::new();
        for model in &self.models {
            let parameters = definition(model)?.parameters;
            let mixtures = parameters.adapted.unwrap_or(parameters.mixtures);
            let scorer = Gaussians::rounded(&mixtures, Kernel::chosen()?)?;
            // The means stand in for speech.
            let means =
                mixtures.iter().cycle().take(FRAMES).flat_map(|it| it.means().row(0).to_vec());
            let frames = Array2::from_shape_vec((FRAMES, scorer.dimension()), means.collect())?;
            rivals.push((scorer, frames, f64::INFINITY));
        }
        for _ in 0..self.runs {
            for (scorer, frames, least) in &mut rivals {
                let began = Instant::now();
                for block in frames.axis_chunks_iter(Axis(0), BLOCK_FRAMES) {
                    black_box(scorer.score(block));
                }
                *least = least.min(began.elapsed().as_secs_f64() * 1e6 / FRAMES as f64);
            }
        }
        println!(
            "{}\n\n| Model | Gaussians | µs a frame | Ratio |\n|---|---|---|---|",
            processor()
        );
        let first = rivals.first().context("name a model")?.2;
        for (model, (scorer, _, time)) in self.models.iter().zip(&rivals) {
            let (name, count) = (model.display(), scorer.gaussian_count());
            println!("| {name} | {count} | {time:.1} | {:.2} |", time / first);
        }
        Ok(())
    }
}
