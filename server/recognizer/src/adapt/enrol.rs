//! From recordings to a profile.
//!
//! Each round finds the frames' pdfs with what the round before it learned, and gathers the statistics anew. Until
//! the last, only the transform learns from the new recordings: MAP would fit them whatever they say, and so hide
//! a wrong transcript and confirm a wrong guess.

use std::sync::atomic::{AtomicUsize, Ordering};

use otolith_acoustic::{FmllrStatistics, MapStatistics, PdfScorers};
use otolith_decoder::Method;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::clip::Aligned;
use super::{Clip, Profile, ProfileError, tune};
use crate::recognition::to_millisecond;
use crate::{Grammar, Model, Options, Reason};

const ROUNDS: usize = 3;
/// Transcripts are checked in this round, when there is a transform to make up for a strange voice.
const CHECKING_ROUND: usize = 1;
/// Nothing fits a hard voice well. So a recording does not match its transcript when its mismatch is this many
/// times the job's median, within these bounds.
const MISMATCH_TIMES: f32 = 3.0;
const MISMATCH_BOUNDS: (f32, f32) = (90.0, 300.0);
/// The median also counts one recording with this, or a single recording would be its own measure.
const USUAL_MISMATCH: f32 = 45.0;
/// A network confirms its own errors, where Gaussians mend theirs. So a new profile from this much audio and no
/// transcript is made for the model's predecessor, if it has one.
const SECONDS_FOR_GAUSSIANS: f64 = 10.0;
/// The recordings whose statistics are held at once.
const BATCH: usize = 16;

/// How a profile is made.
#[derive(Clone, Copy, Default)]
pub struct Adaptation<'a> {
    /// The profile to add to.
    pub base: Option<&'a Profile>,
    /// Whether MAP also adapts these. By default as in the base, and otherwise not.
    pub weights: Option<bool>,
    pub variances: Option<bool>,
    /// The model with the graph of what recordings without transcripts may say. By default numbers if that is what
    /// they seem to be, and otherwise the model's own graph.
    pub listener: Option<&'a Model>,
}

/// Why a recording was left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[serde(rename_all = "snake_case")]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub enum LeftOut {
    #[error("it does not match its transcript")]
    Mismatch,
    #[error("it has no transcript, and no word was recognised with confidence")]
    LowConfidence,
    #[error("it has no speech")]
    NoSpeech,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Summary {
    /// None if every recording was left out.
    pub profile: Option<Profile>,
    /// For each recording.
    pub left_out: Vec<Option<LeftOut>>,
    /// The speech that was used.
    pub seconds: f64,
}

/// One round's view of the speaker.
struct Round<'a> {
    /// With the overlay so far.
    model: Model,
    profile: &'a Profile,
    scorers: PdfScorers<'a>,
}

fn mismatch_limit(mismatches: impl Iterator<Item = f32>) -> f32 {
    let mut all = Vec::from_iter(mismatches.chain([USUAL_MISMATCH]));
    all.sort_by(f32::total_cmp);
    match all[(all.len() - 1) / 2] {
        // Most transcripts are wrong, so the median says nothing of the voice.
        median if median > MISMATCH_BOUNDS.1 => MISMATCH_BOUNDS.0,
        median => (MISMATCH_TIMES * median).clamp(MISMATCH_BOUNDS.0, MISMATCH_BOUNDS.1),
    }
}

impl Round<'_> {
    fn follow_transcript(&self, clip: &Clip, method: Method) -> Result<Aligned, LeftOut> {
        if !clip.has_speech() {
            return Err(LeftOut::NoSpeech);
        }
        let features = clip.features(&self.model);
        let frames = self.scorers.expand(self.profile.transform.apply(features.view()).view());
        Ok((
            features,
            clip.align(&self.model, &self.scorers, &frames, method).ok_or(LeftOut::Mismatch)?,
        ))
    }

    /// Whether each recording is at odds with its transcript. `goes_on` is asked before each.
    fn check(
        &self,
        clips: &mut [Clip],
        goes_on: &(impl Fn() -> Option<()> + Sync),
    ) -> Option<Vec<bool>> {
        let mismatch = |clip: &mut Clip| {
            goes_on()?;
            let aligned =
                clip.has_transcript().then(|| self.follow_transcript(clip, Method::Viterbi).ok());
            Some(aligned.flatten().map(|(_, path)| clip.mismatch(&self.model, &path)))
        };
        let all: Vec<_> = clips.par_iter_mut().map(mismatch).collect::<Option<_>>()?;
        let limit = mismatch_limit(all.iter().flatten().copied());
        Some(all.into_iter().map(|own| own.is_some_and(|own| own > limit)).collect())
    }

    fn gather(&self, (features, shares): Aligned) -> (FmllrStatistics, MapStatistics) {
        let (target, moved) =
            (&self.model.0.acoustics.target, self.profile.transform.apply(features.view()));
        let mut posteriors = self
            .scorers
            .split(&self.scorers.expand(moved.view()), &target.discount_silence(shares));
        let (mut fmllr, mut map) = (FmllrStatistics::new(&target.form()), MapStatistics::default());
        fmllr.add_frames(features.view(), &posteriors, &target.mixtures);
        // The next call may come over another line, so silence stays as it is.
        posteriors.retain(|it| !target.is_silence[it.pdf]);
        map.add_frames(features.view(), moved.view(), &posteriors, &target.mixtures);
        (fmllr, map)
    }
}

fn recognize(clip: &mut Clip, listener: &Model) -> (Option<Aligned>, Option<Reason>) {
    clip.recognize(
        listener,
        Options::default().settings(listener).expect("the defaults are in range"),
    )
}

