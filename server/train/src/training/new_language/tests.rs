//! The borrowed seed, and alignment along lattices with it.

use std::collections::{BTreeMap, BTreeSet};

use otolith_acoustic::{PdfId, PhoneId};
use otolith_decoder::{Alignment, Lexicon, Method, TranscriptGraph};
use otolith_lexicon::Dictionary;
use otolith_recognizer::authoring::{Definition, Numerals, Parameters, definition};
use otolith_testkit::machines::paths;
use otolith_wfst::{Fst, NEVER, StdArc};
use rand::prelude::*;

use super::super::units::{Guide, Inventory};
use super::*;

/// The seed lacks the last.
const PHONES: [&str; 5] = ["a", "i", "k", "s", "ɓ"];

fn borrowed() -> (Definition, Inventory, Parameters) {
    let (seed, phones) =
        (definition(LanguageAdaptation::SEED.as_ref()).unwrap(), PHONES.map(String::from));
    let units = LanguageAdaptation::new(String::new(), PathBuf::new(), Vec::new()).recipe.units;
    let (names, numerals) = (BTreeSet::from(phones.clone()), Numerals::builtin()[0].clone());
    let inventory =
        Inventory::with_units(&names, &Dictionary::default(), &units, numerals, Vec::new())
            .unwrap();
    let model = borrow::borrow(&seed, &inventory, &phones).unwrap();
    (seed, inventory, model)
}

#[test]
fn every_triphone_starts_as_the_seeds_nearest() {
    let (seed, inventory, model) = borrowed();
    let known = BTreeMap::from_iter(seed.pronouncer.phones.in_ipa().1);
    let pairs = Vec::from_iter(
        inventory.units[2..]
            .iter()
            .zip(["a", "i", "k", "s", "b"])
            .map(|(new, old)| (new.phones[1], known[old])),
    );
    let mixture = |model: &Parameters, window: [PhoneId; 3], class| {
        model.mixtures[model.tree.as_ref().unwrap().pdf(&window, class).unwrap().0 as usize].means()
    };
    for number in 0..125 * 3 {
        let (window, class) =
            ([1, 5, 25].map(|step| pairs[number / step % 5]), number as u32 / 125);
        assert_eq!(
            mixture(&model, window.map(|it| it.0), class),
            mixture(&seed.parameters, window.map(|it| it.1), class)
        );
    }
}

/// What each frame gives each transition, and the likelihood.
type Statistics = (BTreeMap<(u32, u32), f64>, f64);

/// Those of a mixture of alignments, each with a cost.
fn together(alignments: impl IntoIterator<Item = (Alignment, f64)>) -> Statistics {
    let (mut sums, mut total) = (BTreeMap::new(), 0.0);
    for (Alignment { occupancies, log_likelihood }, cost) in alignments {
        let mass = (log_likelihood - cost).exp();
        occupancies.iter().for_each(|it| {
            *sums.entry((it.frame, it.transition.0)).or_insert(0.0) += mass * f64::from(it.weight)
        });
        total += mass;
    }
    sums.values_mut().for_each(|sum| *sum /= total);
    (sums, total)
}

#[test]
fn a_lattice_gives_the_sum_of_what_ordinary_training_gives_for_each_of_its_paths() {
    let (_, inventory, model) = borrowed();
    let (lexicon, tree, transitions) =
        (inventory.phone_lexicon(), model.tree.as_ref().unwrap(), &model.transitions);
    for seed in 0..40 {
        let (rng, mut lattice) = (&mut StdRng::seed_from_u64(seed), Fst::starting_at(Some(0)));
        for state in 0..3 {
            let arc = |_| {
                let label = rng.random_range(1..=5);
                StdArc::new(
                    label,
                    label,
                    rng.random_range(0.0..2.0),
                    rng.random_range(state + 1..=3),
                )
            };
            lattice.push_state(NEVER, (0..2).map(arc));
        }
        lattice.push_state(0.5, []);
        if seed < 10 {
            lattice = Guide::of_string(&[(); 4].map(|()| rng.random_range(1..=5))).phones;
        }
        let scores =
            Vec::from_iter((0..20 * model.mixtures.len()).map(|_| rng.random_range(-2.0..0.0f32)));
        let align = |graph: TranscriptGraph| {
            let score = |frame: usize, pdf: PdfId| scores[frame + 20 * pdf.0 as usize];
            graph.align(transitions, 20, score, Method::BaumWelch).unwrap()
        };
        let expected = together(paths(&lattice).into_iter().map(|((labels, _), cost)| {
            let words =
                labels.iter().map(|&label| lexicon.words[label as usize - 1].clone()).collect();
            (
                align(
                    TranscriptGraph::new(
                        &Lexicon { words, silence: lexicon.silence },
                        tree,
                        transitions,
                    )
                    .unwrap(),
                ),
                cost,
            )
        }));
        let found = together([(
            align(TranscriptGraph::of_lattice(&lattice, &lexicon, tree, transitions).unwrap()),
            0.0,
        )]);
        assert!((found.1 / expected.1 - 1.0).abs() < 1e-3, "seed {seed}: {}", found.1 / expected.1);
        for key in found.0.keys().chain(expected.0.keys()) {
            let [own, other] = [&found, &expected].map(|it| it.0.get(key).unwrap_or(&0.0));
            assert!((own - other).abs() < 0.01, "seed {seed}: {own} {other}");
        }
    }
}

fn vocabulary_of(code: &str, own: &str, foreign: &str) -> vocabulary::Vocabulary {
    let g2p = otolith_lexicon::G2p::builtin(code).unwrap();
    let phones = crate::pt::Phonotactics::of_text(&g2p, own).unwrap().phones;
    vocabulary::Vocabulary::new(g2p, phones, &format!("{own} {foreign}"))
}

#[test]
fn pieces_are_syllables_and_single_sounds() {
    let recipe = LanguageAdaptation::new(String::new(), PathBuf::new(), Vec::new()).recipe;
    let dictionary =
        pieces::language_model(&vocabulary_of("sw", "Shule ya ng'ombe.", ""), &[], &recipe.graph)
            .unwrap()
            .1;
    for (piece, phones) in [("shu", "ʃ u"), ("‿le", "l ɛ"), ("‿sh", "ʃ"), ("ng'o", "ŋ ɔ")]
    {
        assert_eq!(dictionary.lookup(piece).expect(piece).1[0].phones.join(" "), phones);
    }
}

#[test]
fn english_words_are_said_as_in_english_with_the_languages_phones() {
    assert_eq!(vocabulary_of("ru", "сук и тут", "seek").loans["seek"], ["s", "i", "k"]);
    // The rules can read `speak`, but no word of the language is like it. `mama` is English too.
    let syllables = Vec::from_iter(
        "kmpstw".chars().flat_map(|first| ['a', 'e', 'i'].map(|it| format!("{first}{it}"))),
    );
    let words = String::from_iter(
        syllables
            .iter()
            .flat_map(|a| syllables.iter().map(move |b| format!("wa{a}{b}kia ma{b}{a}ka "))),
    );
    let loans = vocabulary_of("sw", &words, "speak mama").loans;
    assert_eq!(
        Vec::from_iter(loans.iter().map(|(word, phones)| (&**word, phones.concat()))),
        [("speak", "spik".into())]
    );
}
