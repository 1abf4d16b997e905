//! Between protobuf messages and the recogniser's types.

use otolith_proto::v1;
use otolith_proto::v1::streaming_recognize_response::Event as Message;
use otolith_recognizer::{Alternative, Encoding, Event, Recognition, Word};

use crate::engine::Request;
use crate::error::Error;
use crate::grammars::GrammarChoice;

pub(super) fn request(config: v1::RecognitionConfig) -> Result<Request, Error> {
    let encoding = match v1::Encoding::try_from(config.encoding) {
        Ok(v1::Encoding::Unspecified) => None,
        Ok(v1::Encoding::Pcm16) => Some(Encoding::Pcm16),
        Ok(v1::Encoding::Mulaw) => Some(Encoding::MuLaw),
        Ok(v1::Encoding::Alaw) => Some(Encoding::ALaw),
        Ok(v1::Encoding::Float32) => Some(Encoding::Float32),
        Err(_) => {
            return Err(Error::BadRequest(format!(
                "there is no encoding with the number {}",
                config.encoding
            )));
        }
    };
    let if_set = |value: u32| (value != 0).then_some(value);
    Ok(Request {
        model: Some(config.model).filter(|name| !name.is_empty()),
        grammar: Some(config.grammar).filter(|text| !text.is_empty()).map(GrammarChoice::of),
        rules: config.rules,
        nbest: if_set(config.nbest).map(|count| count as usize),
        threshold: config.threshold,
        endpoint_silence: config.endpoint_silence,
        encoding,
        sample_rate: if_set(config.sample_rate),
        channels: if_set(config.channels),
    })
}

pub(super) fn event(event: Event, warnings: Vec<String>) -> v1::StreamingRecognizeResponse {
    let event = match event {
        Event::Partial(partial) => {
            Some(Message::Partial(v1::Partial { text: partial.text, end: partial.end }))
        }
        Event::Final(result) => Some(Message::Final(recognition(result))),
        _ => None,
    };
    v1::StreamingRecognizeResponse { event, warnings }
}

pub(super) fn recognition(recognition: Recognition) -> v1::Recognition {
    let Recognition {
        text,
        confidence,
        accepted,
        words: timed,
        tags,
        alternatives,
        start,
        end,
        ..
    } = recognition;
    let alternatives = alternatives.into_iter().map(alternative).collect();
    v1::Recognition {
        text,
        confidence,
        accepted,
        tags,
        words: words(timed),
        alternatives,
        start,
        end,
    }
}

fn alternative(
    Alternative { text, score, confidence, words: timed, tags, .. }: Alternative,
) -> v1::Alternative {
    v1::Alternative { text, score, confidence, tags, words: words(timed) }
}

fn words(words: Vec<Word>) -> Vec<v1::Word> {
    words
        .into_iter()
        .map(|Word { word, start, end, confidence, .. }| v1::Word { word, start, end, confidence })
        .collect()
}
