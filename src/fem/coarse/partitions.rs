//! Decompositions of any mesh into as many subdomains as are asked for.

use super::spaces::check_overlap;
use crate::energy::{SeparableConvex, SmoothConvex};
use crate::error::{Result, check_size};
use crate::fem::System;
use crate::fem::system::numbering::{FIXED, Numbering};
use crate::scalar::Real;
use crate::space::Decomposition;
use crate::space::decomposition::{Unscaled, by_label};
use crate::space::footprint::subdomain_bytes;

impl<T: Real, F: SmoothConvex<Scalar = T>, G: SeparableConvex<T>> System<G, T, F> {
    /// [`Decomposition::partitioned`] for this system's matrix: `count` parts of its unknowns, each grown by `overlap`
    /// layers of them, with the adapted coarse space.
    ///
    /// # Errors
    /// No subdomain or more than unknowns, or too little memory.
    pub fn partitioned_decomposition(&self, count: usize, overlap: usize) -> Result<Decomposition> {
        Decomposition::of_parts(&self.unscaled()?, count, overlap)
    }

    /// A subdomain for each of the `labels` of the cells, in rising order of those, with the
    /// [adapted](Decomposition::with_adapted_space) coarse space.
    ///
    /// The labels may be METIS's, or [those of a Gmsh file](crate::io::read_partitioned_gmsh). As in the paper, an
    /// `overlap` of 1 takes the nodes of a label's cells, and each further one a layer of their neighbours.
    ///
    /// # Errors
    /// Not one label for each cell, no overlap, or too little memory.
    pub fn labelled_decomposition(&self, labels: &[usize], overlap: usize) -> Result<Decomposition> {
        check_size("number of labels", self.mesh().cell_count(), labels.len())?;
        check_overlap(overlap)?;
        Decomposition::of_cores(&self.unscaled()?, &unknowns_by_label(&self.numbering, labels), overlap - 1)
    }

    /// The stiffness matrix by rows, if there is room for subdomains on it.
    pub(super) fn unscaled(&self) -> Result<Unscaled> {
        self.check_room_to_solve(subdomain_bytes(self.problem.unknowns(), self.stiffness()))?;
        Ok(Unscaled::assembled(self.stiffness().widened()))
    }
}

fn unknowns_by_label(numbering: &Numbering, labels: &[usize]) -> Vec<Vec<usize>> {
    let unknowns = numbering.unknowns();
    let unknowns_of = |cells: Vec<usize>| {
        let all = cells.into_iter().flat_map(|cell| numbering.mesh.cell(cell)).map(|node| unknowns[node]);
        let mut free: Vec<usize> =
            all.filter(|&unknown| unknown != FIXED).map(|unknown| unknown as usize).collect();
        free.sort_unstable();
        free.dedup();
        free
    };
    by_label(labels).into_iter().map(unknowns_of).collect()
}
