//! A speaker's statistics, and their file. `docs/speakers.md` describes the format.

use std::sync::Arc;

use otolith_acoustic::{
    FmllrStatistics, MapOptions, MapStatistics, Mixture, Scorer, Transform, Tuning, blend,
};
use serde::{Deserialize, Serialize};

use super::{Overlay, Target};
use crate::Model;
use crate::neural::Neural;
use crate::tensor_file::{TensorReader, TensorWriter, note};

/// The newest format that can be read. It is written only for a model with a network.
const VERSION: u32 = 2;
/// For all others, so that earlier releases still read them.
const GAUSSIAN_VERSION: u32 = 1;
const NOTE: &str = "otolith-profile";
/// The least heard Gaussians are dropped, so that a file stays within this.
const MOST_BYTES: usize = 990_000;
/// So many are kept even if the features are too wide for that.
const LEAST_GAUSSIANS: usize = 500;
/// Of a network. They take about 600 kB.
const MOST_TUNED_PDFS: usize = 1500;

/// Why a profile cannot be read, made or used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ProfileError {
    #[error("{0}")]
    Unreadable(String),
    #[error(
        "it was made for another model: its fingerprint is {profile}, and this model's is {model}"
    )]
    OtherModel { profile: String, model: String },
}

fn damaged() -> ProfileError {
    ProfileError::Unreadable(
        "it is damaged: its numbers are out of range, or do not fit its model".into(),
    )
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Header {
    version: u32,
    model: String,
    pub(super) recordings: u32,
    pub(super) seconds: f64,
    pub(super) weights: bool,
    pub(super) variances: bool,
}

/// What is known of one speaker's voice, for one model. It holds sums over their speech, and no audio or words.
#[derive(Clone, PartialEq)]
pub struct Profile {
    pub(super) header: Header,
    /// Estimated from the statistics, and kept so that using a profile is quick.
    pub(super) transform: Transform,
    pub(super) fmllr: FmllrStatistics,
    pub(super) map: MapStatistics,
    /// Empty unless the model has a network.
    pub(super) tuning: Tuning,
}

impl Profile {
    pub(super) fn empty(model: &Model) -> Self {
        let dimension = model.0.acoustics.target.dimension();
        Self {
            header: Header {
                version: if model.0.acoustics.neural.is_some() {
                    VERSION
                } else {
                    GAUSSIAN_VERSION
                },
                model: model.fingerprint().to_owned(),
                recordings: 0,
                seconds: 0.0,
                weights: false,
                variances: false,
            },
            transform: Transform::identity(dimension),
            fmllr: FmllrStatistics::new(&model.0.acoustics.target.form()),
            map: MapStatistics::default(),
            tuning: Tuning::default(),
        }
    }

    /// Reads what `otolith adapt speaker` wrote, or a server gave.
    pub fn parse(bytes: &[u8]) -> Result<Self, ProfileError> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let unreadable = ProfileError::Unreadable;
        let text = note(bytes, NOTE)
            .ok_or_else(|| unreadable("it is not a speaker's profile, or is cut off".into()))?;
        let Versioned { version } = serde_json::from_str(&text).map_err(|_| damaged())?;
        if version > VERSION {
            return Err(unreadable(format!(
                "it is in format version {version}, and this Otolith reads up to version {VERSION}: upgrade Otolith"
            )));
        }
        let (header, file) = (
            serde_json::from_str(&text).map_err(|_| damaged())?,
            TensorReader::new(bytes).map_err(unreadable)?,
        );
        let floats = |name| file.floats(name).map_err(unreadable);
        let mut map = MapStatistics::default();
        if file.has("map.gaussians") {
            let (ids, sums) =
                (file.integers("map.gaussians").map_err(unreadable)?, floats("map.sums")?);
            if ids.dim() != (sums.nrows(), 2) {
                return Err(damaged());
            }
            let rows = ids.rows().into_iter().zip(sums.rows());
            map.0
                .extend(rows.map(|(id, sums)| ((id[0] as usize, id[1] as usize), sums.to_owned())));
        }
        let mut tuning = Tuning::default();
        if file.has("tuning.pdfs") {
            let (pdfs, rows) =
                (file.integers("tuning.pdfs").map_err(unreadable)?, floats("tuning.changes")?);
            if pdfs.dim() != (rows.nrows(), 1) {
                return Err(damaged());
            }
            tuning.0.extend(
                pdfs.iter().zip(rows.rows()).map(|(&pdf, row)| (pdf as usize, row.to_owned())),
            );
        }
        Ok(Self {
            header,
            tuning,
            transform: Transform::new(floats("transform")?).ok_or_else(damaged)?,
            fmllr: FmllrStatistics {
                frames: floats("fmllr.frames")?[[0, 0]],
                linear: floats("fmllr.linear")?,
                quadratic: floats("fmllr.quadratic")?,
            },
            map,
        })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let (mut file, FmllrStatistics { frames, linear, quadratic }) =
            (TensorWriter::default(), &self.fmllr);
        file.floats("fmllr.frames", [frames], None);
        for (name, matrix) in [
            ("transform", self.transform.matrix()),
            ("fmllr.linear", linear),
            ("fmllr.quadratic", quadratic),
        ] {
            file.floats(name, matrix, Some(matrix.ncols()));
        }
        if let Some(first) = self.map.0.values().next() {
            file.integers(
                "map.gaussians",
                self.map.0.keys().flat_map(|&(pdf, gaussian)| [pdf as u32, gaussian as u32]),
                Some(2),
            );
            file.floats("map.sums", self.map.0.values().flatten(), Some(first.len()));
        }
        if let Some(first) = self.tuning.0.values().next() {
            file.integers("tuning.pdfs", self.tuning.0.keys().map(|&pdf| pdf as u32), None);
            file.floats("tuning.changes", self.tuning.0.values().flatten(), Some(first.len()));
        }
        file.finish(Some((NOTE, serde_json::to_string(&self.header).expect("it is plain data"))))
    }

    /// How many recordings it was made from.
    pub fn recordings(&self) -> u32 {
        self.header.recordings
    }

    /// The speech that it was made from, without the pauses.
    pub fn seconds(&self) -> f64 {
        self.header.seconds
    }

    /// That of the model that it was made for.
    #[doc(hidden)]
    pub fn fingerprint(&self) -> &str {
        &self.header.model
    }

    pub(super) fn shrink(&mut self) {
        let (FmllrStatistics { linear, quadratic, .. }, dimension) =
            (&self.fmllr, self.fmllr.linear.nrows());
        self.tuning.keep_most_heard(MOST_TUNED_PDFS);
        let tuned: usize = self.tuning.0.values().map(|row| row.len() + 1).sum();
        let room = (MOST_BYTES / 4).saturating_sub(2 * linear.len() + quadratic.len() + tuned);
        self.map.keep_most_heard((room / (2 * dimension + 3)).max(LEAST_GAUSSIANS));
    }

    pub(crate) fn check(&self, model: &Model) -> Result<(), ProfileError> {
        let (target, Header { model: own, .. }) = (&model.0.acoustics.target, &self.header);
        if own != model.fingerprint() {
            return Err(ProfileError::OtherModel {
                profile: own.chars().take(16).collect(),
                model: model.fingerprint().to_owned(),
            });
        }
        let dimension = target.dimension();
        // A file without a checksum may have had a stretch overwritten by zeros, and no real transform has a row of them.
        let is_blank =
            self.transform.matrix().rows().into_iter().any(|row| row.iter().all(|&it| it == 0.0));
        let is_sound = !is_blank
            && self.transform.matrix().nrows() == dimension
            && self.fmllr.is_sound(&target.form())
            && self.map.fits(&target.mixtures)
            && model
                .0
                .acoustics
                .neural
                .as_ref()
                .map_or(self.tuning.0.is_empty(), |it| self.tuning.fits(&it.output));
        if is_sound { Ok(()) } else { Err(damaged()) }
    }

    /// The pdfs that MAP changes.
    pub(super) fn changes(&self, target: &Target) -> Vec<(usize, Mixture)> {
        let options = MapOptions { weights: self.header.weights, variances: self.header.variances };
        self.map.adapt(&target.mixtures, &target.classes, &self.transform, options)
    }

    #[doc(hidden)]
    pub fn overlay(&self, model: &Model) -> Result<Overlay, ProfileError> {
        self.check(model)?;
        let (target, moved) = (&model.0.acoustics.target, model.moved_by(self.transform.clone()));
        let gaussians = || target.changed(self.changes(target)).ok_or_else(damaged);
        let (scorer, own_bytes) = match &model.0.acoustics.neural {
            None => gaussians()?,
            Some(Neural { output, blend: share, .. }) => {
                let tuned: Arc<dyn Scorer> = Arc::new(output.tuned(&self.tuning));
                let (gaussians, bytes) =
                    if *share > 0.0 { gaussians()? } else { (tuned.clone(), 0) };
                (blend(tuned, &gaussians, *share), bytes + output.pdf_count() * output.pdf_bytes())
            }
        };
        Ok(Overlay { scorer, own_bytes, ..moved })
    }
}

impl std::fmt::Debug for Profile {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.header.fmt(formatter)
    }
}
