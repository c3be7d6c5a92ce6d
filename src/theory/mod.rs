//! The paper's inequalities, as checks that run on your own decompositions and terms.
//!
//! Each check returns both sides as an [`Inequality`], so that a test can assert it and a study can
//! plot it. Everything is in `f64`, with |w|² = wᵀAw as the H¹ seminorm. For an F that is not quadratic, A is
//! the matrix of its [approximation](crate::SmoothConvex::approximation), or else its Hessian nearest zero; sharpness
//! and the rate need a quadratic one.
//!
//! | In the paper | Here |
//! |---|---|
//! | Splittings of Theorems 4.1 and 4.3 | [`Analysis::split`] |
//! | Assumption 3.1, stable decomposition | [`Analysis::stable_decomposition`], [`Analysis::estimate_stability`] |
//! | Assumption 3.2, strengthened convexity | [`Analysis::strengthened_convexity`] |
//! | Sharpness | [`sharpness`] |
//! | Partition of unity | [`Analysis::partition_of_unity`] |
//! | Positivity of J_H, and Lemma 4.2 | [`Analysis::coarse_interpolation`] |
//! | Theorem 3.3, the rate | [`rate_bound`], [`Analysis::predicted_rate`], [`Analysis::contraction`] |
//! | Convexity of φ and of F | [`check_term`], [`check_smooth`] |
//!
//! [`Analysis::spectrum`] gives the condition number of the linear operator.
//!
//! ```
//! use additive_schwarz::fem::{Equation, Mesh};
//! use additive_schwarz::{terms::Sinh, theory::Analysis};
//!
//! let mesh = Mesh::unit_square(16)?;
//! let system = Equation::new(&mesh).zero_boundary().assemble(Sinh::new(1.0, 5.0))?;
//! let decomposition = system.box_decomposition(4, 2)?;
//! let analysis = Analysis::new(system.problem(), &decomposition)?;
//!
//! let u = system.to_unknowns(&mesh.interpolate(|[x, y, _]| x * y))?;
//! let v = system.to_unknowns(&mesh.interpolate(|[x, ..]| -x))?;
//! let sides = analysis.stable_decomposition(&u, &v)?;
//! assert!(sides.sum.holds() && sides.nonlinear.holds());
//! assert!(sides.smooth.ratio() < 10.0);
//! # Ok::<(), additive_schwarz::Error>(())
//! ```
//!
//! # Signed coarse bases
//!
//! A basis with a negative entry or a row sum above one, such as a spectral one, has no J_H. Unless the decomposition
//! brings an interpolation of its own, a vector then gets the splitting of least energy.
//!
//! | | With such a basis |
//! |---|---|
//! | The sum, the inequality for F, strengthened convexity, the partition of unity | Hold as before |
//! | C₀² | Is one over the least eigenvalue of the additive operator |
//! | The inequality for the term, and the positivity of the coarse part | Are evaluated, but do not [apply](Inequality::applies) |
//! | Theorem 3.3 for one iteration | Applies if the inequality for the term holds for that pair |
//! | The predicted rate | Is refused, since it would not cover the term |

mod analysis;
mod inequality;
mod linear;
mod operators;
mod rate;
mod smooth;
mod term;

pub use analysis::{Analysis, Splitting, StableDecomposition};
pub use inequality::Inequality;
pub use operators::{CoarseInterpolation, PartitionOfUnity};
pub use rate::{rate_bound, sharpness};
pub use smooth::{SmoothCheck, check_smooth};
pub use term::{TermCheck, check_term};
