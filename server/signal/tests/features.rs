use std::sync::Arc;

use ndarray::Array2;
use otolith_signal::audio::decode;
use otolith_signal::features::*;
use otolith_testkit::{Speech, random_chunks, run, shared};
use rand::prelude::*;

use CepstrumKind::{Mfcc, Plp};

fn extract(options: &FeatureOptions, chunks: &[&[f32]]) -> Frames {
    let front_end = Arc::new(FrontEnd::new(options.clone()).unwrap());
    let (mut frames, mut extractor) = (Frames::new(options.num_ceps), Extractor::new(front_end));
    chunks.iter().for_each(|chunk| extractor.push(chunk, &mut frames));
    extractor.finish(&mut frames);
    frames
}

fn rows(frames: &Frames) -> Vec<Vec<f32>> {
    frames.range().map(|frame| frames.cepstra(frame).to_vec()).collect()
}

fn rows_of(matrix: &Array2<f32>) -> Vec<Vec<f32>> {
    matrix.rows().into_iter().map(|row| row.to_vec()).collect()
}

/// Each value must be within `tolerance` of the expected one, relative to the largest of its frame.
#[track_caller]
fn assert_close(ours: &[Vec<f32>], expected: &[Vec<f32>], tolerance: f32, case: &str) {
    assert_eq!(ours.len(), expected.len(), "{case}");
    assert!(!expected.is_empty());
    for (frame, (ours, expected)) in ours.iter().zip(expected).enumerate() {
        let largest = expected.iter().fold(0.0, |largest, value| value.abs().max(largest));
        let close = ours.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance * largest);
        assert!(close && ours.len() == expected.len(), "{case}, {frame}: {ours:?} {expected:?}");
    }
}

fn whole_normalizer(frames: &Frames, normalization: Normalization) -> Normalizer {
    let prior = Prior::derive(&FrontEnd::new(FeatureOptions::new(Mfcc)).unwrap());
    let mut statistics = Statistics::default();
    statistics.observe(frames, frames.range());
    statistics.whole(normalization, &prior)
}

#[test]
fn chunks_of_any_size_give_the_same_frames() {
    let (samples, rng) = (Speech::of("one two", 1).samples, &mut StdRng::seed_from_u64(1));
    for (kind, snip_edges) in [(Mfcc, true), (Mfcc, false), (Plp, true)] {
        let mut options = FeatureOptions::new(kind);
        options.snip_edges = snip_edges;
        let whole = rows(&extract(&options, &[&samples]));
        let count =
            if snip_edges { (samples.len() - 240) / 160 } else { (samples.len() + 80) / 160 };
        assert_eq!(whole.len(), count);
        for longest in [1, 170, 5000] {
            assert_eq!(rows(&extract(&options, &random_chunks(&samples, longest, rng))), whole);
        }
    }
}

#[test]
fn silence_offsets_and_full_scale_tones_give_finite_features() {
    let square: Vec<f32> = (0..4000).map(|at| [32_767.0, -32_768.0][at / 8 % 2]).collect();
    for kind in [Mfcc, Plp] {
        let frames = extract(&FeatureOptions::new(kind), &[&[0.0; 2000], &square, &[900.0; 2000]]);
        assert!(frames.is_silent(0) && !frames.is_silent(20) && frames.is_silent(45));
        let normalizer = whole_normalizer(&frames, Normalization::MeansAndVariances);
        let context = Context::deltas(13, 2, 2).unwrap();
        assert!(
            context.features(&frames, frames.range(), &normalizer).iter().all(|v| v.is_finite())
        );
    }
}

#[test]
fn each_order_of_deltas_is_the_regression_of_the_one_before() {
    let frames = extract(&FeatureOptions::new(Mfcc), &[&Speech::of("five", 2).samples]);
    let context = Context::deltas(13, 3, 2).unwrap();
    let all = context.features(&frames, frames.range(), &Normalizer::identity(13));
    for frame in 6..all.nrows() - 6 {
        assert_eq!(all.row(frame).to_vec()[..13], *frames.cepstra(frame));
        for column in 13..52 {
            let rise =
                |step: usize| all[[frame + step, column - 13]] - all[[frame - step, column - 13]];
            assert!((all[[frame, column]] - (rise(1) + 2.0 * rise(2)) / 10.0).abs() < 1e-3);
        }
    }
}

#[test]
fn normalised_frames_have_no_mean_and_unit_variance() {
    let frames = extract(&FeatureOptions::new(Mfcc), &[&Speech::of("one six no", 3).samples]);
    let normalizer = whole_normalizer(&frames, Normalization::MeansAndVariances);
    let all = Context::deltas(13, 0, 2).unwrap().features(&frames, frames.range(), &normalizer);
    for column in all.columns() {
        assert!(column.mean().unwrap().abs() < 1e-3 && (column.var(0.0) - 1.0).abs() < 1e-3);
    }
}

#[test]
fn masks_of_bands_are_projections_that_add_up_to_all() {
    let mut options = FeatureOptions::default();
    (options.num_ceps, options.use_energy) = (options.num_mel_bins, false);
    let (count, all) = (options.num_mel_bins, Array2::<f32>::eye(options.dimension()));
    let [low, high] = [0..7, 7..count].map(|bands| options.band_mask(bands));
    assert_close(&rows_of(&low.dot(&low)), &rows_of(&low), 1e-3, "twice");
    assert_close(&rows_of(&(&low + &high)), &rows_of(&all), 1e-3, "both");
    assert!((high.diag().sum() - 7.0).abs() < 1e-3);
}

