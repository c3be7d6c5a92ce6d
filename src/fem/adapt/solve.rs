//! The adaptive loop: solve, estimate, refine.

use std::fmt;
use std::ops::ControlFlow;

use super::ErrorEstimate;
use super::estimate::POINT_SOURCE;
use crate::descent::Options;
use crate::energy::{Quadratic, SeparableConvex, SmoothConvex};
use crate::error::{Error, Result, check_parameter};
use crate::fem::element::vector::{Vector, combine, dot, minus};
use crate::fem::mesh::subsimplices::edges_of;
use crate::fem::system::quantities::medium::Medium;
use crate::fem::{Equation, Mesh, Part, System};
use crate::linalg::vector::range;
use crate::report::{Solution, StopReason};
use crate::trace::span;

const DEFAULT_MAX_UNKNOWNS: usize = 5_000_000;
/// The loop ends after so many meshes, and once a limit lets a mesh grow by less than this factor.
const MAX_MESHES: usize = 100;
const LEAST_GROWTH: f64 = 1.1;
/// A step multiplies the unknowns by about this at most, so the meshes before the last cost less than it does.
const GROWTH: f64 = 6.0;
/// The last step aims at this share of the accuracy. Falling just short would cost another mesh of the same size.
const AIM: f64 = 0.9;
/// The solver's tolerance, as a share of the relative error that is expected on its mesh.
const ALGEBRAIC_SHARE: f64 = 1e-3;
/// The solver's default is no looser than this.
const DEFAULT_TOLERANCE: f64 = 1e-8;

/// The energy of the function that is one at the middle of an edge and falls off on that scale, with the estimate's margin.
const GAP_ENERGY: f64 = 4.0;

type Map<'a> = dyn Fn([f64; 3]) -> [f64; 3] + 'a;
type Observer<'a> = dyn FnMut(&Stage<'_>) -> ControlFlow<()> + 'a;

/// What [`Equation::solve_adaptively`] is to reach, and how.
pub struct Adaptivity<'a> {
    accuracy: f64,
    max_unknowns: usize,
    curves: Vec<(Part<'a>, Box<Map<'a>>)>,
    observer: Option<Box<Observer<'a>>>,
}

/// One mesh of an adaptive solve, as its observer sees it.
#[derive(Debug)]
#[non_exhaustive]
pub struct Stage<'a> {
    /// How many refinements have led to it.
    pub number: usize,
    /// The mesh. A clone is cheap, and outlasts the solve.
    pub mesh: &'a Mesh,
    /// The number of unknowns.
    pub unknowns: usize,
    /// The values by node, with the solver's report.
    pub solution: &'a Solution,
    /// Their error.
    pub estimate: &'a ErrorEstimate,
}

/// The end of an adaptive solve.
#[non_exhaustive]
pub struct Adapted<G, F: SmoothConvex<Scalar = f64> = Quadratic> {
    /// The system on the last [mesh](System::mesh).
    pub system: System<G, f64, F>,
    /// The values by node of that mesh, with the report of its solve.
    pub solution: Solution,
    /// Their error.
    pub estimate: ErrorEstimate,
}

impl<'a> Adaptivity<'a> {
    /// Refine until the [estimated](Equation::estimate_error) relative error in the energy norm is at most `accuracy`.
    pub fn new(accuracy: f64) -> Self {
        Self { accuracy, max_unknowns: DEFAULT_MAX_UNKNOWNS, curves: Vec::new(), observer: None }
    }

    /// No mesh is made that has more nodes than this. The default is five million.
    #[must_use]
    pub fn max_unknowns(self, max_unknowns: usize) -> Self {
        Self { max_unknowns, ..self }
    }

    /// New vertices on a `boundary` are [moved](Mesh::snapped) by `map`, and the gap that is left counts as an error.
    #[must_use]
    pub fn curved(mut self, boundary: impl Into<Part<'a>>, map: impl Fn([f64; 3]) -> [f64; 3] + 'a) -> Self {
        self.curves.push((boundary.into(), Box::new(map)));
        self
    }

