//! A random equation with densities: its mesh, regions, data and term.

use additive_schwarz::fem::densities::Density;
use additive_schwarz::fem::{Equation, Integral, Mesh, Part, System};
use additive_schwarz::terms::{Bounds, L1, Monomial, Sinh, Sum, Zero};
use additive_schwarz::{Result, SeparableConvex};

use super::laws::{Kind, Law};
use super::newton::NodalData;
use crate::differential::random::{Point, Random};

type Term = Box<dyn SeparableConvex>;
type Assembled = System<Term, f64, Integral<Box<dyn Density>>>;

/// In the coordinates of the unit square or cube.
#[derive(Clone, Copy, Debug)]
enum Region {
    All,
    /// Between these distances from the centre, along either axis.
    Frame([f64; 2]),
    Beyond(f64),
}

impl Region {
    fn contains(self, [x, y, _]: Point) -> bool {
        match self {
            Self::All => true,
            Self::Frame([inner, outer]) => (inner..outer).contains(&(x - 0.5).abs().max((y - 0.5).abs())),
            Self::Beyond(edge) => x + 0.3 * y > edge,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Boundary {
    Zero,
    /// Zero at the left, and insulating elsewhere.
    Left,
    Sloped,
    /// It jumps from one node to the next.
    Step,
    Insulated,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Source {
    Absent,
    Even,
    Coil,
    Wave,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Reaction {
    Absent,
    Linear,
    Sinh,
    L1,
    Obstacle,
}

pub struct Job {
    pub mesh: Mesh,
    pub description: String,
    side: f64,
    /// Later ones hold over earlier ones, and the diffusion outside all.
    materials: Vec<(Region, Law)>,
    diffusion: f64,
    boundary: Boundary,
    source: Source,
    reaction: Reaction,
    /// The rise of u, its offset on the boundary, and the size of the source and the reaction.
    rise: f64,
    offset: f64,
    force: f64,
}

/// A box, or the same with its inner nodes moved.
fn draw_mesh(random: &mut Random, side: f64, max_nodes: f64) -> (Mesh, usize) {
    let (nodes, is_solid) = (random.decades(1.5, max_nodes.log10()), random.chance(0.2));
    let cells = ((if is_solid { nodes.cbrt() } else { nodes.sqrt() }) as usize).max(4);
    let mesh = if is_solid {
        Mesh::cuboid([0.0; 3], [side; 3], [cells; 3])
    } else {
        Mesh::rectangle([0.0; 2], [side; 2], [cells; 2])
    };
    if random.chance(0.5) {
        return (mesh.unwrap(), cells);
    }
    let (reach, salt) = (0.15 * side / cells as f64, random.below(1 << 30) as u64);
    let moved = |at: Point| {
        let mut own = Random(at.iter().fold(salt, |hash, x| hash.rotate_left(17) ^ x.to_bits()));
        at.map(
            |x| if x > 1e-9 * side && x < (1.0 - 1e-9) * side { x + own.between(-reach, reach) } else { x },
        )
    };
    (mesh.unwrap().mapped(moved).unwrap(), cells)
}

impl Job {
    pub fn draw(random: &mut Random, max_nodes: f64) -> Self {
        let kind = random.pick(&[
            Kind::Powers,
            Kind::Powers,
            Kind::Magnets,
            Kind::Magnets,
            Kind::Fluids,
            Kind::Surfaces,
        ]);
        let ([side, slope], diffusion) = (kind.draw_scales(random), kind.draw_diffusion(random));
        let (mesh, cells) = draw_mesh(random, side, max_nodes);
        let (frame, beyond) =
            (Region::Frame([0.153, random.between(0.36, 0.45)]), Region::Beyond(random.between(0.4, 0.9)));
        let layouts: [&[Region]; 6] =
            [&[Region::All], &[Region::All], &[frame], &[beyond], &[Region::All, frame], &[frame, beyond]];
        let materials: Vec<_> =
            random.pick(&layouts).iter().map(|&region| (region, kind.draw_law(random))).collect();

        let mut boundary =
            random.pick(&[Boundary::Zero, Boundary::Zero, Boundary::Left, Boundary::Sloped, Boundary::Step]);
        let has_values = matches!(boundary, Boundary::Sloped | Boundary::Step);
        let sources = [Source::Even, Source::Coil, Source::Wave];
        let source = if has_values && random.chance(0.5) { Source::Absent } else { random.pick(&sources) };
        let reactions = [Reaction::Linear, Reaction::Sinh, Reaction::L1, Reaction::Obstacle];
        let mut reaction = if random.chance(0.4) { random.pick(&reactions) } else { Reaction::Absent };
        if kind == Kind::Surfaces && source != Source::Absent {
            // A bounded flux need not carry the load.
            reaction = random.pick(&reactions[..2]);
            boundary = if random.chance(0.5) { Boundary::Insulated } else { boundary };
        }

        // Iron has no values for a jump of its typical size over one cell.
        let rise = slope * side
            / if kind == Kind::Magnets && boundary == Boundary::Step { cells as f64 } else { 1.0 };
        let offset =
            if has_values && reaction == Reaction::Absent && random.chance(0.3) { 100.0 * rise } else { 0.0 };
        let flux = materials[0].1.build().flux([0.0; 3], [slope, 0.0, 0.0])[0];
        let force = flux / side * random.decades(0.3, 1.3);
        let description = format!(
            "{}D, {cells} cells of {side:.0e}, {materials:.2?} by {diffusion:.0e}, slope {slope:.1}, {boundary:?} at {offset:.0e}, \
             source {source:?}, term {reaction:?}",
            mesh.dimension()
        );
        Self {
            mesh,
            description,
            side,
            materials,
            diffusion,
            boundary,
            source,
            reaction,
            rise,
            offset,
            force,
        }
    }

    fn unit(&self, at: Point) -> Point {
        at.map(|x| x / self.side)
    }

    fn source_at(side: f64, force: f64, source: Source, at: Point) -> f64 {
        let [x, y, _] = at.map(|x| x / side);
        force
            * match source {
                Source::Absent => 0.0,
                Source::Even => 1.0,
                Source::Coil => 4.0 * f64::from(Region::Frame([0.0, 0.26]).contains([x, y, 0.0])),
                Source::Wave => (7.0 * x + 3.0 * y).sin(),
            }
    }

    /// The Dirichlet value at a point of the boundary, if it has one.
    fn boundary_value(&self, at: Point) -> Option<f64> {
        let [x, y, _] = self.unit(at);
        match self.boundary {
            Boundary::Zero => Some(0.0),
            Boundary::Left => (x < 1e-9).then_some(0.0),
            Boundary::Sloped => Some(self.offset + self.rise * x * (1.0 - 0.3 * y * y)),
            Boundary::Step => Some(self.offset + self.rise * f64::from(x + 0.3 * y > 0.6)),
            Boundary::Insulated => None,
        }
    }

    fn term(&self) -> Term {
        let (force, rise) = (self.force, self.rise);
        match self.reaction {
            Reaction::Absent => Box::new(Zero),
            Reaction::Linear => Box::new(Monomial::new(force / rise, 2.0)),
            Reaction::Sinh => Box::new(Sinh::new(0.1 * force, 3.0 / rise)),
            Reaction::L1 => Box::new(Sum::new(L1::new(0.4 * force), Monomial::new(0.1 * force / rise, 2.0))),
            Reaction::Obstacle if matches!(self.boundary, Boundary::Sloped | Boundary::Step) => {
                Box::new(Bounds::uniform(0.0, rise))
            }
            Reaction::Obstacle => Box::new(Bounds::uniform(-0.05 * rise, 0.2 * rise)),
        }
    }

    pub fn law_in(&self, cell: usize) -> Box<dyn Density> {
        let corners: Vec<Point> = self.mesh.cell(cell).map(|node| self.unit(self.mesh.point(node))).collect();
        let centroid = [0, 1, 2]
            .map(|axis| corners.iter().map(|corner| corner[axis]).sum::<f64>() / corners.len() as f64);
        let material = self.materials.iter().rfind(|(region, _)| region.contains(centroid));
        material.map_or(Law::Linear(self.diffusion), |material| material.1).build()
    }

    pub fn nodal_data(&self) -> NodalData {
        let mut fixed = vec![None; self.mesh.node_count()];
        self.mesh
            .boundary_facets()
            .flatten()
            .for_each(|node| fixed[node] = self.boundary_value(self.mesh.point(node)));
        let sources = self.mesh.interpolate(|at| Self::source_at(self.side, self.force, self.source, at));
        NodalData { fixed, sources, term: self.term() }
    }

    pub fn assemble(&self) -> Result<Assembled> {
        let Self { side, force, source, .. } = *self;
        let mut equation = Equation::new(&self.mesh)
            .diffusion(Part::all(), self.diffusion)
            .source(move |at| Self::source_at(side, force, source, at));
        if self.boundary != Boundary::Insulated {
            let held = Part::matching(|at| self.boundary_value(at).is_some());
            equation = equation.dirichlet(held, |at| self.boundary_value(at).unwrap());
        }
        let part = |region: Region| match region {
            Region::All => Part::all(),
            _ => Part::matching(move |at| region.contains(self.unit(at))),
        };
        equation.assemble_with_densities(
            self.materials.iter().map(|&(region, law)| (part(region), law.build())),
            self.term(),
        )
    }
}
