//! Completes a file's periodic links: every node of either side gets its partner, whether the file lists it or not.

use std::collections::{HashMap, HashSet};

use super::contents::{Contents, EntityKey};
use super::periodic::{AffineMap, ListedLink};
use crate::fem::element::vector::{Vector, combine, dot, length, minus};
use crate::fem::mesh::periodic::link::{Link, LinkedEntities, Pair};
use crate::fem::mesh::periodic::matching::{Image, pair_by_position};
use crate::fem::mesh::split::ElementShape;

/// A partner lies within this share of the distance from a node to the nearest corner of its cells.
const TOLERANCE: f64 = 1e-3;

/// The links that have both sides in the mesh of this `dimension`. Tags must have been resolved.
pub(super) fn complete_links(contents: &Contents, dimension: usize) -> Vec<Link> {
    if contents.links.is_empty() {
        return Vec::new();
    }
    let nodes = EntityNodes::new(contents);
    // The nodes that no cell has as a corner are no part of the mesh.
    let mut is_corner = vec![false; contents.points.len()];
    for shape in cell_shapes(dimension) {
        contents.corners[shape as usize].iter().for_each(|&node| is_corner[node as usize] = true);
    }
    let drafts: Vec<Draft<'_>> = (contents.links.iter())
        .filter_map(|(&entities, listed)| Draft::new(entities, listed, &nodes, &is_corner))
        .collect();
    let sources: Vec<u32> = drafts.iter().flat_map(|draft| &draft.unlisted[0]).copied().collect();
    let spacings = spacings(contents, dimension, &sources);
    drafts.into_iter().map(|draft| draft.completed(&contents.points, &spacings)).collect()
}

fn cell_shapes(dimension: usize) -> impl Iterator<Item = ElementShape> {
    ElementShape::ALL.into_iter().filter(move |shape| shape.dimension() == dimension)
}

/// A link with the pairs that the file lists.
struct Draft<'a> {
    link: Link,
    map: Option<&'a AffineMap>,
    /// The nodes of each side that are in no pair.
    unlisted: [Vec<u32>; 2],
}

impl<'a> Draft<'a> {
    /// `None` if a side has no node in the mesh.
    fn new(
        entities: LinkedEntities,
        listed: &'a ListedLink,
        nodes: &EntityNodes<'_>,
        is_corner: &[bool],
    ) -> Option<Self> {
        let is_corner = |node: &u32| is_corner[*node as usize];
        let pairs: Vec<Pair> =
            listed.pairs.iter().copied().filter(|pair| pair.iter().all(is_corner)).collect();
        let unlisted = [0, 1].map(|side| {
            let mut nodes = nodes.closure((entities.dimension, entities.tags[side]));
            nodes.extend(listed.pairs.iter().map(|pair| pair[side]));
            nodes.sort_unstable();
            nodes.dedup();
            let paired: HashSet<u32> = pairs.iter().map(|pair| pair[side]).collect();
            nodes.retain(|node| is_corner(node) && !paired.contains(node));
            nodes
        });
        if pairs.is_empty() && unlisted.iter().any(Vec::is_empty) {
            return None;
        }
        let mut link = Link::new(pairs);
        link.entities = Some(entities);
        Some(Self { link, map: listed.map.as_ref(), unlisted })
    }

    fn completed(self, points: &[Vector], spacings: &[f64]) -> Link {
        let Self { mut link, map, unlisted: [sources, targets] } = self;
        let point = |node: u32| points[node as usize];
        // A link without a map is taken for a translation.
        let shift =
            link.pairs.first().map_or([0.0; 3], |&[original, copy]| minus(point(copy), point(original)));
        let map = |at: Vector| map.map_or(combine([1.0; 2], &[at, shift]), |map| apply(map, at));
        let image =
            |node| Image { node, at: map(point(node)), tolerance: TOLERANCE * spacings[node as usize] };
        let images: Vec<_> = sources.into_iter().map(image).collect();
        let targets: Vec<_> = targets.into_iter().map(|node| (node, point(node))).collect();
        match pair_by_position(&images, &targets, &|_| 0.0) {
            Ok(found) => link.pairs.extend(found),
            Err(node) => link.unpaired = Some(node),
        }
        link
    }
}

fn apply(map: &AffineMap, at: Vector) -> Vector {
    let rows = map.as_chunks::<4>().0;
    std::array::from_fn(|k| dot([rows[k][0], rows[k][1], rows[k][2]], at) + rows[k][3])
}

/// By node: for the `wanted` ones, the distance to the nearest corner of their cells.
fn spacings(contents: &Contents, dimension: usize, wanted: &[u32]) -> Vec<f64> {
    if wanted.is_empty() {
        return Vec::new();
    }
    let Contents { points, corners, .. } = contents;
    let (mut is_wanted, mut spacings) = (vec![false; points.len()], vec![f64::INFINITY; points.len()]);
    wanted.iter().for_each(|&node| is_wanted[node as usize] = true);
    for shape in cell_shapes(dimension) {
        for cell in corners[shape as usize].chunks(shape.corner_count()) {
            for &node in cell.iter().filter(|&&node| is_wanted[node as usize]) {
                let distance = |&other: &u32| length(minus(points[other as usize], points[node as usize]));
                let others = cell.iter().filter(|&&other| other != node);
                spacings[node as usize] = others.map(distance).fold(spacings[node as usize], f64::min);
            }
        }
    }
    spacings
}

/// The nodes of the entities up to the links' dimension. A file tells them by its blocks of nodes or by its elements.
struct EntityNodes<'a> {
    contents: &'a Contents,
    own: HashMap<EntityKey, Vec<u32>>,
}

impl<'a> EntityNodes<'a> {
    fn new(contents: &'a Contents) -> Self {
        let highest = contents.links.keys().map(|entities| entities.dimension).max().unwrap_or(0);
        let mut own = HashMap::<_, Vec<u32>>::new();
        for (entity, run) in contents.node_runs.iter().filter(|(entity, _)| entity.0 <= highest) {
            own.entry(*entity).or_default().extend(run.start as u32..run.end as u32);
        }
        for shape in ElementShape::ALL.into_iter().filter(|shape| shape.dimension() <= highest) {
            let (corners, stride) = (&contents.corners[shape as usize], shape.corner_count());
            for (owner, run) in &contents.runs[shape as usize] {
                let nodes = own.entry((shape.dimension(), owner.entity)).or_default();
                nodes.extend(&corners[run.start * stride..run.end * stride]);
            }
        }
        Self { contents, own }
    }

    /// The nodes inside an entity and on its boundary, with repeats.
    fn closure(&self, entity: EntityKey) -> Vec<u32> {
        let (mut nodes, mut waiting, mut seen) = (Vec::new(), vec![entity], HashSet::from([entity]));
        while let Some(entity) = waiting.pop() {
            nodes.extend(self.own.get(&entity).into_iter().flatten());
            let parts = self.contents.entities.get(&entity).into_iter().flat_map(|entity| &entity.parts);
            waiting.extend(parts.filter(|&&part| seen.insert(part)));
        }
        nodes
    }
}
