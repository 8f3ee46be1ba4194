//! The public API, from arrays to Green's functions.

use redatum::ndarray::{Array2, Array3, ArrayView2, Axis, array, s};
use redatum::{
    Engine, ErrorKind, Field, Greens, Kernel, LayeredModel, Marchenko, Operator, Solver, SolverSettings, Space, Traces,
    Wavelet,
};

const SOLVERS: [Solver; 4] = [Solver::Gmres, Solver::Cgls, Solver::Lsqr, Solver::Neumann];

fn model() -> LayeredModel {
    let survey = "survey = { nx = 11, ny = 11, spacing = 32.0, nt = 70, dt = 0.008, fmax = 46.0 }";
    format!("velocity = 2000.0\ndepths = [50.0, 170.0, 420.0]\ndensities = [1.0, 2.0, 1.0, 1.6]\n{survey}")
        .parse()
        .unwrap()
}

fn settings() -> Marchenko<'static> {
    Marchenko::new(2000.0, Wavelet::Ricker(17.0)).window_offset(0.045).window_taper(2)
}

fn small() -> (Engine, Kernel) {
    let engine = Engine::local();
    let kernel = engine.synth(&model()).unwrap();
    (engine, kernel)
}

fn points(count: usize) -> Array2<f64> {
    Array2::from_shape_fn((count, 3), |(point, axis)| [17.0 * point as f64, 0.0, 270.0 + 9.0 * point as f64][axis])
}

fn error<D: redatum::ndarray::Dimension>(
    found: &redatum::ndarray::ArrayRef<f32, D>,
    wanted: &redatum::ndarray::ArrayRef<f32, D>,
) -> f32 {
    ((found - wanted).pow2().sum() / wanted.pow2().sum()).sqrt()
}

fn assert_same(found: &Greens, wanted: &Greens, tolerance: f32) {
    for (found, wanted) in
        [(&found.g_minus, &wanted.g_minus), (&found.g_plus, &wanted.g_plus), (&found.g0_minus, &wanted.g0_minus)]
    {
        assert!(error(found, wanted) < tolerance, "{}", error(found, wanted));
    }
}

#[test]
fn marchenko_comes_near_the_exact_field_at_true_amplitude() {
    let model = "velocity = 2400.0\ndepths = [80.0, 280.0, 640.0, 760.0]\ndensities = [1.0, 2.6, 1.0, 1.6, 1.0]\n\
                 survey = { nx = 41, ny = 41, spacing = 30.0, nt = 220, dt = 0.004, fmax = 58.0 }";
    let (engine, model) = (Engine::local(), model.parse::<LayeredModel>().unwrap());
    let kernel = engine.synth(&model).unwrap();
    let settings = Marchenko::new(2400.0, Wavelet::Ricker(20.0)).window_offset(0.04).window_taper(3).edge_taper(300.0);
    let greens = engine.marchenko(&kernel, array![[0.0, 0.0, 440.0]].view(), &settings).unwrap();
    let (up, down) = model.exact_greens([0.0, 0.0, 440.0], 20.0).unwrap();
    let middle = |traces: ArrayView2<'_, f32>| traces.slice(s![835..846, ..150]).to_owned();
    let [g_minus, g_plus, g0_minus] =
        [&greens.g_minus, &greens.g_plus, &greens.g0_minus].map(|field| middle(field.index_axis(Axis(0), 0)));
    let errors = [
        error(&g_minus, &middle(up.view())),
        error(&g_plus, &middle(down.view())),
        error(&g0_minus, &middle(up.view())),
    ];
    // What is left comes of the finite aperture.
    assert!(errors[0] < 0.15 && errors[1] < 0.06 && errors[2] > 0.6, "{errors:?}");
    assert_eq!(greens.warnings, [""; 0]);
}

/// Takes a focusing function, with t = 0 in the middle of its samples, to the kernel's circular axis.
fn to_circular(kernel: &Kernel) -> Operator {
    let length = kernel.fft_length();
    let samples = (length + 1 - kernel.nt()..length).chain(0..kernel.nt());
    Operator::restrict_samples(Space::time(kernel.receivers().nrows(), length), samples).adjoint()
}

