//! An independent solver, and the error that rounding the data can cause.
//!
//! It is a primal active-set Newton method with exact line searches. Residuals are summed in twice the
//! working precision. Small systems are eliminated densely, and the others by faer's sparse Cholesky.

use additive_schwarz::SparseMatrix;
use additive_schwarz::faer::linalg::solvers::Solve;
use additive_schwarz::faer::sparse::{SparseColMat, Triplet};
use additive_schwarz::faer::{Mat, Side};

use super::case::Case;
use super::pseudo_inverse::PseudoInverse;
use super::random::Random;
use super::term::{Kind, Term};

/// Up to this size the solver is dense, and can afford to find the active set node by node.
pub const DENSE_LEN: usize = 120;

/// A step beyond any solution.
const FAR: f64 = 1e30;

/// `start + (Au)ᵢ`, as if in twice the precision.
pub fn accurate_product(matrix: &SparseMatrix, i: usize, u: &[f64], start: f64) -> f64 {
    let (mut sum, mut lost) = (start, 0.0);
    for (j, a) in matrix.row(i) {
        let product = a * u[j];
        let total = sum + product;
        let taken = total - sum;
        lost += a.mul_add(u[j], -product) + ((sum - (total - taken)) + (product - taken));
        sum = total;
    }
    sum + lost
}

/// The connected sets of unknowns of which none `is_tied`.
pub fn floating_components(matrix: &SparseMatrix, is_tied: &[bool]) -> Vec<Vec<usize>> {
    let (mut is_seen, mut components) = (vec![false; is_tied.len()], Vec::new());
    for seed in 0..is_tied.len() {
        if std::mem::replace(&mut is_seen[seed], true) {
            continue;
        }
        let (mut component, mut next) = (vec![seed], 0);
        while let Some(&i) = component.get(next) {
            let neighbours = matrix.row(i).map(|(j, _)| j);
            component.extend(neighbours.filter(|&j| !std::mem::replace(&mut is_seen[j], true)));
            next += 1;
        }
        if !component.iter().any(|&i| is_tied[i]) {
            components.push(component);
        }
    }
    components
}

pub fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |largest, value| value.abs().max(largest))
}

/// The last point of `low..=high` at which `is_below` holds, to the last bit.
fn bisect(low: f64, high: f64, is_below: impl Fn(f64) -> bool) -> f64 {
    let rank = |x: f64| if x < 0.0 { -((-x).to_bits() as i128) } else { x.abs().to_bits() as i128 };
    let number = |rank: i128| f64::from_bits(rank.unsigned_abs() as u64).copysign(rank as f64);
    let (mut low, mut high) = (rank(low), rank(high) + 1);
    while high - low > 1 {
        let middle = (low + high) / 2;
        *(if is_below(number(middle)) { &mut low } else { &mut high }) = middle;
    }
    number(low)
}

/// The node at which a flat component is held.
#[derive(Clone, Copy, PartialEq)]
enum Pin {
    Stiffest,
    Softest,
}

pub struct Reference<'a> {
    case: &'a Case,
    term: Term<f64>,
}

impl<'a> Reference<'a> {
    pub fn new(case: &'a Case) -> Self {
        Self { case, term: case.recipe.build() }
    }

    /// The ends of the subdifferential of wφ, bounds included.
    fn slopes(&self, i: usize, y: f64) -> (f64, f64) {
        let (weight, (lower, upper)) = (self.case.weights[i], self.term.bounds(i));
        let (left, right) = if weight > 0.0 { self.term.one_sided_derivatives(i, y) } else { (0.0, 0.0) };
        (
            if y <= lower { -f64::INFINITY } else { weight * left },
            if y >= upper { f64::INFINITY } else { weight * right },
        )
    }

    fn curvature(&self, i: usize, y: f64) -> f64 {
        let weight = self.case.weights[i];
        if weight > 0.0 { (weight * self.term.second_derivative(i, y)).min(1e250) } else { 0.0 }
    }

    fn gradient(&self, u: &[f64], i: usize) -> f64 {
        accurate_product(&self.case.matrix, i, u, -self.case.load[i])
    }

    fn diagonal(&self, i: usize) -> f64 {
        self.case.matrix.row(i).find(|entry| entry.0 == i).map_or(0.0, |entry| entry.1)
    }

