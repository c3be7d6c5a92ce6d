//! Turns the lists of an MSH file into a mesh.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use super::contents::{Contents, Owner};
use super::links::complete_links;
use super::repeats::{DROPPED, Elements};
use crate::error::{FileError, Result, check_count};
use crate::fem::mesh::periodic::link::Link;
use crate::fem::mesh::split::{ElementShape, split};
use crate::fem::{Group, Mesh};
use crate::linalg::capacity::check_memory;
use crate::linalg::parallel::blocks;

/// The place of a tag that no node has.
const UNDEFINED: u32 = u32::MAX;

/// The partition of each cell, unless one has none.
pub(super) type Partitions = Option<Vec<usize>>;

pub(super) fn mesh(mut contents: Contents, wants_partitions: bool) -> Result<(Mesh, Partitions)> {
    let shapes = ElementShape::ALL.into_iter().filter(|&shape| !contents.corners[shape as usize].is_empty());
    let Some(dimension @ 2..) = shapes.map(ElementShape::dimension).max() else {
        return Err(FileError::NoCells { missing: "cells" }.into());
    };
    check_count("nodes", contents.tags.len() as u128)?;
    check_room(&contents)?;
    resolve_tags(&mut contents)?;
    if dimension == 2 {
        check_flat(&contents)?;
        if contents.entities.keys().any(|entity| entity.0 == 3) {
            return Err(FileError::NoCells { missing: "cells for its volumes" }.into());
        }
    }
    let mut links = complete_links(&contents, dimension);
    split_into_simplices(&mut contents, dimension, &links)?;
    for level in 0..=dimension {
        check_count("elements", (contents.corners[level].len() / (level + 1)) as u128)?;
    }
    let numbers = std::array::from_fn(|level| {
        let (corners, runs) = (&mut contents.corners[level], &contents.runs[level]);
        Elements { corners, stride: level + 1, runs }.drop_repeats(level == dimension)
    });
    drop_unused_nodes(&mut contents, dimension, &mut links);

    let groups = groups(&contents, dimension, &numbers);
    let partitions =
        wants_partitions.then(|| partitions(&contents, dimension, &numbers[dimension])).flatten();
    let (points, cells) = (contents.points, std::mem::take(&mut contents.corners[dimension]));
    let height = points[0][2];
    let coordinates = if dimension == 3 {
        points.into_flattened()
    } else {
        points.iter().flat_map(|&[x, y, _]| [x, y]).collect()
    };
    Ok((Mesh::from_parts(dimension, coordinates, height, cells, groups)?.offering(links)?, partitions))
}

/// The cells have new `numbers` if repeated ones were dropped. Of those, the first that has a partition counts.
fn partitions(contents: &Contents, dimension: usize, numbers: &Option<Vec<u32>>) -> Partitions {
    let mut labels = vec![None; contents.corners[dimension].len() / (dimension + 1)];
    for (owner, run) in &contents.runs[dimension] {
        let label = contents.partition_of(dimension, owner);
        let cells =
            run.clone().map(|element| numbers.as_ref().map_or(element as u32, |numbers| numbers[element]));
        for cell in cells.filter(|&cell| cell != DROPPED) {
            labels[cell as usize] = labels[cell as usize].or(label);
        }
    }
    labels.into_iter().collect()
}

/// Splitting multiplies an element's corners, and it is listed once for each of its entity's groups.
fn check_room(contents: &Contents) -> Result<()> {
    let bytes_of = |shape: ElementShape| {
        let bytes_per_corner = if shape.corner_count() == shape.dimension() + 1 { 6 } else { 40 };
        let groups = |owner: &Owner| contents.groups_of(shape.dimension(), owner).count();
        let members: usize =
            contents.runs[shape as usize].iter().map(|(owner, run)| groups(owner) * run.len()).sum();
        (bytes_per_corner * contents.corners[shape as usize].len() + 2 * shape.corner_count() * members)
            as u64
    };
    check_memory("the mesh of this file", ElementShape::ALL.into_iter().map(bytes_of).sum())
}

/// The physical groups. The elements of each dimension have new `numbers` if repeated ones were dropped.
fn groups(contents: &Contents, dimension: usize, numbers: &[Option<Vec<u32>>; 4]) -> Vec<Group> {
    let group = |((level, number), runs): ((usize, u32), Vec<Range<usize>>)| {
        let mut members = Vec::new();
        runs.into_iter().for_each(|run| members.extend(run.start as u32..run.end as u32));
        if let Some(numbers) = &numbers[level] {
            members.iter_mut().for_each(|element| *element = numbers[*element as usize]);
            members.retain(|&element| element != DROPPED);
        }
        members.sort_unstable();
        members.dedup();
        if level != dimension {
            let simplex =
                |&element: &u32| &contents.corners[level][element as usize * (level + 1)..][..=level];
            members = members
                .iter()
                .map(simplex)
                .filter(|simplex| !simplex.contains(&DROPPED))
                .flatten()
                .copied()
                .collect();
        }
        let name = contents.names.get(&(level, number)).filter(|name| !name.is_empty()).cloned();
        Group { dimension: level, number, name, members }
    };
    runs_by_group(contents).into_iter().map(group).collect()
}

