//! The parameters of all pdfs, laid out for the kernels.

mod narrow;

use std::cell::RefCell;
use std::ops::Range;

use ndarray::Array2;

use super::rounding::Rounding;
use super::{GroupScorer, Kernel, LANES, Lanes, TILE_FRAMES, Term, TileScores};
use crate::{Leaders, pick};

/// The constant of a lane with no Gaussian. It is finite, so that differences of it are not NaN.
const ABSENT: f32 = -1e30;
/// Two log-likelihoods further apart than this add up to the greater.
const JOINED_WITHIN: f32 = 10.6;

thread_local! {
    static SCRATCH: RefCell<Vec<TileScores>> = const { RefCell::new(Vec::new()) };
}

/// A mixture whose log-likelihood is log Σ exp(constant + coefficients · expanded frame).
pub(crate) struct LinearMixture {
    pub(crate) constants: Vec<f32>,
    pub(crate) coefficients: Array2<f32>,
}

/// The places among the bank's of a group's Gaussians.
type Group = Range<usize>;

/// The lane of each of the `pdfs`, which fill the lanes in turn.
fn places_of(pdfs: &[usize]) -> Vec<u32> {
    let mut places = vec![0; pdfs.len()];
    (0..).zip(pdfs).for_each(|(place, &pdf)| places[pdf] = place);
    places
}

/// ln(eᵃ + eᵇ), within 0.004.
#[inline]
fn log_add(a: f32, b: f32) -> f32 {
    let nearness = (1.0 - (a - b).abs() / JOINED_WITHIN).max(0.0);
    a.max(b) + std::f32::consts::LN_2 * nearness.powi(8)
}

fn greatest(scores: &[f32; LANES]) -> f32 {
    let (greater, fours) = (|a: f32, b: f32| if b > a { b } else { a }, scores.as_chunks::<4>().0);
    let four = fours.iter().fold(fours[0], |a, b| std::array::from_fn(|at| greater(a[at], b[at])));
    four.into_iter().fold(f32::MIN, greater)
}

/// Appends so many Gaussians that are absent from every lane. Returns their places and their parameters.
fn add_absent(
    parameters: &mut Vec<Lanes>,
    count: usize,
    terms: usize,
) -> (Range<usize>, &mut [Lanes]) {
    let (start, first) = (parameters.len(), parameters.len() / (terms + 1));
    parameters.resize(start + count * (terms + 1), Lanes([0.0; LANES]));
    let added = &mut parameters[start..];
    added.iter_mut().step_by(terms + 1).for_each(|constants| constants.0.fill(ABSENT));
    (first..first + count, added)
}

pub(crate) struct MixtureBank {
    groups: Vec<Group>,
    /// In one piece, so that fetching ahead runs on from each group into the next.
    parameters: Vec<Lanes>,
    /// Of an expanded frame.
    length: usize,
    /// What a Gaussian has after its constant: one for each of those, unless they are rounded.
    terms: usize,
    rounding: Option<Rounding>,
    /// Each pdf's place among the lanes of all groups.
    places: Vec<u32>,
    /// The further places of pdfs that were cut into pieces.
    pieces: Vec<(u32, u32)>,
    score_group: GroupScorer,
}

impl MixtureBank {
    /// Each mixture must have at least one Gaussian, of `terms` coefficients. Pdfs are grouped in this `order`, and
    /// a group costs as much as if all were as large as its largest.
    pub(crate) fn new(
        order: &[usize],
        terms: usize,
        mixture: impl Fn(usize) -> LinearMixture,
        kernel: Kernel,
    ) -> Self {
        let mut all = Vec::new();
        let group = |pdfs: &[usize]| {
            let mixtures = Vec::from_iter(pdfs.iter().map(|&pdf| mixture(pdf)));
            let size = mixtures.iter().map(|it| it.constants.len()).fold(1, usize::max);
            let (gaussians, parameters) = add_absent(&mut all, size, terms);
            for (lane, LinearMixture { constants, coefficients }) in mixtures.iter().enumerate() {
                let gaussians = constants.iter().zip(coefficients.rows());
                for (slots, (constant, row)) in
                    parameters.chunks_exact_mut(terms + 1).zip(gaussians)
                {
                    slots[0].0[lane] = constant.max(ABSENT);
                    slots[1..]
                        .iter_mut()
                        .zip(row)
                        .for_each(|(slot, &coefficient)| slot.0[lane] = coefficient);
                }
            }
            gaussians
        };
        let groups = Vec::from_iter(order.chunks(LANES).map(group));
        all.shrink_to_fit();
        Self {
            places: places_of(order),
            pieces: Vec::new(),
            groups,
            parameters: all,
            length: terms,
            terms,
            rounding: None,
            score_group: kernel.score_group,
        }
    }

    /// The same in 16 bits, if the kernel gains by that and the scores stay close. `sizes` has the root mean square
    /// of each term of an expanded frame.
    pub(crate) fn rounded(self, sizes: &[f32], kernel: Kernel) -> Self {
        let Some(score_group) = kernel.score_rounded else { return self };
        let gaussians = self.parameters.chunks(self.terms + 1);
        let Some(rounding) = Rounding::new(gaussians.clone(), sizes) else { return self };
        let terms = rounding.terms();
        let mut parameters = Vec::with_capacity(gaussians.len() * (terms + 1));
        gaussians.for_each(|gaussian| rounding.append(gaussian, &mut parameters));
        Self { parameters, terms, rounding: Some(rounding), score_group, ..self }
    }

