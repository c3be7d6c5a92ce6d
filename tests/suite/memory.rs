//! A job is refused if it cannot fit, and fits if it is not refused.
//!
//! Each job runs in a process of its own with little address space. It starts far too large, and shrinks in small steps
//! until it is accepted. If an estimate is too low, that process aborts.

use std::process::Command;

use additive_schwarz::fem::densities::PLaplace;
use additive_schwarz::fem::{Diffusion, Equation, Grid, Mesh, Part, Side, System};
use additive_schwarz::io::{Vtu, parse_gmsh};
use additive_schwarz::terms::{Bounds, Sinh, Zero};
use additive_schwarz::*;

const LIMIT_KB: usize = 110_000;
/// The variable that tells a confined process its job.
const JOB: &str = "ADDITIVE_SCHWARZ_CONFINED_JOB";

/// It takes the dimension and the cells along each axis.
type Job = fn(usize, usize) -> Result<()>;

const JOBS: [(&str, Job); 20] = [
    ("box", |d, n| multilevel(&assembled(equation(&unit_box(d, n)?))?)),
    ("box with a jump", |d, n| multilevel(&assembled(equation(&unit_box(d, n)?).diffusion(ball(), 1e4))?)),
    ("box with a tensor", |d, n| {
        let tensor =
            Diffusion::tensor(|[x, y, z]| [[2.0 + x * y + z, 0.3, 0.1], [0.3, 1.0, 0.2], [0.1, 0.2, 1.0]]);
        multilevel(&assembled(
            equation(&unit_box(d, n)?).diffusion(Part::all(), tensor).mass(Part::all(), |_| 1.0),
        )?)
    }),
    ("pinned box", |d, n| {
        multilevel(&assembled(equation(&unit_box(d, n)?).dirichlet(Part::nodes(&[n * n / 2]), |_| 0.0))?)
    }),
    ("insulated box", |d, n| {
        multilevel(&Equation::new(&unit_box(d, n)?).source(|[x, ..]| x).assemble(Sinh::new(1.0, 1.0))?)
    }),
    ("periodic box", |d, n| multilevel(&assembled(equation(&ring(d, n)?))?)),
    ("thin box", |d, n| {
        let mesh = if d == 2 {
            Mesh::rectangle([0.0; 2], [1.0; 2], [n * n / 3, 2])
        } else {
            Mesh::cuboid([0.0; 3], [1.0; 3], [n * n / 3, 2, n])
        };
        assembled(equation(&mesh?)).map(drop)
    }),
    ("grid in f32", |d, n| {
        let grid =
            Grid::new(&vec![n; d], &vec![0.1; d])?.coefficient(|_, [i, j, k]| 1.0 + ((i + j + k) % 2) as f64);
        let system = grid.source(|_| 1.0).dirichlet(Side::All, |_| 0.0).assemble_as::<f32, _>(Zero)?;
        system.solve().map(drop)
    }),
    ("unstructured", |d, n| multilevel(&assembled(equation(&unstructured(d, n)?))?)),
    ("refined", |d, n| multilevel(&assembled(equation(&twice_refined(d, n)?))?)),
    ("density on a box", |d, n| multilevel(&with_density(&unit_box(d, n)?, Part::all())?)),
    ("Schwarz on a box", |d, n| schwarz(&assembled(equation(&unit_box(d, n)?))?)),
    ("preconditioner", |d, n| {
        let system = assembled(equation(&unit_box(d, n)?).diffusion(ball(), 1e4))?;
        Preconditioner::multilevel(system.problem().smooth().matrix(), &Hierarchy::default()).map(drop)
    }),
    ("wide overlap", |d, n| assembled(equation(&unit_box(d, n)?))?.box_decomposition(n, n).map(drop)),
    ("mesh operations", |d, n| {
        ring(d, n)?.fused()?.mapped(|at| at)?.refined().map(|mesh| drop(mesh.summary()))
    }),
    ("terms", |d, n| {
        let mesh = unit_box(d, n)?;
        mesh.term_on::<f64, _>("top", Zero)?;
        mesh.term_in::<f64, _>(ball(), Zero).map(drop)
    }),
    ("gradients", |d, n| {
        let mesh = unit_box(d, n)?;
        check_memory("the values", 8 * mesh.node_count() as u64)?;
        mesh.gradients(&mesh.interpolate(|[x, ..]| x)).map(drop)
    }),
    ("compressed file", |d, n| {
        let (mesh, folder) = (unit_box(d, n)?, tempfile::tempdir().unwrap());
        Vtu::new(&mesh).region_numbers("region").compressed().write(folder.path().join("u.vtu"))
    }),
    ("empty matrix", |d, n| SparseMatrix::<f64>::from_triplets(n.pow(d as u32), 1, []).map(drop)),
    ("cells in many groups", |d, n| {
        let cells = n.pow(d as u32).isqrt();
        parse_gmsh(in_many_groups(cells).as_bytes()).map(drop)
    }),
];

