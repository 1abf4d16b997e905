//! Cuts long recordings into a corpus of short clips, with sheets of tasks for listeners.

use std::collections::HashSet;
use std::fmt::Write;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::PtError;
use super::sounds::{BLOCK, Cepstra, FRAME_RATE, Kind, Sounds};
use crate::clips::{for_each_clip, write_wav};
use crate::reading::probe_rate;
use crate::{Corpus, Source, Utterance};

/// Speech that is shorter than so many frames makes no clip.
const SHORTEST: usize = 80;
/// A cut is made where the frames within so many are quietest.
const QUIET_REACH: usize = 4;
/// A piece's length may be this share off the mean, so that it can end in a pause.
const SLACK: f64 = 0.4;
const HIGHEST_RATE: u32 = 16_000;
/// How many parts a worker of a crowd hears in one task.
const TASK_SIZE: usize = 8;

pub struct Cutting {
    /// About how long a clip is.
    pub seconds: f64,
    /// How many parts a clip of that length has.
    pub parts: usize,
    pub sounds: Sounds,
    pub unwanted: Vec<Kind>,
    /// What comes before each path in the tasks.
    pub base_url: String,
    pub corpus_options: crate::CorpusOptions,
}

/// The number of clips, and the seconds of each of [`Kind::ALL`].
type Tally = (usize, [f64; 4]);

/// Pieces of about `length` frames, that end where it is quiet.
fn cut(whole: Range<usize>, length: f64, loudness: &dyn Fn(usize) -> f32) -> Vec<Range<usize>> {
    let (mut start, mut pieces) = (whole.start, Vec::new());
    let level =
        |frame: usize| (frame - QUIET_REACH..=frame + QUIET_REACH).map(loudness).sum::<f32>();
    loop {
        let count = ((whole.end - start) as f64 / length).round();
        if count < 2.0 {
            pieces.push(start..whole.end);
            return pieces;
        }
        let [first, last] = [1.0 - SLACK, 1.0 + SLACK]
            .map(|share| start + (share * (whole.end - start) as f64 / count) as usize);
        let end = (first..=last).min_by(|&a, &b| level(a).total_cmp(&level(b))).unwrap_or(first);
        pieces.push(std::mem::replace(&mut start, end)..end);
    }
}

/// One that is safe in a file's name, an address and a spreadsheet, and that none of the `taken` has.
fn plain_name(file: &Path, taken: &mut HashSet<String>) -> String {
    let stem = crate::corpus::id_of(file.file_stem().unwrap_or_default().as_ref());
    let words = Vec::from_iter(
        stem.split(|sign: char| !sign.is_alphanumeric()).filter(|it| !it.is_empty()),
    );
    let name = if words.is_empty() {
        "recording".into()
    } else {
        String::from_iter(words.join("-").chars().take(50))
    };
    let mut names =
        [name.clone()].into_iter().chain((2..).map(|number| format!("{name}-{number}")));
    names.find(|it| taken.insert(it.to_lowercase())).unwrap_or_default()
}

#[derive(Default)]
struct Lists {
    audio: String,
    speakers: String,
    stretches: String,
    /// The path of each part.
    parts: Vec<String>,
    tally: Tally,
}

fn seconds(frames: usize) -> f64 {
    frames as f64 / FRAME_RATE as f64
}

impl Cutting {
    fn add(
        &self,
        (source, channel): (Source, Option<u32>),
        name: &str,
        out: &Path,
        lists: &mut Lists,
    ) -> Result<(), PtError> {
        let cepstra = Cepstra::of(&source, 1.0, channel)?;
        let (loudness, length) =
            (|frame| cepstra.loudness(frame), self.seconds * FRAME_RATE as f64);
        let (mut clips, mut end) = (Vec::new(), 0);
        for run in self.sounds.classify(&cepstra, &self.unwanted).chunk_by(Kind::eq) {
            let stretch = end..cepstra.len().min(end + run.len() * BLOCK);
            end = stretch.end;
            _ = writeln!(
                lists.stretches,
                "{name},{:.2},{:.2},{}",
                seconds(stretch.start),
                seconds(end),
                run[0].name()
            );
            lists.tally.1[run[0] as usize] += seconds(stretch.len());
            if run[0] == Kind::Speech && stretch.len() >= SHORTEST {
                clips.extend(cut(stretch, length, &loudness));
            }
        }
        let utterance = |clip: &Range<usize>| {
            // With its times in its id, a clip cannot take the answers for another cut.
            let id = format!("{name}-{:07}-{:07}", clip.start, clip.end);
            Utterance {
                speaker: name.into(),
                id,
                source: source.clone(),
                span: Some((seconds(clip.start), seconds(clip.end))),
                channel,
                text: None,
                input: 0,
            }
        };
        let utterances = Vec::from_iter(clips.iter().map(utterance));
        let rate = probe_rate(&source).map_err(PtError::new)?.min(HIGHEST_RATE);
        let mut write = |member: usize, samples: &[f32]| {
            let (id, clip) = (&utterances[member].id, &clips[member]);
            let file = |folder: &str, samples: &[f32]| {
                std::fs::create_dir_all(out.join(folder)).map_err(PtError::new)?;
                let path = format!("{folder}/{id}.wav");
                write_wav(&out.join(&path), samples, rate).map(|()| path).map_err(PtError::new)
            };
            _ = writeln!(lists.audio, "{id} {}", file("audio", samples)?);
            _ = writeln!(lists.speakers, "{id} {name}");
            let place = |frame: usize| (frame - clip.start) * samples.len() / clip.len();
            for (number, part) in
                (1..).zip(cut(clip.clone(), length / self.parts as f64, &loudness))
            {
                lists.parts.push(file(
                    &format!("part-{number}"),
                    &samples[place(part.start)..place(part.end)],
                )?);
            }
            lists.tally.0 += 1;
            Ok(())
        };
        let mut outcome = Ok(());
        if !clips.is_empty() {
            for_each_clip(&utterances, &Vec::from_iter(0..clips.len()), rate, |member, samples| {
                if outcome.is_ok() {
                    outcome =
                        samples.map_err(PtError::new).and_then(|samples| write(member, samples));
                }
            });
        }
        outcome
    }

