use std::cell::Cell;

/// Why an algorithm has no result.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AlgorithmError {
    #[error("it takes more than the budget of {0} steps")]
    OverBudget(u64),
    #[error("it cannot be determinised: one input has several outputs")]
    NotFunctional,
    #[error(
        "the sum over its paths has no limit: a cycle has a negative cost, or a probability of 1 or more"
    )]
    Diverges,
    #[error("this needs {0}")]
    Needs(&'static str),
}

pub(crate) type Result<T> = std::result::Result<T, AlgorithmError>;

/// A limit on work, and so on memory, for algorithms that may explode or never end. A step is about one
/// arc read or made.
#[derive(Debug)]
pub struct Budget {
    steps: u64,
    left: Cell<u64>,
}

impl Budget {
    pub fn new(steps: u64) -> Self {
        Self { steps, left: Cell::new(steps) }
    }

    pub fn spend(&self, steps: usize) -> Result<()> {
        let left = self.left.get().checked_sub(steps as u64);
        self.left.set(left.unwrap_or(0));
        left.map(drop).ok_or(AlgorithmError::OverBudget(self.steps))
    }
}
