//! A whole file: read it all, normalise by its own statistics or its speaker's, and give one result.

use otolith_signal::audio::Flow;
use otolith_signal::features::{Normalizer, Statistics};

use crate::definition::Scope;
use crate::endpoint::{Endpoint, Timers};
use crate::intake::Intake;
use crate::options::Settings;
use crate::recognition::Candidates;
use crate::utterance::Utterance;
use crate::{Event, Model, RecognizeError, Step};

/// A file is one utterance, as it is to Kaldi, until it is long enough for its lattice to matter.
const OVERLONG: f64 = 60.0;

pub(crate) struct Whole {
    model: Model,
    settings: Settings,
    normalizer: Option<Normalizer>,
    utterance: Option<Utterance>,
    concluded: Vec<Candidates>,
}

pub(crate) fn statistics_of(intake: &Intake) -> Statistics {
    let mut statistics = Statistics::default();
    statistics.observe(intake.frames(), intake.frames().range());
    statistics
}

impl Whole {
    pub(crate) fn new(model: Model, settings: Settings) -> Self {
        Self { model, settings, normalizer: None, utterance: None, concluded: Vec::new() }
    }

    pub(crate) fn takes_speakers(&self) -> bool {
        self.model.0.acoustics.features.scope == Scope::Speaker
    }

    pub(crate) fn normalize_by(&mut self, statistics: &Statistics) {
        let features = &self.model.0.acoustics.features;
        self.normalizer = Some(statistics.whole(features.normalization, &features.prior));
    }

    pub(crate) fn step(&mut self, intake: &mut Intake) -> Result<Step, RecognizeError> {
        match intake.read()? {
            Flow::Advanced => return Ok(Step::Working),
            Flow::Starved => return Ok(Step::NeedsAudio),
            Flow::Ended => {}
        }
        let Some(normalizer) = &self.normalizer else {
            self.normalize_by(&statistics_of(intake));
            return Ok(Step::Working);
        };
        let utterance = self
            .utterance
            .get_or_insert_with(|| Utterance::new(self.model.clone(), self.settings, 0));
        let end = intake.frames().range().end;
        let has_grammar = self.model.0.language.constraint.is_some();
        if utterance.next() == end {
            utterance.keys.extend(std::iter::from_fn(|| intake.take_key(f64::INFINITY)));
            let progress = utterance.progress().1;
            if utterance.widen_if_lost(&progress) {
                return Ok(Step::Working);
            }
            let is_blank = has_grammar && progress.is_blank();
            self.concluded.push(utterance.conclude(is_blank.then_some(Endpoint::Idle)));
            let candidates = Candidates::join(&self.concluded, self.settings.nbest);
            return Ok(Step::Event(Event::Final(candidates.judge(
                &self.settings,
                0.0,
                intake.seconds(),
            ))));
        }
        utterance.advance(intake.frames(), end, normalizer);
        // A grammar describes the whole file, so that cannot be split.
        if !has_grammar
            && utterance.seconds(utterance.next() - utterance.start()) >= OVERLONG
            && let Some(endpoint) = Timers::default().check(&utterance.progress().1, OVERLONG)
        {
            self.concluded.push(utterance.conclude(Some(endpoint)));
        }
        Ok(Step::Working)
    }
}
