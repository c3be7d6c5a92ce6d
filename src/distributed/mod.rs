//! Both solvers across processes, with MPI (feature `mpi`).
//!
//! Each rank gives its own consecutive rows with global column indices, as in PETSc, and gets back the
//! values of those rows. The iterations are the serial solvers' own code.
//!
//! You initialise MPI, with at least `Threading::Funneled`; this crate works on a duplicate of your
//! communicator, from the thread that passed it. Drop its objects before MPI is finalised. Every call
//! that returns a `Result` is collective: all ranks make it, and if it fails on one it fails on all,
//! with [`Error::OtherRank`](crate::Error::OtherRank) on the others. Indices in errors are global.
//!
//! A panic that unwinds through one of these calls, or drops a matrix for good, ends the whole job with `MPI_Abort`.
//!
//! ```no_run
//! use additive_schwarz::distributed::{DistributedMatrix, DistributedMultilevel, DistributedProblem};
//! use additive_schwarz::mpi::{self, traits::Communicator};
//! use additive_schwarz::terms::Sinh;
//!
//! let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled).expect("MPI starts once");
//! let world = universe.world();
//!
//! // A thousand rows of the 1D Laplacian on each rank.
//! let (first, total) = (1000 * world.rank(), 1000 * world.size());
//! let (mut offsets, mut columns, mut values) = (vec![0], vec![], vec![]);
//! for i in first..first + 1000 {
//!     for j in (i - 1).max(0)..(i + 2).min(total) {
//!         columns.push(j);
//!         values.push(if i == j { 2.0 } else { -1.0 });
//!     }
//!     offsets.push(columns.len() as i32);
//! }
//! let matrix = DistributedMatrix::from_csr(&world, &offsets, &columns, &values)?;
//! let problem = DistributedProblem::new(&matrix, &[1.0; 1000], &[1.0; 1000], Sinh::new(1.0, 1.0))?;
//! let own_values = DistributedMultilevel::new(&problem)?.solve(&problem)?.values;
//! # Ok::<(), additive_schwarz::Error>(())
//! ```

mod coarse;
mod matrix;
mod multilevel;
mod problem;
mod ranks;
mod schwarz;
mod traffic;
mod world;

pub use matrix::DistributedMatrix;
pub use multilevel::DistributedMultilevel;
pub use problem::DistributedProblem;
pub use schwarz::DistributedSchwarz;
pub use traffic::Traffic;
