//! The run with `--accuracy`.

use std::ops::ControlFlow;
use std::time::Instant;

use additive_schwarz::fem::densities::SurfaceArea;
use additive_schwarz::fem::{Adapted, Adaptivity, Equation, Part, Stage, System};
use additive_schwarz::{Result, SeparableConvex, SmoothConvex};

use crate::Job;
use crate::cli::Outcome;
use crate::models::{Name, Point, WithTerm};

/// Along a side of the first mesh.
pub const FIRST_CELLS: usize = 8;

type Term = Box<dyn SeparableConvex>;

/// Each mesh has a term of its own, so that goes behind a pointer.
struct Boxed;

impl WithTerm for Boxed {
    type Output = Term;

    fn call<G: SeparableConvex + 'static>(self, term: G) -> Term {
        Box::new(term)
    }
}

impl Job<'_> {
    pub fn run_adaptively(&self, accuracy: f64, distance: &(dyn Fn(Point) -> f64 + Sync)) -> Outcome {
        let model = self.model;
        let term = |equation: &Equation<'_>| {
            model.with_term(|| equation.mesh().interpolate(|x| model.bound(x, distance)), Boxed)
        };
        match model.name {
            Name::Plaplace => self
                .adapt(accuracy, |own| own.assemble_with_density(Part::all(), model.p_laplace(), term(own))),
            Name::Film => {
                self.adapt(accuracy, |own| own.assemble_with_density(Part::all(), SurfaceArea, term(own)))
            }
            _ => self.adapt(accuracy, |own| own.assemble(term(own))),
        }
    }

    fn adapt<F: SmoothConvex<Scalar = f64>>(
        &self,
        accuracy: f64,
        assemble: impl FnMut(&Equation<'_>) -> Result<System<Term, f64, F>>,
    ) -> Outcome {
        let began = Instant::now();
        let print = |&Stage { number, mesh, unknowns, solution, estimate, .. }: &Stage<'_>| {
            eprintln!(
                "mesh {number:>2}: {:>8} cells, {unknowns:>8} unknowns, {:>2} iterations, estimated error {:.2e}, after {:.3} s",
                mesh.cell_count(),
                solution.report.iterations,
                estimate.relative(),
                began.elapsed().as_secs_f64()
            );
            ControlFlow::Continue(())
        };
        let adaptivity =
            self.flags.max_unknowns.into_iter().fold(Adaptivity::new(accuracy), Adaptivity::max_unknowns);
        let Adapted { system, solution, estimate, .. } =
            self.equation.solve_adaptively(adaptivity.observer(print), assemble)?;
        let figures = (solution.report, system.problem().unknowns(), began.elapsed().as_secs_f64());
        let description = format!(
            "order {}, with an estimated relative error of {:.2e}",
            system.mesh().order(),
            estimate.relative()
        );
        self.finish(system.mesh(), &solution.values, figures, &description)
    }
}