    /// As Mechanical Turk takes them. A task's parts are far apart, so that none gives away another.
    fn tasks(&self, parts: &[String]) -> csv::Result<Vec<u8>> {
        let (mut sheet, count) =
            (csv::Writer::from_writer(Vec::new()), parts.len().div_ceil(TASK_SIZE));
        let base = self.base_url.trim_end_matches('/');
        let address = |part: &String| {
            let path = percent_encoding::utf8_percent_encode(part, percent_encoding::CONTROLS);
            if base.is_empty() { part.clone() } else { format!("{base}/{path}") }
        };
        sheet.write_record((1..=TASK_SIZE).map(|number| format!("audio{number}")))?;
        for task in 0..count {
            sheet
                .write_record((0..TASK_SIZE).map(|place| {
                    parts.get(task + place * count).map(address).unwrap_or_default()
                }))?;
        }
        sheet.into_inner().map_err(|error| error.into_error().into())
    }

    /// Fills the empty folder `out`.
    pub fn run(&self, recordings: &[PathBuf], out: &Path) -> Result<Tally, PtError> {
        if !(1.0..=60.0).contains(&self.seconds)
            || self.parts == 0
            || self.seconds / (self.parts as f64) < 0.5
        {
            return Err(PtError::new(
                "a clip must last 1 to 60 seconds, and each of its parts half a second or more",
            ));
        }
        let (mut lists, mut seen, mut names) = (Lists::default(), HashSet::new(), HashSet::new());
        let corpus = Corpus::open(recordings).and_then(|it| it.with_options(&self.corpus_options));
        for Utterance { source, channel, .. } in corpus.map_err(PtError::new)?.utterances {
            let Source::File(file) = &source else {
                return Err(PtError::new("standard input cannot be cut: give a file"));
            };
            if seen.insert((file.clone(), channel)) {
                let name = plain_name(file, &mut names);
                self.add((source, channel), &name, out, &mut lists)?;
            }
        }
        if lists.parts.is_empty() {
            return Err(PtError::new("no speech was found: see --set-aside"));
        }
        let sheet = String::from_iter(lists.parts.iter().map(|part| format!("{part},,\n")));
        // Excel takes a file for UTF-8 only if it has a byte order mark.
        let table = |text: String| if text.is_ascii() { text } else { format!("\u{feff}{text}") };
        for (name, content) in [
            ("wav.scp", lists.audio.into_bytes()),
            ("utt2spk", lists.speakers.into()),
            (
                "stretches.csv",
                table(format!("recording,start,end,kind\n{}", lists.stretches)).into(),
            ),
            ("sheet.csv", table(format!("clip,listener,text\n{sheet}")).into()),
            ("tasks.csv", self.tasks(&lists.parts).map_err(PtError::new)?),
        ] {
            std::fs::write(out.join(name), content).map_err(PtError::new)?;
        }
        Ok(lists.tally)
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn pieces_cover_the_whole_and_end_in_pauses() {
        let rng = &mut StdRng::seed_from_u64(1);
        for _ in 0..200 {
            let (whole, length) =
                (7..7 + rng.random_range(80..5000), rng.random_range(50.0..600.0));
            let levels = Vec::from_iter((0..whole.end).map(|_| rng.random::<f32>()));
            let pieces = cut(whole.clone(), length, &|frame| levels[frame]);
            assert!(pieces.iter().cloned().flatten().eq(whole));
            assert!(pieces.iter().all(|it| (it.len() as f64) < 1.8 * length
                && (pieces.len() == 1 || it.len() as f64 > 0.4 * length)));
        }
        let pauses = |frame: usize| {
            [430, 1010].map(|it| frame.abs_diff(it).min(9)).into_iter().sum::<usize>() as f32
        };
        assert_eq!(cut(0..1500, 500.0, &pauses), [0..430, 430..1010, 1010..1500]);
    }

    #[test]
    fn names_are_plain_and_distinct() {
        let taken = &mut HashSet::new();
        let names = ["a/=Habari za, leo.wav", "b/habari za leo.mp3", "!.wav"]
            .map(|it| plain_name(it.as_ref(), taken));
        assert_eq!(names, ["Habari-za-leo", "habari-za-leo-2", "recording"]);
    }
}
