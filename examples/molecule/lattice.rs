//! The box around a molecule, and its nodes.

use additive_schwarz::fem::Mesh;
use glam::DVec3;

use super::atom::Atom;

/// The spacing, and the solvent between the molecule and each side, unless the user chooses.
const SPACING: f64 = 0.5;
const MARGIN: f64 = 10.0;
/// A charge is spread over the nodes within this many spacings, which must not lie on a side.
const CHARGE_REACH: f64 = 1.5;

pub type Node = [usize; 3];

/// Evenly spaced nodes, with x running fastest.
#[derive(Clone, Copy, Debug)]
pub struct Lattice {
    pub counts: [usize; 3],
    pub spacing: f64,
    pub origin: DVec3,
}

/// What the user has chosen of the box. Either makes it a cube.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cube {
    pub points: Option<usize>,
    pub length: Option<f64>,
}

#[derive(Debug, thiserror::Error)]
pub enum LatticeError {
    #[error(
        "the atom on line {line} lies outside the box, or too near its side to spread its charge; raise \
         --length to {length}, or leave it out"
    )]
    Outside { line: usize, length: f64 },
    #[error("a grid of {} × {} × {} points cannot be used: {cause}; give fewer --points", counts[0], counts[1], counts[2])]
    TooLarge { counts: [usize; 3], cause: additive_schwarz::Error },
}

impl Lattice {
    /// A box that is centred on the bounding box of the atoms' centres.
    pub fn around(atoms: &[Atom], cube: Cube) -> Result<Self, LatticeError> {
        let centers = atoms.iter().map(|atom| atom.center);
        let center =
            0.5 * (centers.clone().fold(DVec3::MAX, DVec3::min) + centers.fold(DVec3::MIN, DVec3::max));
        let reaches = atoms.iter().map(|atom| (atom.center - center).abs() + atom.radius);
        let fitted = 2.0 * (reaches.fold(DVec3::ZERO, DVec3::max) + MARGIN);
        let points_for = |length: f64| ((length / SPACING).ceil().max(4.0) + 1.0) as usize;

        let (counts, spacing) = if cube.points.is_none() && cube.length.is_none() {
            (fitted.to_array().map(points_for), SPACING)
        } else {
            let length = cube.length.unwrap_or(fitted.max_element());
            let points = cube.points.unwrap_or(points_for(length));
            ([points; 3], length / (points - 1) as f64)
        };
        let cells = counts.map(|count| count - 1);
        // A box's mesh is implicit, so this costs nothing.
        Mesh::cuboid([0.0; 3], [1.0; 3], cells).map_err(|cause| LatticeError::TooLarge { counts, cause })?;

        let half = 0.5 * spacing * DVec3::from(cells.map(|cells| cells as f64));
        let lattice = Self { counts, spacing, origin: center - half };
        lattice.check_holds(atoms, center).map(|()| lattice)
    }

    fn check_holds(&self, atoms: &[Atom], center: DVec3) -> Result<(), LatticeError> {
        let half = center - self.origin;
        // The factor by which the box must grow to hold an atom.
        let growth = |atom: &Atom| {
            let clearance = if atom.charge == 0.0 { 0.0 } else { CHARGE_REACH * self.spacing };
            ((atom.center - center).abs() / (half - clearance)).max_element()
        };
        match atoms.iter().max_by(|a, b| growth(a).total_cmp(&growth(b))) {
            Some(atom) if growth(atom) >= 1.0 => {
                let needed = 2.0 * half.max_element() * growth(atom);
                Err(LatticeError::Outside { line: atom.line, length: needed.floor() + 1.0 })
            }
            _ => Ok(()),
        }
    }

    pub fn node_count(&self) -> usize {
        self.counts.iter().product()
    }

    #[inline]
    pub fn index(&self, [i, j, k]: Node) -> usize {
        i + self.counts[0] * (j + self.counts[1] * k)
    }

    pub fn point(&self, node: Node) -> DVec3 {
        self.origin + self.spacing * DVec3::from(node.map(|index| index as f64))
    }

    /// The corner opposite the origin.
    pub fn far_corner(&self) -> DVec3 {
        self.point(self.counts.map(|count| count - 1))
    }

    /// Where a point lies, in spacings from the first node.
    pub fn coordinates(&self, point: DVec3) -> DVec3 {
        (point - self.origin) / self.spacing
    }
}
