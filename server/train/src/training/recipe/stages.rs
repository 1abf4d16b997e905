//! A recipe's stages: their kinds, their keys, and the orders that they may come in.

use std::collections::BTreeMap;

use otolith_decoder::Method;
use serde::Deserialize;

use super::{Augment, within};

/// The most values of a frame that full covariances are gathered for.
const WIDEST_PRECISION: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(in crate::training) enum StageKind {
    Monophones,
    Triphones,
    LdaMllt,
    Refine,
    Vtln,
    Sat,
    Precision,
    Durations,
    Mce,
    Mpe,
    BoostedMmi,
    Neural,
}

impl StageKind {
    pub(in crate::training) fn name(self) -> &'static str {
        [
            "monophones",
            "triphones",
            "lda-mllt",
            "refine",
            "vtln",
            "sat",
            "precision",
            "durations",
            "mce",
            "mpe",
            "boosted-mmi",
            "neural",
        ][self as usize]
    }

    /// Whether it estimates the Gaussians by maximum likelihood, which would undo any other kind.
    pub(in crate::training) fn is_generative(self) -> bool {
        !matches!(self, Self::Durations | Self::Mce | Self::Neural) && !self.uses_lattices()
    }

    /// Whether it starts again from a new tree, with one Gaussian at each leaf.
    pub(in crate::training) fn grows_tree(self) -> bool {
        matches!(self, Self::Triphones | Self::LdaMllt | Self::Vtln | Self::Sat)
    }

    pub(in crate::training) fn uses_lattices(self) -> bool {
        matches!(self, Self::Mpe | Self::BoostedMmi)
    }

    /// Whether it begins to transform each speaker's features.
    pub(in crate::training) fn adapts(self) -> bool {
        matches!(self, Self::Vtln | Self::Sat)
    }

    fn heeds(self, key: &str) -> bool {
        match key {
            "passes" => self != Self::Durations,
            "method" => self.is_generative() || self == Self::Neural,
            "layers" | "width" | "bottleneck" | "rate" | "masking" | "distortion" | "dropout"
            | "formants" | "tempo" | "agreement" | "sequence" | "keep" | "blend" | "repeats"
            | "number_repeats" | "augment" => self == Self::Neural,
            "gaussians" | "gaussians_per_pdf" | "tie_covariances" => self.is_generative(),
            "align_every" => self.is_generative() && self != Self::Monophones,
            "smoothing" => self.is_generative() || self.uses_lattices(),
            "leaves" | "tie" => self.grows_tree(),
            "deltas" => self == Self::Monophones,
            "splice" | "dimension" => self == Self::LdaMllt,
            "weight" => self == Self::Durations,
            "candidates" | "slopes" | "step" => self == Self::Mce,
            "scale" | "beam" | "tau" | "damping" => self.uses_lattices(),
            "boost" => self == Self::BoostedMmi,
            _ => true,
        }
    }
}

