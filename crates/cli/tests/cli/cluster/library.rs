use ndarray::{Array2, Array3, Axis, array};
use redatum::{
    AsyncEngine, Engine, ErrorKind, Field, Kernel, Marchenko, Operator, Solver, SolverSettings, Space, Wavelet,
};

use super::*;

impl Cluster {
    pub fn for_library(&self) -> redatum::Cluster {
        redatum::Cluster::new(&self.address).token(&self.token())
    }

    fn engines(&self) -> [(Engine, Kernel); 2] {
        [Engine::connect(self.for_library()).unwrap(), Engine::local()]
            .map(|engine| (engine.clone(), engine.load(self.workspace.path("kernel")).unwrap()))
    }
}

fn noise(columns: usize, traces: usize, samples: usize) -> Field {
    Array3::from_shape_fn((columns, traces, samples), |(a, b, c)| {
        ((a * 31 + b * b + c * c * c) % 17) as f32 / 17.0 - 0.5
    })
    .into()
}

/// Many kinds of node, with products in both directions in one pass.
fn everything(kernel: &Kernel) -> Operator {
    let (time, r) = (Space::time(196, kernel.fft_length()), kernel.convolution());
    let (window, some) = (
        Operator::window(Array2::from_elem((1, 196), 40), time.samples, 3),
        Operator::restrict_traces(time, (0..196).rev()),
    );
    let square =
        Operator::identity(time) - 0.3 * (&r + r.adjoint()) * Operator::diagonal(time, noise(1, 1, time.samples));
    let blocks = Operator::blocks([
        [square, Operator::zero(time, time)],
        [window * kernel.correlation(), some * Operator::time_reversal(time)],
    ]);
    blocks * Operator::blocks([[Operator::identity(time)], [Operator::identity(time)]])
}

fn assert_same(found: &[Field], wanted: &[Field]) {
    assert_eq!(found.len(), wanted.len());
    for (found, wanted) in found.iter().zip(wanted) {
        let (found, wanted) = (found.time().unwrap(), wanted.time().unwrap());
        assert!((&found - &wanted).pow2().sum() < 1e-8 * wanted.pow2().sum());
    }
}

#[test]
fn a_cluster_answers_as_this_process_does() {
    let cluster = Cluster::start("", &[4 * WHOLE; 2]);
    let [remote, local] = cluster.engines().map(|(engine, kernel)| {
        let (operator, mut numbers) = (everything(&kernel), Vec::new());
        assert!(engine.dot_test(&operator, 1).unwrap() < 1e-5);
        // 15 MB go in and 30 MB come out: far above gRPC's usual limit.
        let products = engine.apply(&operator, &[noise(150, 196, 128)]).unwrap();
        let data = [noise(3, 196, 128), noise(3, 196, 128)];
        let settings = SolverSettings::new(Solver::Lsqr).iterations(4).damping(0.1);
        let solution =
            engine.solve_watching(&operator, &data, settings, |iteration| numbers.push(iteration.number)).unwrap();
        assert_eq!((numbers, solution.reports[2].residuals.len()), (vec![1, 2, 3, 4], 4));
        let (points, settings) = (
            array![[0.0, 0.0, 260.0], [9.0, 0.0, 260.0], [0.0, 9.0, 270.0]],
            Marchenko::new(2000.0, Wavelet::Ricker(15.0)).batch(2),
        );
        let greens = engine.marchenko(&kernel, points.view(), &settings).unwrap();
        let fields =
            [products, engine.adjoint(&operator, &data).unwrap(), solution.fields, vec![greens.g_minus.into()]]
                .concat();

        let diverging = Operator::identity(Space::time(196, 128)) - 50.0 * kernel.convolution();
        assert_eq!(
            engine.solve(&diverging, &data[..1], SolverSettings::new(Solver::Neumann)).unwrap_err().kind(),
            ErrorKind::Diverged
        );
        assert_eq!(engine.apply(&operator, &[noise(1, 5, 5)]).unwrap_err().kind(), ErrorKind::Input);
        let vast = Operator::zero(Space::time(1, 1), Space::time(1 << 24, 1 << 20));
        assert_eq!(engine.apply(&vast, &[noise(1, 1, 1)]).unwrap_err().kind(), ErrorKind::Resources);
        engine.release(kernel).unwrap();
        assert!(engine.dot_test(&operator, 1).unwrap_err().to_string().contains("released"));
        fields
    });
    assert_same(&remote, &local);
    cluster.until("the release", |status| shares(status) == [0, 0]);
}

