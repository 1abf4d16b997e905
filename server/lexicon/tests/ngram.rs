use std::io::Read;

use flate2::Compression;
use flate2::read::GzEncoder;
use otolith_lexicon::{NgramModel, Smoothing};
use rand::prelude::*;

fn estimate(text: &str, order: usize, smoothing: Smoothing) -> NgramModel {
    NgramModel::estimate(text.lines().map(str::split_whitespace), order, smoothing).unwrap()
}

fn probability(model: &NgramModel, ngram: &str) -> f32 {
    let id = |word| model.words().iter().position(|known| known == word).unwrap() as u32;
    let mut words: Vec<_> = ngram.split(' ').map(id).collect();
    let word = words.pop().unwrap();
    10f32.powf(model.log10_probability(&words, word))
}

fn random_text(vocabulary: f64, sentences: usize) -> String {
    let mut random = StdRng::seed_from_u64(1);
    let mut word = || format!("w{} ", vocabulary.powf(random.random()) as u32);
    (0..sentences).map(|n| (0..n % 9).map(|_| word()).collect::<String>() + "\n").collect()
}

#[test]
fn every_history_sums_to_one_and_survives_arpa() {
    for text in ["a".into(), "a a a\na a a".into(), random_text(4.0, 900), random_text(150.0, 200)]
    {
        for smoothing in [Smoothing::KneserNey, Smoothing::WittenBell] {
            for order in 1..=4 {
                let model = estimate(&text, order, smoothing);
                let seen = (1..order).flat_map(|n| model.ngrams(n)).map(|ngram| ngram.words);
                for history in seen.chain([&[][..], &[2, 1, 2, 2, 2]]) {
                    let words = 0..model.words().len() as u32;
                    let sum: f32 =
                        words.map(|word| 10f32.powf(model.log10_probability(history, word))).sum();
                    assert!((sum - 1.0).abs() < 1e-4, "{smoothing:?} {order} {history:?}: {sum}");
                }
                let mut arpa = Vec::new();
                model.write_arpa(&mut arpa).unwrap();
                assert_eq!(NgramModel::parse_arpa(&arpa).unwrap(), model);
            }
        }
    }
}

#[test]
fn small_models_match_the_formulas() {
    let text = "a b\n<s> a b </s>\n\nb";
    // 8 tokens of 3 types; `a` is followed twice, by one type.
    let unigram = (3.0 + 1.0) / (8.0 + 3.0);
    let model = estimate(text, 2, Smoothing::WittenBell);
    assert!((probability(&model, "a b") - (2.0 + unigram) / 3.0).abs() < 1e-6);
    // 4 bigram types, of which 2 end in `b`; every discount is half its count.
    let unigram = (1.0 + 2.0 / 3.0) / 4.0;
    let model = estimate(text, 2, Smoothing::KneserNey);
    assert!((probability(&model, "a b") - (1.0 + unigram) / 2.0).abs() < 1e-6);
}

#[test]
fn estimation_refuses_what_it_cannot_use() {
    for (word, order, expected) in
        [("a", 0, "order"), ("a", 99, "order"), ("<s>", 2, "no words"), ("a b", 2, "space")]
    {
        let error = NgramModel::estimate([[word]].into_iter(), order, Smoothing::KneserNey);
        assert!(error.unwrap_err().to_string().contains(expected));
    }
}

const PRUNED: &str = "by some tool\n\\data\\\nngram 1=3\nngram 2 = 1\nngram 3=1\n\\1-grams:\n\
    -inf <s> -1\n-1\t</s>\n-1 a -1\n\\2-grams:\n-2 a </s>\n\\3-grams:\n0 <s> a a\n\\end\\\n";

#[test]
fn a_pruned_model_reads_however_it_was_saved() {
    let model = NgramModel::parse_arpa(PRUNED.as_bytes()).unwrap();
    assert_eq!(model.ngrams(2).map(|ngram| ngram.words).collect::<Vec<_>>(), [[0, 2], [2, 1]]);
    for (ngram, expected) in [("<s> a", 0.01), ("<s> a a", 1.0), ("a a a", 0.01), ("<s>", 0.0)] {
        assert!((probability(&model, ngram) - expected).abs() < 1e-6, "{ngram}");
    }
    let windows = format!("\u{feff}{}", PRUNED.replace('\n', "\r\n"));
    let mut packed = Vec::new();
    GzEncoder::new(windows.as_bytes(), Compression::fast()).read_to_end(&mut packed).unwrap();
    assert_eq!(NgramModel::parse_arpa(&packed).unwrap(), model);
    for whole in [&packed, PRUNED.trim_end().as_bytes()] {
        assert!((0..whole.len()).all(|end| NgramModel::parse_arpa(&whole[..end]).is_err()));
    }
}

#[test]
fn damage_is_refused_by_line() {
    for (good, bad, expected) in [
        ("-2 a </s>", "-2 b </s>", "line 11: \"b\" is not among"),
        ("-2 a </s>", "nan a </s>", "line 11: expected a logarithm"),
        ("-2 a </s>", "0.5 a </s>", "line 11: 0.5 is above 0"),
        ("-2 a </s>", "-2 a", "line 11: expected a log probability"),
        ("0 <s> a a", "", "line 14: the header counts 1 3-grams"),
        ("\\2-", "\\3-", "line 10: expected \\2-grams:"),
        ("</s>", "b", "line 14: </s> is not among"),
    ] {
        let error = NgramModel::parse_arpa(PRUNED.replace(good, bad).as_bytes()).unwrap_err();
        assert!(error.to_string().starts_with(expected), "{error}");
    }
}