/// Moves the elements that are no simplices behind those that are, in pieces.
fn split_into_simplices(
    Contents { points, corners, runs, .. }: &mut Contents,
    dimension: usize,
    links: &[Link],
) -> Result<()> {
    let [triangles, tetrahedra] = split(points, corners, dimension, links)?;
    for (level, shapes, pieces) in
        [(2, &[ElementShape::Quadrangle][..], triangles), (3, &ElementShape::SOLIDS, tetrahedra)]
    {
        let mut counts = pieces.counts.into_iter().map(usize::from);
        let mut end = corners[level].len() / (level + 1);
        for &shape in shapes {
            corners[shape as usize] = Vec::new();
            for (owner, run) in std::mem::take(&mut runs[shape as usize]) {
                let start = end;
                end += counts.by_ref().take(run.len()).sum::<usize>();
                runs[level].push((owner, start..end));
            }
        }
        corners[level].extend(pieces.corners);
    }
    Ok(())
}

/// Turns the elements' corners and the periodic pairs into places in the list of nodes.
fn resolve_tags(Contents { tags, codes, points, corners, links, .. }: &mut Contents) -> Result<()> {
    // Small tags go into a table and the others into a map, so that memory follows the file's size.
    let mut table = vec![UNDEFINED; 2 * tags.len() + 1];
    let mut map = HashMap::new();
    for (&code, place) in tags.iter().zip(0..) {
        let slot = table.get_mut(code as usize).unwrap_or_else(|| map.entry(code).or_insert(UNDEFINED));
        if *slot == UNDEFINED {
            *slot = place;
        } else if !are_alike(points[*slot as usize], points[place as usize]) {
            let fault = "defined twice, at different positions";
            return Err(FileError::BadNodeTag { tag: codes.tag(code), fault }.into());
        }
    }
    let resolve = |corner: &mut u32| match table.get(*corner as usize).or_else(|| map.get(corner)) {
        Some(&place) if place != UNDEFINED => {
            *corner = place;
            Ok(())
        }
        _ => Err(*corner),
    };
    // A pair may name nodes that were not saved, as in one file of a partition.
    for link in links.values_mut() {
        link.pairs.retain_mut(|pair| pair.iter_mut().try_for_each(resolve).is_ok());
        link.pairs.sort_unstable();
        link.pairs.dedup();
    }
    let outcome = corners.iter_mut().try_for_each(|corners| {
        blocks(corners.len(), [corners], |_, [corners]| corners.iter_mut().try_for_each(resolve))
    });
    let fault = "used by an element but never defined";
    Ok(outcome.map_err(|code| FileError::BadNodeTag { tag: codes.tag(code), fault })?)
}

/// Whether two positions differ by no more than writing one as text with 16 digits, as Gmsh does, can make them.
fn are_alike(a: [f64; 3], b: [f64; 3]) -> bool {
    a.iter().zip(b).all(|(a, b)| (a - b).abs() <= 1e-15 * a.abs())
}

/// Drops the nodes that no cell or link uses. In other elements they become [`DROPPED`].
fn drop_unused_nodes(Contents { points, corners, .. }: &mut Contents, dimension: usize, links: &mut [Link]) {
    let mut is_used = vec![false; points.len()];
    corners[dimension].iter().for_each(|&node| is_used[node as usize] = true);
    links.iter().flat_map(Link::nodes).for_each(|node| is_used[node as usize] = true);
    if !is_used.contains(&false) {
        return;
    }
    let mut count = 0;
    let number = |&is_used: &bool| {
        count += u32::from(is_used);
        if is_used { count - 1 } else { DROPPED }
    };
    let numbers: Vec<u32> = is_used.iter().map(number).collect();
    let mut marks = is_used.into_iter();
    points.retain(|_| marks.next() == Some(true));
    links.iter_mut().for_each(|link| *link = link.renumbered(|node| numbers[node as usize]));
    for corners in corners {
        blocks(corners.len(), [corners], |_, [corners]| {
            corners.iter_mut().for_each(|node| *node = numbers[*node as usize])
        });
    }
}

/// Checks that the cells of a mesh without volumes lie in a plane z = constant.
fn check_flat(Contents { points, corners, .. }: &Contents) -> Result<()> {
    let mut is_used = vec![false; points.len()];
    for shape in [ElementShape::Triangle, ElementShape::Quadrangle] {
        corners[shape as usize].iter().for_each(|&node| is_used[node as usize] = true);
    }
    let used = || points.iter().zip(&is_used).filter_map(|(point, is_used)| is_used.then_some(point));
    let [x, y, (least, greatest)] = [0, 1, 2].map(|axis| {
        used().fold((f64::INFINITY, f64::NEG_INFINITY), |(least, greatest), point| {
            (least.min(point[axis]), greatest.max(point[axis]))
        })
    });
    let rounding = 1e-9 * (x.1 - x.0).max(y.1 - y.0) + 1e-14 * least.abs();
    if greatest - least <= rounding {
        Ok(())
    } else {
        Err(FileError::SurfaceInSpace { least, greatest }.into())
    }
}

/// The elements of each physical group, by its dimension and number.
fn runs_by_group(contents: &Contents) -> BTreeMap<(usize, u32), Vec<Range<usize>>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for (dimension, runs) in contents.runs.iter().enumerate() {
        for (owner, run) in runs {
            for number in contents.groups_of(dimension, owner) {
                groups.entry((dimension, number)).or_default().push(run.clone());
            }
        }
    }
    groups
}
