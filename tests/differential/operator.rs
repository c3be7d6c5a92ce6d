//! Random matrices: chains, masked rasters and finite elements, under every kind of boundary condition.

use std::fmt;

use additive_schwarz::fem::{Diffusion, Equation, Mesh, Part};
use additive_schwarz::terms::Zero;
use additive_schwarz::{Decomposition, Hierarchy, SparseMatrix, io};

use super::coefficient::{self, Field};
use super::random::{Point, Random};
use super::semidefinite;

pub type Entries = Vec<(usize, usize, f64)>;

/// From this size on, the solver renumbers scattered unknowns.
const RENUMBERED_LEN: usize = 1 << 14;

pub struct Operator {
    /// Symmetric. The columns of the `identity_rows` are cleared.
    pub entries: Entries,
    /// The same as `fem` made it, unless rows have been changed or moved.
    pub assembled: Option<SparseMatrix>,
    pub weights: Vec<f64>,
    /// Where each unknown lies, in about the unit cube.
    pub points: Vec<Point>,
    /// The unknowns that an identity row or a penalty holds, with that diagonal entry.
    pub fixed: Vec<(usize, f64)>,
    /// The entries that were cleared from the columns of identity rows.
    pub cleared: Entries,
    /// Whether a boundary condition ties each unknown down.
    pub is_tied: Vec<bool>,
    /// Whether the null space may be any other than that of the untied pieces.
    pub has_general_null_space: bool,
    /// The coarse spaces that the mesh offers.
    pub spaces: Option<(Hierarchy, Decomposition)>,
    pub description: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Boundary {
    Dirichlet,
    Neumann,
    Robin(f64),
    Penalty(f64),
    IdentityRows,
}

impl fmt::Display for Boundary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Robin(transfer) => write!(f, "Robin {transfer:.0e}"),
            Self::Penalty(penalty) => write!(f, "penalty {penalty:.0e}"),
            plain => write!(f, "{plain:?}"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Geometry {
    Chain,
    Raster,
    Box,
    Perturbed,
    Graded,
    Stretched,
    Sheared,
    Gmsh,
}

pub fn entries_of(matrix: &SparseMatrix) -> Entries {
    (0..matrix.nrows()).flat_map(|i| matrix.row(i).map(move |(j, a)| (i, j, a))).collect()
}

/// The operators that a seed chooses from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    /// `Diffusion`, and one time in four `Semidefinite`.
    All,
    Diffusion,
    /// Gram matrices, constraints, trusses and elasticity.
    Semidefinite,
    /// Grids whose contrast is around the limit of geometric coarsening. Few of all operators are such.
    Grids,
    /// Diffusion, as the linear part of an F that is not quadratic.
    Nonlinear,
}

/// An operator of about `size` unknowns, whose coefficient varies over at most `max_decades`.
pub fn draw(random: &mut Random, family: Family, size: f64, max_decades: f64) -> Operator {
    use Geometry::*;
    let (geometries, max_decades): (&[_], _) = match family {
        Family::All => {
            let family = if random.chance(0.25) { Family::Semidefinite } else { Family::Diffusion };
            return draw(random, family, size, max_decades);
        }
        Family::Semidefinite => return semidefinite::draw(random, size, max_decades),
        Family::Diffusion | Family::Nonlinear => {
            (&[Chain, Raster, Box, Box, Perturbed, Graded, Stretched, Sheared, Gmsh], max_decades)
        }
        Family::Grids => (&[Raster, Box, Box, Stretched], 2.0),
    };
    let geometry = random.pick(geometries);
    let dimension = if geometry == Chain { 1 } else { random.pick(&[2, 2, 3]) };
    let boundaries = [
        Boundary::Dirichlet,
        Boundary::Dirichlet,
        Boundary::Neumann,
        Boundary::Neumann,
        Boundary::Robin(random.decades(-6.0, 12.0)),
        Boundary::Penalty(random.decades(10.0, 30.0)),
        Boundary::IdentityRows,
    ];
    let boundary = random.pick(&boundaries);
    let (kappa, pattern) = coefficient::scalar(random, max_decades);
    let side = size.powf(1.0 / dimension as f64).max(2.0) as usize;
    let mut operator = if matches!(geometry, Chain | Raster) {
        let kept = if geometry == Raster && random.chance(0.6) { random.between(0.5, 0.95) } else { 1.0 };
        raster(random, side, dimension, kept, &kappa, boundary)
    } else {
        let mesh = mesh(random, geometry, dimension, side);
        elements(random, &mesh, &kappa, boundary, max_decades)
    };
    operator.description =
        format!("{geometry:?} {dimension}D, {pattern}, {boundary}{}", operator.description);
    if family == Family::Grids {
        // A mesh's hierarchy is stored, and the solver's own is wanted.
        operator.spaces = None;
    }
    // A generator of its own leaves the rest of a seed's case as it is.
    let mut shuffling = Random(!random.0);
    if operator.weights.len() >= RENUMBERED_LEN && shuffling.chance(0.25) {
        operator.shuffle(&mut shuffling);
    }
    operator
}

/// Finite differences on the `kept` share of a grid's nodes. The others have empty rows.
fn raster(
    random: &mut Random,
    side: usize,
    dimension: usize,
    kept: f64,
    kappa: &Field,
    boundary: Boundary,
) -> Operator {
    let (len, h) = (side.pow(dimension as u32), 1.0 / side as f64);
    let strides = [1, side, side * side];
    let points: Vec<Point> = (0..len).map(|i| strides.map(|stride| h * (i / stride % side) as f64)).collect();
    let is_kept: Vec<bool> = (0..len).map(|_| random.chance(kept)).collect();
    let conductance = |at: Point| kappa(at.map(|x| x + 0.25 * h)) * h.powi(dimension as i32 - 2);
    let mut entries = Vec::new();
    for i in (0..len).filter(|&i| is_kept[i]) {
        for &stride in &strides[..dimension] {
            let j = i + stride;
            if i / stride % side + 1 < side && is_kept[j] {
                let c = conductance([0, 1, 2].map(|k| 0.5 * (points[i][k] + points[j][k])));
                entries.extend([(i, i, c), (j, j, c), (i, j, -c), (j, i, -c)]);
            }
        }
    }
    let has_two_sides = random.chance(0.5);
    let rim: Vec<usize> =
        (0..len).filter(|i| i % side == 0 || has_two_sides && i % side + 1 == side).collect();
    let mut operator = Operator::new(entries, vec![h.powi(dimension as i32); len], points);
    for &i in &rim {
        let tie = match boundary {
            Boundary::Dirichlet => conductance(operator.points[i]),
            Boundary::Robin(transfer) => transfer * h.powi(dimension as i32 - 1),
            _ => continue,
        };
        operator.entries.push((i, i, tie));
        operator.is_tied[i] = true;
    }
    operator.description = format!(", {:.0}% kept", 100.0 * kept);
    operator.fix(&rim, boundary);
    operator
}

fn mesh(random: &mut Random, geometry: Geometry, dimension: usize, side: usize) -> Mesh {
    if geometry == Geometry::Gmsh {
        let files: [&[u8]; 2] =
            [include_bytes!("../data/plate_41.msh"), include_bytes!("../data/ball_41_binary.msh")];
        let mut mesh = io::parse_gmsh(files[dimension - 2]).unwrap();
        while mesh.node_count() << dimension <= side.pow(dimension as u32) {
            mesh = mesh.refined().unwrap();
        }
        return if random.chance(0.5) { mesh } else { mesh.mapped(|p| p).unwrap() };
    }
    let cells = [side, side - 1, side - 1];
    let width = if geometry == Geometry::Stretched { random.decades(-2.0, 2.0) } else { 1.0 };
    let mesh = match dimension {
        2 => Mesh::rectangle([0.0; 2], [1.0, width], [cells[0], cells[1]]),
        _ => Mesh::cuboid([0.0; 3], [1.0, width, 1.0], cells),
    };
    let (power, shear) = (random.between(1.0, 3.0), random.between(-3.0, 3.0));
    let reach = 0.5 / (side * dimension) as f64;
    match geometry {
        Geometry::Perturbed => mesh.unwrap().mapped(|p| p.map(|x| x + random.between(-reach, reach))),
        Geometry::Graded => mesh.unwrap().mapped(|[x, y, z]| [x.powf(power), y, z]),
        Geometry::Sheared => mesh.unwrap().mapped(|[x, y, z]| [x + shear * y, y, z]),
        _ => mesh,
    }
    .unwrap()
}

fn elements(
    random: &mut Random,
    mesh: &Mesh,
    kappa: &Field,
    boundary: Boundary,
    max_decades: f64,
) -> Operator {
    let corners = (0..mesh.node_count()).map(|node| mesh.point(node));
    let [low, high] = [f64::min, f64::max]
        .map(|outer| corners.clone().reduce(|a, b| [0, 1, 2].map(|k| outer(a[k], b[k]))).unwrap());
    let in_cube = |at: Point| [0, 1, 2].map(|k| (at[k] - low[k]) / (high[k] - low[k]).max(1e-300));

    let ratio = if random.chance(0.2) { random.decades(0.0, 0.75 * max_decades) } else { 1.0 };
    let tensor = coefficient::anisotropy(random, mesh.dimension(), ratio);
    let diffusion = Diffusion::tensor(|at| {
        let size = kappa(in_cube(at));
        tensor.map(|row| row.map(|entry| size * entry))
    });
    let reach = if mesh.node_count() > 64 && random.chance(0.5) { 1.1 } else { 0.4 };
    let facets = mesh
        .boundary_facets()
        .filter(|facet| facet.iter().any(|&node| in_cube(mesh.point(node))[0] < 0.25 * reach) || reach > 1.0);
    let rim: Vec<usize> = facets.flatten().collect();
    let mesh = mesh.with_boundary(99, "rim", &rim).unwrap();
    let equation = Equation::new(&mesh).diffusion(Part::all(), diffusion);
    let equation = match boundary {
        Boundary::Dirichlet => equation.dirichlet("rim", |_| 0.0),
        Boundary::Robin(transfer) => equation.robin("rim", move |_| transfer, |_| 0.0),
        _ => equation,
    };
    let system = equation.assemble(Zero).unwrap();

    let points = system.nodes().map(|node| in_cube(mesh.point(node))).collect();
    let problem = system.problem();
    let mut operator =
        Operator::new(entries_of(problem.smooth().matrix()), problem.weights().to_vec(), points);
    if matches!(boundary, Boundary::Dirichlet | Boundary::Robin(_)) {
        operator.is_tied.fill(true);
    }
    operator.assembled = Some(problem.smooth().matrix().clone());
    if random.chance(0.6) {
        operator.spaces = Some((system.hierarchy(), system.decomposition().unwrap()));
    }
    operator.description = format!(", anisotropy {ratio:.0e}");
    let mut is_on_rim = vec![false; mesh.node_count()];
    rim.iter().for_each(|&node| is_on_rim[node] = true);
    let rim: Vec<usize> =
        system.nodes().enumerate().filter(|&(_, node)| is_on_rim[node]).map(|(i, _)| i).collect();
    operator.fix(&rim, boundary);
    operator
}

impl Operator {
    pub fn new(entries: Entries, weights: Vec<f64>, points: Vec<Point>) -> Self {
        let is_tied = vec![false; weights.len()];
        let (fixed, cleared, description) = Default::default();
        let (assembled, spaces, has_general_null_space) = (None, None, false);
        Self {
            entries,
            assembled,
            weights,
            points,
            fixed,
            cleared,
            is_tied,
            has_general_null_space,
            spaces,
            description,
        }
    }

