//! The model problems of docs/problems.md, for the examples, the tests and the benchmarks.

#[path = "channels.rs"]
pub mod channels;

use std::f64::consts::PI;

use additive_schwarz::fem::densities::PLaplace;
use additive_schwarz::fem::{Diffusion, Equation, Mesh, Part};
use additive_schwarz::terms::{Bounds, L1, Monomial, Sinh, Zero};
use additive_schwarz::{Result, SeparableConvex};
use rayon::prelude::*;

pub type Point = [f64; 3];

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Name {
    /// −Δu + α|u|^(m−2) u = g, with a known solution
    Monomial,
    /// −Δu + sinh(αu) = g, with a known solution
    Sinh,
    /// −Δu + 100 sinh u = four Gaussian charges of height α
    Charges,
    /// −Δu + u³ = 100
    Cubic,
    /// A membrane with the penalty α|u|
    L1,
    /// A membrane over a ball
    Obstacle,
    /// Elastic-plastic torsion with twist α
    Torsion,
    /// A journal bearing with eccentricity α
    Bearing,
    /// The p-Laplacian with p = α and a unit load
    Plaplace,
    /// A minimal surface over a paraboloid
    Film,
    /// −∇·(κ∇u) + sinh u = 100, with κ = α in inclusions and channels
    Channels,
    /// −Δu + 10 sinh u = g on an L-shaped domain, with the corner's singular solution
    Corner,
    /// −Δu + u³ = g, with a steep circular front as its solution
    Front,
    /// −Δu + sinh u = g in 3D, with a narrow peak as its solution
    Peak,
}

#[derive(Clone, Copy, Debug)]
pub struct Model {
    pub name: Name,
    pub alpha: f64,
    pub m: f64,
    pub dimension: usize,
}

/// Something to do with a model's term. Each term keeps its own type, so that its loops are vectorised.
pub trait WithTerm {
    type Output;
    fn call<G: SeparableConvex + Clone + 'static>(self, term: G) -> Self::Output;
}

impl Model {
    /// The model with its default parameters.
    pub fn new(name: Name, dimension: usize) -> Self {
        let alpha = match name {
            Name::Charges | Name::Channels => 1e6,
            Name::L1 => 40.0,
            Name::Torsion => 5.0,
            Name::Bearing => 0.1,
            Name::Plaplace => 3.0,
            _ => 10.0,
        };
        Self { name, alpha, m: 3.0, dimension }
    }

    /// The lower and upper corners of the model's own domain.
    pub fn domain(&self) -> [Point; 2] {
        match self.name {
            Name::Obstacle => [[-2.0; 3], [2.0; 3]],
            Name::Corner => [[-1.0; 3], [1.0; 3]],
            Name::Bearing => [[0.0; 3], [2.0 * PI, 20.0, 20.0]],
            _ => [[0.0; 3], [1.0; 3]],
        }
    }

    pub fn box_mesh(&self, [lower, upper]: [Point; 2], cells: [usize; 3]) -> Result<Mesh> {
        if self.dimension == 2 {
            Mesh::rectangle([lower[0], lower[1]], [upper[0], upper[1]], [cells[0], cells[1]])
        } else {
            Mesh::cuboid(lower, upper, cells)
        }
    }

    /// The equation, with its Dirichlet values on `fixed`.
    pub fn equation<'a>(self, mesh: &'a Mesh, fixed: Part<'a>) -> Equation<'a> {
        let equation = Equation::new(mesh)
            .source(move |x| self.source(x))
            .dirichlet(fixed, move |x| self.boundary_value(x));
        if self.name == Name::Channels {
            let diffusion = move |x| if channels::is_in_channels(x) { self.alpha } else { 1.0 };
            return equation.diffusion(Part::all(), Diffusion::scalar(diffusion));
        }
        if self.name != Name::Bearing {
            return equation;
        }
        let film = mesh.interpolate(|[x, ..]| (1.0 + self.alpha * x.cos()).powi(3));
        let mean =
            |cell: usize| mesh.cell(cell).map(|node| film[node]).sum::<f64>() / (self.dimension + 1) as f64;
        let by_cell: Vec<f64> = (0..mesh.cell_count()).into_par_iter().map(mean).collect();
        equation.diffusion(Part::all(), Diffusion::by_cell(by_cell))
    }

    pub fn boundary_value(&self, x: Point) -> f64 {
        match self.name {
            Name::Obstacle => obstacle_solution(x),
            Name::Corner => corner(x).value,
            Name::Front => front(x).value,
            Name::Peak => peak(x).value,
            _ => 0.0,
        }
    }

