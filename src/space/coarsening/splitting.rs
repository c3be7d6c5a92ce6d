//! The choice of coarse nodes: in order, those that depend strongly on no coarse node so far.
//!
//! Each rank chooses among its own nodes. That keeps the pattern regular, at the price of a few more coarse
//! nodes along the borders. Where the borders are much of a level, the communicator first settles those together.

use super::strength::Strength;
use crate::linalg::comm::{Comm, Numbering, Placement};
use crate::linalg::graph::border_rows;
use crate::linalg::memory::zeros;
use crate::linalg::parallel::tabulate;

/// Marks a node that is not coarse.
pub(super) const FINE: u32 = u32::MAX;

/// The share of a level from which its borders are settled together. Below it, that costs an iteration or two.
const MUCH_BORDER: f64 = 0.5;

/// The states of a node on a border, which travel as floats.
const OPEN: f32 = 0.0;
const PROPOSED: f32 = 1.0;
const CHOSEN: f32 = 2.0;

/// How far apart the coarse nodes of a level may lie.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Spacing {
    /// Every fine node has a strong coarse neighbour.
    Standard,
    /// Two steps will do. That pays on long rows, and only if the coefficient is mild.
    Aggressive,
}

pub(super) struct Splitting {
    /// Each local node's local index on the coarse level, or [`FINE`].
    pub(super) numbers: Vec<u32>,
    pub(super) coarse: Numbering,
}

impl Splitting {
    pub(super) fn new(
        strength: &Strength<'_>,
        comm: &Comm,
        spacing: Spacing,
        placement: Placement,
        staying: Vec<usize>,
    ) -> Self {
        let mut border = choose_on_borders(strength, comm, spacing);
        border.chosen.extend(staying);
        let (mut numbers, count) = choose(strength, &border, spacing);
        let (mut coarse, first) = Numbering::coarse(comm.numbering(), count, placement);
        if !comm.is_alone() {
            // Counted from one, so that zero can stand for a fine node.
            let own =
                |i: usize| if numbers[i] == FINE { 0.0 } else { (first + numbers[i] as usize + 1) as f64 };
            let globals = comm.extended(tabulate(strength.matrix.nrows(), own));
            for (number, global) in numbers.iter_mut().zip(globals) {
                *number = if global == 0.0 { FINE } else { coarse.register(global as usize - 1) as u32 };
            }
        }
        Self { numbers, coarse }
    }
}

/// Numbers the own coarse nodes from zero, and says how many they are. `border` has those that are chosen already.
fn choose(strength: &Strength<'_>, border: &Border, spacing: Spacing) -> (Vec<u32>, usize) {
    let Strength { matrix, thresholds } = strength;
    let (mut numbers, mut count) = (tabulate(matrix.ncols(), |_| FINE), 0);
    let mut has_coarse_neighbour = vec![false; matrix.ncols()];
    let announce = |i: usize, has_coarse_neighbour: &mut [bool]| {
        matrix.row(i).for_each(|(j, a)| has_coarse_neighbour[j] |= a <= thresholds[j]);
    };
    border.beside_ghosts.iter().for_each(|&i| has_coarse_neighbour[i] = true);
    for &i in &border.chosen {
        numbers[i] = 0;
        announce(i, &mut has_coarse_neighbour);
    }
    for (i, &threshold) in thresholds[..matrix.nrows()].iter().enumerate() {
        let is_reached_in_two_steps =
            || matrix.row(i).any(|(j, a)| (a <= threshold) & has_coarse_neighbour[j]);
        let is_spared = has_coarse_neighbour[i]
            || !threshold.is_finite()
            || spacing == Spacing::Aggressive && is_reached_in_two_steps();
        if !is_spared || numbers[i] != FINE {
            numbers[i] = count as u32;
            count += 1;
            announce(i, &mut has_coarse_neighbour);
        }
    }
    (numbers, count)
}

/// What a communicator has settled on a rank's border.
#[derive(Default)]
struct Border {
    chosen: Vec<usize>,
    /// The nodes that depend strongly on a coarse ghost.
    beside_ghosts: Vec<usize>,
}

/// In each round every rank proposes coarse nodes as if it were alone. Of two that clash, one gives way.
fn choose_on_borders(strength: &Strength<'_>, comm: &Comm, spacing: Spacing) -> Border {
    let (len, rows) = (strength.matrix.nrows(), border_rows(strength.matrix));
    if comm.total(rows.len()) as f64 <= MUCH_BORDER * comm.total(len) as f64 {
        return Border::default();
    }
    let is_beside = |i: usize, states: &[f32]| strength.influences(i).any(|j| states[j] != OPEN);
    let is_spared = |i: usize, states: &[f32]| {
        is_beside(i, states)
            || spacing == Spacing::Aggressive
                && strength.influences(i).any(|j| j < len && is_beside(j, states))
    };
    // With its bits reversed, every second rank of a chain goes before both neighbours.
    let goes_first = |ghost: usize| comm.owner(ghost).reverse_bits() < comm.place().0.reverse_bits();

    let mut states = zeros::<f32>(strength.matrix.ncols());
    let mut waiting: Vec<usize> =
        rows.iter().copied().filter(|&i| strength.thresholds[i].is_finite()).collect();
    while comm.any(!waiting.is_empty()) {
        for &i in &waiting {
            states[i] = if is_spared(i, &states) { OPEN } else { PROPOSED };
        }
        comm.share(&mut states);
        for &i in &waiting {
            let gives_way =
                || strength.influences(i).any(|j| j >= len && states[j] == PROPOSED && goes_first(j));
            states[i] = if states[i] == OPEN || gives_way() { OPEN } else { CHOSEN };
        }
        comm.share(&mut states);
        waiting.retain(|&i| states[i] == OPEN && !is_spared(i, &states));
    }
    let is_beside_ghost = |&i: &usize| strength.influences(i).any(|j| j >= len && states[j] == CHOSEN);
    Border {
        chosen: rows.iter().copied().filter(|&i| states[i] == CHOSEN).collect(),
        beside_ghosts: rows.iter().copied().filter(is_beside_ghost).collect(),
    }
}
