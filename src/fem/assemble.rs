//! P1 assembly. Each row is summed from the cells around its node, so threads never write to one place.

use super::diffusion::{Tensor, isotropic, spectrum};
use super::mesh::Origin;
use super::simplex::{Element, combine, dot, length};
use super::topology::{Incidence, banded_order};
use super::{Diffusion, Equation, Mesh};
use crate::error::{Result, check_finite, check_non_negative};
use crate::linalg::SparseMatrix;
use crate::linalg::parallel::{Max, Merge, blocks, reduce, tabulate};
use crate::linalg::rows::build_rows;

/// Up to this ratio of diffusions, a mesh's own coarse spaces are as good as algebraic ones.
const MILD_CONTRAST: f64 = 4.0;

/// Marks a node that is no unknown.
pub(super) const FIXED: u32 = u32::MAX;

/// Which mesh nodes are the unknowns, and what the others hold.
#[derive(Clone, Debug)]
pub(super) struct Numbering {
    pub(super) mesh: Mesh,
    /// The node of each unknown.
    pub(super) nodes: std::sync::Arc<[u32]>,
    /// The Dirichlet nodes, with their values and weights.
    pub(super) fixed: Vec<(u32, f64, f64)>,
    /// Whether the diffusion varies little in size and direction.
    pub(super) is_mild: bool,
}

impl Numbering {
    /// The unknown of each node, or [`FIXED`].
    pub(super) fn unknowns(&self) -> Vec<u32> {
        let mut unknowns = vec![FIXED; self.mesh.node_count()];
        self.nodes.iter().zip(0..).for_each(|(&node, unknown)| unknowns[node as usize] = unknown);
        unknowns
    }
}

pub(super) struct Assembled {
    pub(super) numbering: Numbering,
    pub(super) matrix: SparseMatrix,
    pub(super) load: Vec<f64>,
    pub(super) weights: Vec<f64>,
    /// F at the Dirichlet values, with zero at the unknowns.
    pub(super) fixed_energy: f64,
}

/// An entry of a row: its node, its value, and the size of what was added up for it.
type Entry = (usize, f64, f64);

struct Stiffness<'a> {
    mesh: &'a Mesh,
    incidence: Incidence,
    /// The coefficients with the cells where they hold, the one that wins first.
    diffusions: Vec<(Vec<bool>, &'a Diffusion<'a>)>,
}

impl Stiffness<'_> {
    fn tensor(&self, cell: usize) -> Tensor {
        self.diffusions
            .iter()
            .find(|(inside, _)| inside[cell])
            .map_or(isotropic(1.0), |(_, diffusion)| diffusion.in_cell(self.mesh, cell))
    }

    /// Checks the coefficient everywhere, and says whether it is mild.
    fn check(&self) -> Result<bool> {
        let (Max(inverse_least), Max(greatest)) = reduce(self.mesh.cell_count(), |mut cells| {
            cells.try_fold((Max(0.0), Max(0.0)), |extremes, cell| {
                let (least, greatest) = spectrum(self.tensor(cell), self.mesh, cell)?;
                Ok::<_, crate::Error>(extremes.merge((Max(least.max(0.0).recip()), Max(greatest))))
            })
        })?;
        Ok(greatest * inverse_least <= MILD_CONTRAST)
    }

    /// The couplings of a node to the others. Those that cancel, as across a right triangle's long side, are left out.
    fn couplings(&self, node: usize, row: &mut Vec<Entry>) {
        row.clear();
        for cell in self.incidence.cells(node) {
            let Element { gradients, measure } = self.mesh.element(cell);
            let own = self.mesh.cell(cell).position(|corner| corner == node).unwrap_or(0);
            let tensor = self.tensor(cell);
            let flux = combine(gradients[own].iter().map(|slope| measure * slope), &tensor);
            let scale = measure * length(gradients[own]) * tensor[0][0].min(tensor[1][1]).min(tensor[2][2]);
            for (other, gradient) in self.mesh.cell(cell).zip(gradients).filter(|&(other, _)| other != node) {
                let (value, size) = (dot(flux, gradient), scale * length(gradient));
                match row.iter_mut().find(|entry| entry.0 == other) {
                    Some(entry) => *entry = (other, entry.1 + value, entry.2 + size),
                    None => row.push((other, value, size)),
                }
            }
        }
        row.retain(|&(_, value, size)| value.is_nan() || value.abs() > 1e-15 * size);
    }

    /// The node's lumped mass in the cells that are `inside`.
    fn weight(&self, node: usize, inside: impl Fn(usize) -> bool) -> f64 {
        let cells = self.incidence.cells(node).filter(|&cell| inside(cell));
        cells.map(|cell| self.mesh.measure(cell)).sum::<f64>() / (self.mesh.dimension() + 1) as f64
    }
}

