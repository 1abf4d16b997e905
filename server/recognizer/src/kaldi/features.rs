//! Works out the front end that a model was trained with, as `steps/decode.sh` does.

use std::path::{Path, PathBuf};

use ndarray::{Array2, ArrayView1, Axis};
use otolith_acoustic::Mixture;
use otolith_signal::features::{CepstrumKind, Context, FeatureOptions, FrontEnd, Normalization};

use super::layout::Layout;
use super::stream::Stream;
use super::{flags, is_present, read_file};
use crate::ModelError;
use crate::error::InFile;

/// Within one HMM state, Kaldi's MFCCs deviate by about 9 and its PLP cepstra by about 0.5.
const DEVIATION_BETWEEN_KINDS: f32 = 2.0;
/// `make_mfcc_pitch.sh` appends three values by default, and options give from one to four.
const PITCH_VALUES: std::ops::RangeInclusive<usize> = 1..=4;
const PLANES_TRIED: usize = 30;

pub(super) struct Found {
    pub(super) options: FeatureOptions,
    pub(super) normalization: Normalization,
    pub(super) context: Context,
    pub(super) file: PathBuf,
}

pub(super) fn read(
    layout: &Layout,
    model_file: &Path,
    mixtures: &[Mixture],
) -> Result<Found, ModelError> {
    let matrix_file = layout.model.join("final.mat");
    let matrix = is_present(&matrix_file).then(|| read_matrix(&matrix_file)).transpose()?;
    let stated = flags::normalization(&layout.model)?;
    let normalization = if could_have_zero_mean(mixtures) { stated } else { Normalization::None };
    let deviation = (normalization != Normalization::MeansAndVariances)
        .then(|| cepstral_deviation(mixtures, matrix.as_ref()));
    let (file, kind) = find_options(layout, deviation)?;
    let options = flags::feature_options(&file, kind)?;
    let front_end = FrontEnd::new(options.clone()).in_file(&file)?;
    let (cepstra, dimension) = (front_end.dimension(), mixtures[0].precisions.ncols());

    // Each frame in a window, or each order of deltas, is one copy of the cepstra.
    let check_width = |culprit: &Path, widths: &[usize], copies: usize, copy: &str| {
        let fits = |extra: usize| widths.contains(&copies.saturating_mul(cepstra + extra));
        let sizes = format!(
            "it takes {} values, but {copies} {copy} of the {cepstra} cepstra in {} make {}",
            widths[0],
            file.file_name().unwrap_or_default().display(),
            copies.saturating_mul(cepstra)
        );
        let has_pitch = |extra: usize| {
            fits(extra) && (extra == 3 || is_present(&file.with_file_name("pitch.conf")))
        };
        match (fits(0), PITCH_VALUES.into_iter().any(has_pitch)) {
            (true, _) => Ok(()),
            (false, true) => Err(ModelError::new(
                culprit,
                format!("it needs pitch features, which are not supported: {sizes}"),
            )),
            (false, false) => Err(ModelError::new(culprit, sizes)),
        }
    };
    let context = if let Some(matrix) = &matrix {
        let options_file = layout.model.join("splice_opts");
        let [left, right] = flags::splicing(&options_file)?;
        let span = left.saturating_add(right).saturating_add(1);
        check_width(
            &matrix_file,
            &[matrix.ncols(), matrix.ncols() - 1],
            span,
            "spliced frames (see splice_opts)",
        )?;
        if matrix.nrows() != dimension {
            return Err(ModelError::new(
                &matrix_file,
                format!("it gives {} values, but the model takes {dimension}", matrix.nrows()),
            ));
        }
        Context::projection(cepstra, left, right, matrix).in_file(&options_file)?
    } else {
        let options_file = layout.model.join("delta_opts");
        let [order, window] = flags::deltas(&options_file)?;
        check_width(
            model_file,
            &[dimension],
            order.saturating_add(1),
            "orders of deltas (there is no final.mat; delta_opts sets the order)",
        )?;
        Context::deltas(cepstra, order, window).in_file(&options_file)?
    };

    Ok(Found { options, normalization, context, file })
}

