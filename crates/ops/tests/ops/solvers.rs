use fastrand::Rng;
use ndarray::{Array3, s};
use redatum_error::{ErrorKind, Result, bad_input};
use redatum_ops::solve::{Solution, Solver, SolverSettings, Stop};
use redatum_ops::{Evaluator, Field, LocalKernels, Operator, Space, vector};

use crate::fixtures::*;

/// I − strength × K, with a known answer.
struct Problem {
    kernels: LocalKernels,
    operator: Operator,
    answer: Field,
    data: Field,
}

impl Problem {
    fn new(strength: f32) -> Self {
        let (kernels, space, rng) = (LocalKernels::default(), Space::time(6, 10), &mut Rng::with_seed(5));
        let operator = Operator::identity(space) - strength * random_kernel(&kernels, (4, 6, 6), 10, rng).convolution();
        let answer = random(3, space, rng);
        Self { data: apply(&kernels, &operator, &answer), kernels, operator, answer }
    }

    fn solve(&self, settings: SolverSettings) -> Result<Solution> {
        self.solve_for(&self.data, settings)
    }

    fn solve_for(&self, data: &Field, settings: SolverSettings) -> Result<Solution> {
        Evaluator::new(&self.kernels).solve(&self.operator, std::slice::from_ref(data), settings, &mut |_| Ok(()))
    }
}

fn column(field: &Field, index: usize) -> Field {
    field.time().unwrap().slice(s![index..=index, .., ..]).to_owned().into()
}

#[test]
fn every_solver_finds_the_answer_and_stays_there() {
    let problem = Problem::new(0.7);
    for solver in Solver::ALL {
        let solution = problem.solve(SolverSettings::new(solver).tolerance(1e-5).iterations(100)).unwrap();
        assert!(error(&solution.fields[0], &problem.answer) < 1e-4, "{solver}");
        assert!(solution.reports.iter().all(|report| report.stop == Stop::Converged));
        let long = problem.solve(SolverSettings::new(solver).iterations(400)).unwrap();
        assert!(error(&long.fields[0], &problem.answer) < 1e-5, "{solver} after convergence");
    }
}

#[test]
fn the_reported_residual_is_the_true_one() {
    let problem = Problem::new(0.7);
    let damped = [Solver::Cgls, Solver::Lsqr].map(|solver| SolverSettings::new(solver).damping(0.4));
    for settings in Solver::ALL.map(SolverSettings::new).into_iter().chain(damped) {
        let solution = problem.solve(settings.iterations(3)).unwrap();
        let product = apply(&problem.kernels, &problem.operator, &solution.fields[0]);
        for (index, report) in solution.reports.iter().enumerate() {
            let residual = error(&column(&product, index), &column(&problem.data, index));
            assert_eq!((report.residuals.len(), report.stop), (3, Stop::IterationLimit));
            assert!((report.residual() - residual).abs() < 1e-5, "{settings:?}");
        }
    }
}

#[test]
fn damped_least_squares_satisfies_its_normal_equations() {
    let (kernels, rng) = (LocalKernels::default(), &mut Rng::with_seed(2));
    let operator = random_kernel(&kernels, (3, 9, 5), 4, rng).product();
    let data = random(2, Space::frequency(9, 3), rng);
    for solver in [Solver::Cgls, Solver::Lsqr] {
        let settings = SolverSettings::new(solver).damping(0.3).iterations(200);
        let x = Evaluator::new(&kernels)
            .solve(&operator, std::slice::from_ref(&data), settings, &mut |_| Ok(()))
            .unwrap()
            .fields
            .remove(0);
        let left = combine(&apply(&kernels, &(operator.adjoint() * &operator), &x), 0.09, &x);
        assert!(error(&left, &apply(&kernels, &operator.adjoint(), &data)) < 1e-5, "{solver}");
    }
}