#[test]
fn converged_focusing_functions_satisfy_the_marchenko_equations() {
    let (engine, kernel) = small();
    let points = points(2);
    let time = Space::time(121, kernel.fft_length());
    let half_widths = Array2::from_shape_fn((2, 121), |(point, station)| {
        let distance = (&kernel.receivers().row(station) - &points.row(point)).pow2().sum().sqrt();
        ((distance / 2000.0 - 0.045) / kernel.dt()).round() as usize
    });
    let theta = Operator::window(half_widths, time.samples, 2);
    let apply = |operator: Operator, traces: &Array3<f32>| {
        engine.apply(&operator, &[traces.clone().into()]).unwrap()[0].time().unwrap().to_owned()
    };
    // The relative misfits of f⁻ = Θ R f⁺ and of f⁺ − d(−t) = Θ R* f⁻.
    let misfits = |solver: SolverSettings| {
        let greens = engine.marchenko(&kernel, points.view(), &settings().solver(solver).focusing_functions()).unwrap();
        let focusing = greens.focusing.unwrap();
        let f_minus = apply(to_circular(&kernel), &focusing.f_minus);
        let f_plus = apply(to_circular(&kernel), &focusing.f_plus);
        let padded = Operator::restrict_samples(time, 0..kernel.nt()).adjoint();
        let coda = &f_plus - apply(Operator::time_reversal(time) * padded, &greens.direct);
        error(&apply(&theta * kernel.convolution(), &f_plus), &f_minus)
            .max(error(&apply(&theta * kernel.correlation(), &f_minus), &coda))
    };
    for solver in SOLVERS {
        let converged = misfits(SolverSettings::new(solver).tolerance(1e-6).iterations(400));
        let early = misfits(SolverSettings::new(solver).iterations(1));
        assert!(converged < 1e-4 && early > 1e-2, "{solver}: {converged} at the end, and {early} after one step");
    }
}

#[test]
fn g_plus_follows_from_the_focusing_functions_whatever_the_solver() {
    let (engine, kernel) = small();
    let time = Space::time(121, kernel.fft_length());
    let recorded = Operator::restrict_samples(time, 0..kernel.nt());
    let circular = to_circular(&kernel);
    let downgoing =
        recorded * Operator::time_reversal(time) * Operator::blocks([[-(kernel.correlation() * &circular), circular]]);
    // Twelve steps take GMRES past the products that it keeps.
    for (solver, iterations) in SOLVERS.map(|solver| (solver, 3)).into_iter().chain([(Solver::Gmres, 12)]) {
        let settings = settings().solver(SolverSettings::new(solver).iterations(iterations)).focusing_functions();
        let greens = engine.marchenko(&kernel, points(2).view(), &settings).unwrap();
        let focusing = greens.focusing.unwrap();
        let g_plus = engine.apply(&downgoing, &[Field::from(focusing.f_minus), Field::from(focusing.f_plus)]).unwrap();
        assert!(error(&greens.g_plus, &g_plus[0].time().unwrap()) < 1e-5, "{solver}");
        assert_eq!(greens.reports[1].residuals.len(), iterations);
    }
}

#[test]
fn marchenko_refuses_solves_that_are_sparse_or_coupled() {
    let (engine, kernel) = small();
    for solver in [SolverSettings::new(Solver::Fista).threshold(0.1), SolverSettings::new(Solver::Cgls).coupled()] {
        let refusal = engine.marchenko(&kernel, points(2).view(), &settings().solver(solver)).unwrap_err();
        assert!(refusal.to_string().contains("operators of your own"), "{refusal}");
    }
}

#[test]
fn all_solvers_converge_to_one_answer() {
    let (engine, kernel) = small();
    let solve = |solver| {
        let settings = settings().solver(SolverSettings::new(solver).tolerance(1e-5).iterations(400));
        engine.marchenko(&kernel, points(1).view(), &settings).unwrap()
    };
    SOLVERS.map(solve).windows(2).for_each(|pair| assert_same(&pair[0], &pair[1], 1e-3));
}

