//! A term of one's own, with a kink: a sink that switches on above u = 1, as at a melting point.

use additive_schwarz::fem::{Equation, Mesh};
use additive_schwarz::theory::check_term;
use additive_schwarz::{Result, SeparableConvex};

/// φ(y) = `strength` · max(y − 1, 0).
struct Sink {
    strength: f64,
}

impl SeparableConvex for Sink {
    fn value(&self, _: usize, y: f64) -> f64 {
        self.strength * (y - 1.0).max(0.0)
    }

    fn derivative(&self, _: usize, y: f64) -> f64 {
        if y > 1.0 { self.strength } else { 0.0 }
    }

    fn second_derivative(&self, _: usize, _: f64) -> f64 {
        0.0
    }

    fn one_sided_derivatives(&self, node: usize, y: f64) -> (f64, f64) {
        (self.derivative(node, y), if y >= 1.0 { self.strength } else { 0.0 })
    }

    fn kinks_around(&self, _: usize, y: f64) -> (f64, f64) {
        (if y > 1.0 { 1.0 } else { f64::NEG_INFINITY }, if y < 1.0 { 1.0 } else { f64::INFINITY })
    }
}

/// Whether the term passes its checks, and the width of the plateau at u = 1, which should be ½.
pub fn run() -> Result<(bool, f64)> {
    let sink = Sink { strength: 50.0 };
    let is_consistent = check_term(&sink, 0, &[-1.0, 0.5, 3.0])?.holds();

    let mesh = Mesh::rectangle([0.0, 0.0], [1.0, 0.02], [200, 4])?;
    let equation =
        Equation::new(&mesh).source(|_| 32.0).dirichlet("left", |_| 0.0).dirichlet("right", |_| 0.0);
    let u = equation.assemble(sink)?.solve()?.values;
    let plateau = u[..=200].iter().filter(|&&u| u == 1.0).count();
    Ok((is_consistent, (plateau - 1) as f64 / 200.0))
}

fn main() -> Result<()> {
    let (is_consistent, width) = run()?;
    println!("the term is consistent: {is_consistent}; the plateau is {width} wide");
    Ok(())
}
