//! Assembly of an [`Equation`].

use std::sync::Arc;

use super::coefficient::Coefficient;
use super::facet_values::FacetValues;
use super::field::{Field, Samples};
use super::masses::Masses;
use super::sparse_vector::{SparseVector, diagonal_entries, gathered, summed};
use super::stiffness::Stiffness;
use crate::energy::SeparableConvex;
use crate::error::Result;
use crate::fem::footprint::check_room_to_assemble;
use crate::fem::mesh::part::Selection;
use crate::fem::system::eliminate::{Assembled, NodalEquation, TermFactors};
use crate::fem::system::loads::LocalLoads;
use crate::fem::{Equation, Mesh, Part, System};
use crate::linalg::parallel::BLOCK;
use crate::scalar::{Real, weighted};

impl Equation<'_> {
    /// Assembles the equation with a term that is indexed by mesh node, in parallel.
    ///
    /// # Errors
    /// A part that does not exist or selects nothing, data that are not finite or of the wrong length, a diffusion that
    /// is not positive definite, a point source outside the mesh, a fault in the term, or too little memory.
    pub fn assemble<G: SeparableConvex>(&self, term: G) -> Result<System<G>> {
        self.assemble_as(term)
    }

    /// [`assemble`](Self::assemble), for a solve in another precision: `assemble_as::<f32, _>(term)`.
    ///
    /// # Errors
    /// As [`assemble`](Self::assemble), or data beyond the range of `T`.
    pub fn assemble_as<T: Real, G: SeparableConvex<T>>(&self, term: G) -> Result<System<G, T>> {
        check_room_to_assemble(self.mesh, false)?;
        self.mesh.check_term(&term)?;
        System::new(self.assembled_over(&Coefficient::uniform(1.0), &|_, _| {})?, term)
    }

    /// With the equation's diffusions in their regions, and a `background` elsewhere.
    pub(super) fn assembled_over(
        &self,
        background: &Coefficient,
        term_factors: &TermFactors<'_>,
    ) -> Result<Assembled> {
        let diffusion = background.with(self.mesh, &Coefficient::regions(self.mesh, &self.diffusions)?)?;
        if !self.diffusions.is_empty() {
            // Their table has taken some of the room.
            check_room_to_assemble(self.mesh, false)?;
        }
        self.assembled(diffusion, self.local_loads()?, term_factors)
    }

    pub(crate) fn assembled(
        &self,
        diffusion: Coefficient,
        local_loads: LocalLoads,
        term_factors: &TermFactors<'_>,
    ) -> Result<Assembled> {
        let mesh = self.mesh;
        let mut transfers = FacetValues::default();
        for (part, transfer, _) in &self.fluxes {
            transfers.add(&FacetValues::of_field(mesh, &part.facets(mesh, NATURAL)?, transfer)?);
        }
        let coefficients = Coefficients { diffusion, masses: Masses::new(mesh, &self.masses)?, transfers };
        let stiffness = Stiffness::new(mesh, &coefficients)?;
        let sources = self.sources.iter().map(|(region, field)| Source::new(mesh, region, field));
        let sources = sources.collect::<Result<Vec<_>>>()?;
        let add_sources = |nodes: &[u32], weights: &[f64], load: &mut [f64]| {
            sources.iter().for_each(|source| source.add(mesh, nodes, weights, load));
        };
        // A part may be points or a region, which have no facets.
        let fixed_facets =
            self.dirichlet.iter().flat_map(|(part, _)| part.facets(mesh, DIRICHLET).unwrap_or_default());
        NodalEquation {
            mesh,
            fixed: self.fixed_values(&stiffness)?,
            fixed_facets: fixed_facets.collect(),
            stiffness,
            coefficients,
            sources: &add_sources,
            local_loads,
            term_factors,
        }
        .eliminate()
    }

    pub(crate) fn local_loads(&self) -> Result<LocalLoads> {
        let (mesh, mut fluxes) = (self.mesh, FacetValues::default());
        let points = point_loads(mesh, &self.point_sources)?;
        for (part, _, flux) in &self.fluxes {
            fluxes.add(&FacetValues::of_field(mesh, &part.facets(mesh, NATURAL)?, flux)?);
        }
        Ok(LocalLoads { points, fluxes })
    }

    /// The Dirichlet values, and zero at the nodes that no cell uses.
    fn fixed_values(&self, stiffness: &Stiffness) -> Result<SparseVector> {
        let (mesh, mut values) = (self.mesh, Vec::new());
        if let Stiffness::Cells { rows, .. } = stiffness {
            let is_unused = |node: u32| rows.row(node as usize).0.is_empty();
            let is_idle =
                |&node: &u32| is_unused(node) && mesh.periodicity.classes.members(node).all(is_unused);
            values.extend(rows.order.iter().copied().filter(is_idle).map(|node| (node, 0.0)));
        }
        for (part, field) in &self.dirichlet {
            values.extend(dirichlet_values(mesh, part, &|nodes| field.at_nodes(mesh, nodes))?);
        }
        Ok(gathered(values, |_, later| later))
    }
}

