//! What each cell adds to the sums of its edges.

use std::ops::Range;
use std::sync::Mutex;

use super::Solved;
use super::surplus::{EdgeSums, Sample, Surplus};
use crate::error::{MeshError, Result};
use crate::fem::assembly::field::{Field, Samples, Table};
use crate::fem::element::basis::{MAX_POINTS, PerNode};
use crate::fem::element::cell::{FiniteElement, barycentric_slopes};
use crate::fem::element::quadrature::Barycentric;
use crate::fem::element::vector::{Vector, apply, combine, dot, minus, scaled};
use crate::fem::mesh::part::Selection;
use crate::fem::mesh::subsimplices::edges_of;
use crate::fem::system::quantities::medium::Law;
use crate::fem::{Equation, Mesh};
use crate::linalg::parallel::tabulate;
use crate::linalg::tasks::{for_each_task, lock};

/// The cells of one task.
const TASK_LEN: usize = 256;
/// Where a density's tangent vanishes, this share of the diffusion that stands in for it takes its place.
const LEAST_TANGENT: f64 = 1e-4;

/// All that acts in the volume.
pub(super) struct Forces<'a> {
    solved: &'a Solved<'a>,
    sources: Vec<Source<'a>>,
}

struct Source<'a> {
    cells: Selection,
    table: Table,
    /// The field, if it has values between the nodes.
    function: Option<&'a Field<'a>>,
}

impl<'a> Forces<'a> {
    pub(super) fn new(equation: &'a Equation<'a>, solved: &'a Solved<'a>) -> Result<Self> {
        let (mesh, loads) = (solved.medium.mesh, solved.loads);
        if loads.replaced.sources {
            let density = |node: usize| {
                if loads.volumes[node] > 0.0 { loads.sources[node] / loads.volumes[node] } else { 0.0 }
            };
            let table = Table::ByNode(tabulate(mesh.node_count(), density));
            return Ok(Self {
                solved,
                sources: vec![Source { cells: Selection::All, table, function: None }],
            });
        }
        let mut sources = Vec::new();
        for (region, field) in &equation.sources {
            let cells = region.cells(mesh, "a source")?;
            let function = matches!(field.0, Samples::Function(_)).then_some(field);
            sources.push(Source { table: field.tabulated(mesh, &cells)?, cells, function });
        }
        Ok(Self { solved, sources })
    }

    fn mesh(&self) -> &'a Mesh {
        self.solved.medium.mesh
    }

    /// g − c(u − u₀) − ∂φ(u) at a node of a cell, and how fast that falls with u.
    #[inline(always)]
    fn at_node(&self, cell: usize, node: usize) -> [f64; 2] {
        let Solved { u, rows, loads, reactions, curvatures, .. } = self.solved;
        let mass = rows.coefficients.masses.at(self.mesh(), cell, node);
        let sources = self
            .sources
            .iter()
            .filter(|own| own.cells.contains(cell))
            .map(|own| own.at(self.mesh(), cell, node));
        let reactions =
            reactions.iter().filter(|own| own.summand.acts_in(cell)).map(|own| own.densities[node]);
        let inertia = mass * (u[node] - loads.previous.get(node).unwrap_or(&0.0));
        [sources.sum::<f64>() - inertia - reactions.sum::<f64>(), mass + curvatures[node]]
    }

    /// What the nodes miss of the sources, at each of the `samples` in each of some `cells`.
    fn missed<const N: usize>(&self, cells: Range<usize>, samples: &[Sample]) -> Result<Vec<f64>> {
        let (mesh, mut missed) = (self.mesh(), vec![0.0; cells.len() * samples.len()]);
        for (source, field) in self.sources.iter().filter_map(|source| Some((source, source.function?))) {
            let inside = || cells.clone().filter(|&cell| source.cells.contains(cell));
            let mut points = Vec::with_capacity(missed.len());
            for simplex in inside().map(|cell| mesh.simplex(cell)) {
                points.extend(samples.iter().map(|sample| combine(sample.at, simplex.corners())));
            }
            let values = field.at_points(&points, "the source")?;
            for (cell, values) in inside().zip(values.chunks(samples.len())) {
                let nodes = mesh.cell_nodes(cell);
                let nodal: [f64; N] = std::array::from_fn(|k| source.at(mesh, cell, nodes[k] as usize));
                let own = &mut missed[(cell - cells.start) * samples.len()..];
                own.iter_mut()
                    .zip(values)
                    .zip(samples)
                    .for_each(|((own, value), sample)| *own += value - sample.interpolate(&nodal));
            }
        }
        Ok(missed)
    }
}

