//! A whole random problem, with its solution if that is manufactured.

use additive_schwarz::{Decomposition, Hierarchy, SparseMatrix};
use serde::{Deserialize, Serialize};

use super::operator::{self, Entries, Family, Operator, entries_of};
use super::random::Random;
use super::reference::{accurate_product, floating_components};
use super::stored;
use super::term::{Kind, Recipe, Shape};

#[derive(Serialize, Deserialize)]
pub struct Case {
    /// The symmetric matrix, before any rounding of its entries.
    #[serde(with = "stored::matrix")]
    pub matrix: SparseMatrix,
    /// The same as `fem` made it, which on a box is a stencil, if nothing has been done to it since.
    #[serde(skip)]
    pub assembled: Option<SparseMatrix>,
    pub load: Vec<f64>,
    pub weights: Vec<f64>,
    pub recipe: Recipe,
    /// The columns of identity rows, for a caller who leaves them in.
    pub cleared: Entries,
    /// The connected sets of unknowns that no boundary condition ties down.
    pub floating: Vec<Vec<usize>>,
    /// The kernel of the matrix on those sets: one over the scaling of each row and column.
    pub kernel: Vec<f64>,
    /// Whether the matrix may have other null vectors than those.
    pub has_general_null_space: bool,
    /// The size of the values that the term is made for.
    pub unit: f64,
    pub manufactured: Option<Vec<f64>>,
    #[serde(with = "stored::spaces")]
    pub spaces: Option<(Hierarchy, Decomposition)>,
    pub description: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Obstacle {
    Absent,
    Smooth,
    Rough,
    /// At a few nodes only.
    Thin,
    TwoSided,
    /// Equal bounds at a few nodes.
    Equal,
    /// The manufactured solution touches it without any force.
    Degenerate,
}

impl Case {
    /// A problem of about `size` unknowns. With `is_narrow`, its numbers fit `f32`.
    pub fn draw(random: &mut Random, family: Family, size: f64, is_narrow: bool) -> Self {
        let mut operator = operator::draw(random, family, size, if is_narrow { 3.0 } else { 8.0 });
        let len = operator.weights.len();
        let range = if is_narrow { 6.0 } else { 30.0 };
        let scale = if random.chance(0.4) { random.decades(-range, range) } else { 1.0 };
        let unit = if random.chance(0.3) {
            random.decades(-range / 3.0, range / 3.0).log2().round().exp2()
        } else {
            1.0
        };
        let (mut scaling, scaled) = draw_scaling(random, &operator);
        if !scaled.is_empty() {
            operator.spaces = None;
        }
        let least = scaling.iter().copied().fold(f64::INFINITY, f64::min);
        scaling.iter_mut().for_each(|d| *d /= least);
        let rescale = |entries: &Entries| -> Entries {
            entries.iter().map(|&(i, j, a)| (i, j, scale * (scaling[i] * scaling[j]) * a)).collect()
        };
        let matrix = SparseMatrix::from_triplets(len, len, operator.entries.clone()).unwrap();
        let matrix = SparseMatrix::from_triplets(len, len, rescale(&entries_of(&matrix))).unwrap();

        let strength = unit * random.decades(-4.0, 5.0);
        let mut shapes = vec![Shape::draw(random, strength, unit)];
        if random.chance(0.2) {
            let strength = unit * random.decades(-2.0, 3.0);
            shapes.push(Shape::draw(random, strength, unit));
        }
        let factors = random.chance(0.15).then(|| patchy(random, &operator));
        let uneven = if random.chance(0.2) { patchy(random, &operator) } else { vec![1.0; len] };
        let mut case = Self {
            floating: floating_components(&matrix, &operator.is_tied),
            matrix,
            assembled: operator.assembled.take().filter(|_| scale == 1.0 && scaled.is_empty()),
            load: Vec::new(),
            weights: (0..len).map(|i| scale * scaling[i] * uneven[i] * operator.weights[i]).collect(),
            recipe: Recipe { shapes, factors, obstacles: None },
            cleared: rescale(&operator.cleared),
            kernel: scaling.iter().map(|d| d.recip()).collect(),
            has_general_null_space: operator.has_general_null_space,
            unit,
            manufactured: None,
            spaces: operator.spaces.take(),
            description: String::new(),
        };

        use Obstacle::{Absent, Degenerate, Equal, Rough, Smooth, Thin, TwoSided};
        let obstacle = random.pick(&[
            Absent, Absent, Absent, Absent, Absent, Smooth, Smooth, Rough, Thin, TwoSided, Equal, Degenerate,
        ]);
        let masses: Vec<f64> = (0..len).map(|i| scale * scaling[i] * operator.weights[i]).collect();
        let solution = case.draw_solution(random, &operator, obstacle);
        let forces = case.draw_forces(random, &solution, &masses, obstacle);
        let is_manufactured = random.chance(0.5);
        if is_manufactured {
            case.load = (0..len).map(|i| accurate_product(&case.matrix, i, &solution, forces[i])).collect();
            case.manufactured = Some(solution);
        } else if case.has_general_null_space {
            case.draw_fit(random, &forces);
        } else {
            case.draw_load(random, &operator, &masses, &forces);
            for &(i, diagonal) in &operator.fixed {
                case.load[i] = scale * scaling[i] * scaling[i] * diagonal * solution[i];
            }
        }
        let shapes: Vec<_> =
            case.recipe.shapes.iter().map(|s| format!("{:.3?} {:.0e}", s.kind, s.strength / unit)).collect();
        case.description = format!(
            "{len} unknowns, {}{scaled}, scale {scale:.0e}, unit {unit:.0e}, {}, obstacle {obstacle:?}, {}",
            operator.description,
            shapes.join(" + "),
            if is_manufactured { "manufactured" } else { "given load" },
        );
        case
    }

