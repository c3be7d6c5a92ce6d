//! The coefficient κ in −∇·(κ∇u), as the user gives it.

use std::borrow::Cow;
use std::fmt;

use super::field::{Samples, Way, in_cell};
use crate::error::Result;
use crate::fem::Mesh;
use crate::fem::element::vector::{Tensor, Vector, combine, cross, dot};

/// A tensor that was rotated into place is symmetric to this share of its size.
const ASYMMETRY: f64 = 1e-14;

/// A diffusion coefficient. An `f64` converts to a constant one.
///
/// It is taken at each cell's centroid, or at order 2 at several points inside the cell.
pub struct Diffusion<'a>(pub(super) Kind<'a>);

pub(super) enum Kind<'a> {
    Scalar(Samples<'a, f64>),
    Tensor(Samples<'a, Tensor>),
}

impl<'a> Diffusion<'a> {
    /// A positive function.
    pub fn scalar(function: impl Fn([f64; 3]) -> f64 + Sync + 'a) -> Self {
        Self(Kind::Scalar(Samples::of_function(function)))
    }

    /// A symmetric positive definite tensor. In 2D only its leading 2×2 block is used.
    pub fn tensor(function: impl Fn([f64; 3]) -> [[f64; 3]; 3] + Sync + 'a) -> Self {
        Self(Kind::Tensor(Samples::of_function(function)))
    }

    /// One positive value for each cell of the mesh, or for each square or cube of a box or a grid, along x first.
    pub fn by_cell(values: impl Into<Vec<f64>>) -> Self {
        Self(Kind::Scalar(Samples::ByCell(Cow::Owned(values.into()))))
    }

    /// One value for each node of the mesh, which is interpolated. None may be negative.
    pub fn by_node(values: impl Into<Vec<f64>>) -> Self {
        Self(Kind::Scalar(Samples::ByNode(Cow::Owned(values.into()))))
    }

    /// [`by_cell`](Self::by_cell), with a [`tensor`](Self::tensor) for each.
    pub fn tensor_by_cell(values: impl Into<Vec<[[f64; 3]; 3]>>) -> Self {
        Self(Kind::Tensor(Samples::ByCell(Cow::Owned(values.into()))))
    }

    /// [`by_node`](Self::by_node), with a [`tensor`](Self::tensor) for each.
    pub fn tensor_by_node(values: impl Into<Vec<[[f64; 3]; 3]>>) -> Self {
        Self(Kind::Tensor(Samples::ByNode(Cow::Owned(values.into()))))
    }

    pub(super) fn borrowed(&self) -> Diffusion<'_> {
        Diffusion(match &self.0 {
            Kind::Scalar(samples) => Kind::Scalar(samples.borrowed()),
            Kind::Tensor(samples) => Kind::Tensor(samples.borrowed()),
        })
    }

    pub(crate) fn carried(&self, way: Way<'_>) -> Result<Diffusion<'_>> {
        Ok(Diffusion(match &self.0 {
            Kind::Scalar(samples) => Kind::Scalar(samples.carried(way, Conductivity::plus)?),
            Kind::Tensor(samples) => Kind::Tensor(samples.carried(way, Conductivity::plus)?),
        }))
    }

    pub(super) fn check_size(&self, mesh: &Mesh) -> Result<()> {
        match &self.0 {
            Kind::Scalar(samples) => samples.check_size(mesh),
            Kind::Tensor(samples) => samples.check_size(mesh),
        }
    }

    pub(super) fn is_tensor(&self) -> bool {
        matches!(self.0, Kind::Tensor(_))
    }

    pub(super) fn varies_in_cells(&self) -> bool {
        use Samples::{ByNode, Function};
        matches!(self.0, Kind::Scalar(Function(_) | ByNode(_)) | Kind::Tensor(Function(_) | ByNode(_)))
    }
}

impl From<f64> for Diffusion<'_> {
    fn from(value: f64) -> Self {
        Self(Kind::Scalar(Samples::Constant(value)))
    }
}

impl fmt::Debug for Diffusion<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Diffusion").finish_non_exhaustive()
    }
}

/// A scalar or a tensor.
pub(crate) trait Conductivity: Copy + Default {
    /// `self` + `weight`·`other`.
    fn plus(self, weight: f64, other: Self) -> Self;

    /// In 2D its third axis is a copy of the first, so that it changes no test.
    fn tensor(self, dimension: usize) -> Tensor;

    /// Whether it is finite, symmetric and positive definite.
    fn is_definite(self, dimension: usize) -> bool;

