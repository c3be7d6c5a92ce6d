//! Disjoint sets of indices, by union–find with path halving.

/// The least member of a set stands for it.
#[derive(Debug)]
pub(crate) struct DisjointSets {
    parents: Vec<u32>,
}

impl DisjointSets {
    /// Each of `len` indices in a set of its own.
    pub(crate) fn new(len: usize) -> Self {
        Self { parents: (0..len as u32).collect() }
    }

    /// The least member of the set that holds `member`.
    #[inline]
    pub(crate) fn least(&mut self, mut member: u32) -> u32 {
        while self.parents[member as usize] != member {
            let grandparent = self.parents[self.parents[member as usize] as usize];
            self.parents[member as usize] = grandparent;
            member = grandparent;
        }
        member
    }

    #[inline]
    pub(crate) fn join(&mut self, a: u32, b: u32) {
        let (a, b) = (self.least(a), self.least(b));
        self.parents[a.max(b) as usize] = a.min(b);
    }

    /// The number of each index's set, counted in the order of their least members, and how many there are.
    pub(crate) fn into_labels(self) -> (Vec<u32>, usize) {
        // A parent comes before its children, so it holds its label by the time they ask.
        let (mut labels, mut count) = (self.parents, 0);
        for i in 0..labels.len() {
            let is_least = labels[i] as usize == i;
            labels[i] = if is_least { count } else { labels[labels[i] as usize] };
            count += u32::from(is_least);
        }
        (labels, count as usize)
    }
}
