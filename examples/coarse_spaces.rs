//! Compares coarse spaces on −∇·(κ∇u) + sinh u = 100, where κ is large in inclusions and channels.
//!
//! It prints the iterations by subdomains, contrast and coarse space, and plots the energy error of the last row.
//! The safeguard is off, so every iteration is one of additive Schwarz.

#[path = "support/channels.rs"]
mod channels;

use std::error::Error;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use additive_schwarz::fem::{Diffusion, Equation, Mesh, Part, System};
use additive_schwarz::terms::Sinh;
use additive_schwarz::{AdditiveSchwarz, Decomposition, Options, Safeguard, SpaceDecomposition};
use clap::Parser;
use plotters::prelude::*;

const MAX_ITERATIONS: usize = 300;
const THRESHOLD: f64 = 1.25;
/// The plot ends at this share of the first error, above the rounding of the energy.
const LEAST_ERROR: f64 = 1e-12;

/// Compares the coarse spaces of additive Schwarz on a coefficient with inclusions and channels
#[derive(Parser)]
struct Flags {
    /// Cells a side
    #[arg(long, default_value_t = 128)]
    n: usize,
    /// The numbers of subdomains
    #[arg(long, value_delimiter = ',', default_value = "16,64,256")]
    subdomains: Vec<usize>,
    /// The layers by which each is grown
    #[arg(long, default_value_t = 2)]
    overlap: usize,
    /// The values of κ in the inclusions and channels
    #[arg(long, value_delimiter = ',', default_value = "1,1e3,1e6")]
    contrasts: Vec<f64>,
    /// Where to write the plot
    #[arg(long, default_value = "coarse_spaces.svg")]
    plot: PathBuf,
}

/// Add your own here and below, with `Decomposition::with_coarse_basis`.
const NAMES: [&str; 4] = ["None", "Nicolaides", "Adapted", "GenEO"];

fn coarse_spaces(
    system: &System<Sinh>,
    subdomains: Decomposition,
) -> additive_schwarz::Result<[Decomposition; NAMES.len()]> {
    let matrix = system.problem().smooth().matrix();
    Ok([
        subdomains.clone().without_coarse_space(),
        subdomains.clone().with_nicolaides_space(matrix)?,
        subdomains.clone().with_adapted_space(matrix)?,
        system.spectral_decomposition(subdomains, THRESHOLD)?,
    ])
}

/// A cell of the table, and E(u) − E(u*) for each iterate.
fn run(
    system: &System<Sinh>,
    decomposition: &Decomposition,
    exact: &[f64],
) -> Result<(String, Vec<f64>), Box<dyn Error>> {
    let (problem, mut errors) = (system.problem(), Vec::new());
    let options = Options::new().max_iterations(MAX_ITERATIONS).observer(|_, u| {
        errors.extend(problem.energy_difference(exact, u));
        ControlFlow::Continue(())
    });
    let mut solver = AdditiveSchwarz::new(problem, decomposition)?.with_safeguard(Safeguard::Off);
    let iterations = match solver.solve_with(problem, options) {
        Ok(solution) => solution.report.iterations.to_string(),
        Err(additive_schwarz::Error::NotConverged(best)) => format!("over {}", best.report.iterations),
        Err(error) => return Err(error.into()),
    };
    let size = decomposition.coarse_basis().map_or(String::new(), |basis| format!(" ({})", basis.ncols()));
    Ok((iterations + &size, errors))
}

fn main() -> Result<(), Box<dyn Error>> {
    let flags = Flags::parse();
    let (mesh, mut last_row) = (Mesh::unit_square(flags.n)?, (String::new(), Vec::new()));
    println!("Iterations, with the size of the coarse space in brackets\n");
    println!("| Subdomains | Contrast | {} |\n{}|", NAMES.join(" | "), "|---".repeat(2 + NAMES.len()));
    for &count in &flags.subdomains {
        for &contrast in &flags.contrasts {
            let diffusion = Diffusion::scalar(|x| if channels::is_in_channels(x) { contrast } else { 1.0 });
            let equation =
                Equation::new(&mesh).diffusion(Part::all(), diffusion).source(|_| 100.0).zero_boundary();
            let system = equation.assemble(Sinh::new(1.0, 1.0))?;
            let exact = system.to_unknowns(&system.solve()?.values)?;

            let spaces = coarse_spaces(&system, system.partitioned_decomposition(count, flags.overlap)?)?;
            let runs = spaces.iter().map(|space| run(&system, space, &exact));
            let (cells, curves): (Vec<_>, Vec<_>) = runs.collect::<Result<_, _>>()?;
            println!("| {count} | {contrast:e} | {} |", cells.join(" | "));
            last_row = (format!("{count} subdomains, contrast {contrast:e}"), curves);
        }
    }
    plot(&flags.plot, &last_row.0, &last_row.1)?;
    eprintln!("\nwrote {}", flags.plot.display());
    Ok(())
}

fn plot(path: &Path, title: &str, curves: &[Vec<f64>]) -> Result<(), Box<dyn Error>> {
    const SHOWN_ITERATIONS: usize = 100;
    const COLOURS: [RGBColor; 4] =
        [BLACK, RGBColor(213, 94, 0), RGBColor(0, 114, 178), RGBColor(0, 158, 115)];
    let page = SVGBackend::new(path, (720, 440)).into_drawing_area();
    page.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&page)
        .caption(title, ("sans-serif", 20))
        .margin(16)
        .set_left_and_bottom_label_area_size(56)
        .build_cartesian_2d(0..SHOWN_ITERATIONS, (LEAST_ERROR..1.5).log_scale())?;
    let mut axes = chart.configure_mesh();
    axes.x_desc("Iteration")
        .y_desc("Relative energy error")
        .y_label_formatter(&|error| format!("{error:.0e}"));
    axes.light_line_style(TRANSPARENT).label_style(("sans-serif", 14)).draw()?;
    for ((errors, name), colour) in curves.iter().zip(NAMES).zip(COLOURS.into_iter().cycle()) {
        let points = (0..=SHOWN_ITERATIONS).zip(errors.iter().map(|error| error / errors[0]));
        let style = colour.stroke_width(2);
        let series =
            chart.draw_series(LineSeries::new(points.take_while(|point| point.1 >= LEAST_ERROR), style))?;
        series.label(name).legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
    }
    let mut legend = chart.configure_series_labels();
    legend
        .position(SeriesLabelPosition::LowerRight)
        .background_style(WHITE)
        .label_font(("sans-serif", 14))
        .draw()?;
    page.present().map_err(|error| format!("cannot write {}: {error}", path.display()).into())
}
