//! `acoustic.safetensors`: the feature transform, the transitions, the Gaussians, and any warps, durations and network.

use ndarray::Axis;
use otolith_acoustic::{
    Durations, PdfId, PhoneId, PhoneState, Topology, Transform, Transitions, Tree,
};
use otolith_signal::features::Context;

use super::gaussians::{self, disagreement};
use super::network;
use crate::definition::Parameters;
use crate::tensor_file::{TensorReader, TensorWriter};

/// The names of the Gaussians' tensors begin with the first, and for a second pass with the second.
const SETS: [&str; 2] = ["gaussians", "adapted_gaussians"];

pub(super) fn to_bytes(parameters: &Parameters) -> Vec<u8> {
    let Parameters { context, transitions, mixtures, adapted, warps, durations, .. } = parameters;
    let (mut file, matrix) = (TensorWriter::default(), context.matrix());
    let states = transitions
        .states()
        .iter()
        .flat_map(|it| [it.phone.0, it.state, it.forward_pdf.0, it.self_loop_pdf.0]);
    let log_probabilities: Vec<f32> = transitions.all().iter().map(|step| -step.cost).collect();
    file.integers("transform.reach", [context.left() as u32, context.right() as u32], None);
    file.floats("transform.matrix", &matrix, Some(matrix.ncols()));
    file.integers("transitions.states", states, Some(4));
    file.floats("transitions.log_probabilities", &log_probabilities, None);
    parameters.form().basis().iter().for_each(|basis| gaussians::write_basis(&mut file, basis));
    for (set, all) in SETS.into_iter().zip([mixtures].into_iter().chain(adapted)) {
        gaussians::write(&mut file, set, all);
    }
    if !warps.is_empty() {
        file.floats(
            "warps",
            warps.iter().flat_map(Transform::matrix),
            Some(context.dimension() + 1),
        );
    }
    if let Some(Durations { staying, weight }) = durations {
        file.floats("durations.staying", staying, Some(staying.ncols()));
        file.floats("durations.weight", [weight], None);
    }
    parameters.network.iter().for_each(|it| network::write(&mut file, it));
    file.finish(None)
}

/// One under the other.
fn warps(file: &TensorReader, dimension: usize) -> Result<Vec<Transform>, String> {
    if !file.has("warps") {
        return Ok(Vec::new());
    }
    let all = file.floats("warps")?;
    let warps = all.axis_chunks_iter(Axis(0), dimension).map(|it| Transform::new(it.to_owned()));
    let warps = warps.collect::<Option<_>>().filter(|_| all.ncols() == dimension + 1);
    warps.ok_or_else(|| "it is damaged: its warps do not fit its features".into())
}

pub(super) fn parse(
    bytes: &[u8],
    cepstra: usize,
    topology: Topology,
    tree: Option<Tree>,
) -> Result<Parameters, String> {
    let file = &TensorReader::new(bytes)?;
    let (reach, matrix, states) = (
        file.integers("transform.reach")?,
        file.floats("transform.matrix")?,
        file.integers("transitions.states")?,
    );
    let (basis, warps) =
        (gaussians::read_basis(file, matrix.nrows())?, warps(file, matrix.nrows())?);
    let read = |set| gaussians::read(file, set, matrix.nrows(), basis.as_ref());
    let (mixtures, adapted) = (
        read(SETS[0])?,
        file.has(&format!("{}.counts", SETS[1])).then(|| read(SETS[1])).transpose()?,
    );
    if reach.dim() != (2, 1)
        || states.ncols() != 4
        || adapted.as_ref().is_some_and(|it| it.len() != mixtures.len())
    {
        return Err(disagreement());
    }
    if !matrix.iter().all(|value| value.abs() < 1e6) {
        return Err("it is damaged: a value of its transform is not a number in range".into());
    }
    let context =
        Context::projection(cepstra, reach[[0, 0]] as usize, reach[[1, 0]] as usize, &matrix)
            .map_err(|error| error.to_string())?;
    let state = |row: ndarray::ArrayView1<u32>| PhoneState {
        phone: PhoneId(row[0]),
        state: row[1],
        forward_pdf: PdfId(row[2]),
        self_loop_pdf: PdfId(row[3]),
    };
    let states: Vec<PhoneState> = states.rows().into_iter().map(state).collect();
    let log_probabilities = Vec::from_iter(file.floats("transitions.log_probabilities")?);
    let transitions = Transitions::new(topology, &states, &log_probabilities, mixtures.len())
        .map_err(|error| error.to_string())?;
    let durations = match file.has("durations.staying") {
        true => Some(Durations {
            staying: file.floats("durations.staying")?,
            weight: file.floats("durations.weight")?[[0, 0]],
        }),
        false => None,
    };
    if durations.as_ref().is_some_and(|it| !it.is_sound(mixtures.len())) {
        return Err("it is damaged: its durations do not fit its pdfs".into());
    }
    let network = network::read(file, context.dimension(), mixtures.len())?.map(Into::into);
    if network.is_some() && adapted.is_some() {
        return Err("it is damaged: it has both a network and a second pass".into());
    }
    Ok(Parameters { context, transitions, tree, mixtures, adapted, warps, durations, network })
}
