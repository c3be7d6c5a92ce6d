//! Local energies from the matrix alone.
//!
//! With its positive couplings moved to the diagonal and its negative row sums raised to zero, A becomes a sum
//! Ã = Σ |aᵢⱼ|(uᵢ − uⱼ)² + Σ sᵢuᵢ² over edges and nodes. A subdomain takes those that touch it.

use super::{Entry, LocalEnergies};
use crate::energy::null_space::{Couplings, Signs};
use crate::error::{Error, Result};
use crate::linalg::SparseMatrix;
use crate::linalg::capacity::check_memory;
use crate::linalg::cholesky::{Cholesky, Regularization, Scratch};
use crate::linalg::comm::ALONE;

/// A matrix whose lumped form exceeds it by more than this is nothing like a diffusion.
const MAX_EXCESS: f64 = 1e6;

pub(crate) struct Lumped {
    /// Ã.
    matrix: SparseMatrix,
}

impl Lumped {
    pub(crate) fn new(matrix: &SparseMatrix) -> Self {
        let lumped = |i: usize, j: usize, a: f64| {
            if i != j {
                return a.min(0.0);
            }
            matrix.row_sum(i).max(0.0)
                - matrix.row(i).filter(|&(j, _)| j != i).map(|(_, a)| a.min(0.0)).sum::<f64>()
        };
        Self { matrix: matrix.mapped(lumped) }
    }

    /// A power of two c with Ã ≤ cA, which a Cholesky factor of cA − Ã proves unless the two are equal.
    pub(crate) fn excess(matrix: &SparseMatrix) -> Result<f64> {
        let Signs { couplings, is_unscaled } = Signs::of(matrix, &ALONE);
        if couplings == Couplings::Diffusive && is_unscaled {
            return Ok(1.0);
        }
        let (lumped, cholesky) = (Self::new(matrix).matrix, Cholesky::analyze(matrix)?);
        check_memory("the factor that proves the bound", 16 * cholesky.factor_len() as u64)?;
        let (mut factor, mut scratch) = (Vec::new(), Scratch::default());
        let is_proved = |excess: &f64| {
            let rest: Vec<f64> =
                matrix.parts().2.iter().zip(lumped.parts().2).map(|(a, b)| excess * a - b).collect();
            cholesky
                .factorize((matrix, &rest), &[], Regularization::ROUNDING, &mut factor, &mut scratch)
                .is_ok()
        };
        let mut powers = (1..).map(|k| 2.0_f64.powi(k)).take_while(|&excess| excess <= MAX_EXCESS);
        powers.find(is_proved).ok_or(Error::Unsupported {
            method: "the bound for a spectral space from the matrix alone",
            needs: "a matrix like that of a diffusion",
        })
    }
}

impl LocalEnergies for Lumped {
    fn matrix(&self) -> &SparseMatrix {
        &self.matrix
    }

    fn rim_entries(&self, members: &[usize], is_member: &dyn Fn(usize) -> bool) -> Vec<Entry> {
        let edges = members.iter().flat_map(|&i| self.matrix.row(i));
        edges.filter(|&(j, a)| a != 0.0 && !is_member(j)).map(|(j, a)| (j, j, -a)).collect()
    }
}
