//! Implicit Euler steps for ∂u/∂t = Δu − u³ with insulated walls: one set-up, many warm-started solves.

use std::f64::consts::PI;

use additive_schwarz::fem::{Equation, Mesh, Part};
use additive_schwarz::terms::Monomial;
use additive_schwarz::{Options, Result};

/// The least and greatest u at t = 1, from u = 2 + `ripple`·cos πx cos πy, and the iterations of all steps.
pub fn run(ripple: f64, steps: usize) -> Result<(f64, f64, usize)> {
    let mesh = Mesh::unit_square(48)?;
    let dt = 1.0 / steps as f64;
    let mut system =
        Equation::new(&mesh).mass(Part::all(), |_| 1.0 / dt).assemble(Monomial::new(1.0, 4.0))?;

    let mut u = mesh.interpolate(|[x, y, _]| 2.0 + ripple * (PI * x).cos() * (PI * y).cos());
    let mut iterations = 0;
    for _ in 0..steps {
        system.set_previous(&u)?;
        let solution = system.solve_with(Options::new().start(&u))?;
        iterations += solution.report.iterations;
        u = solution.values;
    }
    Ok((u.iter().copied().fold(f64::INFINITY, f64::min), u.iter().copied().fold(0.0, f64::max), iterations))
}

fn main() -> Result<()> {
    let (least, greatest, iterations) = run(1.0, 100)?;
    println!("at t = 1, u lies between {least:.6} and {greatest:.6}; 100 steps took {iterations} iterations");
    println!("without the ripple, the exact value is 2/3");
    Ok(())
}
