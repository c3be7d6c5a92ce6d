//! Finds the floating components: the connected pieces that no boundary condition holds.

use std::sync::Arc;

use super::component::Component;
use crate::energy::inspect::DATA_NOISE;
use crate::linalg::SparseMatrix;
use crate::linalg::comm::{Comm, SubComm, UNSHARED};
use crate::linalg::graph::Components;
use crate::linalg::ordering::ABSENT;
use crate::linalg::parallel::{Max, fill, join};
use crate::linalg::stencil::Stencil;
use crate::linalg::vector;
use crate::scalar::Real;

/// A row sum within this many units of rounding of the row's size is zero.
const ROUNDING: f64 = 4.0;
/// The same for an eigenvector's row sums, which all have the mean rounding.
const MEAN_ROUNDING: f64 = 0.75;
/// Row sums are noise if the positive ones outweigh the negative ones by no more than this factor.
const LOPSIDED: f64 = 10.0;
/// They may be lopsided by this factor alone if a positive one stands out from all negative ones by the second.
const BALANCED: f64 = 2.0;
const OUTSTANDING: f64 = 1e3;

/// Negative noise of this share of what holds a component may make it indefinite.
const SIGNIFICANT_NOISE: f64 = 0.1;
/// An imbalance below this share of a component's load is rounding: of a text file, or of a product A·u.
const ROUNDED_LOAD: f64 = 1e-9;
/// A computed null vector is itself off by the noise of the entries times their contrast, within this range.
const KERNEL_NOISE: f64 = 1e-12;
const ROUNDED_KERNEL: (f64, f64) = (1e-6, 1e-3);
/// An imbalance within this many units of rounding is put down to it in any case, which matters in `f32`.
const ROUNDED_PRODUCT: f64 = 1e3;

/// The floating components of a matrix. An empty row is one too.
#[derive(Clone, Debug, Default)]
pub(crate) struct Floating {
    /// The components' rising own unknowns, one component after the other.
    members: Vec<u32>,
    /// Where each ends, and who holds the rest of it.
    ends: Vec<(usize, SubComm)>,
    /// The rising empty rows. They are components too, after the others.
    isolated: Vec<u32>,
    /// Whether any rank has one.
    exists: bool,
    /// Whether one component has all unknowns of each rank.
    is_whole: bool,
    /// The null vectors' entries, if they are not all one.
    entries: Option<Arc<[f64]>>,
    /// The share of a load by which the error of those entries can unbalance it.
    uncertainty: f64,
    /// Rows outside the components whose sums are noise that outweighs a boundary condition.
    noisy: Vec<u32>,
}

/// Those of a definite matrix.
pub(crate) static NONE: Floating = Floating {
    members: Vec::new(),
    ends: Vec::new(),
    isolated: Vec::new(),
    exists: false,
    is_whole: false,
    entries: None,
    uncertainty: 0.0,
    noisy: Vec::new(),
};

/// The row sums of one component.
#[derive(Clone, Copy, Default)]
struct Totals {
    /// Of those beyond noise, in magnitude.
    ties: f64,
    /// Of the others, by sign.
    positive: f64,
    negative: f64,
    /// The largest share of its row that one of either sign has.
    positive_share: f64,
    negative_share: f64,
    /// One over the least size of a row.
    inverse_size: f64,
}

impl Totals {
    fn add<T: Real>(&mut self, sum: RowSum) {
        if sum.is_noise::<T>() {
            self.positive += sum.value.max(0.0);
            self.negative -= sum.value.min(0.0);
            self.positive_share = self.positive_share.max(sum.share());
            self.negative_share = self.negative_share.max(-sum.share());
        } else {
            self.ties += sum.value.abs();
        }
        self.inverse_size = self.inverse_size.max(sum.size.recip());
    }

    fn by_component<T: Real>(components: &Components, row_sums: &[RowSum]) -> Vec<Self> {
        let mut totals = vec![Self::default(); components.count()];
        row_sums.iter().enumerate().for_each(|(i, &sum)| totals[components.label(i)].add::<T>(sum));
        totals.into_iter().zip(&components.subcomms).map(|(own, subcomm)| own.over(subcomm)).collect()
    }

