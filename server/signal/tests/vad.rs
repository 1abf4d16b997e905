//! Voice activity detection, on synthesised speech and noise.

use std::f32::consts::TAU;

use otolith_signal::audio::resample;
use otolith_signal::vad::{Activity, Certainty, Detector, Method, Segment, Vad};
use otolith_testkit::{
    SAMPLE_RATE, Speech, clatter, digits_in_clatter, random_chunks, spoken_digits,
};
use rand::prelude::*;

fn confirmed(method: Method, samples: &[f32], rate: u32) -> Vec<Segment> {
    let activity = Vad::new(method, rate).unwrap().detect(samples);
    activity.segments_after(0.0).filter(|it| it.certainty == Certainty::Clear).collect()
}

#[test]
fn speech_in_noise_is_found_at_any_sample_rate_and_level() {
    let length = spoken_digits().len() as f64 / f64::from(SAMPLE_RATE);
    for (seed, (rate, gain)) in
        (0..).zip([(8000, 1.0), (11_025, 0.3), (16_000, 0.02), (44_100, 2.0)])
    {
        let samples = Vec::from_iter(digits_in_clatter(seed).iter().map(|sample| gain * sample));
        let found = confirmed(Method::Neural, &resample(&samples, SAMPLE_RATE, rate), rate);
        let (start, end) = (found[0].start, found[found.len() - 1].end);
        assert!(
            (4.0..4.35).contains(&start) && (end - 4.0 - length).abs() < 0.35,
            "{rate}: {found:?}"
        );
    }
}

#[test]
fn noise_alone_is_no_speech() {
    let rate = SAMPLE_RATE as usize;
    let tone =
        |hertz: f32, at: usize| 3000.0 * (TAU * (hertz * at as f32 / rate as f32).fract()).sin();
    let hum = Vec::from_iter((0..5 * rate).map(|at| tone(50.0, at) + 0.3 * tone(150.0, at)));
    let ringing = (0..12 * rate)
        .map(|at| if at / rate % 3 == 1 { tone(440.0, at) + tone(480.0, at) } else { 0.0 });
    let after_silence = [vec![0.0; 2 * rate], clatter(3, 1)].concat().repeat(4);
    for (place, sound) in
        [clatter(60, 0), hum, ringing.collect(), after_silence, Vec::new()].iter().enumerate()
    {
        assert_eq!(confirmed(Method::Neural, sound, SAMPLE_RATE), [], "{place}");
    }
}

#[test]
fn the_detector_of_energy_takes_any_sound_that_rises_for_speech() {
    let chords = Speech::of(". . one . . two . .", 1);
    let found = confirmed(Method::Energy, &chords.samples, SAMPLE_RATE);
    assert_eq!(found.len(), 2);
    for (found, (start, end)) in found.iter().zip(chords.word_times) {
        assert!((found.start - start).abs() < 0.05 && (found.end - end).abs() < 0.1, "{found:?}");
    }
}

#[test]
fn chunks_change_nothing_and_a_stream_needs_no_audio_from_later() {
    let (samples, rng) = (digits_in_clatter(0), &mut StdRng::seed_from_u64(0));
    for method in [Method::Neural, Method::Energy] {
        let vad = Vad::new(method, SAMPLE_RATE).unwrap();
        let as_of = |chunks: Vec<&[f32]>, seconds: f64| {
            let (mut detector, mut activity) = (Detector::new(&vad), Activity::new(&vad));
            for chunk in chunks {
                detector.push(chunk);
                detector.advance(seconds, &mut activity);
            }
            (Vec::from_iter(activity.segments_after(0.0)), activity.earliest_onset())
        };
        let expected = as_of(vec![&samples[..5 * SAMPLE_RATE as usize]], f64::INFINITY);
        assert!(
            expected.0.last().is_some_and(|it| it.certainty == Certainty::Clear && it.end > 4.5)
        );
        for longest in [7, 500, 100_000] {
            assert_eq!(as_of(random_chunks(&samples, longest, rng), 5.0), expected);
        }
    }
}
