//! Prints the tables of docs/performance.md that need no peer. Arguments choose sections by name.

#[path = "support/hard.rs"]
mod hard;
#[allow(dead_code, reason = "the benchmarks use only box meshes")]
#[path = "../examples/support/models.rs"]
mod models;

use std::error::Error;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::hint::black_box;
use std::time::Instant;

use additive_schwarz::fem::densities::{Bingham, Density, PLaplace, TotalVariation};
use additive_schwarz::fem::{Equation, Mesh, Part, System};
use additive_schwarz::io::read_gmsh;
use additive_schwarz::terms::{L1, Monomial, Sinh, Zero};
use additive_schwarz::{
    AdditiveSchwarz, Multilevel, Options, Problem, Quadratic, Report, Result, SeparableConvex, SparseMatrix,
    solve,
};

use models::{Model, Name, WithTerm};

type Outcome = Result<(), Box<dyn Error>>;

/// Rivals are timed in turn this often, so that they share the machine's moods.
const ROUNDS: usize = 9;

/// The median seconds of each task.
fn race<const N: usize>(mut tasks: [&mut dyn FnMut() -> Result<()>; N]) -> Result<[f64; N]> {
    let mut times = [[0.0; ROUNDS]; N];
    for round in 0..ROUNDS {
        for (task, times) in tasks.iter_mut().zip(&mut times) {
            let began = Instant::now();
            task()?;
            times[round] = began.elapsed().as_secs_f64();
        }
    }
    Ok(times.map(|mut times| *times.select_nth_unstable_by(ROUNDS / 2, f64::total_cmp).1))
}

fn assemble<G: SeparableConvex>(name: Name, n: usize, term: impl FnOnce(&Mesh) -> G) -> Result<System<G>> {
    let mesh = Mesh::unit_square(n)?;
    Model::new(name, 2).equation(&mesh, Part::all()).assemble(term(&mesh))
}

/// A mesh that is no box, so that coarsening is algebraic.
fn distorted_square(n: usize) -> Result<Mesh> {
    Mesh::unit_square(n)?.mapped(|[x, y, z]| [x + 0.3 * x * y, y, z])
}

fn charges_on(mesh: &Mesh) -> Result<System<Sinh>> {
    Model::new(Name::Charges, mesh.dimension()).equation(mesh, Part::all()).assemble(Sinh::new(100.0, 1.0))
}

fn multilevel(system: &System<impl SeparableConvex>) -> Result<Report> {
    Ok(system.multilevel()?.solve(system.problem())?.report)
}

fn two_level(system: &System<impl SeparableConvex>) -> Result<Report> {
    Ok(AdditiveSchwarz::new(system.problem(), &system.decomposition()?)?.solve(system.problem())?.report)
}

struct Count<'a> {
    equation: Equation<'a>,
    is_two_level: bool,
}

impl WithTerm for Count<'_> {
    type Output = Result<usize>;

    fn call<G: SeparableConvex>(self, term: G) -> Result<usize> {
        let system = self.equation.assemble(term)?;
        Ok(if self.is_two_level { two_level(&system) } else { multilevel(&system) }?.iterations)
    }
}

fn iterations() -> Outcome {
    let sizes = [64, 128, 256, 512, 1024, 2048, 1021];
    println!("| Iterations | {} |", sizes.map(|n| n.to_string()).join(" | "));
    let named =
        [Name::Sinh, Name::Monomial, Name::Cubic, Name::L1, Name::Obstacle, Name::Torsion, Name::Bearing]
            .map(|name| (Model::new(name, 2), false));
    let charges =
        [1.0, 1e3, 1e6, 1e9, 1e12].map(|alpha| (Model { alpha, ..Model::new(Name::Charges, 2) }, false));
    let two_level = [Name::Sinh, Name::Charges].map(|name| (Model::new(name, 2), true));
    for (model, is_two_level) in named.into_iter().chain(charges).chain(two_level) {
        print!(
            "| {:?}, α = {:e}{} |",
            model.name,
            model.alpha,
            if is_two_level { ", two-level" } else { "" }
        );
        for n in sizes {
            let mesh = model.box_mesh(model.domain(), [n; 3])?;
            let count = Count { equation: model.equation(&mesh, Part::all()), is_two_level };
            print!(
                " {} |",
                model.with_term(|| mesh.interpolate(|x| model.bound(x, |x| model.distance(x))), count)?
            );
        }
        println!();
    }
    Ok(())
}

