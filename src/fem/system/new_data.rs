//! New sources and boundary values for an assembled system.

use super::by_node;
use super::eliminate::check_dirichlet_values;
use super::loads::{FacetLoad, Loads};
use super::numbering::FixedNode;
use crate::energy::{SeparableConvex, SmoothConvex};
use crate::error::{Error, MeshError, Result, check_finite, check_size};
use crate::fem::assembly::assemble::{dirichlet_values, point_loads};
use crate::fem::{Part, System};
use crate::scalar::Real;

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
        let masses = &self.load_state.record.masses;
        if masses.is_empty() {
            return Err(Error::Unsupported { method: "set_previous", needs: "an equation with a mass term" });
        }
        check_size("number of nodal values", self.mesh().node_count(), values.len())?;
        check_finite("the previous value", values)?;
        let inertia: Vec<f64> =
            masses.iter().map(|&(node, mass)| mass * values[node as usize].widen()).collect();
        self.take(Loads { inertia: inertia.into(), ..self.loads() }, None)
    }

    /// Replaces g, but for its point sources, by these values at the mesh's nodes.
    ///
    /// # Errors
    /// Not one value per node, or a value that is not finite at a node that is not fixed.
    pub fn set_source(&mut self, values: &[T]) -> Result<()> {
        check_size("number of nodal values", self.mesh().node_count(), values.len())?;
        let loads = self.loads();
        let sources: Vec<f64> =
            loads.volumes.iter().zip(values).map(|(volume, g)| volume * g.widen()).collect();
        self.take(Loads { sources: sources.into(), ..loads }, None)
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
        let (mesh, mut loads) = (self.mesh(), self.loads());
        let facets = part.into().facets(mesh, "a flux")?;
        let mut new: Vec<_> =
            facets.chunks(mesh.dimension()).map(|facet| FacetLoad::new(mesh, facet, &flux)).collect();
        new.sort_by_key(|facet| facet.corners);
        let is_kept =
            |old: &&FacetLoad| new.binary_search_by_key(&old.corners, |facet| facet.corners).is_err();
        let fluxes: Vec<_> = loads.local.fluxes.iter().filter(is_kept).chain(&new).copied().collect();
        loads.local.fluxes = fluxes.into();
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
        let (mesh, mut fixed) = (self.mesh(), self.numbering.fixed.clone());
        let values = dirichlet_values(mesh, &part.into(), &value)?;
        check_dirichlet_values(&values)?;
        for (node, value) in values.into_iter().map(|(node, value)| (node as usize, value)) {
            let place = fixed.binary_search_by_key(&node, |fixed| fixed.node);
            fixed[place.map_err(|_| MeshError::NodeNotFixed { node, at: mesh.point(node) })?].value = value;
        }
        self.take(self.loads(), Some(fixed))
    }

    /// Makes these the system's loads, and perhaps these its fixed nodes.
    fn take(&mut self, loads: Loads, fixed: Option<Vec<FixedNode>>) -> Result<()> {
        let Self { problem, numbering, load_state, .. } = self;
        let right_hand_side = loads.compose(
            &load_state.record,
            problem.unknowns(),
            fixed.as_ref().unwrap_or(&numbering.fixed),
        )?;
        load_state.fixed_energy = (load_state.take_load)(problem.smooth_mut(), right_hand_side)
            .map_err(|error| by_node(error, numbering))?;
        load_state.loads = Some(loads);
        load_state.has_changed = true;
        if let Some(fixed) = fixed {
            numbering.fixed = fixed;
        }
        Ok(())
    }
}