    /// The mesh of the model's own domain, with so many cells along a side.
    #[allow(dead_code, reason = "not every program has the other models")]
    pub fn mesh(&self, cells: usize) -> Result<Mesh> {
        if self.name != Name::Corner {
            return self.box_mesh(self.domain(), [cells; 3]);
        }
        let square = self.box_mesh(self.domain(), [cells.saturating_add(cells % 2); 3])?;
        let kept = square.cells_in(Part::matching(|[x, y, _]| x < 0.0 || y > 0.0))?;
        let (mut numbers, mut coordinates) = (vec![None; square.node_count()], Vec::new());
        let renumbered = |node: usize| {
            *numbers[node].get_or_insert_with(|| {
                coordinates.extend_from_slice(&square.point(node)[..self.dimension]);
                coordinates.len() / self.dimension - 1
            })
        };
        let cells: Vec<usize> = kept.into_iter().flat_map(|cell| square.cell(cell)).map(renumbered).collect();
        Mesh::new(self.dimension, &coordinates, &cells)
    }

    /// The gradient of the exact solution, if that is known on any domain.
    #[allow(dead_code, reason = "not every program compares with it")]
    pub fn exact_gradient(&self) -> Option<fn(Point) -> Point> {
        match self.name {
            Name::Obstacle => Some(obstacle_gradient),
            Name::Corner => Some(|x| corner(x).gradient),
            Name::Front => Some(|x| front(x).gradient),
            Name::Peak => Some(|x| peak(x).gradient),
            _ => None,
        }
    }

    /// The same on the model's own domain, whose boundary values suit more solutions.
    #[allow(dead_code, reason = "not every program compares with it")]
    pub fn exact_gradient_on_own_domain(&self) -> Option<Box<dyn Fn(Point) -> Point + Sync>> {
        if !matches!(self.name, Name::Monomial | Name::Sinh) {
            return Some(Box::new(self.exact_gradient()?));
        }
        let is_solid = self.dimension == 3;
        Some(Box::new(move |[x, y, z]| {
            let ((sin_y, cos_y), (sin_z, cos_z)) =
                ((PI * y).sin_cos(), if is_solid { (PI * z).sin_cos() } else { (1.0, 0.0) });
            [
                (1.0 - 2.0 * x) * sin_y * sin_z,
                x * (1.0 - x) * PI * cos_y * sin_z,
                x * (1.0 - x) * PI * sin_y * cos_z,
            ]
        }))
    }

    /// What the term needs to know of a node, given its distance from the boundary: the height of a bound.
    pub fn bound(&self, x: Point, distance: impl Fn(Point) -> f64) -> f64 {
        match self.name {
            Name::Obstacle => obstacle(x),
            Name::Torsion => distance(x),
            Name::Film => 0.25 - 4.0 * x[..self.dimension].iter().map(|x| (x - 0.5).powi(2)).sum::<f64>(),
            _ => 0.0,
        }
    }

    /// The distance from the boundary of the model's own domain.
    pub fn distance(&self, x: Point) -> f64 {
        let [lower, upper] = self.domain();
        (0..self.dimension).map(|k| (x[k] - lower[k]).min(upper[k] - x[k])).fold(f64::INFINITY, f64::min)
    }

    /// Hands the term to `task`; `bounds` gives [`bound`](Self::bound) at every node, if that is needed.
    pub fn with_term<W: WithTerm>(&self, bounds: impl FnOnce() -> Vec<f64>, task: W) -> W::Output {
        match self.name {
            Name::Monomial => task.call(Monomial::new(self.alpha, self.m)),
            Name::Sinh => task.call(Sinh::new(1.0, self.alpha)),
            Name::Charges => task.call(Sinh::new(100.0, 1.0)),
            Name::Cubic | Name::Front => task.call(Monomial::new(1.0, 4.0)),
            Name::Corner => task.call(Sinh::new(10.0, 1.0)),
            Name::Channels | Name::Peak => task.call(Sinh::new(1.0, 1.0)),
            Name::L1 => task.call(L1::new(self.alpha)),
            Name::Plaplace => task.call(Zero),
            Name::Obstacle | Name::Film => task.call(Bounds::lower(bounds())),
            Name::Torsion => {
                let upper = bounds();
                task.call(Bounds::between(upper.iter().map(|distance| -distance).collect::<Vec<_>>(), upper))
            }
            Name::Bearing => task.call(Bounds::uniform(0.0, f64::INFINITY)),
        }
    }

    /// Whether the smooth part is quadratic. Otherwise the equation takes a density.
    #[allow(dead_code, reason = "not every program has the other models")]
    pub fn is_quadratic(&self) -> bool {
        !matches!(self.name, Name::Plaplace | Name::Film)
    }

    /// The density of `plaplace`.
    #[allow(dead_code, reason = "not every program has that model")]
    pub fn p_laplace(&self) -> PLaplace {
        PLaplace::new(self.alpha, 1e-4)
    }

    /// The solution of `monomial` and `sinh`.
    #[allow(dead_code, reason = "only the tests compare with it")]
    pub fn manufactured(&self, x: Point) -> f64 {
        x[0] * (1.0 - x[0]) * self.waves(x)
    }

