//! Terms that know where they are: by position, in a region, or on a part of the boundary.

use super::part::Selection;
use super::{Mesh, Part};
use crate::energy::SeparableConvex;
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
        Ok(scaled(term, self.region_shares(region)?))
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
        Ok(scaled(term, self.boundary_factors(&boundary.into())?))
    }

    /// The share of each node's weight that lies in a region: 1 inside, 0 outside, between on its border.
    ///
    /// These are the factors of [`term_in`](Self::term_in).
    ///
    /// # Errors
    /// A region that does not exist or selects no cell, or too little memory.
    pub fn region_shares<'a>(&self, region: impl Into<Part<'a>>) -> Result<Vec<f64>> {
        self.check_room_for_factors()?;
        Ok(self.per_weight(self.lumped_masses(&region.into().cells(self, "a term")?)))
    }

    /// Each node's share of the measure of a boundary, over its weight.
    fn boundary_factors(&self, boundary: &Part<'_>) -> Result<Vec<f64>> {
        self.check_room_for_factors()?;
        let mut areas = vec![0.0; self.node_count()];
        for facet in boundary.facets(self, "a term")?.chunks(self.dimension()) {
            let share = self.lumped_area(facet);
            facet.iter().for_each(|&node| areas[node as usize] += share);
        }
        Ok(self.per_weight(areas))
    }

    /// Two numbers for each node, and a mark for each cell.
    fn check_room_for_factors(&self) -> Result<()> {
        check_memory("a term on this mesh", 16 * self.node_count() as u64 + self.cell_count() as u64)
    }

    /// Divides by the nodes' weights. Periodic partners count as one node.
    fn per_weight(&self, mut measures: Vec<f64>) -> Vec<f64> {
        let mut weights = self.lumped_masses(&Selection::All);
        self.periodicity.classes.pool(&mut measures);
        self.periodicity.classes.pool(&mut weights);
        let quotient = |(measure, weight): (f64, f64)| if weight > 0.0 { measure / weight } else { 0.0 };
        measures.into_iter().zip(weights).map(quotient).collect()
    }
}

fn scaled<T: Real, G>(term: G, factors: Vec<f64>) -> Scaled<G, T> {
    Scaled::new(term, factors.into_iter().map(T::of).collect::<Vec<_>>())
}