/// A general language model does badly on numbers, so they get a grammar if a few recordings sound like them.
fn choose_listener(model: &Model, clips: &mut [Clip]) -> Model {
    const TRIED: usize = 8;
    let untranscribed =
        Vec::from_iter(clips.iter_mut().filter(|clip| !clip.has_transcript()).take(TRIED));
    let count = untranscribed.len();
    let digits = Grammar::builtin("digits")
        .ok()
        .flatten()
        .filter(|_| count > 0 && model.0.language.constraint.is_none());
    let Some(digits) = digits.and_then(|grammar| model.with_grammar(&grammar).ok()) else {
        return model.clone();
    };
    let others = untranscribed
        .into_par_iter()
        .map(|clip| recognize(clip, &digits).1)
        .filter(|reason| *reason == Some(Reason::NotInGrammar))
        .count();
    if 4 * others <= 3 * count { digits } else { model.clone() }
}

impl Adaptation<'_> {
    /// Works on the current rayon pool, and gives the same result on any. `report` hears the share that is done,
    /// and stops the work by returning false; then the result is None.
    pub fn run(
        self,
        model: &Model,
        clips: &mut [Clip],
        report: &(dyn Fn(f32) -> bool + Sync),
    ) -> Result<Option<Summary>, ProfileError> {
        let is_guesswork = !clips.iter().any(Clip::has_transcript)
            && clips.iter().map(Clip::seconds).sum::<f64>() >= SECONDS_FOR_GAUSSIANS;
        let owner = |model: &Model| match self.base {
            Some(base) => model.owner_of(base),
            None if is_guesswork => Ok(model.predecessor().unwrap_or_else(|| model.clone())),
            None => Ok(model.clone()),
        };
        let (model, listener) = (&owner(model)?, self.listener.map(owner).transpose()?);
        let (target, mut base) = (
            &model.0.acoustics.target,
            self.base.cloned().unwrap_or_else(|| Profile::empty(model)),
        );
        base.header.weights = self.weights.unwrap_or(base.header.weights);
        base.header.variances = self.variances.unwrap_or(base.header.variances);
        let known = self.base.map_or(Ok(model.clone()), |_| model.with_profile(&base))?;
        let listener = listener.unwrap_or_else(|| choose_listener(&known, clips));
        let (done, steps) = (AtomicUsize::new(0), ((ROUNDS + 1) * clips.len()) as f32);
        let goes_on = || report(done.fetch_add(1, Ordering::Relaxed) as f32 / steps).then_some(());
        let (mut profile, mut left_out) = (base.clone(), vec![None; clips.len()]);
        let mut alignments = Vec::new();
        for number in 0..ROUNDS {
            let present = Profile { map: base.map.clone(), ..profile };
            let (changes, model) = (
                present.changes(target),
                if number == 0 { known.clone() } else { model.with_profile(&present)? },
            );
            let listener = listener.hearing_as(&model);
            let round = Round {
                model,
                profile: &present,
                scorers: PdfScorers::new(&target.mixtures, &changes),
            };
            if number == CHECKING_ROUND {
                let Some(verdicts) = round.check(clips, &goes_on) else { return Ok(None) };
                left_out = verdicts
                    .into_iter()
                    .map(|is_odd| is_odd.then_some(LeftOut::Mismatch))
                    .collect();
            }
            let work = |(clip, left_out): (&mut Clip, &mut Option<LeftOut>)| {
                goes_on()?;
                let guess = match *left_out {
                    Some(LeftOut::Mismatch) => Err(LeftOut::Mismatch),
                    _ if clip.has_transcript() => round.follow_transcript(clip, Method::BaumWelch),
                    _ => match recognize(clip, &listener) {
                        (_, Some(Reason::NoSpeech)) => Err(LeftOut::NoSpeech),
                        (guess, _) => guess.ok_or(LeftOut::LowConfidence),
                    },
                };
                *left_out = guess.as_ref().err().copied();
                let is_taught = number + 1 == ROUNDS && round.model.0.acoustics.neural.is_some();
                let kept = guess.as_ref().ok().filter(|_| is_taught).map(|it| it.1.clone());
                Some((guess.ok().map(|guess| round.gather(guess)), kept.unwrap_or_default()))
            };
            (profile, alignments) = (base.clone(), Vec::new());
            for (clips, left_out) in clips.chunks_mut(BATCH).zip(left_out.chunks_mut(BATCH)) {
                let Some(batch) =
                    (clips, left_out).into_par_iter().map(work).collect::<Option<Vec<_>>>()
                else {
                    return Ok(None);
                };
                for (fmllr, map) in batch.iter().filter_map(|it| it.0.as_ref()) {
                    profile.fmllr.add(fmllr);
                    profile.map.add(map);
                }
                alignments.extend(batch.into_iter().map(|it| it.1));
            }
            profile.transform = target.transform(&profile.fmllr, target.caution(&profile.map));
        }
        let share = || report(1.0 - 1.0 / steps);
        if tune::tune(model, &mut profile, clips.iter().zip(alignments), &share).is_none() {
            return Ok(None);
        }
        let period = model.0.acoustics.features.front_end.frame_period();
        let seconds = to_millisecond(f64::from(profile.fmllr.frames - base.fmllr.frames) * period);
        let used = left_out.iter().filter(|it| it.is_none()).count() as u32;
        profile.header.recordings = base.header.recordings.saturating_add(used);
        profile.header.seconds = to_millisecond(base.header.seconds + seconds);
        profile.shrink();
        Ok(Some(Summary { profile: (used > 0).then_some(profile), left_out, seconds }))
    }
}
