//! Minimum classification error training of the means, on digit strings (Li, Liu and Liu, equations 3 to 12).
//!
//! A string's score is its path's cost in units of log-likelihood, so it holds the durations and word costs too.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ndarray::{Array2, Axis};
use otolith_acoustic::{
    Gaussians, Kernel, Mixture, MixtureStatistics, PdfScorer, Scorer, TransitionId,
};
use otolith_decoder::{
    DECODING_SELF_LOOP_SCALE, DurationCosts, Graph, Lexicon, Path, Search, SearchOptions,
    compile_hclg, in_order,
};
use otolith_recognizer::authoring::Parameters;
use otolith_wfst::{Budget, Fst, NEVER, StdArc};
use rand::prelude::*;
use rayon::prelude::*;

use super::TrainError;
use super::gather::{Data, row};
use super::held_out::USUAL;
use super::recipe::Stage;
use super::stage::Record;

/// The paper's η. The loss follows the best rival, and the others as far as they come near it.
const SHARPNESS: f64 = 0.1;
/// The utterances between two updates. It is fixed, so that the result is the same on any number of threads.
const BATCH: usize = 24;
/// No update moves a mean by more deviations than this, over all its values together.
const LONGEST_STEP: f32 = 0.5;
/// A rival beyond the lattice beam would add next to no loss.
const SEARCH: SearchOptions = SearchOptions {
    beam: 30.0,
    max_active: 7000,
    lattice_beam: 16.0,
    acoustic_scale: USUAL.acoustic_scale,
};
const GRAPH_STEPS: u64 = 20_000_000;

/// The loss of the scores, of which the first is the right string's, and its derivative by each.
fn loss(scores: &[f64], slopes: [f64; 2]) -> (f64, Vec<f64>) {
    let best = scores[1..].iter().copied().fold(f64::MIN, f64::max);
    let weights: Vec<f64> =
        scores[1..].iter().map(|score| (SHARPNESS * (score - best)).exp()).collect();
    let total: f64 = weights.iter().sum();
    let lead = best + (total / weights.len() as f64).ln() / SHARPNESS - scores[0];
    let slope = slopes[usize::from(lead <= 0.0)];
    let loss = (1.0 + (-slope * lead).exp()).recip();
    let shares = [-1.0].into_iter().chain(weights.iter().map(|weight| weight / total));
    (loss, shares.map(|share| slope * loss * (1.0 - loss) * share).collect())
}

/// One utterance's part in an update.
struct Contest {
    loss: f64,
    /// Expanded.
    frames: Array2<f32>,
    /// A pdf, a frame, and the loss's derivative by that frame's log-likelihood in that pdf.
    derivatives: Vec<(usize, usize, f32)>,
}

impl Contest {
    /// Each string is its score and the pdf of each frame. The first is the right one.
    fn new(frames: Array2<f32>, strings: &[(f64, Vec<usize>)], slopes: [f64; 2]) -> Self {
        let (loss, by_score) = loss(&Vec::from_iter(strings.iter().map(|string| string.0)), slopes);
        let mut derivatives = Vec::new();
        for frame in 0..frames.nrows() {
            let right = strings[0].1[frame];
            for ((_, pdfs), &derivative) in strings.iter().zip(&by_score) {
                // The derivatives sum to zero, so a rival counts only where it differs.
                if pdfs[frame] != right && derivative > 1e-7 {
                    derivatives.extend([
                        (pdfs[frame], frame, derivative as f32),
                        (right, frame, -derivative as f32),
                    ]);
                }
            }
        }
        Self { loss, frames, derivatives }
    }
}

/// For each pdf that the summed loss depends on: its derivative by the means, times the covariances.
fn natural_gradients(contests: &[Contest], mixtures: &[Mixture]) -> Vec<(usize, Array2<f32>)> {
    let mut by_pdf = BTreeMap::<usize, Vec<_>>::new();
    for Contest { frames, derivatives, .. } in contests {
        for &(pdf, frame, weight) in derivatives {
            by_pdf.entry(pdf).or_default().push((row(frames, frame), weight));
        }
    }
    let gradient = |(pdf, frames): (usize, Vec<(&[f32], f32)>)| {
        let scorer = PdfScorer::new(&mixtures[pdf]);
        let mut sums = MixtureStatistics::new(&mixtures[pdf]);
        frames.into_iter().for_each(|(frame, weight)| sums.add_frame(&scorer, frame, weight));
        (pdf, sums.pulls(&mixtures[pdf]))
    };
    by_pdf.into_par_iter().map(gradient).collect()
}

