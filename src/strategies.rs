//! Strategies of the `proptest` crate for meshes, coefficients, decompositions, vectors and convex terms (feature
//! `proptest`).
//!
//! With [`theory`](crate::theory), they test a [`SpaceDecomposition`](crate::SpaceDecomposition) of
//! your own in about ten lines; see the example `own_decomposition`. Everything generated is small
//! enough for hundreds of cases a second.

use proptest::prelude::*;

use crate::energy::terms::{Bounds, Exponential, L1, Monomial, Sinh, Sum, Zero};
use crate::energy::{Problem, Quadratic, SeparableConvex};
use crate::error::Result;
use crate::fem::{Diffusion, Equation, Mesh, Part, System};
use crate::scalar::{clamp, pseudo_random};
use crate::space::Decomposition;

/// A built-in term, or a sum of them, that can be printed.
pub trait Term: SeparableConvex + std::fmt::Debug + Send {}

impl<G: SeparableConvex + std::fmt::Debug + Send> Term for G {}

/// A term from [`convex_terms`].
pub type AnyTerm = std::sync::Arc<dyn Term>;

/// A small problem on a mesh, with a decomposition and two feasible vectors.
#[derive(Debug)]
#[non_exhaustive]
pub struct Case {
    /// The assembled equation, with u = 0 on the boundary.
    pub system: System<AnyTerm>,
    /// Its diffusion coefficient in each cell.
    pub diffusion: Vec<f64>,
    /// One of the built-in decompositions, with one level or two.
    pub decomposition: Decomposition,
    /// The cells by which the decomposition's subdomains were grown.
    pub overlap: usize,
    /// Values by unknown, within the term's bounds.
    pub u: Vec<f64>,
    /// Other such values.
    pub v: Vec<f64>,
}

impl Case {
    /// The problem on the unknowns.
    pub fn problem(&self) -> &Problem<Quadratic, crate::fem::OnNodes<AnyTerm>> {
        self.system.problem()
    }
}

/// Keeps the values that could be built, which is all of them unless the crate is at fault.
fn built<T: std::fmt::Debug>(strategy: impl Strategy<Value = Result<T>>) -> impl Strategy<Value = T> {
    strategy.prop_filter_map("could not be built", Result::ok)
}

/// Meshes of the unit square or cube, of up to about 700 nodes: boxes, and refinements of meshes with
/// displaced nodes and irregular connections.
pub fn meshes() -> impl Strategy<Value = Mesh> {
    let boxes = prop_oneof![
        [4..=20_usize, 4..=20].prop_map(|cells| Mesh::rectangle([0.0; 2], [1.0; 2], cells)),
        (4..=7_usize).prop_map(Mesh::unit_cube)
    ];
    let coarse = prop_oneof![(Just(2), 2..=4_usize, 1..=2_usize), (Just(3), 2..=3_usize, Just(1))];
    let irregular =
        (coarse, prop::collection::vec(-1.0..1.0, 256)).prop_map(|((dimension, cells, levels), noise)| {
            (0..levels).try_fold(irregular_mesh(dimension, cells, &noise)?, |mesh, _| mesh.refined())
        });
    built(prop_oneof![boxes, irregular])
}

/// Meshes of the unit square or cube of [order](Mesh::with_order) 1 or 2, of up to about 1,000 nodes. Most are graded
/// by [bisection](Mesh::refined_at) towards a vertex, by up to a factor of 256, and some are then refined uniformly.
pub fn graded_meshes() -> impl Strategy<Value = Mesh> {
    let shape = prop_oneof![3 => (Just(2), 2..=3_usize, 0..=16_usize), 1 => (Just(3), Just(2), 0..=6_usize)];
    let noise = prop::collection::vec(-1.0..1.0, 256);
    let choices = (shape, 1..=2_usize, any::<prop::sample::Index>(), any::<bool>(), noise);
    built(choices.prop_map(|((dimension, cells, cuts), order, vertex, is_nested, noise)| {
        let mut mesh = irregular_mesh(dimension, cells, &noise)?;
        let vertex = vertex.index(mesh.node_count());
        for _ in 0..cuts {
            let is_at_vertex = |&cell: &usize| mesh.cell(cell).any(|node| node == vertex);
            mesh = mesh.refined_at(&(0..mesh.cell_count()).filter(is_at_vertex).collect::<Vec<_>>())?;
        }
        if is_nested && dimension + order < 5 { mesh.refined()? } else { mesh }.with_order(order)
    }))
}

