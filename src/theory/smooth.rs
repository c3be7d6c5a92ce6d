//! Checks that a smooth part is convex, and that its methods agree with each other.

use super::Inequality;
use crate::energy::SmoothConvex;
use crate::energy::smooth::{checked_hessian, hessian_by_rows};
use crate::error::{Result, check_finite, check_parameter, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::vector::{distance, dot, max_abs};

/// The share of the way between two samples that makes a short step.
const SHORT: f64 = 1e-3;
/// A Hessian may be off by this share, on top of its own variation along a step.
const HESSIAN_SLACK: f64 = 1e-6;

/// The worst case of each property of an F, over the sample vectors.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct SmoothCheck {
    /// F((u + v)/2) ≤ (F(u) + F(v))/2.
    pub convexity: Inequality,
    /// F(u) + F′(u)·(v − u) ≤ F(v): it ties the gradient to the values.
    pub gradient: Inequality,
    /// max|F′(v) − F′(u) − ∫F″·(v − u)| ≤ the error of the quadrature, over a short step.
    pub hessian: Inequality,
    /// The difference between the Hessian's entries and their mirrors, ≤ 0.
    pub symmetry: Inequality,
    /// The difference between the methods for many rows and those for one, ≤ 0.
    pub blocks: Inequality,
}

impl SmoothCheck {
    /// Whether all properties hold.
    pub fn holds(&self) -> bool {
        [self.convexity, self.gradient, self.hessian, self.symmetry, self.blocks]
            .iter()
            .all(Inequality::holds)
    }
}

/// Checks F on all pairs of the `samples`, and on short steps from each towards the others.
///
/// Choose samples across the range that the solution will take, some smooth and some rough.
///
/// ```
/// use additive_schwarz::fem::densities::Isotropic;
/// use additive_schwarz::fem::{Equation, Mesh, Part};
/// use additive_schwarz::{terms::Zero, theory::check_smooth};
///
/// // The second derivative of s + s² lacks its factor 2.
/// let faulty = Isotropic::new(|_, s| s + s * s, |_, s| 1.0 + 2.0 * s, |_, _| 1.0);
/// let mesh = Mesh::unit_square(2)?;
/// let system = Equation::new(&mesh).assemble_with_density(Part::all(), faulty, Zero)?;
/// let samples = [mesh.interpolate(|[x, y, _]| x * y), mesh.interpolate(|[x, ..]| -x)];
/// let check = check_smooth(system.problem().smooth(), &samples)?;
/// assert!(check.convexity.holds() && check.gradient.holds());
/// assert!(!check.hessian.holds());
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
///
/// # Errors
/// Fewer than two samples, one of the wrong length or not finite, or an error of F's Hessian.
pub fn check_smooth(
    smooth: &impl SmoothConvex<Scalar = f64>,
    samples: &[impl AsRef<[f64]>],
) -> Result<SmoothCheck> {
    check(smooth, &samples.iter().map(AsRef::as_ref).collect::<Vec<_>>())
}

fn check(smooth: &dyn SmoothConvex<Scalar = f64>, samples: &[&[f64]]) -> Result<SmoothCheck> {
    check_parameter("the number of samples", samples.len() as f64, samples.len() >= 2, "at least 2")?;
    let mut probes = Vec::new();
    for sample in samples {
        check_size("length of the sample", smooth.unknowns(), sample.len())?;
        check_finite("the sample", sample)?;
        probes.push(Probe::new(smooth, sample.to_vec())?);
    }
    let (mut convexity, mut gradient, mut hessian) = (Vec::new(), Vec::new(), Vec::new());
    for (from, to) in probes.iter().flat_map(|from| probes.iter().map(move |to| (from, to))) {
        // Short steps see a derivative that is only slightly wrong, which distant pairs do not.
        let [middle, nearer, near] = [0.5, 0.5 * SHORT, SHORT].map(|share| from.towards(smooth, to, share));
        let (middle, nearer, near) = (middle?, nearer?, near?);
        convexity.extend([from.midpoint(&middle, to), from.midpoint(&nearer, &near)]);
        gradient.extend([from.tangent(to), from.tangent(&near), near.tangent(from)]);
        hessian.push(from.bend(&nearer, &near)?);
    }
    let blocks: Vec<_> = probes.iter().map(|probe| probe.blocks(smooth)).collect::<Result<_>>()?;
    Ok(SmoothCheck {
        convexity: Inequality::worst(convexity),
        gradient: Inequality::worst(gradient),
        hessian: Inequality::worst(hessian),
        symmetry: Inequality::worst(
            probes.iter().map(|probe| mismatch(&probe.hessian, |i, j| probe.hessian.entry(j, i))),
        ),
        blocks: Inequality::worst(blocks.into_iter().flatten()),
    })
}

