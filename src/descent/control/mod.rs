//! The control of a solve. The [`controller`] decides, a [`Method`] computes, and the [`Driver`] joins the two.

mod controller;
mod driver;
mod escalation;
mod forecast;
mod method;

pub(crate) use controller::{Strategy, Subspaces};
pub(crate) use driver::{Driver, Ending};
pub(crate) use escalation::{Escalation, Means};
pub(crate) use method::{Method, NEAR_START};
