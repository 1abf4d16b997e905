//! A whole file: read it all, normalise by its own statistics or its speaker's, and give one result.

use otolith_signal::audio::Flow;
use otolith_signal::features::{Normalizer, Statistics};

use crate::adapt::{Follower, Guess, Overlay};
use crate::definition::Scope;
use crate::endpoint::{Endpoint, Timers};
use crate::intake::Intake;
use crate::options::Settings;
use crate::recognition::Candidates;
use crate::utterance::Utterance;
use crate::{Event, Model, RecognizeError, Step, Word};

/// A file is one utterance, as it is to Kaldi, until it is long enough for its lattice to matter.
const OVERLONG: f64 = 60.0;

pub(crate) struct Whole {
    model: Model,
    settings: Settings,
    normalizer: Option<Normalizer>,
    utterance: Option<Utterance>,
    concluded: Vec<Candidates>,
    /// With two passes, the first stretch is searched twice, and each later one profits from those before it.
    follower: Follower,
}

pub(crate) fn statistics_of(intake: &Intake) -> Statistics {
    let mut statistics = Statistics::default();
    statistics.observe(intake.frames(), intake.frames().range());
    statistics
}

/// What one step came to.
enum Stretch {
    Unfinished(Step),
    /// And whether it is the file's last.
    Over(Candidates, bool),
}

impl Whole {
    pub(crate) fn new(model: Model, settings: Settings) -> Self {
        Self {
            model,
            settings,
            normalizer: None,
            utterance: None,
            concluded: Vec::new(),
            follower: Follower::default(),
        }
    }

    pub(crate) fn model(&self) -> &Model {
        &self.model
    }

    pub(crate) fn held_bytes(&self) -> usize {
        let words = self.concluded.iter().flat_map(|it| &it.alternatives).map(|it| it.words.len());
        // Joining the stretches copies their words.
        self.utterance.as_ref().map_or(0, Utterance::held_bytes)
            + 2 * size_of::<Word>() * words.sum::<usize>()
    }

    pub(crate) fn takes_speakers(&self) -> bool {
        self.model.0.acoustics.features.scope == Scope::Speaker
    }

    pub(crate) fn normalize_by(&mut self, statistics: &Statistics) {
        let features = &self.model.0.acoustics.features;
        self.normalizer = Some(statistics.whole(features.normalization, &features.prior));
    }

    fn search(&mut self, intake: &mut Intake) -> Result<Stretch, RecognizeError> {
        const WORKING: Result<Stretch, RecognizeError> = Ok(Stretch::Unfinished(Step::Working));
        match intake.read()? {
            Flow::Advanced => return WORKING,
            Flow::Starved => return Ok(Stretch::Unfinished(Step::NeedsAudio)),
            Flow::Ended => {}
        }
        let Some(normalizer) = &self.normalizer else {
            self.normalize_by(&statistics_of(intake));
            return WORKING;
        };
        let utterance = self
            .utterance
            .get_or_insert_with(|| Utterance::new(self.model.clone(), self.settings, 0));
        let end = intake.frames().range().end;
        let has_grammar = self.model.0.language.constraint.is_some();
        if utterance.next() == end {
            utterance.keys = intake.keys();
            let progress = utterance.progress(0).1;
            if utterance.widen_if_lost(&progress) {
                return WORKING;
            }
            let is_blank = has_grammar && progress.is_blank();
            return Ok(Stretch::Over(
                utterance.conclude(intake, is_blank.then_some(Endpoint::Idle)),
                true,
            ));
        }
        utterance.advance(intake, end, normalizer, false);
        // A grammar describes the whole file, so that cannot be split.
        if !has_grammar
            && utterance.seconds(utterance.next() - utterance.start()) >= OVERLONG
            && let Some(endpoint) = Timers::default().check(&utterance.progress(0).1, OVERLONG)
        {
            return Ok(Stretch::Over(utterance.conclude(intake, Some(endpoint)), false));
        }
        WORKING
    }

    fn guess(&self, intake: &Intake, candidates: &mut Candidates) -> Option<Guess> {
        Guess::new(
            &self.model,
            intake.frames(),
            self.normalizer.as_ref()?,
            std::mem::take(&mut candidates.paths),
        )
    }

    /// Searches the first stretch of audio that has ended, and then is ready to start again.
    pub(crate) fn first_pass(
        &mut self,
        intake: &mut Intake,
    ) -> Option<(Candidates, Option<Guess>)> {
        loop {
            match self.search(intake).ok()? {
                Stretch::Unfinished(Step::Working) => {}
                Stretch::Unfinished(_) => return None,
                Stretch::Over(mut candidates, _) => {
                    let guess = self.guess(intake, &mut candidates);
                    self.utterance = None;
                    return Some((candidates, guess));
                }
            }
        }
    }

    /// The next search is the last, and hears as this overlay does.
    pub(crate) fn settle_on(&mut self, overlay: Overlay) {
        (self.model, self.settings.adapts) = (overlay.apply(&self.model), false);
    }

    pub(crate) fn step(&mut self, intake: &mut Intake) -> Result<Step, RecognizeError> {
        let (mut candidates, is_last) = match self.search(intake)? {
            Stretch::Unfinished(step) => return Ok(step),
            Stretch::Over(candidates, is_last) => (candidates, is_last),
        };
        let is_first_pass = self.model.1.is_none() && self.concluded.is_empty();
        if (is_first_pass || !is_last)
            && let Some(guess) = self.guess(intake, &mut candidates)
        {
            if is_first_pass {
                self.model =
                    self.follower.learn_for_second_pass(&self.model, &[guess]).apply(&self.model);
                self.utterance = None;
                return Ok(Step::Working);
            } else if let Some(next) = &mut self.utterance {
                next.adapt(self.follower.learn_for_next(&self.model, guess));
            }
        }
        self.concluded.push(candidates);
        if !is_last {
            return Ok(Step::Working);
        }
        let candidates = Candidates::join(&self.concluded, self.settings.nbest);
        Ok(Step::Event(Event::Final(candidates.judge(&self.settings, 0.0, intake.seconds()))))
    }
}