    /// A function that sees each mesh with its solution, and can stop the loop with `Break`.
    #[must_use]
    pub fn observer(self, observer: impl FnMut(&Stage<'_>) -> ControlFlow<()> + 'a) -> Self {
        Self { observer: Some(Box::new(observer)), ..self }
    }
}

impl Equation<'_> {
    /// Solves, and refines the mesh where the error is large, until the accuracy is reached.
    ///
    /// `assemble` is given this equation [on](Self::on) each [mesh](Self::mesh) in turn, and adds the term and any
    /// densities. The elements keep the [order](Mesh::with_order) of the first mesh; 2 is nearly always the faster.
    ///
    /// ```
    /// use additive_schwarz::fem::{Adaptivity, Equation, Mesh};
    /// use additive_schwarz::terms::Sinh;
    ///
    /// // The charge on a wall at a high potential, against Grahame's formula.
    /// let mesh = Mesh::unit_square(2)?.with_order(2)?;
    /// let equation = Equation::new(&mesh).dirichlet("left", |_| 6.0);
    /// let adapted = equation.solve_adaptively(Adaptivity::new(1e-2), |equation| equation.assemble(Sinh::new(100.0, 1.0)))?;
    /// let charge = -adapted.system.flux("left", &adapted.solution.values)?;
    /// assert!((charge / (20.0 * 3.0_f64.sinh()) - 1.0).abs() < 1e-3);
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::AccuracyNotReached`], with how far it got, if a limit or the observer ends the loop first. The observer
    /// has then seen the last solution. An accuracy that is not between 0 and 1, or any error of assembly, the solver, the
    /// estimate or the refinement.
    pub fn solve_adaptively<F: SmoothConvex<Scalar = f64>, G: SeparableConvex>(
        &self,
        mut adaptivity: Adaptivity<'_>,
        mut assemble: impl FnMut(&Equation<'_>) -> Result<System<G, f64, F>>,
    ) -> Result<Adapted<G, F>> {
        adaptivity.check(self)?;
        let mut next = Next {
            number: 0,
            mesh: self.mesh.clone(),
            start: None,
            tolerance: ALGEBRAIC_SHARE * adaptivity.accuracy,
        };
        loop {
            span!("mesh", number = next.number);
            let equation = self.on(&next.mesh)?;
            let system = assemble(&equation)?;
            let solution = next.solve(&mut |options| system.solve_with(options))?;
            let mut estimate = equation.estimate_error(&system, &solution.values)?;
            system.with_medium(|medium| {
                adaptivity.add_gaps(self.mesh, medium, &solution.values, &mut estimate)
            })?;
            drop(equation);

            let unknowns = system.problem().unknowns();
            let stage = Stage {
                number: next.number,
                mesh: &next.mesh,
                unknowns,
                solution: &solution,
                estimate: &estimate,
            };
            let is_stopped = adaptivity.observer.as_mut().is_some_and(|observer| observer(&stage).is_break());
            if estimate.relative() <= adaptivity.accuracy {
                return Ok(Adapted { system, solution, estimate });
            }
            if is_stopped {
                return Err(adaptivity.not_reached(&stage, "the observer has stopped it"));
            }
            drop(system);
            next = adaptivity.after(self.mesh, &stage)?;
        }
    }
}

/// A mesh that is to be solved on.
struct Next {
    number: usize,
    mesh: Mesh,
    start: Option<Vec<f64>>,
    tolerance: f64,
}

impl Next {
    fn solve(&self, solve: &mut dyn FnMut(Options<'_>) -> Result<Solution>) -> Result<Solution> {
        let options = self.start.as_deref().into_iter().fold(Options::new(), Options::start);
        if self.tolerance <= DEFAULT_TOLERANCE {
            return solve(options);
        }
        match solve(options.tolerance(self.tolerance)) {
            // Only the default accepts the limit of rounding.
            Err(Error::NotConverged(best)) if best.report.reason == StopReason::Stagnated => {
                solve(Options::new().start(&best.values))
            }
            outcome => outcome,
        }
    }
}

impl Adaptivity<'_> {
    fn check(&self, equation: &Equation<'_>) -> Result<()> {
        check_parameter(
            "the accuracy",
            self.accuracy,
            self.accuracy > 0.0 && self.accuracy < 1.0,
            "between 0 and 1",
        )?;
        if equation.point_sources.iter().any(|source| source.1 != 0.0) { Err(POINT_SOURCE) } else { Ok(()) }
    }

    fn not_reached(&self, stage: &Stage<'_>, reason: &'static str) -> Error {
        Error::AccuracyNotReached {
            accuracy: self.accuracy,
            reached: stage.estimate.relative(),
            unknowns: stage.unknowns,
            reason,
        }
    }

    /// The mesh that follows a `stage`, on the way from the `first`.
    fn after(&self, first: &Mesh, stage: &Stage<'_>) -> Result<Next> {
        span!("refine");
        if stage.number + 1 == MAX_MESHES {
            return Err(self.not_reached(stage, "the error falls too slowly"));
        }
        // Equal steps, so that the last one is a whole one.
        let (mesh, error) = (stage.mesh, stage.estimate.relative().min(1.0));
        let exponent = mesh.order() as f64 / mesh.dimension() as f64;
        let needed = error / (AIM * self.accuracy);
        let mut factor = needed.powf(needed.log(GROWTH.powf(exponent)).ceil().recip());
        let least_factor = LEAST_GROWTH.powf(exponent);
        factor = factor
            .min((self.max_unknowns as f64 / mesh.node_count() as f64).powf(exponent).max(least_factor));
        loop {
            let fine = self.refined(first, mesh, &stage.estimate.by_cell, factor)?;
            if fine.cell_count() == mesh.cell_count() {
                return Err(self.not_reached(stage, "the cells with the error are too small to be cut"));
            }
            if fine.node_count() <= self.max_unknowns {
                let (values, start) =
                    (&stage.solution.values, Some(mesh.transfer(&stage.solution.values, &fine)?));
                return Ok(Next {
                    number: stage.number + 1,
                    mesh: fine,
                    start,
                    tolerance: ALGEBRAIC_SHARE * error / factor * variation(values),
                });
            }
            factor = factor.sqrt();
            if factor < least_factor {
                return Err(self.not_reached(stage, "a finer mesh would exceed the limit on the unknowns"));
            }
        }
    }

    fn refined(&self, first: &Mesh, mesh: &Mesh, indicators: &[f64], factor: f64) -> Result<Mesh> {
        let mut fine = mesh.with_order(1)?.bisected(mesh.demand(indicators, factor)?)?;
        for (boundary, map) in &self.curves {
            fine = fine.snapped_onto(&boundary.on_refined(first, &fine)?, map)?;
        }
        fine.with_order(mesh.order())
    }

    /// A gap δ between a facet and the true boundary changes u by about δ|∇u| over the facet's width.
    fn add_gaps(
        &self,
        first: &Mesh,
        medium: &Medium<'_>,
        u: &[f64],
        estimate: &mut ErrorEstimate,
    ) -> Result<()> {
        let mesh = medium.mesh;
        for (boundary, map) in &self.curves {
            // A curve in 3D has no facets.
            let facets =
                boundary.on_refined(first, mesh)?.facets(mesh, "a curved boundary").unwrap_or_default();
            for (corners, cell) in facets.chunks(mesh.dimension()).zip(mesh.cells_beside(&facets)) {
                let Some(cell) = cell else { continue };
                let gap_over_width = |ends: &[usize; 2]| {
                    let [a, b]: [Vector; 2] = ends.map(|k| mesh.point(corners[k] as usize));
                    let middle = combine([0.5; 2], &[a, b]);
                    let gap = minus(mesh.in_plane(map(middle)), middle);
                    dot(gap, gap) / dot(minus(a, b), minus(a, b)).sqrt()
                };
                let gaps = edges_of(corners.len()).iter().map(gap_over_width).fold(0.0, f64::max);
                let density =
                    2.0 * medium.energy(cell, &mesh.values_in(u, cell)).abs() / mesh.simplex(cell).measure();
                let error = (GAP_ENERGY * density * gaps * mesh.span(corners).measure()).sqrt();
                (estimate.by_cell[cell], estimate.error) =
                    (estimate.by_cell[cell].hypot(error), estimate.error.hypot(error));
            }
        }
        Ok(())
    }
}

/// The range of some values over their size. The solver's tolerance is relative to the latter.
fn variation(values: &[f64]) -> f64 {
    let [least, most] = range(values);
    if most > least { ((most - least) / least.abs().max(most.abs())).min(1.0) } else { 0.0 }
}

impl fmt::Debug for Adaptivity<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Adaptivity")
            .field("accuracy", &self.accuracy)
            .field("max_unknowns", &self.max_unknowns)
            .finish_non_exhaustive()
    }
}

impl<G, F: SmoothConvex<Scalar = f64>> fmt::Debug for Adapted<G, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Adapted")
            .field("system", &self.system)
            .field("estimate", &self.estimate)
            .finish_non_exhaustive()
    }
}
