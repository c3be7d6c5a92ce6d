//! A smooth part that is not quadratic: the area of a graph. Scherk's surface is the exact solution.

use additive_schwarz::fem::{Equation, Mesh, Part};
use additive_schwarz::terms::Zero;
use additive_schwarz::{AdditiveSchwarz, Problem, Result, SmoothConvex};

/// A triangle's area, the slope that its fixed corners give it, and the slope of each free corner's hat.
#[derive(Debug)]
struct Triangle {
    area: f64,
    fixed: [f64; 2],
    hats: Vec<(usize, [f64; 2])>,
}

impl Triangle {
    /// The slope p of u, and the stretch √(1 + |p|²).
    fn slope(&self, u: &[f64]) -> ([f64; 2], f64) {
        let p =
            self.hats.iter().fold(self.fixed, |p, &(i, hat)| [p[0] + u[i] * hat[0], p[1] + u[i] * hat[1]]);
        (p, (1.0 + dot(p, p)).sqrt())
    }
}

fn dot(a: [f64; 2], b: [f64; 2]) -> f64 {
    a[0] * b[0] + a[1] * b[1]
}

/// F(u) = ∫ √(1 + |∇u|²).
#[derive(Debug)]
pub struct Area {
    triangles: Vec<Triangle>,
    /// For each unknown, its triangles and its hat's slope in them.
    around: Vec<Vec<(usize, [f64; 2])>>,
}

impl Area {
    /// `nodes` are the unknowns' nodes; the others keep their `heights`.
    pub fn new(mesh: &Mesh, nodes: &[usize], heights: &[f64]) -> Self {
        let mut unknowns = vec![None; mesh.node_count()];
        nodes.iter().enumerate().for_each(|(i, &node)| unknowns[node] = Some(i));
        let mut area = Self { triangles: Vec::new(), around: vec![Vec::new(); nodes.len()] };
        for cell in 0..mesh.cell_count() {
            let corners: Vec<usize> = mesh.cell(cell).collect();
            let point = |k: usize| mesh.point(corners[k % 3]);
            let normal = |k: usize| [point(k + 1)[1] - point(k + 2)[1], point(k + 2)[0] - point(k + 1)[0]];
            let twice = normal(1)[0] * normal(2)[1] - normal(1)[1] * normal(2)[0];
            let mut triangle = Triangle { area: twice.abs() / 2.0, fixed: [0.0; 2], hats: Vec::new() };
            for (k, &node) in corners.iter().enumerate() {
                let hat = normal(k).map(|x| x / twice);
                if let Some(i) = unknowns[node] {
                    triangle.hats.push((i, hat));
                    area.around[i].push((cell, hat));
                } else {
                    triangle.fixed = [0, 1].map(|axis| triangle.fixed[axis] + heights[node] * hat[axis]);
                }
            }
            area.triangles.push(triangle);
        }
        area
    }
}

impl SmoothConvex for Area {
    type Scalar = f64;

    fn unknowns(&self) -> usize {
        self.around.len()
    }

    fn value(&self, u: &[f64]) -> f64 {
        self.triangles.iter().map(|triangle| triangle.area * triangle.slope(u).1).sum()
    }

    fn partial_derivative(&self, u: &[f64], i: usize) -> f64 {
        let share = |&(cell, hat): &(usize, [f64; 2])| {
            let (p, stretch) = self.triangles[cell].slope(u);
            self.triangles[cell].area * dot(p, hat) / stretch
        };
        self.around[i].iter().map(share).sum()
    }

    fn hessian_row(&self, u: &[f64], i: usize, entry: &mut dyn FnMut(usize, f64)) {
        for &(cell, own) in &self.around[i] {
            let triangle = &self.triangles[cell];
            let (p, stretch) = triangle.slope(u);
            for &(j, other) in &triangle.hats {
                entry(
                    j,
                    triangle.area * (dot(own, other) - dot(p, own) * dot(p, other) / (stretch * stretch))
                        / stretch,
                );
            }
        }
    }
}

/// The largest nodal error with this many cells a side, and the iterations.
pub fn run(cells: usize) -> Result<(f64, usize)> {
    let mesh = Mesh::rectangle([-1.0; 2], [1.0; 2], [cells; 2])?;
    let scherk = |[x, y, _]: [f64; 3]| (x.cos() / y.cos()).ln();
    // The Laplace system lends its numbering, weights and decomposition.
    let laplace = Equation::new(&mesh).dirichlet(Part::all(), scherk).assemble(Zero)?;
    let exact = mesh.interpolate(scherk);
    let area = Area::new(&mesh, &laplace.nodes().collect::<Vec<_>>(), &exact);

    let problem = Problem::new(area, laplace.problem().weights(), Zero)?;
    let solution = AdditiveSchwarz::new(&problem, &laplace.decomposition()?)?.solve(&problem)?;
    let errors = laplace.nodes().zip(&solution.values).map(|(node, u)| (u - exact[node]).abs());
    Ok((errors.fold(0.0, f64::max), solution.report.iterations))
}

fn main() -> Result<()> {
    for cells in [16, 32, 64] {
        let (error, iterations) = run(cells)?;
        println!("{cells} cells a side: error {error:.3e} after {iterations} iterations");
    }
    Ok(())
}
