//! An assembled equation.

use std::sync::Arc;

use additive_schwarz::terms::Zero;
use additive_schwarz::{Error, Options, Result, SeparableConvex, Solution, fem};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use super::data::Data;
use super::equation::{Description, Lattice, PlacedTerm, term_on_mesh};
use super::mesh::Mesh;
use super::part::Part;
use super::sampled::rehearse;
use crate::array::Array;
use crate::error::invalid;
use crate::solve::{Controls, Outcome};
use crate::term::with_term;
use crate::threads::{in_pool, interruptible};

#[pyclass(module = "additive_schwarz._native")]
pub struct System(Arc<dyn AnySystem>);

/// By the source, the Dirichlet values and the diffusion.
type Derivatives = [Array<f64>; 3];

#[pymethods]
impl System {
    #[new]
    fn new(
        py: Python<'_>,
        mesh: &Mesh,
        lattice: Option<Lattice>,
        description: Description,
        terms: Vec<PlacedTerm>,
    ) -> PyResult<Self> {
        let mesh = mesh.0.clone();
        interruptible(py, move |caller| {
            let term = term_on_mesh(&mesh, terms)?;
            let Some(lattice) = lattice else {
                let equation = description.on_mesh(&mesh, caller)?;
                rehearse(&description.functions(), caller, || drop(equation.assemble(Zero)));
                return with_term!(term, |term| equation.assemble(term).map(Self::of));
            };
            let grid = description.on_grid(&lattice, mesh.is_axisymmetric())?;
            let mut system = with_term!(term, |term| grid.assemble(term).map(Self::of))?;
            if !description.point_sources.is_empty() {
                system.exclusive().apply(Change::PointSources(&description.point_sources))?;
            }
            Ok(system)
        })
    }

    fn mesh(&self) -> Mesh {
        Mesh(self.0.mesh().clone())
    }

    fn solve(&self, py: Python<'_>, controls: Controls<f64>) -> PyResult<Outcome<f64>> {
        let system = Arc::clone(&self.0);
        interruptible(py, move |caller| {
            let by_node =
                |unknowns: &[f64]| system.to_nodes(unknowns).expect("the solver shows every unknown");
            Outcome::of(system.solve(controls.options(caller, by_node)))
        })
    }

    /// The adjoint solve, and the derivatives if it has converged.
    fn sensitivity(
        &self,
        py: Python<'_>,
        u: Array<f64>,
        derivative: Array<f64>,
        controls: Controls<f64>,
    ) -> PyResult<(Outcome<f64>, Option<Derivatives>)> {
        let system = Arc::clone(&self.0);
        interruptible(py, move |caller| {
            match system.sensitivity(&u, &derivative, controls.options(caller, <[f64]>::to_vec)) {
                Ok((adjoint, derivatives)) => Ok((Outcome::of(Ok(adjoint))?, Some(derivatives))),
                Err(error @ Error::NotConverged(_)) => Ok((Outcome::of(Err(error))?, None)),
                Err(error) => Err(error),
            }
        })
    }

    fn flux(&self, py: Python<'_>, u: Array<f64>, part: Part) -> PyResult<f64> {
        in_pool(py, || self.0.flux(&part, &u))
    }

    fn energy(&self, py: Python<'_>, u: Array<f64>, region: Part) -> PyResult<f64> {
        in_pool(py, || self.0.energy(&region, &u))
    }

    fn reactions(&self, py: Python<'_>, u: Array<f64>) -> PyResult<Array<f64>> {
        in_pool(py, || self.0.reactions(&u).map(Array))
    }

    fn set_previous(this: &Bound<'_, Self>, u: Array<f64>) -> PyResult<()> {
        Self::change(this, Change::Previous(&u))
    }

    fn set_data(this: &Bound<'_, Self>, kind: &str, part: Part, data: Data) -> PyResult<()> {
        Self::change(this, Change::Data(kind, &part, &data))
    }
}

