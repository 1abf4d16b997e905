//! The first half of a session: bytes to cepstral frames, keypad presses and voice activity.
//!
//! Frames that lie away from any speech are muted here. Later stages treat them as they do digital silence: they are
//! not scored, they do not move the cepstral mean, and a word can cross them only at a cost.

use std::ops::Range;

use otolith_signal::audio::{AudioDecoder, Flow};
use otolith_signal::features::{Extractor, Frames};
use otolith_signal::keypad::{Key, Keypad};
use otolith_signal::vad::{Activity, Detector, Method};

use crate::authoring::channel_selection;
use crate::model::Features;
use crate::{AudioError, Model, RawFormat, RecognizeError};

/// The seconds before and after a segment of speech that are not muted, since weak consonants may lie there.
const PADDING_BEFORE: f64 = 0.2;
const PADDING_AFTER: f64 = 0.14;

/// Whether audio is a file, which is decoded once it is all there, or a live stream.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Delivery {
    File,
    Stream,
}

pub(crate) struct Intake {
    /// Gone once the audio has ended, since a corpus holds many sessions at that point.
    stages: Option<Box<Stages>>,
    frames: Frames,
    frame_period: f64,
    /// The voice activity detector is dropped once it has nothing more to decide.
    detector: Option<Box<Detector>>,
    activity: Activity,
    /// Whether the search follows Kaldi's, and the detector only has to tell whether there is any speech.
    follows_kaldi: bool,
    mutes_noise: bool,
    /// The frames before this one have been muted or kept for good.
    settled: usize,
    /// Only where the answer is a number.
    keypad: Option<Keypad>,
    seconds: f64,
    max_seconds: f64,
    delivery: Delivery,
}

struct Stages {
    decoder: AudioDecoder,
    extractor: Extractor,
}

impl Intake {
    pub(crate) fn new(
        model: &Model,
        raw: Option<RawFormat>,
        channel: Option<u32>,
        max_seconds: f64,
        delivery: Delivery,
    ) -> Self {
        let Features { front_end, vad, .. } = &model.0.acoustics.features;
        let stages = Stages {
            decoder: AudioDecoder::new(front_end.sample_rate(), raw)
                .with_channel(channel_selection(model, channel))
                .live(delivery == Delivery::Stream),
            extractor: Extractor::new(front_end.clone()),
        };
        // Kaldi searches every frame of a file. Its models, which are never calibrated, must give its words.
        let follows_kaldi = delivery == Delivery::File
            && model.0.language.constraint.is_none()
            && !model.info().calibrated;
        Self {
            stages: Some(Box::new(stages)),
            frames: Frames::new(front_end.dimension()),
            frame_period: front_end.frame_period(),
            detector: Some(Box::new(Detector::new(vad))),
            activity: Activity::new(vad),
            follows_kaldi,
            // Level alone can miss a word, so it is never trusted to mute.
            mutes_noise: vad.method() == Method::Neural && !follows_kaldi,
            settled: 0,
            keypad: model.dialled().map(|_| Keypad::new(front_end.sample_rate())),
            seconds: 0.0,
            max_seconds,
            delivery,
        }
    }

    pub(crate) fn push(&mut self, bytes: &[u8]) {
        if let Some(stages) = &mut self.stages {
            stages.decoder.push(bytes);
        }
    }

    pub(crate) fn end(&mut self) {
        if let Some(stages) = &mut self.stages {
            stages.decoder.end();
        }
    }

    pub(crate) fn frames(&self) -> &Frames {
        &self.frames
    }

    /// About the memory of the bytes that wait, and of the frames.
    pub(crate) fn held_bytes(&self) -> usize {
        self.frames.held_bytes() + self.stages.as_ref().map_or(0, |it| it.decoder.held_bytes())
    }

    pub(crate) fn activity(&self) -> &Activity {
        &self.activity
    }

    pub(crate) fn mutes_noise(&self) -> bool {
        self.mutes_noise
    }

    /// Whether any of these frames are probably speech.
    pub(crate) fn has_speech(&self, frames: Range<usize>) -> bool {
        let [start, end] = [frames.start, frames.end].map(|it| it as f64 * self.frame_period);
        self.activity
            .segments_after(start)
            .take_while(|it| it.start < end)
            .any(|it| it.is_probable())
    }

