//! Conforming local refinement, by bisection.

mod closure;
mod links;
mod marks;

use std::sync::Arc;

use self::closure::{Cuts, Leaf};
use self::links::{FollowedLink, edge_order};
use self::marks::{MarkedCell, Marks};
use super::group::Group;
use super::lineage::Refinement;
use super::periodic::periodicity::Periodicity;
use super::subsimplices::Edges;
use super::unstructured::Unstructured;
use super::{Mesh, Storage, narrowed};
use crate::error::{Error, Result, check_count};
use crate::linalg::capacity::check_memory;
use crate::linalg::parallel::fill;

/// What the refinement takes at its peak for each new cell.
const BYTES_PER_CELL: u64 = 150;

/// What a mesh keeps of its bisection.
pub(crate) struct Bisection {
    /// For each cell, the one of the coarse mesh that it lies in.
    pub(crate) parents: Vec<u32>,
    marks: Vec<Marks>,
    /// The periodic links that the marks agree across.
    links: usize,
    /// For each coarse vertex, the most cuts that have led to one of its cells.
    pub(crate) generations: Vec<u8>,
    /// For each coarse vertex, the logarithm of the largest indicator of its cells. Empty if there were none.
    pub(crate) peaks: Vec<f64>,
}

/// How often to cut.
#[derive(Default)]
pub(crate) struct Demand {
    /// Each cell, and all its children.
    pub(crate) by_cell: Vec<u8>,
    /// The children at each vertex. It may be empty.
    pub(crate) by_vertex: Vec<u8>,
    /// To be kept in [`Bisection::peaks`].
    pub(crate) peaks: Vec<f64>,
}

impl Demand {
    fn wants(&self, Leaf { cell, parent, generation }: &Leaf, dimension: usize) -> bool {
        let wants_at =
            |&corner: &u32| self.by_vertex.get(corner as usize).is_some_and(|cuts| cuts > generation);
        self.by_cell[*parent as usize] > *generation || cell.corners[..=dimension].iter().any(wants_at)
    }

    /// The cells that it makes, before any is cut for conformity.
    pub(crate) fn cell_count(&self) -> u128 {
        self.by_cell.iter().map(|&cuts| 1_u128 << cuts).sum()
    }
}

impl Mesh {
    /// The mesh with each of these `cells` cut in two, and as many others as keep it conforming.
    ///
    /// However often that is repeated, the cells do not become more slender than by a fixed factor. The old vertices
    /// keep their numbers. Groups and periodicity carry over, [`transfer`](Self::transfer) carries fields exactly, and
    /// the solver gets its coarse levels.
    ///
    /// ```
    /// use additive_schwarz::fem::Mesh;
    ///
    /// let mut mesh = Mesh::unit_cube(1)?;
    /// for _ in 0..30 {
    ///     let at_origin: Vec<usize> = (0..mesh.cell_count()).filter(|&cell| mesh.cell(cell).any(|node| node == 0)).collect();
    ///     mesh = mesh.refined_at(&at_origin)?;
    /// }
    /// assert!(mesh.node_count() < 100 && mesh.summary().worst_cell().unwrap().1 < 3.5);
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    ///
    /// # Errors
    /// A cell that does not exist or is too small to be cut, periodic sides whose facets differ, or a result that is
    /// too large for the indices or the memory.
    pub fn refined_at(&self, cells: &[usize]) -> Result<Self> {
        let mut by_cell = vec![0; self.cell_count()];
        narrowed("cell list entry", cells, 1, self.cell_count())?
            .into_iter()
            .for_each(|cell| by_cell[cell as usize] = 1);
        self.changed_at_first_order(|mesh| mesh.bisected(Demand { by_cell, ..Demand::default() }))
    }

    /// The cell of an `ancestor` that each cell lies in, to carry data by cell to a refined mesh.
    ///
    /// # Errors
    /// If this mesh has not been refined from that one.
    pub fn parents_in(&self, ancestor: &Self) -> Result<Vec<usize>> {
        Ok(self.origins_in(ancestor).ok_or(NOT_AN_ANCESTOR)?.into_iter().map(|cell| cell as usize).collect())
    }

