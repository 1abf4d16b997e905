//! The threads that decode, apart from those that serve sockets.
//!
//! Sessions take short turns, and live ones go first. So files do not hold up a call, and work stops within a turn
//! when its caller goes away.

use std::collections::VecDeque;
use std::num::NonZeroUsize;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use otolith_recognizer::{Event, RecognizeError, Session, Step};
use tokio::sync::oneshot;

use crate::error::Error;
use crate::headroom::Headroom;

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
}

struct Queues {
    lanes: [VecDeque<Task>; 3],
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
            && !matches!(events.last(), Some(Event::Final(_)))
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
        } else {
            closing.pop_front().or_else(|| live.pop_front())
        }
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
    pub(crate) fn new(threads: NonZeroUsize) -> std::io::Result<Self> {
        let now = Instant::now();
        let queues = Queues {
            lanes: Default::default(),
            headroom: Headroom::new(threads.get(), now),
            last_bulk_turn: now,
            sleepers: 0,
            nappers: 0,
            is_closed: false,
        };
        let pool = Self(Arc::new(Shared(queues.into(), Condvar::new())));
        for number in 0..threads.get() {
            let shared = pool.0.clone();
            std::thread::Builder::new()
                .name(format!("decode-{number}"))
                .spawn(move || shared.work())?;
        }
        Ok(pool)
    }

    pub(crate) async fn turn(&self, session: Box<Session>, lane: Lane) -> Result<Turn, Error> {
        let ((sender, receiver), before) = (oneshot::channel(), session.seconds());
        let must_wake = {
            let mut queues = self.0.queues();
            queues.lanes[lane as usize].push_back(Task { session, sender, queued: Instant::now() });
            queues.sleepers > 0 && !(queues.nappers > 0 && matches!(lane, Lane::Live))
        };
        if must_wake {
            self.0.1.notify_one();
        }
        let turn = receiver.await.map_err(|_| Error::Internal)?;
        if !matches!(lane, Lane::Bulk) {
            self.0.queues().headroom.note(
                turn.took,
                turn.session.seconds() - before,
                Instant::now(),
            );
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
        let oldest = queues.lanes[Lane::Live as usize].front().map_or(now, |task| task.queued);
        queues.headroom.admit(streams, now - oldest, now)
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.0.queues().is_closed = true;
        self.0.1.notify_all();
    }
}