#[test]
fn each_worker_leads_some_columns_of_a_solve_unless_they_are_coupled() {
    let cluster = Cluster::start("", &[4 * WHOLE; 2]);
    let solves = || cluster.status()["jobs"].as_array().unwrap().iter().filter(|job| job["name"] == "solve").count();
    let settings = SolverSettings::new(Solver::Cgls).iterations(3);
    let mut data = [noise(17, 196, 128)];
    let engines = cluster.engines();
    for (settings, solves_so_far) in [(settings, 2), (settings.coupled(), 3)] {
        let [remote, local] = engines.each_ref().map(|(engine, kernel)| {
            let mut seen = Vec::new();
            let solution = engine.solve_watching(&kernel.convolution(), &data, settings, |step| seen.push(step));
            (solution.unwrap(), seen)
        });
        assert_eq!(solves(), solves_so_far);
        assert_same(&remote.0.fields, &local.0.fields);
        assert_eq!((remote.0.reports.len(), remote.1.len()), (17, 3));
        for (found, wanted) in remote.1.iter().zip(&local.1) {
            assert_eq!((found.number, found.active_columns), (wanted.number, wanted.active_columns));
            assert!((found.residual / wanted.residual - 1.0).abs() < 1e-4);
        }
    }
    let (engine, kernel) = &engines[0];
    data[0].floats_mut().unwrap()[15 * 196 * 128] = f32::NAN;
    let refusal = engine.solve(&kernel.convolution(), &data, settings).unwrap_err().to_string();
    assert!(refusal.contains("column 15, trace 0"), "{refusal}");
}

#[test]
fn a_kernel_stays_on_the_workers_until_its_last_handle_is_gone() {
    let cluster = Cluster::start("", &[WHOLE]);
    let engine = Engine::connect(cluster.for_library()).unwrap();
    let [first, second] = [(); 2].map(|()| engine.load(cluster.workspace.path("kernel")).unwrap());
    engine.release(first).unwrap();
    assert_eq!(shares(&cluster.status()), [40]);
    let operator = second.convolution();
    drop(second);
    assert!(engine.dot_test(&operator, 1).unwrap() < 1e-5);
    drop(operator);
    cluster.until("the release", |status| shares(status) == [0]);
}

/// Saves a kernel of noise, from a line of 6 receivers to one of 9 sources.
fn save_oblong_kernel(path: &std::path::Path, seed: usize) {
    let line = |count| Array2::from_shape_fn((count, 2), |(station, axis)| [20.0 * station as f64, 0.0][axis]);
    let traces =
        Array3::from_shape_fn((9, 6, 16), |(a, b, c)| ((seed * a * a + 7 * b * c + c * c * c) % 19) as f32 - 9.0);
    redatum::Traces::new(traces.view(), line(9).view(), line(6).view(), 0.004).fmax(100.0).save_kernel(path).unwrap();
}

#[test]
fn two_oblong_kernels_and_every_kind_of_solve_run_on_workers() {
    let cluster = Cluster::start("", &[WHOLE; 2]);
    let paths = ["down", "up"].map(|name| cluster.workspace.path(name));
    save_oblong_kernel(&paths[0], 3);
    save_oblong_kernel(&paths[1], 5);
    let [remote, local] = [Engine::connect(cluster.for_library()).unwrap(), Engine::local()].map(|engine| {
        let [down, up] = paths.each_ref().map(|path| engine.load(path).unwrap());
        let time = Space::time(6, down.fft_length());
        let first = Array2::from_shape_fn((6, 6), |(column, trace)| 0.003 * column as f64 - 0.005 * trace as f64);
        let window = Operator::window_between(time, 0.004, first.clone(), first + 0.04, 0.008);
        let filter = Operator::filter(time, (0..9).map(|bin| redatum::Complex32::cis(0.3 * bin as f32)).collect());
        let fft = Operator::fft(time, 11);
        let across_traces = fft.adjoint() * Operator::spatial_fft(Space::frequency(6, 11), 2) * fft;
        let delays = Array2::from_shape_fn((6, 6), |(trace, curve)| 0.001 * (trace * curve) as f64);
        let radon = Operator::radon(time.samples, 0.004, delays);
        let operator = up.convolution() * filter * window - down.correlation() * across_traces * radon;
        let reciprocal = &operator * (Operator::identity(time) + Operator::swap_columns_and_traces(time));

        let data = [noise(6, 9, time.samples)];
        let guess = [noise(6, 6, time.samples)];
        let cgls = SolverSettings::new(Solver::Cgls).iterations(3);
        let fista = SolverSettings::new(Solver::Fista).threshold(0.2).iterations(3);
        assert!(engine.dot_test(&reciprocal, 1).unwrap() < 1e-5);
        [
            engine.apply(&reciprocal, &guess).unwrap(),
            engine.solve(&reciprocal, &data, cgls).unwrap().fields,
            engine.solve(&operator, &data, cgls.coupled()).unwrap().fields,
            engine.solve(&operator, &data, fista).unwrap().fields,
            engine.solve_from(&operator, &data, &guess, cgls).unwrap().fields,
            engine.solve_from(&operator, &data, &guess, fista.coupled()).unwrap().fields,
        ]
        .concat()
    });
    assert_same(&remote, &local);
}

