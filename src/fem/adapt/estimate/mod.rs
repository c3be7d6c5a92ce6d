//! The hierarchical estimate of the error.
//!
//! Elements of the next order have one more function b on each edge. The residual r(b) of the solution, with all of
//! the term's forces in it, gives that function's share of the error, r(b)/a(b, b), for the energy product a. That needs
//! no normals and no derivative of the flux, and it weighs jumps in κ by itself.
//! Source: Bornemann, Erdmann and Kornhuber, "A posteriori error estimates for elliptic problems in two and three space
//! dimensions" (1996).

mod boundary;
mod cells;
mod surplus;

use std::fmt;

use self::cells::{Forces, in_cells};
use self::surplus::{EdgeSums, Surplus};
use crate::energy::{SeparableConvex, SmoothConvex};
use crate::error::{Error, Result, check_size};
use crate::fem::system::loads::Loads;
use crate::fem::system::quantities::medium::Medium;
use crate::fem::system::quantities::reactions::Reaction;
use crate::fem::system::state::NodalRows;
use crate::fem::{Equation, System};
use crate::linalg::capacity::check_memory;
use crate::linalg::parallel::{reduce, tabulate};
use crate::linalg::vector::range;

/// By order, the factor on the error that the edges' functions see. They miss what higher orders would, and what the
/// old functions would add once the new ones are there.
const SAFETY: [f64; 2] = [1.5, 1.5];
/// A solution is constant if it varies by less than this share of its size, which is ten times the solver's error.
const FLAT: f64 = 1e-6;
/// What an estimate takes for each edge of each cell.
const BYTES_PER_EDGE: u64 = 80;

/// An estimate of the error of the discretisation, in the energy norm: the root of ∫κ|∇e|².
///
/// With a density, its tangent takes the place of κ in the error, and its secant in the norm of the solution.
#[derive(Clone)]
#[non_exhaustive]
pub struct ErrorEstimate {
    /// The error in each cell. Their squares add up to that of the `error`.
    pub by_cell: Vec<f64>,
    /// The error in all.
    pub error: f64,
    /// The norm of the solution. For a constant one, it is that of a function which is as large at a single node.
    pub norm: f64,
}

impl ErrorEstimate {
    /// The error over the norm.
    pub fn relative(&self) -> f64 {
        if self.error == 0.0 { 0.0 } else { self.error / self.norm }
    }
}

impl fmt::Debug for ErrorEstimate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ErrorEstimate")
            .field("error", &self.error)
            .field("norm", &self.norm)
            .finish_non_exhaustive()
    }
}

/// A solution with what its system knows, without the system's types.
struct Solved<'a> {
    u: &'a [f64],
    medium: &'a Medium<'a>,
    rows: &'a NodalRows,
    loads: &'a Loads,
    reactions: &'a [Reaction<'a, f64>],
    /// φ″ by node, which is infinite where that is held.
    curvatures: Vec<f64>,
    is_fixed: Vec<bool>,
}

impl Equation<'_> {
    /// Estimates how far the solution `u` of this equation's `system` is from that of the differential equation.
    ///
    /// It holds under jumps in κ, strong reactions, kinks and obstacles, and once the mesh resolves the solution it is
    /// between one and about two times the true error. It evaluates the equation's sources and boundary values between
    /// the nodes too, unless the system has been given new ones. A term and κ are seen where the system has them.
    ///
    /// ```
    /// use additive_schwarz::fem::{Equation, Mesh};
    /// use additive_schwarz::terms::Zero;
    ///
    /// let mesh = Mesh::unit_square(16)?;
    /// let equation = Equation::new(&mesh).source(|_| 2.0).dirichlet("left", |_| 0.0);
    /// let system = equation.assemble(Zero)?;
    /// let u = system.solve()?.values;
    /// let true_error = mesh.h1_error(&u, |[x, ..]| [2.0 - 2.0 * x, 0.0, 0.0])?;
    /// assert!((1.0..2.0).contains(&(equation.estimate_error(&system, &u)?.error / true_error)));
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    ///
    /// # Errors
    /// A system on another mesh, `u` without one finite value per node, data that are not finite between the nodes, or
    /// too little memory. A point source is refused, since its solution has infinite energy.
    pub fn estimate_error<F: SmoothConvex<Scalar = f64>, G: SeparableConvex>(
        &self,
        system: &System<G, f64, F>,
        u: &[f64],
    ) -> Result<ErrorEstimate> {
        check_size(
            "number of cells of the system's mesh",
            self.mesh.cell_count(),
            system.mesh().cell_count(),
        )?;
        self.mesh.check_nodal(u).and_then(|()| system.check_solution(u))?;
        let loads = &system.loads();
        if loads.local.points.iter().any(|load| load.1 != 0.0) {
            return Err(POINT_SOURCE);
        }
        check_memory(
            "the estimate of the error",
            BYTES_PER_EDGE * 3 * (self.mesh.dimension() as u64 - 1) * self.mesh.cell_count() as u64,
        )?;
        let mut is_fixed = vec![false; u.len()];
        system.numbering.fixed.iter().for_each(|fixed| is_fixed[fixed.node] = true);
        let reactions = &system.reactions_by_summand(u, &loads.volumes)?;
        let curvatures = tabulate(u.len(), |node| {
            reactions.iter().map(|own| own.summand.volume_curvature(node, u[node])).sum()
        });
        let rows = &system.state.rows;
        system.with_medium(|medium| {
            estimate(self, &Solved { u, medium, rows, loads, reactions, curvatures, is_fixed })
        })
    }
}

pub(super) const POINT_SOURCE: Error = Error::Unsupported {
    method: "an estimate in the energy norm",
    needs: "sources that are spread out, since the solution of a point source has infinite energy",
};

fn estimate(equation: &Equation<'_>, solved: &Solved<'_>) -> Result<ErrorEstimate> {
    let mesh = solved.medium.mesh;
    let surplus = Surplus::new(mesh);
    let (of_cells, energy) = in_cells(&Forces::new(equation, solved)?, &surplus)?;
    let mut sums = vec![EdgeSums::default(); surplus.edges.len()];
    surplus.of_cells.iter().zip(&of_cells).for_each(|(&edge, own)| sums[edge as usize].add(own));
    boundary::add_conditions(equation, solved, &surplus, &mut sums)?;
    surplus.pool(&mut sums);
    let mut squares = tabulate(sums.len(), |edge| sums[edge].square_of_coefficient());
    boundary::fix_edges(equation, solved, &surplus, &mut squares)?;

    let (safety, count) = (SAFETY[mesh.order() - 1], surplus.edges_per_cell());
    let share = |k: usize| squares[surplus.of_cells[k] as usize] * of_cells[k].stiffness;
    let by_cell = tabulate(mesh.cell_count(), |cell| {
        safety * (cell * count..(cell + 1) * count).map(share).sum::<f64>().sqrt()
    });
    let error = reduce(by_cell.len(), |cells| by_cell[cells].iter().map(|own| own * own).sum::<f64>()).sqrt();

    let [least, most] = range(solved.u);
    let size = least.abs().max(most.abs());
    let of_one_node =
        || size * size * sums.iter().map(|own| own.stiffness).fold(0.0, f64::max) / surplus.peak().powi(2);
    let norm = if most - least <= FLAT * size { of_one_node() } else { energy }.sqrt();
    Ok(ErrorEstimate { by_cell, error, norm })
}
