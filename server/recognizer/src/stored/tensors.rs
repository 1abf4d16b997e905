//! `acoustic.safetensors`: the feature transform, the transitions, the Gaussians and any durations.

use ndarray::{Array2, s};
use otolith_acoustic::{
    Durations, Mixture, PdfId, PhoneId, PhoneState, Topology, Transitions, Tree,
};
use otolith_signal::features::Context;
use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensorError, SafeTensors};

use crate::definition::Parameters;

pub(super) fn to_bytes(parameters: &Parameters) -> Result<Vec<u8>, SafeTensorError> {
    fn floats<'a>(values: impl IntoIterator<Item = &'a f32>) -> (Dtype, Vec<u8>) {
        (Dtype::F32, values.into_iter().flat_map(|value| value.to_le_bytes()).collect())
    }
    fn integers(values: impl IntoIterator<Item = u32>) -> (Dtype, Vec<u8>) {
        (Dtype::U32, values.into_iter().flat_map(u32::to_le_bytes).collect())
    }
    let Parameters { context, transitions, mixtures, durations, .. } = parameters;
    let (matrix, dimension) = (context.matrix(), context.dimension());
    let states = transitions
        .states()
        .iter()
        .flat_map(|it| [it.phone.0, it.state, it.forward_pdf.0, it.self_loop_pdf.0]);
    let log_probabilities: Vec<f32> = transitions.all().iter().map(|step| -step.cost).collect();
    let mut tensors = vec![
        ("transform.reach", integers([context.left() as u32, context.right() as u32]), None),
        ("transform.matrix", floats(&matrix), Some(matrix.ncols())),
        ("transitions.states", integers(states), Some(4)),
        ("transitions.log_probabilities", floats(&log_probabilities), None),
        ("gaussians.counts", integers(mixtures.iter().map(|it| it.weights.len() as u32)), None),
        ("gaussians.weights", floats(mixtures.iter().flat_map(|it| &it.weights)), None),
        (
            "gaussians.means_times_precisions",
            floats(mixtures.iter().flat_map(|it| &it.means_times_precisions)),
            Some(dimension),
        ),
        (
            "gaussians.precisions",
            floats(mixtures.iter().flat_map(|it| &it.precisions)),
            Some(dimension),
        ),
    ];
    if let Some(Durations { staying, weight }) = durations {
        tensors.push(("durations.staying", floats(staying), Some(staying.ncols())));
        tensors.push(("durations.weight", floats([weight]), None));
    }
    let views = tensors.iter().map(|(name, (kind, bytes), columns)| {
        let shape = [bytes.len() / 4 / columns.unwrap_or(1)].into_iter().chain(*columns).collect();
        Ok((name, TensorView::new(*kind, shape, bytes)?))
    });
    safetensors::serialize(views.collect::<Result<Vec<_>, SafeTensorError>>()?, None)
}

/// A vector is read as one column.
fn tensor<T>(
    file: &SafeTensors,
    name: &str,
    kind: Dtype,
    value: fn([u8; 4]) -> T,
) -> Result<Array2<T>, String> {
    let view = file.tensor(name).map_err(|_| format!("it has no tensor {name}"))?;
    let shape = match (view.dtype() == kind, view.shape()) {
        (true, &[rows]) => Some((rows, 1)),
        (true, &[rows, columns]) => Some((rows, columns)),
        _ => None,
    };
    let values = view.data().as_chunks().0.iter().copied().map(value).collect();
    let matrix = shape.and_then(|shape| Array2::from_shape_vec(shape, values).ok());
    matrix
        .filter(|matrix| !matrix.is_empty())
        .ok_or_else(|| format!("its tensor {name} has the wrong type or shape"))
}

pub(super) fn parse(
    bytes: &[u8],
    cepstra: usize,
    topology: Topology,
    tree: Option<Tree>,
) -> Result<Parameters, String> {
    let file = &SafeTensors::deserialize(bytes)
        .map_err(|error| format!("it is cut off or damaged: {error}"))?;
    let floats = |name| tensor(file, name, Dtype::F32, f32::from_le_bytes);
    let integers = |name| tensor(file, name, Dtype::U32, u32::from_le_bytes);
    let (reach, matrix, states) = (
        integers("transform.reach")?,
        floats("transform.matrix")?,
        integers("transitions.states")?,
    );
    let (counts, weights) = (integers("gaussians.counts")?, floats("gaussians.weights")?);
    let (means, precisions) =
        (floats("gaussians.means_times_precisions")?, floats("gaussians.precisions")?);
    let shape = (counts.iter().map(|&count| count as usize).sum(), matrix.nrows());
    if reach.dim() != (2, 1)
        || states.ncols() != 4
        || weights.dim() != (shape.0, 1)
        || means.dim() != shape
        || precisions.dim() != shape
    {
        return Err("it is damaged: the shapes of its tensors do not agree".into());
    }
    if !matrix.iter().all(|value| value.abs() < 1e6) {
        return Err("it is damaged: a value of its transform is not a number in range".into());
    }
    let context =
        Context::projection(cepstra, reach[[0, 0]] as usize, reach[[1, 0]] as usize, &matrix)
            .map_err(|error| error.to_string())?;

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
    let state = |row: ndarray::ArrayView1<u32>| PhoneState {
        phone: PhoneId(row[0]),
        state: row[1],
        forward_pdf: PdfId(row[2]),
        self_loop_pdf: PdfId(row[3]),
    };
    let states: Vec<PhoneState> = states.rows().into_iter().map(state).collect();
    let log_probabilities = Vec::from_iter(floats("transitions.log_probabilities")?);
    let transitions = Transitions::new(topology, &states, &log_probabilities, mixtures.len())
        .map_err(|error| error.to_string())?;
    Mixture::check_all(&mixtures).map_err(|error| error.to_string())?;
    let durations = match file.tensor("durations.staying") {
        Ok(_) => Some(Durations {
            staying: floats("durations.staying")?,
            weight: floats("durations.weight")?[[0, 0]],
        }),
        Err(_) => None,
    };
    if durations.as_ref().is_some_and(|it| !it.is_sound(mixtures.len())) {
        return Err("it is damaged: its durations do not fit its pdfs".into());
    }
    Ok(Parameters { context, transitions, tree, mixtures, durations })
}