#[test]
fn columns_too_many_for_one_request_are_cut() {
    let cluster = Cluster::start("", &[4 * WHOLE; 2]);
    cluster.synth(2.0);
    let spectra =
        Array3::from_shape_fn((3000, 196, 3), |(a, b, c)| redatum::Complex32::new((a % 7) as f32, (b + c) as f32));
    let [remote, local] = cluster.engines().map(|(engine, kernel)| {
        let operator = kernel.spectral_convolution() + kernel.spectral_correlation().adjoint();
        engine.apply(&operator, &[spectra.clone().into()]).unwrap()[0].frequency().unwrap().to_owned()
    });
    let energy = |spectra: &Array3<redatum::Complex32>| spectra.mapv(|value| value.norm_sqr()).sum();
    assert!(energy(&(remote - &local)) < 1e-8 * energy(&local));
}

#[test]
fn a_solve_outlasts_its_leader_and_the_scheduler() {
    let mut cluster = Cluster::start("", &[WHOLE]);
    let [(remote, kernel), (local, local_kernel)] = cluster.engines();
    let (data, settings) = ([noise(2, 196, 128), noise(2, 196, 128)], SolverSettings::new(Solver::Cgls).iterations(12));
    let mut starts = 0;
    let interrupt = |iteration: redatum::Iteration| {
        starts += usize::from(iteration.number == 1);
        if iteration.number == 1 && starts <= 2 {
            cluster.workers.clear();
            if starts == 2 {
                cluster.scheduler = None;
                cluster.start_scheduler("");
            }
            cluster.add_worker(WHOLE);
        }
    };
    // Repeated, so that a solve lasts long enough to be interrupted.
    let data = data.map(|field| Field::from(ndarray::concatenate(Axis(0), &[field.time().unwrap(); 10]).unwrap()));
    let found = remote.solve_watching(&everything(&kernel), &data, settings, interrupt).unwrap();
    assert_eq!(starts, 3);
    assert_same(&found.fields, &local.solve(&everything(&local_kernel), &data, settings).unwrap().fields);
}

#[test]
fn the_async_engine_runs_in_a_spawned_task_and_dropping_a_solve_cancels_it() {
    let cluster = Cluster::start("", &[WHOLE]);
    let (runtime, path, address) =
        (tokio::runtime::Runtime::new().unwrap(), cluster.workspace.path("kernel"), cluster.for_library());
    let work = runtime.spawn(async move {
        let mut answers = Vec::new();
        for engine in [AsyncEngine::local(), AsyncEngine::connect(address).await.unwrap()] {
            let (kernel, point) = (engine.load(&path).await.unwrap(), array![[0.0, 0.0, 260.0]]);
            let greens =
                engine.marchenko(&kernel, point.view(), &Marchenko::new(2000.0, Wavelet::Ricker(15.0))).await.unwrap();
            answers.push(Field::from(greens.g_plus));
            let (operator, data, begun) = (kernel.convolution(), [noise(9, 196, 128)], tokio::sync::Notify::new());
            let endless = SolverSettings::new(Solver::Cgls).iterations(9999);
            tokio::select! {
                _ = engine.solve_watching(&operator, &data, endless, |_| begun.notify_one()) => panic!("it ended"),
                () = begun.notified() => {}
            }
        }
        answers
    });
    let answers = runtime.block_on(work).unwrap();
    assert_same(&answers[..1], &answers[1..]);
    cluster.until("the cancelling", |status| {
        status["jobs"][2]["phase"] == "cancelled" && status["workers"][0]["job"].is_null()
    });
}

#[test]
fn a_solve_that_an_earlier_worker_cannot_do_has_a_name_that_it_does_not_know() {
    let cgls = SolverSettings::new(Solver::Cgls);
    let mut from_guess = cgls;
    from_guess.has_guess = true;
    for (settings, name) in [
        (cgls, "cgls"),
        (cgls.coupled(), "cgls+coupled"),
        (from_guess, "cgls+guess"),
        (from_guess.coupled(), "cgls+coupled+guess"),
        (SolverSettings::new(Solver::Fista).threshold(0.2), "fista"),
    ] {
        let message = redatum_proto::v1::Solver::from(settings);
        assert_eq!(message.method, name);
        assert_eq!(SolverSettings::try_from(message).unwrap(), settings);
    }
    let unknown = redatum_proto::v1::Solver { method: "cgls+preconditioned".into(), ..cgls.into() };
    assert!(SolverSettings::try_from(unknown).unwrap_err().to_string().contains("knows no"));
}
