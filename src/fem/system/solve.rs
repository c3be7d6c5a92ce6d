//! Solving a system, with values by mesh node.

use std::sync::Mutex;

use super::by_node;
use super::numbering::Nesting;
use crate::descent::Options;
use crate::energy::{SeparableConvex, SmoothConvex};
use crate::error::{Error, Result, check_finite};
use crate::fem::System;
use crate::fem::footprint::{DENSITY_ON_CELLS, DENSITY_ON_STENCIL, PROLONGATIONS};
use crate::linalg::capacity::check_estimate;
use crate::linalg::tasks::lock;
use crate::multilevel::Multilevel;
use crate::multilevel::engine::Fit;
use crate::report::Solution;
use crate::scalar::Real;
use crate::space::Hierarchy;

/// A solve takes the solver out, so that no lock is held over parallel work. A clone sets up its own.
pub(super) struct KeptSolver<T>(Mutex<Option<Multilevel<T>>>);

impl<T> Default for KeptSolver<T> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

impl<T> Clone for KeptSolver<T> {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl<T: Real, F: SmoothConvex<Scalar = T>, G: SeparableConvex<T>> System<G, T, F> {
    /// Solves with the default solver and options. The values are by mesh node, Dirichlet nodes included,
    /// and the energy is that of the whole mesh.
    ///
    /// # Errors
    /// As [`Multilevel::solve_with`], with indices and the best iterate by mesh node.
    pub fn solve(&self) -> Result<Solution<T>> {
        self.solve_with(Options::new())
    }

    /// [`solve`](Self::solve) with options. A start is by mesh node too, and its Dirichlet nodes are not read.
    ///
    /// # Errors
    /// As [`solve`](Self::solve).
    pub fn solve_with(&self, options: Options<'_, T>) -> Result<Solution<T>> {
        match self.with_solver(false, options, |solver, options| solver.solve_with(&self.problem, options)) {
            Ok(solution) => Ok(self.on_mesh(solution)),
            Err(error) => Err(self.error_on_mesh(error)),
        }
    }

    /// Solves under the constraint Σ aᵢuᵢ = `value`, with one of the `coefficients` a for each mesh node.
    ///
    /// It returns the multiplier μ too, as [`Multilevel::solve_constrained`] does. With the [weights](crate::fem::Mesh::weights) for a,
    /// the constraint is on ∫u, and μ is the uniform source that holds it. Add that to the system's source before
    /// asking for fluxes, reactions or derivatives.
    ///
    /// ```
    /// use additive_schwarz::fem::{Equation, Mesh, Part};
    /// use additive_schwarz::{Options, terms::Zero};
    ///
    /// // The pressure that blows a strip of membrane up to a volume of 1: −u″ = 12.
    /// let mesh = Mesh::unit_square(64)?;
    /// let system = Equation::new(&mesh).dirichlet("left", |_| 0.0).dirichlet("right", |_| 0.0).assemble(Zero)?;
    /// let (solution, pressure) = system.solve_constrained(&mesh.weights(Part::all())?, 1.0, Options::new())?;
    /// assert!((mesh.integral(Part::all(), &solution.values)? - 1.0).abs() < 1e-12 && (pressure - 12.0).abs() < 0.01);
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`Multilevel::solve_constrained`], with indices and the best iterate by mesh node.
    pub fn solve_constrained(
        &self,
        coefficients: &[T],
        value: f64,
        options: Options<'_, T>,
    ) -> Result<(Solution<T>, f64)> {
        let on_unknowns = self.pooled(coefficients)?;
        check_finite("the constraint's coefficient", coefficients)?;
        let given: f64 =
            self.numbering.fixed.iter().map(|fixed| coefficients[fixed.node].widen() * fixed.value).sum();
        let solve = |solver: &mut Multilevel<T>, options: Options<'_, T>| {
            solver.solve_constrained(&self.problem, &on_unknowns, value - given, options)
        };
        match self.with_solver(false, options, solve) {
            Ok((solution, multiplier)) => Ok((self.on_mesh(solution), multiplier)),
            Err(Error::UnreachableConstraint { range, .. }) => {
                Err(Error::UnreachableConstraint { value, range: range.map(|end| end + given) })
            }
            Err(error) => Err(self.error_on_mesh(error)),
        }
    }

    /// Runs a `task` with the kept solver or a new one, and with the start by unknown.
    pub(super) fn with_solver<R>(
        &self,
        keeps_solver: bool,
        options: Options<'_, T>,
        task: impl FnOnce(&mut Multilevel<T>, Options<'_, T>) -> Result<R>,
    ) -> Result<R> {
        let start = options.start.map(|start| self.to_unknowns(start)).transpose()?;
        let mut kept = lock(&self.solver.0).take();
        let will_repeat = keeps_solver || kept.is_some() || start.is_some() || self.state.has_changed;
        if let Some((solver, quadratic)) = kept.as_mut().zip(self.problem.smooth().as_quadratic()) {
            solver.follow(quadratic, &|| self.given_hierarchy())?;
        }
        let mut solver = kept.map_or_else(|| self.multilevel(), Ok)?;
        let outcome = task(&mut solver, options.with_start(start.as_deref()));
        // Otherwise its memory is given back before the values are spread over the mesh.
        if will_repeat {
            *lock(&self.solver.0) = Some(solver);
        }
        outcome
    }

    fn on_mesh<V: Real>(&self, Solution { values, mut report }: Solution<V>) -> Solution<V> {
        report.energy += self.fixed_energy();
        Solution { values: self.scatter(&values), report }
    }

    fn error_on_mesh(&self, error: Error) -> Error {
        match error {
            Error::NotConverged(best) => Error::NotConverged(Box::new(self.on_mesh(*best))),
            error => by_node(error, &self.numbering),
        }
    }

    /// The default solver on this system's [`hierarchy`](Self::hierarchy), for work on the unknowns.
    ///
    /// # Errors
    /// As [`Multilevel::new`], or too little memory to solve.
    pub fn multilevel(&self) -> Result<Multilevel<T>> {
        let began = std::time::Instant::now();
        let prolongations = if self.is_stencil() { 0 } else { self.problem.unknowns() };
        self.check_room_to_solve(PROLONGATIONS.times(prolongations, self.mesh()))?;
        Multilevel::set_up(self.problem.erased(), self.given_hierarchy(), Fit::Known, began)
    }

    /// The solver finds a stencil's coarse spaces by itself.
    fn given_hierarchy(&self) -> Hierarchy {
        if self.is_stencil() { Hierarchy::default() } else { self.hierarchy() }
    }

    /// For what takes these `bytes`, and for Newton's method if F is not quadratic.
    pub(in crate::fem) fn check_room_to_solve(&self, bytes: u64) -> Result<()> {
        let density = if self.is_stencil() { DENSITY_ON_STENCIL } else { DENSITY_ON_CELLS };
        let len = if self.problem.smooth().as_quadratic().is_some() { 0 } else { self.problem.unknowns() };
        check_estimate("the solver of this system", bytes.saturating_add(density.times(len, self.mesh())))
    }

    /// Whether the solver's matrices are stencils. A density's Hessians are only on a plain block.
    fn is_stencil(&self) -> bool {
        match self.problem.smooth().as_quadratic() {
            Some(quadratic) => quadratic.matrix().any_stencil().is_some(),
            None => matches!(self.numbering.nesting, Nesting::Block),
        }
    }
}
