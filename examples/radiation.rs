//! A heated steel slab, insulated on one face, that radiates from the other: −k∂T/∂n = εσ(T⁴ − T∞⁴).

use additive_schwarz::Result;
use additive_schwarz::fem::{Equation, Mesh, Part};
use additive_schwarz::terms::Monomial;

const THICKNESS: f64 = 0.1; // m
const CONDUCTIVITY: f64 = 20.0; // W/(m K)
const HEATING: f64 = 5e5; // W/m³
const EMISSION: f64 = 0.8 * 5.670e-8; // εσ, in W/(m² K⁴)
const AMBIENT: f64 = 300.0; // K

/// The temperatures of the insulated and of the radiating face.
pub fn run() -> Result<[f64; 2]> {
    let mesh = Mesh::rectangle([0.0; 2], [THICKNESS; 2], [64; 2])?;
    let radiation = mesh.term_on("right", Monomial::new(EMISSION, 5.0))?;
    let equation = Equation::new(&mesh)
        .diffusion(Part::all(), CONDUCTIVITY)
        .source(|_| HEATING)
        .neumann("right", |_| EMISSION * AMBIENT.powi(4));
    let temperature = equation.assemble(radiation)?.solve()?.values;
    let at = |x: f64| mesh.evaluate(&temperature, [x, 0.5 * THICKNESS, 0.0]);
    Ok([at(0.0)?, at(THICKNESS)?])
}

fn main() -> Result<()> {
    let surface = (AMBIENT.powi(4) + HEATING * THICKNESS / EMISSION).powf(0.25);
    let exact = [surface + 0.5 * HEATING * THICKNESS.powi(2) / CONDUCTIVITY, surface];
    println!("the faces are at {:.2?} K, for {exact:.2?} K", run()?);
    Ok(())
}
