//! P1 finite elements on triangles and tetrahedra, with nodal quadrature.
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

mod assemble;
mod border;
mod box_stiffness;
mod box_tree;
mod boxes;
mod cell_stiffness;
mod contact;
mod corners;
mod cube_strips;
pub mod densities;
mod diffusion;
mod eliminate;
mod equation;
mod field;
mod fuse;
mod grid;
mod group;
mod incidence;
mod integral;
mod loads;
mod locate;
mod mesh;
mod mesh_terms;
mod nested;
mod new_data;
mod nonlinear;
mod numbering;
mod on_nodes;
mod pairing;
mod part;
mod patches;
mod periodic;
mod rectangles;
mod reduce;
mod refine;
mod scattered;
mod secant;
mod simplex;
mod spaces;
pub(crate) mod split;
mod stiffness;
mod summary;
mod system;
pub(crate) mod topology;
mod transfer;

pub use diffusion::Diffusion;
pub use equation::Equation;
pub use grid::{Grid, Side};
pub use group::Group;
pub use integral::Integral;
pub use mesh::Mesh;
pub use on_nodes::OnNodes;
pub use part::Part;
pub use summary::MeshSummary;
pub use system::System;
