//! NIST SPHERE: a text header of `name -type value` lines, then samples.

use super::input::Input;
use super::pcm::{Layout, Sample};
use super::{AudioError, Container, Read};

pub(super) const SIGNATURE: &[u8] = b"NIST_1A";
const FORMAT: &str = "SPHERE";
/// The signature's line and the line that gives the header's size.
const PREAMBLE: usize = 16;
const LONGEST_HEADER: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Sphere {
    data: Option<Data>,
}

struct Data {
    layout: Layout,
    sample_count: Option<u64>,
    remaining: u64,
}

fn parse_header(header: &str) -> Result<Data, AudioError> {
    let text = |name: &str| {
        let fields = header.lines().take_while(|line| line.trim() != "end_head");
        fields
            .map(str::split_whitespace)
            .find_map(|mut words| (words.next() == Some(name)).then(|| words.nth(1))?)
    };
    // Some writers give the rate as a real number.
    let number = |name: &str| {
        text(name).and_then(|value| value.parse::<f64>().ok()).map(|value| value as u64)
    };
    let coding = text("sample_coding").unwrap_or("pcm").to_lowercase();
    let sample = match (coding.as_str(), number("sample_n_bytes").unwrap_or(2)) {
        ("pcm", size @ 1..=4) => Sample::Signed(size as usize),
        ("ulaw" | "mu-law", _) => Sample::MuLaw,
        ("alaw" | "a-law", _) => Sample::ALaw,
        _ if coding.contains("shorten") => {
            return Err(AudioError::unsupported(
                FORMAT,
                "shorten compression, which sph2pipe can undo,",
            ));
        }
        (_, size) => {
            return Err(AudioError::unsupported(
                FORMAT,
                format!("{size}-byte samples coded as {coding:.40}"),
            ));
        }
    };
    let big_endian = matches!(text("sample_byte_format"), Some("10" | "210" | "3210"));
    let rate = number("sample_rate")
        .ok_or_else(|| AudioError::damaged(FORMAT, "its header has no sample_rate"))?;
    let channels = number("channel_count").unwrap_or(1);
    let layout = Layout::new(sample, big_endian, channels, rate.try_into().unwrap_or(u32::MAX))?;
    let sample_count = number("sample_count").filter(|&count| count > 0);
    let remaining =
        sample_count.map_or(u64::MAX, |count| count.saturating_mul(layout.frame_size()));
    Ok(Data { layout, sample_count, remaining })
}

impl Container for Sphere {
    fn read(&mut self, input: &mut Input, samples: &mut Vec<f32>) -> Result<Read, AudioError> {
        match &mut self.data {
            Some(data) if data.remaining == 0 => Ok(Read::Finished),
            Some(data) => Ok(data.layout.read_within(&mut data.remaining, input, samples)),
            None => {
                let Some(preamble) = input.peek(PREAMBLE) else { return Ok(Read::Starved) };
                let size =
                    String::from_utf8_lossy(&preamble[SIGNATURE.len()..]).trim().parse().ok();
                let size = size
                    .filter(|size| (PREAMBLE..=LONGEST_HEADER).contains(size))
                    .ok_or_else(|| {
                        AudioError::damaged(FORMAT, "its second line is not the size of a header")
                    })?;
                let Some(header) = input.peek(size) else { return Ok(Read::Starved) };
                self.data = Some(parse_header(&String::from_utf8_lossy(header))?);
                input.skip(size as u64);
                Ok(Read::Skipped)
            }
        }
    }

    fn check_end(&mut self, _: &Input) -> Result<(), AudioError> {
        match &self.data {
            None => Err(AudioError::cut_off(FORMAT, "it ends inside its header")),
            Some(Data { sample_count: None, .. }) => Ok(()),
            Some(Data { sample_count: Some(count), remaining, layout }) => {
                let missing = remaining.div_ceil(layout.frame_size());
                Err(AudioError::cut_off(
                    FORMAT,
                    format!("{missing} of its {count} samples are missing"),
                ))
            }
        }
    }
}
