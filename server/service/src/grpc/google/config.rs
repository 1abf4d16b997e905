//! Google's config as one of our requests.

use otolith_proto::google::recognition_config::AudioEncoding;
use otolith_proto::google::{RecognitionConfig, SpeechAdaptation, SpeechContext};
use otolith_recognizer::authoring::{Hint, Hinted};
use otolith_recognizer::{Channel, Encoding};
use tonic::Status;

use super::super::convert::{if_given, if_set};
use crate::engine::Request;
use crate::error::Error;
use crate::grammars::{GrammarChoice, check_hints};
use crate::models::language_of;

/// Google's names for its own models, which leave the choice to the language.
const THEIR_MODELS: [&str; 10] = [
    "default",
    "command_and_search",
    "phone_call",
    "video",
    "latest_short",
    "latest_long",
    "telephony",
    "telephony_short",
    "medical_conversation",
    "medical_dictation",
];

fn refuse_what_we_lack(config: &RecognitionConfig) -> Result<(), Error> {
    let adaptation = config.adaptation.as_ref();
    let is_another = |code: &String| language_of(code) != language_of(&config.language_code);
    let lacked = [
        ("profanity_filter", config.profanity_filter),
        ("alternative_language_codes", config.alternative_language_codes.iter().any(is_another)),
        (
            "diarization_config.enable_speaker_diarization",
            config.diarization_config.is_some_and(|it| it.enable_speaker_diarization),
        ),
        ("enable_spoken_punctuation", config.enable_spoken_punctuation == Some(true)),
        ("enable_spoken_emojis", config.enable_spoken_emojis == Some(true)),
        (
            "transcript_normalization",
            config.transcript_normalization.as_ref().is_some_and(|it| !it.entries.is_empty()),
        ),
        (
            "adaptation.phrase_set_references",
            adaptation.is_some_and(|it| !it.phrase_set_references.is_empty()),
        ),
        ("adaptation.custom_classes", adaptation.is_some_and(|it| !it.custom_classes.is_empty())),
    ];
    lacked.into_iter().find(|it| it.1).map_or(Ok(()), |(name, _)| Err(Error::Lacks(name.into())))
}

/// None for a format that describes itself.
fn raw_encoding(number: i32) -> Result<Option<Encoding>, Error> {
    let lacks = |name: &str| {
        Error::BadRequest(format!(
            "the encoding {name} is not supported: use LINEAR16, MULAW, ALAW, FLAC, OGG_OPUS, WEBM_OPUS or MP3"
        ))
    };
    match AudioEncoding::try_from(number) {
        Ok(AudioEncoding::EncodingUnspecified | AudioEncoding::Linear16) => {
            Ok(Some(Encoding::Pcm16))
        }
        Ok(AudioEncoding::Mulaw) => Ok(Some(Encoding::MuLaw)),
        Ok(AudioEncoding::Alaw) => Ok(Some(Encoding::ALaw)),
        Ok(
            AudioEncoding::Flac
            | AudioEncoding::OggOpus
            | AudioEncoding::WebmOpus
            | AudioEncoding::Mp3,
        ) => Ok(None),
        Ok(other) => Err(lacks(other.as_str_name())),
        Err(_) => Err(lacks(&format!("with the number {number}"))),
    }
}

/// The words between class tokens are hints of their own. Of the classes, only those of digits are.
fn hints_of(phrase: &str, boost: f32) -> Vec<Hint> {
    let words = Vec::from_iter(phrase.split_whitespace());
    let phrases = words.split(|word| word.starts_with('$')).filter(|words| !words.is_empty());
    let means_digits = |word: &&str| {
        word.starts_with('$') && (word.contains("DIGIT") || word.contains("PHONENUM"))
    };
    let digits = words.iter().any(means_digits).then_some(Hinted::AnyDigits);
    let hint = |what| Hint { what, boost: boost.clamp(0.0, 20.0).round() as u8 };
    phrases.map(|words| Hinted::Phrase(words.join(" "))).chain(digits).map(hint).collect()
}

/// A grammar leaves hints nothing to do.
fn grammar(
    contexts: Vec<SpeechContext>,
    adaptation: SpeechAdaptation,
) -> Result<Option<GrammarChoice>, Error> {
    if let Some(grammar) = adaptation.abnf_grammar.filter(|it| !it.abnf_strings.is_empty()) {
        return Ok(Some(GrammarChoice::of(grammar.abnf_strings.join("\n"))));
    }
    let mut phrases = Vec::new();
    for context in contexts {
        phrases.extend(context.phrases.into_iter().map(|phrase| (phrase, context.boost)));
    }
    for set in adaptation.phrase_sets {
        let boost = |own: f32| if own == 0.0 { set.boost } else { own };
        phrases.extend(set.phrases.into_iter().map(|it| (it.value, boost(it.boost))));
    }
    check_hints(phrases.iter().map(|it| it.0.as_str()))?;
    let hints = Vec::from_iter(phrases.iter().flat_map(|(phrase, boost)| hints_of(phrase, *boost)));
    Ok((!hints.is_empty()).then_some(GrammarChoice::Hints(hints)))
}

pub(super) fn request(config: RecognitionConfig) -> Result<Request, Error> {
    refuse_what_we_lack(&config)?;
    let count = |name: &str, value: i32| {
        let count = u32::try_from(value).map(if_set);
        count.map_err(|_| Error::BadRequest(format!("{name} must not be negative")))
    };
    let rate = count("sample_rate_hertz", config.sample_rate_hertz)?;
    let (encoding, sample_rate) = raw_encoding(config.encoding)?.zip(rate).unzip();
    Ok(Request {
        is_model_optional: THEIR_MODELS.contains(&config.model.as_str()),
        model: if_given(config.model),
        language: if_given(config.language_code),
        grammar: grammar(config.speech_contexts, config.adaptation.unwrap_or_default())?,
        nbest: Some(count("max_alternatives", config.max_alternatives)?.unwrap_or(1) as usize),
        encoding,
        sample_rate,
        channel: Some(if config.enable_separate_recognition_per_channel {
            Channel::Each
        } else {
            Channel::Number(1)
        }),
        channels: count("audio_channel_count", config.audio_channel_count)?
            .filter(|_| encoding.is_some()),
        ..Request::default()
    })
}

/// Words an error in the names of the fields that the caller has.
pub(super) fn in_their_terms(status: Status) -> Status {
    const TERMS: [(&str, &str); 3] = [
        ("no_input_timeout is", "speech_start_timeout is"),
        ("nbest is", "max_alternatives is"),
        ("the encoding and sample rate of raw", "the encoding and sample_rate_hertz of raw"),
    ];
    match TERMS.iter().find(|(ours, _)| status.message().contains(ours)) {
        Some((ours, theirs)) => Status::with_metadata(
            status.code(),
            status.message().replacen(ours, theirs, 1),
            status.metadata().clone(),
        ),
        None => status,
    }
}
