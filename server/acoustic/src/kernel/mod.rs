//! Scores every pdf on a block of frames.
//!
//! A Gaussian's log-likelihood is a constant plus a dot product with an expanded frame. Pdfs are sorted by
//! size and put side by side, sixteen to a group, so that each vector lane works on a pdf of its own. The
//! dot products and the log-sum-exp over a mixture then need no shuffle, and a group's parameters are
//! read from memory once for the whole block.

#[cfg(target_arch = "aarch64")]
#[allow(unsafe_code)]
mod neon;
mod portable;
#[allow(unsafe_code)]
pub(crate) mod rows;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#[allow(unsafe_code)]
mod vector;
#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod x86;

use std::cell::RefCell;

use ndarray::Array2;

use crate::AcousticError;

const LANES: usize = 16;
/// The constant of a lane with no Gaussian. It is finite, so that differences of it are not NaN.
const ABSENT: f32 = -1e30;

/// One value for each pdf of a group.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct Lanes([f32; LANES]);

/// The most frames that are scored at once.
const TILE_FRAMES: usize = 12;

/// One term of the expanded frames of a tile. Those past its last frame are zero.
pub(crate) type Term = [f32; TILE_FRAMES];

/// Expanded frames, tile by tile and then term by term.
pub(crate) struct Block {
    values: Vec<Term>,
    terms: usize,
    frames: usize,
}

impl Block {
    pub(crate) fn zeros(frames: usize, terms: usize) -> Self {
        let values = vec![[0.0; TILE_FRAMES]; frames.div_ceil(TILE_FRAMES) * terms];
        Self { values, terms, frames }
    }

    /// The terms of a frame's tile, and its place in each.
    pub(crate) fn frame_mut(&mut self, frame: usize) -> (&mut [Term], usize) {
        (&mut self.values[frame / TILE_FRAMES * self.terms..][..self.terms], frame % TILE_FRAMES)
    }

    /// Each with its number of frames.
    fn tiles(&self) -> impl Iterator<Item = (&[Term], usize)> {
        let lengths = (0..self.frames).step_by(TILE_FRAMES).map(|first| self.frames - first);
        self.values.chunks_exact(self.terms).zip(lengths.map(|rest| rest.min(TILE_FRAMES)))
    }
}

type TileScores = [Lanes; TILE_FRAMES];

/// Scores so many frames of a tile, from a group's parameters: for each Gaussian, the constant and then one
/// coefficient for each term. The last argument is scratch space, with an entry for each Gaussian.
type GroupScorer = fn(&[Lanes], &[Term], usize, &mut TileScores, &mut [TileScores]);

thread_local! {
    static SCRATCH: RefCell<Vec<TileScores>> = const { RefCell::new(Vec::new()) };
}

/// An implementation of the scoring loop that this processor can run.
#[derive(Clone, Copy, Debug)]
pub struct Kernel {
    name: &'static str,
    score_group: GroupScorer,
}

impl Kernel {
    /// The plain twin of the vector kernels, which runs anywhere.
    pub const PORTABLE: Self = Self { name: "portable", score_group: portable::score_group };

    /// The kernels that this processor can run, fastest first.
    pub fn available() -> Vec<Self> {
        let mut kernels = Vec::new();
        #[cfg(target_arch = "x86_64")]
        kernels.extend(x86::available());
        #[cfg(target_arch = "aarch64")]
        kernels.extend(neon::available());
        kernels.extend([Self::PORTABLE]);
        kernels
    }

    pub fn fastest() -> Self {
        Self::available()[0]
    }

    /// The fastest, unless the variable `OTOLITH_KERNEL` names another, as a benchmark may.
    pub fn chosen() -> Result<Self, AcousticError> {
        let Some(wanted) = std::env::var_os("OTOLITH_KERNEL").filter(|name| !name.is_empty())
        else {
            return Ok(Self::fastest());
        };
        let kernels = Self::available();
        kernels.iter().copied().find(|kernel| wanted.eq_ignore_ascii_case(kernel.name)).ok_or_else(
            || {
                let names: Vec<_> = kernels.iter().map(Self::name).collect();
                AcousticError(format!(
                    "OTOLITH_KERNEL is {wanted:?}, but this processor runs {}",
                    names.join(", ")
                ))
            },
        )
    }

    pub fn name(&self) -> &'static str {
        self.name
    }
}

