//! When an utterance is over. All times are in seconds.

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
}

#[derive(Clone, Copy)]
pub(crate) struct Rules {
    pub(crate) pause: f64,
    /// From this length on, a short pause is enough. At twice the length, none is needed.
    pub(crate) overlong: f64,
}

impl Rules {
    pub(crate) fn check(&self, progress: &Progress) -> Option<Endpoint> {
        let &Progress { length, trailing_silence, has_words, cost_of_ending, has_grammar } =
            progress;
        let pause = match length / self.overlong {
            ..1.0 => self.pause,
            1.0..1.5 => self.pause.min(SHORT_PAUSES.0),
            _ => SHORT_PAUSES.1,
        };
        let patience = if has_grammar { LONG_PAUSES.1 } else { LONG_PAUSES.0 };
        let needed = if cost_of_ending < CHEAP_ENDING { pause } else { patience * pause };
        if has_words && trailing_silence >= needed {
            Some(Endpoint::Pause)
        } else if !has_words && trailing_silence >= IDLE {
            Some(Endpoint::Idle)
        } else {
            (length >= 2.0 * self.overlong).then_some(Endpoint::Cut)
        }
    }
}
