//! Random matrices that are not of diffusion: Gram matrices, sparse constraints, trusses and elasticity.
//!
//! Each is BᵀB for some B, and many have a null space of several dimensions and of both signs.

use super::coefficient;
use super::operator::{Entries, Operator};
use super::random::{Point, Random};

/// A Gram matrix is dense, so it has at most this many unknowns.
const MAX_FEATURES: f64 = 160.0;

/// An operator of about `size` unknowns, whose stiffness varies over at most `max_decades`.
pub fn draw(random: &mut Random, size: f64, max_decades: f64) -> Operator {
    let side = (0.5 * size).sqrt().max(2.0) as usize;
    let mut operator = match random.below(5) {
        0 | 1 => gram(random, size.min(MAX_FEATURES) as usize),
        2 => constraints(random, size as usize),
        3 => truss(random, side),
        _ => plane_strain(random, side, 0.5 * max_decades),
    };
    operator.is_tied.fill(true);
    operator.has_general_null_space = true;
    operator
}

/// Adds `stiffness`·bbᵀ for a sparse row b.
fn add_row(entries: &mut Entries, stiffness: f64, row: &[(usize, f64)]) {
    let products = row.iter().flat_map(|&(i, a)| row.iter().map(move |&(j, b)| (i, j, stiffness * (a * b))));
    entries.extend(products.filter(|entry| entry.2 != 0.0));
}

fn on_a_line(entries: Entries, len: usize, description: String) -> Operator {
    let points = (0..len).map(|i| [i as f64 / len as f64, 0.0, 0.0]).collect();
    Operator { description, ..Operator::new(entries, vec![0.01; len], points) }
}

/// The normal equations of a fit, with more or fewer samples than features.
fn gram(random: &mut Random, len: usize) -> Operator {
    let samples = (len as f64 * random.decades(-0.7, 0.7)).max(2.0) as usize;
    let width = random.chance(0.2).then(|| random.decades(-2.0, -0.7));
    let (mean, dependent) = (random.pick(&[0.0, 0.0, 1.0]), random.pick(&[0.0, 0.05, 0.3]));
    let mut columns: Vec<Vec<f64>> = Vec::new();
    for j in 0..len {
        let column = if j > 0 && random.chance(dependent) {
            let [first, second] = [(); 2].map(|()| &columns[random.below(j)]);
            let [a, b] = random.pick(&[[1.0, 0.0], [-1.0, 0.0], [1.0, 1.0], [0.3, -1.7]]);
            first.iter().zip(second).map(|(x, y)| a * x + b * y).collect()
        } else if let Some(width) = width {
            let offset = |i: usize| i as f64 / samples as f64 - j as f64 / len as f64;
            (0..samples).map(|i| (-(offset(i) / width).powi(2).min(30.0)).exp()).collect()
        } else {
            (0..samples).map(|_| mean + random.between(-1.0, 1.0)).collect()
        };
        columns.push(column);
    }
    let inner = |i: usize, j: usize| columns[i].iter().zip(&columns[j]).map(|(a, b)| a * b).sum::<f64>();
    let entries = (0..len).flat_map(|i| (0..len).map(move |j| (i, j, inner(i, j) / samples as f64)));
    let features = width.map_or(format!("mean {mean}"), |width| format!("lines of width {width:.2}"));
    on_a_line(entries.collect(), len, format!("Gram, {samples} samples, {features}, {dependent} dependent"))
}

/// Penalties on combinations of two to four nearby unknowns, with any signs.
fn constraints(random: &mut Random, len: usize) -> Operator {
    let (share, reach, mut entries) = (random.between(0.3, 2.5), 2 + random.below(12), Vec::new());
    for _ in 0..(share * len as f64).ceil() as usize {
        let first = random.below(len);
        let row: Vec<(usize, f64)> = (0..2 + random.below(3))
            .map(|_| ((first + random.below(reach)) % len, random.pick(&[-2.0, -1.0, 1.0, 1.0])))
            .collect();
        add_row(&mut entries, random.pick(&[0.5, 1.0, 3.0]), &row);
    }
    on_a_line(entries, len, format!("Constraints, {share:.1} for each unknown"))
}

