//! The paper's two assumptions on a decomposition.

use std::fmt;

use super::Inequality;
use crate::descent::newton::proximal::first_model;
use crate::energy::objective::Erased;
use crate::energy::smooth::hessian_by_rows;
use crate::energy::{Problem, Quadratic, SeparableConvex, SmoothConvex, difference};
use crate::error::{Result, check_finite, check_parameter, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::comm::ALONE;
use crate::linalg::vector::{dot, max_abs};
use crate::scalar::clamp;
use crate::space::{Cover, SpaceDecomposition, TaiInterpolation};

/// A point that is outside the bounds by this share of its parts counts as on them: only rounding has put it there.
const BOUND_ROUNDING: f64 = 1e-13;

/// A problem and a decomposition, ready for the paper's checks.
#[derive(Clone)]
pub struct Analysis<'a> {
    pub(super) smooth: &'a dyn SmoothConvex<Scalar = f64>,
    /// Its matrix gives the seminorm.
    pub(super) metric: Quadratic,
    pub(super) weights: &'a [f64],
    pub(super) term: &'a dyn SeparableConvex,
    pub(super) decomposition: &'a dyn SpaceDecomposition,
    /// θₖ, in the order of each subdomain's list.
    pub(super) unity: Vec<Vec<f64>>,
    /// Whether the coarse space has an interpolation, as the paper's proof needs.
    pub(super) has_interpolation: bool,
    max_step: f64,
}

/// One function from each subspace: wₖ ∈ Vₖ.
#[derive(Clone, Debug, PartialEq)]
pub struct Splitting {
    coarse: Vec<f64>,
    local: Vec<Vec<f64>>,
}

impl Splitting {
    /// From coefficients of the coarse basis (none for one level), and values for each subdomain's list.
    pub fn new(coarse: Vec<f64>, local: Vec<Vec<f64>>) -> Self {
        Self { coarse, local }
    }

    /// w₀, as coefficients of the coarse basis.
    pub fn coarse(&self) -> &[f64] {
        &self.coarse
    }

    /// w₁ … w_N, each in the order of its subdomain's list.
    pub fn local(&self) -> &[Vec<f64>] {
        &self.local
    }
}

/// The three parts of Assumption 3.1, for one pair u and v.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct StableDecomposition {
    /// max |u − v − Σₖ wₖ| ≤ 0.
    pub sum: Inequality,
    /// Σₖ D_F(v + wₖ, v) against ½|u − v|². Their ratio is the C₀² that this pair needs.
    pub smooth: Inequality,
    /// Σₖ (G(v + wₖ) − G(v)) ≤ G(u) − G(v): the paper's inequality, less N·G(v) on both sides.
    pub nonlinear: Inequality,
}

/// A function given by its values at some of the unknowns.
pub(super) struct Piece<'a> {
    nodes: std::borrow::Cow<'a, [usize]>,
    values: std::borrow::Cow<'a, [f64]>,
}

impl Piece<'_> {
    pub(super) fn whole(values: Vec<f64>) -> Self {
        Self { nodes: (0..values.len()).collect(), values: values.into() }
    }

    fn entries(&self) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.nodes.iter().copied().zip(self.values.iter().copied())
    }
}

impl<'a> Analysis<'a> {
    /// Checks the decomposition, colours it and builds its partition of unity.
    ///
    /// # Errors
    /// A decomposition that breaks the contract of [`SpaceDecomposition`], or weights of the wrong shape.
    pub fn new<G: SeparableConvex>(
        problem: &'a Problem<impl SmoothConvex<Scalar = f64>, G>,
        decomposition: &'a impl SpaceDecomposition,
    ) -> Result<Self> {
        Self::of_parts(problem.erased(), problem.term(), decomposition)
    }

    fn of_parts(
        problem: Erased<'a, f64>,
        term: &'a dyn SeparableConvex,
        decomposition: &'a dyn SpaceDecomposition,
    ) -> Result<Self> {
        let Erased { smooth, weights, .. } = problem;
        let cover = Cover::new(decomposition, weights.len())?;
        let pattern = hessian_by_rows(smooth, &problem.origin())?;
        let colours = cover.colouring(&pattern, weights.len(), &ALONE).count;
        let metric =
            smooth.as_quadratic().map_or_else(|| first_model(problem), |own| Ok(own.with_load(&[])))?;
        let has_coarse_space = decomposition.coarse_basis().is_some_and(|basis| basis.ncols() > 0);
        let max_step = crate::space::max_step(colours, has_coarse_space);
        let analysis = Self {
            smooth,
            metric,
            weights,
            term,
            decomposition,
            unity: decomposition.partition_of_unity(&pattern)?,
            has_interpolation: has_interpolation(decomposition),
            max_step,
        };
        analysis.check_shape(&analysis.unity)?;
        Ok(analysis)
    }

