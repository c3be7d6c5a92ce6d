//! Reads the sections of an MSH file into lists, without judging the mesh.

use std::collections::HashSet;
use std::collections::btree_map::Entry;
use std::sync::atomic::{AtomicU64, Ordering};

use super::contents::{Contents, EntityKey, Owner};
use super::cursor::{Cursor, Parsed, decode};
use super::elements::ElementType;
use super::format::{Version, find_format, read_format};
use super::periodic::read_links;
use super::tags::FIRST_LARGE;
use crate::error::FileError;
use crate::fem::mesh::split::ElementShape;
use crate::linalg::memory::zeros;
use crate::linalg::parallel::PARALLEL_LEN;
use crate::linalg::tasks::for_each_task;

struct Reader<'a> {
    cursor: Cursor<'a>,
    version: Version,
    contents: Contents,
    /// The tags of the entities that hold copies of other partitions' cells.
    ghosts: HashSet<i64>,
    /// How many sections `$Elements` have been read.
    element_sections: usize,
}

pub(super) fn read(bytes: &[u8]) -> Parsed<Contents> {
    let mut cursor = Cursor::new(bytes);
    find_format(&mut cursor)?;
    let version = read_format(&mut cursor)?;
    let mut reader = Reader {
        cursor,
        version,
        contents: Contents::default(),
        ghosts: HashSet::new(),
        element_sections: 0,
    };
    loop {
        let word = reader.cursor.word();
        let Some(name) = word.strip_prefix(b"$") else {
            match word {
                [] if reader.element_sections > 0 => return Ok(reader.contents),
                [] => return Err(reader.cursor.truncated("$Elements")),
                // Gmsh itself passes over text between sections.
                _ => continue,
            }
        };
        reader.cursor.line();
        let (outcome, end) = match (name, reader.version) {
            (b"PhysicalNames", _) => (reader.names(), "$EndPhysicalNames"),
            (b"Nodes", Version::Two) => (reader.node_list(false), "$EndNodes"),
            (b"ParametricNodes", Version::Two) => (reader.node_list(true), "$EndParametricNodes"),
            (b"Elements", Version::Two) => (reader.element_list(), "$EndElements"),
            (b"Nodes", _) => (reader.node_blocks(), "$EndNodes"),
            (b"Elements", _) => (reader.element_blocks(), "$EndElements"),
            (b"Entities", Version::FourZero | Version::FourOne) => (reader.entities(false), "$EndEntities"),
            (b"PartitionedEntities", Version::FourZero | Version::FourOne) => {
                (reader.entities(true), "$EndPartitionedEntities")
            }
            // An appended view has a format of its own.
            (b"MeshFormat", _) => {
                reader.version = read_format(&mut reader.cursor)?;
                continue;
            }
            (b"Periodic", _) => {
                reader.periodic()?;
                continue;
            }
            _ => {
                reader.cursor.skip_section(name)?;
                continue;
            }
        };
        outcome.and_then(|()| reader.cursor.expect(end))?;
        reader.element_sections += usize::from(name == b"Elements");
    }
}

