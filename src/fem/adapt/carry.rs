//! An equation on a refinement of its mesh.

use crate::error::Result;
use crate::fem::assembly::field::Way;
use crate::fem::mesh::bisection::NOT_AN_ANCESTOR;
use crate::fem::{Equation, Mesh, Part};

impl Equation<'_> {
    /// The same equation on a mesh that has been refined from its own, or has another order.
    ///
    /// Data by node are interpolated, and those by cell are inherited. A list of nodes gains those between its members.
    ///
    /// # Errors
    /// A mesh that does not descend from the equation's, or data of the wrong length.
    pub fn on<'s>(&'s self, mesh: &'s Mesh) -> Result<Equation<'s>> {
        let origins = mesh.origins_in(self.mesh).ok_or(NOT_AN_ANCESTOR)?;
        let way = Way { coarse: self.mesh, fine: mesh, origins: &origins };
        let part = |part: &'s Part<'_>| part.on_refined(self.mesh, mesh);
        let mut equation = Equation { point_sources: self.point_sources.clone(), ..Equation::new(mesh) };
        for (region, diffusion) in &self.diffusions {
            equation.diffusions.push((part(region)?, diffusion.carried(way)?));
        }
        let lists = [
            (&self.masses, &mut equation.masses),
            (&self.sources, &mut equation.sources),
            (&self.dirichlet, &mut equation.dirichlet),
        ];
        for (old, new) in lists {
            *new = old
                .iter()
                .map(|(own, field)| Ok((part(own)?, field.carried(way)?)))
                .collect::<Result<_>>()?;
        }
        for (own, transfer, flux) in &self.fluxes {
            equation.fluxes.push((part(own)?, transfer.carried(way)?, flux.carried(way)?));
        }
        Ok(equation)
    }
}