impl Source<'_> {
    /// A source may be singular where the value is fixed.
    #[inline(always)]
    fn at(&self, mesh: &Mesh, cell: usize, node: usize) -> f64 {
        Some(self.table.at(mesh, cell, node)).filter(|value| value.is_finite()).unwrap_or(0.0)
    }
}

/// The sums for each edge of each cell, and the square of the solution's norm.
pub(super) fn in_cells(forces: &Forces<'_>, surplus: &Surplus<'_>) -> Result<(Vec<EdgeSums>, f64)> {
    match (forces.mesh().dimension(), forces.mesh().order()) {
        (2, 1) => in_cells_of::<3, 3>(forces, surplus),
        (_, 1) => in_cells_of::<4, 6>(forces, surplus),
        (2, _) => in_cells_of::<7, 3>(forces, surplus),
        _ => in_cells_of::<15, 6>(forces, surplus),
    }
}

/// For cells of `N` nodes and `E` edges.
fn in_cells_of<const N: usize, const E: usize>(
    forces: &Forces<'_>,
    surplus: &Surplus<'_>,
) -> Result<(Vec<EdgeSums>, f64)> {
    let (mesh, samples) = (forces.mesh(), surplus.samples(forces.mesh().dimension()));
    let mut sums = vec![[EdgeSums::default(); E]; mesh.cell_count()];
    let outcomes: Vec<_> = sums.chunks(TASK_LEN).map(|_| Mutex::new(Ok(0.0))).collect();
    for_each_task(sums.chunks_mut(TASK_LEN).enumerate(), |(task, sums)| {
        let cells = task * TASK_LEN..task * TASK_LEN + sums.len();
        *lock(&outcomes[task]) = forces.missed::<N>(cells.clone(), &samples).and_then(|missed| {
            let in_cell =
                |((cell, sums), missed)| in_cell::<N, E>(forces, surplus, &samples, (cell, missed), sums);
            cells.zip(sums).zip(missed.chunks(samples.len())).map(in_cell).sum()
        });
    });
    let energy = outcomes
        .iter()
        .map(|outcome| std::mem::replace(&mut *lock(outcome), Ok(0.0)))
        .sum::<Result<f64>>()?;
    Ok((sums.into_flattened(), energy))
}