/// A mixture whose log-likelihood is log Σ exp(constant + coefficients · expanded frame).
pub(crate) struct LinearMixture {
    pub(crate) constants: Vec<f32>,
    pub(crate) coefficients: Array2<f32>,
}

struct Group {
    pdfs: Vec<usize>,
    parameters: Vec<Lanes>,
}

/// The parameters of a group with no Gaussian in any lane.
fn absent(gaussians: usize, terms: usize) -> Vec<Lanes> {
    let mut parameters = vec![Lanes([0.0; LANES]); gaussians * (terms + 1)];
    parameters.iter_mut().step_by(terms + 1).for_each(|constants| constants.0.fill(ABSENT));
    parameters
}

pub(crate) struct MixtureBank {
    groups: Vec<Group>,
    terms: usize,
    pdf_count: usize,
    kernel: Kernel,
}

impl MixtureBank {
    /// `mixture(pdf)` must have `sizes[pdf]` Gaussians, at least one, of `terms` coefficients each.
    pub(crate) fn new(
        sizes: &[usize],
        terms: usize,
        mixture: impl Fn(usize) -> LinearMixture,
        kernel: Kernel,
    ) -> Self {
        let mut by_size: Vec<usize> = (0..sizes.len()).collect();
        by_size.sort_by_key(|&pdf| std::cmp::Reverse(sizes[pdf]));
        let group = |pdfs: &[usize]| {
            let mut parameters = absent(sizes[pdfs[0]], terms);
            for (lane, &pdf) in pdfs.iter().enumerate() {
                let LinearMixture { constants, coefficients } = mixture(pdf);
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
            Group { pdfs: pdfs.to_vec(), parameters }
        };
        Self {
            groups: by_size.chunks(LANES).map(group).collect(),
            terms,
            pdf_count: sizes.len(),
            kernel,
        }
    }

    /// A bank of only these pdfs, which ascend and are numbered anew.
    pub(crate) fn narrowed(&self, pdfs: &[usize]) -> Self {
        let lanes = self
            .groups
            .iter()
            .flat_map(|group| (0..group.pdfs.len()).map(move |lane| (group, lane)));
        let place = |&(group, lane): &(&Group, usize)| pdfs.binary_search(&group.pdfs[lane]).ok();
        let kept = Vec::from_iter(lanes.filter(|lane| place(lane).is_some()));
        let group = |members: &[(&Group, usize)]| {
            let size = |&(group, lane): &(&Group, usize)| {
                let mut constants = group.parameters.iter().step_by(self.terms + 1);
                constants.rposition(|it| it.0[lane] > ABSENT).unwrap_or(0) + 1
            };
            let mut parameters = absent(members.iter().map(size).fold(1, usize::max), self.terms);
            for (lane, &(group, old)) in members.iter().enumerate() {
                parameters
                    .iter_mut()
                    .zip(&group.parameters)
                    .for_each(|(to, from)| to.0[lane] = from.0[old]);
            }
            Group { pdfs: members.iter().filter_map(place).collect(), parameters }
        };
        Self { groups: kept.chunks(LANES).map(group).collect(), pdf_count: pdfs.len(), ..*self }
    }

    pub(crate) fn pdf_count(&self) -> usize {
        self.pdf_count
    }

    /// Gives a row for each frame.
    pub(crate) fn score(&self, block: &Block) -> Array2<f32> {
        assert_eq!(block.terms, self.terms);
        let mut scores = vec![0.0; block.frames * self.pdf_count];
        let largest = self.groups.iter().map(|it| it.parameters.len()).max().unwrap_or(0);
        let mut own = [Lanes([0.0; LANES]); TILE_FRAMES];
        SCRATCH.with_borrow_mut(|scratch| {
            scratch.resize(scratch.len().max(largest / (self.terms + 1)), own);
            for Group { pdfs, parameters } in &self.groups {
                let mut rows = scores.chunks_exact_mut(self.pdf_count);
                for (terms, frames) in block.tiles() {
                    (self.kernel.score_group)(parameters, terms, frames, &mut own, scratch);
                    for (lanes, row) in own[..frames].iter().zip(&mut rows) {
                        pdfs.iter().zip(&lanes.0).for_each(|(&pdf, &score)| row[pdf] = score);
                    }
                }
            }
        });
        Array2::from_shape_vec((block.frames, self.pdf_count), scores)
            .expect("there is a score for each frame and pdf")
    }
}
