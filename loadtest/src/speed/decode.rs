//! Kaldi's models, decoded by Kaldi and by Otolith.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use super::curve::{Curves, Point};
use super::task::{Task, TestSet, WER_MARGIN, transcribe};
use crate::bench::{Bench, Run, processor};

/// The last of Kaldi's is that of its recipe. Ours stop at the default, and are no fewer.
const KALDI_BEAMS: [&[u32]; 2] = [&[6, 8, 10, 12, 14, 16], &[7, 9, 10, 11, 12, 13]];
const OUR_BEAMS: [u32; 7] = [6, 7, 8, 9, 10, 11, 12];

#[derive(clap::Args)]
pub(crate) struct Decode {
    /// The recipes whose tri2 model and test set to use
    #[arg(value_enum, default_values = ["an4", "libri"])]
    tasks: Vec<Task>,
    /// Also try narrower beams on both sides
    #[arg(long)]
    sweep: bool,
    /// Draw the sweeps in this folder
    #[arg(long, value_name = "FOLDER", requires = "sweep")]
    plots: Option<PathBuf>,
    #[command(flatten)]
    bench: Bench,
}

struct Contest<'a> {
    bench: &'a Bench,
    task: Task,
    set: TestSet,
}

impl Contest<'_> {
    fn kaldi(&self, beam: u32, has_lattices: bool) -> Command {
        let mut command = self.bench.tool("kaldi-decode");
        command.arg(self.task.model(self.bench)).arg(self.set.path()).arg(format!("--beam={beam}"));
        command.env("BEST_PATH", if has_lattices { "" } else { "1" });
        command
    }

    fn ours(&self, flag: &str) -> Result<Command> {
        transcribe(self.task.model(self.bench), &[flag], self.set.path())
    }

    fn point(&self, beam: String, run: &Run) -> Result<Point> {
        Ok(Point { beam, seconds: run.cpu_seconds, wer: self.set.word_error_rate(run)? })
    }

    /// Prints a row, and returns Kaldi's point and ours.
    fn at_defaults(&self, beam: u32, has_lattices: bool) -> Result<[Point; 2]> {
        let (wanted, flag) =
            if has_lattices { ("5-best", "--nbest=5") } else { ("best path", "--nbest=1") };
        let runs = self.bench.race([self.kaldi(beam, has_lattices), self.ours(flag)?])?;
        let [kaldi, ours] =
            [self.point(beam.to_string(), &runs[0])?, self.point("default".into(), &runs[1])?];
        let (name, [their_memory, our_memory]) = (self.task.name(), runs.map(|it| it.megabytes));
        println!(
            "| {name}, {wanted} | {:.2} / {:.2} | {:.1} | {:.2} / {:.2} | {their_memory:.0} / {our_memory:.0} |",
            kaldi.seconds,
            ours.seconds,
            kaldi.seconds / ours.seconds,
            kaldi.wer,
            ours.wer
        );
        ensure!(ours.wer <= kaldi.wer + WER_MARGIN, "the WER is too high for the ratio to count");
        Ok([kaldi, ours])
    }

    /// Kaldi builds no lattices here, so it is at its quickest.
    fn sweep(&self, beams: &[u32], [kaldi, ours]: [Point; 2]) -> Result<Curves> {
        let point =
            |beam: u32, command| self.point(beam.to_string(), &self.bench.race([command])?[0]);
        let mut curves = Curves { name: self.task.name(), kaldi: Vec::new(), ours: Vec::new() };
        // In turn, so that a slow spell of the machine falls on both.
        for (place, beam) in OUR_BEAMS.into_iter().enumerate() {
            if let Some(&beam) = beams.get(place) {
                curves.kaldi.push(point(beam, self.kaldi(beam, false))?);
            }
            curves.ours.push(point(beam, self.ours(&format!("--beam={beam}"))?)?);
        }
        curves.kaldi.push(kaldi);
        curves.ours.push(ours);
        Ok(curves)
    }
}

impl Decode {
    pub(crate) fn run(self) -> Result<()> {
        if let Some(folder) = &self.plots {
            std::fs::create_dir_all(folder)
                .with_context(|| format!("cannot make {}", folder.display()))?;
        }
        println!("{}, Kaldi / Otolith\n", processor());
        println!("| Model | CPU time, s | Ratio | WER | Peak memory, MB |\n|---|---|---|---|---|");
        let mut sweeps = Vec::new();
        for &task in &self.tasks {
            let contest = Contest { bench: &self.bench, task, set: task.test_set(&self.bench)? };
            let (&usual, narrower) =
                KALDI_BEAMS[task as usize].split_last().expect("there are beams");
            contest.at_defaults(usual, true)?;
            let best_paths = contest.at_defaults(usual, false)?;
            sweeps.extend(self.sweep.then(|| contest.sweep(narrower, best_paths)).transpose()?);
        }
        for curves in &sweeps {
            println!("\n{curves}");
            if let Some(folder) = &self.plots {
                std::fs::write(folder.join(format!("beams-{}.svg", curves.name)), curves.draw())?;
            }
        }
        let lost = Vec::from_iter(sweeps.iter().filter(|it| !it.is_ours_below()).map(|it| it.name));
        ensure!(lost.is_empty(), "Kaldi is ahead at some beam on {}", lost.join(" and "));
        Ok(())
    }
}