fn hard_problems() -> Outcome {
    for n in [256, 1024] {
        for case in hard::cases(n)? {
            let (problem, mut solver) = (case.system.problem(), case.system.multilevel()?);
            let found = solver.solve(problem)?;
            let Report { iterations, relative_residual, .. } = found.report;
            let Err(additive_schwarz::Error::NotConverged(best)) =
                solver.solve_with(problem, Options::new().tolerance(1e-30))
            else {
                return Err("no solve reaches 1e-30".into());
            };
            let error =
                found.values.iter().zip(&best.values).map(|(u, best)| (u - best).abs()).fold(0.0, f64::max)
                    / best.values.iter().fold(0.0, |a, b| b.abs().max(a));
            let floor = best.report.relative_residual;
            println!(
                "| {} | n = {n} | {iterations} iterations | residual {relative_residual:.0e} | least possible {floor:.0e} | error {error:.0e} |",
                case.name
            );
        }
    }
    Ok(())
}

fn terms() -> Outcome {
    let sinh = assemble(Name::Sinh, 1024, |_| Sinh::new(1.0, 10.0))?;
    let l1 = assemble(Name::L1, 1024, |_| L1::new(40.0))?;
    let closures = assemble(Name::Sinh, 1024, |mesh| {
        mesh.term(
            |_, y: f64| ((10.0 * y).cosh() - 1.0) / 10.0,
            |_, y| (10.0 * y).sinh(),
            |_, y| 10.0 * (10.0 * y).cosh(),
        )
    })?;
    let [sinh, l1, closures] =
        race([&mut || multilevel(&sinh).map(drop), &mut || multilevel(&l1).map(drop), &mut || {
            multilevel(&closures).map(drop)
        }])?;
    println!(
        "sinh {sinh:.3} s; l1 {l1:.3} s, {:.2} times; closures {closures:.3} s, {:.2} times",
        l1 / sinh,
        closures / sinh
    );
    Ok(())
}

fn repeated_solves() -> Outcome {
    let system = charges_on(&distorted_square(1024)?)?;
    let (mut problem, mut solver) = (system.problem().clone(), Multilevel::new(system.problem())?);
    let mut load = problem.smooth().load().to_vec();
    let mut again = || {
        load.reverse();
        problem.set_load(&load)?;
        solver.solve(&problem).map(drop)
    };
    let [first, again] = race([&mut || solve(system.problem()).map(drop), &mut again])?;
    println!(
        "first algebraic solve {first:.3} s; with a new load and no warm start {again:.3} s, {:.0}%",
        100.0 * again / first
    );
    Ok(())
}

/// A mesh's matrix in `fem`'s order and in a random one. An argument that ends in `.msh` names the mesh.
fn numbering() -> Outcome {
    let mesh = match std::env::args().find(|argument| argument.ends_with(".msh")) {
        Some(path) => read_gmsh(path)?,
        None => distorted_square(750)?,
    };
    let system = charges_on(&mesh)?;
    let (smooth, len) = (system.problem().smooth(), system.problem().unknowns());
    let mut order: Vec<usize> = (0..len).collect();
    order.sort_by_cached_key(|i| BuildHasherDefault::<DefaultHasher>::default().hash_one(i));
    let mut places = vec![0; len];
    order.iter().enumerate().for_each(|(place, &i)| places[i] = place);

    let entries = (0..len).flat_map(|i| smooth.matrix().row(i).map(move |(j, a)| (i, j, a)));
    let matrix = SparseMatrix::from_triplets(len, len, entries.map(|(i, j, a)| (places[i], places[j], a)))?;
    let moved = |values: &[f64]| order.iter().map(|&i| values[i]).collect::<Vec<_>>();
    let quadratic = Quadratic::new(&matrix, &moved(smooth.load()))?;
    let shuffled = Problem::new(quadratic, &moved(system.problem().weights()), Sinh::new(100.0, 1.0))?;
    let [ordered, random] =
        race([&mut || solve(system.problem()).map(drop), &mut || solve(&shuffled).map(drop)])?;
    println!(
        "{len} unknowns: ordered {ordered:.3} s; at random {random:.3} s, {:.2} times",
        random / ordered
    );
    Ok(())
}

