//! The work of a speaker's job. It blocks.

use otolith_recognizer::authoring::{Adaptation, Clip};
use otolith_recognizer::{Model, Profile, RawFormat};

use super::record::{Omission, Outcome};
use super::{Input, Role, Settings, Summary};
use crate::error::{Error, excerpt};
use crate::store::{NewProfile, Product};

pub(crate) const MOST_RECORDINGS: usize = 1000;
const MOST_SECONDS: f64 = 3600.0;

fn recordings(inputs: &[Input]) -> impl Iterator<Item = (&str, &str, &[u8])> {
    inputs.iter().filter_map(|input| match &input.role {
        Role::Recording { name, text } => Some((&**name, &**text, &*input.content)),
        _ => None,
    })
}

/// Refuses a huge transcript before any work is spent on it.
pub(crate) fn check_text_length(index: usize, name: &str, bytes: usize) -> Result<(), Error> {
    Clip::check_text_length(bytes).map_err(|fault| Error::Recording {
        index,
        name: excerpt(name),
        fault,
    })
}

/// Finds all that can be seen to be wrong without adapting. It stops early if `goes_on` says so.
pub(super) fn read_clips(
    model: &Model,
    settings: &Settings,
    inputs: &[Input],
    goes_on: &dyn Fn() -> bool,
) -> Result<Vec<Clip>, Error> {
    let encoding = settings.encoding.as_deref().map(str::parse).transpose()?;
    let raw = RawFormat::from_parts(encoding, settings.sample_rate, settings.channels)?;
    if !(1..=MOST_RECORDINGS).contains(&recordings(inputs).count()) {
        return Err(Error::BadRequest(format!(
            "a job needs 1 to {MOST_RECORDINGS} recordings, each as audio"
        )));
    }
    let (mut clips, mut seconds) = (Vec::new(), 0.0);
    for (index, (name, text, audio)) in recordings(inputs).enumerate().take_while(|_| goes_on()) {
        let blame = |fault| Error::Recording { index, name: excerpt(name), fault };
        clips.push(Clip::read(model, audio, raw, settings.channel, text).map_err(blame)?);
        seconds += clips[index].seconds();
        if seconds > MOST_SECONDS {
            return Err(otolith_recognizer::RecognizeError::TooLong { limit: MOST_SECONDS }.into());
        }
    }
    Ok(clips)
}

pub(super) struct Work {
    pub(super) model: Model,
    pub(super) listener: Option<Model>,
    /// The file of the profile to add to.
    pub(super) base: Option<Vec<u8>>,
    pub(super) settings: Settings,
    pub(super) inputs: Vec<Input>,
}

impl Work {
    /// `report` hears the share that is done, and stops the work by returning false.
    pub(super) fn run(self, report: &(dyn Fn(f32) -> bool + Sync)) -> Outcome {
        self.adapt(report).unwrap_or_else(|reason| (Err(reason), None))
    }

    fn adapt(self, report: &(dyn Fn(f32) -> bool + Sync)) -> Result<Outcome, String> {
        let Self { model, listener, base, settings, inputs } = self;
        let unfit = |error| format!("the speaker's profile cannot be added to: {error}");
        let base = base.as_deref().map(Profile::parse).transpose().map_err(unfit)?;
        let mut clips = read_clips(&model, &settings, &inputs, &|| report(0.0))
            .map_err(|error| error.to_string())?;
        let adaptation = Adaptation {
            base: base.as_ref(),
            weights: settings.weights,
            variances: settings.variances,
            listener: listener.as_ref(),
        };
        let found =
            adaptation.run(&model, &mut clips, report).map_err(unfit)?.ok_or("it was stopped")?;
        let mut left_out = Vec::new();
        for ((index, (name, ..)), reason) in (0..).zip(recordings(&inputs)).zip(found.left_out) {
            left_out.extend(reason.map(|reason| Omission { index, name: name.to_owned(), reason }));
        }
        let profile = found.profile.map(|profile| NewProfile {
            fingerprint: profile.fingerprint().to_owned(),
            recordings: profile.recordings(),
            seconds: profile.seconds(),
            content: profile.to_bytes(),
        });
        let why = left_out.first().map_or(String::new(), |first| first.reason.to_string());
        let (recordings, used) = (clips.len() as u32, (clips.len() - left_out.len()) as u32);
        let summary =
            Summary { recordings, used, seconds: found.seconds, left_out, warnings: Vec::new() };
        Ok((
            profile
                .map(Product::Profile)
                .ok_or_else(|| format!("every recording was left out, the first because {why}")),
            Some(summary),
        ))
    }
}
