//! Users rely on auto traits, and a new private field can take one away unnoticed. These tests fail by not compiling.

use std::panic::{RefUnwindSafe, UnwindSafe};

use additive_schwarz::fem::{Mesh, System};
use additive_schwarz::terms::Sinh;
use additive_schwarz::*;

fn crosses_threads<T: Send + Sync>() {}

fn crosses_threads_and_panics<T: Send + Sync + UnwindSafe + RefUnwindSafe>() {}

#[test]
fn problems_and_results_can_be_shared_and_outlive_a_panic() {
    crosses_threads_and_panics::<Mesh>();
    crosses_threads_and_panics::<SparseMatrix>();
    crosses_threads_and_panics::<Hierarchy>();
    crosses_threads_and_panics::<Problem<Quadratic, Sinh>>();
    crosses_threads_and_panics::<System<Sinh>>();
    crosses_threads_and_panics::<Preconditioner>();
    crosses_threads_and_panics::<Solution>();
}

#[test]
fn solvers_and_errors_can_be_shared() {
    crosses_threads::<Decomposition>();
    crosses_threads::<Multilevel>();
    crosses_threads::<AdditiveSchwarz<Quadratic, Sinh>>();
    crosses_threads::<Error>();
}
