//! Data as users hold them: a constant, a function, or values by node or by cell.

use std::borrow::Cow;
use std::fmt;

use super::box_stiffness::BoxWeights;
use crate::error::{Error, MeshError, Result, check_size};
use crate::fem::Mesh;
use crate::fem::element::vector::Vector;
use crate::fem::mesh::part::Selection;
use crate::linalg::memory::zeros;
use crate::linalg::parallel::blocks;
use crate::scalar::weighted;

/// Points are handed to a function in runs of this length.
const RUN: usize = 128;

/// A source, a coefficient or a boundary value. An `f64` converts to a constant one.
///
/// ```
/// use additive_schwarz::fem::{Equation, Field, Mesh, Part};
/// use additive_schwarz::terms::Zero;
///
/// let mesh = Mesh::unit_square(8)?;
/// let (heating, capacity) = (vec![3.0; mesh.cell_count()], vec![2.0; mesh.node_count()]);
/// let equation = Equation::new(&mesh)
///     .source_field(Part::all(), Field::by_cell(&heating))
///     .mass_field(Part::all(), Field::by_node(&capacity));
/// assert!((equation.assemble(Zero)?.solve()?.values[40] - 1.5).abs() < 1e-6);
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
pub struct Field<'a>(pub(crate) Samples<'a, f64>);

impl<'a> Field<'a> {
    /// A function of the position, evaluated at the nodes.
    pub fn function(function: impl Fn([f64; 3]) -> f64 + Sync + 'a) -> Self {
        Self(Samples::of_function(function))
    }

    /// One value for each node of the mesh. Those outside the field's part are not read.
    pub fn by_node(values: impl Into<Cow<'a, [f64]>>) -> Self {
        Self(Samples::ByNode(values.into()))
    }

    /// One value for each cell of the mesh, or for each square or cube of a box or a grid, along x first.
    ///
    /// On a boundary, a facet takes the value of its cell, and a Dirichlet node the mean of its cells.
    pub fn by_cell(values: impl Into<Cow<'a, [f64]>>) -> Self {
        Self(Samples::ByCell(values.into()))
    }

    pub(super) fn borrowed(&self) -> Field<'_> {
        Field(self.0.borrowed())
    }

    pub(crate) fn carried(&self, way: Way<'_>) -> Result<Field<'_>> {
        self.0.carried(way, |sum, weight, value| sum + weight * value).map(Field)
    }

    /// The values of a function at some points, which must be finite for `what` it is. Any other field gives zeros.
    pub(crate) fn at_points(&self, points: &[Vector], what: &'static str) -> Result<Vec<f64>> {
        let mut values = vec![0.0; points.len()];
        if let Samples::Function(function) = &self.0 {
            function(points, &mut values);
        }
        match values.iter().position(|value| !value.is_finite()) {
            Some(k) => Err(MeshError::NotFiniteAt { what, at: points[k] }.into()),
            None => Ok(values),
        }
    }

    /// The values at some nodes, in parallel.
    pub(crate) fn at_nodes(&self, mesh: &Mesh, nodes: &[u32]) -> Result<Vec<f64>> {
        self.0.check_size(mesh)?;
        if let Samples::ByCell(values) = &self.0 {
            let mut sums = vec![[0.0; 2]; mesh.node_count()];
            for cell in 0..mesh.cell_count() {
                let value = in_cell(mesh, values, cell);
                mesh.cell(cell).for_each(|node| sums[node] = [sums[node][0] + value, sums[node][1] + 1.0]);
            }
            return Ok(nodes
                .iter()
                .map(|&node| sums[node as usize])
                .map(|[sum, count]| sum / count)
                .collect());
        }
        let mut values = zeros(nodes.len());
        blocks(nodes.len(), [&mut values], |places, [values]| self.write_nodal(mesh, &nodes[places], values));
        Ok(values)
    }

    /// The same on the caller's thread, for a field that is not by cell and has the right size.
    pub(crate) fn write_nodal(&self, mesh: &Mesh, nodes: &[u32], values: &mut [f64]) {
        match &self.0 {
            Samples::Constant(value) => values.fill(*value),
            Samples::Function(function) => {
                let mut points = [[0.0; 3]; RUN];
                for (nodes, values) in nodes.chunks(RUN).zip(values.chunks_mut(RUN)) {
                    mesh.for_each_point(nodes, |k, at| points[k] = at);
                    function(&points[..nodes.len()], values);
                }
            }
            Samples::ByNode(all) => {
                values.iter_mut().zip(nodes).for_each(|(own, &node)| *own = all[node as usize])
            }
            Samples::ByCell(_) => unreachable!("a field by cell is tabulated"),
        }
    }

    /// A value from each of some `cells`.
    pub(crate) fn in_cells(&self, mesh: &Mesh, cells: &[u32]) -> Result<Vec<f64>> {
        self.0.check_size(mesh).map(|()| self.0.in_cells(mesh, cells, 1))
    }

    /// The values in some `cells`, to be kept.
    pub(crate) fn tabulated(&self, mesh: &Mesh, cells: &Selection) -> Result<Table> {
        self.0.check_size(mesh)?;
        let inside = || (0..mesh.cell_count()).filter(|&cell| cells.contains(cell));
        match &self.0 {
            Samples::Constant(value) => Ok(Table::Constant(*value)),
            Samples::ByNode(values) => Ok(Table::ByNode(values.to_vec())),
            Samples::ByCell(values) => {
                match inside().find(|&cell| !in_cell(mesh, values, cell).is_finite()) {
                    Some(cell) => {
                        let index = entry_of(mesh, values.len(), cell);
                        Err(Error::NonFinite { what: "the value by cell", index, value: values[index] })
                    }
                    None => Ok(Table::ByCell(values.to_vec())),
                }
            }
            Samples::Function(_) => {
                let is_everywhere = matches!(cells, Selection::All);
                let mut is_inside = vec![is_everywhere; mesh.node_count()];
                if !is_everywhere {
                    inside().flat_map(|cell| mesh.cell(cell)).for_each(|node| is_inside[node] = true);
                }
                let nodes: Vec<u32> =
                    (0..).zip(is_inside).filter_map(|(node, is_inside)| is_inside.then_some(node)).collect();
                let values = self.at_nodes(mesh, &nodes)?;
                if let Some(&first) =
                    values.first().filter(|&&first| values.iter().all(|&value| value == first))
                {
                    return Ok(Table::Constant(first));
                }
                let mut all = vec![0.0; mesh.node_count()];
                nodes.iter().zip(values).for_each(|(&node, value)| all[node as usize] = value);
                Ok(Table::ByNode(all))
            }
        }
    }
}

