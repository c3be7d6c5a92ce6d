//! The integral on any mesh, and on a few unknowns of a box: cell by cell.

use std::f64::consts::TAU;
use std::ops::Range;

use super::batch::{BATCH_LEN, Batch, Law, Quantity};
use super::cell_list::CellList;
use crate::fem::element::simplex::Element;
use crate::fem::element::vector::{Vector, apply, combine, dot};
use crate::fem::system::numbering::{FixedNode, Numbering};
use crate::linalg::SparseMatrix;
use crate::linalg::parallel::{Pool, fill, reduce};
use crate::linalg::rows::build_rows;
use crate::linalg::tasks::for_each_task;

/// The cells, with the memory for passes over them.
pub(super) struct Cells {
    list: CellList,
    work_spaces: Pool<Box<WorkSpace>>,
    /// A few numbers for each cell.
    by_cell: Pool<Vec<f64>>,
}

impl Cells {
    pub(super) fn new(numbering: &Numbering) -> Self {
        Self { list: CellList::new(numbering), work_spaces: Pool::default(), by_cell: Pool::default() }
    }
}

#[derive(Default)]
struct WorkSpace {
    batch: Batch,
    geometry: BatchGeometry,
    /// One more than each unknown's place in a list, or zero outside it.
    places: Vec<u32>,
    cells: Vec<u32>,
}

/// For each point of a batch, its measure and the gradients of its cell's basis functions.
#[derive(Default)]
struct BatchGeometry {
    measures: Vec<f64>,
    gradients: Vec<Vector>,
}

/// A function on the cells, with their law.
pub(super) struct CellField<'a> {
    pub(super) cells: &'a Cells,
    pub(super) law: &'a Law<'a>,
    /// By unknown.
    pub(super) values: &'a [f64],
    pub(super) fixed: &'a [FixedNode],
}

/// One cell of a batch that has been evaluated.
#[derive(Clone, Copy)]
struct Evaluated<'a> {
    batch: &'a Batch,
    geometry: &'a BatchGeometry,
    nodes: usize,
    /// Its first point in the batch.
    first: usize,
}

impl Evaluated<'_> {
    /// The integral of a function of the point and of the basis functions' gradients there.
    #[inline(always)]
    fn integral(self, integrand: impl Fn(usize, &[Vector]) -> f64) -> f64 {
        let BatchGeometry { measures, gradients } = self.geometry;
        let points = self.first..self.first + self.batch.points_per_cell;
        points.map(|k| measures[k] * integrand(k, &gradients[k * self.nodes..][..self.nodes])).sum()
    }

    /// ∫σ·∇φₚ.
    #[inline(always)]
    fn force(self, p: usize) -> f64 {
        self.integral(|k, gradients| dot(self.batch.flux(k), gradients[p]))
    }

    /// ∫∇φₚᵀK∇φ_q.
    #[inline(always)]
    fn coupling(self, p: usize, q: usize) -> f64 {
        self.integral(|k, gradients| {
            dot(apply(&self.batch.tangent(k), gradients[p.min(q)]), gradients[p.max(q)])
        })
    }
}

/// The place of a pair of a cell's nodes among all such pairs.
#[inline(always)]
fn edge(p: usize, q: usize) -> usize {
    let later = p.max(q);
    later * (later - 1) / 2 + p.min(q)
}