/// A box mesh whose inner nodes are displaced, and in which some cells are split around a new node.
fn irregular_mesh(dimension: usize, cells: usize, noise: &[f64]) -> Result<Mesh> {
    let mut noise = noise.iter().cycle().copied();
    let mut next = || noise.next().unwrap_or(0.0);
    let regular = if dimension == 2 { Mesh::unit_square(cells) } else { Mesh::unit_cube(cells) }?;
    let mesh = regular.mapped(|point| {
        point.map(|x| if x > 0.0 && x < 1.0 { x + 0.15 * next() / cells as f64 } else { x })
    })?;
    let mut coordinates: Vec<f64> =
        (0..mesh.node_count()).flat_map(|node| mesh.point(node).into_iter().take(dimension)).collect();
    let mut corners = Vec::new();
    for cell in (0..mesh.cell_count()).map(|cell| mesh.cell(cell)) {
        if next() < 0.7 {
            corners.extend(cell);
            continue;
        }
        let centre = coordinates.len() / dimension;
        coordinates
            .extend((0..dimension).map(|axis| {
                cell.clone().map(|node| mesh.point(node)[axis]).sum::<f64>() / cell.len() as f64
            }));
        corners.extend(
            cell.clone().flat_map(|replaced| {
                cell.clone().map(move |node| if node == replaced { centre } else { node })
            }),
        );
    }
    Mesh::new(dimension, &coordinates, &corners)
}

/// A diffusion coefficient for each cell of a mesh of the unit square or cube, from 1 up to a contrast of at most 1e8:
/// stiff or soft inclusions, channels, a smooth field, or noise.
pub fn diffusions(mesh: &Mesh) -> impl Strategy<Value = Vec<f64>> + use<> {
    let centroid = |cell: usize| {
        let corners = mesh.cell(cell).map(|node| mesh.point(node));
        [0, 1, 2].map(|axis| corners.clone().map(|point| point[axis]).sum::<f64>() / corners.len() as f64)
    };
    let centroids: Vec<[f64; 3]> = (0..mesh.cell_count()).map(centroid).collect();
    let shape = (0..4, 2.0..12.0_f64, 0.1..0.9_f64, 0..1_usize << 20);
    (shape, prop_oneof![0.0..8.0_f64, Just(6.0), Just(8.0)]).prop_map(
        move |((pattern, scale, share, seed), decades)| {
            let exponent = |at: [f64; 3]| {
                let tile = pseudo_random(at.iter().fold(seed, |tile, x| 13 * tile + (x * scale) as usize));
                let phase = |wave: usize| {
                    (0..3).map(|axis| (pseudo_random(seed + 3 * wave + axis) - 0.5) * at[axis]).sum::<f64>()
                };
                let waves = (0..2).map(|wave| 0.5 * (4.0 * scale * phase(wave)).sin()).sum::<f64>();
                match pattern {
                    0 => f64::from(tile < share),
                    1 => f64::from(waves.abs() < 0.5 * share),
                    2 => 0.5 + 0.5 * waves,
                    _ => tile,
                }
            };
            centroids.iter().map(|&at| 10.0_f64.powf(decades * exponent(at))).collect()
        },
    )
}

/// Vectors with entries in [−2, 2]: from rough to nearly constant, of one sign or both.
pub fn vectors(len: usize) -> impl Strategy<Value = Vec<f64>> {
    let parts = (-1.0..1.0, prop_oneof![Just(0.01), 0.0..1.0], prop::collection::vec(-1.0..1.0, len));
    parts.prop_map(|(mean, roughness, noise): (f64, f64, Vec<f64>)| {
        noise.iter().map(|noise| mean + roughness * noise).collect()
    })
}

/// Convex terms for `nodes` nodes: smooth, with a kink, with bounds that vary by node, and their sums.
pub fn convex_terms(nodes: usize) -> impl Strategy<Value = AnyTerm> {
    fn erased(term: impl Term + 'static) -> AnyTerm {
        std::sync::Arc::new(term)
    }
    let scale = || (-2.0..4.0).prop_map(|exponent| 10.0_f64.powf(exponent));
    let smooth = prop_oneof![
        Just(erased(Zero)),
        (scale(), prop_oneof![Just(3.0), 2.0..8.0])
            .prop_map(|(scale, degree)| erased(Monomial::new(scale, degree))),
        (scale(), 0.1..5.0).prop_map(|(scale, rate)| erased(Sinh::new(scale, rate))),
        (scale(), 0.1..5.0).prop_map(|(scale, rate)| erased(Exponential::new(scale, rate))),
    ];
    let bounds = (vectors(nodes), 0.0..2.0).prop_map(|(lower, width): (Vec<f64>, f64)| {
        let upper: Vec<f64> = lower.iter().map(|lower| 0.5 * lower + width - 0.5).collect();
        erased(Bounds::between(upper.iter().map(|upper| upper - width).collect::<Vec<_>>(), upper))
    });
    let nonsmooth = prop_oneof![scale().prop_map(|scale| erased(L1::new(scale))), bounds];
    (smooth, prop::option::of(nonsmooth)).prop_map(|(smooth, nonsmooth)| match nonsmooth {
        Some(nonsmooth) => erased(Sum::new(smooth, nonsmooth)),
        None => smooth,
    })
}