fn threads() -> Outcome {
    let pool = |threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    let (one, two) = (pool(1)?, pool(2)?);
    let compare = |label: &str, task: &(dyn Fn() -> Result<()> + Sync)| {
        race([&mut || one.install(task), &mut || two.install(task)])
            .map(|[one, two]| println!("| {label} | {one:.4} s | {two:.4} s | {:.2} |", one / two))
    };
    println!("| Case | One thread | Two threads | Ratio |");
    for (n, repeats) in [(8, 200_usize), (32, 50), (64, 20), (128, 10), (256, 3), (1024, 1)] {
        let system = assemble(Name::Sinh, n, |_| Sinh::new(1.0, 10.0))?;
        compare(&format!("multilevel, n = {n}, {repeats} times"), &|| {
            (0..repeats).try_for_each(|_| multilevel(&system).map(drop))
        })?;
        if n == 1024 {
            let system = charges_on(&distorted_square(n)?)?;
            compare("algebraic, n = 1024", &|| solve(system.problem()).map(drop))?;
        }
        compare(&format!("two-level, n = {n}, {} times", repeats.div_ceil(5)), &|| {
            (0..repeats.div_ceil(5)).try_for_each(|_| two_level(&system).map(drop))
        })?;
    }
    // What memory bandwidth alone allows.
    let words: Vec<u64> = (0..1 << 26).collect();
    let sum = |words: &[u64]| black_box(words.iter().fold(0, |a, b| a ^ b));
    compare("reading 537 MB", &|| {
        rayon::join(|| sum(&words[..1 << 25]), || sum(&words[1 << 25..]));
        Ok(())
    })?;
    Ok(())
}

/// Iterations, and the time of set-up and solve for each unknown.
fn materials() -> Outcome {
    fn cell(equation: &Equation<'_>, density: impl Density, term: impl SeparableConvex) -> Result<String> {
        let system = equation.assemble_with_density(Part::all(), density, term)?;
        let began = Instant::now();
        let iterations = system.solve()?.report.iterations;
        Ok(format!(
            "{iterations}, {:.1} µs",
            1e6 * began.elapsed().as_secs_f64() / system.problem().unknowns() as f64
        ))
    }
    let noise = |at: [f64; 3]| {
        BuildHasherDefault::<DefaultHasher>::new().hash_one(at.map(f64::to_bits)) as f64 / u64::MAX as f64
            - 0.5
    };
    let image = |at: [f64; 3]| f64::from((at[0] - 0.5).hypot(at[1] - 0.5) < 0.3) + 0.2 * noise(at);
    println!("| n | `plaplace` | Bingham | Total variation |");
    for n in [64, 128, 256, 512] {
        let mesh = Mesh::unit_square(n)?;
        let duct = Equation::new(&mesh).source(|_| 1.0).zero_boundary();
        let cells = [
            cell(&duct, PLaplace::new(3.0, 1e-4), Zero)?,
            cell(&duct, Bingham::new(1.0, 0.2, 1e-8), Zero)?,
            cell(
                &Equation::new(&mesh).source(|at| 100.0 * image(at)),
                TotalVariation::new(1e-4),
                Monomial::new(100.0, 2.0),
            )?,
        ];
        println!("| {n} | {} |", cells.join(" | "));
    }
    Ok(())
}

fn main() -> Outcome {
    let is_section = |argument: &String| !argument.starts_with("--") && !argument.ends_with(".msh");
    let chosen: Vec<String> = std::env::args().skip(1).filter(is_section).collect();
    let sections = [
        ("iterations", iterations as fn() -> Outcome),
        ("hard", hard_problems),
        ("terms", terms),
        ("materials", materials),
        ("repeated", repeated_solves),
        ("numbering", numbering),
        ("threads", threads),
    ];
    let names = sections.map(|(name, _)| name);
    if let Some(unknown) = chosen.iter().find(|choice| !names.contains(&choice.as_str())) {
        return Err(format!("there is no section `{unknown}`; there are {names:?}").into());
    }
    for (name, section) in sections {
        if chosen.is_empty() || chosen.iter().any(|choice| choice == name) {
            println!("\n## {name}");
            section()?;
        }
    }
    Ok(())
}
