//! Every form of precision, against dense matrices and on samples of a known model.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};
use ndarray::{Array1, Array2, ArrayView1, s};
use rand::prelude::*;

use super::scatter::unpack;
use super::vectors::derivatives;
use super::*;
use crate::*;

const DIMENSION: usize = 4;
const PDFS: usize = 40;

fn normal(rng: &mut StdRng) -> f64 {
    (-2.0 * (1.0 - rng.random::<f64>()).ln()).sqrt() * (TAU * rng.random::<f64>()).cos()
}

/// Single Gaussians whose precisions lie on six vectors, with so many frames from each.
fn planted(frames: usize, rng: &mut StdRng) -> (DMatrix<f64>, Vec<Array2<f32>>) {
    let vectors = DMatrix::from_fn(DIMENSION, 6, |value, at| match at {
        4 => [0.6, 0.6, 0.5, 0.0][value],
        5 => [0.0, -0.5, 0.6, 0.6][value],
        _ => f64::from(value == at) + rng.random_range(-0.15..0.15),
    });
    let sample = |_| {
        let coefficients = DVector::from_fn(6, |_, _| rng.random_range(-1.5..1.5f64).exp());
        let precision = &vectors * DMatrix::from_diagonal(&coefficients) * vectors.transpose();
        let colour = precision.try_inverse().unwrap().cholesky().unwrap().l();
        let mean = DVector::from_fn(DIMENSION, |_, _| rng.random_range(-2.0..2.0));
        let noise = colour * DMatrix::from_fn(DIMENSION, frames, |_, _| normal(rng));
        Array2::from_shape_fn((frames, DIMENSION), |(at, value)| {
            (mean[value] + noise[(value, at)]) as f32
        })
    };
    let samples = (0..PDFS).map(sample).collect();
    (vectors, samples)
}

fn rows(frames: &Array2<f32>) -> impl Iterator<Item = &[f32]> {
    frames.rows().into_iter().map(|row| row.to_slice().unwrap())
}

fn gather(model: &[Mixture], samples: &[Array2<f32>]) -> Vec<MixtureStatistics> {
    let own = |(mixture, frames): (&Mixture, &Array2<f32>)| {
        let (scorer, mut sums) = (PdfScorer::new(mixture), MixtureStatistics::new(mixture));
        rows(&mixture.form().expand_frames(frames.view()))
            .for_each(|it| sums.add_frame(&scorer, it, 1.0));
        sums
    };
    model.iter().zip(samples).map(own).collect()
}

fn update(model: &mut [Mixture], samples: &[Array2<f32>]) {
    let sums = gather(model, samples);
    let estimates =
        Vec::from_iter(sums.iter().zip(&*model).map(|(sums, it)| sums.likeliest(it, 0.0)));
    fit(model, &estimates, &variance_floors(&sums));
}

fn scatters(model: &[Mixture], samples: &[Array2<f32>]) -> Result<Scatters, AcousticError> {
    let own = |(mixture, frames): (&Mixture, &Array2<f32>)| {
        let mut sums = FullStatistics::new(mixture);
        sums.add_frames(
            &PdfScorer::new(mixture),
            rows(&mixture.form().expand_frames(frames.view())),
        );
        sums
    };
    Scatters::new(model.iter().zip(samples).map(own).collect(), model, 0.0)
}

fn diagonal(samples: &[Array2<f32>]) -> Vec<Mixture> {
    let shape = (1, DIMENSION);
    let mut model =
        vec![Mixture::diagonal(Array1::ones(1), Array2::zeros(shape), Array2::ones(shape)); PDFS];
    update(&mut model, samples);
    model
}

