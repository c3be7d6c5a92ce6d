//! The linear diffusion that stands in for a density: its secant at a slope that is typical of the problem.
//!
//! Only its order of magnitude matters. It sets the start, and how the load weighs against the boundary values.

use super::integral::{Densities, Layout};
use crate::fem::densities::Density;
use crate::fem::element::vector::{Vector, combine, dot, minus, scaled};
use crate::fem::{Diffusion, Mesh};
use crate::linalg::parallel::tabulate;
use crate::scalar::quasi_random;

/// The cells from which the whole mesh is judged.
const SAMPLE_LEN: usize = 256;
/// Slopes are looked for between the inverse of this and itself.
const LARGEST_SLOPE: f64 = 1e30;
const BISECTIONS: usize = 16;

/// Some cells from all over a mesh, and its size.
#[derive(Clone, Debug)]
pub(super) struct Sample {
    /// Each with its centroid. Every density that has a cell has one of them.
    pub(super) cells: Vec<(usize, Vector)>,
    pub(super) volume: f64,
    mean_measure: f64,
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
    pub(super) fn new(mesh: &Mesh, layout: &Layout, densities: usize) -> Self {
        let pick = |k: usize| (quasi_random(k) * mesh.cell_count() as f64) as usize;
        let cells = (0..SAMPLE_LEN.min(mesh.cell_count())).map(pick);
        let mean_measure =
            cells.clone().map(|cell| mesh.simplex(cell).measure()).sum::<f64>() / cells.len() as f64;
        let mut is_met = vec![false; densities];
        let is_first = |&cell: &usize| {
            layout.density_in(cell).is_some_and(|own| !std::mem::replace(&mut is_met[own], true))
        };
        let firsts = (0..layout.numbers.len()).filter(is_first);
        Self {
            cells: cells.chain(firsts).map(|cell| (cell, mesh.simplex(cell).centroid())).collect(),
            volume: mean_measure * mesh.cell_count() as f64,
            mean_measure,
            dimension: mesh.dimension(),
        }
    }

    /// About the length of a cell.
    pub(super) fn spacing(&self) -> f64 {
        self.mean_measure.powf((self.dimension as f64).recip())
    }

    /// The diffusion for the cells that have a density: its secant.
    pub(super) fn stand_in(
        &self,
        mesh: &Mesh,
        densities: &dyn Densities,
        layout: &Layout,
        forcing: Forcing,
    ) -> Diffusion<'static> {
        let mut places = vec![Vec::new(); densities.count()];
        for &(cell, at) in &self.cells {
            layout.density_in(cell).inspect(|&number| places[number].push(at));
        }
        let slopes: Vec<f64> = (0..densities.count())
            .map(|number| self.typical_slope(densities.get(number), &places[number], forcing))
            .collect();
        let in_cell = |cell: usize| {
            let Some(number) = layout.density_in(cell) else { return 1.0 };
            let secant = self.secant(densities.get(number), mesh.simplex(cell).centroid(), slopes[number]);
            if secant.is_normal() && secant > 0.0 { secant } else { 1.0 }
        };
        let first = self.cells.first().map_or(1.0, |&(cell, _)| in_cell(cell));
        if layout.numbers.is_empty() && self.cells.iter().all(|&(cell, _)| in_cell(cell) == first) {
            return Diffusion::from(first);
        }
        Diffusion::by_cell(tabulate(mesh.cell_count(), in_cell))
    }

    /// The larger of the slopes that carry the load out through the boundary and that span the Dirichlet values,
    /// for a `density` that holds at these `places`.
    fn typical_slope(&self, density: &dyn Density, places: &[Vector], forcing: Forcing) -> f64 {
        let side = self.volume.powf((self.dimension as f64).recip());
        let flux = forcing.load * side / (2.0 * self.dimension as f64 * self.volume);
        let is_too_gentle = |slope: f64| {
            let total: f64 = places.iter().map(|&at| slope * self.secant(density, at, slope)).sum();
            total < flux * places.len() as f64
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

    fn diagonal(&self) -> Vector {
        std::array::from_fn(|axis| f64::from(axis < self.dimension) / (self.dimension as f64).sqrt())
    }

    /// The rise of the flux over a slope along the diagonal, divided by that slope.
    pub(super) fn secant(&self, density: &dyn Density, at: Vector, slope: f64) -> f64 {
        let [sloped, level] = [slope, 0.0].map(|slope| density.flux(at, scaled(slope, self.diagonal())));
        dot(minus(sloped, level), self.diagonal()) / slope
    }

    /// The derivative of that rise.
    pub(super) fn tangent(&self, density: &dyn Density, at: Vector, slope: f64) -> f64 {
        let along = self.diagonal();
        dot(combine(along, &density.tangent(at, scaled(slope, along))), along)
    }
}
