//! The spectral coarse space whose local energies are sums over cells.

use crate::energy::{SeparableConvex, SmoothConvex};
use crate::error::{Error, Result};
use crate::fem::assembly::diffusion::Coefficient;
use crate::fem::element::simplex::Element;
use crate::fem::element::vector::{Vector, dot};
use crate::fem::mesh::boxes::BoxMesh;
use crate::fem::system::numbering::FIXED;
use crate::fem::{Equation, Mesh, System};
use crate::linalg::SparseMatrix;
use crate::linalg::product::transpose;
use crate::linalg::rows::build_rows;
use crate::scalar::{Real, pseudo_random};
use crate::space::decomposition::spectral::{Entry, LocalEnergies};
use crate::space::{Cover, Decomposition};

impl<T: Real, F: SmoothConvex<Scalar = T>, G: SeparableConvex<T>> System<G, T, F> {
    /// The same `subdomains`, with the spectral coarse space GenEO from the cells of this system's `equation`.
    ///
    /// A subdomain's local energy is that of the cells that touch it. So its bounds need no
    /// sign in the matrix, as those of [`Decomposition::with_spectral_space`] do, which describes the `threshold`.
    ///
    /// ```
    /// use additive_schwarz::fem::{Diffusion, Equation, Mesh, Part};
    /// use additive_schwarz::{Composition, terms::Zero, theory::Analysis};
    ///
    /// let mesh = Mesh::unit_square(32)?;
    /// let layers = Diffusion::scalar(|[_, y, _]| if (40.0 * y).sin() > 0.5 { 1e6 } else { 1.0 });
    /// let equation = Equation::new(&mesh).diffusion(Part::all(), layers).zero_boundary();
    /// let system = equation.assemble(Zero)?;
    /// let geneo = system.spectral_decomposition(&equation, system.partitioned_decomposition(9, 2)?, 2.0)?;
    ///
    /// let spectrum = Analysis::new(system.problem(), &geneo)?.spectrum(Composition::Additive)?;
    /// assert!(spectrum.least >= geneo.spectral_bounds()?.unwrap().least && spectrum.condition_number() < 12.0);
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    ///
    /// # Errors
    /// An equation that does not give this system's matrix, as with a density; or as [`Decomposition::with_spectral_space`].
    pub fn spectral_decomposition(
        &self,
        equation: &Equation<'_>,
        subdomains: Decomposition,
        threshold: f64,
    ) -> Result<Decomposition> {
        let (mesh, unscaled) = (self.mesh(), self.unscaled()?);
        let cover = Cover::new(&subdomains, self.problem.unknowns())?;
        if equation.mesh.cell_count() != mesh.cell_count() || self.problem.smooth().as_quadratic().is_none() {
            return Err(OTHER_EQUATION);
        }
        let coefficient = Coefficient::new(equation.mesh, &equation.diffusions)?;
        let cells = Cells::new(mesh, coefficient, self.numbering.unknowns(), unscaled.matrix());
        cells.check_sum(T::epsilon().widen())?;
        let multiplicity = cells.multiplicity(&cover) as f64;
        subdomains.spectral(&unscaled, &cells, threshold, move |_| Ok(multiplicity))
    }
}

const OTHER_EQUATION: Error = Error::Unsupported {
    method: "a spectral space from the cells",
    needs: "the linear diffusion that this system was assembled from, with first-order elements in Cartesian coordinates",
};

struct Cells<'a> {
    mesh: &'a Mesh,
    coefficient: Coefficient<'a>,
    /// On a box, the very points at which assembly has taken the coefficient, which may jump there.
    centroids: Vec<Vector>,
    /// That of each node.
    unknowns: Vec<u32>,
    /// Row i has a column for each cell at unknown i.
    incidence: SparseMatrix,
    matrix: &'a SparseMatrix,
}

