//! Matrices of 32-bit numbers in a safetensors file. A vector is read as one column.
//!
//! A tensor named `checksum` holds the CRC-32 of the data of all the others, in the order of their names.

use std::collections::HashMap;

use ndarray::Array2;
use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};

const CHECKSUM: &str = "checksum";

fn checksum(mut tensors: Vec<(&str, &[u8])>) -> u32 {
    let mut crc = flate2::Crc::new();
    tensors.sort_unstable_by_key(|&(name, _)| name);
    tensors.iter().filter(|(name, _)| *name != CHECKSUM).for_each(|(_, bytes)| crc.update(bytes));
    crc.sum()
}

#[derive(Default)]
pub(crate) struct TensorWriter(Vec<(String, Dtype, Vec<u8>, Option<usize>)>);

impl TensorWriter {
    /// With no `columns`, it is a vector.
    pub(crate) fn floats<'a>(
        &mut self,
        name: &str,
        values: impl IntoIterator<Item = &'a f32>,
        columns: Option<usize>,
    ) {
        let bytes = values.into_iter().flat_map(|value| value.to_le_bytes()).collect();
        self.0.push((name.to_owned(), Dtype::F32, bytes, columns));
    }

    pub(crate) fn integers(
        &mut self,
        name: &str,
        values: impl IntoIterator<Item = u32>,
        columns: Option<usize>,
    ) {
        let bytes = values.into_iter().flat_map(u32::to_le_bytes).collect();
        self.0.push((name.to_owned(), Dtype::U32, bytes, columns));
    }

    /// There is one note at most, since the order of several would be left to chance.
    pub(crate) fn finish(mut self, note: Option<(&str, String)>) -> Vec<u8> {
        let sum = checksum(
            self.0.iter().map(|(name, _, bytes, _)| (name.as_str(), &bytes[..])).collect(),
        );
        self.integers(CHECKSUM, [sum], None);
        let views = self.0.iter().map(|(name, kind, bytes, columns)| {
            let shape =
                [bytes.len() / 4 / columns.unwrap_or(1)].into_iter().chain(*columns).collect();
            (name, TensorView::new(*kind, shape, bytes).expect("the rows are whole"))
        });
        let notes = note.map(|(key, text)| HashMap::from([(key.to_owned(), text)]));
        safetensors::serialize(views, notes).expect("the header is small")
    }
}

pub(crate) struct TensorReader<'a>(SafeTensors<'a>);

/// None if the bytes are not such a file, or it has no such note.
pub(crate) fn note(bytes: &[u8], key: &str) -> Option<String> {
    SafeTensors::read_metadata(bytes).ok()?.1.metadata().as_ref()?.get(key).cloned()
}

impl<'a> TensorReader<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Result<Self, String> {
        let file = SafeTensors::deserialize(bytes)
            .map_err(|error| format!("it is cut off or damaged: {error}"))?;
        let sum = || checksum(file.iter().map(|(name, view)| (name, view.data())).collect());
        if file.tensor(CHECKSUM).is_ok_and(|stated| stated.data() != sum().to_le_bytes()) {
            return Err("it is damaged: its numbers do not match its checksum".into());
        }
        Ok(Self(file))
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.0.tensor(name).is_ok()
    }

    fn tensor<T>(
        &self,
        name: &str,
        kind: Dtype,
        value: fn([u8; 4]) -> T,
    ) -> Result<Array2<T>, String> {
        let view = self.0.tensor(name).map_err(|_| format!("it has no tensor {name}"))?;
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

    /// No tensor may be empty.
    pub(crate) fn floats(&self, name: &str) -> Result<Array2<f32>, String> {
        self.tensor(name, Dtype::F32, f32::from_le_bytes)
    }

    pub(crate) fn integers(&self, name: &str) -> Result<Array2<u32>, String> {
        self.tensor(name, Dtype::U32, u32::from_le_bytes)
    }
}
