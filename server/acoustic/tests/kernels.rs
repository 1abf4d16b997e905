use ndarray::{Array1, Array2, s};
use otolith_acoustic::{Gaussians, Kernel, Mixture, Scorer};
use rand::prelude::*;

fn random_mixture(dimension: usize, rng: &mut StdRng) -> Mixture {
    mixture_of(rng.random_range(1..20), dimension, rng)
}

fn mixture_of(count: usize, dimension: usize, rng: &mut StdRng) -> Mixture {
    let weights = Array1::from_shape_fn(count, |_| rng.random_range(0.01..1.0));
    let precisions = Array2::from_shape_fn((count, dimension), |_| rng.random_range(0.2..4.0));
    let means = Array2::from_shape_fn((count, dimension), |_| rng.random_range(-2.0..2.0));
    Mixture::diagonal(&weights / weights.sum(), means * &precisions, precisions)
}

/// The textbook density, in double precision.
fn log_likelihood(mixture: &Mixture, frame: &[f32]) -> f64 {
    let gaussian = |(index, &weight): (usize, &f32)| {
        let term = |(value, &x): (usize, &f32)| {
            let precision = f64::from(mixture.precisions[[index, value]]);
            let mean = f64::from(mixture.means_times_precisions[[index, value]]) / precision;
            (precision / std::f64::consts::TAU).ln() - precision * (f64::from(x) - mean).powi(2)
        };
        f64::from(weight).ln() + frame.iter().enumerate().map(term).sum::<f64>() / 2.0
    };
    let scores: Vec<f64> = mixture.weights.iter().enumerate().map(gaussian).collect();
    let best = scores.iter().copied().fold(f64::MIN, f64::max);
    best + scores.iter().map(|score| (score - best).exp()).sum::<f64>().ln()
}

fn random_case(seed: u64) -> (Vec<Mixture>, Array2<f32>) {
    let rng = &mut StdRng::seed_from_u64(seed);
    let (dimension, reach) = (rng.random_range(1..45), [3.0, 300.0][seed as usize % 2]);
    let mixtures = (0..rng.random_range(1..50)).map(|_| random_mixture(dimension, rng)).collect();
    let shape = (rng.random_range(1..30), dimension);
    (mixtures, Array2::from_shape_fn(shape, |_| rng.random_range(-reach..reach)))
}

#[test]
fn every_kernel_gives_the_density() {
    for (mixtures, frames) in (0..20).map(random_case) {
        for kernel in Kernel::available() {
            let scores = Gaussians::new(&mixtures, kernel).unwrap().score(frames.view());
            assert_eq!(scores.dim(), (frames.nrows(), mixtures.len()));
            for ((frame, pdf), &score) in scores.indexed_iter() {
                let expected = log_likelihood(&mixtures[pdf], &frames.row(frame).to_vec());
                let error = (f64::from(score) - expected).abs();
                assert!(
                    error < 2e-4 + 1e-5 * expected.abs(),
                    "{}: {score} {expected}",
                    kernel.name()
                );
            }
        }
    }
}

#[test]
fn rounding_stays_close_at_any_scale_or_is_not_done() {
    for (seed, (mut mixtures, mut frames)) in (0..20).map(|seed| (seed, random_case(seed))) {
        let scales = Array1::from_shape_fn(frames.ncols(), |at| 10f32.powi(at as i32 % 5 - 2));
        frames *= &scales;
        for mixture in &mut mixtures {
            mixture.means_times_precisions /= &scales;
            mixture.precisions /= &(&scales * &scales);
        }
        let both = |mixtures: &[Mixture]| {
            [Gaussians::new, Gaussians::rounded]
                .map(|make| make(mixtures, Kernel::fastest()).unwrap().score(frames.view()))
        };
        let [exact, rounded] = both(&mixtures);
        let is_close = |(exact, it): (&f32, &f32)| (exact - it).abs() < 0.02 + 5e-4 * exact.abs();
        assert!(exact.iter().zip(&rounded).all(is_close), "seed {seed}");
        assert_eq!(exact != rounded, Kernel::fastest().name().starts_with("avx"), "seed {seed}");

        mixtures[0].precisions *= 1e4;
        mixtures[0].means_times_precisions *= 1e4;
        let [exact, rounded] = both(&mixtures);
        assert_eq!(exact, rounded, "seed {seed}");
    }
}

