//! A root in place of the logarithm (Lim; Alexandre and Lockwood).
//!
//! The logarithm gives the valleys of a spectrum as much say as its peaks, and noise and echo fill the
//! valleys. So normalised MFCCs are turned back into bands, bent by (exp(p·x) − 1) / p, and turned forward.

use ndarray::{Array2, ArrayViewMut2, s};

use super::FeatureOptions;
use super::cepstrum::{dct_row, lifter};

#[derive(Debug, PartialEq)]
pub(super) struct Compression {
    power: f32,
    to_bands: Array2<f32>,
    to_cepstra: Array2<f32>,
}

impl Compression {
    pub(super) fn new(options: &FeatureOptions) -> Option<Self> {
        let (bands, cepstra) = (options.num_mel_bins, options.num_ceps);
        let rows: Vec<_> = (0..cepstra).map(|order| dct_row(order, bands)).collect();
        (options.root > 0.0).then(|| Self {
            power: options.root,
            to_bands: Array2::from_shape_fn((cepstra, bands), |(order, band)| {
                rows[order][band] / lifter(options, order)
            }),
            to_cepstra: Array2::from_shape_fn((bands, cepstra), |(band, order)| {
                rows[order][band] * lifter(options, order)
            }),
        })
    }

    /// A row for each frame. Columns past the cepstra are left alone.
    pub(super) fn apply(&self, mut frames: ArrayViewMut2<f32>) {
        let mut cepstra = frames.slice_mut(s![.., ..self.to_bands.nrows()]);
        let (mut bands, step, scale) =
            (cepstra.dot(&self.to_bands), self.power / 8.0, self.power.recip());
        // Three squarings stand in for the exponential, and vectorise.
        bands.mapv_inplace(|band| ((1.0 + step * band).max(0.0).powi(8) - 1.0) * scale);
        cepstra.assign(&bands.dot(&self.to_cepstra));
    }
}
