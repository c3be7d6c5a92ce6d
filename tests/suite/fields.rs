//! Data by node and by cell.

use additive_schwarz::fem::{Diffusion, Equation, Field, Grid, Mesh, Part, Side};
use additive_schwarz::terms::Zero;
use additive_schwarz::{Error, MeshError};
use approx::assert_relative_eq;

use crate::support::{assert_fails, distance, unstructured};

fn solve(equation: Equation<'_>) -> Vec<f64> {
    equation.assemble(Zero).unwrap().solve().unwrap().values
}

#[test]
fn data_by_node_are_those_of_their_function() {
    let function = |[x, y, z]: [f64; 3]| 1.0 + x + 2.0 * y + z;
    let tensor = |at| [[function(at), 0.3, 0.0], [0.3, 1.0, 0.0], [0.0, 0.0, 2.0]];
    for mesh in [Mesh::unit_square(9).unwrap(), unstructured(2, 0), unstructured(3, 0)] {
        let (values, points) =
            (mesh.interpolate(function), (0..mesh.node_count()).map(|node| mesh.point(node)));
        let [low, high] =
            [true, false].map(|is_low| move || Part::matching(move |[x, ..]| (x < 0.5) == is_low));
        let by_node = || Field::by_node(&values);
        let tabulated = Equation::new(&mesh)
            .diffusion(low(), Diffusion::by_node(values.clone()))
            .diffusion(high(), Diffusion::tensor_by_node(points.map(tensor).collect::<Vec<_>>()))
            .source_field(low(), by_node())
            .mass_field(high(), by_node())
            .robin_field(high(), by_node(), by_node())
            .dirichlet_field(low(), by_node());
        let evaluated = Equation::new(&mesh)
            .diffusion(low(), Diffusion::scalar(function))
            .diffusion(high(), Diffusion::tensor(tensor))
            .source_in(low(), function)
            .mass(high(), function)
            .robin(high(), function, function)
            .dirichlet(low(), function);
        assert!(distance(&solve(tabulated), &solve(evaluated)) < 1e-6);
    }
}

#[test]
fn data_by_cell_or_by_cube_are_those_of_their_regions() {
    let mesh = Mesh::unit_square(8).unwrap();
    let lower = || Part::matching(|[_, y, _]| y <= 0.5);
    let regions =
        Equation::new(&mesh).diffusion(lower(), 3.0).source_in(lower(), |_| 2.0).mass(lower(), |_| 2.0);
    let lower_right = Part::matching(|[x, y, _]| x == 1.0 && y <= 0.5);
    let expected = solve(regions.robin(lower_right, |_| 2.0, |_| 2.0).dirichlet("top", |_| 0.0));
    for len in [128, 64] {
        let values: Vec<f64> = (0..len).map(|cell| if cell < len / 2 { 2.0 } else { 0.0 }).collect();
        let tensors: Vec<_> =
            values.iter().map(|value| [[1.0 + value, 0.0, 0.0], [0.0, 1.0 + value, 0.0], [0.0; 3]]).collect();
        let by_cell = || Field::by_cell(&values);
        let equation = Equation::new(&mesh).diffusion(Part::all(), Diffusion::tensor_by_cell(tensors));
        let equation = equation.source_field(Part::all(), by_cell()).mass_field(Part::all(), by_cell());
        assert!(
            distance(
                &solve(equation.robin_field("right", by_cell(), by_cell()).dirichlet_field("top", by_cell())),
                &expected
            ) < 1e-6
        );
    }
}

#[test]
fn a_grids_edges_take_the_mean_of_their_cubes() {
    let cubes: Vec<f64> = (0..60).map(|k| f64::from(k * 7 % 5)).collect();
    let mean_around = |axis: usize, node: [usize; 3]| {
        let touches = |k: &usize| {
            let cube = [k % 3, k / 3 % 4, k / 12];
            (0..3).all(|other| cube[other] == node[other] || other != axis && cube[other] + 1 == node[other])
        };
        (0..60).filter(touches).map(|k| cubes[k]).sum::<f64>() / (0..60).filter(touches).count() as f64
    };
    let grid = || {
        Grid::new(&[4, 5, 6], &[0.3, 0.2, 0.7])
            .unwrap()
            .mass_field(1.0)
            .source(|[i, j, k]| (i * j + k) as f64)
    };
    let systems = [grid().diffusion(Diffusion::by_cell(cubes.clone())), grid().coefficient(mean_around)];
    let [by_cubes, by_edges] = systems.map(|grid| grid.dirichlet(Side::Top, |_| 1.0).assemble(Zero).unwrap());
    let u = by_edges.solve().unwrap().values;
    assert!(distance(&by_cubes.solve().unwrap().values, &u) < 1e-6);
    assert_relative_eq!(
        by_cubes.energy_in(Part::all(), &u).unwrap(),
        by_edges.energy_in(Part::all(), &u).unwrap(),
        max_relative = 1e-12
    );
}

#[test]
fn faulty_fields_name_their_place() {
    let (mesh, mut values) = (Mesh::unit_square(2).unwrap(), vec![1.0; 9]);
    let new = || Equation::new(&mesh).zero_boundary();
    assert_fails!(
        new().source_field(Part::all(), Field::by_node(&values[1..])).assemble(Zero),
        Error::SizeMismatch { expected: 9, .. }
    );
    assert_fails!(
        new().robin_field("top", Field::by_cell(&values), 0.0).assemble(Zero),
        Error::SizeMismatch { expected: 8, .. }
    );
    values[4] = f64::NAN;
    assert_fails!(
        new().source_field(Part::all(), Field::by_node(&values)).assemble(Zero),
        Error::NonFinite { index: 4, .. }
    );
    assert_fails!(
        new().mass_field(Part::all(), Field::by_cell(&values[1..])).assemble(Zero),
        Error::NonFinite { index: 3, .. }
    );
    values[4] = -0.5;
    assert_fails!(
        new().diffusion(Part::all(), Diffusion::by_node(values)).assemble(Zero),
        Error::Mesh(MeshError::BadDiffusion { cell: 0, .. })
    );
    let oblique = Diffusion::tensor(|_| [[2.0, 1.0, 0.0], [1.0, 2.0, 0.0], [0.0; 3]]);
    assert_fails!(
        Grid::new(&[3, 3], &[1.0; 2]).unwrap().diffusion(oblique).assemble(Zero),
        Error::Unsupported { .. }
    );
}
