use redatum_proto::v1::job_state::Phase;
use redatum_scheduler::state::Event;

use crate::world::*;

/// Workers of (slices of memory, threads), with a job on a kernel of this many frequencies.
fn running(workers: &[(u64, u32)], frequencies: u32, units: u32) -> (World, u64) {
    let mut world = World::new(3);
    workers.iter().for_each(|&(slices, threads)| _ = world.join(slices * SLICE, threads));
    let job = world.submit(vec![kernel(1, frequencies)], units, (1, 2));
    world.load_all();
    (world, job)
}

#[test]
fn shares_follow_threads_as_far_as_memory_allows() {
    let shares = |workers, frequencies| running(workers, frequencies, 1).0.shares(1);
    assert_eq!(shares(&[(99, 1); 3], 10), [4, 3, 3]);
    assert_eq!(shares(&[(99, 1), (99, 3)], 12), [3, 9]);
    assert_eq!(shares(&[(99, 1), (5, 8)], 12), [8, 4]);
    assert_eq!(shares(&[(99, 1); 4], 2), [1, 1, 0, 0]);
}

#[test]
fn spare_memory_becomes_copies_also_when_it_joins_later() {
    let (mut world, _) = running(&[(7, 1); 2], 12, 100);
    world.join(7 * SLICE, 1);
    assert_eq!(world.shares(1), [4, 4, 4]);
    world.join(7 * SLICE, 1);
    assert_eq!(world.shares(1), [6; 4]);
}

#[test]
fn a_lost_worker_costs_only_its_own_chunks() {
    let (mut world, _) = running(&[(7, 1); 4], 12, 3);
    world.kill(2);
    world.settle();
    assert_eq!(world.chunks_loaded, 12 + 3);
}

#[test]
fn a_restart_of_the_scheduler_or_a_second_job_loads_nothing() {
    let (mut world, _) = running(&[(7, 1); 2], 12, 50);
    world.restart_scheduler();
    world.settle();
    world.submit(vec![kernel(1, 12)], 5, (1, 2));
    world.settle();
    assert_eq!(world.chunks_loaded, 12);
}

#[test]
fn idle_kernels_stay_until_released_or_their_room_is_needed() {
    let (mut world, _) = running(&[(25, 1)], 12, 1);
    for id in [2, 1, 3] {
        world.submit(vec![kernel(id, 12)], 1, (1, 1));
        world.settle();
    }
    assert_eq!([1, 2, 3].map(|id| world.shares(id)[0]), [12, 0, 12]);
    world.handle(Event::Released(3));
    assert_eq!((world.shares(3), world.chunks_loaded), (vec![0], 36));
}

#[test]
fn a_job_that_does_not_fit_says_how_much_it_lacks_and_lets_others_pass() {
    let (mut world, large) = running(&[(7, 1); 2], 12, 50);
    world.kill(1);
    let state = &world.jobs[&large].state;
    assert_eq!((state.phase(), state.bytes_lacking), (Phase::Waiting, 6 * SLICE));
    let small = world.submit(vec![kernel(2, 3)], 1, (1, 1));
    world.load_all();
    assert_eq!(world.jobs[&small].state.phase(), Phase::Running);
}

#[test]
fn deaths_count_as_tries_and_farewells_do_not() {
    let (mut world, job) = running(&[(99, 1)], 4, 1);
    for is_death in [true, false, false, false, true, true] {
        assert_eq!(world.jobs[&job].state.phase(), Phase::Running);
        let worker = *world.workers.keys().next().unwrap();
        if is_death {
            world.kill(worker)
        } else {
            world.leave(worker)
        }
        world.join(99 * SLICE, 1);
        world.load_all();
    }
    assert!(world.jobs[&job].state.describe().contains("tried 3 times"));
}

#[test]
fn a_kernel_that_kills_every_worker_that_loads_it_fails_its_job() {
    let mut world = World::new(3);
    let job = world.submit(vec![kernel(1, 4)], 1, (1, 1));
    for _ in 0..5 {
        let worker = world.join(99 * SLICE, 1);
        world.kill(worker);
    }
    assert!(world.jobs[&job].state.describe().contains("died while loading"));
}

#[test]
fn slices_that_grow_with_frequency_are_shared_by_their_size() {
    let mut world = World::new(3);
    // Dense, its 40 slices would not fit.
    [1, 1, 2].into_iter().for_each(|threads| _ = world.join(12 * SLICE, threads));
    world.submit(vec![compressed(1, 40)], 1, (1, 1));
    let shares = world.workers.values().map(|worker| bytes_of(&worker.orders.holdings[0]) as f64 / SLICE as f64);
    shares.zip([5.0, 5.0, 10.0]).for_each(|(share, wanted)| assert!((share - wanted).abs() < 0.1, "{share}"));
    world.settle();
}
