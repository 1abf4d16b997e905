//! The numbers that a length and a pattern allow, and the network of words that says them.

use std::collections::HashMap;

use otolith_wfst::algorithms::connect;
use otolith_wfst::{Fst, NEVER, StdArc};

use super::pattern::Pattern;
use super::{Digits, Meaning};
use crate::GrammarError;

const MOST_STATES: usize = 2000;
/// What "double" and "triple" cost on top of a digit, since few callers say them.
const REPEAT_COST: f32 = 3.0;

/// How far some digits are from being an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Standing {
    /// They are none yet, but may become one.
    Short,
    /// They are one, and so are some that go on.
    Open,
    /// They are one, and no digit may follow.
    Full,
    /// No digits can mend them.
    Lost,
}

/// A trim, deterministic acceptor whose labels are digits plus one.
#[derive(Debug)]
pub(crate) struct Automaton {
    fst: Fst,
    luhn: bool,
}

fn passes_luhn(digits: &str) -> bool {
    let worth = |(place, digit): (usize, u8)| match u32::from(digit - b'0') {
        digit if place % 2 == 1 => 2 * digit % 10 + digit / 5,
        digit => digit,
    };
    digits.bytes().rev().enumerate().map(worth).sum::<u32>() % 10 == 0
}

impl Automaton {
    pub(crate) fn new(rules: &Digits) -> Result<Self, GrammarError> {
        rules.check_length()?;
        let pattern = Pattern::parse(rules.pattern.as_deref().unwrap_or("X*"))?;
        let least = rules.min_length.unwrap_or(1);
        // With no upper end, counting stops at the lower one.
        let counted = |count: u32| match rules.max_length {
            Some(most) => (count < most).then_some(count + 1),
            None => Some(least.min(count + 1)),
        };
        let (mut states, mut fst) = (vec![(pattern.start(), 0)], Fst::starting_at(Some(0)));
        let mut numbers = HashMap::from([(states[0], 0)]);
        while let Some(&(place, count)) = states.get(fst.states().len()) {
            if states.len() > MOST_STATES {
                return Err(GrammarError::new(
                    "the pattern and the length together are too intricate",
                ));
            }
            let arc = |digit: u8| {
                let next = (pattern.next(place, digit)?, counted(count)?);
                let number = *numbers.entry(next).or_insert_with(|| {
                    states.push(next);
                    states.len() as u32 - 1
                });
                Some(StdArc::new(u32::from(digit) + 1, u32::from(digit) + 1, 0.0, number))
            };
            let is_end = count >= least && pattern.accepts(place);
            fst.push_state(if is_end { 0.0 } else { NEVER }, (0..10).filter_map(arc));
        }
        let fst = connect(&fst);
        if fst.all_arcs().is_empty() {
            return Err(GrammarError::new("no number fits both the pattern and the length"));
        }
        Ok(Self { fst, luhn: rules.luhn })
    }

    fn next(&self, state: u32, digit: u8) -> Option<u32> {
        self.fst
            .arcs(state)
            .iter()
            .find(|arc| arc.ilabel == u32::from(digit) + 1)
            .map(|arc| arc.next)
    }

    fn is_end(&self, state: u32) -> bool {
        self.fst.final_weight(state).is_finite()
    }

    /// The check digit is not looked at.
    pub(crate) fn standing(&self, digits: &str) -> Standing {
        let step = |state, digit: u8| self.next(state, digit.wrapping_sub(b'0'));
        match self.fst.start().and_then(|start| digits.bytes().try_fold(start, step)) {
            None => Standing::Lost,
            Some(state) if !self.is_end(state) => Standing::Short,
            Some(state) if self.fst.arcs(state).is_empty() => Standing::Full,
            Some(_) => Standing::Open,
        }
    }

    pub(crate) fn allows(&self, digits: &str) -> bool {
        matches!(self.standing(digits), Standing::Open | Standing::Full)
            && (!self.luhn || passes_luhn(digits))
    }

    pub(crate) fn allows_length(&self, length: usize) -> bool {
        let mut reached = Vec::from_iter(self.fst.start());
        for _ in 0..length {
            reached = reached
                .iter()
                .flat_map(|&state| self.fst.arcs(state))
                .map(|arc| arc.next)
                .collect();
            reached.sort_unstable();
            reached.dedup();
        }
        reached.into_iter().any(|state| self.is_end(state))
    }

