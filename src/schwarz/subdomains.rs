//! Solves all subdomain problems in parallel, and adds up their corrections in a fixed order.

use std::sync::{Arc, Mutex};

use rayon::prelude::*;

use super::local::{Embedded, LocalHessian, NewtonScratch, OwnFactor};
use super::shape::{Catalogue, Cutter, Shape};
use super::{LocalProblem, LocalSolver};
use crate::descent::{Descent, Point, energy_change};
use crate::energy::objective::{Objective, Smooth};
use crate::energy::{SmoothConvex, floating};
use crate::error::{Error, Result};
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::Regularization;
use crate::linalg::memory::zeros;
use crate::linalg::packed::Packed;
use crate::linalg::parallel::{BLOCK, Merge, Pool, blocks, join, tabulate};
use crate::linalg::product::transpose;
use crate::linalg::team::Alone;
use crate::linalg::vector::{self, update};
use crate::report::Work;
use crate::scalar::Real;
use crate::space::Cover;

/// One thread's work space.
#[derive(Debug, Default)]
struct Bench<T> {
    descent: Descent<T>,
    start: Point<T>,
    weights: Vec<T>,
    load: Vec<T>,
    newton: NewtonScratch,
    /// For a non-quadratic F: a copy of the iterate, and the sweep that it is of.
    whole: (Vec<T>, usize),
}

#[derive(Debug)]
pub(crate) struct Subdomains<T> {
    cover: Cover,
    shapes: Vec<Arc<Shape<T>>>,
    factors: Vec<OwnFactor>,
    /// All local corrections, one after the other.
    corrections: Vec<T>,
    /// Adds them up, unknown by unknown.
    assembly: Packed<f32>,
    benches: Pool<Bench<T>>,
    sweeps: usize,
    regularization: Regularization,
}

/// What all subspace problems of one iteration have in common.
#[derive(Clone, Copy)]
pub(crate) struct Sweep<'a, T: Real> {
    pub(crate) objective: &'a Objective<'a, T>,
    /// F, if it is not quadratic.
    pub(crate) general: Option<&'a dyn SmoothConvex<Scalar = T>>,
    pub(crate) point: &'a Point<T>,
    pub(crate) solver: &'a dyn LocalSolver<T>,
    pub(crate) tolerance: f64,
    /// Whether to compute [`Gain::energy_change`].
    pub(crate) measures_energy: bool,
}

/// What solving subspace problems has brought.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Gain {
    /// Σₖ E(u + wₖ) − E(u).
    pub(crate) energy_change: f64,
    pub(crate) work: Work,
}

impl Merge for Gain {
    fn merge(self, later: Self) -> Self {
        Self { energy_change: self.energy_change + later.energy_change, work: self.work.merged(later.work) }
    }
}

impl<T: Real> Subdomains<T> {
    pub(crate) fn new(cover: Cover, matrix: &SparseMatrix, regularization: Regularization) -> Result<Self> {
        let members = cover.members();
        let assemble = || {
            let (offsets, ones) = (tabulate(members.len() + 1, |k| k), tabulate(members.len(), |_| 1.0));
            Packed::transfer(&transpose(&SparseMatrix::from_parts(
                matrix.nrows(),
                offsets,
                members.to_vec(),
                ones,
            )))
        };
        let (shapes, assembly) = join(matrix.nrows(), || cut_out(&cover, matrix, regularization), assemble);
        let corrections = zeros(members.len());
        Ok(Self {
            shapes: shapes?,
            factors: no_factors(&cover),
            corrections,
            assembly,
            benches: Pool::default(),
            sweeps: 0,
            regularization,
            cover,
        })
    }

    /// Takes a new matrix on the same subdomains.
    pub(crate) fn refresh(&mut self, matrix: &SparseMatrix, regularization: Regularization) -> Result<()> {
        self.shapes = cut_out(&self.cover, matrix, regularization)?;
        self.factors = no_factors(&self.cover);
        self.regularization = regularization;
        Ok(())
    }

    pub(crate) fn cover(&self) -> &Cover {
        &self.cover
    }

    /// Solves every subdomain problem. The point must carry its ghosts.
    pub(crate) fn solve(&mut self, sweep: Sweep<'_, T>) -> Result<Gain> {
        self.sweeps += 1;
        let task = |k: usize, own: &mut OwnFactor, bench: &mut Bench<T>, correction: &mut [T]| {
            if sweep.general.is_some() && bench.whole.1 != self.sweeps {
                bench.whole.0.clone_from(&sweep.point.values);
                bench.whole.1 = self.sweeps;
            }
            bench.solve(
                sweep,
                (k, self.cover.subdomain(k)),
                (&self.shapes[k], own),
                self.regularization,
                correction,
            )
        };
        Share { cover: &self.cover, benches: &self.benches, task: &task }.run(
            0,
            &mut self.factors,
            &mut self.corrections,
        )
    }

    /// Writes the sum of the corrections of the last solve.
    pub(crate) fn assemble(&self, sum: &mut [T]) {
        self.assembly.apply(&self.corrections, sum);
    }

    /// `sum` = Σₖ Rₖ*Aₖ⁻¹Rₖ `rhs`. `corrections` is the caller's work space.
    pub(crate) fn solve_linear(&self, rhs: &[T], corrections: &mut Vec<T>, sum: &mut [T]) {
        let task = |k: usize, (): &mut (), bench: &mut Bench<T>, correction: &mut [T]| {
            let (NewtonScratch { cholesky, rhs: x, .. }, shape) = (&mut bench.newton, &self.shapes[k]);
            x.clear();
            x.extend(self.cover.subdomain(k).iter().map(|&node| rhs[node as usize].widen()));
            shape.cholesky.solve(&shape.factor, x, cholesky);
            update(correction, [x], |_, [x]| T::of(x));
            Ok(Gain::default())
        };
        corrections.resize(self.cover.members().len(), T::zero());
        let share = Share { cover: &self.cover, benches: &self.benches, task: &task };
        let solved = share.run(0, &mut vec![(); self.cover.len()], corrections);
        debug_assert!(solved.is_ok());
        self.assembly.apply(corrections, sum);
    }
}

