//! An assembled equation.

mod dirichlet_rows;
pub(super) mod eliminate;
pub(super) mod loads;
mod new_coefficients;
mod new_data;
pub(super) mod numbering;
mod on_nodes;
mod products;
pub(super) mod quantities;
mod reduce;
mod sensitivity;
mod solve;
pub(super) mod state;

use std::fmt;

use self::eliminate::Assembled;
use self::loads::{Loads, RightHandSide};
use self::numbering::{FixedNode, Numbering};
pub use self::on_nodes::OnNodes;
pub use self::sensitivity::Sensitivity;
use self::solve::KeptSolver;
use self::state::{Form, State, Update};
use crate::compiled::compiled;
use crate::energy::{Problem, Quadratic, SeparableConvex, SmoothConvex};
use crate::error::{Error, Result, check_size};
use crate::fem::Mesh;
use crate::linalg::SparseMatrix;
use crate::linalg::memory::resident_zeros;
use crate::scalar::{Real, weighted};

/// An assembled [`Equation`](crate::fem::Equation): a [`Problem`] on the nodes without a Dirichlet value,
/// the way back to the mesh, and the coarse spaces that the mesh offers.
///
/// Its sources, boundary values, coefficients and term can be replaced, for time steps, sweeps and optimisation.
/// Once that has been done, a start has been given or a derivative asked for, it keeps its solver's set-up between solves.
///
/// The unknowns are renumbered for locality. Indices in a solver's errors and the values that its
/// observer sees are by unknown; [`nodes`](Self::nodes) translates.
#[derive(Clone)]
pub struct System<G, T: Real = f64, F: SmoothConvex<Scalar = T> = Quadratic<T>> {
    pub(super) problem: Problem<F, OnNodes<G>>,
    pub(super) numbering: Numbering,
    pub(super) state: State<F>,
    solver: KeptSolver<T>,
}

fn narrowed<T: Real>(values: Vec<f64>) -> Vec<T> {
    values.into_iter().map(T::of).collect()
}

fn narrowed_quadratic<T: Real>(matrix: SparseMatrix, load: Vec<f64>) -> Result<Quadratic<T>> {
    let narrow = matrix.cast().checked_finite("the stiffness matrix")?;
    drop(matrix);
    Quadratic::assembled(narrow, narrowed(load))
}

/// The quadratic of an assembled `matrix`, or of the old one if there is none. A failure changes nothing.
pub(super) fn update_quadratic<T: Real>(
    quadratic: &mut Quadratic<T>,
    matrix: Option<SparseMatrix>,
    load: Vec<f64>,
) -> Result<()> {
    match matrix {
        Some(matrix) => quadratic_of(matrix, load).map(|new| *quadratic = new),
        None => quadratic.set_load(&narrowed(load)),
    }
}

fn quadratic_of<T: Real>(matrix: SparseMatrix, load: Vec<f64>) -> Result<Quadratic<T>> {
    compiled!(narrowed_quadratic as fn(SparseMatrix, Vec<f64>) -> Result<Quadratic<T>>)(matrix, load)
}

impl<T: Real, G: SeparableConvex<T>> System<G, T> {
    pub(super) fn new(assembled: Assembled, term: G) -> Result<Self> {
        let Assembled { numbering, matrix, load, weights, fixed_energy, record, rows, .. } = assembled;
        let form = Form {
            update: |quadratic, Update { right_hand_side, operator }| {
                let RightHandSide { load, fixed_energy, .. } = right_hand_side;
                update_quadratic(quadratic, operator.map(|operator| operator.matrix), load)?;
                Ok(fixed_energy.diffusion + fixed_energy.nodal)
            },
            density_in: |_, _| None,
        };
        let state = State::new(record, rows, fixed_energy.diffusion + fixed_energy.nodal, form);
        Self::from_parts(quadratic_of(matrix, load)?, narrowed(weights), term, numbering, state)
    }

    /// Replaces the whole load on the unknowns, with the Dirichlet values' share in it.
    ///
    /// [`set_source`](Self::set_source) and the methods beside it replace one part, by mesh node. They put the
    /// load together again from its parts, so they undo this.
    ///
    /// # Errors
    /// As [`Problem::set_load`].
    pub fn set_load(&mut self, load: &[T]) -> Result<()> {
        self.state.loads = Some(self.loads());
        self.state.has_changed = true;
        self.problem.set_load(load)
    }
}

impl<T: Real, F: SmoothConvex<Scalar = T>, G: SeparableConvex<T>> System<G, T, F> {
    pub(super) fn from_parts(
        smooth: F,
        weights: Vec<T>,
        term: G,
        numbering: Numbering,
        state: State<F>,
    ) -> Result<Self> {
        let problem = Problem::from_parts(smooth, weights, OnNodes { term, nodes: numbering.nodes.clone() });
        let problem = problem.map_err(|error| by_node(error, &numbering))?;
        Ok(Self { problem, numbering, state, solver: KeptSolver::default() })
    }

    /// F, or the linear diffusion that stands in for a density.
    fn quadratic(&self) -> &Quadratic<T> {
        let smooth = self.problem.smooth();
        smooth.as_quadratic().or(smooth.approximation()).expect("both kinds of system have one")
    }

    /// The parts of the load.
    pub(super) fn loads(&self) -> Loads {
        let load = || self.quadratic().load().iter().map(|load| load.widen()).collect();
        self.state.loads.clone().unwrap_or_else(|| Loads::new(&self.state.record, &self.numbering, load()))
    }

    pub(super) fn stiffness(&self) -> &SparseMatrix<T> {
        self.quadratic().matrix()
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
        self.state.has_changed = true;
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
        let mut nodal = resident_zeros(self.mesh().node_count());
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

    /// The sums by unknown of amounts by mesh node, such as loads. Those at the fixed nodes are left out.
    fn pooled(&self, amounts: &[T]) -> Result<Vec<T>> {
        self.mesh().check_nodal(amounts)?;
        let mut amounts = std::borrow::Cow::Borrowed(amounts);
        for [image, original] in self.mesh().periodicity.classes.images() {
            amounts.to_mut()[original] = amounts[original] + amounts[image];
        }
        self.to_unknowns(&amounts)
    }

    /// What the Dirichlet nodes add to the problem's energy, to make it that of the whole mesh.
    pub fn fixed_energy(&self) -> f64 {
        let term = &self.problem.term().term;
        let nodal = |&FixedNode { node, value, weight }: &FixedNode| {
            weighted(weight, term.value(node, T::of(value)).widen())
        };
        self.state.fixed_energy + self.numbering.fixed.iter().map(nodal).sum::<f64>()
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
