//! Workers that live, but cannot do their part.

use std::time::Duration;

use redatum_proto::v1::JobState;
use redatum_proto::v1::job_state::Phase;

use crate::world::*;

/// The end of a job on workers with these flaws, each of which has room for so many of its 12 slices.
fn ending(flaws: &[Option<Flaw>], slices: u64) -> (World, JobState) {
    let mut world = World::new(3);
    for &flaw in flaws {
        let id = world.join(slices * SLICE, 1);
        world.workers.get_mut(&id).unwrap().flaw = flaw;
    }
    let job = world.submit(vec![kernel(1, 12)], 7, (1, 1));
    world.settle();
    let state = world.jobs[&job].state.clone();
    (world, state)
}

#[test]
fn the_worker_at_fault_is_named_and_the_rest_finish() {
    for flaw in [Flaw::SeesNoKernel, Flaw::SeesNoOutput, Flaw::Firewalled, Flaw::Walled] {
        let (world, state) = ending(&[None, Some(flaw), None, None], 5);
        assert_eq!(state.phase(), Phase::Finished, "{flaw:?}");
        assert!(!state.warnings.is_empty() && state.warnings.iter().all(|text| text.starts_with("worker worker-2:1")));
        assert_eq!(world.shares(1), if flaw == Flaw::SeesNoOutput { [3; 4] } else { [4, 0, 4, 4] }, "{flaw:?}");
    }
    let (world, state) = ending(&[Some(Flaw::CutFrom(2)), None, None, None], 5);
    assert_eq!((state.phase(), &world.shares(1)[2..]), (Phase::Finished, &[4, 4][..]));
}

#[test]
fn more_bad_workers_than_tries_cost_a_batch_none() {
    let mut flaws = [Some(Flaw::SeesNoOutput); 9];
    flaws[8] = None;
    assert_eq!(ending(&flaws, 99).1.phase(), Phase::Finished);
}

#[test]
fn a_job_fails_only_when_no_worker_can_do_it_and_after_they_have_rested() {
    for (flaw, cause) in [
        (Flaw::SeesNoKernel, "no such kernel"),
        (Flaw::SeesNoOutput, "no such store"),
        (Flaw::Firewalled, "cannot reach"),
    ] {
        let (world, state) = ending(&[Some(flaw); 2], 7);
        assert!(state.describe().contains("kept failing") && state.describe().contains(cause), "{state:?}");
        assert!(world.now >= Duration::from_secs(3), "{flaw:?}");
    }
}

#[test]
fn a_worker_that_is_needed_comes_back_once_it_is_mended() {
    let mut world = World::new(3);
    let [first, _] = [(); 2].map(|()| world.join(7 * SLICE, 1));
    world.workers.get_mut(&first).unwrap().flaw = Some(Flaw::SeesNoKernel);
    let job = world.submit(vec![kernel(1, 12)], 7, (1, 1));
    world.load_all();
    assert_eq!(world.jobs[&job].state.phase(), Phase::Waiting);
    world.workers.get_mut(&first).unwrap().flaw = None;
    world.settle();
    assert_eq!((world.jobs[&job].state.phase(), world.jobs[&job].state.warnings.len()), (Phase::Finished, 0));
}

#[test]
fn pools_that_are_evicted_while_they_load_count_once_each() {
    let mut world = World::new(3);
    let job = world.submit(vec![kernel(1, 32)], 7, (1, 1));
    for _ in 0..5 {
        let pool = [(); 16].map(|()| world.join(99 * SLICE, 1));
        pool.into_iter().for_each(|worker| world.kill(worker));
    }
    world.join(99 * SLICE, 1);
    world.settle();
    assert_eq!(world.jobs[&job].state.phase(), Phase::Finished);
}

#[test]
fn a_machine_that_falls_silent_costs_no_try_but_cannot_do_so_for_ever() {
    let mut world = World::new(1);
    world.join(99 * SLICE, 1);
    let job = world.submit(vec![kernel(1, 4)], 1, (1, 1));
    for _ in 0..20 {
        world.load_all();
        assert_eq!(world.jobs[&job].state.phase(), Phase::Running);
        world.freeze_and_wake(*world.workers.keys().next().unwrap());
    }
    assert!(world.jobs[&job].state.describe().contains("tried 20 times"));
}
