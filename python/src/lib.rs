//! The compiled part of the Python package. It converts arrays, runs the crate on worker threads, and translates errors.
//!
//! The package's Python code checks types and shapes first, and passes contiguous arrays of the exact dtype.

mod array;
mod error;
mod fem;
mod matrix;
mod solve;
mod term;
mod threads;

#[pyo3::pymodule(gil_used = true)]
mod _native {
    #[pymodule_export]
    use crate::fem::{Mesh, System, solve_adaptively};
    #[pymodule_export]
    use crate::matrix::{Decomposition, Matrix, Preconditioner, Solver};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
