//! Duration histograms as the search pays for them: at each frame, for staying or for leaving.

use otolith_acoustic::{Durations, Transitions};

use crate::DECODING_SELF_LOOP_SCALE;

/// A pdf and the frames spent in it, as a place in the table.
#[derive(Clone, Copy, Default)]
pub(crate) struct Dwell(u32);

#[derive(Clone, Copy, Default)]
pub(crate) struct Choice {
    pub(crate) stay: f32,
    pub(crate) leave: f32,
    /// What staying leads to.
    pub(crate) longer: Dwell,
}

/// Each cost is less what a graph already charges for the same choice.
pub struct DurationCosts {
    /// The first is free, for a token that is between states.
    choices: Vec<Choice>,
    longest: u32,
}

impl DurationCosts {
    pub fn new(durations: &Durations, transitions: &Transitions) -> Self {
        let (pdfs, longest) = durations.staying.dim();
        let mut in_graph = vec![(0.0, 0.0); pdfs];
        for step in transitions.all().iter().filter(|step| step.is_self_loop()) {
            in_graph[step.pdf.0 as usize] = (step.cost, step.cost_of_leaving);
        }
        let mut choices = vec![Choice::default()];
        for ((pdf, frame), &staying) in durations.staying.indexed_iter() {
            let longer = Dwell((choices.len() + usize::from(frame + 1 < longest)) as u32);
            let cost = |probability: f32, charged: f32| match staying > 0.0 {
                true => -durations.weight * probability.ln() - DECODING_SELF_LOOP_SCALE * charged,
                false => 0.0,
            };
            let (stay, leave) = in_graph[pdf];
            choices.push(Choice {
                stay: cost(staying, stay),
                leave: cost(1.0 - staying, leave),
                longer,
            });
        }
        Self { choices, longest: longest as u32 }
    }

    /// With no histograms.
    pub(crate) fn free() -> Self {
        Self { choices: vec![Choice::default()], longest: 0 }
    }

    /// How many choices each pdf has.
    pub(crate) fn longest(&self) -> u32 {
        self.longest
    }

    /// The place of a pdf's choice after one frame. Those after more frames follow it.
    pub(crate) fn first_of(&self, pdf: u32) -> u32 {
        self.longest.min(1) + pdf * self.longest
    }

    pub(crate) fn entering(&self, pdf: u32) -> Dwell {
        Dwell(self.first_of(pdf))
    }

    #[inline]
    pub(crate) fn choices(&self) -> &[Choice] {
        &self.choices
    }

    #[inline]
    pub(crate) fn choice(&self, dwell: Dwell) -> Choice {
        self.choices[dwell.0 as usize]
    }
}
