//! The flux through a part, from the residual.
//!
//! A Neumann or Robin condition or a term on a facet tells its flux. What leaves at a fixed node, or through a periodic
//! side, is what the equation of that node lacks. Where such facets of the part meet others, the node's outflow is
//! divided so that each gets the flux of the cell beside it, and a share of the rest by its measure.

use std::collections::BTreeMap;

use super::medium::Medium;
use super::reactions::Reaction;
use crate::energy::{SeparableConvex, SmoothConvex};
use crate::error::{MeshError, Result};
use crate::fem::assembly::facet_values::{FacetValue, FacetValues};
use crate::fem::element::basis::PerNode;
use crate::fem::element::vector::{Vector, combine, dot, length};
use crate::fem::mesh::facets::FacetSet;
use crate::fem::mesh::topology::Facet;
use crate::fem::{Mesh, Part, System};
use crate::scalar::{Real, weighted};

const WHAT: &str = "a flux";

impl<T: Real, F: SmoothConvex<Scalar = T>, G: SeparableConvex<T>> System<G, T, F> {
    /// The outward flux −κ∂u/∂n through a part of the boundary, or into fixed nodes, for a solution `u` by node.
    ///
    /// It comes from the residual, so fluxes, sources and reactions balance to the solver's accuracy, and the fluxes
    /// through adjacent parts add up. It includes what a [term on the boundary](crate::fem::Mesh::term_on) takes, such as
    /// radiation or a contact force. The part may also be a periodic side, or the points, curves, surfaces or regions
    /// inside the mesh that a Dirichlet condition fixes.
    ///
    /// ```
    /// use additive_schwarz::fem::{Equation, Mesh, Part};
    /// use additive_schwarz::terms::Zero;
    ///
    /// // All that a source gives leaves through the sides.
    /// let mesh = Mesh::unit_square(16)?;
    /// let system = Equation::new(&mesh).source(|_| 8.0).zero_boundary().assemble(Zero)?;
    /// let u = system.solve()?.values;
    /// assert!((system.flux(Part::all(), &u)? - 8.0).abs() < 1e-6 && (system.flux("left", &u)? - 2.0).abs() < 1e-6);
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    ///
    /// # Errors
    /// A part that does not exist or has neither a facet nor a fixed node, a facet inside the mesh that has no
    /// condition, or `u` without one finite value per node.
    pub fn flux<'a>(&self, part: impl Into<Part<'a>>, u: &[T]) -> Result<f64> {
        self.check_solution(u)?;
        let (mesh, rows, loads) = (self.mesh(), &self.state.rows, self.loads());
        let reactions = self.reactions_by_summand(u, &loads.volumes)?;
        let conditions = conditions(mesh, [&rows.coefficients.transfers, &loads.local.fluxes], &reactions, u);

        let mut outflows = loads.by_node(rows);
        // A source may be singular where the value is fixed.
        outflows.iter_mut().filter(|load| !load.is_finite()).for_each(|load| *load = 0.0);
        for &(node, row_sum) in rows.coefficients.row_sums()?.iter() {
            outflows[node as usize] -= row_sum * u[node as usize].widen();
        }
        for Reaction { densities, measures, point_forces, .. } in &reactions {
            point_forces.iter().for_each(|&(node, force)| outflows[node] -= force);
            (0..u.len()).for_each(|node| outflows[node] -= weighted(measures[node], densities[node]));
        }

        let open =
            mesh.facet_set(&[&self.state.record.fixed_facets[..], &mesh.periodicity.facets()].concat());
        let is_fixed = |node: u32| {
            self.numbering.fixed.binary_search_by_key(&(node as usize), |fixed| fixed.node).is_ok()
        };
        let outlet = Outlet::new(mesh, &part.into(), open, &is_fixed)?;
        outlet.check_sides(mesh, &conditions)?;
        let given = conditions
            .iter()
            .filter(|own| outlet.facets.contains(&own.facet))
            .map(|own| weighted(own.area, own.value));
        let found =
            self.with_medium(|medium| outlet.outflow(medium, &|cell| mesh.values_in(u, cell), outflows));
        let at_points: f64 = reactions.iter().map(|reaction| outlet.point_forces(mesh, reaction)).sum();
        Ok(given.fold(found + at_points, |total, flux| total + flux))
    }
}

