//! Strongly connected components, in linear time and without recursion.

use petgraph::graph::DiGraph;

use crate::Fst;

/// The component of each node. No edge leads to a component with a lower number.
pub(crate) fn components(nodes: usize, edges: impl Iterator<Item = (u32, u32)>) -> Vec<u32> {
    let mut graph = DiGraph::<(), ()>::with_capacity(nodes, 0);
    (0..nodes).for_each(|_| _ = graph.add_node(()));
    graph.extend_with_edges(edges);
    let mut numbers = vec![0; nodes];
    for (number, members) in (0..).zip(petgraph::algo::kosaraju_scc(&graph).iter().rev()) {
        members.iter().for_each(|node| numbers[node.index()] = number);
    }
    numbers
}

pub(super) fn components_of(fst: &Fst) -> Vec<u32> {
    components(fst.states().len(), fst.edges().map(|(from, arc)| (from, arc.next)))
}

pub fn is_cyclic(fst: &Fst) -> bool {
    let numbers = components_of(fst);
    fst.edges().any(|(from, arc)| numbers[from as usize] == numbers[arc.next as usize])
}
