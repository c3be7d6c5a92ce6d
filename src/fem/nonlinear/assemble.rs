//! Assembly of an equation with a density.

use super::integral::Parts;
use super::secant::{Forcing, Sample};
use crate::energy::{Quadratic, SeparableConvex};
use crate::error::{Error, Result};
use crate::fem::assembly::assemble::{NodalTerms, assemble, dirichlet_values};
use crate::fem::assembly::diffusion::Coefficient;
use crate::fem::assembly::sparse_vector::SparseVector;
use crate::fem::densities::Density;
use crate::fem::footprint::check_room_to_assemble;
use crate::fem::mesh::part::Selection;
use crate::fem::system::LoadState;
use crate::fem::system::eliminate::Assembled;
use crate::fem::system::loads::{AssemblyRecord, undone};
use crate::fem::{Diffusion, Equation, Integral, Part, System};
use crate::linalg::parallel::tabulate;

impl<'a> Equation<'a> {
    /// Assembles the equation with the flux of a `density` W in place of κ∇u in a `region`.
    ///
    /// There it reads −∇·W′(x, ∇u) + ∂φ(u) ∋ g, and Neumann and Robin conditions are on that flux.
    ///
    /// ```
    /// use additive_schwarz::fem::densities::PLaplace;
    /// use additive_schwarz::fem::{Equation, Mesh, Part};
    /// use additive_schwarz::terms::Zero;
    ///
    /// // −(|u′|u′)′ = 0 with a flux of 4 has the slope 2.
    /// let mesh = Mesh::unit_square(16)?;
    /// let equation = Equation::new(&mesh).dirichlet("left", |_| 0.0).neumann("right", |_| 4.0);
    /// let u = equation.assemble_with_density(Part::all(), PLaplace::new(3.0, 0.0), Zero)?.solve()?.values;
    /// assert!((mesh.evaluate(&u, [0.5, 0.3, 0.0])? - 1.0).abs() < 1e-6);
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`assemble`](Self::assemble), a fault in the density's parameters, or a tensor as κ beside the region.
    /// A density that is not convex is reported, with its cell, by the solve that meets it.
    pub fn assemble_with_density<W: Density, G: SeparableConvex>(
        &self,
        region: impl Into<Part<'a>>,
        density: W,
        term: G,
    ) -> Result<System<G, f64, Integral<W>>> {
        check_room_to_assemble(self.mesh, true)?;
        self.mesh.check_term(&term)?;
        let Nonlinear { parts, weights, fixed_energy, record } =
            assemble_nonlinear(self, &region.into(), &density)?;
        let numbering = parts.numbering.clone();
        let load_state = LoadState::new(record, fixed_energy, Integral::take_load);
        System::from_parts(Integral::new(density, parts), weights, term, numbering, load_state)
    }
}

/// The parts of a system's F, with its weights and what the Dirichlet nodes add to the energy.
struct Nonlinear {
    parts: Parts,
    weights: Vec<f64>,
    fixed_energy: f64,
    record: AssemblyRecord,
}

fn assemble_nonlinear(
    equation: &Equation<'_>,
    region: &Part<'_>,
    density: &dyn Density,
) -> Result<Nonlinear> {
    density.validate()?;
    let nodal_terms = NodalTerms::new(equation)?;
    let region = region.cells(equation.mesh, "a density")?;
    let diffusions = linear_diffusions(equation, &region)?;
    let (boundary_load, diagonal) = (nodal_terms.local_loads.by_node(), nodal_terms.row_sums.clone());
    let sample = Sample::new(equation.mesh, |cell| region.contains(cell));
    let slope = sample.typical_slope(density, forcing(equation, &sample, &boundary_load)?);

    let secant = |at| {
        Some(sample.secant(density, at, slope))
            .filter(|&secant| secant.is_normal() && secant > 0.0)
            .unwrap_or(1.0)
    };
    let first = sample.centroids.first().map_or(1.0, |&at| secant(at));
    let stand_in = if diffusions.is_empty() && sample.centroids.iter().all(|&at| secant(at) == first) {
        Diffusion::from(first)
    } else {
        let linear = |cell: usize| diffusions.get(cell).copied().filter(|&kappa| kappa > 0.0);
        let in_cell =
            |cell: usize| linear(cell).unwrap_or_else(|| secant(equation.mesh.simplex(cell).centroid()));
        Diffusion::by_cell(tabulate(equation.mesh.cell_count(), in_cell))
    };

    let Assembled { numbering, matrix, load, weights, fixed_energy, before_dirichlet, record } =
        assemble(equation, &[(Part::all(), stand_in)], nodal_terms)?;
    let approximation = Quadratic::assembled(matrix.checked_finite("the stiffness matrix")?, load.clone())?;
    let parts =
        Parts { numbering, diffusions, load: undone(load, &before_dirichlet), diagonal, approximation };
    Ok(Nonlinear { parts, weights, fixed_energy: fixed_energy.nodal, record })
}

/// κ in the cells outside the `region`, and zero inside. Empty if that is the whole mesh.
fn linear_diffusions(equation: &Equation<'_>, region: &Selection) -> Result<Vec<f64>> {
    if matches!(region, Selection::All) {
        return Ok(Vec::new());
    }
    let (mesh, coefficient) = (equation.mesh, Coefficient::new(equation.mesh, &equation.diffusions)?);
    if !coefficient.is_scalar() {
        return Err(Error::Unsupported { method: "a density", needs: "a scalar diffusion beside it" });
    }
    let kappa = |cell: usize| coefficient.tensor(cell, || mesh.simplex(cell).centroid())[0][0];
    let diffusions =
        tabulate(mesh.cell_count(), |cell| if region.contains(cell) { 0.0 } else { kappa(cell) });
    coefficient.verdict().map(|()| diffusions)
}

fn forcing(equation: &Equation<'_>, sample: &Sample, boundary_load: &SparseVector) -> Result<Forcing> {
    let sources =
        equation.sources.iter().flat_map(|(_, source)| sample.centroids.iter().map(|&at| source(at).abs()));
    let mean_source =
        sources.filter(|source| source.is_finite()).sum::<f64>() / sample.centroids.len().max(1) as f64;
    let load = sample.volume * mean_source + boundary_load.iter().map(|load| load.1.abs()).sum::<f64>();
    let (mut least, mut greatest) = (f64::INFINITY, f64::NEG_INFINITY);
    for (part, value) in &equation.dirichlet {
        for (_, value) in dirichlet_values(equation.mesh, part, value)? {
            (least, greatest) = (least.min(value), greatest.max(value));
        }
    }
    Ok(Forcing { load, drop: (greatest - least).max(0.0) })
}
