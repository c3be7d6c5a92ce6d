//! Fills one cell with tetrahedra on its own corners, given the diagonals of its faces.
//!
//! Tetrahedra of positive volume whose faces cancel but for the cell's surface cover each point of the cell once.
//! So neither the cone nor the search has to test for overlaps.

use super::diagonals::{Diagonals, Quadrangle, Triangle};
use super::shape::ElementShape;
use crate::fem::element::vector::{cross, dot, minus};

/// The cone is taken without a search if each of its tetrahedra has this share of the cell's volume.
const FAIR_SHARE: f64 = 0.02;
/// A tetrahedron below this share is flat but for the rounding of a file.
const LEAST_SHARE: f64 = 1e-7;
/// A cube needs five or six, and a hexahedron with warped faces perhaps one more.
const MOST_TETRAHEDRA: usize = 7;

pub(super) type Tetrahedron = [u32; 4];

/// A pyramid, a prism or a hexahedron.
#[derive(Clone, Copy, Debug)]
pub(super) struct Solid<'a> {
    pub(super) shape: ElementShape,
    pub(super) corners: &'a [u32],
}

impl Solid<'_> {
    pub(super) fn quadrangles(self) -> impl Iterator<Item = Quadrangle> {
        self.shape.quadrangles().iter().map(move |face| face.map(|k| self.corners[k]))
    }

    /// `None` if these diagonals allow no splitting.
    pub(super) fn tetrahedra(self, diagonals: &Diagonals<'_>) -> Option<Vec<Tetrahedron>> {
        let lowest = self.corners.iter().copied().min_by(|&a, &b| diagonals.rank(a, b))?;
        let mut surface = self.surface(diagonals);
        let signed_volume: f64 = surface.iter().map(|&base| volume(diagonals, base, lowest)).sum();
        if signed_volume < 0.0 {
            surface.iter_mut().for_each(|triangle| *triangle = reversed(*triangle));
        }
        // From here on, nothing depends on the order in which the cell lists its corners.
        surface.sort_unstable();
        let whole = signed_volume.abs();
        if !whole.is_normal() {
            return None;
        }

        let bases = surface.iter().filter(|triangle| !triangle.contains(&lowest));
        if bases.clone().all(|&base| volume(diagonals, base, lowest) >= FAIR_SHARE * whole) {
            return Some(bases.map(|&[a, b, c]| [lowest, a, b, c]).collect());
        }
        let mut apexes = self.corners.to_vec();
        apexes.sort_unstable();
        apexes.dedup();
        let to_beat = LEAST_SHARE * whole;
        let mut search = Search { diagonals, apexes: &apexes, placed: Vec::new(), best: None, to_beat };
        search.fill(&surface, whole, whole);
        search.best
    }

    fn surface(self, diagonals: &Diagonals<'_>) -> Vec<Triangle> {
        let triangles = self.shape.triangles().iter().map(|face| face.map(|k| self.corners[k]));
        let halves = self.quadrangles().flat_map(|face| diagonals.halves(face));
        let mut surface = Vec::with_capacity(2 * ElementShape::Hexahedron.quadrangles().len());
        surface
            .extend(triangles.filter(|&[a, b, c]| a != b && b != c && c != a).chain(halves).map(least_first));
        surface
    }
}

/// Six times the volume, which is positive if the `base` is clockwise as seen from the `apex`.
fn volume(diagonals: &Diagonals<'_>, base: Triangle, apex: u32) -> f64 {
    let [a, b, c] = base.map(|node| minus(diagonals.point(node), diagonals.point(apex)));
    dot(cross(a, b), c)
}

fn least_first([a, b, c]: Triangle) -> Triangle {
    [a, b, c].min([b, c, a]).min([c, a, b])
}

fn reversed([a, b, c]: Triangle) -> Triangle {
    [a, c, b]
}

/// A backtracking search for the splitting whose smallest tetrahedron is largest.
struct Search<'a> {
    diagonals: &'a Diagonals<'a>,
    apexes: &'a [u32],
    placed: Vec<Tetrahedron>,
    best: Option<Vec<Tetrahedron>>,
    /// The smallest volume in the best splitting so far.
    to_beat: f64,
}

impl Search<'_> {
    /// Tries each tetrahedron on the first triangle of the `front`, which encloses the volume that is `left`.
    fn fill(&mut self, front: &[Triangle], left: f64, smallest: f64) {
        let Some(&base @ [a, b, c]) = front.first() else {
            self.to_beat = smallest;
            self.best = Some(self.placed.clone());
            return;
        };
        // Each tetrahedron shortens the front by at most two triangles, and the last by four.
        if self.placed.len() + (front.len() / 2).max(2) - 1 > MOST_TETRAHEDRA {
            return;
        }
        for &apex in self.apexes.iter().filter(|apex| !base.contains(apex)) {
            let size = volume(self.diagonals, base, apex);
            let is_promising = size.min(smallest) > self.to_beat && size < left + self.to_beat;
            if is_promising && let Some(rest) = advanced(front, apex) {
                self.placed.push([apex, a, b, c]);
                self.fill(&rest, left - size, size.min(smallest));
                self.placed.pop();
            }
        }
    }
}

/// The front behind the tetrahedron between its first triangle and `apex`, unless that lies outside it.
fn advanced(front: &[Triangle], apex: u32) -> Option<Vec<Triangle>> {
    let ([a, b, c], mut rest) = (front[0], front[1..].to_vec());
    for face in [[b, a, apex], [c, b, apex], [a, c, apex]].map(least_first) {
        if let Some(place) = rest.iter().position(|&other| other == face) {
            rest.remove(place);
        } else if rest.contains(&reversed(face)) {
            return None;
        } else {
            rest.push(reversed(face));
        }
    }
    Some(rest)
}
