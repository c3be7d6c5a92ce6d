//! An equation on a Cartesian grid, by finite volumes.

use std::fmt;

use super::coefficient::Coefficient;
use super::edges::{AtEdges, EdgeCoefficient};
use crate::energy::SeparableConvex;
use crate::error::{MeshError, Result, check_parameter, check_size};
use crate::fem::footprint::GRID_STENCIL;
use crate::fem::mesh::boxes::BoxMesh;
use crate::fem::system::eliminate::Assembled;
use crate::fem::{Diffusion, Equation, Field, Mesh, Part, System};
use crate::scalar::Real;

type AtNodes<'a> = Box<dyn Fn([usize; 3]) -> f64 + Sync + 'a>;

/// Data by a node's indices, or as an [`Equation`] takes them.
enum Data<'a> {
    Indexed(AtNodes<'a>),
    Field(Field<'a>),
}

impl Data<'_> {
    fn on<'s>(&'s self, shape: &'s BoxMesh) -> Field<'s> {
        match self {
            Self::Indexed(function) => Field::function(|at| function(shape.position_of(at, f64::round))),
            Self::Field(field) => field.borrowed(),
        }
    }
}

/// The equation −∇·(κ∇u) + ∂φ(u) ∋ g on a Cartesian grid, with a κ for each edge.
///
/// At a node i whose box has the volume Vᵢ, it is Σⱼ κᵢⱼ(Sᵢⱼ/h)(uᵢ − uⱼ) + Vᵢ ∂φ(uᵢ) ∋ Vᵢ gᵢ, where Sᵢⱼ is the
/// face between the boxes of i and its neighbour j. That is the usual 5-point or 7-point stencil; the sides cut
/// boxes in half. At first κ = 1, g = 0 and all sides are insulating.
///
/// Functions take a node's indices `[i, j, k]`, with k = 0 in 2D. Terms and solutions have one entry for each
/// node, at i + nx·(j + ny·k). The methods that end in `_field` are those of an [`Equation`], on the whole grid or on a
/// side.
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
    is_axisymmetric: bool,
    coefficient: Option<Box<AtEdges<'a>>>,
    diffusion: Option<Diffusion<'a>>,
    term_factor: Option<AtNodes<'a>>,
    masses: Vec<Field<'a>>,
    sources: Vec<Data<'a>>,
    point_sources: Vec<([usize; 3], f64)>,
    dirichlet: Vec<(Side, Data<'a>)>,
    fluxes: Vec<(Side, Field<'a>, Field<'a>)>,
}

/// A side of a [`Grid`], or all of them. It converts to the [`Part`] of the system's mesh.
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

