//! One term of a sum, with scalars or arrays as its parameters.

use additive_schwarz::terms::{Bounds, Exponential, Ions, L1, Monomial, Sinh};
use additive_schwarz::{Real, Result, SeparableConvex};
use pyo3::prelude::*;

use super::Term;
use super::by_node::ByNode;
use super::piecewise::Piecewise;
use crate::array::{Array, rounded};
use crate::error::invalid;

/// The parameters are those of the Python class, with any scale first. Arrays have an entry for each node.
#[derive(FromPyObject)]
pub struct Summand(Kind, Vec<Parameter>);

#[derive(FromPyObject)]
enum Kind {
    BuiltIn(String),
    Piecewise(Array<f64>),
}

#[derive(FromPyObject)]
enum Parameter {
    ByNode(Array<f64>),
    Uniform(f64),
}

use Parameter::Uniform;

impl Parameter {
    fn at(&self, node: usize) -> f64 {
        match self {
            Self::ByNode(values) => values[node],
            Uniform(value) => *value,
        }
    }

    fn spread<T: Real>(&self, nodes: usize) -> Vec<T> {
        (0..nodes).map(|node| T::of(self.at(node))).collect()
    }
}

impl Summand {
    pub fn term<T: Real>(&self, nodes: usize) -> Result<Term<T>> {
        let name = match &self.0 {
            Kind::BuiltIn(name) => name,
            Kind::Piecewise(table) => {
                return Ok(scaled(&self.1[0], |scale| Term::other(Piecewise::new::<T>(table, scale))));
            }
        };
        Ok(match (name.as_str(), &self.1[..]) {
            ("Bounds", [lower, upper]) => Term::Bounds(bounds(lower, upper, nodes)),
            ("L1", [scale]) => scaled(scale, |scale| Term::L1(L1::new(scale))),
            ("Monomial", [scale, Uniform(degree)]) => {
                scaled(scale, |scale| Term::Monomial(Monomial::new(scale, *degree)))
            }
            ("Monomial", [scale, degree]) => by_node(nodes, |i| Monomial::new(scale.at(i), degree.at(i))),
            ("Sinh", [scale, Uniform(rate)]) => scaled(scale, |scale| Term::Sinh(Sinh::new(scale, *rate))),
            ("Sinh", [scale, rate]) => by_node(nodes, |i| Sinh::new(scale.at(i), rate.at(i))),
            ("Exponential", [Uniform(scale), Uniform(rate)]) => {
                Term::Exponential(Exponential::new(*scale, *rate))
            }
            ("Exponential", [Parameter::ByNode(scale), Uniform(rate)])
                if scale.iter().all(|scale| scale * rate >= 0.0) =>
            {
                let factors = scale.iter().map(|scale| T::of(scale.abs())).collect();
                Term::Exponential(Exponential::new(rate.signum(), *rate)).scaled(factors)
            }
            ("Exponential", [scale, rate]) => by_node(nodes, |i| Exponential::new(scale.at(i), rate.at(i))),
            ("Ions", [scale, species @ ..]) => ions(scale, species, nodes),
            _ => return Err(invalid(format!("there is no term {name} with {} parameters", self.1.len()))),
        })
    }
}

/// A term that is proportional to its `scale`.
fn scaled<T: Real>(scale: &Parameter, term: impl Fn(f64) -> Term<T>) -> Term<T> {
    match scale {
        Uniform(scale) => term(*scale),
        Parameter::ByNode(factors) => term(1.0).scaled(rounded(factors.to_vec())),
    }
}

fn by_node<T: Real, G: SeparableConvex<T> + Send + 'static>(
    nodes: usize,
    term: impl Fn(usize) -> G,
) -> Term<T> {
    Term::other(ByNode((0..nodes).map(term).collect()))
}

fn bounds<T: Real>(lower: &Parameter, upper: &Parameter, nodes: usize) -> Bounds<T> {
    match (lower, upper) {
        (Uniform(lower), Uniform(upper)) => Bounds::uniform(T::of(*lower), T::of(*upper)),
        (_, Uniform(f64::INFINITY)) => Bounds::lower(lower.spread(nodes)),
        (Uniform(f64::NEG_INFINITY), _) => Bounds::upper(upper.spread(nodes)),
        _ => Bounds::between(lower.spread(nodes), upper.spread(nodes)),
    }
}

/// `species` has a charge and a concentration for each.
fn ions<T: Real>(scale: &Parameter, species: &[Parameter], nodes: usize) -> Term<T> {
    let mixture = |node: usize, scale: f64| {
        let pairs = species.as_chunks().0.iter();
        Ions::new(pairs.map(|[charge, concentration]| (charge.at(node), scale * concentration.at(node))))
    };
    if species.iter().all(|parameter| matches!(parameter, Uniform(_))) {
        scaled(scale, |scale| Term::other(mixture(0, scale)))
    } else {
        by_node(nodes, |node| mixture(node, scale.at(node)))
    }
}
