//! Voicing and pitch from the normalised cross-correlation (Talkin), with no look-ahead.

use super::dot;

/// The values that a frame gains.
pub(super) const PITCH_VALUES: usize = 2;
/// Samples are averaged down to about this rate, which keeps the low harmonics.
const WORKING_RATE: u32 = 4000;
const RANGE_HZ: (f32, f32) = (65.0, 480.0);
/// Pitch is given in octaves from here.
const REFERENCE_HZ: f32 = 160.0;
/// Twice the period correlates as well as the period, so each octave down costs this much.
const OCTAVE_COST: f32 = 0.09;
/// So does each octave away from the last pitch. It is less, so that a wrong octave is left again.
const JUMP_COST: f32 = 0.06;
/// Between these correlations a frame goes from holding the last pitch to setting it.
const VOICING: (f32, f32) = (0.5, 0.85);

#[derive(Default)]
pub(super) struct Pitch {
    octaves: f32,
    low: Vec<f32>,
}

impl Pitch {
    /// The last `window` of the samples are the frame's own. Gives its correlation and its pitch.
    pub(super) fn next(&mut self, samples: &[f32], window: usize, rate: u32) -> [f32; 2] {
        let step = (rate / WORKING_RATE) as usize;
        let (rate, mean) =
            (rate as f32 / step as f32, samples.iter().sum::<f32>() / samples.len() as f32);
        let width = (2 * step).min(samples.len());
        let centred = |run: &[f32]| run.iter().sum::<f32>() / width as f32 - mean;
        self.low.clear();
        self.low.extend(samples.windows(width).step_by(step).map(centred));

        let start = self.low.len().saturating_sub(window / step);
        let (own, shortest) = (&self.low[start..], (rate / RANGE_HZ.1) as usize - 1);
        let energy = dot(own, own);
        let correlation = |lag: usize| {
            let earlier = &self.low[start - lag..][..own.len()];
            dot(own, earlier) / (energy * dot(earlier, earlier) + 1.0).sqrt()
        };
        let curve: Vec<f32> =
            (shortest..=start.min((rate / RANGE_HZ.0) as usize + 1)).map(correlation).collect();
        let peaks = (shortest + 1..).zip(curve.windows(3)).filter_map(|(lag, around)| {
            let (bend, slope) = (2.0 * around[1] - around[0] - around[2], around[2] - around[0]);
            (around[1] > around[0] && around[1] >= around[2]).then(|| {
                let shift = 0.5 * slope / bend.max(f32::EPSILON);
                let octaves = (rate / (lag as f32 + shift) / REFERENCE_HZ).log2();
                ((around[1] + 0.25 * slope * shift).min(1.0), octaves)
            })
        });
        let merit = |&(height, octaves): &(f32, f32)| {
            height + OCTAVE_COST * octaves - JUMP_COST * (octaves - self.octaves).abs()
        };
        let (height, octaves) =
            peaks.max_by(|a, b| merit(a).total_cmp(&merit(b))).unwrap_or_default();
        let trust = ((height - VOICING.0) / (VOICING.1 - VOICING.0)).clamp(0.0, 1.0);
        self.octaves += trust * trust * (octaves - self.octaves);
        [height, self.octaves]
    }
}

#[cfg(test)]
mod tests {
    use std::f32::consts::TAU;

    use super::*;

    #[test]
    fn a_voice_gives_its_pitch_at_any_rate_even_without_its_fundamental() {
        for (rate, hertz) in [(8000, 85.0), (8000, 233.0), (16_000, 140.0), (11_025, 390.0)] {
            let sample = |at: usize| {
                let phase = TAU * hertz * at as f32 / rate as f32;
                (2..6)
                    .map(|harmonic| 3000.0 * (harmonic as f32 * phase).sin() / harmonic as f32)
                    .sum()
            };
            let window = rate as usize / 40;
            let samples: Vec<f32> = (0..2 * window).map(sample).collect();
            let [voicing, octaves] = Pitch::default().next(&samples, window, rate);
            assert!(voicing > 0.85, "{hertz}: {voicing}");
            assert!((octaves - (hertz / REFERENCE_HZ).log2()).abs() < 0.03, "{hertz}: {octaves}");
        }
    }
}
