//! Subdomains from a count or from labels.

use std::collections::BTreeSet;

use additive_schwarz::fem::{Equation, Mesh};
use additive_schwarz::terms::{Sinh, Zero};
use additive_schwarz::*;

use crate::differential::random::Random;
use crate::direct::{assert_accurate, certified};
use crate::support::*;

fn matrix_on(mesh: &Mesh) -> SparseMatrix {
    Equation::new(mesh).zero_boundary().assemble(Zero).unwrap().problem().smooth().matrix().clone()
}

fn network(len: usize, edges: impl IntoIterator<Item = (usize, usize)>) -> SparseMatrix {
    let links = laplacian(edges.into_iter().map(|(i, j)| (i, j, 1.0)));
    SparseMatrix::from_triplets(len, len, links.into_iter().chain((0..len).map(|i| (i, i, 0.01)))).unwrap()
}

fn sets(decomposition: &Decomposition) -> Vec<BTreeSet<usize>> {
    (0..decomposition.subdomain_count())
        .map(|k| decomposition.subdomain(k).iter().copied().collect())
        .collect()
}

fn with_neighbours(matrix: &SparseMatrix, set: &BTreeSet<usize>) -> BTreeSet<usize> {
    set.iter().flat_map(|&i| matrix.row(i).map(|entry| entry.0)).collect()
}

fn is_connected(matrix: &SparseMatrix, set: &BTreeSet<usize>) -> bool {
    let mut unreached = set.clone();
    let mut front: Vec<usize> = unreached.pop_first().into_iter().collect();
    while let Some(i) = front.pop() {
        front.extend(matrix.row(i).map(|entry| entry.0).filter(|j| unreached.remove(j)));
    }
    unreached.is_empty()
}

/// The parts without overlap, checked to hold each unknown once and to be of about one size.
fn even_parts(matrix: &SparseMatrix, count: usize) -> Vec<BTreeSet<usize>> {
    let (parts, len) = (sets(&Decomposition::partitioned(matrix, count, 0).unwrap()), matrix.nrows());
    let mut all: Vec<usize> = parts.iter().flatten().copied().collect();
    all.sort_unstable();
    assert!(parts.len() == count && all.into_iter().eq(0..len));
    let mean = len as f64 / count as f64;
    for part in &parts {
        assert!(
            !part.is_empty() && (part.len() as f64 - mean).abs() <= 0.1 * mean + 2.0,
            "{} of {mean}",
            part.len()
        );
    }
    parts
}

#[test]
fn parts_of_meshes_are_even_connected_and_compact() {
    let meshes = [
        Mesh::unit_square(70).unwrap(),
        Mesh::rectangle([0.0; 2], [30.0, 1.0], [600, 8]).unwrap(),
        Mesh::unit_cube(16).unwrap(),
        unstructured(2, 3),
        unstructured(3, 1),
    ];
    for (mesh, count) in meshes.iter().flat_map(|mesh| [1, 2, 3, 7, 16, 37, 64].map(|count| (mesh, count))) {
        let (matrix, dimension) = (matrix_on(mesh), mesh.dimension() as f64);
        let parts = even_parts(&matrix, count);
        assert!(parts.iter().all(|part| is_connected(&matrix, part)), "{mesh:?} in {count}");
        // A cube of as many nodes has 2d·side^(d − 1) neighbours on a grid.
        let side = (matrix.nrows() as f64 / count as f64).powf(dimension.recip());
        let rims: usize = parts.iter().map(|part| with_neighbours(&matrix, part).len() - part.len()).sum();
        let cubes = count as f64 * 2.0 * dimension * side.powf(dimension - 1.0);
        assert!(rims as f64 <= 1.7 * cubes, "{mesh:?} in {count}: {rims} against {cubes}");
    }
}

#[test]
fn any_graph_is_cut_evenly() {
    let random = &mut Random(3);
    let graphs = [
        network(300, []),
        network(300, (1..300).map(|i| (0, i))),
        network(300, (1..300).map(|i| (i, random.below(i)))),
        network(300, (1..300).filter(|i| i % 70 != 0).map(|i| (i - 1, i))),
        network(300, (0..900).map(|k| (k % 300, (k % 300 + 1 + random.below(299)) % 300))),
    ];
    for matrix in &graphs {
        [1, 2, 5, 32, 299, 300].into_iter().for_each(|count| drop(even_parts(matrix, count)));
    }
    let ring = network(300, (0..300).map(|i| (i, (i + 1) % 300)));
    assert!(even_parts(&ring, 7).iter().all(|part| is_connected(&ring, part)));
}

#[test]
fn the_overlap_is_so_many_layers_and_threads_change_nothing() {
    let matrix = matrix_on(&unstructured(2, 4));
    let mut expected = even_parts(&matrix, 11);
    for overlap in 1..=3 {
        expected = expected.iter().map(|part| with_neighbours(&matrix, part)).collect();
        let [one, three] = [1, 3]
            .map(|threads| on_threads(threads, || Decomposition::partitioned(&matrix, 11, overlap).unwrap()));
        assert!(
            sets(&one) == expected && sets(&three) == expected && one.coarse_basis() == three.coarse_basis()
        );
    }
}

