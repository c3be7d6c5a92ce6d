//! The cost of a step of an optimisation beside that of a cold assembly and solve.
//!
//! `cargo bench --bench derivatives -- [MESH.msh…]`

use std::time::Instant;

use additive_schwarz::fem::{Diffusion, Equation, Mesh, Part, System};
use additive_schwarz::io::read_gmsh;
use additive_schwarz::terms::Sinh;
use additive_schwarz::{Options, Result};

const STEPS: usize = 9;

/// A smooth κ that moves by about 1% in each `step`.
fn diffusion(mesh: &Mesh, step: usize) -> Diffusion<'static> {
    let nodal =
        mesh.interpolate(|[x, y, z]| (0.5 * (5.0 * x + 3.0 * y + z + 0.02 * step as f64).sin()).exp());
    let mean =
        |cell: usize| mesh.cell(cell).map(|node| nodal[node]).sum::<f64>() / (mesh.dimension() + 1) as f64;
    Diffusion::by_cell((0..mesh.cell_count()).map(mean).collect::<Vec<_>>())
}

fn assemble(mesh: &Mesh, diffusion: Diffusion<'_>) -> Result<System<Sinh>> {
    Equation::new(mesh)
        .diffusion(Part::all(), diffusion)
        .source(|_| 100.0)
        .zero_boundary()
        .assemble(Sinh::new(1.0, 1.0))
}

fn timed<R>(seconds: &mut Vec<f64>, task: impl FnOnce() -> Result<R>) -> Result<R> {
    let began = Instant::now();
    task().inspect(|_| seconds.push(began.elapsed().as_secs_f64()))
}

/// For J = ½∫u². Each solve and each adjoint solve starts from the one of the step before.
fn print_row(name: &str, mesh: &Mesh) -> Result<()> {
    let (mut system, weights) = (assemble(mesh, diffusion(mesh, 0))?, mesh.weights(Part::all())?);
    let (mut u, mut adjoint) = (system.solve()?.values, vec![0.0; mesh.node_count()]);
    let mut seconds: [Vec<f64>; 5] = Default::default();
    let [cold, setter, solve, adjoint_solve, gradient] = &mut seconds;
    for step in 1..=STEPS {
        let [first, second] = [(); 2].map(|()| diffusion(mesh, step));
        timed(cold, || assemble(mesh, first)?.solve())?;
        timed(setter, || system.set_diffusion(Part::all(), second))?;
        u = timed(solve, || system.solve_with(Options::new().start(&u)))?.values;
        let derivative: Vec<f64> = u.iter().zip(&weights).map(|(u, weight)| u * weight).collect();
        let sensitivity =
            timed(adjoint_solve, || system.sensitivity(&u, &derivative, Options::new().start(&adjoint)))?;
        timed(gradient, || Ok(sensitivity.diffusion()))?;
        adjoint.clone_from(&sensitivity.adjoint().values);
    }
    let [cold, parts @ ..] = seconds.map(|mut all| {
        all.sort_by(f64::total_cmp);
        1e3 * all[STEPS / 2]
    });
    let columns = parts.map(|part| format!("{part:.0}")).join(" | ");
    println!(
        "| {name} | {} | {cold:.0} | {columns} | {:.2} |",
        system.problem().unknowns(),
        parts.iter().sum::<f64>() / cold
    );
    Ok(())
}

fn main() -> Result<()> {
    println!("| Mesh | Unknowns | Cold, ms | New κ | Solve | Adjoint | Gradient | Ratio |");
    for path in std::env::args().filter(|argument| argument.ends_with(".msh")) {
        print_row(&path, &read_gmsh(&path)?)?;
    }
    for cells in [317, 1001] {
        print_row("Square", &Mesh::unit_square(cells)?)?;
    }
    [47, 101].into_iter().try_for_each(|cells| print_row("Cube", &Mesh::unit_cube(cells)?))
}