/// Two displacements at each of `side`² nodes, of which those on the left may be held by springs.
fn in_the_plane(random: &mut Random, mut entries: Entries, side: usize, description: String) -> Operator {
    let (supports, held): (_, &[usize]) =
        random.pick(&[("free", &[][..]), ("on rollers", &[0]), ("clamped", &[0, 1]), ("clamped", &[0, 1])]);
    for j in 0..side {
        entries.extend(held.iter().map(|axis| (2 * j * side + axis, 2 * j * side + axis, 1.0)));
    }
    let h = 1.0 / side as f64;
    let point = |k: usize| [k / 2 % side, k / 2 / side, k % 2 * side].map(|index| h * index as f64);
    let points: Vec<Point> = (0..2 * side * side).map(point).collect();
    let description = format!("{description}, {supports}");
    Operator { description, ..Operator::new(entries, vec![h * h; points.len()], points) }
}

/// Bars between the nodes of a square lattice. Without some of them it is a mechanism.
fn truss(random: &mut Random, side: usize) -> Operator {
    let (kept, jitter) = (random.pick(&[1.0, 1.0, 0.9, 0.6]), random.pick(&[0.0, 0.2]));
    let places: Vec<[f64; 2]> = (0..side * side)
        .map(|k| [k % side, k / side].map(|index| index as f64 + random.between(-jitter, jitter)))
        .collect();
    let mut entries = Vec::new();
    for (p, [di, dj]) in (0..side * side).flat_map(|p| [[1, 0], [0, 1], [1, 1]].map(|step| (p, step))) {
        if p % side + di < side && p / side + dj < side && random.chance(kept) {
            let q = p + di + side * dj;
            let [dx, dy] = [0, 1].map(|axis| places[q][axis] - places[p][axis]);
            add_row(&mut entries, 1.0, &[(2 * p, -dx), (2 * p + 1, -dy), (2 * q, dx), (2 * q + 1, dy)]);
        }
    }
    in_the_plane(random, entries, side, format!("Truss, {kept} of the bars, jitter {jitter}"))
}

fn plane_strain(random: &mut Random, side: usize, max_decades: f64) -> Operator {
    let (modulus, pattern) = coefficient::scalar(random, max_decades);
    let poisson = random.pick(&[0.0, 0.3, 0.3, 0.35, 0.45, 0.49, 0.499]);
    let entries = bilinear_elasticity(side, poisson, &modulus);
    in_the_plane(random, entries, side, format!("Plane strain, ν = {poisson}, {pattern}"))
}

/// Q1 plane strain on the unit square with `side` nodes a side. Node k has the unknowns 2k and 2k + 1.
pub fn bilinear_elasticity(side: usize, poisson: f64, shear_modulus: &dyn Fn(Point) -> f64) -> Entries {
    let gauss = [0.5 - 0.5 / 3_f64.sqrt(), 0.5 + 0.5 / 3_f64.sqrt()];
    let mut cell = Vec::new();
    for (x, y) in gauss.into_iter().flat_map(|x| gauss.map(|y| (x, y))) {
        let gradients = [[y - 1.0, x - 1.0], [1.0 - y, -x], [-y, 1.0 - x], [y, x]];
        // The combination of ∂u₀/∂x, ∂u₀/∂y, ∂u₁/∂x and ∂u₁/∂y with these factors.
        let strain = |factors: [[f64; 2]; 2]| -> Vec<(usize, f64)> {
            let entry = |k: usize| (0..2).map(|axis| factors[k % 2][axis] * gradients[k / 2][axis]).sum();
            (0..8).map(|k| (k, entry(k))).collect()
        };
        let lame = 2.0 * poisson / (1.0 - 2.0 * poisson);
        add_row(&mut cell, 0.25 * lame, &strain([[1.0, 0.0], [0.0, 1.0]]));
        add_row(&mut cell, 0.5, &strain([[1.0, 0.0], [0.0, 0.0]]));
        add_row(&mut cell, 0.5, &strain([[0.0, 0.0], [0.0, 1.0]]));
        add_row(&mut cell, 0.25, &strain([[0.0, 1.0], [1.0, 0.0]]));
    }
    let mut stiffness = [0.0; 64];
    cell.into_iter().for_each(|(i, j, a)| stiffness[8 * i + j] += a);

    let corners = (0..side * side).filter(|k| k % side + 1 < side && k / side + 1 < side);
    let entries_of_cell = |first: usize| {
        let modulus = shear_modulus([first % side, first / side, 0].map(|i| i as f64 / side as f64));
        let unknown = move |k: usize| 2 * (first + [0, 1, side, side + 1][k / 2]) + k % 2;
        (0..64).map(move |k| (unknown(k / 8), unknown(k % 8), modulus * stiffness[k]))
    };
    corners.flat_map(entries_of_cell).collect()
}
