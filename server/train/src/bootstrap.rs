//! How far an error rate could move on another sample of utterances (Bisani and Ney, 2004).

use rand::prelude::*;

const DRAWS: usize = 10_000;
/// A large test set takes fewer draws, down to the second figure, to stay within this many picks.
const MOST_PICKS: (usize, usize) = (100_000_000, 1000);

/// Rates in per cent, of many samples that were drawn with replacement. The same input gives the same rates.
pub struct Bootstrap(Vec<f64>);

impl Bootstrap {
    /// Each utterance has its errors, or what one recogniser made more than another, and its words. None if fewer than
    /// two have words.
    pub fn of(utterances: &[(i64, usize)]) -> Option<Self> {
        utterances.iter().filter(|it| it.1 > 0).nth(1)?;
        let rng = &mut StdRng::seed_from_u64(0);
        let draw = |_| {
            let picks = (0..utterances.len()).filter_map(|_| utterances.choose(rng));
            let (errors, words) = picks.fold((0, 0), |sums, it| (sums.0 + it.0, sums.1 + it.1));
            100.0 * errors as f64 / words.max(1) as f64
        };
        let draws = (MOST_PICKS.0 / utterances.len()).clamp(MOST_PICKS.1, DRAWS);
        let mut rates = Vec::from_iter((0..draws).map(draw));
        rates.sort_by(f64::total_cmp);
        Some(Self(rates))
    }

    /// It holds 95 % of the rates.
    pub fn interval(&self) -> [f64; 2] {
        let tail = self.0.len() / 40;
        [self.0[tail], self.0[self.0.len() - 1 - tail]]
    }

    /// Two-sided, for a true rate of zero.
    pub fn p_value(&self) -> f64 {
        let [low, high] =
            [1.0, -1.0].map(|sign| self.0.iter().filter(|&it| sign * it <= 0.0).count());
        (2.0 * (low.min(high) + 1) as f64 / (self.0.len() + 1) as f64).min(1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_the_binomial_distribution() {
        // 30 % of 400 has a standard error of 2.29.
        let [low, high] =
            Bootstrap::of(&Vec::from_iter((0..400).map(|at| (i64::from(at < 120), 1))))
                .unwrap()
                .interval();
        assert!((low - 25.5).abs() < 0.3 && (high - 34.5).abs() < 0.3, "{low} {high}");
        // 60 wins and 40 losses give a p of about 0.052.
        let pairs = Vec::from_iter((0..100).map(|at| (if at < 60 { -1 } else { 1 }, 10)));
        assert!((Bootstrap::of(&pairs).unwrap().p_value() - 0.052).abs() < 0.01);
        assert_eq!(Bootstrap::of(&[(0, 3), (0, 5)]).unwrap().p_value(), 1.0);
        assert!(Bootstrap::of(&[(1, 3), (2, 0)]).is_none());
    }
}
