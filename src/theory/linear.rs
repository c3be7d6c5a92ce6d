//! The linear Schwarz operator B: its spectrum, and the splitting of least energy that it defines.

use faer::{Mat, Side};

use super::{Analysis, Splitting};
use crate::error::{Error, Result};
use crate::linalg::vector::{dot, update_all};
use crate::scalar::pseudo_random;
use crate::schwarz::Composition;
use crate::schwarz::linear::{LinearSchwarz, LinearVectors, Variant};
use crate::space::{AnalyzedMatrix, Cover, Spectrum};

/// Conjugate gradients end when the residual has fallen by this factor, by which time they have met every mode...
const TOLERANCE: f64 = 1e-12;
/// ...or after so many steps.
const MAX_STEPS: usize = 1500;

impl Analysis<'_> {
    /// The least and the greatest eigenvalue of BA, for the operator B of
    /// [`Preconditioner::schwarz_with`](crate::Preconditioner::schwarz_with).
    ///
    /// They come from the Lanczos matrix of one solve by conjugate gradients, so they are approached from inside. For
    /// the additive operator, one over the least is the C₀² of the best linear splitting.
    ///
    /// ```
    /// use additive_schwarz::fem::{Equation, Mesh};
    /// use additive_schwarz::{Composition, terms::Zero, theory::Analysis};
    ///
    /// let system = Equation::new(&Mesh::unit_square(32)?).zero_boundary().assemble(Zero)?;
    /// let decomposition = system.box_decomposition(4, 2)?;
    /// let spectrum = Analysis::new(system.problem(), &decomposition)?.spectrum(Composition::Additive)?;
    /// assert!(spectrum.greatest <= 5.0 && spectrum.condition_number() < 7.0);
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    ///
    /// # Errors
    /// A matrix that is singular or indefinite, or too little memory for the subspaces.
    pub fn spectrum(&self, composition: Composition) -> Result<Spectrum> {
        self.check_definite("the spectrum")?;
        let (operator, mut vectors) = (self.linear_operator(composition)?, LinearVectors::default());
        // With this scaling, a mode shows in the first residual however small its eigenvalue is.
        let noise = |(i, diagonal): (usize, f64)| (pseudo_random(i) - 0.5) * diagonal.sqrt();
        let (_, steps) = conjugate_gradients(
            &mut |x, image| self.apply_matrix(x, image),
            &mut |residual, x| operator.apply(residual, x, &mut vectors),
            self.matrix().diagonal().into_iter().enumerate().map(noise).collect(),
        );
        if steps.is_empty() {
            return Ok(Spectrum { least: 1.0, greatest: 1.0 });
        }
        let values = lanczos_matrix(&steps).self_adjoint_eigenvalues(Side::Lower);
        let values =
            values.map_err(|_| Error::NonFinite { what: "the spectrum", index: 0, value: f64::NAN })?;
        Ok(Spectrum { least: values[0], greatest: values[values.len() - 1] })
    }

    /// The splitting that minimises Σₖ|wₖ|², but for rounding: wₖ = Aₖ⁻¹Rₖy, where By = w.
    pub(super) fn least_splitting(&self, w: &[f64]) -> Result<Splitting> {
        let (operator, mut vectors) =
            (self.linear_operator(Composition::Additive)?, LinearVectors::default());
        let (y, _) = conjugate_gradients(
            &mut |y, image| operator.apply(y, image, &mut vectors),
            &mut |residual, y| self.apply_matrix(residual, y),
            w.to_vec(),
        );
        operator.apply(&y, &mut vec![0.0; w.len()], &mut vectors);
        let ((coarse, local), cover) = (vectors.parts(), operator.cover());
        let in_own_order = |(k, members): (usize, &[usize])| {
            let place = |&i: &usize| cover.subdomain(k).partition_point(|&other| (other as usize) < i);
            members.iter().map(|i| local[cover.offset(k) + place(i)]).collect()
        };
        Ok(Splitting::new(coarse.to_vec(), self.subdomains().enumerate().map(in_own_order).collect()))
    }

    fn linear_operator(&self, composition: Composition) -> Result<LinearSchwarz<f64>> {
        let cover = Cover::new(self.decomposition, self.weights.len())?;
        let (matrix, basis) = (AnalyzedMatrix::new(&self.metric), self.decomposition.coarse_basis());
        LinearSchwarz::new(&matrix, cover, basis, Variant::Symmetric(composition))
    }

    fn apply_matrix(&self, x: &[f64], image: &mut [f64]) {
        image.iter_mut().enumerate().for_each(|(i, entry)| *entry = self.matrix().row_dot(i, x));
    }
}

/// The factor β on the direction before, and the length α of one step of conjugate gradients.
struct Step {
    conjugation: f64,
    length: f64,
}

type Map<'a> = &'a mut dyn FnMut(&[f64], &mut [f64]);

/// Solves for a `residual` from zero. Returns the solution and the steps to it.
fn conjugate_gradients(
    operator: Map<'_>,
    preconditioner: Map<'_>,
    mut residual: Vec<f64>,
) -> (Vec<f64>, Vec<Step>) {
    let [mut solution, mut direction, mut image] = [(); 3].map(|()| vec![0.0; residual.len()]);
    let (mut steps, mut first, mut last) = (Vec::new(), None, f64::INFINITY);
    while steps.len() < MAX_STEPS {
        preconditioner(&residual, &mut image);
        let energy = dot(&residual, &image);
        let conjugation = energy / std::mem::replace(&mut last, energy);
        update_all(&mut direction, [&image], move |p, [z]| z + conjugation * p);
        operator(&direction, &mut image);
        let length = energy / dot(&direction, &image);
        let is_open = energy > TOLERANCE * TOLERANCE * *first.get_or_insert(energy);
        if !(is_open && length > 0.0 && length.is_finite()) {
            break;
        }
        update_all(&mut solution, [&direction], move |x, [p]| x + length * p);
        update_all(&mut residual, [&image], move |r, [q]| r - length * q);
        steps.push(Step { conjugation, length });
    }
    (solution, steps)
}

/// The lower triangle of the preconditioned operator in the basis of the residuals.
fn lanczos_matrix(steps: &[Step]) -> Mat<f64> {
    let mut matrix = Mat::zeros(steps.len(), steps.len());
    for (k, step) in steps.iter().enumerate() {
        matrix[(k, k)] = step.length.recip();
        if let Some(before) = k.checked_sub(1) {
            matrix[(k, k)] += step.conjugation / steps[before].length;
            matrix[(k, before)] = step.conjugation.sqrt() / steps[before].length;
        }
    }
    matrix
}
