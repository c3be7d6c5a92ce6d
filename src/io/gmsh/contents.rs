//! What the sections of an MSH file list, before it is judged as a mesh.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Range;

use super::periodic::ListedLink;
use super::tags::TagCodes;
use crate::fem::mesh::periodic::link::LinkedEntities;
use crate::fem::mesh::split::ElementShape;

/// The dimension and the tag of a point, curve, surface or volume of the geometry.
pub(super) type EntityKey = (usize, i64);

#[derive(Debug, Default)]
pub(super) struct Entity {
    pub(super) groups: BTreeSet<i64>,
    /// The entities on its boundary, and the pieces that partitioning has cut it into.
    pub(super) parts: Vec<EntityKey>,
    /// The partition of such a piece.
    pub(super) partition: Option<i64>,
}

/// Under what a run of elements is listed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Owner {
    /// The number of sections `$Elements` before its own.
    pub(super) section: usize,
    pub(super) entity: i64,
    /// Format 2 gives the physical group with each element. Later ones give it with the entity.
    pub(super) group: Option<i64>,
    /// The same for the partition.
    pub(super) partition: Option<i64>,
}

#[derive(Debug, Default)]
pub(super) struct Contents {
    /// Here, in `corners` and in `links`, tags stand as their `codes`.
    pub(super) tags: Vec<u32>,
    pub(super) codes: TagCodes,
    pub(super) points: Vec<[f64; 3]>,
    /// From format 4 on, the runs of nodes that lie inside each entity.
    pub(super) node_runs: Vec<(EntityKey, Range<usize>)>,
    /// By shape: the tags of the elements' corners, and which runs of elements have which owner.
    pub(super) corners: [Vec<u32>; ElementShape::COUNT],
    pub(super) runs: [Vec<(Owner, Range<usize>)>; ElementShape::COUNT],
    pub(super) links: BTreeMap<LinkedEntities, ListedLink>,
    pub(super) entities: HashMap<EntityKey, Entity>,
    pub(super) names: BTreeMap<(usize, u32), String>,
}

impl Contents {
    /// The partition of an owner's elements of this `dimension`. Gmsh counts those from one.
    pub(super) fn partition_of(&self, dimension: usize, owner: &Owner) -> Option<usize> {
        let number = owner.partition.or_else(|| self.entities.get(&(dimension, owner.entity))?.partition)?;
        usize::try_from(number).ok()
    }

    /// The physical groups of an owner's elements of this `dimension`. A negative number only reverses them.
    pub(super) fn groups_of(&self, dimension: usize, owner: &Owner) -> impl Iterator<Item = u32> {
        let entity = owner.group.map_or_else(|| self.entities.get(&(dimension, owner.entity)), |_| None);
        let numbers =
            owner.group.into_iter().chain(entity.into_iter().flat_map(|entity| &entity.groups).copied());
        numbers.filter_map(|number| u32::try_from(number.unsigned_abs()).ok()).filter(|&number| number > 0)
    }
}
