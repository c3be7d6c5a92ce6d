//! Seeded equations that cross the kinds of meshes, data, conditions, terms and densities.

use additive_schwarz::fem::densities::PLaplace;
use additive_schwarz::fem::{Diffusion, Equation, Field, Grid, Integral, Mesh, Part, Side, System};
use additive_schwarz::terms::{Bounds, L1, Monomial, Scaled, Sinh, Sum, Zero};
use additive_schwarz::{Options, SmoothConvex};

use crate::differential::random::Random;
use crate::support::{Term, best};

pub const SIDES: [Side; 6] = [Side::Left, Side::Right, Side::Bottom, Side::Top, Side::Back, Side::Front];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Condition {
    Insulated,
    Dirichlet,
    Robin,
    Radiation,
    Contact,
    Periodic,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reaction {
    Nothing,
    Sinh,
    Kink,
    Obstacle,
}

/// All data are periodic where the mesh is.
#[derive(Clone)]
pub struct Scene {
    pub description: String,
    pub mesh: Mesh,
    /// The nodes along each axis and their spacings, if the scene is a grid.
    grid: Option<(Vec<usize>, Vec<f64>)>,
    pub conditions: Vec<Condition>,
    pub reaction: Reaction,
    /// Whether the cells of the region "half" have a density.
    pub has_density: bool,
    /// By cell.
    pub diffusion: Vec<f64>,
    pub mass: Vec<f64>,
    /// By node.
    pub source: Vec<f64>,
    pub values: Vec<f64>,
    pub factors: Vec<f64>,
    /// By side and node.
    pub transfers: Vec<Vec<f64>>,
    pub fluxes: Vec<Vec<f64>>,
}

impl Scene {
    pub fn draw(seed: u64) -> (Self, Random) {
        use Condition::*;
        let mut random = Random(Random(seed).unit().to_bits());
        let dimension = 2 + usize::from(random.chance(0.3));
        let cells: Vec<usize> =
            (0..dimension).map(|_| 1 + random.below(if dimension == 2 { 12 } else { 4 })).collect();
        let (is_grid, is_axisymmetric) = (random.chance(0.25), dimension == 2 && random.chance(0.3));
        let mut conditions: Vec<_> = (0..2 * dimension)
            .map(|_| random.pick(&[Insulated, Dirichlet, Dirichlet, Robin, Radiation, Contact]))
            .collect();
        conditions[1] = random.pick(&[Dirichlet, Robin]);
        let grid = is_grid.then(|| {
            (cells.iter().map(|n| n + 1).collect(), cells.iter().map(|&n| 1.0 / n as f64).collect())
        });
        let (mesh, kind) = match &grid {
            Some(grid) => {
                (new_grid(grid, is_axisymmetric).assemble(Zero).unwrap().mesh().clone(), "grid".into())
            }
            None => draw_mesh(&mut random, &cells, &mut conditions, is_axisymmetric),
        };
        let half: Vec<usize> = (0..mesh.cell_count().div_ceil(2)).collect();
        let mesh = mesh.with_region(7, "half", &half).unwrap();

        let reaction = random.pick(&[Reaction::Nothing, Reaction::Sinh, Reaction::Kink, Reaction::Obstacle]);
        let (has_density, mass) = (!is_grid && random.chance(0.3), random.pick(&[0.0, 5.0]));
        let mut scene = Self {
            description: format!(
                "seed {seed}: {kind} {cells:?}, axisymmetric {is_axisymmetric}, {conditions:?}, {reaction:?}, density {has_density}"
            ),
            mesh,
            grid,
            conditions,
            reaction,
            has_density,
            diffusion: Vec::new(),
            mass: Vec::new(),
            source: Vec::new(),
            values: Vec::new(),
            factors: Vec::new(),
            transfers: Vec::new(),
            fluxes: Vec::new(),
        };
        (scene.diffusion, scene.mass) =
            (scene.by_cell(&mut random, 0.3, 3.0), scene.by_cell(&mut random, 0.0, mass));
        (scene.source, scene.values) =
            (scene.by_node(&mut random, -20.0, 20.0), scene.by_node(&mut random, -0.1, 1.0));
        scene.factors = scene.by_node(&mut random, 0.5, 4.0);
        for condition in scene.conditions.clone() {
            let size = f64::from(condition == Robin);
            scene.transfers.push(scene.by_node(&mut random, size, 3.0 * size));
            scene.fluxes.push(scene.by_node(&mut random, -2.0 * size, 2.0 * size));
        }
        (scene, random)
    }

    pub fn by_cell(&self, random: &mut Random, low: f64, high: f64) -> Vec<f64> {
        (0..self.mesh.cell_count()).map(|_| random.between(low, high)).collect()
    }

    /// A field between two values that is periodic in y.
    pub fn by_node(&self, random: &mut Random, low: f64, high: f64) -> Vec<f64> {
        let waves = random.waves(6.0);
        self.mesh
            .interpolate(|[x, y, z]| low + (high - low) * (0.5 + 0.25 * waves([x, 4.0 * y * (1.0 - y), z])))
    }

    /// The sides that have one of some `conditions`, with their numbers.
    pub fn sides(&self, conditions: &[Condition]) -> Vec<(usize, Side)> {
        SIDES
            .into_iter()
            .enumerate()
            .zip(&self.conditions)
            .filter(|(_, own)| conditions.contains(own))
            .map(|(side, _)| side)
            .collect()
    }

    /// The summand that the `factors` scale.
    pub fn scaled_term(&self) -> Term {
        match self.reaction {
            Reaction::Nothing => Box::new(Zero),
            Reaction::Kink => Box::new(L1::new(2.0)),
            Reaction::Sinh | Reaction::Obstacle => Box::new(Sinh::new(1.0, 1.0)),
        }
    }

    fn term(&self) -> Term {
        let mut term: Term = Box::new(Scaled::new(self.scaled_term(), self.factors.clone()));
        if self.reaction == Reaction::Obstacle {
            term = Box::new(Sum::new(term, self.mesh.term_in("half", Bounds::uniform(-0.15, 1.1)).unwrap()));
        }
        for (_, side) in self.sides(&[Condition::Radiation]) {
            term = Box::new(Sum::new(term, self.mesh.term_on(side, Monomial::new(2.0, 5.0)).unwrap()));
        }
        for (_, side) in self.sides(&[Condition::Contact]) {
            term = Box::new(Sum::new(
                self.mesh.term_on(side, Bounds::uniform(-0.1, f64::INFINITY)).unwrap(),
                term,
            ));
        }
        term
    }

    fn equation(&self) -> Equation<'_> {
        let mut equation = Equation::new(&self.mesh)
            .diffusion(Part::all(), Diffusion::by_cell(self.diffusion.clone()))
            .mass_field(Part::all(), Field::by_cell(&self.mass))
            .source_field(Part::all(), Field::by_node(&self.source));
        for (k, side) in self.sides(&[Condition::Robin]) {
            equation = equation.robin_field(
                side,
                Field::by_node(&self.transfers[k]),
                Field::by_node(&self.fluxes[k]),
            );
        }
        let fixed = self.sides(&[Condition::Dirichlet]).into_iter();
        fixed.fold(equation, |equation, (_, side)| {
            equation.dirichlet_field(side, Field::by_node(&self.values))
        })
    }

    pub fn linear(&self) -> System<Term> {
        let Some(grid) = &self.grid else { return self.equation().assemble(self.term()).unwrap() };
        let mut grid = new_grid(grid, self.mesh.is_axisymmetric())
            .diffusion(Diffusion::by_cell(self.diffusion.clone()))
            .mass_field(Field::by_cell(&self.mass))
            .source_field(Field::by_node(&self.source));
        for (k, side) in self.sides(&[Condition::Robin]) {
            grid =
                grid.robin_field(side, Field::by_node(&self.transfers[k]), Field::by_node(&self.fluxes[k]));
        }
        let fixed = self.sides(&[Condition::Dirichlet]).into_iter();
        let grid =
            fixed.fold(grid, |grid, (_, side)| grid.dirichlet_field(side, Field::by_node(&self.values)));
        grid.assemble(self.term()).unwrap()
    }

    pub fn nonlinear(&self) -> System<Term, f64, Integral<PLaplace>> {
        self.equation().assemble_with_density("half", PLaplace::new(3.0, 0.5), self.term()).unwrap()
    }
}

