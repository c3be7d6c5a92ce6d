//! Compiles generic functions here, for `f32` and `f64`, instead of in each crate that calls them.
//!
//! Rust compiles a generic function where its type parameters become known. For the solvers that would be the
//! user's crate, on every edit. A `static` is compiled where it is defined, and so is a function that it points to.

/// `compiled!(function as fn(..) -> ..)` is a pointer to `function` for the caller's precision `T`.
#[cfg(not(test))]
macro_rules! compiled {
    ($function:path as $signature:ty) => {{
        type Pointer<T> = $signature;
        static SINGLE: Pointer<f32> = $function;
        static DOUBLE: Pointer<f64> = $function;
        $crate::compiled::of_type::<Pointer<T>>([&SINGLE, &DOUBLE])
    }};
}

/// The unit tests use no solver, and without the statics they compile none.
#[cfg(test)]
macro_rules! compiled {
    ($function:path as $signature:ty) => {
        $function as $signature
    };
}
pub(crate) use compiled;

/// The choice is made at compile time, so a program links only the precisions that it uses.
#[cfg(not(test))]
#[inline(always)]
pub(crate) fn of_type<P: Copy + 'static>([single, double]: [&dyn std::any::Any; 2]) -> P {
    *single.downcast_ref().or_else(|| double.downcast_ref()).expect("`Real` is sealed to these two types")
}
