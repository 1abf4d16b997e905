//! Trains the voice activity detector again. `server/signal/vad/README.md` gives the corpora.
//!
//! Usage: train_vad OUT UPDATES SPEECH_CORPUS... --noise NOISE_CORPUS...

use std::path::PathBuf;

use otolith_train::{Progress, VadTraining};

struct Log;

impl Progress for Log {
    fn note(&self, line: &str) {
        eprintln!("{line}");
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let [out, updates, corpora @ ..] = &arguments[..] else {
        return Err("usage: train_vad OUT UPDATES SPEECH_CORPUS... --noise NOISE_CORPUS...".into());
    };
    let mut lists = corpora.split(|it| it == "--noise");
    let [speech, noise] =
        [(); 2].map(|()| lists.next().into_iter().flatten().map(PathBuf::from).collect());
    let weights = VadTraining { speech, noise, updates: updates.parse()? }.run(&Log)?;
    Ok(std::fs::write(out, weights)?)
}