/// Writes a cell's `sums`, and returns its share of the square of the norm.
#[inline(always)]
fn in_cell<const N: usize, const E: usize>(
    forces: &Forces<'_>,
    surplus: &Surplus<'_>,
    samples: &[Sample],
    (cell, missed): (usize, &[f64]),
    sums: &mut [EdgeSums; E],
) -> Result<f64> {
    let (mesh, Solved { u, is_fixed, medium, .. }) = (forces.mesh(), forces.solved);
    let (element, nodes) = (mesh.element(cell), mesh.cell_nodes(cell));
    let ends: [[usize; 2]; E] = std::array::from_fn(|edge| edges_of(4)[edge]);
    let (values, mut measures, mut energy, mut mass) = (mesh.values_in(u, cell), [0.0; MAX_POINTS], 0.0, 0.0);
    let mut response = Response::at(forces, (cell, &element), 0, &values);
    let is_uniform = medium.densities.density_in(cell).is_none() && !medium.diffusion.varies_in_cells();
    for (q, sample) in samples.iter().enumerate() {
        // At order 1 the gradient and the law are the same at all points.
        if N > 4 && q > 0 && is_uniform {
            response.take_slopes::<N>(&element.basis.slopes[q], &values);
        } else if N > 4 && q > 0 {
            response = Response::at(forces, (cell, &element), q, &values);
        }
        measures[q] = sample.weight * element.measure_at(element.position(sample.at));
        energy += measures[q] * response.energy;
        for (edge, (sum, [a, b])) in sums.iter_mut().zip(ends).enumerate() {
            let ([along_a, along_b], Response { fluxes, couplings, .. }) = (sample.slopes[edge], &response);
            sum.residual -= measures[q] * (along_a * fluxes[a] + along_b * fluxes[b]);
            sum.stiffness += measures[q]
                * (along_a * (along_a * couplings[a][a] + 2.0 * along_b * couplings[a][b])
                    + along_b * along_b * couplings[b][b]);
            mass += measures[q] * sample.values[edge].powi(2);
        }
    }

    // A reaction c outweighs the diffusion on this cell's scale if c·compliance exceeds one.
    let compliance = mass / sums.iter().map(|sum| sum.stiffness).sum::<f64>().max(f64::MIN_POSITIVE);
    let mut least_reaction = f64::INFINITY;
    let nodal: [f64; N] = std::array::from_fn(|k| {
        let [force, reaction] = forces.at_node(cell, nodes[k] as usize);
        least_reaction = least_reaction.min(reaction);
        // The force at a fixed node then acts in a layer that is thinner than the cell. This gives that layer's energy.
        let strength = reaction * compliance;
        if is_fixed[nodes[k] as usize] && (1.0..f64::INFINITY).contains(&strength) {
            force * strength.powf(-0.75)
        } else {
            force
        }
    });
    // And what the nodes miss of a source, the reaction takes up.
    let damping = (1.0 + least_reaction * compliance).recip();
    for ((sample, measure), missed) in samples.iter().zip(measures).zip(missed) {
        let force = measure * sample.interpolate(&nodal);
        for (sum, value) in sums.iter_mut().zip(sample.values) {
            sum.residual += force * value;
            sum.oscillation += damping * measure * (missed * value).abs();
        }
    }
    sums.iter_mut()
        .zip(ends)
        .for_each(|(sum, ends)| sum.residual *= surplus.sign(ends.map(|corner| nodes[corner])));
    if sums.iter().all(|sum| (sum.residual + sum.stiffness).is_finite()) {
        return Ok(energy);
    }
    Err(MeshError::NotFiniteAt { what: "the residual", at: element.simplex.centroid() }.into())
}

/// The flux σ and its derivative K at a point, against the gradients of the barycentric coordinates.
struct Response {
    /// σ·∇λₐ.
    fluxes: [f64; 4],
    /// ∇λₐᵀK∇λ_b.
    couplings: [[f64; 4]; 4],
    /// (σ − σ(0))·∇u.
    energy: f64,
}

impl Response {
    #[inline(always)]
    fn at(forces: &Forces<'_>, (cell, element): (usize, &FiniteElement), q: usize, values: &PerNode) -> Self {
        let medium = forces.solved.medium;
        let (law, gradient) =
            (medium.law(cell, q, element.position(element.basis.rule[q].0)), element.gradient(q, values));
        let (flux, tangent, gradients) =
            (law.flux(gradient), law.tangent(gradient), element.geometry.gradients);
        let (at_rest, least): (Vector, f64) = match law {
            Law::Linear(_) => ([0.0; 3], 0.0),
            Law::Density { .. } => {
                (law.flux([0.0; 3]), LEAST_TANGENT * medium.diffusion.tensor(cell, q)[0][0])
            }
        };
        let images = gradients.map(|own| combine([1.0; 2], &[apply(&tangent, own), scaled(least, own)]));
        Self {
            fluxes: gradients.map(|own| dot(flux, own)),
            couplings: images.map(|image| gradients.map(|other| dot(image, other))),
            energy: dot(minus(flux, at_rest), gradient),
        }
    }

    /// Moves to a point with the same linear law, where the basis of `N` functions has these `slopes`.
    #[inline(always)]
    fn take_slopes<const N: usize>(&mut self, slopes: &PerNode<Barycentric>, values: &PerNode) {
        let by_corner = barycentric_slopes(&slopes[..N], values);
        let with = |row: &[f64; 4]| (0..4).map(|corner| row[corner] * by_corner[corner]).sum();
        self.fluxes = self.couplings.each_ref().map(with);
        self.energy = with(&self.fluxes);
    }
}
