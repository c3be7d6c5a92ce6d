//! How many of the meshes that one was refined from make good coarse spaces.

use crate::fem::Mesh;
use crate::fem::assembly::coefficient::Coefficient;
use crate::fem::assembly::diffusion::spectrum;
use crate::fem::mesh::Refinement;
use crate::space::grid::interpolation_wins;

/// Refining cells more slender than this gives coarse spaces that a pointwise smoother cannot complement.
const SLENDER: f64 = 8.0;
/// The same for the ratio of a diffusion tensor's eigenvalues.
const ANISOTROPIC: f64 = 4.0;

/// The least and the greatest κ in some cells.
type Spread = [f64; 2];

fn widen([least, greatest]: &mut Spread, other: Spread) {
    (*least, *greatest) = (least.min(other[0]), greatest.max(other[1]));
}

/// A level is used for as long as κ varies little enough under each of its basis functions.
pub(crate) fn usable_levels(mesh: &Mesh, coefficient: &Coefficient) -> usize {
    let Some(root) = mesh.refinements().last().map(|refinement| &refinement.coarse) else { return 0 };
    if (0..root.cell_count()).any(|cell| root.simplex(cell).aspect() >= SLENDER) {
        return 0;
    }
    if coefficient.is_constant() {
        return mesh.refinements().count();
    }
    let mut spreads: Vec<Spread> = vec![[f64::INFINITY, 0.0]; mesh.node_count()];
    for cell in 0..mesh.cell_count() {
        let spread = spectrum(coefficient.tensor(cell, 0));
        if spread[1] > ANISOTROPIC * spread[0] {
            return 0;
        }
        mesh.cell(cell).for_each(|node| widen(&mut spreads[node], spread));
    }
    let wins = |refinement: &&Refinement| {
        let midpoints = spreads.split_off(refinement.coarse.node_count());
        for (ends, spread) in refinement.edges.iter().zip(midpoints) {
            ends.iter().for_each(|&end| widen(&mut spreads[end as usize], spread));
        }
        interpolation_wins(spreads.iter().map(|[least, greatest]| (greatest / least).max(1.0)))
    };
    mesh.refinements().take_while(wins).count()
}
