//! Solves all subdomain problems in parallel, and adds up their corrections in a fixed order.

use std::sync::Arc;

use super::hessian::NewtonScratch;
use super::shape::{Catalogue, Cutter, Shape};
use super::workspace::{Kept, Subdomain, Workspace};
use crate::error::Result;
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::Regularization;
use crate::linalg::memory::zeros;
use crate::linalg::packed::Packed;
use crate::linalg::parallel::{BLOCK, Merge, Pool, join, tabulate};
use crate::linalg::product::transpose;
use crate::linalg::tasks::{both, collect_runs, for_each_task};
use crate::linalg::vector::update;
use crate::report::Work;
use crate::scalar::Real;
use crate::schwarz::composition::Stage;
use crate::schwarz::sweep::{Gain, Sweep};
use crate::space::Cover;

/// A subdomain keeps its matrix until a diagonal entry has changed by this factor.
const TOLERATED_DRIFT: f64 = 1.25;

#[derive(Debug)]
pub(crate) struct Subdomains<T> {
    cover: Cover,
    shapes: Vec<Arc<Shape<T>>>,
    kept: Vec<Kept>,
    /// All local corrections, one after the other.
    corrections: Vec<T>,
    /// Adds them up, unknown by unknown.
    assembly: Packed<f32>,
    workspaces: Pool<Workspace<T>>,
    sweeps: usize,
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
            kept: nothing_kept(&cover),
            corrections,
            assembly,
            workspaces: Pool::default(),
            sweeps: 0,
            cover,
        })
    }

    /// Takes a new matrix on the same subdomains.
    pub(crate) fn refresh(&mut self, matrix: &SparseMatrix, regularization: Regularization) -> Result<()> {
        self.shapes = cut_out(&self.cover, matrix, regularization)?;
        self.kept = nothing_kept(&self.cover);
        Ok(())
    }

    /// Takes a new matrix on the subdomains where it has drifted from theirs, and says how many those are.
    pub(crate) fn follow(&mut self, matrix: &SparseMatrix, regularization: Regularization) -> Result<usize> {
        matrix.store_rows();
        let (diagonal, catalogue, cutters) =
            (matrix.diagonal(), Catalogue::new(regularization), Pool::<Cutter>::default());
        let renew = |k: usize, shape: &mut Arc<Shape<T>>, kept: &mut Kept| {
            let nodes = self.cover.subdomain(k);
            let is_near = |(row, &node): (usize, &u32)| {
                let (new, old) = (diagonal[node as usize], shape.matrix.entry(row, row));
                new <= TOLERATED_DRIFT * old && old <= TOLERATED_DRIFT * new
            };
            if nodes.iter().enumerate().all(is_near) {
                return Ok(0);
            }
            *shape = cutters.with(|cutter| catalogue.shape(matrix, nodes, Some(shape), cutter))?;
            *kept = Kept::default();
            Ok(1)
        };
        let mut outcomes: Vec<Result<usize>> = self.shapes.iter().map(|_| Ok(0)).collect();
        let mut states: Vec<_> =
            self.shapes.iter_mut().zip(&mut self.kept).enumerate().zip(&mut outcomes).collect();
        for_each_task(states.chunks_mut(least_task(&self.cover)), |states| {
            states.iter_mut().for_each(|((k, (shape, kept)), outcome)| **outcome = renew(*k, shape, kept));
        });
        outcomes.into_iter().sum()
    }

    pub(crate) fn cover(&self) -> &Cover {
        &self.cover
    }

    /// Solves the subdomain problems of a stage. The point must carry its ghosts.
    pub(crate) fn solve(&mut self, stage: Stage<'_>, sweep: Sweep<'_, T>) -> Result<Gain> {
        self.sweeps += 1;
        let task = |k: usize, own: &mut Kept, workspace: &mut Workspace<T>, correction: &mut [T]| {
            if !stage.has_subdomain(k) {
                return skip(correction);
            }
            let (nodes, shape) = (self.cover.subdomain(k), &*self.shapes[k]);
            workspace.solve(sweep, self.sweeps, Subdomain { number: k, nodes, shape }, own, correction)
        };
        Share { cover: &self.cover, workspaces: &self.workspaces, task: &task }.run(
            0,
            &mut self.kept,
            &mut self.corrections,
        )
    }

    /// `sum` = Σₖ Rₖ*(Aₖ + diag d)⁻¹Rₖ `rhs`, for the `curvature` d. Both must carry their ghosts.
    pub(crate) fn precondition(&mut self, curvature: &[T], rhs: &[T], sum: &mut [T]) -> Result<Work> {
        let task = |k: usize, own: &mut Kept, workspace: &mut Workspace<T>, correction: &mut [T]| {
            let subdomain = Subdomain { number: k, nodes: self.cover.subdomain(k), shape: &self.shapes[k] };
            workspace.precondition([curvature, rhs], subdomain, own, correction)
        };
        let share = Share { cover: &self.cover, workspaces: &self.workspaces, task: &task };
        let gain = share.run(0, &mut self.kept, &mut self.corrections)?;
        self.assemble(sum);
        Ok(gain.work)
    }

    /// Writes the sum of the corrections of the last solve.
    pub(crate) fn assemble(&self, sum: &mut [T]) {
        self.add_up(&self.corrections, sum);
    }

    /// The same for the caller's own `corrections`.
    pub(crate) fn add_up(&self, corrections: &[T], sum: &mut [T]) {
        self.assembly.apply(corrections, sum);
    }

    /// Writes Aₖ⁻¹Rₖ `rhs` for the subdomains of a stage, one after the other.
    pub(crate) fn solve_linear(&self, stage: Stage<'_>, rhs: &[T], corrections: &mut Vec<T>) {
        let task = |k: usize, (): &mut (), workspace: &mut Workspace<T>, correction: &mut [T]| {
            if !stage.has_subdomain(k) {
                return skip(correction);
            }
            let (NewtonScratch { cholesky, rhs: x, .. }, shape) = (&mut workspace.newton, &self.shapes[k]);
            x.clear();
            x.extend(self.cover.subdomain(k).iter().map(|&node| rhs[node as usize].widen()));
            shape.cholesky.solve(&shape.factor, x, cholesky);
            update(correction, [x], |_, [x]| T::of(x));
            Ok(Gain::default())
        };
        corrections.resize(self.cover.members().len(), T::zero());
        let share = Share { cover: &self.cover, workspaces: &self.workspaces, task: &task };
        let solved = share.run(0, &mut vec![(); self.cover.len()], corrections);
        debug_assert!(solved.is_ok());
    }
}

