//! Solves −u″ + sinh u = g from finite differences in CSR form, with no mesh.

use std::f64::consts::PI;

use additive_schwarz::terms::Sinh;
use additive_schwarz::{Problem, Quadratic, Result, SparseMatrix, error_bound, solve};

/// The largest error against the exact solution, and the bound on the solver's share of it.
pub fn run() -> Result<(f64, f64)> {
    let (n, h) = (999, 1e-3);
    let (mut offsets, mut columns, mut values) = (vec![0_u32], vec![], vec![]);
    for i in 0..n {
        for j in (i.max(1) - 1)..n.min(i + 2) {
            columns.push(j as u32);
            values.push(if i == j { 2.0 / h } else { -1.0 / h });
        }
        offsets.push(columns.len() as u32);
    }
    let exact: Vec<f64> = (1..=n).map(|i| 3.0 * (PI * i as f64 * h).sin()).collect();
    let load: Vec<f64> = exact.iter().map(|u| h * (PI * PI * u + u.sinh())).collect();

    let matrix = SparseMatrix::from_csr(n, &offsets, &columns, &values)?;
    let problem = Problem::new(Quadratic::new(&matrix, &load)?, &vec![h; n], Sinh::new(1.0, 1.0))?;
    let u = solve(&problem)?.values;

    let error = u.iter().zip(&exact).map(|(u, exact)| (u - exact).abs()).fold(0.0, f64::max);
    Ok((error, error_bound(&problem, &u)?.energy_norm))
}

fn main() -> Result<()> {
    let (error, bound) = run()?;
    println!("error {error:.2e}; the solver's share is at most {bound:.1e} in the energy norm");
    Ok(())
}
