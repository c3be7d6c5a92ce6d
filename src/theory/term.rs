//! Checks that a term is convex, and that its methods agree with each other.

use super::Inequality;
use crate::energy::SeparableConvex;
use crate::error::{Result, check_finite};
use crate::scalar::clamp;

/// Steps of this share of the samples see a derivative that is only slightly wrong, which distant pairs do not.
const SHORT_STEP: f64 = 1e-3;
/// φ″ may be off by this share, on top of its own variation along a step.
const CURVATURE_SLACK: f64 = 1e-6;
/// A formula such as cosh y − 1 subtracts a constant, which is taken to be this share of φ″.
const HIDDEN_CONSTANT: f64 = 1e-4;
/// Near zero, the rounding of a prox is relative to this.
const LEAST_SIZE: f64 = 1e-3;

/// The worst case of each property of a term, over the sample points.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct TermCheck {
    /// φ((a + b)/2) ≤ (φ(a) + φ(b))/2.
    pub convexity: Inequality,
    /// φ(a) + s·(b − a) ≤ φ(b), for s each derivative at a: it ties the derivatives to the values.
    pub derivative: Inequality,
    /// |φ′(b) − φ′(a) − ∫φ″| ≤ the error of the quadrature, over a short step that crosses no declared kink.
    pub second_derivative: Inequality,
    /// The distance of the prox from the root of its optimality condition, ≤ 0.
    pub prox: Inequality,
    /// The difference between the slice-wise and the scalar derivatives, ≤ 0.
    pub slices: Inequality,
}

impl TermCheck {
    /// Whether all properties hold.
    pub fn holds(&self) -> bool {
        [self.convexity, self.derivative, self.second_derivative, self.prox, self.slices]
            .iter()
            .all(Inequality::holds)
    }
}

/// Checks φ at one node, on the `samples` moved into its bounds, the kinks beside them and all their pairs.
///
/// Choose samples across the range that the solution will take, short of overflow.
///
/// ```
/// use additive_schwarz::{terms::Closures, theory::check_term};
///
/// // The second derivative lacks its factor 3.
/// let faulty = Closures::new(|_, y: f64| y.powi(4) / 4.0, |_, y| y.powi(3), |_, y| y * y);
/// let check = check_term(&faulty, 0, &[-2.0, 0.5, 1.0])?;
/// assert!(check.convexity.holds() && check.derivative.holds());
/// assert!(!check.second_derivative.holds());
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
///
/// # Errors
/// Fewer than two samples, or one that is not finite.
pub fn check_term(term: &impl SeparableConvex, node: usize, samples: &[f64]) -> Result<TermCheck> {
    crate::error::check_parameter(
        "the number of samples",
        samples.len() as f64,
        samples.len() >= 2,
        "at least 2",
    )?;
    check_finite("the sample", samples)?;
    Ok(Nodal { term, node }.check(samples))
}

struct Nodal<'a> {
    term: &'a dyn SeparableConvex,
    node: usize,
}

