//! The hierarchies and decompositions that a mesh offers.

use super::transfer;
use crate::energy::{SeparableConvex, SmoothConvex};
use crate::error::{Error, Result, check_parameter};
use crate::fem::System;
use crate::fem::mesh::boxes::BoxMesh;
use crate::fem::mesh::incidence::Incidence;
use crate::fem::system::numbering::{FIXED, Nesting, Numbering};
use crate::linalg::SparseMatrix;
use crate::linalg::extent::Extent;
use crate::linalg::product::multiply;
use crate::linalg::tasks::collect_runs;
use crate::scalar::Real;
use crate::space::footprint::subdomain_bytes;
use crate::space::{Decomposition, Hierarchy, TaiInterpolation};

/// The subdomains that one task lists.
const TASK_LEN: usize = 64;

impl<T: Real, F: SmoothConvex<Scalar = T>, G: SeparableConvex<T>> System<G, T, F> {
    /// The coarse spaces of a box mesh of any size, or of the meshes that this one was refined from.
    ///
    /// It ends where algebraic coarsening does better: on slender cells, and where the diffusion jumps by more
    /// than a factor of about 90 or is strongly anisotropic. On a periodic mesh, and on any other, it is empty.
    /// At order 2, the space of order 1 comes first in any case.
    ///
    /// [`multilevel`](Self::multilevel) uses the same spaces, and on a box does not store them.
    pub fn hierarchy(&self) -> Hierarchy {
        let (numbering, matrix) = (&self.numbering, self.stiffness());
        Hierarchy::trusted(match (&numbering.nesting, matrix.stencil()) {
            (Nesting::Block, Some(stencil)) => {
                transfer::grid_levels(stencil, (0..matrix.nrows() as u32).collect())
            }
            (Nesting::InBox(stencil), _) => transfer::grid_levels(stencil, numbering.nodes.to_vec()),
            (&Nesting::Refinements(levels), _) => transfer::refined_levels(numbering, levels),
            _ => Vec::new(),
        })
    }

    /// The default two-level decomposition: H = 8h and δ = 2h in 2D, or H = 4h and δ = h in 3D, on a
    /// box mesh or one refined that often, unless it is periodic; otherwise [`Decomposition::automatic`].
    ///
    /// Where the diffusion jumps by more than a factor of ten in a subdomain, the coarse space is the
    /// [adapted](Decomposition::with_adapted_space) one.
    ///
    /// # Errors
    /// Too little memory for the decomposition and its solver.
    pub fn decomposition(&self) -> Result<Decomposition> {
        let (levels, overlap) = if self.mesh().dimension() == 2 { (3, 2) } else { (2, 1) };
        let geometric = match self.mesh().as_box().map(BoxMesh::cell_counts) {
            _ if self.is_periodic() => return Decomposition::automatic(self.stiffness()),
            Some(cells) => self.boxes(cells, cells.map(|count| count.div_ceil(1 << levels)), overlap),
            _ if self.mesh().refinements().count() >= levels => self.nested_decomposition(levels, overlap),
            _ => return Decomposition::automatic(self.stiffness()),
        };
        geometric?.adapted_where_needed(&self.unscaled()?)
    }

    /// The paper's decomposition of a box mesh, with `coarse_cells` boxes along each axis.
    ///
    /// Each box is grown by `overlap` cells on every side, and its unknowns are the nodes strictly
    /// inside. The coarse space is P1 on the boxes' Kuhn simplices. It is nested if `coarse_cells`
    /// divides the number of cells, and interpolated otherwise.
    ///
    /// # Errors
    /// A mesh that is no box or is periodic, no overlap, more boxes than cells, or too little memory.
    pub fn box_decomposition(&self, coarse_cells: usize, overlap: usize) -> Result<Decomposition> {
        let Some(cells) = self.mesh().as_box().map(BoxMesh::cell_counts).filter(|_| !self.is_periodic())
        else {
            return Err(Error::Unsupported {
                method: "box_decomposition",
                needs: "a box mesh that is not periodic",
            });
        };
        let fits = cells[..self.mesh().dimension()].iter().all(|count| (1..=*count).contains(&coarse_cells));
        check_parameter(
            "the number of coarse cells",
            coarse_cells as f64,
            fits,
            "between 1 and the number of cells",
        )?;
        check_overlap(overlap)?;
        self.boxes(cells, cells.map(|count| count.min(coarse_cells)), overlap)
    }

    /// The paper's decomposition of a refined mesh, whose coarse mesh lies `levels` refinements back.
    ///
    /// Each subdomain is a coarse cell grown by `overlap` layers of fine cells, and the coarse space
    /// is P1 on the coarse mesh.
    ///
    /// # Errors
    /// No overlap, a mesh that is periodic or has not been refined that often, or too little memory.
    pub fn nested_decomposition(&self, levels: usize, overlap: usize) -> Result<Decomposition> {
        if self.is_periodic() {
            return Err(Error::Unsupported {
                method: "nested_decomposition",
                needs: "a mesh that is not periodic",
            });
        }
        let fits = (1..=self.mesh().refinements().count()).contains(&levels);
        check_parameter(
            "the number of levels",
            levels as f64,
            fits,
            "between 1 and the number of refinements",
        )?;
        check_overlap(overlap)?;
        // A subdomain has about the nodes of a simplex with this many along each edge.
        let (mesh, corners) = (self.mesh(), self.mesh().dimension() as f64 + 1.0);
        let side = ((levels + mesh.order() - 1) as f64).exp2() + corners * (overlap as f64 - 0.5);
        let members: f64 = (1..=mesh.dimension()).map(|k| side / k as f64).product();
        let subdomains = mesh.cell_count() >> (levels * mesh.dimension());
        let members = subdomains * mesh.node_count().min(members as usize);
        self.check_room_to_solve(subdomain_bytes(members, self.stiffness()))?;
        Ok(coarse_cells(&self.numbering, levels, overlap))
    }

