//! An assembled equation.

mod dirichlet_rows;
pub(super) mod eliminate;
pub(super) mod loads;
mod new_data;
pub(super) mod numbering;
mod on_nodes;
mod reduce;

use std::fmt;
use std::sync::{Arc, Mutex};

use self::eliminate::Assembled;
use self::loads::{AssemblyRecord, Loads, RightHandSide};
use self::numbering::{FixedNode, Nesting, Numbering};
pub use self::on_nodes::OnNodes;
use crate::compiled::compiled;
use crate::descent::Options;
use crate::energy::{Problem, Quadratic, SeparableConvex, SmoothConvex};
use crate::error::{Error, Result, check_size};
use crate::fem::Mesh;
use crate::fem::footprint::{DENSITY_ON_CELLS, DENSITY_ON_STENCIL, PROLONGATIONS};
use crate::linalg::SparseMatrix;
use crate::linalg::capacity::check_estimate;
use crate::linalg::memory::zeros;
use crate::linalg::tasks::lock;
use crate::multilevel::Multilevel;
use crate::multilevel::engine::Fit;
use crate::report::Solution;
use crate::scalar::{Real, weighted};
use crate::space::Hierarchy;

/// An assembled [`Equation`](crate::fem::Equation): a [`Problem`] on the nodes without a Dirichlet value,
/// the way back to the mesh, and the coarse spaces that the mesh offers.
///
/// Its sources, boundary values and term can be replaced without assembling again, for time steps and sweeps.
/// Once that has been done, or a start has been given, it keeps its solver's set-up between solves.
///
/// The unknowns are renumbered for locality. Indices in a solver's errors and the values that its
/// observer sees are by unknown; [`nodes`](Self::nodes) translates.
#[derive(Clone)]
pub struct System<G, T: Real = f64, F: SmoothConvex<Scalar = T> = Quadratic<T>> {
    pub(super) problem: Problem<F, OnNodes<G>>,
    pub(super) numbering: Numbering,
    pub(super) load_state: LoadState<F>,
    solver: KeptSolver<T>,
}