/// The built-in decompositions that suit a system, with one level or two, each with its overlap.
pub fn decompositions<G: SeparableConvex>(
    system: &System<G>,
) -> impl Strategy<Value = (Decomposition, usize)> + use<G> {
    let geometric = (1..=2).flat_map(|overlap| {
        let choices = [
            system.box_decomposition(2, overlap),
            system.box_decomposition(3, overlap),
            system.nested_decomposition(1, overlap),
        ];
        choices
            .into_iter()
            .chain([system.nested_decomposition(2, overlap)])
            .flatten()
            .map(move |choice| (choice, overlap))
    });
    let automatic = Decomposition::automatic(system.problem().smooth().matrix()).map(|choice| (choice, 1));
    (prop::sample::select(geometric.chain(automatic).collect::<Vec<_>>()), prop::bool::weighted(0.7))
        .prop_map(|((choice, overlap), two_levels)| {
            (if two_levels { choice } else { choice.without_coarse_space() }, overlap)
        })
}

/// [Partitions](System::partitioned_decomposition) of a system into up to 12 subdomains, each with its overlap. The
/// coarse space is the adapted one, a spectral one from the matrix, or Nicolaides's.
pub fn partitions<G: SeparableConvex>(
    system: &System<G>,
) -> impl Strategy<Value = (Decomposition, usize)> + use<G> {
    let matrix = system.problem().smooth().matrix().clone();
    let choices = (1..=matrix.nrows().clamp(1, 12), 1..=2_usize, 0..4, 1.5..8.0);
    built(choices.prop_map(move |(count, overlap, coarse_space, threshold)| {
        let adapted = Decomposition::partitioned(&matrix, count, overlap)?;
        let decomposition = match coarse_space {
            0 | 1 => adapted,
            2 => adapted.with_spectral_space(&matrix, threshold)?,
            _ => adapted.with_nicolaides_space(&matrix)?,
        };
        Ok((decomposition, overlap))
    }))
}

/// A mesh, a term, a load, a decomposition and two feasible vectors, all together. The diffusion is one.
pub fn cases() -> impl Strategy<Value = Case> {
    cases_of(meshes(), unit_diffusion, decompositions)
}

/// The same with one of the [`diffusions`] and one of the [`partitions`], whose coarse basis may change sign.
pub fn high_contrast_cases() -> impl Strategy<Value = Case> {
    cases_of(meshes(), diffusions, partitions)
}

/// As [`cases`], on the [`graded_meshes`] and with the [`partitions`] too.
pub fn graded_cases() -> impl Strategy<Value = Case> {
    cases_of(graded_meshes(), unit_diffusion, |system| {
        prop_oneof![decompositions(system), partitions(system)]
    })
}

fn unit_diffusion(mesh: &Mesh) -> Just<Vec<f64>> {
    Just(vec![1.0; mesh.cell_count()])
}

fn cases_of<K: Strategy<Value = Vec<f64>>, D: Strategy<Value = (Decomposition, usize)>>(
    meshes: impl Strategy<Value = Mesh>,
    diffusions: impl Fn(&Mesh) -> K,
    decompositions: impl Fn(&System<AnyTerm>) -> D,
) -> impl Strategy<Value = Case> {
    let data =
        move |mesh: Mesh| (convex_terms(mesh.node_count()), -100.0..100.0, diffusions(&mesh), Just(mesh));
    let assemble = |(term, height, diffusion, mesh): (AnyTerm, f64, Vec<f64>, Mesh)| {
        let equation = Equation::new(&mesh)
            .diffusion(Part::all(), Diffusion::by_cell(diffusion.clone()))
            .source(|[x, y, z]| height * (5.0 * x + 3.0 * y + z).sin())
            .zero_boundary();
        Ok((equation.assemble(term)?, diffusion))
    };
    built(meshes.prop_flat_map(data).prop_map(assemble)).prop_flat_map(move |(system, diffusion)| {
        let len = system.problem().unknowns();
        (decompositions(&system), vectors(len), vectors(len)).prop_map(
            move |((decomposition, overlap), u, v)| {
                let term = system.problem().term();
                let feasible = |values: Vec<f64>| {
                    values
                        .iter()
                        .enumerate()
                        .map(|(i, &y)| clamp(y, term.bounds(i).0, term.bounds(i).1))
                        .collect()
                };
                let (system, diffusion) = (system.clone(), diffusion.clone());
                Case { system, diffusion, decomposition, overlap, u: feasible(u), v: feasible(v) }
            },
        )
    })
}
