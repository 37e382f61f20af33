//! RFC 6962 Merkle trees, grown leaf by leaf in logarithmic memory.

use crate::Digest;

pub fn leaf_hash(leaf: &[u8]) -> Digest {
    Digest::of_pieces(&leaf_message(leaf))
}

/// What is hashed for a leaf.
pub(super) fn leaf_message(leaf: &[u8]) -> [&[u8]; 2] {
    [&[0], leaf]
}

fn node_hash(left: &Digest, right: &Digest) -> Digest {
    Digest::of_pieces(&[&[1], &left.0, &right.0])
}

/// The roots of a tree's complete subtrees, the largest first.
#[derive(Clone, Debug, Default)]
pub struct Tree {
    size: u64,
    peaks: Vec<Digest>,
}

impl Tree {
    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn push(&mut self, leaf: Digest) {
        self.push_observing(leaf, |_, _, _| {});
    }

    /// Shows `observe` the level, the index on that level and the hash of each subtree that this leaf completes.
    fn push_observing(&mut self, leaf: Digest, mut observe: impl FnMut(u32, u64, &Digest)) {
        let mut node = leaf;
        observe(0, self.size, &node);
        for level in 1..=self.size.trailing_ones() {
            let Some(left) = self.peaks.pop() else { break };
            node = node_hash(&left, &node);
            observe(level, self.size >> level, &node);
        }
        self.peaks.push(node);
        self.size += 1;
    }

    pub fn root(&self) -> Digest {
        join(&self.peaks).unwrap_or_else(|| Digest::of(b""))
    }
}

fn join(peaks: &[Digest]) -> Option<Digest> {
    peaks.iter().rev().copied().reduce(|right, left| node_hash(&left, &right))
}

/// Grows a tree and keeps just the nodes that the paths of one run of leaves need.
#[derive(Default)]
pub struct PathBuilder {
    tree: Tree,
    wanted: Option<std::ops::RangeInclusive<u64>>,
    nodes: std::collections::HashMap<(u32, u64), Digest>,
}

impl PathBuilder {
    /// Adds the next leaf. The wanted ones must follow each other.
    pub fn push(&mut self, leaf: Digest, wanted: bool) {
        let size = self.tree.size;
        if wanted {
            if self.wanted.is_none() {
                let levels = (0..u64::BITS).rev().filter(|level| size >> level & 1 == 1);
                self.nodes
                    .extend(levels.zip(&self.tree.peaks).map(|(level, peak)| ((level, (size >> level) - 1), *peak)));
            }
            self.wanted = Some(self.wanted.as_ref().map_or(size, |run| *run.start())..=size);
        }
        let last_wanted = self.wanted.as_ref().map(|run| *run.end());
        self.tree.push_observing(leaf, |level, index, node| {
            if last_wanted.is_some_and(|last| index <= (last >> level) | 1) {
                self.nodes.insert((level, index), *node);
            }
        });
    }

    /// The index and audit path of each wanted leaf.
    pub fn paths(&self) -> Vec<(u64, Vec<Digest>)> {
        self.wanted.clone().into_iter().flatten().map(|leaf| (leaf, self.path(leaf))).collect()
    }

    fn path(&self, leaf: u64) -> Vec<Digest> {
        let size = self.tree.size;
        let sibling = |level: u32| {
            let index = (leaf >> level) ^ 1;
            if index << level >= size {
                return None;
            }
            // A sibling that the tree ends inside is made of the peaks below its level.
            let smaller_peaks = (size & ((1 << level) - 1)).count_ones() as usize;
            let ragged = || join(&self.tree.peaks[self.tree.peaks.len() - smaller_peaks..]);
            self.nodes.get(&(level, index)).copied().or_else(ragged)
        };
        (0..u64::BITS - size.leading_zeros()).filter_map(sibling).collect()
    }
}

/// The root that an audit path leads to; `None` if the path does not fit the position.
pub(crate) fn root_from_path(leaf: Digest, mut index: u64, size: u64, path: &[Digest]) -> Option<Digest> {
    let mut last = size.checked_sub(1).filter(|last| index <= *last)?;
    let (mut node, mut siblings) = (leaf, path.iter());
    while last > 0 {
        if index & 1 == 1 {
            node = node_hash(siblings.next()?, &node);
        } else if index < last {
            node = node_hash(&node, siblings.next()?);
        }
        index >>= 1;
        last >>= 1;
    }
    siblings.next().is_none().then_some(node)
}

#[cfg(test)]
mod tests {
    use ct_merkle::mem_backed_tree::MemoryBackedTree;

    use super::*;

    #[test]
    fn roots_and_paths_match_an_independent_implementation() {
        let mut oracle = MemoryBackedTree::<sha2::Sha256, Vec<u8>>::new();
        for size in 1..=40_u8 {
            oracle.push(vec![size - 1]);
            for (first, count) in (0..size).flat_map(|first| [(first, 1), (first, 5)]) {
                let mut builder = PathBuilder::default();
                for leaf in 0..size {
                    builder.push(leaf_hash(&[leaf]), (first..first + count).contains(&leaf));
                }
                let root = builder.tree.root();
                assert_eq!(root.0[..], oracle.root().as_bytes()[..]);
                assert_eq!(builder.paths().len(), usize::from(count.min(size - first)));
                for (index, path) in builder.paths() {
                    let index_byte = u8::try_from(index).unwrap();
                    let bytes: Vec<u8> = path.iter().flat_map(|node| node.0).collect();
                    assert_eq!(bytes, oracle.prove_inclusion(index_byte.into()).as_bytes());
                    let leaf = leaf_hash(&[index_byte]);
                    assert_eq!(root_from_path(leaf, index, size.into(), &path), Some(root));
                    assert_ne!(root_from_path(leaf, index + 1, size.into(), &path), Some(root));
                }
            }
        }
    }
}
