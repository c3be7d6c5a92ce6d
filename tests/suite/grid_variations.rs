//! Boxes that are insulated, periodic, masked or porous, against the same problems without a grid.

use std::ops::ControlFlow;

use additive_schwarz::fem::{Diffusion, Equation, Grid, Mesh, Part, Side, System};
use additive_schwarz::terms::{Bounds, L1, Monomial, Scaled, Sinh, Sum, Zero};
use additive_schwarz::{Error, Options};
use approx::assert_relative_eq;
use rayon::prelude::*;

use crate::differential::random::{Point, Random};
use crate::support::{PROMISE, Term, assert_fails, coordinate_descent, distance, largest, on_threads};

const SIDES: [[&str; 2]; 3] = [["left", "right"], ["bottom", "top"], ["back", "front"]];

/// A box, with all that makes its unknowns no plain block.
struct Variation {
    mesh: Mesh,
    fixed_sides: Vec<&'static str>,
    fixed_nodes: Vec<usize>,
    diffusion: usize,
    term: usize,
}

impl Variation {
    fn draw(seed: u64) -> Self {
        let mut random = Random(Random(seed).unit().to_bits());
        let mut mesh = match random.chance(0.7) {
            true => Mesh::rectangle([0.0; 2], [1.0; 2], [(); 2].map(|()| 2 + random.below(90))),
            false => Mesh::cuboid([0.0; 3], [1.0; 3], [(); 3].map(|()| 2 + random.below(20))),
        }
        .unwrap();
        let mut fixed_sides = Vec::new();
        for (axis, sides) in SIDES.into_iter().enumerate().take(mesh.dimension()) {
            let is_periodic = random.chance(0.4);
            if is_periodic {
                let shifted = |at: Point| std::array::from_fn(|k| at[k] + f64::from(k == axis));
                mesh = mesh.periodic(sides[0], sides[1], shifted).unwrap();
            }
            fixed_sides
                .extend(sides.into_iter().filter(|_| random.chance(if is_periodic { 0.05 } else { 0.4 })));
        }
        let (centre, radius, shape) =
            ([(); 3].map(|()| random.unit()), random.between(0.05, 0.5), random.below(5));
        let mut is_fixed = |[x, y, z]: Point| match shape {
            0 | 1 => (x - centre[0]).hypot(y - centre[1]).hypot(z * (z - centre[2])) < radius,
            2 => (x - centre[0] + 0.3 * (y - centre[1])).abs() < 0.01,
            3 => random.chance(0.003),
            _ => false,
        };
        let fixed_nodes = (0..mesh.node_count()).filter(|&node| is_fixed(mesh.point(node))).collect();
        Self { mesh, fixed_sides, fixed_nodes, diffusion: random.below(3), term: random.below(4) }
    }

    fn diffusion(kind: usize) -> Diffusion<'static> {
        match kind {
            0 => 2.0.into(),
            1 => Diffusion::scalar(|[x, y, z]| 2.0 + (5.0 * x * y + z).sin()),
            _ => Diffusion::tensor(|[x, y, _]| [[2.0 + x, 0.4, -0.2], [0.4, 1.0 + y, 0.3], [-0.2, 0.3, 1.5]]),
        }
    }

    fn assemble(&self, mesh: &Mesh) -> System<Term> {
        let mut equation = Equation::new(mesh)
            .diffusion(Part::all(), Self::diffusion(self.diffusion))
            .source(|[x, y, z]| 30.0 * (x - y * y + 0.2 * z));
        for &side in &self.fixed_sides {
            equation = equation.dirichlet(side, |_| 0.3);
        }
        if !self.fixed_nodes.is_empty() {
            equation = equation.dirichlet(Part::nodes(&self.fixed_nodes), |_| 0.5);
        }
        let term: Term = match self.term {
            0 => Box::new(Sinh::new(1.0, 1.0)),
            1 => Box::new(Monomial::new(300.0, 4.0)),
            2 => Box::new(Sum::new(L1::new(3.0), Monomial::new(1.0, 2.0))),
            // Zero is not feasible, though a masked node has that value.
            _ => Box::new(Bounds::uniform(0.2, 0.8)),
        };
        equation.assemble(term).unwrap()
    }
}

#[track_caller]
fn assert_agree(seed: u64, found: &[f64], expected: &[f64]) {
    assert!(distance(found, expected) <= 3.0 * PROMISE * largest(expected), "seed {seed}");
}

