//! What Vosk's, Google's and OpenAI's protocols do with a refused answer, since they have no field to mark one.

use otolith_recognizer::authoring::has_grammar;
use otolith_recognizer::{Reason, Recognition};

/// Whether a client must not be given a result's words, because it would act on them as if they were accepted.
///
/// A long dictation is rarely right in every word, so without a grammar the words of any speech are given, unless the
/// client `has_threshold` of its own.
pub(crate) fn must_withhold(recognition: &Recognition, has_threshold: bool) -> bool {
    match recognition.reason {
        None => false,
        Some(Reason::NoSpeech) => true,
        Some(_) => has_threshold || has_grammar(recognition),
    }
}

/// Whether someone spoke, even if no words were found or they were refused.
pub(crate) fn is_speech(recognition: &Recognition) -> bool {
    recognition.reason != Some(Reason::NoSpeech)
}
