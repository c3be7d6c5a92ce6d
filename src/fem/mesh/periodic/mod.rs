//! Periodic conditions.
//!
//! A map, from a file or from the user, pairs the nodes of two sides by position. The pairs and the facets of both
//! sides make a link, which is carried through mapping, fusing and refinement without the map.

pub(crate) mod classes;
mod impose;
pub(crate) mod link;
pub(crate) mod matching;
pub(super) mod periodicity;
mod refine;
mod simplices;
