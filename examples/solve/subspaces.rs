//! The flags that choose the subspaces of the two-level methods.

use additive_schwarz::fem::System;
use additive_schwarz::{Composition, Decomposition, Result, SeparableConvex, SmoothConvex};

#[derive(Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Subspaces of the two-level methods")]
pub struct Subspaces {
    /// Cut the unknowns into this many subdomains [default: one for about 64 unknowns]
    #[arg(long, value_name = "N")]
    subdomains: Option<usize>,
    /// Take the subdomains from the partitions in the mesh file
    #[arg(long, requires = "mesh", conflicts_with_all = ["subdomains", "refine", "algebraic"])]
    pub partitions: bool,
    /// Grow each subdomain by this many layers [default: 2 in 2D, 1 in 3D]
    #[arg(long, value_name = "LAYERS")]
    overlap: Option<usize>,
    /// The coarse space [default: adapted, with these flags or where the diffusion jumps]
    #[arg(long, value_enum)]
    coarse: Option<Coarse>,
    /// The threshold of a spectral coarse space [default: 1.25]
    #[arg(long, value_name = "X", requires = "coarse")]
    threshold: Option<f64>,
    /// How the corrections are put together [default: additive]
    #[arg(long, value_enum)]
    composition: Option<CompositionName>,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
enum Coarse {
    /// One level only
    None,
    /// One function for each subdomain
    Nicolaides,
    /// Functions that follow the diffusion and are not negative
    Adapted,
    /// GenEO: from the cells, or from the matrix with --algebraic
    #[value(alias = "geneo")]
    Spectral,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
enum CompositionName {
    /// All at once
    Additive,
    /// A coarse step before and after the subdomains
    Hybrid,
    /// One colour after the other
    Multiplicative,
}

/// What a decomposition is made from.
pub struct Source<'a, G, F: SmoothConvex<Scalar = f64>> {
    pub system: &'a System<G, f64, F>,
    /// That of the problem which is solved.
    pub smooth: &'a F,
    /// Whether the mesh must not be used.
    pub is_algebraic: bool,
    /// The partition of each cell, if the subdomains are to be those.
    pub labels: Option<&'a [usize]>,
}

impl Subspaces {
    pub fn composition(&self) -> Composition {
        match self.composition {
            None | Some(CompositionName::Additive) => Composition::Additive,
            Some(CompositionName::Hybrid) => Composition::Hybrid,
            Some(CompositionName::Multiplicative) => Composition::Multiplicative,
        }
    }

    pub fn decomposition<G: SeparableConvex, F: SmoothConvex<Scalar = f64>>(
        &self,
        Source { system, smooth, is_algebraic, labels }: Source<'_, G, F>,
    ) -> Result<Decomposition> {
        const USUAL_UNKNOWNS: usize = 64;
        let matrix = smooth.as_quadratic().or(smooth.approximation()).expect("a system has either").matrix();
        let overlap = self.overlap.unwrap_or(if system.mesh().dimension() == 2 { 2 } else { 1 });
        let count = self.subdomains.or(self.overlap.map(|_| matrix.nrows().div_ceil(USUAL_UNKNOWNS).max(1)));
        let decomposition = match (labels, count, is_algebraic) {
            (Some(labels), ..) => system.labelled_decomposition(labels, overlap),
            (None, Some(count), true) => Decomposition::partitioned(matrix, count, overlap),
            (None, Some(count), false) => system.partitioned_decomposition(count, overlap),
            (None, None, true) => Decomposition::automatic(matrix),
            (None, None, false) => system.decomposition(),
        }?;
        let (threshold, is_adapted) = (self.threshold.unwrap_or(1.25), labels.is_some() || count.is_some());
        match self.coarse {
            Some(Coarse::None) => Ok(decomposition.without_coarse_space()),
            Some(Coarse::Nicolaides) => decomposition.with_nicolaides_space(matrix),
            Some(Coarse::Adapted) if !is_adapted => decomposition.with_adapted_space(matrix),
            Some(Coarse::Spectral) if is_algebraic => decomposition.with_spectral_space(matrix, threshold),
            Some(Coarse::Spectral) => system.spectral_decomposition(decomposition, threshold),
            Some(Coarse::Adapted) | None => Ok(decomposition),
        }
    }
}
