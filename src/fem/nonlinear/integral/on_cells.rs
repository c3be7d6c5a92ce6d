//! The integral on any mesh, and on a few unknowns of a box: cell by cell.

use std::ops::Range;
use std::sync::OnceLock;

use super::batch::{BATCH_LEN, Batch, Law, Quantity};
use crate::fem::element::simplex::Element;
use crate::fem::element::vector::{Vector, combine, dot};
use crate::fem::system::numbering::{FixedNode, Numbering};
use crate::linalg::SparseMatrix;
use crate::linalg::parallel::{Pool, fill, reduce};
use crate::linalg::rows::build_rows;
use crate::linalg::tasks::for_each_task;

/// The mesh in the order of the unknowns. The fixed nodes are numbered after them.
pub(super) struct CellList {
    /// Of a cell.
    corner_count: usize,
    is_axisymmetric: bool,
    points: Vec<Vector>,
    /// The corners of each cell, by rising least corner, and its number in the mesh.
    cells: Vec<[u32; 4]>,
    numbers: Vec<u32>,
    /// On a periodic mesh, the corners as places in `points`, where the images come last. Otherwise empty.
    periodic_corners: Vec<[u32; 4]>,
    /// For each unknown, a run of its cells, each with the corner that the unknown is.
    offsets: Vec<usize>,
    incidence: Vec<(u32, u8)>,
    /// That of the Hessian, once it has been assembled.
    pattern: OnceLock<SparseMatrix>,
    work_spaces: Pool<Box<WorkSpace>>,
    /// A few numbers for each cell.
    by_cell: Pool<Vec<f64>>,
}

struct WorkSpace {
    batch: Batch,
    elements: [Element; BATCH_LEN],
    /// One more than each unknown's place in a list, or zero outside it.
    places: Vec<u32>,
    cells: Vec<u32>,
}

impl Default for WorkSpace {
    fn default() -> Self {
        let elements = [Element { measure: 0.0, gradients: [[0.0; 3]; 4] }; BATCH_LEN];
        Self { batch: Batch::default(), elements, places: Vec::new(), cells: Vec::new() }
    }
}

/// Sorts `items` by their keys, which lie below `len`, and gives the start of each key's run.
fn counting_sort<V: Copy + Default>(
    len: usize,
    items: impl Iterator<Item = (usize, V)> + Clone,
) -> (Vec<usize>, Vec<V>) {
    // Shifted by one place, so that each cursor ends up as the start of the next run.
    let mut offsets = vec![0; len + 2];
    items.clone().for_each(|(key, _)| offsets[key + 2] += 1);
    (2..len + 2).for_each(|key| offsets[key] += offsets[key - 1]);
    let mut sorted = vec![V::default(); offsets[len + 1]];
    items.for_each(|(key, value)| {
        sorted[offsets[key + 1]] = value;
        offsets[key + 1] += 1;
    });
    offsets.pop();
    (offsets, sorted)
}

impl CellList {
    /// It starts no parallel work, so that threads can wait for it.
    pub(super) fn new(Numbering { mesh, nodes, fixed, .. }: &Numbering) -> Self {
        let classes = &mesh.periodicity.classes;
        let order = nodes.iter().map(|&node| node as usize).chain(fixed.iter().map(|fixed| fixed.node));
        let order = order.chain(classes.images().map(|[image, _]| image));
        let mut point_places = vec![0; mesh.node_count()];
        order.clone().zip(0..).for_each(|(node, place)| point_places[node] = place);
        let mut places = point_places.clone();
        classes.copy_to_images(&mut places);
        let renumbered = |cell: usize, places: &[u32]| {
            let mut corners = [u32::MAX; 4];
            corners.iter_mut().zip(mesh.cell(cell)).for_each(|(corner, node)| *corner = places[node]);
            corners
        };
        let unsorted: Vec<[u32; 4]> = (0..mesh.cell_count()).map(|cell| renumbered(cell, &places)).collect();
        let least =
            |corners: &[u32; 4]| corners.iter().fold(u32::MAX, |least, &corner| least.min(corner)) as usize;
        let (_, numbers) = counting_sort(places.len(), unsorted.iter().map(least).zip(0_u32..));
        let cells: Vec<[u32; 4]> = numbers.iter().map(|&cell| unsorted[cell as usize]).collect();
        let periodic_cells = numbers.iter().take_while(|_| !classes.is_empty());
        let periodic_corners = periodic_cells.map(|&cell| renumbered(cell as usize, &point_places)).collect();

        let corners = cells
            .iter()
            .zip(0..)
            .flat_map(|(corners, cell)| corners.iter().zip(0..).map(move |(&i, p)| (i as usize, (cell, p))));
        let (offsets, incidence) =
            counting_sort(nodes.len(), corners.filter(|corner| corner.0 < nodes.len()));
        Self {
            corner_count: mesh.dimension() + 1,
            is_axisymmetric: mesh.is_axisymmetric(),
            points: order.map(|node| mesh.point(node)).collect(),
            cells,
            periodic_corners,
            numbers,
            offsets,
            incidence,
            pattern: OnceLock::new(),
            work_spaces: Pool::default(),
            by_cell: Pool::default(),
        }
    }

