//! Pairs up the clients and the windows of two forms, whose order means nothing.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::form::{CLIENT, Node};

/// How many changed sections are paired by their likeness; more are left in their order.
const MAX_CHANGED: usize = 32;

/// Reorders the sections of `other`, and their windows, to follow those of `model`.
pub fn align(model: &[Node], other: &mut Vec<Node>) {
    let mut equals = BTreeMap::<&Node, Vec<usize>>::new();
    for (index, node) in model.iter().enumerate().rev() {
        equals.entry(node).or_default().push(index);
    }
    let mut partners: Vec<_> =
        other.iter().map(|node| equals.get_mut(node).and_then(Vec::pop)).collect();
    let mut free: Vec<_> = equals.into_values().flatten().collect();
    let changed: Vec<_> = (0..other.len()).filter(|&index| partners[index].is_none()).collect();
    if free.len().max(changed.len()) <= MAX_CHANGED {
        let free_lines: Vec<_> = free.iter().map(|&index| (index, lines(&model[index]))).collect();
        let mut pairs = Vec::new();
        for &index in &changed {
            let own = lines(&other[index]);
            let alike = free_lines.iter().filter(|it| model[it.0].text == other[index].text);
            pairs.extend(alike.map(|(it, lines)| (own.intersection(lines).count(), index, *it)));
        }
        pairs.sort_by_key(|&(shared, index, partner)| (usize::MAX - shared, index, partner));
        for (_, index, partner) in pairs {
            if partners[index].is_none() && free.contains(&partner) {
                free.retain(|&it| it != partner);
                partners[index] = Some(partner);
                if &*model[partner].text == CLIENT {
                    align(&model[partner].children, &mut other[index].children);
                }
            }
        }
    }
    let mut paired: Vec<_> = partners.into_iter().zip(other.drain(..)).collect();
    paired.sort_by_key(|(partner, _)| partner.unwrap_or(usize::MAX));
    other.extend(paired.into_iter().map(|(_, node)| node));
}

fn lines(section: &Node) -> FxHashSet<std::sync::Arc<str>> {
    let mut lines = FxHashSet::default();
    section.walk(0, &mut |_, node| _ = lines.insert(node.text.clone()));
    lines
}
