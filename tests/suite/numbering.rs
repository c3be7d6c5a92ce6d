//! Neither a mesh's nor a matrix's order matters to the result, though the library changes both.

use std::ops::ControlFlow;

use additive_schwarz::fem::{Diffusion, Equation, Mesh, Part};
use additive_schwarz::terms::{Bounds, Closures, Sinh, Sum, Zero};
use additive_schwarz::*;

use crate::support::*;

/// Scatters 0..len by a stride that shares no factor with it.
fn scattered(len: usize) -> Vec<usize> {
    let is_coprime =
        |stride: &usize| (2..=*stride).all(|k| !(stride.is_multiple_of(k) && len.is_multiple_of(k)));
    let stride = (len * 38 / 100..).find(is_coprime).unwrap();
    // Squaring within blocks of a prime length breaks the stride's lattice.
    let mixed = |i: usize| if i / 101 < len / 101 { i / 101 * 101 + (i % 101).pow(3) % 101 } else { i };
    (0..len).map(|i| mixed(mixed(i) * stride % len) * stride % len).collect()
}

fn moved<V: Copy + Default>(values: &[V], places: &[usize]) -> Vec<V> {
    let mut moved = vec![V::default(); values.len()];
    places.iter().zip(values).for_each(|(&place, &value)| moved[place] = value);
    moved
}

/// A problem on a fine plate, and the same with unknown i as number `places[i]`.
fn twins<G: SeparableConvex>(
    is_insulated: bool,
    term: impl Fn(&[usize]) -> G,
) -> ([Problem<Quadratic, G>; 2], Vec<usize>) {
    let mesh = unstructured(2, 4);
    let mesh = mesh.refined().unwrap().mapped(|p| p).unwrap();
    let equation = Equation::new(&mesh).source(|[x, ..]| 10.0 * (5.0 * x).sin() - 3.0);
    let system = if is_insulated { equation } else { equation.zero_boundary() }.assemble(Zero).unwrap();
    let (smooth, len) = (system.problem().smooth(), system.problem().unknowns());
    let places = scattered(len);
    let twin = |places: &[usize]| {
        let entries =
            (0..len).flat_map(|i| smooth.matrix().row(i).map(move |(j, a)| (places[i], places[j], a)));
        let quadratic = Quadratic::new(
            &SparseMatrix::from_triplets(len, len, entries).unwrap(),
            &moved(smooth.load(), places),
        );
        Problem::new(quadratic.unwrap(), &moved(system.problem().weights(), places), term(places)).unwrap()
    };
    ([twin(&(0..len).collect::<Vec<_>>()), twin(&places)], places)
}

fn rising_floor(places: &[usize]) -> Bounds {
    Bounds::lower(moved(
        &(0..places.len()).map(|i| -0.1 + 0.05 * (i as f64 / 9000.0).sin()).collect::<Vec<_>>(),
        places,
    ))
}

#[test]
fn scattered_unknowns_are_solved_like_ordered_ones() {
    for is_insulated in [false, true] {
        let ([ordered, shuffled], places) =
            twins(is_insulated, |places| Sum::new(Sinh::new(1.0, 1.0), rising_floor(places)));
        let expected = moved(&solve(&ordered).unwrap().values, &places);
        let (mut solver, mut last_seen) = (Multilevel::new(&shuffled).unwrap(), Vec::new());
        let observer = Options::new().observer(|_, values: &[f64]| {
            last_seen = values.to_vec();
            ControlFlow::Continue(())
        });
        let found = solver.solve_with(&shuffled, observer).unwrap();
        assert!(distance(&found.values, &expected) <= 2.0 * PROMISE * largest(&expected));
        assert!(last_seen == found.values);
        let again = solver.solve_with(&shuffled, Options::new().start(&found.values)).unwrap();
        assert_eq!(again.report.iterations, 0);
        let early = best(solver.solve_with(&shuffled, Options::new().max_iterations(3)));
        assert!(distance(&early.values, &expected) <= 0.1 * largest(&expected));
        let is_renumbered = |solver: &Multilevel| solver.to_string().ends_with("renumbered");
        assert!(is_renumbered(&solver) && !is_renumbered(&Multilevel::new(&ordered).unwrap()));
    }
}

#[test]
fn errors_name_the_callers_unknown() {
    let concave_at_one = |_: &[usize]| {
        let bend = |node: usize| if node == 12_345 { -1.0 } else { 1.0 };
        Closures::new(move |i, y: f64| 0.5 * bend(i) * y * y, move |i, y| bend(i) * y, move |i, _| bend(i))
    };
    let ([_, shuffled], _) = twins(false, concave_at_one);
    assert!(matches!(solve(&shuffled), Err(Error::NotConvex { index: 12_345, .. })));
}

#[test]
fn a_mesh_in_any_order_gives_the_same_solution_and_the_same_bits_on_any_threads() {
    for mesh in [unstructured(2, 4), unstructured(3, 2)] {
        let (dimension, places) = (mesh.dimension(), scattered(mesh.node_count()));
        let points = moved(&(0..mesh.node_count()).map(|node| mesh.point(node)).collect::<Vec<_>>(), &places);
        let coordinates: Vec<f64> = points.iter().flat_map(|point| point[..dimension].to_vec()).collect();
        let cells = scattered(mesh.cell_count()).into_iter().flat_map(|cell| mesh.cell(cell));
        let shuffled =
            Mesh::new(dimension, &coordinates, &cells.map(|node| places[node]).collect::<Vec<_>>()).unwrap();
        let values = |mesh: &Mesh| {
            let equation =
                Equation::new(mesh).diffusion(Part::all(), Diffusion::scalar(|[x, y, _]| 2.0 + x * y));
            equation
                .source(|_| 20.0)
                .dirichlet(Part::all(), |[x, ..]| x)
                .assemble(Sinh::new(1.0, 1.0))
                .unwrap()
                .solve()
                .unwrap()
                .values
        };
        let found = on_threads(1, || values(&shuffled));
        assert!(distance(&found, &moved(&values(&mesh), &places)) <= 2.0 * PROMISE * largest(&found));
        assert!(found == on_threads(3, || values(&shuffled)));
        assert_eq!(shuffled.boundary_facets().len(), mesh.boundary_facets().len());
    }
}

#[test]
fn the_boundary_of_a_listed_box_is_its_sides() {
    let facets = |mesh: &Mesh| {
        let mut facets: Vec<_> = mesh.boundary_facets().collect();
        facets.iter_mut().for_each(|facet| facet.sort_unstable());
        facets.sort_unstable();
        facets
    };
    for mesh in [Mesh::unit_square(150).unwrap(), Mesh::cuboid([0.0; 3], [1.0; 3], [20, 17, 23]).unwrap()] {
        assert_eq!(facets(&mesh.mapped(|p| p).unwrap()), facets(&mesh));
    }
}
