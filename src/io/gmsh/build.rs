//! Turns the lists of an MSH file into a mesh.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use rayon::prelude::*;

use super::sections::{Contents, Owner};
use crate::error::{FileError, Result, check_count};
use crate::fem::mesh::split::{ElementShape, split};
use crate::fem::mesh::topology::{fingerprint, sorted_corners};
use crate::fem::{Group, Mesh};
use crate::linalg::parallel::{blocks, tabulate};

const UNUSED: u32 = u32::MAX;

pub(super) fn mesh(mut contents: Contents) -> Result<Mesh> {
    let has = |shape: &ElementShape| !contents.corners[*shape as usize].is_empty();
    let Some(dimension) =
        ElementShape::CELLS.iter().filter(|shape| has(shape)).map(|shape| shape.dimension()).max()
    else {
        return Err(FileError::NoCells { missing: "cells" }.into());
    };
    check_count("nodes", contents.tags.len() as u128)?;
    resolve_tags(&mut contents)?;
    if dimension == 2 {
        check_flat(&contents)?;
        if contents.entities.keys().any(|entity| entity.0 == 3) {
            return Err(FileError::NoCells { missing: "cells for its volumes" }.into());
        }
    }
    split_into_simplices(&mut contents, dimension)?;
    for level in 0..=dimension {
        check_count("elements", (contents.corners[level].len() / (level + 1)) as u128)?;
    }
    drop_unused_nodes(&mut contents, dimension);

    let groups = groups(&mut contents, dimension);
    let (points, cells) = (contents.points, std::mem::take(&mut contents.corners[dimension]));
    let height = points[0][2];
    let coordinates = if dimension == 3 {
        points.into_flattened()
    } else {
        points.iter().flat_map(|&[x, y, _]| [x, y]).collect()
    };
    contents.pairs.retain(|pair| !pair.contains(&UNUSED));
    Ok(Mesh::from_parts(dimension, coordinates, height, cells, groups)?.with_pairs_on_offer(contents.pairs))
}