/// Diagonal, STC, HLDA-PMM, EHLDA-PMM, EMLLT, SPAM, and EMLLT whose split Gaussians have tied covariances.
fn forms(samples: &[Array2<f32>]) -> Vec<Vec<Mixture>> {
    let (plain, rng) = (diagonal(samples), &mut StdRng::seed_from_u64(1));
    let (scatters, none) = (scatters(&plain, samples).unwrap(), Structure::default);
    let extended = [
        Structure { given: Array2::ones((1, DIMENSION)), shared: 2, ..none() },
        Structure { stacked: 3, ..none() },
        Structure { stacked: 4, runs: Some(3), ..none() },
        Structure { stacked: 2, ..none() },
    ];
    let mut all = vec![plain];
    all.extend([DIMENSION, 2].map(|useful| scatters.square(useful, None).unwrap()));
    all.extend(extended.map(|it| scatters.extend(&it).unwrap()));
    all[6].iter_mut().for_each(|mixture| mixture.split_to(3, true, || rng.random()));
    all
}

fn precision(mixture: &Mixture, gaussian: usize) -> DMatrix<f64> {
    let (coefficients, mut sum) =
        (mixture.coefficients(gaussian), DMatrix::zeros(DIMENSION, DIMENSION));
    let Some(basis) = mixture.basis() else { return DMatrix::from_diagonal(&coefficients.into()) };
    for (vector, at) in basis.columns().column_iter().zip(basis.coefficient_of_each()) {
        sum += vector * vector.transpose() * coefficients[at];
    }
    sum
}

/// The textbook density. It panics unless each precision is positive definite.
fn density(mixture: &Mixture) -> impl Fn(ArrayView1<f32>) -> f64 + use<> {
    let gaussians = Vec::from_iter((0..mixture.weights.len()).map(|at| {
        let precision = precision(mixture, at);
        let scale = (precision.clone() / TAU).cholesky().unwrap().determinant().sqrt();
        (f64::from(mixture.weights[at]) * scale, DVector::from(mixture.mean(at)), precision)
    }));
    move |frame| {
        let own = |(scale, mean, precision): &(f64, DVector<f64>, DMatrix<f64>)| {
            let distance = DVector::from_fn(DIMENSION, |at, _| f64::from(frame[at]) - mean[at]);
            scale * (-0.5 * (precision * &distance).dot(&distance)).exp()
        };
        gaussians.iter().map(own).sum::<f64>().ln()
    }
}

/// For each frame.
fn likelihood(model: &[Mixture], samples: &[Array2<f32>]) -> f64 {
    let own = |(mixture, frames): (&Mixture, &Array2<f32>)| {
        frames.rows().into_iter().map(density(mixture)).sum::<f64>()
    };
    model.iter().zip(samples).map(own).sum::<f64>()
        / samples.iter().map(|it| it.nrows()).sum::<usize>() as f64
}

#[test]
fn every_scorer_equals_the_dense_computation() {
    let (samples, mut has_negative) = (planted(60, &mut StdRng::seed_from_u64(1)).1, false);
    let frames = samples[0].slice(s![..13, ..]);
    for model in forms(&samples) {
        has_negative |= model.iter().flat_map(|it| &it.precisions).any(|&it| it < 0.0);
        let (expanded, mut all) = (model[0].form().expand_frames(frames), Vec::new());
        all.push((
            2e-3,
            Array2::from_shape_fn((13, PDFS), |(frame, pdf)| {
                PdfScorer::new(&model[pdf])
                    .score(rows(&expanded).nth(frame).unwrap(), &mut Vec::new())
            }),
        ));
        for kernel in Kernel::available() {
            let [exact, rounded] =
                [Gaussians::new, Gaussians::rounded].map(|make| make(&model, kernel).unwrap());
            assert_eq!(
                rounded.score(frames.slice(s![5..6, ..])).row(0),
                rounded.score(frames).row(5)
            );
            all.extend([(2e-3, exact.score(frames)), (0.1, rounded.score(frames))]);
            all.push((
                0.1,
                crate::shortlist::Shortlist::new(&model, kernel).unwrap().score(frames).by_pdf(),
            ));
        }
        for (tolerance, scores) in all {
            for ((frame, pdf), &score) in scores.indexed_iter() {
                let expected = density(&model[pdf])(frames.row(frame));
                assert!((f64::from(score) - expected).abs() < tolerance, "{score} {expected}");
            }
        }
    }
    assert!(has_negative);
}

