//! An assembled equation.

use std::fmt;

use super::eliminate::Assembled;
use super::numbering::{FixedNode, Nesting, Numbering};
use super::{Mesh, OnNodes};
use crate::descent::Options;
use crate::energy::{Problem, Quadratic, SeparableConvex, SmoothConvex};
use crate::error::{Error, Result, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::memory::zeros;
use crate::multilevel::Multilevel;
use crate::multilevel::engine::Fit;
use crate::report::Solution;
use crate::scalar::{Real, weighted};
use crate::space::Hierarchy;

/// An assembled [`Equation`](super::Equation): a [`Problem`] on the nodes without a Dirichlet value,
/// the way back to the mesh, and the coarse spaces that the mesh offers.
///
/// The unknowns are renumbered for locality. Indices in a solver's errors and the values that its
/// observer sees are by unknown; [`nodes`](Self::nodes) translates.
#[derive(Clone)]
pub struct System<G, T: Real = f64, F: SmoothConvex<Scalar = T> = Quadratic<T>> {
    problem: Problem<F, OnNodes<G>>,
    pub(super) numbering: Numbering,
    fixed_smooth_energy: f64,
}

impl<T: Real, G: SeparableConvex<T>> System<G, T> {
    pub(super) fn new(assembled: Assembled, term: G) -> Result<Self> {
        let Assembled { numbering, matrix, load, weights, lift } = assembled;
        let narrow = |values: Vec<f64>| values.into_iter().map(T::of).collect::<Vec<_>>();
        let matrix = matrix.cast().checked_finite("the stiffness matrix")?;
        let quadratic = Quadratic::assembled(matrix, narrow(load))?;
        Self::from_parts(
            quadratic,
            narrow(weights),
            term,
            numbering,
            lift.stiffness_energy + lift.nodal_energy,
        )
    }

    /// Replaces the load on the unknowns. The assembled one includes the Dirichlet values' share.
    ///
    /// # Errors
    /// As [`Problem::set_load`].
    pub fn set_load(&mut self, load: &[T]) -> Result<()> {
        self.problem.set_load(load)
    }
}

impl<T: Real, F: SmoothConvex<Scalar = T>, G: SeparableConvex<T>> System<G, T, F> {
    pub(super) fn from_parts(
        smooth: F,
        weights: Vec<T>,
        term: G,
        numbering: Numbering,
        fixed_energy: f64,
    ) -> Result<Self> {
        let problem = Problem::from_parts(smooth, weights, OnNodes { term, nodes: numbering.nodes.clone() });
        let problem = problem.map_err(|error| by_node(error, &numbering))?;
        Ok(Self { problem, numbering, fixed_smooth_energy: fixed_energy })
    }

    /// The stiffness matrix, or that of the linear diffusion that stands in for a density.
    pub(super) fn stiffness(&self) -> &SparseMatrix<T> {
        let smooth = self.problem.smooth();
        smooth.as_quadratic().or(smooth.approximation()).expect("both kinds of system have one").matrix()
    }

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
        let start = options.start.map(|start| self.to_unknowns(start)).transpose()?;
        let options = options.with_start(start.as_deref());
        // The solver's memory is given back before the values are spread over the mesh.
        let outcome = self.multilevel().and_then(|mut solver| solver.solve_with(&self.problem, options));
        match outcome {
            Ok(solution) => Ok(self.on_mesh(solution)),
            Err(Error::NotConverged(best)) => Err(Error::NotConverged(Box::new(self.on_mesh(*best)))),
            Err(error) => Err(by_node(error, &self.numbering)),
        }
    }

    fn on_mesh<V: Real>(&self, Solution { values, mut report }: Solution<V>) -> Solution<V> {
        report.energy += self.fixed_energy();
        Solution { values: self.scatter(&values), report }
    }

    /// The default solver on this system's [`hierarchy`](Self::hierarchy), for options or repeated solves.
    ///
    /// # Errors
    /// As [`Multilevel::new`].
    pub fn multilevel(&self) -> Result<Multilevel<T>> {
        let began = std::time::Instant::now();
        // The solver finds a stencil's coarse spaces by itself.
        let is_stencil = matches!(self.numbering.nesting, Nesting::Block);
        let hierarchy = if is_stencil { Hierarchy::default() } else { self.hierarchy() };
        Multilevel::set_up(self.problem.erased(), hierarchy, Fit::Known, began)
    }

    /// The problem on the unknowns.
    pub fn problem(&self) -> &Problem<F, OnNodes<G>> {
        &self.problem
    }

    /// Replaces the term.
    ///
    /// # Errors
    /// As [`Problem::set_term`].
    pub fn set_term(&mut self, term: G) -> Result<()> {
        term.validate(self.mesh().node_count())?;
        self.problem
            .set_term(OnNodes { term, nodes: self.numbering.nodes.clone() })
            .map_err(|error| by_node(error, &self.numbering))
    }

    /// The mesh.
    pub fn mesh(&self) -> &Mesh {
        &self.numbering.mesh
    }

    /// The mesh node of each unknown.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = usize> + Clone + '_ {
        self.numbering.nodes.iter().map(|&node| node as usize)
    }

    /// Values by mesh node, from values by unknown and the Dirichlet values.
    ///
    /// # Errors
    /// If there is not one value per unknown.
    pub fn to_nodes(&self, values: &[T]) -> Result<Vec<T>> {
        check_size("number of values", self.problem.unknowns(), values.len())?;
        Ok(self.scatter(values))
    }

    fn scatter<V: Real>(&self, values: &[V]) -> Vec<V> {
        let mut nodal = zeros(self.mesh().node_count());
        self.numbering.scatter(values, &mut nodal);
        nodal
    }

    /// Values by unknown, from values by mesh node.
    ///
    /// # Errors
    /// If there is not one value per node.
    pub fn to_unknowns(&self, values: &[T]) -> Result<Vec<T>> {
        check_size("number of nodal values", self.mesh().node_count(), values.len())?;
        Ok(self.nodes().map(|node| values[node]).collect())
    }

    /// What the Dirichlet nodes add to the problem's energy, to make it that of the whole mesh.
    pub fn fixed_energy(&self) -> f64 {
        let term = &self.problem.term().term;
        let nodal = |&FixedNode { node, value, weight }: &FixedNode| {
            weighted(weight, term.value(node, T::of(value)).widen())
        };
        self.fixed_smooth_energy + self.numbering.fixed.iter().map(nodal).sum::<f64>()
    }
}

fn by_node(error: Error, numbering: &Numbering) -> Error {
    error.renumbered(|unknown| numbering.nodes.get(unknown).map_or(unknown, |&node| node as usize))
}

impl<G, T: Real, F: SmoothConvex<Scalar = T>> fmt::Debug for System<G, T, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("System")
            .field("mesh", &self.numbering.mesh)
            .field("unknowns", &self.numbering.nodes.len())
            .finish_non_exhaustive()
    }
}
