//! A sparse layout for fast products: sixteen rows side by side, one in each vector lane.
//!
//! Where the rows of a group are shifted copies of one band, as on any grid, the group needs no
//! gather and one index per diagonal. A group that repeats an earlier one shares its storage.
//!
//! Where rows differ much in length, those of a block are grouped by length, which saves padding.
//!
//! Square matrices are kept in difference form, (Ax)ᵢ = sᵢxᵢ + Σⱼ aᵢⱼ(xⱼ − xᵢ) with the row sum sᵢ.
//! Rounding the entries to `f32` then keeps constants in the kernel, which the diagonal would not.

mod pack;

use std::ops::Range;
use std::sync::Arc;

use super::memory::prefetch;
use super::parallel::{BLOCK, PARALLEL_LEN, heavy_blocks};
use super::rows::build_rows;
use super::vector::update;
use super::{SparseMatrix, simd};
use crate::linalg::tasks::map_tasks;
use crate::scalar::Real;

const LANES: usize = 16;

/// How many entries ahead of a product their memory is asked for.
const AHEAD: usize = 512;

/// Rows that are packed by one task, and within which groups share storage.
const SEGMENT: usize = 4 * BLOCK;
/// Weights that sum to one within this have done so before they were rounded to `f32`.
const WEIGHT_ROUNDING: f64 = 1e-6;

#[derive(Clone, Copy, Debug)]
struct Group {
    /// The column that the group's offsets count from.
    base: u32,
    /// Entries per row.
    width: u32,
    offsets: usize,
    values: usize,
    kind: Kind,
}

/// How a group's offsets are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    /// One for each entry of the first lane; the other lanes follow it.
    Banded,
    /// One for each entry of each lane.
    Wide,
    /// The same, in 16 bits and in `narrow_offsets`.
    Narrow,
}

#[derive(Debug, Default)]
struct Layout {
    groups: Vec<Group>,
    offsets: Vec<u32>,
    narrow_offsets: Vec<u16>,
    /// For each block, the row of each lane counted from the block's first; empty if the rows are in order.
    orders: Vec<Vec<[u16; LANES]>>,
}

#[derive(Debug)]
struct Segment<S, L = Arc<Layout>> {
    layout: L,
    /// Per group: the row sums if in difference form, then the entries.
    values: Vec<[S; LANES]>,
}

#[derive(Debug)]
pub(crate) struct Packed<S> {
    nrows: usize,
    ncols: usize,
    differences: bool,
    weight: usize,
    segments: Vec<Segment<S>>,
}

impl<S: Real> Packed<S> {
    /// Packs the first `nrows` rows of a square matrix, or of a member's rows of one, in difference form.
    pub(crate) fn operator(matrix: &SparseMatrix, nrows: usize) -> Self {
        Self::new(matrix, nrows, true)
    }

    /// Packs the first `nrows` rows entry by entry.
    pub(crate) fn plain(matrix: &SparseMatrix, nrows: usize) -> Self {
        Self::new(matrix, nrows, false)
    }

    /// Packs a matrix of any shape.
    pub(crate) fn transfer(matrix: &SparseMatrix) -> Self {
        Self::plain(matrix, matrix.nrows())
    }

    fn new(matrix: &SparseMatrix, nrows: usize, differences: bool) -> Self {
        let pack = |k: usize| Segment::pack(matrix, k * SEGMENT..nrows.min((k + 1) * SEGMENT), differences);
        let segments = if matrix.entry_count() <= 4 * PARALLEL_LEN {
            (0..nrows.div_ceil(SEGMENT)).map(pack).collect::<Vec<_>>()
        } else {
            map_tasks(nrows.div_ceil(SEGMENT), pack)
        };
        let cost = |group: &Group| group.width as usize * if group.kind == Kind::Banded { 1 } else { 4 };
        let total: usize =
            segments.iter().flat_map(|segment: &Segment<S>| &segment.layout.groups).map(cost).sum();
        Self {
            nrows,
            ncols: matrix.ncols(),
            differences,
            weight: 1 + total * LANES / (8 * nrows.max(1)),
            segments,
        }
    }