    /// Minimises over each unknown in turn, and returns the largest change.
    fn sweep(&self, u: &mut [f64]) -> f64 {
        let mut change: f64 = 0.0;
        for i in 0..u.len() {
            let (old, gradient, diagonal) = (u[i], self.gradient(u, i), self.diagonal(i));
            let ((left, right), (lower, upper)) = (self.slopes(i, old), self.term.bounds(i));
            let falls_to = |y: f64| gradient + diagonal * (y - old) + self.slopes(i, y).0 < 0.0;
            if gradient + right < 0.0 {
                u[i] = bisect(old, upper.min(1e100), falls_to);
            } else if gradient + left > 0.0 {
                u[i] = bisect(lower.max(-1e100), old, |y| {
                    falls_to(y) || gradient + self.slopes(i, y).0 <= 0.0 && diagonal == 0.0
                });
            }
            change = change.max((u[i] - old).abs());
        }
        change
    }

    /// Minimises along `direction`, up to the first kink or bound, or to a step of `longest`.
    fn search(&self, u: &mut [f64], direction: &[f64], longest: f64) {
        let stop = |i: usize| {
            let (bounds, kinks) = (self.term.bounds(i), self.term.kinks_around(i, u[i]));
            if direction[i] > 0.0 { bounds.1.min(kinks.1) } else { bounds.0.max(kinks.0) }
        };
        let moving: Vec<(usize, f64)> =
            (0..u.len()).filter(|&i| direction[i] != 0.0).map(|i| (i, stop(i))).collect();
        let reach = |&(i, stop): &(usize, f64)| (stop - u[i]) / direction[i];
        let smooth: Vec<[f64; 2]> = moving
            .iter()
            .map(|&(i, _)| [self.gradient(u, i), accurate_product(&self.case.matrix, i, direction, 0.0)])
            .collect();
        let at = |node: &(usize, f64), t: f64| {
            if t >= reach(node) { node.1 } else { u[node.0] + t * direction[node.0] }
        };
        let falls = |t: f64| {
            let shares = moving.iter().zip(&smooth).map(|(node @ &(i, _), [gradient, image])| {
                let (left, right) = self.slopes(i, at(node, t));
                let is_from_left = (direction[i] > 0.0) == (at(node, t) != u[i]);
                direction[i] * (gradient + t * image + if is_from_left { left } else { right })
            });
            shares.sum::<f64>() < 0.0
        };
        let t = bisect(0.0, moving.iter().map(reach).fold(longest, f64::min), falls);
        let moved: Vec<f64> = moving.iter().map(|node| at(node, t)).collect();
        moving.iter().zip(moved).for_each(|(&(i, _), y)| u[i] = y);
    }

    /// The floating components along which nothing bends the energy, given each node's curvature.
    fn flat<'b>(&'b self, shift: &'b [f64]) -> impl Iterator<Item = &'b Vec<usize>> {
        self.case.floating.iter().filter(|component| {
            let total = |entry: &dyn Fn(usize) -> f64| {
                component.iter().map(|&i| entry(i) * self.case.kernel[i].powi(2)).sum::<f64>()
            };
            total(&|i| shift[i]) <= 1e-15 * total(&|i| self.diagonal(i))
        })
    }