impl Nodal<'_> {
    fn check(&self, samples: &[f64]) -> TermCheck {
        let (term, node) = (self.term, self.node);
        let (lower, upper) = term.bounds(node);
        let with_kinks =
            samples.iter().flat_map(|&y| <[f64; 2]>::from(term.kinks_around(node, y)).into_iter().chain([y]));
        let mut points: Vec<f64> =
            with_kinks.filter(|y| y.is_finite()).map(|y| clamp(y, lower, upper)).collect();
        points.sort_by(f64::total_cmp);
        points.dedup();
        let pairs = || points.iter().flat_map(|&a| points.iter().map(move |&b| (a, b)));
        let reach = SHORT_STEP * points.iter().fold(0.0, |size, y| y.abs().max(size));
        let steps =
            || points.iter().flat_map(|&a| [-reach, reach].map(|step| (a, clamp(a + step, lower, upper))));

        let nodes = vec![node as u32; points.len()];
        let [mut first, mut second] = [points.len(); 2].map(|len| vec![f64::NAN; len]);
        term.derivatives(&nodes, &points, &mut first);
        term.second_derivatives(&nodes, &points, &mut second);
        let slices = points.iter().enumerate().flat_map(|(k, &y)| {
            [(first[k], term.derivative(node, y)), (second[k], term.second_derivative(node, y))]
        });

        TermCheck {
            convexity: Inequality::worst(pairs().chain(steps()).map(|(a, b)| self.midpoint(a, b))),
            derivative: Inequality::worst(pairs().chain(steps()).flat_map(|(a, b)| self.tangents(a, b))),
            second_derivative: Inequality::worst(steps().map(|(a, b)| self.bend(a, b))),
            prox: Inequality::worst(
                samples.iter().flat_map(|&point| [1e-3, 1.0, 1e3].map(|step| self.prox(point, step))),
            ),
            slices: Inequality::worst(
                slices
                    .filter(|(slice, scalar)| slice != scalar)
                    .map(|(slice, scalar)| Inequality::new((slice - scalar).abs(), 0.0, scalar)),
            ),
        }
    }

    fn value(&self, y: f64) -> f64 {
        self.term.value(self.node, y)
    }

    /// The size of what rounding in φ(y) is relative to, counting a constant that a formula may subtract.
    fn size(&self, y: f64) -> f64 {
        self.value(y).abs()
            + (y * self.term.derivative(self.node, y)).abs()
            + HIDDEN_CONSTANT * self.finite_curvature(y)
    }

    /// |φ″(y)|, or zero at a point of infinite curvature, which must not excuse everything.
    fn finite_curvature(&self, y: f64) -> f64 {
        let curvature = self.term.second_derivative(self.node, y).abs();
        if curvature.is_infinite() { 0.0 } else { curvature }
    }

    fn midpoint(&self, a: f64, b: f64) -> Inequality {
        Inequality::new(
            self.value(0.5 * (a + b)),
            0.5 * (self.value(a) + self.value(b)),
            self.size(a) + self.size(b),
        )
    }

    fn tangents(&self, a: f64, b: f64) -> [Inequality; 3] {
        let (left, right) = self.term.one_sided_derivatives(self.node, a);
        let tangent = |slope: f64| {
            Inequality::new(self.value(a) + slope * (b - a), self.value(b), self.size(a) + self.size(b))
        };
        [left, self.term.derivative(self.node, a), right].map(tangent)
    }

    fn bend(&self, a: f64, b: f64) -> Inequality {
        let (below, above) = self.term.kinks_around(self.node, a);
        let b = clamp(b, below, above);
        let (a, b) = (a.min(b), a.max(b));
        let slopes = [
            self.term.one_sided_derivatives(self.node, a).1,
            self.term.one_sided_derivatives(self.node, b).0,
        ];
        if a == b {
            return Inequality::new(0.0, 0.0, 0.0);
        }
        let bends = [0.001, 0.25, 0.5, 0.75, 0.999]
            .map(|t| self.term.second_derivative(self.node, a + t * (b - a)) * (b - a));
        let spread = bends.iter().map(|bend| (bend - bends[2]).abs()).fold(0.0, f64::max);
        Inequality::new(
            (slopes[1] - slopes[0] - bends[2]).abs(),
            spread + CURVATURE_SLACK * bends[2].abs(),
            slopes[0].abs() + slopes[1].abs(),
        )
    }

    fn prox(&self, point: f64, step: f64) -> Inequality {
        let (y, (lower, upper)) = (self.term.prox(self.node, point, step), self.term.bounds(self.node));
        if y < lower || y > upper || y.is_nan() {
            return Inequality::new(f64::INFINITY, 0.0, 0.0);
        }
        let (left, right) = self.term.one_sided_derivatives(self.node, y);
        let left = if y == lower { f64::NEG_INFINITY } else { step * left };
        let right = if y == upper { f64::INFINITY } else { step * right };
        let excess = (point - y) - clamp(point - y, left, right);
        Inequality::new(
            excess.abs() / (1.0 + step * self.finite_curvature(y)),
            0.0,
            point.abs() + y.abs() + LEAST_SIZE,
        )
    }
}
