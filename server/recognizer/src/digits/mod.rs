//! Numbers that are said or keyed one digit at a time.

mod automaton;
mod entry;
mod numerals;
mod pattern;

pub(crate) use automaton::{Automaton, Standing};
pub(crate) use entry::{Dialling, END_KEY, digits_of};
pub(crate) use numerals::Meaning;
pub use numerals::Numerals;

use otolith_wfst::grammar::excerpt;

use crate::GrammarError;

pub(crate) const MOST_DIGITS: u32 = 100;

/// Which numbers a caller may give. By default any.
///
/// ```
/// use otolith_recognizer::{Digits, Grammar};
///
/// let mut card = Digits::default();
/// card.set_length("15-16")?;
/// card.luhn = true;
/// let grammar = Grammar::digits(&card)?;
/// # Ok::<(), otolith_recognizer::GrammarError>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Digits {
    /// From 1 to 100.
    pub min_length: Option<u32>,
    pub max_length: Option<u32>,
    /// A regular expression over digits, in which `X` is any digit, `Z` is 1 to 9 and `N` is 2 to 9.
    pub pattern: Option<String>,
    /// Whether the last digit is a Luhn check digit, as on a payment card.
    pub luhn: bool,
}

impl Digits {
    /// From a number such as `7`, or a range such as `7-11`, `7-` or `-11`.
    pub fn set_length(&mut self, text: &str) -> Result<(), GrammarError> {
        let ends = ["..=", "..", "-", "–", ":"].iter().find_map(|mark| text.split_once(mark));
        let (least, most) = ends.unwrap_or((text, text));
        let number =
            |end: &str| Some(end.trim()).filter(|end| !end.is_empty()).map(str::parse).transpose();
        match (number(least), number(most)) {
            (Ok(least), Ok(most)) if least.or(most).is_some() => {
                (self.min_length, self.max_length) = (least, most);
                self.check_length()
            }
            _ => Err(GrammarError::new(format!(
                "the length is {:?}, but must be a number such as 7 or a range such as 7-11",
                excerpt(text)
            ))),
        }
    }

    fn check_length(&self) -> Result<(), GrammarError> {
        let ends = || self.min_length.into_iter().chain(self.max_length);
        if !ends().all(|end| (1..=MOST_DIGITS).contains(&end)) {
            Err(GrammarError::new(format!("a length must be from 1 to {MOST_DIGITS}")))
        } else if !ends().is_sorted() {
            Err(GrammarError::new("the least length is more than the most"))
        } else {
            Ok(())
        }
    }
}