    /// Solves (A + diag `shift`)x = `rhs`, with zero where the shift is infinite and at one node of each flat
    /// component.
    fn solve(&self, shift: &[f64], rhs: &[f64], pin: Pin) -> Option<Vec<f64>> {
        let len = rhs.len();
        let mut is_held: Vec<bool> = shift.iter().map(|shift| shift.is_infinite()).collect();
        let sign = if pin == Pin::Stiffest { 1.0 } else { -1.0 };
        let stiffness = |i: usize| sign * self.diagonal(i) * self.case.kernel[i].powi(2);
        for component in self.flat(shift) {
            is_held[*component.iter().max_by(|&&i, &&j| stiffness(i).total_cmp(&stiffness(j))).unwrap()] =
                true;
        }
        let couplings = (0..len).flat_map(|i| self.case.matrix.row(i).map(move |(j, a)| (i, j, a)));
        let diagonal = (0..len).map(|i| (i, i, if is_held[i] { 1.0 } else { shift[i] }));
        let entries = couplings.filter(|&(i, j, _)| !is_held[i] && !is_held[j]).chain(diagonal);
        let mut x: Vec<f64> = (0..len).map(|i| if is_held[i] { 0.0 } else { rhs[i] }).collect();
        if len > DENSE_LEN {
            let triplets: Vec<_> = entries.map(|(i, j, a)| Triplet::new(i, j, a)).collect();
            let matrix = SparseColMat::<usize, f64>::try_new_from_triplets(len, len, &triplets).unwrap();
            let solution = matrix.sp_cholesky(Side::Lower).ok()?.solve(Mat::from_fn(len, 1, |i, _| x[i]));
            return Some((0..len).map(|i| solution[(i, 0)]).collect());
        }
        let mut rows = vec![vec![0.0; len]; len];
        entries.for_each(|(i, j, a)| rows[i][j] += a);
        for k in 0..len {
            let pivot = rows[k].clone();
            if pivot[k] <= 0.0 {
                return None;
            }
            for i in (k + 1..len).filter(|&i| pivot[i] != 0.0) {
                let factor = pivot[i] / pivot[k];
                (k..len).for_each(|j| rows[i][j] -= factor * pivot[j]);
                x[i] -= factor * x[k];
            }
        }
        for k in (0..len).rev() {
            x[k] = (x[k] - (k + 1..len).map(|j| rows[k][j] * x[j]).sum::<f64>()) / rows[k][k];
        }
        Some(x)
    }

    /// Slides each floating component along its kernel, unless its load is balanced but for rounding.
    fn slide(&self, u: &mut [f64]) {
        for component in self.case.floating.iter().filter(|component| component.len() > 1) {
            for sign in [1.0, -1.0] {
                let side =
                    |i: usize| if sign > 0.0 { self.slopes(i, u[i]).1 } else { self.slopes(i, u[i]).0 };
                let slope: f64 = component
                    .iter()
                    .map(|&i| sign * self.case.kernel[i] * (side(i) - self.case.load[i]))
                    .sum();
                let size: f64 =
                    component.iter().map(|&i| self.case.kernel[i] * self.case.load[i].abs()).sum();
                if slope < -1e-13 * size {
                    let mut direction = vec![0.0; u.len()];
                    component
                        .iter()
                        .for_each(|&i| direction[i] = sign * self.case.kernel[i] * self.case.unit);
                    self.search(u, &direction, FAR);
                }
            }
        }
    }

    /// The solution to `accuracy`·max|u|, from a feasible point near `start`; `None` if it is not found.
    pub fn minimize(&self, start: &[f64], accuracy: f64) -> Option<Vec<f64>> {
        let mut u: Vec<f64> = start
            .iter()
            .enumerate()
            .map(|(i, y)| y.clamp(self.term.bounds(i).0, self.term.bounds(i).1))
            .collect();
        for _ in 0..if u.len() <= DENSE_LEN { 1000 } else { 12 } {
            let before = u.clone();
            self.sweep(&mut u);
            if self.case.floating.len() * u.len() < 1_000_000 {
                self.slide(&mut u);
            }
            let (mut shift, mut rhs) = (Vec::new(), Vec::new());
            for i in 0..u.len() {
                let (left, right) = self.slopes(i, u[i]);
                shift.push(if left < right { f64::INFINITY } else { self.curvature(i, u[i]) });
                rhs.push(-(self.gradient(&u, i) + left));
            }
            let moved =
                u.iter().zip(&before).fold(0.0, |moved: f64, (new, old)| moved.max((new - old).abs()));
            let direction = if self.case.has_general_null_space {
                let direction = self.semidefinite_direction(&u, &shift, &rhs)?;
                self.search(&mut u, &direction, 1.0);
                direction
            } else {
                let direction = self.solve(&shift, &rhs, Pin::Stiffest)?;
                self.search(&mut u, &direction, FAR);
                direction
            };
            if largest(&u) > 1e12 * self.case.unit {
                return None;
            }
            if largest(&direction) <= accuracy * largest(&u) && moved <= 1e-3 * accuracy * largest(&u) {
                return Some(u);
            }
        }
        None
    }

