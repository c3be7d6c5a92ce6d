//! The coefficient κ in −∇·(κ∇u).

use std::fmt;

use super::Mesh;
use super::simplex::{Vector, cross, dot};
use crate::error::{MeshError, Result, check_size};

pub(super) type Tensor = [Vector; 3];

/// A diffusion coefficient, taken to be constant in each cell. An `f64` converts to a constant one.
pub struct Diffusion<'a>(Kind<'a>);

enum Kind<'a> {
    AtCentroid(Box<dyn Fn(Vector) -> Tensor + Sync + 'a>),
    ByCell(Vec<f64>),
}

pub(super) fn isotropic(value: f64) -> Tensor {
    [[value, 0.0, 0.0], [0.0, value, 0.0], [0.0, 0.0, value]]
}

impl<'a> Diffusion<'a> {
    /// A positive function, evaluated at each cell's centroid.
    pub fn scalar(function: impl Fn([f64; 3]) -> f64 + Sync + 'a) -> Self {
        Self::tensor(move |at| isotropic(function(at)))
    }

    /// A symmetric positive definite tensor, evaluated at each cell's centroid. In 2D only its leading
    /// 2×2 block is used.
    pub fn tensor(function: impl Fn([f64; 3]) -> [[f64; 3]; 3] + Sync + 'a) -> Self {
        Self(Kind::AtCentroid(Box::new(function)))
    }

    /// One positive value for each cell of the mesh.
    pub fn by_cell(values: impl Into<Vec<f64>>) -> Self {
        Self(Kind::ByCell(values.into()))
    }

    pub(super) fn check_size(&self, mesh: &Mesh) -> Result<()> {
        match &self.0 {
            Kind::ByCell(values) => check_size("number of diffusion values", mesh.cell_count(), values.len()),
            Kind::AtCentroid(_) => Ok(()),
        }
    }

    /// The tensor in a cell. In 2D its third axis is a copy of the first, so that it changes no test.
    pub(super) fn in_cell(&self, mesh: &Mesh, cell: usize) -> Tensor {
        let k = match &self.0 {
            Kind::AtCentroid(function) => function(mesh.simplex(cell).centroid()),
            Kind::ByCell(values) => isotropic(values[cell]),
        };
        if mesh.dimension() == 2 {
            [[k[0][0], k[0][1], 0.0], [k[1][0], k[1][1], 0.0], [0.0, 0.0, k[0][0]]]
        } else {
            k
        }
    }
}

/// Checks a cell's tensor, and returns Gershgorin's bounds on its eigenvalues.
pub(super) fn spectrum(tensor: Tensor, mesh: &Mesh, cell: usize) -> Result<(f64, f64)> {
    let scale = tensor[0][0].max(tensor[1][1]).max(tensor[2][2]);
    let k = tensor.map(|row| row.map(|entry| entry / scale));
    let is_symmetric = [(0, 1), (0, 2), (1, 2)].iter().all(|&(i, j)| (k[i][j] - k[j][i]).abs() <= 1e-14);
    let minors = [scale, k[0][0], cross(k[0], k[1])[2], dot(cross(k[0], k[1]), k[2])];
    if !is_symmetric || !minors.iter().all(|&minor| minor > 0.0) {
        return Err(MeshError::BadDiffusion {
            cell,
            at: mesh.simplex(cell).centroid(),
            tensor: Box::new(tensor),
        }
        .into());
    }
    Ok((0..3).fold((f64::INFINITY, 0.0), |(least, greatest), i| {
        let total: f64 = tensor[i].iter().map(|entry| entry.abs()).sum();
        (f64::min(least, 2.0 * tensor[i][i] - total), total.max(greatest))
    }))
}

impl From<f64> for Diffusion<'_> {
    fn from(value: f64) -> Self {
        Self::scalar(move |_| value)
    }
}

impl fmt::Debug for Diffusion<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Diffusion").finish_non_exhaustive()
    }
}