impl Reader<'_> {
    fn names(&mut self) -> Parsed<()> {
        for _ in 0..self.cursor.text_count("physical names")? {
            let dimension = self.cursor.text("a dimension")?;
            let key = (
                self.cursor.as_dimension(dimension)?,
                self.cursor.text::<i32>("a physical number")?.unsigned_abs(),
            );
            let line = self.cursor.line().trim_ascii();
            let name = line.strip_prefix(b"\"").and_then(|name| name.strip_suffix(b"\"")).unwrap_or(line);
            self.contents.names.insert(key, decode(name));
        }
        Ok(())
    }

    fn entities(&mut self, is_partitioned: bool) -> Parsed<()> {
        let cursor = &mut self.cursor;
        if is_partitioned {
            cursor.size("the number of partitions")?;
            for _ in 0..cursor.count("ghost entities")? {
                self.ghosts.insert(cursor.int("a ghost entity")?);
                cursor.int("a ghost entity's partition")?;
            }
        }
        let counts = (0..4).map(|_| cursor.count("entities")).collect::<Parsed<Vec<_>>>()?;
        for (dimension, count) in counts.into_iter().enumerate() {
            for _ in 0..count {
                let key = (dimension, cursor.int("an entity's tag")?);
                let (mut parent, mut partition) = (key, None);
                if is_partitioned {
                    parent = (cursor.int("a parent's dimension")? as usize, cursor.int("a parent's tag")?);
                    partition = cursor.ints("partition tags")?.first().copied();
                    if let Some(parent) = self.contents.entities.get_mut(&parent) {
                        parent.parts.push(key);
                    }
                }
                cursor.skip_floats(
                    if dimension == 0 && self.version == Version::FourOne { 3 } else { 6 },
                    "a bounding box",
                )?;
                let groups = cursor.ints("physical tags")?;
                let entity = self.contents.entities.entry(key).or_default();
                entity.partition = partition;
                // A cut between partitions carries the groups of what it cuts, but is no part of them.
                if parent.0 == dimension {
                    entity.groups.extend(groups);
                }
                if dimension > 0 {
                    // The sign of a tag gives the orientation.
                    let boundary = cursor.ints("bounding entities")?;
                    entity
                        .parts
                        .extend(boundary.into_iter().map(|tag| (dimension - 1, tag.saturating_abs())));
                }
            }
        }
        Ok(())
    }

    /// A mesh is of use without its periodicity, so a section that cannot be read gives no links and no error.
    fn periodic(&mut self) -> Parsed<()> {
        let mut section = Cursor::new(self.cursor.rest());
        section.binary = self.cursor.binary;
        self.cursor.skip_section(b"Periodic")?;
        for (entities, link) in
            read_links(section, self.version, &mut self.contents.codes).unwrap_or_default()
        {
            // The files of a partition, one after the other, each have some of the pairs.
            match self.contents.links.entry(entities) {
                Entry::Occupied(mut known) => known.get_mut().pairs.extend(link.pairs),
                Entry::Vacant(slot) => drop(slot.insert(link)),
            }
        }
        Ok(())
    }

    #[inline]
    fn tag(&mut self, what: &'static str) -> Parsed<u64> {
        self.version.tag(&mut self.cursor, what)
    }

    #[inline]
    fn tag_code(&mut self, what: &'static str) -> Parsed<u32> {
        let tag = self.tag(what)?;
        self.contents
            .codes
            .code(tag)
            .ok_or(FileError::BadNodeTag { tag, fault: "beyond the most nodes that a mesh can have" })
    }

    fn node_tag(&mut self) -> Parsed<()> {
        self.tag_code("a node tag").map(|code| self.contents.tags.push(code))
    }

    fn point(&mut self) -> Parsed<()> {
        let mut point = [0.0; 3];
        for coordinate in &mut point {
            *coordinate = self.cursor.float("a coordinate")?;
            if !coordinate.is_finite() {
                return Err(self.cursor.malformed("a finite coordinate", coordinate.to_string().as_bytes()));
            }
        }
        self.contents.points.push(point);
        Ok(())
    }

    fn node_list(&mut self, is_parametric: bool) -> Parsed<()> {
        for _ in 0..self.cursor.text_count("nodes")? {
            self.node_tag()?;
            self.point()?;
            if is_parametric {
                let dimension = self.cursor.dimension()?;
                self.cursor.int("an entity's tag")?;
                self.cursor.skip_floats(dimension % 3, "a parametric coordinate")?;
            }
        }
        Ok(())
    }

    /// Reads a section of blocks. `block` gets the entity's dimension and tag, the header's third number and the count.
    fn blocks(
        &mut self,
        what: &'static str,
        block: fn(&mut Self, EntityKey, i64, usize) -> Parsed<()>,
    ) -> Parsed<()> {
        let blocks = self.cursor.count("blocks")?;
        self.cursor.count(what)?;
        if self.version == Version::FourOne {
            self.cursor.size("the least tag")?;
            self.cursor.size("the greatest tag")?;
        }
        for _ in 0..blocks {
            let (first, second) =
                (self.cursor.int("a block's entity")?, self.cursor.int("a block's entity")?);
            let (dimension, tag) =
                if self.version == Version::FourOne { (first, second) } else { (second, first) };
            let entity = (self.cursor.as_dimension(dimension)?, tag);
            let (kind, count) = (self.cursor.int("a block's kind")?, self.cursor.count(what)?);
            block(self, entity, kind, count)?;
        }
        Ok(())
    }

    fn node_blocks(&mut self) -> Parsed<()> {
        self.blocks("nodes", |reader, entity @ (dimension, _), parametric, count| {
            let first = reader.contents.points.len();
            reader.contents.node_runs.push((entity, first..first + count));
            let has_tags_first = reader.version == Version::FourOne;
            if has_tags_first {
                (0..count).try_for_each(|_| reader.node_tag())?;
            }
            for _ in 0..count {
                if !has_tags_first {
                    reader.node_tag()?;
                }
                reader.point()?;
                reader
                    .cursor
                    .skip_floats(if parametric == 0 { 0 } else { dimension }, "a parametric coordinate")?;
            }
            Ok(())
        })
    }

    fn element_type(&self, number: i64) -> Parsed<ElementType> {
        ElementType::numbered(number).ok_or_else(|| FileError::UnsupportedElement {
            place: self.cursor.place(),
            shape: "elements of an unknown kind",
            number,
        })
    }

    fn element(&mut self, ElementType { shape, nodes }: ElementType, owner: Owner) -> Parsed<()> {
        let corner_count = shape.corner_count();
        for k in 0..nodes {
            let code = self.tag_code("an element's node")?;
            self.contents.corners[shape as usize].extend((k < corner_count).then_some(code));
        }
        self.give_elements_to(owner, shape, 1);
        Ok(())
    }

    /// Notes the owner of the last `count` elements of a shape.
    #[inline]
    fn give_elements_to(&mut self, owner: Owner, shape: ElementShape, count: usize) {
        let runs = &mut self.contents.runs[shape as usize];
        let end = runs.last().map_or(0, |last| last.1.end);
        match runs.last_mut() {
            Some((last, run)) if *last == owner => run.end += count,
            _ => runs.push((owner, end..end + count)),
        }
    }

    /// Reads a block of binary elements on all threads. It says false and reads nothing if the block is cut
    /// short or has a large tag, for which elements must be read one by one.
    fn elements_at_once(
        &mut self,
        ElementType { shape, nodes }: ElementType,
        owner: Owner,
        count: usize,
    ) -> bool {
        let Some(binary) = self.cursor.binary else { return false };
        let width = if self.version == Version::FourOne { binary.size_width } else { 4 };
        let record_len = (1 + nodes) * width;
        let Some(records) = self.cursor.rest().get(..count.saturating_mul(record_len)) else { return false };
        let corners = &mut self.contents.corners[shape as usize];
        let (old_len, stride) = (corners.len(), shape.corner_count());
        if old_len == 0 {
            *corners = zeros(count * stride)
        } else {
            corners.resize(old_len + count * stride, 0)
        }
        let largest_tag = AtomicU64::new(0);
        let decode = |(corners, records): (&mut [u32], &[u8])| {
            let mut largest = 0;
            for (corners, record) in corners.chunks_exact_mut(stride).zip(records.chunks_exact(record_len)) {
                for (corner, bytes) in corners.iter_mut().zip(record[width..].chunks_exact(width)) {
                    let tag = binary.unsigned(bytes);
                    (*corner, largest) = (tag as u32, tag.max(largest));
                }
            }
            largest_tag.fetch_max(largest, Ordering::Relaxed);
        };
        let batches = corners[old_len..]
            .chunks_mut(PARALLEL_LEN * stride)
            .zip(records.chunks(PARALLEL_LEN * record_len));
        for_each_task(batches, decode);
        if largest_tag.into_inner() >= FIRST_LARGE.into() {
            corners.truncate(old_len);
            return false;
        }
        self.cursor.skip(records.len());
        self.give_elements_to(owner, shape, count);
        true
    }

    fn element_blocks(&mut self) -> Parsed<()> {
        self.blocks("elements", |reader, entity, number, count| {
            if count == 0 {
                return Ok(());
            }
            let (kind, owner) = (
                reader.element_type(number)?,
                Owner { section: reader.element_sections, entity: entity.1, group: None, partition: None },
            );
            // Entities of other dimensions may have a ghost's tag, but they are listed.
            if reader.ghosts.contains(&entity.1) && !reader.contents.entities.contains_key(&entity) {
                let words = count.saturating_mul(1 + kind.nodes);
                return (0..words).try_for_each(|_| reader.tag("a ghost cell").map(drop));
            }
            if reader.elements_at_once(kind, owner, count) {
                return Ok(());
            }
            (0..count).try_for_each(|_| {
                reader.tag("an element's tag")?;
                reader.element(kind, owner)
            })
        })
    }

    fn element_list(&mut self) -> Parsed<()> {
        let mut left = self.cursor.text_count("elements")?;
        let is_binary = self.cursor.binary.is_some();
        while left > 0 {
            // In text each element has its own header, after its tag; in binary a header serves a run.
            if !is_binary {
                self.tag("an element's tag")?;
            }
            let number = self.cursor.int("an element type")?;
            let kind = self.element_type(number)?;
            let run = if is_binary { self.cursor.int("a number of elements")? } else { 1 };
            if !(0..=left as i64).contains(&run) {
                return Err(self
                    .cursor
                    .malformed("a number of elements within the section's", run.to_string().as_bytes()));
            }
            let labels = self.cursor.int("a number of tags")?;
            for _ in 0..run {
                if is_binary {
                    self.tag("an element's tag")?;
                }
                let mut first_labels = [0; 4];
                for k in 0..labels {
                    let label = self.cursor.int("an element's physical or entity tag")?;
                    if let Some(slot) = first_labels.get_mut(k as usize) {
                        *slot = label;
                    }
                }
                // Any further partitions hold the element as a ghost.
                let [group, entity, partitions, partition] = first_labels;
                let partition = (labels >= 4 && partitions > 0).then_some(partition);
                self.element(
                    kind,
                    Owner { section: self.element_sections, entity, group: Some(group), partition },
                )?;
            }
            left -= run as usize;
        }
        Ok(())
    }
}