    /// Newton's direction with a proximal term. Once the residual is rounding, so is its part in the null space.
    fn semidefinite_direction(&self, u: &[f64], shift: &[f64], rhs: &[f64]) -> Option<Vec<f64>> {
        let (inverse, noise) =
            (PseudoInverse::new(&self.case.matrix, shift)?, self.noise(u, u, f64::EPSILON));
        let direction = inverse.solve_regularized(rhs);
        let range_part = inverse.range_part(&direction);
        let null_part = || direction.iter().zip(&range_part).map(|(whole, part)| whole - part);
        let slope: f64 = null_part().zip(rhs).filter(|entry| entry.0 != 0.0).map(|(x, r)| x * r).sum();
        let rounding: f64 = null_part().zip(&noise).map(|(x, noise)| x.abs() * noise).sum();
        Some(if slope > 2.0 * rounding { direction } else { range_part })
    }

    /// The largest response to `noise` of any signs. For diffusion the signs are all alike; otherwise they are sought.
    fn worst_response(&self, shift: &[f64], noise: &[f64], pin: Pin) -> Option<Vec<f64>> {
        if !self.case.has_general_null_space {
            return self.solve(shift, noise, pin);
        }
        let (inverse, mut random) = (PseudoInverse::new(&self.case.matrix, shift)?, Random(1));
        let mut response: Vec<f64> = noise.iter().map(|_| random.between(-1.0, 1.0)).collect();
        for _ in 0..4 {
            response =
                inverse.solve(&noise.iter().zip(&response).map(|(r, x)| r.copysign(*x)).collect::<Vec<_>>());
        }
        Some(response)
    }

    /// The least mean curvature of wφ from the solution `u` to any value within `slack` of `found`.
    fn secant(&self, i: usize, u: &[f64], found: f64, slack: f64) -> f64 {
        let ((left, right), distance) = (self.slopes(i, u[i]), found - u[i]);
        if distance.abs() <= 2.0 * slack {
            return self.curvature(i, u[i]);
        }
        let (force, there) =
            ((-self.gradient(u, i)).clamp(left, right), self.slopes(i, found - slack.copysign(distance)));
        ((force.clamp(there.0, there.1) - force) / distance).min(1e250)
    }

    /// Whether `noise` explains the energy's slope from the solution `u` towards `found`.
    fn is_level_towards(&self, u: &[f64], found: &[f64], noise: &[f64]) -> bool {
        let excess = |i: usize| {
            let ((left, right), step) = (self.slopes(i, u[i]), found[i] - u[i]);
            step * (self.gradient(u, i) + if step > 0.0 { right } else { left }) - step.abs() * noise[i]
        };
        (0..u.len()).filter(|&i| found[i] != u[i]).map(excess).sum::<f64>() <= 0.0
    }

    /// The curvature at a solution, and how far `noise` in the equations moves each unknown.
    ///
    /// The curvature is infinite at a node that is held by more force than the noise can bring to it.
    fn response(&self, u: &[f64], found: &[f64], noise: &[f64]) -> (Vec<f64>, Option<Vec<f64>>) {
        // The tangent of |y|^1.5 at zero would hold a node against any noise.
        let slack = (0..u.len())
            .map(|i| noise[i] / self.diagonal(i))
            .filter(|x| x.is_finite())
            .fold(1e-8 * largest(u), f64::max);
        let curvature = |i: usize| {
            if self.case.has_general_null_space {
                return self.secant(i, u, found[i], slack);
            }
            let secant = (self.slopes(i, found[i]).0 - self.slopes(i, u[i]).1) / (found[i] - u[i]);
            let tangent = self.curvature(i, u[i]);
            if secant >= 0.0 { secant.min(tangent) } else { tangent }
        };
        let margin = |i: usize| {
            let ((left, right), force) = (self.slopes(i, u[i]), -self.gradient(u, i));
            (force - left).min(right - force)
        };
        // Along a null vector, the noise of all rows ends up as a force on the few nodes that are held.
        let is_level = self.case.has_general_null_space && self.is_level_towards(u, found, noise);
        let is_held = |i: usize| margin(i) > noise[i] && !(is_level && (found[i] - u[i]).abs() > 2.0 * slack);
        let mut shift: Vec<f64> =
            (0..u.len()).map(|i| if is_held(i) { f64::INFINITY } else { curvature(i) }).collect();
        // An imbalance slides a flat component until the term takes it up, perhaps at the softest node.
        let is_linear = self.case.recipe.obstacles.is_none()
            && self.case.recipe.shapes.iter().all(|shape| shape.kind == Kind::Zero);
        let pin = if is_linear { Pin::Stiffest } else { Pin::Softest };
        loop {
            let Some(moved) = self.worst_response(&shift, noise, pin) else { return (shift, None) };
            let reaction = |i: usize| noise[i] + accurate_product(&self.case.matrix, i, &moved, 0.0).abs();
            let released: Vec<usize> =
                (0..u.len()).filter(|&i| shift[i].is_infinite() && reaction(i) >= margin(i)).collect();
            if released.is_empty() {
                return (shift, Some(moved));
            }
            released.into_iter().for_each(|i| shift[i] = curvature(i));
        }
    }