fn read_matrix(file: &Path) -> Result<Array2<f32>, ModelError> {
    let matrix =
        Stream::new(&read_file(file)?).and_then(|mut stream| stream.matrix()).in_file(file)?;
    if matrix.iter().all(|value| value.abs() < 1e6) {
        Ok(matrix)
    } else {
        Err(ModelError::new(file, "it is damaged: a value is not a number in range"))
    }
}

/// `compute_cmvn_stats.sh --fake` turns normalisation off and leaves no trace in the model's folder. But
/// normalised frames average zero, so no plane through zero can have all the Gaussians on one side of it.
fn could_have_zero_mean(mixtures: &[Mixture]) -> bool {
    let all: Vec<_> = mixtures.iter().map(Mixture::means).collect();
    let Ok(means) =
        ndarray::concatenate(Axis(0), &all.iter().map(|means| means.view()).collect::<Vec<_>>())
    else {
        return true;
    };
    let is_one_sided = |values: ArrayView1<f32>| values.iter().all(|value| value * values[0] > 0.0);
    if means.columns().into_iter().any(is_one_sided) {
        return false;
    }
    let count = means.nrows() as f32;
    let mut normal = means.sum_axis(Axis(0)) / count / (means.var_axis(Axis(0), 0.0) + 1e-6);
    // The perceptron rule: turn the plane towards the Gaussian that is furthest on the wrong side.
    let scales = means.mapv(|mean| mean * mean).sum_axis(Axis(0)) / count + 1e-6;
    for _ in 0..PLANES_TRIED {
        let sides = means.dot(&normal);
        match sides
            .iter()
            .enumerate()
            .filter(|(_, side)| **side <= 0.0)
            .min_by(|a, b| a.1.total_cmp(b.1))
        {
            Some((worst, _)) => normal += &(&means.row(worst) / &scales),
            None => return false,
        }
    }
    true
}

/// The typical deviation of a cepstral coefficient within a state, as the model has it.
fn cepstral_deviation(mixtures: &[Mixture], matrix: Option<&Array2<f32>>) -> f32 {
    const LOW_CEPSTRA: usize = 7;
    let mut precisions: Vec<f32> = match matrix {
        // LDA scales its output to unit variance within states.
        Some(matrix) => matrix.columns().into_iter().map(|column| column.dot(&column)).collect(),
        None => mixtures
            .iter()
            .flat_map(|mixture| mixture.precisions.row(0).into_iter().take(LOW_CEPSTRA).copied())
            .collect(),
    };
    let middle = precisions.len() / 2;
    precisions.select_nth_unstable_by(middle, f32::total_cmp).1.sqrt().recip()
}

/// Many recipes have both an `mfcc.conf` and a `plp.conf`. The scale of the model then tells which it used.
fn find_options(
    layout: &Layout,
    deviation: Option<f32>,
) -> Result<(PathBuf, CepstrumKind), ModelError> {
    for folder in layout.conf_folders() {
        let (mfcc, plp) = (
            (folder.join("mfcc.conf"), CepstrumKind::Mfcc),
            (folder.join("plp.conf"), CepstrumKind::Plp),
        );
        return match (is_present(&mfcc.0), is_present(&plp.0), deviation) {
            (false, false, _) => continue,
            (true, false, _) => Ok(mfcc),
            (false, true, _) => Ok(plp),
            (true, true, Some(deviation)) => {
                Ok(if deviation > DEVIATION_BETWEEN_KINDS { mfcc } else { plp })
            }
            (true, true, None) => Err(ModelError::new(
                &folder,
                "it has both mfcc.conf and plp.conf: copy the one that the model was trained with beside final.mdl",
            )),
        };
    }
    Err(ModelError::new(
        &layout.model,
        "no conf/mfcc.conf or conf/plp.conf was found in or above it: copy the recipe's beside final.mdl",
    ))
}
