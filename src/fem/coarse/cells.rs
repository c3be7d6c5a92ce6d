//! The spectral coarse space whose local energies are sums over cells.

use crate::energy::{SeparableConvex, SmoothConvex};
use crate::error::Result;
use crate::fem::assembly::coefficient::Coefficient;
use crate::fem::element::basis::MAX_NODES;
use crate::fem::element::vector::{apply, scaled, weighted_by};
use crate::fem::system::numbering::FIXED;
use crate::fem::{Mesh, System};
use crate::linalg::SparseMatrix;
use crate::linalg::product::transpose;
use crate::linalg::rows::build_rows;
use crate::scalar::{Real, pseudo_random};
use crate::space::decomposition::spectral::{Entry, LocalEnergies};
use crate::space::{Cover, Decomposition};

impl<T: Real, F: SmoothConvex<Scalar = T>, G: SeparableConvex<T>> System<G, T, F> {
    /// The same `subdomains`, with the spectral coarse space GenEO from this system's cells.
    ///
    /// A subdomain's local energy is that of the cells that touch it. So its bounds need no
    /// sign in the matrix, as those of [`Decomposition::with_spectral_space`] do, which describes the `threshold`.
    /// A system with a density gets that space, for the linear diffusion that stands in for it.
    ///
    /// ```
    /// use additive_schwarz::fem::{Diffusion, Equation, Mesh, Part};
    /// use additive_schwarz::{Composition, terms::Zero, theory::Analysis};
    ///
    /// let mesh = Mesh::unit_square(32)?;
    /// let layers = Diffusion::scalar(|[_, y, _]| if (40.0 * y).sin() > 0.5 { 1e6 } else { 1.0 });
    /// let equation = Equation::new(&mesh).diffusion(Part::all(), layers).zero_boundary();
    /// let system = equation.assemble(Zero)?;
    /// let geneo = system.spectral_decomposition(system.partitioned_decomposition(9, 2)?, 2.0)?;
    ///
    /// let spectrum = Analysis::new(system.problem(), &geneo)?.spectrum(Composition::Additive)?;
    /// assert!(spectrum.least >= geneo.spectral_bounds()?.unwrap().least && spectrum.condition_number() < 12.0);
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`Decomposition::with_spectral_space`].
    pub fn spectral_decomposition(&self, subdomains: Decomposition, threshold: f64) -> Result<Decomposition> {
        let unscaled = self.unscaled()?;
        if self.problem.smooth().as_quadratic().is_none() {
            return subdomains.spectral_from_matrix(&unscaled, threshold);
        }
        let cover = Cover::new(&subdomains, self.problem.unknowns())?;
        let coefficient = &self.state.rows.coefficients.diffusion;
        let cells = Cells::new(self.mesh(), coefficient, self.numbering.unknowns(), unscaled.matrix());
        debug_assert!(cells.give_the_couplings(T::epsilon().widen().sqrt()));
        let multiplicity = cells.multiplicity(&cover) as f64;
        subdomains.spectral(&unscaled, &cells, threshold, move |_| Ok(multiplicity))
    }
}

struct Cells<'a> {
    mesh: &'a Mesh,
    coefficient: &'a Coefficient,
    /// That of each node.
    unknowns: Vec<u32>,
    /// Row i has a column for each cell at unknown i.
    incidence: SparseMatrix,
    matrix: &'a SparseMatrix,
}

impl<'a> Cells<'a> {
    fn new(
        mesh: &'a Mesh,
        coefficient: &'a Coefficient,
        unknowns: Vec<u32>,
        matrix: &'a SparseMatrix,
    ) -> Self {
        let by_cell = build_rows(mesh.cell_count(), matrix.nrows(), Vec::new, |cell, row, writer| {
            row.clear();
            row.extend(mesh.cell_nodes(cell).iter().map(|&node| (unknowns[node as usize], 1.0)));
            row.retain(|entry| entry.0 != FIXED);
            writer.push_unsorted(row);
        });
        Self { mesh, coefficient, unknowns, incidence: transpose(&by_cell), matrix }
    }

    fn touching(&self, members: impl Iterator<Item = usize>) -> Vec<usize> {
        let mut cells: Vec<usize> =
            members.flat_map(|i| self.incidence.row(i).map(|entry| entry.0)).collect();
        cells.sort_unstable();
        cells.dedup();
        cells
    }

    /// Visits the entries of a cell's stiffness matrix among the unknowns that are `wanted`.
    fn for_each_entry(&self, cell: usize, wanted: impl Fn(usize) -> bool, mut visit: impl FnMut(Entry)) {
        let nodes = self.mesh.cell_nodes(cell);
        let unknowns = nodes.iter().map(|&node| self.unknowns[node as usize]).enumerate();
        let chosen = unknowns.filter(|&(_, i)| i != FIXED && wanted(i as usize));
        for (k, i) in chosen.clone() {
            let (element, weights) =
                (self.mesh.element(cell), self.coefficient.axis_weights(self.mesh, cell));
            let (function, mut forces) = (std::array::from_fn(|node| f64::from(node == k)), [0.0; MAX_NODES]);
            for (q, _, measure) in element.points() {
                let flux = apply(&self.coefficient.tensor(cell, q), element.gradient(q, &function));
                element.add_forces(q, scaled(measure, weighted_by(weights, flux)), &mut forces);
            }
            chosen.clone().for_each(|(l, j)| visit((i as usize, j as usize, forces[l])));
        }
    }

    /// Whether the cells add up to the matrix off its diagonal, on one vector and to this share of that.
    fn give_the_couplings(&self, tolerance: f64) -> bool {
        let product = |i: usize, j: usize, a: f64| if i == j { 0.0 } else { a * pseudo_random(j) };
        let mut sums = vec![0.0; self.matrix.nrows()];
        for cell in 0..self.mesh.cell_count() {
            self.for_each_entry(cell, |_| true, |(i, j, a)| sums[i] += product(i, j, a));
        }
        sums.iter().enumerate().all(|(i, sum)| {
            let expected: f64 = self.matrix.row(i).map(|(j, a)| product(i, j, a)).sum();
            (sum - expected).abs() <= tolerance * self.matrix.entry(i, i)
        })
    }

    /// The most subdomains that touch one cell.
    fn multiplicity(&self, cover: &Cover) -> usize {
        let mut counts = vec![0; self.mesh.cell_count()];
        for k in 0..cover.len() {
            self.touching(cover.subdomain(k).iter().map(|&i| i as usize))
                .into_iter()
                .for_each(|cell| counts[cell] += 1);
        }
        counts.into_iter().max().unwrap_or(0)
    }
}

impl LocalEnergies for Cells<'_> {
    fn matrix(&self) -> &SparseMatrix {
        self.matrix
    }

    fn rim_entries(&self, members: &[usize], is_member: &dyn Fn(usize) -> bool) -> Vec<Entry> {
        let mut entries = Vec::new();
        for cell in self.touching(members.iter().copied()) {
            self.for_each_entry(cell, |i| !is_member(i), |entry| entries.push(entry));
        }
        entries
    }
}
