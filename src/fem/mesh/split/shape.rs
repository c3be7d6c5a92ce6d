//! The shapes of elements, with their corners in Gmsh's order.

/// The simplices come first, each at its dimension.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ElementShape {
    Point,
    Line,
    Triangle,
    Tetrahedron,
    Quadrangle,
    Pyramid,
    Prism,
    Hexahedron,
}

impl ElementShape {
    pub(crate) const COUNT: usize = 8;
    pub(crate) const ALL: [Self; Self::COUNT] = [
        Self::Point,
        Self::Line,
        Self::Triangle,
        Self::Tetrahedron,
        Self::Quadrangle,
        Self::Pyramid,
        Self::Prism,
        Self::Hexahedron,
    ];
    /// The shapes that are split into tetrahedra.
    pub(crate) const SOLIDS: [Self; 3] = [Self::Pyramid, Self::Prism, Self::Hexahedron];

    pub(crate) fn dimension(self) -> usize {
        match self {
            Self::Point => 0,
            Self::Line => 1,
            Self::Triangle | Self::Quadrangle => 2,
            Self::Tetrahedron | Self::Pyramid | Self::Prism | Self::Hexahedron => 3,
        }
    }

    pub(crate) fn corner_count(self) -> usize {
        match self {
            Self::Point | Self::Line | Self::Triangle | Self::Tetrahedron => self.dimension() + 1,
            Self::Quadrangle => 4,
            Self::Pyramid => 5,
            Self::Prism => 6,
            Self::Hexahedron => 8,
        }
    }

    /// The triangular faces of one of the [`SOLIDS`](Self::SOLIDS), anticlockwise from outside.
    pub(super) fn triangles(self) -> &'static [[usize; 3]] {
        match self {
            Self::Pyramid => &[[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
            Self::Prism => &[[0, 2, 1], [3, 4, 5]],
            _ => &[],
        }
    }

    /// Its other faces, likewise.
    pub(super) fn quadrangles(self) -> &'static [[usize; 4]] {
        match self {
            Self::Pyramid => &[[0, 3, 2, 1]],
            Self::Prism => &[[0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
            Self::Hexahedron => {
                &[[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
            }
            _ => &[],
        }
    }
}
