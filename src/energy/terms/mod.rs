//! The built-in terms φ. All of them vanish at zero.
//!
//! | Term | φ(y) | Its part in the equation |
//! |---|---|---|
//! | [`Zero`] | 0 | none: a linear problem |
//! | [`Monomial`] | α\|y\|ᵐ/m, m > 1 | α\|u\|ᵐ⁻²u |
//! | [`Sinh`] | c(cosh ay − 1)/a | c sinh au |
//! | [`Exponential`] | c(eᵃʸ − 1)/a | c eᵃᵘ |
//! | [`Ions`] | Σ c(exp(−zy) − 1) | −Σ cz exp(−zu) |
//! | [`L1`] | α\|y\| | α sign u |
//! | [`Bounds`] | 0 between the bounds | a contact force |
//!
//! [`Closures`] makes a term of three functions, [`Sum`] adds two terms and [`Scaled`] varies one by
//! node. Parameters are checked when the term becomes part of a [`Problem`](crate::Problem).

mod combined;
mod ions;
mod nonsmooth;
mod smooth;

pub use combined::{Scaled, Sum};
pub use ions::Ions;
pub use nonsmooth::{Bounds, L1};
pub use smooth::{Closures, Exponential, Monomial, Sinh, Zero};
