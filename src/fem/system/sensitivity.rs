//! Derivatives of a solution, by the adjoint method.
//!
//! If R(u, p) = 0 is the equation and H its derivative by u, then dJ/dp = −λᵀ∂R/∂p for Hλ = ∂J/∂u.

use std::fmt;

use super::by_node;
use super::products::write_gradient_products;
use crate::descent::Options;
use crate::energy::{Quadratic, SeparableConvex, SmoothConvex};
use crate::error::{Error, Result, check_finite};
use crate::fem::{Part, System};
use crate::linalg::memory::resident_zeros;
use crate::linalg::parallel::{heavy_blocks, tabulate};
use crate::multilevel::Multilevel;
use crate::report::Solution;
use crate::scalar::{Real, weighted};

/// A cell costs about as much as this many entries of a plain pass.
const CELL_WEIGHT: usize = 8;

/// The gradient of a functional of the solution with respect to a system's data, from [`System::sensitivity`].
///
/// Each method gives the derivative by each entry of one kind of data, and needs no further solve.
pub struct Sensitivity<'a, G, T: Real = f64, F: SmoothConvex<Scalar = T> = Quadratic<T>> {
    system: &'a System<G, T, F>,
    u: &'a [T],
    /// ∂J/∂u at the fixed nodes.
    direct: Vec<f64>,
    adjoint: Solution<T>,
}

impl<T: Real, F: SmoothConvex<Scalar = T>, G: SeparableConvex<T>> System<G, T, F> {
    /// How a solution `u` changes under a small `load`: [`Multilevel::solve_linearized`], with all by mesh node.
    ///
    /// A change of the source gives the load of that change times the [weights](crate::fem::Mesh::weights). The result is zero at
    /// the Dirichlet nodes.
    ///
    /// # Errors
    /// As [`Multilevel::solve_linearized`], with indices and the best iterate by mesh node.
    pub fn solve_linearized(&self, u: &[T], load: &[T], options: Options<'_, T>) -> Result<Solution<T>> {
        let (at, load) = (self.to_unknowns(u)?, self.pooled(load)?);
        let solve = |solver: &mut Multilevel<T>, options: Options<'_, T>| {
            solver.solve_linearized(&self.problem, &at, &load, options)
        };
        match self.with_solver(true, options, solve) {
            Ok(solution) => Ok(self.change_on_mesh(solution)),
            Err(Error::NotConverged(best)) => Err(Error::NotConverged(Box::new(self.change_on_mesh(*best)))),
            Err(error) => Err(by_node(error, &self.numbering)),
        }
    }

    fn change_on_mesh<V: Real>(&self, Solution { values, report }: Solution<V>) -> Solution<V> {
        let mut values = self.scatter(&values);
        self.numbering.fixed.iter().for_each(|fixed| values[fixed.node] = V::zero());
        Solution { values, report }
    }

    /// The gradient of a functional J(u) with respect to the data, at a solution `u`. It takes one linearised solve.
    ///
    /// `derivative` has ∂J/∂uᵢ for each node. For J = ∫f(u), that is f′(uᵢ) times the node's
    /// [weight](crate::fem::Mesh::weights). The nodes on a kink or a bound are held, so where one is just about to leave, this is
    /// the derivative from one side.
    ///
    /// ```
    /// use additive_schwarz::fem::{Equation, Mesh, Part};
    /// use additive_schwarz::{Options, terms::Zero};
    ///
    /// // J = ∫u is inversely proportional to κ.
    /// let mesh = Mesh::unit_square(16)?;
    /// let system = Equation::new(&mesh).diffusion(Part::all(), 2.0).source(|_| 1.0).zero_boundary().assemble(Zero)?;
    /// let u = system.solve()?.values;
    /// let by_cell = system.sensitivity(&u, &mesh.weights(Part::all())?, Options::new())?.diffusion();
    /// assert!((by_cell.iter().sum::<f64>() + mesh.integral(Part::all(), &u)? / 2.0).abs() < 1e-8);
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`solve_linearized`](Self::solve_linearized).
    pub fn sensitivity<'a>(
        &'a self,
        u: &'a [T],
        derivative: &[T],
        options: Options<'_, T>,
    ) -> Result<Sensitivity<'a, G, T, F>> {
        self.check_solution(u)?;
        check_finite("the derivative of the functional", derivative)?;
        let adjoint = self.solve_linearized(u, derivative, options)?;
        let direct = self.numbering.fixed.iter().map(|fixed| derivative[fixed.node].widen()).collect();
        Ok(Sensitivity { system: self, u, direct, adjoint })
    }
}

