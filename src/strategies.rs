//! Strategies of the `proptest` crate for meshes, decompositions, vectors and convex terms (feature `proptest`).
//!
//! With [`theory`](crate::theory), they test a [`SpaceDecomposition`](crate::SpaceDecomposition) of
//! your own in about ten lines; see the example `own_decomposition`. Everything generated is small
//! enough for hundreds of cases a second.

use proptest::prelude::*;

use crate::energy::terms::{Bounds, Exponential, L1, Monomial, Sinh, Sum, Zero};
use crate::energy::{Problem, Quadratic, SeparableConvex};
use crate::error::Result;
use crate::fem::{Equation, Mesh, System};
use crate::scalar::clamp;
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

/// A mesh, a term, a load, a decomposition and two feasible vectors, all together.
pub fn cases() -> impl Strategy<Value = Case> {
    let systems = meshes().prop_flat_map(|mesh| (convex_terms(mesh.node_count()), -100.0..100.0, Just(mesh)));
    let assemble = |(term, height, mesh): (AnyTerm, f64, Mesh)| {
        Equation::new(&mesh)
            .source(|[x, y, z]| height * (5.0 * x + 3.0 * y + z).sin())
            .zero_boundary()
            .assemble(term)
    };
    built(systems.prop_map(assemble)).prop_flat_map(|system| {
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
                Case { decomposition, overlap, u: feasible(u), v: feasible(v), system: system.clone() }
            },
        )
    })
}