    /// Draws the obstacles, and a vector that lies on them and on the kinks over whole regions.
    fn draw_solution(&mut self, random: &mut Random, operator: &Operator, obstacle: Obstacle) -> Vec<f64> {
        let (field, floor, sparse) = (random.waves(6.0), random.waves(3.0), random.decades(-2.5, -0.5));
        let plain = self.recipe.build::<f64>();
        let has_kinks =
            self.recipe.shapes.iter().any(|s| matches!(s.kind, Kind::L1 | Kind::Kinks | Kind::Power(..2.0)));
        let is_positive =
            self.recipe.shapes.iter().any(|s| matches!(s.kind, Kind::Entropy(_) | Kind::Barrier(_)));
        let [mut lower, mut upper, mut solution] = [(); 3].map(|()| Vec::new());
        for (i, &at) in operator.points.iter().enumerate() {
            let (least, _) = plain.bounds(i);
            // Numbers that `f32` holds, so that the bounds are the same in either precision.
            let place = |x: f64| f64::from((x * self.unit * self.kernel[i]) as f32).max(least);
            let height = 0.3 * floor(at) + if is_positive { 0.3 } else { -0.2 };
            let (low, high) = match obstacle {
                Obstacle::Smooth | Obstacle::Degenerate => (height, f64::INFINITY),
                Obstacle::Rough => (height + random.between(-0.1, 0.1), f64::INFINITY),
                Obstacle::Thin if random.chance(sparse) => (height + 0.4, f64::INFINITY),
                Obstacle::TwoSided => (height, height + 0.5),
                Obstacle::Equal if random.chance(sparse) => (height, height),
                _ => (f64::NEG_INFINITY, f64::INFINITY),
            };
            let mut x = field(at);
            if is_positive {
                x = (3.0 * x - 3.0).exp();
            } else if has_kinks {
                x -= x.clamp(-0.3, 0.3) + (x.clamp(0.8, 1.0) - 0.8);
            }
            lower.push(place(low));
            upper.push(place(high));
            solution.push(place(x.clamp(low, high)));
        }
        self.recipe.obstacles = (obstacle != Obstacle::Absent).then_some([lower, upper]);
        solution
    }

