//! Recovers κ from measurements of u, with the adjoint gradient and the method of Barzilai and Borwein.

use additive_schwarz::fem::{Diffusion, Equation, Mesh, Part};
use additive_schwarz::{Options, Result, terms::Zero};

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn minus(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

/// The share of the first misfit that is left, and the same for the error of log κ.
pub fn run(cells: usize) -> Result<[f64; 2]> {
    let mesh = Mesh::unit_square(cells)?;
    let mut system =
        Equation::new(&mesh).dirichlet("left", |_| 0.0).neumann("right", |_| 1.0).assemble(Zero)?;
    let weights = mesh.weights(Part::all())?;
    // The unknowns are log κ in each square of the mesh.
    let centre = |k: usize| [k % cells, k / cells].map(|index| (index as f64 + 0.5) / cells as f64);
    let truth: Vec<f64> = (0..cells * cells)
        .map(centre)
        .map(|[x, y]| (-30.0 * ((x - 0.4).powi(2) + (y - 0.6).powi(2))).exp())
        .collect();
    let diffusion = |logs: &[f64]| Diffusion::by_cell(logs.iter().map(|log| log.exp()).collect::<Vec<_>>());
    system.set_diffusion(Part::all(), diffusion(&truth))?;
    let measured = system.solve()?.values;

    // J = ½∫(u − measured)², and its gradient.
    let mut u = measured.clone();
    let mut evaluate = |logs: &[f64]| -> Result<(f64, Vec<f64>)> {
        system.set_diffusion(Part::all(), diffusion(logs))?;
        u = system.solve_with(Options::new().start(&u))?.values;
        let errors = minus(&u, &measured);
        let derivative: Vec<f64> =
            errors.iter().zip(&weights).map(|(error, weight)| error * weight).collect();
        let by_triangle = system.sensitivity(&u, &derivative, Options::new())?.diffusion();
        let gradient = by_triangle.chunks(2).zip(logs).map(|(pair, log)| (pair[0] + pair[1]) * log.exp());
        Ok((0.5 * dot(&errors, &derivative), gradient.collect()))
    };
    let mut logs = vec![0.0; truth.len()];
    let (first, mut gradient) = evaluate(&logs)?;
    let (mut misfit, mut step) = (first, first / dot(&gradient, &gradient));
    for _ in 0..300 {
        logs.iter_mut().zip(&gradient).for_each(|(log, slope)| *log -= step * slope);
        let (next_misfit, next) = evaluate(&logs)?;
        let change = minus(&gradient, &next);
        (misfit, step, gradient) =
            (next_misfit, step * (dot(&gradient, &change) / dot(&change, &change)).abs(), next);
    }
    let error = minus(&logs, &truth);
    Ok([misfit / first, (dot(&error, &error) / dot(&truth, &truth)).sqrt()])
}

fn main() -> Result<()> {
    let [misfit, error] = run(32)?;
    println!("the misfit has fallen to {misfit:.1e} of the first, and the error of log κ to {error:.3}");
    Ok(())
}