    /// Totals that are firm only if those of any union of the communicator's `pieces` are.
    fn worst_case(pieces: &[Self], comm: &Comm) -> Self {
        Self {
            ties: comm.least(pieces.iter().map(|piece| piece.ties).fold(f64::INFINITY, f64::min)),
            negative: comm.sums([pieces.iter().map(|piece| piece.negative).sum()])[0],
            inverse_size: comm.maxima([pieces.iter().map(|piece| piece.inverse_size).fold(0.0, f64::max)])[0],
            ..Self::default()
        }
    }

    /// Whether a boundary condition holds the component beyond doubt.
    fn is_firm(&self) -> bool {
        self.ties > 0.0 && !self.has_significant_noise()
    }

    fn over(self, subcomm: &SubComm) -> Self {
        let [ties, positive, negative] = subcomm.sums([self.ties, self.positive, self.negative]);
        let [positive_share, negative_share, inverse_size] =
            subcomm.maxima([self.positive_share, self.negative_share, self.inverse_size]);
        Self { ties, positive, negative, positive_share, negative_share, inverse_size }
    }

    /// Whether row sums that are all tiny are meant, as under a weak Robin condition. Noise has both signs.
    fn is_weakly_tied<T: Real>(&self, rounding: f64) -> bool {
        let stands_out = self.positive_share > OUTSTANDING * self.negative_share;
        let excess = if stands_out { BALANCED } else { LOPSIDED };
        self.positive_share > rounding * T::epsilon().widen() && self.positive > excess * self.negative
    }

    /// Whether a row's sum is like the negative ones, which are noise for sure. A larger one may be tiny too, and
    /// yet be a weak Robin condition on a stiff row.
    fn is_like_noise(&self, sum: RowSum) -> bool {
        (-self.negative_share..=BALANCED * self.negative_share).contains(&sum.share())
    }

    /// Whether noise is comparable to the boundary conditions, or to the softest couplings, which may be all that holds
    /// a stiff region.
    fn has_significant_noise(&self) -> bool {
        self.ties > 0.0 && self.negative > SIGNIFICANT_NOISE * self.ties.min(self.inverse_size.recip())
    }
}

impl Floating {
    /// The components on which constants cost no energy, but for the rounding of the entries.
    pub(crate) fn of<T: Real>(matrix: &SparseMatrix<T>, comm: &Comm) -> Self {
        // Only a connected grid is masked, so each of its pieces lies beside a fixed node.
        if matrix.masked_stencil().is_some() {
            return Self::default();
        }
        match matrix.stencil().map(|stencil| Ties::of(stencil)) {
            Some(Ties::Firm) => Self::default(),
            Some(Ties::None) => {
                let (len, ends) = (matrix.nrows(), vec![(matrix.nrows(), SubComm::default())]);
                Self {
                    members: (0..len as u32).collect(),
                    ends,
                    exists: true,
                    is_whole: true,
                    ..Self::default()
                }
            }
            Some(Ties::Unclear) | None => Self::find(matrix, comm, &|_| 1.0, ROUNDING),
        }
    }

    /// These rising rows alone, which are empty.
    pub(crate) fn of_empty_rows(isolated: Vec<u32>) -> Self {
        Self { exists: !isolated.is_empty(), isolated, ..Self::default() }
    }

    /// The components on which `vector` costs none. On each, its largest vᵢ²aᵢᵢ is one.
    pub(crate) fn along<T: Real>(matrix: &SparseMatrix<T>, comm: &Comm, vector: &Arc<[f64]>) -> Self {
        let floating = Self::find(matrix, comm, &|i| vector[i], MEAN_ROUNDING);
        let diagonal = floating
            .members
            .iter()
            .map(|&i| i as usize)
            .map(|i| vector[i].powi(2) * matrix.entry(i, i).widen());
        let least = comm.least(diagonal.filter(|&entry| entry > 0.0).fold(1.0, f64::min));
        let uncertainty = (KERNEL_NOISE / least).clamp(ROUNDED_KERNEL.0, ROUNDED_KERNEL.1);
        Self { entries: Some(Arc::clone(vector)), uncertainty, noisy: Vec::new(), ..floating }
    }