/// Their first steps are among the jobs above and take long, so they start smaller.
const LATER_STEPS: [(&str, Job); 5] = [
    ("density in a region", |d, n| multilevel(&with_density(&unstructured(d, n)?, ball())?)),
    ("Schwarz on a refined mesh", |d, n| schwarz(&assembled(equation(&twice_refined(d, 2 * (n / 2))?))?)),
    ("Schwarz on any mesh", |d, n| schwarz(&assembled(equation(&unstructured(d, n)?))?)),
    ("bare matrix", |d, n| {
        let system = assembled(equation(&unstructured(d, n)?))?;
        allowing_no_convergence(
            Multilevel::new(system.problem())?.solve_with(system.problem(), Options::new().max_iterations(2)),
        )
    }),
    ("own subdomains", |d, n| {
        let system = assembled(equation(&unstructured(d, n)?))?;
        let len = system.problem().unknowns();
        let runs = (0..len).step_by(50).map(|first| (first..len.min(first + 100)).collect());
        AdditiveSchwarz::new(system.problem(), &Decomposition::new(runs.collect())).map(drop)
    }),
];

fn unit_box(dimension: usize, n: usize) -> Result<Mesh> {
    if dimension == 2 { Mesh::unit_square(n) } else { Mesh::unit_cube(n) }
}

fn ring(dimension: usize, n: usize) -> Result<Mesh> {
    unit_box(dimension, n)?.periodic("left", "right", |[x, y, z]| [x + 1.0, y, z])
}

/// Moving the nodes keeps couplings from vanishing.
fn unstructured(dimension: usize, n: usize) -> Result<Mesh> {
    let shift = |[x, y, z]: [f64; 3]| 0.1 / n as f64 * (1e4 * (x + 2.0 * y + 3.0 * z)).sin();
    unit_box(dimension, n)?.mapped(|at| at.map(|x| x + shift(at.map(|other| other * (1.0 + x)))))
}

fn twice_refined(dimension: usize, n: usize) -> Result<Mesh> {
    unstructured(dimension, n.div_ceil(4))?.refined()?.refined()
}

fn ball() -> Part<'static> {
    Part::matching(|[x, y, _]| (x - 0.5).hypot(y - 0.5) < 0.3)
}

fn equation(mesh: &Mesh) -> Equation<'_> {
    Equation::new(mesh).source(|_| 1.0).dirichlet("bottom", |_| 0.0).dirichlet("top", |_| 0.0)
}

fn assembled(equation: Equation<'_>) -> Result<System<Bounds>> {
    equation.assemble(Bounds::uniform(-1.0, 0.1))
}

fn with_density(mesh: &Mesh, region: Part<'static>) -> Result<System<Zero, f64, fem::Integral<PLaplace>>> {
    equation(mesh).assemble_with_density(region, PLaplace::new(4.0, 1e-4), Zero)
}

fn allowing_no_convergence(outcome: Result<Solution>) -> Result<()> {
    if let Err(Error::NotConverged(_)) = outcome { Ok(()) } else { outcome.map(drop) }
}

