//! Turns the lists of an MSH file into a mesh.

use std::collections::{BTreeMap, HashMap};

use rayon::prelude::*;

use super::sections::{Contents, Owner};
use crate::error::{Error, FileError, Result};
use crate::fem::{Group, Mesh};
use crate::linalg::MAX_UNKNOWNS;

const UNUSED: u32 = u32::MAX;

pub(super) fn mesh(contents: Contents) -> Result<Mesh> {
    let Some(dimension) = [3, 2].into_iter().find(|&dimension| !contents.corners[dimension].is_empty())
    else {
        return Err(FileError::NoCells { missing: "triangles or tetrahedra" }.into());
    };
    let largest =
        contents.tags.len().max(contents.corners.iter().map(Vec::len).max().unwrap_or(0) / (dimension + 1));
    if largest > MAX_UNKNOWNS {
        return Err(Error::TooLarge {
            what: "nodes or elements",
            requested: largest as u128,
            limit: MAX_UNKNOWNS,
        });
    }
    let mut corners = resolve_tags(&contents)?;

    let mut numbers = vec![UNUSED; contents.points.len()];
    corners[dimension].iter().for_each(|&node| numbers[node as usize] = 0);
    let mut points = Vec::new();
    for (number, &point) in numbers.iter_mut().zip(&contents.points).filter(|(number, _)| **number != UNUSED)
    {
        *number = points.len() as u32;
        points.push(point);
    }
    corners.iter_mut().flatten().for_each(|node| *node = numbers[*node as usize]);
    if dimension == 2 {
        check_flat(&points)?;
        if contents.entities.keys().any(|entity| entity.0 == 3) {
            return Err(FileError::NoCells { missing: "tetrahedra for its volumes" }.into());
        }
    }

    let firsts: Vec<_> =
        corners.iter().enumerate().map(|(dimension, corners)| first_copies(corners, dimension + 1)).collect();
    let (mut cells, mut cell_numbers) = (Vec::new(), Vec::new());
    for (element, corners) in corners[dimension].chunks(dimension + 1).enumerate() {
        cell_numbers.push((cells.len() / (dimension + 1)) as u32);
        if firsts[dimension][element] as usize == element {
            cells.extend(corners);
        }
    }
    let group = |((level, number), elements): ((usize, u32), Vec<usize>)| {
        let mut elements: Vec<usize> =
            elements.into_iter().map(|element| firsts[level][element] as usize).collect();
        elements.sort_unstable();
        elements.dedup();
        let members = if level == dimension {
            elements.into_iter().map(|element| cell_numbers[element]).collect()
        } else {
            let simplices =
                elements.into_iter().map(|element| &corners[level][element * (level + 1)..][..=level]);
            simplices.filter(|simplex| !simplex.contains(&UNUSED)).flatten().copied().collect()
        };
        Group {
            dimension: level,
            number,
            name: contents.names.get(&(level, number)).filter(|name| !name.is_empty()).cloned(),
            members,
        }
    };
    let groups = elements_by_group(&contents).into_iter().map(group).collect();
    let coordinates = points.iter().flat_map(|point| &point[..dimension]).copied().collect();
    Mesh::from_parts(dimension, coordinates, points[0][2], cells, groups)
}

/// The elements' corners as places in the list of nodes.
fn resolve_tags(contents: &Contents) -> Result<Vec<Vec<u32>>> {
    // Small tags go into a table and the others into a map, so that memory follows the file's size.
    let mut table = vec![UNUSED; 2 * contents.tags.len() + 1];
    let mut map = HashMap::new();
    for (&tag, place) in contents.tags.iter().zip(0..) {
        let slot = usize::try_from(tag)
            .ok()
            .and_then(|tag| table.get_mut(tag))
            .unwrap_or_else(|| map.entry(tag).or_insert(UNUSED));
        if *slot == UNUSED {
            *slot = place;
        } else if contents.points[*slot as usize] != contents.points[place as usize] {
            return Err(FileError::BadNodeTag { tag, fault: "defined twice, at different positions" }.into());
        }
    }
    let place = |&tag: &u64| {
        let place = usize::try_from(tag).ok().and_then(|tag| table.get(tag)).or_else(|| map.get(&tag));
        place
            .copied()
            .filter(|&place| place != UNUSED)
            .ok_or(FileError::BadNodeTag { tag, fault: "used by an element but never defined" })
    };
    Ok(contents.corners.iter().map(|tags| tags.iter().map(place).collect()).collect::<Result<_, _>>()?)
}

fn check_flat(points: &[[f64; 3]]) -> Result<()> {
    let [x, y, (least, greatest)] = [0, 1, 2].map(|axis| {
        points.iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(least, greatest), point| {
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

/// For each element, the first one with the same corners. Format 2.2 repeats an element for each of its groups.
fn first_copies(corners: &[u32], stride: usize) -> Vec<u32> {
    let key = |(element, corners): (usize, &[u32])| {
        let mut key = [0; 4];
        key[..stride].copy_from_slice(corners);
        key.sort_unstable();
        (key, element as u32)
    };
    let mut keys: Vec<_> = corners.chunks(stride).enumerate().map(key).collect();
    keys.par_sort_unstable();
    let mut firsts = vec![0; keys.len()];
    for copies in keys.chunk_by(|a, b| a.0 == b.0) {
        copies.iter().for_each(|copy| firsts[copy.1 as usize] = copies[0].1);
    }
    firsts
}

/// The elements of each physical group, by its dimension and number. A negative number only reverses them.
fn elements_by_group(contents: &Contents) -> BTreeMap<(usize, u32), Vec<usize>> {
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
                groups.entry((dimension, number)).or_default().extend(run.clone());
            }
        }
    }
    groups
}
