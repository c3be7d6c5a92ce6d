//! Vectorised Python functions, where the crate asks for one point at a time and chooses the points itself.
//!
//! A rehearsal runs the crate's code with stand-in values, and notes the points. Python then evaluates them in one call,
//! and the real run looks them up.

use std::collections::hash_map::Entry;
use std::sync::{Arc, PoisonError, RwLock, RwLockWriteGuard};

use foldhash::HashMap;
use pyo3::prelude::*;

use crate::array::Array;
use crate::threads::Caller;

/// It takes three coordinates for each point, and gives as many numbers for each as its kind of value has.
pub struct Sampled {
    function: Arc<Py<PyAny>>,
    samples: RwLock<Samples>,
}

#[derive(Default)]
struct Samples {
    is_rehearsal: bool,
    places: HashMap<[u64; 3], usize>,
    points: Vec<[f64; 3]>,
    values: Vec<f64>,
}

impl FromPyObject<'_, '_> for Sampled {
    type Error = PyErr;

    fn extract(function: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        Ok(Self { function: Arc::new(function.to_owned().unbind()), samples: RwLock::default() })
    }
}

impl Sampled {
    /// The value at a point. One that the rehearsal has not met costs a call of its own.
    pub fn at<const N: usize>(&self, caller: &Caller, point: [f64; 3], stand_in: [f64; N]) -> [f64; N] {
        let key = point.map(f64::to_bits);
        let samples = self.samples.read().unwrap_or_else(PoisonError::into_inner);
        if samples.is_rehearsal {
            drop(samples);
            let Samples { places, points, .. } = &mut *self.samples_mut();
            if let Entry::Vacant(place) = places.entry(key) {
                place.insert(points.len());
                points.push(point);
            }
            return stand_in;
        }
        let known =
            samples.places.get(&key).and_then(|&place| samples.values.as_chunks().0.get(place).copied());
        known.or_else(|| self.evaluate(caller, vec![point]).try_into().ok()).unwrap_or([f64::NAN; N])
    }

    /// Nothing, once the caller has left.
    fn evaluate(&self, caller: &Caller, points: Vec<[f64; 3]>) -> Vec<f64> {
        if points.is_empty() || caller.has_left() {
            return Vec::new();
        }
        let (function, points) = (Arc::clone(&self.function), Array(points.into_flattened()));
        let values = caller.ask(move |py| function.bind(py).call1((points,))?.extract::<Array<f64>>());
        values.map(|values| values.0).unwrap_or_default()
    }

    fn samples_mut(&self) -> RwLockWriteGuard<'_, Samples> {
        self.samples.write().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Replaces the samples of some `functions` by those that `run` asks for.
pub fn rehearse(functions: &[&Sampled], caller: &Caller, run: impl FnOnce()) {
    if functions.is_empty() {
        return;
    }
    for function in functions {
        *function.samples_mut() = Samples { is_rehearsal: true, ..Samples::default() };
    }
    run();
    for function in functions {
        let mut samples = function.samples_mut();
        samples.values = function.evaluate(caller, std::mem::take(&mut samples.points));
        samples.is_rehearsal = false;
    }
}