impl From<f64> for Field<'_> {
    fn from(value: f64) -> Self {
        Self(Samples::Constant(value))
    }
}

impl fmt::Debug for Field<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Field").finish_non_exhaustive()
    }
}

/// A mesh and a refinement of it, with the coarse cell that each fine one lies in.
#[derive(Clone, Copy)]
pub(crate) struct Way<'a> {
    pub(crate) coarse: &'a Mesh,
    pub(crate) fine: &'a Mesh,
    pub(crate) origins: &'a [u32],
}

/// Writes a function's values at many points, in a loop that the function is inlined into.
type AtPoints<'a, V> = dyn Fn(&[Vector], &mut [V]) + Sync + 'a;

pub(crate) enum Samples<'a, V: Clone> {
    Constant(V),
    Function(Box<AtPoints<'a, V>>),
    ByNode(Cow<'a, [V]>),
    ByCell(Cow<'a, [V]>),
}

impl<'a, V: Copy> Samples<'a, V> {
    pub(super) fn of_function(function: impl Fn(Vector) -> V + Sync + 'a) -> Self {
        Self::Function(Box::new(move |points, values| {
            values.iter_mut().zip(points).for_each(|(value, &at)| *value = function(at));
        }))
    }

    pub(super) fn borrowed(&self) -> Samples<'_, V> {
        match self {
            Self::Constant(value) => Samples::Constant(*value),
            Self::Function(function) => Samples::Function(Box::new(function)),
            Self::ByNode(values) => Samples::ByNode(Cow::Borrowed(values)),
            Self::ByCell(values) => Samples::ByCell(Cow::Borrowed(values)),
        }
    }

    /// On a finer mesh, where `add(sum, weight, value)` builds the means.
    pub(super) fn carried(
        &self,
        Way { coarse, fine, origins }: Way<'_>,
        add: fn(V, f64, V) -> V,
    ) -> Result<Samples<'_, V>>
    where
        V: Default + Send + Sync,
    {
        self.check_size(coarse)?;
        Ok(match self {
            Self::ByNode(values) => Samples::ByNode(fine.carried((coarse, origins), values, add).into()),
            Self::ByCell(values) => {
                Samples::ByCell(origins.iter().map(|&cell| in_cell(coarse, values, cell as usize)).collect())
            }
            _ => self.borrowed(),
        })
    }

    pub(crate) fn check_size(&self, mesh: &Mesh) -> Result<()> {
        match self {
            Self::ByNode(values) => check_size("number of values by node", mesh.node_count(), values.len()),
            Self::ByCell(values) if mesh.as_box().is_none_or(|shape| shape.cubes.len() != values.len()) => {
                check_size("number of values by cell", mesh.cell_count(), values.len())
            }
            _ => Ok(()),
        }
    }
}

/// A cell's place among `len` values by cell or by cube.
#[inline(always)]
fn entry_of(mesh: &Mesh, len: usize, cell: usize) -> usize {
    mesh.as_box()
        .filter(|shape| shape.cubes.len() == len)
        .map_or(cell, |shape| shape.cube_and_simplex(cell).0)
}

#[inline(always)]
pub(crate) fn in_cell<V: Copy>(mesh: &Mesh, values: &[V], cell: usize) -> V {
    values[entry_of(mesh, values.len(), cell)]
}

/// A [`Field`] that borrows nothing.
#[derive(Debug)]
pub(crate) enum Table {
    Constant(f64),
    ByNode(Vec<f64>),
    ByCell(Vec<f64>),
}

impl Table {
    /// The value at a `node`, as seen from one of its cells.
    #[inline]
    pub(crate) fn at(&self, mesh: &Mesh, cell: usize, node: usize) -> f64 {
        match self {
            Self::Constant(value) => *value,
            Self::ByNode(values) => values[node],
            Self::ByCell(values) => in_cell(mesh, values, cell),
        }
    }

    /// Each node's share of the integral over some `cells`.
    pub(crate) fn lumped(&self, mesh: &Mesh, cells: &Selection) -> Vec<f64> {
        let Some(shape) =
            mesh.as_box().filter(|_| matches!(cells, Selection::All) && !matches!(self, Self::ByCell(_)))
        else {
            return mesh.lumped(cells, |cell, node| self.at(mesh, cell, node));
        };
        let mut shares = BoxWeights::new(mesh, shape).all();
        blocks(shares.len(), [&mut shares], |nodes, [shares]| {
            nodes.zip(shares).for_each(|(node, share)| *share = weighted(*share, self.at(mesh, 0, node)));
        });
        shares
    }
}
