//! The function that the next order adds on each edge: λₐλ_b at order 1, and λₐλ_b(λₐ − λ_b) at order 2.

use std::borrow::Cow;

use crate::fem::Mesh;
use crate::fem::element::basis::{Basis, PerNode};
use crate::fem::element::quadrature::{Barycentric, symmetric_rule};
use crate::fem::mesh::periodic::classes::Classes;
use crate::fem::mesh::subsimplices::{Edges, edges_of};

/// The most edges of a simplex.
pub(super) const MAX_EDGES: usize = 6;

pub(super) struct Surplus<'a> {
    mesh: &'a Mesh,
    pub(super) edges: Cow<'a, Edges>,
    /// The numbers of each cell's edges.
    pub(super) of_cells: Vec<u32>,
    /// The edges that are one on a periodic mesh.
    pub(super) classes: Classes,
}

/// What cells and facets add up to for an edge's function b.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct EdgeSums {
    /// r(b), with the data as the nodes have them.
    pub(super) residual: f64,
    /// ∫|b|·|what the nodes miss of the data|. Its sign would hide a narrow source that lies symmetrically.
    pub(super) oscillation: f64,
    /// a(b, b).
    pub(super) stiffness: f64,
}

impl EdgeSums {
    #[inline(always)]
    pub(super) fn add(&mut self, other: &Self) {
        self.residual += other.residual;
        self.oscillation += other.oscillation;
        self.stiffness += other.stiffness;
    }

    pub(super) fn square_of_coefficient(&self) -> f64 {
        if self.stiffness > 0.0 {
            (self.residual / self.stiffness).powi(2) + (self.oscillation / self.stiffness).powi(2)
        } else {
            0.0
        }
    }
}

/// The functions at one point of a simplex.
pub(super) struct Sample {
    pub(super) at: Barycentric,
    pub(super) weight: f64,
    /// Those of the basis.
    pub(super) nodal: PerNode,
    /// Those of the edges, from their first end to their second, and their derivatives by the coordinates of those.
    pub(super) values: [f64; MAX_EDGES],
    pub(super) slopes: [[f64; 2]; MAX_EDGES],
}

impl<'a> Surplus<'a> {
    pub(super) fn new(mesh: &'a Mesh) -> Self {
        let corners = mesh.dimension() + 1;
        let (edges, of_cells) = match mesh.second_order() {
            Some(nodes) => {
                let on_edges = nodes
                    .cell_nodes
                    .chunks(mesh.basis().len())
                    .flat_map(|own| &own[corners..][..edges_of(corners).len()]);
                (Cow::Borrowed(&nodes.edges), on_edges.map(|node| node - nodes.vertices as u32).collect())
            }
            None => {
                let (edges, of_cells) = Edges::of_simplices(&mesh.node_lists(), corners);
                (Cow::Owned(edges), of_cells)
            }
        };
        let pairs =
            mesh.periodicity.imposed.iter().flat_map(|link| link.paired_edges(mesh.dimension(), &edges));
        Self { mesh, classes: Classes::new(&pairs.collect::<Vec<_>>()), edges, of_cells }
    }

    pub(super) fn edges_per_cell(&self) -> usize {
        edges_of(self.mesh.dimension() + 1).len()
    }

    /// About the largest value of a function.
    pub(super) fn peak(&self) -> f64 {
        self.sample(1, [0.75, 0.25, 0.0, 0.0], 1.0).values[0]
    }

    /// The factor by which the function from the first of two `ends` to the second is their edge's own.
    #[inline(always)]
    pub(super) fn sign(&self, ends: [u32; 2]) -> f64 {
        let classes = &self.mesh.periodicity.classes;
        let [a, b] = if classes.is_empty() {
            ends.map(|end| (end, end))
        } else {
            ends.map(|end| (classes.members(end).next().unwrap_or(end), end))
        };
        if self.mesh.order() == 2 && a > b { -1.0 } else { 1.0 }
    }

    /// At the points of a rule on a simplex of this `dimension`. At order 2, they are those of its basis.
    pub(super) fn samples(&self, dimension: usize) -> Vec<Sample> {
        symmetric_rule(dimension).into_iter().map(|(at, weight)| self.sample(dimension, at, weight)).collect()
    }

    pub(super) fn sample(&self, dimension: usize, at: Barycentric, weight: f64) -> Sample {
        let nodal = Basis::of(self.mesh.order(), dimension).values_at(at);
        let mut sample =
            Sample { at, weight, nodal, values: [0.0; MAX_EDGES], slopes: [[0.0; 2]; MAX_EDGES] };
        for (edge, ends) in edges_of(dimension + 1).iter().enumerate() {
            let [a, b] = ends.map(|corner| at[corner]);
            (sample.values[edge], sample.slopes[edge]) = match self.mesh.order() {
                1 => (a * b, [b, a]),
                _ => (a * b * (a - b), [b * (2.0 * a - b), a * (a - 2.0 * b)]),
            };
        }
        sample
    }

    /// Gives periodic partners their common sums.
    pub(super) fn pool(&self, sums: &mut [EdgeSums]) {
        for [image, original] in self.classes.images() {
            let own = sums[image];
            sums[original].add(&own);
        }
        self.classes.copy_to_images(sums);
    }
}

impl Sample {
    /// The value of the function with these nodal `values`.
    #[inline(always)]
    pub(super) fn interpolate(&self, values: &[f64]) -> f64 {
        self.nodal.iter().zip(values).map(|(weight, value)| weight * value).sum()
    }
}
