//! How long each state lasts (Li, Liu and Liu, equations 1 and 2).

use ndarray::Array2;

/// A histogram counts this many stays that follow the distribution which its mean suggests.
const SMOOTHING_STAYS: f64 = 10.0;
/// No choice between staying and leaving is less likely than this.
const FLOOR: f64 = 0.002;

#[derive(Clone, Debug, PartialEq)]
pub struct Durations {
    /// A row for each pdf: the probability of staying on after 1, 2, … frames. The last column also
    /// holds for all later frames. A row of zeros leaves that pdf to its transitions.
    pub staying: Array2<f32>,
    /// Their weight in the search, against the graph's.
    pub weight: f32,
}

impl Durations {
    pub const LONGEST: usize = 24;

    /// From the length in frames of each stay in each pdf.
    pub fn estimate(stays: &[Vec<u32>], weight: f32) -> Self {
        let mut staying = Array2::zeros((stays.len(), Self::LONGEST));
        for (mut row, stays) in staying.rows_mut().into_iter().zip(stays) {
            let frames: f64 = stays.iter().copied().map(f64::from).sum();
            let usual = 1.0 - stays.len() as f64 / frames;
            for (lasted, probability) in (1..).zip(&mut row).filter(|_| !stays.is_empty()) {
                let is_last = lasted as usize == Self::LONGEST;
                let (mut choices, mut stayed) = (SMOOTHING_STAYS, SMOOTHING_STAYS * usual);
                for &stay in stays.iter().filter(|&&stay| stay >= lasted) {
                    let own = if is_last { f64::from(stay - lasted + 1) } else { 1.0 };
                    choices += own;
                    stayed += own - f64::from(is_last || stay == lasted);
                }
                *probability = (stayed / choices).clamp(FLOOR, 1.0 - FLOOR) as f32;
            }
        }
        Self { staying, weight }
    }

    pub fn is_sound(&self, pdfs: usize) -> bool {
        self.staying.nrows() == pdfs
            && (0.0..=10.0).contains(&self.weight)
            && self.staying.iter().all(|probability| (0.0..1.0).contains(probability))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn staying_is_the_ratio_of_neighbouring_tails_of_the_histogram() {
        let stays = [[2].repeat(5000), [3].repeat(3000), [4].repeat(1000), [33].repeat(1000)];
        let Durations { staying, .. } = Durations::estimate(&[stays.concat(), Vec::new()], 1.0);
        let last = Durations::LONGEST - 1;
        for (column, expected) in
            [(0, 0.998), (1, 0.5), (2, 0.4), (3, 0.5), (9, 0.998), (last, 0.9)]
        {
            assert!((staying[[0, column]] - expected).abs() < 0.003, "{column}: {staying}");
        }
        assert_eq!(staying.row(1).sum(), 0.0);
    }
}