    /// The probability that a frame is speech.
    pub(crate) fn speech_probability(&self, frame: usize) -> f32 {
        self.activity.probability(frame as f64 * self.frame_period)
    }

    pub(crate) fn release_before(&mut self, frame: usize) {
        self.frames.release_before(frame);
        self.activity.release_before(frame as f64 * self.frame_period - PADDING_AFTER);
    }

    /// The presses that have not been taken.
    pub(crate) fn keys(&self) -> Vec<Key> {
        self.keypad.iter().flat_map(|keypad| keypad.keys.iter().cloned()).collect()
    }

    /// The next press, if it was over by this time.
    pub(crate) fn take_key(&mut self, time: f64) -> Option<Key> {
        let keys = &mut self.keypad.as_mut()?.keys;
        keys.front().filter(|key| key.end <= time)?;
        keys.pop_front()
    }

    pub(crate) fn seconds(&self) -> f64 {
        self.seconds
    }

    /// Detects speech in the frames before `end`, and in no later audio, and mutes those that are away from it.
    /// Returns the number of frames that are muted or kept for good. The rest may yet turn out to precede a word.
    pub(crate) fn settle(&mut self, end: usize) -> usize {
        if let Some(detector) = &mut self.detector {
            detector.advance(end as f64 * self.frame_period, &mut self.activity);
        }
        if self.follows_kaldi && self.activity.finish_if_spoken() {
            self.detector = None;
        }
        if !self.mutes_noise {
            return end;
        }
        while self.settled < end {
            let time = self.settled as f64 * self.frame_period;
            let next_speech = self.activity.segments_after(time - PADDING_AFTER).next();
            let is_near_speech =
                next_speech.is_some_and(|speech| time >= speech.start - PADDING_BEFORE);
            if !is_near_speech && !self.frames.is_silent(self.settled) {
                if time >= self.activity.earliest_onset() - PADDING_BEFORE {
                    break;
                }
                self.frames.mute(self.settled);
            }
            self.settled += 1;
        }
        self.settled
    }

    /// Settles every frame, once the audio has ended.
    pub(crate) fn settle_all(&mut self) -> usize {
        if let Some(mut detector) = self.detector.take() {
            detector.finish(&mut self.activity);
        }
        self.settle(self.frames.range().end)
    }

    /// Decodes one packet. When this gives `Ended`, every frame is already there. A file's frames are then settled too.
    pub(crate) fn read(&mut self) -> Result<Flow, RecognizeError> {
        let Some(stages) = &mut self.stages else { return Ok(Flow::Ended) };
        let mut samples = Vec::new();
        let flow = match stages.decoder.read(&mut samples) {
            // A live stream stops wherever its caller hangs up, even before any sample.
            Err(AudioError::Empty | AudioError::NoSamples | AudioError::CutOff { .. })
                if self.delivery == Delivery::Stream =>
            {
                Flow::Ended
            }
            flow => flow?,
        };
        if let Some(keypad) = &mut self.keypad {
            keypad.filter(&mut samples, flow == Flow::Ended);
            for press in keypad.muted.drain(..) {
                self.detector.iter_mut().for_each(|detector| detector.mute(press.clone()));
                stages.extractor.mute(press);
            }
        }
        stages.extractor.push(&samples, &mut self.frames);
        self.detector.iter_mut().for_each(|detector| detector.push(&samples));
        self.seconds = stages.extractor.seconds();
        if self.seconds > self.max_seconds {
            return Err(RecognizeError::TooLong { limit: self.max_seconds });
        }
        if flow == Flow::Ended {
            stages.extractor.finish(&mut self.frames);
            self.stages = None;
        }
        match (self.delivery, flow) {
            (Delivery::Stream, _) => {}
            (Delivery::File, Flow::Ended) => _ = self.settle_all(),
            (Delivery::File, _) => _ = self.settle(self.frames.range().end),
        }
        Ok(if flow == Flow::Ended { Flow::Advanced } else { flow })
    }
}
