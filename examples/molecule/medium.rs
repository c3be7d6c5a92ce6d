//! Which edges of the lattice lie in the solute, and which nodes the ions reach.
//!
//! Each plane of nodes is a task, and each atom or arc visits only the points near it.

use std::ops::Range;

use glam::DVec3;
use rayon::prelude::*;

use super::accessible::{self, Patch};
use super::arc::Arc;
use super::atom::{Atom, Ball, balls};
use super::lattice::{Lattice, Node};
use super::physics::Physics;

/// What lies at a node and on the edges that start there: a bit for each axis, and one for the ions.
#[derive(Clone, Copy, Debug, Default)]
pub struct Site(u8);

impl Site {
    const EXCLUDES_IONS: usize = 3;

    /// Whether the midpoint of the edge along `axis` is inside the molecular surface.
    #[inline]
    pub fn is_solute(self, axis: usize) -> bool {
        self.0 >> axis & 1 == 1
    }

    #[inline]
    pub fn admits_ions(self) -> bool {
        self.0 >> Self::EXCLUDES_IONS & 1 == 0
    }
}

pub struct Medium {
    pub lattice: Lattice,
    pub sites: Vec<Site>,
}

impl Medium {
    pub fn new(atoms: &[Atom], physics: &Physics, lattice: Lattice) -> Self {
        let probe = physics.probe_radius;
        let [cores, grown, ion_free] = [0.0, probe, physics.ion_radius].map(|margin| balls(atoms, margin));
        let patches = if probe > 0.0 { accessible::patches(&grown) } else { Vec::new() };
        let arcs = patches.iter().flat_map(|patch| &patch.arcs);
        let surface = Surface {
            probe,
            cores: ByPlane::new(&lattice, &cores, |ball| *ball),
            grown: ByPlane::new(&lattice, &grown, |ball| *ball),
            patches: ByPlane::new(&lattice, &patches, |patch| patch.ball),
            arcs: ByPlane::new(&lattice, arcs, |arc| arc.bounds(probe)),
        };
        let ion_free = ByPlane::new(&lattice, &ion_free, |ball| *ball);

        let mut sites = vec![Site::default(); lattice.node_count()];
        sites.par_chunks_mut(lattice.counts[0] * lattice.counts[1]).enumerate().for_each(|(k, sites)| {
            for axis in 0..3 {
                let mut midpoints = Plane::new(&lattice, k, 0.5 * DVec3::AXES[axis]);
                surface.classify(k, &mut midpoints);
                midpoints.record(axis, sites);
            }
            let mut nodes = Plane::new(&lattice, k, DVec3::ZERO);
            ion_free.0[k].iter().for_each(|ball| nodes.fill(ball, State::Inside));
            nodes.record(Site::EXCLUDES_IONS, sites);
        });
        Self { lattice, sites }
    }

    #[inline]
    pub fn site(&self, node: Node) -> Site {
        self.sites[self.lattice.index(node)]
    }
}

/// For each plane of nodes, the things that come near it or the edges that start on it.
struct ByPlane<'a, T>(Vec<Vec<&'a T>>);

impl<'a, T> ByPlane<'a, T> {
    fn new(lattice: &Lattice, things: impl IntoIterator<Item = &'a T>, bounds: impl Fn(&T) -> Ball) -> Self {
        let mut planes = vec![Vec::new(); lattice.counts[2]];
        for thing in things {
            let Ball { center, radius } = bounds(thing);
            let (middle, reach) = (lattice.coordinates(center).z, radius / lattice.spacing + 1.0);
            planes[indices_within(middle, reach, lattice.counts[2])]
                .iter_mut()
                .for_each(|plane| plane.push(thing));
        }
        Self(planes)
    }
}

/// The whole numbers below `count` that are at most `reach` from `middle`.
fn indices_within(middle: f64, reach: f64, count: usize) -> Range<usize> {
    // Casts round towards zero and stop there. Counting down from `count` rounds up.
    let end = ((middle + reach + 1.0) as usize).min(count);
    let start = count.saturating_sub((count as f64 - (middle - reach)) as usize);
    start.min(end)..end
}

/// The molecular surface, which encloses what a probe that overlaps no atom cannot reach.
struct Surface<'a> {
    probe: f64,
    cores: ByPlane<'a, Ball>,
    grown: ByPlane<'a, Ball>,
    patches: ByPlane<'a, Patch>,
    arcs: ByPlane<'a, Arc>,
}

impl Surface<'_> {
    fn classify(&self, k: usize, plane: &mut Plane) {
        self.grown.0[k].iter().for_each(|ball| plane.fill(ball, State::Unreached));
        self.cores.0[k].iter().for_each(|ball| plane.fill(ball, State::Inside));
        for patch in &self.patches.0[k] {
            plane.reach(&patch.ball, |point| patch.faces(point));
        }
        for arc in &self.arcs.0[k] {
            plane.reach(&arc.bounds(self.probe), |point| arc.distance_squared(point) < self.probe.powi(2));
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    Outside,
    /// In no atom, but no place for the probe's centre. It is inside unless the probe covers it.
    Unreached,
    Inside,
}

/// The points of one plane of nodes, shifted.
struct Plane {
    lattice: Lattice,
    states: Vec<State>,
}

impl Plane {
    fn new(lattice: &Lattice, k: usize, shift: DVec3) -> Self {
        let [nx, ny, _] = lattice.counts;
        let origin = lattice.point([0, 0, k]) + lattice.spacing * shift;
        Self {
            lattice: Lattice { counts: [nx, ny, 1], origin, ..*lattice },
            states: vec![State::Outside; nx * ny],
        }
    }

    /// Calls `visit` with the first node and the states of each row of points in a ball.
    fn rows_in(&mut self, ball: &Ball, mut visit: impl FnMut(Node, &mut [State])) {
        let (center, [nx, ny, _]) = (self.lattice.coordinates(ball.center), self.lattice.counts);
        let disc_squared = (ball.radius / self.lattice.spacing).powi(2) - center.z.powi(2);
        if disc_squared < 0.0 {
            return;
        }
        for j in indices_within(center.y, disc_squared.sqrt(), ny) {
            let half_chord = (disc_squared - (j as f64 - center.y).powi(2)).max(0.0).sqrt();
            let row = indices_within(center.x, half_chord, nx);
            visit([row.start, j, 0], &mut self.states[j * nx..][row]);
        }
    }

    fn fill(&mut self, ball: &Ball, state: State) {
        self.rows_in(ball, |_, states| states.fill(state));
    }

    /// Moves outside the unreached points in `bounds` that the probe covers.
    fn reach(&mut self, bounds: &Ball, is_covered: impl Fn(DVec3) -> bool) {
        let lattice = self.lattice;
        self.rows_in(bounds, |[first, j, k], states| {
            for (i, state) in (first..).zip(states) {
                if *state == State::Unreached && is_covered(lattice.point([i, j, k])) {
                    *state = State::Outside;
                }
            }
        });
    }

    fn record(&self, bit: usize, sites: &mut [Site]) {
        for (site, &state) in sites.iter_mut().zip(&self.states) {
            site.0 |= u8::from(state != State::Outside) << bit;
        }
    }
}
