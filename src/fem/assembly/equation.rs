//! The boundary value problem, as the user poses it.

use std::fmt;

use crate::fem::{Diffusion, Mesh, Part};

pub(super) type Function<'a> = Box<dyn Fn([f64; 3]) -> f64 + Sync + 'a>;

/// The equation −∇·(κ∇u) + ∂φ(u) ∋ g, with its boundary conditions.
///
/// At first κ = 1, g = 0 and the whole boundary is insulating. With no Dirichlet or Robin condition,
/// the term φ must grow enough to hold the solution in place. Where parts overlap, later coefficients
/// and Dirichlet values replace earlier ones, while masses, sources and fluxes add up. Everything is checked
/// by [`assemble`](Self::assemble).
pub struct Equation<'a> {
    pub(crate) mesh: &'a Mesh,
    pub(crate) diffusions: Vec<(Part<'a>, Diffusion<'a>)>,
    pub(super) masses: Vec<(Part<'a>, Function<'a>)>,
    pub(crate) sources: Vec<(Part<'a>, Function<'a>)>,
    pub(super) point_sources: Vec<([f64; 3], f64)>,
    pub(crate) dirichlet: Vec<(Part<'a>, Function<'a>)>,
    /// κ∂u/∂n + βu = h, as the part, β and h.
    pub(super) fluxes: Vec<(Part<'a>, Function<'a>, Function<'a>)>,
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
        mut self,
        region: impl Into<Part<'a>>,
        coefficient: impl Fn([f64; 3]) -> f64 + Sync + 'a,
    ) -> Self {
        self.masses.push((region.into(), Box::new(coefficient)));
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
        mut self,
        region: impl Into<Part<'a>>,
        source: impl Fn([f64; 3]) -> f64 + Sync + 'a,
    ) -> Self {
        self.sources.push((region.into(), Box::new(source)));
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
    pub fn dirichlet(
        mut self,
        part: impl Into<Part<'a>>,
        value: impl Fn([f64; 3]) -> f64 + Sync + 'a,
    ) -> Self {
        self.dirichlet.push((part.into(), Box::new(value)));
        self
    }

    /// Fixes u = 0 on the whole boundary.
    #[must_use]
    pub fn zero_boundary(self) -> Self {
        self.dirichlet(Part::all(), |_| 0.0)
    }

    /// Sets κ∂u/∂n = `flux` on a part of the boundary, with n pointing outward.
    #[must_use]
    pub fn neumann(self, part: impl Into<Part<'a>>, flux: impl Fn([f64; 3]) -> f64 + Sync + 'a) -> Self {
        self.robin(part, |_| 0.0, flux)
    }

    /// Sets κ∂u/∂n + `transfer`·u = `flux` on a part of the boundary, with `transfer` ≥ 0.
    #[must_use]
    pub fn robin(
        mut self,
        part: impl Into<Part<'a>>,
        transfer: impl Fn([f64; 3]) -> f64 + Sync + 'a,
        flux: impl Fn([f64; 3]) -> f64 + Sync + 'a,
    ) -> Self {
        self.fluxes.push((part.into(), Box::new(transfer), Box::new(flux)));
        self
    }
}

impl fmt::Debug for Equation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Equation").field("mesh", self.mesh).finish_non_exhaustive()
    }
}
