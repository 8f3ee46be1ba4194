use super::*;

#[test]
fn few_frequencies_on_many_workers() {
    let cluster = Cluster::start("", &[WHOLE; 3]);
    let job = JOB.replace("-50:60:10,0:10:10", "0:20:10,0");
    for (fmax, wanted) in [(9.0, [4, 3, 3]), (2.0, [1, 1, 1]), (1.0, [1, 1, 0])] {
        cluster.synth(fmax);
        let before = shares(&cluster.status());
        cluster.workspace.ok(&format!("{job} --out greens --overwrite --scheduler {}", cluster.address));
        cluster.workspace.ok(&format!("{job} --out local --overwrite"));
        assert!(
            error(
                &cluster.workspace.read("greens", Wavefield::GMinus, 2),
                &cluster.workspace.read("local", Wavefield::GMinus, 2)
            ) < 1e-4
        );
        // Earlier kernels stay loaded.
        assert_eq!(
            shares(&cluster.status()).iter().zip(before).map(|(now, before)| now - before).collect::<Vec<_>>(),
            wanted
        );
    }
}

#[test]
fn jobs_of_several_clients_queue_and_can_be_cancelled() {
    let cluster = Cluster::start("", &[WHOLE; 2]);
    let mut endless = cluster.submit(&format!("{JOB} --out endless").replace("0:10:10", "0:99:0.5"));
    cluster.until("the first job", |status| status["jobs"][0]["done"].as_u64() > Some(0) && shares(status) == [40, 40]);
    let second = cluster.submit(&format!("{JOB} --out greens"));
    cluster.until("the queue", |status| status["jobs"][1]["phase"] == "queued");
    cluster.workspace.ok(&format!("cancel 1 --scheduler {}", cluster.address));
    assert_eq!(Cluster::exit_of(&mut endless), Some(1));
    cluster.assert_right(second);
    assert!(cluster.log("client").contains("job 1 was cancelled"));
    assert!(cluster.workspace.ok("info endless")["parts_done"].as_u64() > Some(0));
}

#[test]
fn workers_prepare_the_kernel_that_one_process_does() {
    let cluster = Cluster::start("", &[WHOLE; 2]);
    let prepare = format!("{PREPARE} --keep-every 2 --scale 3 --threads 1 --memory {}", (36 << 20) + 70_000);
    cluster.workspace.ok(&format!("{prepare} --out here"));
    cluster.workspace.ok(&format!("{prepare} --out there --scheduler {}", cluster.address));
    assert!(cluster.workspace.files("here") == cluster.workspace.files("there"));
    // Both workers had a batch, and some batch had several blocks.
    let status = cluster.status();
    let batches = status["batches_committed"].as_u64();
    assert!(batches >= Some(2) && status["jobs"][0]["done"].as_u64() > batches, "{status}");
}

#[test]
fn bad_input_that_only_a_worker_finds_fails_at_once_with_its_cause() {
    let cluster = Cluster::start("", &[WHOLE; 2]);
    cluster.workspace.edit("kernel/kernel/c/7/0/0", |bytes| bytes[99] ^= 1);
    assert_eq!(Cluster::exit_of(&mut cluster.submit(&format!("{JOB} --out greens"))), Some(2));
    assert!(cluster.log("client").contains("kernel/c/7/0/0 is altered") && !cluster.workspace.path("greens").exists());

    let mut bad = traces();
    bad[[17, 4, 50]] = f32::NAN;
    cluster.workspace.save("traces.npy", bad.view());
    assert_eq!(Cluster::exit_of(&mut cluster.submit(&format!("{PREPARE} --out other"))), Some(2));
    assert!(cluster.log("client").contains("source 17, receiver 4"));

    cluster.workspace.ok("synth model.toml --out kernel");
    cluster.assert_right(cluster.submit(&format!("{JOB} --out greens")));
}

#[test]
fn workers_take_the_users_direct_waves_and_an_advertised_name() {
    let mut cluster = Cluster::start("", &[PART]);
    let flags = format!("--threads 1 --memory {} --advertise localhost:0", OWN_BYTES + PART);
    cluster.workers.push(cluster.spawn("workers", &format!("worker --scheduler {} {flags}", cluster.address)));
    cluster.workspace.ok(&format!("{JOB} --out local"));
    let waves: Vec<_> = (0..POINTS).map(|point| cluster.workspace.read("local", Wavefield::Direct, point)).collect();
    cluster.workspace.save(
        "direct.npy",
        ndarray::stack(ndarray::Axis(0), &waves.iter().map(|wave| wave.view()).collect::<Vec<_>>()).unwrap().view(),
    );
    cluster.assert_right(
        cluster.submit(&format!("{JOB} --out greens").replace("--wavelet ricker:15", "--direct direct.npy")),
    );
    assert!(cluster.status()["workers"][1]["address"].as_str().unwrap().starts_with("localhost:"));
}

