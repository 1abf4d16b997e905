//! A copy of some of a bank's pdfs, packed so that few lanes are empty.

use std::cmp::Reverse;
use std::ops::Range;

use super::{ABSENT, LANES, MixtureBank, add_absent};

impl MixtureBank {
    /// The Gaussians of one lane, without the absent ones at its end.
    fn gaussians_at(&self, place: u32) -> Range<usize> {
        let (group, lane) = (&self.groups[place as usize / LANES], place as usize % LANES);
        let mut constants = self.parameters_of(group).iter().step_by(self.terms + 1);
        group.start..group.start + constants.rposition(|it| it.0[lane] > ABSENT).unwrap_or(0) + 1
    }

    /// A bank of only these pdfs, which are numbered anew. A few that are far larger than the rest, as those of silence
    /// are, would leave most of their group's lanes empty. So they are cut into pieces.
    pub(crate) fn narrowed(&self, pdfs: &[usize]) -> Self {
        let mut lanes = Vec::new();
        for (new, &old) in (0..).zip(pdfs) {
            let further = self.pieces.iter().filter(|it| it.0 as usize == old).map(|it| it.1);
            let places = further.chain([self.places[old]]);
            lanes.extend(places.map(|it| (new, it as usize % LANES, self.gaussians_at(it))));
        }
        lanes.sort_by_key(|(.., gaussians)| Reverse(gaussians.len()));
        let most = lanes.get(LANES).map_or(usize::MAX, |(.., gaussians)| gaussians.len());
        let cut = |(pdf, lane, whole): (u32, usize, Range<usize>)| {
            let count = if whole.len() / 2 >= most { whole.len().div_ceil(most) } else { 1 };
            let edge = move |piece| whole.start + whole.len() * piece / count;
            (0..count).map(move |piece| (pdf, lane, edge(piece)..edge(piece + 1)))
        };
        let mut lanes = Vec::from_iter(lanes.into_iter().flat_map(cut));
        lanes.sort_by_key(|(.., gaussians)| Reverse(gaussians.len()));

        let mut parameters = Vec::new();
        let group = |members: &[(u32, usize, Range<usize>)]| {
            let (group, slots) = add_absent(&mut parameters, members[0].2.len(), self.terms);
            for (lane, (_, old, gaussians)) in members.iter().enumerate() {
                let both = slots.iter_mut().zip(self.parameters_of(gaussians));
                both.for_each(|(to, from)| to.0[lane] = from.0[*old]);
            }
            group
        };
        let groups = Vec::from_iter(lanes.chunks(LANES).map(group));
        parameters.shrink_to_fit();
        let (mut places, mut pieces) = (vec![None; pdfs.len()], Vec::new());
        for (place, &(pdf, ..)) in (0..).zip(&lanes) {
            pieces.extend(places[pdf as usize].replace(place).map(|other| (pdf, other)));
        }
        let (places, rounding) = (places.into_iter().flatten().collect(), self.rounding.clone());
        Self { groups, parameters, places, pieces, rounding, ..*self }
    }
}
