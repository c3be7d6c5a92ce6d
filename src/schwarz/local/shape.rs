//! What subdomains with equal matrices share: the packed matrix, the analysis and the factor.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hasher};
use std::sync::{Arc, Mutex};

use crate::energy::operator::{Units, l1_diagonal};
use crate::error::{Error, Result};
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::{Cholesky, Regularization, Scratch};
use crate::linalg::comm::ALONE;
use crate::linalg::operator::Operator;
use crate::linalg::tasks::lock;
use crate::scalar::Real;

#[derive(Debug)]
pub(super) struct Shape<T> {
    pub(super) matrix: SparseMatrix,
    pub(super) packed: Operator<T>,
    pub(super) l1_diagonal: Vec<T>,
    pub(super) cholesky: Arc<Cholesky>,
    /// The factor of `matrix` alone, which serves until the term's curvature nears the `margins`.
    pub(super) factor: Vec<f64>,
    pub(super) margins: Vec<f64>,
    pub(super) regularization: Regularization,
}

type Shelf<Key, T> = Mutex<HashMap<Key, Arc<Shape<T>>>>;

/// The shapes met so far, by the hash of their pattern and by that of their values.
pub(super) struct Catalogue<T> {
    patterns: Shelf<u64, T>,
    shapes: Shelf<(u64, u64), T>,
    regularization: Regularization,
}

/// One thread's buffers for cutting subdomains out of the matrix.
#[derive(Default)]
pub(super) struct Cutter {
    /// One more than each unknown's place in the subdomain, or zero outside it.
    places: Vec<u32>,
    offsets: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<f64>,
    scratch: Scratch,
}

impl Cutter {
    fn cut(&mut self, matrix: &SparseMatrix, nodes: &[u32]) {
        if self.places.is_empty() {
            self.places = vec![0; matrix.ncols()];
        }
        nodes.iter().zip(1..).for_each(|(&node, place)| self.places[node as usize] = place);
        self.offsets.clear();
        self.columns.clear();
        self.values.clear();
        self.offsets.push(0);
        for &node in nodes {
            for (j, value) in matrix.row(node as usize) {
                if let Some(place) = self.places[j].checked_sub(1) {
                    self.columns.push(place);
                    self.values.push(value);
                }
            }
            self.offsets.push(self.columns.len());
        }
        nodes.iter().for_each(|&node| self.places[node as usize] = 0);
    }

    fn hashes(&self) -> (u64, u64) {
        let mut hasher = DefaultHasher::new();
        std::hash::Hash::hash(&self.columns, &mut hasher);
        let mix = |hash: u64, value: &f64| hash.rotate_left(7).wrapping_add(value.to_bits());
        (hasher.finish(), self.values.iter().fold(0, mix))
    }

    fn has_pattern(&self, matrix: &SparseMatrix) -> bool {
        let (offsets, columns, _) = matrix.parts();
        offsets == self.offsets && columns == self.columns
    }
}

impl<T: Real> Catalogue<T> {
    pub(super) fn new(regularization: Regularization) -> Self {
        Self { patterns: Mutex::default(), shapes: Mutex::default(), regularization }
    }

    /// The shape of the subdomain on these rising `nodes`. Whether it is shared changes no result.
    ///
    /// Its `previous` shape lends the analysis if the pattern has stayed.
    pub(super) fn shape(
        &self,
        matrix: &SparseMatrix,
        nodes: &[u32],
        previous: Option<&Arc<Shape<T>>>,
        cutter: &mut Cutter,
    ) -> Result<Arc<Shape<T>>> {
        cutter.cut(matrix, nodes);
        let key = cutter.hashes();
        let twin = lock(&self.shapes).get(&key).cloned();
        if let Some(twin) =
            twin.filter(|twin| cutter.has_pattern(&twin.matrix) && twin.matrix.parts().2 == cutter.values)
        {
            return Ok(twin);
        }
        let relative = lock(&self.patterns).get(&key.0).cloned();
        let shape = Arc::new(self.factorized(nodes, relative.iter().chain(previous), cutter)?);
        lock(&self.patterns).insert(key.0, Arc::clone(&shape));
        lock(&self.shapes).insert(key, Arc::clone(&shape));
        Ok(shape)
    }

    /// The shape that the `cutter` holds, with the analysis of the first of the `relatives` that has its pattern.
    fn factorized<'a>(
        &self,
        nodes: &[u32],
        mut relatives: impl Iterator<Item = &'a Arc<Shape<T>>>,
        cutter: &mut Cutter,
    ) -> Result<Shape<T>> {
        let matrix = SparseMatrix::from_parts(
            nodes.len(),
            cutter.offsets.clone(),
            cutter.columns.clone(),
            cutter.values.clone(),
        );
        let cholesky = match relatives.find(|relative| cutter.has_pattern(&relative.matrix)) {
            Some(relative) => Arc::clone(&relative.cholesky),
            None => Arc::new(Cholesky::analyze(&matrix)?),
        };
        let (units, mut factor) = (Units::of(&matrix, &ALONE), Vec::new());
        let row_sums = units.diagonal_bound(&matrix, &ALONE);
        let mut factorize = |regularization: Regularization| -> Result<Vec<f64>> {
            cholesky
                .factorize((&matrix, &cutter.values), &[], regularization, &mut factor, &mut cutter.scratch)
                .map_err(|row| Error::indefinite(nodes[row] as usize))?;
            Ok(cholesky.margins(&factor, &row_sums, &mut cutter.scratch))
        };
        let (mut margins, mut regularization) = (factorize(self.regularization)?, self.regularization);
        if let Some(stronger) = regularization.after::<T>(&margins, &row_sums) {
            (margins, regularization) = (factorize(stronger)?, stronger);
        }
        let (packed, l1_diagonal) = (units.pack(&matrix, nodes.len()), l1_diagonal(row_sums, &ALONE));
        Ok(Shape { packed, l1_diagonal, matrix, cholesky, factor, margins, regularization })
    }
}