/// Each mean moves in units of its own deviation, so that one step suits features of any scale.
fn descend(mixture: &mut Mixture, gradient: &Array2<f32>, step: f32) {
    let squares = (mixture.times_precisions(gradient.view()) * gradient).sum_axis(Axis(1));
    let steps = squares.mapv(|square| step.min(LONGEST_STEP / square.max(0.0).sqrt()));
    mixture.set_means(mixture.means() - gradient * &steps.insert_axis(Axis(1)));
}

/// What finds an utterance's strings.
struct Networks<'a> {
    data: Data<'a>,
    /// The digits' words, and what each stands for.
    words: Vec<(&'a String, u8)>,
    any_number: Arc<Graph>,
    /// Only these pdfs are scored.
    pdfs: Vec<usize>,
    durations: Option<Arc<DurationCosts>>,
}

fn compile(
    grammar: &Fst,
    lexicon: &Lexicon,
    model: &Parameters,
    words: usize,
) -> Option<(Fst, Arc<Graph>)> {
    let (tree, budget) = (model.tree.as_ref()?, Budget::new(GRAPH_STEPS));
    let fst =
        compile_hclg(grammar, lexicon, tree, &model.transitions, DECODING_SELF_LOOP_SCALE, &budget)
            .ok()?;
    let graph = Graph::new(&fst, &model.transitions, (words as f32).ln()).ok()?;
    Some((fst, Arc::new(graph)))
}

impl<'a> Networks<'a> {
    fn new(data: Data<'a>, model: &Parameters) -> Option<Self> {
        let inventory = data.inventory;
        let said = data
            .items
            .iter()
            .flat_map(|&item| &inventory.transcripts[data.store.items[item].utterance]);
        let words: Vec<_> = BTreeSet::from_iter(said)
            .into_iter()
            .filter_map(|word| Some((word, inventory.numerals.digit(word)?)))
            .collect();
        let mut any = Fst::starting_at(Some(0));
        for ending in [NEVER, 0.0] {
            any.push_state(
                ending,
                (1..=words.len() as u32).map(|word| StdArc::new(word, word, 0.0, 1)),
            );
        }
        let lexicon = inventory.lexicon(words.iter().map(|word| word.0));
        let (fst, any_number) = compile(&any, &lexicon, model, words.len())?;
        let steps =
            fst.all_arcs().iter().filter_map(|arc| model.transitions.get(TransitionId(arc.ilabel)));
        let pdfs = BTreeSet::from_iter(steps.map(|step| step.pdf.0 as usize)).into_iter().collect();
        let durations =
            model.durations.as_ref().map(|it| Arc::new(DurationCosts::new(it, &model.transitions)));
        Some(Self { data, words, any_number, pdfs, durations })
    }

    /// The transcript's path, and then the wrong ones among the best `count`. None if it does not align.
    fn strings(
        &self,
        item: usize,
        scores: &Array2<f32>,
        model: &Parameters,
        count: usize,
    ) -> Option<Vec<Path>> {
        let (inventory, utterance) = (self.data.inventory, self.data.store.items[item].utterance);
        let lexicon = inventory.transcript(utterance);
        let graphs = [
            compile(&in_order(&lexicon), &lexicon, model, self.words.len())?.1,
            self.any_number.clone(),
        ];
        let mut searches =
            graphs.map(|graph| Search::with_durations(graph, SEARCH, self.durations.clone()));
        let mut all = vec![0.0; model.mixtures.len()];
        for frame in scores.rows() {
            self.pdfs.iter().zip(frame).for_each(|(&pdf, &score)| all[pdf] = score);
            searches.iter_mut().for_each(|search| search.advance(&all));
        }
        let [right, free] = searches.map(Search::finish);
        let number = || {
            inventory.transcripts[utterance]
                .iter()
                .filter_map(|word| inventory.numerals.digit(word))
        };
        let is_wrong = |path: &Path| {
            !path.words.iter().map(|(word, _)| self.words[word.0 as usize - 1].1).eq(number())
        };
        let rivals = free.best_paths(count).into_iter().filter(is_wrong);
        (right.is_complete() && free.is_complete())
            .then(|| right.best_paths(1).into_iter().chain(rivals).collect())
    }

    fn contests(
        &self,
        items: &[usize],
        model: &Parameters,
        stage: &Stage,
    ) -> Result<Vec<Contest>, TrainError> {
        let mixtures: Vec<Mixture> =
            self.pdfs.iter().map(|&pdf| model.mixtures[pdf].clone()).collect();
        let scorer = Kernel::chosen()
            .and_then(|kernel| Gaussians::new(&mixtures, kernel))
            .map_err(TrainError::new)?;
        let work = |place: usize, features: Array2<f32>| {
            let paths =
                self.strings(items[place], &scorer.score(features.view()), model, stage.candidates);
            let string = |path: Path| {
                let pdfs = path.transitions.iter().map(|&id| model.transitions[id].pdf.0 as usize);
                (-path.cost / f64::from(SEARCH.acoustic_scale), pdfs.collect())
            };
            let strings: Vec<_> = paths?.into_iter().map(string).collect();
            (strings.len() > 1).then(|| {
                Contest::new(model.form().expand_frames(features.view()), &strings, stage.slopes)
            })
        };
        let mut contests = Vec::new();
        Data { items, ..self.data }.for_batches(&model.context, work, |batch| {
            contests.extend(batch.into_iter().filter_map(|(_, contest)| contest))
        })?;
        Ok(contests)
    }
}

