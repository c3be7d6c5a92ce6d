//! A membrane, loaded until it rests on the floor. With a file name as its argument, it writes a VTU file.

use additive_schwarz::Result;
use additive_schwarz::fem::{Equation, Mesh, Part};
use additive_schwarz::io::Vtu;
use additive_schwarz::terms::Bounds;

/// The radius of the contact zone, which should be ½.
pub fn run(output: Option<String>) -> Result<f64> {
    let mesh = Mesh::rectangle([-1.0; 2], [1.0; 2], [200; 2])?;
    // The height at which Δu = 4 leaves the floor smoothly at r = ½.
    let height = |[x, y, _]: [f64; 3]| x * x + y * y - 0.25 - 0.25 * (4.0 * (x * x + y * y)).ln();
    let equation = Equation::new(&mesh).source(|_| -4.0).dirichlet(Part::all(), height);
    let u = equation.assemble(Bounds::lower(vec![0.0; mesh.node_count()]))?.solve()?.values;

    output.into_iter().try_for_each(|path| Vtu::new(&mesh).node_scalars("u", &u).write(path))?;
    let contact_area = u.iter().filter(|&&u| u == 0.0).count() as f64 * 0.01 * 0.01;
    Ok((contact_area / std::f64::consts::PI).sqrt())
}

fn main() -> Result<()> {
    println!("the contact zone has the radius {:.4}", run(std::env::args().nth(1))?);
    Ok(())
}
