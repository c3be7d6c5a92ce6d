//! An integer type that answers differently each time must not reach the unchecked reads.

use std::ops::*;
use std::sync::atomic::{AtomicUsize, Ordering};

use additive_schwarz::SparseMatrix;
use num_traits::*;

static CONVERSIONS: AtomicUsize = AtomicUsize::new(0);
static HONEST: AtomicUsize = AtomicUsize::new(0);

/// Converts to its value for the first `HONEST` conversions, and then to one far out of range.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Shifty(u64);

impl ToPrimitive for Shifty {
    fn to_i64(&self) -> Option<i64> {
        let is_honest = CONVERSIONS.fetch_add(1, Ordering::Relaxed) < HONEST.load(Ordering::Relaxed);
        Some(if is_honest { self.0 as i64 } else { 1 << 30 })
    }

    fn to_u64(&self) -> Option<u64> {
        self.to_i64().map(|value| value as u64)
    }
}

/// Implements a trait with methods that the library has no reason to call.
macro_rules! unused {
    ($name:path $(, $alias:ident = $value:ty)?: $($method:ident($($argument:tt)*) -> $output:ty),*) => {
        impl $name for Shifty {
            $(type $alias = $value;)?
            $(fn $method($($argument)*) -> $output { unreachable!() })*
        }
    };
}

unused!(Add, Output = Self: add(self, _: Self) -> Self);
unused!(Sub, Output = Self: sub(self, _: Self) -> Self);
unused!(Mul, Output = Self: mul(self, _: Self) -> Self);
unused!(Div, Output = Self: div(self, _: Self) -> Self);
unused!(Rem, Output = Self: rem(self, _: Self) -> Self);
unused!(BitAnd, Output = Self: bitand(self, _: Self) -> Self);
unused!(BitOr, Output = Self: bitor(self, _: Self) -> Self);
unused!(BitXor, Output = Self: bitxor(self, _: Self) -> Self);
unused!(Shl<usize>, Output = Self: shl(self, _: usize) -> Self);
unused!(Shr<usize>, Output = Self: shr(self, _: usize) -> Self);
unused!(Not, Output = Self: not(self) -> Self);
unused!(Zero: zero() -> Self, is_zero(&self) -> bool);
unused!(One: one() -> Self);
unused!(Num, FromStrRadixErr = (): from_str_radix(_: &str, _: u32) -> Result<Self, ()>);
unused!(Bounded: min_value() -> Self, max_value() -> Self);
unused!(CheckedAdd: checked_add(&self, _: &Self) -> Option<Self>);
unused!(CheckedSub: checked_sub(&self, _: &Self) -> Option<Self>);
unused!(CheckedMul: checked_mul(&self, _: &Self) -> Option<Self>);
unused!(CheckedDiv: checked_div(&self, _: &Self) -> Option<Self>);
unused!(Saturating: saturating_add(self, _: Self) -> Self, saturating_sub(self, _: Self) -> Self);
unused!(PrimInt:
    count_ones(self) -> u32, count_zeros(self) -> u32, leading_zeros(self) -> u32, trailing_zeros(self) -> u32,
    rotate_left(self, _: u32) -> Self, rotate_right(self, _: u32) -> Self, pow(self, _: u32) -> Self,
    signed_shl(self, _: u32) -> Self, signed_shr(self, _: u32) -> Self,
    unsigned_shl(self, _: u32) -> Self, unsigned_shr(self, _: u32) -> Self,
    swap_bytes(self) -> Self, from_be(_: Self) -> Self, from_le(_: Self) -> Self, to_be(self) -> Self, to_le(self) -> Self
);

impl NumCast for Shifty {
    fn from<N: ToPrimitive>(number: N) -> Option<Self> {
        number.to_u64().map(Self)
    }
}

#[test]
fn what_is_stored_is_what_was_checked() {
    let (offsets, columns) = ([0, 2, 4].map(Shifty), [0, 1, 0, 1].map(Shifty));
    let honest = SparseMatrix::from_csr(2, &[0, 2, 4], &[0, 1, 0, 1], &[1.0; 4]).unwrap();
    for truths in 0..30 {
        HONEST.store(truths, Ordering::Relaxed);
        CONVERSIONS.store(0, Ordering::Relaxed);
        let matrix = SparseMatrix::from_csr(2, &offsets, &columns, &[1.0; 4]).ok();
        assert_eq!(matrix.as_ref(), (truths >= offsets.len() + columns.len()).then_some(&honest));
    }
}
