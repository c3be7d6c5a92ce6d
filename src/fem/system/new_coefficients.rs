//! New coefficients for an assembled system, on the same unknowns.

use super::by_node;
use super::dirichlet_rows::DirichletRows;
use super::numbering::{FIXED, Numbering};
use super::reduce::matrix_on;
use super::state::{NewOperator, NodalRows, Update};
use crate::energy::{SeparableConvex, SmoothConvex};
use crate::error::Result;
use crate::fem::assembly::assemble::Coefficients;
use crate::fem::assembly::facet_values::FacetValues;
use crate::fem::assembly::stiffness::Stiffness;
use crate::fem::footprint::check_room_to_assemble;
use crate::fem::{Diffusion, Field, Part, System};
use crate::scalar::Real;

/// Each of these methods replaces one coefficient on a part, and keeps all other data. If it fails, the system is
/// unchanged. The next solve keeps as much of its set-up as the new matrix allows.
///
/// ```
/// use additive_schwarz::fem::{Equation, Mesh, Part};
/// use additive_schwarz::terms::Zero;
///
/// // Two layers in series.
/// let mesh = Mesh::unit_square(16)?;
/// let mut system = Equation::new(&mesh).dirichlet("left", |_| 1.0).dirichlet("right", |_| 0.0).assemble(Zero)?;
/// for kappa in [0.5, 2.0, 1e3] {
///     system.set_diffusion(Part::matching(|[x, ..]| x < 0.5), kappa)?;
///     let flow = system.flux("right", &system.solve()?.values)?;
///     assert!((flow - 2.0 * kappa / (1.0 + kappa)).abs() < 1e-5);
/// }
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
impl<T: Real, F: SmoothConvex<Scalar = T>, G: SeparableConvex<T>> System<G, T, F> {
    /// Replaces κ in a region, but for the cells that have a density. On a grid it is as in
    /// [`Grid::diffusion`](crate::fem::Grid::diffusion).
    ///
    /// # Errors
    /// A region that does not exist or selects nothing, a diffusion of the wrong length or that is not positive
    /// definite, or too little memory.
    pub fn set_diffusion<'a>(
        &mut self,
        region: impl Into<Part<'a>>,
        diffusion: impl Into<Diffusion<'a>>,
    ) -> Result<()> {
        let (mesh, smooth, old) = (self.mesh(), self.problem.smooth(), &self.state.rows.coefficients);
        let mut cells = region.into().cells(mesh, "a diffusion")?;
        if smooth.as_quadratic().is_none() {
            cells = cells
                .filtered(mesh.cell_count(), |cell| (self.state.form.density_in)(smooth, cell).is_none());
        }
        let diffusion = old.diffusion.with(mesh, &[(cells, &diffusion.into())])?;
        self.take_coefficients(Coefficients { diffusion, ..old.clone() })
    }

    /// Replaces c in the [mass term](crate::fem::Equation::mass) in a region, which may have had none. u₀ stays.
    ///
    /// # Errors
    /// A region that does not exist or selects nothing, a coefficient of the wrong length or that is negative or not
    /// finite, or too little memory.
    pub fn set_mass<'a>(
        &mut self,
        region: impl Into<Part<'a>>,
        coefficient: impl Into<Field<'a>>,
    ) -> Result<()> {
        let old = &self.state.rows.coefficients;
        let masses = old.masses.replaced(self.mesh(), &region.into(), &coefficient.into())?;
        self.take_coefficients(Coefficients { masses, ..old.clone() })
    }

    /// Replaces the `transfer` of the [Robin condition](crate::fem::Equation::robin) on a part of the boundary, which
    /// may have had none. Its flux stays: for an ambient value, give the product to [`set_flux`](Self::set_flux) too.
    ///
    /// # Errors
    /// As [`set_mass`](Self::set_mass).
    pub fn set_robin<'a>(&mut self, part: impl Into<Part<'a>>, transfer: impl Into<Field<'a>>) -> Result<()> {
        let (mesh, old) = (self.mesh(), &self.state.rows.coefficients);
        let facets = part.into().facets(mesh, "a Robin condition")?;
        let transfers =
            old.transfers.replaced(mesh, &facets, &FacetValues::of_field(mesh, &facets, &transfer.into())?);
        self.take_coefficients(Coefficients { transfers, ..old.clone() })
    }

    fn take_coefficients(&mut self, coefficients: Coefficients) -> Result<()> {
        let loads = self.loads();
        let Self { problem, numbering, state, .. } = self;
        let Numbering { mesh, nodes, fixed, .. } = &*numbering;
        check_room_to_assemble(mesh, false)?;
        let (stiffness, unknowns) = (Stiffness::new(mesh, &coefficients)?, &loads.unknowns);
        let (matrix, nesting) = matrix_on(mesh, &stiffness, fixed, nodes, unknowns);
        let unknown_of = |node: usize| (unknowns[node] != FIXED).then(|| unknowns[node] as usize);
        let rows =
            NodalRows { coefficients, dirichlet: DirichletRows::new(&stiffness, fixed, &unknown_of).into() };

        let right_hand_side = loads.compose(&rows, nodes.len(), fixed)?;
        let operator = Some(NewOperator { matrix, coefficients: &rows.coefficients, nesting: &nesting });
        state.fixed_energy = (state.form.update)(problem.smooth_mut(), Update { right_hand_side, operator })
            .map_err(|error| by_node(error, numbering))?;
        (numbering.nesting, state.rows, state.loads, state.has_changed) = (nesting, rows, Some(loads), true);
        Ok(())
    }
}
