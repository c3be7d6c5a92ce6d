//! The ends of the spectrum of a preconditioned matrix.

/// An interval for the eigenvalues of BA, where B is a linear Schwarz operator.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Spectrum {
    /// The lower end.
    pub least: f64,
    /// The upper end.
    pub greatest: f64,
}

impl Spectrum {
    /// The ratio of the ends. Conjugate gradients need a number of steps in proportion to its square root.
    pub fn condition_number(&self) -> f64 {
        self.greatest / self.least
    }
}
