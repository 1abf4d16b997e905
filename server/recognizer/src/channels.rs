//! Which channel of the audio is recognised, and the sessions that recognise each channel on its own.

use std::str::FromStr;

use otolith_signal::audio::{AudioDecoder, Flow, MOST_CHANNELS, Selection};

use crate::intake::Delivery;
use crate::{Event, Model, Options, RecognizeError, Session, Step};

/// Which of the audio's channels to recognise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Channel {
    /// Counted from 1.
    Number(u32),
    /// Every channel on its own, up to eight. Each event comes as an [`Event::OfChannel`].
    Each,
}

impl FromStr for Channel {
    type Err = RecognizeError;

    fn from_str(text: &str) -> Result<Self, RecognizeError> {
        match text.trim().parse() {
            Ok(number @ 1..) => Ok(Self::Number(number)),
            _ if text.trim().eq_ignore_ascii_case("each") => Ok(Self::Each),
            _ => Err(RecognizeError::Channel(text.chars().take(20).collect())),
        }
    }
}

/// The search of one channel.
struct Part {
    number: u32,
    session: Session,
    needs_audio: bool,
}

pub(crate) struct EachChannel {
    model: Model,
    options: Options,
    delivery: Delivery,
    /// Until the number of channels is known: a decoder that finds it out, and the bytes that have come.
    opening: Option<(AudioDecoder, Vec<u8>)>,
    has_ended: bool,
    /// Those that are not done.
    parts: Vec<Part>,
    seconds: f64,
}

impl EachChannel {
    pub(crate) fn new(model: &Model, options: &Options, delivery: Delivery) -> Self {
        let decoder = AudioDecoder::new(model.info().sample_rate, options.raw_format)
            .with_channel(Selection::Exactly(1))
            .live(delivery == Delivery::Stream);
        Self {
            model: model.clone(),
            options: options.clone(),
            delivery,
            opening: Some((decoder, Vec::new())),
            has_ended: false,
            parts: Vec::new(),
            seconds: 0.0,
        }
    }

    pub(crate) fn push(&mut self, bytes: &[u8]) {
        if let Some((decoder, kept)) = self.opening.as_mut().filter(|_| !self.has_ended) {
            decoder.push(bytes);
            kept.extend_from_slice(bytes);
        }
        for part in &mut self.parts {
            part.session.push(bytes);
            part.needs_audio = false;
        }
    }

    pub(crate) fn end(&mut self) {
        self.has_ended = true;
        self.opening.iter_mut().for_each(|(decoder, _)| decoder.end());
        for part in &mut self.parts {
            part.session.end();
            part.needs_audio = false;
        }
    }

    pub(crate) fn seconds(&self) -> f64 {
        self.seconds
    }

    pub(crate) fn sessions(&self) -> impl Iterator<Item = &Session> {
        self.parts.iter().map(|part| &part.session)
    }

    /// The memory that it takes, apart from that of its sessions.
    pub(crate) fn held_bytes(&self) -> usize {
        self.opening.as_ref().map_or(0, |(decoder, kept)| decoder.held_bytes() + kept.len())
    }

    fn open(&mut self, channels: usize) -> Result<(), RecognizeError> {
        if channels > MOST_CHANNELS {
            return Err(RecognizeError::TooManyChannels { channels, limit: MOST_CHANNELS });
        }
        for number in 1..=channels as u32 {
            let options =
                Options { channel: Some(Channel::Number(number)), ..self.options.clone() };
            let session = Session::new(&self.model, &options, self.delivery)?;
            self.parts.push(Part { number, session, needs_audio: false });
        }
        let kept = self.opening.take().map(|(_, kept)| kept).unwrap_or_default();
        self.push(&kept);
        if self.has_ended {
            self.end();
        }
        Ok(())
    }

    pub(crate) fn step(&mut self) -> Result<Step, RecognizeError> {
        if let Some((decoder, _)) = &mut self.opening {
            match (decoder.read(&mut Vec::new()), decoder.channels()) {
                (_, Some(channels)) => self.open(channels)?,
                (Ok(Flow::Advanced), None) => {}
                (Ok(Flow::Starved), None) => return Ok(Step::NeedsAudio),
                // One session meets the same end or fault, and reports it as any other would.
                (Ok(Flow::Ended) | Err(_), None) => self.open(1)?,
            }
            return Ok(Step::Working);
        }
        // The channel that is furthest behind goes first, so that events come in about the order of their times.
        let ready = self.parts.iter_mut().enumerate().filter(|(_, part)| !part.needs_audio);
        let next = ready.min_by(|a, b| a.1.session.seconds().total_cmp(&b.1.session.seconds()));
        let Some((place, part)) = next else {
            return Ok(if self.parts.is_empty() { Step::Done } else { Step::NeedsAudio });
        };
        let step = part.session.step()?;
        self.seconds = self.seconds.max(part.session.seconds());
        match step {
            Step::Event(mut event) => {
                if let Event::Final(recognition) = &mut event {
                    recognition.channel = Some(part.number);
                }
                return Ok(Step::Event(Event::OfChannel(part.number, Box::new(event))));
            }
            Step::Working => {}
            Step::NeedsAudio => part.needs_audio = true,
            Step::Done => drop(self.parts.remove(place)),
        }
        Ok(Step::Working)
    }
}
