use std::io::{self, BufWriter, Read, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use otolith_lexicon::{Frequency, G2p, Transcription, Word, decode_text};
use unicode_width::UnicodeWidthStr;

use crate::outputs::Force;
use crate::zipf;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// A row for each pronunciation of each word
    Table,
    /// The likeliest phones, a line for each line of the text
    Phones,
    /// One object
    Json,
}

#[derive(clap::Args)]
pub(crate) struct Pronounce {
    /// The words; without any, standard input is read
    text: Vec<String>,
    /// A built-in language (en, yo, es, fr, it, ru, sw, wo, zh) or a rule file
    #[arg(long, value_name = "CODE_OR_RULES")]
    lang: String,
    /// How to print the result
    #[arg(long, value_enum, default_value = "table", ignore_case = true)]
    format: Format,
    /// Fail if any word cannot be read
    #[arg(long, conflicts_with = "frequencies")]
    strict: bool,
    /// Print the ranks and frequencies of the words instead
    #[arg(long)]
    frequencies: bool,
    /// Draw frequency against rank, to compare with Zipf's law
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    force: Force,
}

impl Pronounce {
    pub(crate) fn run(self) -> Result<()> {
        let g2p = G2p::open(&self.lang)?;
        let text = self.read_text()?;
        if let Some(path) = &self.plot {
            self.force.check(path)?;
            let frequencies = g2p.frequencies(&text);
            ensure!(!frequencies.is_empty(), "the text has no words to plot");
            std::fs::write(path, zipf::plot(&frequencies))
                .with_context(|| path.display().to_string())?;
        }
        let mut out = BufWriter::new(io::stdout().lock());
        if self.frequencies {
            self.print_frequencies(&g2p.frequencies(&text), &mut out)?;
            return Ok(out.flush()?);
        }
        let transcription = g2p.transcribe(&text);
        match self.format {
            Format::Table => print_words(&g2p, &transcription.words, &mut out)?,
            Format::Phones => print_phones(&transcription.words, text.lines().count(), &mut out)?,
            Format::Json => writeln!(out, "{}", serde_json::to_string(&transcription)?)?,
        }
        out.flush()?;
        self.report_unreadable(&transcription)
    }

    fn read_text(&self) -> Result<String> {
        let mut bytes = self.text.join(" ").into_bytes();
        if self.text.is_empty() {
            io::stdin().read_to_end(&mut bytes).context("standard input")?;
        }
        Ok(decode_text(&bytes)?)
    }

    fn report_unreadable(&self, Transcription { words, unreadable }: &Transcription) -> Result<()> {
        let mut log = BufWriter::new(io::stderr().lock());
        for word in unreadable {
            writeln!(log, "warning: line {}: {}", word.line, word.problem)?;
        }
        let (failed, all) = (unreadable.len(), unreadable.len() + words.len());
        if failed > 0 {
            let summary = format!("{failed} of {all} words could not be read");
            ensure!(!self.strict && failed < all, summary);
            writeln!(log, "warning: {summary}")?;
        }
        Ok(())
    }

    fn print_frequencies(&self, frequencies: &[Frequency], out: &mut impl Write) -> Result<()> {
        let total: usize = frequencies.iter().map(|word| word.count).sum();
        let seen_once = frequencies.iter().filter(|word| word.count == 1).count();
        let distinct = frequencies.len();
        match self.format {
            Format::Phones => bail!("--frequencies prints a table or JSON, not phones"),
            Format::Json => {
                let report = serde_json::json!({
                    "total": total, "distinct": distinct, "seen_once": seen_once, "words": frequencies,
                });
                writeln!(out, "{report}")?;
            }
            Format::Table => {
                writeln!(out, "{total} words, {distinct} distinct, {seen_once} seen once\n")?;
                let rows = frequencies.iter().map(|Frequency { rank, word, count, percent }| {
                    vec![rank.to_string(), word.clone(), count.to_string(), format!("{percent:.4}")]
                });
                print_table(&["rank", "word", "frequency", "percent"], rows.collect(), out)?;
            }
        }
        Ok(())
    }
}

fn print_phones(mut words: &[Word], lines: usize, out: &mut impl Write) -> io::Result<()> {
    for line in 1..=lines {
        let on_line;
        (on_line, words) = words.split_at(words.partition_point(|word| word.line <= line));
        let phones: Vec<_> = on_line.iter().map(|word| word.phones.join(" ")).collect();
        writeln!(out, "{}", phones.join(" "))?;
    }
    Ok(())
}

/// Has columns for syllables where the language has them, and for IPA where the phones are not.
fn print_words(g2p: &G2p, words: &[Word], out: &mut impl Write) -> io::Result<()> {
    let Some(first) = words.first() else { return Ok(()) };
    let (has_syllables, needs_ipa) = (!first.syllables.is_empty(), first.phones != first.ipa);
    let mut heading = vec!["word"];
    if has_syllables {
        heading.extend(["syllables", "tones"]);
    }
    heading.push("phones");
    heading.extend(needs_ipa.then_some("ipa"));
    let mut rows = Vec::new();
    for word in words {
        for phones in [&word.phones].into_iter().chain(&word.alternatives) {
            let mut row = vec![word.word.to_owned()];
            if has_syllables {
                row.push(word.syllables.iter().map(|s| &*s.text).collect::<Vec<_>>().join("-"));
                row.push(word.syllables.iter().map(|s| s.tone.letter()).collect());
            }
            row.push(phones.join(" "));
            row.extend(needs_ipa.then(|| g2p.to_ipa(phones).join(" ")));
            rows.push(row);
        }
    }
    print_table(&heading, rows, out)
}

fn print_table(
    heading: &[&str],
    mut rows: Vec<Vec<String>>,
    out: &mut impl Write,
) -> io::Result<()> {
    /// One very long cell does not widen every row.
    const WIDEST_COLUMN: usize = 48;
    rows.insert(0, heading.iter().map(|&name| name.to_owned()).collect());
    let width = |column: usize| rows.iter().map(|row| row[column].width()).max().unwrap_or(0);
    let widths: Vec<_> =
        (0..heading.len()).map(|column| width(column).min(WIDEST_COLUMN)).collect();
    for row in &rows {
        let padded = row.iter().zip(&widths).map(|(cell, width)| {
            format!("{cell}{}", " ".repeat(width.saturating_sub(cell.width()) + 2))
        });
        writeln!(out, "{}", padded.collect::<String>().trim_end())?;
    }
    Ok(())
}
