//! κ on a whole mesh, as a table.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::box_stiffness::COMPONENTS;
use super::diffusion::{Conductivity, Kind};
use super::edges::{EdgeCoefficient, axis_weights};
use super::field::Samples;
use crate::error::{Error, MeshError, Result};
use crate::fem::element::vector::{Tensor, Vector};
use crate::fem::mesh::part::Selection;
use crate::fem::{Diffusion, Mesh, Part};
use crate::linalg::capacity::check_memory;
use crate::linalg::memory::resident_zeros;
use crate::linalg::tasks::{for_each_task, lock};

/// The cells that one task tabulates.
const TASK_LEN: usize = 4096;

/// A diffusion with the cells where it holds.
pub(crate) type Region<'r, 'a> = (Selection, &'r Diffusion<'a>);

/// Clones share their storage.
#[derive(Clone, Debug)]
pub(crate) struct Coefficient {
    /// By cell, point and component. NaN stands for the values on a grid's `edges`.
    values: Arc<Vec<f64>>,
    /// The points of a cell that have a value of their own; zero if all cells share one.
    per_cell: usize,
    /// One, or the [`COMPONENTS`] of a tensor.
    components: usize,
    /// On a grid, whose fluxes pass along its edges.
    edges: Option<EdgeCoefficient>,
}

impl Coefficient {
    pub(crate) fn uniform(value: f64) -> Self {
        Self { values: Arc::new(vec![value]), per_cell: 0, components: 1, edges: None }
    }

    pub(super) fn on_edges(edges: EdgeCoefficient) -> Self {
        Self { edges: Some(edges), ..Self::uniform(f64::NAN) }
    }

    /// Each diffusion with its cells.
    pub(crate) fn regions<'r, 'a>(
        mesh: &Mesh,
        diffusions: &'r [(Part<'_>, Diffusion<'a>)],
    ) -> Result<Vec<Region<'r, 'a>>> {
        diffusions
            .iter()
            .map(|(region, diffusion)| Ok((region.cells(mesh, "a diffusion")?, diffusion)))
            .collect()
    }

