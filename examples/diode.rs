//! A silicon p–n diode at equilibrium, in SI units: −∇·(ε∇ψ) + 2q·nᵢ sinh(ψ/V_T) = q·(N_D − N_A).

use additive_schwarz::Result;
use additive_schwarz::fem::{Equation, Mesh, Part};
use additive_schwarz::terms::Sinh;

const CHARGE: f64 = 1.602e-19; // C
const PERMITTIVITY: f64 = 11.7 * 8.854e-12; // F/m
const THERMAL_VOLTAGE: f64 = 0.025_85; // V, at 300 K
const INTRINSIC: f64 = 1e16; // 1/m³, as the two below
const ACCEPTORS: f64 = 1e23;
const DONORS: f64 = 1e22;

/// The voltage between the ends, and the strongest field in V/m. No boundary value is given: the charges set them.
pub fn run() -> Result<(f64, f64)> {
    let mesh = Mesh::rectangle([-0.5e-6, 0.0], [1.5e-6, 1e-8], [4000, 4])?;
    let carriers = Sinh::new(2.0 * CHARGE * INTRINSIC, 1.0 / THERMAL_VOLTAGE);
    let equation = Equation::new(&mesh)
        .diffusion(Part::all(), PERMITTIVITY)
        .source_in(Part::matching(|[x, ..]| x < 0.0), |_| -CHARGE * ACCEPTORS)
        .source_in(Part::matching(|[x, ..]| x > 0.0), |_| CHARGE * DONORS);
    let psi = equation.assemble(carriers)?.solve()?.values;
    let voltage = mesh.evaluate(&psi, [1.5e-6, 0.0, 0.0])? - mesh.evaluate(&psi, [-0.5e-6, 0.0, 0.0])?;
    Ok((voltage, mesh.gradients(&psi)?.iter().map(|slope| slope[0]).fold(0.0, f64::max)))
}

fn main() -> Result<()> {
    let ((voltage, field), exact) = (run()?, THERMAL_VOLTAGE * (ACCEPTORS * DONORS / INTRINSIC.powi(2)).ln());
    println!("built-in potential {voltage:.6} V, for {exact:.6} V; strongest field {field:.3e} V/m");
    Ok(())
}
