//! `acoustic.safetensors`: the feature transform, the transitions, the Gaussians and any durations.

use ndarray::{Array2, s};
use otolith_acoustic::{
    Durations, Mixture, PdfId, PhoneId, PhoneState, Topology, Transitions, Tree,
};
use otolith_signal::features::Context;

use crate::definition::Parameters;
use crate::tensor_file::{TensorReader, TensorWriter};

/// The names of the Gaussians' tensors begin with the first, and for a second pass with the second.
const SETS: [&str; 2] = ["gaussians", "adapted_gaussians"];

pub(super) fn to_bytes(parameters: &Parameters) -> Vec<u8> {
    let Parameters { context, transitions, mixtures, adapted, durations, .. } = parameters;
    let (mut file, matrix, width) =
        (TensorWriter::default(), context.matrix(), Some(context.dimension()));
    let states = transitions
        .states()
        .iter()
        .flat_map(|it| [it.phone.0, it.state, it.forward_pdf.0, it.self_loop_pdf.0]);
    let log_probabilities: Vec<f32> = transitions.all().iter().map(|step| -step.cost).collect();
    file.integers("transform.reach", [context.left() as u32, context.right() as u32], None);
    file.floats("transform.matrix", &matrix, Some(matrix.ncols()));
    file.integers("transitions.states", states, Some(4));
    file.floats("transitions.log_probabilities", &log_probabilities, None);
    for (set, all) in SETS.into_iter().zip([mixtures].into_iter().chain(adapted)) {
        let name = |part| format!("{set}.{part}");
        file.integers(&name("counts"), all.iter().map(|it| it.weights.len() as u32), None);
        file.floats(&name("weights"), all.iter().flat_map(|it| &it.weights), None);
        file.floats(
            &name("means_times_precisions"),
            all.iter().flat_map(|it| &it.means_times_precisions),
            width,
        );
        file.floats(&name("precisions"), all.iter().flat_map(|it| &it.precisions), width);
    }
    if let Some(Durations { staying, weight }) = durations {
        file.floats("durations.staying", staying, Some(staying.ncols()));
        file.floats("durations.weight", [weight], None);
    }
    file.finish(None)
}

fn disagreement() -> String {
    "it is damaged: the shapes of its tensors do not agree".into()
}

fn mixtures(file: &TensorReader, set: &str, dimension: usize) -> Result<Vec<Mixture>, String> {
    let (counts, floats) =
        (file.integers(&format!("{set}.counts"))?, |part| file.floats(&format!("{set}.{part}")));
    let (weights, means, precisions) =
        (floats("weights")?, floats("means_times_precisions")?, floats("precisions")?);
    let shape = (counts.iter().map(|&count| count as usize).sum(), dimension);
    if weights.dim() != (shape.0, 1) || means.dim() != shape || precisions.dim() != shape {
        return Err(disagreement());
    }
    let mut end = 0;
    let mixture = |&count: &u32| {
        let rows = end..end + count as usize;
        end = rows.end;
        let part = |matrix: &Array2<f32>| matrix.slice(s![rows.clone(), ..]).to_owned();
        Mixture {
            weights: part(&weights).column(0).to_owned(),
            means_times_precisions: part(&means),
            precisions: part(&precisions),
        }
    };
    let mixtures: Vec<Mixture> = counts.iter().map(mixture).collect();
    Mixture::check_all(&mixtures).map_err(|error| error.to_string())?;
    Ok(mixtures)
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
    let read = |set| mixtures(file, set, matrix.nrows());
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
    Ok(Parameters { context, transitions, tree, mixtures, adapted, durations })
}
