//! The total energy of a potential, in kT: Σ q u − (½ Σ_edges ε h (δu)² + h³ Σ_nodes a φ(u))/Z.
//!
//! That is stationary at the solution, so its error is of second order in the potential's. For a linear equation
//! the convention is ½ Σ q u, which differs by the work of the boundary values. It comes out of the same sum if
//! one factor of each square is taken as zero on the sides.

use additive_schwarz::SeparableConvex;
use additive_schwarz::terms::Ions;
use rayon::prelude::*;

use super::charges::Scattered;
use super::medium::{Medium, Site};
use super::physics::Physics;

pub fn total(potential: &[f32], charges: &Scattered, medium: &Medium, physics: &Physics) -> f64 {
    let lattice = &medium.lattice;
    let field = Field { potential, medium, physics, ions: physics.nonlinear_term() };
    // Summed in order, so that the result does not depend on the threads.
    let planes: Vec<f64> = (0..lattice.counts[2]).into_par_iter().map(|k| field.energy_of_plane(k)).collect();
    let work: f64 =
        charges.iter().map(|&(node, charge)| charge * f64::from(potential[lattice.index(node)])).sum();
    work - planes.iter().sum::<f64>() / physics.coupling()
}

struct Field<'a> {
    potential: &'a [f32],
    medium: &'a Medium,
    physics: &'a Physics,
    ions: Option<Ions>,
}

/// Consecutive nodes along x.
#[derive(Clone, Copy)]
struct Line<'a> {
    sites: &'a [Site],
    /// The two factors of each square.
    first: &'a [f32],
    second: &'a [f32],
}

impl Field<'_> {
    fn energy_of_plane(&self, k: usize) -> f64 {
        let ([nx, ny, nz], spacing) = (self.medium.lattice.counts, self.medium.lattice.spacing);
        let seconds = [k, (k + 1).min(nz - 1)].map(|k| self.second_factors(k));
        // The nodes from (i, j) on, in this plane or the next.
        let line = |i: usize, j: usize, plane: usize| {
            let start = self.medium.lattice.index([i, j, k + plane]);
            Line {
                sites: &self.medium.sites[start..][..nx - i],
                first: &self.potential[start..][..nx - i],
                second: &seconds[plane][i + nx * j..][..nx - i],
            }
        };
        let (mut edges, mut nodes) = (0.0, 0.0);
        for j in 0..ny {
            nodes += self.ion_sum(line(0, j, 0));
            if j + 1 < ny && k + 1 < nz {
                for (axis, ends) in [line(1, j, 0), line(0, j + 1, 0), line(0, j, 1)].into_iter().enumerate()
                {
                    edges += self.edge_sum(axis, line(0, j, 0), ends);
                }
            }
        }
        0.5 * spacing * edges + spacing.powi(3) * nodes
    }

    fn second_factors(&self, k: usize) -> Vec<f32> {
        let [nx, ny, nz] = self.medium.lattice.counts;
        let mut plane = self.potential[k * nx * ny..][..nx * ny].to_vec();
        if self.ions.is_none() {
            for (j, line) in plane.chunks_mut(nx).enumerate() {
                (line[0], line[nx - 1]) = (0.0, 0.0);
                if j == 0 || j + 1 == ny || k == 0 || k + 1 == nz {
                    line.fill(0.0);
                }
            }
        }
        plane
    }

    /// Σ ε (δu)² over the edges from all but the last of the `starts`.
    fn edge_sum(&self, axis: usize, starts: Line<'_>, ends: Line<'_>) -> f64 {
        let dielectrics = [self.physics.solvent_dielectric, self.physics.solute_dielectric];
        let edge = |i: usize| {
            let first = f64::from(ends.first[i]) - f64::from(starts.first[i]);
            let second = f64::from(ends.second[i]) - f64::from(starts.second[i]);
            dielectrics[usize::from(starts.sites[i].is_solute(axis))] * first * second
        };
        (0..starts.sites.len() - 1).map(edge).sum()
    }

    /// Σ a φ(u).
    fn ion_sum(&self, Line { sites, first, second }: Line<'_>) -> f64 {
        let potential: Vec<f64> = first.iter().map(|&u| f64::from(u)).collect();
        let mut phi = potential.clone();
        match &self.ions {
            Some(ions) => ions.write_values(&vec![0; phi.len()], &potential, &mut phi),
            None => {
                let half_screening = 0.5 * self.physics.screening();
                phi.iter_mut().zip(second).for_each(|(phi, &u)| *phi *= half_screening * f64::from(u));
            }
        }
        phi.iter().zip(sites).filter(|(_, site)| site.admits_ions()).map(|(phi, _)| phi).sum()
    }
}