    /// So many boxes along each axis of a mesh of these `cells`.
    fn boxes(&self, cells: [usize; 3], counts: [usize; 3], overlap: usize) -> Result<Decomposition> {
        let members_along = |axis: usize| {
            let (nodes, count) = (cells[axis] + 1, counts[axis].max(1));
            (count * nodes).min(nodes + count * (2 * overlap.min(nodes) - 1))
        };
        let members = (0..3).map(members_along).fold(1, usize::saturating_mul);
        self.check_room_to_solve(subdomain_bytes(members, self.stiffness()))?;
        Ok(boxes(&self.numbering, cells, counts, overlap))
    }

    fn is_periodic(&self) -> bool {
        !self.mesh().periodicity.classes.is_empty()
    }
}

pub(super) fn check_overlap(overlap: usize) -> Result<()> {
    check_parameter("the overlap", overlap as f64, overlap > 0, "at least 1")
}

fn boxes(numbering: &Numbering, cells: [usize; 3], counts: [usize; 3], overlap: usize) -> Decomposition {
    let lines: [Vec<usize>; 3] = std::array::from_fn(|axis| {
        (0..=counts[axis]).map(|k| k * cells[axis] / counts[axis].max(1)).collect()
    });
    let (unknowns, counts) = (numbering.unknowns(), counts.map(|count| count.max(1)));
    let subdomain = |k: usize| {
        let at = Extent::open(counts).position(k);
        let [xs, ys, zs] = std::array::from_fn(|axis| {
            let end = lines[axis].get(at[axis] + 1).map_or(0, |end| end.saturating_add(overlap - 1));
            lines[axis][at[axis]].saturating_sub(overlap - 1)..end.min(cells[axis]) + 1
        });
        let mut members = Vec::with_capacity(xs.len() * ys.len() * zs.len());
        for row in zs.flat_map(|z| ys.clone().map(move |y| (z * (cells[1] + 1) + y) * (cells[0] + 1))) {
            members.extend(
                unknowns[row..][xs.clone()]
                    .iter()
                    .filter(|&&unknown| unknown != FIXED)
                    .map(|&unknown| unknown as usize),
            );
        }
        members
    };
    let subdomains = collect_runs(counts.iter().product(), TASK_LEN, |run| run.map(subdomain));
    with_closed_patches(subdomains, &transfer::kuhn_basis(&lines, numbering, &unknowns), numbering)
}

fn coarse_cells(numbering: &Numbering, levels: usize, overlap: usize) -> Decomposition {
    let (mesh, unknowns) = (&numbering.mesh, numbering.unknowns());
    let incidence = Incidence::new(mesh);
    let subdomain = |corners: &[u32]| {
        let mut nodes: Vec<usize> = corners.iter().map(|&node| node as usize).collect();
        let mut before = 0;
        for layer in 1..=overlap {
            nodes.sort_unstable();
            nodes.dedup();
            if layer == overlap || std::mem::replace(&mut before, nodes.len()) == nodes.len() {
                break;
            }
            nodes = nodes.iter().flat_map(|&node| incidence.neighbours(mesh, node)).collect();
        }
        nodes
            .into_iter()
            .filter(|&node| unknowns[node] != FIXED)
            .map(|node| unknowns[node] as usize)
            .collect()
    };
    let (lists, stride) = (mesh.node_lists(), mesh.basis().len() << (levels * mesh.dimension()));
    let children = |cell: usize| &lists[cell * stride..][..stride];
    let subdomains = collect_runs(lists.len() / stride, TASK_LEN, |run| run.map(children).map(subdomain));
    match transfer::refined_levels(numbering, levels)
        .into_iter()
        .reduce(|upper, lower| multiply(&upper, &lower))
    {
        Some(basis) => with_closed_patches(subdomains, &basis, numbering),
        None => Decomposition::new(subdomains),
    }
}

/// A coarse vertex's closed patch is its function's support, with the nodes that share a fine cell with that.
fn with_closed_patches(
    subdomains: Vec<Vec<usize>>,
    basis: &SparseMatrix,
    numbering: &Numbering,
) -> Decomposition {
    let numbering = numbering.clone();
    Decomposition::new(subdomains).with_coarse_basis(basis).with_interpolation(move |basis| {
        let (mesh, unknowns, incidence) =
            (&numbering.mesh, numbering.unknowns(), Incidence::new(&numbering.mesh));
        let around =
            |&node: &u32| incidence.neighbours(mesh, node as usize).map(|other| unknowns[other]).collect();
        Ok(TaiInterpolation::new(basis)?.closed(&numbering.nodes.iter().map(around).collect::<Vec<_>>()))
    })
}