/// The load and the Robin coefficient at every node.
fn nodal_data(equation: &Equation<'_>, stiffness: &Stiffness<'_>) -> Result<(Vec<f64>, Vec<f64>)> {
    let mesh = equation.mesh;
    let [mut load, mut transfer] = [mesh.node_count(); 2].map(|len| vec![0.0; len]);
    for (region, source) in &equation.sources {
        let inside = region.cells(mesh, "a source")?;
        blocks(load.len(), [&mut load], |nodes, [load]| {
            for (node, load) in nodes.zip(load) {
                let weight = stiffness.weight(node, |cell| inside[cell]);
                *load += if weight > 0.0 { weight * source(mesh.point(node)) } else { 0.0 };
            }
        });
    }
    for &(at, strength) in &equation.point_sources {
        mesh.locate(at)?.for_each(|(node, weight)| load[node] += weight * strength);
    }
    for (part, coefficient, flux) in &equation.fluxes {
        for facet in part.facets(mesh, "a Neumann or Robin condition")?.chunks(mesh.dimension()) {
            let weight = mesh.span(facet).measure() / facet.len() as f64;
            for node in facet.iter().map(|&node| node as usize) {
                transfer[node] += weight * coefficient(mesh.point(node));
                load[node] += weight * flux(mesh.point(node));
            }
        }
    }
    check_non_negative("the Robin coefficient times a node's area", &transfer)?;
    Ok((load, transfer))
}

pub(super) fn assemble(equation: &Equation<'_>) -> Result<Assembled> {
    let mesh = equation.mesh;
    let mut diffusions = Vec::new();
    for (region, diffusion) in equation.diffusions.iter().rev() {
        diffusion.check_size(mesh)?;
        diffusions.push((region.cells(mesh, "a diffusion")?, diffusion));
    }
    let stiffness = Stiffness { mesh, incidence: Incidence::new(mesh), diffusions };
    let is_mild = equation.diffusions.is_empty() || stiffness.check()?;
    let (mut load, transfer) = nodal_data(equation, &stiffness)?;

    let mut is_free: Vec<bool> =
        (0..mesh.node_count()).map(|node| stiffness.incidence.cells(node).len() > 0).collect();
    let mut values = vec![0.0; mesh.node_count()];
    for (part, value) in &equation.dirichlet {
        for node in part.fixed_nodes(mesh)?.into_iter().map(|node| node as usize) {
            (is_free[node], values[node]) = (false, value(mesh.point(node)));
        }
    }
    check_finite("the Dirichlet value", &values)?;
    // A source may be singular where the value is fixed.
    load.iter_mut()
        .zip(&is_free)
        .filter(|(load, is_free)| !**is_free && !load.is_finite())
        .for_each(|(load, _)| *load = 0.0);
    check_finite("the source or flux", &load)?;

    let all = 0..mesh.node_count();
    let nodes = match mesh.shape.origin {
        Origin::Grid { .. } => all.clone().filter(|&node| is_free[node]).map(|node| node as u32).collect(),
        _ => banded_order(mesh, &stiffness.incidence, &is_free).into(),
    };
    let fixed = all
        .filter(|&node| !is_free[node])
        .map(|node| (node as u32, values[node], stiffness.weight(node, |_| true)))
        .collect();
    let numbering = Numbering { mesh: mesh.clone(), nodes, fixed, is_mild };
    let (nodes, unknowns) = (&numbering.nodes, numbering.unknowns());

    let matrix = build_rows(
        nodes.len(),
        nodes.len(),
        || (Vec::new(), Vec::new()),
        |i, (row, entries), writer| {
            let node = nodes[i] as usize;
            stiffness.couplings(node, row);
            entries.clear();
            entries.push((i as u32, transfer[node] - row.iter().map(|entry| entry.1).sum::<f64>()));
            entries.extend(
                row.iter()
                    .map(|&(other, value, _)| (unknowns[other], value))
                    .filter(|entry| entry.0 != FIXED),
            );
            writer.push_unsorted(entries);
        },
    );

    let (mut row, mut fixed_energy) = (Vec::new(), 0.0);
    for &(node, value, _) in numbering.fixed.iter().filter(|fixed| fixed.1 != 0.0) {
        let node = node as usize;
        stiffness.couplings(node, &mut row);
        let product: f64 = row.iter().map(|&(other, coupling, _)| coupling * (values[other] - value)).sum();
        fixed_energy += value * (0.5 * (product + transfer[node] * value) - load[node]);
        row.iter()
            .filter(|entry| is_free[entry.0])
            .for_each(|&(other, coupling, _)| load[other] -= coupling * value);
    }
    let load = tabulate(nodes.len(), |i| load[nodes[i] as usize]);
    let weights = tabulate(nodes.len(), |i| stiffness.weight(nodes[i] as usize, |_| true));
    Ok(Assembled {
        matrix: matrix.checked_finite("the stiffness matrix")?,
        load,
        weights,
        fixed_energy,
        numbering,
    })
}
