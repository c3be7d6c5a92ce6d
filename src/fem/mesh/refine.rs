//! Uniform refinement.

use std::collections::BTreeSet;

use rayon::prelude::*;

use super::group::Group;
use super::pairing::{Classes, Pair, partners};
use super::unstructured::Unstructured;
use super::{Mesh, Refinement, with_room};
use crate::error::{Result, check_count};
use crate::fem::element::vector::{length, minus};

impl Mesh {
    /// The mesh with every edge halved: four triangles or eight tetrahedra for each cell.
    ///
    /// The old nodes keep their numbers and the groups and periodic pairs carry over. The result remembers this mesh,
    /// which gives the solvers their coarse spaces.
    ///
    /// # Errors
    /// If the result would have more than [`MAX_UNKNOWNS`](crate::MAX_UNKNOWNS) cells.
    pub fn refined(&self) -> Result<Self> {
        let dimension = self.dimension();
        let cell_count = check_count("cells", (self.cell_count() as u128) << dimension)?;
        let mut cells = with_room(cell_count * (dimension + 1))?;
        let mut edges: Vec<u64> = with_room(self.cell_count() * dimension * (dimension + 1) / 2)?;
        let old = self.lists();
        for corners in old.cells.chunks(dimension + 1) {
            edges.extend(corners.iter().flat_map(|&a| {
                corners.iter().filter(move |&&b| a < b).map(move |&b| u64::from(a) << 32 | u64::from(b))
            }));
        }
        edges.par_sort_unstable();
        edges.dedup();
        let edges: Vec<[u32; 2]> = edges.iter().map(|&edge| [(edge >> 32) as u32, edge as u32]).collect();

        let mut coordinates = old.coordinates.clone();
        for edge in &edges {
            let [a, b] = edge.map(|node| self.point(node as usize));
            coordinates.extend((0..dimension).map(|axis| 0.5 * (a[axis] + b[axis])));
        }
        let splitter = Splitter { mesh: self, edges: &edges };
        old.cells.chunks(dimension + 1).for_each(|corners| splitter.split(corners, &mut cells));
        let groups = self.groups.iter().map(|group| splitter.split_group(group)).collect();
        let lists = Unstructured { dimension, coordinates, height: old.height, cells };
        let pairing = self.pairing.mapped(|pairs| splitter.with_midpoints(pairs));
        Ok(Self::from_unstructured(lists, groups, Some(Refinement { coarse: self.clone(), edges }))?
            .with_pairing(pairing))
    }
}

struct Splitter<'a> {
    mesh: &'a Mesh,
    edges: &'a [[u32; 2]],
}

impl Splitter<'_> {
    /// The new node between two old ones, if they share an edge.
    fn midpoint(&self, a: u32, b: u32) -> Option<u32> {
        let edge = self.edges.binary_search(&[a.min(b), a.max(b)]).ok()?;
        Some((self.mesh.node_count() + edge) as u32)
    }

    /// The sorted `pairs`, and those of the midpoints of the boundary's edges that they take to each other.
    ///
    /// One end of an edge may be paired only through others: a file need not list a node on the edge of two sides with both.
    fn with_midpoints(&self, pairs: &[Pair]) -> Vec<Pair> {
        if pairs.is_empty() {
            return Vec::new();
        }
        let (classes, mut all) = (Classes::new(pairs), pairs.to_vec());
        let facets = self.mesh.boundary().chunks(self.mesh.dimension());
        let sides =
            facets.flat_map(|facet| facet.iter().flat_map(move |&a| facet.iter().map(move |&b| [a, b])));
        let edges: BTreeSet<[u32; 2]> = sides.filter(|[a, b]| a != b).collect();
        for &[a, b] in &edges {
            let is_on_axis = partners(pairs, b).any(|image| image == b);
            for image_of_a in partners(pairs, a).filter(|&image| image != a) {
                let images_of_b = classes.members(b).filter(|&image| image != b || is_on_axis);
                for image_of_b in images_of_b.filter(|&image| edges.contains(&[image_of_a, image])) {
                    all.extend(
                        self.midpoint(a, b).zip(self.midpoint(image_of_a, image_of_b)).map(Pair::from),
                    );
                }
            }
            if is_on_axis && partners(pairs, a).any(|image| image == a) {
                all.extend(self.midpoint(a, b).map(|middle| [middle; 2]));
            }
        }
        all
    }

    fn split_group(&self, group: &Group) -> Group {
        let mut members = Vec::new();
        if group.dimension == self.mesh.dimension() {
            members.extend(
                group.members.iter().flat_map(|&cell| cell << group.dimension..(cell + 1) << group.dimension),
            );
        } else {
            group.members.chunks(group.dimension + 1).for_each(|corners| self.split(corners, &mut members));
        }
        Group { members, name: group.name.clone(), ..*group }
    }

    /// Appends the children of a simplex. One that is not made of the mesh's edges stays whole.
    fn split(&self, corners: &[u32], children: &mut Vec<u32>) {
        let mut middle = [[0; 4]; 4];
        for (i, &a) in corners.iter().enumerate() {
            middle[i][i] = a;
            for (j, &b) in corners[..i].iter().enumerate() {
                let Some(midpoint) = self.midpoint(a, b) else {
                    return children.extend(corners);
                };
                middle[i][j] = midpoint;
                middle[j][i] = middle[i][j];
            }
        }
        middle[..corners.len()].iter().for_each(|at_corner| children.extend(&at_corner[..corners.len()]));
        match corners.len() {
            3 => children.extend([middle[0][1], middle[1][2], middle[0][2]]),
            4 => {
                // Cutting the inner octahedron along its shortest diagonal keeps the shapes from decaying.
                let diagonal = |order: &[usize; 4]| {
                    let [a, b, c, d] = order.map(|k| self.mesh.point(corners[k] as usize));
                    length(minus(minus(a, c), minus(d, b)))
                };
                let orders = [[0, 2, 1, 3], [0, 3, 1, 2], [0, 1, 2, 3]];
                let [a, b, c, d] = orders
                    .into_iter()
                    .min_by(|p, q| diagonal(p).total_cmp(&diagonal(q)))
                    .unwrap_or(orders[0]);
                let ring = [middle[a][c], middle[a][d], middle[b][d], middle[b][c]];
                (0..4)
                    .for_each(|k| children.extend([middle[a][b], middle[c][d], ring[k], ring[(k + 1) % 4]]));
            }
            _ => {}
        }
    }
}