    /// This coefficient with others in some `regions`. Later ones replace earlier ones, which are not evaluated there.
    pub(crate) fn with(&self, mesh: &Mesh, regions: &[Region<'_, '_>]) -> Result<Self> {
        regions.iter().try_for_each(|region| region.1.check_size(mesh))?;
        let whole = regions.iter().rposition(|region| matches!(region.0, Selection::All));
        let (regions, shows_through) = (&regions[whole.unwrap_or(0)..], whole.is_none());
        if regions.is_empty() {
            return Ok(self.clone());
        }
        if let [(Selection::All, only)] = regions
            && let Kind::Scalar(Samples::Constant(value)) = only.0
            && self.admits(value, mesh)
        {
            return Ok(Self { edges: self.edges.clone(), ..Self::uniform(value) });
        }
        let any = |test: fn(&Diffusion<'_>) -> bool| regions.iter().any(|region| test(region.1));
        let is_tensor = any(|diffusion| diffusion.is_tensor()) || shows_through && self.components > 1;
        let varies = any(|diffusion| diffusion.varies_in_cells()) || shows_through && self.per_cell > 1;
        let (components, per_cell) =
            (if is_tensor { COMPONENTS.len() } else { 1 }, if varies { mesh.basis().rule.len() } else { 1 });
        let (layout, width) = (Self { components, per_cell, ..self.clone() }, components * per_cell);
        check_memory("the diffusion in each cell", 8 * width as u64 * mesh.cell_count() as u64)?;

        let (mut values, first_fault) = (resident_zeros(width * mesh.cell_count()), Mutex::new(None));
        for_each_task(values.chunks_mut(width * TASK_LEN).enumerate(), |(task, values)| {
            let cells = task * TASK_LEN..task * TASK_LEN + values.len() / width;
            if shows_through {
                layout.copy_from(self, cells.clone(), values);
            }
            if let Err(error) = layout.write_regions(mesh, regions, cells, values) {
                let fault = &mut *lock(&first_fault);
                fault.take_if(|(other, _)| task < *other);
                fault.get_or_insert((task, error));
            }
        });
        let fault = lock(&first_fault).take();
        fault.map_or_else(|| Ok(Self { values: values.into(), ..layout }), |(_, error)| Err(error))
    }

    /// Writes some `cells` of another coefficient in this one's layout.
    fn copy_from(&self, other: &Self, cells: Range<usize>, values: &mut [f64]) {
        let points = cells.flat_map(|cell| (0..self.per_cell).map(move |q| other.stored(cell, q)));
        for (own, stored) in values.chunks_mut(self.components).zip(points) {
            own.iter_mut().enumerate().for_each(|(k, own)| {
                *own = stored.get(k).copied().unwrap_or(if k < 3 { stored[0] } else { 0.0 })
            });
        }
    }

    fn write_regions(
        &self,
        mesh: &Mesh,
        regions: &[Region<'_, '_>],
        cells: Range<usize>,
        values: &mut [f64],
    ) -> Result<()> {
        let (first, mut left) = (cells.start, cells.map(|cell| cell as u32).collect::<Vec<_>>());
        for (selection, diffusion) in regions.iter().rev() {
            let own: Vec<u32> = left.extract_if(.., |cell| selection.contains(*cell as usize)).collect();
            match &diffusion.0 {
                Kind::Scalar(samples) => self.write_samples(mesh, samples, &own, first, values),
                Kind::Tensor(samples) => self.write_samples(mesh, samples, &own, first, values),
            }?;
        }
        Ok(())
    }

    /// The `values` begin with those of the cell `first`.
    fn write_samples<V: Conductivity>(
        &self,
        mesh: &Mesh,
        samples: &Samples<'_, V>,
        cells: &[u32],
        first: usize,
        values: &mut [f64],
    ) -> Result<()> {
        let (sampled, dimension) = (samples.in_cells(mesh, cells, self.per_cell), mesh.dimension());
        for (cell, sampled) in cells.iter().map(|&cell| cell as usize).zip(sampled.chunks(self.per_cell)) {
            for (q, &value) in sampled.iter().enumerate() {
                let tensor = value.tensor(dimension);
                if !self.admits(value, mesh) {
                    return Err(self.fault(mesh, cell, tensor));
                }
                let own =
                    &mut values[((cell - first) * self.per_cell + q) * self.components..][..self.components];
                own.iter_mut().zip(COMPONENTS).for_each(|(own, [a, b])| *own = tensor[a][b]);
            }
        }
        Ok(())
    }

    /// On a grid κ may vanish, but it must be diagonal.
    #[inline(always)]
    fn admits<V: Conductivity>(&self, value: V, mesh: &Mesh) -> bool {
        if self.edges.is_none() {
            return value.is_definite(mesh.dimension());
        }
        let tensor = value.tensor(mesh.dimension());
        is_diagonal(tensor) && (0..3).all(|axis| (0.0..f64::INFINITY).contains(&tensor[axis][axis]))
    }

    #[cold]
    fn fault(&self, mesh: &Mesh, cell: usize, tensor: Tensor) -> Error {
        if self.edges.is_some() && !is_diagonal(tensor) {
            return Error::Unsupported {
                method: "a grid",
                needs: "a diffusion that is a scalar or a diagonal tensor",
            };
        }
        MeshError::BadDiffusion { cell, at: mesh.centroid(cell), tensor: Box::new(tensor) }.into()
    }

    /// Whether all cells have one scalar.
    pub(crate) fn is_constant(&self) -> bool {
        self.per_cell == 0 && !self.values[0].is_nan()
    }

    #[inline(always)]
    pub(crate) fn varies_in_cells(&self) -> bool {
        self.per_cell > 1
    }

    /// Whether it is a scalar, on a mesh.
    pub(crate) fn is_scalar(&self) -> bool {
        self.components == 1 && self.edges.is_none()
    }

    pub(super) fn is_on_grid(&self) -> bool {
        self.edges.is_some()
    }

    /// A grid's coefficient, if no cell has another.
    pub(super) fn as_edges(&self) -> Option<&EdgeCoefficient> {
        self.edges.as_ref().filter(|_| self.per_cell == 0 && !self.is_constant())
    }

    #[inline(always)]
    fn stored(&self, cell: usize, q: usize) -> &[f64] {
        let point = cell * self.per_cell + if self.per_cell > 1 { q } else { 0 };
        &self.values[point * self.components..][..self.components]
    }

    /// κ in a cell, if it [`is_scalar`](Self::is_scalar) and the order is 1.
    #[inline(always)]
    pub(super) fn scalar(&self, cell: usize) -> f64 {
        self.values[cell * self.per_cell]
    }

    /// κ at point `q` of a cell. In 2D its third axis is a copy of the first.
    #[inline(always)]
    pub(crate) fn tensor(&self, cell: usize, q: usize) -> Tensor {
        match (self.stored(cell, q), &self.edges) {
            ([first, ..], Some(edges)) if first.is_nan() => edges.tensor(cell),
            (&[xx, yy, zz, xy, xz, yz], _) => [[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]],
            (stored, _) => stored[0].tensor(3),
        }
    }

    /// The factors on a cell's flux along each axis that turn finite elements into a grid's finite volumes.
    #[inline(always)]
    pub(crate) fn axis_weights(&self, mesh: &Mesh, cell: usize) -> Vector {
        if self.edges.is_some() { axis_weights(mesh, cell) } else { [1.0; 3] }
    }
}

#[inline(always)]
fn is_diagonal(tensor: Tensor) -> bool {
    (0..3).all(|a| (0..3).all(|b| a == b || tensor[a][b] == 0.0))
}
