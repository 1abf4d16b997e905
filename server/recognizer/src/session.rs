use std::time::{Duration, Instant};

use otolith_signal::audio::Flow;
use otolith_signal::features::Statistics;
use rayon::prelude::*;

use crate::adapt::Follower;
use crate::channels::EachChannel;
use crate::intake::{Delivery, Intake};
use crate::live::Live;
use crate::options::Settings;
use crate::recognition::Candidates;
use crate::whole::{Whole, statistics_of};
use crate::{Channel, Event, Model, Options, Recognition, RecognizeError};

/// A speaker's transform needs no more audio than this, so the rest gets no first pass.
const STUDIED_SECONDS: f64 = 300.0;

/// What one small piece of a session's work came to.
#[derive(Clone, Debug, PartialEq)]
#[allow(clippy::large_enum_variant, reason = "a box would change the public type")]
pub enum Step {
    Event(Event),
    /// There is more to do at once.
    Working,
    /// Nothing more can be done until audio is pushed or ended.
    NeedsAudio,
    /// The last event has been given.
    Done,
}

enum Mode {
    Whole(Box<Whole>),
    Live(Box<Live>),
    /// Its sessions have intakes of their own.
    EachChannel(Box<EachChannel>),
    Done,
    Failed(RecognizeError),
}

/// One recording or stream, from bytes to events. How the bytes are cut into chunks changes no event.
///
/// Pushing only queues. The work is done, on the caller's thread, by the methods that return results.
/// After an error, each of those gives the same error again.
pub struct Session {
    intake: Intake,
    settings: Settings,
    mode: Mode,
}

/// The cepstral statistics of a speaker's recordings, as one model's front end sees them.
#[derive(Clone, Debug, Default)]
pub struct SpeakerStatistics(Statistics);

impl Session {
    /// For a whole file: it is normalised by its own mean, and gives one final event after its end.
    pub fn whole(model: &Model, options: &Options) -> Result<Self, RecognizeError> {
        Self::new(model, options, Delivery::File)
    }

    /// For a live stream of any length: partial events as it goes, and a final one at each endpoint.
    pub fn live(model: &Model, options: &Options) -> Result<Self, RecognizeError> {
        Self::new(model, options, Delivery::Stream)
    }

    pub(crate) fn new(
        model: &Model,
        options: &Options,
        delivery: Delivery,
    ) -> Result<Self, RecognizeError> {
        let settings =
            Settings { is_focused: delivery == Delivery::Stream, ..options.settings(model)? };
        let mode = match (options.channel, delivery) {
            (Some(Channel::Each), _) => {
                Mode::EachChannel(Box::new(EachChannel::new(model, options, delivery)))
            }
            (_, Delivery::File) => Mode::Whole(Box::new(Whole::new(model.clone(), settings))),
            (_, Delivery::Stream) => Mode::Live(Box::new(Live::new(model.clone(), settings))),
        };
        let channel =
            if let Some(Channel::Number(number)) = options.channel { Some(number) } else { None };
        let intake =
            Intake::new(model, options.raw_format, channel, settings.max_seconds, delivery);
        Ok(Self { intake, settings, mode })
    }

    /// Queues audio. A chunk may end anywhere, even inside a header or a sample. Ignored after the end.
    pub fn push(&mut self, bytes: &[u8]) {
        match &mut self.mode {
            Mode::EachChannel(each) => each.push(bytes),
            _ => self.intake.push(bytes),
        }
    }

    /// Says that no more audio will come.
    pub fn end(&mut self) {
        match &mut self.mode {
            Mode::EachChannel(each) => each.end(),
            _ => self.intake.end(),
        }
    }

    /// The length of the audio that has been decoded so far.
    pub fn seconds(&self) -> f64 {
        match &self.mode {
            Mode::EachChannel(each) => each.seconds(),
            _ => self.intake.seconds(),
        }
    }

    /// Does a few milliseconds of work at most, for callers that share threads among sessions.
    pub fn step(&mut self) -> Result<Step, RecognizeError> {
        let step = match &mut self.mode {
            Mode::Whole(whole) => whole.step(&mut self.intake),
            Mode::Live(live) => live.step(&mut self.intake),
            Mode::EachChannel(each) => each.step(),
            Mode::Done => Ok(Step::Done),
            Mode::Failed(error) => Err(error.clone()),
        };
        match (&step, &self.mode) {
            (Ok(Step::Event(_)), Mode::Whole(_)) => self.mode = Mode::Done,
            (Err(error), _) => self.mode = Mode::Failed(error.clone()),
            _ => {}
        }
        step
    }

    /// Works until there is an event. `None` means that more audio is needed or, after the end, that all is done.
    pub fn next_event(&mut self) -> Result<Option<Event>, RecognizeError> {
        loop {
            match self.step()? {
                Step::Event(event) => return Ok(Some(event)),
                Step::Working => {}
                Step::NeedsAudio | Step::Done => return Ok(None),
            }
        }
    }

