//! The Rust side of `benches/peers/python_package.py`, which writes its arrays to a folder.
//!
//! For each case named on a line of the input, it prints the seconds of one call and the solution's largest size.

use std::f64::consts::PI;
use std::path::PathBuf;
use std::time::Instant;
use std::{env, fs, io};

use additive_schwarz::fem::{Adaptivity, Diffusion, Equation, Field, Grid, Mesh, Part, Side};
use additive_schwarz::terms::{Bounds, L1, Monomial, Scaled, Sinh, Sum, Zero};
use additive_schwarz::{
    AdditiveSchwarz, Decomposition, Problem, Quadratic, Result, SeparableConvex, Solution, SparseMatrix,
    solve,
};

struct Arrays {
    offsets: Vec<i32>,
    columns: Vec<i32>,
    values: Vec<f64>,
    load: Vec<f64>,
    weights: Vec<f64>,
    /// A bound, a factor or an image.
    data: Vec<f64>,
}

impl Arrays {
    fn read(folder: PathBuf) -> io::Result<Self> {
        let reals = |name: &str| numbers(folder.join(name), f64::from_ne_bytes);
        Ok(Self {
            offsets: numbers(folder.join("offsets"), i32::from_ne_bytes)?,
            columns: numbers(folder.join("columns"), i32::from_ne_bytes)?,
            values: reals("values")?,
            load: reals("load")?,
            weights: reals("weights")?,
            data: reals("data")?,
        })
    }

    fn solve(&self, term: impl SeparableConvex) -> Result<Solution> {
        solve(&self.problem(term)?)
    }

    fn problem<G: SeparableConvex>(&self, term: G) -> Result<Problem<Quadratic, G>> {
        let matrix = SparseMatrix::from_csr(self.load.len(), &self.offsets, &self.columns, &self.values)?;
        Problem::new(Quadratic::new(&matrix, &self.load)?, &self.weights, term)
    }
}

/// A case has only the arrays that it needs.
fn numbers<T, const N: usize>(path: PathBuf, parse: fn([u8; N]) -> T) -> io::Result<Vec<T>> {
    let bytes = if path.exists() { fs::read(path)? } else { Vec::new() };
    Ok(bytes.as_chunks().0.iter().map(|&number| parse(number)).collect())
}

fn run(case: &str, arrays: &Arrays) -> Result<Solution> {
    let (sinh, data) = (Sinh::new(1.0, 1.0), &arrays.data[..]);
    let wave = |[x, y, _]: [f64; 3]| 100.0 * (PI * x).sin() * y;
    match case {
        "obstacle" => arrays.solve(Bounds::lower(data)),
        "sinh" => arrays.solve(sinh),
        "sinh_by_node" => arrays.solve(Scaled::new(sinh, data)),
        "l1" => arrays.solve(L1::new(40.0)),
        "l1_by_node" => arrays.solve(Scaled::new(L1::new(1.0), data)),
        "cubic_bounded" => arrays.solve(Sum::new(Monomial::new(1.0, 4.0), Bounds::upper(data))),
        "sinh_l1" => arrays.solve(Sum::new(sinh, L1::new(40.0))),
        "three_terms" => arrays.solve(Sum::new(Sum::new(sinh, L1::new(10.0)), Bounds::upper(data))),
        "schwarz" => {
            let problem = arrays.problem(sinh)?;
            AdditiveSchwarz::new(&problem, &Decomposition::automatic(problem.smooth().matrix())?)?
                .solve(&problem)
        }
        "cubic_l1" => arrays.solve(Sum::new(Monomial::new(1.0, 4.0), L1::new(40.0))),
        "mesh" => {
            Equation::new(&Mesh::unit_square(1000)?).source(wave).zero_boundary().assemble(sinh)?.solve()
        }
        "image" => {
            let grid = Grid::new(&[101; 3], &[1.0; 3])?.diffusion(Diffusion::by_cell(data));
            grid.dirichlet_field(Side::Left, 1.0).dirichlet_field(Side::Right, 0.0).assemble(Zero)?.solve()
        }
        "adaptive" | "adaptive_function" => {
            let mesh = Mesh::unit_square(4)?.with_order(2)?;
            let source = if case == "adaptive" { 100.0.into() } else { Field::function(wave) };
            let equation = Equation::new(&mesh).source_field(Part::all(), source).zero_boundary();
            Ok(equation.solve_adaptively(Adaptivity::new(1e-4), |equation| equation.assemble(sinh))?.solution)
        }
        _ => arrays.solve(Zero),
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arrays = Arrays::read(env::args_os().nth(1).ok_or("name the folder with the arrays")?.into())?;
    for case in io::stdin().lines() {
        let (case, began) = (case?, Instant::now());
        // On a worker thread, as the package runs it. From the main thread it can be slower.
        let values = rayon::scope(|_| run(&case, &arrays))?.values;
        println!(
            "{} {}",
            began.elapsed().as_secs_f64(),
            values.iter().fold(0.0, |most, y| y.abs().max(most))
        );
    }
    Ok(())
}
