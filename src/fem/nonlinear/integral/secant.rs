//! The stiffness of one cell on the way from its flux σ(g) to a predicted flux σ̂.
//!
//! It is the tangent if σ̂ = σ, so that Newton's method keeps its rate, and it is always positive semidefinite, so that
//! each correction descends. Only the flux and the tangent of the density are used, whatever its form.

use crate::fem::element::vector::{Tensor, Vector, combine, dot, length, minus, scaled};

/// A flux that stiffens is taken to be linear over a change of up to this share.
const NEARLY_LINEAR: f64 = 0.02;
/// The way to a larger flux is found within this factor.
const SEARCH_ACCURACY: f64 = 1.2;
/// It is looked for between the inverse of this and itself.
const LONGEST_WAY: f64 = 1e60;

/// All fluxes are counted from that at g = 0.
pub(super) struct Cell<'a> {
    pub(super) gradient: Vector,
    pub(super) flux: Vector,
    pub(super) tangent: Tensor,
    pub(super) flux_at: &'a dyn Fn(Vector) -> Vector,
}

#[inline(always)]
fn add_outer(tensor: &mut Tensor, factor: f64, vector: Vector) {
    for (row, entry) in tensor.iter_mut().zip(vector) {
        *row = combine([1.0, factor * entry], &[*row, vector]);
    }
}

impl Cell<'_> {
    #[inline(always)]
    pub(super) fn stiffness_towards(&self, predicted: Vector) -> Tensor {
        let (mut stiffness, slope, [present, wanted]) =
            (self.tangent, length(self.gradient), [self.flux, predicted].map(length));
        if slope > 0.0 && present > 0.0 {
            self.aim_inward(&mut stiffness, slope, scaled((present / wanted).min(1.0), predicted));
        }
        if wanted > (1.0 + NEARLY_LINEAR) * present {
            self.aim_outward(&mut stiffness, predicted);
        }
        stiffness
    }

    /// Sets the stiffness along g to the secant down to a flux that is no larger than σ.
    #[inline(always)]
    fn aim_inward(&self, stiffness: &mut Tensor, slope: f64, predicted: Vector) {
        let along = scaled(slope.recip(), self.gradient);
        let (image, flux) = (combine(along, &self.tangent), dot(self.flux, along));
        let (chord, tangent, share) =
            (flux / slope, dot(image, along), (dot(predicted, along) / flux).clamp(-1.0, 1.0));
        if tangent < chord && share < 1.0 {
            // As Chan, Golub and Mulet have it. For W = |g| it is the exact secant.
            add_outer(stiffness, (1.0 - share) * (chord - tangent), along);
        }
        // A flux that only turns must not soften the cell.
        let share = length(predicted) / length(self.flux);
        if tangent > chord && chord > 0.0 && share < 1.0 - NEARLY_LINEAR {
            // That of the power law with this chord and this tangent.
            let secant = chord * (1.0 - share) / (1.0 - share.powf(chord / tangent));
            add_outer(stiffness, (secant - tangent).min(0.0), scaled(tangent.recip(), image));
        }
    }

    /// Raises the stiffness to the secant up to a larger flux, if the law reaches that sooner.
    fn aim_outward(&self, stiffness: &mut Tensor, predicted: Vector) {
        let wanted = length(predicted);
        let along = scaled(wanted.recip(), predicted);
        let (gap, model) = (wanted - dot(self.flux, along), dot(combine(along, stiffness), along));
        let end_of = |way: f64| combine([1.0, way], &[self.gradient, along]);
        let falls_short = |way: f64| dot((self.flux_at)(end_of(way)), along) <= wanted;
        let mut long = (gap / model).min(LONGEST_WAY) / SEARCH_ACCURACY;
        if long.is_nan() || falls_short(long) {
            return;
        }
        let (mut short, mut reach) = (long / 2.0, 2.0);
        while short > LONGEST_WAY.recip() && !falls_short(short) {
            reach *= reach;
            (short, long) = (short / reach, short);
        }
        while long > SEARCH_ACCURACY * short && short > 0.0 {
            let middle = short.sqrt() * long.sqrt();
            *(if falls_short(middle) { &mut short } else { &mut long }) = middle;
        }
        let chord =
            |flux: f64, gradient: Vector| Some(flux / length(gradient)).filter(|chord| chord.is_finite());
        let present = chord(length(self.flux), self.gradient).unwrap_or(model);
        let across = chord(wanted, end_of(long)).map_or(0.0, |chord| (chord - present).max(0.0));
        (0..3).for_each(|axis| stiffness[axis][axis] += across);
        add_outer(stiffness, gap / long - model - across, along);
    }

    /// The flux after a linear step with this `stiffness` to another `gradient`.
    #[inline(always)]
    pub(super) fn predict(&self, stiffness: &Tensor, gradient: Vector) -> Vector {
        combine([1.0, 1.0], &[self.flux, combine(minus(gradient, self.gradient), stiffness)])
    }
}
