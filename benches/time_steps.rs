//! The cost of a warm time step beside that of a cold solve of the same step, and the size of a series.
//!
//! `cargo bench --bench time_steps -- [CELLS] [STEPS]`

use std::error::Error;
use std::time::Instant;

use additive_schwarz::fem::{Equation, Mesh, Part, System};
use additive_schwarz::io::{Pvd, Vtu};
use additive_schwarz::terms::{Bounds, L1};
use additive_schwarz::{Options, Result, SeparableConvex, Solution};

/// Every so many steps, one is solved cold too.
const COLD_PERIOD: usize = 5;

/// Seconds and iterations, of one kind of solve.
#[derive(Default)]
struct Tally {
    seconds: f64,
    iterations: usize,
    solves: usize,
}

impl Tally {
    fn time(&mut self, task: impl FnOnce() -> Result<Solution>) -> Result<Vec<f64>> {
        let began = Instant::now();
        let solution = task()?;
        self.seconds += began.elapsed().as_secs_f64();
        self.iterations += solution.report.iterations;
        self.solves += 1;
        Ok(solution.values)
    }

    fn milliseconds(&self) -> f64 {
        1e3 * self.seconds / self.solves as f64
    }

    fn mean_iterations(&self) -> f64 {
        self.iterations as f64 / self.solves as f64
    }

    /// The columns of both, and the ratio of the other's time to this one's.
    fn beside(&self, other: &Self) -> String {
        let [own, others] = [self, other]
            .map(|tally| format!("{:.1} ms | {:.1}", tally.milliseconds(), tally.mean_iterations()));
        format!("{own} | {others} | {:.2}", other.milliseconds() / self.milliseconds())
    }
}

/// Takes `steps` steps from `u`, and prints a row. `give_data(system, u, step)` poses the one that follows `u`.
///
/// A warm step covers that and the solve. A cold solve covers set-up and solve, but no assembly and no data.
fn march<G: SeparableConvex>(
    name: &str,
    mut system: System<G>,
    mut u: Vec<f64>,
    steps: usize,
    give_data: impl Fn(&mut System<G>, &[f64], usize) -> Result<()>,
) -> Result<Vec<f64>> {
    let (mut warm, mut cold) = (Tally::default(), Tally::default());
    for step in 0..steps {
        u = warm.time(|| {
            give_data(&mut system, &u, step)?;
            system.solve_with(Options::new().start(&u))
        })?;
        if step % COLD_PERIOD == COLD_PERIOD / 2 {
            cold.time(|| system.multilevel()?.solve(system.problem()))?;
        }
    }
    println!("| {name} | {} |", cold.beside(&warm));
    Ok(u)
}

/// A square at u = −1 melts from two sides at u = 1, with a latent heat of 2, until t = 0.05.
fn stefan(label: &str, mesh: &Mesh, steps: usize) -> Result<Vec<f64>> {
    let dt = 0.05 / steps as f64;
    let equation = Equation::new(mesh).mass(Part::all(), |_| 1.0 / dt);
    let system =
        equation.dirichlet("left", |_| 1.0).dirichlet("bottom", |_| 1.0).assemble(L1::new(1.0 / dt))?;
    march(&format!("Stefan, {label}"), system, vec![-1.0; mesh.node_count()], steps, |system, u, step| {
        let latent = if step == 0 { vec![-1.0 / dt; u.len()] } else { system.reactions(u)? };
        system.set_previous(u)?;
        system.set_source(&latent)
    })
}

const WIDTH: f64 = 0.02;

/// ∂u/∂t − Δu − u/ε² + ∂χ(u) ∋ 0 with |u| ≤ 1 and insulated walls, and an ellipse of this `aspect` to start from.
fn allen_cahn(mesh: &Mesh, aspect: f64) -> Result<(System<Bounds>, Vec<f64>)> {
    let dt = 0.5 * WIDTH * WIDTH;
    let system = Equation::new(mesh).mass(Part::all(), |_| 1.0 / dt).assemble(Bounds::uniform(-1.0, 1.0))?;
    let half_turn = std::f64::consts::FRAC_PI_2;
    let depth = |x: f64, y: f64| (0.35 - (x - 0.5).hypot(aspect * (y - 0.5))) / WIDTH;
    Ok((system, mesh.interpolate(|[x, y, _]| depth(x, y).clamp(-half_turn, half_turn).sin())))
}