fn no_factors(cover: &Cover) -> Vec<OwnFactor> {
    (0..cover.len()).map(|_| OwnFactor::default()).collect()
}

fn cut_out<T: Real>(
    cover: &Cover,
    matrix: &SparseMatrix,
    regularization: Regularization,
) -> Result<Vec<Arc<Shape<T>>>> {
    let (catalogue, cutters) = (Catalogue::new(regularization), Pool::<Cutter>::default());
    let shape = |k: usize| cutters.with(|cutter| catalogue.shape(matrix, cover.subdomain(k), cutter));
    let least = 2 * BLOCK * cover.len() / cover.members().len().max(1);
    let shapes: Vec<_> = (0..cover.len()).into_par_iter().with_min_len(least.max(1)).map(shape).collect();
    shapes.into_iter().collect()
}

/// Takes a subdomain's number, its state `S` and the place for its correction.
type Task<'a, T, S> = dyn Fn(usize, &mut S, &mut Bench<T>, &mut [T]) -> Result<Gain> + Sync + 'a;

/// Shares subdomains among threads along a tree that depends on the cover alone.
struct Share<'a, T, S> {
    cover: &'a Cover,
    benches: &'a Pool<Bench<T>>,
    task: &'a Task<'a, T, S>,
}

impl<T: Real, S: Send> Share<'_, T, S> {
    fn run(&self, first: usize, states: &mut [S], mut corrections: &mut [T]) -> Result<Gain> {
        if states.len() > 1 && corrections.len() > 4 * BLOCK {
            let half = states.len() / 2;
            let (front, back) = states.split_at_mut(half);
            let (early, late) =
                corrections.split_at_mut(self.cover.offset(first + half) - self.cover.offset(first));
            let (front, back) =
                rayon::join(|| self.run(first, front, early), || self.run(first + half, back, late));
            return front.merge(back);
        }
        self.benches.with(|bench| {
            let mut gain = Gain::default();
            for (k, state) in (first..).zip(states) {
                let (correction, rest) =
                    std::mem::take(&mut corrections).split_at_mut(self.cover.subdomain(k).len());
                corrections = rest;
                if !correction.is_empty() {
                    gain = gain.merge((self.task)(k, state, bench, correction)?);
                }
            }
            Ok(gain)
        })
    }
}

fn gather<T: Copy>(local: &mut Vec<T>, whole: &[T], nodes: &[u32]) {
    local.clear();
    local.extend(nodes.iter().map(|&node| whole[node as usize]));
}

impl<T: Real> Bench<T> {
    fn solve(
        &mut self,
        sweep: Sweep<'_, T>,
        (k, nodes): (usize, &[u32]),
        (shape, own): (&Shape<T>, &mut OwnFactor),
        regularization: Regularization,
        values: &mut [T],
    ) -> Result<Gain> {
        let Self { descent, start, weights, load, newton, whole } = self;
        let len = nodes.len();
        for (local, whole) in start.vectors_mut().into_iter().zip(sweep.point.vectors()) {
            gather(local, whole, nodes);
        }
        start.take_stock(&shape.majorant);
        gather(weights, sweep.objective.weights, nodes);
        descent.resize(len);
        descent.point.copy_from(start);
        values.copy_from_slice(&start.values);

        let embedded =
            sweep.general.map(|smooth| Embedded { smooth, nodes, whole: Mutex::new(&mut whole.0) });
        let smooth = if let Some(embedded) = &embedded {
            Smooth::General(embedded)
        } else {
            // The load that gives the subdomain's matrix the gradient of the whole problem.
            load.resize(len, T::zero());
            blocks(len, [load], |rows, [load]| {
                shape.packed.apply_block(&start.values, rows.clone(), load);
                update(load, [&start.gradient[rows]], |product, [gradient]| product - gradient);
            });
            Smooth::Quadratic { matrix: &shape.packed, load }
        };
        let objective = Objective {
            smooth,
            nodes,
            weights,
            majorant: &shape.majorant,
            len,
            floating: &floating::NONE,
            team: &Alone,
            ..*sweep.objective
        };
        let hessian = LocalHessian {
            shape,
            own,
            scratch: newton,
            general: embedded.as_ref(),
            regularization,
            factorizations: 0,
        };
        let mut problem =
            LocalProblem { subdomain: k, objective, descent, hessian, tolerance: sweep.tolerance };
        let steps = sweep.solver.solve(&mut problem, values)?;
        let factorizations = problem.hessian.factorizations;

        if !vector::sum([values], |[value]| value).is_finite() {
            let i = values.iter().position(|value| !value.is_finite()).unwrap_or(0);
            return Err(Error::NonFinite {
                what: "the local solver's result",
                index: nodes[i] as usize,
                value: values[i].widen(),
            });
        }
        objective.term.project(nodes, values);
        let energy_change = if sweep.measures_energy {
            energy_change(&objective, start, values, &mut problem.descent.correction)
        } else {
            0.0
        };
        if let Some(embedded) = &embedded {
            embedded.at(&start.values, |_| ());
        }
        update(values, [&start.values], |new, [old]| new - old);
        let work = Work::local_solve(steps, factorizations);
        Ok(Gain { energy_change, work })
    }
}