fn multilevel<F: SmoothConvex<Scalar = f64>, G: SeparableConvex>(system: &System<G, f64, F>) -> Result<()> {
    allowing_no_convergence(system.solve_with(Options::new().max_iterations(2)))
}

fn schwarz(system: &System<Bounds>) -> Result<()> {
    let mut solver = AdditiveSchwarz::new(system.problem(), &system.decomposition()?)?;
    allowing_no_convergence(solver.solve_with(system.problem(), Options::new().max_iterations(1)))
}

/// A fan of `n` triangles, which lie in `n` physical groups.
fn in_many_groups(n: usize) -> String {
    let list =
        |len: usize, item: &dyn Fn(usize) -> String| (1..=len).map(item).collect::<Vec<_>>().join("\n");
    let (groups, tags) = (list(n, &|k| k.to_string()), list(n + 2, &|k| k.to_string()));
    let points = list(n + 1, &|k| format!("{k} 1 0"));
    let cells = list(n, &|k| format!("{k} 1 {} {}", k + 1, k + 2));
    format!(
        "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Entities\n0 0 1 0\n1 0 0 0 1 1 0 {n} {groups} 0\n$EndEntities\n\
        $Nodes\n1 {0} 1 {0}\n2 1 0 {0}\n{tags}\n0 0 0\n{points}\n$EndNodes\n$Elements\n1 {n} 1 {n}\n2 1 2 {n}\n{cells}\n$EndElements\n",
        n + 2
    )
}

/// The most cells along an axis that the job accepts, of a mesh with fewer nodes than it refuses at first.
fn largest_accepted(job: Job, dimension: usize, refused_nodes: f64) -> usize {
    let nodes = std::iter::successors(Some(refused_nodes), |nodes| Some(0.8 * nodes));
    let mut sizes = nodes.map(|nodes| nodes.powf(1.0 / dimension as f64) as usize);
    let is_accepted = |&n: &usize| match job(dimension, n) {
        Err(Error::OutOfMemory { .. }) => false,
        outcome => outcome.map(|()| true).unwrap(),
    };
    assert!(!is_accepted(&sizes.next().unwrap()));
    sizes.find(is_accepted).unwrap()
}

fn assert_refused_or_fit(jobs: &[(&str, Job)], dimension: usize, refused_nodes: f64) {
    if let Ok(wanted) = std::env::var(JOB) {
        let job = jobs.iter().find(|job| job.0 == wanted).unwrap().1;
        // The pool needs room for its stack before a job has taken all.
        rayon::broadcast(|_| ());
        // A guard that refuses nearly everything fails too.
        return assert!(largest_accepted(job, dimension, refused_nodes) >= 4);
    }
    for (name, _) in jobs {
        rerun_confined(LIMIT_KB, (JOB, name));
    }
}

/// Runs the calling test again on one thread, with this much address space and a variable set. It must pass there.
pub fn rerun_confined(kilobytes: usize, variable: (&str, &str)) {
    let output = Command::new("sh")
        .args(["-c", &format!("ulimit -c 0 && ulimit -v {kilobytes} && exec \"$0\" \"$@\"")])
        .arg(std::env::current_exe().unwrap())
        .args(["--exact", std::thread::current().name().unwrap()])
        .envs([variable, ("RAYON_NUM_THREADS", "1"), ("MALLOC_ARENA_MAX", "1"), ("RUST_BACKTRACE", "0")])
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"), "{variable:?}: {output:?}");
}

#[test]
fn a_job_in_2d_is_refused_or_fits() {
    assert_refused_or_fit(&JOBS, 2, 3e8);
}

#[test]
fn a_job_in_3d_is_refused_or_fits() {
    assert_refused_or_fit(&JOBS, 3, 3e8);
}

#[test]
fn a_solver_on_triangles_is_refused_or_fits() {
    assert_refused_or_fit(&LATER_STEPS, 2, 1.5e5);
}

#[test]
fn a_solver_on_tetrahedra_is_refused_or_fits() {
    assert_refused_or_fit(&LATER_STEPS, 3, 8e4);
}