    fn waves(&self, x: Point) -> f64 {
        x[1..self.dimension].iter().map(|x| (PI * x).sin()).product()
    }

    pub fn source(&self, x: Point) -> f64 {
        let with_reaction = |reaction: &dyn Fn(f64) -> f64| {
            let waves = self.waves(x);
            let u = x[0] * (1.0 - x[0]) * waves;
            2.0 * waves + (self.dimension - 1) as f64 * PI * PI * u + reaction(u)
        };
        match self.name {
            Name::Monomial => with_reaction(&|u| self.alpha * u.abs().powf(self.m - 2.0) * u),
            Name::Sinh => with_reaction(&|u| (self.alpha * u).sinh()),
            Name::Charges => {
                let charges = [
                    ([0.3, 0.3, 0.4], 1.0),
                    ([0.7, 0.35, 0.6], -1.0),
                    ([0.4, 0.7, 0.55], -1.0),
                    ([0.65, 0.65, 0.35], 1.0),
                ];
                let square =
                    |centre: Point| (0..self.dimension).map(|k| (x[k] - centre[k]).powi(2)).sum::<f64>();
                self.alpha
                    * charges
                        .iter()
                        .map(|&(centre, sign)| sign * (-square(centre) / (2.0 * 0.02 * 0.02)).exp())
                        .sum::<f64>()
            }
            Name::Cubic | Name::Channels => 100.0,
            Name::Corner => corner(x).source(|u| 10.0 * u.sinh()),
            Name::Front => front(x).source(|u| u * u * u),
            Name::Peak => peak(x).source(f64::sinh),
            Name::L1 => 100.0 * (2.0 * PI * x[0]).sin() * (3.0 * PI * x[1]).sin() + 60.0 * (x[0] - 0.5),
            Name::Obstacle | Name::Film => 0.0,
            Name::Plaplace => 1.0,
            Name::Torsion => self.alpha,
            Name::Bearing => self.alpha * x[0].sin(),
        }
    }
}

/// A ball, continued by its tangent beyond r = 0.9. In 3D it does not depend on z.
fn obstacle([x, y, _]: Point) -> f64 {
    let (r, rim) = (x.hypot(y), 0.19_f64.sqrt());
    if r <= 0.9 { (1.0 - r * r).sqrt() } else { rim - 0.9 / rim * (r - 0.9) }
}

/// An exact solution at a point.
struct Exact {
    value: f64,
    gradient: Point,
    laplacian: f64,
}

impl Exact {
    #[inline(always)]
    fn source(&self, reaction: impl Fn(f64) -> f64) -> f64 {
        reaction(self.value) - self.laplacian
    }
}

/// r^(2/3)·sin(2θ/3), with θ from −π/4 to 7π/4.
#[inline(always)]
fn corner([x, y, _]: Point) -> Exact {
    let (root, angle) = ((x * x + y * y).cbrt(), (-x - y).atan2(y - x) + 0.75 * PI);
    let (slope, (sin, cos)) = (2.0 / 3.0 / root.sqrt(), (angle / 3.0).sin_cos());
    Exact { value: 2.0 * root * sin * cos, gradient: [-slope * sin, slope * cos, 0.0], laplacian: 0.0 }
}

#[inline(always)]
fn front([x, y, _]: Point) -> Exact {
    let (x, y) = (x + 0.05, y + 0.05);
    let radius = (x * x + y * y).sqrt();
    let across = 200.0 * (radius - 0.7);
    let slope = 200.0 / (1.0 + across * across);
    Exact {
        value: across.atan(),
        gradient: [slope * x / radius, slope * y / radius, 0.0],
        laplacian: slope * (radius.recip() - 2.0 * across * slope),
    }
}

#[inline(always)]
fn peak([x, y, z]: Point) -> Exact {
    let offset = [x - 0.4, y - 0.45, z - 0.55];
    let square: f64 = offset.iter().map(|own| own * own).sum();
    let value = 5.0 * (-100.0 * square).exp();
    Exact {
        value,
        gradient: offset.map(|own| -200.0 * value * own),
        laplacian: (4e4 * square - 600.0) * value,
    }
}

/// The radius of the contact.
const CONTACT: f64 = 0.697_965_148_223_374;

fn obstacle_gradient([x, y, _]: Point) -> Point {
    let square = x * x + y * y;
    let factor = if square <= CONTACT * CONTACT {
        -(1.0 - square).sqrt().recip()
    } else {
        -0.680_259_411_891_719 / square
    };
    [factor * x, factor * y, 0.0]
}

pub fn obstacle_solution(at: Point) -> f64 {
    let r = at[0].hypot(at[1]);
    if r <= CONTACT { obstacle(at) } else { -0.680_259_411_891_719 * r.ln() + 0.471_519_893_402_112 }
}
