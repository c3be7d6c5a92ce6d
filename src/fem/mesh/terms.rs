//! Terms that know where they are: by position, in a region, or on a part of the boundary.

use super::part::Selection;
use super::{Mesh, Part};
use crate::energy::SeparableConvex;
use crate::energy::summands::Support;
use crate::energy::terms::{Closures, Scaled};
use crate::error::Result;
use crate::linalg::capacity::check_memory;
use crate::scalar::Real;

impl Mesh {
    /// A smooth term given by φ(x, y) and its first two derivatives in y, where x is the node's position.
    ///
    /// ```
    /// use additive_schwarz::fem::{Equation, Mesh};
    ///
    /// // −Δu + (1 + x)u³ = 1.
    /// let mesh = Mesh::unit_square(8)?;
    /// let term = mesh.term(
    ///     |[x, ..], y: f64| (1.0 + x) * y.powi(4) / 4.0,
    ///     |[x, ..], y| (1.0 + x) * y.powi(3),
    ///     |[x, ..], y| (1.0 + x) * 3.0 * y * y,
    /// );
    /// Equation::new(&mesh).source(|_| 1.0).zero_boundary().assemble(term)?.solve()?;
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    pub fn term<T: Real, V, D, S>(
        &self,
        value: V,
        derivative: D,
        second_derivative: S,
    ) -> impl SeparableConvex<T> + use<T, V, D, S>
    where
        V: Fn([f64; 3], T) -> T + Sync,
        D: Fn([f64; 3], T) -> T + Sync,
        S: Fn([f64; 3], T) -> T + Sync,
    {
        let [first, second, third] = [self; 3].map(Self::clone);
        Closures::new(
            move |node, y| value(first.point_or_nan(node), y),
            move |node, y| derivative(second.point_or_nan(node), y),
            move |node, y| second_derivative(third.point_or_nan(node), y),
        )
    }

    /// A term that acts in a region alone, its bounds included. A [`Sum`](crate::terms::Sum) joins several.
    ///
    /// # Errors
    /// A region that does not exist or selects no cell, or too little memory.
    pub fn term_in<'a, T: Real, G: SeparableConvex<T>>(
        &self,
        region: impl Into<Part<'a>>,
        term: G,
    ) -> Result<Scaled<G, T>> {
        self.check_room_for_factors()?;
        let cells = region.into().cells(self, "a term")?;
        let factors = self.per_weight(&|mesh| mesh.lumped_masses(&cells));
        let support = if let Selection::Marked(marks) = cells { Some(Support::Cells(marks)) } else { None };
        Ok(scaled(term, factors, support))
    }

    /// A term that is integrated over a part of the boundary, where the condition becomes κ∂u/∂n + ∂φ(u) ∋ h.
    ///
    /// h is the flux of an [`Equation`](crate::fem::Equation)'s Neumann condition, or zero.
    ///
    /// | Law | Term |
    /// |---|---|
    /// | Radiation σu⁴ | `Monomial::new(σ, 5.0)` |
    /// | Signorini contact, u ≥ 0 | `Bounds::uniform(0.0, f64::INFINITY)` |
    /// | Tresca friction, with the threshold g | `L1::new(g)` |
    ///
    /// ```
    /// use additive_schwarz::fem::{Equation, Mesh};
    /// use additive_schwarz::terms::L1;
    ///
    /// // Pulled at the left, the right side slips, and bears a flux of 2.
    /// let mesh = Mesh::unit_square(16)?;
    /// let friction = mesh.term_on("right", L1::new(2.0))?;
    /// let u = Equation::new(&mesh).dirichlet("left", |_| 5.0).assemble(friction)?.solve()?.values;
    /// assert!((mesh.evaluate(&u, [1.0, 0.5, 0.0])? - 3.0).abs() < 1e-6);
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    ///
    /// # Errors
    /// A part that does not exist or selects no facet, or too little memory.
    pub fn term_on<'a, T: Real, G: SeparableConvex<T>>(
        &self,
        boundary: impl Into<Part<'a>>,
        term: G,
    ) -> Result<Scaled<G, T>> {
        self.check_room_for_factors()?;
        let facets = boundary.into().facets(self, "a term")?;
        let factors = self.per_weight(&|mesh| mesh.lumped_measures(&facets, mesh.dimension() - 1));
        Ok(scaled(term, factors, Some(Support::Facets(facets))))
    }

    /// The share of each node's weight that lies in a region: 1 inside, 0 outside, between on its border.
    ///
    /// These are the factors of [`term_in`](Self::term_in).
    ///
    /// # Errors
    /// A region that does not exist or selects no cell, or too little memory.
    pub fn region_shares<'a>(&self, region: impl Into<Part<'a>>) -> Result<Vec<f64>> {
        self.check_room_for_factors()?;
        let cells = region.into().cells(self, "a term")?;
        Ok(self.per_weight(&|mesh| mesh.lumped_masses(&cells)))
    }

    /// Two numbers for each node, and a mark for each cell.
    fn check_room_for_factors(&self) -> Result<()> {
        check_memory("a term on this mesh", 16 * self.node_count() as u64 + self.cell_count() as u64)
    }

    /// The nodes' `measures` over their weights. Periodic partners count as one node.
    fn per_weight(&self, measures: &dyn Fn(&Self) -> Vec<f64>) -> Vec<f64> {
        let (mut quotients, mut weights) = (measures(self), self.lumped_masses(&Selection::All));
        self.periodicity.classes.pool(&mut quotients);
        self.periodicity.classes.pool(&mut weights);
        // A node on the axis may have no weight, and a bound must hold there all the same.
        let in_plane = (self.is_axisymmetric && weights.contains(&0.0))
            .then(|| Self { is_axisymmetric: false, ..self.clone() }.per_weight(measures));
        for (node, (quotient, weight)) in quotients.iter_mut().zip(weights).enumerate() {
            *quotient = if weight > 0.0 {
                *quotient / weight
            } else {
                in_plane.as_ref().map_or(0.0, |all| all[node])
            };
        }
        quotients
    }
}

fn scaled<T: Real, G>(term: G, factors: Vec<f64>, support: Option<Support>) -> Scaled<G, T> {
    Scaled::new(term, factors.into_iter().map(T::of).collect::<Vec<_>>()).with_support(support)
}
