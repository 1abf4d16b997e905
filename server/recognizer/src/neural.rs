//! A model's network, ready to run. The search then scores with it, alone or blended with the Gaussians.

use std::hash::Hasher;
use std::ops::Range;
use std::sync::Arc;

use ndarray::Array2;
use otolith_acoustic::{Encoder, Encoding, Kernel, Network, OutputLayer, beside};
use otolith_signal::features::{Frames, Normalizer};
use siphasher::sip::SipHasher13;

use crate::Model;

pub(crate) struct Neural {
    pub(crate) encoder: Encoder,
    /// For the encoder's vectors.
    pub(crate) output: Arc<OutputLayer>,
    /// The Gaussians' share of each score.
    pub(crate) blend: f32,
    look_ahead: usize,
    /// Part of the model's fingerprint.
    pub(crate) digest: u64,
}

impl Neural {
    pub(crate) fn new(network: &Network, kernel: Kernel) -> Self {
        let mut hasher = SipHasher13::new();
        // Stored profiles hold the digest, so the way that it is computed is part of their format.
        let values = network.layers().flat_map(|it| it.weights.iter().chain(&it.bias));
        let values = values.chain(&network.input_scales).chain(&network.log_priors);
        hasher.write(&Vec::from_iter(values.flat_map(|value| value.to_le_bytes())));
        hasher.write(&[network.delay as u8]);
        if network.blend > 0.0 {
            hasher.write(&network.blend.to_le_bytes());
        }
        Self {
            blend: network.blend,
            encoder: Encoder::new(network, kernel),
            output: Arc::new(OutputLayer::new(network, kernel)),
            look_ahead: network.look_ahead(),
            digest: hasher.finish(),
        }
    }
}

impl Model {
    /// The frames after one that must have come before it can be searched.
    pub(crate) fn look_ahead(&self) -> usize {
        let acoustics = &self.0.acoustics;
        acoustics.features.context.right() + acoustics.neural.as_ref().map_or(0, |it| it.look_ahead)
    }

    /// What is scored for a `block` of frames: their features, a network's vectors, or both. A network must be given
    /// each block in turn, with one `encoding` for the stream that began at frame `start`.
    pub(crate) fn vectors(
        &self,
        (encoding, start): (&mut Option<Encoding>, usize),
        frames: &Frames,
        block: Range<usize>,
        normalizer: &Normalizer,
    ) -> Array2<f32> {
        let features = |range| {
            self.moved(self.0.acoustics.features.context.features(frames, range, normalizer))
        };
        let Some(Neural { encoder, blend, .. }) = &self.0.acoustics.neural else {
            return features(block);
        };
        let encoding = encoding.get_or_insert_with(|| encoder.start());
        let wanted = encoder.wanted(encoding, block.len());
        let [first, end] =
            [wanted.start, wanted.end].map(|frame| frames.range().end.min(start + frame));
        let is_audible = |row| !frames.is_silent(first + row);
        let vectors =
            encoder.advance(encoding, block.len(), features(first..end).view(), is_audible);
        if *blend > 0.0 { beside(vectors, features(block)) } else { vectors }
    }
}
