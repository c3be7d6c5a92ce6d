//! Spreads the atoms' charges over the nodes.

use rayon::prelude::*;

use super::atom::Atom;
use super::lattice::{Lattice, Node};

/// Values at a few nodes.
pub type Scattered = Vec<(Node, f64)>;

/// The charge of each node that has any, in the lattice's order. Each atom gives to 27, by quadratic B-splines.
pub fn spread(atoms: &[Atom], lattice: &Lattice) -> Scattered {
    let mut by_plane = vec![Vec::new(); lattice.counts[2]];
    for atom in atoms.iter().filter(|atom| atom.charge != 0.0) {
        let [along_x, along_y, along_z] = lattice.coordinates(atom.center).to_array().map(spline);
        for (k, share) in along_z {
            by_plane[k].push((along_x, along_y, share * atom.charge));
        }
    }
    let [nx, ny, _] = lattice.counts;
    let planes = by_plane.into_par_iter().enumerate().filter(|(_, members)| !members.is_empty());
    let spread_in_plane = |(k, members): (usize, Vec<(Shares, Shares, f64)>)| {
        let mut charges = vec![0.0; nx * ny];
        for (along_x, along_y, charge) in members {
            for (j, y_share) in along_y {
                along_x.iter().for_each(|&(i, x_share)| charges[i + nx * j] += x_share * y_share * charge);
            }
        }
        let charged = charges.into_iter().enumerate().filter(|&(_, charge)| charge != 0.0);
        charged.map(move |(place, charge)| ([place % nx, place / nx, k], charge))
    };
    planes.flat_map_iter(spread_in_plane).collect()
}

/// Three neighbouring indices, each with its share.
type Shares = [(usize, f64); 3];

fn spline(coordinate: f64) -> Shares {
    let (nearest, offset) = (coordinate.round() as usize, coordinate - coordinate.round());
    [
        (nearest - 1, 0.5 * (0.5 - offset).powi(2)),
        (nearest, 0.75 - offset.powi(2)),
        (nearest + 1, 0.5 * (0.5 + offset).powi(2)),
    ]
}
