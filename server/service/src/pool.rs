//! The threads that decode, apart from those that serve sockets.
//!
//! Sessions take short turns, and live ones go first. So files do not hold up a call, and work stops within a turn
//! when its caller goes away.

use std::collections::VecDeque;
use std::num::NonZeroUsize;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use otolith_recognizer::authoring::deferred_seconds;
use otolith_recognizer::{Event, RecognizeError, Session, Step};
use tokio::sync::oneshot;

use crate::error::Error;
use crate::headroom::{Audio, Headroom, Queue};

const TURN: Duration = Duration::from_millis(5);
/// However many calls there are, files get a turn this often.
const BULK_TURNS: Duration = Duration::from_millis(100);
/// Waking a thread costs a tenth as much as a live turn. So while live work waits, finished turns are handed back
/// together within this time, and a thread that has run out of it naps so long before more may wake it.
const GATHERING: Duration = Duration::from_millis(2);

#[derive(Clone, Copy)]
pub(crate) enum Lane {
    /// Live streams whose audio has ended, so that their callers are waiting.
    Closing,
    Live,
    /// Files, and streams that run ahead of the clock.
    Bulk,
}

pub(crate) struct Turn {
    pub(crate) session: Box<Session>,
    pub(crate) events: Vec<Event>,
    /// Never an event.
    pub(crate) step: Result<Step, RecognizeError>,
    pub(crate) took: Duration,
}

struct Task {
    session: Box<Session>,
    sender: oneshot::Sender<Turn>,
    queued: Instant,
    /// They ascend in the live lane.
    ticket: u64,
}

struct Queues {
    lanes: [VecDeque<Task>; 3],
    tickets: u64,
    headroom: Headroom,
    last_bulk_turn: Instant,
    /// The threads that wait, and those of them that will look for work again by themselves.
    sleepers: usize,
    nappers: usize,
    is_closed: bool,
}

struct Shared(Mutex<Queues>, Condvar);

pub(crate) struct Pool(Arc<Shared>);

impl Task {
    fn run(self) -> (oneshot::Sender<Turn>, Turn) {
        let (Self { mut session, sender, .. }, began) = (self, Instant::now());
        let (mut events, mut step) = (Vec::new(), Ok(Step::Working));
        // A final does not wait for what follows it.
        while matches!(step, Ok(Step::Working))
            && events.last().and_then(Event::as_final).is_none()
            && began.elapsed() < TURN
            && !sender.is_closed()
        {
            match session.step() {
                Ok(Step::Event(event)) => events.push(event),
                other => step = other,
            }
        }
        (sender, Turn { session, events, step, took: began.elapsed() })
    }
}

impl Queues {
    fn next(&mut self) -> Option<Task> {
        let has_live_work = self.has_live_work();
        let [closing, live, bulk] = &mut self.lanes;
        if !bulk.is_empty() && (!has_live_work || self.last_bulk_turn.elapsed() >= BULK_TURNS) {
            self.last_bulk_turn = Instant::now();
            bulk.pop_front()
        } else if closing.is_empty() {
            let (task, now) = (live.pop_front()?, Instant::now());
            self.headroom.note_wait(now - task.queued, now);
            Some(task)
        } else {
            closing.pop_front()
        }
    }

    /// Moves a task to the closing lane, if it still waits in the live one.
    fn hurry(&mut self, ticket: u64) {
        let [closing, live, _] = &mut self.lanes;
        let place = live.binary_search_by_key(&ticket, |task| task.ticket);
        closing.extend(place.ok().and_then(|place| live.remove(place)));
    }

    fn has_live_work(&self) -> bool {
        self.lanes[..Lane::Bulk as usize].iter().any(|lane| !lane.is_empty())
    }
}

impl Shared {
    fn queues(&self) -> MutexGuard<'_, Queues> {
        self.0.lock().expect("nothing panics under it")
    }

    fn rest<'a>(&self, mut queues: MutexGuard<'a, Queues>, is_nap: bool) -> MutexGuard<'a, Queues> {
        queues.sleepers += 1;
        queues.nappers += usize::from(is_nap);
        queues = match is_nap {
            true => self.1.wait_timeout(queues, GATHERING).expect("nothing panics under it").0,
            false => self.1.wait(queues).expect("nothing panics under it"),
        };
        queues.sleepers -= 1;
        queues.nappers -= usize::from(is_nap);
        queues
    }

    fn work(&self) {
        let (mut queues, mut finished, mut since) = (self.queues(), Vec::new(), Instant::now());
        let mut may_nap = false;
        while !queues.is_closed {
            if !finished.is_empty() && (!queues.has_live_work() || since.elapsed() >= GATHERING) {
                drop(queues);
                finished
                    .drain(..)
                    .for_each(|(sender, turn): (oneshot::Sender<_>, _)| drop(sender.send(turn)));
                queues = self.queues();
            } else if let Some(task) = queues.next() {
                may_nap = queues.headroom.is_crowded();
                drop(queues);
                since = if finished.is_empty() { Instant::now() } else { since };
                // A panic drops the sender, which fails that request alone.
                finished.extend(catch_unwind(AssertUnwindSafe(|| task.run())));
                queues = self.queues();
            } else {
                queues = self.rest(queues, std::mem::take(&mut may_nap));
            }
        }
    }
}

