//! The smooth part ∫ W(x, ∇u), with the boundary conditions and the load of an equation.

mod batch;
mod cell_list;
mod coarse_box;
mod material;
mod on_box;
mod on_cells;
mod primal_dual;
mod secant;

use std::fmt;
use std::sync::{Arc, OnceLock};

use self::batch::{Batch, Law, Quantity};
use self::material::Material;
pub(super) use self::material::{Densities, Layout};
use self::on_box::BoxField;
use self::on_cells::{CellField, Cells};
use self::primal_dual::PredictedFluxes;
use super::stand_in::Sample;
use crate::energy::primal_dual::PrimalDual;
use crate::energy::{Quadratic, SmoothConvex};
use crate::error::{Result, check_size};
use crate::fem::assembly::coefficient::Coefficient;
use crate::fem::assembly::sparse_vector::{SparseVector, summed, value_at};
use crate::fem::densities::Density;
use crate::fem::system::loads::undone;
use crate::fem::system::numbering::{Block, FIXED, Nesting, Numbering};
use crate::fem::system::state::{NewOperator, Update};
use crate::fem::system::update_quadratic;
use crate::linalg::SparseMatrix;
use crate::linalg::parallel::{Pool, reduce};
use crate::linalg::vector::{dot, update_all};

/// The F of a [`System`](crate::fem::System) with a [`Density`]: ∫ W(x, ∇u) and any Robin and mass terms, less the
/// load's work.
///
/// It is a function of the system's unknowns. Each of its methods evaluates a cell at most once.
#[derive(Clone)]
pub struct Integral<W> {
    densities: Vec<W>,
    domain: Arc<Domain>,
}

/// What an equation gives to an [`Integral`].
pub(super) struct Parts {
    pub(super) numbering: Numbering,
    pub(super) layout: Layout,
    /// That of the linear cells, and what stands in for the densities.
    pub(super) diffusion: Coefficient,
    pub(super) sample: Sample,
    /// On the unknowns, without a share of the Dirichlet values.
    pub(super) load: Vec<f64>,
    /// What Robin conditions and the mass term add to the diagonal, by node.
    pub(super) diagonal: Arc<SparseVector>,
    pub(super) approximation: Quadratic,
}

/// All but the densities, so that it is compiled once.
#[derive(Clone)]
struct Domain {
    numbering: Numbering,
    /// The unknowns, if they are a block of a box.
    block: Option<Block>,
    /// Made when it is first needed, which on a block it may never be.
    list: Arc<OnceLock<Cells>>,
    layout: Layout,
    diffusion: Coefficient,
    sample: Sample,
    load: Vec<f64>,
    /// What Robin conditions and the mass term add to the diagonal, by node and by unknown.
    nodal_diagonal: Arc<SparseVector>,
    diagonal: SparseVector,
    approximation: Quadratic,
    nodal_values: Arc<Pool<Vec<f64>>>,
}

impl<W> Integral<W> {
    pub(super) fn new(densities: Vec<W>, parts: Parts) -> Self {
        Self { densities, domain: Arc::new(Domain::new(parts)) }
    }

    /// Takes new data, and gives the energy that F leaves out.
    pub(super) fn update(&mut self, Update { right_hand_side, operator }: Update<'_>) -> Result<f64> {
        let domain = Arc::make_mut(&mut self.domain);
        let row_sums = operator.as_ref().map(|operator| operator.coefficients.row_sums()).transpose()?;
        let matrix = operator.as_ref().map(|operator| operator.matrix.clone());
        update_quadratic(&mut domain.approximation, matrix, right_hand_side.load.clone())?;
        if let Some((NewOperator { coefficients, nesting, .. }, row_sums)) = operator.zip(row_sums) {
            (domain.diffusion, domain.numbering.nesting) = (coefficients.diffusion.clone(), nesting.clone());
            (domain.diagonal, domain.nodal_diagonal) = (by_unknown(&domain.numbering, &row_sums), row_sums);
        }
        domain.numbering.fixed.copy_from_slice(right_hand_side.fixed);
        domain.load = undone(right_hand_side.load, &right_hand_side.before_dirichlet);
        Ok(right_hand_side.fixed_energy.nodal)
    }
}