#[test]
fn each_column_has_its_own_scalars_and_stop() {
    let problem = Problem::new(0.7);
    let mut data = problem.data.time().unwrap().to_owned();
    data.slice_mut(s![0, .., ..]).fill(0.0);
    // Nyquist frequency alone, which the kernel lacks: one step solves it. And so small that its square underflows.
    data.slice_mut(s![1, .., ..]).assign(&ndarray::Array1::from_shape_fn(10, |time| [1e-30, -1e-30][time % 2]));
    let data = Field::from(data);
    for solver in Solver::ALL {
        let together = problem.solve_for(&data, SolverSettings::new(solver)).unwrap();
        let alone = problem.solve_for(&column(&data, 2), SolverSettings::new(solver)).unwrap();
        let iterations: Vec<_> = together.reports.iter().map(|report| report.residuals.len()).collect();
        assert_eq!(iterations, [0, 1, alone.reports[0].residuals.len()], "{solver}");
        assert!(error(&column(&together.fields[0], 2), &alone.fields[0]) < 1e-5);
        assert_eq!(column(&together.fields[0], 0), column(&data, 0));
        let tiny = vector::norm(column(&together.fields[0], 1).floats().unwrap());
        assert!((tiny / (1e-30 * 60_f64.sqrt()) - 1.0).abs() < 1e-5);
    }
}

#[test]
fn neumann_reports_divergence_where_the_others_converge() {
    let problem = Problem::new(3.0);
    let failure = problem.solve(SolverSettings::new(Solver::Neumann)).unwrap_err();
    assert!(failure.kind() == ErrorKind::Diverged && failure.to_string().contains("gmres, cgls or lsqr"));
    for solver in [Solver::Gmres, Solver::Cgls, Solver::Lsqr] {
        let solution = problem.solve(SolverSettings::new(solver).tolerance(1e-6).iterations(300)).unwrap();
        assert!(error(&solution.fields[0], &problem.answer) < 1e-3, "{solver}");
    }
}

#[test]
fn an_operator_of_zeros_gives_zeros_and_not_nan() {
    let space = Space::time(6, 10);
    let problem = Problem { operator: Operator::zero(space, space), ..Problem::new(0.0) };
    for solver in [Solver::Gmres, Solver::Cgls, Solver::Lsqr] {
        let solution = problem.solve(SolverSettings::new(solver)).unwrap();
        assert_eq!(solution.fields[0], Array3::<f32>::zeros((3, 6, 10)).into(), "{solver}");
        assert!(
            solution
                .reports
                .iter()
                .all(|report| report.stop == Stop::Exhausted && (report.residual() - 1.0).abs() < 1e-6)
        );
    }
}

#[test]
fn an_observer_can_end_a_solve() {
    let problem = Problem::new(0.7);
    let mut evaluator = Evaluator::new(&problem.kernels);
    let settings = SolverSettings::new(Solver::Gmres).iterations(9);
    let result = evaluator.solve(&problem.operator, std::slice::from_ref(&problem.data), settings, &mut |iteration| {
        if iteration.number == 2 { Err(bad_input!("enough")) } else { Ok(()) }
    });
    assert_eq!((result.unwrap_err().to_string(), evaluator.passes()), ("enough".into(), 2));
}

#[test]
fn unfit_settings_are_refused() {
    let (square, gmres) = (Problem::new(0.5), SolverSettings::new(Solver::Gmres));
    let cases = [
        (gmres.iterations(0), "iterations"),
        (gmres.tolerance(f64::NAN), "tolerance"),
        (gmres.damping(1.0), "no damping"),
        (gmres.threshold(0.1), "no threshold"),
        (SolverSettings::new(Solver::Fista), "threshold is 0"),
        (SolverSettings::new(Solver::Fista).threshold(1.0), "below 1"),
        (SolverSettings::new(Solver::Fista).threshold(0.1).damping(0.1), "no damping"),
    ];
    for (settings, words) in cases {
        assert!(square.solve(settings).unwrap_err().to_string().contains(words));
    }
    let wide = Problem { operator: Operator::restrict_traces(Space::time(7, 10), 0..6), ..square };
    assert!(wide.solve(gmres).unwrap_err().to_string().contains("square"));
}