/// The concave part is explicit.
fn pose_allen_cahn_step(system: &mut System<Bounds>, u: &[f64]) -> Result<()> {
    system.set_previous(u)?;
    system.set_source(&u.iter().map(|u| u / (WIDTH * WIDTH)).collect::<Vec<_>>())
}

fn shrinking_disc(label: &str, mesh: &Mesh, steps: usize) -> Result<Vec<f64>> {
    let (system, disc) = allen_cahn(mesh, 1.0)?;
    march(&format!("Allen–Cahn, {label}"), system, disc, steps, |system, u, _| {
        pose_allen_cahn_step(system, u)
    })
}

/// An ellipse becomes a disc of the same volume. Each step is also taken freely, from the same values.
fn constant_volume(label: &str, mesh: &Mesh, steps: usize) -> Result<()> {
    let ((mut system, mut u), weights) = (allen_cahn(mesh, 1.5)?, mesh.weights(Part::all())?);
    let (volume, mut drift) = (mesh.integral(Part::all(), &u)?, 0.0_f64);
    let (mut free, mut held) = (Tally::default(), Tally::default());
    for _ in 0..steps {
        free.time(|| {
            pose_allen_cahn_step(&mut system, &u).and_then(|()| system.solve_with(Options::new().start(&u)))
        })?;
        u = held.time(|| {
            pose_allen_cahn_step(&mut system, &u)?;
            Ok(system.solve_constrained(&weights, volume, Options::new().start(&u))?.0)
        })?;
        drift = drift.max((mesh.integral(Part::all(), &u)? / volume - 1.0).abs());
    }
    println!("| {label} | {} | {drift:.0e} |", free.beside(&held));
    Ok(())
}

/// Prints the size and the time of a step's file, plain and compressed.
fn series(mesh: &Mesh, u: &[f64]) -> Result<(), Box<dyn Error>> {
    const STEPS: usize = 20;
    let file = || Vtu::new(mesh).node_scalars("u", u);
    for (name, step) in [("plain", file()), ("compressed", file().compressed())] {
        let (folder, began) = (tempfile::tempdir()?, Instant::now());
        let mut series = Pvd::new(folder.path().join("u.pvd"));
        (0..STEPS).try_for_each(|time| series.write_step(time as f64, &step))?;
        let milliseconds = 1e3 * began.elapsed().as_secs_f64() / STEPS as f64;
        let megabytes = std::fs::metadata(folder.path().join("u_0000.vtu"))?.len() as f64 / 1e6;
        println!("{name}: {megabytes:.2} MB and {milliseconds:.0} ms a step");
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let numbers: Vec<usize> = std::env::args().filter_map(|argument| argument.parse().ok()).collect();
    let [cells, steps] = [(0, 256), (1, 200)].map(|(k, default)| numbers.get(k).copied().unwrap_or(default));
    let mesh = Mesh::unit_square(cells)?;
    println!("| Problem | Cold solve | Iterations | Warm step | Iterations | Ratio |");
    let temperature = stefan("box", &mesh, steps)?;
    shrinking_disc("box", &mesh, steps)?;
    // Read from a file or moved like this, a mesh is coarsened algebraically.
    let distorted = mesh.mapped(|[x, y, z]| [x + 0.1 * x * y, y, z])?;
    stefan("distorted", &distorted, steps)?;
    shrinking_disc("distorted", &distorted, steps)?;
    println!(
        "| Mesh | Free step | Iterations | At constant volume | Iterations | Ratio | Drift of the volume |"
    );
    constant_volume("Box", &mesh, steps)?;
    constant_volume("Distorted", &distorted, steps)?;
    series(&mesh, &temperature)
}
