//! The nodal basis of a simplex, as a table.
//!
//! A node is the centre of a subset S of the corners, and the space is spanned by the products b_S = Π λᵢ over those
//! subsets. Order 1 has the single corners. Order 2 has all subsets: P2 with a bubble on each face and cell, whose
//! nodes are a quadrature rule with positive weights. That keeps the term separable.
//! Source: Geevers, Mulder and van der Vegt, "New higher-order mass-lumped tetrahedral elements for wave propagation
//! modelling" (2018).

use std::f64::consts::TAU;
use std::sync::LazyLock;

use super::quadrature::{Barycentric, Rule, centre_of, symmetric_rule};
use super::simplex::Simplex;

/// Those of a tetrahedron of order 2.
pub(crate) const MAX_NODES: usize = 15;
pub(crate) const MAX_POINTS: usize = 14;

/// A value for each node of a simplex, followed by zeros.
pub(crate) type PerNode<V = f64> = [V; MAX_NODES];

/// By dimension, the subsets as bits, in the order in which VTK lists their nodes.
const SUBSETS: [&[u8]; 4] = [
    &[0b1],
    &[0b01, 0b10, 0b11],
    &[0b001, 0b010, 0b100, 0b011, 0b110, 0b101, 0b111],
    &[1, 2, 4, 8, 0b0011, 0b0110, 0b0101, 0b1001, 0b1010, 0b1100, 0b0111, 0b1011, 0b1110, 0b1101, 0b1111],
];

/// At order 2 and by dimension, the share of the measure that a vertex, an edge, a face and a tetrahedron get.
const WEIGHTS: [&[f64]; 4] = [
    &[1.0],
    &[1.0 / 6.0, 2.0 / 3.0],
    &[1.0 / 20.0, 2.0 / 15.0, 9.0 / 20.0],
    &[17.0 / 840.0, 4.0 / 105.0, 27.0 / 280.0, 32.0 / 105.0],
];

#[derive(Debug)]
pub(crate) struct Basis {
    pub(crate) order: usize,
    pub(crate) corners: usize,
    /// The corners whose centre each node is, as bits.
    pub(crate) subsets: &'static [u8],
    /// Each node's share of the measure.
    pub(crate) weights: Vec<f64>,
    /// The points at which fluxes are integrated.
    pub(crate) rule: Rule,
    /// [`slopes_at`](Self::slopes_at) each of those.
    pub(crate) slopes: Vec<PerNode<Barycentric>>,
    /// For each two corners, the stiffness matrix of a cell on which only those are coupled at order 1, by one.
    pub(super) by_edge: Vec<([usize; 2], PerNode<PerNode>)>,
    /// For each product, its coefficient in each basis function.
    coefficients: Vec<PerNode>,
}