impl<'a> Cells<'a> {
    fn new(
        mesh: &'a Mesh,
        coefficient: Coefficient<'a>,
        unknowns: Vec<u32>,
        matrix: &'a SparseMatrix,
    ) -> Self {
        let corners = build_rows(mesh.cell_count(), matrix.nrows(), Vec::new, |cell, row, writer| {
            row.clear();
            row.extend(mesh.cell(cell).map(|node| (unknowns[node], 1.0)).filter(|entry| entry.0 != FIXED));
            writer.push_unsorted(row);
        });
        let centroids = mesh.as_box().map_or(Vec::new(), centroids);
        Self { mesh, coefficient, centroids, unknowns, incidence: transpose(&corners), matrix }
    }

    fn touching(&self, members: impl Iterator<Item = usize>) -> Vec<usize> {
        let mut cells: Vec<usize> =
            members.flat_map(|i| self.incidence.row(i).map(|entry| entry.0)).collect();
        cells.sort_unstable();
        cells.dedup();
        cells
    }

    /// Visits the entries of a cell's stiffness matrix, on the unknowns.
    fn for_each_entry(&self, cell: usize, mut visit: impl FnMut(Entry)) {
        let simplex = self.mesh.simplex(cell);
        let Element { measure, gradients } = simplex.element();
        let tensor = self
            .coefficient
            .tensor(cell, || self.centroids.get(cell).copied().unwrap_or_else(|| simplex.centroid()));
        let corners = self.mesh.cell(cell).map(|node| self.unknowns[node]).zip(gradients);
        let free = corners.filter(|corner| corner.0 != FIXED);
        for (i, gradient) in free.clone() {
            let flux = tensor.map(|row| measure * dot(row, gradient));
            free.clone().for_each(|(j, other)| visit((i as usize, j as usize, dot(flux, other))));
        }
    }

    /// Checks with one vector that the cells give the couplings of the matrix, and no more than its diagonal.
    fn check_sum(&self, epsilon: f64) -> Result<()> {
        let mut sums = vec![[0.0; 2]; self.matrix.nrows()];
        for cell in 0..self.mesh.cell_count() {
            self.for_each_entry(cell, |(i, j, a)| {
                if i == j { sums[i][0] += a } else { sums[i][1] += a * pseudo_random(j) }
            });
        }
        self.coefficient.verdict()?;
        let agrees = |(i, &[diagonal, product]): (usize, &[f64; 2])| {
            let (own, couplings) = (self.matrix.entry(i, i), self.matrix.row(i).filter(|entry| entry.0 != i));
            let mismatch = product - couplings.map(|(j, a)| a * pseudo_random(j)).sum::<f64>();
            mismatch.abs().max(diagonal - own) <= epsilon.sqrt() * own
        };
        if sums.iter().enumerate().all(agrees) { Ok(()) } else { Err(OTHER_EQUATION) }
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

fn centroids(shape: &BoxMesh) -> Vec<Vector> {
    let simplices = shape.orders().len();
    let mut centroids = vec![[0.0; 3]; shape.cubes.len() * simplices];
    for (line, cells) in centroids.chunks_mut(shape.cubes.line_len() * simplices).enumerate() {
        for simplex in 0..simplices {
            cells[simplex..]
                .iter_mut()
                .step_by(simplices)
                .zip(shape.centroids(line, simplex))
                .for_each(|(own, at)| *own = at);
        }
    }
    centroids
}

impl LocalEnergies for Cells<'_> {
    fn matrix(&self) -> &SparseMatrix {
        self.matrix
    }

    fn rim_entries(&self, members: &[usize], is_member: &dyn Fn(usize) -> bool) -> Vec<Entry> {
        let mut entries = Vec::new();
        for cell in self.touching(members.iter().copied()) {
            if self
                .mesh
                .cell(cell)
                .map(|node| self.unknowns[node])
                .any(|i| i != FIXED && !is_member(i as usize))
            {
                self.for_each_entry(cell, |entry| {
                    if !is_member(entry.0) && !is_member(entry.1) {
                        entries.push(entry);
                    }
                });
            }
        }
        entries
    }
}