#[test]
fn neither_the_block_nor_the_register_changes_a_bit() {
    let vector = |kernel: &Kernel| kernel.name() != Kernel::PORTABLE.name();
    let makers = [Gaussians::new, Gaussians::new, Gaussians::rounded];
    for ((mixtures, frames), make) in (20..35).map(random_case).zip(makers.iter().cycle()) {
        let scorer = |kernel| make(&mixtures, kernel).unwrap();
        let expected = scorer(Kernel::fastest()).score(frames.view());
        for scorer in Kernel::available().into_iter().filter(vector).map(scorer) {
            for first in 0..frames.nrows() {
                assert_eq!(
                    scorer.score(frames.slice(s![first.., ..])),
                    expected.slice(s![first.., ..])
                );
            }
        }
    }
}

#[test]
#[cfg(target_arch = "aarch64")]
fn arm_processors_use_neon() {
    assert_eq!(Kernel::fastest().name(), "neon");
}

#[test]
fn unsound_parameters_are_refused_by_pdf() {
    let refusal = |change: fn(&mut Mixture)| {
        let rng = &mut StdRng::seed_from_u64(1);
        let mut mixtures = [random_mixture(3, rng), random_mixture(3, rng)];
        change(&mut mixtures[1]);
        Gaussians::new(&mixtures, Kernel::PORTABLE).err().unwrap().to_string()
    };
    assert!(refusal(|pdf| pdf.precisions[[0, 0]] = 0.0).contains("pdf 1 is damaged: a variance"));
    assert!(refusal(|pdf| pdf.means_times_precisions[[0, 1]] = f32::NAN).contains("a mean"));
    assert!(refusal(|pdf| pdf.weights.fill(0.0)).contains("weights"));
}

#[test]
fn a_narrowed_scorer_gives_the_scores_of_its_pdfs_even_under_an_overlay() {
    for (seed, (mixtures, frames)) in (0..20).map(|seed| (seed, random_case(seed))) {
        let rng = &mut StdRng::seed_from_u64(seed);
        let base: std::sync::Arc<dyn Scorer> =
            std::sync::Arc::new(Gaussians::rounded(&mixtures, Kernel::fastest()).unwrap());
        let changed =
            vec![(rng.random_range(0..mixtures.len()), random_mixture(frames.ncols(), rng))];
        for scorer in [otolith_acoustic::overlay(&base, &mixtures, changed).unwrap().0, base] {
            let pdfs = Vec::from_iter((0..mixtures.len()).filter(|_| rng.random_bool(0.6)));
            let all = scorer.score(frames.view()).select(ndarray::Axis(1), &pdfs);
            assert!(agree(&scorer.narrowed(&pdfs).score(frames.view()), &all), "{seed}");
        }
    }
}

fn agree(a: &Array2<f32>, b: &Array2<f32>) -> bool {
    a.dim() == b.dim() && a.iter().zip(b).all(|(a, b)| (a - b).abs() <= 0.05 + 1e-6 * a.abs())
}

#[test]
fn large_mixtures_keep_their_scores_when_narrowed_once_and_again() {
    for (seed, kernel) in
        (0..6).flat_map(|seed| Kernel::available().into_iter().map(move |it| (seed, it)))
    {
        let rng = &mut StdRng::seed_from_u64(seed);
        let size = |pdf: usize| if pdf.is_multiple_of(12) { 40 + pdf } else { 1 + pdf % 6 };
        let mixtures = Vec::from_iter((0..48).map(|pdf| mixture_of(size(pdf), 5, rng)));
        let frames = Array2::from_shape_fn((20, 5), |_| rng.random_range(-3.0..3.0));
        let mut scorer: std::sync::Arc<dyn Scorer> =
            std::sync::Arc::new(Gaussians::new(&mixtures, kernel).unwrap());
        let mut expected = scorer.score(frames.view());
        for step in [1, 2] {
            let pdfs = Vec::from_iter((0..48).step_by(step));
            (scorer, expected) = (scorer.narrowed(&pdfs), expected.select(ndarray::Axis(1), &pdfs));
            assert!(agree(&scorer.score(frames.view()), &expected), "{seed}, {kernel:?}");
        }
    }
}