    /// The same matrix times `scale`, in another precision.
    pub(crate) fn cast<V: Real>(&self, scale: f64) -> Packed<V> {
        let cast = |segment: &Segment<S>| {
            let mut values = vec![[V::zero(); LANES]; segment.values.len()];
            update(values.as_flattened_mut(), [segment.values.as_flattened()], |_, [value]| {
                V::of(value.widen() * scale)
            });
            Segment { layout: Arc::clone(&segment.layout), values }
        };
        let segments = if self.nrows * self.weight <= PARALLEL_LEN {
            self.segments.iter().map(cast).collect()
        } else {
            map_tasks(self.segments.len(), |k| cast(&self.segments[k]))
        };
        Packed {
            nrows: self.nrows,
            ncols: self.ncols,
            differences: self.differences,
            weight: self.weight,
            segments,
        }
    }

    pub(crate) fn nrows(&self) -> usize {
        self.nrows
    }

    pub(crate) fn ncols(&self) -> usize {
        self.ncols
    }

    /// The cost of a row's product, in plain passes over a row.
    pub(crate) fn weight(&self) -> usize {
        self.weight
    }

    /// A [`transfer`](Self::transfer) by rows again. Rows that summed to one before rounding do so again.
    pub(crate) fn unpack(&self) -> SparseMatrix {
        let mut places: Vec<u32> = (0..self.nrows as u32).collect();
        let orders = self.segments.iter().flat_map(|segment| &segment.layout.orders);
        for (first, order) in (0..).step_by(BLOCK).zip(orders) {
            (first..)
                .zip(order.as_flattened())
                .for_each(|(place, &row)| places[first + usize::from(row)] = place as u32);
        }
        build_rows(
            self.nrows,
            self.ncols,
            || (),
            |i, (), writer| {
                let Segment { layout, values } = &self.segments[i / SEGMENT];
                let place = places[i] as usize;
                let (group, lane) = (layout.groups[place % SEGMENT / LANES], place % LANES);
                let values =
                    values[group.values..][..group.width as usize].iter().map(|lanes| lanes[lane].widen());
                let sum = Some(values.clone().sum::<f64>())
                    .filter(|sum| (sum - 1.0).abs() < WEIGHT_ROUNDING)
                    .unwrap_or(1.0);
                for (slot, value) in values.enumerate().filter(|entry| entry.1 != 0.0) {
                    let offset = match group.kind {
                        Kind::Banded => layout.offsets[group.offsets + slot] + lane as u32,
                        Kind::Wide => layout.offsets[group.offsets + slot * LANES + lane],
                        Kind::Narrow => layout.narrow_offsets[group.offsets + slot * LANES + lane].into(),
                    };
                    writer.push(group.base + offset, value / sum);
                }
            },
        )
    }

    pub(crate) fn bytes(&self) -> usize {
        let bytes = |s: &Segment<S>| {
            size_of_val(&s.layout.groups[..])
                + size_of_val(&s.layout.offsets[..])
                + size_of_val(&s.layout.narrow_offsets[..])
                + s.layout.orders.iter().map(|order| size_of_val(&order[..])).sum::<usize>()
                + size_of_val(&s.values[..])
        };
        self.segments.iter().map(bytes).sum()
    }

    /// `product = self · x`, in parallel.
    pub(crate) fn apply<V: Real>(&self, x: &[V], product: &mut [V]) {
        heavy_blocks(self.nrows, self.weight, [product], |rows, [product]| {
            self.apply_block(x, rows, product)
        });
    }

