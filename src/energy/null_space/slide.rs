//! Exact minimisation along the null space of A, one floating component at a time.
//!
//! Along a null vector k the energy's slope is Σᵢ kᵢ(wᵢφ′(uᵢ + tkᵢ) − bᵢ): a rising function of t alone.
//! Newton's method on the whole problem cannot take this step where the term has little or no curvature.

use super::Component;
use super::deflation::is_well_held;
use crate::energy::objective::Objective;
use crate::energy::prox::midpoint;
use crate::energy::separable::RUN;
use crate::linalg::parallel::{Max, Merge, reduce};
use crate::linalg::vector::gather;
use crate::scalar::{Real, clamp, weighted};

/// A component of at most this many unknowns takes buffers of that length, which cost less to clear.
const FEW: usize = 8;
/// Enough to cross the range of `f64` and then bisect to the last bit.
const MAX_TRIALS: usize = 200;
/// A slope within this share of a unit of rounding of its parts is zero. Their errors average out.
const LEVEL: f64 = 0.25;
/// The most that one trial is longer than the last, as a factor.
const MAX_GROWTH: f64 = 1e16;

/// Moves each floating component to its least energy, and says whether any has moved.
pub(crate) fn slide<T: Real>(objective: &Objective<'_, T>, values: &mut [T]) -> bool {
    slide_unless(objective, values, |_, _| false)
}

/// The same between Newton steps. Those see the error of a computed null vector, and a slide along it would undo them.
pub(crate) fn slide_between_steps<T: Real>(objective: &Objective<'_, T>, values: &mut [T]) -> bool {
    slide_unless(objective, values, |component, stiffness| {
        objective.floating.is_computed() && is_well_held(objective, component, stiffness)
    })
}

fn slide_unless<T: Real>(
    objective: &Objective<'_, T>,
    values: &mut [T],
    stays: impl Fn(Component<'_>, f64) -> bool,
) -> bool {
    let mut has_moved = false;
    for component in objective.floating.components() {
        for sign in [1.0, -1.0] {
            let slide = Slide { objective, component, sign, push: 0.0 };
            let start = slide.slope_at(values, 0.0);
            if start.falls::<T>() && !stays(component, start.curvature) {
                if let Some(bracket) =
                    slide.search(values, start, 0.0).or_else(|| slide.search_to_flat(values))
                {
                    slide.move_to(values, bracket);
                    has_moved = true;
                }
                break;
            }
            if start.value < 0.0 {
                break;
            }
        }
    }
    !objective.floating.is_empty() && objective.comm.any(has_moved)
}

/// Moves each floating component towards a mean of zero, for as long as that does not raise the energy.
pub(crate) fn recenter<T: Real>(objective: &Objective<'_, T>, values: &mut [T]) {
    const BISECTIONS: usize = 12;
    for component in objective.floating.components() {
        let offset = component.dot(|i, _| values[i].widen()) / component.dot(|_, k| k);
        let slide = Slide { objective, component, sign: -offset.signum(), push: 0.0 };
        let rises = |t: f64| {
            let slope = slide.slope_at(values, t);
            slope.value > 0.0 && !slope.is_level::<T>()
        };
        let (mut short, mut long) = (0.0, offset.abs());
        if rises(0.5 * long) {
            continue;
        } else if !rises(long) {
            short = long;
        } else {
            for _ in 0..BISECTIONS {
                let middle = 0.5 * (short + long);
                *(if rises(middle) { &mut long } else { &mut short }) = middle;
            }
        }
        slide.move_to(values, [short, short]);
    }
}

/// The furthest that a further force of `push` along its null vector would move any unknown of a component.
///
/// It is zero if nothing at all holds the component, whose place then means nothing.
pub(crate) fn displacement<T: Real>(
    objective: &Objective<'_, T>,
    values: &[T],
    component: Component<'_>,
    push: f64,
) -> f64 {
    let reach = |sign: f64| {
        let slide = Slide { objective, component, sign, push };
        let start = slide.slope_at(values, 0.0);
        start.falls::<T>().then(|| slide.search(values, start, 0.5)).flatten().map_or(0.0, |[_, long]| long)
    };
    component.peak() * reach(1.0).max(reach(-1.0))
}

/// A step beyond any solution, at which nothing overflows but a term that grows fast.
fn horizon<T: Real>() -> f64 {
    T::max_value().widen().sqrt()
}

/// One component, moving one way.
struct Slide<'a, T: Real> {
    objective: &'a Objective<'a, T>,
    component: Component<'a>,
    sign: f64,
    /// A force along the slide, beside the load.
    push: f64,
}