impl<T: Real, F: SmoothConvex<Scalar = T>, G: SeparableConvex<T>> Sensitivity<'_, G, T, F> {
    /// The derivative by a load on each node, with the report of its solve. It is a good start for the next one.
    pub fn adjoint(&self) -> &Solution<T> {
        &self.adjoint
    }

    /// By the source g at each node.
    pub fn source(&self) -> Vec<f64> {
        self.times_adjoint(&self.system.loads().volumes)
    }

    /// By the flux of a Neumann or Robin condition at each node of a part of the boundary.
    ///
    /// # Errors
    /// A part that does not exist or selects nothing.
    pub fn flux<'p>(&self, part: impl Into<Part<'p>>) -> Result<Vec<f64>> {
        let mesh = self.system.mesh();
        Ok(self
            .times_adjoint(&mesh.lumped_measures(&part.into().facets(mesh, "a flux")?, mesh.dimension() - 1)))
    }

    /// By the Dirichlet value at each node, and zero at the others.
    pub fn dirichlet(&self) -> Vec<f64> {
        let (mesh, fixed) = (self.system.mesh(), &self.system.numbering.fixed);
        let (mut forces, mut derivatives) = (vec![0.0; mesh.node_count()], vec![0.0; mesh.node_count()]);
        self.system.with_medium(|medium| {
            for cell in mesh.cells_at(fixed.iter().map(|fixed| fixed.node as u32)) {
                let [values, adjoint] = [self.u, &self.adjoint.values].map(|all| mesh.values_in(all, cell));
                mesh.cell(cell)
                    .zip(medium.linearized_forces(cell, &values, &adjoint))
                    .for_each(|(node, force)| forces[node] += force);
            }
        });
        fixed
            .iter()
            .zip(&self.direct)
            .for_each(|(fixed, direct)| derivatives[fixed.node] = direct - forces[fixed.node]);
        derivatives
    }

    /// By a scalar that is added to κ in each cell. It is zero in a cell that has a density.
    pub fn diffusion(&self) -> Vec<f64> {
        let (mesh, u, adjoint) = (self.system.mesh(), self.u, &self.adjoint.values[..]);
        let mut derivatives = resident_zeros(mesh.cell_count());
        self.system.with_medium(|medium| {
            let is_linear = self.system.problem.smooth().as_quadratic().is_some();
            heavy_blocks(mesh.cell_count(), CELL_WEIGHT, [&mut derivatives], |cells, [derivatives]| {
                write_gradient_products((mesh, medium.diffusion), [u, adjoint], cells.clone(), derivatives);
                for (cell, derivative) in cells.zip(derivatives) {
                    let has_diffusion = is_linear || medium.densities.density_in(cell).is_none();
                    *derivative = if has_diffusion { -*derivative } else { 0.0 };
                }
            });
        });
        derivatives
    }

    /// By a factor at each node on a `term` that is part of the system's, as in [`Scaled::new(term, factors)`](crate::terms::Scaled::new)
    /// or [`Grid::term_factor`](crate::fem::Grid::term_factor). Pass the term without those factors.
    ///
    /// # Errors
    /// A fault in the term's parameters.
    pub fn term_factors(&self, term: &impl SeparableConvex<T>) -> Result<Vec<f64>> {
        term.validate(self.u.len())?;
        let (by_source, u) = (self.source(), self.u);
        Ok(tabulate(u.len(), |node| -weighted(by_source[node], term.derivative(node, u[node]).widen())))
    }

    fn times_adjoint(&self, measures: &[f64]) -> Vec<f64> {
        let adjoint = &self.adjoint.values;
        tabulate(measures.len(), |node| measures[node] * adjoint[node].widen())
    }
}

impl<G, T: Real, F: SmoothConvex<Scalar = T>> fmt::Debug for Sensitivity<'_, G, T, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sensitivity").field("adjoint", &self.adjoint).finish_non_exhaustive()
    }
}
