//! The linear diffusion that stands in for a density: its secant at a slope that is typical of the problem.
//!
//! Only its order of magnitude matters. It sets the start, and how the load weighs against the boundary values.

use crate::fem::Mesh;
use crate::fem::densities::Density;
use crate::fem::element::vector::{Vector, dot, minus};
use crate::scalar::quasi_random;

/// The cells from which the whole mesh is judged.
const SAMPLE_LEN: usize = 256;
/// Slopes are looked for between the inverse of this and itself.
const LARGEST_SLOPE: f64 = 1e30;
const BISECTIONS: usize = 16;

/// Some cells from all over a mesh, and its size.
pub(super) struct Sample {
    pub(super) centroids: Vec<Vector>,
    pub(super) volume: f64,
    dimension: usize,
}

/// How hard a problem's data drive its solution.
#[derive(Clone, Copy, Debug)]
pub(super) struct Forcing {
    /// The sum of the magnitudes of all sources and fluxes.
    pub(super) load: f64,
    /// The range of the Dirichlet values.
    pub(super) drop: f64,
}

impl Sample {
    /// Of the cells that are `included`, with the volume of all.
    pub(super) fn new(mesh: &Mesh, is_included: impl Fn(usize) -> bool) -> Self {
        let pick = |k: usize| (quasi_random(k) * mesh.cell_count() as f64) as usize;
        let cells = (0..SAMPLE_LEN.min(mesh.cell_count())).map(pick);
        let mean_measure =
            cells.clone().map(|cell| mesh.simplex(cell).measure()).sum::<f64>() / cells.len() as f64;
        let first = (0..mesh.cell_count()).find(|&cell| is_included(cell));
        let cells = cells.filter(|&cell| is_included(cell)).chain(first);
        Self {
            centroids: cells.map(|cell| mesh.simplex(cell).centroid()).collect(),
            volume: mean_measure * mesh.cell_count() as f64,
            dimension: mesh.dimension(),
        }
    }

    /// The larger of the slopes that carry the load out through the boundary and that span the Dirichlet values.
    pub(super) fn typical_slope(&self, density: &dyn Density, forcing: Forcing) -> f64 {
        let side = self.volume.powf((self.dimension as f64).recip());
        let flux = forcing.load * side / (2.0 * self.dimension as f64 * self.volume);
        let is_too_gentle = |slope: f64| {
            let total: f64 = self.centroids.iter().map(|&at| slope * self.secant(density, at, slope)).sum();
            total < flux * self.centroids.len() as f64
        };
        // A flux that saturates may not carry the load at all. The term then bears it.
        let mut carrying = 0.0;
        if flux > 0.0 && !is_too_gentle(LARGEST_SLOPE) {
            let (mut gentle, mut steep) = (LARGEST_SLOPE.recip(), LARGEST_SLOPE);
            for _ in 0..BISECTIONS {
                carrying = (gentle * steep).sqrt();
                *(if is_too_gentle(carrying) { &mut gentle } else { &mut steep }) = carrying;
            }
        }
        Some(carrying.max(forcing.drop / side)).filter(|slope| slope.is_normal()).unwrap_or(1.0)
    }

    /// The rise of the flux over a slope along the diagonal, divided by that slope.
    pub(super) fn secant(&self, density: &dyn Density, at: Vector, slope: f64) -> f64 {
        let along =
            std::array::from_fn(|axis| f64::from(axis < self.dimension) / (self.dimension as f64).sqrt());
        let [sloped, level] =
            [slope, 0.0].map(|slope| density.flux(at, along.map(|entry: f64| slope * entry)));
        dot(minus(sloped, level), along) / slope
    }
}
