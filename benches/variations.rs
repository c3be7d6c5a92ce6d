//! Ordinary variations of a grid problem, each timed from posing to solution beside the plain one.
//!
//! `cargo bench --bench variations -- [SCALE] [NAME…]`, where the scale multiplies the nodes along each axis.

use std::time::Instant;

use additive_schwarz::fem::densities::PLaplace;
use additive_schwarz::fem::{Diffusion, Equation, Grid, Mesh, Part, Side};
use additive_schwarz::terms::{Bounds, Monomial, Scaled, Sinh, Sum, Zero};
use additive_schwarz::{Result, Solution};

const RUNS: usize = 3;

type Job = fn(&Inputs) -> Result<Solution>;

/// Each variation with its plain problem.
const CASES: [(&str, Job, Job); 7] = [
    ("insulated", insulated, plain),
    ("periodic", periodic, plain),
    ("electrode", electrode, plain),
    ("inclusions", inclusions, plain),
    ("scaled", reaction_as_term, reaction_as_mass),
    (
        "porous",
        |inputs| voxels(inputs.side, &|node| inputs.is_pore[node]),
        |inputs| voxels(inputs.side, &|_| true),
    ),
    (
        "plaplace-3d",
        |inputs| p_laplace(&Mesh::unit_cube(inputs.side)?),
        |inputs| p_laplace(&inputs.square()?),
    ),
];

struct Inputs {
    /// Along an axis of the square, and of the cube.
    cells: usize,
    side: usize,
    is_pore: Vec<bool>,
}

impl Inputs {
    fn new(scale: f64) -> Self {
        let [cells, side] = [1024.0, 100.0].map(|count| (count * scale) as usize);
        let is_pore =
            (0..side.pow(3)).map(|i| is_pore([i % side, i / side % side, i / side / side])).collect();
        Self { cells, side, is_pore }
    }

    fn square(&self) -> Result<Mesh> {
        Mesh::unit_square(self.cells)
    }
}

/// A level set of 32 plane waves. It opens a third of the voxels, in winding pores about eight wide.
fn is_pore(voxel: [usize; 3]) -> bool {
    let wave = |k: u32| {
        let noise = |seed: f64| (f64::from(k) * seed).sin() * 43758.5453 % 1.0;
        let direction = [12.9898, 78.233, 37.719].map(noise);
        let along: f64 = direction.iter().zip(voxel).map(|(share, at)| share * at as f64).sum();
        let length = direction.iter().map(|share| share * share).sum::<f64>().sqrt();
        (0.4 * along / length + std::f64::consts::TAU * noise(4.581)).cos()
    };
    (1..=32).map(wave).sum::<f64>() > 1.76
}

fn source([x, y, _]: [f64; 3]) -> f64 {
    200.0 * (x - 0.4) * (y - 0.3)
}

fn screened(equation: Equation<'_>) -> Result<Solution> {
    equation.source(source).assemble(Sinh::new(1.0, 1.0))?.solve()
}

fn plain(inputs: &Inputs) -> Result<Solution> {
    screened(Equation::new(&inputs.square()?).zero_boundary())
}

fn insulated(inputs: &Inputs) -> Result<Solution> {
    screened(Equation::new(&inputs.square()?))
}

fn periodic(inputs: &Inputs) -> Result<Solution> {
    let ring = inputs.square()?.periodic("left", "right", |[x, y, z]| [x + 1.0, y, z])?;
    screened(Equation::new(&ring).dirichlet("top", |_| 0.0))
}

fn electrode(inputs: &Inputs) -> Result<Solution> {
    let mesh = inputs.square()?;
    let is_inside = |[x, y, _]: [f64; 3]| (x - 0.3).hypot(y - 0.6) < 0.1;
    let disc: Vec<usize> = (0..mesh.node_count()).filter(|&node| is_inside(mesh.point(node))).collect();
    screened(Equation::new(&mesh).zero_boundary().dirichlet(Part::nodes(&disc), |_| 1.0))
}

fn inclusions(inputs: &Inputs) -> Result<Solution> {
    let is_odd = |x: f64| (9.0 * x) as u32 % 2 == 1;
    let stiff = Diffusion::scalar(|[x, y, _]| if is_odd(x) && is_odd(y) { 1e6 } else { 1.0 });
    screened(Equation::new(&inputs.square()?).zero_boundary().diffusion(Part::all(), stiff))
}

fn rate([x, y, _]: [f64; 3]) -> f64 {
    1.0 + 1e3 * x * y
}

fn ceiling() -> Bounds {
    Bounds::uniform(-1.0, 0.05)
}

fn reaction_as_mass(inputs: &Inputs) -> Result<Solution> {
    let mesh = inputs.square()?;
    Equation::new(&mesh).zero_boundary().source(source).mass(Part::all(), rate).assemble(ceiling())?.solve()
}

fn reaction_as_term(inputs: &Inputs) -> Result<Solution> {
    let mesh = inputs.square()?;
    let term = Sum::new(Scaled::new(Monomial::new(1.0, 2.0), mesh.interpolate(rate)), ceiling());
    Equation::new(&mesh).zero_boundary().source(source).assemble(term)?.solve()
}

fn voxels(side: usize, is_open: &(impl Fn(usize) -> bool + Sync)) -> Result<Solution> {
    let conducts = |axis: usize, [x, y, z]: [usize; 3]| {
        let node = x + side * (y + side * z);
        f64::from(is_open(node) && is_open(node + side.pow(axis as u32)))
    };
    let grid = Grid::new(&[side; 3], &[1.0; 3])?.coefficient(conducts);
    grid.dirichlet(Side::Left, |_| 1.0).dirichlet(Side::Right, |_| 0.0).assemble(Zero)?.solve()
}

fn p_laplace(mesh: &Mesh) -> Result<Solution> {
    let equation = Equation::new(mesh).source(|_| 1.0).zero_boundary();
    equation.assemble_with_density(Part::all(), PLaplace::new(3.0, 1e-4), Zero)?.solve()
}

/// The median seconds of each job, with its iterations.
fn race(jobs: [Job; 2], inputs: &Inputs) -> Result<[(f64, usize); 2]> {
    let mut results = [[(0.0, 0); RUNS]; 2];
    for (run, side) in (0..RUNS).flat_map(|run| [(run, 0), (run, 1)]) {
        let began = Instant::now();
        let iterations = jobs[side](inputs)?.report.iterations;
        results[side][run] = (began.elapsed().as_secs_f64(), iterations);
    }
    results.iter_mut().for_each(|all| all.sort_by(|a, b| a.0.total_cmp(&b.0)));
    Ok(results.map(|all| all[RUNS / 2]))
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let inputs = Inputs::new(arguments.iter().find_map(|argument| argument.parse().ok()).unwrap_or(1.0));
    let is_named = |name: &str| arguments.iter().any(|argument| argument == name);
    let takes_all = !CASES.iter().any(|case| is_named(case.0));
    println!("| Variation | Time | Iterations | Over the plain problem's |");
    for (name, job, plain) in CASES.into_iter().filter(|case| takes_all || is_named(case.0)) {
        let [(seconds, iterations), (plain_seconds, _)] = race([job, plain], &inputs)?;
        println!("| {name} | {seconds:.2} s | {iterations} | {:.1} |", seconds / plain_seconds);
    }
    Ok(())
}
