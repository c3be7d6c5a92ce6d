//! Measures C₀² against the growth that Theorems 4.1 and 4.3 allow.

use additive_schwarz::Result;
use additive_schwarz::fem::{Equation, Mesh};
use additive_schwarz::terms::Zero;
use additive_schwarz::theory::Analysis;

/// The estimate of C₀² and the theorem's expression for it, for one level and for two.
pub fn measure(dimension: usize, n: usize, coarse: usize, overlap: usize) -> Result<[(f64, f64); 2]> {
    let mesh = if dimension == 2 { Mesh::unit_square(n) } else { Mesh::unit_cube(n) }?;
    let system = Equation::new(&mesh).zero_boundary().assemble(Zero)?;
    let two_levels = system.box_decomposition(coarse, overlap)?;
    let one_level = two_levels.clone().without_coarse_space();
    let (h, big_h) = (1.0 / n as f64, 1.0 / coarse as f64);
    let delta = overlap as f64 * h;
    let c_d_squared = if dimension == 2 { 1.0 + (big_h / h).ln() } else { big_h / h };
    Ok([
        (Analysis::new(system.problem(), &one_level)?.estimate_stability()?, 1.0 / (big_h * delta)),
        (
            Analysis::new(system.problem(), &two_levels)?.estimate_stability()?,
            c_d_squared * (1.0 + big_h / delta),
        ),
    ])
}

pub fn print() -> Result<()> {
    println!(
        "| d | 1/h | 1/H | δ | C₀², one level | over 1/(Hδ) | C₀², two levels | over C_d²(1 + H/δ) |\n|{}",
        "---|".repeat(8)
    );
    let plane = [
        (32, 4, 2),
        (64, 8, 2),
        (128, 16, 2),
        (256, 32, 2),
        (256, 16, 2),
        (256, 8, 2),
        (256, 4, 2),
        (256, 8, 1),
        (256, 8, 4),
        (256, 8, 16),
    ];
    let space = [(16, 4, 1), (32, 8, 1), (32, 4, 1), (32, 4, 2), (32, 4, 4)];
    for (dimension, (n, coarse, overlap)) in
        plane.map(|case| (2, case)).into_iter().chain(space.map(|case| (3, case)))
    {
        let cells = measure(dimension, n, coarse, overlap)?
            .map(|(measured, allowed)| format!("{measured:.1} | {:.3}", measured / allowed));
        println!("| {dimension} | {n} | {coarse} | {overlap}h | {} |", cells.join(" | "));
    }
    Ok(())
}
