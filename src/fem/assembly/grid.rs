//! An equation on a Cartesian grid, by finite volumes.

use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::box_stiffness::BoxWeights;
use super::sparse_vector::{SparseVector, gathered};
use super::stiffness::Stiffness;
use crate::energy::SeparableConvex;
use crate::error::{MeshError, Result, check_parameter, check_size};
use crate::fem::footprint::GRID_STENCIL;
use crate::fem::mesh::boxes::BoxMesh;
use crate::fem::system::eliminate::NodalEquation;
use crate::fem::system::loads::LocalLoads;
use crate::fem::{Mesh, System};
use crate::linalg::extent::{Extent, Offset};
use crate::linalg::parallel::tabulate;
use crate::linalg::stencil::{Stencil, Strips};
use crate::scalar::Real;

type AtNodes<'a> = Box<dyn Fn([usize; 3]) -> f64 + Sync + 'a>;
type AtEdges<'a> = Box<dyn Fn(usize, [usize; 3]) -> f64 + Sync + 'a>;

/// The equation −∇·(κ∇u) + ∂φ(u) ∋ g on a Cartesian grid, with a κ for each edge.
///
/// At a node i whose box has the volume Vᵢ, it is Σⱼ κᵢⱼ(Sᵢⱼ/h)(uᵢ − uⱼ) + Vᵢ ∂φ(uᵢ) ∋ Vᵢ gᵢ, where Sᵢⱼ is the
/// face between the boxes of i and its neighbour j. That is the usual 5-point or 7-point stencil; the sides cut
/// boxes in half. At first κ = 1, g = 0 and all sides are insulating.
///
/// Functions take a node's indices `[i, j, k]`, with k = 0 in 2D. Terms and solutions have one entry for each
/// node, at i + nx·(j + ny·k).
///
/// ```
/// use additive_schwarz::fem::{Grid, Side};
/// use additive_schwarz::terms::Zero;
///
/// // Two layers in series between two electrodes.
/// let system = Grid::new(&[21, 9, 9], &[0.1, 0.5, 0.5])?
///     .coefficient(|_axis, [i, ..]| if i < 10 { 3.0 } else { 1.0 })
///     .dirichlet(Side::Left, |_| 0.0)
///     .dirichlet(Side::Right, |_| 4.0)
///     .assemble(Zero)?;
/// assert!((system.solve()?.values[10] - 1.0).abs() < 1e-6);
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
pub struct Grid<'a> {
    nodes: Vec<usize>,
    spacing: Vec<f64>,
    origin: [f64; 3],
    coefficient: Option<AtEdges<'a>>,
    term_factor: Option<AtNodes<'a>>,
    sources: Vec<AtNodes<'a>>,
    point_sources: Vec<([usize; 3], f64)>,
    dirichlet: Vec<(Side, AtNodes<'a>)>,
}

/// A side of a [`Grid`], or all of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Side {
    /// The first nodes along x.
    Left,
    /// The last nodes along x.
    Right,
    /// The first nodes along y.
    Bottom,
    /// The last nodes along y.
    Top,
    /// The first nodes along z, in 3D.
    Back,
    /// The last nodes along z, in 3D.
    Front,
    /// The whole boundary.
    All,
}

impl<'a> Grid<'a> {
    /// A grid with this many nodes along each of two or three axes, those on the sides included.
    ///
    /// # Errors
    /// Other than two or three counts, or not as many spacings; fewer than two nodes along an axis; or a
    /// spacing that is not finite and positive.
    pub fn new(nodes: &[usize], spacing: &[f64]) -> Result<Self> {
        check_parameter("the number of axes", nodes.len() as f64, matches!(nodes.len(), 2 | 3), "2 or 3")?;
        check_size("number of spacings", nodes.len(), spacing.len())?;
        for (&count, &spacing) in nodes.iter().zip(spacing) {
            check_parameter("the number of nodes along an axis", count as f64, count > 1, "at least 2")?;
            check_parameter("the spacing", spacing, spacing > 0.0, "finite and positive")?;
        }
        let (nodes, spacing) = (nodes.to_vec(), spacing.to_vec());
        Ok(Self {
            nodes,
            spacing,
            origin: [0.0; 3],
            coefficient: None,
            term_factor: None,
            sources: Vec::new(),
            point_sources: Vec::new(),
            dirichlet: Vec::new(),
        })
    }