    fn unknowns(&self) -> usize {
        self.offsets.len() - 1
    }

    fn around(&self, i: usize) -> impl Iterator<Item = (usize, usize)> {
        self.incidence[self.offsets[i]..self.offsets[i + 1]]
            .iter()
            .map(|&(cell, p)| (cell as usize, usize::from(p)))
    }

    fn corners(&self, cell: usize) -> &[u32] {
        &self.cells[cell][..self.corner_count]
    }

    fn pattern(&self) -> &SparseMatrix {
        if let Some(pattern) = self.pattern.get() {
            return pattern;
        }
        // Outside the lock: a thread that waits for parallel work may take up a task that asks again.
        let len = self.unknowns();
        let pattern = build_rows(len, len, Vec::new, |i, columns: &mut Vec<u32>, writer| {
            columns.clear();
            columns.extend(
                self.around(i).flat_map(|(cell, _)| self.corners(cell)).filter(|&&j| (j as usize) < len),
            );
            columns.sort_unstable();
            columns.dedup();
            columns.iter().for_each(|&j| writer.push(j, 0.0));
        });
        self.pattern.get_or_init(|| pattern)
    }
}

/// A function on the cells, with their law.
pub(super) struct CellField<'a> {
    pub(super) list: &'a CellList,
    pub(super) law: &'a Law<'a>,
    /// By unknown.
    pub(super) values: &'a [f64],
    pub(super) fixed: &'a [FixedNode],
}

/// One cell of a batch that has been evaluated.
#[derive(Clone, Copy)]
struct Evaluated<'a> {
    batch: &'a Batch,
    element: &'a Element,
    k: usize,
}

impl Evaluated<'_> {
    /// measure·σ·∇λₚ.
    #[inline(always)]
    fn force(self, p: usize) -> f64 {
        self.element.measure * dot(self.batch.flux(self.k), self.element.gradients[p])
    }

    /// measure·∇λₚᵀK∇λ_q.
    #[inline(always)]
    fn coupling(self, p: usize, q: usize) -> f64 {
        let Element { measure, gradients } = self.element;
        measure * dot(combine(gradients[p.min(q)], &self.batch.tangent(self.k)), gradients[p.max(q)])
    }
}

