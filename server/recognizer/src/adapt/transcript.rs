//! A transcript as people write it, turned into a graph.

use otolith_decoder::{Lexicon, TranscriptGraph};
use otolith_lexicon::{fold, is_mark, tokens, trim_punctuation};
use otolith_wfst::grammar::{excerpt, listed};

use crate::Model;

const MOST_WORDS: usize = 1000;

/// Numerals such as `(555) 010-9999` or `一二三` become one figure each, which any word for that digit may say.
fn words(model: &Model, text: &str) -> Vec<String> {
    let (pronouncer, mut words) = (&model.0.acoustics.pronouncer, Vec::new());
    let numerals = pronouncer.numerals();
    let is_word = |token: &str| {
        let bare = fold(trim_punctuation(token));
        bare.contains(char::is_alphabetic) && !is_mark(&bare) && numerals.read(&[bare]).is_none()
    };
    let has_words = tokens(text).any(is_word);
    for token in tokens(text).flat_map(|token| token.split(|sign| ",;、，\u{feff}".contains(sign)))
    {
        let bare = fold(trim_punctuation(token));
        let signs = bare.chars().filter(|sign| sign.is_alphanumeric());
        let figures = String::from_iter(signs.map(|sign| match sign {
            '０'..='９' => char::from(b'0' + (sign as u32 - '０' as u32) as u8),
            _ => sign,
        }));
        let parts = Vec::from_iter(bare.split('-').map(str::to_owned));
        let is_foreign =
            !pronouncer.knows(&bare) && !figures.contains(|sign: char| sign.is_ascii_alphabetic());
        match numerals.read(std::slice::from_ref(&figures)).filter(|_| is_foreign) {
            // Among other words, a short numeral is as likely an amount, so it keeps all its readings.
            Some(number)
                if has_words && number.len() <= 4 && !pronouncer.readings(&bare).is_empty() =>
            {
                words.push(bare)
            }
            Some(number) => words.extend(number.chars().map(String::from)),
            None if numerals.read(&parts).is_some() => words.extend(parts),
            None if bare
                .chars()
                .all(|sign| sign.is_ascii_punctuation() || "–—。".contains(sign)) => {}
            // The pause between two words takes in a cough, or whatever else a mark notes.
            None if is_mark(&bare) && !pronouncer.knows(&bare) => {}
            None if ["<s>", "</s>"].contains(&&*bare) => {}
            None => words.push(token.to_owned()),
        }
    }
    words
}

/// None if the text has no words.
pub(super) fn graph(model: &Model, text: &str) -> Result<Option<TranscriptGraph>, String> {
    let (acoustics, words) = (&model.0.acoustics, words(model, text));
    let (pronouncer, numerals) = (&acoustics.pronouncer, acoustics.pronouncer.numerals());
    if words.len() > MOST_WORDS {
        return Err(format!("it has more than {MOST_WORDS} words"));
    } else if words.is_empty() {
        return Ok(None);
    }
    let name = |word: &String| format!("{:?}", excerpt(word));
    let is_digit = |word: &&String| numerals.read(&[fold(trim_punctuation(word))]).is_some();
    // A guess at a name among other words does no harm. Alone or among digits, it is more likely a slip.
    let others = Vec::from_iter(words.iter().filter(|word| !is_digit(word)));
    if !others.is_empty() && others.iter().all(|word| pronouncer.would_guess(word)) {
        return Err(format!("no dictionary has {}", listed(others.into_iter().map(name))));
    }
    let unknown =
        Vec::from_iter(words.iter().filter(|word| !pronouncer.can_pronounce(word)).map(name));
    if !unknown.is_empty() {
        return Err(format!("there is no pronunciation for {}", listed(unknown.into_iter())));
    }
    let said = words.iter().flat_map(|word| pronouncer.pronounce(word)).map(|it| it.variants);
    let lexicon =
        Lexicon { words: said.collect(), silence: pronouncer.phones.pauses.first().copied() };
    let tree = acoustics.tree.as_ref().ok_or("the model has no tree, so it takes no transcript")?;
    TranscriptGraph::new(&lexicon, tree, &acoustics.transitions)
        .map(Some)
        .map_err(|error| error.to_string())
}
