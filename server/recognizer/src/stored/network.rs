//! The tensors of a network.

use otolith_acoustic::{Affine, Block, Network};

use crate::tensor_file::{TensorReader, TensorWriter};

fn layer_name(number: usize, part: &str) -> String {
    format!("network.layers.{number}.{part}")
}

pub(super) fn write(file: &mut TensorWriter, network: &Network) {
    file.integers("network.shape", [network.blocks.len() as u32, network.delay as u32], None);
    file.floats("network.input_scales", &network.input_scales, None);
    file.floats("network.log_priors", &network.log_priors, None);
    if network.blend > 0.0 {
        file.floats("network.blend", [&network.blend], None);
    }
    for (number, Affine { weights, bias }) in network.layers().enumerate() {
        file.floats(&layer_name(number, "weights"), weights, Some(bias.len()));
        file.floats(&layer_name(number, "bias"), bias, None);
    }
}

pub(super) fn read(
    file: &TensorReader,
    dimension: usize,
    pdfs: usize,
) -> Result<Option<Network>, String> {
    if !file.has("network.shape") {
        return Ok(None);
    }
    let &[blocks, delay] = &Vec::from_iter(file.integers("network.shape")?)[..] else {
        return Err(super::gaussians::disagreement());
    };
    let (vector, mut number) = (|name: &str| file.floats(name).map(|it| it.into_flat()), 0);
    let mut next = || {
        let [weights, bias] = ["weights", "bias"].map(|part| layer_name(number, part));
        number += 1;
        Ok::<_, String>(Affine { weights: file.floats(&weights)?, bias: vector(&bias)? })
    };
    let network = Network {
        input_scales: vector("network.input_scales")?,
        input: next()?,
        blocks: (0..blocks)
            .map(|_| Ok(Block { narrow: next()?, widen: next()? }))
            .collect::<Result<_, String>>()?,
        delay: delay as usize,
        fan_out: next()?,
        output: next()?,
        log_priors: vector("network.log_priors")?,
        blend: if file.has("network.blend") { vector("network.blend")?.sum() } else { 0.0 },
    };
    network.check(dimension, pdfs).map_err(|error| format!("it is damaged: {error}"))?;
    Ok(Some(network))
}
