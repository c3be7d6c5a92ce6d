//! Making a mesh periodic.

use super::box_tree::BoxTree;
use super::pairing::{Pair, Pairing};
use super::{Mesh, Part};
use crate::energy::SeparableConvex;
use crate::error::{Error, MeshError, Result};
use crate::fem::element::vector::{length, minus};
use crate::scalar::Real;

/// Bounds that agree to this share of the largest, or to so many units of rounding, are periodic.
const BOUND_ROUNDING: f64 = 1e-9;
const UNITS_OF_ROUNDING: f64 = 4.0;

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
    /// A part that does not exist or selects nothing, or a node of either side that has no partner.
    pub fn periodic<'a>(
        &self,
        side: impl Into<Part<'a>>,
        other_side: impl Into<Part<'a>>,
        map: impl Fn([f64; 3]) -> [f64; 3],
    ) -> Result<Self> {
        self.pairs_between([side.into(), other_side.into()], &map).map(|pairs| self.imposing(&pairs))
    }

    /// [`periodic`](Self::periodic), with the pairs of nodes that the mesh's Gmsh file lists.
    ///
    /// # Errors
    /// If it lists none, or the mesh is not from a file.
    pub fn periodic_as_meshed(&self) -> Result<Self> {
        if self.pairing.offered.is_empty() {
            return Err(MeshError::NoPeriodicPairs.into());
        }
        Ok(self.imposing(&self.pairing.offered))
    }

    pub(crate) fn with_pairs_on_offer(self, pairs: Vec<Pair>) -> Self {
        self.with_pairing(Pairing::new(pairs, Vec::new()))
    }

    fn imposing(&self, pairs: &[Pair]) -> Self {
        let Pairing { offered, imposed, .. } = &*self.pairing;
        self.clone().with_pairing(Pairing::new(offered.clone(), [imposed, pairs].concat()))
    }

    fn pairs_between(
        &self,
        [from, to]: [Part<'_>; 2],
        map: &dyn Fn([f64; 3]) -> [f64; 3],
    ) -> Result<Vec<Pair>> {
        let (sources, targets) =
            (from.nodes_in(self, "a periodic side")?, to.nodes_in(self, "a periodic side")?);
        let unpaired = |node: u32| -> Error {
            MeshError::UnpairedNode { node: node as usize, at: self.point(node as usize) }.into()
        };
        let target = |k: usize| self.point(targets[k] as usize);
        let tree = BoxTree::new(targets.len(), target, |k| [target(k); 2]);
        let (mut pairs, mut is_taken) = (Vec::new(), vec![false; targets.len()]);
        for (&node, reach) in sources.iter().zip(self.reaches(&sources)) {
            let image = self.in_plane(map(self.point(node as usize)));
            let is_match = |&k: &usize| !is_taken[k] && length(minus(target(k), image)) <= reach;
            let k = tree.find(image, reach, |k| Some(k).filter(is_match)).ok_or_else(|| unpaired(node))?;
            is_taken[k] = true;
            pairs.push([node, targets[k]]);
        }
        is_taken.iter().position(|&is_taken| !is_taken).map_or(Ok(pairs), |k| Err(unpaired(targets[k])))
    }

    /// Checks a term's parameters, and that reading it at one node of each periodic pair drops no bound.
    pub(crate) fn check_term<T: Real>(&self, term: &dyn SeparableConvex<T>) -> Result<()> {
        term.validate(self.node_count())?;
        if self.pairing.classes.is_empty() || !term.varies_by_node() {
            return Ok(());
        }
        let bounds = |node: usize| <[T; 2]>::from(term.bounds(node)).map(T::widen);
        let finite = (0..self.node_count()).flat_map(bounds).filter(|bound| bound.is_finite());
        let slack = BOUND_ROUNDING.max(UNITS_OF_ROUNDING * T::epsilon().widen())
            * finite.map(f64::abs).fold(0.0, f64::max);
        let differ =
            |&[a, b]: &[usize; 2]| bounds(a).iter().zip(bounds(b)).any(|(a, b)| (a - b).abs() > slack);
        let fault = self.pairing.classes.images().find(differ);
        fault.map_or(Ok(()), |nodes| Err(MeshError::BoundsNotPeriodic { nodes }.into()))
    }
}