    /// At order 1.
    pub(crate) fn bisected(&self, demand: Demand) -> Result<Self> {
        // Conformity adds to what is asked for.
        let expected = check_count("cells", 2 * demand.cell_count())?;
        check_memory("the refined mesh", BYTES_PER_CELL * expected as u64)?;
        let (dimension, coarse, periodicity) = (self.dimension(), self.unstructured(), &*self.periodicity);
        let links = || periodicity.offered.iter().chain(&periodicity.imposed);
        let edges =
            Edges::of_simplices(if links().next().is_some() { &coarse.cells } else { &[] }, dimension + 1).0;
        let mut followed: Vec<_> = links().map(|link| FollowedLink::new(link, dimension, &edges)).collect();

        let (mut leaves, mut cuts) =
            (self.marked_cells(&edges, followed.len()), Cuts::new(self.listed_vertices()));
        let is_wanted = |leaf: &Leaf| demand.wants(leaf, dimension);
        while cuts.pass(&mut leaves, dimension, &is_wanted)
            | followed.iter_mut().fold(false, |any, link| any | link.follow(&mut cuts))
        {}
        check_count("cells", leaves.len() as u128)?;
        let (leaves, starts) = by_parent(&leaves, self.cell_count());

        let mut fine = Unstructured { coordinates: coarse.coordinates.clone(), cells: Vec::new(), ..*coarse };
        cuts.edges.all.iter().for_each(|&ends| fine.push_midpoint(ends));
        fine.cells = leaves.iter().flat_map(|leaf| &leaf.cell.corners[..=dimension]).copied().collect();
        fine.check_cells()?;
        let refined_group = |group: &Group| {
            group.with_members(if group.dimension == dimension {
                group
                    .members
                    .iter()
                    .flat_map(|&cell| starts[cell as usize]..starts[cell as usize + 1])
                    .collect()
            } else {
                cuts.pieces(&group.members, group.dimension + 1)
            })
        };
        let (groups, boundary) =
            (self.groups.iter().map(refined_group).collect(), cuts.pieces(self.boundary(), dimension));
        let bisection = Bisection::new(&leaves, self, followed.len(), demand.peaks);
        let mut offered: Vec<_> = followed.into_iter().map(|link| link.finish(&cuts, dimension)).collect();
        let imposed = offered.split_off(periodicity.offered.len());
        let refinement =
            Refinement { coarse: self.clone(), edges: cuts.edges.all, bisection: Some(bisection) };
        Self::unchecked(Storage::Unstructured(fine), boundary, groups, Some(Arc::new(refinement)))
            .like(self, Periodicity::new(offered, imposed))
    }

    /// With the marks that the last bisection has left, or else with the longest edges marked.
    fn marked_cells(&self, edges: &Edges, links: usize) -> Vec<Leaf> {
        let kept = self.last_bisection().filter(|last| last.links == links);
        let compare = edge_order(self, edges);
        let marked = |cell: usize| match (self.corners(cell), kept) {
            (corners, Some(last)) => MarkedCell {
                corners: std::array::from_fn(|k| corners.get(k).copied().unwrap_or(0)),
                marks: last.marks[cell],
            },
            (corners, None) => MarkedCell::new(&corners, &compare),
        };
        let mut leaves = vec![Leaf::default(); self.cell_count()];
        fill(&mut leaves, |cell| Leaf { cell: marked(cell), parent: cell as u32, generation: 0 });
        leaves
    }

    pub(crate) fn last_bisection(&self) -> Option<&Bisection> {
        self.lineage().next()?.bisection.as_ref()
    }

    /// Whether each vertex lies on the boundary or in a group of facets.
    fn listed_vertices(&self) -> Vec<bool> {
        let mut is_listed = vec![false; self.node_count()];
        let of_groups = self
            .groups
            .iter()
            .filter(|group| group.dimension + 1 == self.dimension())
            .flat_map(|group| &group.members);
        self.boundary().iter().chain(of_groups).for_each(|&node| is_listed[node as usize] = true);
        is_listed
    }
}

pub(crate) const NOT_AN_ANCESTOR: Error = Error::Unsupported {
    method: "carrying data to another mesh",
    needs: "one that has been refined from the first",
};

impl Bisection {
    fn new(leaves: &[Leaf], coarse: &Mesh, links: usize, peaks: Vec<f64>) -> Self {
        let mut generations = vec![0; coarse.node_count()];
        for leaf in leaves {
            for &corner in &leaf.cell.corners[..=coarse.dimension()] {
                generations
                    .get_mut(corner as usize)
                    .into_iter()
                    .for_each(|most| *most = leaf.generation.max(*most));
            }
        }
        let (parents, marks) = leaves.iter().map(|leaf| (leaf.parent, leaf.cell.marks)).unzip();
        Self { parents, marks, links, generations, peaks }
    }
}

/// The leaves in the order of their so many parents, and where those of each parent start.
fn by_parent(leaves: &[Leaf], parents: usize) -> (Vec<Leaf>, Vec<u32>) {
    // Shifted by one place, so that each cursor ends up as the start of the next run.
    let mut starts = vec![0_u32; parents + 2];
    leaves.iter().for_each(|leaf| starts[leaf.parent as usize + 2] += 1);
    (2..parents + 2).for_each(|parent| starts[parent] += starts[parent - 1]);
    let mut sorted = vec![Leaf::default(); leaves.len()];
    for leaf in leaves {
        let cursor = &mut starts[leaf.parent as usize + 1];
        sorted[*cursor as usize] = *leaf;
        *cursor += 1;
    }
    (sorted, starts)
}
