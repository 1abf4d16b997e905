//! A speaker's transform, learned from what a search made of their speech.

use otolith_acoustic::{FmllrStatistics, PdfScorers, Transform};

use super::{Guess, Overlay};
use crate::Model;

/// The past weighs no more than this many frames of speech, so that a change of speaker is followed.
const MEMORY_FRAMES: f32 = 6000.0;

/// A transform changes which paths and Gaussians hold the frames. So the first is estimated this many times over,
/// and each later one this many.
const ROUNDS: (usize, usize) = (6, 2);
/// For speech that is yet to come, and may have other sounds.
const CAUTION: f64 = 0.3;

#[derive(Default)]
pub(crate) struct Follower(Option<(FmllrStatistics, Transform)>);

impl Follower {
    /// For a second pass over the same speech.
    pub(crate) fn learn_for_second_pass(&mut self, model: &Model, guesses: &[Guess]) -> Overlay {
        self.learn(model, guesses, 0.0)
    }

    pub(crate) fn learn_for_next(&mut self, model: &Model, guess: Guess) -> Overlay {
        self.learn(model, &[guess], CAUTION)
    }

    fn learn(&mut self, model: &Model, guesses: &[Guess], caution: f64) -> Overlay {
        let target = &model.0.acoustics.target;
        let (rounds, dimension) =
            (if self.0.is_none() { ROUNDS.0 } else { ROUNDS.1 }, target.dimension());
        let (past, mut transform) = self.0.take().unwrap_or_else(|| {
            (FmllrStatistics::new(&target.form()), Transform::identity(dimension))
        });
        let (scorers, mut statistics) = (PdfScorers::new(&target.mixtures, &[]), past.clone());
        for round in 0..rounds {
            statistics.clone_from(&past);
            for guess in guesses {
                let frames = scorers.expand(transform.apply(guess.features.view()).view());
                let shares = if round == 0 {
                    guess.shares()
                } else {
                    guess.rescored_shares(&scorers, &frames)
                };
                let posteriors = scorers.split(&frames, &target.discount_silence(shares));
                statistics.add_frames(guess.features.view(), &posteriors, &target.mixtures);
            }
            transform =
                target.warp(&statistics).unwrap_or_else(|| target.transform(&statistics, caution));
        }
        statistics.fade_to(MEMORY_FRAMES);
        self.0 = Some((statistics, transform.clone()));
        model.moved_by(transform)
    }
}