    /// A subgradient of the weighted term at the solution, with the obstacles' forces.
    fn draw_forces(
        &self,
        random: &mut Random,
        solution: &[f64],
        masses: &[f64],
        obstacle: Obstacle,
    ) -> Vec<f64> {
        let term = self.recipe.build::<f64>();
        let pressure =
            if obstacle == Obstacle::Degenerate { 0.0 } else { self.unit * random.decades(-2.0, 2.0) };
        let force = |(i, &y): (usize, &f64)| {
            let ((left, right), (lower, upper)) = (term.one_sided_derivatives(i, y), term.bounds(i));
            let contact = f64::from(y >= upper) * random.unit() - f64::from(y <= lower) * random.unit();
            self.weights[i] * random.between(left, right) + masses[i] * pressure * contact
        };
        solution.iter().enumerate().map(force).collect()
    }

    /// The load of a fit to noisy data. It lies in the range of the matrix, but for `forces` that the term can bear.
    fn draw_fit(&mut self, random: &mut Random, forces: &[f64]) {
        let has_minimum = |shape: &Shape| !matches!(shape.kind, Kind::Exponential(_) | Kind::Barrier(_));
        let is_plain_fit = self.recipe.shapes.iter().all(has_minimum) && random.chance(0.7);
        let fitted: Vec<f64> =
            self.kernel.iter().map(|k| self.unit * k * random.between(-1.0, 1.0)).collect();
        let entry =
            |i: usize| accurate_product(&self.matrix, i, &fitted, if is_plain_fit { 0.0 } else { forces[i] });
        self.load = (0..fitted.len()).map(entry).collect();
    }

    /// A smooth load. On each floating component its total is that of `forces`, which the term can bear.
    fn draw_load(&mut self, random: &mut Random, operator: &Operator, masses: &[f64], forces: &[f64]) {
        let (field, size) = (random.waves(8.0), self.unit * random.decades(0.0, 3.0));
        self.load = operator.points.iter().zip(masses).map(|(&at, mass)| size * mass * field(at)).collect();
        for component in &self.floating {
            let total = |values: &[f64]| component.iter().map(|&i| self.kernel[i] * values[i]).sum::<f64>();
            let (mean, density) = (total(&self.load) / total(masses), total(forces) / total(masses));
            for &i in component {
                let balanced = if component.len() > 1 { self.load[i] - mean * masses[i] } else { 0.0 };
                self.load[i] = balanced + density * masses[i];
            }
        }
    }
}

/// The diagonal D of D·A·D, and its description if it is not the identity.
fn draw_scaling(random: &mut Random, operator: &Operator) -> (Vec<f64>, String) {
    let len = operator.weights.len();
    match random.below(14) {
        0 => {
            let decades = random.between(0.0, 3.0);
            (
                (0..len).map(|_| random.decades(-decades, decades)).collect(),
                format!(", scaled by 10^±{decades:.1}"),
            )
        }
        1 if operator.fixed.is_empty() => {
            let mut diagonal = vec![0.0; len];
            operator
                .entries
                .iter()
                .filter(|entry| entry.0 == entry.1)
                .for_each(|&(i, _, a)| diagonal[i] += a);
            let scaling = diagonal.iter().map(|&a: &f64| if a > 0.0 { a.sqrt().recip() } else { 1.0 });
            (scaling.collect(), ", unit diagonal".into())
        }
        _ => (vec![1.0; len], String::new()),
    }
}

/// Factors that are zero on some patches, and spread over four decades on the others.
fn patchy(random: &mut Random, operator: &Operator) -> Vec<f64> {
    let cells = random.decades(0.3, 2.0);
    let tiles = random.tiles(cells);
    let factor = |tile: f64| if tile < 0.3 { 0.0 } else { f64::from(10_f32.powf(6.0 * tile as f32 - 4.0)) };
    operator.points.iter().map(|&at| factor(tiles(at))).collect()
}