#[test]
fn impossible_options_are_refused_by_name() {
    let refusal = |change: fn(&mut FeatureOptions)| {
        let mut options = FeatureOptions::new(Mfcc);
        change(&mut options);
        FrontEnd::new(options).err().unwrap().to_string()
    };
    assert!(refusal(|options| options.num_ceps = 40).contains("num-ceps"));
    assert!(refusal(|options| options.high_freq = 9000.0).contains("high-freq"));
    assert!(refusal(|options| options.frame_shift = f32::NAN).contains("frame-shift"));
    assert!(refusal(|options| options.num_mel_bins = 400).contains("num-mel-bins"));
}

/// The matrices of a text archive, by id.
fn archive(text: &str) -> Vec<(&str, Vec<Vec<f32>>)> {
    let row = |line: &str| line.split_whitespace().map(|value| value.parse().unwrap()).collect();
    let entries = text.split(']').filter_map(|entry| entry.split_once('['));
    entries.map(|(id, body)| (id.trim(), body.trim().lines().map(row).collect())).collect()
}

fn an4_samples(id: &str) -> Vec<f32> {
    let file = shared(&format!("corpora/an4/test/audio/{id}.flac"));
    decode(&std::fs::read(file).unwrap(), 16_000, None).unwrap()
}

#[test]
#[ignore = "needs the shared corpora"]
fn raw_features_equal_the_expected_ones() {
    for (recipe, kind) in [("an4", Mfcc), ("an4-plp", Plp)] {
        let mut options = FeatureOptions::new(kind);
        (options.dither, options.use_energy) = (0.0, kind == Plp);
        let file = shared(&format!("kaldi/{recipe}/expected/features.ark"));
        let text = std::fs::read_to_string(file).unwrap();
        assert_eq!(archive(&text).len(), 2);
        for (id, expected) in archive(&text) {
            assert_close(&rows(&extract(&options, &[&an4_samples(id)])), &expected, 1e-3, id);
        }
    }
}

/// Runs Kaldi's front end, and then the commands in `rest`, on samples at `rate`.
fn kaldi_features(samples: &[f32], rate: u32, command: &str, rest: &str) -> Vec<Vec<f32>> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("a.wav"), otolith_testkit::wav(samples, rate)).unwrap();
    let script = format!("{command} --dither=0 'scp:echo a a.wav|' ark:raw; {rest}");
    archive(&run(folder.path(), &script, &[])).remove(0).1
}

#[test]
#[ignore = "needs Kaldi and the shared corpora"]
fn every_option_does_what_kaldis_does() {
    type Change = fn(&mut FeatureOptions);
    let cases: [(&str, Change); 14] = [
        ("", |_| {}),
        ("--sample-frequency=8000", |o| o.sample_frequency = 8000),
        ("--sample-frequency=22050", |o| o.sample_frequency = 22_050),
        ("--snip-edges=false", |o| o.snip_edges = false),
        ("--frame-length=20 --frame-shift=8", |o| (o.frame_length, o.frame_shift) = (20.0, 8.0)),
        ("--window-type=hamming", |o| o.window_type = WindowKind::Hamming),
        ("--window-type=blackman", |o| o.window_type = WindowKind::Blackman),
        ("--round-to-power-of-two=false", |o| o.round_to_power_of_two = false),
        ("--remove-dc-offset=false", |o| o.remove_dc_offset = false),
        ("--raw-energy=false --energy-floor=9e3", |o| {
            (o.raw_energy, o.energy_floor) = (false, 9e3)
        }),
        ("--htk-compat --use-energy=false", |o| (o.htk_compat, o.use_energy) = (true, false)),
        ("--low-freq=40 --high-freq=-400", |o| (o.low_freq, o.high_freq) = (40.0, -400.0)),
        ("--num-mel-bins=40 --num-ceps=9", |o| (o.num_mel_bins, o.num_ceps) = (40, 9)),
        ("--preemphasis-coefficient=0.9", |o| o.preemphasis_coefficient = 0.9),
    ];
    let samples = an4_samples("fcaw-an406");
    for (kind, name) in [(Mfcc, "mfcc"), (Plp, "plp")] {
        for (flags, change) in cases {
            let mut options = FeatureOptions::new(kind);
            options.dither = 0.0;
            change(&mut options);
            let (command, rate) =
                (format!("compute-{name}-feats {flags}"), options.sample_frequency);
            let expected = kaldi_features(&samples, rate, &command, "copy-feats ark:raw ark,t:-");
            assert_close(&rows(&extract(&options, &[&samples])), &expected, 1e-3, &command);
        }
    }
}

#[test]
#[ignore = "needs Kaldi and the shared corpora"]
fn normalisation_deltas_and_splicing_equal_kaldis() {
    let (samples, mut options) = (an4_samples("fcaw-an407"), FeatureOptions::new(Mfcc));
    options.dither = 0.0;
    let frames = extract(&options, &[&samples]);
    let normalizer = whole_normalizer(&frames, Normalization::MeansAndVariances);
    for (stage, context) in [
        ("add-deltas --delta-order=3 --delta-window=3", Context::deltas(13, 3, 3)),
        (
            "splice-feats --left-context=2 --right-context=1",
            Context::projection(13, 2, 1, &Array2::eye(52)),
        ),
    ] {
        let rest = format!(
            "compute-cmvn-stats ark:raw ark:cmvn; apply-cmvn --norm-vars ark:cmvn ark:raw ark:- | {stage} ark:- ark,t:-"
        );
        let ours = context.unwrap().features(&frames, frames.range(), &normalizer);
        let expected = kaldi_features(&samples, 16_000, "compute-mfcc-feats", &rest);
        assert_close(&rows_of(&ours), &expected, 1e-3, stage);
    }
}
