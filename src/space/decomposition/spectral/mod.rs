//! The spectral coarse space GenEO.
//!
//! A subdomain has the weights Θₖ of the partition of unity, and a local energy Nₖ on its unknowns and their
//! neighbours. It gives the coarse function Θₖv for each solution of ΘₖAΘₖv = λNₖv with λ above the threshold τ.
//!
//! The bound follows from Σₖ Nₖ ≤ k₁A. Let zₖ be Θₖu less its part along those functions, and z₀ = u − Σₖ zₖ, which is
//! coarse. Then Σₖ|zₖ|² ≤ k₁τ|u|², and with k₀ colours |z₀|² ≤ 2|u|² + 2k₀Σₖ|zₖ|².

mod eigenvectors;
pub(super) mod lumped;

use self::eigenvectors::Pencil;
use super::region::Region;
use super::spectrum::Spectrum;
use crate::error::Result;
use crate::linalg::SparseMatrix;
use crate::linalg::capacity::check_estimate;
use crate::linalg::parallel::Pool;
use crate::linalg::product::transpose;
use crate::linalg::rows::build_rows;
use crate::linalg::tasks::map_tasks;
use crate::linalg::vector::peak;

/// What a solver takes for an entry of the coarse basis, which it holds by rows and by columns, plain and packed.
const ENTRY_BYTES: u64 = 80;

/// The row, the column and the value of an entry. Those of one place add up.
pub(crate) type Entry = (usize, usize, f64);

/// Positive semidefinite local energies Nₖ, each on a subdomain's members and on its rim: the neighbours of those.
pub(crate) trait LocalEnergies: Sync {
    /// The matrix whose rows Nₖ has at the members.
    fn matrix(&self) -> &SparseMatrix;

    /// The entries of Nₖ that are in no member's row or column.
    fn rim_entries(&self, members: &[usize], is_member: &dyn Fn(usize) -> bool) -> Vec<Entry>;
}

/// The bounds on the additive operator's eigenvalues, for k₀ `colours` and the `multiplicity` k₁.
pub(super) fn bounds(threshold: f64, colours: usize, multiplicity: f64) -> Spectrum {
    let colours = colours as f64;
    Spectrum {
        least: 1.0 / (2.0 + (2.0 * colours + 1.0) * multiplicity * threshold),
        greatest: colours + 1.0,
    }
}

/// The coarse functions as columns, each with a largest entry of one.
pub(super) fn basis(
    matrix: &SparseMatrix,
    energies: &dyn LocalEnergies,
    (subdomains, unity): (&[Vec<usize>], &[Vec<f64>]),
    threshold: f64,
) -> Result<SparseMatrix> {
    let regions = Pool::<Option<Region>>::default();
    let functions = map_tasks(subdomains.len(), |k| {
        let (members, weights) = (&subdomains[k], &unity[k]);
        let pencil = regions.with(|region| {
            let region = region.get_or_insert_with(|| Region::new(matrix.nrows()));
            local_pencil(matrix, energies, (members, weights), region)
        })?;
        let vectors =
            pencil.eigenvectors_above(threshold).map_err(|error| error.renumbered(|_| members[0]))?;
        Ok(vectors.into_iter().map(|vector| coarse_function(members, weights, vector)).collect())
    });
    let functions = functions.into_iter().collect::<Result<Vec<Vec<_>>>>()?;
    let functions: Vec<Vec<_>> = functions.into_iter().flatten().collect();
    check_estimate(
        "the spectral coarse space",
        ENTRY_BYTES * functions.iter().map(Vec::len).sum::<usize>() as u64,
    )?;
    Ok(transpose(&build_rows(functions.len(), matrix.nrows(), Vec::new, |k, row, writer| {
        row.clone_from(&functions[k]);
        writer.push_unsorted(row);
    })))
}

/// ΘAΘ and N in a subdomain's own numbers, where the neighbours come after the members.
fn local_pencil(
    matrix: &SparseMatrix,
    energies: &dyn LocalEnergies,
    (members, weights): (&[usize], &[f64]),
    region: &mut Region,
) -> Result<Pencil> {
    region.reset(members);
    let inside = &*region;
    let row = |(row, &i): (usize, &usize)| {
        let entries = matrix.row(i).filter_map(|(j, a)| Some((inside.place(j)?, a)));
        entries.map(move |(column, a)| (row, column, a * (weights[row] * weights[column])))
    };
    let weighted: Vec<Entry> = members.iter().enumerate().flat_map(row).collect();
    let mut energy = energies.rim_entries(members, &|i| inside.place(i).is_some());
    for &i in members {
        for (j, a) in energies.matrix().row(i).filter(|entry| entry.1 != 0.0) {
            energy.push((i, j, a));
            energy.extend(inside.place(j).is_none().then_some((j, i, a)));
        }
    }
    let energy: Vec<Entry> = energy.into_iter().map(|(i, j, a)| (region.add(i), region.add(j), a)).collect();
    let [weighted, energy] = [(members.len(), weighted), (region.nodes.len(), energy)]
        .map(|(len, entries)| SparseMatrix::from_triplets(len, len, entries));
    Ok(Pencil { weighted: weighted?, energy: energy? })
}

fn coarse_function(members: &[usize], weights: &[f64], mut vector: Vec<f64>) -> Vec<(u32, f64)> {
    vector.iter_mut().zip(weights).for_each(|(value, weight)| *value *= weight);
    let size = vector[peak(&vector)];
    members.iter().zip(vector).map(|(&i, value)| (i as u32, value / size)).collect()
}
