//! Gmsh's element types.

/// The type numbers and node counts of the points, lines, triangles and tetrahedra of every order.
#[rustfmt::skip]
const SIMPLICES: [&[(i64, usize)]; 4] = [
    &[(15, 1)],
    &[(1, 2), (8, 3), (26, 4), (27, 5), (28, 6), (62, 7), (63, 8), (64, 9), (65, 10), (66, 11)],
    &[(2, 3), (9, 6), (20, 9), (21, 10), (22, 12), (23, 15), (24, 15), (25, 21), (42, 28), (43, 36), (44, 45),
      (45, 55), (46, 66), (52, 18), (53, 21), (54, 24), (55, 27), (56, 30)],
    &[(4, 4), (11, 10), (29, 20), (30, 35), (31, 56), (32, 22), (33, 28), (71, 84), (72, 120), (73, 165),
      (74, 220), (75, 286), (79, 34), (80, 40), (81, 46), (82, 52), (83, 58), (137, 16)],
];

/// The dimension and node count of a simplex, whose corners come first; or else the shape in words.
pub(super) fn simplex(number: i64) -> Result<(usize, usize), &'static str> {
    let find = |dimension: usize| {
        SIMPLICES[dimension].iter().find(|kind| kind.0 == number).map(|kind| (dimension, kind.1))
    };
    (0..4).find_map(find).ok_or(match number {
        3 | 10 | 16 | 36..=41 | 47..=51 | 57..=61 => "quadrangles",
        5 | 12 | 17 | 92..=105 => "hexahedra",
        6 | 13 | 18 | 90 | 91 | 106..=117 => "prisms",
        7 | 14 | 19 | 118..=131 => "pyramids",
        _ => "elements of an unknown kind",
    })
}
