//! The sets of phones that a tree may ask about, found by clustering (Young, Odell and Woodland).

use std::collections::BTreeSet;

use otolith_acoustic::Moments;

use super::units::{Inventory, PLACES};

/// Every cluster that forms as the two most alike are merged, until one is left.
fn clusters(sounds: Vec<Moments>, floors: &[f64]) -> Vec<Vec<usize>> {
    let mut live: Vec<(Vec<usize>, Moments)> = (0..)
        .zip(sounds)
        .filter(|(_, sound)| sound.count() > 0.0)
        .map(|(unit, sound)| (vec![unit], sound))
        .collect();
    let loss = |a: &Moments, b: &Moments| {
        let mut both = a.clone();
        both.add(b, 1.0);
        a.log_likelihood(floors) + b.log_likelihood(floors) - both.log_likelihood(floors)
    };
    // A triangle: the loss of merging each cluster with each earlier one.
    let mut losses: Vec<Vec<f64>> = (0..live.len())
        .map(|late| live[..late].iter().map(|early| loss(&early.1, &live[late].1)).collect())
        .collect();
    let mut formed: Vec<Vec<usize>> = live.iter().map(|cluster| cluster.0.clone()).collect();
    while live.len() > 2 {
        let pairs = losses.iter().enumerate().flat_map(|(late, row)| {
            row.iter().enumerate().map(move |(early, loss)| (loss, late, early))
        });
        let Some((_, late, early)) = pairs.min_by(|a, b| a.0.total_cmp(b.0)) else { break };
        let ((mut members, mut sound), other) = (live.remove(late), live.remove(early));
        for gone in [late, early] {
            losses.remove(gone);
            losses[gone..].iter_mut().for_each(|row| _ = row.remove(gone));
        }
        members.extend(other.0);
        sound.add(&other.1, 1.0);
        losses.push(live.iter().map(|cluster| loss(&cluster.1, &sound)).collect());
        formed.push(members.clone());
        live.push((members, sound));
    }
    formed
}

/// Sorted sets of phone numbers. `sounds` has each unit's frames in its first, middle and last states,
/// since a neighbour on one side matters by how it ends, and on the other by how it begins.
pub(super) fn questions(
    inventory: &Inventory,
    sounds: [Vec<Moments>; 3],
    floors: &[f64],
) -> Vec<Vec<u32>> {
    let mut sets = BTreeSet::<BTreeSet<u32>>::new();
    for members in sounds.into_iter().flat_map(|sounds| clusters(sounds, floors)) {
        // The edge of an utterance, which is phone 0, goes with silence.
        let phones =
            members.iter().flat_map(|&unit| &inventory.units[unit].phones).map(|phone| phone.0);
        sets.insert(phones.chain(members.contains(&0).then_some(0)).collect());
    }
    let (begin, end, singleton) = (0, 2, 3);
    for places in (0..PLACES.len())
        .map(|place| vec![place])
        .chain([vec![begin, singleton], vec![end, singleton]])
        .filter(|_| inventory.knows_words)
    {
        sets.insert(
            inventory
                .units
                .iter()
                .flat_map(|unit| places.iter().map(|&place| unit.phones[place].0))
                .collect(),
        );
    }
    sets.into_iter().map(Vec::from_iter).collect()
}
