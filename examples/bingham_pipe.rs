//! A fluid with a yield stress in a round pipe. Its core moves as a plug, at Buckingham and Reiner's speed.

use additive_schwarz::Result;
use additive_schwarz::fem::densities::Bingham;
use additive_schwarz::fem::{Equation, Mesh, Part};
use additive_schwarz::terms::Zero;

const PRESSURE_GRADIENT: f64 = 4.0;

/// The plug's speed in a pipe of radius one: as computed with this many cells across, and exactly.
pub fn run(cells: usize, yield_stress: f64) -> Result<[f64; 2]> {
    let onto_disc =
        |[x, y, _]: [f64; 3]| [x * (1.0 - 0.5 * y * y).sqrt(), y * (1.0 - 0.5 * x * x).sqrt(), 0.0];
    let mesh = Mesh::rectangle([-1.0; 2], [1.0; 2], [cells; 2])?.mapped(onto_disc)?;
    let fluid = Bingham::new(1.0, yield_stress, 1e-8);
    let equation = Equation::new(&mesh).source(|_| PRESSURE_GRADIENT).zero_boundary();
    let speed = equation.assemble_with_density(Part::all(), fluid, Zero)?.solve()?.values;

    let plug_radius = (2.0 * yield_stress / PRESSURE_GRADIENT).min(1.0);
    Ok([mesh.evaluate(&speed, [0.0; 3])?, PRESSURE_GRADIENT * (1.0 - plug_radius).powi(2) / 4.0])
}

fn main() -> Result<()> {
    for yield_stress in [0.0, 0.5, 1.0, 1.5, 2.5] {
        let [computed, exact] = run(64, yield_stress)?;
        println!("yield stress {yield_stress}: the plug moves at {computed:.5}, and exactly at {exact:.5}");
    }
    Ok(())
}
