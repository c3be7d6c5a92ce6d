//! New sources and boundary values for an assembled system.

use super::by_node;
use super::eliminate::check_dirichlet_values;
use super::loads::Loads;
use super::numbering::FixedNode;
use super::state::Update;
use crate::energy::{SeparableConvex, SmoothConvex};
use crate::error::{Error, MeshError, Result, check_finite};
use crate::fem::assembly::assemble::{AtNodes, dirichlet_values, point_loads};
use crate::fem::assembly::facet_values::FacetValues;
use crate::fem::mesh::part::Selection;
use crate::fem::{Field, Part, System};
use crate::scalar::{Real, weighted};

/// Each of these methods replaces one kind of data and keeps the others. If it fails, the system is unchanged.
///
/// ```
/// use additive_schwarz::Options;
/// use additive_schwarz::fem::{Equation, Mesh, Part};
/// use additive_schwarz::terms::Monomial;
///
/// // Implicit Euler steps for ∂u/∂t − Δu + u³ = 0, with u = t at the left.
/// let (mesh, dt) = (Mesh::unit_square(32)?, 0.01);
/// let equation = Equation::new(&mesh).mass(Part::all(), |_| 1.0 / dt).dirichlet("left", |_| 0.0);
/// let mut system = equation.assemble(Monomial::new(1.0, 4.0))?;
/// let mut u = vec![0.0; mesh.node_count()];
/// for step in 1..=10 {
///     system.set_previous(&u)?;
///     system.set_dirichlet("left", |_| f64::from(step) * dt)?;
///     u = system.solve_with(Options::new().start(&u))?.values;
/// }
/// assert!(u.iter().all(|&u| 0.0 < u && u <= 0.1));
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
impl<T: Real, F: SmoothConvex<Scalar = T>, G: SeparableConvex<T>> System<G, T, F> {
    /// Replaces u₀ in the [mass term](crate::fem::Equation::mass) by these values at the mesh's nodes.
    ///
    /// # Errors
    /// An equation without a mass term, not one value per node, or a value that is not finite.
    pub fn set_previous(&mut self, values: &[T]) -> Result<()> {
        if self.state.rows.coefficients.masses.is_empty() {
            return Err(Error::Unsupported { method: "set_previous", needs: "an equation with a mass term" });
        }
        self.mesh().check_nodal(values)?;
        check_finite("the previous value", values)?;
        let previous: Vec<f64> = values.iter().map(|value| value.widen()).collect();
        self.take(Loads { previous: previous.into(), ..self.loads() }, None)
    }

    /// Replaces g, but for its point sources, by these values at the mesh's nodes.
    ///
    /// # Errors
    /// Not one value per node, or a value that is not finite at a node that is not fixed.
    pub fn set_source(&mut self, values: &[T]) -> Result<()> {
        self.mesh().check_nodal(values)?;
        let loads = self.loads();
        let sources: Vec<f64> =
            loads.volumes.iter().zip(values).map(|(&volume, g)| weighted(volume, g.widen())).collect();
        self.take(loads.with_sources(sources), None)
    }

