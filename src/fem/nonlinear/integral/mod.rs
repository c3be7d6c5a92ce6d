//! The smooth part ∫ W(x, ∇u), with the boundary conditions and the load of an equation.

mod material;
mod on_box;
mod on_cells;

use std::fmt;
use std::sync::{Arc, OnceLock};

use self::material::{Kernel, Material};
use self::on_box::BoxField;
use self::on_cells::{CellField, CellList};
use crate::energy::{Quadratic, SmoothConvex};
use crate::error::{Result, check_size};
use crate::fem::assembly::sparse_vector::{SparseVector, summed, value_at};
use crate::fem::densities::Density;
use crate::fem::system::loads::{RightHandSide, undone};
use crate::fem::system::numbering::{Block, FIXED, Nesting, Numbering};
use crate::linalg::SparseMatrix;
use crate::linalg::parallel::{Pool, reduce};
use crate::linalg::vector::{dot, update_all};

/// The F of a [`System`](crate::fem::System) with a [`Density`]: ∫ W(x, ∇u) and any Robin and mass terms, less the
/// load's work.
///
/// It is a function of the system's unknowns. Each of its methods evaluates a cell at most once.
#[derive(Clone)]
pub struct Integral<W> {
    density: W,
    domain: Arc<Domain>,
}

/// What an equation gives to an [`Integral`].
pub(super) struct Parts {
    pub(super) numbering: Numbering,
    /// κ in the cells that are linear, and zero in those of the density. Empty if none is linear.
    pub(super) diffusions: Vec<f64>,
    /// On the unknowns, without a share of the Dirichlet values.
    pub(super) load: Vec<f64>,
    /// What Robin conditions and the mass term add to the diagonal, by node.
    pub(super) diagonal: SparseVector,
    pub(super) approximation: Quadratic,
}

/// All but the density, so that it is compiled once.
#[derive(Clone)]
struct Domain {
    numbering: Numbering,
    /// The unknowns, if they are a block of a box.
    block: Option<Block>,
    /// Made when it is first needed, which on a block it may never be.
    list: Arc<OnceLock<CellList>>,
    diffusions: Vec<f64>,
    load: Vec<f64>,
    /// What Robin conditions and the mass term add to the diagonal, by node and by unknown.
    nodal_diagonal: SparseVector,
    diagonal: SparseVector,
    approximation: Quadratic,
    nodal_values: Arc<Pool<Vec<f64>>>,
}

impl<W> Integral<W> {
    pub(super) fn new(density: W, parts: Parts) -> Self {
        let Parts { numbering, diffusions, load, diagonal: nodal_diagonal, approximation } = parts;
        let shape = numbering.mesh.as_box().filter(|_| matches!(numbering.nesting, Nesting::Block));
        let block = shape.and_then(|shape| Block::of_free_nodes(shape.nodes, &numbering.fixed));
        let unknowns = if nodal_diagonal.is_empty() { Vec::new() } else { numbering.unknowns() };
        let diagonal = nodal_diagonal.iter().map(|&(node, entry)| (unknowns[node as usize], entry));
        let diagonal = summed(diagonal.filter(|entry| entry.0 != FIXED).collect());
        let (list, nodal_values) = Default::default();
        let domain = Domain {
            numbering,
            block,
            list,
            diffusions,
            load,
            nodal_diagonal,
            diagonal,
            approximation,
            nodal_values,
        };
        Self { density, domain: Arc::new(domain) }
    }

    /// Takes a new load and new Dirichlet values, and gives the energy that F leaves out.
    pub(super) fn take_load(&mut self, right_hand_side: RightHandSide<'_>) -> Result<f64> {
        let domain = Arc::make_mut(&mut self.domain);
        domain.approximation.set_load(&right_hand_side.load)?;
        domain.numbering.fixed.copy_from_slice(right_hand_side.fixed);
        domain.load = undone(right_hand_side.load, &right_hand_side.before_dirichlet);
        Ok(right_hand_side.fixed_energy.nodal)
    }
}

impl Domain {
    fn material<'a>(&'a self, density: &'a dyn Kernel) -> Material<'a> {
        Material::new(density, &self.diffusions, self.numbering.mesh.dimension())
    }

