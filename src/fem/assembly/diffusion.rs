//! The coefficient κ in −∇·(κ∇u).

use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::error::{MeshError, Result, check_size};
use crate::fem::element::vector::{Vector, cross, dot};
use crate::fem::mesh::part::Selection;
use crate::fem::{Mesh, Part};

/// A tensor that was rotated into place is symmetric to this share of its size.
const ASYMMETRY: f64 = 1e-14;

pub(crate) type Tensor = [Vector; 3];

/// A diffusion coefficient, taken to be constant in each cell. An `f64` converts to a constant one.
pub struct Diffusion<'a>(Kind<'a>);

/// Writes a function's values at many points, in a loop that the function is inlined into.
type AtPoints<'a> = dyn Fn(&[Vector], &mut [f64]) + Sync + 'a;

enum Kind<'a> {
    Constant(f64),
    Scalar(Box<AtPoints<'a>>),
    Tensor(Box<dyn Fn(Vector) -> Tensor + Sync + 'a>),
    ByCell(Vec<f64>),
}

fn isotropic(value: f64) -> Tensor {
    [[value, 0.0, 0.0], [0.0, value, 0.0], [0.0, 0.0, value]]
}

impl<'a> Diffusion<'a> {
    /// A positive function, evaluated at each cell's centroid.
    pub fn scalar(function: impl Fn([f64; 3]) -> f64 + Sync + 'a) -> Self {
        let at_points = move |points: &[Vector], values: &mut [f64]| {
            values.iter_mut().zip(points).for_each(|(value, &at)| *value = function(at));
        };
        Self(Kind::Scalar(Box::new(at_points)))
    }

    /// A symmetric positive definite tensor, evaluated at each cell's centroid. In 2D only its leading
    /// 2×2 block is used.
    pub fn tensor(function: impl Fn([f64; 3]) -> [[f64; 3]; 3] + Sync + 'a) -> Self {
        Self(Kind::Tensor(Box::new(function)))
    }

    /// One positive value for each cell of the mesh.
    pub fn by_cell(values: impl Into<Vec<f64>>) -> Self {
        Self(Kind::ByCell(values.into()))
    }

    /// The coefficient in a cell, or NaN if it is a tensor.
    #[inline(always)]
    fn scalar_in(&self, cell: usize, centroid: impl FnOnce() -> Vector) -> f64 {
        match &self.0 {
            Kind::Constant(value) => *value,
            Kind::Scalar(function) => {
                let mut value = [0.0];
                function(&[centroid()], &mut value);
                value[0]
            }
            Kind::ByCell(values) => values[cell],
            Kind::Tensor(_) => f64::NAN,
        }
    }
}

/// κ on a whole mesh.
pub(crate) struct Coefficient<'a> {
    mesh: &'a Mesh,
    /// The diffusions with the cells where they hold, the one that wins first. Elsewhere κ is one.
    regions: Vec<(Selection, &'a Diffusion<'a>)>,
    /// The first cell so far in which κ is not positive definite.
    first_faulty: AtomicUsize,
}

impl<'a> Coefficient<'a> {
    /// Later diffusions replace earlier ones.
    pub(crate) fn new(mesh: &'a Mesh, diffusions: &'a [(Part<'a>, Diffusion<'a>)]) -> Result<Self> {
        let mut regions = Vec::new();
        for (region, diffusion) in diffusions.iter().rev() {
            if let Kind::ByCell(values) = &diffusion.0 {
                check_size("number of diffusion values", mesh.cell_count(), values.len())?;
            }
            regions.push((region.cells(mesh, "a diffusion")?, diffusion));
        }
        if let Some(last) = regions.iter().position(|region| matches!(region.0, Selection::All)) {
            regions.truncate(last + 1);
        }
        Ok(Self { mesh, regions, first_faulty: AtomicUsize::new(usize::MAX) })
    }

    pub(crate) fn is_constant(&self) -> bool {
        matches!(self.regions[..], [] | [(Selection::All, Diffusion(Kind::Constant(_)))])
    }

    pub(crate) fn is_scalar(&self) -> bool {
        !self.regions.iter().any(|region| matches!(region.1.0, Kind::Tensor(_)))
    }

