//! Finite elements of order 1 and 2 on triangles and tetrahedra, with nodal quadrature.
//!
//! Pose an [`Equation`] on a [`Mesh`] and assemble it into a [`System`]. Points are `[x, y, z]` in
//! both dimensions, and terms and fields are indexed by mesh node. A [`Grid`] gives a [`System`] too, from
//! a coefficient on each edge of a Cartesian grid. A flux that is not linear in ∇u comes from one of the [`densities`].
//!
//! ```
//! use additive_schwarz::fem::{Equation, Mesh};
//! use additive_schwarz::terms::Sinh;
//!
//! // A charged wall at x = 0, screened by an electrolyte; the other sides are insulating.
//! let mesh = Mesh::rectangle([0.0, 0.0], [1.0, 0.1], [200, 4])?;
//! let system = Equation::new(&mesh).dirichlet("left", |_| 2.0).assemble(Sinh::new(100.0, 1.0))?;
//! let potential = system.solve()?.values;
//!
//! let gouy_chapman = 4.0 * (0.5_f64.tanh() * (-1.0_f64).exp()).atanh();
//! assert!((mesh.evaluate(&potential, [0.1, 0.05, 0.0])? - gouy_chapman).abs() < 1e-3);
//! # Ok::<(), additive_schwarz::Error>(())
//! ```

mod adapt;
mod assembly;
mod coarse;
pub(crate) mod element;
mod footprint;
pub(crate) mod mesh;
mod nonlinear;
mod system;

pub use adapt::{Adapted, Adaptivity, ErrorEstimate, Stage};
pub use assembly::{Diffusion, Equation, Field, Grid, Side};
pub use mesh::{Group, Mesh, MeshSummary, Part};
pub use nonlinear::{Integral, densities};
pub use system::{OnNodes, Sensitivity, System};
