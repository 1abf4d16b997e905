use ndarray::{ArrayView2, concatenate};
use otolith_acoustic::{Encoder, Kernel, OutputLayer, PdfId, Scorer};

use super::*;

const DIMENSION: usize = 5;
const PDFS: usize = 21;

fn small(rng: &mut StdRng) -> Network {
    let stage = Stage { layers: 4, width: 24, bottleneck: 7, ..Stage::default() };
    let mut network = untrained(Array1::linspace(0.5, 2.0, DIMENSION), PDFS, &stage, rng);
    network.output.weights *= 10.0;
    network
        .layers_mut()
        .for_each(|it| it.bias.mapv_inplace(|bias| bias + rng.random_range(-0.5..0.5)));
    network
}

fn noise(rows: usize, columns: usize, rng: &mut StdRng) -> Array2<f32> {
    Array2::from_shape_simple_fn((rows, columns), || rng.random_range(-1.0..1.0))
}

fn distance(a: ArrayView2<f32>, b: ArrayView2<f32>) -> f32 {
    ((&a - &b).pow2().sum() / b.pow2().sum()).sqrt()
}

#[test]
fn each_layers_gradient_matches_finite_differences() {
    [(0.0, 0.0), (0.7, 0.0), (0.0, 0.4), (0.5, 0.4)].into_iter().for_each(check_gradient);
}

fn check_gradient((sequence, agreement): (f32, f32)) {
    let rng = &mut StdRng::seed_from_u64(1);
    let (network, inputs) = (small(rng), noise(12, STRIDE * (DIMENSION + 1), rng));
    // Some frames have two soft targets, and some have none.
    let frames = (0..36).filter(|frame| frame % 5 > 0).flat_map(|frame| vec![frame; 1 + frame % 2]);
    let share =
        |frame| Share { frame, pdf: PdfId(rng.random_range(0..PDFS as u32)), weight: rng.random() };
    let targets = Vec::from_iter(frames.map(share));
    let kept = &dropout(&network, 0.2, rng);
    let mut rivals = Rivals::new([(&targets[..], 1.0)].into_iter(), PDFS, sequence);
    rivals.least = 0.0;
    let rivals = Some(&rivals).filter(|_| sequence > 0.0);
    let reversed = inputs.slice(s![..;-1, ..]).to_owned();
    // The other hearing lacks some of the frames.
    let shared = Vec::from_iter(targets.iter().copied().filter(|it| it.frame % 7 > 0));
    let opinion = Forward::new(&network, reversed.view(), &[]).opinion(&shared, agreement);
    let by_frame = shared.chunk_by(|a, b| a.frame == b.frame);
    let weights =
        Array1::from_iter(by_frame.map(|own| own.iter().map(|it| it.weight).sum::<f32>()));
    let given = Some(&opinion).filter(|_| agreement > 0.0);
    let (_, gradient) =
        Forward::new(&network, inputs.view(), kept).gradient(&targets, rivals, given);
    assert_eq!(gradient.len(), network.layers().count());
    for (number, slopes) in gradient.iter().enumerate() {
        for is_bias in [false, true] {
            let mut values = |_: f32| rng.random_range(-1.0f32..1.0);
            let mut way = Affine {
                weights: slopes.weights.mapv(&mut values),
                bias: slopes.bias.mapv(&mut values),
            };
            if is_bias {
                way.weights.fill(0.0)
            } else {
                way.bias.fill(0.0)
            }
            let loss = |step: f32| {
                let mut moved = network.clone();
                let layer = moved.layers_mut().nth(number).unwrap();
                layer.weights.scaled_add(step, &way.weights);
                layer.bias.scaled_add(step, &way.bias);
                let forward = Forward::new(&moved, inputs.view(), kept);
                let fit = forward.fit(&targets, rivals);
                let logs = forward.opinion(&shared, 0.0).posteriors.ln() * &opinion.posteriors;
                let own = (1.0 - sequence) * fit.loss as f32 + sequence * fit.rivalry as f32;
                (1.0 - agreement) * own - agreement * logs.sum_axis(Axis(1)).dot(&weights)
            };
            let expected = (&slopes.weights * &way.weights).sum() + slopes.bias.dot(&way.bias);
            let size =
                if is_bias { slopes.bias.pow2().sum() } else { slopes.weights.pow2().sum() }.sqrt();
            // A step that crosses a rectifier's corner is a little off.
            let errors = [1e-3, 3e-4, 1e-4]
                .map(|step| ((loss(step) - loss(-step)) / (2.0 * step) - expected).abs());
            assert!(
                errors.iter().any(|&error| error < 0.01 * size),
                "layer {number}: {errors:?} of {size}"
            );
        }
    }
}

