//! What a rank sends, at a fixed size for each rank.

use additive_schwarz::distributed::{
    DistributedMatrix, DistributedMultilevel, DistributedProblem, DistributedSchwarz, Traffic,
};
use additive_schwarz::mpi::collective::SystemOperation;
use additive_schwarz::mpi::topology::SimpleCommunicator;
use additive_schwarz::mpi::traits::{Communicator, CommunicatorCollectives};
use additive_schwarz::terms::Sinh;

use crate::launch::{first_ranks, on_ranks, place};

const SIDE: usize = 96;

/// The Laplacian on a strip with a square for each rank, so that a rank's border is the same in any number of them.
fn strip(world: &SimpleCommunicator) -> DistributedProblem<Sinh> {
    let ((rank, size), own) = (place(world), SIDE * SIDE);
    let (mut offsets, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
    for i in rank * own..(rank + 1) * own {
        let beside = [i.wrapping_sub(1), i + 1].into_iter().filter(|j| j / SIDE == i / SIDE);
        let across = [i.wrapping_sub(SIDE), i + SIDE].into_iter().filter(|&j| j < size * own);
        columns.extend(beside.chain(across));
        values.resize(columns.len(), -1.0);
        columns.push(i);
        values.push(4.0);
        offsets.push(columns.len());
    }
    let matrix = DistributedMatrix::from_csr(world, &offsets, &columns, &values).unwrap();
    DistributedProblem::new(&matrix, &vec![1e-2; own], &vec![1e-4; own], Sinh::new(1.0, 1.0)).unwrap()
}

/// The most messages and bytes that any rank has sent, for each of some `units`.
fn busiest(world: &SimpleCommunicator, traffic: Traffic, units: usize) -> [f64; 2] {
    let own = [traffic.messages, traffic.message_bytes + traffic.reduction_bytes]
        .map(|count| count as f64 / units as f64);
    let mut most = [0.0; 2];
    world.all_reduce_into(&own[..], &mut most[..], SystemOperation::max());
    most
}

#[test]
fn traffic_grows_no_faster_than_the_number_of_levels() {
    on_ranks(32, |everyone| {
        let measure = |world: SimpleCommunicator| {
            let problem = strip(&world);
            let mut multilevel = DistributedMultilevel::new(&problem).unwrap();
            let (set_up, levels) = (multilevel.traffic(), multilevel.level_sizes().len());
            multilevel.solve(&problem).unwrap();
            let mut schwarz = DistributedSchwarz::new(&problem).unwrap();
            let iterations = schwarz.solve(&problem).unwrap().report.iterations;
            let counts = [(set_up, 1), (multilevel.traffic(), 1), (schwarz.traffic(), iterations)];
            (levels as f64, counts.map(|(traffic, units)| busiest(&world, traffic, units)))
        };
        let measured = [4, 32].map(|size| first_ranks(everyone, size).map(measure));
        if let ([Some((few_levels, few)), Some((many_levels, many))], 0) = (measured, everyone.rank()) {
            eprintln!("| {few_levels} levels: {few:.0?} | {many_levels} levels: {many:.0?} |");
            let growth = |job: usize| [0, 1].map(|count| many[job][count] / few[job][count]);
            assert!(
                [growth(0), growth(1)]
                    .as_flattened()
                    .iter()
                    .all(|&growth| growth <= many_levels / few_levels)
            );
            // A coarse problem on every rank would be eight times as many bytes.
            assert!(growth(2)[0] <= 1.5 && growth(2)[1] <= 1.1);
        }
    });
}
