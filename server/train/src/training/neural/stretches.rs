//! Cuts utterances into pieces, and lays those end to end in a random order, so that each update hears many voices.

use std::ops::Range;

use ndarray::{Array2, s};
use otolith_acoustic::{Network, STRIDE, Share};
use rand::prelude::*;

use super::gradient::Stretch;
use super::lessons::Heard;

/// The steps of a stretch, and the most that a piece has targets for.
const STRETCH_STEPS: usize = 400;
const PIECE_STEPS: usize = 64;
/// A piece begins this many steps early. Further back, the network hears another piece, and learns not to mind.
const LEAD_STEPS: usize = 4;

/// Neighbouring frames teach much the same and the last layer is dear, so only one in so many is taught.
pub(super) const SPACING: usize = 2;

/// Steps of one utterance.
pub(super) struct Piece {
    heard: usize,
    steps: Range<usize>,
}

impl Piece {
    fn length(&self, network: &Network) -> usize {
        LEAD_STEPS + self.steps.len() + network.delay
    }
}

/// The pieces of each stretch.
pub(super) fn plan(all: &[Heard], network: &Network, rng: &mut StdRng) -> Vec<Vec<Piece>> {
    let mut pieces = Vec::new();
    for (heard, Heard { inputs, .. }) in all.iter().enumerate() {
        let steps = inputs.nrows().div_ceil(STRIDE);
        let count = steps.div_ceil(PIECE_STEPS);
        pieces.extend(
            (0..count)
                .map(|at| Piece { heard, steps: at * steps / count..(at + 1) * steps / count }),
        );
    }
    pieces.shuffle(rng);
    let (mut stretches, mut filled) = (Vec::<Vec<Piece>>::new(), STRETCH_STEPS);
    for piece in pieces {
        if filled + piece.length(network) / 2 > STRETCH_STEPS {
            (filled, _) = (0, stretches.push(Vec::new()));
        }
        filled += piece.length(network);
        stretches.last_mut().expect("one was begun").push(piece);
    }
    stretches
}

pub(super) fn join(pieces: &[Piece], all: &[Heard], network: &Network) -> Stretch {
    let (steps, width) =
        (pieces.iter().map(|it| it.length(network)).sum::<usize>(), network.input_scales.len() + 1);
    let (mut inputs, mut targets, mut first) =
        (Array2::zeros((STRIDE * steps, width)), Vec::new(), 0);
    for piece in pieces {
        let (heard, taught) =
            (&all[piece.heard], STRIDE * piece.steps.start..STRIDE * piece.steps.end);
        let place = |frame: usize| first + STRIDE * LEAD_STEPS + frame - taught.start;
        let start = taught.start.saturating_sub(STRIDE * LEAD_STEPS);
        let end = heard.inputs.nrows().min(taught.end + STRIDE * network.delay);
        inputs
            .slice_mut(s![place(start)..place(end), ..])
            .assign(&heard.inputs.slice(s![start..end, ..]));
        let own = heard.targets.iter().filter(|it| taught.contains(&it.frame));
        let placed = own.map(|it| Share { frame: place(it.frame) + STRIDE * network.delay, ..*it });
        targets.extend(placed.filter(|it| it.frame % SPACING == 0));
        first += STRIDE * piece.length(network);
    }
    let mut features = inputs.slice_mut(s![.., ..-1]);
    features *= &network.input_scales;
    Stretch {
        inputs: inputs.into_shape_with_order((steps, STRIDE * width)).expect("it fits"),
        targets,
    }
}