    /// Writes one block of `self · x`, as [`heavy_blocks`] cuts them.
    pub(crate) fn apply_block<V: Real>(&self, x: &[V], rows: Range<usize>, product: &mut [V]) {
        assert!(x.len() >= self.ncols && rows.start.is_multiple_of(BLOCK) && product.len() == rows.len());
        if rows.is_empty() {
            return;
        }
        let segment = &self.segments[rows.start / SEGMENT];
        let groups = &segment.layout.groups[rows.start % SEGMENT / LANES..][..rows.len().div_ceil(LANES)];
        let order = &segment.layout.orders[rows.start % SEGMENT / BLOCK];
        if self.differences {
            simd(
                #[inline(always)]
                || segment.apply::<V, true>(groups, order, x, rows.start, product),
            );
        } else {
            simd(
                #[inline(always)]
                || segment.apply::<V, false>(groups, order, x, rows.start, product),
            );
        }
    }
}

impl<S: Real> Segment<S> {
    #[inline(always)]
    fn apply<V: Real, const DIFFERENCES: bool>(
        &self,
        groups: &[Group],
        order: &[[u16; LANES]],
        x: &[V],
        first: usize,
        product: &mut [V],
    ) {
        if !order.is_empty() {
            // Only whole blocks are sorted, so the remainders change nothing but to spare the bounds checks.
            let product = &mut product[..BLOCK];
            for (group, rows) in groups.iter().zip(order) {
                let mut own = [V::zero(); LANES];
                if DIFFERENCES {
                    own = gather(&x[first..][..BLOCK], rows);
                }
                let totals = std::hint::black_box(self.group_product::<V, DIFFERENCES>(group, x, own));
                rows.iter().zip(totals).for_each(|(&row, total)| product[usize::from(row) % BLOCK] = total);
            }
            return;
        }
        let (whole, tail) = product.as_chunks_mut::<LANES>();
        let mut row = first;
        for (group, out) in groups.iter().zip(whole) {
            let own = if DIFFERENCES { window(x, row) } else { [V::zero(); LANES] };
            *out = self.group_product::<V, DIFFERENCES>(group, x, own);
            row += LANES;
        }
        if let (Some(group), false) = (groups.last(), tail.is_empty()) {
            let mut own = [V::zero(); LANES];
            if DIFFERENCES {
                own[..tail.len()].copy_from_slice(&x[row..][..tail.len()]);
            }
            tail.copy_from_slice(&self.group_product::<V, DIFFERENCES>(group, x, own)[..tail.len()]);
        }
    }

    #[inline(always)]
    fn group_product<V: Real, const DIFFERENCES: bool>(
        &self,
        group: &Group,
        x: &[V],
        own: [V; LANES],
    ) -> [V; LANES] {
        let width = group.width as usize;
        let values = &self.values[group.values..][..width + usize::from(DIFFERENCES)];
        let x = &x[group.base as usize..];
        let mut total = [V::zero(); LANES];
        let mut add = |values: &[S; LANES], x: [V; LANES], subtract: bool| {
            prefetch::<S, LANES>(values, AHEAD);
            for lane in 0..LANES {
                total[lane] +=
                    V::of(values[lane].widen()) * if subtract { x[lane] - own[lane] } else { x[lane] };
            }
        };
        if DIFFERENCES {
            add(&values[0], own, false);
        }
        let values = &values[usize::from(DIFFERENCES)..];
        let Layout { offsets, narrow_offsets, .. } = &*self.layout;
        match group.kind {
            Kind::Banded => {
                for (values, &offset) in values.iter().zip(&offsets[group.offsets..]) {
                    add(values, window(x, offset as usize), DIFFERENCES);
                }
            }
            Kind::Wide => {
                for (values, offsets) in values.iter().zip(offsets[group.offsets..].as_chunks().0) {
                    add(values, gather(x, offsets), DIFFERENCES);
                }
            }
            Kind::Narrow => {
                for (values, offsets) in values.iter().zip(narrow_offsets[group.offsets..].as_chunks().0) {
                    prefetch::<u16, LANES>(offsets, AHEAD);
                    add(values, gather(x, offsets), DIFFERENCES);
                }
            }
        }
        total
    }
}