/// Returns the solver's description.
fn compare_with_listed_cells(seed: u64) -> String {
    let variation = Variation::draw(seed);
    let listed = variation.mesh.mapped(|at| at).unwrap();
    let [mut ours, mut theirs] = [&variation.mesh, &listed].map(|mesh| variation.assemble(mesh));
    let [found, expected] = [&ours, &theirs].map(|system| system.solve().unwrap());
    assert_agree(seed, &found.values, &expected.values);
    assert_relative_eq!(found.report.energy, expected.report.energy, max_relative = 1e-9, epsilon = 1e-11);
    assert!(found.report.iterations <= 2 * expected.report.iterations + 2, "seed {seed}: {}", found.report);

    // The rows are written on request, and the observer sees the unknowns.
    let rough = |system: &System<Term>| {
        let values: Vec<f64> = system.nodes().map(|node| (node * node % 23) as f64).collect();
        system.to_nodes(&system.problem().smooth().matrix().multiply(&values).unwrap()).unwrap()
    };
    assert_agree(seed, &rough(&ours), &rough(&theirs));
    let (start, mut seen) = (listed.interpolate(|[x, ..]| x), Vec::new());
    let observed = Options::new().start(&start).observer(|_, values| {
        values.clone_into(&mut seen);
        ControlFlow::Continue(())
    });
    let warm = ours.solve_with(observed).unwrap().values;
    assert_agree(seed, &warm, &expected.values);
    assert_eq!(seen, ours.to_unknowns(&warm).unwrap());

    let description = ours.multilevel().unwrap().to_string();
    let [found, expected] = [&mut ours, &mut theirs].map(|system| {
        system.set_diffusion(Part::all(), Variation::diffusion((variation.diffusion + 1) % 3)).unwrap();
        system.solve().unwrap().values
    });
    assert_agree(seed, &found, &expected);
    description
}

#[test]
fn random_variations_of_a_box_solve_as_their_lists_of_cells_do() {
    let descriptions: Vec<String> = (0..150_u64).into_par_iter().map(compare_with_listed_cells).collect();
    let count = |word: &str| descriptions.iter().filter(|own| own.contains(word)).count();
    assert!(count("masked") > 50 && count("stencil") > 80, "{} {}", count("masked"), count("stencil"));
}

#[test]
fn a_ring_with_an_electrode_stays_a_stencil_with_the_same_bits_on_any_number_of_threads() {
    let ring =
        Mesh::unit_square(250).unwrap().periodic("left", "right", |[x, y, z]| [x + 1.0, y, z]).unwrap();
    let is_inside = |&node: &usize| ring.point(node)[0].hypot(ring.point(node)[1] - 0.5) < 0.2;
    let electrode: Vec<usize> = (0..ring.node_count()).filter(is_inside).collect();
    let solve = || {
        let equation = Equation::new(&ring).source(|_| 9.0).dirichlet(Part::nodes(&electrode), |_| 1.0);
        let system = equation.assemble(Sinh::new(1.0, 1.0)).unwrap();
        assert!(system.multilevel().unwrap().to_string().matches("stencil").count() >= 4);
        system.solve().unwrap()
    };
    let [one, three] = [1, 3].map(|threads| on_threads(threads, solve));
    assert!(
        one.values == three.values && one.report.iterations <= 7 && one.report.events.is_empty(),
        "{}",
        one.report
    );
}

/// A raster in which a third of the nodes conduct, with a source on all.
fn porous<G: additive_schwarz::SeparableConvex>(term: G) -> System<G> {
    let is_open = |[i, j, _]: [usize; 3]| (i + 2 * (j / 2)) % 7 < 2 || j % 9 == 0;
    let conducts = |axis: usize, node: [usize; 3]| {
        f64::from(is_open(node) && is_open(std::array::from_fn(|k| node[k] + usize::from(k == axis))))
    };
    let grid = Grid::new(&[24, 20], &[1.0; 2]).unwrap().coefficient(conducts).dirichlet(Side::Left, |_| 1.0);
    grid.source(|[i, j, _]| ((i * j) % 5) as f64 - 2.0).assemble(term).unwrap()
}

#[test]
fn isolated_nodes_get_no_rows_and_are_solved_all_the_same() {
    let factors: Vec<f64> = (0..480).map(|node| 0.5 + (node % 3) as f64).collect();
    let system = porous(Sum::new(Scaled::new(Sinh::new(1.0, 1.0), factors), L1::new(1.2)));
    let (problem, mut solver) = (system.problem(), system.multilevel().unwrap());
    assert!(2 * solver.level_sizes()[0] < problem.unknowns(), "{solver}");
    let expected = coordinate_descent(problem, vec![0.0; problem.unknowns()]);
    for start in [0.0, 900.0] {
        let found = solver.solve_with(problem, Options::new().start(&vec![start; expected.len()])).unwrap();
        assert_agree(0, &found.values, &expected);
        assert_relative_eq!(found.report.energy, problem.energy(&expected).unwrap(), max_relative = 1e-10);
    }
    assert_fails!(porous(Zero).solve(), Error::Unbounded { .. });
}
