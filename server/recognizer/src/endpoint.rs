//! When an utterance is over. All times are in seconds.

use crate::digits::Standing;

const PAUSE: f64 = 0.8;
/// Callers pause between groups of digits, so a number that could go on waits this long.
const PAUSE_BETWEEN_GROUPS: f64 = 2.0;
const LONGEST_NUMBER: f64 = 60.0;
/// With no words after this much silence, the search starts afresh so that it does not grow.
const IDLE: f64 = 3.0;
/// A pause ends an utterance only if ending costs less than this more than going on.
const CHEAP_ENDING: f32 = 8.0;
/// A pause this many times the usual one ends it anyway, and in the middle of a grammar's sentence this many.
const LONG_PAUSES: (f64, f64) = (2.5, 5.0);
/// An ending that costs this much more than going on has words that were not said.
pub(crate) const FORCED_ENDING: f32 = 20.0;
/// The pauses that are enough once an utterance is overlong, and when it is half as long again.
const SHORT_PAUSES: (f64, f64) = (0.2, 0.03);

/// The state of the best path.
pub(crate) struct Progress {
    pub(crate) length: f64,
    pub(crate) trailing_silence: f64,
    pub(crate) has_words: bool,
    pub(crate) cost_of_ending: f32,
    pub(crate) has_grammar: bool,
    /// Of the digits so far, if the answer is a number.
    pub(crate) standing: Option<Standing>,
    /// Whether a key has ended the number.
    pub(crate) is_keyed_in: bool,
}

impl Progress {
    /// Whether only silence was heard, which the graph would have to force into words to end.
    pub(crate) fn is_blank(&self) -> bool {
        !self.has_words && self.cost_of_ending >= CHEAP_ENDING
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Endpoint {
    /// Nothing was said.
    Idle,
    Pause,
    /// The speech goes on, but the utterance is as long as one may be.
    Cut,
    /// Nothing was said in the time that was given.
    NoInput,
    /// The time that was given for speaking is over.
    MaxSpeech,
    Keypad,
}

/// What a caller has set.
#[derive(Clone, Copy, Default)]
pub(crate) struct Timers {
    pub(crate) pause: Option<f64>,
    pub(crate) incomplete: Option<f64>,
    pub(crate) no_input: Option<f64>,
    pub(crate) max_speech: Option<f64>,
}

impl Timers {
    /// `waited` is the time since the last final, and `spoken` the time since speech began, if it has.
    pub(crate) fn expired(
        &self,
        progress: &Progress,
        waited: f64,
        spoken: Option<f64>,
    ) -> Option<Endpoint> {
        let longest = self.max_speech.or(progress.standing.map(|_| LONGEST_NUMBER));
        match spoken {
            None => self.no_input.filter(|&limit| waited >= limit).map(|_| Endpoint::NoInput),
            Some(spoken) => longest.filter(|&limit| spoken >= limit).map(|_| Endpoint::MaxSpeech),
        }
    }

    /// From the length `overlong` on, a short pause is enough, and at twice that none is needed.
    pub(crate) fn check(&self, progress: &Progress, overlong: f64) -> Option<Endpoint> {
        let &Progress { length, trailing_silence, has_words, cost_of_ending, has_grammar, .. } =
            progress;
        let overlong = self
            .max_speech
            .or(progress.standing.map(|_| LONGEST_NUMBER))
            .map_or(overlong, |it| it + IDLE);
        let usual = self.pause.unwrap_or(PAUSE);
        let (pause, incomplete) = match length / overlong {
            ..1.0 => (usual, self.incomplete),
            1.0..1.5 => (usual.min(SHORT_PAUSES.0), None),
            _ => (SHORT_PAUSES.1, None),
        };
        let patience = if has_grammar { LONG_PAUSES.1 } else { LONG_PAUSES.0 };
        let long = incomplete.unwrap_or(patience * pause);
        let needed = match progress.standing {
            Some(Standing::Short) => long,
            Some(Standing::Open) => self.pause.unwrap_or(PAUSE_BETWEEN_GROUPS),
            Some(Standing::Full | Standing::Lost) => pause,
            None if cost_of_ending < CHEAP_ENDING => pause,
            None => long,
        };
        if progress.is_keyed_in {
            Some(Endpoint::Keypad)
        } else if has_words && trailing_silence >= needed {
            Some(Endpoint::Pause)
        } else if !has_words && trailing_silence >= IDLE {
            Some(Endpoint::Idle)
        } else {
            (length >= 2.0 * overlong).then_some(Endpoint::Cut)
        }
    }
}

impl From<Endpoint> for crate::Ending {
    fn from(endpoint: Endpoint) -> Self {
        match endpoint {
            Endpoint::Idle | Endpoint::Pause => Self::Silence,
            Endpoint::Cut | Endpoint::MaxSpeech => Self::MaxSpeech,
            Endpoint::NoInput => Self::NoInput,
            Endpoint::Keypad => Self::Keypad,
        }
    }
}