    /// [`set_source`](Self::set_source), with a [`Field`].
    ///
    /// # Errors
    /// As [`set_source`](Self::set_source).
    pub fn set_source_field<'a>(&mut self, source: impl Into<Field<'a>>) -> Result<()> {
        let (mesh, cells) = (self.mesh(), &Selection::All);
        let sources = source.into().tabulated(mesh, cells)?.lumped(mesh, cells);
        self.take(self.loads().with_sources(sources), None)
    }

    /// Replaces all point sources by these positions and strengths.
    ///
    /// # Errors
    /// A point outside the mesh, or a strength that is not finite.
    pub fn set_point_sources(&mut self, sources: &[([f64; 3], f64)]) -> Result<()> {
        let mut loads = self.loads();
        loads.local.points = point_loads(self.mesh(), sources)?;
        self.take(loads, None)
    }

    /// Replaces the flux of the Neumann or Robin condition on a part of the boundary, which may have been insulating.
    ///
    /// # Errors
    /// A part that does not exist or selects nothing, or a flux that is not finite.
    pub fn set_flux<'a>(&mut self, part: impl Into<Part<'a>>, flux: impl Fn([f64; 3]) -> f64) -> Result<()> {
        let (mesh, facets) = (self.mesh(), part.into().facets(self.mesh(), "a flux")?);
        self.take_fluxes(&facets, &FacetValues::new(mesh, &facets, |_, node| flux(mesh.point(node as usize))))
    }

    /// [`set_flux`](Self::set_flux), with a [`Field`].
    ///
    /// # Errors
    /// As [`set_flux`](Self::set_flux), or a field of the wrong length.
    pub fn set_flux_field<'a>(
        &mut self,
        part: impl Into<Part<'a>>,
        flux: impl Into<Field<'a>>,
    ) -> Result<()> {
        let facets = part.into().facets(self.mesh(), "a flux")?;
        self.take_fluxes(&facets, &FacetValues::of_field(self.mesh(), &facets, &flux.into())?)
    }

    fn take_fluxes(&mut self, facets: &[u32], fluxes: &FacetValues) -> Result<()> {
        let mut loads = self.loads();
        loads.local.fluxes = loads.local.fluxes.replaced(self.mesh(), facets, fluxes);
        loads.replaced.fluxes = true;
        self.take(loads, None)
    }

    /// Replaces the Dirichlet values on a part, all of whose nodes were assembled with one.
    ///
    /// # Errors
    /// A part that does not exist, selects nothing or has a node that is not fixed; or a value that is not finite.
    pub fn set_dirichlet<'a>(
        &mut self,
        part: impl Into<Part<'a>>,
        value: impl Fn([f64; 3]) -> f64,
    ) -> Result<()> {
        let mesh = self.mesh().clone();
        self.take_dirichlet(&part.into(), &|nodes| {
            Ok(nodes.iter().map(|&node| value(mesh.point(node as usize))).collect())
        })
    }

    /// [`set_dirichlet`](Self::set_dirichlet), with a [`Field`].
    ///
    /// # Errors
    /// As [`set_dirichlet`](Self::set_dirichlet), or a field of the wrong length.
    pub fn set_dirichlet_field<'a>(
        &mut self,
        part: impl Into<Part<'a>>,
        value: impl Into<Field<'a>>,
    ) -> Result<()> {
        let (mesh, field) = (self.mesh().clone(), value.into());
        self.take_dirichlet(&part.into(), &|nodes| field.at_nodes(&mesh, nodes))
    }

    fn take_dirichlet(&mut self, part: &Part<'_>, values: &AtNodes<'_>) -> Result<()> {
        let (mesh, mut fixed) = (self.mesh(), self.numbering.fixed.clone());
        let values = dirichlet_values(mesh, part, values)?;
        check_dirichlet_values(&values)?;
        for (node, value) in values.into_iter().map(|(node, value)| (node as usize, value)) {
            let place = fixed.binary_search_by_key(&node, |fixed| fixed.node);
            fixed[place.map_err(|_| MeshError::NodeNotFixed { node, at: mesh.point(node) })?].value = value;
        }
        let mut loads = self.loads();
        loads.replaced.dirichlet = true;
        self.take(loads, Some(fixed))
    }

    /// Makes these the system's loads, and perhaps these its fixed nodes.
    fn take(&mut self, loads: Loads, fixed: Option<Vec<FixedNode>>) -> Result<()> {
        let Self { problem, numbering, state, .. } = self;
        let right_hand_side =
            loads.compose(&state.rows, problem.unknowns(), fixed.as_ref().unwrap_or(&numbering.fixed))?;
        state.fixed_energy =
            (state.form.update)(problem.smooth_mut(), Update { right_hand_side, operator: None })
                .map_err(|error| by_node(error, numbering))?;
        (state.loads, state.has_changed) = (Some(loads), true);
        if let Some(fixed) = fixed {
            numbering.fixed = fixed;
        }
        Ok(())
    }
}