fn by_unknown(numbering: &Numbering, by_node: &SparseVector) -> SparseVector {
    let unknowns = if by_node.is_empty() { Vec::new() } else { numbering.unknowns() };
    let entries = by_node.iter().map(|&(node, entry)| (unknowns[node as usize], entry));
    summed(entries.filter(|entry| entry.0 != FIXED).collect())
}

impl Domain {
    fn new(parts: Parts) -> Self {
        let Parts { numbering, layout, diffusion, sample, load, diagonal: nodal_diagonal, approximation } =
            parts;
        // The lines of a box are evaluated alike only if their cells have one measure.
        let is_uniform = matches!(numbering.nesting, Nesting::Block) && !numbering.mesh.is_axisymmetric();
        let shape = numbering.mesh.as_box().filter(|_| is_uniform);
        let block = shape.and_then(|shape| Block::of_free_nodes(shape.nodes, &numbering.fixed));
        let diagonal = by_unknown(&numbering, &nodal_diagonal);
        let (list, nodal_values) = Default::default();
        Self {
            numbering,
            block,
            list,
            layout,
            diffusion,
            sample,
            load,
            nodal_diagonal,
            diagonal,
            approximation,
            nodal_values,
        }
    }

    fn material<'a>(&'a self, densities: &'a dyn Densities) -> Material<'a> {
        Material::new(densities, &self.layout, &self.diffusion, self.numbering.mesh.dimension())
    }

    /// Runs `task` with the plain law of these `densities`.
    fn with_law<R>(&self, densities: &dyn Densities, task: impl FnOnce(&Law<'_>) -> R) -> R {
        let material = self.material(densities);
        task(&|quantity, batch| material.evaluate(quantity, batch))
    }

    fn on_cells<'a>(&'a self, law: &'a Law<'a>, values: &'a [f64]) -> CellField<'a> {
        assert_eq!(values.len(), self.load.len(), "there must be one value for each unknown");
        let cells = self.list.get_or_init(|| Cells::new(&self.numbering));
        CellField { cells, law, values, fixed: &self.numbering.fixed }
    }

    /// Runs `task` if the unknowns are a block.
    fn on_box<R>(&self, law: &Law<'_>, u: &[f64], task: impl FnOnce(BoxField<'_>, &Block) -> R) -> Option<R> {
        let (shape, block) = self.numbering.mesh.as_box().zip(self.block.as_ref())?;
        Some(self.nodal_values.with(|values| {
            if values.is_empty() {
                *values = vec![0.0; shape.nodes.len()];
            }
            self.numbering.scatter(u, values);
            task(BoxField::new(shape, law, values), block)
        }))
    }

    fn integral(&self, law: &Law<'_>, u: &[f64]) -> f64 {
        self.on_box(law, u, |field, _| field.integral()).unwrap_or_else(|| self.on_cells(law, u).integral())
    }

    /// Calls `visit` on each cell once, in batches that have the gradients of `u`.
    fn visit(&self, u: &[f64], visit: &(dyn Fn(&mut Batch) + Sync)) {
        self.integral(&|_: Quantity, batch| visit(batch), u);
    }

    fn value(&self, law: &Law<'_>, u: &[f64]) -> f64 {
        let robin: f64 = self.diagonal.iter().map(|&(i, entry)| 0.5 * entry * u[i as usize].powi(2)).sum();
        self.integral(law, u) + robin - reduce(u.len(), |rows| dot(&self.load[rows.clone()], &u[rows]))
    }

    fn write_gradient(&self, law: &Law<'_>, u: &[f64], gradient: &mut [f64]) {
        if self.on_box(law, u, |field, block| field.write_forces(block, gradient)).is_none() {
            self.on_cells(law, u).write_forces(gradient);
        }
        update_all(gradient, [&self.load], |force, [load]| force - load);
        self.diagonal.iter().for_each(|&(i, entry)| gradient[i as usize] += entry * u[i as usize]);
    }

    fn partial_derivatives(&self, law: &Law<'_>, u: &[f64], unknowns: &[u32], out: &mut [f64]) {
        self.on_cells(law, u).write_some_forces(unknowns, out);
        for (i, out) in unknowns.iter().map(|&i| i as usize).zip(out) {
            *out += value_at(&self.diagonal, i) * u[i] - self.load[i];
        }
    }

