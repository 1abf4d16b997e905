//! Whether the decoding threads can carry one more live stream. A count cannot say, since models, grammars and
//! processors differ by a hundred times in what a stream costs.

use std::time::{Duration, Instant};

/// While the threads are less busy than this, no stream is refused, whatever a few slow ones have cost. That ends at
/// so many active streams a thread, since a flood's work has yet to show.
const QUIET: (f64, f64) = (0.2, 550.0);
/// A live turn that has waited this long is late.
const LATE: Duration = Duration::from_millis(100);
/// The threads are behind, whatever the streams have cost, once every turn has been late for the first time or one has
/// waited the second. Sockets or other programs may be taking the cores. A briefer queue comes from many calls ending
/// together, and to refuse a new one would not shorten it.
const BEHIND: (Duration, Duration) = (Duration::from_secs(1), Duration::from_millis(500));
/// After the threads were behind, streams may fill only this share of them for so long. Otherwise the first moment
/// of relief would let the next crowd in.
const WARY: (f64, Duration) = (0.85, Duration::from_secs(3));
/// So many streams bring a chunk about every millisecond.
const CROWD: f64 = 100.0;
/// How far back the present looks, in seconds of the clock, and the cost in seconds of audio for each thread.
const MEMORIES: (f64, f64) = (0.25, 1500.0);
/// More than the quiet number must wait until the cost rests on so many seconds for each thread. The openings of a
/// flood do not reach it, since they hide what its ends will cost.
const LEARNED_AUDIO: f64 = 500.0;
/// The cost starts from so many seconds of audio that took no work, so that the first stream does not decide it.
const FREE_AUDIO: f64 = 10.0;

/// What a turn added, in seconds.
#[derive(Clone, Copy)]
pub(crate) struct Audio {
    pub(crate) heard: f64,
    /// To the work that is put off. It is negative when such work has been done.
    pub(crate) deferred: f64,
}

/// The live turns that wait, and how long the oldest has.
#[derive(Clone, Copy, Default)]
pub(crate) struct Queue {
    pub(crate) turns: usize,
    pub(crate) waited: Duration,
}

pub(crate) struct Headroom {
    threads: f64,
    /// These fade with the clock: how many threads are busy, and how many streams are new or bring audio.
    busy: f64,
    active: f64,
    updated: Instant,
    last_prompt_turn: Instant,
    wary_until: Instant,
    /// Seconds of work and of audio, fading with the audio.
    work: f64,
    audio: f64,
}

impl Headroom {
    pub(crate) fn new(threads: usize, now: Instant) -> Self {
        let threads = threads as f64;
        Self {
            threads,
            busy: 0.0,
            active: 0.0,
            updated: now,
            last_prompt_turn: now,
            wary_until: now,
            work: 0.0,
            audio: FREE_AUDIO,
        }
    }

    fn fade(&mut self, now: Instant) {
        let kept = (-now.saturating_duration_since(self.updated).as_secs_f64() / MEMORIES.0).exp();
        (self.busy, self.active, self.updated) = (kept * self.busy, kept * self.active, now);
    }

    /// A turn of the live lane begins.
    pub(crate) fn note_wait(&mut self, waited: Duration, now: Instant) {
        if waited < LATE {
            self.last_prompt_turn = now;
        }
    }

    /// A live stream's turn has ended.
    pub(crate) fn note(&mut self, took: Duration, Audio { heard, deferred }: Audio, now: Instant) {
        let (took, kept) = (took.as_secs_f64(), (-heard / self.threads / MEMORIES.1).exp());
        self.fade(now);
        self.busy += took / MEMORIES.0;
        self.active += heard / MEMORIES.0;
        self.work = kept * self.work + took;
        self.audio = kept * self.audio + heard - deferred;
    }

    /// Whether live turns come so often that they are better taken several at a time.
    pub(crate) fn is_crowded(&self) -> bool {
        self.active >= CROWD
    }

