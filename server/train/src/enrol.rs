//! A corpus as recordings to adapt on.

use otolith_recognizer::authoring::Clip;
use otolith_recognizer::{Encoding, Model, RawFormat};
use otolith_signal::audio::FULL_SCALE;
use rayon::prelude::*;

use crate::clips::for_each_clip;
use crate::corpus::group_by;
use crate::{CorpusError, Utterance};

/// One for each utterance, in order. Fails with every problem that there is.
pub fn read_clips(model: &Model, utterances: &[Utterance]) -> Result<Vec<Clip>, CorpusError> {
    let rate = model.info().sample_rate;
    let raw = RawFormat::new(Encoding::Float32, rate, 1).ok();
    let recording = |members: Vec<usize>| {
        let mut clips = Vec::new();
        for_each_clip(utterances, &members, rate, |member, samples| {
            let Utterance { id, text, .. } = &utterances[member];
            let clip = samples.and_then(|samples| {
                let bytes = Vec::from_iter(
                    samples.iter().flat_map(|sample| (sample / FULL_SCALE).to_le_bytes()),
                );
                Clip::read(model, &bytes, raw, None, text.as_deref().unwrap_or_default())
                    .map_err(|fault| CorpusError::new(id.as_ref(), fault))
            });
            clips.push((member, clip));
        });
        clips
    };
    let recordings = group_by(utterances.iter().map(|one| &one.source).zip(0..));
    let mut clips: Vec<_> = recordings.into_par_iter().flat_map_iter(recording).collect();
    clips.sort_by_key(|(member, _)| *member);
    CorpusError::check(&Vec::from_iter(
        clips.iter().filter_map(|(_, clip)| clip.as_ref().err().cloned()),
    ))?;
    clips.into_iter().map(|(_, clip)| clip).collect()
}