pub(crate) const DIRICHLET: &str = "a Dirichlet condition";
const NATURAL: &str = "a Neumann or Robin condition";

/// All that the matrix is made from. Clones share their storage.
#[derive(Clone, Debug)]
pub(crate) struct Coefficients {
    pub(crate) diffusion: Coefficient,
    pub(crate) masses: Masses,
    /// Of the Robin conditions.
    pub(crate) transfers: FacetValues,
}

impl Coefficients {
    /// What Robin conditions and the mass term add to the diagonal.
    pub(crate) fn row_sums(&self) -> Result<Arc<SparseVector>> {
        let transfers =
            diagonal_entries("the Robin coefficient times a node's area", self.transfers.lumped())?;
        let masses = &self.masses.lumped;
        Ok(if transfers.is_empty() {
            Arc::clone(masses)
        } else {
            summed([&masses[..], &transfers].concat()).into()
        })
    }
}

pub(crate) enum Source<'f, 'a> {
    /// It is evaluated block by block, and needs no memory.
    Everywhere(&'f Field<'a>),
    /// Its load on each node.
    Lumped(Vec<f64>),
}

impl<'f, 'a> Source<'f, 'a> {
    pub(crate) fn new(mesh: &Mesh, region: &Part<'_>, field: &'f Field<'a>) -> Result<Self> {
        let cells = region.cells(mesh, "a source")?;
        if matches!(cells, Selection::All) && !matches!(field.0, Samples::ByCell(_)) {
            return field.0.check_size(mesh).map(|()| Self::Everywhere(field));
        }
        Ok(Self::Lumped(field.tabulated(mesh, &cells)?.lumped(mesh, &cells)))
    }

    /// Adds its `load` on at most a block of `nodes`, which have these `weights`.
    pub(crate) fn add(&self, mesh: &Mesh, nodes: &[u32], weights: &[f64], load: &mut [f64]) {
        match self {
            Self::Everywhere(field) => {
                let values = &mut [0.0; BLOCK][..nodes.len()];
                field.write_nodal(mesh, nodes, values);
                load.iter_mut()
                    .zip(weights)
                    .zip(values)
                    .for_each(|((load, &weight), value)| *load += weighted(weight, *value));
            }
            Self::Lumped(loads) => {
                load.iter_mut().zip(nodes).for_each(|(load, &node)| *load += loads[node as usize])
            }
        }
    }
}

/// Shares each source's strength among the nodes of its cell.
pub(crate) fn point_loads(mesh: &Mesh, sources: &[([f64; 3], f64)]) -> Result<Vec<(u32, f64)>> {
    let mut loads = Vec::new();
    for &(at, strength) in sources {
        let (cell, place) = mesh.locate(at)?;
        // A grid's source lies on a node, and rounding must not leak it into a neighbour that is cut off.
        let on_node =
            mesh.cell(cell).find(|&node| mesh.point(node)[..mesh.dimension()] == at[..mesh.dimension()]);
        match on_node {
            Some(node) => loads.push((node as u32, strength)),
            None => loads.extend(
                mesh.cell_nodes(cell)
                    .into_iter()
                    .zip(mesh.basis().values_at(place).map(|share| share * strength)),
            ),
        }
    }
    Ok(loads)
}

/// Gives the values at some nodes.
pub(crate) type AtNodes<'a> = dyn Fn(&[u32]) -> Result<Vec<f64>> + 'a;

/// The value at each node of a part, which holds for its periodic partners too.
pub(crate) fn dirichlet_values(
    mesh: &Mesh,
    part: &Part<'_>,
    values: &AtNodes<'_>,
) -> Result<Vec<(u32, f64)>> {
    let nodes = part.nodes_in(mesh, DIRICHLET)?;
    let with_partners = |(&node, value): (&u32, f64)| {
        mesh.periodicity.classes.members(node).map(move |member| (member, value))
    };
    Ok(nodes.iter().zip(values(&nodes)?).flat_map(with_partners).collect())
}
