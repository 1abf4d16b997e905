//! Whether the decoding threads can carry one more live stream. A count cannot say, since models, grammars and
//! processors differ by a hundred times in what a stream costs.

use std::time::{Duration, Instant};

/// Streams may take this share of the threads. The rest is for bursts, sockets and files.
const FULL: f64 = 0.7;
/// While they are less busy than this, the open streams are mostly idle, and say nothing of the load.
const QUIET: f64 = 0.5;
/// How far back the busyness looks, in seconds of the clock, and the cost in seconds of audio.
const MEMORIES: (f64, f64) = (0.25, 300.0);

pub(crate) struct Headroom {
    threads: f64,
    /// Seconds of work, fading with the clock since `updated`.
    busy: f64,
    updated: Instant,
    /// Seconds of work and of audio, fading with the audio.
    work: f64,
    audio: f64,
}

impl Headroom {
    pub(crate) fn new(threads: usize, now: Instant) -> Self {
        Self { threads: threads as f64, busy: 0.0, updated: now, work: 0.0, audio: 0.0 }
    }

    fn busy_at(&self, now: Instant) -> f64 {
        self.busy * (-now.saturating_duration_since(self.updated).as_secs_f64() / MEMORIES.0).exp()
    }

    /// A live stream's turn has ended.
    pub(crate) fn note(&mut self, took: Duration, audio_seconds: f64, now: Instant) {
        let (took, kept) = (took.as_secs_f64(), (-audio_seconds / MEMORIES.1).exp());
        (self.busy, self.updated) = (self.busy_at(now) + took, now);
        (self.work, self.audio) = (kept * self.work + took, kept * self.audio + audio_seconds);
    }

    /// It goes by what streams have cost, since much of a new one's work comes only at its end. Each thread may
    /// always have one.
    pub(crate) fn fits(&self, streams: usize, now: Instant) -> bool {
        streams as f64 <= self.threads
            || self.busy_at(now) / MEMORIES.0 < QUIET * self.threads
            || streams as f64 * self.work <= FULL * self.threads * self.audio
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn streams_fit_by_their_cost_and_only_load_refuses_any() {
        let mut now = Instant::now();
        let mut headroom = Headroom::new(2, now);
        assert!(headroom.fits(10_000, now));
        // 150 streams bring a tenth of a second each, which takes a millisecond.
        for _ in 0..3000 {
            now += Duration::from_millis(100) / 150;
            headroom.note(Duration::from_millis(1), 0.1, now);
        }
        assert!(headroom.fits(139, now) && !headroom.fits(141, now));
        assert!(headroom.fits(10_000, now + Duration::from_secs(1)));
    }
}
