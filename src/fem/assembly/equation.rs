//! The boundary value problem, as the user poses it.

use std::fmt;

use crate::fem::{Diffusion, Field, Mesh, Part};

/// The equation −∇·(κ∇u) + ∂φ(u) ∋ g, with its boundary conditions.
///
/// At first κ = 1, g = 0 and the whole boundary is insulating. With no Dirichlet or Robin condition,
/// the term φ must grow enough to hold the solution in place. Where parts overlap, later coefficients
/// and Dirichlet values replace earlier ones, while masses, sources and fluxes add up. Everything is checked
/// by [`assemble`](Self::assemble).
///
/// Data are functions of the position. The methods that end in `_field` take them by node or by cell too.
pub struct Equation<'a> {
    pub(crate) mesh: &'a Mesh,
    pub(crate) diffusions: Vec<(Part<'a>, Diffusion<'a>)>,
    pub(crate) masses: Vec<(Part<'a>, Field<'a>)>,
    pub(crate) sources: Vec<(Part<'a>, Field<'a>)>,
    pub(crate) point_sources: Vec<([f64; 3], f64)>,
    pub(crate) dirichlet: Vec<(Part<'a>, Field<'a>)>,
    /// κ∂u/∂n + βu = h, as the part, β and h.
    pub(crate) fluxes: Vec<(Part<'a>, Field<'a>, Field<'a>)>,
}

impl<'a> Equation<'a> {
    /// Laplace's equation on a mesh.
    pub fn new(mesh: &'a Mesh) -> Self {
        Self {
            mesh,
            diffusions: Vec::new(),
            masses: Vec::new(),
            sources: Vec::new(),
            point_sources: Vec::new(),
            dirichlet: Vec::new(),
            fluxes: Vec::new(),
        }
    }

    /// The mesh.
    pub fn mesh(&self) -> &'a Mesh {
        self.mesh
    }

    /// Sets κ in a region.
    #[must_use]
    pub fn diffusion(mut self, region: impl Into<Part<'a>>, diffusion: impl Into<Diffusion<'a>>) -> Self {
        self.diffusions.push((region.into(), diffusion.into()));
        self
    }

    /// Adds the mass term c·(u − u₀) to the left side in a region, with c = `coefficient` ≥ 0.
    ///
    /// For an implicit Euler step, c is the capacity over the time step. u₀ is zero until
    /// [`set_previous`](crate::fem::System::set_previous) gives it.
    #[must_use]
    pub fn mass(
        self,
        region: impl Into<Part<'a>>,
        coefficient: impl Fn([f64; 3]) -> f64 + Sync + 'a,
    ) -> Self {
        self.mass_field(region, Field::function(coefficient))
    }

    /// [`mass`](Self::mass), with a [`Field`].
    #[must_use]
    pub fn mass_field(mut self, region: impl Into<Part<'a>>, coefficient: impl Into<Field<'a>>) -> Self {
        self.masses.push((region.into(), coefficient.into()));
        self
    }

    /// Adds to g everywhere.
    #[must_use]
    pub fn source(self, source: impl Fn([f64; 3]) -> f64 + Sync + 'a) -> Self {
        self.source_in(Part::all(), source)
    }

    /// Adds to g in a region.
    #[must_use]
    pub fn source_in(
        self,
        region: impl Into<Part<'a>>,
        source: impl Fn([f64; 3]) -> f64 + Sync + 'a,
    ) -> Self {
        self.source_field(region, Field::function(source))
    }

    /// [`source_in`](Self::source_in), with a [`Field`].
    #[must_use]
    pub fn source_field(mut self, region: impl Into<Part<'a>>, source: impl Into<Field<'a>>) -> Self {
        self.sources.push((region.into(), source.into()));
        self
    }

    /// Adds `strength` times a Dirac delta to g.
    #[must_use]
    pub fn point_source(mut self, at: [f64; 3], strength: f64) -> Self {
        self.point_sources.push((at, strength));
        self
    }

    /// Fixes u = `value` on a part.
    #[must_use]
    pub fn dirichlet(self, part: impl Into<Part<'a>>, value: impl Fn([f64; 3]) -> f64 + Sync + 'a) -> Self {
        self.dirichlet_field(part, Field::function(value))
    }

    /// [`dirichlet`](Self::dirichlet), with a [`Field`].
    #[must_use]
    pub fn dirichlet_field(mut self, part: impl Into<Part<'a>>, value: impl Into<Field<'a>>) -> Self {
        self.dirichlet.push((part.into(), value.into()));
        self
    }

    /// Fixes u = 0 on the whole boundary.
    #[must_use]
    pub fn zero_boundary(self) -> Self {
        self.dirichlet_field(Part::all(), 0.0)
    }

    /// Sets κ∂u/∂n = `flux` on a part of the boundary, with n pointing outward.
    #[must_use]
    pub fn neumann(self, part: impl Into<Part<'a>>, flux: impl Fn([f64; 3]) -> f64 + Sync + 'a) -> Self {
        self.robin_field(part, 0.0, Field::function(flux))
    }

    /// Sets κ∂u/∂n + `transfer`·u = `flux` on a part of the boundary, with `transfer` ≥ 0.
    #[must_use]
    pub fn robin(
        self,
        part: impl Into<Part<'a>>,
        transfer: impl Fn([f64; 3]) -> f64 + Sync + 'a,
        flux: impl Fn([f64; 3]) -> f64 + Sync + 'a,
    ) -> Self {
        self.robin_field(part, Field::function(transfer), Field::function(flux))
    }

    /// [`robin`](Self::robin), with a [`Field`] for each. With a `transfer` of zero, it is a Neumann condition.
    #[must_use]
    pub fn robin_field(
        mut self,
        part: impl Into<Part<'a>>,
        transfer: impl Into<Field<'a>>,
        flux: impl Into<Field<'a>>,
    ) -> Self {
        self.fluxes.push((part.into(), transfer.into(), flux.into()));
        self
    }
}

impl fmt::Debug for Equation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Equation").field("mesh", self.mesh).finish_non_exhaustive()
    }
}
