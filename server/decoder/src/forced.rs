//! Forward-backward and Viterbi alignment, with a beam, over a graph whose every arc takes a frame.
//!
//! It works on probabilities that are rescaled at each frame, so an arc costs a multiplication and no
//! logarithm. The backward pass hands each token's posterior to the links into it, in proportion.

use otolith_acoustic::{PdfId, TransitionId, Transitions, Tree};
use otolith_wfst::algorithms::remove_epsilons;
use otolith_wfst::{Budget, EPSILON, Fst, NEVER, Semiring, StdArc};

use crate::hclg::expand_hclg;
use crate::{HclgError, Lexicon, compile_hclg};

/// In log-likelihood. The second is for utterances that fail with the first.
const BEAMS: [f64; 2] = [120.0, 600.0];
const GRAPH_STEPS: u64 = 20_000_000;
/// Occupancies below this are dropped.
const NEGLIGIBLE: f64 = 1e-4;
/// About 500 MB. An utterance that needs more counts as not aligning.
const MOST_LINKS: usize = 20_000_000;
/// Only one alignment at a time goes past this many links, so that memory does not grow with the threads.
const MANY_LINKS: usize = 2_000_000;
static LARGE_ALIGNMENT: std::sync::Mutex<()> = std::sync::Mutex::new(());

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Viterbi,
    BaumWelch,
}

/// T: the words of a lexicon, each once and in order.
pub fn in_order(lexicon: &Lexicon) -> Fst {
    let mut fst = Fst::starting_at(Some(0));
    (1..=lexicon.words.len() as u32)
        .for_each(|label| fst.push_state(NEVER, [StdArc::new(label, label, 0.0, label)]));
    fst.push_state(0.0, []);
    fst
}

/// H∘C∘L∘T, with true probabilities and no epsilons.
pub struct TranscriptGraph(Fst);

impl TranscriptGraph {
    /// The transcript is the lexicon's words, [`in_order`].
    pub fn new(
        lexicon: &Lexicon,
        tree: &Tree,
        transitions: &Transitions,
    ) -> Result<Self, HclgError> {
        let budget = Budget::new(GRAPH_STEPS);
        let graph = compile_hclg(&in_order(lexicon), lexicon, tree, transitions, 1.0, &budget)?;
        let graph = graph.relabel(|transition, _| (transition, EPSILON));
        Ok(Self(remove_epsilons(&graph, Semiring::Log, &budget)?))
    }

    /// H∘C∘L∘PT: the transcript is any path of an acceptor of the lexicon's words.
    pub fn of_lattice(
        lattice: &Fst,
        lexicon: &Lexicon,
        tree: &Tree,
        transitions: &Transitions,
    ) -> Result<Self, HclgError> {
        let budget = Budget::new(GRAPH_STEPS);
        let graph = expand_hclg(lattice, lexicon, tree, transitions, &budget)?;
        Ok(Self(remove_epsilons(&graph, Semiring::Log, &budget)?))
    }

    /// `score` gives a frame's log-likelihood in a pdf. None if no likely path reaches the end.
    pub fn align(
        &self,
        transitions: &Transitions,
        frames: usize,
        mut score: impl FnMut(usize, PdfId) -> f32,
        method: Method,
    ) -> Option<Alignment> {
        BEAMS
            .into_iter()
            .find_map(|beam| align(&self.0, transitions, frames, &mut score, method, beam))
    }
}

/// The probability that a frame is spent on a transition.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Occupancy {
    pub frame: u32,
    pub transition: TransitionId,
    pub weight: f32,
}

pub struct Alignment {
    /// In order of frame. For Viterbi there is one for each, of weight 1.
    pub occupancies: Vec<Occupancy>,
    pub log_likelihood: f64,
}

#[derive(Clone, Copy)]
struct Link {
    from: u32,
    to: u32,
    frame: u32,
    transition: u32,
    mass: f64,
}