/// The physical groups, after repeated elements have been dropped.
fn groups(contents: &mut Contents, dimension: usize) -> Vec<Group> {
    let numbers: [_; 4] = std::array::from_fn(|level| drop_repeats(&mut contents.corners[level], level + 1));
    let group = |((level, number), runs): ((usize, u32), Vec<Range<usize>>)| {
        let mut members = Vec::new();
        runs.into_iter().for_each(|run| members.extend(run.start as u32..run.end as u32));
        if let Some(numbers) = &numbers[level] {
            members.iter_mut().for_each(|element| *element = numbers[*element as usize]);
        }
        members.sort_unstable();
        members.dedup();
        if level != dimension {
            let simplex =
                |&element: &u32| &contents.corners[level][element as usize * (level + 1)..][..=level];
            members = members
                .iter()
                .map(simplex)
                .filter(|simplex| !simplex.contains(&UNUSED))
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
) -> Result<()> {
    let [triangles, tetrahedra] = split(points, corners, dimension)?;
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
fn resolve_tags(Contents { tags, codes, points, corners, pairs, .. }: &mut Contents) -> Result<()> {
    // Small tags go into a table and the others into a map, so that memory follows the file's size.
    let mut table = vec![UNUSED; 2 * tags.len() + 1];
    let mut map = HashMap::new();
    for (&code, place) in tags.iter().zip(0..) {
        let slot = table.get_mut(code as usize).unwrap_or_else(|| map.entry(code).or_insert(UNUSED));
        if *slot == UNUSED {
            *slot = place;
        } else if points[*slot as usize] != points[place as usize] {
            let fault = "defined twice, at different positions";
            return Err(FileError::BadNodeTag { tag: codes.tag(code), fault }.into());
        }
    }
    let resolve = |corner: &mut u32| match table.get(*corner as usize).or_else(|| map.get(corner)) {
        Some(&place) if place != UNUSED => {
            *corner = place;
            Ok(())
        }
        _ => Err(*corner),
    };
    // A pair may name nodes that were not saved, as in one file of a partition.
    pairs.retain_mut(|pair| pair.iter_mut().try_for_each(resolve).is_ok());
    let outcome = corners.iter_mut().try_for_each(|corners| {
        blocks(corners.len(), [corners], |_, [corners]| corners.iter_mut().try_for_each(resolve))
    });
    let fault = "used by an element but never defined";
    Ok(outcome.map_err(|code| FileError::BadNodeTag { tag: codes.tag(code), fault })?)
}

/// Drops the nodes that no cell uses. In other elements they become [`UNUSED`].
fn drop_unused_nodes(Contents { points, corners, pairs, .. }: &mut Contents, dimension: usize) {
    let mut is_used = vec![false; points.len()];
    corners[dimension].iter().for_each(|&node| is_used[node as usize] = true);
    if !is_used.contains(&false) {
        return;
    }
    let mut count = 0;
    let number = |&is_used: &bool| {
        count += u32::from(is_used);
        if is_used { count - 1 } else { UNUSED }
    };
    let numbers: Vec<u32> = is_used.iter().map(number).collect();
    let mut marks = is_used.into_iter();
    points.retain(|_| marks.next() == Some(true));
    pairs.as_flattened_mut().iter_mut().for_each(|node| *node = numbers[*node as usize]);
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

/// Keeps the first of the elements that have the same corners: format 2.2 repeats one for each of its groups.
/// If any are dropped, it returns each old element's new number.
fn drop_repeats(corners: &mut Vec<u32>, stride: usize) -> Option<Vec<u32>> {
    let key = |element: u32| sorted_corners(&corners[element as usize * stride..][..stride]);
    let len = corners.len() / stride;
    // Half a fingerprint above each element's number brings copies together, with few others.
    let mut marked = tabulate(len, |element| fingerprint(key(element as u32)) << 32 | element as u64);
    marked.par_sort_unstable();
    let mut repeats = Vec::new();
    for alike in marked.chunk_by(|a, b| a >> 32 == b >> 32).filter(|alike| alike.len() > 1) {
        let mut elements: Vec<u32> = alike.iter().map(|&marked| marked as u32).collect();
        elements.sort_by_key(|&element| key(element));
        for copies in elements.chunk_by(|&a, &b| key(a) == key(b)) {
            repeats.extend(copies[1..].iter().map(|&copy| (copy as usize, copies[0])));
        }
    }
    if repeats.is_empty() {
        return None;
    }
    // Each entry turns from the element's first copy into its new number.
    let mut numbers: Vec<u32> = (0..len as u32).collect();
    repeats.into_iter().for_each(|(copy, first)| numbers[copy] = first);
    let mut kept = 0;
    for element in 0..len {
        if numbers[element] as usize == element {
            corners.copy_within(element * stride..(element + 1) * stride, kept * stride);
            numbers[element] = kept as u32;
            kept += 1;
        } else {
            numbers[element] = numbers[numbers[element] as usize];
        }
    }
    corners.truncate(kept * stride);
    Some(numbers)
}

/// The elements of each physical group, by its dimension and number. A negative number only reverses them.
fn runs_by_group(contents: &Contents) -> BTreeMap<(usize, u32), Vec<Range<usize>>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for (dimension, runs) in contents.runs.iter().enumerate() {
        for (owner, run) in runs {
            let numbers = match owner {
                Owner::Group(number) => std::slice::from_ref(number),
                Owner::Entity(tag) => {
                    contents.entities.get(&(dimension, *tag)).map_or(&[][..], Vec::as_slice)
                }
            };
            for number in numbers
                .iter()
                .filter_map(|number| u32::try_from(number.unsigned_abs()).ok())
                .filter(|&number| number > 0)
            {
                groups.entry((dimension, number)).or_default().push(run.clone());
            }
        }
    }
    groups
}