fn new_grid<'a>((nodes, spacing): &(Vec<usize>, Vec<f64>), is_axisymmetric: bool) -> Grid<'a> {
    let grid = Grid::new(nodes, spacing).unwrap();
    if is_axisymmetric { grid.axisymmetric() } else { grid }
}

/// A mesh of the unit square or cube, with its description.
fn draw_mesh(
    random: &mut Random,
    cells: &[usize],
    conditions: &mut [Condition],
    is_axisymmetric: bool,
) -> (Mesh, String) {
    let mut mesh = match *cells {
        [x, y] => Mesh::rectangle([0.0; 2], [1.0; 2], [x, y]),
        _ => Mesh::cuboid([0.0; 3], [1.0; 3], [cells[0], cells[1], cells[2]]),
    };
    let mut kind = String::from("box");
    let mut maybe = |chance: f64, name: &str, change: &dyn Fn(&Mesh) -> additive_schwarz::Result<Mesh>| {
        let is_taken = random.chance(chance);
        if is_taken {
            (mesh, kind) = (change(mesh.as_ref().unwrap()), format!("{kind}, {name}"));
        }
        is_taken
    };
    maybe(f64::from(is_axisymmetric), "turned", &Mesh::axisymmetric);
    if maybe(0.25, "periodic", &|mesh| mesh.periodic("bottom", "top", |[x, y, z]| [x, y + 1.0, z])) {
        conditions[2..4].fill(Condition::Periodic);
    }
    maybe(0.5, "bent", &|mesh| {
        mesh.mapped(|[x, y, z]| [x + x * (1.0 - x) * (y * (1.0 - y) + 0.3 * z), y, z])
    });
    maybe(0.2, "refined", &Mesh::refined);
    maybe(0.3, "bisected", &|mesh| {
        (0..3).try_fold(mesh.clone(), |mesh, k| mesh.refined_at(&[0, mesh.cell_count() * k / 3]))
    });
    maybe(0.35, "order 2", &|mesh| mesh.with_order(2));
    (mesh.unwrap(), kind)
}

/// The solution, as accurately as rounding allows.
pub fn solution<F: SmoothConvex<Scalar = f64>>(system: &System<Term, f64, F>) -> Vec<f64> {
    let solution = best(system.solve_with(Options::new().tolerance(1e-13)));
    assert!(solution.report.estimated_error < 1e-10, "{}", solution.report);
    solution.values
}

/// Calls `check(scene, random, assemble)` on so many scenes, with the way to assemble that each needs.
macro_rules! for_each_scene {
    ($seeds:expr, $check:ident) => {
        rayon::iter::ParallelIterator::for_each(
            rayon::iter::IntoParallelIterator::into_par_iter($seeds),
            |seed| {
                let (scene, random) = Scene::draw(seed);
                if scene.has_density {
                    $check(scene, random, Scene::nonlinear)
                } else {
                    $check(scene, random, Scene::linear)
                }
            },
        )
    };
}
pub(crate) use for_each_scene;
