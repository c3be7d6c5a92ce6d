//! Solves a model problem on a box or on a Gmsh mesh. Run it with `--help` for the flags.

mod adaptive;
#[path = "../support/cli.rs"]
mod cli;
#[path = "../support/models.rs"]
mod models;
mod subspaces;

use std::ops::ControlFlow;
use std::process::ExitCode;
use std::time::Instant;

use additive_schwarz::fem::densities::SurfaceArea;
use additive_schwarz::fem::{Diffusion, Equation, Mesh, OnNodes, Part, System};
use additive_schwarz::io::{Vtu, read_partitioned_gmsh};
use additive_schwarz::{
    AdditiveSchwarz, Error, MAX_UNKNOWNS, Multilevel, Options, Problem, Quadratic, Report, SeparableConvex,
    SmoothConvex, Solution, SparseMatrix, check_memory,
};
use clap::Parser;
use indicatif::{ProgressBar, ProgressStyle};
use rayon::prelude::*;

use cli::{Common, Outcome, Summary};
use models::{Model, Name, WithTerm};
use subspaces::{Source, Subspaces};

/// Solves a convex semilinear model problem on a box or on a Gmsh mesh
#[derive(Debug, Parser)]
struct Flags {
    #[command(flatten)]
    common: Common,
    /// Halve the mesh's edges this many times
    #[arg(long, default_value_t = 0, value_name = "K")]
    refine: u32,
    /// The order of the elements [default: 1, and 2 with --accuracy]
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..=2))]
    order: Option<u8>,
    /// Refine until the estimated relative error in the energy norm is at most this
    #[arg(long, value_name = "X", allow_negative_numbers = true, conflicts_with_all = ["algebraic", "method", "tolerance", "max_iterations"])]
    accuracy: Option<f64>,
    /// With --accuracy, give up before a mesh has more nodes than this [default: 5000000]
    #[arg(long, value_name = "N", requires = "accuracy")]
    max_unknowns: Option<usize>,
    /// Join the parts of the mesh where their nodes coincide
    #[arg(long, requires = "mesh")]
    fuse: bool,
    /// Compress the output
    #[arg(long, requires = "output")]
    compress: bool,
    /// Hand the solver the matrix and the nodal data alone
    #[arg(long)]
    algebraic: bool,
    /// With --algebraic, add a negligible coupling that hides a box's grid, to time the general sparse path
    #[arg(long, requires = "algebraic")]
    hide_grid: bool,
    /// The diffusion in a ball of radius 0.3 around the centre of the unit square or cube
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    contrast: Option<f64>,
    #[command(flatten)]
    subspaces: Subspaces,
}

fn main() -> ExitCode {
    match run(&Flags::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(flags: &Flags) -> Outcome {
    flags.common.start_threads()?;
    if flags.common.method.step_rule().is_none() && flags.subspaces != Subspaces::default() {
        return Err(
            "the multilevel solver has no subdomains: add --method accelerated or --method schwarz".into()
        );
    }
    let file = flags.common.read_mesh()?.map(|mesh| inspected(mesh, flags)).transpose()?;
    let model = flags.common.model(file.as_ref().map(Mesh::dimension))?;
    let distance = cli::distance_to_boundary(model, file.as_ref());
    let own_cells = if flags.accuracy.is_some() {
        flags.common.n.unwrap_or(adaptive::FIRST_CELLS)
    } else {
        flags.common.cells(&model)
    };
    let mut mesh = file.map_or_else(|| model.mesh(own_cells), Ok)?;
    let cells = mesh.cell_count() as f64 * (f64::from(flags.refine) * mesh.dimension() as f64).exp2();
    if cells > MAX_UNKNOWNS as f64 {
        return Err(format!(
            "--refine gives {cells:.2e} cells, which exceed the index limit of {MAX_UNKNOWNS}"
        )
        .into());
    }
    // The least that a solve takes. The library would refuse only after refining, and cannot while data are tabulated.
    let least_bytes = if flags.refine > 0 { 50.0 * cells } else { 100.0 * mesh.node_count() as f64 };
    check_memory("a mesh of this size; lower --n or --refine", least_bytes as u64)?;
    for _ in 0..flags.refine {
        mesh = mesh.refined()?;
    }
    let mesh = mesh.with_order(flags.order.map_or(1 + usize::from(flags.accuracy.is_some()), usize::from))?;
    let mut equation = model.equation(&mesh, Part::all());
    if let Some(contrast) = flags.contrast {
        if matches!(model.name, Name::Bearing | Name::Channels) || !model.is_quadratic() {
            return Err("this problem has a diffusion of its own, so it takes no --contrast".into());
        }
        equation = equation.diffusion(Part::all(), inclusion(contrast, model.dimension));
    }
    let job = Job { flags, model, equation };
    match flags.accuracy {
        Some(accuracy) => job.run_adaptively(accuracy, &distance),
        None => model.with_term(|| mesh.interpolate(|x| model.bound(x, &distance)), job),
    }
}

/// The mesh of a file, fused if that is asked for. Warns of what is likely to be a mistake in it.
fn inspected(mesh: Mesh, flags: &Flags) -> Result<Mesh, Error> {
    let mesh = if flags.fuse { mesh.fused()? } else { mesh };
    let summary = mesh.summary();
    if !flags.common.json {
        eprintln!("{summary}\n");
    }
    if summary.hanging_nodes > 0 {
        eprintln!(
            "warning: parts of the mesh touch where {} nodes have no match, and that counts as boundary; \
             join the geometry before meshing, in Gmsh with BooleanFragments",
            summary.hanging_nodes
        );
    } else if summary.coincident_nodes > 0 {
        eprintln!(
            "warning: {} nodes lie on others, and the facets there count as boundary; \
             unless that is a slit, join the parts with --fuse",
            summary.coincident_nodes
        );
    } else if summary.pieces > 1 {
        eprintln!("warning: the mesh has {} separate pieces", summary.pieces);
    }
    Ok(mesh)
}

fn inclusion(contrast: f64, dimension: usize) -> Diffusion<'static> {
    const RADIUS: f64 = 0.3;
    Diffusion::scalar(move |[x, y, z]| {
        let depth = if dimension == 3 { z - 0.5 } else { 0.0 };
        if (x - 0.5).powi(2) + (y - 0.5).powi(2) + depth.powi(2) < RADIUS * RADIUS { contrast } else { 1.0 }
    })
}

struct Job<'a> {
    flags: &'a Flags,
    model: Model,
    equation: Equation<'a>,
}

