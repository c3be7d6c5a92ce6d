//! The crate's errors as Python's exceptions.

use std::any::Any;

use additive_schwarz::{Error, FileError};
use pyo3::PyErr;
use pyo3::exceptions::{PyMemoryError, PyOSError, PyRuntimeError, PyValueError};

pub fn exception(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::OutOfMemory { .. } => PyMemoryError::new_err(message),
        // From a number, `OSError` chooses its subclass.
        Error::File(FileError::Io { cause, path, .. }) => match cause.raw_os_error() {
            Some(number) => PyOSError::new_err((number, cause.kind().to_string(), path.into_os_string())),
            None => PyOSError::new_err(message),
        },
        _ => PyValueError::new_err(message.replace("Part::of_dimension", "the argument `dimension`")),
    }
}

/// A fault in the input that the binding finds itself. It becomes a `ValueError`.
pub fn invalid(message: impl Into<String>) -> Error {
    Error::Custom(message.into().into())
}

/// PyO3's own exception for a panic would pass `except Exception`.
pub fn from_panic(payload: Box<dyn Any + Send>) -> PyErr {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    let cause = text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message");
    PyRuntimeError::new_err(format!("a bug in additive_schwarz has ended this call: {cause}"))
}
