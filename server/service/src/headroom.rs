//! Whether the decoding threads can carry one more live stream. A count cannot say, since models, grammars and
//! processors differ by a hundred times in what a stream costs.

use std::time::{Duration, Instant};

/// Streams may take this share of the threads. The rest is for bursts, sockets and files.
const FULL: f64 = 0.85;
/// While the threads are less busy than this, no stream is refused, whatever a few slow ones have cost. That ends at
/// so many active streams a thread, since a flood's work has yet to show.
const QUIET: (f64, f64) = (0.2, 350.0);
/// A live turn that has waited this long shows that the threads are behind, whatever the streams have cost. Sockets
/// or other programs may be taking the cores.
const BEHIND: Duration = Duration::from_millis(100);
/// So many streams bring a chunk about every millisecond.
const CROWD: f64 = 100.0;
/// How far back the present looks, in seconds of the clock, and the cost in seconds of audio for each thread.
const MEMORIES: (f64, f64) = (0.25, 1500.0);
/// A flood must wait until the cost rests on so many seconds for each thread. A new server has heard mostly the
/// openings of calls, which are drafts at a third of the whole cost.
const LEARNED_AUDIO: f64 = 1000.0;
/// The cost starts from so many seconds of audio that took no work, so that the first stream does not decide it.
const FREE_AUDIO: f64 = 10.0;

pub(crate) struct Headroom {
    threads: f64,
    /// These fade with the clock: how many threads are busy, and how many streams are new or bring audio.
    busy: f64,
    active: f64,
    updated: Instant,
    /// Seconds of work and of audio, fading with the audio.
    work: f64,
    audio: f64,
}

impl Headroom {
    pub(crate) fn new(threads: usize, now: Instant) -> Self {
        let threads = threads as f64;
        Self { threads, busy: 0.0, active: 0.0, updated: now, work: 0.0, audio: FREE_AUDIO }
    }

    fn fade(&mut self, now: Instant) {
        let kept = (-now.saturating_duration_since(self.updated).as_secs_f64() / MEMORIES.0).exp();
        (self.busy, self.active, self.updated) = (kept * self.busy, kept * self.active, now);
    }

    /// A live stream's turn has ended.
    pub(crate) fn note(&mut self, took: Duration, audio_seconds: f64, now: Instant) {
        let (took, kept) = (took.as_secs_f64(), (-audio_seconds / self.threads / MEMORIES.1).exp());
        self.fade(now);
        self.busy += took / MEMORIES.0;
        self.active += audio_seconds / MEMORIES.0;
        (self.work, self.audio) = (kept * self.work + took, kept * self.audio + audio_seconds);
    }

    /// Whether live turns come so often that they are better taken several at a time.
    pub(crate) fn is_crowded(&self) -> bool {
        self.active >= CROWD
    }

    /// Whether the newest of so many streams fits. It goes by what streams have cost, since much of a new one's work
    /// comes only at its end. Those that send nothing do not count, and each thread may always have one.
    /// `waited` is for the oldest live turn in the queue.
    pub(crate) fn admit(&mut self, streams: usize, waited: Duration, now: Instant) -> bool {
        self.fade(now);
        let active = (self.active + 1.0).min(streams as f64);
        let is_flood = active > QUIET.1 * self.threads;
        let is_known = !is_flood || self.audio >= LEARNED_AUDIO * self.threads;
        let fits = streams as f64 <= self.threads
            || self.busy < QUIET.0 * self.threads && !is_flood
            || is_known
                && waited < BEHIND
                && active * self.work <= FULL * self.threads * self.audio;
        self.active += f64::from(fits);
        fits
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For a minute, each stream brings a tenth of a second at a time, which takes a millisecond.
    fn carrying(streams: u32) -> (Headroom, Instant) {
        let mut now = Instant::now();
        let mut headroom = Headroom::new(2, now);
        for _ in 0..600 * streams {
            now += Duration::from_millis(100) / streams;
            headroom.note(Duration::from_millis(1), 0.1, now);
        }
        (headroom, now)
    }

    #[test]
    fn streams_fit_by_their_cost_and_only_load_refuses_any() {
        let (mut headroom, now) = carrying(180);
        assert!(
            headroom.admit(169, Duration::ZERO, now) && !headroom.admit(171, Duration::ZERO, now)
        );
        assert!(headroom.admit(10_000, Duration::ZERO, now + Duration::from_secs(1)));
    }

    #[test]
    fn a_late_queue_refuses_streams_that_would_fit_unless_the_threads_are_quiet() {
        let (mut headroom, now) = carrying(100);
        assert!(headroom.admit(101, BEHIND / 2, now) && !headroom.admit(101, BEHIND, now));
        assert!(headroom.admit(101, BEHIND, now + Duration::from_secs(1)));
    }

    #[test]
    fn a_new_server_distrusts_a_low_cost() {
        let admitted = |seconds: usize| {
            let now = Instant::now();
            let mut headroom = Headroom::new(1, now);
            (0..seconds).for_each(|_| headroom.note(Duration::from_millis(1), 1.0, now));
            (1..2000).take_while(|&streams| headroom.admit(streams, Duration::ZERO, now)).count()
        };
        assert_eq!(admitted(250), 350);
        assert!((840..=850).contains(&admitted(10_000)), "{}", admitted(10_000));
    }

    #[test]
    fn idle_streams_do_not_count_and_a_flood_stops_before_its_audio_comes() {
        let (mut headroom, now) = carrying(100);
        let admitted = (10_000..20_000)
            .take_while(|&streams| headroom.admit(streams, Duration::ZERO, now))
            .count();
        assert!((68..=70).contains(&admitted), "{admitted}");
        let later = now + Duration::from_secs(60);
        assert_eq!(
            (1..10_000)
                .take_while(|&streams| headroom.admit(streams, Duration::ZERO, later))
                .count(),
            700
        );
    }
}