impl WithTerm for Job<'_> {
    type Output = Outcome;

    fn call<G: SeparableConvex + Clone>(self, term: G) -> Outcome {
        let Self { model, equation, .. } = &self;
        match model.name {
            Name::Plaplace => {
                self.run(&equation.assemble_with_density(Part::all(), model.p_laplace(), term)?, None)
            }
            Name::Film => self.run(&equation.assemble_with_density(Part::all(), SurfaceArea, term)?, None),
            _ => {
                let system = equation.assemble(term)?;
                let bare = self
                    .flags
                    .algebraic
                    .then(|| from_bare_matrix(system.problem(), self.flags))
                    .transpose()?;
                self.run(&system, bare.as_ref())
            }
        }
    }
}

impl Job<'_> {
    /// Solves the `bare` problem if there is one, and otherwise the system's own.
    fn run<F: SmoothConvex<Scalar = f64>, G: SeparableConvex>(
        &self,
        system: &System<G, f64, F>,
        bare: Option<&Problem<F, OnNodes<G>>>,
    ) -> Outcome {
        let common = &self.flags.common;
        // The bar counts the digits of the residual, and shows only on a terminal.
        let digits = |residual: f64| (-10.0 * residual.log10()) as u64;
        let bar = ProgressBar::new(digits(common.tolerance.unwrap_or(1e-8)))
            .with_style(ProgressStyle::with_template("{bar:40} {msg}")?);
        let options = common.options().observer(|iteration, _| {
            bar.set_position(digits(iteration.relative_residual));
            bar.set_message(format!(
                "iteration {}, residual {:.1e}",
                iteration.number, iteration.relative_residual
            ));
            ControlFlow::Continue(())
        });
        let outcome = solve(self.flags, system, bare.unwrap_or(system.problem()), options);
        bar.finish_and_clear();
        let (Solution { values, mut report, .. }, seconds, description) = outcome?;

        report.energy += system.fixed_energy();
        let u = system.to_nodes(&values)?;
        self.finish(system.mesh(), &u, (report, values.len(), seconds), &description)
    }

    /// Prints the summary, and writes the file if the solve has converged.
    fn finish(
        &self,
        mesh: &Mesh,
        u: &[f64],
        (report, unknowns, seconds): (Report, usize, f64),
        solver: &str,
    ) -> Outcome {
        let (common, (min, max)) = (&self.flags.common, range(u));
        let summary = Summary { report, unknowns, seconds, min, max, h1_error: self.h1_error(mesh, u)? };
        summary.print(common.json, solver)?;
        summary.verdict()?;
        Ok(common.output.iter().try_for_each(|path| self.file(mesh, u).write(path))?)
    }

    /// It takes several times as long as a solve, so a large mesh gives it only on request.
    fn h1_error(&self, mesh: &Mesh, u: &[f64]) -> Result<Option<f64>, Error> {
        let Flags { common, accuracy, order, contrast, .. } = self.flags;
        let is_wanted = accuracy.is_some() || order.is_some() || mesh.cell_count() <= 200_000;
        let holds_here = common.mesh.is_none() || self.model.exact_gradient().is_some();
        let gradient = self
            .model
            .exact_gradient_on_own_domain()
            .filter(|_| is_wanted && holds_here && contrast.is_none());
        gradient.map(|exact| Ok(mesh.h1_error(u, exact)? / mesh.h1_error(u, |_| [0.0; 3])?)).transpose()
    }

    fn file<'a>(&self, mesh: &'a Mesh, u: &'a [f64]) -> Vtu<'a> {
        let mut file = Vtu::new(mesh).node_scalars("u", u);
        if mesh.groups().iter().any(|group| group.dimension() == mesh.dimension()) {
            file = file.region_numbers("region");
        }
        if self.flags.compress { file.compressed() } else { file }
    }
}