    /// The check digit is left to the N-best list: in the network, it would multiply the states by a hundred.
    pub(crate) fn has_check_digit(&self) -> bool {
        self.luhn
    }

    /// G, whose labels are places in `words` plus one. Each digit's word costs the same in every such network.
    pub(crate) fn network(&self, words: &[Meaning], penalty: f32) -> Fst {
        let digit_words = words.iter().filter(|word| matches!(word, Meaning::Digit(_))).count();
        let cost = (digit_words as f32).ln() + penalty;
        // Each state becomes three: for a digit that is said once, twice or three times.
        let mut network = Fst::starting_at(self.fst.start().map(|start| 3 * start));
        for (state, times) in
            self.fst.states().flat_map(|state| [1, 2, 3].map(|times| (state, times)))
        {
            let arc = |(label, word): (u32, &Meaning)| {
                let (cost, next) = match *word {
                    Meaning::Digit(digit) => {
                        (cost, 3 * (0..times).try_fold(state, |state, _| self.next(state, digit))?)
                    }
                    Meaning::Repeat(_) if times > 1 => return None,
                    Meaning::Repeat(count) => {
                        (cost + REPEAT_COST, 3 * state + u32::from(count) - 1)
                    }
                };
                Some(StdArc::new(label, label, cost, next))
            };
            let ending = if times == 1 { self.fst.final_weight(state) } else { NEVER };
            network.push_state(ending, (1..).zip(words).filter_map(arc));
        }
        connect(&network)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn automaton(length: &str, pattern: &str, luhn: bool) -> Result<Automaton, GrammarError> {
        let mut rules = Digits { pattern: Some(pattern.into()), luhn, ..Digits::default() };
        rules.set_length(length).and_then(|()| Automaton::new(&rules))
    }

    #[test]
    fn it_allows_just_what_the_rules_say() {
        type Rule = fn(&[u8]) -> bool;
        let cases: [(&str, &str, Rule); 4] = [
            ("2-3", "x*", |it| (2..=3).contains(&it.len())),
            ("1-", "1?[2-9]X-Z", |it| {
                matches!(it, [b'1', (b'2'..), _, (b'1'..)] | [(b'2'..), _, (b'1'..)])
            }),
            ("3..", "_(0|00)N+", |it| {
                let rest = it.strip_prefix(b"00").or(it.strip_prefix(b"0"));
                it.len() >= 3 && rest.is_some_and(|rest| rest.iter().all(|&digit| digit >= b'2'))
            }),
            ("-2", r"^[^5]\d{0,3}$", |it| it.len() <= 2 && it[0] != b'5'),
        ];
        for (length, pattern, rule) in cases {
            let automaton = automaton(length, pattern, false).unwrap();
            for size in 1..=4 {
                let all = (0..10u32.pow(size as u32)).map(|number| format!("{number:0size$}"));
                assert!(
                    all.clone().all(|it| automaton.allows(&it) == rule(it.as_bytes())),
                    "{pattern}"
                );
                assert_eq!(
                    automaton.allows_length(size),
                    all.clone().any(|it| rule(it.as_bytes()))
                );
            }
        }
    }

    #[test]
    fn the_check_digit_catches_any_one_wrong_digit() {
        let cards = automaton("11-16", "X+", true).unwrap();
        for card in ["79927398713", "4111111111111111", "378282246310005"] {
            for (place, digit) in
                (0..card.len()).flat_map(|place| (0..10).map(move |it| (place, it)))
            {
                let other = format!("{}{digit}{}", &card[..place], &card[place + 1..]);
                assert_eq!(cards.allows(&other), other == card, "{other}");
            }
        }
    }

    #[test]
    fn bad_rules_are_refused_with_their_cause() {
        let deep = format!("{}1{}", "(".repeat(200), ")".repeat(200));
        for (length, pattern, cause) in [
            ("0", "X", "from 1 to 100"),
            ("9-7", "X", "least length"),
            ("ten", "X", "such as 7"),
            ("-", "X", "such as 7"),
            ("3", "XX", "no number fits"),
            ("3", "[2-9XX", "unclosed"),
            ("3", "9.", "'.'"),
            ("3", &deep, "nested"),
            ("1-", "X*1X{30}", "intricate"),
            ("1-", "(X{999}){999}", "intricate"),
        ] {
            let error = automaton(length, pattern, false).unwrap_err().to_string();
            assert!(error.contains(cause), "{pattern}: {error}");
        }
    }
}
