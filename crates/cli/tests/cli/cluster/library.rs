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

/// Every kind of node, with products in both directions in one pass.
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
        let images = engine.apply(&operator, &[noise(150, 196, 128)]).unwrap();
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
            [images, engine.adjoint(&operator, &data).unwrap(), solution.fields, vec![greens.g_minus.into()]].concat();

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
fn columns_too_many_for_one_request_are_cut() {
    let cluster = Cluster::start("", &[4 * WHOLE; 2]);
    cluster.synth(1.0);
    let spectra =
        Array3::from_shape_fn((3000, 196, 2), |(a, b, c)| redatum::Complex32::new((a % 7) as f32, (b + c) as f32));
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
