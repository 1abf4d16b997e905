//! Maximum mutual information with no lattices (Povey and others, 2016), which could not follow audio that each pass
//! alters anew. The rivals of an alignment are all paths through a bigram of pdfs.

use std::collections::BTreeMap;

use ndarray::Array1;
use otolith_acoustic::{Share, exp};
use otolith_decoder::{DECODING_SELF_LOOP_SCALE, greatest};

use super::stretches::SPACING;

/// The weight of going from any pdf to any other, which leaves a way for what the bigram has not seen.
const LEAK: f32 = 1e-6;
/// A right path may hold a pdf so many taught frames before or after the alignment does.
const TOLERANCE: usize = 2;
/// Of a taught frame's logits: about what the search gives them on the frames that it stands for.
const SCALE: f32 = 0.14 * SPACING as f32;
/// What a path loses on each frame that it has right, so that the right ones must win by a margin.
const BOOST: f32 = 0.1;

pub(super) struct Rivals {
    /// From each pdf, where a path may be at the next taught frame, with the weight of going there.
    arcs: Vec<Vec<(u32, f32)>>,
    /// A pdf with less of a frame's forward weight is dropped.
    pub(super) least: f32,
    /// Of the loss. The rest is cross-entropy.
    pub(super) share: f32,
}

/// Few are, so it skips whole blocks.
fn places_above(values: &[f32], least: f32) -> impl Iterator<Item = usize> {
    const BLOCK: usize = 32;
    let count = move |block: &[f32]| block.iter().map(|&it| u32::from(it > least)).sum::<u32>();
    let blocks = values.chunks(BLOCK).enumerate().filter(move |it| count(it.1) > 0);
    blocks
        .flat_map(|(number, block)| (number * BLOCK..).zip(block))
        .filter(move |it| *it.1 > least)
        .map(|it| it.0)
}

impl Rivals {
    pub(super) fn new<'a>(
        alignments: impl Iterator<Item = (&'a [Share], f32)>,
        pdfs: usize,
        share: f32,
    ) -> Self {
        let mut counts = vec![BTreeMap::<u32, f32>::new(); pdfs];
        for (targets, times) in alignments {
            let frames = targets.chunk_by(|a, b| a.frame == b.frame);
            let best =
                frames.flat_map(|own| own.iter().max_by(|a, b| a.weight.total_cmp(&b.weight)));
            for run in Vec::from_iter(best).windows(SPACING + 1) {
                *counts[run[0].pdf.0 as usize].entry(run[SPACING].pdf.0).or_default() += times;
            }
        }
        let weigh = |(from, mut counts): (u32, BTreeMap<u32, f32>)| {
            let (staying, leaving) =
                (counts.remove(&from).unwrap_or(0.0) + 1.0, counts.values().sum::<f32>() + 1.0);
            let [stay, leave] = [staying, leaving]
                .map(|it| (it / (staying + leaving)).powf(DECODING_SELF_LOOP_SCALE));
            let onward = counts.into_iter().map(|(to, count)| (to, leave * count / leaving));
            onward.chain([(from, stay)]).collect()
        };
        Self { arcs: (0..).zip(counts).map(weigh).collect(), least: 1e-4, share }
    }

    /// Turns each row of likelihoods into its frame's posteriors, and returns the logarithm of all paths' weight.
    fn posteriors(&self, rows: &mut [f32]) -> f64 {
        let (mut log_total, mut next) = (0.0, vec![1.0; self.arcs.len()]);
        // For each frame, the pdfs that are kept, with their forward weights and their likelihoods over its total.
        let mut kept = Vec::<Vec<(usize, f32, f32)>>::new();
        for row in rows.chunks_exact(self.arcs.len()) {
            next.iter_mut().zip(row).for_each(|(weight, likelihood)| *weight *= likelihood);
            let total = ndarray::aview1(&next).sum();
            log_total += f64::from(total.ln());
            let alive = places_above(&next, self.least * total);
            let alive = Vec::from_iter(alive.map(|pdf| (pdf, next[pdf] / total, row[pdf] / total)));
            next.fill(LEAK);
            for &(pdf, forward, _) in &alive {
                self.arcs[pdf]
                    .iter()
                    .for_each(|&(to, weight)| next[to as usize] += forward * weight);
            }
            kept.push(alive);
        }
        // What the rest of the frames weigh: after any pdf, and from each on.
        let (mut leaked, mut later) = (1.0, vec![0.0; self.arcs.len()]);
        for (row, alive) in rows.chunks_exact_mut(self.arcs.len()).zip(kept).rev() {
            let backward = Vec::from_iter(alive.iter().map(|it| {
                let onward =
                    self.arcs[it.0].iter().map(|&(to, weight)| weight * later[to as usize]);
                leaked + onward.sum::<f32>()
            }));
            let total: f32 =
                alive.iter().zip(&backward).map(|(it, backward)| it.1 * backward).sum();
            row.fill(0.0);
            later.fill(0.0);
            leaked = 0.0;
            for (&(pdf, forward, likelihood), backward) in alive.iter().zip(backward) {
                row[pdf] = forward * backward / total;
                later[pdf] = likelihood * backward / total;
                leaked += LEAK * later[pdf];
            }
        }
        log_total
    }

