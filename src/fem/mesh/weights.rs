//! Nodal quadrature: each node's share of the measure of a part.

use std::f64::consts::TAU;

use super::box_tree::enclose;
use super::part::{Selection, Simplices};
use super::{Mesh, Part};
use crate::error::Result;
use crate::fem::element::basis::{Basis, MAX_NODES, PerNode};
use crate::fem::element::simplex::Simplex;
use crate::linalg::capacity::check_memory;
use crate::linalg::parallel::reduce;
use crate::scalar::{Real, weighted};

/// By dimension, the shares of the corners along a Kuhn simplex that add up to equal ones on its cube.
const GRID_WEIGHTS: [&[f64]; 4] = [&[1.0], &[0.5, 0.5], &[0.25, 0.5, 0.25], &[0.125, 0.375, 0.375, 0.125]];

impl Mesh {
    /// Each node's share of the measure of a region or a boundary: its lumped mass, or zero outside the part.
    ///
    /// [`Part::all`] and a predicate stand for cells, unless [`Part::of_dimension`] asks for the boundary.
    ///
    /// # Errors
    /// A part that does not exist or selects nothing, a name or a number that groups of several dimensions have, or too
    /// little memory.
    pub fn weights<'a>(&self, part: impl Into<Part<'a>>) -> Result<Vec<f64>> {
        check_memory("the weights of this mesh", 8 * self.node_count() as u64 + self.cell_count() as u64)?;
        Ok(match part.into().simplices(self, "an integral")? {
            Simplices::Cells(cells) => self.lumped_masses(&cells),
            Simplices::Lower { dimension, corners } => self.lumped_measures(&corners, dimension),
        })
    }

    /// The length, area or volume of a region or a boundary.
    ///
    /// # Errors
    /// As [`weights`](Self::weights).
    pub fn measure<'a>(&self, part: impl Into<Part<'a>>) -> Result<f64> {
        let weights = self.weights(part)?;
        Ok(reduce(weights.len(), |nodes| weights[nodes].iter().sum::<f64>()))
    }

    /// The integral over a region or a boundary of the function with these `values` at the nodes.
    ///
    /// It uses the [`weights`](Self::weights), as sources and terms do.
    ///
    /// ```
    /// use additive_schwarz::fem::{Mesh, Part};
    ///
    /// let mesh = Mesh::unit_square(8)?;
    /// let u = mesh.interpolate(|[x, y, _]| x + y);
    /// assert!((mesh.integral(Part::all(), &u)? - 1.0).abs() < 1e-12);
    /// assert!((mesh.integral("top", &u)? - 1.5).abs() < 1e-12);
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`weights`](Self::weights), or not one value per node.
    pub fn integral<'a, T: Real>(&self, part: impl Into<Part<'a>>, values: &[T]) -> Result<f64> {
        self.check_nodal(values)?;
        let weights = self.weights(part)?;
        let share = |node: usize| weighted(weights[node], values[node].widen());
        Ok(reduce(weights.len(), |nodes| nodes.map(share).sum::<f64>()))
    }

    /// Each node's share of the measure of some cells.
    pub(crate) fn lumped_masses(&self, cells: &Selection) -> Vec<f64> {
        self.lumped(cells, |_, _| 1.0)
    }

    /// The same, where each share counts `value(cell, node)` times.
    pub(crate) fn lumped(&self, cells: &Selection, value: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.node_count()];
        let selected = (0..self.cell_count()).filter(|&cell| cells.contains(cell));
        if self.as_box().is_none() && !self.is_axisymmetric {
            let (lists, weights) = (self.node_lists(), &self.basis().weights);
            for cell in selected {
                let measure = self.simplex(cell).measure();
                for (&node, weight) in lists[cell * weights.len()..].iter().zip(weights) {
                    sums[node as usize] += weighted(measure * weight, value(cell, node as usize));
                }
            }
            return sums;
        }
        let alike = self.shares_in_every_cell();
        for cell in selected {
            let shares = alike.unwrap_or_else(|| self.shares(&self.corners(cell)));
            self.cell(cell)
                .zip(shares)
                .for_each(|(node, share)| sums[node] += weighted(share, value(cell, node)));
        }
        sums
    }

    /// Each node's share of the measure of the simplices of a lower `dimension` that have these `corners`.
    pub(crate) fn lumped_measures(&self, corners: &[u32], dimension: usize) -> Vec<f64> {
        let mut sums = vec![0.0; self.node_count()];
        for corners in corners.chunks(dimension + 1) {
            let nodes = self.nodes_of(corners).into_iter();
            nodes.zip(self.shares(corners)).for_each(|(node, share)| sums[node as usize] += share);
        }
        sums
    }

    /// The [`shares`](Self::shares) of a box, unless they grow with the radius.
    pub(crate) fn shares_in_every_cell(&self) -> Option<PerNode> {
        let shape = self.as_box().filter(|_| !self.is_axisymmetric)?;
        Some(self.shares_of(&self.corners(0), &self.simplex(0), shape.cell_measure()))
    }

    /// What each node of the simplex with these `corners` gets of its measure.
    #[inline]
    pub(crate) fn shares(&self, corners: &[u32]) -> PerNode {
        let simplex = self.span(corners);
        self.shares_of(corners, &simplex, simplex.measure())
    }

    /// The same, where the `simplex` and its `measure` in the plane are known.
    #[inline(always)]
    fn shares_of(&self, corners: &[u32], simplex: &Simplex, measure: f64) -> PerNode {
        let (basis, mut shares) = (Basis::of(self.basis().order, corners.len() - 1), [0.0; MAX_NODES]);
        let is_grid = self.as_box().is_some_and(|shape| shape.is_grid);
        for (k, share) in shares[..basis.len()].iter_mut().enumerate() {
            *share = measure
                * if is_grid {
                    self.grid_weight(corners, simplex, k)
                } else {
                    basis.weight(k, simplex, self.is_axisymmetric)
                };
        }
        shares
    }

    /// [`Basis::weight`] for the finite volume of corner `k`, which reaches to the centre of its cube.
    fn grid_weight(&self, corners: &[u32], simplex: &Simplex, k: usize) -> f64 {
        let weight =
            GRID_WEIGHTS[corners.len() - 1][corners.iter().filter(|&&other| other < corners[k]).count()];
        if !self.is_axisymmetric {
            return weight;
        }
        let ([lower, upper], own) = (enclose(simplex.corners().iter().copied()), simplex.corners()[k]);
        weight * TAU * (0.5 * own[0] + 0.25 * (lower[0] + upper[0]))
    }
}
