//! The last step of a profile for a network: its last layer learns from the recordings, as the transform leaves them.

use ndarray::{Array2, s};
use otolith_acoustic::{Scorer, Share};

use super::{Clip, Profile};
use crate::Model;

/// About so many frames are learned from at once, which bounds the memory.
const BLOCK_FRAMES: usize = 6000;
/// Neighbouring frames teach much the same, so one in so many is taken: of speech, and of silence.
const SPACINGS: [usize; 2] = [2, 6];
/// With fewer frames of guessed words in a job, the layer would learn their errors by heart. They then only move the transform.
const LEAST_GUESSED_FRAMES: f32 = 2000.0;

/// Does nothing for a model of Gaussians. None if `goes_on` stopped it.
pub(super) fn tune<'a>(
    model: &Model,
    profile: &mut Profile,
    alignments: impl Iterator<Item = (&'a Clip, Vec<Share>)>,
    goes_on: &dyn Fn() -> bool,
) -> Option<()> {
    let Some(neural) = &model.0.acoustics.neural else { return Some(()) };
    let is_silence = &model.0.acoustics.target.is_silence;
    let moved = model.moved_by(profile.transform.clone()).apply(model);
    let mut alignments = Vec::from_iter(alignments.filter(|it| !it.1.is_empty()));
    let guessed = alignments.iter().filter(|it| !it.0.has_transcript()).flat_map(|it| &it.1);
    if guessed.map(|it| it.weight).sum::<f32>() < LEAST_GUESSED_FRAMES {
        alignments.retain(|it| it.0.has_transcript());
    }
    let mut alignments = alignments.into_iter().peekable();
    while alignments.peek().is_some() {
        let (mut rows, mut taught) = (Array2::zeros((0, neural.output.dimension())), Vec::new());
        while let Some((clip, shares)) = alignments.next_if(|_| rows.nrows() < BLOCK_FRAMES) {
            let vectors = goes_on().then(|| clip.vectors(&moved))?;
            for own in shares.chunk_by(|a, b| a.frame == b.frame) {
                let spacing =
                    SPACINGS[usize::from(own.iter().all(|it| is_silence[it.pdf.0 as usize]))];
                if own[0].frame % spacing == 0 {
                    taught.extend(own.iter().map(|it| Share { frame: rows.nrows(), ..*it }));
                    rows.push_row(vectors.slice(s![own[0].frame, ..rows.ncols()]))
                        .expect("they are the layer's vectors");
                }
            }
        }
        profile.tuning.learn(&neural.output, rows.view(), &taught, is_silence);
    }
    Some(())
}
