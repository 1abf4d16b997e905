//! Between protobuf messages and the recogniser's types.

use otolith_proto::v1;
use otolith_proto::v1::streaming_recognize_response::Event as Message;
use otolith_recognizer::{
    Alternative, Channel, Encoding, Ending, Event, Reason, Recognition, Word,
};

use crate::engine::Request;
use crate::error::Error;
use crate::grammars::GrammarChoice;

pub(super) fn if_set(value: u32) -> Option<u32> {
    (value != 0).then_some(value)
}

pub(super) fn if_given(text: String) -> Option<String> {
    Some(text).filter(|text| !text.is_empty())
}

pub(super) fn encoding(number: i32) -> Result<Option<Encoding>, Error> {
    Ok(match v1::Encoding::try_from(number) {
        Ok(v1::Encoding::Unspecified) => None,
        Ok(v1::Encoding::Pcm16) => Some(Encoding::Pcm16),
        Ok(v1::Encoding::Mulaw) => Some(Encoding::MuLaw),
        Ok(v1::Encoding::Alaw) => Some(Encoding::ALaw),
        Ok(v1::Encoding::Float32) => Some(Encoding::Float32),
        Err(_) => {
            return Err(Error::BadRequest(format!(
                "there is no encoding with the number {number}"
            )));
        }
    })
}

pub(super) fn request(config: v1::RecognitionConfig) -> Result<Request, Error> {
    let grammar = match (config.digits, if_given(config.grammar)) {
        (Some(_), Some(_)) => {
            return Err(Error::BadRequest("set digits or grammar, and not both".into()));
        }
        (Some(it), None) => {
            Some(GrammarChoice::digits(if_given(it.length), if_given(it.pattern), it.luhn)?)
        }
        (None, text) => text.map(GrammarChoice::of),
    };
    let channel = match (if_set(config.channel), config.each_channel) {
        (Some(_), true) => {
            return Err(Error::BadRequest("set channel or each_channel, and not both".into()));
        }
        (None, true) => Some(Channel::Each),
        (number, false) => number.map(Channel::Number),
    };
    Ok(Request {
        model: if_given(config.model),
        grammar,
        rules: config.rules,
        nbest: if_set(config.nbest).map(|count| count as usize),
        threshold: config.threshold,
        endpoint_silence: config.endpoint_silence,
        incomplete_silence: config.incomplete_silence,
        no_input_timeout: config.no_input_timeout,
        max_speech: config.max_speech,
        speech_events: config.speech_events,
        speaker: if_given(config.speaker),
        passes: if_set(config.passes),
        encoding: encoding(config.encoding)?,
        sample_rate: if_set(config.sample_rate),
        channels: if_set(config.channels),
        channel,
        ..Request::default()
    })
}

pub(super) fn event(event: Event, warnings: Vec<String>) -> v1::StreamingRecognizeResponse {
    let (channel, event) = event.split();
    let event = match event {
        Event::Partial(partial) => {
            Some(Message::Partial(v1::Partial { text: partial.text, end: partial.end }))
        }
        Event::Final(result) => Some(Message::Final(recognition(result))),
        Event::SpeechStarted(start) => Some(Message::SpeechStarted(v1::SpeechStarted { start })),
        _ => None,
    };
    v1::StreamingRecognizeResponse { event, warnings, channel: channel.unwrap_or(0) }
}

pub(super) fn recognition(result: Recognition) -> v1::Recognition {
    let reason = match result.reason {
        None => v1::Reason::Unspecified,
        Some(Reason::NoSpeech) => v1::Reason::NoSpeech,
        Some(Reason::NotInGrammar) => v1::Reason::NotInGrammar,
        Some(Reason::WrongLength) => v1::Reason::WrongLength,
        Some(_) => v1::Reason::LowConfidence,
    };
    let ending = match result.ended_by {
        Ending::EndOfAudio => v1::Ending::EndOfAudio,
        Ending::Silence => v1::Ending::Silence,
        Ending::NoInput => v1::Ending::NoInput,
        Ending::MaxSpeech => v1::Ending::MaxSpeech,
        Ending::Keypad => v1::Ending::Keypad,
        _ => v1::Ending::Unspecified,
    };
    v1::Recognition {
        text: result.text,
        digits: result.digits.unwrap_or_default(),
        confidence: result.confidence,
        calibrated: result.calibrated,
        accepted: result.accepted,
        reason: reason.into(),
        tags: result.tags,
        words: result.words.into_iter().map(word).collect(),
        alternatives: result.alternatives.into_iter().map(alternative).collect(),
        start: result.start,
        end: result.end,
        ended_by: ending.into(),
        channel: result.channel.unwrap_or(0),
    }
}

fn alternative(
    Alternative { text, digits, score, confidence, words, tags, .. }: Alternative,
) -> v1::Alternative {
    let (digits, words) = (digits.unwrap_or_default(), words.into_iter().map(word).collect());
    v1::Alternative { text, digits, score, confidence, tags, words }
}

fn word(Word { word, digit, keypad, start, end, confidence, .. }: Word) -> v1::Word {
    v1::Word { word, digit: digit.into_iter().collect(), keypad, start, end, confidence }
}