/// None if no path within `beam`, a log-likelihood of at most 650, reaches a final state.
fn align(
    graph: &Fst,
    transitions: &Transitions,
    frames: usize,
    mut score: impl FnMut(usize, PdfId) -> f32,
    method: Method,
    beam: f64,
) -> Option<Alignment> {
    let mut first_arcs = vec![0];
    graph
        .states()
        .for_each(|state| first_arcs.push(first_arcs[state as usize] + graph.arcs(state).len()));
    let arcs: Vec<_> = graph
        .all_arcs()
        .iter()
        .map(|arc| {
            (
                arc.next as usize,
                arc.ilabel,
                transitions[TransitionId(arc.ilabel)].pdf.0 as usize,
                f64::from(-arc.weight).exp(),
            )
        })
        .collect();
    let arcs_of = |state: usize| &arcs[first_arcs[state]..first_arcs[state + 1]];

    // Each pdf's value with the frame that it is for, and each state's latest token.
    let mut emissions = vec![(usize::MAX, 0.0); arcs.iter().map(|arc| arc.2 + 1).max()?];
    let (mut tokens, mut masses, mut links) =
        (vec![0; graph.states().len()], vec![1.0], Vec::<Link>::new());
    // The tokens that go on: state, number, and mass against the frame's largest.
    let (mut active, mut reached, mut scored) =
        (vec![(graph.start()? as usize, 0, 1.0)], Vec::new(), Vec::new());
    let (mut log_scale, floor) = (0.0, (-beam).exp());
    let mut turn = None;
    for frame in 0..frames {
        if links.len() > MANY_LINKS {
            turn.get_or_insert_with(|| LARGE_ALIGNMENT.lock());
        }
        for &(_, _, pdf, _) in active.iter().flat_map(|token| arcs_of(token.0)) {
            if emissions[pdf].0 != frame {
                emissions[pdf] = (frame, score(frame, PdfId(pdf as u32)).into());
                scored.push(pdf);
            }
        }
        let best = scored.iter().map(|&pdf| emissions[pdf].1).fold(f64::MIN, f64::max);
        scored.drain(..).for_each(|pdf| emissions[pdf].1 = (emissions[pdf].1 - best).exp());

        let first_token = masses.len();
        for (state, from, mass) in active.drain(..) {
            for &(next, transition, pdf, probability) in arcs_of(state) {
                let mass = mass * probability * emissions[pdf].1;
                if mass < 1e-300 {
                    continue;
                }
                if tokens[next] < first_token {
                    tokens[next] = masses.len();
                    masses.push(0.0);
                    reached.push(next);
                }
                let (to, link) = (
                    tokens[next],
                    Link { from, to: tokens[next] as u32, frame: frame as u32, transition, mass },
                );
                match method {
                    Method::BaumWelch => links.push(link),
                    // A token has one link, which is numbered like it.
                    Method::Viterbi if links.len() < to => links.push(link),
                    Method::Viterbi if mass > masses[to] => links[to - 1] = link,
                    Method::Viterbi => continue,
                }
                masses[to] = if method == Method::BaumWelch { masses[to] + mass } else { mass };
            }
        }
        let largest = masses[first_token..].iter().copied().fold(0.0, f64::max);
        if largest == 0.0 || links.len() > MOST_LINKS {
            return None;
        }
        let survivors = reached
            .drain(..)
            .map(|state| (state, tokens[state] as u32, masses[tokens[state]] / largest));
        active.extend(survivors.filter(|token| token.2 >= floor));
        log_scale += best + largest.ln();
    }

    let mut ends: Vec<(usize, f64)> = active
        .iter()
        .map(|&(state, token, mass)| {
            (token as usize, mass * f64::from(-graph.final_weight(state as u32)).exp())
        })
        .collect();
    if method == Method::Viterbi {
        ends = ends.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)).into_iter().collect();
    }
    let total = Some(ends.iter().map(|end| end.1).sum::<f64>()).filter(|&total| total > 0.0)?;
    let (mut posteriors, mut occupancies) = (vec![0.0; masses.len()], Vec::<Occupancy>::new());
    ends.into_iter().for_each(|(token, mass)| posteriors[token] = mass / total);
    for link in links.iter().rev() {
        let ahead = posteriors[link.to as usize];
        if ahead > 1e-12 {
            let weight = ahead * (link.mass / masses[link.to as usize]);
            posteriors[link.from as usize] += weight;
            let occupancy = Occupancy {
                frame: link.frame,
                transition: TransitionId(link.transition),
                weight: weight as f32,
            };
            occupancies.extend((weight > NEGLIGIBLE).then_some(occupancy));
        }
    }
    occupancies.reverse();
    Some(Alignment { occupancies, log_likelihood: log_scale + total.ln() })
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use otolith_acoustic::{HmmState, PhoneId, PhoneState, Topology};
    use rand::prelude::*;

    use super::*;

    #[test]
    fn occupancies_and_likelihoods_equal_brute_force() {
        let hmm = vec![
            HmmState { classes: Some((0, 0)), successors: vec![0, 1] },
            HmmState { classes: None, successors: vec![] },
        ];
        let topology = Topology { hmms: vec![hmm], hmm_of_phone: [(PhoneId(1), 0)].into() };
        let states = [0, 1, 2].map(|pdf| PhoneState {
            phone: PhoneId(1),
            state: 0,
            forward_pdf: PdfId(pdf),
            self_loop_pdf: PdfId(pdf),
        });
        let (transitions, mut compared) =
            (Transitions::new(topology, &states, &[-0.7; 6], 3).unwrap(), 0);
        for seed in 0..200 {
            let (rng, mut graph) = (&mut StdRng::seed_from_u64(seed), Fst::starting_at(Some(0)));
            for _ in 0..4 {
                let ending = if rng.random() { rng.random_range(0.0..2.0) } else { NEVER };
                graph.push_state(
                    ending,
                    (0..3).map(|_| {
                        StdArc::new(
                            rng.random_range(1..=6),
                            0,
                            rng.random_range(0.0..3.0),
                            rng.random_range(0..4),
                        )
                    }),
                );
            }
            let scores: Vec<[f32; 3]> = (0..rng.random_range(1..6))
                .map(|_| [(); 3].map(|()| rng.random_range(-105.0..-100.0)))
                .collect();

            let mut paths = vec![(0, Vec::new(), 0.0)];
            for frame in &scores {
                let steps = paths
                    .iter()
                    .flat_map(|path| graph.arcs(path.0).iter().map(move |arc| (path, arc)));
                paths = steps
                    .map(|((_, ids, sum), arc)| {
                        (
                            arc.next,
                            [&ids[..], &[arc.ilabel]].concat(),
                            sum + f64::from(frame[(arc.ilabel as usize - 1) / 2])
                                - f64::from(arc.weight),
                        )
                    })
                    .collect();
            }
            let paths: Vec<(Vec<u32>, f64)> = paths
                .into_iter()
                .map(|(state, ids, sum)| (ids, (sum - f64::from(graph.final_weight(state))).exp()))
                .collect();
            let (total, best) = (
                paths.iter().map(|path| path.1).sum::<f64>(),
                paths.iter().map(|path| path.1).fold(0.0, f64::max),
            );

            let run = |method| {
                align(
                    &graph,
                    &transitions,
                    scores.len(),
                    |frame, pdf| scores[frame][pdf.0 as usize],
                    method,
                    600.0,
                )
            };
            let (Some(soft), Some(hard)) = (run(Method::BaumWelch), run(Method::Viterbi)) else {
                assert_eq!(total, 0.0);
                continue;
            };
            assert!(
                (soft.log_likelihood - total.ln()).abs() < 1e-6
                    && (hard.log_likelihood - best.ln()).abs() < 1e-6
            );
            let chosen: Vec<u32> = hard.occupancies.iter().map(|it| it.transition.0).collect();
            assert!(paths.iter().any(|(ids, mass)| *ids == chosen && mass / best > 0.999_999));
            let mut errors = BTreeMap::<_, f64>::new();
            paths.iter().for_each(|(ids, mass)| {
                (0..).zip(ids).for_each(|(frame, &id)| {
                    *errors.entry((frame, id)).or_default() += mass / total
                })
            });
            soft.occupancies.iter().for_each(|it| {
                *errors.entry((it.frame, it.transition.0)).or_default() -= f64::from(it.weight)
            });
            assert!(errors.values().all(|error| error.abs() < 5.0 * NEGLIGIBLE), "seed {seed}");
            compared += 1;
        }
        assert!(compared > 150);
    }
}