#[test]
fn no_update_loses_likelihood_and_ties_hold() {
    for seed in 0..3 {
        let samples = &planted(150, &mut StdRng::seed_from_u64(seed)).1;
        let all = forms(samples);
        let plain = likelihood(&all[0], samples);
        for (form, mut model) in all.into_iter().enumerate().skip(1) {
            let mut curve = vec![likelihood(&model, samples)];
            for _ in 0..3 {
                update(&mut model, samples);
                curve.push(likelihood(&model, samples));
                model = scatters(&model, samples).unwrap().with_better_vectors().unwrap();
                curve.push(likelihood(&model, samples));
            }
            assert!(curve.is_sorted_by(|a, b| *a <= b + 1e-5), "{seed}, {form}: {curve:?}");
            assert!(![1, 4, 6].contains(&form) || curve[0] > plain, "{seed}, {form}");
            let shared = model[0].precisions.ncols() - model[0].basis().unwrap().shared();
            for mixture in &model {
                assert_eq!(
                    mixture.precisions.slice(s![0, shared..]),
                    model[0].precisions.slice(s![0, shared..])
                );
                assert!(
                    mixture.precisions.rows().into_iter().all(|it| it == mixture.precisions.row(0))
                );
            }
        }
    }
}

#[test]
fn tied_numbers_count_once() {
    let all = forms(&planted(30, &mut StdRng::seed_from_u64(1)).1);
    let expected = [
        PDFS * 9,
        PDFS * 9 + 16,
        PDFS * 7 + 18,
        PDFS * 8 + 22,
        PDFS * 12 + 28,
        PDFS * 8 + 32,
        PDFS * 21 + 24,
    ];
    assert_eq!(Vec::from_iter(all.iter().map(|it| Mixture::parameter_count(it))), expected);
}

#[test]
fn derivatives_match_finite_differences() {
    const STEP: f64 = 1e-3;
    let samples = &planted(50, &mut StdRng::seed_from_u64(1)).1;
    for model in &forms(samples)[3..6] {
        let (scatters, basis) = (scatters(model, samples).unwrap(), model[0].basis().unwrap());
        let auxiliary = |columns: &DMatrix<f64>, place: usize, coefficients: &[f64]| {
            let by_vector = DVector::from(Vec::from_iter(
                basis.coefficient_of_each().map(|at| coefficients[at]),
            ));
            let precision = columns * DMatrix::from_diagonal(&by_vector) * columns.transpose();
            let heard = unpack(scatters.covariances.row(place), DIMENSION);
            scatters.frames[place] / 2.0 * (precision.determinant().ln() - precision.dot(&heard))
        };
        let check = |function: &dyn Fn(f64) -> f64, (slope, curvature): (f64, f64)| {
            let [low, middle, high] = [-STEP, 0.0, STEP].map(function);
            let found = [(high - low) / (2.0 * STEP), (2.0 * middle - high - low) / (STEP * STEP)];
            assert!((found[0] - slope).abs() < 1e-4 * (1.0 + curvature.abs()), "{found:?} {slope}");
            assert!(
                (found[1] - curvature).abs() < 1e-2 * (1.0 + curvature.abs()),
                "{found:?} {curvature}"
            );
        };

        let (mut followers, heard) = scatters.followers(basis).unwrap();
        let direction = DVector::from(vec![0.3, -0.5, 0.1, 0.4]);
        for (vector, at) in basis.coefficient_of_each().enumerate() {
            let own = basis.columns().column(vector).into_owned();
            let found = derivatives(&mut followers, at, &own, &unpack(heard.row(at), DIMENSION));
            let moved = |length: f64| {
                let mut columns = basis.columns().clone();
                columns.set_column(vector, &(&own + &direction * length));
                (0..PDFS).map(|pdf| auxiliary(&columns, pdf, &model[pdf].coefficients(0))).sum()
            };
            check(
                &moved,
                (
                    found.gradient.dot(&direction),
                    (&found.curvatures[0] * &direction).dot(&direction),
                ),
            );
        }

        let along = scatter::variances_along(scatters.covariances.view(), basis.columns());
        let coefficients = Vec::from_iter(model[0].coefficients(0).iter().map(|it| it * 1.5));
        let heard = (scatters.frames[0], basis.sum_runs(|vector| along[[0, vector]]));
        let draft = Draft::new(basis, coefficients.clone(), Some(heard)).unwrap();
        for (at, run) in basis.runs().enumerate() {
            let moved = |step: f64| {
                let mut coefficients = coefficients.clone();
                coefficients[at] += step;
                auxiliary(basis.columns(), 0, &coefficients)
            };
            check(&moved, draft.derivatives(at, &run));
        }
    }
}