/// The energy's derivative along a slide, from the right. It is +∞ once a node is at its bound.
#[derive(Clone, Copy, Debug)]
struct Slope {
    value: f64,
    /// The sum of the magnitudes of what makes up the value.
    size: f64,
    curvature: f64,
}

impl Slope {
    /// Whether it is zero but for the rounding of the load.
    fn is_level<T: Real>(&self) -> bool {
        self.value.is_finite() && self.value.abs() <= LEVEL * T::epsilon().widen() * self.size
    }

    fn falls<T: Real>(&self) -> bool {
        self.value < 0.0 && !self.is_level::<T>()
    }
}

impl<T: Real> Slide<'_, T> {
    fn entry(&self, i: usize) -> f64 {
        self.sign * self.component.entry(i)
    }

    /// The end of an interval that the slide points to.
    fn ahead(&self, (below, above): (T, T)) -> T {
        if self.sign > 0.0 { above } else { below }
    }

    fn value_at(&self, values: &[T], i: usize, t: f64) -> T {
        let (lower, upper) = self.objective.term.bounds(self.objective.node(i));
        clamp(T::of(values[i].widen() + t * self.entry(i)), lower, upper)
    }

    fn slope_at(&self, values: &[T], t: f64) -> Slope {
        let Component { members, subcomm, .. } = self.component;
        let over = |range: std::ops::Range<usize>| match &members[range] {
            few if few.len() <= FEW => self.shares::<FEW>(values, t, few),
            many => {
                many.chunks(RUN).map(|run| self.shares::<RUN>(values, t, run)).fold([0.0; 3], Merge::merge)
            }
        };
        let [value, size, curvature] = subcomm.sums(reduce(members.len(), over));
        Slope { value: value - self.push, size, curvature }
    }

    /// What at most `LEN` `members` add to the fields of a [`Slope`].
    fn shares<const LEN: usize>(&self, values: &[T], t: f64, members: &[u32]) -> [f64; 3] {
        let (Objective { term, weights, nodes, .. }, len) = (self.objective, members.len());
        let (mut buffers, own_nodes) = ([[T::zero(); LEN]; 8], &mut [0; LEN][..len]);
        let [y, lower, upper, left, right, curvature, weight, load] =
            buffers.each_mut().map(|own| &mut own[..len]);
        gather(nodes, 0, members, own_nodes);
        gather(weights, T::zero(), members, weight);
        gather(self.objective.load(), T::zero(), members, load);
        term.write_bounds(own_nodes, lower, upper);
        for (k, i) in members.iter().map(|&i| i as usize).enumerate() {
            y[k] = clamp(T::of(values[i].widen() + t * self.entry(i)), lower[k], upper[k]);
        }
        term.write_one_sided_derivatives(own_nodes, y, left, right);
        term.second_derivatives(own_nodes, y, curvature);
        let (stop, slope) = if self.sign > 0.0 { (upper, right) } else { (lower, left) };
        let mut sums = [0.0; 3];
        for (k, entry) in members.iter().map(|&i| self.entry(i as usize)).enumerate() {
            let (force, load) = (weighted(weight[k], slope[k]).widen(), load[k].widen());
            sums[0] += if y[k] == stop[k] { f64::INFINITY } else { entry * (force - load) };
            sums[1] += entry.abs() * (force.abs() + load.abs());
            sums[2] += entry * entry * weighted(weight[k], curvature[k]).widen();
        }
        sums
    }

    /// The step that would double the largest value.
    fn extent(&self, values: &[T]) -> f64 {
        let Component { members, subcomm, .. } = self.component;
        let extent = |&i: &u32| (values[i as usize].widen() / self.entry(i as usize)).abs();
        let Max(own) =
            reduce(members.len(), |range| Max(members[range].iter().map(extent).fold(0.0, f64::max)));
        subcomm.max(own)
    }

    /// Two steps that enclose the minimum tightly, by safeguarded Newton steps; `None` if it is at the start or there
    /// is none.
    ///
    /// They differ by no more than `accuracy` of themselves, or by rounding.
    fn search(&self, values: &[T], start: Slope, accuracy: f64) -> Option<[f64; 2]> {
        let horizon = horizon::<T>();
        if start.curvature == 0.0 && self.slope_at(values, horizon).falls::<T>() {
            return None;
        }
        let extent = self.extent(values);
        let resolution =
            |t: f64| (2.0 * T::epsilon().widen() * (extent + t)).max(T::min_positive_value().widen());

        let (mut short, mut long) = (0.0, f64::INFINITY);
        let (mut t, mut slope) = (0.0, start);
        let (mut last_move, mut growth) = (f64::INFINITY, 2.0_f64);
        for _ in 0..MAX_TRIALS {
            // Away from the start, infinite curvature is overflow, and Newton's method would crawl.
            let has_overflowed = t > 0.0 && slope.curvature.is_infinite();
            let step = if has_overflowed { f64::NAN } else { -slope.value / slope.curvature };
            let newton = t + step.abs().max(0.5 * resolution(t)).copysign(step);
            let next = if step.is_finite() && short < newton && newton < long && 2.0 * step.abs() < last_move
            {
                newton
            } else if long.is_finite() {
                midpoint(short.max(0.25 * resolution(0.0)), long)
            } else if t == 0.0 {
                if extent > 0.0 { extent } else { 1.0 }
            } else {
                growth = (growth * growth).min(MAX_GROWTH);
                growth * t
            };
            if short == horizon {
                return None;
            }
            let next = next.min(horizon);
            last_move = (next - t).abs();
            t = next;
            slope = self.slope_at(values, t);
            // Of a flat stretch, the near end is taken.
            if slope.is_level::<T>() && slope.curvature > 0.0 {
                return Some([t, t]);
            }
            *(if slope.falls::<T>() { &mut short } else { &mut long }) = t;
            if long - short <= resolution(short).max(accuracy * short) {
                break;
            }
        }
        (long.is_finite() && long > 2.0 * resolution(0.0) || self.meets_stop(values, long))
            .then_some([short, long])
    }

    /// The same where the energy falls and then stays flat, but for the rounding that is left in a balanced load.
    fn search_to_flat(&self, values: &[T]) -> Option<[f64; 2]> {
        let residue = Some(self.slope_at(values, horizon::<T>()).value).filter(|&slope| slope < 0.0)?;
        let tilted = Self { push: 2.0 * residue, ..*self };
        let start = tilted.slope_at(values, 0.0);
        start.falls::<T>().then(|| tilted.search(values, start, 0.0))?
    }

    /// The kink or bound that an unknown meets between two steps.
    fn stop(&self, values: &[T], i: usize, [short, long]: [f64; 2]) -> Option<T> {
        let (term, near, far) =
            (self.objective.term, self.value_at(values, i, short), self.value_at(values, i, long));
        let node = self.objective.node(i);
        let stops = [self.ahead(term.kinks_around(node, near)), self.ahead(term.bounds(node))];
        stops.into_iter().find(|&stop| self.sign * (far - stop).widen() >= 0.0)
    }

    fn meets_stop(&self, values: &[T], t: f64) -> bool {
        let meets = |i: usize| self.stop(values, i, [0.0, t]).is_some();
        t.is_finite() && self.component.subcomm.any(self.component.unknowns().any(meets))
    }

    /// Takes the shorter step, and ends exactly on any kink or bound before the longer.
    fn move_to(&self, values: &mut [T], bracket: [f64; 2]) {
        for i in self.component.unknowns() {
            values[i] = self.stop(values, i, bracket).unwrap_or_else(|| self.value_at(values, i, bracket[0]));
        }
    }
}