    fn find<T: Real>(
        matrix: &SparseMatrix<T>,
        comm: &Comm,
        vector: &(impl Fn(usize) -> f64 + Sync),
        rounding: f64,
    ) -> Self {
        let len = matrix.nrows();
        matrix.store_rows();
        // The search for components is serial, so the other threads add up rows meanwhile.
        let row_sums = || {
            let mut sums = vec![RowSum::default(); len];
            fill(&mut sums, |i| RowSum::new(matrix, i, vector));
            sums
        };
        let (mut pieces, row_sums) = join(len / 8, || Components::pieces(matrix), row_sums);
        // A porous image has more empty rows than others, so they share one label.
        let isolated: Vec<u32> = (0..len as u32).filter(|&i| row_sums[i as usize].size == 0.0).collect();
        let isolated = if comm.is_alone() { isolated } else { Vec::new() };
        pieces.merge(&isolated);
        // Joining the pieces takes as many rounds as the communicator is wide.
        if !comm.is_alone()
            && Totals::worst_case(&Totals::by_component::<T>(&pieces, &row_sums), comm).is_firm()
        {
            return Self::default();
        }
        let components = pieces.joined(matrix, comm);
        let totals = Totals::by_component::<T>(&components, &row_sums);
        if !comm.any(!totals.iter().all(Totals::is_firm)) {
            return Self::default();
        }
        Self::among::<T>(&components, &totals, &row_sums, rounding, isolated).known_to(comm, len)
    }

    fn known_to(self, comm: &Comm, len: usize) -> Self {
        let exists = comm.any(self.components().next().is_some());
        Self {
            exists,
            is_whole: exists && !comm.any(self.members.len() < len || self.ends.len() > 1),
            ..self
        }
    }

    /// The `components` that nothing holds, and the rows of the others that must be mended.
    fn among<T: Real>(
        Components { labels, subcomms }: &Components,
        totals: &[Totals],
        row_sums: &[RowSum],
        rounding: f64,
        isolated: Vec<u32>,
    ) -> Self {
        let totals_of = |i: u32| totals[labels[i as usize] as usize];
        let of_isolated = isolated.first().map(|&i| labels[i as usize]);
        let rows = (0..labels.len() as u32).filter(|&i| Some(labels[i as usize]) != of_isolated);
        let is_noisy = |&i: &u32| {
            let totals = totals_of(i);
            totals.has_significant_noise() && totals.is_like_noise(row_sums[i as usize])
        };
        let mut floating =
            Self { noisy: rows.clone().filter(is_noisy).collect(), isolated, ..Self::default() };

        let mut untied: Vec<u32> = rows.filter(|&i| totals_of(i).ties == 0.0).collect();
        untied.sort_by_key(|&i| labels[i as usize]);
        for component in untied.chunk_by(|&i, &j| labels[i as usize] == labels[j as usize]) {
            let (totals, subcomm) =
                (totals_of(component[0]), &subcomms[labels[component[0] as usize] as usize]);
            // The rounding of a few rows does not average out.
            let rounding = rounding + (ROUNDING - rounding) / subcomm.sum(component.len() as f64).sqrt();
            if !totals.is_weakly_tied::<T>(rounding) {
                floating.members.extend_from_slice(component);
                floating.ends.push((floating.members.len(), subcomm.clone()));
            }
        }
        floating
    }

    /// The same constant vectors, with unknown i as number `places[i]`. Isolated ones may be absent.
    pub(crate) fn renumbered(&self, places: &[u32]) -> Self {
        let moved = |unknowns: &[u32]| {
            let mut moved: Vec<u32> =
                unknowns.iter().map(|&i| places[i as usize]).filter(|&i| i != ABSENT).collect();
            moved.sort_unstable();
            moved
        };
        let members = self.components().take(self.ends.len()).flat_map(|own| moved(own.members)).collect();
        let (noisy, isolated, ends) = (moved(&self.noisy), moved(&self.isolated), self.ends.clone());
        let exists = self.exists && (self.isolated.is_empty() || ends.len() + isolated.len() > 0);
        Self { members, ends, isolated, exists, is_whole: self.is_whole, noisy, ..Self::default() }
    }

