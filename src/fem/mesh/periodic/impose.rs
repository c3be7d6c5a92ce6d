//! Making a mesh periodic.

use std::collections::HashMap;
use std::sync::Arc;

use super::classes::Classes;
use super::link::{Link, Pair};
use super::matching::{Image, pair_by_position};
use super::periodicity::Periodicity;
use crate::energy::SeparableConvex;
use crate::error::{Error, MeshError, Result};
use crate::fem::element::vector::{Vector, combine, length, minus};
use crate::fem::{Mesh, Part};
use crate::linalg::capacity::check_memory;
use crate::scalar::Real;

/// Bounds that agree to this share of the largest, or to so many units of rounding, are periodic.
const BOUND_ROUNDING: f64 = 1e-9;
const UNITS_OF_ROUNDING: f64 = 4.0;
/// What linking two sides takes at its peak.
const BYTES_PER_PAIR: u64 = 700;

impl Mesh {
    /// The same mesh, on which u at each node of `side` equals u at the node of `other_side` that `map` takes it to.
    ///
    /// Call it once for each direction. All nodes keep their numbers and their values in a solution, and refinement
    /// keeps the mesh periodic. A term is read at one node of each pair, so its nodal data must be periodic too.
    ///
    /// ```
    /// use additive_schwarz::fem::{Equation, Mesh};
    /// use additive_schwarz::terms::Sinh;
    ///
    /// let ring = Mesh::unit_square(32)?.periodic("left", "right", |[x, y, z]| [x + 1.0, y, z])?;
    /// let u = Equation::new(&ring).source(|[x, ..]| 100.0 * x).assemble(Sinh::new(1.0, 1.0))?.solve()?.values;
    /// assert_eq!(u[0], u[32]);
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    ///
    /// # Errors
    /// A part that does not exist or selects nothing, a node of either side that has no partner, or too little memory.
    pub fn periodic<'a>(
        &self,
        side: impl Into<Part<'a>>,
        other_side: impl Into<Part<'a>>,
        map: impl Fn([f64; 3]) -> [f64; 3],
    ) -> Result<Self> {
        self.imposing(&[self.link_between([side.into(), other_side.into()], &map)?])
    }

    /// [`periodic`](Self::periodic), with the links of the mesh's Gmsh file. [`summary`](Self::summary) lists them.
    ///
    /// Format 2.2 leaves a link out unless both of its sides are in physical groups, so prefer 4.1.
    ///
    /// # Errors
    /// If the file has no links or the mesh is not from a file, or a node of a linked side that has no partner.
    pub fn periodic_as_meshed(&self) -> Result<Self> {
        if self.periodicity.offered.is_empty() {
            return Err(MeshError::NoPeriodicPairs.into());
        }
        self.imposing(&self.periodicity.offered)
    }

    /// Takes the links of a file, and finds their facets on the boundary.
    pub(crate) fn offering(self, links: Vec<Link>) -> Result<Self> {
        let dimension = self.dimension();
        let boundary: Vec<&[u32]> = self.boundary().chunks(dimension).collect();
        let facets_from = |node: u32| {
            let later = &boundary[boundary.partition_point(|facet| facet[0] < node)..];
            later.iter().take_while(move |facet| facet[0] == node).copied().flatten().copied()
        };
        let with_facets = |link: Link| {
            if link.entities.is_some_and(|entities| entities.dimension + 1 != dimension) {
                return link;
            }
            let candidates =
                [0, 1].map(|side| link.pairs.iter().flat_map(|pair| facets_from(pair[side])).collect());
            link.with_facets(candidates, dimension)
        };
        let offered = links.into_iter().map(with_facets).collect();
        self.with_periodicity(Periodicity::new(offered, Vec::new()))
    }

    /// Checks that every node of an imposed link has its partner, and pairs the nodes of order 2.
    pub(crate) fn with_periodicity(self, mut periodicity: Periodicity) -> Result<Self> {
        if let Some(node) = periodicity.imposed.iter().find_map(|link| link.unpaired) {
            return Err(self.unpaired(node));
        }
        if let Some(nodes) = self.second_order() {
            let mut pairs = Vec::new();
            for link in &periodicity.imposed {
                pairs.extend(&link.pairs);
                pairs.extend(link.paired_nodes(self.dimension(), nodes).map_err(|node| self.unpaired(node))?);
            }
            periodicity.classes = Classes::new(&pairs);
        }
        Ok(Self { periodicity: Arc::new(periodicity), ..self })
    }

    fn imposing(&self, links: &[Link]) -> Result<Self> {
        let Periodicity { offered, imposed, .. } = &*self.periodicity;
        self.clone().with_periodicity(Periodicity::new(offered.clone(), [imposed, links].concat()))
    }

    fn unpaired(&self, node: u32) -> Error {
        MeshError::UnpairedNode { node: node as usize, at: self.point(node as usize) }.into()
    }

    fn link_between(&self, sides: [Part<'_>; 2], map: &dyn Fn(Vector) -> Vector) -> Result<Link> {
        const WHAT: &str = "a periodic side";
        let (mut sources, mut targets) = (sides[0].nodes_in(self, WHAT)?, sides[1].nodes_in(self, WHAT)?);
        [&mut sources, &mut targets]
            .into_iter()
            .for_each(|nodes| nodes.retain(|&node| (node as usize) < self.vertex_count()));
        check_memory("a periodic side", BYTES_PER_PAIR * sources.len().max(targets.len()) as u64)?;
        // A side may be points or curves, which have no facets.
        let facets = sides.map(|side| side.facets(self, WHAT).unwrap_or_default());
        let point = |node: u32| self.point(node as usize);
        let map = |at: Vector| self.in_plane(map(at));

        let image = |(&node, tolerance)| Image { node, at: map(point(node)), tolerance };
        let images: Vec<_> = sources.iter().zip(self.tolerances(&sources)).map(image).collect();
        let targets: Vec<_> = targets.into_iter().map(|node| (node, point(node))).collect();
        // Nodes at one point are told apart by where their facets lie.
        let centres = facets.each_ref().map(|facets| self.star_centres(facets));
        let centre = |side: usize, node: u32| centres[side].get(&node).copied().unwrap_or(point(node));
        let misfit = |[source, target]: Pair| length(minus(map(centre(0, source)), centre(1, target)));
        let pairs = pair_by_position(&images, &targets, &misfit).map_err(|node| self.unpaired(node))?;
        Ok(Link::new(pairs).with_facets(facets, self.dimension()))
    }

    /// For each node of some facets, the mean of the centroids of those around it.
    fn star_centres(&self, facets: &[u32]) -> HashMap<u32, Vector> {
        let mut centroids = Vec::with_capacity(facets.len());
        for facet in facets.chunks(self.dimension()) {
            let centroid = self.span(facet).centroid();
            centroids.extend(facet.iter().map(|&node| (node, centroid)));
        }
        centroids.sort_by_key(|entry| entry.0);
        let mean = |star: &[(u32, Vector)]| {
            let share = 1.0 / star.len() as f64;
            (star[0].0, star.iter().fold([0.0; 3], |mean, entry| combine([1.0, share], &[mean, entry.1])))
        };
        centroids.chunk_by(|a, b| a.0 == b.0).map(mean).collect()
    }

    /// Checks a term's parameters, and that reading it at one node of each periodic pair drops no bound.
    pub(crate) fn check_term<T: Real>(&self, term: &dyn SeparableConvex<T>) -> Result<()> {
        term.validate(self.node_count())?;
        if self.periodicity.classes.is_empty() || !term.varies_by_node() {
            return Ok(());
        }
        let bounds = |node: usize| <[T; 2]>::from(term.bounds(node)).map(T::widen);
        let finite = (0..self.node_count()).flat_map(bounds).filter(|bound| bound.is_finite());
        let slack = BOUND_ROUNDING.max(UNITS_OF_ROUNDING * T::epsilon().widen())
            * finite.map(f64::abs).fold(0.0, f64::max);
        let differ =
            |&[a, b]: &[usize; 2]| bounds(a).iter().zip(bounds(b)).any(|(a, b)| (a - b).abs() > slack);
        let fault = self.periodicity.classes.images().find(differ);
        fault.map_or(Ok(()), |nodes| Err(MeshError::BoundsNotPeriodic { nodes }.into()))
    }
}