    /// Numbers the unknowns at random.
    fn shuffle(&mut self, random: &mut Random) {
        let mut order: Vec<usize> = (0..self.weights.len()).collect();
        (1..order.len()).for_each(|k| order.swap(k, random.below(k + 1)));
        let mut places = vec![0; order.len()];
        order.iter().enumerate().for_each(|(place, &i)| places[i] = place);
        self.entries
            .iter_mut()
            .chain(&mut self.cleared)
            .for_each(|(i, j, _)| (*i, *j) = (places[*i], places[*j]));
        self.fixed.iter_mut().for_each(|(i, _)| *i = places[*i]);
        self.weights = order.iter().map(|&i| self.weights[i]).collect();
        self.points = order.iter().map(|&i| self.points[i]).collect();
        self.is_tied = order.iter().map(|&i| self.is_tied[i]).collect();
        (self.assembled, self.spaces) = (None, None);
        self.description += ", shuffled";
    }

    /// Holds the unknowns on the `rim` by a penalty or by identity rows, if that is the boundary condition.
    fn fix(&mut self, rim: &[usize], boundary: Boundary) {
        let diagonal = match boundary {
            Boundary::Penalty(penalty) => penalty,
            Boundary::IdentityRows => 1.0,
            _ => return,
        };
        self.assembled = None;
        let mut is_fixed = vec![false; self.weights.len()];
        for &i in rim {
            (is_fixed[i], self.is_tied[i], self.weights[i]) = (true, true, 0.0);
            self.fixed.push((i, diagonal));
        }
        if boundary == Boundary::IdentityRows {
            self.entries.retain(|&(i, _, _)| !is_fixed[i]);
            (self.cleared, self.entries) = self.entries.iter().partition(|&&(_, j, _)| is_fixed[j]);
            self.cleared.iter().for_each(|&(i, _, _)| self.is_tied[i] = true);
        }
        self.entries.extend(rim.iter().map(|&i| (i, i, diagonal)));
    }
}
