//! Values in the cells of a box mesh, a line of cubes at a time.

use crate::fem::mesh::boxes::BoxMesh;

/// The place for some components of a quantity, in one of the simplices of each cube in a line.
pub(crate) struct CubeStrips<'a> {
    shape: &'a BoxMesh,
    pub(crate) line: usize,
    pub(crate) simplex: usize,
    /// Each component's strip lies between two zeros.
    values: &'a mut [f64],
}

impl CubeStrips<'_> {
    /// The number of the first cell. The others follow at a stride of the simplices in a cube.
    pub(super) fn first_cell(&self) -> usize {
        self.shape.cells_in(self.line).start + self.simplex
    }

    pub(crate) fn component(&mut self, k: usize) -> &mut [f64] {
        let len = self.shape.cubes.line_len();
        &mut self.values[k * (len + 2) + 1..][..len]
    }
}

pub(crate) type Writer<'a> = Box<dyn FnMut(CubeStrips<'_>) + 'a>;

/// The most recent lines of cubes, which are enough for each to be evaluated once as the lines of nodes go by.
pub(crate) struct RecentCubes<'a> {
    shape: &'a BoxMesh,
    components: usize,
    write: Writer<'a>,
    /// Each is a line of cubes, with a strip for each simplex and component.
    slots: Vec<(Option<usize>, Vec<f64>)>,
}

impl<'a> RecentCubes<'a> {
    pub(crate) fn new(shape: &'a BoxMesh, components: usize, write: Writer<'a>) -> Self {
        let slot_count = if shape.dimension == 2 { 2 } else { shape.cubes.0[1] + 2 };
        Self { shape, components, write, slots: vec![(None, Vec::new()); slot_count] }
    }

    /// For each node of a line, a component in the cube that has the node as this `corner`. It is zero where
    /// there is no such cube, and `None` if there is none along the whole line.
    pub(crate) fn seen_from(
        &mut self,
        node_line: usize,
        [x, y, z]: [usize; 3],
        simplex: usize,
        component: usize,
    ) -> Option<&[f64]> {
        let (shape, behind) = (self.shape, [0, -(y as isize), -(z as isize)]);
        let line = shape.cubes.line_beside(shape.nodes.line_position(node_line), behind)?;
        let (slot, len) = (line % self.slots.len(), shape.cubes.line_len() + 2);
        let (held, values) = &mut self.slots[slot];
        if held.replace(line) != Some(line) {
            values.resize(shape.orders().len() * self.components * len, 0.0);
            for (simplex, values) in values.chunks_mut(self.components * len).enumerate() {
                (self.write)(CubeStrips { shape, line, simplex, values });
            }
        }
        Some(&values[(simplex * self.components + component) * len..][1 - x..len])
    }
}