/// The data must be digit strings. The step falls in a line to zero.
pub(super) fn train(
    data: Data,
    stage: &Stage,
    mut model: Parameters,
    record: &mut Record,
    rng: &mut StdRng,
) -> Result<Parameters, TrainError> {
    let networks = Networks::new(data, &model).filter(|_| !data.items.is_empty());
    let networks = networks.ok_or_else(|| {
        TrainError::new("MCE needs utterances that have only digits, and there are none")
    })?;
    data.progress.begin(&record.name, (data.store.frames(data.items) * stage.passes) as u64);
    let (mut items, batches) = (data.items.to_vec(), data.items.len().div_ceil(BATCH));
    for pass in 0..stage.passes {
        items.shuffle(rng);
        let mut total = 0.0;
        for (number, batch) in items.chunks(BATCH).enumerate() {
            let contests = networks.contests(batch, &model, stage)?;
            total += contests.iter().map(|contest| contest.loss).sum::<f64>();
            let done = (pass * batches + number) as f32 / (stage.passes * batches) as f32;
            for (pdf, gradient) in natural_gradients(&contests, &model.mixtures) {
                descend(&mut model.mixtures[pdf], &gradient, stage.step * (1.0 - done));
            }
        }
        let mean = total / items.len() as f64;
        record.losses.push(mean);
        data.progress.note(&format!(
            "{}, pass {} of {}: loss {mean:.4}",
            record.name,
            pass + 1,
            stage.passes
        ));
    }
    Ok(model)
}

#[cfg(test)]
mod tests {
    use ndarray::array;
    use otolith_acoustic::expand_frames;

    use super::*;

    #[test]
    fn the_gradient_matches_finite_differences_and_a_step_along_it_lowers_the_loss() {
        let mut signs = BTreeSet::new();
        for seed in 0..20 {
            let rng = &mut StdRng::seed_from_u64(seed);
            let mut random = |shape, least, most| {
                Array2::from_shape_simple_fn(shape, || rng.random_range(least..most))
            };
            let mut mixture = |_| {
                Mixture::diagonal(
                    array![0.3, 0.7],
                    random((2, 3), -1.0, 1.0),
                    random((2, 3), 0.5, 2.0),
                )
            };
            let mixtures: Vec<Mixture> = (0..4).map(&mut mixture).collect();
            let frames = expand_frames(random((12, 3), -1.5, 1.5).view());
            let paths: Vec<Vec<usize>> =
                (0..5).map(|_| (0..12).map(|_| rng.random_range(0..4)).collect()).collect();
            let contest = |mixtures: &[Mixture]| {
                let score = |(frame, &pdf): (usize, &usize)| {
                    f64::from(
                        PdfScorer::new(&mixtures[pdf]).score(row(&frames, frame), &mut Vec::new()),
                    )
                };
                let string =
                    |pdfs: &Vec<usize>| (pdfs.iter().enumerate().map(score).sum(), pdfs.clone());
                Contest::new(frames.clone(), &Vec::from_iter(paths.iter().map(string)), [0.1, 0.3])
            };
            let before = contest(&mixtures).loss;
            signs.insert(before > 0.5);
            let mut stepped = mixtures.clone();
            for (pdf, gradient) in natural_gradients(&[contest(&mixtures)], &mixtures) {
                for (place, &expected) in
                    mixtures[pdf].times_precisions(gradient.view()).indexed_iter()
                {
                    let [lower, upper] = [-0.01, 0.01].map(|shift| {
                        let mut moved = mixtures.clone();
                        moved[pdf].means_times_precisions[place] +=
                            shift * mixtures[pdf].precisions[place];
                        contest(&moved).loss
                    });
                    let found = ((upper - lower) / 0.02) as f32;
                    let crosses_the_knee = (lower > 0.5) != (upper > 0.5);
                    assert!(
                        crosses_the_knee || (found - expected).abs() < 1e-4 + 0.01 * expected.abs(),
                        "seed {seed}: {found} {expected}"
                    );
                }
                descend(&mut stepped[pdf], &gradient, 0.1);
            }
            assert!(contest(&stepped).loss < before, "seed {seed}");
        }
        assert_eq!(signs.len(), 2, "both slopes were tried");
    }
}
