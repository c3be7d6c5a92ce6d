//! Numbers for the distinct edges or triangles of a mesh, in the order in which they are met.

const NONE: u32 = u32::MAX;

/// A hash table with chains. Its hash is linear in the corners, so that neighbours stay near each other in memory.
#[derive(Clone, Debug)]
pub(crate) struct Subsimplices<const CORNERS: usize> {
    /// The corners of each, rising.
    pub(crate) all: Vec<[u32; CORNERS]>,
    /// The latest in each bucket, and for each the one before it there.
    heads: Vec<u32>,
    earlier: Vec<u32>,
}

pub(crate) type Edges = Subsimplices<2>;

impl<const CORNERS: usize> Subsimplices<CORNERS> {
    pub(crate) fn with_capacity(capacity: usize) -> Self {
        Self {
            all: Vec::with_capacity(capacity),
            heads: vec![NONE; capacity.next_power_of_two()],
            earlier: Vec::with_capacity(capacity),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.all.len()
    }

    #[inline(always)]
    pub(crate) fn find(&self, corners: [u32; CORNERS]) -> Option<u32> {
        let corners = sorted(corners);
        let mut number = self.heads[self.bucket(corners)];
        while number != NONE && self.all[number as usize] != corners {
            number = self.earlier[number as usize];
        }
        (number != NONE).then_some(number)
    }

    /// Its number, which is the next one if it is new.
    #[inline(always)]
    pub(crate) fn insert(&mut self, corners: [u32; CORNERS]) -> u32 {
        self.find(corners).unwrap_or_else(|| {
            if self.len() == 2 * self.heads.len() {
                self.grow();
            }
            self.all.push(sorted(corners));
            self.link(self.len() - 1)
        })
    }

    #[inline(always)]
    fn link(&mut self, number: usize) -> u32 {
        let bucket = self.bucket(self.all[number]);
        self.earlier.push(std::mem::replace(&mut self.heads[bucket], number as u32));
        number as u32
    }

    #[cold]
    fn grow(&mut self) {
        self.heads = vec![NONE; 4 * self.heads.len()];
        self.earlier.clear();
        (0..self.len()).for_each(|number| _ = self.link(number));
    }

    /// The factors differ, since across a strip that is numbered along its outline all edges have one sum.
    #[inline(always)]
    fn bucket(&self, corners: [u32; CORNERS]) -> usize {
        corners.into_iter().zip([1, 4, 7]).map(|(corner, factor)| corner as usize * factor).sum::<usize>()
            & (self.heads.len() - 1)
    }
}

#[inline(always)]
fn sorted<const CORNERS: usize>(mut corners: [u32; CORNERS]) -> [u32; CORNERS] {
    for (i, j) in [(0, 1), (1, 2), (0, 1)].into_iter().take(2 * CORNERS - 3) {
        (corners[i], corners[j]) = (corners[i].min(corners[j]), corners[i].max(corners[j]));
    }
    corners
}

/// The pairs of corners that are the edges of a simplex of so many, in the order of the [basis](crate::fem::element::basis).
#[inline(always)]
pub(crate) fn edges_of(corners: usize) -> &'static [[usize; 2]] {
    &[[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]][..corners * (corners - 1) / 2]
}

impl Edges {
    /// Those of the simplices that have `stride` `corners` each, with the numbers of each one's edges.
    pub(crate) fn of_simplices(corners: &[u32], stride: usize) -> (Self, Vec<u32>) {
        let count = corners.len() / stride;
        let (mut edges, mut numbers) =
            (Self::with_capacity(count * 8 / 5), Vec::with_capacity(count * edges_of(stride).len()));
        for corners in corners.chunks(stride) {
            numbers.extend(edges_of(stride).iter().map(|ends| edges.insert(ends.map(|k| corners[k]))));
        }
        (edges, numbers)
    }
}