/// Gives an F a new load and new Dirichlet values, and returns the energy that it leaves out. A failure changes
/// nothing.
type TakeLoad<F> = fn(&mut F, RightHandSide<'_>) -> Result<f64>;

/// What a system needs to take new data.
#[derive(Clone)]
pub(super) struct LoadState<F> {
    pub(super) record: Arc<AssemblyRecord>,
    /// Made at the first change.
    pub(super) loads: Option<Loads>,
    pub(super) has_changed: bool,
    pub(super) take_load: TakeLoad<F>,
    /// What the Dirichlet nodes add to F.
    pub(super) fixed_energy: f64,
}

impl<F> LoadState<F> {
    pub(super) fn new(record: AssemblyRecord, fixed_energy: f64, take_load: TakeLoad<F>) -> Self {
        Self { record: Arc::new(record), loads: None, has_changed: false, take_load, fixed_energy }
    }
}

/// A solve takes the solver out, so that no lock is held over parallel work. A clone sets up its own.
struct KeptSolver<T>(Mutex<Option<Multilevel<T>>>);

impl<T> Clone for KeptSolver<T> {
    fn clone(&self) -> Self {
        Self(Mutex::new(None))
    }
}

fn narrowed<T: Real>(values: Vec<f64>) -> Vec<T> {
    values.into_iter().map(T::of).collect()
}

fn narrowed_quadratic<T: Real>(matrix: SparseMatrix, load: Vec<f64>) -> Result<Quadratic<T>> {
    let narrow = matrix.cast().checked_finite("the stiffness matrix")?;
    drop(matrix);
    Quadratic::assembled(narrow, narrowed(load))
}

impl<T: Real, G: SeparableConvex<T>> System<G, T> {
    pub(super) fn new(assembled: Assembled, term: G) -> Result<Self> {
        let Assembled { numbering, matrix, load, weights, fixed_energy, record, .. } = assembled;
        let quadratic = compiled!(narrowed_quadratic as fn(SparseMatrix, Vec<f64>) -> Result<Quadratic<T>>)(
            matrix, load,
        )?;
        let take_load: TakeLoad<Quadratic<T>> = |quadratic, RightHandSide { load, fixed_energy, .. }| {
            quadratic.set_load(&narrowed(load))?;
            Ok(fixed_energy.diffusion + fixed_energy.nodal)
        };
        let load_state = LoadState::new(record, fixed_energy.diffusion + fixed_energy.nodal, take_load);
        Self::from_parts(quadratic, narrowed(weights), term, numbering, load_state)
    }

    /// Replaces the whole load on the unknowns, with the Dirichlet values' share in it.
    ///
    /// [`set_source`](Self::set_source) and the methods beside it replace one part, by mesh node. They put the
    /// load together again from its parts, so they undo this.
    ///
    /// # Errors
    /// As [`Problem::set_load`].
    pub fn set_load(&mut self, load: &[T]) -> Result<()> {
        self.load_state.loads = Some(self.loads());
        self.load_state.has_changed = true;
        self.problem.set_load(load)
    }
}

impl<T: Real, F: SmoothConvex<Scalar = T>, G: SeparableConvex<T>> System<G, T, F> {
    pub(super) fn from_parts(
        smooth: F,
        weights: Vec<T>,
        term: G,
        numbering: Numbering,
        load_state: LoadState<F>,
    ) -> Result<Self> {
        let problem = Problem::from_parts(smooth, weights, OnNodes { term, nodes: numbering.nodes.clone() });
        let problem = problem.map_err(|error| by_node(error, &numbering))?;
        Ok(Self { problem, numbering, load_state, solver: KeptSolver(Mutex::new(None)) })
    }

    /// F, or the linear diffusion that stands in for a density.
    fn quadratic(&self) -> &Quadratic<T> {
        let smooth = self.problem.smooth();
        smooth.as_quadratic().or(smooth.approximation()).expect("both kinds of system have one")
    }

    /// The parts of the load.
    pub(super) fn loads(&self) -> Loads {
        let load = || self.quadratic().load().iter().map(|load| load.widen()).collect();
        self.load_state
            .loads
            .clone()
            .unwrap_or_else(|| Loads::new(&self.load_state.record, &self.numbering, load()))
    }

    pub(super) fn stiffness(&self) -> &SparseMatrix<T> {
        self.quadratic().matrix()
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
        let kept = lock(&self.solver.0).take();
        let will_repeat = kept.is_some() || start.is_some() || self.load_state.has_changed;
        let outcome = kept.map_or_else(|| self.multilevel(), Ok).and_then(|mut solver| {
            let outcome = solver.solve_with(&self.problem, options);
            // Otherwise its memory is given back before the values are spread over the mesh.
            if will_repeat {
                *lock(&self.solver.0) = Some(solver);
            }
            outcome
        });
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

    /// The default solver on this system's [`hierarchy`](Self::hierarchy), for work on the unknowns.
    ///
    /// # Errors
    /// As [`Multilevel::new`], or too little memory to solve.
    pub fn multilevel(&self) -> Result<Multilevel<T>> {
        let began = std::time::Instant::now();
        let prolongations = if self.is_stencil() { 0 } else { self.problem.unknowns() };
        self.check_room_to_solve(PROLONGATIONS.times(prolongations, self.mesh()))?;
        // The solver finds a stencil's coarse spaces by itself.
        let hierarchy = if self.is_stencil() { Hierarchy::default() } else { self.hierarchy() };
        Multilevel::set_up(self.problem.erased(), hierarchy, Fit::Known, began)
    }

    /// For what takes these `bytes`, and for Newton's method if F is not quadratic.
    pub(super) fn check_room_to_solve(&self, bytes: u64) -> Result<()> {
        let density = if self.is_stencil() { DENSITY_ON_STENCIL } else { DENSITY_ON_CELLS };
        let len = if self.problem.smooth().as_quadratic().is_some() { 0 } else { self.problem.unknowns() };
        check_estimate("the solver of this system", bytes.saturating_add(density.times(len, self.mesh())))
    }

    fn is_stencil(&self) -> bool {
        matches!(self.numbering.nesting, Nesting::Block)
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
        self.mesh().check_term(&term)?;
        self.load_state.has_changed = true;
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

    /// The member of ∂φ(u) that balances the equation at each node, for a solution `u` by node.
    ///
    /// At a kink or a bound the term alone does not tell it: it is a contact force, or latent heat. Like a source
    /// it is per unit volume. At a Dirichlet node it is φ′.
    ///
    /// # Errors
    /// If there is not one value per node.
    pub fn reactions(&self, u: &[T]) -> Result<Vec<T>> {
        let (values, mut forces) = (self.to_unknowns(u)?, zeros(self.problem.unknowns()));
        self.problem.smooth().write_gradient(&values, &mut forces);
        for (force, &weight) in forces.iter_mut().zip(self.problem.weights()) {
            *force = if weight > T::zero() { -*force / weight } else { T::zero() };
        }
        let (mut reactions, term) = (self.scatter(&forces), &self.problem.term().term);
        for &FixedNode { node, value, .. } in &self.numbering.fixed {
            reactions[node] = term.derivative(node, T::of(value));
        }
        Ok(reactions)
    }

    /// What the Dirichlet nodes add to the problem's energy, to make it that of the whole mesh.
    pub fn fixed_energy(&self) -> f64 {
        let term = &self.problem.term().term;
        let nodal = |&FixedNode { node, value, weight }: &FixedNode| {
            weighted(weight, term.value(node, T::of(value)).widen())
        };
        self.load_state.fixed_energy + self.numbering.fixed.iter().map(nodal).sum::<f64>()
    }
}

pub(super) fn by_node(error: Error, numbering: &Numbering) -> Error {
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
