//! A tree of bounding boxes, which finds the items near a point.

use crate::fem::element::vector::Vector;

const LEAF_LEN: usize = 16;

/// The lower and the upper corner.
pub(super) type BoundingBox = [Vector; 2];

pub(super) fn enclose(points: impl Iterator<Item = Vector>) -> BoundingBox {
    points.fold([[f64::INFINITY; 3], [f64::NEG_INFINITY; 3]], |[lower, upper], point| {
        [std::array::from_fn(|k| lower[k].min(point[k])), std::array::from_fn(|k| upper[k].max(point[k]))]
    })
}

/// Whether a point is within `reach` of a box along every axis. It has no branch, which would be mispredicted.
#[inline(always)]
pub(super) fn is_near([lower, upper]: BoundingBox, point: Vector, reach: f64) -> bool {
    (0..3).fold(true, |all, axis| {
        all & (lower[axis] <= point[axis] + reach) & (point[axis] - reach <= upper[axis])
    })
}

/// The boxes are stored as a binary heap over halves of `items`.
pub(crate) struct BoxTree {
    items: Vec<u32>,
    boxes: Vec<BoundingBox>,
}

impl BoxTree {
    /// For `len` items. Each is sorted by its `anchor`, a point in its `bounds`.
    pub(super) fn new(
        len: usize,
        anchor: impl Fn(usize) -> Vector,
        bounds: impl Fn(usize) -> BoundingBox,
    ) -> Self {
        let mut items: Vec<u32> = (0..len as u32).collect();
        let mut boxes = vec![[[0.0; 3]; 2]; 2 * len.div_ceil(LEAF_LEN).next_power_of_two()];
        build(&mut items, 1, &mut boxes, &|&item| anchor(item as usize), &bounds);
        Self { items, boxes }
    }

    /// The first answer of `test`, which sees at least the items whose bounds come within `reach` of `point`.
    pub(super) fn find<R>(
        &self,
        point: Vector,
        reach: f64,
        mut test: impl FnMut(usize) -> Option<R>,
    ) -> Option<R> {
        self.descend(&self.items, 1, point, reach, &mut test)
    }

    /// Visits at least the items whose bounds come within `reach` of `point`.
    pub(super) fn for_each_near(&self, point: Vector, reach: f64, mut visit: impl FnMut(usize)) {
        self.find(point, reach, |item| {
            visit(item);
            None::<()>
        });
    }

    fn descend<R>(
        &self,
        items: &[u32],
        slot: usize,
        point: Vector,
        reach: f64,
        test: &mut impl FnMut(usize) -> Option<R>,
    ) -> Option<R> {
        if !is_near(self.boxes[slot], point, reach) {
            return None;
        }
        if items.len() <= LEAF_LEN {
            return items.iter().find_map(|&item| test(item as usize));
        }
        let (front, back) = items.split_at(items.len() / 2);
        self.descend(front, 2 * slot, point, reach, test)
            .or_else(|| self.descend(back, 2 * slot + 1, point, reach, test))
    }
}

fn build(
    items: &mut [u32],
    slot: usize,
    boxes: &mut [BoundingBox],
    anchor: &impl Fn(&u32) -> Vector,
    bounds: &impl Fn(usize) -> BoundingBox,
) {
    if items.len() <= LEAF_LEN {
        boxes[slot] = enclose(items.iter().flat_map(|&item| bounds(item as usize)));
        return;
    }
    let [lower, upper] = enclose(items.iter().step_by(items.len() / LEAF_LEN).map(anchor));
    let axis = (0..3).max_by(|&a, &b| (upper[a] - lower[a]).total_cmp(&(upper[b] - lower[b]))).unwrap_or(0);
    let half = items.len() / 2;
    items.select_nth_unstable_by(half, |a, b| anchor(a)[axis].total_cmp(&anchor(b)[axis]));
    build(&mut items[..half], 2 * slot, boxes, anchor, bounds);
    build(&mut items[half..], 2 * slot + 1, boxes, anchor, bounds);
    boxes[slot] = enclose(boxes[2 * slot..][..2].iter().flatten().copied());
}
