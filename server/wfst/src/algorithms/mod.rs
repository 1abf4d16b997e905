//! One algorithm to a file, named as in Mohri and Riley. Each takes machines and gives a new one.

mod components;
mod compose;
mod connect;
mod determinize;
mod equivalence;
mod library;
mod minimize;
mod n_best;
mod partition;
mod prune;
mod push;
mod rational;
mod remove_epsilons;
mod replace;
mod shortest_distance;
mod strings;

pub(crate) use components::components;
pub use components::is_cyclic;
pub use compose::{compose, difference, intersect};
pub use connect::connect;
pub use determinize::{determinize, determinize_lazy};
pub use equivalence::equivalent;
pub use minimize::{merge_equal_states, minimize};
pub use n_best::{n_best_paths, n_best_strings};
pub use prune::prune;
pub use push::{push_labels, push_weights};
pub use rational::{closure, concat, reverse, union};
pub use remove_epsilons::{remove_epsilons, remove_epsilons_locally};
pub(crate) use replace::{Call, Replaced};
pub use shortest_distance::{distances_from_start, distances_to_final};
