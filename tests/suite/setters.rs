//! New coefficients for an assembled system, and what the solver keeps of its set-up.

use additive_schwarz::fem::{Diffusion, Equation, Field, Grid, Mesh, Part, Side, System};
use additive_schwarz::terms::{Sinh, Zero};
use additive_schwarz::{Error, MeshError, Multilevel, Options, SmoothConvex};
use approx::assert_relative_eq;

use crate::differential::random::Random;
use crate::scenes::{Condition, Scene, for_each_scene, solution};
use crate::support::{PROMISE, Term, assert_fails, distance, largest, unstructured};

/// Changes one kind of data in the scene and in the system alike.
fn change<F: SmoothConvex<Scalar = f64>>(
    scene: &mut Scene,
    system: &mut System<Term, f64, F>,
    random: &mut Random,
) {
    let (cut, mesh) = (random.between(0.7, 1.0), scene.mesh.clone());
    let region = |kind: usize| {
        [Part::all(), Part::matching(|[_, y, _]| y > 0.4), Part::matching(move |[x, ..]| x < cut)]
            .into_iter()
            .nth(kind)
            .unwrap()
    };
    let (kind, size) = (random.below(3), random.decades(-1.0, 1.0));
    let (by_cell, by_node) = (scene.by_cell(random, size, 2.0 * size), scene.by_node(random, 0.5, 1.0));
    let overwrite = |all: &mut [f64]| {
        mesh.cells_in(region(kind)).unwrap().into_iter().for_each(|cell| all[cell] = by_cell[cell])
    };
    let (k, side) =
        random.pick(&scene.sides(&[Condition::Robin, Condition::Insulated, Condition::Dirichlet]));
    match (random.below(5), scene.conditions[k] == Condition::Dirichlet) {
        (0, _) => {
            overwrite(&mut scene.diffusion);
            system.set_diffusion(region(kind), Diffusion::by_cell(by_cell.clone()))
        }
        (1, _) => {
            overwrite(&mut scene.mass);
            system.set_mass(region(kind), Field::by_cell(&by_cell))
        }
        (2, _) => {
            scene.source = by_node;
            system.set_source_field(Field::by_node(&scene.source))
        }
        (3, false) => {
            (scene.conditions[k], scene.transfers[k]) = (Condition::Robin, by_node);
            system.set_robin(side, Field::by_node(&scene.transfers[k]))
        }
        (_, false) => {
            (scene.conditions[k], scene.fluxes[k]) = (Condition::Robin, by_node);
            system.set_flux_field(side, Field::by_node(&scene.fluxes[k]))
        }
        (_, true) => {
            mesh.nodes_in(side).unwrap().into_iter().for_each(|node| scene.values[node] = by_node[node]);
            system.set_dirichlet_field(side, Field::by_node(&by_node))
        }
    }
    .unwrap();
}

fn setters_match<F: SmoothConvex<Scalar = f64>>(
    mut scene: Scene,
    mut random: Random,
    assemble: fn(&Scene) -> System<Term, f64, F>,
) {
    let (mut system, previous) = (assemble(&scene), scene.by_node(&mut random, -1.0, 1.0));
    system.set_previous(&previous).unwrap();
    for _ in 0..6 {
        change(&mut scene, &mut system, &mut random);
        if random.chance(0.5) {
            system.solve().unwrap();
        }
    }
    let mut fresh = assemble(&scene);
    fresh.set_previous(&previous).unwrap();
    let numbers = |system: &System<Term, f64, F>| {
        let u = solution(system);
        let energy =
            system.problem().energy(&system.to_unknowns(&u).unwrap()).unwrap() + system.fixed_energy();
        [
            vec![
                energy,
                system.flux("right", &u).unwrap(),
                system.energy_in(Part::matching(|[_, y, _]| y > 0.4), &u).unwrap(),
            ],
            u,
        ]
        .concat()
    };
    assert!(distance(&numbers(&system), &numbers(&fresh)) < 1e-8, "{}", scene.description);
}

