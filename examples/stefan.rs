//! A solid at u = −1 melts from a wall at u = 1. With a file name such as `melt.pvd`, it writes a series for ParaView.
//!
//! The enthalpy is u + ½L sign u, so an implicit step has an L¹ term. Its reaction is the latent heat, which the next
//! step takes as a source. In Neumann's solution the front lies at 2λ√t, and this L gives λ = ¼.

use additive_schwarz::fem::{Equation, Mesh, Part};
use additive_schwarz::io::{Pvd, Vtu};
use additive_schwarz::{Options, Result, terms::L1};

const LATENT_HEAT: f64 = 4.742_652;

/// The place of the front at t = 0.04, which should be 0.1.
pub fn run(cells: usize, steps: usize, output: Option<String>) -> Result<f64> {
    let (mesh, dt) = (Mesh::rectangle([0.0; 2], [1.0, 0.125], [cells, cells / 8])?, 0.04 / steps as f64);
    let half_heat = 0.5 * LATENT_HEAT / dt;
    let equation = Equation::new(&mesh).mass(Part::all(), |_| 1.0 / dt).dirichlet("left", |_| 1.0);
    let (mut system, mut series) = (equation.assemble(L1::new(half_heat))?, output.map(Pvd::new));
    let [mut u, mut latent] = [-1.0, -half_heat].map(|value| vec![value; mesh.node_count()]);
    for step in 1..=steps {
        system.set_previous(&u)?;
        system.set_source(&latent)?;
        u = system.solve_with(Options::new().start(&u))?.values;
        latent = system.reactions(&u)?;
        if let Some(series) = &mut series {
            series.write_step(step as f64 * dt, &Vtu::new(&mesh).node_scalars("u", &u).compressed())?;
        }
    }
    let molten = latent.iter().map(|heat| 0.5 + 0.5 * heat / half_heat);
    Ok((molten.sum::<f64>() / (cells / 8 + 1) as f64 - 0.5) / cells as f64)
}

fn main() -> Result<()> {
    println!("the front is at {:.5}, for Neumann's 0.1", run(256, 100, std::env::args().nth(1))?);
    Ok(())
}
