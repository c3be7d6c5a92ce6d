//! The potential on the sides of the box.
//!
//! Each atom adds Debye and Hückel's q Z exp(−κ(d − r))/(4π ε d (1 + κr)) at a distance d. On a panel that is
//! small beside d, that is nearly a polynomial. So each side is halved again and again, and an atom is summed on
//! the first panels that it is far from, at a few Chebyshev points only.

use std::f64::consts::PI;
use std::ops::Range;

use additive_schwarz::faer::{Mat, MatMut};
use glam::DVec3;
use rayon::prelude::*;

use super::atom::Atom;
use super::lattice::{Lattice, Node};

/// The Chebyshev points along each axis of a panel. With an atom at half the panel's length, which is the
/// nearest allowed, the error falls by 1 + √2 with each.
const POINTS: usize = 12;

/// A uniform medium around the atoms.
#[derive(Clone, Copy, Debug)]
pub struct Bulk {
    /// Z.
    pub coupling: f64,
    pub dielectric: f64,
    /// κ, the inverse Debye length.
    pub decay: f64,
}

/// An atom as one side sees it: x and y lie in the side and z is the height above it, all in spacings.
#[derive(Clone, Copy, Debug)]
struct Source {
    center: DVec3,
    radius: f64,
    strength: f64,
    decay: f64,
}

impl Source {
    fn potential(&self, x: f64, y: f64) -> f64 {
        let distance = self.center.distance(DVec3::new(x, y, 0.0));
        let screened = if self.decay > 0.0 { (self.decay * (self.radius - distance)).exp() } else { 1.0 };
        self.strength * screened / distance
    }
}

/// The values on the lower and the upper side across each axis, by the two axes that follow it in turn.
pub struct Boundary {
    counts: [usize; 3],
    sides: Vec<Mat<f64>>,
}

impl Boundary {
    pub fn new(atoms: &[Atom], bulk: Bulk, lattice: &Lattice) -> Self {
        let Lattice { counts, spacing, .. } = *lattice;
        let side = |side: usize| {
            let (across, [x, y]) = (side / 2, axes_along(side / 2));
            let level = (side % 2 * (counts[across] - 1)) as f64;
            let source = |atom: &Atom| {
                let at = lattice.coordinates(atom.center);
                let shielding = 4.0 * PI * bulk.dielectric * spacing * (1.0 + bulk.decay * atom.radius);
                Source {
                    center: DVec3::new(at[x], at[y], at[across] - level),
                    radius: atom.radius / spacing,
                    strength: atom.charge * bulk.coupling / shielding,
                    decay: bulk.decay * spacing,
                }
            };
            let sources: Vec<Source> = atoms.iter().filter(|atom| atom.charge != 0.0).map(source).collect();
            let mut values = Mat::zeros(counts[x], counts[y]);
            Panel([0..counts[x], 0..counts[y]]).add_potential(&sources, values.as_mut());
            values
        };
        Self { counts, sides: (0..6).into_par_iter().map(side).collect() }
    }

    /// The value at a node on a side.
    pub fn at(&self, node: Node) -> f64 {
        let is_on_side = |&axis: &usize| node[axis] == 0 || node[axis] + 1 == self.counts[axis];
        let across = (0..2).find(is_on_side).unwrap_or(2);
        let [x, y] = axes_along(across);
        self.sides[2 * across + usize::from(node[across] > 0)][(node[x], node[y])]
    }

    /// The nodes and values of the lower side across x, the upper one, the lower side across y, and so on.
    pub fn on_side(&self, side: usize) -> impl Iterator<Item = (Node, f64)> + Clone {
        let (across, [x, y], values) = (side / 2, axes_along(side / 2), &self.sides[side]);
        let mut node = [side % 2 * (self.counts[across] - 1); 3];
        let places = (0..values.ncols()).flat_map(|j| (0..values.nrows()).map(move |i| (i, j)));
        places.map(move |place| {
            (node[x], node[y]) = place;
            (node, values[place])
        })
    }

    pub fn scale(&mut self, factor: f64) {
        self.sides.iter_mut().for_each(|side| *side *= factor);
    }
}

/// The two axes in the sides across an axis.
pub fn axes_along(across: usize) -> [usize; 2] {
    [(across + 1) % 3, (across + 2) % 3]
}

/// A rectangle of a side's nodes.
#[derive(Clone, Debug)]
struct Panel([Range<usize>; 2]);

impl Panel {
    fn add_potential(&self, sources: &[Source], mut values: MatMut<'_, f64>) {
        if sources.is_empty() {
            return;
        }
        if values.nrows() * values.ncols() <= POINTS * POINTS {
            let nodes = self.0.clone().map(|range| range.map(|index| index as f64).collect());
            values += potential(sources, &nodes);
            return;
        }
        let (far, near): (Vec<Source>, Vec<Source>) = sources.iter().partition(|source| self.is_far(source));
        if !far.is_empty() {
            let points = self.0.each_ref().map(chebyshev_points);
            let [along_x, along_y] = [0, 1].map(|axis| interpolation(&points[axis], &self.0[axis]));
            values += along_x * potential(&far, &points) * along_y.transpose();
        }

        let axis = usize::from(values.ncols() > values.nrows());
        let (half, mut first, mut second) = (self.0[axis].len() / 2, self.clone(), self.clone());
        first.0[axis].end = self.0[axis].start + half;
        second.0[axis].start += half;
        let parts = if axis == 0 { values.split_at_row_mut(half) } else { values.split_at_col_mut(half) };
        rayon::join(|| first.add_potential(&near, parts.0), || second.add_potential(&near, parts.1));
    }

    fn is_far(&self, source: &Source) -> bool {
        let [x, y] = &self.0;
        let corner = |x: usize, y: usize| DVec3::new(x as f64, y as f64, 0.0);
        let nearest = source.center.clamp(corner(x.start, y.start), corner(x.end - 1, y.end - 1));
        source.center.distance(nearest) - source.radius >= 0.5 * x.len().max(y.len()) as f64
    }
}

/// The potential at every pair of an x and a y.
fn potential(sources: &[Source], [xs, ys]: &[Vec<f64>; 2]) -> Mat<f64> {
    Mat::from_fn(xs.len(), ys.len(), |i, j| sources.iter().map(|source| source.potential(xs[i], ys[j])).sum())
}

fn chebyshev_points(nodes: &Range<usize>) -> Vec<f64> {
    let (middle, half) = (0.5 * (nodes.start + nodes.end - 1) as f64, 0.5 * nodes.len() as f64);
    (0..POINTS).map(|k| middle + half * (PI * (k as f64 + 0.5) / POINTS as f64).cos()).collect()
}

/// The Lagrange polynomial of each of the `points`, at each of the `nodes`.
fn interpolation(points: &[f64], nodes: &Range<usize>) -> Mat<f64> {
    Mat::from_fn(nodes.len(), points.len(), |row, own| {
        let (x, others) = ((nodes.start + row) as f64, (0..points.len()).filter(|&other| other != own));
        others.map(|other| (x - points[other]) / (points[own] - points[other])).product()
    })
}
