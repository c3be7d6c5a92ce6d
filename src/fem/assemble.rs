//! P1 assembly of an [`Equation`].

use super::box_stiffness::{self, BoxWeights};
use super::cell_stiffness::CellStiffness;
use super::diffusion::Coefficient;
use super::eliminate::{Assembled, NodalEquation, Scattered, Stiffness, gathered};
use super::part::Selection;
use super::{Diffusion, Equation, Mesh, Part, nested};
use crate::error::{Error, Result, check_non_negative};

/// With these `diffusions` in place of the equation's own.
pub(super) fn assemble(
    equation: &Equation<'_>,
    diffusions: &[(Part<'_>, Diffusion<'_>)],
) -> Result<Assembled> {
    let mesh = equation.mesh;
    mesh.check_room_to_solve()?;
    let coefficient = Coefficient::new(mesh, diffusions)?;
    let (extra_load, row_sums) = point_and_boundary_terms(equation)?;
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
    NodalEquation { mesh, stiffness, sources: &add_sources, extra_load, term_factors: &|_, _| {}, fixed }
        .eliminate()
}

fn stiffness(mesh: &Mesh, coefficient: &Coefficient<'_>, row_sums: Scattered) -> Stiffness {
    match mesh.as_box() {
        Some(shape) => Stiffness::Box {
            stencil: box_stiffness::stencil(shape, coefficient, &row_sums).into(),
            weights: BoxWeights::lumped(shape).into(),
        },
        None => Stiffness::Cells {
            rows: CellStiffness::new(&mesh.lists(), coefficient),
            row_sums,
            nested_levels: nested::usable_levels(mesh, coefficient),
        },
    }
}

/// The load of point sources and fluxes, and the row sums of Robin conditions.
pub(super) fn point_and_boundary_terms(equation: &Equation<'_>) -> Result<(Scattered, Scattered)> {
    let (mesh, mut load, mut transfers) = (equation.mesh, Vec::new(), Vec::new());
    for &(at, strength) in &equation.point_sources {
        load.extend(mesh.locate(at)?.map(|(node, weight)| (node as u32, weight * strength)));
    }
    for (part, transfer, flux) in &equation.fluxes {
        for facet in part.facets(mesh, "a Neumann or Robin condition")?.chunks(mesh.dimension()) {
            let weight = mesh.span(facet).measure() / facet.len() as f64;
            for &node in facet {
                let at = mesh.point(node as usize);
                transfers.push((node, weight * transfer(at)));
                load.push((node, weight * flux(at)));
            }
        }
    }
    transfers.retain(|transfer| transfer.1 != 0.0);
    let [load, transfers] = [load, transfers].map(|entries| gathered(entries, |a, b| a + b));
    let values: Vec<f64> = transfers.iter().map(|transfer| transfer.1).collect();
    check_non_negative("the Robin coefficient times a node's area", &values)
        .map_err(|error: Error| error.renumbered(|k| transfers[k].0 as usize))?;
    Ok((load, transfers))
}

/// The Dirichlet values, and zero at the nodes that no cell uses.
fn fixed_values(equation: &Equation<'_>, stiffness: &Stiffness) -> Result<Scattered> {
    let (mesh, mut values) = (equation.mesh, Vec::new());
    if let Stiffness::Cells { rows, .. } = stiffness {
        values.extend(
            rows.order.iter().filter(|&&node| rows.weight(node as usize) == 0.0).map(|&node| (node, 0.0)),
        );
    }
    for (part, value) in &equation.dirichlet {
        values
            .extend(part.fixed_nodes(mesh)?.into_iter().map(|node| (node, value(mesh.point(node as usize)))));
    }
    Ok(gathered(values, |_, later| later))
}