    /// Puts the first node at this point of the [system's mesh](System::mesh), instead of at zero. In 2D, z is not
    /// used.
    #[must_use]
    pub fn origin(self, origin: [f64; 3]) -> Self {
        Self { origin, ..self }
    }

    /// Sets κ ≥ 0 on the edge from each node to the next along an axis, as `coefficient(axis, node)`.
    #[must_use]
    pub fn coefficient(self, coefficient: impl Fn(usize, [usize; 3]) -> f64 + Sync + 'a) -> Self {
        Self { coefficient: Some(Box::new(coefficient)), ..self }
    }

    /// Multiplies φ by a factor a ≥ 0 at each node. Bounds hold where it is zero too.
    ///
    /// Unlike [`Scaled`](crate::terms::Scaled) it takes no memory, and the coarse levels see its averages.
    #[must_use]
    pub fn term_factor(self, factor: impl Fn([usize; 3]) -> f64 + Sync + 'a) -> Self {
        Self { term_factor: Some(Box::new(factor)), ..self }
    }

    /// Adds to g.
    #[must_use]
    pub fn source(mut self, source: impl Fn([usize; 3]) -> f64 + Sync + 'a) -> Self {
        self.sources.push(Box::new(source));
        self
    }

    /// Adds a source of this total `strength` at one node: it adds to Vᵢgᵢ.
    #[must_use]
    pub fn point_source(mut self, node: [usize; 3], strength: f64) -> Self {
        self.point_sources.push((node, strength));
        self
    }

    /// Fixes u = `value` on a side. Where sides meet, the later value holds.
    #[must_use]
    pub fn dirichlet(mut self, side: Side, value: impl Fn([usize; 3]) -> f64 + Sync + 'a) -> Self {
        self.dirichlet.push((side, Box::new(value)));
        self
    }

    /// Assembles the equation with a term that is indexed by node, in parallel.
    ///
    /// # Errors
    /// A coefficient or a factor that is negative, data that are not finite, a point source outside the grid, a side
    /// in z of a grid in 2D, a fault in the term, or a grid that is too large for the indices or the memory.
    pub fn assemble<G: SeparableConvex>(&self, term: G) -> Result<System<G>> {
        self.assemble_as(term)
    }

    /// [`assemble`](Self::assemble), for a solve in another precision: `assemble_as::<f32, _>(term)`.
    ///
    /// # Errors
    /// As [`assemble`](Self::assemble), or data beyond the range of `T`.
    pub fn assemble_as<T: Real, G: SeparableConvex<T>>(&self, term: G) -> Result<System<G, T>> {
        let cells: Vec<usize> = self.nodes.iter().map(|count| count - 1).collect();
        let upper: Vec<f64> =
            (0..cells.len()).map(|k| self.origin[k] + cells[k] as f64 * self.spacing[k]).collect();
        let shape = BoxMesh::new(&self.origin[..cells.len()], &upper, &cells)?;
        let (nodes, corner_share) = (shape.nodes, self.volume() / f64::from(1 << cells.len()));
        let weights = BoxWeights::new(&shape, |_| corner_share).into();
        let mesh = Mesh::of_box(shape)?;
        GRID_STENCIL.check_room(&mesh)?;
        term.validate(nodes.len())?;

        let stiffness = Stiffness::Box { stencil: self.stencil(nodes)?.into(), weights };
        let add_sources = |members: &[u32], volumes: &[f64], load: &mut [f64]| {
            for source in &self.sources {
                nodes.positions(members).enumerate().for_each(|(k, at)| load[k] += volumes[k] * source(at));
            }
        };
        let scale_weights = |members: &[u32], weights: &mut [f64]| {
            if let Some(factor) = &self.term_factor {
                nodes.positions(members).zip(weights).for_each(|(at, weight)| *weight *= factor(at));
            }
        };
        let equation = NodalEquation {
            mesh: &mesh,
            stiffness,
            sources: &add_sources,
            term_factors: &scale_weights,
            masses: Vec::new(),
            local_loads: LocalLoads { points: self.point_loads(nodes)?, ..LocalLoads::default() },
            fixed: self.fixed_values(nodes)?,
        };
        System::new(equation.eliminate()?, term)
    }

