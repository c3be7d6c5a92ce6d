//! The distributed solvers against the serial ones. Each test starts itself again under `mpirun`, on this
//! machine alone and with a time limit, so that a deadlock is a failure.

#[path = "../../examples/distributed/blocks.rs"]
mod blocks;
#[path = "../common/boxed.rs"]
mod boxed;
#[allow(dead_code)]
#[path = "../differential/mod.rs"]
mod differential;
#[allow(dead_code)]
#[path = "../../examples/support/models.rs"]
mod models;
#[path = "../../examples/distributed/piece.rs"]
mod piece;
#[path = "../../examples/distributed/scatter.rs"]
mod scatter;

mod failure;
mod interface;
mod launch;
mod model_problems;
mod random_problems;
mod scaling;
mod support;
