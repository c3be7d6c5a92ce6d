//! Replaces Newton's method on the subdomains by nonlinear Gauss–Seidel sweeps.

use additive_schwarz::fem::{Equation, Mesh};
use additive_schwarz::terms::Sinh;
use additive_schwarz::{AdditiveSchwarz, LocalProblem, LocalSolver, Report, Result};

struct GaussSeidel {
    sweeps: usize,
}

impl LocalSolver for GaussSeidel {
    fn solve(&self, problem: &mut LocalProblem<'_>, values: &mut [f64]) -> Result<usize> {
        let mut gradient = vec![0.0; values.len()];
        problem.gradient(values, &mut gradient)?;
        for _ in 0..self.sweeps {
            for i in (0..values.len()).chain((0..values.len()).rev()) {
                let row = problem.matrix().row(i);
                let diagonal: f64 = row.clone().filter(|&(j, _)| j == i).map(|(_, entry)| entry).sum();
                let new = problem.prox(i, values[i] - gradient[i] / diagonal, 1.0 / diagonal);
                row.for_each(|(j, entry)| gradient[j] += entry * (new - values[i]));
                values[i] = new;
            }
        }
        Ok(self.sweeps)
    }
}

/// The reports of a solve with the default local solver, and of one with ours.
pub fn run() -> Result<[Report; 2]> {
    let mesh = Mesh::unit_square(32)?;
    let system = Equation::new(&mesh).source(|_| 500.0).zero_boundary().assemble(Sinh::new(1.0, 1.0))?;
    let mut solver = AdditiveSchwarz::new(system.problem(), &system.decomposition()?)?;
    let newton = solver.solve(system.problem())?.report;
    let ours = solver.with_local_solver(GaussSeidel { sweeps: 5 }).solve(system.problem())?.report;
    Ok([newton, ours])
}

fn main() -> Result<()> {
    let [newton, ours] = run()?;
    println!("Newton: {newton}\n\nGauss–Seidel: {ours}");
    Ok(())
}
