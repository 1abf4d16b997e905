//! Decides which tokens of a frame go on.

use std::array::from_fn;

use crate::SearchOptions;
use crate::extremes::{greater, lesser};
use crate::lattice::Node;

/// The beam is widened until it holds this many tokens, or `max_active` if that is less. It keeps a way
/// to a final state alive through a bad stretch of audio.
const MIN_ACTIVE: usize = 200;
/// When a count decides, the next frame is cut this much wider, so that the count decides again.
const BEAM_MARGIN: f32 = 0.5;
const HISTOGRAM_BINS: usize = 512;

pub(crate) struct Cutoff {
    /// The cost of the best token.
    pub(crate) best: f32,
    /// The worst cost that goes on.
    pub(crate) cost: f32,
    /// The beam for the next frame's tokens, as they are made.
    pub(crate) next_beam: f32,
}

/// `tokens` must not be empty.
pub(crate) fn cutoff(tokens: &[Node], options: &SearchOptions) -> Cutoff {
    let (fours, rest) = tokens.as_chunks::<4>();
    let lows = fours
        .iter()
        .fold([f32::INFINITY; 4], |lows, it| from_fn(|at| lesser(lows[at], it[at].cost)));
    let best = rest.iter().map(|token| token.cost).chain(lows).fold(f32::INFINITY, lesser);
    let by_beam = best + options.beam;
    let within = tokens.iter().filter(|token| token.cost <= by_beam).count();
    let least = MIN_ACTIVE.min(options.max_active);
    let cost =
        if within > options.max_active && within > 4 * HISTOGRAM_BINS && options.beam.is_finite() {
            best + histogram_width(tokens, best, options)
        } else if within > options.max_active {
            nth_cost(tokens, options.max_active)
        } else if within >= least {
            return Cutoff { best, cost: by_beam, next_beam: options.beam };
        } else if tokens.len() > least {
            nth_cost(tokens, least)
        } else {
            f32::INFINITY
        };
    Cutoff { best, cost, next_beam: cost - best + BEAM_MARGIN }
}

/// The cost of the `rank`-th best token, counting from 1.
fn nth_cost(tokens: &[Node], rank: usize) -> f32 {
    let mut costs: Vec<f32> = tokens.iter().map(|token| token.cost).collect();
    *costs.select_nth_unstable_by(rank.max(1) - 1, f32::total_cmp).1
}

/// The width that holds about `max_active` tokens: much quicker than selection when there are thousands.
fn histogram_width(tokens: &[Node], best: f32, options: &SearchOptions) -> f32 {
    let widest = tokens
        .iter()
        .fold(0.0, |widest, token| greater(widest, token.cost - best))
        .min(options.beam);
    let bin_width = widest.max(f32::EPSILON) / HISTOGRAM_BINS as f32;
    let (mut counts, per_cost) = ([0u32; HISTOGRAM_BINS + 1], bin_width.recip());
    for token in tokens {
        counts[(((token.cost - best) * per_cost) as u32 as usize).min(HISTOGRAM_BINS)] += 1;
    }
    let mut room = options.max_active as f32;
    for (bin, &count) in counts.iter().enumerate() {
        if count as f32 > room {
            return (bin as f32 + room / count as f32) * bin_width;
        }
        room -= count as f32;
    }
    widest
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    fn survivors(count: usize, beam: f32, max_active: usize) -> usize {
        let mut rng = StdRng::seed_from_u64(7);
        let tokens: Vec<Node> =
            (0..count).map(|_| Node { cost: rng.random_range(5.0..25.0), best_link: 0 }).collect();
        let cutoff =
            cutoff(&tokens, &SearchOptions { beam, max_active, ..SearchOptions::default() });
        assert!(tokens.iter().all(|token| token.cost >= cutoff.best));
        tokens.iter().filter(|token| token.cost <= cutoff.cost).count()
    }

    #[test]
    fn the_tightest_limit_decides_but_a_few_tokens_always_go_on() {
        assert!(survivors(20_000, 5.0, 7000).abs_diff(5000) < 200);
        assert!(survivors(20_000, 15.0, 7000).abs_diff(7000) < 15);
        assert!(survivors(20_000, 1e9, 7000).abs_diff(7000) < 15);
        assert_eq!(survivors(1000, 15.0, 300), 300);
        assert_eq!(survivors(1000, 0.01, 7000), MIN_ACTIVE);
        assert_eq!(survivors(1000, 0.01, 20), 20);
        assert_eq!(survivors(50, 0.01, 7000), 50);
    }
}
