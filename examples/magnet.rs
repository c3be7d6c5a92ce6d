//! A frame of two steels around a coil, from measured B–H tables. u is the vector potential, and |∇u| is B.

use additive_schwarz::Result;
use additive_schwarz::fem::densities::BhCurve;
use additive_schwarz::fem::{Equation, Mesh, Part};
use additive_schwarz::terms::Zero;

/// The mean B in the leg of each steel, in tesla, for a current density in A/m².
pub fn run(current_density: f64) -> Result<[f64; 2]> {
    let soft = BhCurve::new(&[[0.5, 60.0], [1.0, 130.0], [1.4, 480.0], [1.6, 3500.0], [2.0, 55e3]])?;
    let cast = BhCurve::new(&[[0.4, 700.0], [0.8, 3500.0], [1.0, 9000.0], [1.3, 35e3]])?;

    // With a Gmsh mesh the regions are names: `[("core", soft), ("yoke", cast)]`.
    let mesh = Mesh::rectangle([-0.05; 2], [0.05; 2], [100; 2])?;
    let in_frame = |[x, y, _]: [f64; 3]| (0.02..0.03).contains(&x.abs().max(y.abs()));
    let core = Part::matching(in_frame);
    let yoke = Part::matching(|at| in_frame(at) && at[0] > 0.02);
    let coil = Part::matching(|[x, y, _]| x.abs().max(y.abs()) < 0.015);

    let equation = Equation::new(&mesh)
        .diffusion(Part::all(), BhCurve::VACUUM)
        .source_in(coil, |_| current_density)
        .zero_boundary();
    let potential = equation.assemble_with_densities([(core, soft), (yoke, cast)], Zero)?.solve()?.values;
    let at = |x: f64| mesh.evaluate(&potential, [x, 0.0, 0.0]);
    Ok([(at(-0.02)? - at(-0.03)?) / 0.01, (at(0.02)? - at(0.03)?) / 0.01])
}

fn main() -> Result<()> {
    for current_density in [1e4, 1e5, 1e6, 1e7] {
        let [soft, cast] = run(current_density)?;
        println!(
            "{current_density:.0e} A/m²: B is {soft:.3} T in the soft steel and {cast:.3} T in the cast one"
        );
    }
    Ok(())
}
