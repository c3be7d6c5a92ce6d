//! A uniformly charged sphere of low permittivity in an electrolyte: −∇·(ε∇u) + εκ² sinh u = ρ.
//!
//! The ions stay outside the sphere. At small charge, sinh u ≈ u and Debye and Hückel's formula holds.

use std::f64::consts::PI;

use additive_schwarz::Result;
use additive_schwarz::fem::{Equation, Mesh, Part};
use additive_schwarz::terms::{Scaled, Sinh};

/// The sphere has radius 1, and the domain this one.
const FAR: f64 = 4.0;
const INSIDE: f64 = 2.0;
const OUTSIDE: f64 = 80.0;
const KAPPA: f64 = 1.0;

fn radius([x, y, z]: [f64; 3]) -> f64 {
    (x * x + y * y + z * z).sqrt()
}

/// The potential at radius `r` if the equation were linear.
pub fn debye_huckel(charge: f64, r: f64) -> f64 {
    let outside = |r: f64| charge * (KAPPA * (1.0 - r)).exp() / (4.0 * PI * OUTSIDE * (1.0 + KAPPA) * r);
    if r >= 1.0 { outside(r) } else { outside(1.0) + charge * (1.0 - r * r) / (8.0 * PI * INSIDE) }
}

/// The potential at r = 0, 1 and 2.
pub fn run(charge: f64) -> Result<[f64; 3]> {
    // One octant. The cube's shells become spheres, so that the cells follow the interface.
    let cube = Mesh::cuboid([0.0; 3], [FAR; 3], [32; 3])?;
    let mesh =
        cube.mapped(|p| p.map(|x| if x == 0.0 { 0.0 } else { x * p[0].max(p[1]).max(p[2]) / radius(p) }))?;
    let sphere = || Part::matching(|p| radius(p) < 1.0);
    let far_side = Part::matching(|p| radius(p) > FAR - 1e-9);

    let ions = Scaled::new(
        Sinh::new(OUTSIDE * KAPPA * KAPPA, 1.0),
        mesh.region_shares(Part::matching(|p| radius(p) > 1.0))?,
    );
    let equation = Equation::new(&mesh)
        .diffusion(Part::all(), OUTSIDE)
        .diffusion(sphere(), INSIDE)
        .source_in(sphere(), |_| charge / (4.0 / 3.0 * PI))
        .robin(far_side, |_| OUTSIDE * (KAPPA + 1.0 / FAR), |_| 0.0);
    let u = equation.assemble(ions)?.solve()?.values;
    Ok([
        mesh.evaluate(&u, [0.0; 3])?,
        mesh.evaluate(&u, [1.0, 0.0, 0.0])?,
        mesh.evaluate(&u, [2.0, 0.0, 0.0])?,
    ])
}

fn main() -> Result<()> {
    for charge in [10.0, 1e5] {
        for (r, u) in [0.0, 1.0, 2.0].into_iter().zip(run(charge)?) {
            println!("charge {charge:e}, r = {r}: u = {u:.4e}, Debye–Hückel {:.4e}", debye_huckel(charge, r));
        }
    }
    Ok(())
}
