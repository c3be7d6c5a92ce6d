//! Problems on which geometric multigrid fails: −∇·(κ∇u) + sinh u = 100 on the unit square.

use additive_schwarz::Result;
use additive_schwarz::fem::{Diffusion, Equation, Mesh, Part, System};
use additive_schwarz::terms::Sinh;

pub struct Case {
    pub name: &'static str,
    pub system: System<Sinh>,
}

/// The cases with `n` cells a side, assembled one at a time.
pub fn cases(n: usize) -> Result<impl Iterator<Item = Case>> {
    let uniform = Mesh::unit_square(n)?;
    let graded = uniform.mapped(|p| p.map(|x| x.powi(3)))?;
    // Twenty-five discs, which no grid line follows.
    let inclusions = |inside: f64| {
        Diffusion::scalar(move |[x, y, _]| {
            if ((5.0 * x).fract() - 0.5).hypot((5.0 * y).fract() - 0.5) < 0.3 { inside } else { 1.0 }
        })
    };
    let anisotropic = |angle: f64| {
        let (sin, cos) = angle.to_radians().sin_cos();
        let entry = move |a: f64, b: f64, identity: f64| (1.0 - 1e-3) * a * b + 1e-3 * identity;
        Diffusion::tensor(move |_| {
            [
                [entry(cos, cos, 1.0), entry(cos, sin, 0.0), 0.0],
                [entry(cos, sin, 0.0), entry(sin, sin, 1.0), 0.0],
                [0.0, 0.0, 1.0],
            ]
        })
    };
    let cases = [
        ("inclusions of 1e6", uniform.clone(), inclusions(1e6)),
        ("inclusions of 1e-6", uniform.clone(), inclusions(1e-6)),
        ("anisotropy of 1e3 along x", uniform.clone(), anisotropic(0.0)),
        ("anisotropy of 1e3 at 45°", uniform.clone(), anisotropic(45.0)),
        ("anisotropy of 1e3 at 30°", uniform, anisotropic(30.0)),
        ("mesh graded by x³", graded, 1.0.into()),
    ];
    Ok(cases.into_iter().map(|(name, mesh, diffusion)| {
        let equation =
            Equation::new(&mesh).diffusion(Part::all(), diffusion).source(|_| 100.0).zero_boundary();
        Case { name, system: equation.assemble(Sinh::new(1.0, 1.0)).expect("the case is well posed") }
    }))
}
