//! What a search thought that it heard, as a weight for each pdf at each frame.

use ndarray::Array2;
use otolith_acoustic::{PdfId, PdfScorers, Share, Transitions};
use otolith_decoder::Path;
use otolith_signal::features::{Frames, Normalizer};

use crate::Model;

/// No more of one utterance is used.
const MOST_FRAMES: usize = 7000;

struct Candidate {
    cost: f64,
    /// Without the acoustics.
    graph_cost: f64,
    pdfs: Vec<PdfId>,
}

/// The best paths through one utterance.
#[derive(Default)]
pub(crate) struct Paths {
    /// The frame of the audio that they start at.
    first: usize,
    acoustic_scale: f32,
    all: Vec<Candidate>,
}

impl Paths {
    pub(crate) fn new(
        paths: &[Path],
        first: usize,
        acoustic_scale: f32,
        transitions: &Transitions,
    ) -> Self {
        let candidate = |path: &Path| Candidate {
            cost: path.cost,
            graph_cost: path.cost - path.frame_costs.iter().copied().map(f64::from).sum::<f64>(),
            pdfs: path
                .transitions
                .iter()
                .take(MOST_FRAMES)
                .map(|&id| transitions[id].pdf)
                .collect(),
        };
        Self { first, acoustic_scale, all: paths.iter().map(candidate).collect() }
    }
}

/// Paths, with their features before any adaptation.
pub(crate) struct Guess {
    pub(super) features: Array2<f32>,
    /// The rows that are not digital silence.
    audible: Vec<usize>,
    paths: Paths,
}

impl Guess {
    /// None if there is nothing to learn from.
    pub(crate) fn new(
        model: &Model,
        frames: &Frames,
        normalizer: &Normalizer,
        paths: Paths,
    ) -> Option<Self> {
        let (first, length) = (paths.first, paths.all.first()?.pdfs.len());
        let audible = Vec::from_iter((0..length).filter(|row| !frames.is_silent(first + row)));
        let features =
            model.0.acoustics.features.context.features(frames, first..first + length, normalizer);
        (!audible.is_empty()).then_some(Self { features, audible, paths })
    }

    /// Each path holds its frames as far as the search found it likely.
    pub(super) fn shares(&self) -> Vec<Share> {
        self.shares_at(self.paths.all.iter().map(|path| path.cost).collect())
    }

    /// The same, when the paths are scored again on other expanded `frames`.
    pub(super) fn rescored_shares(&self, scorers: &PdfScorers, frames: &Array2<f32>) -> Vec<Share> {
        let mut costs = Vec::from_iter(self.paths.all.iter().map(|path| path.graph_cost));
        let (mut scored, mut scratch) = (Vec::<(PdfId, f32)>::new(), Vec::new());
        for &frame in &self.audible {
            scored.clear();
            for (cost, pdf) in
                costs.iter_mut().zip(self.paths.all.iter().map(|path| path.pdfs[frame]))
            {
                let place = scored.iter().position(|known| known.0 == pdf).unwrap_or_else(|| {
                    scored.push((pdf, scorers.score(frames, frame, pdf, &mut scratch)));
                    scored.len() - 1
                });
                *cost -= f64::from(self.paths.acoustic_scale * scored[place].1);
            }
        }
        self.shares_at(costs)
    }

    fn shares_at(&self, costs: Vec<f64>) -> Vec<Share> {
        let least = costs.iter().copied().fold(f64::MAX, f64::min);
        let odds = Vec::from_iter(costs.iter().map(|cost| (least - cost).exp() as f32));
        let (total, mut shares) = (odds.iter().sum::<f32>(), Vec::<Share>::new());
        for &frame in &self.audible {
            let first = shares.len();
            for (path, odds) in self.paths.all.iter().zip(&odds) {
                let (pdf, weight) = (path.pdfs[frame], odds / total);
                match shares[first..].iter_mut().find(|share| share.pdf == pdf) {
                    Some(share) => share.weight += weight,
                    None => shares.push(Share { frame, pdf, weight }),
                }
            }
        }
        shares
    }
}