#[derive(Deserialize)]
#[serde(remote = "Method", rename_all = "kebab-case")]
enum MethodName {
    Viterbi,
    BaumWelch,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(in crate::training) struct Stage {
    pub(in crate::training) kind: StageKind,
    #[serde(with = "MethodName")]
    pub(in crate::training) method: Method,
    pub(in crate::training) passes: usize,
    pub(in crate::training) align_every: usize,
    pub(in crate::training) minutes: Option<f64>,
    pub(in crate::training) leaves: Option<usize>,
    pub(in crate::training) gaussians: Option<usize>,
    pub(in crate::training) gaussians_per_pdf: Option<usize>,
    pub(in crate::training) smoothing: f64,
    pub(in crate::training) tie: bool,
    pub(in crate::training) deltas: usize,
    pub(in crate::training) splice: usize,
    pub(in crate::training) dimension: usize,
    pub(in crate::training) weight: f32,
    pub(in crate::training) candidates: usize,
    /// For wrong answers, and for right ones.
    pub(in crate::training) slopes: [f64; 2],
    pub(in crate::training) step: f32,
    pub(in crate::training) tie_covariances: bool,
    pub(in crate::training) project: Option<usize>,
    pub(in crate::training) shared: usize,
    pub(in crate::training) axes: usize,
    pub(in crate::training) bases: Option<usize>,
    pub(in crate::training) coefficients: Option<usize>,
    pub(in crate::training) update_vectors: bool,
    pub(in crate::training) scale: f32,
    pub(in crate::training) beam: f32,
    pub(in crate::training) tau: f64,
    pub(in crate::training) damping: f64,
    pub(in crate::training) boost: f32,
    pub(in crate::training) layers: usize,
    pub(in crate::training) width: usize,
    pub(in crate::training) bottleneck: usize,
    pub(in crate::training) rate: f32,
    pub(in crate::training) masking: f32,
    pub(in crate::training) distortion: f32,
    /// In mel bands.
    pub(in crate::training) formants: f32,
    /// As the logarithm of a factor.
    pub(in crate::training) tempo: f32,
    pub(in crate::training) dropout: f32,
    /// The share of the loss that is on what the network made of another hearing of the same speech.
    pub(in crate::training) agreement: f32,
    /// The share of the loss that is on whole paths.
    pub(in crate::training) sequence: f32,
    /// The share of each weight that is taken from the network before the stage.
    pub(in crate::training) keep: f32,
    /// The Gaussians' share of each score, in recognition.
    pub(in crate::training) blend: f32,
    /// By the last two parts of a corpus's path, how often a pass hears each of its utterances on average.
    pub(in crate::training) repeats: BTreeMap<String, f32>,
    /// The same for those that have only digits, if it differs.
    pub(in crate::training) number_repeats: BTreeMap<String, f32>,
    /// How each pass of a network alters the audio.
    pub(in crate::training) augment: Augment,
}

impl Default for Stage {
    fn default() -> Self {
        Self {
            kind: StageKind::Refine,
            method: Method::Viterbi,
            passes: 10,
            align_every: 7,
            minutes: None,
            leaves: None,
            gaussians: None,
            smoothing: 20.0,
            tie: true,
            deltas: 2,
            splice: 3,
            dimension: 40,
            gaussians_per_pdf: None,
            weight: 0.2,
            candidates: 5,
            slopes: [0.01, 0.03],
            step: 10.0,
            tie_covariances: false,
            project: None,
            shared: 0,
            axes: 0,
            bases: None,
            coefficients: None,
            update_vectors: false,
            scale: 0.07,
            beam: 6.0,
            tau: 50.0,
            damping: 2.0,
            boost: 0.5,
            layers: 7,
            width: 384,
            bottleneck: 64,
            rate: 0.004,
            masking: 1.0,
            distortion: 0.0,
            formants: 0.0,
            tempo: 0.0,
            dropout: 0.0,
            agreement: 0.0,
            sequence: 0.0,
            keep: 0.0,
            blend: 0.0,
            repeats: BTreeMap::new(),
            number_repeats: BTreeMap::new(),
            augment: Augment::default(),
        }
    }
}

/// Warnings of the keys that a stage sets and its kind ignores. `written` is the stages as the recipe has them.
pub(super) fn idle_keys(stages: &[Stage], written: &[toml::Value]) -> Vec<String> {
    let mut warnings = Vec::new();
    for (number, (Stage { kind, .. }, table)) in (1..).zip(stages.iter().zip(written)) {
        let keys = table.as_table().into_iter().flat_map(toml::Table::keys);
        warnings.extend(keys.filter(|key| !kind.heeds(key)).map(|key| {
            format!("stage {number}: {key} has no effect on a stage of kind {:?}", kind.name())
        }));
    }
    warnings
}

/// Returns warnings.
pub(super) fn check(stages: &[Stage], cepstra: usize) -> Result<Vec<String>, String> {
    let is_neural = |stage: &Stage| stage.kind == StageKind::Neural;
    if !stages.is_empty() && stages.iter().all(is_neural) {
        let check = |(number, stage): (u32, &Stage)| {
            stage.check(cepstra).map_err(|cause| format!("stage {number}: {cause}"))
        };
        return (1..).zip(stages).try_for_each(check).map(|()| Vec::new());
    }
    let starts: Vec<bool> =
        stages.iter().map(|stage| stage.kind == StageKind::Monophones).collect();
    if starts.first() != Some(&true) || starts[1..].contains(&true) {
        return Err("the first [[stage]], and no other, must be of kind \"monophones\"".into());
    }
    if let Some(place) = stages.iter().position(is_neural) {
        if !stages[place..].iter().all(is_neural) {
            return Err("stages of kind \"neural\" must be the last".into());
        } else if stages.iter().any(|stage| stage.kind.adapts()) {
            return Err(
                "a network takes one pass, so its recipe cannot have \"sat\" or \"vtln\"".into()
            );
        }
    }
    if !stages.is_sorted_by_key(|stage| !stage.kind.is_generative()) {
        return Err(
                "stages of kind \"durations\", \"mce\", \"mpe\" and \"boosted-mmi\" must come after all others".into()
            );
    }
    if stages.iter().filter(|stage| stage.kind == StageKind::Vtln).count() > 1 {
        return Err("only one stage may be of kind \"vtln\"".into());
    }
    let mut adaptive = stages.iter().map(|stage| stage.kind).skip_while(|kind| !kind.adapts());
    if let Some(first) = adaptive.next()
        && let Some(late) = adaptive.find(|kind| {
            matches!(kind, StageKind::Triphones | StageKind::LdaMllt | StageKind::Vtln)
        })
    {
        return Err(format!(
            "a stage of kind {:?} must come after any of kind {:?}",
            first.name(),
            late.name()
        ));
    }
    let mut shape = Shape { dimension: cepstra * (stages[0].deltas.min(4) + 1), has_basis: false };
    let mut warnings = Vec::new();
    for (number, stage) in (1..).zip(stages) {
        if shape.has_basis && stage.kind.grows_tree() {
            warnings.push(format!(
                "stage {number}: its new tree drops the basis, so put the \"precision\" stage after it"
            ));
        }
        shape = stage
            .check(cepstra)
            .and_then(|()| stage.reshape(shape))
            .map_err(|cause| format!("stage {number}: {cause}"))?;
    }
    Ok(warnings)
}

/// Of the Gaussians that a stage leaves.
struct Shape {
    dimension: usize,
    has_basis: bool,
}

impl Stage {
    /// Checks the keys that depend on the stage before.
    fn reshape(&self, before: Shape) -> Result<Shape, String> {
        let Self { project, shared, axes, bases, coefficients, update_vectors, .. } = *self;
        let is_extended = shared.max(axes) > 0 || bases.or(coefficients).is_some();
        if self.kind != StageKind::Precision {
            let keeps_basis = before.has_basis && self.kind == StageKind::Refine;
            return if is_extended || project.is_some() {
                Err("project, shared, axes, bases and coefficients are for a stage of kind \"precision\"".into())
            } else if update_vectors && !keeps_basis {
                Err("update_vectors is for a stage of kind \"precision\", or one that refines its basis".into())
            } else {
                let dimension =
                    if self.kind == StageKind::LdaMllt { self.dimension } else { before.dimension };
                Ok(Shape { dimension, has_basis: keeps_basis })
            };
        }
        let count = |name, value: Option<usize>, least: usize, most: usize| {
            within(name, value.map(|it| it as f64).as_slice(), least as f64, most as f64)
        };
        count("the dimension of the features", Some(before.dimension), 1, WIDEST_PRECISION)?;
        count("project", project, 1, before.dimension)?;
        if project.is_some() && shared.max(axes) > 0 {
            return Err(
                "project drops the values that shared and axes are about, so set it or them".into(),
            );
        }
        let dimension = project.unwrap_or(before.dimension);
        count("shared", Some(shared), 0, dimension - 1)?;
        count("axes", Some(axes), 0, dimension)?;
        count("bases", bases, dimension + axes, 4 * dimension)?;
        let vectors = bases.unwrap_or(dimension + axes);
        count("coefficients", coefficients, 1, vectors - shared)?;
        let has_basis =
            vectors > dimension || shared > 0 || coefficients.is_some() || update_vectors;
        Ok(Shape { dimension, has_basis })
    }

