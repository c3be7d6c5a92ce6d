//! The cost of the adaptive loop beside that of a cold assembly and solve on its last mesh.
//!
//! `cargo bench --bench adaptivity -- [FACTOR]`, where the factor loosens all accuracies.

#[path = "../tests/common/boxed.rs"]
mod boxed;
#[path = "../tests/common/kellogg.rs"]
mod kellogg;
#[path = "../examples/support/models.rs"]
#[allow(dead_code, reason = "the examples use more of it")]
mod models;

use std::ops::ControlFlow;
use std::time::Instant;

use additive_schwarz::fem::{Adaptivity, Equation, Mesh, Part, Stage};
use additive_schwarz::terms::{Sinh, Zero};
use additive_schwarz::{Result, SeparableConvex};

use kellogg::{KELLOGG_CONTRAST, kellogg};
use models::{Model, Name};

type Term = Box<dyn SeparableConvex>;

fn print_row(name: &str, equation: &Equation<'_>, accuracy: f64, term: &dyn Fn(&Mesh) -> Term) -> Result<()> {
    let (mut meshes, mut iterations) = (0, 0);
    let count = |stage: &Stage<'_>| {
        (meshes, iterations) = (meshes + 1, stage.solution.report.iterations.max(iterations));
        ControlFlow::Continue(())
    };
    let (adaptivity, began) = (Adaptivity::new(accuracy).observer(count), Instant::now());
    let system = equation.solve_adaptively(adaptivity, |own| own.assemble(term(own.mesh())))?.system;
    let (seconds, mesh, unknowns) =
        (began.elapsed().as_secs_f64(), system.mesh().clone(), system.problem().unknowns());
    drop(system);

    let (last, began) = (equation.on(&mesh)?, Instant::now());
    last.assemble(term(&mesh))?.solve()?;
    let (order, ratio) = (mesh.order(), seconds / began.elapsed().as_secs_f64());
    println!(
        "| {name} | {order} | {accuracy:.1e} | {meshes} | {unknowns} | {iterations} | {seconds:.1} s | {ratio:.1} |"
    );
    Ok(())
}

fn main() -> Result<()> {
    let factor: f64 = std::env::args().find_map(|argument| argument.parse().ok()).unwrap_or(1.0);
    println!(
        "| Problem | Order | Accuracy | Meshes | Unknowns | Most iterations | The loop | Over a cold solve |"
    );
    for (name, dimension, order, accuracy) in [
        (Name::Corner, 2, 1, 1.2e-3),
        (Name::Corner, 2, 2, 4e-6),
        (Name::Obstacle, 2, 1, 2.4e-3),
        (Name::Peak, 3, 2, 6e-3),
    ] {
        let model = Model::new(name, dimension);
        let mesh = model.mesh(8)?.with_order(order)?;
        let term =
            |mesh: &Mesh| model.with_term(|| mesh.interpolate(|at| model.bound(at, |_| 0.0)), boxed::Boxed);
        print_row(&format!("{name:?}"), &model.equation(&mesh, Part::all()), factor * accuracy, &term)?;
    }

    let square = Mesh::rectangle([-1.0; 2], [1.0; 2], [4; 2])?;
    let checkerboard = Equation::new(&square)
        .diffusion(Part::matching(|[x, y, _]| x * y > 0.0), KELLOGG_CONTRAST)
        .dirichlet(Part::all(), |at| kellogg(at).0);
    print_row("Kellogg", &checkerboard, factor * 6e-3, &|_| Box::new(Zero))?;

    let strip = Mesh::rectangle([0.0; 2], [1.0, 0.125], [8, 1])?.with_order(2)?;
    let wall = Equation::new(&strip).dirichlet_field("left", 8.0);
    print_row("Gouy–Chapman", &wall, factor * 2e-4, &|_| Box::new(Sinh::new(100.0, 1.0)))
}