    /// Ends the audio and returns the final results that are still to come, joined into one. It fails for
    /// [`Channel::Each`], whose results must be read as events.
    pub fn finish(mut self) -> Result<Recognition, RecognizeError> {
        if let Mode::EachChannel(_) = self.mode {
            return Err(RecognizeError::SeveralResults);
        }
        self.end();
        let (mut finals, mut is_refused_outright) = (Vec::new(), false);
        while let Some(event) = self.next_event()? {
            if let Event::Final(recognition) = event {
                is_refused_outright |=
                    !recognition.words.is_empty() && !recognition.depends_on_threshold;
                finals.push(Candidates::from(recognition));
            }
        }
        let joined = Candidates::join(&finals, self.settings.nbest).judge(
            &self.settings,
            0.0,
            self.seconds(),
        );
        Ok(Recognition {
            depends_on_threshold: !is_refused_outright && !joined.words.is_empty(),
            ..joined
        })
    }

    /// Ends the audio of a whole file, reads it without searching, and returns its statistics.
    /// A live session keeps statistics of its own, and is left as it is.
    pub fn measure(&mut self) -> Result<SpeakerStatistics, RecognizeError> {
        match &self.mode {
            Mode::Failed(error) => return Err(error.clone()),
            Mode::Live(_) | Mode::EachChannel(_) => return Ok(SpeakerStatistics::default()),
            Mode::Whole(_) | Mode::Done => self.end(),
        }
        while self.intake.read().inspect_err(|error| self.mode = Mode::Failed(error.clone()))?
            != Flow::Ended
        {}
        Ok(SpeakerStatistics(statistics_of(&self.intake)))
    }

    /// Normalises a whole file by a speaker's statistics and not its own. They must come from sessions
    /// of the same model. A live session is left as it is, and so is one whose model was trained on each
    /// utterance's own mean.
    pub fn normalize_by(&mut self, speaker: &SpeakerStatistics) {
        if let Mode::Whole(whole) = &mut self.mode
            && whole.takes_speakers()
        {
            whole.normalize_by(&speaker.0);
        }
    }
}

/// The work that is yet to come for audio that a live session has heard, in seconds of audio that would take as much.
pub fn deferred_seconds(session: &Session) -> f64 {
    match &session.mode {
        Mode::Live(live) => live.deferred_seconds(),
        Mode::EachChannel(each) => each.sessions().map(deferred_seconds).fold(0.0, f64::max),
        _ => 0.0,
    }
}

/// About the memory that a session takes for its audio, frames and lattices.
pub fn held_bytes(session: &Session) -> usize {
    let own = match &session.mode {
        Mode::Whole(whole) => whole.held_bytes(),
        Mode::Live(live) => live.held_bytes(),
        Mode::EachChannel(each) => {
            each.held_bytes() + each.sessions().map(held_bytes).sum::<usize>()
        }
        Mode::Done | Mode::Failed(_) => 0,
    };
    own + session.intake.held_bytes()
}

/// Makes the first pass of whole files by one speaker, which have been measured, and adapts them all alike for
/// the second. Sessions of one pass are left as they are. Returns the time that the threads spent.
pub fn adapt_together(sessions: Vec<&mut Session>) -> Duration {
    let mut files: Vec<_> = sessions
        .into_iter()
        .filter_map(|Session { intake, settings, mode }| match mode {
            Mode::Whole(whole) if settings.adapts => Some((whole, intake)),
            _ => None,
        })
        .collect();
    // A file alone takes its own two passes, which also follow it to its end.
    if files.len() < 2 {
        return Duration::ZERO;
    }
    let ends = files.iter().scan(0.0, |seconds, (_, intake)| {
        Some(std::mem::replace(seconds, *seconds + intake.seconds()))
    });
    let studied = ends.take_while(|&start| start < STUDIED_SECONDS).count();
    let first_pass = |(whole, intake): &mut (&mut Box<Whole>, &mut Intake)| {
        let began = Instant::now();
        (whole.first_pass(intake).and_then(|(_, guess)| guess), began.elapsed())
    };
    let (guesses, times): (Vec<_>, Vec<Duration>) =
        files[..studied].par_iter_mut().map(first_pass).unzip();
    let (began, guesses) = (Instant::now(), Vec::from_iter(guesses.into_iter().flatten()));
    if !guesses.is_empty() {
        let overlay = Follower::default().learn_for_second_pass(files[0].0.model(), &guesses);
        files.into_iter().for_each(|(whole, _)| whole.settle_on(overlay.clone()));
    }
    began.elapsed() + times.into_iter().sum()
}

impl SpeakerStatistics {
    /// Adds the statistics of another recording.
    pub fn add(&mut self, other: &Self) {
        self.0.merge(&other.0);
    }
}