#[test]
fn labels_of_unknowns_may_be_any_numbers() {
    let chain = network(9, (1..9).map(|i| (i - 1, i)));
    let labels = [usize::MAX, usize::MAX, 7, 7, 7, 0, 0, 0, 7];
    let expected = [vec![4, 5, 6, 7, 8], vec![1, 2, 3, 4, 5, 7, 8], vec![0, 1, 2]].map(BTreeSet::from_iter);
    assert_eq!(sets(&Decomposition::from_labels(&chain, &labels, 1).unwrap()), expected);
    assert!(
        sets(&Decomposition::from_labels(&chain, &labels, usize::MAX).unwrap())
            .iter()
            .all(|set| set.len() == 9)
    );
}

#[test]
fn labels_of_cells_give_the_papers_boxes() {
    let mesh = Mesh::unit_square(12).unwrap();
    let system = Equation::new(&mesh).zero_boundary().assemble(Zero).unwrap();
    let label = |cell: usize| {
        let along = |axis: usize| mesh.cell(cell).map(|node| mesh.point(node)[axis]).sum::<f64>() as usize;
        along(0) + 3 * along(1)
    };
    let labels: Vec<usize> = (0..mesh.cell_count()).map(label).collect();
    assert_eq!(
        sets(&system.labelled_decomposition(&labels, 1).unwrap()),
        sets(&system.box_decomposition(3, 1).unwrap())
    );
}

#[test]
fn the_partitions_of_a_gmsh_file_are_the_same_in_each_format_and_serve_as_subdomains() {
    let path = |name: &str| format!("{}/tests/data/{name}.msh", env!("CARGO_MANIFEST_DIR"));
    let by_place =
        ["plate_22_partitioned", "plate_41_partitioned", "plate_41_partitioned_binary"].map(|name| {
            let (mesh, labels) = io::read_partitioned_gmsh(path(name)).unwrap();
            assert_eq!(BTreeSet::from_iter(labels.clone()), [1, 2, 3].into());
            let system =
                Equation::new(&mesh).source(|_| 50.0).zero_boundary().assemble(Sinh::new(1.0, 1.0)).unwrap();
            let (problem, decomposition) =
                (system.problem(), system.labelled_decomposition(&labels, 2).unwrap());
            let found = AdditiveSchwarz::new(problem, &decomposition).unwrap().solve(problem).unwrap();
            assert_accurate(&found, &certified(problem, found.values.clone()));
            assert!(decomposition.subdomain_count() == 3 && found.report.iterations <= 20);

            let place = |cell: usize| {
                [0, 1].map(|axis| {
                    mesh.cell(cell).map(|node| (1e6 * mesh.point(node)[axis]).round() as i64).sum::<i64>()
                })
            };
            labels.iter().enumerate().map(|(cell, &label)| (place(cell), label)).collect::<BTreeSet<_>>()
        });
    assert!(by_place[0] == by_place[1] && by_place[1] == by_place[2]);
    // Each is the first of three files, with ghost cells from the others.
    for name in ["ghosts_22", "ghosts_41", "ghosts_41_binary"] {
        assert!(io::read_partitioned_gmsh(path(name)).unwrap().1.iter().all(|&label| label == 1), "{name}");
    }
    assert_fails!(io::read_partitioned_gmsh(path("plate_41")), Error::Unsupported { .. });
}

#[test]
fn bad_counts_labels_and_matrices_are_refused() {
    let chain = network(9, (1..9).map(|i| (i - 1, i)));
    for count in [0, 10, usize::MAX] {
        assert_fails!(Decomposition::partitioned(&chain, count, 1), Error::InvalidParameter { .. });
    }
    assert_fails!(Decomposition::from_labels(&chain, &[0; 8], 1), Error::SizeMismatch { .. });
    let wide = SparseMatrix::from_triplets(2, 3, [(0, 2, 1.0)]).unwrap();
    assert_fails!(Decomposition::partitioned(&wide, 1, 1), Error::SizeMismatch { .. });
    let lopsided =
        SparseMatrix::from_triplets(2, 2, [(0, 0, 2.0), (0, 1, -1.0), (1, 0, -0.5), (1, 1, 2.0)]).unwrap();
    assert_fails!(Decomposition::partitioned(&lopsided, 2, 1), Error::NotSymmetric { .. });

    let system = Equation::new(&Mesh::unit_square(4).unwrap()).zero_boundary().assemble(Zero).unwrap();
    assert_fails!(system.labelled_decomposition(&[0; 31], 1), Error::SizeMismatch { .. });
    assert_fails!(system.labelled_decomposition(&[0; 32], 0), Error::InvalidParameter { .. });
    let no_unknowns = Equation::new(&Mesh::unit_square(1).unwrap()).zero_boundary().assemble(Zero).unwrap();
    let (problem, empty) = (no_unknowns.problem(), no_unknowns.partitioned_decomposition(1, 1).unwrap());
    let spectral = empty.with_spectral_space(problem.smooth().matrix(), 2.0).unwrap();
    assert_eq!(AdditiveSchwarz::new(problem, &spectral).unwrap().solve(problem).unwrap().values.len(), 0);
}