    fn parameters_of(&self, gaussians: &Group) -> &[Lanes] {
        &self.parameters[gaussians.start * (self.terms + 1)..gaussians.end * (self.terms + 1)]
    }

    pub(crate) fn pdf_count(&self) -> usize {
        self.places.len()
    }

    /// Frame by frame. `expand` writes the terms of one.
    fn terms_of(&self, frames: usize, expand: impl Fn(usize, &mut [f32])) -> Vec<f32> {
        let (mut all, mut expanded) = (vec![0.0; frames * self.terms], vec![0.0; self.length]);
        for (frame, terms) in all.chunks_exact_mut(self.terms).enumerate() {
            expand(frame, if self.rounding.is_some() { &mut expanded } else { terms });
            self.rounding.iter().for_each(|it| it.round_frame(&mut expanded, terms));
        }
        all
    }

    fn tile(&self, terms: &[f32], frames: impl Iterator<Item = usize>, tiles: &mut Vec<Term>) {
        tiles.clear();
        for (place, frame) in frames.enumerate() {
            let first = place / TILE_FRAMES * self.terms;
            tiles.resize(first + self.terms, [0.0; TILE_FRAMES]);
            let both = tiles[first..].iter_mut().zip(&terms[frame * self.terms..][..self.terms]);
            both.for_each(|(term, &value)| term[place % TILE_FRAMES] = value);
        }
    }

    /// Gives `take` a group's scores on each of the tiles' frames, in turn.
    #[inline]
    fn run(
        &self,
        group: &Group,
        tiles: &[Term],
        frames: usize,
        mut take: impl FnMut(usize, &Lanes),
    ) {
        let (needed, group) = (1 + group.len(), self.parameters_of(group));
        SCRATCH.with_borrow_mut(|scratch| {
            scratch.resize(scratch.len().max(needed), [Lanes([0.0; LANES]); TILE_FRAMES]);
            let (scores, scratch) = scratch.split_first_mut().expect("it is not empty");
            for (tile, first) in tiles.chunks(self.terms).zip((0..).step_by(TILE_FRAMES)) {
                let count = TILE_FRAMES.min(frames - first);
                (self.score_group)(group, tile, count, scores, scratch);
                (first..).zip(&scores[..count]).for_each(|(frame, lanes)| take(frame, lanes));
            }
        });
    }

    /// The scores go frame by frame, and then group by group.
    fn score_groups(&self, terms: &[f32]) -> Vec<[f32; LANES]> {
        let (frames, groups) = (terms.len() / self.terms, self.groups.len());
        let (mut tiles, mut scores) = (Vec::new(), vec![[0.0; LANES]; frames * groups]);
        self.tile(terms, 0..frames, &mut tiles);
        for (place, group) in self.groups.iter().enumerate() {
            let take = |frame, lanes: &Lanes| scores[frame * groups + place] = lanes.0;
            self.run(group, &tiles, frames, take);
        }
        scores
    }

    fn by_pdf(&self, frames: usize, scores: &[[f32; LANES]]) -> Array2<f32> {
        let mut all = vec![0.0; frames * self.places.len()];
        let rows = scores.chunks(self.groups.len().max(1));
        for (row, own) in rows.zip(all.chunks_mut(self.places.len().max(1))) {
            pick(row.as_flattened(), &self.places, own, |&score| score);
            for &(pdf, place) in &self.pieces {
                own[pdf as usize] = log_add(own[pdf as usize], row.as_flattened()[place as usize]);
            }
        }
        Array2::from_shape_vec((frames, self.places.len()), all).expect("each pdf has a place")
    }

    /// Gives a row for each of so many frames. `expand` writes the terms of one.
    pub(crate) fn score(&self, frames: usize, expand: impl Fn(usize, &mut [f32])) -> Array2<f32> {
        self.by_pdf(frames, &self.score_groups(&self.terms_of(frames, expand)))
    }

    /// The `sketches` are a quicker bank with the same groups. On each frame, the `count` groups with the best sketches
    /// are scored in full, and the sketches stand for the rest.
    pub(crate) fn score_leaders(
        &self,
        sketches: &Self,
        frames: usize,
        expand: impl Fn(usize, &mut [f32]),
        count: usize,
    ) -> Leaders<'_> {
        debug_assert!(self.pieces.is_empty());
        let (terms, groups) = (self.terms_of(frames, &expand), self.groups.len());
        let mut scores = sketches.score_groups(&sketches.terms_of(frames, expand));
        let mut tiles = Vec::new();
        let bests = Vec::from_iter(scores.iter().map(greatest));
        let bar = |bests: &[f32]| {
            *bests.to_vec().select_nth_unstable_by(groups.saturating_sub(count), f32::total_cmp).1
        };
        let (bars, mut led) = (Vec::from_iter(bests.chunks(groups).map(bar)), Vec::new());
        for (place, group) in self.groups.iter().enumerate() {
            led.clear();
            led.extend((0..frames).filter(|&frame| bests[frame * groups + place] >= bars[frame]));
            self.tile(&terms, led.iter().copied(), &mut tiles);
            let take = |at: usize, lanes: &Lanes| scores[led[at] * groups + place] = lanes.0;
            self.run(group, &tiles, led.len(), take);
        }
        let scores = Array2::from_shape_vec((frames, groups * LANES), scores.into_flattened());
        Leaders { scores: scores.expect("each group has its lanes"), columns: Some(&self.places) }
    }
}
