//! Whether the energy is bounded below along the null space of A, where only the load and the term act.

use std::borrow::Cow;

use crate::energy::objective::{Objective, Rows, Smooth};
use crate::error::{Error, Result};
use crate::linalg::parallel::{BLOCK, reduce};
use crate::linalg::vector;
use crate::scalar::{Real, weighted};

/// A slope counts as asymptotic at this multiple of the present values, or beyond.
const FAR: f64 = 1e3;
/// Entries below this share of the largest are the error of a computed null vector.
const NEGLIGIBLE: f64 = 1e-6;

/// The error of such a vector in all, as a share of it.
const RAY_ERROR: f64 = 1e-3;

/// What the energy does far out along a null vector, if it does not fall by more than rounding explains.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ray {
    /// It rises or stays level, so there is a minimiser along it.
    Bounded,
    /// It falls by an imbalance of the load that is put down to rounding.
    Balanced,
}

/// The energy far out along a null vector.
struct Asymptote {
    slope: f64,
    /// The sum of the magnitudes of what makes up the slope.
    size: f64,
    /// The first unknown that the vector moves.
    first: Option<usize>,
}

impl<'a, T: Real> Objective<'a, T> {
    /// The load of a quadratic F; empty for any other.
    pub(crate) fn load(&self) -> &'a [T] {
        match self.smooth {
            Smooth::Quadratic { load, .. } => load,
            Smooth::General(_) => &[],
        }
    }

    /// `ray` gives the vector's own entries other than zero, and `sums` adds up over the processes that have any.
    fn asymptote(
        &self,
        ray: &mut dyn Iterator<Item = (usize, f64)>,
        load: &[T],
        sums: &dyn Fn([f64; 2]) -> [f64; 2],
    ) -> Asymptote {
        let (mut slope, mut size, mut first) = (0.0, 0.0, None);
        for (i, entry) in ray {
            let (node, load) = (self.nodes[i] as usize, load[i].widen());
            let (lower, upper) = self.term.bounds(node);
            let force = if (if entry > 0.0 { upper } else { lower }).is_finite() {
                f64::INFINITY.copysign(entry)
            } else {
                let far = T::max_value().sqrt().copysign(T::of(entry));
                weighted(self.weights[i], self.term.derivative(node, far)).widen()
            };
            slope += entry * (force - load);
            size += entry.abs() * (force.abs() + load.abs());
            first.get_or_insert(node);
            if slope == f64::INFINITY {
                break;
            }
        }
        let [slope, size] = sums([slope, size]);
        Asymptote { slope, size, first }
    }

    /// Fails if the energy falls by more than rounding explains. The vector is `sign` times a positive one, if known.
    fn check_asymptote(&self, asymptote: &Asymptote, sign: Option<f64>) -> Result<()> {
        let falls = asymptote.slope < -self.floating.imbalance_allowance::<T>() * asymptote.size;
        let imbalance = sign.map(|sign| -sign * asymptote.slope);
        let error = asymptote.first.filter(|_| falls).map(|index| Error::Unbounded { index, imbalance });
        error.map_or(Ok(()), Err)
    }

    /// xᵀF″x/xᵀDx at `values`, for the ℓ¹ diagonal D. `x` carries its ghosts.
    pub(crate) fn rayleigh_quotient(&self, values: &[T], x: &[T]) -> f64 {
        let [energy, norm] = self.comm.sums(reduce(self.len, |rows| {
            let image = &mut [T::zero(); BLOCK][..rows.len()];
            self.smooth.hessian_product(values, x, rows.clone(), image);
            let (x, bounds) = (&x[rows.clone()], &self.l1_diagonal[rows]);
            [vector::dot(x, image), vector::sum([x, bounds], |[x, bound]| bound * x * x)]
        }));
        energy / norm
    }

    /// Checks the slope far out along a computed null vector of a quadratic F.
    ///
    /// It is found from F's `gradient` at some point, which is far smaller than the load, as is its product with the
    /// vector's error.
    pub(crate) fn check_ray(&self, ray: &[T], gradient: &[T]) -> Result<Ray> {
        let least = NEGLIGIBLE * self.comm.largest(vector::largest(&ray[..self.len]));
        let entries = ray[..self.len].iter().map(|x| x.widen()).enumerate().filter(|x| x.1.abs() > least);
        let unbalanced: Vec<T> = gradient[..self.len].iter().map(|&entry| -entry).collect();
        let [by_load, by_gradient] = [self.load(), &unbalanced]
            .map(|load| self.asymptote(&mut entries.clone(), load, &|own| self.comm.sums(own)));
        let asymptote = Asymptote { size: by_load.size, ..by_gradient };
        let is_balanced = asymptote.slope >= -self.floating.imbalance_allowance::<T>() * asymptote.size;
        if asymptote.slope < -RAY_ERROR * by_gradient.size {
            self.comm.agree(self.check_asymptote(&asymptote, None))?;
        }
        Ok(if asymptote.slope < 0.0 && is_balanced { Ray::Balanced } else { Ray::Bounded })
    }

    /// Checks the slope of any other F far out along a vector of these `signs`, each of which may be zero.
    ///
    /// By convexity it does not depend on where the ray starts. From zero, no rounding enters the differences.
    pub(crate) fn check_general_ray(&self, smooth: &dyn Rows<T>, signs: &[f64], size: f64) -> Result<()> {
        let asymptote_from = |distance: f64| {
            let point: Vec<T> = signs.iter().map(|&sign| T::of(sign * distance)).collect();
            let mut load = vec![T::zero(); signs.len()];
            smooth.whole_gradient(&point, &mut load);
            load.iter_mut().for_each(|entry| *entry = -*entry);
            self.asymptote(
                &mut signs.iter().copied().enumerate().filter(|entry| entry.1 != 0.0),
                &load,
                &|own| own,
            )
        };
        let near = asymptote_from(0.0);
        if self.check_asymptote(&near, None).is_ok() {
            return Ok(());
        }
        // Well beyond values of this size, and yet the squares of slopes do not overflow.
        let far = asymptote_from(T::max_value().widen().powf(0.25).max(FAR * size));
        // A convex function's slope never falls, so a much steeper one is rounding.
        if far.slope < 2.0 * near.slope { Ok(()) } else { self.check_asymptote(&far, None) }
    }

    /// The load, less the imbalance that rounding has left on floating components. Each entry gives up
    /// the same tiny share of itself.
    pub(crate) fn balanced_load(&self) -> Result<Cow<'a, [T]>> {
        let (mut load, mut verdict) = (Cow::Borrowed(self.load()), Ok(()));
        for (component, sign) in
            self.floating.components().flat_map(|component| [(component, 1.0), (component, -1.0)])
        {
            let mut ray = component.vector().map(|(i, entry)| (i, sign * entry));
            let asymptote = self.asymptote(&mut ray, self.load(), &|own| component.subcomm.sums(own));
            // The subcommunicators of later components still wait for this process.
            verdict = verdict.and(self.check_asymptote(&asymptote, Some(sign)));
            if asymptote.slope < 0.0 {
                let total = component.dot(|i, _| load[i].widen().abs());
                let share = T::of(if total > 0.0 { sign * asymptote.slope / total } else { 0.0 });
                let load = load.to_mut();
                component.unknowns().for_each(|i| load[i] = load[i] + share * load[i].abs());
            }
        }
        self.comm.agree(verdict).map(|()| load)
    }

    /// The same objective with another load for its quadratic F.
    pub(crate) fn with_load<'b>(&self, load: &'b [T]) -> Objective<'b, T>
    where
        'a: 'b,
    {
        match self.smooth {
            Smooth::Quadratic { matrix, .. } => {
                Objective { smooth: Smooth::Quadratic { matrix, load }, ..*self }
            }
            Smooth::General(_) => *self,
        }
    }
}
