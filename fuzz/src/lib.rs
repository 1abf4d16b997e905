//! A target for each kind of file that Otolith parses itself. A panic, a hang or a huge allocation is a finding.

mod folders;
mod texts;

use std::path::{Path, PathBuf};

use otolith_signal::audio::{AudioDecoder, Flow};

pub struct Target {
    pub name: &'static str,
    /// Whether the input was taken as sound.
    pub read: fn(&[u8]) -> bool,
    /// Sound inputs to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

pub const TARGETS: [Target; 14] = [
    Target { name: "audio", read: audio, seeds: audio_seeds },
    Target {
        name: "mp4",
        read: audio,
        seeds: || {
            fixtures(&["tones.m4a", "tones-first.m4a", "tones-fragments.mp4", "tones-alac.m4a"])
        },
    },
    Target { name: "aac", read: audio, seeds: || fixtures(&["tones.aac"]) },
    Target {
        name: "matroska",
        read: audio,
        seeds: || fixtures(&["tones.webm", "tones-live.webm"]),
    },
    Target { name: "aiff", read: audio, seeds: || fixtures(&["tones.aiff"]) },
    Target {
        name: "wav-codecs",
        read: audio,
        seeds: || fixtures(&["tones-ima.wav", "tones-ms.wav", "tones-gsm.wav", "tones-g722.wav"]),
    },
    Target {
        name: "kaldi",
        read: |input| folders::KALDI.read(input),
        seeds: || folders::KALDI.seeds(),
    },
    Target { name: "fst", read: texts::fst, seeds: texts::fst_seeds },
    Target { name: "grammar", read: texts::grammar, seeds: texts::grammar_seeds },
    Target { name: "arpa", read: texts::arpa, seeds: texts::arpa_seeds },
    Target { name: "dictionary", read: texts::dictionary, seeds: texts::dictionary_seeds },
    Target { name: "listeners", read: texts::listeners, seeds: texts::listeners_seeds },
    Target {
        name: "corpus",
        read: |input| folders::CORPUS.read(input),
        seeds: || folders::CORPUS.seeds(),
    },
    Target {
        name: "model",
        read: |input| folders::MODEL.read(input),
        seeds: || folders::MODEL.seeds(),
    },
];

fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

/// In chunks, as a stream brings it. Only the first seconds are decoded, as a limit of length would have it.
fn audio(input: &[u8]) -> bool {
    let (mut decoder, mut samples) = (AudioDecoder::new(8000, None), Vec::new());
    let mut chunks = input.chunks(1 + input.len() / 3);
    while samples.len() < 24_000 {
        match decoder.read(&mut samples) {
            Ok(Flow::Advanced) => {}
            Ok(Flow::Starved) => match chunks.next() {
                Some(chunk) => decoder.push(chunk),
                None => decoder.end(),
            },
            Ok(Flow::Ended) => break,
            Err(_) => return false,
        }
    }
    assert!(samples.iter().all(|sample| sample.is_finite()));
    true
}

fn fixtures(names: &[&str]) -> Vec<Vec<u8>> {
    names
        .iter()
        .map(|name| std::fs::read(in_checkout("server/signal/tests/fixtures").join(name)).unwrap())
        .collect()
}

fn audio_seeds() -> Vec<Vec<u8>> {
    let sphere = "NIST_1A\n   1024\nchannel_count -i 1\nsample_rate -i 8000\nsample_n_bytes -i 2\n\
        sample_byte_format -s2 01\nsample_coding -s3 pcm\nsample_count -i 100\nend_head\n";
    let files = ["tones-flac.oga", "tones-vorbis.ogg", "tones.flac", "tones.mp3", "tones.opus"];
    let plain = [otolith_testkit::wav(&[100.0; 200], 8000), format!("{sphere:1224}").into_bytes()];
    fixtures(&files).into_iter().chain(plain).collect()
}
