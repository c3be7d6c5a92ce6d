//! Solving with a user's own matrix.

mod decomposition;
mod import;
mod preconditioner;
mod solver;

pub use decomposition::Decomposition;
pub use import::Matrix;
pub use preconditioner::Preconditioner;
pub use solver::Solver;

/// Something in either precision.
#[derive(Clone)]
enum Precision<S, D> {
    Single(S),
    Double(D),
}

/// Evaluates an expression that is generic over the precision. After `map`, its value keeps that precision.
macro_rules! in_precision {
    (map $either:expr, |$name:ident| $body:expr) => {
        match $either {
            $crate::matrix::Precision::Single($name) => $crate::matrix::Precision::Single($body),
            $crate::matrix::Precision::Double($name) => $crate::matrix::Precision::Double($body),
        }
    };
    ($either:expr, |$name:ident| $body:expr) => {
        match $either {
            $crate::matrix::Precision::Single($name) => $body,
            $crate::matrix::Precision::Double($name) => $body,
        }
    };
}
use in_precision;