    #[inline(always)]
    fn diffusion_in(&self, cell: usize) -> Option<&Diffusion<'a>> {
        self.regions.iter().find(|region| region.0.contains(cell)).map(|region| region.1)
    }

    /// κ in a cell, if it [`is_scalar`](Self::is_scalar). A fault is kept for [`verdict`](Self::verdict).
    #[inline(always)]
    fn scalar(&self, cell: usize, centroid: impl FnOnce() -> Vector) -> f64 {
        let value = self.diffusion_in(cell).map_or(1.0, |diffusion| diffusion.scalar_in(cell, centroid));
        if !is_positive(value) {
            self.first_faulty.fetch_min(cell, Ordering::Relaxed);
        }
        value
    }

    /// [`scalar`](Self::scalar) in the cells `first`, `first + stride`, …, which have these centroids.
    pub(super) fn write_scalars(
        &self,
        first: usize,
        stride: usize,
        centroids: &[Vector],
        values: &mut [f64],
    ) {
        if let [(Selection::All, Diffusion(Kind::Scalar(function)))] = self.regions[..] {
            function(centroids, values);
            if values.iter().fold(true, |all, &value| all & is_positive(value)) {
                return;
            }
        }
        for (k, (value, &at)) in values.iter_mut().zip(centroids).enumerate() {
            *value = self.scalar(first + k * stride, || at);
        }
    }

    /// κ in a cell. In 2D its third axis is a copy of the first, so that it changes no test.
    #[inline(always)]
    pub(crate) fn tensor(&self, cell: usize, centroid: impl FnOnce() -> Vector) -> Tensor {
        let Some(Diffusion(Kind::Tensor(function))) = self.diffusion_in(cell) else {
            return isotropic(self.scalar(cell, centroid));
        };
        let mut k = function(centroid());
        if self.mesh.dimension() == 2 {
            k = [[k[0][0], k[0][1], 0.0], [k[1][0], k[1][1], 0.0], [0.0, 0.0, k[0][0]]];
        }
        if !is_definite(k) {
            self.first_faulty.fetch_min(cell, Ordering::Relaxed);
        }
        k
    }

    /// Fails if κ was not positive definite in a cell that it has been asked for.
    pub(crate) fn verdict(&self) -> Result<()> {
        let cell = self.first_faulty.load(Ordering::Relaxed);
        if cell == usize::MAX {
            return Ok(());
        }
        let at = self.mesh.simplex(cell).centroid();
        Err(MeshError::BadDiffusion { cell, at, tensor: Box::new(self.tensor(cell, || at)) }.into())
    }
}

#[inline(always)]
fn is_positive(value: f64) -> bool {
    (value > 0.0) & (value < f64::INFINITY)
}

/// Whether a tensor is finite, symmetric and positive definite.
fn is_definite(tensor: Tensor) -> bool {
    let scale = tensor[0][0].max(tensor[1][1]).max(tensor[2][2]);
    let k = tensor.map(|row| row.map(|entry| entry / scale));
    let is_symmetric = [(0, 1), (0, 2), (1, 2)].iter().all(|&(i, j)| (k[i][j] - k[j][i]).abs() <= ASYMMETRY);
    let minors = [scale, k[0][0], cross(k[0], k[1])[2], dot(cross(k[0], k[1]), k[2])];
    is_symmetric && minors.iter().all(|&minor| minor > 0.0)
}

/// Gershgorin's bounds on a tensor's eigenvalues.
pub(crate) fn spectrum(tensor: Tensor) -> [f64; 2] {
    (0..3).fold([f64::INFINITY, 0.0], |[least, greatest], i| {
        let total: f64 = tensor[i].iter().map(|entry| entry.abs()).sum();
        [least.min(2.0 * tensor[i][i] - total), total.max(greatest)]
    })
}

impl From<f64> for Diffusion<'_> {
    fn from(value: f64) -> Self {
        Self(Kind::Constant(value))
    }
}

impl fmt::Debug for Diffusion<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Diffusion").finish_non_exhaustive()
    }
}