    /// Whether no entry of the diagonal is negative or NaN.
    fn has_sound_diagonal(self, dimension: usize) -> bool {
        (0..3).all(|axis| self.tensor(dimension)[axis][axis] >= 0.0)
    }
}

impl Conductivity for f64 {
    #[inline(always)]
    fn plus(self, weight: f64, other: Self) -> Self {
        self + weight * other
    }

    #[inline(always)]
    fn tensor(self, _: usize) -> Tensor {
        [[self, 0.0, 0.0], [0.0, self, 0.0], [0.0, 0.0, self]]
    }

    #[inline(always)]
    fn is_definite(self, _: usize) -> bool {
        (self > 0.0) & (self < f64::INFINITY)
    }
}

impl Conductivity for Tensor {
    fn plus(self, weight: f64, other: Self) -> Self {
        std::array::from_fn(|row| combine([1.0, weight], &[self[row], other[row]]))
    }

    #[inline(always)]
    fn tensor(self, dimension: usize) -> Tensor {
        let [[xx, xy, _], [yx, yy, _], _] = self;
        if dimension == 2 { [[xx, xy, 0.0], [yx, yy, 0.0], [0.0, 0.0, xx]] } else { self }
    }

    fn is_definite(self, dimension: usize) -> bool {
        let tensor = self.tensor(dimension);
        let scale = tensor[0][0].max(tensor[1][1]).max(tensor[2][2]);
        let k = tensor.map(|row| row.map(|entry| entry / scale));
        let is_symmetric =
            [(0, 1), (0, 2), (1, 2)].iter().all(|&(i, j)| (k[i][j] - k[j][i]).abs() <= ASYMMETRY);
        let minors = [scale, k[0][0], cross(k[0], k[1])[2], dot(cross(k[0], k[1]), k[2])];
        is_symmetric && minors.iter().all(|&minor| minor > 0.0)
    }
}

impl<V: Conductivity> Samples<'_, V> {
    /// The values in some cells: `per_cell` for each, which is one or one for each point of the basis's rule.
    pub(super) fn in_cells(&self, mesh: &Mesh, cells: &[u32], per_cell: usize) -> Vec<V> {
        let (cells, basis) = (cells.iter().map(|&cell| cell as usize), mesh.basis());
        let mut values = vec![V::default(); cells.len() * per_cell];
        let by_cell = values.chunks_mut(per_cell).zip(cells.clone());
        match self {
            Self::Constant(value) => values.fill(*value),
            Self::ByCell(all) => by_cell.for_each(|(values, cell)| values.fill(in_cell(mesh, all, cell))),
            Self::ByNode(all) => {
                let tables: Vec<_> = basis
                    .rule
                    .iter()
                    .map(|&(at, _)| [&basis.values_at(at)[..], &at].map(<[f64]>::to_vec))
                    .collect();
                for (values, cell) in by_cell {
                    values
                        .iter_mut()
                        .zip(&tables)
                        .for_each(|(value, table)| *value = interpolated(mesh, all, cell, table));
                }
            }
            Self::Function(function) if per_cell == 1 => {
                function(&cells.map(|cell| mesh.centroid(cell)).collect::<Vec<Vector>>(), &mut values);
            }
            Self::Function(function) => {
                let points = |cell: usize| {
                    let simplex = mesh.simplex(cell);
                    basis.rule.iter().map(move |&(at, _)| combine(at, simplex.corners()))
                };
                function(&cells.flat_map(points).collect::<Vec<Vector>>(), &mut values);
            }
        }
        values
    }
}

/// By the weights of the `basis`. Where that undershoots, as order 2 can, by the `linear` ones of the corners.
fn interpolated<V: Conductivity>(mesh: &Mesh, all: &[V], cell: usize, [basis, linear]: &[Vec<f64>; 2]) -> V {
    let (dimension, nodal) = (mesh.dimension(), mesh.cell(cell).map(|node| all[node]));
    let sum = |weights: &[f64]| {
        nodal.clone().zip(weights).fold(V::default(), |sum, (value, &weight)| sum.plus(weight, value))
    };
    // A mean would hide a faulty value.
    let faulty = nodal.clone().find(|value| !value.has_sound_diagonal(dimension));
    faulty.or(Some(sum(basis)).filter(|value| value.is_definite(dimension))).unwrap_or_else(|| sum(linear))
}

/// Gershgorin's bounds on a tensor's eigenvalues.
pub(crate) fn spectrum(tensor: Tensor) -> [f64; 2] {
    (0..3).fold([f64::INFINITY, 0.0], |[least, greatest], i| {
        let total: f64 = tensor[i].iter().map(|entry| entry.abs()).sum();
        [least.min(2.0 * tensor[i][i] - total), total.max(greatest)]
    })
}