    /// τ₀: one over the number of colours, with the coarse space counting as one.
    pub fn max_step(&self) -> f64 {
        self.max_step
    }

    /// The splitting of Theorem 4.1 or, with a coarse space, 4.3: w₀ = J_H w and wₖ = θₖ(w − w₀).
    ///
    /// For a [signed coarse basis](super#signed-coarse-bases) it is the one of least energy, which takes a linear solve.
    ///
    /// # Errors
    /// A vector of the wrong length or not finite, or an error of the coarse interpolation.
    pub fn split(&self, w: &[f64]) -> Result<Splitting> {
        self.check_vector(w)?;
        let mut parts = if self.has_interpolation {
            let local = self.subdomains().map(|nodes| vec![0.0; nodes.len()]).collect();
            Splitting { coarse: self.decomposition.coarse_interpolation(w)?, local }
        } else {
            self.least_splitting(w)?
        };
        let sum = self.sum(&self.pieces(&parts)?, 1.0).values;
        for ((nodes, unity), values) in self.subdomains().zip(&self.unity).zip(&mut parts.local) {
            for ((&i, theta), value) in nodes.iter().zip(unity).zip(values) {
                *value += theta * (w[i] - sum[i]);
            }
        }
        Ok(parts)
    }

    /// Assumption 3.1 for the [`split`](Self::split) of u − v.
    ///
    /// # Errors
    /// As [`split`](Self::split), or a `u` or `v` outside the term's bounds.
    pub fn stable_decomposition(&self, u: &[f64], v: &[f64]) -> Result<StableDecomposition> {
        self.check_feasible(u).and(self.check_feasible(v))?;
        let w = Piece::whole(u.iter().zip(v).map(|(u, v)| u - v).collect());
        let splitting = self.split(&w.values)?;
        let pieces = self.pieces(&splitting)?;
        let missing = self
            .sum(&pieces, 1.0)
            .values
            .iter()
            .zip(&*w.values)
            .map(|(sum, w)| (sum - w).abs())
            .fold(0.0, f64::max);
        let (parts, whole) =
            (pieces.iter().map(|piece| self.nonlinear_change(v, piece)), self.nonlinear_change(v, &w));
        let (parts, size) = parts.fold((0.0, whole.1), |total, part| (total.0 + part.0, total.1 + part.1));
        Ok(StableDecomposition {
            sum: Inequality::new(missing, 0.0, max_abs(&w.values).0),
            smooth: Inequality::new(self.bregman_distances(v, &pieces), 0.5 * self.seminorms(&[w]), 0.0),
            nonlinear: Inequality {
                applies: self.has_interpolation,
                ..Inequality::new(parts, whole.0, size)
            },
        })
    }

    /// Assumption 3.2, less E(v) on both sides: E(v + τΣₖwₖ) − E(v) ≤ τ Σₖ (E(v + wₖ) − E(v)).
    ///
    /// It holds for any `parts` if τ ≤ [`max_step`](Self::max_step).
    ///
    /// # Errors
    /// Parts of the wrong shape, a `v` outside the term's bounds, or a τ that is not positive.
    pub fn strengthened_convexity(&self, v: &[f64], parts: &Splitting, tau: f64) -> Result<Inequality> {
        self.check_feasible(v)?;
        check_parameter("the step τ", tau, tau > 0.0, "finite and positive")?;
        let pieces = self.pieces(parts)?;
        let together = self.sum(&pieces, tau);
        // The linear part of F is the same on both sides.
        let gradient = self.gradient(v);
        let (linear, joint) = (dot(&gradient, &together.values), self.nonlinear_change(v, &together));
        let (apart, size) = pieces
            .iter()
            .map(|piece| self.nonlinear_change(v, piece))
            .fold((0.0, joint.1), |a, b| (a.0 + b.0, a.1 + b.1));
        let right = linear + tau * (self.bregman_distances(v, &pieces) + apart);
        Ok(Inequality::new(
            linear + self.bregman_distances(v, &[together]) + joint.0,
            right,
            size + linear.abs(),
        ))
    }

    pub(super) fn matrix(&self) -> &SparseMatrix {
        self.metric.matrix()
    }

    fn gradient(&self, v: &[f64]) -> Vec<f64> {
        let mut gradient = vec![0.0; v.len()];
        self.smooth.write_gradient(v, &mut gradient);
        gradient
    }

    /// Σₖ D_F(v + wₖ, v), where D_F(v + w, v) = F(v + w) − F(v) − F′(v)·w.
    fn bregman_distances(&self, v: &[f64], pieces: &[Piece<'_>]) -> f64 {
        if self.smooth.as_quadratic().is_some() {
            return 0.5 * self.seminorms(pieces);
        }
        let gradient = self.gradient(v);
        let distance = |piece: &Piece<'_>| {
            let mut moved = v.to_vec();
            piece.entries().for_each(|(i, w)| moved[i] += w);
            difference::smooth(self.smooth, v, &moved)
                - piece.entries().map(|(i, w)| gradient[i] * w).sum::<f64>()
        };
        pieces.iter().map(distance).sum()
    }

