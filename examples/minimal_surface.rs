//! An energy that is not quadratic: the area of a graph. Scherk's surface is the exact solution.

use additive_schwarz::Result;
use additive_schwarz::fem::densities::SurfaceArea;
use additive_schwarz::fem::{Equation, Mesh, Part};
use additive_schwarz::terms::Zero;

/// The largest nodal error with this many cells a side, and the iterations.
pub fn run(cells: usize) -> Result<(f64, usize)> {
    let mesh = Mesh::rectangle([-1.0; 2], [1.0; 2], [cells; 2])?;
    let scherk = |[x, y, _]: [f64; 3]| (x.cos() / y.cos()).ln();
    let equation = Equation::new(&mesh).dirichlet(Part::all(), scherk);
    let solution = equation.assemble_with_density(Part::all(), SurfaceArea, Zero)?.solve()?;
    let errors =
        mesh.interpolate(scherk).into_iter().zip(&solution.values).map(|(exact, u)| (u - exact).abs());
    Ok((errors.fold(0.0, f64::max), solution.report.iterations))
}

fn main() -> Result<()> {
    for cells in [16, 32, 64] {
        let (error, iterations) = run(cells)?;
        println!("{cells} cells a side: error {error:.3e} after {iterations} iterations");
    }
    Ok(())
}