#[test]
fn a_planted_basis_is_recovered() {
    let (vectors, samples) = &planted(2000, &mut StdRng::seed_from_u64(1));
    let first = scatters(&diagonal(samples), samples).unwrap();
    let mut model = first.extend(&Structure { stacked: 2, ..Structure::default() }).unwrap();
    let worst = |model: &[Mixture]| {
        let found = model[0].basis().unwrap().columns();
        let closest = |it: DVector<f64>| {
            found.column_iter().map(|own| own.normalize().dot(&it).abs()).fold(0.0, f64::max)
        };
        vectors.column_iter().map(|it| closest(it.normalize())).fold(1.0, f64::min)
    };
    assert!(worst(&model) < 0.99);
    for _ in 0..100 {
        model = scatters(&model, samples).unwrap().with_better_vectors().unwrap();
    }
    assert!(worst(&model) > 0.999, "{}", worst(&model));
}

#[test]
fn hlda_keeps_what_tells_the_gaussians_apart() {
    let rng = &mut StdRng::seed_from_u64(1);
    // Only the sum of the first two values depends on the pdf.
    let sample = |pdf: usize| {
        let mut frames = Array2::from_shape_simple_fn((200, DIMENSION), || normal(rng) as f32);
        for mut frame in frames.rows_mut() {
            let (useful, nuisance) =
                (frame[0] * (1.0 + (pdf % 3) as f32) + (pdf % 5) as f32, 9.0 * frame[1]);
            (frame[0], frame[1]) = (useful + nuisance, useful - nuisance);
        }
        frames
    };
    let samples = &Vec::from_iter((0..PDFS).map(sample));
    let model = scatters(&diagonal(samples), samples).unwrap().square(1, None).unwrap();
    let kept = model[0].basis().unwrap().columns().column(0).normalize();
    assert!((kept[0] + kept[1]).abs() / 2f64.sqrt() > 0.995, "{kept}");
    assert_eq!(model[7].projected(1).unwrap().form(), Form::diagonal(1));
}

#[test]
fn thin_data_and_a_constant_value_give_sound_models_and_no_data_an_error() {
    let mut samples = planted(40, &mut StdRng::seed_from_u64(1)).1;
    for (pdf, frames) in samples.iter_mut().enumerate() {
        *frames = frames.slice(s![..pdf % 8, ..]).to_owned();
        frames.column_mut(2).fill(0.0);
    }
    for mut model in forms(&samples) {
        for _ in 0..5 {
            update(&mut model, &samples);
            model = scatters(&model, &samples).unwrap().with_better_vectors().unwrap_or(model);
        }
        Mixture::check_all(&model).unwrap();
        assert!(model.iter().all(|it| precision(it, 0).cholesky().is_some()));
    }
    let none = vec![Array2::zeros((0, DIMENSION)); PDFS];
    assert!(scatters(&diagonal(&samples), &none).is_err());
}

