//! Circular arcs in space.
//!
//! Only the order of angles matters here, so they are measured along the square |x| + |y| = 1, from 0 to 4.
//! That needs no trigonometry.

use glam::{DVec2, DVec3};

use super::atom::Ball;

const HALF_TURN: f64 = 2.0;
const TURN: f64 = 4.0;

fn angle_of(direction: DVec2) -> f64 {
    let cosine = direction.x / (direction.x.abs() + direction.y.abs());
    if direction.y >= 0.0 { 1.0 - cosine } else { 3.0 + cosine }
}

fn direction_at(angle: f64) -> DVec2 {
    let x = (angle - HALF_TURN).abs() - 1.0;
    DVec2::new(x, (1.0 - x.abs()).copysign(HALF_TURN - angle)).normalize()
}

#[derive(Clone, Copy, Debug)]
pub struct Circle {
    pub center: DVec3,
    pub radius: f64,
    axis: DVec3,
    /// The directions of no turn and of a quarter turn.
    frame: (DVec3, DVec3),
}

impl Circle {
    pub fn new(center: DVec3, axis: DVec3, radius: f64) -> Self {
        Self { center, radius, axis, frame: axis.any_orthonormal_pair() }
    }

    pub fn in_plane(&self, vector: DVec3) -> DVec2 {
        DVec2::new(vector.dot(self.frame.0), vector.dot(self.frame.1))
    }

    fn point_at(&self, angle: f64) -> DVec3 {
        let offset = self.radius * direction_at(angle);
        self.center + offset.x * self.frame.0 + offset.y * self.frame.1
    }
}

/// An interval of angles, which does not wrap around.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    from: f64,
    to: f64,
}

impl Span {
    pub const WHOLE: Self = Self { from: 0.0, to: TURN };

    /// Removes from `spans` the unit vectors d with d·`normal` > `limit`.
    pub fn cut(spans: &mut Vec<Self>, normal: DVec2, limit: f64) {
        let discriminant = normal.length_squared() - limit * limit;
        if discriminant <= 0.0 {
            return spans.retain(|_| limit >= 0.0);
        }
        let (middle, aside) = (limit * normal, discriminant.sqrt() * normal.perp());
        let (first, last) = (angle_of(middle - aside), angle_of(middle + aside));
        if first <= last {
            for k in 0..spans.len() {
                let Self { from, to } = spans[k];
                spans[k].to = to.min(first);
                spans.push(Self { from: from.max(last), to });
            }
        } else {
            for span in spans.iter_mut() {
                *span = Self { from: span.from.max(last), to: span.to.min(first) };
            }
        }
        spans.retain(|span| span.from < span.to);
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Arc {
    circle: Circle,
    span: Span,
    ends: [DVec3; 2],
}

impl Arc {
    pub fn new(circle: Circle, span: Span) -> Self {
        Self { circle, span, ends: [span.from, span.to].map(|angle| circle.point_at(angle)) }
    }

    /// A ball that holds every point within `reach` of the arc.
    pub fn bounds(&self, reach: f64) -> Ball {
        let [first, last] = self.ends;
        if self.span.to - self.span.from < HALF_TURN {
            Ball { center: first.midpoint(last), radius: 0.5 * first.distance(last) + reach }
        } else {
            Ball { center: self.circle.center, radius: self.circle.radius + reach }
        }
    }

    pub fn distance_squared(&self, point: DVec3) -> f64 {
        let offset = point - self.circle.center;
        let in_plane = self.circle.in_plane(offset);
        if (self.span.from..=self.span.to).contains(&angle_of(in_plane)) {
            (in_plane.length() - self.circle.radius).powi(2) + offset.dot(self.circle.axis).powi(2)
        } else {
            point.distance_squared(self.ends[0]).min(point.distance_squared(self.ends[1]))
        }
    }
}