#[test]
fn a_worker_waits_for_a_scheduler_that_is_not_up_yet() {
    let mut cluster = Cluster::start("", &[]);
    cluster.scheduler = None;
    fs::remove_file(cluster.workspace.path(".config/redatum/token")).unwrap();
    cluster.add_worker(WHOLE);
    until("its wait", || cluster.log("workers").contains("looking for the token").then_some(()));
    cluster.start_scheduler("");
    cluster.until("the worker", |status| shares(status).len() == 1);
}

#[test]
fn a_local_cluster_runs_a_job_logs_json_and_leaves_nothing_behind() {
    let mut cluster = Cluster::start("", &[]);
    let mut local = cluster.spawn("local", "cluster local --workers 2 --listen 127.0.0.1:0 --log-json");
    cluster.address = Cluster::first_line(&mut local)["address"].as_str().unwrap().into();
    let status = cluster.until("the workers", |status| shares(status).len() == 2);
    cluster.assert_right(cluster.submit(&format!("{JOB} --out greens")));
    drop(local);
    for worker in status["workers"].as_array().unwrap() {
        until("the worker's end", || std::net::TcpStream::connect(worker["address"].as_str().unwrap()).err());
    }
    let log = cluster.log("local");
    assert!(
        log.lines().count() > 4
            && log
                .lines()
                .all(|line| serde_json::from_str::<Value>(line).is_ok_and(|line| line["message"].is_string()))
    );
}

#[test]
fn deconvolution_outlasts_a_killed_worker() {
    let mut cluster = Cluster::start("", &[WHOLE; 2]);
    cluster.workspace.ok(&format!("{} --out greens", JOB.replace("--batch 1", "")));
    let mdd = "mdd greens --stabilise --causal --iterations 12 --batch 1";
    let mut client = cluster.submit(&format!("{mdd} --out there"));
    until("a virtual source", || cluster.workspace.path("there/done/c/0").exists().then_some(()));
    cluster.workers.remove(0);
    assert_eq!(Cluster::exit_of(&mut client), Some(0), "{}", cluster.log("client"));
    cluster.workspace.ok(&format!("{mdd} --kernels apart --out here"));
    for source in 0..POINTS {
        let [there, here] = ["there", "here"].map(|store| cluster.workspace.gather(store, "reflectivity", source));
        assert!(error(&there, &here) < 1e-4);
    }
}

#[test]
fn workers_take_the_users_fields_and_traveltimes_and_make_images() {
    let cluster = Cluster::start("", &[WHOLE; 2]);
    let (workspace, there) = (&cluster.workspace, format!("--scheduler {}", cluster.address));
    crate::mdd::save_fields(workspace);
    workspace.ok(&format!("{} --reciprocal --iterations 30 --out local {there}", crate::mdd::OWN));
    assert!(crate::mdd::worst_error(workspace, "local") < 1e-3);

    workspace.save("model.npy", ndarray::Array3::from_shape_fn((12, 12, 9), |(.., z)| 1900.0 + 20.0 * z as f32).view());
    let image = "image kernel --velocity-model model.npy --model-spacing 40 --model-origin -220,-220,0 \
                 --wavelet ricker:15 --window-taper 2 --iterations 3 --grid 0:30:30,0,150:190:20";
    workspace.ok(&format!("{image} --out there {there}"));
    workspace.ok(&format!("{image} --out here"));
    assert!(error(&workspace.gather("there", "image", 0), &workspace.gather("here", "image", 0)) < 1e-4);
}

#[test]
fn workers_compress_and_hold_a_kernel_that_dense_would_not_fit() {
    let cluster = Cluster::start("", &[WHOLE; 2]);
    let (workspace, there) = (&cluster.workspace, format!("--scheduler {}", cluster.address));
    workspace.ok("compress kernel --precision f16 --tolerance 0.01 --out here");
    workspace.ok(&format!("compress kernel --precision f16 --tolerance 0.01 --out there {there}"));
    assert!(workspace.files("here") == workspace.files("there"));

    let mut small = Cluster::start("", &[WHOLE]);
    small.workspace.ok(&format!(
        "synth model.toml --precision f16 --compress 0.01 --out kernel --overwrite --scheduler {}",
        small.address
    ));
    assert!(small.workspace.files("kernel/factors") == workspace.files("here/factors"));
    small.workers.clear();
    small.add_worker(PART);
    small.assert_right(small.submit(&format!("{JOB} --out greens")));

    workspace.ok(&format!("{JOB} --fmax 30 --out far {there}"));
    workspace.ok(&format!("{JOB} --fmax 30 --out near"));
    assert!(error(&workspace.read("far", Wavefield::GMinus, 3), &workspace.read("near", Wavefield::GMinus, 3)) < 1e-4);
    assert_eq!(shares(&cluster.status()), [31, 31]);
}
