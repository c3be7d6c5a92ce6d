//! Box meshes: each square or cube is cut into Kuhn's simplices along its main diagonal.

use super::mesh::{Group, Mesh, Origin, check_count, with_room};
use super::simplex::Simplex;
use crate::error::{Result, check_parameter};

const SIDES: [&str; 6] = ["left", "right", "bottom", "top", "back", "front"];

impl Mesh {
    /// The unit square with `cells` cells a side; see [`rectangle`](Self::rectangle).
    ///
    /// # Errors
    /// As [`rectangle`](Self::rectangle).
    pub fn unit_square(cells: usize) -> Result<Self> {
        Self::rectangle([0.0; 2], [1.0; 2], [cells; 2])
    }

    /// The unit cube with `cells` cells a side; see [`cuboid`](Self::cuboid).
    ///
    /// # Errors
    /// As [`rectangle`](Self::rectangle).
    pub fn unit_cube(cells: usize) -> Result<Self> {
        Self::cuboid([0.0; 3], [1.0; 3], [cells; 3])
    }

    /// A rectangle of right triangles, two to a cell, with nodes numbered along x first.
    ///
    /// Its sides are the boundaries 1 to 4: `left` and `right` in x, `bottom` and `top` in y.
    ///
    /// # Errors
    /// No cells along an axis, corners that are not finite and in order, or more than
    /// [`MAX_UNKNOWNS`](crate::MAX_UNKNOWNS) nodes or simplices, which is refused before anything is allocated.
    pub fn rectangle(lower: [f64; 2], upper: [f64; 2], cells: [usize; 2]) -> Result<Self> {
        grid(&lower, &upper, &cells)
    }

    /// A cuboid of six tetrahedra to a cell. Beyond a [`rectangle`](Self::rectangle)'s sides, it has
    /// the boundaries 5 and 6: `back` and `front` in z.
    ///
    /// # Errors
    /// As [`rectangle`](Self::rectangle).
    pub fn cuboid(lower: [f64; 3], upper: [f64; 3], cells: [usize; 3]) -> Result<Self> {
        grid(&lower, &upper, &cells)
    }
}

/// The position along each axis of entry `index` of an array with these `counts`, the first running fastest.
pub(super) fn position(index: usize, counts: [usize; 3]) -> [usize; 3] {
    // Indices have 32 bits, whose division is the faster one.
    let (index, [x, y, _]) = (index as u32, counts.map(|count| count as u32));
    [index % x, index / x % y, index / x / y].map(|k| k as usize)
}

fn grid(lower: &[f64], upper: &[f64], counts: &[usize]) -> Result<Mesh> {
    let dimension = counts.len();
    let (mut cells, mut spacing) = ([0; 3], [0.0; 3]);
    for axis in 0..dimension {
        let width = upper[axis] - lower[axis];
        check_parameter(
            "the number of cells along an axis",
            counts[axis] as f64,
            counts[axis] > 0,
            "at least 1",
        )?;
        check_parameter("the width of the box", width, width > 0.0, "finite and positive")?;
        (cells[axis], spacing[axis]) = (counts[axis], width / counts[axis] as f64);
    }
    let product = |extra: u128| {
        counts.iter().fold(1_u128, |product, &count| product.saturating_mul(count as u128 + extra))
    };
    let node_count = check_count("nodes", product(1))?;
    let cell_count = check_count("cells", product(0) * if dimension == 2 { 2 } else { 6 })?;
    let (mut coordinates, mut corners) =
        (with_room(node_count * dimension)?, with_room(cell_count * (dimension + 1))?);

    let nodes = cells.map(|count| count + 1);
    for node in 0..node_count {
        let at = position(node, nodes);
        coordinates.extend((0..dimension).map(|axis| {
            let share = at[axis] as f64 / cells[axis] as f64;
            if at[axis] == cells[axis] {
                upper[axis]
            } else {
                lower[axis] + share * (upper[axis] - lower[axis])
            }
        }));
    }
    let strides = [1, nodes[0], nodes[0] * nodes[1]];
    let axes: Vec<_> = (0..dimension).map(|axis| (cells[axis], strides[axis])).collect();
    kuhn_simplices(&axes, 0, &mut corners);

    let side = |side: usize| {
        let (mut along, mut members) = (axes.clone(), Vec::new());
        let (count, stride) = along.remove(side / 2);
        kuhn_simplices(&along, side % 2 * count * stride, &mut members);
        Group {
            dimension: dimension - 1,
            number: side as u32 + 1,
            name: Some(SIDES[side].to_owned()),
            members,
        }
    };
    let groups: Vec<_> = (0..2 * dimension).map(side).collect();
    let boundary = groups.iter().flat_map(|group| &group.members).copied().collect();
    let corner =
        |&node: &u32| std::array::from_fn(|axis| position(node as usize, nodes)[axis] as f64 * spacing[axis]);
    let first_cube = corners.chunks(dimension + 1).take((1..=dimension).product());
    let elements = first_cube.map(|corners| Simplex::new(corners.iter().map(corner)).element()).collect();
    let mesh = Mesh::with_origin(
        dimension,
        (coordinates, 0.0),
        corners,
        groups,
        Origin::Grid { cells, spacing, elements },
    )?;
    mesh.shape.boundary.get_or_init(|| boundary);
    Ok(mesh)
}

/// Appends the simplices of a grid with these `(cells, node stride)` axes: one for each order of the axes.
fn kuhn_simplices(axes: &[(usize, usize)], first_node: usize, corners: &mut Vec<u32>) {
    const ORDERS: [[usize; 3]; 6] = [[0, 1, 2], [1, 0, 2], [0, 2, 1], [1, 2, 0], [2, 0, 1], [2, 1, 0]];
    let counts = std::array::from_fn(|axis| axes.get(axis).map_or(1, |axis| axis.0));
    for cell in 0..counts.iter().product() {
        let base =
            first_node + position(cell, counts).iter().zip(axes).map(|(at, axis)| at * axis.1).sum::<usize>();
        for order in &ORDERS[..(1..=axes.len()).product()] {
            let mut node = base;
            corners.push(node as u32);
            for &axis in &order[..axes.len()] {
                node += axes[axis].1;
                corners.push(node as u32);
            }
        }
    }
}
