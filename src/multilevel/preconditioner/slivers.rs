//! An exact solve around sliver cells, as a smoother before and after the V-cycle.
//!
//! A flat cell ties its corners together by one stiff constraint with coefficients of both signs. Errors that
//! keep the constraint are rough and yet of low energy, so neither nodal sweeps nor coarse levels reach them.
//! Slivers tend to lie along surfaces, where a sparse factor is cheap.

use crate::energy::null_space::OBTUSE;
use crate::error::Result;
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::Regularization;
use crate::linalg::comm::{ALONE, Comm};
use crate::linalg::direct::Direct;
use crate::linalg::parallel::{fill, tabulate};
use crate::linalg::rows::build_rows;
use crate::scalar::Real;

/// With more than this share of the unknowns, the block is hardly cheaper than the whole matrix.
const MAX_SHARE: f64 = 1.0 / 3.0;
/// Marks an unknown outside the block.
const OUTSIDE: u32 = u32::MAX;

/// The block of H = A + diag(d) on the slivers' unknowns and their neighbours.
///
/// Each rank has its own, and they are not coupled: of two neighbours across a border, one is left out.
#[derive(Debug)]
pub(super) struct Slivers {
    matrix: SparseMatrix,
    comm: Comm,
    nodes: Vec<u32>,
    direct: Direct,
    rhs: Vec<f64>,
    solution: Vec<f64>,
}

impl Slivers {
    /// `None` if there are none, or too many.
    pub(super) fn find(matrix: &SparseMatrix, comm: &Comm, regularization: Regularization) -> Option<Self> {
        let nodes = block_nodes(matrix, comm);
        let count = comm.total(nodes.len());
        if count == 0 || count as f64 > MAX_SHARE * comm.total(matrix.nrows()) as f64 {
            return None;
        }
        let mut places = vec![OUTSIDE; matrix.ncols()];
        nodes.iter().zip(0..).for_each(|(&node, place)| places[node as usize] = place);
        let block = build_rows(
            nodes.len(),
            nodes.len(),
            || (),
            |k, (), writer| {
                let inside = matrix.row(nodes[k] as usize).filter(|&(j, _)| places[j] != OUTSIDE);
                inside.for_each(|(j, a)| writer.push(places[j], a));
            },
        );
        let direct = Direct::if_affordable(&block, &ALONE, regularization, matrix);
        let is_unaffordable = comm.any(direct.is_none());
        let direct = direct.filter(|_| !is_unaffordable)?;
        let [rhs, solution] = [nodes.len(); 2].map(|len| vec![0.0; len]);
        Some(Self { matrix: matrix.clone(), comm: comm.clone(), nodes, direct, rhs, solution })
    }

    /// Takes up d, and says whether that took a factorisation.
    pub(super) fn factorize(&mut self, curvature: impl Fn(usize) -> f64) -> Result<bool> {
        let nodes = &self.nodes;
        let outcome = self.direct.factorize(|k| curvature(nodes[k] as usize));
        self.comm.agree(outcome.map_err(|error| error.renumbered(|row| nodes[row] as usize)))
    }

    /// Solves on the block for `residual`, and leaves the new residual there.
    ///
    /// The solution is not kept: [`finish`](Self::finish) sets all of the block's unknowns anew.
    pub(super) fn begin<T: Real>(&mut self, curvature: &[T], residual: &mut [T]) {
        fill(&mut self.rhs, |k| residual[self.nodes[k] as usize].widen());
        self.direct.solve(1.0, &self.rhs, &mut self.solution);
        let len = self.matrix.nrows();
        residual[len..].fill(T::zero());
        for (i, x) in self.nodes.iter().map(|&i| i as usize).zip(&self.solution) {
            let free = self.matrix.row(i).filter(|&(j, _)| j >= len || curvature[j] < T::infinity());
            free.for_each(|(j, a)| residual[j] -= T::of(a * x));
        }
        self.comm.collect(residual);
        self.nodes.iter().for_each(|&i| residual[i as usize] = T::zero());
    }

    /// Makes `correction` solve the block's equations for the `residual` that [`begin`](Self::begin) was given.
    pub(super) fn finish<T: Real>(&mut self, curvature: &[T], residual: &[T], correction: &mut [T]) {
        self.comm.share(correction);
        fill(&mut self.rhs, |k| {
            let i = self.nodes[k] as usize;
            let product: f64 = self.matrix.row(i).map(|(j, a)| a * correction[j].widen()).sum();
            let d = curvature[i].widen();
            if d < f64::INFINITY { residual[i].widen() - product - d * correction[i].widen() } else { 0.0 }
        });
        self.direct.solve(1.0, &self.rhs, &mut self.solution);
        self.nodes.iter().zip(&self.solution).for_each(|(&i, &x)| correction[i as usize] += T::of(x));
    }
}

fn block_nodes(matrix: &SparseMatrix, comm: &Comm) -> Vec<u32> {
    let (len, diagonal) = (matrix.nrows(), comm.extended(matrix.diagonal()));
    let is_obtuse = comm.extended(tabulate(len, |i| {
        // Each coupling relative to both diagonal entries, so that a scaling changes nothing.
        let positive = matrix.row(i).filter(|&(j, a)| j != i && a > 0.0);
        f32::from(positive.map(|(j, a)| a / (diagonal[i] * diagonal[j]).sqrt()).sum::<f64>() > OBTUSE)
    }));
    let is_near =
        comm.extended(tabulate(len, |i| f32::from(matrix.row(i).any(|(j, _)| is_obtuse[j] == 1.0))));
    let gives_way = |i: usize| {
        matrix.row(i).any(|(j, _)| j >= len && is_near[j] == 1.0 && comm.owner(j) < comm.place().0)
    };
    (0..len).filter(|&i| is_near[i] == 1.0 && !gives_way(i)).map(|i| i as u32).collect()
}