    fn check(&self, cepstra: usize) -> Result<(), String> {
        within("passes", &[self.passes as f64], 1.0, 1000.0)?;
        if self.update_vectors && self.passes == 1 {
            return Err("update_vectors needs two passes or more".into());
        }
        within("align_every", &[self.align_every as f64], 1.0, 1000.0)?;
        within("minutes", self.minutes.as_slice(), 0.1, 1e9)?;
        within("leaves", self.leaves.map(|count| count as f64).as_slice(), 1.0, 1e5)?;
        within("gaussians", self.gaussians.map(|count| count as f64).as_slice(), 1.0, 2e6)?;
        within(
            "gaussians_per_pdf",
            self.gaussians_per_pdf.map(|count| count as f64).as_slice(),
            1.0,
            1024.0,
        )?;
        if self.gaussians.and(self.gaussians_per_pdf).is_some() {
            return Err("set gaussians or gaussians_per_pdf, and not both".into());
        }
        within("weight", &[self.weight], 0.0, 10.0)?;
        within("candidates", &[self.candidates as f64], 2.0, 100.0)?;
        self.slopes.iter().try_for_each(|&slope| within("slopes", &[slope], 1e-4, 10.0))?;
        within("step", &[self.step], 0.0, 1000.0)?;
        within("scale", &[self.scale], 0.005, 1.0)?;
        within("beam", &[self.beam], 1.0, 20.0)?;
        within("tau", &[self.tau], 0.0, 1e4)?;
        within("damping", &[self.damping], 0.1, 100.0)?;
        within("boost", &[self.boost], 0.0, 10.0)?;
        within("layers", &[self.layers as f64], 1.0, 30.0)?;
        within("width", &[self.width as f64], 16.0, 4096.0)?;
        within("bottleneck", &[self.bottleneck as f64], 4.0, self.width.min(1024) as f64)?;
        within("rate", &[self.rate], 1e-6, 0.1)?;
        within("masking", &[self.masking], 0.0, 3.0)?;
        within("distortion", &[self.distortion], 0.0, 1.0)?;
        within("formants", &[self.formants], 0.0, 4.0)?;
        within("tempo", &[self.tempo], 0.0, 1.0)?;
        within("agreement", &[self.agreement], 0.0, 0.9)?;
        within("sequence", &[self.sequence], 0.0, 0.99)?;
        within("keep", &[self.keep], 0.0, 0.99)?;
        within("blend", &[self.blend], 0.0, 0.9)?;
        within("dropout", &[self.dropout], 0.0, 0.8)?;
        for &times in self.repeats.values().chain(self.number_repeats.values()) {
            within("repeats", &[times], 0.0, 100.0)?;
        }
        if self.augment.copies > 0 || self.augment.strings > 0.0 {
            return Err("copies and strings belong under the recipe's own [augment]".into());
        }
        self.augment.check()?;
        within("smoothing", &[self.smoothing], 0.0, 1e4)?;
        within("deltas", &[self.deltas as f64], 0.0, 4.0)?;
        if self.kind != StageKind::Monophones && self.deltas != Self::default().deltas {
            return Err("deltas can be set only on the first stage".into());
        }
        within("splice", &[self.splice as f64], 0.0, 15.0)?;
        let spliced = (2 * self.splice + 1) * cepstra;
        if self.kind == StageKind::LdaMllt {
            within("dimension", &[self.dimension as f64], 1.0, spliced.min(128) as f64)
        } else {
            Ok(())
        }
    }
}
