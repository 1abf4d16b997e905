//! How far a network's training has got, and the file from which it is taken up again.

use std::path::Path;

use otolith_acoustic::{Affine, Network};
use serde::{Deserialize, Serialize};

use super::optimiser::Optimiser;

const FILE: &str = "passes.bin";
/// The rate starts to fall once so many passes in a row have done worse than the best on held-out speech, by this
/// factor. At a steady rate the loss wanders by less, and falls again with the rate.
const PATIENCE: (usize, f64) = (4, 1.03);
/// The rate rises over so many updates, or a tenth of the course if that is less.
const WARMING_UPDATES: f32 = 100.0;

/// The rate holds for up to half of the passes, and then falls to nothing over as many again.
#[derive(Serialize, Deserialize)]
pub(super) struct Schedule {
    pub(super) done: usize,
    steady: usize,
    pub(super) passes: usize,
    updates: u32,
    /// After each pass, the sequence loss, or with none the share of frames whose pdf was not the likeliest.
    pub(super) errors: Vec<f64>,
}

impl Schedule {
    /// As a share of the highest, when so much of the present pass and so many `updates` are done.
    pub(super) fn rate(&self, share: f32, updates: u32) -> f32 {
        let (now, passes) = (self.done as f32 + share, self.passes as f32);
        let warming = f32::max((updates + 1) as f32 / WARMING_UPDATES, 10.0 * now / passes);
        warming.min((passes - now) / (passes - self.steady as f32)).min(1.0)
    }

    pub(super) fn end_pass(&mut self, errors: f64, is_held_out: bool) {
        self.errors.push(errors);
        self.done += 1;
        let best = self.errors.iter().copied().fold(f64::MAX, f64::min);
        let worse = self.errors.iter().rev().take_while(|&&it| it > PATIENCE.1 * best).count();
        if is_held_out && self.done < self.steady && worse >= PATIENCE.0 {
            (self.steady, self.passes) = (self.done, 2 * self.done);
        }
    }
}

pub(super) struct Course {
    pub(super) network: Network,
    pub(super) optimiser: Optimiser,
    pub(super) schedule: Schedule,
}

impl Course {
    pub(super) fn new(network: Network, passes: usize) -> Self {
        let schedule =
            Schedule { done: 0, steady: passes / 2, passes, updates: 0, errors: Vec::new() };
        Self { optimiser: Optimiser::new(network.layers()), network, schedule }
    }

    fn for_numbers(&mut self, mut visit: impl FnMut(&mut f32)) {
        let layers = self.network.layers_mut().chain(self.optimiser.layers_mut());
        layers
            .flat_map(|Affine { weights, bias }| weights.iter_mut().chain(bias))
            .for_each(&mut visit);
        self.network.log_priors.iter_mut().for_each(visit);
    }

    /// A line of JSON, and then every number. Only the same stage of the same release reads it.
    pub(super) fn save(&mut self, folder: &Path) -> std::io::Result<()> {
        self.schedule.updates = self.optimiser.updates;
        let mut bytes = serde_json::to_vec(&self.schedule)?;
        bytes.push(b'\n');
        self.for_numbers(|it| bytes.extend(it.to_le_bytes()));
        crate::replace_file(&folder.join(FILE), &bytes)
    }

    /// None if there is nothing whole to take up, and then nothing has changed.
    pub(super) fn resume(&mut self, folder: &Path) -> Option<()> {
        let bytes = std::fs::read(folder.join(FILE)).ok()?;
        let (line, rest) = bytes.split_at(bytes.iter().position(|&byte| byte == b'\n')? + 1);
        let mut count = 0;
        self.for_numbers(|_| count += 1);
        let is_whole = rest.len() == 4 * count;
        self.schedule = serde_json::from_slice(line).ok().filter(|_| is_whole)?;
        self.optimiser.updates = self.schedule.updates;
        let mut saved = rest.as_chunks().0.iter();
        self.for_numbers(|it| *it = f32::from_le_bytes(*saved.next().expect("they were counted")));
        Some(())
    }

    pub(super) fn finish(self, folder: &Path) -> (Network, Schedule) {
        drop(std::fs::remove_file(folder.join(FILE)));
        (self.network, self.schedule)
    }
}