#[test]
fn a_discriminative_update_gains_and_stays_definite() {
    let samples = &planted(100, &mut StdRng::seed_from_u64(2)).1;
    // Each pdf is to like its own frames more, and a few of the next pdf's less.
    let rivals = &Vec::from_iter(
        (0..PDFS).map(|pdf| samples[(pdf + 1) % PDFS].slice(s![..10, ..]).to_owned()),
    );
    let criterion =
        |model: &[Mixture]| 100.0 * likelihood(model, samples) - 10.0 * likelihood(model, rivals);
    for (form, mut model) in forms(samples).into_iter().enumerate() {
        let (before, aligned) = (criterion(&model), gather(&model, samples));
        let sides = gather(&model, samples).into_iter().zip(gather(&model, rivals));
        let estimate = |(pdf, (numerator, denominator)): (usize, _)| {
            let likeliest = aligned[pdf].likeliest(&model[pdf], 0.0);
            Contrast { numerator, denominator }.estimate(
                &model[pdf],
                &likeliest,
                Damping { tau: 20.0, factor: 2.0 },
            )
        };
        let estimates = Vec::from_iter(sides.enumerate().map(estimate));
        fit(&mut model, &estimates, &variance_floors(&aligned));
        assert!(criterion(&model) > before + 1.0, "{form}: {before} {}", criterion(&model));
    }
}

#[test]
fn a_speaker_is_undone_and_a_warp_is_found_on_every_form() {
    let samples = &planted(300, &mut StdRng::seed_from_u64(3)).1;
    let matrix = |size: f32| {
        Transform::new(Array2::from_shape_fn((DIMENSION, DIMENSION + 1), |(row, column)| {
            f32::from(row == column) + size * f32::from(column == row + 1)
        }))
    };
    let speaker = matrix(0.4).unwrap();
    for (form, mut model) in forms(samples).into_iter().enumerate() {
        (0..10).for_each(|_| update(&mut model, samples));
        let (scorers, prior) =
            (PdfScorers::new(&model, &[]), TransformPrior::new(&model[0].form(), model.iter()));
        let ([mut own, mut other], mut map) =
            ([(); 2].map(|()| FmllrStatistics::new(&model[0].form())), MapStatistics::default());
        for (pdf, frames) in samples.iter().enumerate() {
            let shares = (0..frames.nrows()).map(|frame| Share {
                frame,
                pdf: PdfId(pdf as u32),
                weight: 1.0,
            });
            let posteriors = scorers.split(&scorers.expand(frames.view()), &Vec::from_iter(shares));
            let moved = speaker.apply(frames.view());
            own.add_frames(frames.view(), &posteriors, &model);
            other.add_frames(moved.view(), &posteriors, &model);
            map.add_frames(moved.view(), moved.view(), &posteriors, &model);
        }
        let moved_by = |it: &Transform, all: &[Array2<f32>]| {
            Vec::from_iter(all.iter().map(|own| it.apply(own.view())))
        };
        let (found, heard) = (other.estimate(&prior, 0.0), &moved_by(&speaker, samples));
        let undone = likelihood(&model, &moved_by(&found, heard)) + found.log_determinant();
        assert!(undone > likelihood(&model, samples) - 0.01, "{form}: {found:?}");
        let choices = [0.4, 0.0, -0.4].map(|size| matrix(size).unwrap());
        assert_eq!([&own, &other].map(|it| it.choose(&prior, &choices)), [1, 2], "{form}");

        let adapted = [false, true].map(|variances| {
            let (classes, unmoved) = (Vec::from_iter(0..PDFS), Transform::identity(DIMENSION));
            let changed =
                map.adapt(&model, &classes, &unmoved, MapOptions { weights: false, variances });
            let (changed, frame) =
                (Vec::from_iter(changed.into_iter().map(|it| it.1)), heard[0].slice(s![..1, ..]));
            let score = Gaussians::new(&changed, Kernel::fastest()).unwrap().score(frame)[[0, 0]];
            assert!((f64::from(score) - density(&changed[0])(frame.row(0))).abs() < 2e-3, "{form}");
            likelihood(&changed, heard)
        });
        assert!(likelihood(&model, heard) < adapted[0] && adapted[0] < adapted[1], "{form}");
    }
}
