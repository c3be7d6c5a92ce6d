//! Whether the energy is bounded below along the kernel of A, where only the load and the term act.

use std::borrow::Cow;

use super::objective::{Objective, Rows, Smooth};
use crate::error::{Error, Result};
use crate::scalar::{Real, weighted};

/// The energy far out along a vector in the kernel.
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

    /// `ray` gives the vector's entries other than zero.
    fn asymptote(&self, ray: &mut dyn Iterator<Item = (usize, f64)>, load: &[T]) -> Asymptote {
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
        }
        let [slope, size] = self.team.sums([slope, size]);
        Asymptote { slope, size, first }
    }

    /// Fails if the energy falls by more than rounding explains. The vector is `sign` times a positive one, if known.
    fn check_asymptote(&self, asymptote: &Asymptote, sign: Option<f64>) -> Result<()> {
        let falls = asymptote.slope < -self.floating.imbalance_allowance::<T>() * asymptote.size;
        let imbalance = sign.map(|sign| -sign * asymptote.slope);
        let error = asymptote.first.filter(|_| falls).map(|index| Error::Unbounded { index, imbalance });
        self.team.agree(error.map_or(Ok(()), Err))
    }

    /// Checks the slope far out along a vector in the kernel of a quadratic F.
    pub(crate) fn check_ray(&self, ray: &mut dyn Iterator<Item = (usize, f64)>) -> Result<()> {
        self.check_asymptote(&self.asymptote(ray, self.load()), None)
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
            self.asymptote(&mut signs.iter().copied().enumerate().filter(|entry| entry.1 != 0.0), &load)
        };
        let near = asymptote_from(0.0);
        if self.check_asymptote(&near, None).is_ok() {
            return Ok(());
        }
        // Well beyond values of this size, and yet the squares of slopes do not overflow.
        let far = asymptote_from(T::max_value().widen().powf(0.25).max(1e3 * size));
        // A convex function's slope never falls, so a much steeper one is rounding.
        if far.slope < 2.0 * near.slope { Ok(()) } else { self.check_asymptote(&far, None) }
    }

    /// Checks both slopes along the constants on `component`.
    #[cfg(feature = "mpi")]
    pub(crate) fn check_bounded(&self, component: &[u32]) -> Result<()> {
        [1.0, -1.0].into_iter().try_for_each(|sign| {
            let asymptote = self.asymptote(&mut component.iter().map(|&i| (i as usize, sign)), self.load());
            self.check_asymptote(&asymptote, Some(sign))
        })
    }

    /// The load, less the imbalance that rounding has left on floating components. Each entry gives up
    /// the same tiny share of itself.
    pub(crate) fn balanced_load(&self) -> Result<Cow<'a, [T]>> {
        let mut load = Cow::Borrowed(self.load());
        for (component, sign) in
            self.floating.components().flat_map(|component| [(component, 1.0), (component, -1.0)])
        {
            let ray = self.floating.vector(component).map(|(i, entry)| (i, sign * entry));
            let asymptote = self.asymptote(&mut ray.clone(), self.load());
            self.check_asymptote(&asymptote, Some(sign))?;
            if asymptote.slope < 0.0 {
                let total: f64 = ray.clone().map(|(i, entry)| (entry * load[i].widen()).abs()).sum();
                let share = T::of(if total > 0.0 { sign * asymptote.slope / total } else { 0.0 });
                let load = load.to_mut();
                ray.for_each(|(i, _)| load[i] = load[i] + share * load[i].abs());
            }
        }
        Ok(load)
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
