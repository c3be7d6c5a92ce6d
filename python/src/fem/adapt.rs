//! Accuracy on request.

use std::ops::ControlFlow;
use std::sync::Arc;

use additive_schwarz::fem::{self, Adaptivity, Equation};
use additive_schwarz::terms::Zero;
use additive_schwarz::{Error, Result};
use pyo3::prelude::*;

use super::equation::{Description, PlacedTerm, term_on_mesh};
use super::mesh::Mesh;
use super::part::Part;
use super::sampled::{Sampled, rehearse};
use super::system::System;
use crate::error::invalid;
use crate::solve::Outcome;
use crate::term::Erased;
use crate::threads::{Caller, interruptible};

/// The last system, its solve, and the relative error that is estimated for it.
type Ending = (System, Outcome<f64>, f64);

/// `terms_on` gives the terms for each mesh. A loop that falls short ends with an outcome that is no success.
#[pyfunction]
pub fn solve_adaptively(
    mesh: &Bound<'_, Mesh>,
    description: Description,
    terms_on: Py<PyAny>,
    accuracy: f64,
    max_unknowns: Option<usize>,
    curves: Vec<(Part, Sampled)>,
) -> PyResult<Ending> {
    let (py, mesh) = (mesh.py(), mesh.get().0.clone());
    interruptible(py, move |caller| {
        let mut adaptivity =
            max_unknowns.into_iter().fold(Adaptivity::new(accuracy), Adaptivity::max_unknowns);
        for (boundary, map) in &curves {
            adaptivity = adaptivity.curved(boundary, |point| map.at(caller, point, point));
        }
        let assembler =
            Assembler { functions: description.functions(), terms_on: Arc::new(terms_on), caller };
        refine(&description.on_mesh(&mesh, caller)?, adaptivity, &assembler)
    })
}

fn refine(equation: &Equation<'_>, adaptivity: Adaptivity<'_>, assembler: &Assembler<'_>) -> Result<Ending> {
    let (mut last_mesh, mut last_stage) = (equation.mesh().clone(), None);
    let observed = adaptivity.observer(|stage| {
        last_stage = Some((stage.solution.clone(), stage.estimate.relative()));
        if assembler.caller.has_left() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    let ending = equation.solve_adaptively(observed, |equation| {
        last_mesh = equation.mesh().clone();
        assembler.assemble(equation)
    });
    let (outcome, reached) = match (ending, last_stage) {
        (Ok(adapted), _) => {
            let outcome = Outcome::of(Ok(adapted.solution))?;
            return Ok((System::of(adapted.system), outcome, adapted.estimate.relative()));
        }
        (Err(error @ Error::AccuracyNotReached { .. }), Some((solution, reached))) => {
            let mut outcome = Outcome::of(Ok(solution))?;
            (outcome.success, outcome.message) = (false, error.to_string());
            (outcome, reached)
        }
        (Err(error), _) => (Outcome::of(Err(error))?, f64::INFINITY),
    };
    Ok((System::of(assembler.assemble(&equation.on(&last_mesh)?)?), outcome, reached))
}

struct Assembler<'a> {
    functions: Vec<&'a Sampled>,
    terms_on: Arc<Py<PyAny>>,
    caller: &'a Caller,
}

impl Assembler<'_> {
    fn assemble(&self, equation: &Equation<'_>) -> Result<fem::System<Erased<f64>>> {
        let (mesh, terms_on) = (equation.mesh().clone(), Arc::clone(&self.terms_on));
        let terms =
            self.caller.ask(move |py| terms_on.bind(py).call1((Mesh(mesh),))?.extract::<Vec<PlacedTerm>>());
        let term = term_on_mesh(equation.mesh(), terms.ok_or_else(|| invalid("the caller has left"))?)?;
        // The estimate reads the data too, between the nodes.
        rehearse(&self.functions, self.caller, || {
            let zeros = vec![0.0; equation.mesh().node_count()];
            drop(equation.assemble(Zero).and_then(|system| equation.estimate_error(&system, &zeros)));
        });
        equation.assemble(term.erased())
    }
}
