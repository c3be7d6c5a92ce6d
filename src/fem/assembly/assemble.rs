//! P1 assembly of an [`Equation`].

use super::box_stiffness::{self, BoxWeights};
use super::cell_stiffness::CellStiffness;
use super::diffusion::Coefficient;
use super::sparse_vector::{SparseVector, gathered, summed};
use super::stiffness::Stiffness;
use crate::energy::SeparableConvex;
use crate::error::{Result, check_non_negative};
use crate::fem::coarse::nested;
use crate::fem::footprint::check_room_to_assemble;
use crate::fem::mesh::part::Selection;
use crate::fem::system::eliminate::{Assembled, NodalEquation};
use crate::fem::system::loads::{FacetLoad, LocalLoads};
use crate::fem::{Diffusion, Equation, Mesh, Part, System};
use crate::scalar::Real;

impl Equation<'_> {
    /// Assembles the equation with a term that is indexed by mesh node, in parallel.
    ///
    /// # Errors
    /// A part that does not exist or selects nothing, data that are not finite, a diffusion that is
    /// not positive definite, a point source outside the mesh, a fault in the term, or too little memory.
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
        System::new(assemble(self, &self.diffusions, NodalTerms::new(self)?)?, term)
    }
}

/// With these `diffusions` in place of the equation's own.
pub(crate) fn assemble(
    equation: &Equation<'_>,
    diffusions: &[(Part<'_>, Diffusion<'_>)],
    NodalTerms { local_loads, masses, row_sums }: NodalTerms,
) -> Result<Assembled> {
    let mesh = equation.mesh;
    let coefficient = Coefficient::new(mesh, diffusions)?;
    let stiffness = stiffness(mesh, &coefficient, row_sums);
    coefficient.verdict()?;

    let mut sources = Vec::new();
    for (region, source) in &equation.sources {
        let cells = region.cells(mesh, "a source")?;
        sources.push((matches!(cells, Selection::Marked(_)).then(|| mesh.lumped_masses(&cells)), source));
    }
    let add_sources = |nodes: &[u32], whole_weights: &[f64], load: &mut [f64]| {
        for (weights, source) in &sources {
            mesh.for_each_point(nodes, |k, at| {
                let weight = weights.as_ref().map_or(whole_weights[k], |weights| weights[nodes[k] as usize]);
                if weight > 0.0 {
                    load[k] += weight * source(at);
                }
            });
        }
    };
    let fixed = fixed_values(equation, &stiffness)?;
    NodalEquation {
        mesh,
        stiffness,
        masses,
        sources: &add_sources,
        local_loads,
        term_factors: &|_, _| {},
        fixed,
    }
    .eliminate()
}

fn stiffness(mesh: &Mesh, coefficient: &Coefficient<'_>, row_sums: SparseVector) -> Stiffness {
    match mesh.as_box() {
        Some(shape) => Stiffness::Box {
            stencil: box_stiffness::stencil(shape, coefficient, &row_sums).into(),
            weights: BoxWeights::lumped(shape).into(),
        },
        None => Stiffness::Cells {
            rows: CellStiffness::new(&mesh.unstructured(), coefficient),
            row_sums,
            nested_levels: nested::usable_levels(mesh, coefficient),
        },
    }
}

/// What an equation adds to single nodes, apart from its sources.
pub(crate) struct NodalTerms {
    pub(crate) local_loads: LocalLoads,
    masses: SparseVector,
    /// What Robin conditions and the mass term add to the diagonal.
    pub(crate) row_sums: SparseVector,
}

impl NodalTerms {
    pub(crate) fn new(equation: &Equation<'_>) -> Result<Self> {
        let (mesh, mut fluxes, mut transfers) = (equation.mesh, Vec::new(), Vec::new());
        let points = point_loads(mesh, &equation.point_sources)?;
        for (part, transfer, flux) in &equation.fluxes {
            for facet in part.facets(mesh, "a Neumann or Robin condition")?.chunks(mesh.dimension()) {
                let area = mesh.lumped_area(facet);
                transfers
                    .extend(facet.iter().map(|&node| (node, area * transfer(mesh.point(node as usize)))));
                fluxes.push(FacetLoad::new(mesh, facet, flux));
            }
        }
        let mut masses = Vec::new();
        for (region, coefficient) in &equation.masses {
            let weights = (0..).zip(mesh.lumped_masses(&region.cells(mesh, "a mass term")?));
            let inside = weights.filter(|&(_, weight)| weight > 0.0);
            masses
                .extend(inside.map(|(node, weight)| (node, weight * coefficient(mesh.point(node as usize)))));
        }
        let transfers = diagonal_entries("the Robin coefficient times a node's area", transfers)?;
        let masses = diagonal_entries("the mass coefficient times a node's volume", masses)?;
        let row_sums = summed([transfers.as_slice(), &masses].concat());
        Ok(Self { local_loads: LocalLoads { points, fluxes: fluxes.into() }, masses, row_sums })
    }
}

/// The sums by node, none of which may be negative.
fn diagonal_entries(what: &'static str, mut entries: Vec<(u32, f64)>) -> Result<SparseVector> {
    entries.retain(|entry| entry.1 != 0.0);
    let sums = summed(entries);
    let values: Vec<f64> = sums.iter().map(|sum| sum.1).collect();
    check_non_negative(what, &values).map_err(|error| error.renumbered(|k| sums[k].0 as usize))?;
    Ok(sums)
}

/// Shares each source's strength among the corners of its cell.
pub(crate) fn point_loads(mesh: &Mesh, sources: &[([f64; 3], f64)]) -> Result<Vec<(u32, f64)>> {
    let mut loads = Vec::new();
    for &(at, strength) in sources {
        loads.extend(mesh.locate(at)?.map(|(node, weight)| (node as u32, weight * strength)));
    }
    Ok(loads)
}

/// The value at each node of a part, which holds for its periodic partners too.
pub(crate) fn dirichlet_values(
    mesh: &Mesh,
    part: &Part<'_>,
    value: &dyn Fn([f64; 3]) -> f64,
) -> Result<Vec<(u32, f64)>> {
    let mut values = Vec::new();
    for node in part.nodes_in(mesh, "a Dirichlet condition")? {
        let value = value(mesh.point(node as usize));
        values.extend(mesh.periodicity.classes.members(node).map(|member| (member, value)));
    }
    Ok(values)
}

/// The Dirichlet values, and zero at the nodes that no cell uses.
fn fixed_values(equation: &Equation<'_>, stiffness: &Stiffness) -> Result<SparseVector> {
    let (mesh, mut values) = (equation.mesh, Vec::new());
    if let Stiffness::Cells { rows, .. } = stiffness {
        let is_unused = |node: u32| rows.weight(node as usize) == 0.0;
        let is_idle = |&node: &u32| is_unused(node) && mesh.periodicity.classes.members(node).all(is_unused);
        values.extend(rows.order.iter().copied().filter(is_idle).map(|node| (node, 0.0)));
    }
    for (part, value) in &equation.dirichlet {
        values.extend(dirichlet_values(mesh, part, value)?);
    }
    Ok(gathered(values, |_, later| later))
}
