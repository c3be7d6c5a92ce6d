//! The paper's four tables, as Markdown. Each cell is ours, with the published number in brackets.

use additive_schwarz::{Afgm, Newton, Result};

use crate::experiment::{Decay, Experiment, Family, Published, published, published_steps};

/// Solves the subspace problems as the paper does: by Newton's method, or by AFGM for the L¹ term.
pub fn as_published(experiment: &Experiment) -> Result<Decay> {
    if experiment.family == Family::L1 {
        experiment.run(Afgm::new())
    } else {
        experiment.run(Newton::exact())
    }
}

pub fn print() -> Result<()> {
    let rows = published()
        .into_iter()
        .map(|row| Ok((as_published(&row.experiment)?, row)))
        .collect::<Result<Vec<_>>>()?;
    let rate = |_, decay: &Decay, row: &Published| match row.published {
        Some(published) => format!("{:.4} ({published:.4})", decay.rate()),
        None => format!("{:.4}", decay.rate()),
    };
    let steps = |column: usize, decay: &Decay, row: &Published| {
        format!("{} ({})", decay.inner_steps, published_steps(&row.experiment)[column])
    };
    table("Table 1: rates for the monomial term", Family::Monomial, &rows, rate);
    table("Table 2: rates for the Poisson–Boltzmann equation", Family::Sinh, &rows, rate);
    table("Table 3: most Newton steps in a local or coarse problem", Family::Sinh, &rows, steps);
    table("Table 4: rates for the L¹ penalty", Family::L1, &rows, rate);

    let largest = |other: fn(&Published) -> Option<f64>| {
        rows.iter().filter_map(|(decay, row)| Some((decay.rate() - other(row)?).abs())).fold(0.0, f64::max)
    };
    println!(
        "The rates differ by at most {:.1e} from the published ones, and by at most {:.1e} from an independent recomputation.",
        largest(|row| row.published),
        largest(|row| Some(row.recomputed))
    );
    Ok(())
}

fn table(
    title: &str,
    family: Family,
    rows: &[(Decay, Published)],
    cell: impl Fn(usize, &Decay, &Published) -> String,
) {
    let rows: Vec<_> = rows.iter().filter(|(_, row)| row.experiment.family == family).collect();
    let has_degree = family == Family::Monomial;
    let alphas: Vec<_> = rows[..4].iter().map(|(_, row)| format!("α = {}", row.experiment.alpha)).collect();
    println!(
        "### {title}\n\n| Levels | 1/h | 1/H | δ |{} {} |",
        if has_degree { " m |" } else { "" },
        alphas.join(" | ")
    );
    println!("|{}", "---|".repeat(8 + usize::from(has_degree)));
    for line in rows.chunks(4) {
        let Experiment { levels, n, coarse, overlap, m, .. } = line[0].1.experiment;
        let cells: Vec<_> =
            line.iter().enumerate().map(|(column, (decay, row))| cell(column, decay, row)).collect();
        let degree = if has_degree { format!(" {m} |") } else { String::new() };
        println!("| {levels} | {n} | {coarse} | {overlap}h |{degree} {} |", cells.join(" | "));
    }
    println!();
}
