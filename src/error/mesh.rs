//! What can be wrong with a mesh or with the equation posed on it.

/// A fault in a mesh, or in the equation posed on it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum MeshError {
    /// A cell has no area or volume.
    #[error("cell {cell}, at {at:?}, is degenerate: its corners span no area or volume")]
    #[non_exhaustive]
    DegenerateCell {
        /// The cell, counted from zero.
        cell: usize,
        /// Its centroid.
        at: [f64; 3],
    },
    /// No physical group of the right kind has this name or number.
    #[error("the mesh has no {kind} {wanted}; it has {}", if .known.is_empty() { "none".to_owned() } else { .known.join(", ") })]
    #[non_exhaustive]
    UnknownGroup {
        /// What the group had to be.
        kind: &'static str,
        /// The name or number asked for.
        wanted: String,
        /// The names and numbers that exist.
        known: Vec<String>,
    },
    /// A condition or a coefficient applies nowhere.
    #[error("the part given for {what} selects nothing in the mesh")]
    #[non_exhaustive]
    EmptyPart {
        /// The condition or coefficient.
        what: &'static str,
    },
    /// A point lies in no cell.
    #[error("the point {at:?} lies outside the mesh")]
    #[non_exhaustive]
    PointOutside {
        /// The point.
        at: [f64; 3],
    },
    /// A grid has no node with these indices.
    #[error("the node {node:?} lies outside the grid, which has {counts:?} nodes along its axes")]
    #[non_exhaustive]
    NodeOutside {
        /// The indices.
        node: [usize; 3],
        /// The number of nodes along each axis.
        counts: [usize; 3],
    },
    /// A diffusion coefficient is not finite, symmetric and positive definite.
    #[error(
        "the diffusion in cell {cell}, at {at:?}, is {tensor:?}, but must be finite, symmetric and positive definite"
    )]
    #[non_exhaustive]
    BadDiffusion {
        /// The cell, counted from zero.
        cell: usize,
        /// Its centroid.
        at: [f64; 3],
        /// The coefficient there.
        tensor: Box<[[f64; 3]; 3]>,
    },
    /// The second derivative of an energy density is not finite and positive semidefinite.
    #[error(
        "the density is {} in cell {cell}, at {at:?}: where ∇u is {gradient:?}, its second derivative is {tangent:?}",
        if .tangent.as_flattened().iter().all(|entry| entry.is_finite()) { "not convex" } else { "not twice differentiable" }
    )]
    #[non_exhaustive]
    BadDensity {
        /// The cell, counted from zero.
        cell: usize,
        /// Its centroid.
        at: [f64; 3],
        /// ∇u there.
        gradient: [f64; 3],
        /// The second derivative for that gradient.
        tangent: Box<[[f64; 3]; 3]>,
    },
    /// A B–H table does not rise.
    #[error(
        "row {row} of the B–H table is {}, but B and H must both be finite and above {before:?}",
        .values.map_or("missing".to_owned(), |values| format!("{values:?}"))
    )]
    #[non_exhaustive]
    BadTable {
        /// The row, counted from zero.
        row: usize,
        /// Its B and H; `None` if the table ends before it.
        values: Option<[f64; 2]>,
        /// Those of the row before it, or zeros.
        before: [f64; 2],
    },
    /// The coefficient on an edge of a grid is negative or not finite.
    #[error(
        "the coefficient on the edge from node {node:?} along axis {axis} is {value}, but must be finite and not negative"
    )]
    #[non_exhaustive]
    BadEdgeCoefficient {
        /// The edge's axis: 0, 1 or 2.
        axis: usize,
        /// The indices of the node at which it starts.
        node: [usize; 3],
        /// The coefficient there.
        value: f64,
    },
    /// A part is asked for in a dimension that its use rules out.
    #[error("the part given for {what} cannot have the dimension {dimension}")]
    #[non_exhaustive]
    WrongDimension {
        /// The condition or coefficient.
        what: &'static str,
        /// The dimension asked for.
        dimension: usize,
    },
    /// A quadrangle, pyramid, prism or hexahedron is folded, flat, or twisted so that no simplices on its corners fill
    /// it.
    #[error(
        "the cell at {at:?} is folded, flat or too twisted to be split into simplices on its own corners: improve the mesh there, or export triangles or tetrahedra"
    )]
    #[non_exhaustive]
    TangledCell {
        /// The mean of its corners.
        at: [f64; 3],
    },
    /// A facet belongs to more than two cells.
    #[error(
        "the facet at {at:?} belongs to {cells} cells, so cells overlap there: remove any volume or surface that was meshed twice, or mesh again with another size or algorithm"
    )]
    #[non_exhaustive]
    OverlappingCells {
        /// Its centroid.
        at: [f64; 3],
        /// How many cells have it.
        cells: usize,
    },
    /// Parts of a mesh touch where their nodes do not match, so they cannot be fused.
    #[error(
        "node {node}, at {at:?}, lies on another part's boundary but on none of its nodes, so the parts cannot be fused: join the geometry before meshing, in Gmsh with BooleanFragments or Coherence"
    )]
    #[non_exhaustive]
    HangingNode {
        /// The node.
        node: usize,
        /// Its position.
        at: [f64; 3],
    },
    /// A node on one periodic side has no partner on the other.
    #[error(
        "node {node}, at {at:?}, has no partner on the other periodic side: check the map, and mesh both sides alike, in Gmsh with Periodic Curve or Periodic Surface"
    )]
    #[non_exhaustive]
    UnpairedNode {
        /// The node.
        node: usize,
        /// Its position.
        at: [f64; 3],
    },
    /// The mesh does not come from a file with periodic pairs of nodes.
    #[error(
        "the mesh does not come from a file with a readable $Periodic section: declare Periodic Curve or Periodic Surface in Gmsh and export format 4.1, since 2.2 leaves a link out unless both sides are in physical groups; or give the map between the sides to Mesh::periodic"
    )]
    NoPeriodicPairs,
    /// A term has other bounds at a node than at its periodic partner.
    #[error("the term's bounds differ at the nodes {nodes:?}, which are one on this periodic mesh")]
    #[non_exhaustive]
    BoundsNotPeriodic {
        /// The two nodes.
        nodes: [usize; 2],
    },
    /// A new Dirichlet value is given for a node that is an unknown.
    #[error("node {node}, at {at:?}, was assembled without a Dirichlet condition: assemble again to fix it")]
    #[non_exhaustive]
    NodeNotFixed {
        /// The node.
        node: usize,
        /// Its position.
        at: [f64; 3],
    },
    /// A node of an axisymmetric mesh lies beyond the axis.
    #[error("node {node}, at {at:?}, has a negative x, which is the radius of an axisymmetric mesh")]
    #[non_exhaustive]
    NegativeRadius {
        /// The node.
        node: usize,
        /// Its position.
        at: [f64; 3],
    },
    /// A name or a number stands for groups of several dimensions, where only one can be meant.
    #[error("{part} stands for groups of the dimensions {dimensions:?}: choose one with Part::of_dimension")]
    #[non_exhaustive]
    AmbiguousPart {
        /// The part.
        part: String,
        /// Two of those dimensions.
        dimensions: [usize; 2],
    },
    /// A flux is asked for through a facet that has no outward side.
    #[error("the facet at {at:?} lies inside the mesh and has no condition, so no flux leaves through it")]
    #[non_exhaustive]
    InnerFacet {
        /// Its centroid.
        at: [f64; 3],
    },
    /// A group has an element that no cell has as an edge or a face, so it has no nodes of order 2.
    #[error("the element of the group {group} at {at:?} is no edge or face of any cell")]
    #[non_exhaustive]
    StrayElement {
        /// The group's name and number.
        group: String,
        /// The element's centroid.
        at: [f64; 3],
    },
    /// Moving nodes onto a curved boundary has turned a cell inside out.
    #[error(
        "the map onto the curved boundary folds the cell at {at:?}: check it, or start from a mesh that is finer there"
    )]
    #[non_exhaustive]
    FoldedCell {
        /// Its centroid before the move.
        at: [f64; 3],
    },
    /// Data are not finite at a point between the nodes.
    #[error("{what} is not finite at {at:?}")]
    #[non_exhaustive]
    NotFiniteAt {
        /// The data at fault.
        what: &'static str,
        /// The point.
        at: [f64; 3],
    },
}
