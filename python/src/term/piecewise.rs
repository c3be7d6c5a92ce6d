//! A user's own term, as a table of polynomials that SciPy has made. Reading it takes no call to Python.

use additive_schwarz::{Real, SeparableConvex};

/// φ from `start` to the next piece, as a polynomial in y − `origin`.
struct Piece {
    start: f64,
    origin: f64,
    /// φ at the origin.
    energy: f64,
    /// The coefficients of φ′, by rising power.
    reaction: [f64; 4],
    starts_at_kink: bool,
}

impl Piece {
    #[inline(always)]
    fn value(&self, y: f64) -> f64 {
        let (t, [a, b, c, d]) = (y - self.origin, self.reaction);
        self.energy + t * (a + t * (b * 0.5 + t * (c * (1.0 / 3.0) + t * (d * 0.25))))
    }

    #[inline(always)]
    fn derivative(&self, y: f64) -> f64 {
        let (t, [a, b, c, d]) = (y - self.origin, self.reaction);
        a + t * (b + t * (c + t * d))
    }

    /// The table has been checked to be monotone, so a negative slope is rounding.
    #[inline(always)]
    fn second_derivative(&self, y: f64) -> f64 {
        let (t, [_, b, c, d]) = (y - self.origin, self.reaction);
        (b + t * (2.0 * c + t * (3.0 * d))).max(0.0)
    }
}

pub struct Piecewise {
    pieces: Vec<Piece>,
    kinks: Vec<f64>,
    /// The first breakpoint and the pieces per unit of y, which find a piece at once if they are evenly spaced.
    first: f64,
    density: f64,
}

impl Piecewise {
    /// The `table` has the fields of each piece in turn. The first starts at −∞, and the last reaches to +∞.
    pub fn new<T: Real>(table: &[f64], scale: f64) -> Self {
        let piece = |&[start, origin, energy, a, b, c, d, kink]: &[f64; 8]| Piece {
            // An iterate can rest on a kink only if that is a number of its precision.
            start: T::of(start).widen(),
            origin,
            energy: scale * energy,
            reaction: [a, b, c, d].map(|coefficient| scale * coefficient),
            starts_at_kink: kink != 0.0,
        };
        let pieces: Vec<Piece> = table.as_chunks().0.iter().map(piece).collect();
        let kinks = pieces.iter().filter(|piece| piece.starts_at_kink).map(|piece| piece.start).collect();
        let (first, last) = (pieces[1].start, pieces[pieces.len() - 1].start);
        Self { first, density: (pieces.len() - 2) as f64 / (last - first), pieces, kinks }
    }

    #[inline(always)]
    fn place(&self, y: f64) -> usize {
        let guess = ((y - self.first) * self.density + 1.0) as u32 as usize;
        match self.pieces.get(guess..guess + 2) {
            Some([piece, next]) if piece.start <= y && y < next.start => guess,
            _ => self.pieces[1..].partition_point(|piece| piece.start <= y),
        }
    }

    #[inline(always)]
    fn read<T: Real>(&self, y: T, function: impl Fn(&Piece, f64) -> f64) -> T {
        T::of(function(&self.pieces[self.place(y.widen())], y.widen()))
    }
}

impl<T: Real> SeparableConvex<T> for Piecewise {
    #[inline]
    fn value(&self, _: usize, y: T) -> T {
        self.read(y, Piece::value)
    }

    #[inline]
    fn derivative(&self, _: usize, y: T) -> T {
        self.read(y, Piece::derivative)
    }

    #[inline]
    fn second_derivative(&self, _: usize, y: T) -> T {
        self.read(y, Piece::second_derivative)
    }

    #[inline]
    fn one_sided_derivatives(&self, _: usize, y: T) -> (T, T) {
        let (y, place) = (y.widen(), self.place(y.widen()));
        let piece = &self.pieces[place];
        let right = piece.derivative(y);
        let is_at_kink = piece.starts_at_kink && y == piece.start;
        let left = if is_at_kink { self.pieces[place - 1].derivative(y).min(right) } else { right };
        (T::of(left), T::of(right))
    }

    #[inline]
    fn kinks_around(&self, _: usize, y: T) -> (T, T) {
        let (lower, rest) = self.kinks.split_at(self.kinks.partition_point(|&kink| kink < y.widen()));
        let above = rest.iter().find(|&&kink| kink > y.widen());
        (
            lower.last().map_or(T::neg_infinity(), |&kink| T::of(kink)),
            above.map_or(T::infinity(), |&kink| T::of(kink)),
        )
    }

    fn varies_by_node(&self) -> bool {
        false
    }
}
