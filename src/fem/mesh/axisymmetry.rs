//! Meshes of the half-section of a body of revolution.

use super::Mesh;
use crate::error::{Error, MeshError, Result};

/// A node this far beyond the axis, as a share of the largest radius, lies on it but for a mesher's rounding.
const SLACK: f64 = 1e-9;

impl Mesh {
    /// The same mesh as the half-section of a body of revolution: x is the radius, and y runs along the axis.
    ///
    /// Assembly, terms, fluxes, integrals and norms are then those of the whole body, with the factor 2πx. The axis
    /// needs no condition. A point source is a ring of that total strength. Make terms from the new mesh.
    ///
    /// ```
    /// use additive_schwarz::fem::{Mesh, Part};
    ///
    /// let cylinder = Mesh::rectangle([0.0, 0.0], [2.0, 1.0], [4, 4])?.axisymmetric()?;
    /// assert!((cylinder.measure(Part::all())? - 4.0 * std::f64::consts::PI).abs() < 1e-12);
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    ///
    /// # Errors
    /// A mesh in 3D, or a node with a negative x.
    pub fn axisymmetric(&self) -> Result<Self> {
        if self.dimension() != 2 {
            return Err(Error::Unsupported { method: "axisymmetry", needs: "a mesh in 2D" });
        }
        let radii = (0..self.node_count()).map(|node| self.point(node)[0]);
        let least = -SLACK * radii.clone().fold(0.0, f64::max);
        match radii.clone().position(|radius| radius < least) {
            Some(node) => Err(MeshError::NegativeRadius { node, at: self.point(node) }.into()),
            None => Ok(Self { is_axisymmetric: true, ..self.clone() }),
        }
    }

    /// The factor on a measure `at` a point: the length of its circle, or one.
    pub(crate) fn turn(&self, at: [f64; 3]) -> f64 {
        if self.is_axisymmetric { std::f64::consts::TAU * at[0] } else { 1.0 }
    }

    /// Whether the mesh is [`axisymmetric`](Self::axisymmetric).
    #[inline]
    pub fn is_axisymmetric(&self) -> bool {
        self.is_axisymmetric
    }
}
