//! MAP over H∘C∘L∘PT (Liu and others, section 6).

use otolith_acoustic::{fit, variance_floors};
use otolith_decoder::Method;
use otolith_recognizer::authoring::Parameters;
use rayon::prelude::*;

use super::super::TrainError;
use super::super::gather::{Alignments, Data, Path, Sums};
use super::super::likelihood::update_transitions;

/// The frames that each of the seed's Gaussians counts as.
const TAU: f64 = 10.0;

/// One pass. The occupancies are found with `model`, and the prior is always the seed.
pub(super) fn pass(
    data: Data,
    model: Parameters,
    seed: &Parameters,
) -> Result<Parameters, TrainError> {
    data.progress.begin("MAP", data.store.frames(data.items) as u64);
    let paths = &mut vec![Path::new(); data.items.len()];
    let Sums { pdfs, transitions, frames, log_likelihood, .. } =
        data.gather(&model, Alignments::Find(Method::BaumWelch), paths)?;
    data.progress.note(&format!("MAP: log-likelihood {:.3}", log_likelihood / frames as f64));
    let mut mixtures = seed.mixtures.clone();
    let estimates: Vec<_> = (&pdfs, &mixtures)
        .into_par_iter()
        .map(|(own, prior)| own.posterior_mode(prior, TAU))
        .collect();
    fit(&mut mixtures, &estimates, &variance_floors(&pdfs));
    Ok(Parameters {
        mixtures,
        transitions: update_transitions(&model.transitions, &transitions, pdfs.len()),
        ..model
    })
}
