use super::*;

#[test]
fn a_worker_is_killed_while_the_kernel_loads() {
    let mut cluster = Cluster::start("", &[PART; 3]);
    cluster.workers[0].signal("STOP");
    let client = cluster.submit(&format!("{JOB} --out greens"));
    cluster.until("loading", |status| status["jobs"][0]["phase"] == "loading");
    cluster.workers.remove(0);
    cluster.assert_right(client);
    assert_eq!(shares(&cluster.status()), [20, 20]);
}

#[test]
fn a_pool_that_is_killed_together_while_it_loads_is_one_loss() {
    let mut cluster = Cluster::start("--max-tries 1", &[PART; 6]);
    cluster.workers.iter().for_each(|worker| worker.signal("STOP"));
    let client = cluster.submit(&format!("{JOB} --out greens"));
    cluster.until("loading", |status| status["jobs"][0]["phase"] == "loading");
    cluster.workers.clear();
    cluster.until("the losses", |status| status["workers_lost"] == 6);
    (0..2).for_each(|_| cluster.add_worker(PART));
    cluster.assert_right(client);
}

#[test]
fn a_worker_is_killed_among_its_products() {
    let mut cluster = Cluster::start("", &[PART; 3]);
    let client = cluster.job_under_way();
    cluster.workers.remove(1);
    cluster.assert_right(client);
    assert_eq!((shares(&cluster.status()), &cluster.status()["workers_lost"]), (vec![20, 20], &1.into()));
}

#[test]
fn a_worker_is_frozen_among_its_products_and_wakes() {
    let cluster = Cluster::start("--heartbeat-timeout 4", &[PART; 3]);
    let client = cluster.job_under_way();
    cluster.workers[0].signal("STOP");
    cluster.until("the loss", |status| status["workers_lost"] != 0);
    let done = cluster.finished_points().len();
    until("more points without it", || (cluster.finished_points().len() > done).then_some(()));
    cluster.workers[0].signal("CONT");
    cluster.assert_right(client);
    cluster.until("its return", |status| shares(status).len() == 3);
}

/// Stops the only worker when it has put some of a point's chunks in place, but not the point's record.
fn freeze_while_writing(cluster: &Cluster) {
    let has = |part: String| cluster.workspace.path(&format!("greens/{part}")).exists();
    let is_half_written =
        || (1..POINTS).any(|point| has(format!("g_minus/c/{point}/0/0")) && !has(format!("iterations/c/{point}")));
    let start = Instant::now();
    loop {
        assert!(
            start.elapsed() < Duration::from_secs(120) && cluster.finished_points().len() < POINTS,
            "no write was caught"
        );
        cluster.workers[0].signal("STOP");
        std::thread::sleep(Duration::from_millis(2));
        if is_half_written() {
            return;
        }
        // A signal through the shell is too slow to aim, so the worker gets only moments in between.
        let blink = std::process::Command::new("sh")
            .args(["-c", r#"kill -s CONT "$0"; sleep 0.001; kill -s STOP "$0""#])
            .arg(cluster.workers[0].0.id().to_string())
            .status();
        assert!(blink.unwrap().success());
    }
}

#[test]
fn the_last_worker_is_killed_while_writing() {
    let mut cluster = Cluster::start("", &[WHOLE]);
    let client = cluster.submit(&format!("{JOB} --out greens"));
    freeze_while_writing(&cluster);
    cluster.workers.clear();
    let status = cluster.until("waiting", |status| status["jobs"][0]["phase"] == "waiting");
    assert!(status["jobs"][0]["bytes_lacking"].as_u64().unwrap() > 14_000_000);
    cluster.add_worker(WHOLE);
    cluster.assert_right(client);
}

#[test]
fn a_worker_that_wakes_in_the_middle_of_a_write_changes_nothing() {
    let mut cluster = Cluster::start("--heartbeat-timeout 4", &[WHOLE]);
    let client = cluster.submit(&format!("{JOB} --out greens"));
    freeze_while_writing(&cluster);
    cluster.add_worker(WHOLE);
    cluster.assert_right(client);
    // Its old place now holds another result, which it would corrupt.
    cluster.workspace.ok(&format!("{JOB} --out greens --overwrite --edge-taper 90"));
    let before = cluster.workspace.files("greens");
    cluster.workers[0].signal("CONT");
    until("the zombie's failure", || cluster.log("workers").contains("taken over").then_some(()));
    assert!(cluster.workspace.files("greens") == before);
}

#[test]
fn a_kernel_that_no_longer_fits_waits_for_a_worker() {
    let mut cluster = Cluster::start("", &[PART; 2]);
    let client = cluster.job_under_way();
    cluster.workers.pop();
    until("the client's warning", || cluster.log("client").contains("MB of memory").then_some(()));
    assert_eq!(cluster.status()["jobs"][0]["phase"], "waiting");
    cluster.add_worker(PART);
    cluster.assert_right(client);
}

#[test]
fn a_worker_that_joins_gets_work_and_one_that_is_told_to_stop_hands_it_back() {
    let mut cluster = Cluster::start("--max-tries 1", &[PART; 2]);
    let client = cluster.job_under_way();
    cluster.add_worker(PART);
    cluster.until("work for the newcomer", |status| status["workers"][2]["job"] == 1 && shares(status)[2] > 0);
    let start = Instant::now();
    cluster.workers[0].signal("TERM");
    assert_eq!(Cluster::exit_of(&mut cluster.workers[0]), Some(0));
    assert!(start.elapsed() < Duration::from_secs(20));
    cluster.assert_right(client);
    assert_eq!(cluster.status()["workers_lost"], 0);
}

#[test]
fn the_scheduler_is_killed_and_restarted() {
    let mut cluster = Cluster::start("", &[PART; 2]);
    let client = cluster.job_under_way();
    cluster.scheduler = None;
    let early = cluster.finished_points();
    cluster.start_scheduler("");
    cluster.assert_right(client);
    assert!(early.iter().all(|point| cluster.finished_points().contains(point)));
    assert_eq!(cluster.log("workers").matches("loading has ended").count(), 2, "the slices were loaded again");
}

#[test]
fn the_client_is_killed_and_the_same_command_resumes() {
    let cluster = Cluster::start("", &[PART; 2]);
    drop(cluster.job_under_way());
    cluster.until("the end of the job", |status| status["jobs"][0]["phase"] == "cancelled");
    let early = cluster.finished_points().len() as u64;
    let summary = cluster.assert_right(cluster.submit(&format!("{JOB} --out greens")));
    let resumed = summary["points_resumed"].as_u64().unwrap();
    assert!(resumed >= early && summary["kernel_passes"] == 18 * (POINTS as u64 - resumed), "{summary}");
}

#[test]
fn a_batch_that_keeps_killing_workers_fails_the_job() {
    let mut cluster = Cluster::start("--max-tries 3", &[]);
    let mut client = cluster.submit(
        &format!("{JOB} --out greens")
            .replace("--iterations 8 --batch 1", "--iterations 9999 --batch 24")
            .replace("cgls", "lsqr"),
    );
    for lost in 1..=3 {
        cluster.add_worker(WHOLE);
        cluster.until("the batch", |status| status["workers"][0]["job"] == 1);
        cluster.workers.clear();
        cluster.until("the loss", |status| status["workers_lost"] == lost);
    }
    assert_eq!(Cluster::exit_of(&mut client), Some(1));
    assert!(cluster.log("client").contains("tried 3 times") && cluster.log("client").contains("was lost"));
}
