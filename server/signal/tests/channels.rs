//! Audio with several channels.

use otolith_signal::audio::{AudioDecoder, AudioError, Encoding, Flow, RawFormat, Selection};
use otolith_testkit::{SAMPLE_RATE, clatter, pcm16, spoken_digits};
use rand::prelude::*;

fn decode([left, right]: [&[f32]; 2], selection: Selection) -> Result<Vec<f32>, AudioError> {
    let raw = RawFormat::new(Encoding::Pcm16, SAMPLE_RATE, 2).ok();
    let (mut decoder, mut samples) =
        (AudioDecoder::new(SAMPLE_RATE, raw).with_channel(selection), Vec::new());
    decoder.push(&pcm16(&Vec::from_iter(left.iter().zip(right).flat_map(|(a, b)| [*a, *b]))));
    decoder.end();
    while decoder.read(&mut samples)? != Flow::Ended {}
    Ok(samples)
}

fn energy(samples: impl Iterator<Item = f32>) -> f32 {
    samples.map(|it| it * it).sum()
}

#[test]
fn one_voice_in_stereo_gives_the_mono_signal() {
    let voice = spoken_digits();
    let (silence, inverted) = (vec![0.0; voice.len()], Vec::from_iter(voice.iter().map(|it| -it)));
    let noise = Vec::from_iter(clatter(5, 0).iter().map(|it| (it / 20.0).round()));
    let rng = &mut StdRng::seed_from_u64(1);
    let hiss = Vec::from_iter(voice.iter().map(|_| f32::from(rng.random_range(-2600..2600i16))));
    for channels in [
        [&voice, &hiss],
        [&hiss, &voice],
        [&voice, &voice],
        [&voice, &inverted],
        [&voice, &silence],
        [&silence, &voice],
        [&noise, &voice],
    ] {
        let mono = decode(channels.map(|it| &it[..]), Selection::Automatic).unwrap();
        // Well before the voice begins, either channel may be taken.
        let onset = voice.iter().position(|it| it.abs() > 100.0).unwrap();
        let error = energy(mono.iter().zip(&voice).skip(onset).map(|(a, b)| a - b));
        assert!(
            mono.len() == voice.len() && error < 1e-3 * energy(voice.iter().copied()),
            "{error}"
        );
    }
}

#[test]
fn different_speech_is_an_error_unless_a_channel_is_named() {
    let (voice, silence) = (spoken_digits(), vec![0.0; spoken_digits().len()]);
    let (caller, agent) = ([&voice[..], &silence].concat(), [&silence[..], &voice].concat());
    let backwards = Vec::from_iter(voice.iter().rev().copied());
    for channels in [[&caller[..], &agent], [&voice, &backwards]] {
        assert_eq!(decode(channels, Selection::Automatic), Err(AudioError::DifferentSpeech(1, 2)));
        assert!(decode(channels, Selection::Exactly(2)).unwrap() == channels[1]);
    }
    let missing = decode([&caller, &agent], Selection::Exactly(3));
    assert_eq!(missing, Err(AudioError::NoSuchChannel { channel: 3, channels: 2 }));
}
