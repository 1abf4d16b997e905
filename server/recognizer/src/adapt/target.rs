//! The Gaussians that a speaker's features are adapted to.

use std::collections::{HashMap, HashSet};
use std::hash::Hasher;
use std::sync::{Arc, OnceLock};

use otolith_acoustic::{
    FmllrStatistics, Form, MapStatistics, Mixture, SILENCE_WEIGHT, Scorer, Share, Transform,
    TransformPrior, Transitions, overlay,
};
use siphasher::sip::SipHasher13;

use super::Overlay;
use crate::Model;
use crate::grammar::PhoneSet;

/// Those of the second pass if the model has one, and otherwise its only ones.
pub(crate) struct Target {
    pub(super) mixtures: Arc<[Mixture]>,
    pub(crate) scorer: Arc<dyn Scorer>,
    warps: Vec<Transform>,
    /// For each pdf, a number that it shares with those of the same state of the same phone.
    pub(super) classes: Vec<usize>,
    pub(super) is_silence: Vec<bool>,
    prior: OnceLock<TransformPrior>,
    fingerprint: OnceLock<String>,
}

impl Target {
    pub(crate) fn new(
        mixtures: Arc<[Mixture]>,
        scorer: Arc<dyn Scorer>,
        warps: Vec<Transform>,
        transitions: &Transitions,
        phones: &PhoneSet,
    ) -> Self {
        let (mut classes, mut is_silence) =
            (Vec::from_iter(0..mixtures.len()), vec![false; mixtures.len()]);
        let mut first_pdfs = HashMap::new();
        for step in transitions.all() {
            let (pdf, is_named) = (step.pdf.0 as usize, phones.names.name(step.phone.0).is_some());
            if is_named {
                classes[pdf] =
                    *first_pdfs.entry((phones.name(step.phone), step.from)).or_insert(pdf);
            }
            is_silence[pdf] |= phones.silences.contains(&step.phone);
        }
        Self {
            mixtures,
            scorer,
            warps,
            classes,
            is_silence,
            prior: OnceLock::new(),
            fingerprint: OnceLock::new(),
        }
    }

    pub(crate) fn gaussians_of(&self, pdf: usize) -> usize {
        self.mixtures[pdf].weights.len()
    }

    pub(super) fn dimension(&self) -> usize {
        self.scorer.dimension()
    }

    pub(super) fn form(&self) -> Form {
        self.mixtures[0].form()
    }

    /// The most that a Gaussian takes in a scorer.
    pub(crate) fn gaussian_bytes(&self) -> usize {
        4 * (self.form().terms() + 2)
    }

    pub(super) fn discount_silence(&self, mut shares: Vec<Share>) -> Vec<Share> {
        let silent = shares.iter_mut().filter(|share| self.is_silence[share.pdf.0 as usize]);
        silent.for_each(|share| share.weight *= SILENCE_WEIGHT);
        shares
    }

    /// From 0 when every state of every phone has been heard, to 1 when half have not.
    pub(super) fn caution(&self, heard: &MapStatistics) -> f64 {
        let speech =
            self.classes.iter().zip(&self.is_silence).filter(|(_, is_silence)| !**is_silence);
        let all: HashSet<usize> = speech.map(|(&class, _)| class).collect();
        let known: HashSet<usize> = heard.0.keys().map(|&(pdf, _)| self.classes[pdf]).collect();
        (2.0 * all.difference(&known).count() as f64 / all.len() as f64).min(1.0)
    }

    fn prior(&self) -> &TransformPrior {
        let speech =
            self.mixtures.iter().zip(&self.is_silence).filter(|(_, is_silence)| !**is_silence);
        self.prior.get_or_init(|| TransformPrior::new(&self.form(), speech.map(|it| it.0)))
    }

    pub(super) fn transform(&self, statistics: &FmllrStatistics, caution: f64) -> Transform {
        statistics.estimate(self.prior(), caution)
    }

    /// None unless the model was trained with VTLN.
    pub(super) fn warp(&self, statistics: &FmllrStatistics) -> Option<Transform> {
        (!self.warps.is_empty())
            .then(|| self.warps[statistics.choose(self.prior(), &self.warps)].clone())
    }

    /// The scorer with these pdfs changed, and the memory that it takes. None if one is not sound.
    pub(super) fn changed(
        &self,
        changes: Vec<(usize, Mixture)>,
    ) -> Option<(Arc<dyn Scorer>, usize)> {
        let (scorer, gaussians) = overlay(&self.scorer, &self.mixtures, changes).ok()?;
        Some((scorer, gaussians * self.gaussian_bytes()))
    }
}

impl Model {
    /// An overlay of nothing but a transform.
    pub(super) fn moved_by(&self, transform: Transform) -> Overlay {
        let acoustics = &self.0.acoustics;
        let scorer =
            if acoustics.neural.is_some() { &acoustics.scorer } else { &acoustics.target.scorer };
        Overlay { transform: Arc::new(transform), scorer: scorer.clone(), own_bytes: 0 }
    }

    /// Sixteen hexadecimal digits that stand for the Gaussians and any network. Graphs and decoding settings
    /// do not change it, nor does importing a Kaldi folder.
    pub fn fingerprint(&self) -> &str {
        // Stored profiles hold it, so the way that it is computed is part of their format.
        let target = &self.0.acoustics.target;
        target.fingerprint.get_or_init(|| {
            let mut hasher = SipHasher13::new();
            for value in target.form().basis().iter().flat_map(|basis| basis.vectors()) {
                hasher.write(&value.to_le_bytes());
            }
            for mixture @ Mixture { weights, precisions, .. } in target.mixtures.iter() {
                hasher.write(&(weights.len() as u32).to_le_bytes());
                // Only stored numbers count: products on a basis differ from one processor to the next.
                let means = mixture.basis().map(|_| mixture.means());
                let means = means.as_ref().unwrap_or(&mixture.means_times_precisions);
                let values = weights.iter().chain(means).chain(precisions);
                hasher.write(&Vec::from_iter(values.flat_map(|value| value.to_le_bytes())));
            }
            self.0.acoustics.neural.iter().for_each(|it| hasher.write(&it.digest.to_le_bytes()));
            format!("{:016x}", hasher.finish())
        })
    }
}
