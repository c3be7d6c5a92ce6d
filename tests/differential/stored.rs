//! A trial as a file, so that it stays the same problem when the generator changes: CBOR in a zlib stream.

use additive_schwarz::{Decomposition, Hierarchy, SpaceDecomposition, SparseMatrix};
use miniz_oxide::deflate::compress_to_vec_zlib;
use miniz_oxide::inflate::decompress_to_vec_zlib;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::operator::{Entries, entries_of};
use super::trial::Trial;

#[allow(dead_code, reason = "only the benchmark stores problems")]
pub fn to_bytes(trial: &Trial) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(trial, &mut bytes).unwrap();
    compress_to_vec_zlib(&bytes, 10)
}

pub fn from_bytes(bytes: &[u8]) -> Trial {
    ciborium::from_reader(&decompress_to_vec_zlib(bytes).unwrap()[..]).unwrap()
}

/// The numbers of rows and columns, and the entries.
#[derive(Serialize, Deserialize)]
struct Triplets(usize, usize, Entries);

impl Triplets {
    fn of(matrix: &SparseMatrix) -> Self {
        Self(matrix.nrows(), matrix.ncols(), entries_of(matrix))
    }

    fn into_matrix(self) -> SparseMatrix {
        SparseMatrix::from_triplets(self.0, self.1, self.2).unwrap()
    }
}

pub mod matrix {
    use super::*;

    pub fn serialize<S: Serializer>(matrix: &SparseMatrix, serializer: S) -> Result<S::Ok, S::Error> {
        Triplets::of(matrix).serialize(serializer)
    }

    pub fn deserialize<'a, D: Deserializer<'a>>(deserializer: D) -> Result<SparseMatrix, D::Error> {
        Triplets::deserialize(deserializer).map(Triplets::into_matrix)
    }
}

pub mod spaces {
    use super::*;

    type Spaces = Option<(Hierarchy, Decomposition)>;

    #[derive(Serialize, Deserialize)]
    struct Lists {
        prolongations: Vec<Triplets>,
        subdomains: Vec<Vec<usize>>,
        coarse_basis: Option<Triplets>,
    }

    pub fn serialize<S: Serializer>(spaces: &Spaces, serializer: S) -> Result<S::Ok, S::Error> {
        let lists = spaces.as_ref().map(|(hierarchy, decomposition)| Lists {
            prolongations: hierarchy.prolongations().iter().map(Triplets::of).collect(),
            subdomains: (0..decomposition.subdomain_count())
                .map(|k| decomposition.subdomain(k).to_vec())
                .collect(),
            coarse_basis: decomposition.coarse_basis().map(Triplets::of),
        });
        lists.serialize(serializer)
    }

    pub fn deserialize<'a, D: Deserializer<'a>>(deserializer: D) -> Result<Spaces, D::Error> {
        let spaces = |Lists { prolongations, subdomains, coarse_basis }| {
            let prolongations: Vec<_> = prolongations.into_iter().map(Triplets::into_matrix).collect();
            let with_basis = |subdomains: Decomposition, basis: Triplets| {
                subdomains.with_coarse_basis(&basis.into_matrix())
            };
            let decomposition = coarse_basis.into_iter().fold(Decomposition::new(subdomains), with_basis);
            (Hierarchy::new(&prolongations).unwrap(), decomposition)
        };
        Ok(Option::<Lists>::deserialize(deserializer)?.map(spaces))
    }
}