impl CellField<'_> {
    /// Calls `visit` on each of the `cells`, which are evaluated in batches.
    #[inline(always)]
    fn for_each(
        &self,
        quantity: Quantity,
        (batch, geometry): (&mut Batch, &mut BatchGeometry),
        cells: &[u32],
        mut visit: impl FnMut(usize, Evaluated<'_>),
    ) {
        let basis = self.cells.list.basis;
        batch.points_per_cell = basis.rule.len();
        geometry.measures.resize(BATCH_LEN, 0.0);
        geometry.gradients.resize(BATCH_LEN * basis.len(), [0.0; 3]);
        for cells in cells.chunks(BATCH_LEN / basis.rule.len()) {
            match (basis.corners, basis.order) {
                (3, 1) => self.load::<3, 3>(cells, batch, geometry),
                (_, 1) => self.load::<4, 4>(cells, batch, geometry),
                (3, _) => self.load::<3, 7>(cells, batch, geometry),
                _ => self.load::<4, 15>(cells, batch, geometry),
            }
            (self.law)(quantity, batch);
            for (k, &cell) in cells.iter().enumerate() {
                visit(
                    cell as usize,
                    Evaluated { batch, geometry, nodes: basis.len(), first: k * basis.rule.len() },
                );
            }
        }
    }

    /// For cells of `C` corners and `N` nodes.
    fn load<const C: usize, const N: usize>(
        &self,
        cells: &[u32],
        batch: &mut Batch,
        geometry: &mut BatchGeometry,
    ) {
        let (list, all_gradients) = (&self.cells.list, geometry.gradients.as_chunks_mut::<N>().0);
        let value = |i: u32| {
            self.values
                .get(i as usize)
                .copied()
                .unwrap_or_else(|| self.fixed[i as usize - self.values.len()].value)
        };
        batch.len = 0;
        for cell in cells.iter().map(|&cell| cell as usize) {
            let (corners, nodes) = (list.corners::<C>(cell), &list.nodes(cell)[..N]);
            let (element, values) =
                (Element::of(&corners), std::array::from_fn::<_, N, _>(|p| value(nodes[p])));
            for (&(at, weight), slopes) in list.basis.rule.iter().zip(&list.basis.slopes) {
                let gradient = |p: usize| {
                    if N == C { element.gradients[p] } else { combine(slopes[p], &element.gradients[..C]) }
                };
                let (k, gradients, position) =
                    (batch.len, std::array::from_fn(gradient), combine(at, &corners));
                let slope = combine(values[1..].iter().map(|value| value - values[0]), &gradients[1..]);
                (0..3).for_each(|axis| {
                    (batch.centroids[axis][k], batch.gradients[axis][k]) = (position[axis], slope[axis])
                });
                geometry.measures[k] =
                    weight * element.measure * if list.is_axisymmetric { TAU * position[0] } else { 1.0 };
                (batch.cells[k], all_gradients[k], batch.len) = (list.numbers[cell], gradients, k + 1);
            }
        }
    }

    #[inline(always)]
    fn for_range(&self, quantity: Quantity, range: Range<usize>, visit: impl FnMut(usize, Evaluated<'_>)) {
        self.cells.work_spaces.with(|space| {
            let WorkSpace { batch, geometry, cells, .. } = &mut **space;
            cells.clear();
            cells.extend(range.start as u32..range.end as u32);
            self.for_each(quantity, (batch, geometry), cells, visit);
        });
    }

    /// Evaluates all cells in parallel, has `write` store `width` numbers for each, and hands those to `finish`.
    fn by_cell<R>(
        &self,
        quantity: Quantity,
        width: usize,
        write: impl Fn(Evaluated<'_>, &mut [f64]) + Sync,
        finish: impl FnOnce(&[f64]) -> R,
    ) -> R {
        const TASK_LEN: usize = 32 * BATCH_LEN;
        self.cells.by_cell.with(|values| {
            let len = width * self.cells.list.numbers.len();
            if values.len() < len {
                *values = vec![0.0; len];
            }
            for_each_task(values[..len].chunks_mut(width * TASK_LEN).enumerate(), |(task, values)| {
                let first = task * TASK_LEN;
                self.for_range(quantity, first..first + values.len() / width, |cell, evaluated| {
                    write(evaluated, &mut values[(cell - first) * width..][..width]);
                });
            });
            finish(values)
        })
    }

    pub(super) fn integral(&self) -> f64 {
        reduce(self.cells.list.numbers.len(), |cells| {
            let mut total = 0.0;
            self.for_range(Quantity::Value, cells, |_, cell| {
                total += cell.integral(|k, _| cell.batch.results[0][k])
            });
            total
        })
    }

    /// Writes the integral's derivative by each unknown.
    pub(super) fn write_forces(&self, forces: &mut [f64]) {
        let width = self.cells.list.basis.len();
        let write = |cell: Evaluated<'_>, forces: &mut [f64]| {
            forces.iter_mut().enumerate().for_each(|(p, force)| *force = cell.force(p))
        };
        self.by_cell(Quantity::Flux, width, write, |by_node| {
            fill(forces, |i| self.cells.list.around(i).map(|(cell, p)| by_node[width * cell + p]).sum());
        });
    }

    /// The same for some distinct unknowns.
    pub(super) fn write_some_forces(&self, unknowns: &[u32], forces: &mut [f64]) {
        let list = &self.cells.list;
        self.cells.work_spaces.with(|space| {
            let WorkSpace { batch, geometry, places, cells } = &mut **space;
            if places.is_empty() {
                *places = vec![0; list.points.len()];
            }
            cells.clear();
            for (&i, place) in unknowns.iter().zip(1..) {
                // A cell comes with the first of its nodes.
                let is_new =
                    |cell: &usize| list.nodes(*cell).iter().fold(0, |any, &j| any | places[j as usize]) == 0;
                cells.extend(
                    list.around(i as usize).map(|(cell, _)| cell).filter(is_new).map(|cell| cell as u32),
                );
                places[i as usize] = place;
            }
            // Periodic partners may be nodes of one cell.
            cells.dedup();
            forces.fill(0.0);
            self.for_each(Quantity::Flux, (batch, geometry), cells, |cell, evaluated| {
                for (p, &j) in list.nodes(cell).iter().enumerate() {
                    if let Some(place) = places[j as usize].checked_sub(1) {
                        forces[place as usize] += evaluated.force(p);
                    }
                }
            });
            unknowns.iter().for_each(|&i| places[i as usize] = 0);
        });
    }

    pub(super) fn hessian_row(&self, i: usize, entry: &mut dyn FnMut(usize, f64)) {
        let list = &self.cells.list;
        self.cells.work_spaces.with(|space| {
            let WorkSpace { batch, geometry, cells, .. } = &mut **space;
            cells.clear();
            cells.extend(list.around(i).map(|(cell, _)| cell as u32));
            let (mut own_nodes, mut diagonal) = (list.around(i).map(|(_, p)| p), 0.0);
            self.for_each(Quantity::Tangent, (batch, geometry), cells, |cell, evaluated| {
                let p = own_nodes.next().unwrap_or(0);
                for (q, &j) in list.nodes(cell).iter().enumerate().filter(|&(q, _)| q != p) {
                    let coupling = evaluated.coupling(p, q);
                    diagonal -= coupling;
                    if (j as usize) < list.unknowns() {
                        entry(j as usize, coupling);
                    }
                }
            });
            entry(i, diagonal);
        });
    }

    /// The integral's Hessian, with `diagonal(i)` added to each diagonal entry. It is symmetric exactly.
    pub(super) fn hessian(&self, diagonal: impl Fn(usize) -> f64 + Sync) -> SparseMatrix {
        let (list, pattern, width) =
            (&self.cells.list, self.cells.list.pattern(), edge(0, self.cells.list.basis.len()));
        let write = |cell: Evaluated<'_>, couplings: &mut [f64]| {
            for q in 1..list.basis.len() {
                (0..q).for_each(|p| couplings[edge(p, q)] = cell.coupling(p, q));
            }
        };
        self.by_cell(Quantity::Tangent, width, write, |by_edge| {
            build_rows(list.unknowns(), list.unknowns(), Vec::new, |i, sums: &mut Vec<f64>, writer| {
                // The fixed nodes come after all columns, and share the last place.
                let columns = pattern.row_slices(i).0;
                let place = |j: u32| columns.iter().filter(|&&column| column < j).count();
                sums.clear();
                sums.resize(columns.len() + 1, 0.0);
                for (cell, p) in list.around(i) {
                    for (q, &j) in list.nodes(cell).iter().enumerate().filter(|&(_, &j)| j as usize != i) {
                        sums[place(j)] += by_edge[width * cell + edge(p, q)];
                    }
                }
                sums[place(i as u32)] = diagonal(i) - sums.iter().sum::<f64>();
                columns.iter().zip(&*sums).for_each(|(&j, &sum)| writer.push(j, sum));
            })
        })
    }
}
