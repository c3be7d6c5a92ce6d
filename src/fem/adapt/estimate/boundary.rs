//! What the boundary conditions add to the estimate.

use super::Solved;
use super::surplus::{EdgeSums, Sample, Surplus};
use crate::error::Result;
use crate::fem::assembly::field::{Field, Samples};
use crate::fem::element::basis::{MAX_NODES, PerNode};
use crate::fem::element::vector::{Vector, combine};
use crate::fem::mesh::subsimplices::edges_of;
use crate::fem::system::quantities::flux::conditions;
use crate::fem::{Equation, Mesh, Part};

/// A simplex of the boundary, with the measure at each point of a rule.
struct Piece<'a> {
    surplus: &'a Surplus<'a>,
    corners: &'a [u32],
    samples: &'a [Sample],
    points: Vec<Vector>,
    measures: Vec<f64>,
}

impl<'a> Piece<'a> {
    fn new(mesh: &Mesh, surplus: &'a Surplus<'a>, corners: &'a [u32], samples: &'a [Sample]) -> Self {
        let simplex = mesh.span(corners);
        let points: Vec<Vector> =
            samples.iter().map(|sample| combine(sample.at, simplex.corners())).collect();
        let measure = |(sample, &at): (&Sample, &Vector)| sample.weight * simplex.measure() * mesh.turn(at);
        Self {
            surplus,
            corners,
            samples,
            measures: samples.iter().zip(&points).map(measure).collect(),
            points,
        }
    }

    /// Adds the integral of `integrand(point, value of the edge's function)` to the sums of each edge.
    fn add(&self, sums: &mut [EdgeSums], integrand: impl Fn(usize, f64) -> EdgeSums) {
        for (k, ends) in edges_of(self.corners.len()).iter().enumerate() {
            let ends = ends.map(|corner| self.corners[corner]);
            let Some(edge) = self.surplus.edges.find(ends) else { continue };
            for (q, (sample, measure)) in self.samples.iter().zip(&self.measures).enumerate() {
                let EdgeSums { residual, oscillation, stiffness } =
                    integrand(q, self.surplus.sign(ends) * sample.values[k]);
                sums[edge as usize].add(&EdgeSums {
                    residual: measure * residual,
                    oscillation: measure * oscillation,
                    stiffness: measure * stiffness,
                });
            }
        }
    }
}

/// Adds the Neumann and Robin conditions, and the terms on facets.
pub(super) fn add_conditions(
    equation: &Equation<'_>,
    solved: &Solved<'_>,
    surplus: &Surplus<'_>,
    sums: &mut [EdgeSums],
) -> Result<()> {
    let Solved { u, medium, rows, loads, reactions, .. } = solved;
    let (mesh, dimension) = (medium.mesh, medium.mesh.dimension());
    let samples = surplus.samples(dimension - 1);
    let outflows = conditions(mesh, [&rows.coefficients.transfers, &loads.local.fluxes], reactions, u);
    for on_facet in outflows.chunk_by(|a, b| a.facet == b.facet) {
        let corners = &on_facet[0].facet[..dimension];
        let mut nodal: PerNode = [0.0; MAX_NODES];
        for (value, node) in nodal.iter_mut().zip(mesh.nodes_of(corners)) {
            *value = on_facet.iter().filter(|own| own.node == node).map(|own| own.value).sum();
        }
        let integrand = |q: usize, b: f64| EdgeSums {
            residual: -b * samples[q].interpolate(&nodal),
            ..EdgeSums::default()
        };
        Piece::new(mesh, surplus, corners, &samples).add(sums, integrand);
    }

    for (part, _, flux) in
        equation.fluxes.iter().filter(|(_, _, flux)| is_function(flux) && !loads.replaced.fluxes)
    {
        for corners in part.facets(mesh, "a flux")?.chunks(dimension) {
            let piece = Piece::new(mesh, surplus, corners, &samples);
            let (values, mut nodal) =
                (flux.at_points(&piece.points, "the flux")?, flux.at_nodes(mesh, &mesh.nodes_of(corners))?);
            nodal.iter_mut().filter(|value| !value.is_finite()).for_each(|value| *value = 0.0);
            let missed = |q: usize| values[q] - samples[q].interpolate(&nodal);
            piece.add(sums, |q, b| EdgeSums { oscillation: (b * missed(q)).abs(), ..EdgeSums::default() });
        }
    }
    Ok(())
}

/// Replaces the `squares` of the coefficients on fixed edges by what the nodes miss of the Dirichlet values.
pub(super) fn fix_edges(
    equation: &Equation<'_>,
    solved: &Solved<'_>,
    surplus: &Surplus<'_>,
    squares: &mut [f64],
) -> Result<()> {
    let mesh = solved.medium.mesh;
    let samples = [[0.25, 0.75, 0.0, 0.0], [0.75, 0.25, 0.0, 0.0]].map(|at| surplus.sample(1, at, 0.5));
    for (part, field) in &equation.dirichlet {
        for edge in fixed_edges(mesh, part, surplus)? {
            let (ends, mut square) = (surplus.edges.all[edge as usize], 0.0);
            if is_function(field) && !solved.loads.replaced.dirichlet {
                let points = samples.each_ref().map(|sample| combine(sample.at, mesh.span(&ends).corners()));
                let nodal: Vec<f64> =
                    mesh.nodes_of(&ends).iter().map(|&node| solved.u[node as usize]).collect();
                for (sample, value) in samples.iter().zip(field.at_points(&points, "the Dirichlet value")?) {
                    square +=
                        sample.weight * ((value - sample.interpolate(&nodal)) / sample.values[0]).powi(2);
                }
            }
            surplus.classes.members(edge).for_each(|member| squares[member as usize] = square);
        }
    }
    Ok(())
}

/// The edges of a part's facets. If it is no more than its nodes, all edges between those.
fn fixed_edges(mesh: &Mesh, part: &Part<'_>, surplus: &Surplus<'_>) -> Result<Vec<u32>> {
    const WHAT: &str = "a Dirichlet condition";
    let facets = part.facets(mesh, WHAT).ok().filter(|_| !part.is_node_list());
    let mut edges: Vec<u32> = match facets {
        Some(facets) => {
            let ends = facets
                .chunks(mesh.dimension())
                .flat_map(|corners| edges_of(corners.len()).iter().map(|ends| ends.map(|k| corners[k])));
            ends.filter_map(|ends| surplus.edges.find(ends)).collect()
        }
        None => {
            let mut is_fixed = vec![false; mesh.node_count()];
            part.nodes_in(mesh, WHAT)?.into_iter().for_each(|node| is_fixed[node as usize] = true);
            let is_between =
                |edge: &u32| surplus.edges.all[*edge as usize].iter().all(|&end| is_fixed[end as usize]);
            (0..surplus.edges.len() as u32).filter(is_between).collect()
        }
    };
    edges.sort_unstable();
    edges.dedup();
    Ok(edges)
}

fn is_function(field: &Field<'_>) -> bool {
    matches!(field.0, Samples::Function(_))
}