impl Basis {
    /// For order 1 or 2, on a point, a line, a triangle or a tetrahedron.
    #[inline]
    pub(crate) fn of(order: usize, dimension: usize) -> &'static Self {
        static ALL: LazyLock<[[Basis; 4]; 2]> = LazyLock::new(|| {
            [1, 2].map(|order| std::array::from_fn(|dimension| Basis::new(order, dimension)))
        });
        &ALL[order - 1][dimension]
    }

    fn new(order: usize, dimension: usize) -> Self {
        let corners = dimension + 1;
        let subsets = if order == 1 { &SUBSETS[dimension][..corners] } else { SUBSETS[dimension] };
        let weight = |subset: &u8| match order {
            1 => 1.0 / corners as f64,
            _ => WEIGHTS[dimension][subset.count_ones() as usize - 1],
        };
        // The function of S is the sum of (−1)^(t − s)·t·s^(t − 1)·b_T over T ⊇ S, for their sizes s and t.
        let coefficient = |own: u8, other: u8| {
            let (s, t) = (own.count_ones() as i32, other.count_ones() as i32);
            f64::from(own & other == own) * (-1.0_f64).powi(t - s) * f64::from(t) * f64::from(s).powi(t - 1)
        };
        let column =
            |&other: &u8| std::array::from_fn(|k| subsets.get(k).map_or(0.0, |&own| coefficient(own, other)));
        let mut basis = Self {
            order,
            corners,
            subsets,
            weights: subsets.iter().map(weight).collect(),
            rule: if order == 1 {
                vec![(centre_of((1 << corners) - 1), 1.0)]
            } else {
                symmetric_rule(dimension)
            },
            slopes: Vec::new(),
            by_edge: Vec::new(),
            coefficients: subsets.iter().map(column).collect(),
        };
        basis.slopes = basis.rule.iter().map(|&(at, _)| basis.slopes_at(at)).collect();
        let edges = (0..corners).flat_map(|b| (0..b).map(move |a| [a, b]));
        basis.by_edge = edges.map(|ends| (ends, basis.stiffness_along(ends))).collect();
        basis
    }

    /// −∫∂φₖ∂φₗ, for the derivative along an edge.
    fn stiffness_along(&self, [a, b]: [usize; 2]) -> PerNode<PerNode> {
        let entry = |k: usize, l: usize| {
            let at_points = self.rule.iter().zip(&self.slopes);
            at_points
                .map(|((_, weight), slopes)| {
                    -weight * ((slopes[k][a] - slopes[k][b]) * (slopes[l][a] - slopes[l][b]))
                })
                .sum()
        };
        std::array::from_fn(|k| std::array::from_fn(|l| entry(k, l)))
    }

    /// The number of nodes.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.subsets.len()
    }

    #[inline]
    pub(crate) fn node(&self, k: usize) -> Barycentric {
        centre_of(self.subsets[k])
    }

    /// The node that is node `k` when the first two corners are swapped.
    pub(crate) fn mirrored(&self, k: usize) -> usize {
        let own = self.subsets[k];
        let swapped = own & !0b11 | (own & 1) << 1 | own >> 1 & 1;
        self.subsets.iter().position(|&subset| subset == swapped).unwrap_or(k)
    }

    /// The integral of the function of node `k` over a `simplex` or its revolution, for each unit of its own measure.
    #[inline(always)]
    pub(crate) fn weight(&self, k: usize, simplex: &Simplex, is_axisymmetric: bool) -> f64 {
        if !is_axisymmetric {
            return self.weights[k];
        }
        let radii = simplex.corners().iter().map(|corner| corner[0]);
        let own: f64 = radii.clone().zip(self.node(k)).map(|(radius, share)| radius * share).sum();
        // At order 2 the nodes integrate that product exactly.
        let mean = if self.order == 1 { (own + radii.sum::<f64>()) / (self.corners + 1) as f64 } else { own };
        self.weights[k] * TAU * mean.max(0.0)
    }

    /// The basis functions at a point.
    pub(crate) fn values_at(&self, at: Barycentric) -> PerNode {
        // The products of all subsets, each from that without its first corner.
        let mut products = [1.0; 16];
        (1..16_usize).for_each(|subset| {
            products[subset] = products[subset & (subset - 1)] * at[subset.trailing_zeros() as usize]
        });
        self.combined(|subset| products[usize::from(subset)])
    }

    /// Their derivatives by each barycentric coordinate.
    pub(crate) fn slopes_at(&self, at: Barycentric) -> PerNode<Barycentric> {
        let by_corner: [PerNode; 4] = std::array::from_fn(|corner| {
            self.combined(|subset| f64::from(subset >> corner & 1) * product(subset & !(1 << corner), at))
        });
        std::array::from_fn(|k| std::array::from_fn(|corner| by_corner[corner][k]))
    }

    /// The weight of each point of the [`rule`](Self::rule) in the value `at` a point of the best linear fit.
    pub(crate) fn linear_fit(&self, at: Barycentric) -> impl Iterator<Item = f64> {
        let corners = self.corners as f64;
        self.rule.iter().map(move |(point, weight)| {
            let overlap: f64 = point.iter().zip(at).map(|(a, b)| a * b).sum();
            weight * corners * ((corners + 1.0) * overlap - 1.0)
        })
    }

    fn combined(&self, of_subset: impl Fn(u8) -> f64) -> PerNode {
        let (mut products, mut values) = ([0.0; MAX_NODES], [0.0; MAX_NODES]);
        products.iter_mut().zip(self.subsets).for_each(|(product, &subset)| *product = of_subset(subset));
        for (product, column) in products.into_iter().zip(&self.coefficients) {
            values.iter_mut().zip(column).for_each(|(value, coefficient)| *value += coefficient * product);
        }
        values
    }
}

fn product(subset: u8, at: Barycentric) -> f64 {
    (0..4).filter(|corner| subset >> corner & 1 == 1).map(|corner| at[corner]).product()
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;
    use crate::fem::element::quadrature::collapsed_gauss;

    #[test]
    fn each_function_is_one_at_its_own_node_alone_and_has_its_weight_as_its_mean() {
        for basis in
            [1, 2].into_iter().flat_map(|order| (0..4).map(move |dimension| Basis::of(order, dimension)))
        {
            for k in 0..basis.len() {
                for (l, value) in basis.values_at(basis.node(k)).into_iter().enumerate() {
                    assert_abs_diff_eq!(value, f64::from(k == l), epsilon = 1e-13);
                }
                let rule = collapsed_gauss(basis.corners - 1);
                let mean: f64 = rule.iter().map(|&(at, weight)| weight * basis.values_at(at)[k]).sum();
                assert_abs_diff_eq!(mean, basis.weights[k], epsilon = 1e-13);
            }
        }
    }
}