/// The place of the edge between two corners, among the first three of a triangle or the six of a tetrahedron.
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
        (batch, elements): (&mut Batch, &mut [Element; BATCH_LEN]),
        cells: &[u32],
        mut visit: impl FnMut(usize, Evaluated<'_>),
    ) {
        for cells in cells.chunks(BATCH_LEN) {
            if self.list.corner_count == 3 {
                self.load::<3>(cells, batch, elements)
            } else {
                self.load::<4>(cells, batch, elements)
            }
            (self.law)(quantity, batch);
            for (k, (&cell, element)) in cells.iter().zip(&*elements).enumerate() {
                visit(cell as usize, Evaluated { batch, element, k });
            }
        }
    }

    fn load<const N: usize>(&self, cells: &[u32], batch: &mut Batch, elements: &mut [Element; BATCH_LEN]) {
        let CellList { points, numbers, periodic_corners, .. } = self.list;
        let point_places = if periodic_corners.is_empty() { &self.list.cells } else { periodic_corners };
        let value = |i: u32| {
            self.values
                .get(i as usize)
                .copied()
                .unwrap_or_else(|| self.fixed[i as usize - self.values.len()].value)
        };
        batch.len = cells.len();
        for (k, (&cell, element)) in cells.iter().zip(elements).enumerate() {
            let (mut corners, mut values) = ([[0.0; 3]; N], [0.0; N]);
            for (p, &i) in self.list.cells[cell as usize][..N].iter().enumerate() {
                (corners[p], values[p]) = (points[point_places[cell as usize][p] as usize], value(i));
            }
            *element = Element::of(&corners);
            batch.cells[k] = numbers[cell as usize];
            for (axis, &first) in corners[0].iter().enumerate() {
                let (mut sum, mut slope) = (first, 0.0);
                for p in 1..N {
                    sum += corners[p][axis];
                    slope += (values[p] - values[0]) * element.gradients[p][axis];
                }
                (batch.centroids[axis][k], batch.gradients[axis][k]) = (sum * (1.0 / N as f64), slope);
            }
            if self.list.is_axisymmetric {
                element.measure *= std::f64::consts::TAU * batch.centroids[0][k];
            }
        }
    }

    #[inline(always)]
    fn for_range(&self, quantity: Quantity, range: Range<usize>, visit: impl FnMut(usize, Evaluated<'_>)) {
        self.list.work_spaces.with(|space| {
            let WorkSpace { batch, elements, cells, .. } = &mut **space;
            cells.clear();
            cells.extend(range.start as u32..range.end as u32);
            self.for_each(quantity, (batch, elements), cells, visit);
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
        self.list.by_cell.with(|values| {
            let len = width * self.list.cells.len();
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
        reduce(self.list.cells.len(), |cells| {
            let mut total = 0.0;
            self.for_range(Quantity::Value, cells, |_, cell| {
                total += cell.element.measure * cell.batch.results[0][cell.k]
            });
            total
        })
    }

    /// Writes the integral's derivative by each unknown.
    pub(super) fn write_forces(&self, forces: &mut [f64]) {
        let width = self.list.corner_count;
        let write = |cell: Evaluated<'_>, forces: &mut [f64]| {
            forces.iter_mut().enumerate().for_each(|(p, force)| *force = cell.force(p))
        };
        self.by_cell(Quantity::Flux, width, write, |by_corner| {
            fill(forces, |i| self.list.around(i).map(|(cell, p)| by_corner[width * cell + p]).sum());
        });
    }

    /// The same for some distinct unknowns.
    pub(super) fn write_some_forces(&self, unknowns: &[u32], forces: &mut [f64]) {
        let list = self.list;
        list.work_spaces.with(|space| {
            let WorkSpace { batch, elements, places, cells } = &mut **space;
            if places.is_empty() {
                *places = vec![0; list.points.len()];
            }
            cells.clear();
            for (&i, place) in unknowns.iter().zip(1..) {
                // A cell comes with the first of its corners.
                let is_new = |cell: &usize| {
                    list.corners(*cell).iter().fold(0, |any, &j| any | places[j as usize]) == 0
                };
                cells.extend(
                    list.around(i as usize).map(|(cell, _)| cell).filter(is_new).map(|cell| cell as u32),
                );
                places[i as usize] = place;
            }
            // Periodic partners may be corners of one cell.
            cells.dedup();
            forces.fill(0.0);
            self.for_each(Quantity::Flux, (batch, elements), cells, |cell, evaluated| {
                for (p, &j) in list.corners(cell).iter().enumerate() {
                    if let Some(place) = places[j as usize].checked_sub(1) {
                        forces[place as usize] += evaluated.force(p);
                    }
                }
            });
            unknowns.iter().for_each(|&i| places[i as usize] = 0);
        });
    }

    pub(super) fn hessian_row(&self, i: usize, entry: &mut dyn FnMut(usize, f64)) {
        let list = self.list;
        list.work_spaces.with(|space| {
            let WorkSpace { batch, elements, cells, .. } = &mut **space;
            cells.clear();
            cells.extend(list.around(i).map(|(cell, _)| cell as u32));
            let (mut own_corners, mut diagonal) = (list.around(i).map(|(_, p)| p), 0.0);
            self.for_each(Quantity::Tangent, (batch, elements), cells, |cell, evaluated| {
                let p = own_corners.next().unwrap_or(0);
                for (q, &j) in list.corners(cell).iter().enumerate().filter(|&(q, _)| q != p) {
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
        let (list, pattern, width) = (self.list, self.list.pattern(), edge(0, self.list.corner_count));
        let write = |cell: Evaluated<'_>, couplings: &mut [f64]| {
            for q in 1..list.corner_count {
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
                    for (q, &j) in list.corners(cell).iter().enumerate().filter(|&(_, &j)| j as usize != i) {
                        sums[place(j)] += by_edge[width * cell + edge(p, q)];
                    }
                }
                sums[place(i as u32)] = diagonal(i) - sums.iter().sum::<f64>();
                columns.iter().zip(&*sums).for_each(|(&j, &sum)| writer.push(j, sum));
            })
        })
    }
}
