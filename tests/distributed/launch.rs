//! Runs a test's body on several ranks.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::{Command, Stdio};

use additive_schwarz::mpi::topology::{Color, SimpleCommunicator};
use additive_schwarz::mpi::traits::Communicator;
use additive_schwarz::mpi::{self, Threading};

pub fn is_rank() -> bool {
    std::env::var_os("OMPI_COMM_WORLD_SIZE").is_some()
}

/// Runs the calling test again under `mpirun`, and returns its exit status and all that it wrote.
pub fn launch(ranks: usize) -> (Option<i32>, String) {
    let test = std::thread::current().name().unwrap().to_owned();
    let limit = std::env::var("TIME_LIMIT").unwrap_or("240".into());
    let output = Command::new("mpirun")
        .args(["--oversubscribe", "--timeout", &limit, "-n", &ranks.to_string()])
        .arg(std::env::current_exe().unwrap())
        .args(["--exact", &test, "--nocapture"])
        .env("OMPI_MCA_btl", "self,vader")
        .env("OMPI_MCA_oob_tcp_if_include", "lo")
        .env("OMPI_MCA_mpi_yield_when_idle", "1")
        .env("OMPI_ALLOW_RUN_AS_ROOT", "1")
        .env("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")
        .env("RAYON_NUM_THREADS", "2")
        .stdin(Stdio::null())
        .output()
        .expect("mpirun is installed");
    (output.status.code(), String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned())
}

pub fn on_ranks(ranks: usize, body: impl FnOnce(&SimpleCommunicator)) {
    with_threading(Threading::Funneled, ranks, body);
}

pub fn with_threading(level: Threading, ranks: usize, body: impl FnOnce(&SimpleCommunicator)) {
    if is_rank() {
        let (universe, _) = mpi::initialize_with_threading(level).unwrap();
        let world = universe.world();
        // An assertion may fail while no distributed matrix is alive to end the job.
        return catch_unwind(AssertUnwindSafe(|| body(&world))).unwrap_or_else(|_| world.abort(1));
    }
    let (status, output) = launch(ranks);
    assert!(status == Some(0) && output.matches("1 passed").count() == ranks, "{output}");
    output.lines().filter(|line| line.starts_with('|')).for_each(|line| eprintln!("{line}"));
}

/// The first `size` ranks, on those ranks.
pub fn first_ranks(everyone: &SimpleCommunicator, size: i32) -> Option<SimpleCommunicator> {
    everyone.split_by_color(if everyone.rank() < size { Color::with_value(0) } else { Color::undefined() })
}

pub fn place(world: &SimpleCommunicator) -> (usize, usize) {
    (world.rank() as usize, world.size() as usize)
}
