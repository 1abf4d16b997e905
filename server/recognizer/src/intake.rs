//! The first half of a session: bytes to cepstral frames.

use otolith_signal::audio::{AudioDecoder, Flow};
use otolith_signal::features::{Extractor, Frames};
use otolith_signal::keypad::{Key, Keypad};

use crate::{AudioError, Model, RawFormat, RecognizeError};

pub(crate) struct Intake {
    /// Gone once the audio has ended, since a corpus holds many sessions at that point.
    stages: Option<Box<Stages>>,
    frames: Frames,
    /// Only where the answer is a number.
    keypad: Option<Keypad>,
    seconds: f64,
    max_seconds: f64,
    /// A live stream stops wherever its caller hangs up, even before any sample.
    may_stop_anywhere: bool,
}

struct Stages {
    decoder: AudioDecoder,
    extractor: Extractor,
}

impl Intake {
    pub(crate) fn new(
        model: &Model,
        raw: Option<RawFormat>,
        max_seconds: f64,
        may_stop_anywhere: bool,
    ) -> Self {
        let front_end = &model.0.acoustics.features.front_end;
        let decoder = AudioDecoder::new(front_end.sample_rate(), raw);
        let stages = Stages { decoder, extractor: Extractor::new(front_end.clone()) };
        let frames = Frames::new(front_end.dimension());
        Self {
            stages: Some(Box::new(stages)),
            frames,
            keypad: model.dialled().map(|_| Keypad::new(front_end.sample_rate())),
            seconds: 0.0,
            max_seconds,
            may_stop_anywhere,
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

    pub(crate) fn release_before(&mut self, frame: usize) {
        self.frames.release_before(frame);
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

    /// Decodes one packet. When this gives `Ended`, every frame is already there.
    pub(crate) fn read(&mut self) -> Result<Flow, RecognizeError> {
        let Some(stages) = &mut self.stages else { return Ok(Flow::Ended) };
        let mut samples = Vec::new();
        let flow = match stages.decoder.read(&mut samples) {
            Err(AudioError::Empty | AudioError::NoSamples | AudioError::CutOff { .. })
                if self.may_stop_anywhere =>
            {
                Flow::Ended
            }
            flow => flow?,
        };
        if let Some(keypad) = &mut self.keypad {
            keypad.filter(&mut samples, flow == Flow::Ended);
            keypad.muted.drain(..).for_each(|samples| stages.extractor.mute(samples));
        }
        stages.extractor.push(&samples, &mut self.frames);
        self.seconds = stages.extractor.seconds();
        if self.seconds > self.max_seconds {
            return Err(RecognizeError::TooLong { limit: self.max_seconds });
        }
        if flow == Flow::Ended {
            stages.extractor.finish(&mut self.frames);
            self.stages = None;
            return Ok(Flow::Advanced);
        }
        Ok(flow)
    }
}
