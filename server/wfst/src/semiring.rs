use crate::NEVER;

/// Weights closer than this count as equal where states are merged, as in OpenFst.
pub(crate) const DELTA: f32 = 1.0 / 1024.0;

/// How the weights of alternative paths add up.
///
/// Every weight is held as a cost, the negative logarithm of a probability, so that ⊗ is always `+`. The
/// probability semiring is then the log one, and the Boolean the tropical one on 0 and infinity. They
/// differ only in how weights are written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Semiring {
    #[default]
    Tropical,
    Log,
    Probability,
    Boolean,
}

impl Semiring {
    pub const ALL: [Self; 4] = [Self::Tropical, Self::Log, Self::Probability, Self::Boolean];

    pub fn name(self) -> &'static str {
        match self {
            Self::Tropical => "tropical",
            Self::Log => "log",
            Self::Probability => "probability",
            Self::Boolean => "boolean",
        }
    }

    /// Whether ⊕ picks one of its terms.
    pub(crate) fn is_idempotent(self) -> bool {
        matches!(self, Self::Tropical | Self::Boolean)
    }

    /// ⊕ of two costs.
    pub fn plus(self, a: f64, b: f64) -> f64 {
        let (low, high) = if a < b { (a, b) } else { (b, a) };
        if self.is_idempotent() || high == f64::INFINITY {
            low
        } else {
            low - (low - high).exp().ln_1p()
        }
    }

    /// The cost that a written weight stands for, if the semiring has such a weight.
    pub(crate) fn cost_of(self, weight: f64) -> Option<f32> {
        match self {
            Self::Tropical | Self::Log => Some(weight as f32).filter(|&cost| cost > f32::MIN),
            Self::Probability => {
                (0.0..f64::INFINITY).contains(&weight).then(|| 0.0 - weight.ln() as f32)
            }
            Self::Boolean if weight == 0.0 => Some(NEVER),
            Self::Boolean => (weight == 1.0).then_some(0.0),
        }
    }

    /// How a cost is written.
    pub(crate) fn weight_of(self, cost: f32) -> f64 {
        match self {
            Self::Tropical | Self::Log => cost.into(),
            Self::Probability | Self::Boolean => (-f64::from(cost)).exp(),
        }
    }
}
