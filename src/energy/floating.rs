//! The kernel of A: one positive vector on each connected component that no boundary condition holds.

use std::sync::Arc;

use super::inspect::DATA_NOISE;
use crate::linalg::SparseMatrix;
use crate::linalg::graph::component_roots;
use crate::linalg::parallel::{Max, reduce};
use crate::scalar::Real;

/// A row sum within this many units of rounding of the row's size is zero.
const ROUNDING: f64 = 4.0;
/// Row sums are noise if the positive ones outweigh the negative ones by no more than this factor.
const LOPSIDED: f64 = 10.0;
/// The significant digits that mark a number as read from text.
const TEXT_DIGITS: std::ops::RangeInclusive<usize> = 12..=15;

/// The floating components of a matrix. An empty row is one too.
#[derive(Clone, Debug, Default)]
pub(crate) struct Floating {
    /// The components' rising unknowns, one component after the other.
    members: Vec<u32>,
    ends: Vec<usize>,
    /// The kernel vectors' entries, if they are not all one.
    entries: Option<Arc<[f64]>>,
}

/// The kernel of a definite matrix.
pub(crate) static NONE: Floating = Floating { members: Vec::new(), ends: Vec::new(), entries: None };

impl Floating {
    /// The components on which constants cost no energy, but for the rounding of the entries.
    pub(crate) fn of<T: Real>(matrix: &SparseMatrix<T>) -> Self {
        Self::find(matrix, &|_| 1.0)
    }

    /// The components on which `vector` costs none.
    pub(crate) fn along<T: Real>(matrix: &SparseMatrix<T>, vector: &Arc<[f64]>) -> Self {
        Self { entries: Some(Arc::clone(vector)), ..Self::find(matrix, &|i| vector[i]) }
    }

    fn find<T: Real>(matrix: &SparseMatrix<T>, vector: &impl Fn(usize) -> f64) -> Self {
        let roots = component_roots(matrix);
        let mut is_tied = vec![false; roots.len()];
        for (i, &root) in roots.iter().enumerate() {
            let is_tied = &mut is_tied[root as usize];
            *is_tied = *is_tied || RowSum::new(matrix, i, vector).share().abs() > noise::<T>();
        }
        let mut candidates: Vec<u32> = (0..roots.len() as u32).collect();
        candidates.retain(|&i| !is_tied[roots[i as usize] as usize]);
        candidates.sort_by_key(|&i| roots[i as usize]);

        let mut floating = Self::default();
        for component in candidates.chunk_by(|&i, &j| roots[i as usize] == roots[j as usize]) {
            if !is_weakly_tied(matrix, component, vector) {
                floating.members.extend_from_slice(component);
                floating.ends.push(floating.members.len());
            }
        }
        floating
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// Whether the kernel vectors were computed, and so carry an error, and are not simply constants.
    pub(crate) fn is_computed(&self) -> bool {
        self.entries.is_some()
    }

    pub(crate) fn components(&self) -> impl Iterator<Item = &[u32]> {
        let starts = [0].into_iter().chain(self.ends.iter().copied());
        starts.zip(&self.ends).map(|(start, &end)| &self.members[start..end])
    }

    /// The unknowns of a component, with the entries of its kernel vector.
    pub(crate) fn vector<'a>(
        &'a self,
        component: &'a [u32],
    ) -> impl Iterator<Item = (usize, f64)> + Clone + 'a {
        component.iter().map(|&i| (i as usize, self.entry(i as usize)))
    }

    /// The entry of the kernel vector at an unknown of its component.
    #[inline]
    pub(crate) fn entry(&self, i: usize) -> f64 {
        self.entries.as_ref().map_or(1.0, |entries| entries[i])
    }
}

/// Whether a row sum is negative by more than noise. If none is, constants are as smooth as any vector.
pub(crate) fn has_negative_row_sum<T: Real>(matrix: &SparseMatrix<T>) -> bool {
    let deficit = |i: usize| -RowSum::new(matrix, i, &|_| 1.0).share();
    reduce(matrix.nrows(), |rows| Max(rows.map(deficit).fold(0.0, f64::max))).0 > noise::<T>()
}

fn noise<T: Real>() -> f64 {
    DATA_NOISE.max(ROUNDING * T::epsilon().widen())
}

/// Σⱼ vᵢaᵢⱼvⱼ, and the same sum of magnitudes.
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

    fn share(&self) -> f64 {
        if self.size > 0.0 { self.value / self.size } else { 0.0 }
    }
}

/// Whether row sums that are all tiny are meant, as under a weak Robin condition. Noise has both signs,
/// or is of the size that the digits of the entries explain.
fn is_weakly_tied<T: Real>(
    matrix: &SparseMatrix<T>,
    component: &[u32],
    vector: &impl Fn(usize) -> f64,
) -> bool {
    let (mut positive, mut negative, mut worst) = (0.0, 0.0, 0.0_f64);
    for &i in component {
        let sum = RowSum::new(matrix, i as usize, vector);
        positive += sum.value.max(0.0);
        negative -= sum.value.min(0.0);
        worst = worst.max(sum.share());
    }
    worst > ROUNDING * T::epsilon().widen()
        && positive > LOPSIDED * negative
        && worst > text_rounding(matrix, component)
}

/// The relative rounding of couplings that have been through a text file, or zero if they have not.
fn text_rounding<T: Real>(matrix: &SparseMatrix<T>, component: &[u32]) -> f64 {
    const SAMPLE: usize = 64;
    let rows = component.iter().step_by(component.len().div_ceil(SAMPLE)).map(|&i| i as usize);
    let couplings = rows.flat_map(|i| matrix.row(i).filter(move |&(j, _)| j != i));
    let digits =
        |a: T| format!("{a:e}").bytes().take_while(|&byte| byte != b'e').filter(u8::is_ascii_digit).count();
    let most = couplings.map(|(_, a)| digits(a)).max().filter(|most| TEXT_DIGITS.contains(most));
    most.map_or(0.0, |most| 5.0 * 0.1_f64.powi(most as i32))
}
