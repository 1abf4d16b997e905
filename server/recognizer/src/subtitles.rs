//! Timed words as SubRip and WebVTT subtitles.

use crate::Word;

/// A pause of this many seconds ends a cue.
const PAUSE: f64 = 0.6;
const LONGEST_SECONDS: f64 = 7.0;
/// In characters. A cue has up to two lines.
const LINE: usize = 42;

fn width(words: &[Word]) -> usize {
    words.iter().map(|it| it.word.chars().count() + 1).sum::<usize>().saturating_sub(1)
}

/// The two parts that are nearest in width, or all and nothing if it fits a line.
fn lines(cue: &[Word]) -> [&[Word]; 2] {
    let halves = (1..cue.len()).map(|at| <[_; 2]>::from(cue.split_at(at)));
    let even = halves.min_by_key(|[first, second]| width(first).max(width(second)));
    even.filter(|_| width(cue) > LINE).unwrap_or([cue, &[]])
}

/// Runs of words that are read at a glance. One that must be cut is cut at the longest pause of its later half.
pub fn cues(words: &[Word]) -> Vec<&[Word]> {
    let fits = |cue: &[Word]| {
        cue[cue.len() - 1].end - cue[0].start <= LONGEST_SECONDS
            && lines(cue).iter().all(|line| width(line) <= LINE)
    };
    let mut cues = Vec::new();
    for mut run in words.chunk_by(|a, b| b.start - a.end < PAUSE) {
        while !run.is_empty() {
            let most = 1 + (2..=run.len()).take_while(|&count| fits(&run[..count])).count();
            let pause = |at: usize| run.get(at).map_or(PAUSE, |next| next.start - run[at - 1].end);
            let best = (most.div_ceil(2)..=most).max_by(|&a, &b| pause(a).total_cmp(&pause(b)));
            let cue;
            (cue, run) = run.split_at(best.unwrap_or(most));
            cues.push(cue);
        }
    }
    cues
}

fn span(cue: &[Word], decimal_mark: char) -> String {
    let clock = |seconds: f64| {
        let all = (seconds * 1000.0).round() as u64;
        let (hours, minutes, seconds) = (all / 3_600_000, all / 60_000 % 60, all / 1000 % 60);
        format!("{hours:02}:{minutes:02}:{seconds:02}{decimal_mark}{:03}", all % 1000)
    };
    format!("{} --> {}", clock(cue[0].start), clock(cue[cue.len() - 1].end))
}

fn text(cue: &[Word]) -> String {
    let lines = lines(cue).into_iter().filter(|line| !line.is_empty());
    lines.map(|line| crate::recognition::text_of(line) + "\n").collect()
}

/// SubRip has no escapes, so what a player would take for markup gets other brackets.
pub fn srt(words: &[Word]) -> String {
    let block = |(number, cue): (usize, &[Word])| {
        let plain = text(cue).replace(['<', '{'], "[").replace(['>', '}'], "]");
        format!("{number}\n{}\n{plain}\n", span(cue, ','))
    };
    (1..).zip(cues(words)).map(block).collect()
}

pub fn vtt(words: &[Word]) -> String {
    let block = |cue: &[Word]| {
        let plain = text(cue).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        format!("{}\n{plain}\n", span(cue, '.'))
    };
    "WEBVTT\n\n".to_owned() + &String::from_iter(cues(words).into_iter().map(block))
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    fn word(text: &str, start: f64, end: f64) -> Word {
        let (word, phones) = (text.to_owned(), Vec::new());
        Word { word, digit: None, keypad: false, start, end, confidence: 1.0, phones }
    }

    #[test]
    fn words_stay_text_and_the_clock_carries() {
        let words =
            [word("<unk>", 0.07, 0.5), word("R&D", 0.5, 1.0), word("-->", 3599.9996, 3661.5)];
        assert_eq!(
            srt(&words),
            "1\n00:00:00,070 --> 00:00:01,000\n[unk] R&D\n\n2\n01:00:00,000 --> 01:01:01,500\n--]\n\n"
        );
        assert_eq!(
            vtt(&words[..2]),
            "WEBVTT\n\n00:00:00.070 --> 00:00:01.000\n&lt;unk&gt; R&amp;D\n\n"
        );
        assert_eq!((srt(&[]), vtt(&[])), (String::new(), "WEBVTT\n\n".to_owned()));
    }

    #[test]
    fn cues_hold_every_word_once_within_their_limits() {
        let (rng, mut time) = (&mut StdRng::seed_from_u64(1), 0.0);
        let words = Vec::from_iter((0..2000).map(|_| {
            let start = time + rng.random_range(0.0..0.62);
            time = start + rng.random_range(0.05..0.6);
            word(&"ọ".repeat(rng.random_range(1..16)), start, time)
        }));
        assert_eq!(cues(&words).concat(), words);
        for cue in cues(&words) {
            assert!(cue[cue.len() - 1].end - cue[0].start <= LONGEST_SECONDS);
            assert!(text(cue).lines().all(|line| line.chars().count() <= LINE));
            assert!(cue.windows(2).all(|pair| pair[1].start - pair[0].end < PAUSE));
        }
    }
}
