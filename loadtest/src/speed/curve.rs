//! Word errors against CPU time, as the beam narrows.

use super::task::WER_MARGIN;
use crate::plot::Chart;

pub(super) struct Point {
    pub(super) beam: String,
    pub(super) seconds: f64,
    pub(super) wer: f64,
}

/// Each has its widest beam last.
pub(super) struct Curves {
    pub(super) name: &'static str,
    pub(super) kaldi: Vec<Point>,
    pub(super) ours: Vec<Point>,
}

fn cheapest(points: &[Point], most_wer: f64) -> Option<&Point> {
    points.iter().filter(|it| it.wer <= most_wer).min_by(|a, b| a.seconds.total_cmp(&b.seconds))
}

impl Curves {
    /// Whether some point of ours is quicker than each of Kaldi's, at a WER that counts.
    pub(super) fn is_ours_below(&self) -> bool {
        let is_beaten = |theirs: &Point| {
            cheapest(&self.ours, theirs.wer + WER_MARGIN)
                .is_some_and(|it| it.seconds < theirs.seconds)
        };
        self.kaldi.iter().all(is_beaten)
    }

    /// Kaldi's cheapest point that keeps its WER, and ours at that WER.
    fn at_their_cheapest(&self) -> Option<[&Point; 2]> {
        let most_wer = self.kaldi.last()?.wer + WER_MARGIN;
        Some([cheapest(&self.kaldi, most_wer)?, cheapest(&self.ours, most_wer)?])
    }

    /// Time is on a scale of powers of two.
    pub(super) fn draw(&self) -> String {
        let range = |of: fn(&Point) -> f64| {
            let values = || self.kaldi.iter().chain(&self.ours).map(of);
            (values().fold(f64::MAX, f64::min).floor(), values().fold(f64::MIN, f64::max).ceil())
        };
        let ((first, last), (low, high)) = (range(|it| it.seconds.log2()), range(|it| it.wer));
        let (place, step) = (
            |power: f64| (power - first) / (last - first),
            ((high - low) as u32).div_ceil(8).max(1),
        );
        let points =
            |all: &[Point]| all.iter().map(|it| (place(it.seconds.log2()), it.wer)).collect();
        let tick = |power: i32| (2f64.powi(power).to_string(), place(power.into()));
        Chart {
            axes: [&format!("CPU seconds for {}", self.name), "Words wrong, %"],
            scale: (low as u32 / step * step, step, (high as u32).next_multiple_of(step)),
            ticks: (first as i32..=last as i32).map(tick).collect(),
            series: vec![
                ("Otolith", points(&self.ours)),
                ("Kaldi, best path", points(&self.kaldi)),
            ],
        }
        .draw()
    }
}

impl std::fmt::Display for Curves {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        writeln!(formatter, "| {} | Beam | CPU time, s | WER |\n|---|---|---|---|", self.name)?;
        for (side, points) in [("Kaldi", &self.kaldi), ("Otolith", &self.ours)] {
            for Point { beam, seconds, wer } in points {
                writeln!(formatter, "| {side} | {beam} | {seconds:.2} | {wer:.2} |")?;
            }
        }
        let Some([kaldi, ours]) = self.at_their_cheapest() else { return Ok(()) };
        write!(
            formatter,
            "\nKaldi keeps its WER down to a beam of {}, and Otolith to {}: a ratio of {:.1}",
            kaldi.beam,
            ours.beam,
            kaldi.seconds / ours.seconds
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn points(all: &[(f64, f64)]) -> Vec<Point> {
        all.iter().map(|&(seconds, wer)| Point { beam: String::new(), seconds, wer }).collect()
    }

    #[test]
    fn a_point_counts_only_at_the_peers_errors() {
        let kaldi = [(2.0, 20.0), (4.0, 10.2), (8.0, 10.0)];
        let against = |ours| Curves { name: "", kaldi: points(&kaldi), ours: points(ours) };
        let ahead = against(&[(0.5, 10.5), (1.0, 10.1), (3.0, 10.0)]);
        assert!(ahead.is_ours_below());
        assert_eq!(ahead.at_their_cheapest().unwrap().map(|it| it.seconds), [4.0, 1.0]);
        assert!(!against(&[(0.5, 21.0), (3.0, 10.0)]).is_ours_below());
    }
}
