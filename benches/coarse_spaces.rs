//! The tables of docs/coarse-spaces.md, all with the safeguard off.
//!
//! `cargo bench --bench coarse_spaces -- [channels] [rates] [compositions] [FILE.msh ...]`
//!
//! Each mesh, which should fill most of the unit square or cube, gets the table of fields and terms.

#[path = "../examples/support/channels.rs"]
mod channels;
#[path = "../tests/common/contrast.rs"]
mod contrast;
#[path = "../tests/differential/random.rs"]
#[allow(dead_code, reason = "the tests use more of it")]
mod random;

use additive_schwarz::fem::{Mesh, System};
use additive_schwarz::{Composition, Decomposition, Result};

use contrast::*;

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let is_wanted = |table: &str| arguments.is_empty() || arguments.iter().any(|word| word == table);
    if is_wanted("channels") {
        channels()?;
    }
    if is_wanted("rates") {
        rates()?;
    }
    if is_wanted("compositions") {
        compositions()?;
    }
    arguments.iter().filter(|word| word.ends_with(".msh")).try_for_each(|path| fields(path))
}

fn iterations(system: &System<Term>, decomposition: &Decomposition, composition: Composition) -> String {
    unaided(system, decomposition, composition)
        .map_or("fails".into(), |found| found.report.iterations.to_string())
}

/// The iterations with each robust space on the default subdomains, and the shares of those spaces.
fn robust_counts(system: System<Term>) -> Result<(String, [f64; 3])> {
    let spaces = robust_spaces(&system, &system.decomposition()?);
    let counts = spaces.each_ref().map(|space| iterations(&system, space, Composition::Additive));
    Ok((counts.join(" / "), spaces.each_ref().map(coarse_share)))
}

/// A row of such counts, which ends with the largest shares.
fn print_row(label: &str, problems: impl Iterator<Item = System<Term>>) -> Result<()> {
    let (counts, shares): (Vec<_>, Vec<_>) = problems.map(robust_counts).collect::<Result<_>>()?;
    let largest =
        [0, 1, 2].map(|k| format!("{:.1}", shares.iter().map(|share| 100.0 * share[k]).fold(0.0, f64::max)));
    println!("| {label} | {} | {} % |", counts.join(" | "), largest.join(" / "));
    Ok(())
}

fn channels() -> Result<()> {
    println!("\nAdapted / GenEO from the cells / from the matrix\n| n | 1 | 1e2 | 1e4 | 1e6 | 1e8 | Size |");
    for n in [128, 256, 512, 1024] {
        let mesh = Mesh::unit_square(n)?;
        let pose = |contrast| Nonlinearity::Sinh.pose(Field::Channels.equation(&mesh, contrast), &mesh);
        print_row(&n.to_string(), [1.0, 1e2, 1e4, 1e6, 1e8].into_iter().map(pose))?;
    }
    Ok(())
}

fn fields(path: &str) -> Result<()> {
    let mesh = additive_schwarz::io::read_gmsh(path)?;
    println!("\n{path}, {} nodes, contrast 1e6\n| Field | Sinh | L1 | Bounds | Size |", mesh.node_count());
    for field in [Field::Channels, Field::Inclusions, Field::Noise, Field::Smooth, Field::Veins] {
        let terms = [Nonlinearity::Sinh, Nonlinearity::L1, Nonlinearity::Bounds].into_iter();
        print_row(&format!("{field:?}"), terms.map(|term| term.pose(field.equation(&mesh, 1e6), &mesh)))?;
    }
    Ok(())
}

fn rates() -> Result<()> {
    let mesh = Mesh::unit_square(128)?;
    println!("\nThe rate of the fixed step\n| Load | α | No term | α sinh u | αu³ | α∣u∣ |");
    for grows in [false, true] {
        for strength in [1e-2, 1.0, 1e2, 1e4] {
            let load = move |[x, y, _]: [f64; 3]| {
                if grows { (100.0 + 3.0 * strength) * x * (3.0 * y).sin() } else { 100.0 }
            };
            let rates = fixed_step_rates(&Field::Channels.equation(&mesh, 1e6).source(load), strength);
            let rates = rates.map(|rate| rate.map_or("u = 0".into(), |rate| format!("{rate:.3}")));
            println!(
                "| {} | {strength:e} | {} |",
                if grows { "(100 + 3α) x sin 3y" } else { "100" },
                rates.join(" | ")
            );
        }
    }
    Ok(())
}

fn compositions() -> Result<()> {
    let mesh = Mesh::unit_square(128)?;
    let system = Nonlinearity::Sinh.pose(Field::Channels.equation(&mesh, 1e6), &mesh);
    let spaces = robust_spaces(&system, &system.partitioned_decomposition(64, 2)?);
    println!("\n64 subdomains\n| Composition | Adapted | GenEO from the cells | From the matrix |");
    for composition in [Composition::Additive, Composition::Hybrid, Composition::Multiplicative] {
        let counts = spaces.each_ref().map(|space| iterations(&system, space, composition));
        println!("| `{composition:?}` | {} |", counts.join(" | "));
    }
    Ok(())
}