    /// ε(|A||u| + |b| + |wφ′|), for values of these `sizes` and the forces at the solution `u`.
    fn noise(&self, sizes: &[f64], u: &[f64], epsilon: f64) -> Vec<f64> {
        let size = |i: usize| self.case.matrix.row(i).map(|(j, a)| (a * sizes[j]).abs()).sum::<f64>();
        (0..u.len())
            .map(|i| epsilon * (size(i) + self.case.load[i].abs() + self.gradient(u, i).abs()))
            .collect()
    }

    /// The least multiple of `epsilon` by which the data must change for `u` to be a solution (Oettli and Prager).
    pub fn backward_error(&self, u: &[f64], epsilon: f64) -> f64 {
        let noise = self.noise(u, u, epsilon);
        let share = |i: usize| {
            let (force, play) = (-self.gradient(u, i), epsilon * u[i].abs());
            let (left, right) = (self.slopes(i, u[i] - play).0, self.slopes(i, u[i] + play).1);
            (left - force).max(force - right) / noise[i]
        };
        (0..u.len()).map(share).fold(0.0, f64::max)
    }

    /// max A⁻¹|A|k, for the positive vector k that the scaling has made of the constants. Its largest entry is one.
    pub fn condition(&self) -> f64 {
        let (matrix, kernel) = (&self.case.matrix, &self.case.kernel);
        let sizes: Vec<f64> =
            (0..kernel.len()).map(|i| matrix.row(i).map(|(j, a)| a.abs() * kernel[j]).sum()).collect();
        self.worst_response(&vec![0.0; kernel.len()], &sizes, Pin::Stiffest)
            .map_or(f64::INFINITY, |response| largest(&response))
    }

    /// The error of `u`, and the rounding floor: how far the solution moves if all data are off by `epsilon`.
    ///
    /// The error leaves aside null vectors that rounding leaves undetermined, so it is the distance to the nearest
    /// solution.
    pub fn error_and_floor(&self, u: &[f64], truth: &[f64], epsilon: f64) -> (f64, f64) {
        let larger: Vec<f64> = u.iter().zip(truth).map(|(u, truth)| u.abs().max(truth.abs())).collect();
        let noise = self.noise(&larger, truth, epsilon);
        let (shift, moved) = self.response(truth, u, &noise);
        let mut error: Vec<f64> = u.iter().zip(truth).map(|(u, truth)| u - truth).collect();
        if self.case.has_general_null_space {
            let inverse = PseudoInverse::new(&self.case.matrix, &shift);
            error = inverse.map_or(error.clone(), |inverse| inverse.range_part(&error));
        }
        let kernel = &self.case.kernel;
        let flat: Vec<usize> = self.flat(&shift).map(|component| component[0]).collect();
        for component in &self.case.floating {
            let peak = *component.iter().max_by(|&&i, &&j| kernel[i].total_cmp(&kernel[j])).unwrap();
            let offset = error[peak] / kernel[peak];
            // The term may be flat on one side of the truth only, which its curvature there does not show.
            let total =
                |entry: &dyn Fn(usize) -> f64| component.iter().map(|&i| kernel[i] * entry(i)).sum::<f64>();
            let facing_truth =
                |i: usize| if offset > 0.0 { self.slopes(i, u[i]).0 } else { self.slopes(i, u[i]).1 };
            let is_balanced = total(&|i| facing_truth(i) - self.case.load[i]).abs() <= total(&|i| noise[i]);
            if is_balanced || flat.binary_search(&component[0]).is_ok() {
                component.iter().for_each(|&i| error[i] -= offset * kernel[i]);
            }
        }
        (largest(&error), moved.map_or(f64::INFINITY, |moved| largest(&moved)))
    }
}
