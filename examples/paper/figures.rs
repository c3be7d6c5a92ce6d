//! The paper's three figures: the decay of the energy error as h shrinks, at fixed H/h and δ/h.

use std::error::Error;
use std::path::Path;

use additive_schwarz::{CoarseProblem, LocalProblem, LocalSolver, Newton};
use plotters::coord::Shift;
use plotters::prelude::*;

use crate::experiment::{Experiment, Family, ITERATIONS};

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 5] = [
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 158, 115),
    RGBColor(213, 94, 0),
    RGBColor(0, 0, 0),
];

/// The paper's iterates at less cost: subdomains keep their factors, and the coarse problem is solved exactly.
struct ExactCoarse;

impl LocalSolver for ExactCoarse {
    fn solve(&self, problem: &mut LocalProblem<'_>, values: &mut [f64]) -> additive_schwarz::Result<usize> {
        Newton::new().solve(problem, values)
    }

    fn solve_coarse(
        &self,
        problem: &mut CoarseProblem<'_>,
        values: &mut [f64],
    ) -> additive_schwarz::Result<usize> {
        additive_schwarz::Afgm::new().solve_coarse(problem, values)
    }
}

/// Draws all three into `folder`, with h from 2⁻⁵ down to 2^−`finest`.
pub fn draw(folder: &Path, finest: u32) -> Result<(), Box<dyn Error>> {
    std::fs::create_dir_all(folder)
        .map_err(|error| format!("cannot create {}: {error}", folder.display()))?;
    let figures = [
        (Family::Monomial, 10.0, "monomial", "Monomial term, m = 3, α = 10"),
        (Family::Sinh, 1.0, "sinh", "Poisson–Boltzmann equation, α = 1"),
        (Family::L1, 10.0, "l1", "L¹ penalty, α = 10"),
    ];
    for (family, alpha, name, title) in figures {
        let mut svg = String::new();
        {
            let page = SVGBackend::with_string(&mut svg, (1280, 660)).into_drawing_area();
            page.fill(&WHITE)?;
            let panels = page
                .titled(&format!("{title}: relative energy error by iteration"), ("sans-serif", 24))?
                .split_evenly((2, 4));
            for (k, panel) in panels.iter().enumerate() {
                let experiment = Experiment {
                    family,
                    alpha,
                    m: 3.0,
                    n: 0,
                    coarse: 0,
                    overlap: 2 << (k / 2 % 2),
                    levels: 1 + k as u8 % 2,
                };
                draw_panel(panel, experiment, 8 << (k / 4), finest)?;
            }
        }
        let path = folder.join(format!("{name}.svg"));
        std::fs::write(&path, svg).map_err(|error| format!("cannot write {}: {error}", path.display()))?;
        eprintln!("wrote {}", path.display());
    }
    Ok(())
}

fn draw_panel(
    panel: &DrawingArea<SVGBackend<'_>, Shift>,
    experiment: Experiment,
    ratio: usize,
    finest: u32,
) -> Result<(), Box<dyn Error>> {
    let levels = if experiment.levels == 1 { "One level" } else { "Two levels" };
    let mut chart = ChartBuilder::on(panel)
        .caption(format!("{levels}, H/h = {ratio}, δ = {}h", experiment.overlap), ("sans-serif", 18))
        .margin(12)
        .x_label_area_size(24)
        .y_label_area_size(40)
        .build_cartesian_2d(0.0..ITERATIONS as f64, (1e-7..1.5).log_scale())?;
    chart
        .configure_mesh()
        .light_line_style(TRANSPARENT)
        .x_label_formatter(&|n| format!("{n:.0}"))
        .x_labels(7)
        .y_label_formatter(&|gap| format!("{gap:.0e}"))
        .label_style(("sans-serif", 14))
        .draw()?;
    for (exponent, colour) in (5..=finest).zip(COLOURS) {
        let n = 1 << exponent;
        let gaps = Experiment { n, coarse: n / ratio, ..experiment }.run(ExactCoarse)?.gaps;
        let style = colour.stroke_width(2);
        chart
            .draw_series(LineSeries::new(
                (0..).map(f64::from).zip(gaps).filter(|point| point.1 >= 1e-7),
                style,
            ))?
            .label(format!("h = 1/{n}"))
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::LowerLeft)
        .background_style(WHITE.mix(0.9))
        .label_font(("sans-serif", 14))
        .draw()?;
    Ok(())
}
