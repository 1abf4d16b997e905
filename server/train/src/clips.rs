//! The audio of utterances, which may be parts of longer recordings.

use std::path::Path;

use rayon::prelude::*;

use crate::corpus::group_by;
use crate::reading::{decoder, for_each_block};
use crate::{CorpusError, Source, Utterance};

/// Aligning takes memory that grows with the square of the length.
pub(crate) const LONGEST_SECONDS: usize = 300;

/// Hands over each of `members`, which share one recording. Only the audio of unfinished ones is held.
pub(crate) fn for_each_clip(
    utterances: &[Utterance],
    members: &[usize],
    rate: u32,
    mut take: impl FnMut(usize, Result<&[f32], CorpusError>),
) {
    for members in group_by(members.iter().map(|&member| (utterances[member].channel, member))) {
        for_each_clip_of_channel(utterances, &members, rate, &mut take);
    }
}

fn for_each_clip_of_channel(
    utterances: &[Utterance],
    members: &[usize],
    rate: u32,
    mut take: impl FnMut(usize, Result<&[f32], CorpusError>),
) {
    let (source, longest) = (&utterances[members[0]].source, LONGEST_SECONDS * rate as usize);
    let bounds = |member: usize| {
        let (start, end) = utterances[member].span.unwrap_or((0.0, f64::INFINITY));
        let [start, end] = [start, end].map(|seconds| (seconds * f64::from(rate)).round() as usize);
        (start, end.min(start.saturating_add(longest + 1)), member)
    };
    let mut waiting: Vec<_> = members.iter().copied().map(bounds).collect();
    waiting.sort_unstable_by(|a, b| b.cmp(a));

    let mut finish = |member: usize, samples: Result<&[f32], String>| {
        let cause = match samples {
            Ok([]) => "it starts after the end of its recording".to_owned(),
            Ok(own) if own.len() > longest => {
                format!("it is longer than {LONGEST_SECONDS} s: cut it up with a segments file")
            }
            Ok(own) => return take(member, Ok(own)),
            Err(cause) => cause,
        };
        let file = if let Source::File(file) = source { file } else { Path::new("-") };
        take(member, Err(CorpusError::new(file, format!("{}: {cause}", utterances[member].id))));
    };
    let (mut held, mut offset) = (Vec::new(), 0);
    let outcome =
        for_each_block(source, decoder(rate, None, utterances[members[0]].channel), |block| {
            held.extend_from_slice(block);
            while let Some((start, end, member)) =
                waiting.pop_if(|next| next.1 <= offset + held.len())
            {
                finish(member, Ok(&held[start - offset..end - offset]));
            }
            offset += held
                .drain(..waiting.last().map_or(0, |next| (next.0 - offset).min(held.len())))
                .len();
            Ok(!waiting.is_empty())
        });
    for (start, end, member) in waiting.into_iter().rev() {
        let [start, end] = [start, end].map(|place| (place - offset).min(held.len()));
        finish(member, outcome.as_ref().map(|_| &held[start..end]).map_err(ToString::to_string));
    }
}

/// Works on all threads. Audio that cannot be read is passed over, since extraction reports it.
pub(crate) fn map_clips<T: Send>(
    utterances: &[Utterance],
    chosen: &[usize],
    rate: u32,
    work: impl Fn(usize, &[f32]) -> T + Sync,
) -> Vec<T> {
    let recording = |members: Vec<usize>| {
        let mut results = Vec::new();
        for_each_clip(utterances, &members, rate, |member, samples| {
            results.extend(samples.map(|samples| work(member, samples)))
        });
        results
    };
    let recordings = group_by(chosen.iter().map(|&member| (&utterances[member].source, member)));
    recordings.into_par_iter().flat_map_iter(recording).collect()
}

pub(crate) fn write_wav(file: &Path, samples: &[f32], sample_rate: u32) -> hound::Result<()> {
    let format = hound::WavSpec {
        channels: 1,
        sample_rate,
        bits_per_sample: 16,
        sample_format: hound::SampleFormat::Int,
    };
    let mut writer = hound::WavWriter::create(file, format)?;
    samples.iter().try_for_each(|sample| writer.write_sample(sample.round() as i16))?;
    writer.finalize()
}
