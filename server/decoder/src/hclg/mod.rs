//! Compiles H∘C∘L∘G. L and H are never built: each is composed lazily, inside the determinisation that
//! follows it.

mod context;
mod hmm;
mod lexicon;
mod self_loops;

use otolith_acoustic::{PhoneId, Transitions, Tree};
use otolith_wfst::algorithms::{determinize_lazy, merge_equal_states, remove_epsilons_locally};
use otolith_wfst::{AlgorithmError, Budget, EPSILON, Fst, Label, Semiring, expand};

pub use lexicon::{Lexicon, Variant};

/// Like the acoustic scale, it discounts what is counted on every frame. This is Kaldi's value.
pub const DECODING_SELF_LOOP_SCALE: f32 = 0.1;

/// Input labels from this one up are disambiguation symbols. The first stands for an epsilon of G.
const DISAMBIGUATION: Label = 1 << 30;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HclgError {
    #[error("the tree and the model have no HMM for phone {} in some context", .0.0)]
    NoHmm(PhoneId),
    #[error(transparent)]
    Algorithm(#[from] AlgorithmError),
}

/// Gives a graph from the model's transitions to words, with Kaldi's conventions. `self_loop_scale` is the
/// weight of staying in a state against leaving it: at 1, the graph's costs are true log-probabilities.
///
/// `grammar` must be a connected acceptor that is deterministic if epsilon counts as a label, with no cycle
/// of epsilons. `lexicon` must have a pronunciation for each of its words.
pub fn compile_hclg(
    grammar: &Fst,
    lexicon: &Lexicon,
    tree: &Tree,
    transitions: &Transitions,
    self_loop_scale: f32,
    budget: &Budget,
) -> Result<Fst, HclgError> {
    // Summing probabilities, and not taking the best, gives each prefix the weight of all that it may become.
    let lg = determinize_lazy(lexicon::Spelled::new(lexicon, grammar), Semiring::Log, budget)?;
    let lg = merge_equal_states(&lg);
    let mut in_context = context::InContext::new(&lg, tree, transitions);
    let clg = expand(&mut in_context, budget)?;
    let hmms = in_context.into_hmms()?;
    let hclg = determinize_lazy(
        hmm::WithHmms { clg: &clg, hmms: &hmms, transitions },
        Semiring::Log,
        budget,
    )?;
    drop((lg, clg));
    let hclg =
        hclg.relabel(|input, word| (if input >= DISAMBIGUATION { EPSILON } else { input }, word));
    let hclg = merge_equal_states(&remove_epsilons_locally(&hclg));
    Ok(self_loops::add(&hclg, transitions, self_loop_scale, budget)?)
}

/// The same graph at a self-loop scale of 1, with no words, and with nothing determinised. So `lattice` may be any
/// acceptor that has no cycle of epsilons, and the work follows its size.
pub(crate) fn expand_hclg(
    lattice: &Fst,
    lexicon: &Lexicon,
    tree: &Tree,
    transitions: &Transitions,
    budget: &Budget,
) -> Result<Fst, HclgError> {
    let lg = expand(&mut lexicon::Spelled::new(lexicon, lattice), budget)?;
    let mut in_context = context::InContext::new(&lg, tree, transitions);
    let clg = expand(&mut in_context, budget)?;
    let hmms = in_context.into_hmms()?;
    let hclg = expand(&mut hmm::WithHmms { clg: &clg, hmms: &hmms, transitions }, budget)?;
    let hclg =
        hclg.relabel(|input, _| (if input >= DISAMBIGUATION { EPSILON } else { input }, EPSILON));
    Ok(self_loops::add(&hclg, transitions, 1.0, budget)?)
}