/// The outward fluxes that conditions and terms give on facets.
pub(crate) fn conditions<T: Real>(
    mesh: &Mesh,
    [transfers, fluxes]: [&FacetValues; 2],
    reactions: &[Reaction<'_, T>],
    u: &[T],
) -> Vec<FacetValue> {
    let mut all: Vec<FacetValue> = fluxes.iter().map(|own| FacetValue { value: -own.value, ..own }).collect();
    all.extend(
        transfers.iter().map(|own| FacetValue { value: own.value * u[own.node as usize].widen(), ..own }),
    );
    for Reaction { summand, densities, .. } in reactions {
        let facets = summand.facets().unwrap_or_default();
        all.extend(FacetValues::new(mesh, facets, |_, node| densities[node as usize]).iter());
    }
    all
}

/// A part that a flux is asked for.
struct Outlet {
    facets: FacetSet,
    /// All facets of the mesh that are fixed or periodic.
    open: FacetSet,
    /// The nodes whose whole outflow counts, and those that other open facets have too. Both rise.
    whole: Vec<u32>,
    shared: Vec<u32>,
}

/// The sums over the open facets at a node: over those of the part, and over all.
#[derive(Clone, Copy, Default)]
struct Division {
    fluxes: [f64; 2],
    measures: [f64; 2],
}

impl Outlet {
    fn new(mesh: &Mesh, part: &Part<'_>, open: FacetSet, is_fixed: &dyn Fn(u32) -> bool) -> Result<Self> {
        let (nodes, facets) =
            (part.nodes_in(mesh, WHAT)?, mesh.facet_set(&part.facets(mesh, WHAT).unwrap_or_default()));
        // Whether each node lies on an open facet outside the part, and on one inside it.
        let mut sides = vec![[false; 2]; mesh.node_count()];
        for facet in open.facets() {
            let is_inside = usize::from(facets.contains(facet));
            mesh.nodes_of(&facet[..mesh.dimension()])
                .iter()
                .for_each(|&node| sides[node as usize][is_inside] = true);
        }
        let asks_for_nodes = facets.facets().is_empty() || part.is_node_list();
        let is_whole = |&node: &u32| match sides[node as usize] {
            _ if asks_for_nodes && is_fixed(node) => true,
            [false, false] => is_fixed(node) && !part.is_group(),
            [outside, inside] => inside && !outside,
        };
        let (whole, mut shared): (Vec<u32>, Vec<u32>) = nodes.into_iter().partition(is_whole);
        shared.retain(|&node| sides[node as usize] == [true; 2]);
        if whole.is_empty() && facets.facets().is_empty() {
            return Err(MeshError::EmptyPart { what: "a flux, which needs facets or fixed nodes," }.into());
        }
        Ok(Self { facets, open, whole, shared })
    }

    /// Checks that each facet has an outside, or a condition.
    fn check_sides(&self, mesh: &Mesh, conditions: &[FacetValue]) -> Result<()> {
        let dimension = mesh.dimension();
        let with_condition = conditions.iter().flat_map(|own| own.facet.into_iter().take(dimension));
        let sound =
            mesh.facet_set(&mesh.boundary().iter().copied().chain(with_condition).collect::<Vec<_>>());
        match self.facets.facets().iter().find(|facet| !sound.contains(facet) && !self.open.contains(facet)) {
            Some(facet) => {
                Err(MeshError::InnerFacet { at: mesh.span(&facet[..dimension]).centroid() }.into())
            }
            None => Ok(()),
        }
    }

    /// The part's share of the point forces of a term on facets. Each is divided evenly among the facets at its node.
    fn point_forces<T: Real>(&self, mesh: &Mesh, reaction: &Reaction<'_, T>) -> f64 {
        let facets = reaction.summand.facets().filter(|_| !reaction.point_forces.is_empty());
        // The facets at each class of nodes: those in the part, and all.
        let mut counts = BTreeMap::<usize, [f64; 2]>::new();
        for own in FacetValues::new(mesh, facets.unwrap_or_default(), |_, _| 1.0).iter() {
            let original = mesh.periodicity.classes.members(own.node).next().unwrap_or(own.node);
            let [inside, all] = counts.entry(original as usize).or_default();
            (*inside, *all) = (*inside + f64::from(self.facets.contains(&own.facet)), *all + 1.0);
        }
        let share = |(node, force): &(usize, f64)| counts.get(node).map(|[inside, all]| force * inside / all);
        reaction.point_forces.iter().filter_map(share).sum()
    }

    /// The part's share of the nodes' `outflows`, from which the forces of the cells are yet to be taken.
    fn outflow(
        &self,
        medium: &Medium<'_>,
        values_in: &dyn Fn(usize) -> PerNode,
        mut outflows: Vec<f64>,
    ) -> f64 {
        let (mesh, mut divisions) = (medium.mesh, vec![Division::default(); self.shared.len()]);
        for cell in mesh.cells_at(self.whole.iter().chain(&self.shared).copied()) {
            let values = values_in(cell);
            mesh.cell(cell)
                .zip(medium.forces(cell, &values))
                .for_each(|(node, force)| outflows[node] -= force);
            for (left_out, facet) in mesh.facets_of(cell).filter(|(_, facet)| self.open.contains(facet)) {
                self.divide(medium, (cell, &values), (left_out, facet), &mut divisions);
            }
        }
        let of_shared = |(&node, Division { fluxes, measures }): (&u32, Division)| {
            fluxes[0] + (outflows[node as usize] - fluxes[1]) * (measures[0] / measures[1])
        };
        let whole: f64 = self.whole.iter().map(|&node| outflows[node as usize]).sum();
        whole + self.shared.iter().zip(divisions).map(of_shared).sum::<f64>()
    }

    /// Adds the flux of a `cell` through an open `facet` to the divisions of that facet's shared nodes.
    fn divide(
        &self,
        medium: &Medium<'_>,
        (cell, values): (usize, &PerNode),
        (left_out, facet): (usize, Facet),
        divisions: &mut [Division],
    ) {
        let (mesh, element) = (medium.mesh, medium.mesh.element(cell));
        let corners = &facet[..mesh.dimension()];
        let (nodes, shares) = (mesh.nodes_of(corners), mesh.shares(corners));
        // A facet on the axis has no measure, and may be the only one.
        let measure = shares.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let inward = element.geometry.gradients[left_out];
        let fluxes: Vec<Vector> = element
            .points()
            .map(|(q, at, _)| medium.law(cell, q, at).flux(element.gradient(q, values)))
            .collect();
        for (k, node) in mesh.cell_nodes(cell).into_iter().enumerate() {
            let (Ok(place), Some(on_facet)) =
                (self.shared.binary_search(&node), nodes.iter().position(|&own| own == node))
            else {
                continue;
            };
            let flux = combine(element.basis.linear_fit(element.basis.node(k)), &fluxes);
            for sum in usize::from(!self.facets.contains(&facet))..2 {
                divisions[place].fluxes[sum] += shares[on_facet] * dot(flux, inward) / length(inward);
                divisions[place].measures[sum] += measure;
            }
        }
    }
}
