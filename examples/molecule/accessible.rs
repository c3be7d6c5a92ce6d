//! The solvent-accessible surface: where the centre of a probe lies that touches the molecule.
//!
//! It is the boundary of the atoms' balls, each grown by the probe's radius. It consists of patches of
//! their spheres, which meet in circular arcs. The probe covers a point if and only if the nearest place on
//! some patch or arc is within its radius, so the molecular surface follows without sampling.

use std::collections::HashMap;

use glam::{DVec2, DVec3, I64Vec3};
use rayon::prelude::*;

use super::arc::{Arc, Circle, Span};
use super::atom::Ball;

/// A ball buries only what lies this deep in it, so that rounding cannot make coincident circles bury each other.
const DEPTH: f64 = 1e-9;

/// The part of a sphere that another ball buries: the points p with (p − centre)·`axis` > `height`.
#[derive(Clone, Copy, Debug)]
struct Cap {
    axis: DVec3,
    height: f64,
    rim_radius: f64,
    /// Whether the rim's arcs are listed with this sphere, and not with the other.
    owns_rim: bool,
}

/// What other balls leave of one sphere.
#[derive(Debug)]
pub struct Patch {
    pub ball: Ball,
    caps: Vec<Cap>,
    pub arcs: Vec<Arc>,
}

/// The patches of those of the grown `balls` that are not wholly buried.
pub fn patches(balls: &[Ball]) -> Vec<Patch> {
    let cells = CellList::new(balls);
    let patch = |own: usize| Patch::new(balls[own], caps(balls, own, cells.near(balls[own].center))?);
    (0..balls.len()).into_par_iter().filter_map(patch).collect()
}

/// The caps on one sphere; `None` if another ball swallows it.
fn caps(balls: &[Ball], own: usize, candidates: impl Iterator<Item = usize>) -> Option<Vec<Cap>> {
    let (Ball { center, radius }, mut caps) = (balls[own], Vec::new());
    for other in candidates.filter(|&other| other != own) {
        let (offset, other_radius) = (balls[other].center - center, balls[other].radius);
        if offset.length_squared() >= (radius + other_radius).powi(2) {
            continue;
        }
        let distance = offset.length();
        if distance > (radius - other_radius).abs() {
            let height = (distance.powi(2) + radius.powi(2) - other_radius.powi(2)) / (2.0 * distance);
            let rim_radius = (radius.powi(2) - height.powi(2)).max(0.0).sqrt();
            caps.push(Cap { axis: offset / distance, height, rim_radius, owns_rim: own < other });
        } else if (other_radius, other) > (radius, own) {
            return None;
        }
    }
    Some(outermost(caps, radius))
}

/// The caps that lie in no other, the largest first.
fn outermost(mut caps: Vec<Cap>, radius: f64) -> Vec<Cap> {
    caps.sort_unstable_by(|a, b| a.height.total_cmp(&b.height));
    let mut kept: Vec<Cap> = Vec::new();
    for cap in caps {
        // The angle between the axes is less than the difference of the caps' half-angles.
        let contains = |larger: &Cap| {
            let cosine_of_difference = larger.height * cap.height + larger.rim_radius * cap.rim_radius;
            radius.powi(2) * larger.axis.dot(cap.axis) > cosine_of_difference + DEPTH
        };
        if !kept.iter().any(contains) {
            kept.push(cap);
        }
    }
    kept
}

impl Patch {
    fn new(ball: Ball, caps: Vec<Cap>) -> Option<Self> {
        let (mut arcs, mut spans, mut is_exposed) = (Vec::new(), Vec::new(), caps.is_empty());
        for cap in &caps {
            if is_exposed && !cap.owns_rim {
                continue;
            }
            let rim = Circle::new(ball.center + cap.height * cap.axis, cap.axis, cap.rim_radius);
            find_exposed(&rim, ball.center, &caps, &mut spans);
            is_exposed |= !spans.is_empty();
            if cap.owns_rim {
                arcs.extend(spans.iter().map(|&span| Arc::new(rim, span)));
            }
        }
        is_exposed.then_some(Self { ball, caps, arcs })
    }

    /// Whether the ray from the centre through `point` meets the patch.
    pub fn faces(&self, point: DVec3) -> bool {
        let on_sphere = self.ball.radius * (point - self.ball.center).normalize();
        self.caps.iter().all(|cap| on_sphere.dot(cap.axis) <= cap.height)
    }
}

/// Writes the spans of a circle on the sphere around `center` that lie in none of its caps.
fn find_exposed(circle: &Circle, center: DVec3, caps: &[Cap], spans: &mut Vec<Span>) {
    spans.clear();
    spans.push(Span::WHOLE);
    for cap in caps {
        let normal: DVec2 = circle.radius * circle.in_plane(cap.axis);
        Span::cut(spans, normal, cap.height + DEPTH - (circle.center - center).dot(cap.axis));
        if spans.is_empty() {
            return;
        }
    }
}

/// The balls by the cube that holds their centre. Balls that overlap lie in adjacent cubes.
struct CellList {
    side: f64,
    members: HashMap<I64Vec3, Vec<usize>>,
}

impl CellList {
    fn new(balls: &[Ball]) -> Self {
        let side = 2.0 * balls.iter().map(|ball| ball.radius).fold(0.0, f64::max);
        let mut list = Self { side, members: HashMap::new() };
        for (index, ball) in balls.iter().enumerate() {
            list.members.entry(list.cell(ball.center)).or_default().push(index);
        }
        list
    }

    fn cell(&self, point: DVec3) -> I64Vec3 {
        (point / self.side).floor().as_i64vec3()
    }

    fn near(&self, point: DVec3) -> impl Iterator<Item = usize> {
        let steps = (0..27).map(|k| I64Vec3::new(k % 3, k / 3 % 3, k / 9) - 1);
        let cell = self.cell(point);
        steps.filter_map(move |step| self.members.get(&cell.wrapping_add(step))).flatten().copied()
    }
}
