//! The nested spaces below a refined mesh, and how many of them make good coarse spaces.
//!
//! Each level drops the vertices that no other has been made from. Uniform refinement is undone step by step. Local
//! refinement is undone everywhere at once, so the levels shrink fast however many steps it took.

use crate::fem::Mesh;
use crate::fem::assembly::coefficient::Coefficient;
use crate::fem::assembly::diffusion::spectrum;
use crate::space::grid::interpolation_wins;

/// Refining cells more slender than this gives coarse spaces that a pointwise smoother cannot complement.
const SLENDER: f64 = 8.0;
/// The same for the ratio of a diffusion tensor's eigenvalues.
const ANISOTROPIC: f64 = 4.0;
/// Where a level would keep more than this share of the vertices, algebraic coarsening does better.
const MOST_KEPT: f64 = 0.6;

pub(super) struct Ancestry {
    /// The vertices of the first mesh.
    first: usize,
    /// The edge on which each later one lies.
    edges: Vec<[u32; 2]>,
    /// The number of the level below which each vertex is dropped.
    heights: Vec<u32>,
}

impl Ancestry {
    pub(super) fn of(mesh: &Mesh) -> Self {
        let first = mesh.lineage().last().map_or(mesh.vertex_count(), |step| step.coarse.node_count());
        let (edges, mut heights) = (mesh.edges_from(first), vec![u32::MAX; first]);
        heights.resize(mesh.vertex_count(), 0);
        for (k, ends) in edges.iter().enumerate().rev() {
            ends.iter()
                .for_each(|&end| heights[end as usize] = heights[end as usize].max(heights[first + k] + 1));
        }
        Self { first, edges, heights }
    }

    /// The ends of a vertex's edge, if it is on level `level` and not on the next.
    pub(super) fn dropped(&self, vertex: usize, level: usize) -> Option<[u32; 2]> {
        (self.heights[vertex] as usize == level).then(|| self.edges[vertex - self.first])
    }

    /// How many levels shrink enough.
    fn brisk_levels(&self) -> usize {
        let mut dropped = vec![0_usize; usize::BITS as usize * 2];
        self.heights
            .iter()
            .for_each(|&height| dropped.get_mut(height as usize).into_iter().for_each(|count| *count += 1));
        let mut left = self.heights.len();
        let is_brisk = |&&count: &&usize| {
            left -= count;
            count > 0 && left as f64 <= MOST_KEPT * (left + count) as f64
        };
        dropped.iter().take_while(is_brisk).count()
    }
}

/// The least and the greatest κ in some cells.
type Spread = [f64; 2];

fn widen([least, greatest]: &mut Spread, other: Spread) {
    (*least, *greatest) = (least.min(other[0]), greatest.max(other[1]));
}

/// A level is used for as long as κ varies little enough under each of its basis functions.
pub(crate) fn usable_levels(mesh: &Mesh, coefficient: &Coefficient) -> usize {
    let Some(root) = mesh.lineage().last().map(|refinement| &refinement.coarse) else { return 0 };
    let ancestry = Ancestry::of(mesh);
    let levels = ancestry.brisk_levels();
    if levels == 0 || (0..root.cell_count()).any(|cell| root.simplex(cell).aspect() >= SLENDER) {
        return 0;
    }
    if coefficient.is_constant() {
        return levels;
    }
    let mut spreads: Vec<Spread> = vec![[f64::INFINITY, 0.0]; mesh.vertex_count()];
    for cell in 0..mesh.cell_count() {
        let spread = spectrum(coefficient.tensor(cell, 0));
        if spread[1] > ANISOTROPIC * spread[0] {
            return 0;
        }
        mesh.corners(cell).into_iter().for_each(|node| widen(&mut spreads[node as usize], spread));
    }
    let mut vertices: Vec<usize> = (0..spreads.len()).collect();
    let wins = |&level: &usize| {
        vertices.retain(|&vertex| {
            let (ends, spread) = (ancestry.dropped(vertex, level), spreads[vertex]);
            ends.into_iter().flatten().for_each(|end| widen(&mut spreads[end as usize], spread));
            ends.is_none()
        });
        interpolation_wins(vertices.iter().map(|&vertex| (spreads[vertex][1] / spreads[vertex][0]).max(1.0)))
    };
    (0..levels).take_while(wins).count()
}
