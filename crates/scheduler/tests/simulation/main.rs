//! The state machine under seeded random events, and in chosen situations. There is no socket and no clock.

mod bad_nodes;
mod situations;
mod world;

use std::time::Duration;

use fastrand::Rng;
use redatum_proto::v1::job_state::Phase;
use redatum_scheduler::state::Event;

use world::*;

/// Random events, and then a calm with enough workers, in which every job must end well.
fn run(seed: u64, workers: usize, events: usize) {
    let (mut world, rng) = (World::new(u32::MAX), &mut Rng::with_seed(seed));
    let kernels: Vec<_> = (1..=3).map(|id| [kernel, compressed][rng.usize(..2)](id, rng.u32(1..24))).collect();
    let join = |world: &mut World, rng: &mut Rng| world.join(rng.u64(1..40) * SLICE / 2, rng.u32(1..5));
    (0..workers).for_each(|_| _ = join(&mut world, rng));
    for _ in 0..events {
        let worker = rng.choice(world.workers.keys().copied().collect::<Vec<_>>());
        match (rng.u32(..100), worker) {
            (..8, _) => {
                let used = kernels.iter().filter(|_| rng.u8(..3) == 0).cloned().collect();
                let least = rng.u32(1..3);
                world.submit(used, rng.u32(..20 + workers as u32), (least, least + rng.u32(..4)));
            }
            (8..11, _) => {
                let event = rng.choice([Event::Cancelled, Event::Abandoned]).unwrap();
                rng.choice(world.live_jobs()).into_iter().for_each(|job| world.handle(event(job)));
            }
            (11..13, _) => world.handle(Event::Released(rng.u64(1..=3))),
            (13..20, _) | (_, None) => _ = join(&mut world, rng),
            (20..25, Some(worker)) => world.kill(worker),
            (25..27, Some(worker)) => world.leave(worker),
            (27..30, Some(worker)) => world.freeze_and_wake(worker),
            (30..33, Some(worker)) => world.end_task(worker, Some(redatum_proto::unavailable("a peer is gone"))),
            (33..35, _) if workers < 100 => world.restart_scheduler(),
            (35..37, Some(worker)) => {
                let other = Flaw::CutFrom(rng.choice(world.workers.keys().copied().collect::<Vec<_>>()).unwrap());
                let flaws = [Flaw::SeesNoKernel, Flaw::SeesNoOutput, Flaw::Firewalled, Flaw::Walled, other];
                world.workers.get_mut(&worker).unwrap().flaw = rng.choice(flaws);
            }
            (37..39, _) => world.wait(Duration::from_secs(rng.u64(..9))),
            (39..65, Some(worker)) => world.load(worker, rng.usize(1..30)),
            (_, Some(worker)) => world.work(worker),
        }
    }
    world.join(200 * SLICE, 1);
    world.settle();
    assert!(
        world.jobs.values().all(|job| matches!(job.state.phase(), Phase::Finished | Phase::Cancelled)),
        "seed {seed}"
    );
}

#[test]
fn invariants_hold_over_thousands_of_small_histories() {
    (0..3000).for_each(|seed| run(seed, seed as usize % 9, 120));
}

#[test]
fn invariants_hold_with_up_to_a_thousand_workers() {
    for (seed, workers) in [(1, 60), (2, 250), (3, 1000)] {
        run(seed, workers, 100);
    }
}
