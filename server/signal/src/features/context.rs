//! Deltas, splicing and linear transforms. All three are one affine map of a window of frames.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, Axis, ShapeBuilder, s};

use super::linear::LinearMap;
use super::options::require;
use super::{FeatureError, Frames, Normalizer};

/// The most frames that a feature vector may draw on, to either side.
const WIDEST_REACH: usize = 100;

#[derive(Clone, Debug)]
pub struct Context {
    left: usize,
    right: usize,
    /// One column for each output value, over the window's frames laid end to end.
    weights: Array2<f32>,
    offset: Array1<f32>,
    /// The same weights and offset.
    map: LinearMap<5>,
}

fn check_reach(frames: usize) -> Result<usize, FeatureError> {
    require(frames <= WIDEST_REACH, || {
        format!("a context of {frames} frames is over the limit of {WIDEST_REACH}")
    })?;
    Ok(frames)
}

impl Context {
    fn new(left: usize, right: usize, weights: Array2<f32>, offset: Array1<f32>) -> Self {
        Self { left, right, map: LinearMap::new(&weights, &offset), weights, offset }
    }

    /// The frame with its regression coefficients up to `order`, each over `window` frames a side.
    pub fn deltas(dimension: usize, order: usize, window: usize) -> Result<Self, FeatureError> {
        require(window > 0, || "the delta window must be at least 1".into())?;
        let reach = check_reach(order.saturating_mul(window))?;
        let span = 2 * reach + 1;
        let mut weights = Array2::zeros((span * dimension, (order + 1) * dimension));
        let mut taps = vec![0.0; span];
        taps[reach] = 1.0;
        for derivative in 0..=order {
            if derivative > 0 {
                let scale = 2.0 * (1..=window).map(|step| (step * step) as f32).sum::<f32>();
                let tap =
                    |at: Option<usize>| at.and_then(|at| taps.get(at)).copied().unwrap_or(0.0);
                let slope = |at: usize, step: usize| {
                    step as f32 * (tap(at.checked_sub(step)) - tap(Some(at + step)))
                };
                taps = (0..span)
                    .map(|at| (1..=window).map(|step| slope(at, step)).sum::<f32>() / scale)
                    .collect();
            }
            for (at, &tap) in taps.iter().enumerate() {
                let block = s![
                    at * dimension..(at + 1) * dimension,
                    derivative * dimension..(derivative + 1) * dimension
                ];
                weights.slice_mut(block).diag_mut().fill(tap);
            }
        }
        let offset = Array1::zeros(weights.ncols());
        Ok(Self::new(reach, reach, weights, offset))
    }

    /// Spliced frames times `matrix`, which has a row for each output and may end in a column of offsets.
    pub fn projection(
        dimension: usize,
        left: usize,
        right: usize,
        matrix: &Array2<f32>,
    ) -> Result<Self, FeatureError> {
        let span = check_reach(left)? + 1 + check_reach(right)?;
        let (width, columns) = (span * dimension, matrix.ncols());
        require(columns == width || columns == width + 1, || {
            format!(
                "the transform has {columns} columns, but {span} spliced frames of {dimension} values make {width}"
            )
        })?;
        let offset = if columns > width {
            matrix.column(width).to_owned()
        } else {
            Array1::zeros(matrix.nrows())
        };
        let weights = matrix.slice(s![.., ..width]).t().as_standard_layout().into_owned();
        Ok(Self::new(left, right, weights, offset))
    }

    /// As [`Self::projection`] takes it, with the column of offsets.
    pub fn matrix(&self) -> Array2<f32> {
        ndarray::concatenate![Axis(1), self.weights.t(), self.offset.view().insert_axis(Axis(1))]
    }

    /// The same, with its output multiplied by `matrix`.
    pub fn followed_by(&self, matrix: &Array2<f32>) -> Self {
        Self::new(self.left, self.right, self.weights.dot(&matrix.t()), matrix.dot(&self.offset))
    }

    /// Like [`Self::features`], for all the frames of a recording, normalised and laid end to end.
    pub fn features_of_all(&self, cepstra: &[f32]) -> Array2<f32> {
        let (width, span) = (self.weights.nrows(), self.left + 1 + self.right);
        let dimension = width / span;
        let Some(last) = cepstra.len().checked_sub(dimension) else {
            return Array2::zeros((0, self.dimension()));
        };
        let padded =
            [&cepstra[..dimension].repeat(self.left), cepstra, &cepstra[last..].repeat(self.right)]
                .concat();
        // The windows overlap in place.
        let windows = ArrayView2::from_shape(
            (cepstra.len() / dimension, width).strides((dimension, 1)),
            &padded,
        );
        windows.expect("the padding makes room for every window").dot(&self.weights) + &self.offset
    }

    /// The length of a feature vector.
    pub fn dimension(&self) -> usize {
        self.weights.ncols()
    }

    /// Frames needed before the one computed.
    pub fn left(&self) -> usize {
        self.left
    }

    /// Frames needed after the one computed.
    pub fn right(&self) -> usize {
        self.right
    }

    /// One row for each frame in `range`. The first and last frames held stand in for any beyond them,
    /// and digital silence is such an edge too, so that its cliff never reaches a delta.
    pub fn features(
        &self,
        frames: &Frames,
        range: Range<usize>,
        normalizer: &Normalizer,
    ) -> Array2<f32> {
        self.sampled(frames, range, 1, normalizer)
    }

    /// Likewise, for only the first of every `stride` frames.
    pub fn sampled(
        &self,
        frames: &Frames,
        range: Range<usize>,
        stride: usize,
        normalizer: &Normalizer,
    ) -> Array2<f32> {
        let is_usable = |frame: usize| frames.range().contains(&frame) && !frames.is_silent(frame);
        let first = range.start.saturating_sub(self.left).max(frames.range().start);
        let reached = first..(range.end + self.right).min(frames.range().end);
        let dimension = self.weights.nrows() / (self.left + 1 + self.right);
        let mut raw = Vec::with_capacity(reached.len() * dimension);
        reached.for_each(|frame| raw.extend_from_slice(frames.cepstra(frame)));
        let (normalised, range) = (normalizer.apply_to_all(raw), range.step_by(stride));
        let mut windows = Vec::with_capacity(range.len() * self.weights.nrows());
        for frame in range.clone() {
            let before =
                (1..=self.left.min(frame)).take_while(|step| is_usable(frame - step)).count();
            let after = (1..=self.right).take_while(|step| is_usable(frame + step)).count();
            if (before, after) == (self.left, self.right) {
                let window = &normalised[(frame - before - first) * dimension..];
                windows.extend_from_slice(&window[..self.weights.nrows()]);
                continue;
            }
            for place in 0..=self.left + self.right {
                let source =
                    (frame + place).saturating_sub(self.left).clamp(frame - before, frame + after);
                windows.extend_from_slice(&normalised[(source - first) * dimension..][..dimension]);
            }
        }
        let mut features = vec![0.0; range.len() * self.dimension()];
        self.map.apply(&windows, &mut features);
        Array2::from_shape_vec((range.len(), self.dimension()), features).expect("each has a row")
    }
}
