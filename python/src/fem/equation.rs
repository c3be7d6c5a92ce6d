//! The crate's equations and grids, from Python's description of them.

use additive_schwarz::Result;
use additive_schwarz::fem::{Equation, Grid, Mesh};
use additive_schwarz::terms::{Sum, Zero};
use pyo3::prelude::*;

use super::data::{Data, Values};
use super::part::Part;
use super::sampled::Sampled;
use crate::term::{Summand, Term};
use crate::threads::Caller;

/// An equation without its term.
#[derive(FromPyObject)]
pub struct Description {
    diffusions: Vec<(Part, Data)>,
    masses: Vec<(Part, Data)>,
    sources: Vec<(Part, Data)>,
    dirichlet: Vec<(Part, Data)>,
    /// The transfer coefficient and the flux.
    robin: Vec<(Part, Data, Data)>,
    pub point_sources: Vec<([f64; 3], f64)>,
}

/// The number of nodes along each axis, their spacing, and the first one's position.
#[derive(FromPyObject)]
pub struct Lattice(Vec<usize>, Vec<f64>, [f64; 3]);

impl Lattice {
    pub fn grid<'a>(&self, is_axisymmetric: bool) -> Result<Grid<'a>> {
        let grid = Grid::new(&self.0, &self.1)?.origin(self.2);
        Ok(if is_axisymmetric { grid.axisymmetric() } else { grid })
    }

    /// The place of the edge from a `node` along an `axis`, among those edges, along x first.
    fn edge(&self, axis: usize, [i, j, k]: [usize; 3]) -> usize {
        let [nx, ny] = [0, 1].map(|along| self.0[along] - usize::from(along == axis));
        i + nx * (j + ny * k)
    }
}

impl Description {
    pub fn functions(&self) -> Vec<&Sampled> {
        let lists = [&self.diffusions, &self.masses, &self.sources, &self.dirichlet];
        let robin = self.robin.iter().flat_map(|(_, transfer, flux)| [transfer, flux]);
        lists.into_iter().flatten().map(|(_, data)| data).chain(robin).filter_map(Data::function).collect()
    }

    pub fn on_mesh<'a>(&'a self, mesh: &'a Mesh, caller: &'a Caller) -> Result<Equation<'a>> {
        let (mut equation, caller) = (Equation::new(mesh), Some(caller));
        for (region, diffusion) in &self.diffusions {
            equation = equation.diffusion(region, diffusion.diffusion(caller)?);
        }
        for (region, mass) in &self.masses {
            equation = equation.mass_field(region, mass.field(caller)?);
        }
        for (region, source) in &self.sources {
            equation = equation.source_field(region, source.field(caller)?);
        }
        for (part, value) in &self.dirichlet {
            equation = equation.dirichlet_field(part, value.field(caller)?);
        }
        for (part, transfer, flux) in &self.robin {
            equation = equation.robin_field(part, transfer.field(caller)?, flux.field(caller)?);
        }
        Ok(self
            .point_sources
            .iter()
            .fold(equation, |equation, &(at, strength)| equation.point_source(at, strength)))
    }

    /// A grid has no regions, and takes point sources by position only once it is assembled.
    pub fn on_grid<'a>(&'a self, lattice: &'a Lattice, is_axisymmetric: bool) -> Result<Grid<'a>> {
        let mut grid = lattice.grid(is_axisymmetric)?;
        for (_, diffusion) in &self.diffusions {
            grid = match &diffusion.values {
                Values::ByEdge(axes) => grid.coefficient(|axis, node| axes[axis][lattice.edge(axis, node)]),
                _ => grid.diffusion(diffusion.diffusion(None)?),
            };
        }
        for (_, mass) in &self.masses {
            grid = grid.mass_field(mass.field(None)?);
        }
        for (_, source) in &self.sources {
            grid = grid.source_field(source.field(None)?);
        }
        for (part, value) in &self.dirichlet {
            grid = grid.dirichlet_field(part.side()?, value.field(None)?);
        }
        for (part, transfer, flux) in &self.robin {
            grid = grid.robin_field(part.side()?, transfer.field(None)?, flux.field(None)?);
        }
        Ok(grid)
    }
}

/// The summands that act in a region, or on a boundary if the flag is set.
#[derive(FromPyObject)]
pub struct PlacedTerm(Vec<Summand>, Part, bool);

impl PlacedTerm {
    fn on(self, mesh: &Mesh) -> Result<Term<f64>> {
        let Self(summands, part, is_on_boundary) = self;
        let term = Term::sum(summands.into_iter().map(|summand| summand.term(mesh.node_count())))?;
        Ok(match (term, &part, is_on_boundary) {
            (term, _, true) => Term::Scaled(mesh.term_on(&part, term.into())?),
            (term, Part::All(()), false) => term,
            (Term::Sinh(sinh), _, false) => Term::ScaledSinh(mesh.term_in(&part, sinh)?),
            (term, _, false) => Term::Scaled(mesh.term_in(&part, term.into())?),
        })
    }
}

pub fn term_on_mesh(mesh: &Mesh, terms: Vec<PlacedTerm>) -> Result<Term<f64>> {
    let terms = terms.into_iter().map(|term| term.on(mesh)).collect::<Result<Vec<_>>>()?;
    // Fluxes and energies must see where each of them acts, which a `Leaf` would hide.
    let sum = terms.into_iter().reduce(|sum, term| Term::other(Sum::new(sum.erased(), term.erased())));
    Ok(sum.unwrap_or(Term::Zero(Zero)))
}
