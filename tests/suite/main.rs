//! The integration tests, in one binary so that the generic solvers are compiled once.
