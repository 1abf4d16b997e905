//! MAP over H∘C∘L∘PT (Liu and others, section 6).

use otolith_acoustic::MixtureStatistics;
use otolith_decoder::Method;
use otolith_recognizer::authoring::Parameters;
use rayon::prelude::*;

use super::super::TrainError;
use super::super::gather::{Alignments, Data, Path, Sums};
use super::super::stage::update_transitions;
use super::super::tying::sum;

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
    let totals = Vec::from_iter(pdfs.iter().map(MixtureStatistics::total));
    let floors = sum(model.context.dimension(), &totals).variance_floors();
    let update = |(statistics, prior): (&MixtureStatistics, _)| {
        statistics.posterior_mode(prior, TAU, &floors)
    };
    Ok(Parameters {
        mixtures: (&pdfs, &seed.mixtures).into_par_iter().map(update).collect(),
        transitions: update_transitions(&model.transitions, &transitions, pdfs.len()),
        ..model
    })
}