    fn point_loads(&self, nodes: Extent) -> Result<Vec<(u32, f64)>> {
        let load = |&(node, strength): &([usize; 3], f64)| {
            let is_inside = node.iter().zip(nodes.0).all(|(&index, count)| index < count);
            let outside = || MeshError::NodeOutside { node, counts: nodes.0 }.into();
            is_inside.then(|| (nodes.node(node) as u32, strength)).ok_or_else(outside)
        };
        self.point_sources.iter().map(load).collect()
    }

    fn volume(&self) -> f64 {
        self.spacing.iter().product()
    }

    fn stencil(&self, nodes: Extent) -> Result<Stencil> {
        let step = |axis: usize| -> Offset { std::array::from_fn(|k| isize::from(k == axis)) };
        let first_faulty = AtomicUsize::new(usize::MAX);
        let write = |line: usize, _: &mut (), strips: &mut Strips<f64>| {
            for axis in 0..self.nodes.len() {
                if let Err(x) = self.write_couplings(nodes, axis, line, strips.forward(axis)) {
                    first_faulty.fetch_min(3 * (line * nodes.line_len() + x) + axis, Ordering::Relaxed);
                }
            }
        };
        let repeats = |line: usize| {
            self.coefficient.is_none() && (2..nodes.0[1] - 1).contains(&nodes.line_position(line)[0])
        };
        let stencil =
            Stencil::build(nodes, (0..self.nodes.len()).map(step).collect(), &repeats, || (), write);
        match (first_faulty.into_inner(), &self.coefficient) {
            (edge @ ..usize::MAX, Some(coefficient)) => {
                let (axis, node) = (edge % 3, nodes.position(edge / 3));
                Err(MeshError::BadEdgeCoefficient { axis, node, value: coefficient(axis, node) }.into())
            }
            _ => Ok(stencil),
        }
    }

    /// Writes −κS/h for the edges along `axis` from the nodes of a line. It fails with the x of a faulty κ.
    fn write_couplings(
        &self,
        nodes: Extent,
        axis: usize,
        line: usize,
        strip: &mut [f64],
    ) -> Result<(), usize> {
        let [y, z] = nodes.line_position(line);
        let edges = match axis {
            0 => strip.len() - 1,
            _ if [y, z][axis - 1] + 1 < nodes.0[axis] => strip.len(),
            _ => return Ok(()),
        };
        let face_share = |across: usize, at: usize| {
            let is_cut =
                across != axis && across < self.nodes.len() && (at == 0 || at + 1 == nodes.0[across]);
            if is_cut { 0.5 } else { 1.0 }
        };
        let factor = -face_share(1, y) * face_share(2, z) * self.volume() / self.spacing[axis].powi(2);
        for (x, coupling) in strip[..edges].iter_mut().enumerate() {
            let value = self.coefficient.as_ref().map_or(1.0, |coefficient| coefficient(axis, [x, y, z]));
            if !(0.0..f64::INFINITY).contains(&value) {
                return Err(x);
            }
            *coupling = factor * face_share(0, x) * value;
        }
        Ok(())
    }

    fn fixed_values(&self, nodes: Extent) -> Result<SparseVector> {
        let (count, mut fixed) = (2 * self.nodes.len(), Vec::new());
        for (side, value) in &self.dirichlet {
            let sides = if *side == Side::All { 0..count } else { *side as usize..*side as usize + 1 };
            if sides.end > count {
                return Err(MeshError::EmptyPart { what: "a Dirichlet condition on a side in z" }.into());
            }
            let mut members: Vec<u32> = sides.flat_map(|side| side_nodes(nodes, side)).collect();
            members.sort();
            members.dedup();
            let values = tabulate(members.len(), |k| value(nodes.position(members[k] as usize)));
            fixed.extend(members.into_iter().zip(values));
        }
        Ok(gathered(fixed, |_, later| later))
    }
}

/// The nodes of a side, in the order of [`Side`].
fn side_nodes(nodes: Extent, side: usize) -> impl Iterator<Item = u32> {
    let (axis, mut plane) = (side / 2, nodes);
    plane.0[axis] = 1;
    (0..plane.len()).map(move |k| {
        let mut position = plane.position(k);
        position[axis] = side % 2 * (nodes.0[axis] - 1);
        nodes.node(position) as u32
    })
}

impl fmt::Debug for Grid<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Grid")
            .field("nodes", &self.nodes)
            .field("spacing", &self.spacing)
            .finish_non_exhaustive()
    }
}
