//! Random departures from the default subspaces of additive Schwarz.

use additive_schwarz::{Composition, Decomposition, Real, Result, SparseMatrix};
use serde::{Deserialize, Serialize};

use super::random::Random;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
enum Coarse {
    #[default]
    Unchanged,
    Adapted,
    Nicolaides,
    Spectral,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Subspaces {
    /// The most subdomains and their overlap.
    partition: Option<(usize, usize)>,
    coarse: Coarse,
    composition: usize,
}

impl Subspaces {
    pub fn draw(random: &mut Random) -> Self {
        use Coarse::*;
        let drawn = Self {
            partition: random.chance(0.5).then(|| (1 + random.below(40), random.below(4))),
            coarse: random.pick(&[Unchanged, Adapted, Nicolaides, Spectral]),
            composition: random.pick(&[0, 0, 1, 2]),
        };
        if random.chance(0.5) { drawn } else { Self::default() }
    }

    pub fn composition(self) -> Composition {
        [Composition::Additive, Composition::Hybrid, Composition::Multiplicative][self.composition]
    }

    pub fn applied<T: Real>(self, default: Decomposition, matrix: &SparseMatrix<T>) -> Result<Decomposition> {
        // Parts that are smaller than a row would grow into many copies of one dense subdomain.
        let affordable = matrix.nrows().pow(2) / matrix.entry_count().max(matrix.nrows()).max(1);
        let subdomains = match self.partition {
            Some((most, overlap)) => {
                Decomposition::partitioned(matrix, most.min(affordable).max(1), overlap)?
            }
            None => default,
        };
        match self.coarse {
            Coarse::Unchanged => Ok(subdomains),
            Coarse::Adapted => subdomains.with_adapted_space(matrix),
            Coarse::Nicolaides => subdomains.with_nicolaides_space(matrix),
            Coarse::Spectral => subdomains.with_spectral_space(matrix, 2.0),
        }
    }
}