impl Pool {
    fn without_threads(threads: usize) -> Self {
        let now = Instant::now();
        let queues = Queues {
            lanes: Default::default(),
            tickets: 0,
            headroom: Headroom::new(threads, now),
            last_bulk_turn: now,
            sleepers: 0,
            nappers: 0,
            is_closed: false,
        };
        Self(Arc::new(Shared(queues.into(), Condvar::new())))
    }

    pub(crate) fn new(threads: NonZeroUsize) -> std::io::Result<Self> {
        let pool = Self::without_threads(threads.get());
        for number in 0..threads.get() {
            let shared = pool.0.clone();
            std::thread::Builder::new()
                .name(format!("decode-{number}"))
                .spawn(move || shared.work())?;
        }
        Ok(pool)
    }

    /// In the live lane, it becomes a closing turn at the `end_of_audio`.
    pub(crate) async fn turn(
        &self,
        session: Box<Session>,
        lane: Lane,
        end_of_audio: impl Future<Output = ()>,
    ) -> Result<Turn, Error> {
        let (sender, mut receiver) = oneshot::channel();
        let (heard, deferred) = (session.seconds(), deferred_seconds(&session));
        let (ticket, must_wake) = {
            let mut queues = self.0.queues();
            let (queued, ticket) = (Instant::now(), queues.tickets);
            queues.tickets += 1;
            queues.lanes[lane as usize].push_back(Task { session, sender, queued, ticket });
            (ticket, queues.sleepers > 0 && !(queues.nappers > 0 && matches!(lane, Lane::Live)))
        };
        if must_wake {
            self.0.1.notify_one();
        }
        let turn = tokio::select! {
            biased;
            turn = &mut receiver => turn,
            () = end_of_audio, if matches!(lane, Lane::Live) => {
                self.0.queues().hurry(ticket);
                receiver.await
            }
        };
        let turn = turn.map_err(|_| Error::Internal)?;
        if !matches!(lane, Lane::Bulk) {
            let audio = Audio {
                heard: turn.session.seconds() - heard,
                deferred: deferred_seconds(&turn.session) - deferred,
            };
            self.0.queues().headroom.note(turn.took, audio, Instant::now());
        }
        Ok(turn)
    }

    /// How many sessions wait for a turn.
    pub(crate) fn depth(&self, lane: Lane) -> usize {
        self.0.queues().lanes[lane as usize].len()
    }

    /// Whether it can keep one more stream in real time, which makes so many.
    pub(crate) fn admit(&self, streams: usize) -> bool {
        let (mut queues, now) = (self.0.queues(), Instant::now());
        let live = &queues.lanes[Lane::Live as usize];
        let waited = now - live.front().map_or(now, |task| task.queued);
        let queue = Queue { turns: live.len(), waited };
        queues.headroom.admit(streams, queue, now)
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.0.queues().is_closed = true;
        self.0.1.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use otolith_recognizer::{Model, Options};

    use super::*;

    #[test]
    fn a_waiting_turn_goes_ahead_once_its_audio_has_ended() {
        let (pool, model) = (Pool::without_threads(1), Model::load("en").unwrap());
        let turn = |lane| {
            let (end, ended) = oneshot::channel::<()>();
            let session = Box::new(Session::live(&model, &Options::default()).unwrap());
            let mut turn = Box::pin(pool.turn(session, lane, ended.map(drop)));
            assert!((&mut turn).now_or_never().is_none());
            (turn, Some(end))
        };
        let mut turns = [Lane::Live, Lane::Closing, Lane::Live, Lane::Live].map(turn);
        turns[2].1 = None;
        assert!((&mut turns[2].0).now_or_never().is_none());
        let order = std::iter::from_fn(|| pool.0.queues().next()).map(|task| task.ticket);
        assert_eq!(Vec::from_iter(order), [1, 2, 0, 3]);
    }
}