#[test]
fn a_point_does_not_depend_on_its_batch() {
    let (engine, kernel) = small();
    for solver in SOLVERS {
        let solve = |batch| {
            engine
                .marchenko(&kernel, points(7).view(), &settings().solver(SolverSettings::new(solver)).batch(batch))
                .unwrap()
        };
        let (alone, together) = (solve(1), solve(5));
        assert_same(&together, &alone, 1e-5);
        assert!(alone.reports.iter().zip(&together.reports).all(|(a, b)| a.residuals.len() == b.residuals.len()));
    }
}

#[test]
fn given_direct_waves_do_what_analytic_ones_do_and_late_ones_are_reported() {
    let (engine, kernel) = small();
    let analytic = engine.marchenko(&kernel, points(2).view(), &settings()).unwrap();
    let given = |velocity| {
        let settings = Marchenko::with_direct(velocity, analytic.direct.view()).window_taper(2);
        engine.marchenko(&kernel, points(2).view(), &settings).unwrap()
    };
    assert_same(&given(2000.0), &analytic, 1e-6);
    assert_eq!(given(2000.0).warnings, [""; 0]);
    assert!(given(3000.0).warnings[0].contains("too late"));
}

/// A line of stations over two spikes, whose strength is set by the scale.
fn line(scale: f64) -> (Engine, Kernel) {
    let stations = Array2::from_shape_fn((12, 2), |(station, axis)| [20.0 * station as f64, 0.0][axis]);
    let spikes = |(source, receiver, time)| {
        if source == receiver && (time == 10 || time == 25) { 1.0 / (20.0 * 0.004) } else { 0.0 }
    };
    let (engine, traces) = (Engine::local(), Array3::from_shape_fn((12, 12, 120), spikes));
    let kernel = engine
        .prepare(&Traces::new(traces.view(), stations.view(), stations.view(), 0.004).fmax(125.0).scale(scale))
        .unwrap();
    (engine, kernel)
}

#[test]
fn a_convolution_has_true_amplitude() {
    let (engine, kernel) = line(0.5);
    let mut spike = Array3::<f32>::zeros((1, 12, kernel.fft_length()));
    spike[[0, 0, 3]] = 1.0;
    let mut wanted = Array3::zeros(spike.dim());
    (wanted[[0, 0, 13]], wanted[[0, 0, 28]]) = (0.5, 0.5);
    assert!(error(&engine.apply(&kernel.convolution(), &[spike.into()]).unwrap()[0].time().unwrap(), &wanted) < 1e-5);
    assert!(engine.dot_test(&kernel.spectral_correlation(), 1).unwrap() < 1e-5);
}

#[test]
fn over_scaled_data_makes_neumann_diverge_and_not_the_others() {
    let (engine, kernel) = line(0.8);
    let solve =
        |solver: SolverSettings| engine.marchenko(&kernel, array![[110.0, 400.0]].view(), &settings().solver(solver));
    let failure = solve(SolverSettings::new(Solver::Neumann)).unwrap_err();
    assert!(failure.kind() == ErrorKind::Diverged && failure.to_string().contains("gmres, cgls"), "{failure}");
    for solver in [Solver::Gmres, Solver::Cgls] {
        let report = solve(SolverSettings::new(solver).tolerance(0.01).iterations(1000)).unwrap().reports.remove(0);
        assert!(report.residual() <= 0.01 && report.residuals.is_sorted_by(|a, b| a >= b), "{solver}");
    }
    let stopped = solve(SolverSettings::new(Solver::Gmres).tolerance(0.01).iterations(2)).unwrap();
    assert!(stopped.warnings.iter().any(|warning| warning.contains("wrong scale")), "{:?}", stopped.warnings);
    assert!(stopped.g_minus.pow2().sum() > 0.0);
}

#[test]
fn a_saved_kernel_loads_as_it_was() {
    let (folder, (engine, kernel)) = (tempfile::tempdir().unwrap(), small());
    model().save_kernel(folder.path()).unwrap();
    let loaded = engine.load(folder.path()).unwrap();
    let solve = |kernel| engine.marchenko(kernel, points(1).view(), &settings());
    assert_eq!(solve(&loaded).unwrap().g_minus, solve(&kernel).unwrap().g_minus);
    assert_eq!(loaded.receivers(), kernel.receivers());
    engine.release(loaded.clone()).unwrap();
    assert!(solve(&loaded).unwrap_err().to_string().contains("released"));
}
