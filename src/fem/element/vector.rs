//! Points and directions in space. In 2D, z is carried along.

pub(crate) type Vector = [f64; 3];

#[inline(always)]
pub(crate) fn dot(a: Vector, b: Vector) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline(always)]
pub(crate) fn minus(a: Vector, b: Vector) -> Vector {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

#[inline(always)]
pub(crate) fn scaled(factor: f64, a: Vector) -> Vector {
    [factor * a[0], factor * a[1], factor * a[2]]
}

#[inline(always)]
pub(crate) fn cross(a: Vector, b: Vector) -> Vector {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

#[inline(always)]
pub(crate) fn length(a: Vector) -> f64 {
    dot(a, a).sqrt()
}

/// Σ `weights[k]` · `vectors[k]`.
#[inline(always)]
pub(crate) fn combine(weights: impl IntoIterator<Item = f64>, vectors: &[Vector]) -> Vector {
    vectors
        .iter()
        .zip(weights)
        .fold([0.0; 3], |sum, (v, w)| [sum[0] + w * v[0], sum[1] + w * v[1], sum[2] + w * v[2]])
}

pub(crate) type Tensor = [Vector; 3];

#[inline(always)]
pub(crate) fn apply(tensor: &Tensor, a: Vector) -> Vector {
    [dot(tensor[0], a), dot(tensor[1], a), dot(tensor[2], a)]
}

/// The product entry by entry.
#[inline(always)]
pub(crate) fn weighted_by(weights: Vector, a: Vector) -> Vector {
    [weights[0] * a[0], weights[1] * a[1], weights[2] * a[2]]
}
