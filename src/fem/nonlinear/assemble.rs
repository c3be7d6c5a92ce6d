//! Assembly of an equation with densities.

use super::integral::{Densities, Layout, Parts};
use super::stand_in::{Forcing, Sample};
use crate::energy::{Quadratic, SeparableConvex};
use crate::error::Result;
use crate::fem::assembly::assemble::dirichlet_values;
use crate::fem::assembly::coefficient::Coefficient;
use crate::fem::assembly::sparse_vector::SparseVector;
use crate::fem::densities::Density;
use crate::fem::footprint::check_room_to_assemble;
use crate::fem::mesh::part::Selection;
use crate::fem::system::eliminate::Assembled;
use crate::fem::system::loads::{AssemblyRecord, undone};
use crate::fem::system::state::{Form, NodalRows, State};
use crate::fem::{Equation, Integral, Part, System};
use crate::linalg::parallel::tabulate;

impl<'a> Equation<'a> {
    /// Assembles the equation with the flux of a `density` W in place of κ∇u in a `region`.
    ///
    /// There it reads −∇·W′(x, ∇u) + ∂φ(u) ∋ g, and Neumann and Robin conditions are on that flux.
    ///
    /// ```
    /// use additive_schwarz::fem::densities::PLaplace;
    /// use additive_schwarz::fem::{Equation, Mesh, Part};
    /// use additive_schwarz::terms::Zero;
    ///
    /// // −(|u′|u′)′ = 0 with a flux of 4 has the slope 2.
    /// let mesh = Mesh::unit_square(16)?;
    /// let equation = Equation::new(&mesh).dirichlet("left", |_| 0.0).neumann("right", |_| 4.0);
    /// let u = equation.assemble_with_density(Part::all(), PLaplace::new(3.0, 0.0), Zero)?.solve()?.values;
    /// assert!((mesh.evaluate(&u, [0.5, 0.3, 0.0])? - 1.0).abs() < 1e-6);
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`assemble`](Self::assemble), or a fault in the density's parameters.
    /// A density that is not convex is reported, with its cell, by the solve that meets it.
    pub fn assemble_with_density<W: Density, G: SeparableConvex>(
        &self,
        region: impl Into<Part<'a>>,
        density: W,
        term: G,
    ) -> Result<System<G, f64, Integral<W>>> {
        self.assemble_with_densities([(region, density)], term)
    }

    /// [`assemble_with_density`](Self::assemble_with_density) for several materials, each in its own region.
    ///
    /// Where regions overlap, the later one holds. Densities of different types go in as `Box<dyn Density>`.
    ///
    /// ```
    /// use additive_schwarz::fem::densities::{Bingham, Density, PLaplace};
    /// use additive_schwarz::fem::{Equation, Mesh, Part};
    /// use additive_schwarz::terms::Zero;
    ///
    /// // A flux of 4 passes through both halves, at the slopes 2 and 3.
    /// let mesh = Mesh::unit_square(16)?;
    /// let materials: [(Part, Box<dyn Density>); 2] = [
    ///     (Part::all(), Box::new(PLaplace::new(3.0, 0.0))),
    ///     (Part::matching(|[x, ..]| x > 0.5), Box::new(Bingham::new(1.0, 1.0, 1e-8))),
    /// ];
    /// let equation = Equation::new(&mesh).dirichlet("left", |_| 0.0).neumann("right", |_| 4.0);
    /// let u = equation.assemble_with_densities(materials, Zero)?.solve()?.values;
    /// assert!((mesh.evaluate(&u, [1.0, 0.3, 0.0])? - 2.5).abs() < 1e-6);
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`assemble_with_density`](Self::assemble_with_density).
    pub fn assemble_with_densities<W: Density, G: SeparableConvex>(
        &self,
        materials: impl IntoIterator<Item = (impl Into<Part<'a>>, W)>,
        term: G,
    ) -> Result<System<G, f64, Integral<W>>> {
        check_room_to_assemble(self.mesh, true)?;
        self.mesh.check_term(&term)?;
        let (regions, densities): (Vec<Part<'a>>, Vec<W>) =
            materials.into_iter().map(|(region, density)| (region.into(), density)).unzip();
        let Nonlinear { parts, weights, fixed_energy, record, rows } =
            assemble_nonlinear(self, &regions, &densities)?;
        let numbering = parts.numbering.clone();
        let state = State::new(
            record,
            rows,
            fixed_energy,
            Form { update: Integral::update, density_in: Integral::density_in },
        );
        System::from_parts(Integral::new(densities, parts), weights, term, numbering, state)
    }
}

/// The parts of a system's F, with its weights and what the Dirichlet nodes add to the energy.
pub(super) struct Nonlinear {
    pub(super) parts: Parts,
    pub(super) weights: Vec<f64>,
    fixed_energy: f64,
    record: AssemblyRecord,
    rows: NodalRows,
}

fn assemble_nonlinear(
    equation: &Equation<'_>,
    regions: &[Part<'_>],
    densities: &dyn Densities,
) -> Result<Nonlinear> {
    (0..densities.count()).try_for_each(|number| densities.get(number).validate())?;
    assemble_on_layout(equation, layout(equation, regions)?, densities)
}

pub(super) fn assemble_on_layout(
    equation: &Equation<'_>,
    layout: Layout,
    densities: &dyn Densities,
) -> Result<Nonlinear> {
    let (mesh, local_loads) = (equation.mesh, equation.local_loads()?);
    let sample = Sample::new(mesh, &layout, densities.count());
    let stand_in =
        sample.stand_in(mesh, densities, &layout, forcing(equation, &sample, &local_loads.by_node())?);
    let mut regions = Coefficient::regions(mesh, &equation.diffusions)?;
    regions.push((
        Selection::All.filtered(layout.numbers.len(), |cell| layout.density_in(cell).is_some()),
        &stand_in,
    ));
    let diffusion = Coefficient::uniform(1.0).with(mesh, &regions)?;

    let Assembled { numbering, matrix, load, weights, fixed_energy, before_dirichlet, record, rows } =
        equation.assembled(diffusion.clone(), local_loads, &|_, _| {})?;
    let approximation = Quadratic::assembled(matrix.checked_finite("the stiffness matrix")?, load.clone())?;
    let (load, diagonal) = (undone(load, &before_dirichlet), rows.coefficients.row_sums()?);
    let parts = Parts { numbering, layout, diffusion, sample, load, diagonal, approximation };
    Ok(Nonlinear { parts, weights, fixed_energy: fixed_energy.nodal, record, rows })
}

fn layout(equation: &Equation<'_>, regions: &[Part<'_>]) -> Result<Layout> {
    let mesh = equation.mesh;
    let regions = regions.iter().map(|region| region.cells(mesh, "a density")).collect::<Result<Vec<_>>>()?;
    if let [Selection::All] = regions[..] {
        return Ok(Layout::default());
    }
    let number = |cell: usize| regions.iter().rposition(|region| region.contains(cell));
    Ok(Layout {
        numbers: tabulate(mesh.cell_count(), |cell| {
            number(cell).map_or(Layout::LINEAR, |number| number as u32)
        })
        .into(),
    })
}

fn forcing(equation: &Equation<'_>, sample: &Sample, boundary_load: &SparseVector) -> Result<Forcing> {
    // The sample has the measures of the plane.
    let turn = |node: u32| equation.mesh.turn(equation.mesh.point(node as usize));
    let mut load = boundary_load
        .iter()
        .map(|&(node, load)| load.abs() / turn(node))
        .filter(|load| load.is_finite())
        .sum::<f64>();
    for (region, source) in &equation.sources {
        let region = region.cells(equation.mesh, "a source")?;
        let inside = sample.cells.iter().filter(|(cell, _)| region.contains(*cell));
        let values =
            source.in_cells(equation.mesh, &inside.map(|sample| sample.0 as u32).collect::<Vec<_>>())?;
        let total: f64 = values.into_iter().map(f64::abs).filter(|source| source.is_finite()).sum();
        load += sample.volume * total / sample.cells.len().max(1) as f64;
    }
    let (mut least, mut greatest) = (f64::INFINITY, f64::NEG_INFINITY);
    for (part, value) in &equation.dirichlet {
        for (_, value) in
            dirichlet_values(equation.mesh, part, &|nodes| value.at_nodes(equation.mesh, nodes))?
        {
            (least, greatest) = (least.min(value), greatest.max(value));
        }
    }
    Ok(Forcing { load, drop: (greatest - least).max(0.0) })
}