#[test]
fn any_sequence_of_setters_gives_what_a_fresh_assembly_gives() {
    for_each_scene!(1000..1200_u64, setters_match);
}

#[test]
fn a_region_of_a_grid_takes_a_new_diffusion_beside_the_old_edges() {
    let grid = Grid::new(&[11, 4, 5], &[0.1, 1.0 / 3.0, 0.25])
        .unwrap()
        .coefficient(|_, [i, ..]| if i < 2 { 0.5 } else { 2.0 });
    let mut system = grid
        .dirichlet(Side::Left, |_| 1.0)
        .dirichlet(Side::Right, |_| 0.0)
        .assemble_as::<f32, _>(Zero)
        .unwrap();
    system.set_diffusion(Part::matching(|[x, ..]| x > 0.7), 6.0).unwrap();
    let flow = system.flux(Side::Right, &system.solve().unwrap().values).unwrap();
    assert_relative_eq!(flow.recip(), 0.2 / 0.5 + 0.5 / 2.0 + 0.3 / 6.0, max_relative = 1e-3);
}

#[test]
fn a_setter_that_fails_changes_nothing() {
    let mesh = Mesh::unit_square(6).unwrap();
    let equation = Equation::new(&mesh).source(|_| 1.0).mass(Part::all(), |_| 1.0).dirichlet("left", |_| 1.0);
    let mut system = equation.assemble_as::<f32, _>(Zero).unwrap();
    let before = system.solve().unwrap().values;
    let negative_at_the_top = |[_, y, _]: [f64; 3]| 0.9 - y;
    assert_fails!(
        system.set_diffusion(Part::all(), Diffusion::scalar(negative_at_the_top)),
        Error::Mesh(MeshError::BadDiffusion { cell: 61, .. })
    );
    assert_fails!(system.set_diffusion(Part::all(), 1e60), Error::NonFinite { .. });
    assert_fails!(system.set_diffusion("core", 2.0), Error::Mesh(MeshError::UnknownGroup { .. }));
    assert_fails!(
        system.set_mass(Part::all(), Field::function(negative_at_the_top)),
        Error::Negative { index: 42, .. }
    );
    assert_fails!(system.set_robin("right", f64::NAN), Error::NonFinite { index: 6, .. });
    system.set_previous(&vec![0.0; before.len()]).unwrap();
    assert_eq!(system.solve().unwrap().values, before);
}

#[test]
fn the_solver_keeps_its_levels_only_while_they_suit() {
    let mesh = unstructured(2, 3);
    let problem = |scale: f64, mass: f64, jump: f64| {
        let diffusion = Diffusion::scalar(move |[x, y, _]| {
            scale * if (x - jump).abs() < 0.1 && y < 0.9 { 1e-6 } else { 1.0 }
        });
        let equation = Equation::new(&mesh).diffusion(Part::all(), diffusion).mass_field(Part::all(), mass);
        equation
            .source(|_| 1.0)
            .dirichlet(Part::matching(|[x, ..]| x < 0.1), |_| 0.0)
            .assemble(Sinh::new(1.0, 1.0))
            .unwrap()
            .problem()
            .clone()
    };
    let mut solver = Multilevel::new(&problem(1.0, 0.0, 0.3)).unwrap();
    let first_sizes = solver.level_sizes();
    // A small change, a large factor, a mass that changes no row by much, and a jump that moves.
    for (scale, mass, jump) in
        [(1.1, 0.0, 0.3), (50.0, 0.0, 0.3), (50.0, 1e-3, 0.3), (1.0, 0.0, 0.7), (1.0, 0.0, 0.5)]
    {
        let problem = problem(scale, mass, jump);
        let (kept, fresh) = (
            solver.solve_with(&problem, Options::new()).unwrap(),
            additive_schwarz::solve(&problem).unwrap(),
        );
        assert!(distance(&kept.values, &fresh.values) <= 2.0 * PROMISE * largest(&fresh.values));
        assert!(kept.report.iterations <= fresh.report.iterations + 2, "{} {}", kept.report, fresh.report);
        assert_eq!(solver.level_sizes() == first_sizes, jump == 0.3);
    }
}