    /// Whether the newest of so many streams fits. It goes by what streams have cost, since much of a new one's work
    /// comes only at its end. Those that send nothing do not count, and each thread may always have one.
    pub(crate) fn admit(&mut self, streams: usize, queue: Queue, now: Instant) -> bool {
        self.fade(now);
        // A stream whose turn waits has brought audio that is not counted yet.
        let active = (self.active + (queue.turns + 1) as f64).min(streams as f64);
        let is_flood = active > QUIET.1 * self.threads;
        let is_known = !is_flood || self.audio >= LEARNED_AUDIO * self.threads;
        let is_standing = now.saturating_duration_since(self.last_prompt_turn) >= BEHIND.0;
        let is_behind = queue.waited >= if is_standing { LATE } else { BEHIND.1 };
        if is_behind {
            self.wary_until = now + WARY.1;
        }
        let share = if now < self.wary_until { WARY.0 } else { 1.0 };
        let fits = streams as f64 <= self.threads
            || self.busy < QUIET.0 * self.threads && !is_flood
            || is_known && !is_behind && active * self.work <= share * self.threads * self.audio;
        self.active += f64::from(fits);
        fits
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn searched(heard: f64) -> Audio {
        Audio { heard, deferred: 0.0 }
    }

    fn late(waited: Duration) -> Queue {
        Queue { turns: 1, waited }
    }

    /// For a minute, each stream brings a tenth of a second at a time, which takes a millisecond.
    fn carrying(streams: u32) -> (Headroom, Instant) {
        let mut now = Instant::now();
        let mut headroom = Headroom::new(2, now);
        for _ in 0..600 * streams {
            now += Duration::from_millis(100) / streams;
            headroom.note(Duration::from_millis(1), searched(0.1), now);
        }
        (headroom, now)
    }

    #[test]
    fn streams_fit_by_their_cost_and_only_load_refuses_any() {
        let (mut headroom, now) = carrying(210);
        assert!(
            headroom.admit(199, Queue::default(), now)
                && !headroom.admit(201, Queue::default(), now)
        );
        assert!(headroom.admit(10_000, Queue::default(), now + Duration::from_secs(1)));
    }

    #[test]
    fn a_late_queue_refuses_streams_that_would_fit_unless_the_threads_are_quiet() {
        let (mut headroom, now) = carrying(100);
        assert!(headroom.admit(101, late(LATE / 2), now) && !headroom.admit(101, late(LATE), now));
        assert!(headroom.admit(101, late(BEHIND.1), now + Duration::from_secs(1)));
    }

    #[test]
    fn a_brief_queue_refuses_none_unless_it_is_long() {
        let (mut headroom, now) = carrying(100);
        headroom.note_wait(LATE / 2, now - BEHIND.0 / 2);
        assert!(
            headroom.admit(101, late(BEHIND.1 / 2), now)
                && !headroom.admit(101, late(BEHIND.1), now)
        );
        let (mut headroom, now) = carrying(100);
        headroom.note_wait(LATE, now);
        assert!(!headroom.admit(101, late(LATE), now));
    }

    #[test]
    fn streams_whose_turns_wait_count_as_active() {
        let (mut headroom, now) = carrying(150);
        let queue = |turns| Queue { turns, waited: LATE / 2 };
        assert!(!headroom.admit(300, queue(100), now) && headroom.admit(300, queue(10), now));
    }

    #[test]
    fn room_is_kept_for_a_while_after_the_threads_were_behind() {
        let (mut headroom, mut now) = carrying(190);
        assert!(
            headroom.admit(190, Queue::default(), now) && !headroom.admit(190, late(LATE), now)
        );
        let mut fits_after = |span: Duration| {
            for _ in 0..span.as_millis() * 19 / 10 {
                now += Duration::from_millis(100) / 190;
                headroom.note(Duration::from_millis(1), searched(0.1), now);
            }
            headroom.admit(190, Queue::default(), now)
        };
        assert!(!fits_after(WARY.1 / 2) && fits_after(WARY.1));
    }

    #[test]
    fn a_draft_counts_for_the_work_that_is_still_to_come() {
        let admitted = |turns: &[(u64, Audio)]| {
            let now = Instant::now();
            let mut headroom = Headroom::new(1, now);
            for &(micros, audio) in turns.iter().cycle().take(10_000) {
                headroom.note(Duration::from_micros(micros), audio, now);
            }
            (1..2000).take_while(|&streams| headroom.admit(streams, Queue::default(), now)).count()
        };
        let draft = (600, Audio { heard: 1.0, deferred: 0.7 });
        let end = (1400, Audio { heard: 0.0, deferred: -0.7 });
        for turns in [&[draft][..], &[draft, end], &[(2000, searched(1.0))]] {
            assert!((495..=501).contains(&admitted(turns)), "{}", admitted(turns));
        }
    }

    #[test]
    fn a_new_server_distrusts_a_low_cost() {
        let admitted = |seconds: usize| {
            let now = Instant::now();
            let mut headroom = Headroom::new(1, now);
            (0..seconds).for_each(|_| headroom.note(Duration::from_millis(1), searched(1.0), now));
            (1..2000).take_while(|&streams| headroom.admit(streams, Queue::default(), now)).count()
        };
        assert_eq!(admitted(500), 550);
        assert!((990..=1001).contains(&admitted(10_000)), "{}", admitted(10_000));
    }

    #[test]
    fn idle_streams_do_not_count_and_a_flood_stops_before_its_audio_comes() {
        let (mut headroom, now) = carrying(100);
        let admitted = (10_000..20_000)
            .take_while(|&streams| headroom.admit(streams, Queue::default(), now))
            .count();
        assert!((98..=100).contains(&admitted), "{admitted}");
        let later = now + Duration::from_secs(60);
        assert_eq!(
            (1..10_000)
                .take_while(|&streams| headroom.admit(streams, Queue::default(), later))
                .count(),
            1100
        );
    }
}