impl From<Side> for Part<'_> {
    fn from(side: Side) -> Self {
        if side == Side::All { Self::all() } else { Self::from(side as u32 + 1) }
    }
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
            is_axisymmetric: false,
            coefficient: None,
            diffusion: None,
            term_factor: None,
            masses: Vec::new(),
            fluxes: Vec::new(),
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

    /// Makes a grid in 2D the half-section of a body of revolution, as [`Mesh::axisymmetric`] does.
    #[must_use]
    pub fn axisymmetric(self) -> Self {
        Self { is_axisymmetric: true, ..self }
    }

    /// Sets κ ≥ 0 on the edge from each node to the next along an axis, as `coefficient(axis, node)`.
    #[must_use]
    pub fn coefficient(self, coefficient: impl Fn(usize, [usize; 3]) -> f64 + Sync + 'a) -> Self {
        Self { coefficient: Some(Box::new(coefficient)), diffusion: None, ..self }
    }

    /// Sets κ ≥ 0 in the cells instead. An edge takes the mean of those around it, and a tensor must be diagonal.
    #[must_use]
    pub fn diffusion(self, diffusion: impl Into<Diffusion<'a>>) -> Self {
        Self { coefficient: None, diffusion: Some(diffusion.into()), ..self }
    }

    /// Adds a [mass term](Equation::mass).
    #[must_use]
    pub fn mass_field(mut self, coefficient: impl Into<Field<'a>>) -> Self {
        self.masses.push(coefficient.into());
        self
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
        self.sources.push(Data::Indexed(Box::new(source)));
        self
    }

    /// [`source`](Self::source), with a [`Field`].
    #[must_use]
    pub fn source_field(mut self, source: impl Into<Field<'a>>) -> Self {
        self.sources.push(Data::Field(source.into()));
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
        self.dirichlet.push((side, Data::Indexed(Box::new(value))));
        self
    }

    /// [`dirichlet`](Self::dirichlet), with a [`Field`].
    #[must_use]
    pub fn dirichlet_field(mut self, side: Side, value: impl Into<Field<'a>>) -> Self {
        self.dirichlet.push((side, Data::Field(value.into())));
        self
    }

    /// Sets a [Robin condition](Equation::robin) on a side. With a `transfer` of zero, it is a Neumann condition.
    #[must_use]
    pub fn robin_field(
        mut self,
        side: Side,
        transfer: impl Into<Field<'a>>,
        flux: impl Into<Field<'a>>,
    ) -> Self {
        self.fluxes.push((side, transfer.into(), flux.into()));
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
        let mesh = self.mesh()?;
        GRID_STENCIL.check_room(&mesh)?;
        term.validate(mesh.node_count())?;
        System::new(self.assembled(&mesh)?, term)
    }

    fn mesh(&self) -> Result<Mesh> {
        let cells: Vec<usize> = self.nodes.iter().map(|count| count - 1).collect();
        let upper: Vec<f64> =
            (0..cells.len()).map(|k| self.origin[k] + cells[k] as f64 * self.spacing[k]).collect();
        let mesh =
            Mesh::of_box(BoxMesh::new(&self.origin[..cells.len()], &upper, &cells)?.of_grid(&self.spacing))?;
        if self.is_axisymmetric { mesh.axisymmetric() } else { Ok(mesh) }
    }

    fn assembled(&self, mesh: &Mesh) -> Result<Assembled> {
        let shape = mesh.as_box().expect("it has been made as a box");
        let edges = Coefficient::on_edges(EdgeCoefficient::new(mesh, self.coefficient.as_deref())?);
        let scale_weights = |members: &[u32], weights: &mut [f64]| {
            if let Some(factor) = &self.term_factor {
                shape.nodes.positions(members).zip(weights).for_each(|(at, weight)| *weight *= factor(at));
            }
        };
        self.equation(mesh, shape)?.assembled_over(&edges, &scale_weights)
    }

    fn equation<'s>(&'s self, mesh: &'s Mesh, shape: &'s BoxMesh) -> Result<Equation<'s>> {
        let part = |side: Side, what: &'static str| match side {
            Side::Back | Side::Front if shape.dimension == 2 => Err(MeshError::EmptyPart { what }),
            _ => Ok(Part::from(side)),
        };
        let mut equation = Equation::new(mesh);
        equation
            .diffusions
            .extend(self.diffusion.iter().map(|diffusion| (Part::all(), diffusion.borrowed())));
        equation.masses.extend(self.masses.iter().map(|mass| (Part::all(), mass.borrowed())));
        equation.sources.extend(self.sources.iter().map(|source| (Part::all(), source.on(shape))));
        for &(node, strength) in &self.point_sources {
            if node.iter().zip(shape.nodes.0).any(|(&index, count)| index >= count) {
                return Err(MeshError::NodeOutside { node, counts: shape.nodes.0 }.into());
            }
            equation.point_sources.push((shape.point_at(node), strength));
        }
        for (side, value) in &self.dirichlet {
            equation.dirichlet.push((part(*side, "a Dirichlet condition on a side in z")?, value.on(shape)));
        }
        for (side, transfer, flux) in &self.fluxes {
            equation.fluxes.push((
                part(*side, "a Robin condition on a side in z")?,
                transfer.borrowed(),
                flux.borrowed(),
            ));
        }
        Ok(equation)
    }
}

impl fmt::Debug for Grid<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Grid")
            .field("nodes", &self.nodes)
            .field("spacing", &self.spacing)
            .finish_non_exhaustive()
    }
}