/// The problem as another program would hand it over: in CSR arrays, which know nothing of a mesh or a grid.
fn from_bare_matrix<G: SeparableConvex + Clone>(
    problem: &Problem<Quadratic, G>,
    flags: &Flags,
) -> Result<Problem<Quadratic, G>, Error> {
    let (matrix, len) = (problem.smooth().matrix(), problem.unknowns());
    let count = matrix.entry_count();
    // The stencil's rows, these arrays, and their copy in the new matrix.
    check_memory("a bare matrix", 40 * count as u64)?;
    let (mut offsets, mut columns, mut values) =
        (vec![0], Vec::with_capacity(count), Vec::with_capacity(count));
    let write_pattern = || {
        for row in 0..len {
            columns.extend(matrix.row(row).map(|entry| entry.0));
            offsets.push(columns.len());
        }
    };
    let write_values = || (0..len).for_each(|row| values.extend(matrix.row(row).map(|entry| entry.1)));
    rayon::join(write_pattern, write_values);
    if flags.hide_grid && len > 2 {
        // Between the first unknown and the last.
        columns.insert(offsets[len - 1], 0);
        values.insert(offsets[len - 1], -1e-30);
        columns.insert(offsets[1], len - 1);
        values.insert(offsets[1], -1e-30);
        offsets[1..].iter_mut().for_each(|offset| *offset += 1);
        offsets[len] += 1;
    }
    let matrix = SparseMatrix::from_csr(len, &offsets, &columns, &values)?;
    Problem::new(Quadratic::new(&matrix, problem.smooth().load())?, problem.weights(), problem.term().clone())
}

fn range(values: &[f64]) -> (f64, f64) {
    let empty = || (f64::INFINITY, f64::NEG_INFINITY);
    let join = |a: (f64, f64), b: (f64, f64)| (a.0.min(b.0), a.1.max(b.1));
    values.par_iter().map(|&value| (value, value)).reduce(empty, join)
}

/// The best iterate, the seconds that set-up and solve took, and a description of the solver.
fn solve<F: SmoothConvex<Scalar = f64>, G: SeparableConvex>(
    flags: &Flags,
    system: &System<G, f64, F>,
    problem: &Problem<F, OnNodes<G>>,
    options: Options<'_>,
) -> Result<(Solution, f64, String), Error> {
    let partitioned = flags.common.mesh.as_ref().filter(|_| flags.subspaces.partitions);
    let labels = partitioned.map(read_partitioned_gmsh).transpose()?.map(|file| file.1);
    let began = Instant::now();
    let Some(rule) = flags.common.method.step_rule() else {
        let mut solver = if flags.algebraic { Multilevel::new(problem) } else { system.multilevel() }?;
        let solution = cli::best_iterate(solver.solve_with(problem, options))?;
        return Ok((solution, began.elapsed().as_secs_f64(), solver.to_string()));
    };
    let source =
        Source { system, smooth: problem.smooth(), is_algebraic: flags.algebraic, labels: labels.as_deref() };
    let decomposition = flags.subspaces.decomposition(source)?;
    let mut solver = AdditiveSchwarz::new(problem, &decomposition)?
        .with_step_rule(rule)
        .with_composition(flags.subspaces.composition())
        .with_safeguard(flags.common.safeguard());
    drop(decomposition);
    let solution = cli::best_iterate(solver.solve_with(problem, options))?;
    Ok((solution, began.elapsed().as_secs_f64(), format!("{solver:?}")))
}