    /// By how much the rivals outweigh the right paths, as a logarithm over the scale, and the slopes of that on the
    /// `logits`. These have a row for each frame of the `targets`.
    pub(super) fn judge(
        &self,
        logits: &[f32],
        log_priors: &Array1<f32>,
        targets: &[Share],
    ) -> (f64, Vec<f32>) {
        let frames = Vec::from_iter(targets.chunk_by(|a, b| a.frame == b.frame));
        let (pdfs, log_priors, mut all) = (self.arcs.len(), log_priors.to_vec(), logits.to_vec());
        for row in all.chunks_exact_mut(pdfs) {
            row.iter_mut().zip(&log_priors).for_each(|(it, prior)| *it = (*it - prior) * SCALE);
            let best = greatest(row);
            row.iter_mut().for_each(|it| *it = exp(*it - best));
        }
        let (mut right, mut first, mut loss) = (vec![0.0; all.len()], 0, 0.0);
        let handicap = (-BOOST).exp();
        for run in frames.chunk_by(|a, b| a[0].frame + SPACING >= b[0].frame) {
            for place in 0..run.len() {
                let near =
                    &run[place.saturating_sub(TOLERANCE)..run.len().min(place + TOLERANCE + 1)];
                for at in near
                    .iter()
                    .copied()
                    .flatten()
                    .map(|it| (first + place) * pdfs + it.pdf.0 as usize)
                {
                    if right[at] == 0.0 {
                        all[at] *= handicap;
                        right[at] = all[at];
                    }
                }
            }
            let own = first * pdfs..(first + run.len()) * pdfs;
            loss += self.posteriors(&mut all[own.clone()]) - self.posteriors(&mut right[own]);
            first += run.len();
        }
        all.iter_mut().zip(right).for_each(|(all, right)| *all -= right);
        (loss / f64::from(SCALE), all)
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;
    use otolith_acoustic::PdfId;
    use rand::prelude::*;

    use super::*;

    #[test]
    fn posteriors_are_those_of_all_paths_summed_one_by_one() {
        const PDFS: usize = 4;
        let rng = &mut StdRng::seed_from_u64(0);
        let share =
            |frame| Share { frame, pdf: PdfId(rng.random_range(0..PDFS as u32)), weight: 1.0 };
        let targets = Vec::from_iter((0..12).map(share));
        let rivals =
            Rivals { least: 0.0, ..Rivals::new([(&targets[..], 1.0)].into_iter(), PDFS, 1.0) };
        let mut rows = Array2::from_shape_simple_fn((5, PDFS), || rng.random_range(0.01..1.0));
        let step = |from: usize, to: usize| {
            LEAK + rivals.arcs[from].iter().find(|it| it.0 as usize == to).map_or(0.0, |it| it.1)
        };
        let mut expected = Array2::<f32>::zeros(rows.dim());
        for code in 0..PDFS.pow(5) {
            let path = [0, 1, 2, 3, 4].map(|frame| (frame as usize, code / PDFS.pow(frame) % PDFS));
            let steps: f32 = path.windows(2).map(|it| step(it[0].1, it[1].1)).product();
            let weight = steps * path.iter().map(|&at| rows[at]).product::<f32>();
            path.iter().for_each(|&at| expected[at] += weight);
        }
        let total = expected.row(0).sum();
        assert!((rivals.posteriors(rows.as_slice_mut().unwrap()) as f32 - total.ln()).abs() < 1e-4);
        assert!((rows - expected / total).iter().all(|it| it.abs() < 1e-4));
    }
}
