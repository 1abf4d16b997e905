//! Scores every pdf on a block of frames.
//!
//! A Gaussian's log-likelihood is a constant plus a dot product with an expanded frame. Pdfs are sorted by
//! size and put side by side, sixteen to a group, so that each vector lane works on a pdf of its own. The
//! dot products and the log-sum-exp over a mixture then need no shuffle, and a group's parameters are
//! read from memory once for the whole block.

mod bank;
#[allow(unsafe_code)]
mod bytes;
#[cfg(target_arch = "aarch64")]
#[allow(unsafe_code)]
mod neon;
mod portable;
mod rounding;
#[allow(unsafe_code)]
pub(crate) mod rows;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#[allow(unsafe_code)]
mod vector;
#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod x86;

pub(crate) use bank::{LinearMixture, MixtureBank};
pub(crate) use bytes::ByteMatrix;

use crate::AcousticError;

pub(crate) const LANES: usize = 16;

/// One value for each pdf of a group.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct Lanes([f32; LANES]);

/// The most frames that are scored at once.
const TILE_FRAMES: usize = 12;

/// One term of the expanded frames of a tile. Those past its last frame are zero.
type Term = [f32; TILE_FRAMES];

type TileScores = [Lanes; TILE_FRAMES];

/// Scores so many frames of a tile, from a group's parameters: for each Gaussian, the constant and then one
/// coefficient for each term. The last argument is scratch space, with an entry for each Gaussian.
type GroupScorer = fn(&[Lanes], &[Term], usize, &mut TileScores, &mut [TileScores]);

/// An implementation of the scoring loop that this processor can run.
#[derive(Clone, Copy, Debug)]
pub struct Kernel {
    name: &'static str,
    score_group: GroupScorer,
    /// For [`rounding`]'s layout. None where that would be no quicker.
    score_rounded: Option<GroupScorer>,
    /// For a network's layers. With none, they run in floats.
    multiply_bytes: Option<bytes::Multiplier>,
    spin: Option<fn(usize) -> usize>,
}

impl Kernel {
    /// The plain twin of the vector kernels, which runs anywhere.
    pub const PORTABLE: Self = Self {
        name: "portable",
        score_group: portable::score_group,
        score_rounded: None,
        multiply_bytes: None,
        spin: None,
    };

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

    /// For a benchmark: multiplies and adds at the processor's peak rate, and returns how often. None for the plain twin.
    pub fn spin(&self, rounds: usize) -> Option<usize> {
        self.spin.map(|spin| spin(rounds))
    }

    pub fn name(&self) -> &'static str {
        self.name
    }
}
