//! The integral on a box whose unknowns are a block: by lines of cubes, with a stencil as its Hessian.

use super::batch::{BATCH_LEN, Batch, Law, Quantity};
use crate::fem::assembly::box_stiffness::{Variation, stencil_of_cells, walk};
use crate::fem::assembly::cube_strips::{CubeStrips, RecentCubes, Writer};
use crate::fem::mesh::boxes::BoxMesh;
use crate::fem::system::numbering::Block;
use crate::linalg::parallel::PARALLEL_LEN;
use crate::linalg::stencil::Stencil;
use crate::linalg::tasks::{for_each_task, map_runs};
use crate::linalg::vector::{sum, update};

/// Runs of lines for each thread. Each evaluates the cubes before its first line again.
const SLABS_PER_THREAD: usize = 3;

/// A function on a box, with the law of its cells.
pub(super) struct BoxField<'a> {
    shape: &'a BoxMesh,
    law: &'a Law<'a>,
    /// By node.
    values: &'a [f64],
    /// For each simplex of a cube, the x of its centroids in any line.
    centroid_xs: Vec<Vec<f64>>,
}

/// What one entry of the flux in one simplex of a cube adds to the force on one of its corners.
struct Contribution {
    corner: [usize; 3],
    simplex: usize,
    axis: usize,
    factor: f64,
}

impl<'a> BoxField<'a> {
    pub(super) fn new(shape: &'a BoxMesh, law: &'a Law<'a>, values: &'a [f64]) -> Self {
        let xs = |simplex: usize| shape.centroids(0, simplex).map(|at| at[0]).collect();
        Self { shape, law, values, centroid_xs: (0..shape.orders().len()).map(xs).collect() }
    }

    /// Evaluates one of the simplices in each cube of a line, and calls `take` with the first x of each batch.
    fn evaluate(
        &self,
        quantity: Quantity,
        [line, simplex]: [usize; 2],
        batch: &mut Batch,
        mut take: impl FnMut(usize, &Batch),
    ) {
        let (shape, stride) = (self.shape, self.shape.orders().len());
        let [y, z] = shape.cubes.line_position(line);
        let [_, centroid_y, centroid_z] = shape.centroids(line, simplex).next().unwrap_or_default();
        batch.centroids[1].fill(centroid_y);
        batch.centroids[2].fill(centroid_z);
        for (first, xs) in (0..).step_by(BATCH_LEN).zip(self.centroid_xs[simplex].chunks(BATCH_LEN)) {
            batch.len = xs.len();
            batch.centroids[0][..xs.len()].copy_from_slice(xs);
            let first_cell = shape.cells_in(line).start + first * stride + simplex;
            batch.cells.iter_mut().zip(0..).for_each(|(cell, k)| *cell = (first_cell + k * stride) as u32);
            // Each step of the simplex's walk gives the slope along one axis.
            let mut from = shape.nodes.node([first, y, z]);
            for &axis in &shape.orders()[simplex][..shape.dimension] {
                let (to, scale) =
                    (from + shape.nodes.0[..axis].iter().product::<usize>(), shape.spacing[axis].recip());
                let ends = [&self.values[from..], &self.values[to..]];
                update(&mut batch.gradients[axis][..xs.len()], ends, |_, [from, to]| scale * (to - from));
                from = to;
            }
            (self.law)(quantity, batch);
            take(first, batch);
        }
    }

    /// Writes these columns of the results.
    fn writer(&self, quantity: Quantity, columns: &'static [usize]) -> Writer<'_> {
        let mut batch = Batch::default();
        Box::new(move |mut strips: CubeStrips<'_>| {
            self.evaluate(quantity, [strips.line, strips.simplex], &mut batch, |first, batch| {
                for &k in columns {
                    strips.component(k)[first..][..batch.len].copy_from_slice(&batch.results[k][..batch.len]);
                }
            });
        })
    }

    pub(super) fn integral(&self) -> f64 {
        let of_line = |batch: &mut Batch, line: usize| {
            let mut total = 0.0;
            for simplex in 0..self.shape.orders().len() {
                self.evaluate(Quantity::Value, [line, simplex], batch, |_, batch| {
                    total += sum([&batch.results[0][..batch.len]], |[w]| w)
                });
            }
            total
        };
        let (cubes, measure) = (self.shape.cubes, self.shape.cell_measure());
        let sums = map_runs(cubes.line_count(), PARALLEL_LEN.div_ceil(cubes.line_len()), |lines| {
            let mut batch = Batch::default();
            lines.map(|line| of_line(&mut batch, line)).sum::<f64>()
        });
        measure * sums.into_iter().sum::<f64>()
    }

    /// measure·σ·∇λ: each step of a walk pulls its ends towards each other.
    fn contributions(&self) -> Vec<Contribution> {
        let (shape, mut all) = (self.shape, Vec::new());
        for (simplex, order) in shape.orders().iter().map(|order| &order[..shape.dimension]).enumerate() {
            for (&axis, ends) in order.iter().zip(walk(order).windows(2)) {
                let factor = shape.cell_measure() / shape.spacing[axis];
                all.push(Contribution { corner: ends[0], simplex, axis, factor: -factor });
                all.push(Contribution { corner: ends[1], simplex, axis, factor });
            }
        }
        all
    }

    /// Writes the integral's derivative by each unknown.
    pub(super) fn write_forces(&self, block: &Block, forces: &mut [f64]) {
        let (contributions, [xs, ys, zs]) = (self.contributions(), &block.ranges);
        let slab_count =
            (forces.len() / PARALLEL_LEN).clamp(1, SLABS_PER_THREAD * rayon::current_num_threads());
        let slab_lines = block.extent.line_count().div_ceil(slab_count);
        let columns: &[usize] = &[0, 1, 2][..self.shape.dimension];
        for_each_task(forces.chunks_mut(slab_lines * xs.len()).enumerate(), |(slab, forces)| {
            let mut cubes = RecentCubes::new(self.shape, columns.len(), self.writer(Quantity::Flux, columns));
            for (line, forces) in (slab * slab_lines..).zip(forces.chunks_mut(xs.len())) {
                let [y, z] = block.extent.line_position(line);
                let line = self.shape.nodes.line([ys.start + y, zs.start + z]);
                forces.fill(0.0);
                for &Contribution { corner, simplex, axis, factor } in &contributions {
                    if let Some(fluxes) = cubes.seen_from(line, corner, simplex, axis) {
                        update(forces, [&fluxes[xs.start..]], |total, [flux]| total + factor * flux);
                    }
                }
            }
        });
    }

    /// The integral's Hessian, with the `diagonal` entries added at some rising nodes.
    pub(super) fn hessian(&self, block: &Block, diagonal: &[(u32, f64)]) -> Stencil {
        let columns: &[usize] = if self.shape.dimension == 2 { &[0, 1, 3] } else { &[0, 1, 2, 3, 4, 5] };
        let whole = stencil_of_cells(
            self.shape,
            Variation::TENSOR,
            &|| self.writer(Quantity::Tangent, columns),
            diagonal,
        );
        if block.extent == whole.extent() { whole } else { whole.block(&block.ranges) }
    }
}
