//! Moving the new nodes of a refined mesh onto a curved boundary.

use super::{Geometry, Mesh, Part, Storage};
use crate::error::{Error, MeshError, Result, check_finite};
use crate::fem::element::simplex::Simplex;
use crate::fem::element::vector::{Vector, combine, minus};
use crate::linalg::parallel::reduce;

impl Mesh {
    /// The mesh with the vertices that its last refinement has made on a `boundary` moved by `map`, which takes a point
    /// near the true boundary onto it.
    ///
    /// The vertices that were made from those move with them. The mesh keeps its coarse levels, and what it needs to
    /// carry fields. The boundary may be an interface or a curve too.
    ///
    /// ```
    /// use additive_schwarz::fem::{Mesh, Part};
    ///
    /// let mut disc = Mesh::new(2, &[0.0, 0.0, 1.0, 0.0, 0.0, 1.0, -1.0, 0.0, 0.0, -1.0], &[0, 1, 2, 0, 2, 3, 0, 3, 4, 0, 4, 1])?;
    /// for _ in 0..5 {
    ///     disc = disc.refined()?.snapped(Part::all(), |[x, y, z]| [x / x.hypot(y), y / x.hypot(y), z])?;
    /// }
    /// assert!((disc.measure(Part::all())? - std::f64::consts::PI).abs() < 2e-3);
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    ///
    /// # Errors
    /// A mesh that has not been refined, a part that does not exist or selects nothing, a position that is not finite, or
    /// a cell that the map turns inside out.
    pub fn snapped<'a>(
        &self,
        boundary: impl Into<Part<'a>>,
        map: impl Fn([f64; 3]) -> [f64; 3],
    ) -> Result<Self> {
        self.changed_at_first_order(|mesh| mesh.snapped_onto(&boundary.into(), &map))
    }

    /// At order 1.
    pub(crate) fn snapped_onto(&self, boundary: &Part<'_>, map: &dyn Fn(Vector) -> Vector) -> Result<Self> {
        let Some(refinement) = &self.geometry.refinement else {
            return Err(Error::Unsupported { method: "snapped", needs: "a mesh that has just been refined" });
        };
        let (first, mut lists) = (refinement.coarse.node_count(), self.unstructured().into_owned());
        let mut is_on_boundary = vec![false; self.node_count()];
        boundary
            .nodes_in(self, "a curved boundary")?
            .into_iter()
            .for_each(|node| is_on_boundary[node as usize] = true);
        for (node, ends) in (first..).zip(&refinement.edges) {
            let [a, b] = ends.map(|end| minus(lists.point(end as usize), self.point(end as usize)));
            let following = combine([1.0, 0.5, 0.5], &[self.point(node), a, b]);
            lists.move_node(node, if is_on_boundary[node] { map(following) } else { following });
        }
        check_finite("a node's coordinate", &lists.coordinates)?;

        let check = |cell: usize| {
            let moved = Simplex::new(self.corners(cell).iter().map(|&node| lists.point(node as usize)));
            if moved.orientation() == self.simplex(cell).orientation() {
                Ok(())
            } else {
                Err(MeshError::FoldedCell { at: self.centroid(cell) })
            }
        };
        reduce(self.cell_count(), |mut cells| cells.try_for_each(check))?;
        let geometry =
            Geometry::new(Storage::Unstructured(lists), self.boundary().to_vec(), Some(refinement.clone()));
        let mesh = Self { geometry: geometry.into(), ..self.clone() };
        if self.is_axisymmetric { mesh.axisymmetric() } else { Ok(mesh) }
    }
}