/// For a group's offsets and `x` from its base on, or for the rows in a block's order and that block of `x`.
#[inline(always)]
#[allow(unsafe_code)]
fn gather<V: Real, I: Copy + Into<u32>>(x: &[V], offsets: &[I; LANES]) -> [V; LANES] {
    let mut gathered = [V::zero(); LANES];
    for lane in 0..LANES {
        let offset = offsets[lane].into() as usize;
        debug_assert!(offset < x.len());
        // A volatile read is never merged into a gather instruction, which measured twice as slow.
        // SAFETY: `base + offset` is a column of the matrix or, in difference form, one of its rows,
        // and `apply_block` has checked that `x` has an entry for each. An order has only its block's rows.
        gathered[lane] = unsafe { x.as_ptr().add(offset).read_volatile() };
    }
    gathered
}

#[inline(always)]
fn window<V: Copy>(x: &[V], start: usize) -> [V; LANES] {
    let mut lanes = [x[start]; LANES];
    lanes.copy_from_slice(&x[start..start + LANES]);
    lanes
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn config() -> ProptestConfig {
        let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
        ProptestConfig { rng_seed, failure_persistence: None, ..ProptestConfig::default() }
    }

    #[test]
    fn columns_too_far_apart_for_16_bits_survive_packing() {
        let matrix = SparseMatrix::from_triplets(
            40,
            90_000,
            (0..40).flat_map(|i| [(i, 3 * i, 0.25), (i, 55 * i * i + 1, 0.75)]),
        )
        .unwrap();
        let (packed, x) = (Packed::<f32>::transfer(&matrix), (0..90_000).map(f64::from).collect::<Vec<_>>());
        let mut product = vec![0.0; 40];
        packed.apply(&x, &mut product);
        assert_eq!((product, packed.unpack()), (matrix.multiply(&x).unwrap(), matrix));
    }

    #[test]
    fn rows_of_unequal_length_are_sorted_and_come_back_in_order() {
        let len = 2 * BLOCK + 100;
        let entries =
            (0..len).flat_map(|i| (0..i * i % 13).map(move |k| (i, (i + 31 * k * k) % len, 2.0 + k as f64)));
        let matrix = SparseMatrix::from_triplets(len, len, entries).unwrap();
        let x: Vec<f64> = (0..len).map(|i| (i * i % 17) as f64).collect();
        for packed in [Packed::<f32>::transfer(&matrix), Packed::<f32>::operator(&matrix, len)] {
            let sorted: Vec<_> =
                packed.segments[0].layout.orders.iter().map(|order| !order.is_empty()).collect();
            let mut product = vec![f64::NAN; len];
            packed.apply(&x, &mut product);
            assert_eq!((sorted, product), (vec![true, true, false], matrix.multiply(&x).unwrap()));
        }
        assert_eq!(Packed::<f32>::transfer(&matrix).unpack(), matrix);
    }

    proptest! {
        #![proptest_config(config())]

        // Small whole numbers keep every product exact.
        #[test]
        fn products_equal_those_of_the_rows(
            len in 0..200_usize,
            bands in prop::collection::vec((-40..40_isize, -3..4_i32), 0..6),
            strays in prop::collection::vec((0..200_usize, 0..200_usize, -3..4_i32), 0..30),
        ) {
            let banded = (0..len).flat_map(|i| bands.iter().map(move |&(d, a)| (i, i.wrapping_add_signed(d), a)));
            let entries = banded.chain(strays).filter(|&(i, j, _)| i < len && j < len).map(|(i, j, a)| (i, j, f64::from(a)));
            let matrix = SparseMatrix::from_triplets(len, len, entries).unwrap();
            let x: Vec<f64> = (0..len).map(|i| (i * i % 17) as f64).collect();
            for packed in [Packed::<f32>::transfer(&matrix), Packed::<f64>::operator(&matrix, len).cast::<f64>(2.0).cast(0.5)] {
                let mut product = vec![f64::NAN; len];
                packed.apply(&x, &mut product);
                prop_assert_eq!(product, matrix.multiply(&x).unwrap());
            }
        }
    }
}