impl System {
    pub(super) fn of<G: SeparableConvex + Clone + Send + 'static>(system: fem::System<G>) -> Self {
        Self(Arc::new(system))
    }

    fn change(this: &Bound<'_, Self>, change: Change<'_>) -> PyResult<()> {
        let in_use =
            |_| PyRuntimeError::new_err("the system cannot be changed while it is in use by another call");
        let system = &mut *this.try_borrow_mut().map_err(in_use)?;
        in_pool(this.py(), || system.exclusive().apply(change))
    }

    /// An interrupted solve may still hold the system. It is then left with the old one.
    fn exclusive(&mut self) -> &mut dyn AnySystem {
        if Arc::get_mut(&mut self.0).is_none() {
            self.0 = self.0.cloned();
        }
        Arc::get_mut(&mut self.0).expect("a clone is not shared")
    }
}

enum Change<'a> {
    Previous(&'a [f64]),
    PointSources(&'a [([f64; 3], f64)]),
    Data(&'a str, &'a Part, &'a Data),
}

/// A system with any type of term.
trait AnySystem: Send + Sync {
    fn cloned(&self) -> Arc<dyn AnySystem>;
    fn mesh(&self) -> &fem::Mesh;
    fn to_nodes(&self, unknowns: &[f64]) -> Result<Vec<f64>>;
    fn solve(&self, options: Options<'_>) -> Result<Solution>;
    fn sensitivity(
        &self,
        u: &[f64],
        derivative: &[f64],
        options: Options<'_>,
    ) -> Result<(Solution, Derivatives)>;
    fn flux(&self, part: &Part, u: &[f64]) -> Result<f64>;
    fn energy(&self, region: &Part, u: &[f64]) -> Result<f64>;
    fn reactions(&self, u: &[f64]) -> Result<Vec<f64>>;
    fn apply(&mut self, change: Change<'_>) -> Result<()>;
}

impl<G: SeparableConvex + Clone + Send + 'static> AnySystem for fem::System<G> {
    fn cloned(&self) -> Arc<dyn AnySystem> {
        Arc::new(self.clone())
    }

    fn mesh(&self) -> &fem::Mesh {
        self.mesh()
    }

    fn to_nodes(&self, unknowns: &[f64]) -> Result<Vec<f64>> {
        self.to_nodes(unknowns)
    }

    fn solve(&self, options: Options<'_>) -> Result<Solution> {
        self.solve_with(options)
    }

    fn sensitivity(
        &self,
        u: &[f64],
        derivative: &[f64],
        options: Options<'_>,
    ) -> Result<(Solution, Derivatives)> {
        let by = self.sensitivity(u, derivative, options)?;
        Ok((by.adjoint().clone(), [by.source(), by.dirichlet(), by.diffusion()].map(Array)))
    }

    fn flux(&self, part: &Part, u: &[f64]) -> Result<f64> {
        self.flux(part, u)
    }

    fn energy(&self, region: &Part, u: &[f64]) -> Result<f64> {
        self.energy_in(region, u)
    }

    fn reactions(&self, u: &[f64]) -> Result<Vec<f64>> {
        self.reactions(u)
    }

    fn apply(&mut self, change: Change<'_>) -> Result<()> {
        match change {
            Change::Previous(u) => self.set_previous(u),
            Change::PointSources(sources) => self.set_point_sources(sources),
            Change::Data("source", _, source) => self.set_source_field(source.field(None)?),
            Change::Data("dirichlet", part, value) => self.set_dirichlet_field(part, value.field(None)?),
            Change::Data("neumann", part, flux) => self.set_flux_field(part, flux.field(None)?),
            Change::Data("diffusion", region, diffusion) => {
                self.set_diffusion(region, diffusion.diffusion(None)?)
            }
            Change::Data("mass", region, mass) => self.set_mass(region, mass.field(None)?),
            Change::Data(kind, ..) => Err(invalid(format!("a system has no {kind} to replace"))),
        }
    }
}
