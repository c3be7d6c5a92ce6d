//! Splits quadrangles, pyramids, prisms and hexahedra into simplices: conformingly, and without new nodes.

mod diagonals;
mod flips;
mod shape;
mod solid;

use std::collections::BTreeMap;
use std::ops::Range;

use self::diagonals::Diagonals;
pub(crate) use self::shape::ElementShape;
use self::solid::Solid;
use super::periodic::link::Link;
use crate::error::{Error, MeshError, Result};
use crate::fem::element::vector::{Vector, combine, cross, minus};
use crate::linalg::tasks::map_runs;

/// The cells that one task splits.
const TASK_LEN: usize = 1024;

/// The simplices that a list of elements has become.
#[derive(Debug, Default)]
pub(crate) struct Simplices {
    pub(crate) corners: Vec<u32>,
    /// How many each element gave.
    pub(crate) counts: Vec<u8>,
}

impl Simplices {
    fn push<const N: usize>(&mut self, of_element: &[[u32; N]]) {
        self.corners.extend(of_element.as_flattened());
        self.counts.push(of_element.len() as u8);
    }
}

/// The triangles of the quadrangles, and the tetrahedra of the [`SOLIDS`](ElementShape::SOLIDS) in turn.
///
/// `corners` lists the elements of each shape, in a mesh of this `dimension`. The faces that `links` pair are cut
/// alike, unless no splitting is then found.
pub(crate) fn split(
    points: &[Vector],
    corners: &[Vec<u32>; ElementShape::COUNT],
    dimension: usize,
    links: &[Link],
) -> Result<[Simplices; 2]> {
    let of_shape = |shape: ElementShape| {
        corners[shape as usize]
            .chunks_exact(shape.corner_count())
            .map(move |corners| Solid { shape, corners })
    };
    let solids: Vec<Solid<'_>> = ElementShape::SOLIDS.into_iter().flat_map(of_shape).collect();
    let attempt = |links: &[Link]| {
        let mut diagonals = Diagonals::new(points, dimension);
        tie_partners(&solids, links, points.len(), &mut diagonals);
        let mut tetrahedra = split_solids(&solids, &diagonals);
        if tetrahedra.counts.contains(&0) {
            let stuck = (0..solids.len()).filter(|&cell| tetrahedra.counts[cell] == 0).collect();
            flips::free_cells(&solids, stuck, &mut diagonals)?;
            tetrahedra = split_solids(&solids, &diagonals);
        }
        Ok((diagonals, tetrahedra))
    };
    let (diagonals, tetrahedra) = attempt(links)
        .or_else(|cell| if links.is_empty() { Err(cell) } else { attempt(&[]) })
        .map_err(|cell: usize| tangled(points, solids[cell].corners))?;

    let (mut triangles, mut halves) = (Simplices::default(), Vec::new());
    for &quadrangle in corners[ElementShape::Quadrangle as usize].as_chunks().0 {
        halves.clear();
        halves.extend(diagonals.halves(quadrangle));
        if dimension == 2 && !cover_once(points, &halves) {
            return Err(tangled(points, &quadrangle));
        }
        triangles.push(&halves);
    }
    Ok([triangles, tetrahedra])
}

/// Ties each face whose corners are all on the first side of a link to its image.
fn tie_partners(solids: &[Solid<'_>], links: &[Link], node_count: usize, diagonals: &mut Diagonals<'_>) {
    if solids.is_empty() || links.is_empty() {
        return;
    }
    let (mut images, mut is_linked) = (BTreeMap::new(), vec![false; node_count]);
    for (number, link) in links.iter().enumerate() {
        for &[node, image] in &link.pairs {
            images.insert((node, number), image);
            is_linked[node as usize] = true;
        }
    }
    let faces = solids.iter().flat_map(|solid| solid.quadrangles());
    for face in faces.filter(|face| face.iter().all(|&node| is_linked[node as usize])) {
        for (&(_, link), _) in images.range((face[0], 0)..(face[0], links.len())) {
            if let [Some(&a), Some(&b), Some(&c), Some(&d)] = face.map(|node| images.get(&(node, link))) {
                diagonals.tie(face, [a, b, c, d]);
            }
        }
    }
}

/// A cell that has no splitting gives no tetrahedra.
fn split_solids(solids: &[Solid<'_>], diagonals: &Diagonals<'_>) -> Simplices {
    let task = |run: Range<usize>| {
        let mut simplices = Simplices::default();
        solids[run].iter().for_each(|solid| simplices.push(&solid.tetrahedra(diagonals).unwrap_or_default()));
        simplices
    };
    let (corners, counts): (Vec<_>, Vec<_>) =
        map_runs(solids.len(), TASK_LEN, task).into_iter().map(|part| (part.corners, part.counts)).unzip();
    Simplices { corners: corners.concat(), counts: counts.concat() }
}

/// Whether the halves of a cell in the plane exist and turn the same way. They do not if its sides cross.
fn cover_once(points: &[Vector], halves: &[[u32; 3]]) -> bool {
    let is_clockwise = |triangle: &[u32; 3]| {
        let [a, b, c] = triangle.map(|node| points[node as usize]);
        cross(minus(b, a), minus(c, a))[2] < 0.0
    };
    halves.first().is_some_and(|first| halves.iter().all(|half| is_clockwise(half) == is_clockwise(first)))
}

fn tangled(points: &[Vector], corners: &[u32]) -> Error {
    let corners: Vec<Vector> = corners.iter().map(|&node| points[node as usize]).collect();
    MeshError::TangledCell { at: combine(std::iter::repeat(1.0 / corners.len() as f64), &corners) }.into()
}
