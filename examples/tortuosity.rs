//! The effective diffusivity and the tortuosity of a voxel image, along x.

use additive_schwarz::Result;
use additive_schwarz::fem::{Grid, Side};
use additive_schwarz::terms::Zero;

/// How well the pores conduct.
#[derive(Debug)]
pub struct Transport {
    /// The share of the voxels that are pores.
    pub porosity: f64,
    /// As a share of the free diffusivity.
    pub diffusivity: f64,
    /// The porosity over that share.
    pub tortuosity: f64,
}

/// For a cube of `n` voxels a side. `None` if no pore goes through.
pub fn run(n: usize, is_pore: impl Fn([usize; 3]) -> bool + Sync) -> Result<Option<Transport>> {
    // A node for each voxel, and a layer around them: the electrodes along x, and elsewhere solid.
    let is_open = |[x, y, z]: [usize; 3]| {
        (1..=n).contains(&y) && (1..=n).contains(&z) && (x == 0 || x > n || is_pore([x - 1, y - 1, z - 1]))
    };
    let conductance = |axis: usize, node: [usize; 3]| {
        let next = std::array::from_fn(|k| node[k] + usize::from(k == axis));
        // The electrodes lie half a voxel from the first and the last centres.
        f64::from(is_open(node) && is_open(next))
            * if axis == 0 && node[0].is_multiple_of(n) { 2.0 } else { 1.0 }
    };
    let grid = Grid::new(&[n + 2; 3], &[1.0; 3])?.coefficient(conductance);
    let system = grid.dirichlet(Side::Left, |_| 1.0).dirichlet(Side::Right, |_| 0.0).assemble(Zero)?;
    let flow = system.flux(Side::Right, &system.solve()?.values)?;

    let pores = (0..n.pow(3)).filter(|k| is_pore([k % n, k / n % n, k / n / n])).count();
    let (porosity, diffusivity) = (pores as f64 / n.pow(3) as f64, flow / n as f64);
    // Even a single path through all pore voxels carries more than this.
    let goes_through = flow > 0.5 / pores as f64;
    Ok(goes_through.then_some(Transport { porosity, diffusivity, tortuosity: porosity / diffusivity }))
}

fn main() -> Result<()> {
    // A gyroid whose pores close as its level falls.
    for level in [0.5, 0.0, -1.0, -1.45] {
        let is_pore = |voxel: [usize; 3]| {
            let [x, y, z] = voxel.map(|k| (k as f64 + 0.5) * std::f64::consts::TAU / 32.0);
            x.sin() * y.cos() + y.sin() * z.cos() + z.sin() * x.cos() < level
        };
        match run(64, is_pore)? {
            Some(transport) => println!("level {level}: {transport:.3?}"),
            None => println!("level {level}: no pore goes through"),
        }
    }
    Ok(())
}