    /// The matrix with the tensors that `write` gives to each batch from a `material`'s tangents.
    fn matrix(
        &self,
        material: &Material<'_>,
        write: &(dyn Fn(&mut Batch) + Sync),
        u: &[f64],
    ) -> Result<SparseMatrix> {
        check_size("number of values", self.load.len(), u.len())?;
        let law: &Law<'_> = &|_, batch| write(batch);
        let stencil = self.on_box(law, u, |field, block| field.hessian(block, &self.nodal_diagonal));
        let by_cells = || self.on_cells(law, u).hessian(|i| value_at(&self.diagonal, i));
        let matrix = stencil.map_or_else(by_cells, SparseMatrix::from_stencil);
        material.verdict()?;
        matrix.checked_finite("the Hessian of F")
    }

    fn hessian(&self, densities: &dyn Densities, u: &[f64]) -> Result<SparseMatrix> {
        let material = &self.material(densities);
        self.matrix(material, &|batch| material.evaluate(Quantity::Tangent, batch), u)
    }
}

/// An integral without the type of its densities.
struct View<'a> {
    domain: &'a Domain,
    densities: &'a dyn Densities,
}

impl SmoothConvex for View<'_> {
    type Scalar = f64;

    fn unknowns(&self) -> usize {
        self.domain.load.len()
    }

    fn value(&self, u: &[f64]) -> f64 {
        self.domain.with_law(self.densities, |law| self.domain.value(law, u))
    }

    fn partial_derivative(&self, u: &[f64], i: usize) -> f64 {
        let mut derivative = [0.0];
        self.partial_derivatives(u, &[i as u32], &mut derivative);
        derivative[0]
    }

    fn hessian_row(&self, u: &[f64], i: usize, entry: &mut dyn FnMut(usize, f64)) {
        self.domain.with_law(self.densities, |law| self.domain.on_cells(law, u).hessian_row(i, entry));
        entry(i, value_at(&self.domain.diagonal, i));
    }

    fn partial_derivatives(&self, u: &[f64], unknowns: &[u32], out: &mut [f64]) {
        self.domain.with_law(self.densities, |law| self.domain.partial_derivatives(law, u, unknowns, out));
    }

    fn write_gradient(&self, u: &[f64], gradient: &mut [f64]) {
        self.domain.with_law(self.densities, |law| self.domain.write_gradient(law, u, gradient));
    }

    fn hessian_matrix(&self, u: &[f64]) -> Result<SparseMatrix> {
        self.domain.hessian(self.densities, u)
    }

    fn approximation(&self) -> Option<&Quadratic> {
        Some(&self.domain.approximation)
    }

    fn primal_dual(&self) -> Option<Box<dyn PrimalDual<f64> + '_>> {
        Some(PredictedFluxes::boxed(self.domain, self.densities))
    }
}

impl<W: Density> Integral<W> {
    pub(super) fn density_in(&self, cell: usize) -> Option<&dyn Density> {
        self.domain.layout.density_in(cell).map(|number| &self.densities[number] as &dyn Density)
    }

    fn view(&self) -> View<'_> {
        View { domain: &self.domain, densities: &self.densities }
    }
}

impl<W: Density> SmoothConvex for Integral<W> {
    type Scalar = f64;

    fn unknowns(&self) -> usize {
        self.view().unknowns()
    }

    fn value(&self, u: &[f64]) -> f64 {
        self.view().value(u)
    }

    fn partial_derivative(&self, u: &[f64], i: usize) -> f64 {
        self.view().partial_derivative(u, i)
    }

    fn hessian_row(&self, u: &[f64], i: usize, entry: &mut dyn FnMut(usize, f64)) {
        self.view().hessian_row(u, i, entry);
    }

    fn partial_derivatives(&self, u: &[f64], unknowns: &[u32], out: &mut [f64]) {
        self.view().partial_derivatives(u, unknowns, out);
    }

    fn write_gradient(&self, u: &[f64], gradient: &mut [f64]) {
        self.view().write_gradient(u, gradient);
    }

    fn hessian_matrix(&self, u: &[f64]) -> Result<SparseMatrix> {
        self.view().hessian_matrix(u)
    }

    fn approximation(&self) -> Option<&Quadratic> {
        Some(&self.domain.approximation)
    }

    fn primal_dual(&self) -> Option<Box<dyn PrimalDual<f64> + '_>> {
        Some(PredictedFluxes::boxed(&self.domain, &self.densities))
    }
}

impl<W> fmt::Debug for Integral<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Integral").field("unknowns", &self.domain.load.len()).finish_non_exhaustive()
    }
}
