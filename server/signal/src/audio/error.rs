/// Why bytes could not be read as audio.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AudioError {
    #[error("the audio is empty: it has no bytes")]
    Empty,
    #[error("the audio has a header but no samples")]
    NoSamples,
    #[error(
        "found {found}, which cannot be read as audio: use WAV, FLAC, Ogg, MP3, M4A, AAC, WebM, AIFF or NIST SPHERE, \
         or state the encoding and sample rate of raw samples"
    )]
    Unrecognized { found: String },
    #[error("the {format} audio is cut off: {detail}")]
    CutOff { format: &'static str, detail: String },
    #[error("the {format} audio is damaged: {detail}")]
    Damaged { format: &'static str, detail: String },
    #[error("{format} audio with {feature} is not supported: convert it to PCM WAV or FLAC")]
    Unsupported { format: &'static str, feature: String },
    #[error("a sample rate of {0} Hz is outside the range of 8000 to 192000 Hz")]
    SampleRate(u32),
    #[error("raw audio needs its sample rate stated")]
    MissingSampleRate,
    #[error("a channel count of {0} is outside the range of 1 to 65535")]
    Channels(u64),
    #[error(
        "channels {0} and {1} hold different speech: choose one with channel={0} or channel={1}, or ask for \
         channel=each (on the command line, --channel)"
    )]
    DifferentSpeech(usize, usize),
    #[error("there is no channel {channel}: the audio has {channels}, counted from 1")]
    NoSuchChannel { channel: usize, channels: usize },
    #[error("the encoding {0:?} is unknown: use pcm16, mulaw, alaw or float32")]
    Encoding(String),
}

impl AudioError {
    pub(super) fn cut_off(format: &'static str, detail: impl ToString) -> Self {
        Self::CutOff { format, detail: detail.to_string() }
    }

    pub(super) fn damaged(format: &'static str, detail: impl ToString) -> Self {
        Self::Damaged { format, detail: detail.to_string() }
    }

    pub(super) fn unsupported(format: &'static str, feature: impl ToString) -> Self {
        Self::Unsupported { format, feature: feature.to_string() }
    }
}