    /// The empty rows, in a process alone.
    pub(crate) fn isolated(&self) -> &[u32] {
        &self.isolated
    }

    /// Whether there is one, and nothing else.
    pub(crate) fn is_whole(&self) -> bool {
        self.is_whole
    }

    /// Whether no rank has any.
    pub(crate) fn is_empty(&self) -> bool {
        !self.exists
    }

    /// Whether the null vectors were computed, and so carry an error, and are not simply constants.
    pub(crate) fn is_computed(&self) -> bool {
        self.entries.is_some()
    }

    /// The share of a component's load up to which an imbalance is put down to rounding.
    pub(crate) fn imbalance_allowance<T: Real>(&self) -> f64 {
        ROUNDED_LOAD.max(self.uncertainty).max(ROUNDED_PRODUCT * T::epsilon().widen())
    }

    /// The rows outside the components that must be made to sum to zero, lest the matrix be indefinite.
    pub(super) fn noisy_rows(&self) -> &[u32] {
        &self.noisy
    }

    /// Those that this rank has unknowns of. Each must be served in this order, and by its whole subcommunicator.
    pub(crate) fn components(&self) -> impl Iterator<Item = Component<'_>> {
        let starts = [0].into_iter().chain(self.ends.iter().map(|end| end.0));
        let connected =
            starts.zip(&self.ends).map(|(start, (end, subcomm))| (&self.members[start..*end], subcomm));
        let all = connected.chain(self.isolated.chunks(1).map(|members| (members, &UNSHARED)));
        all.map(|(members, subcomm)| Component { members, subcomm, entries: self.entries.as_deref() })
    }
}

/// What the row sums of a stencil show without a look at its graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ties {
    /// It is connected, and every row sums to zero exactly.
    None,
    /// It is connected, some row sum is beyond noise, and none is negative noise.
    Firm,
    Unclear,
}

impl Ties {
    pub(super) fn of(stencil: &Stencil) -> Self {
        let len = stencil.extent().line_len();
        let in_line = |line: usize, sizes: &mut Vec<f64>| {
            stencil.write_sizes(line, 0..len, sizes);
            let rows = [stencil.sums(line), sizes];
            let is_noise = |sum: f64, size: f64| sum.abs() <= row_sum_noise::<f32>() * size;
            let largest = vector::max(rows, |[sum, size]| sum.abs() / size);
            (largest, vector::max(rows, |[sum, size]| f64::from((sum < 0.0) & is_noise(sum, size))))
        };
        match stencil.reduce_lines(|| vec![0.0; len], in_line).filter(|_| len > 1 && stencil.is_connected()) {
            Some((Max(0.0), _)) => Self::None,
            Some((Max(largest), Max(0.0))) if largest > row_sum_noise::<f32>() => Self::Firm,
            _ => Self::Unclear,
        }
    }
}

/// A row sum below this share of the row may be an error of the data.
pub(super) fn row_sum_noise<T: Real>() -> f64 {
    DATA_NOISE.max(ROUNDING * T::epsilon().widen())
}

/// Σⱼ vᵢaᵢⱼvⱼ, and the same sum of magnitudes.
#[derive(Clone, Copy, Default)]
struct RowSum {
    value: f64,
    size: f64,
}

impl RowSum {
    fn new<T: Real>(matrix: &SparseMatrix<T>, i: usize, vector: &impl Fn(usize) -> f64) -> Self {
        let terms = matrix.row(i).map(|(j, a)| vector(i) * a.widen() * vector(j));
        terms.fold(Self { value: 0.0, size: 0.0 }, |sum, term| Self {
            value: sum.value + term,
            size: sum.size + term.abs(),
        })
    }

    fn is_noise<T: Real>(&self) -> bool {
        self.value.abs() <= row_sum_noise::<T>() * self.size
    }

    fn share(&self) -> f64 {
        if self.size > 0.0 { self.value / self.size } else { 0.0 }
    }
}