fn skip<T: Real>(correction: &mut [T]) -> Result<Gain> {
    correction.fill(T::zero());
    Ok(Gain::default())
}

fn nothing_kept(cover: &Cover) -> Vec<Kept> {
    (0..cover.len()).map(|_| Kept::default()).collect()
}

/// The subdomains that are worth a task of their own.
fn least_task(cover: &Cover) -> usize {
    (2 * BLOCK * cover.len() / cover.members().len().max(1)).max(1)
}

fn cut_out<T: Real>(
    cover: &Cover,
    matrix: &SparseMatrix,
    regularization: Regularization,
) -> Result<Vec<Arc<Shape<T>>>> {
    let (catalogue, cutters) = (Catalogue::new(regularization), Pool::<Cutter>::default());
    let shape = |k: usize| cutters.with(|cutter| catalogue.shape(matrix, cover.subdomain(k), None, cutter));
    collect_runs(cover.len(), least_task(cover), |run| run.map(shape)).into_iter().collect()
}

/// Takes a subdomain's number, its state `S` and the place for its correction.
type Task<'a, T, S> = dyn Fn(usize, &mut S, &mut Workspace<T>, &mut [T]) -> Result<Gain> + Sync + 'a;

/// Shares subdomains among threads along a tree that depends on the cover alone.
struct Share<'a, T, S> {
    cover: &'a Cover,
    workspaces: &'a Pool<Workspace<T>>,
    task: &'a Task<'a, T, S>,
}

impl<T: Real, S: Send> Share<'_, T, S> {
    fn run(&self, first: usize, states: &mut [S], mut corrections: &mut [T]) -> Result<Gain> {
        if states.len() > 1 && corrections.len() > 4 * BLOCK {
            let half = states.len() / 2;
            let (front, back) = states.split_at_mut(half);
            let (early, late) =
                corrections.split_at_mut(self.cover.offset(first + half) - self.cover.offset(first));
            let (front, back) = both(|| self.run(first, front, early), || self.run(first + half, back, late));
            return front.merge(back);
        }
        self.workspaces.with(|workspace| {
            let mut gain = Gain::default();
            for (k, state) in (first..).zip(states) {
                let (correction, rest) =
                    std::mem::take(&mut corrections).split_at_mut(self.cover.subdomain(k).len());
                corrections = rest;
                if !correction.is_empty() {
                    gain = gain.merge((self.task)(k, state, workspace, correction)?);
                }
            }
            Ok(gain)
        })
    }
}