    fn on_cells<'a>(&'a self, material: &'a Material<'a>, values: &'a [f64]) -> CellField<'a> {
        assert_eq!(values.len(), self.load.len(), "there must be one value for each unknown");
        let list = self.list.get_or_init(|| CellList::new(&self.numbering));
        CellField { list, material, values, fixed: &self.numbering.fixed }
    }

    /// Runs `task` if the unknowns are a block.
    fn on_box<R>(
        &self,
        material: &Material<'_>,
        u: &[f64],
        task: impl FnOnce(BoxField<'_>, &Block) -> R,
    ) -> Option<R> {
        let (shape, block) = self.numbering.mesh.as_box().zip(self.block.as_ref())?;
        Some(self.nodal_values.with(|values| {
            if values.is_empty() {
                *values = vec![0.0; shape.nodes.len()];
            }
            self.numbering.scatter(u, values);
            task(BoxField::new(shape, material, values), block)
        }))
    }

    fn value(&self, density: &dyn Kernel, u: &[f64]) -> f64 {
        let material = &self.material(density);
        let integral = self.on_box(material, u, |field, _| field.integral());
        let integral = integral.unwrap_or_else(|| self.on_cells(material, u).integral());
        let robin: f64 = self.diagonal.iter().map(|&(i, entry)| 0.5 * entry * u[i as usize].powi(2)).sum();
        integral + robin - reduce(u.len(), |rows| dot(&self.load[rows.clone()], &u[rows]))
    }

    fn write_gradient(&self, density: &dyn Kernel, u: &[f64], gradient: &mut [f64]) {
        let material = &self.material(density);
        if self.on_box(material, u, |field, block| field.write_forces(block, gradient)).is_none() {
            self.on_cells(material, u).write_forces(gradient);
        }
        update_all(gradient, [&self.load], |force, [load]| force - load);
        self.diagonal.iter().for_each(|&(i, entry)| gradient[i as usize] += entry * u[i as usize]);
    }

    fn partial_derivatives(&self, density: &dyn Kernel, u: &[f64], unknowns: &[u32], out: &mut [f64]) {
        self.on_cells(&self.material(density), u).write_some_forces(unknowns, out);
        for (i, out) in unknowns.iter().map(|&i| i as usize).zip(out) {
            *out += value_at(&self.diagonal, i) * u[i] - self.load[i];
        }
    }

    fn hessian(&self, density: &dyn Kernel, u: &[f64]) -> Result<SparseMatrix> {
        check_size("number of values", self.load.len(), u.len())?;
        let material = &self.material(density);
        let stencil = self.on_box(material, u, |field, block| field.hessian(block, &self.nodal_diagonal));
        let by_cells = || self.on_cells(material, u).hessian(|i| value_at(&self.diagonal, i));
        let hessian = stencil.map_or_else(by_cells, SparseMatrix::from_stencil);
        material.verdict()?;
        hessian.checked_finite("the Hessian of F")
    }
}

impl<W: Density> SmoothConvex for Integral<W> {
    type Scalar = f64;

    fn unknowns(&self) -> usize {
        self.domain.load.len()
    }

    fn value(&self, u: &[f64]) -> f64 {
        self.domain.value(&self.density, u)
    }

    fn partial_derivative(&self, u: &[f64], i: usize) -> f64 {
        let mut derivative = [0.0];
        self.partial_derivatives(u, &[i as u32], &mut derivative);
        derivative[0]
    }

    fn hessian_row(&self, u: &[f64], i: usize, entry: &mut dyn FnMut(usize, f64)) {
        self.domain.on_cells(&self.domain.material(&self.density), u).hessian_row(i, entry);
        entry(i, value_at(&self.domain.diagonal, i));
    }

    fn partial_derivatives(&self, u: &[f64], unknowns: &[u32], out: &mut [f64]) {
        self.domain.partial_derivatives(&self.density, u, unknowns, out);
    }

    fn write_gradient(&self, u: &[f64], gradient: &mut [f64]) {
        self.domain.write_gradient(&self.density, u, gradient);
    }

    fn hessian_matrix(&self, u: &[f64]) -> Result<SparseMatrix> {
        self.domain.hessian(&self.density, u)
    }

    fn approximation(&self) -> Option<&Quadratic> {
        Some(&self.domain.approximation)
    }
}

impl<W> fmt::Debug for Integral<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Integral").field("unknowns", &self.domain.load.len()).finish_non_exhaustive()
    }
}