/// F and its derivatives at one vector, row by row.
struct Probe {
    at: Vec<f64>,
    value: f64,
    gradient: Vec<f64>,
    hessian: SparseMatrix,
    /// What rounding in the gradient is relative to.
    gradient_size: f64,
}

impl Probe {
    fn new(smooth: &dyn SmoothConvex<Scalar = f64>, at: Vec<f64>) -> Result<Self> {
        let gradient: Vec<f64> = (0..at.len()).map(|i| smooth.partial_derivative(&at, i)).collect();
        let hessian = hessian_by_rows(smooth, &at)?;
        let gradient_size = max_abs(&gradient).0 + max_abs(&hessian.absolute_row_sums()).0 * max_abs(&at).0;
        Ok(Self { value: smooth.value(&at), at, gradient, hessian, gradient_size })
    }

    fn step_to(&self, other: &Self) -> Vec<f64> {
        other.at.iter().zip(&self.at).map(|(to, from)| to - from).collect()
    }

    fn towards(&self, smooth: &dyn SmoothConvex<Scalar = f64>, other: &Self, share: f64) -> Result<Self> {
        Self::new(
            smooth,
            self.at.iter().zip(self.step_to(other)).map(|(from, step)| from + share * step).collect(),
        )
    }

    /// What rounding in the value is relative to.
    fn size(&self) -> f64 {
        self.value.abs() + self.gradient_size * max_abs(&self.at).0
    }

    fn midpoint(&self, middle: &Self, end: &Self) -> Inequality {
        Inequality::new(middle.value, 0.5 * (self.value + end.value), self.size() + end.size())
    }

    fn tangent(&self, end: &Self) -> Inequality {
        Inequality::new(
            self.value + dot(&self.gradient, &self.step_to(end)),
            end.value,
            self.size() + end.size(),
        )
    }

    fn bend(&self, middle: &Self, end: &Self) -> Result<Inequality> {
        let [first, mean, last] = [self, middle, end].map(|probe| probe.hessian.multiply(&self.step_to(end)));
        let (first, mean, last) = (first?, mean?, last?);
        let secant: Vec<f64> = end.gradient.iter().zip(&self.gradient).map(|(new, old)| new - old).collect();
        let spread = distance(&first, &mean).0.max(distance(&last, &mean).0);
        Ok(Inequality::new(
            distance(&secant, &mean).0,
            spread + HESSIAN_SLACK * max_abs(&mean).0,
            self.gradient_size + end.gradient_size,
        ))
    }

    fn blocks(&self, smooth: &dyn SmoothConvex<Scalar = f64>) -> Result<[Inequality; 4]> {
        let len = self.at.len();
        let some: Vec<u32> = (0..len as u32).filter(|i| i % 3 != 1).collect();
        let [mut whole, mut part] = [len, some.len()].map(|len| vec![f64::NAN; len]);
        smooth.write_gradient(&self.at, &mut whole);
        smooth.partial_derivatives(&self.at, &some, &mut part);
        let agreement = |(i, found): (usize, f64)| {
            Inequality::new((found - self.gradient[i]).abs(), 0.0, self.gradient_size)
        };
        let matrix = checked_hessian(smooth, &self.at)?;
        Ok([
            Inequality::worst(whole.into_iter().enumerate().map(agreement)),
            Inequality::worst(some.into_iter().map(|i| i as usize).zip(part).map(agreement)),
            mismatch(&matrix, |i, j| self.hessian.entry(i, j)),
            mismatch(&self.hessian, |i, j| matrix.entry(i, j)),
        ])
    }
}

/// The worst difference between a matrix's entries and the `other` ones.
fn mismatch(matrix: &SparseMatrix, other: impl Fn(usize, usize) -> f64) -> Inequality {
    let (sizes, other) = (matrix.absolute_row_sums(), &other);
    let in_row = |(i, &size): (usize, &f64)| {
        matrix.row(i).map(move |(j, a)| Inequality::new((a - other(i, j)).abs(), 0.0, size))
    };
    Inequality::worst(sizes.iter().enumerate().flat_map(in_row))
}
