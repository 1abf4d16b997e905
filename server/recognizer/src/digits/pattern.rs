//! Patterns such as `1?[2-9]XX[2-9]XXXXXX`.

use otolith_wfst::grammar::excerpt;
use regex_automata::dfa::dense::{Builder, Config, DFA};
use regex_automata::dfa::{Automaton, StartKind};
use regex_automata::util::primitives::StateID;
use regex_automata::util::{start, syntax};
use regex_automata::{Anchored, MatchKind, nfa::thompson};

use crate::GrammarError;

const LONGEST: usize = 1000;
const MOST_BYTES: usize = 1 << 20;
const DEEPEST: u32 = 50;

pub(super) struct Pattern(DFA<Vec<u32>>);

/// Hyphens between groups are dropped, and so is the underscore that starts an Asterisk pattern.
fn to_regex(pattern: &str) -> Result<String, String> {
    let bare = pattern.trim().trim_start_matches(['_', '^']).trim_end_matches('$');
    let (mut regex, mut in_class) = (String::new(), false);
    for sign in bare.replace(r"\d", "X").replace("(?:", "(").chars() {
        in_class = sign == '[' || in_class && sign != ']';
        match sign.to_ascii_uppercase() {
            'X' => regex += "[0-9]",
            'Z' => regex += "[1-9]",
            'N' => regex += "[2-9]",
            '-' if !in_class => {}
            '-' | '^' if in_class => regex.push(sign),
            _ if sign.is_ascii_digit() || "[](){},|?*+".contains(sign) => regex.push(sign),
            _ => {
                return Err(format!(
                    "it has {sign:?}, and may have only digits, X, Z, N, hyphens and []()|?*+{{}}"
                ));
            }
        }
    }
    Ok(regex)
}

impl Pattern {
    pub(super) fn parse(pattern: &str) -> Result<Self, GrammarError> {
        let build = || {
            if pattern.len() > LONGEST {
                return Err(format!("it is longer than {LONGEST} characters"));
            }
            let (regex, limit) = (to_regex(pattern)?, Some(MOST_BYTES));
            let syntax = syntax::Config::new().unicode(false).utf8(false).nest_limit(DEEPEST);
            // The last line of the parser's message is the cause. The others show the rewritten text.
            syntax::parse_with(&regex, &syntax).map_err(|error| {
                error.to_string().rsplit("error: ").next().unwrap_or_default().to_owned()
            })?;
            let config = Config::new().start_kind(StartKind::Anchored).match_kind(MatchKind::All);
            Builder::new()
                .configure(config.dfa_size_limit(limit).determinize_size_limit(limit))
                .syntax(syntax)
                .thompson(thompson::Config::new().utf8(false).nfa_size_limit(limit))
                .build(&regex)
                .map_err(|_| "it is too intricate".to_owned())
        };
        build().map(Self).map_err(|cause| {
            GrammarError::new(format!("the pattern {:?} cannot be used: {cause}", excerpt(pattern)))
        })
    }

    pub(super) fn start(&self) -> StateID {
        let anchored = start::Config::new().anchored(Anchored::Yes);
        self.0.start_state(&anchored).expect("it was built for anchored searches")
    }

    pub(super) fn next(&self, state: StateID, digit: u8) -> Option<StateID> {
        Some(self.0.next_state(state, b'0' + digit)).filter(|&next| !self.0.is_dead_state(next))
    }

    pub(super) fn accepts(&self, state: StateID) -> bool {
        self.0.is_match_state(self.0.next_eoi_state(state))
    }
}