#[test]
fn a_stream_gives_what_training_computes_however_it_is_cut() {
    let rng = &mut StdRng::seed_from_u64(2);
    let (network, features) = (small(rng), noise(100, DIMENSION, rng));
    let is_audible = |frame: usize| !(40..47).contains(&frame);
    let mut inputs =
        concatenate![Axis(1), &features * &network.input_scales, Array2::ones((100, 1))];
    inputs.slice_mut(s![40..47, ..]).fill(0.0);
    let silence = Array2::zeros((STRIDE * 10 + 1, DIMENSION + 1));
    let padded = Array1::from_iter(concatenate![
        Axis(0),
        silence.slice(s![1.., ..]),
        inputs,
        silence,
        silence
    ]);
    let steps = padded.into_shape_with_order((64, STRIDE * (DIMENSION + 1))).unwrap();
    let trained = Forward::new(&network, steps.view(), &[]).vectors;
    let trained = trained.slice(s![STRIDE * (10 + network.delay).., ..]);
    for kernel in Kernel::available() {
        let encoder = Encoder::new(&network, kernel);
        let whole = encoder.encode(features.view(), is_audible);
        let allowed = if kernel.name() == "portable" { 1e-5 } else { 0.03 };
        assert!(distance(whole.view(), trained.slice(s![..100, ..])) < allowed, "{kernel:?}");
        let (mut encoding, mut done) = (encoder.start(), 0);
        while done < 100 {
            let count = rng.random_range(0..12).min(100 - done);
            let wanted = encoder.wanted(&encoding, count);
            assert!(wanted.end <= done + count.max(1) + network.look_ahead());
            let heard = features.slice(s![wanted.start.min(100)..wanted.end.min(100), ..]);
            let found =
                encoder.advance(&mut encoding, count, heard, |row| is_audible(wanted.start + row));
            assert_eq!(found, whole.slice(s![done..done + count, ..]), "{kernel:?}");
            done += count;
        }
        let (all, some) = (OutputLayer::new(&network, kernel), [0, 3, 20]);
        assert_eq!(
            all.narrowed(&some).score(whole.view()),
            all.score(whole.view()).select(Axis(1), &some)
        );
    }
}

#[test]
fn the_rate_falls_early_only_when_held_out_speech_gets_worse() {
    let passes = |errors: fn(usize) -> f64, is_held_out| {
        let mut schedule = Course::new(small(&mut StdRng::seed_from_u64(3)), 40).schedule;
        while schedule.done < schedule.passes {
            assert!(schedule.rate(0.99, 1000) > 0.0 && schedule.rate(0.0, 1000) <= 1.0);
            schedule.end_pass(errors(schedule.done), is_held_out);
        }
        assert_eq!(schedule.rate(0.0, 1000), 0.0);
        schedule.passes
    };
    assert_eq!(passes(|pass| 50.0 - pass as f64, true), 40);
    assert_eq!(passes(|pass| 50.0 + (pass % 9) as f64 / 8.0, true), 40);
    assert_eq!(passes(|pass| (pass as f64 - 2.0).abs(), true), 14);
    assert_eq!(passes(|pass| (pass as f64 - 2.0).abs(), false), 40);
}
