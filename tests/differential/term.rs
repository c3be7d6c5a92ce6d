//! Random terms: the built-in ones, and those that users write themselves.

use additive_schwarz::terms::{Bounds, Exponential, L1, Monomial, Scaled, Sinh, Sum, Zero};
use additive_schwarz::{Real, SeparableConvex};
use serde::{Deserialize, Serialize};

use super::random::Random;

pub type Term<T> = Box<dyn SeparableConvex<T>>;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Kind {
    Zero,
    Power(f64),
    Sinh(f64),
    Exponential(f64),
    L1,
    /// y ln y − y, above this bound.
    Entropy(f64),
    /// −ln y, above this bound.
    Barrier(f64),
    /// Quadratic up to this width, and linear beyond.
    Huber(f64),
    /// |y + ½| + |y| + |y − ½|.
    Kinks,
}

/// A term whose slope is about `strength` where |y| is about `unit`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Shape {
    pub kind: Kind,
    pub strength: f64,
    pub unit: f64,
}

impl Shape {
    /// `unit` must be a power of two, so that kinks are the same numbers in either precision.
    pub fn draw(random: &mut Random, strength: f64, unit: f64) -> Self {
        let least = 0.5_f64.powi(random.pick(&[10, 27, 40, 60]));
        let kinds = [
            Kind::Zero,
            Kind::Zero,
            Kind::Power(random.pick(&[2.0, 2.5, 3.0, 4.0, 8.0])),
            Kind::Power(random.pick(&[1.1, 1.25, 1.5, 1.9])),
            Kind::Sinh(random.decades(0.0, 1.2)),
            Kind::Exponential(random.pick(&[-1.0, 1.0]) * random.decades(0.0, 1.0)),
            Kind::L1,
            Kind::Entropy(least),
            Kind::Barrier(least),
            Kind::Huber(random.decades(-4.0, 0.0)),
            Kind::Kinks,
        ];
        Self { kind: random.pick(&kinds), strength, unit }
    }

    fn build<T: Real>(self) -> Term<T> {
        let Self { strength, unit, .. } = self;
        match self.kind {
            Kind::Zero => Box::new(Zero),
            Kind::Power(degree) => Box::new(Monomial::new(strength / unit.powf(degree - 1.0), degree)),
            Kind::Sinh(rate) => Box::new(Sinh::new(strength / rate, rate / unit)),
            Kind::Exponential(rate) => Box::new(Exponential::new(strength / rate, rate / unit)),
            Kind::L1 => Box::new(L1::new(strength)),
            _ => Box::new(self),
        }
    }

    fn kinks(&self) -> &'static [f64] {
        if self.kind == Kind::Kinks { &[-0.5, 0.0, 0.5] } else { &[] }
    }
}

impl<T: Real> SeparableConvex<T> for Shape {
    fn value(&self, _: usize, y: T) -> T {
        let x = y.widen() / self.unit;
        let value = match self.kind {
            Kind::Entropy(_) => x * x.ln() - x,
            Kind::Barrier(_) => -x.ln(),
            Kind::Huber(width) if x.abs() < width => 0.5 * x * x / width,
            Kind::Huber(width) => x.abs() - 0.5 * width,
            _ => self.kinks().iter().map(|kink| (x - kink).abs()).sum(),
        };
        T::of(self.strength * self.unit * value)
    }

    fn derivative(&self, node: usize, y: T) -> T {
        self.one_sided_derivatives(node, y).0
    }

    fn one_sided_derivatives(&self, _: usize, y: T) -> (T, T) {
        let x = y.widen() / self.unit;
        let right = match self.kind {
            Kind::Entropy(_) => x.ln(),
            Kind::Barrier(_) => -1.0 / x,
            Kind::Huber(width) => (x / width).clamp(-1.0, 1.0),
            _ => self.kinks().iter().map(|&kink| if x < kink { -1.0 } else { 1.0 }).sum(),
        };
        let jump = if self.kinks().contains(&x) { 2.0 } else { 0.0 };
        (T::of(self.strength * (right - jump)), T::of(self.strength * right))
    }

    fn second_derivative(&self, _: usize, y: T) -> T {
        let x = y.widen() / self.unit;
        let curvature = match self.kind {
            Kind::Entropy(_) => 1.0 / x,
            Kind::Barrier(_) => 1.0 / (x * x),
            Kind::Huber(width) if x.abs() < width => 1.0 / width,
            _ => 0.0,
        };
        T::of(self.strength / self.unit * curvature)
    }

    fn bounds(&self, _: usize) -> (T, T) {
        match self.kind {
            Kind::Entropy(least) | Kind::Barrier(least) => (T::of(least * self.unit), T::infinity()),
            _ => (T::neg_infinity(), T::infinity()),
        }
    }

    fn kinks_around(&self, _: usize, y: T) -> (T, T) {
        let kinks = self.kinks().iter().map(|kink| T::of(kink * self.unit));
        let below = kinks.clone().rfind(|&kink| kink < y).unwrap_or(T::neg_infinity());
        (below, kinks.clone().find(|&kink| kink > y).unwrap_or(T::infinity()))
    }
}

/// A term by its data, so that it can be built in either precision.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Recipe {
    pub shapes: Vec<Shape>,
    /// A factor on the first shape at each node.
    pub factors: Option<Vec<f64>>,
    /// The lower and upper obstacle.
    pub obstacles: Option<[Vec<f64>; 2]>,
}

impl Recipe {
    pub fn build<T: Real>(&self) -> Term<T> {
        let narrow = |values: &Vec<f64>| values.iter().map(|&value| T::of(value)).collect::<Vec<T>>();
        let mut term = self.shapes[0].build();
        if let Some(factors) = &self.factors {
            term = Box::new(Scaled::new(term, narrow(factors)));
        }
        for shape in &self.shapes[1..] {
            term = Box::new(Sum::new(term, shape.build()));
        }
        match &self.obstacles {
            Some([lower, upper]) if self.shapes.iter().all(|shape| shape.kind == Kind::Zero) => {
                Box::new(Bounds::between(narrow(lower), narrow(upper)))
            }
            Some([lower, upper]) => Box::new(Sum::new(term, Bounds::between(narrow(lower), narrow(upper)))),
            None => term,
        }
    }
}
