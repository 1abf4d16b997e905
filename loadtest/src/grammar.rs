use std::io::Read;
use std::time::Instant;

use anyhow::Result;
use otolith_recognizer::{Grammar, Model};
use rand::prelude::*;

use crate::bench::{Bench, processor};

#[derive(clap::Args)]
pub(crate) struct Grammars {
    #[command(flatten)]
    bench: Bench,
}

impl Grammars {
    pub(crate) fn run(self) -> Result<()> {
        let shared = &self.bench.shared;
        let model = Model::load(shared.peer_model("libri"))?;
        let transcripts = std::fs::read_to_string(shared.join("corpora/libri/train/text"))?;
        let prose: Vec<&str> =
            transcripts.lines().flat_map(|line| line.split(' ').skip(1)).collect();
        let mut dictionary = String::new();
        flate2::read::GzDecoder::new(std::fs::File::open(shared.join("lexicons/cmudict.dict.gz"))?)
            .read_to_string(&mut dictionary)?;
        let heads = dictionary.lines().filter_map(|line| line.split(' ').next());
        let words: Vec<&str> = heads
            .filter(|word| word.len() > 3 && word.bytes().all(|b| b.is_ascii_lowercase()))
            .collect();

        let phrase =
            |rng: &mut StdRng| prose[rng.random_range(0..prose.len() - 5)..][..5].join(" ");
        let word = |rng: &mut StdRng| words[rng.random_range(0..words.len())];
        let name = |rng: &mut StdRng| format!("{} {}", word(rng), word(rng));
        let new_name =
            |rng: &mut StdRng| format!("{} {}{}", word(rng), &word(rng)[..4], &word(rng)[2..]);
        type Phrase<'a> = &'a dyn Fn(&mut StdRng) -> String;
        let cases: [(&str, usize, Phrase); 3] = [
            ("phrases of five words", 100, &phrase),
            ("names of two CMUdict words", 10_000, &name),
            ("names whose surname is in no dictionary", 10_000, &new_name),
        ];
        println!("{}\n\n| Grammar | Slowest run, ms | Arcs |\n|---|---|---|", processor());
        for (kind, count, make) in cases {
            let (rng, mut slowest) = (&mut StdRng::seed_from_u64(0), (0, 0));
            for _ in 0..self.bench.runs {
                let text: String = (0..count).map(|_| make(rng) + "\n").collect();
                let began = Instant::now();
                let ready = model.with_grammar(&Grammar::parse(text)?)?;
                slowest = slowest.max((began.elapsed().as_millis(), ready.info().graph_arcs));
            }
            println!("| {count} {kind} | {} | {} |", slowest.0, slowest.1);
        }
        Ok(())
    }
}
