//! The tensors of one set of Gaussians, and of the basis that all sets share.

use std::sync::Arc;

use ndarray::{Array2, s};
use otolith_acoustic::{Basis, Mixture};

use crate::tensor_file::{TensorReader, TensorWriter};

pub(super) fn disagreement() -> String {
    "it is damaged: the shapes of its tensors do not agree".into()
}

/// The names of a set's means and precisions.
fn part_names(has_basis: bool) -> [&'static str; 2] {
    if has_basis { ["means", "coefficients"] } else { ["means_times_precisions", "precisions"] }
}

pub(super) fn write_basis(file: &mut TensorWriter, basis: &Basis) {
    file.floats("basis.vectors", basis.vectors(), Some(basis.vectors().ncols()));
    file.integers("basis.ranks", basis.ranks().iter().map(|&rank| rank as u32), None);
    file.integers("basis.shared", [basis.shared() as u32], None);
}

pub(super) fn read_basis(
    file: &TensorReader,
    dimension: usize,
) -> Result<Option<Arc<Basis>>, String> {
    if !file.has("basis.vectors") {
        return Ok(None);
    }
    let vectors = Some(file.floats("basis.vectors")?).filter(|it| it.ncols() == dimension);
    let ranks = file.integers("basis.ranks")?.iter().map(|&rank| rank as usize).collect();
    let shared = file.integers("basis.shared")?[[0, 0]] as usize;
    Basis::new(vectors.ok_or_else(disagreement)?, ranks, shared)
        .map(Some)
        .map_err(|it| it.to_string())
}

pub(super) fn write(file: &mut TensorWriter, set: &str, all: &[Mixture]) {
    let (name, first) = (|part| format!("{set}.{part}"), &all[0]);
    let [means, precisions] = part_names(first.basis().is_some()).map(name);
    file.integers(&name("counts"), all.iter().map(|it| it.weights.len() as u32), None);
    file.floats(&name("weights"), all.iter().flat_map(|it| &it.weights), None);
    let stored =
        |it: &Mixture| it.basis().map_or_else(|| it.means_times_precisions.clone(), |_| it.means());
    file.floats(
        &means,
        Vec::from_iter(all.iter().map(stored)).iter().flatten(),
        Some(first.dimension()),
    );
    file.floats(
        &precisions,
        all.iter().flat_map(|it| &it.precisions),
        Some(first.precisions.ncols()),
    );
    if first.basis().is_some() {
        file.floats(
            &name("log_determinants"),
            all.iter().filter_map(Mixture::log_determinants).flatten(),
            None,
        );
    }
    if all.iter().any(|it| !it.owners.is_empty()) {
        let owners = all
            .iter()
            .flat_map(|it| (0..it.weights.len()).map(|at| *it.owners.get(at).unwrap_or(&at)));
        file.integers(&name("owners"), owners.map(|owner| owner as u32), None);
    }
}

pub(super) fn read(
    file: &TensorReader,
    set: &str,
    dimension: usize,
    basis: Option<&Arc<Basis>>,
) -> Result<Vec<Mixture>, String> {
    let name = |part| format!("{set}.{part}");
    let (counts, weights) = (file.integers(&name("counts"))?, file.floats(&name("weights"))?);
    let [means, precisions] = part_names(basis.is_some()).map(|part| file.floats(&name(part)));
    let (means, precisions) = (means?, precisions?);
    let logs = basis.map(|_| file.floats(&name("log_determinants"))).transpose()?;
    let owners = file.has(&name("owners")).then(|| file.integers(&name("owners"))).transpose()?;
    let total = counts.iter().map(|&count| count as usize).sum();
    let columns =
        [Some(weights.dim()), logs.as_ref().map(Array2::dim), owners.as_ref().map(Array2::dim)];
    if columns.into_iter().flatten().any(|shape| shape != (total, 1))
        || means.dim() != (total, dimension)
        || precisions.dim() != (total, basis.map_or(dimension, |it| it.ranks().len()))
    {
        return Err(disagreement());
    }
    let mut end = 0;
    let mixture = |&count: &u32| {
        let rows = end..end + count as usize;
        end = rows.end;
        let part = |matrix: &Array2<f32>| matrix.slice(s![rows.clone(), ..]).to_owned();
        let column = |matrix: &Array2<f32>| matrix.slice(s![rows.clone(), 0]).to_owned();
        let (weights, means, precisions) = (column(&weights), part(&means), part(&precisions));
        let mut mixture = match basis.zip(logs.as_ref()) {
            Some((basis, logs)) => {
                Mixture::superposed(basis, weights, means, precisions, column(logs))
            }
            None => Mixture::diagonal(weights, means, precisions),
        };
        mixture.owners.extend(
            owners.iter().flat_map(|it| it.slice(s![rows.clone(), 0])).map(|&it| it as usize),
        );
        mixture
    };
    let mixtures: Vec<Mixture> = counts.iter().map(mixture).collect();
    Mixture::check_all(&mixtures).map_err(|error| error.to_string())?;
    Ok(mixtures)
}