    pub(super) fn subdomains(&self) -> impl Iterator<Item = &'a [usize]> + use<'a> {
        let decomposition = self.decomposition;
        (0..decomposition.subdomain_count()).map(move |k| decomposition.subdomain(k))
    }

    pub(super) fn check_definite(&self, method: &'static str) -> Result<()> {
        let needs = "a positive definite matrix";
        if self.metric.floating().is_empty() {
            Ok(())
        } else {
            Err(crate::Error::Unsupported { method, needs })
        }
    }

    pub(super) fn check_vector(&self, w: &[f64]) -> Result<()> {
        check_size("length of the vector", self.weights.len(), w.len()).and(check_finite("the vector", w))
    }

    pub(super) fn check_feasible(&self, u: &[f64]) -> Result<()> {
        self.check_vector(u)?;
        match (0..u.len()).find(|&i| clamp(u[i], self.term.bounds(i).0, self.term.bounds(i).1) != u[i]) {
            Some(index) => Err(crate::Error::Infeasible { index, value: u[index] }),
            None => Ok(()),
        }
    }

    fn check_shape(&self, local: &[Vec<f64>]) -> Result<()> {
        check_size("number of subdomains", self.decomposition.subdomain_count(), local.len())?;
        self.subdomains().zip(local).try_for_each(|(nodes, values)| {
            check_size("number of values in a subdomain", nodes.len(), values.len())
        })
    }

    /// R₀* w₀.
    pub(super) fn prolong(&self, coarse: &[f64]) -> Result<Vec<f64>> {
        match self.decomposition.coarse_basis() {
            Some(basis) => basis.multiply(coarse),
            None => check_size("number of coarse coefficients", 0, coarse.len())
                .map(|()| vec![0.0; self.weights.len()]),
        }
    }

    pub(super) fn pieces<'s>(&'s self, parts: &'s Splitting) -> Result<Vec<Piece<'s>>> {
        self.check_shape(&parts.local)?;
        let local = self
            .subdomains()
            .zip(&parts.local)
            .map(|(nodes, values)| Piece { nodes: nodes.into(), values: values.into() });
        Ok(local.chain([Piece::whole(self.prolong(&parts.coarse)?)]).collect())
    }

    fn sum(&self, pieces: &[Piece<'_>], factor: f64) -> Piece<'static> {
        let mut sum = vec![0.0; self.weights.len()];
        pieces.iter().flat_map(Piece::entries).for_each(|(i, value)| sum[i] += factor * value);
        Piece::whole(sum)
    }

    /// Σₖ |wₖ|².
    pub(super) fn seminorms(&self, pieces: &[Piece<'_>]) -> f64 {
        let mut dense = vec![0.0; self.weights.len()];
        let square = |piece: &Piece<'_>| {
            piece.entries().for_each(|(i, value)| dense[i] = value);
            let square: f64 =
                piece.entries().map(|(i, value)| value * self.matrix().row_dot(i, &dense)).sum();
            piece.entries().for_each(|(i, _)| dense[i] = 0.0);
            square
        };
        pieces.iter().map(square).sum()
    }

    /// G(v + w) − G(v), and the size of what rounding in it is relative to.
    fn nonlinear_change(&self, v: &[f64], w: &Piece<'_>) -> (f64, f64) {
        w.entries().filter(|entry| entry.1 != 0.0).fold((0.0, 0.0), |(change, size), (i, w)| {
            let (lower, upper) = self.term.bounds(i);
            let (new, reach) = (clamp(v[i] + w, lower, upper), v[i].abs() + w.abs());
            let new = if (new - (v[i] + w)).abs() <= BOUND_ROUNDING * reach { new } else { v[i] + w };
            let own = difference::nodal(self.term, i, self.weights[i], v[i], new);
            let slope = self
                .term
                .derivative(i, v[i])
                .abs()
                .max(self.term.derivative(i, clamp(new, lower, upper)).abs());
            (change + own, size + self.weights[i] * (self.term.value(i, v[i]).abs() + slope * reach))
        })
    }
}

/// Whether the basis has a J_H, or the decomposition something else in its place.
fn has_interpolation(decomposition: &dyn SpaceDecomposition) -> bool {
    decomposition.coarse_basis().is_none_or(|basis| {
        TaiInterpolation::new(basis).is_ok()
            || decomposition.coarse_interpolation(&vec![0.0; basis.nrows()]).is_ok()
    })
}

impl fmt::Debug for Analysis<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Analysis")
            .field("subdomains", &self.unity.len())
            .field("max_step", &self.max_step)
            .finish_non_exhaustive()
    }
}
