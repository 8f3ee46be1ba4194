//! Where kernels live and work runs: this process, or a cluster.

use std::ffi::OsString;
use std::path::PathBuf;

use pyo3::prelude::*;
use pyo3::types::PyDict;
use redatum::{Cluster, Field, Iteration, Job, Progress, Solver, SolverSettings, Stop};
use redatum_error::{bad_input, ensure};
use redatum_job::prepare::{Preparation, Settings};
use redatum_proto::{Access, Token};
use redatum_store::SavedArray;

use crate::errors::guarded;
use crate::kernel::Kernel;
use crate::operator::{Array, Operator, arrays_of};
use crate::results::describe_outcome;
use crate::waiting::wait;

/// Holds kernels, and runs jobs and operators on them.
#[pyclass(frozen, module = "_redatum.native")]
pub struct Engine(redatum::Engine);

/// The value of a setting. Arrays come as the paths of lent files.
#[derive(FromPyObject)]
enum Value<'py> {
    Kernel(PyRef<'py, Kernel>),
    Text(OsString),
}

/// The attributes of a `redatum.Cluster`.
#[derive(FromPyObject)]
struct Address {
    address: String,
    token: Option<String>,
    token_file: Option<PathBuf>,
    tls_ca: Option<PathBuf>,
    tls_name: Option<String>,
    plaintext: bool,
}

/// The keywords of `Operator.solve`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Solving {
    solver: String,
    iterations: Option<usize>,
    tolerance: Option<f64>,
    damping: f64,
    threshold: f64,
    coupled: bool,
}

impl Solving {
    fn settings(&self) -> redatum::Result<SolverSettings> {
        let all = Solver::ALL.into_iter().chain([Solver::Fista]);
        let solver = all.clone().find(|solver| solver.to_string() == self.solver).ok_or_else(|| {
            let names: Vec<_> = all.map(|solver| solver.to_string()).collect();
            bad_input!("there is no solver {:?}; choose one of {}", self.solver, names.join(", "))
        })?;
        let mut settings = SolverSettings::new(solver).damping(self.damping).threshold(self.threshold);
        settings.iterations = self.iterations;
        settings.tolerance = self.tolerance;
        Ok(if self.coupled { settings.coupled() } else { settings })
    }
}

/// A solve's fields, and for each column its residuals and why it stopped.
type Solved<'py> = (Vec<Bound<'py, PyAny>>, Vec<(Vec<f32>, &'static str)>);

#[pymethods]
impl Engine {
    #[staticmethod]
    fn local() -> Self {
        Self(redatum::Engine::local())
    }

    #[staticmethod]
    fn connect(cluster: Address, watcher: &Bound<'_, PyAny>) -> PyResult<Self> {
        let Address { address, token, token_file, tls_ca, tls_name, plaintext } = cluster;
        wait(watcher, move |_| {
            let token = token.map_or_else(|| Token::find(token_file.as_deref()), |token| Token::new(&token))?;
            let access = Access { token, tls_ca, tls_name, plaintext };
            redatum::Engine::connect(Cluster::with_access(&address, access)).map(Self)
        })
    }

    fn run<'py>(
        &self,
        command: &str,
        settings: Vec<(String, Value<'py>)>,
        watcher: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let job = settings.into_iter().fold(Job::new(command), |job, (name, value)| match value {
            Value::Kernel(kernel) => job.set(&name, &kernel.0),
            Value::Text(text) => job.set(&name, PathBuf::from(text)),
        });
        let engine = self.0.clone();
        describe_outcome(watcher.py(), wait(watcher, move |relay| engine.with_progress(relay).run(&job))?)
    }

    fn load(&self, path: PathBuf, watcher: &Bound<'_, PyAny>) -> PyResult<Kernel> {
        let engine = self.0.clone();
        wait(watcher, move |relay| engine.with_progress(relay).load(path).map(Kernel))
    }

    /// A kernel with no geometry: `factor` times the lowest `frequencies` of an array `[source, receiver, sample]`,
    /// or of its DFT if it is real.
    fn bare_kernel(
        &self,
        path: PathBuf,
        fft_length: usize,
        frequencies: usize,
        factor: f64,
        watcher: &Bound<'_, PyAny>,
    ) -> PyResult<Kernel> {
        let engine = self.0.clone();
        wait(watcher, move |relay| {
            let array = SavedArray::open(&path, None)?;
            ensure!(array.shape().len() == 3, "a kernel needs 3 axes, but the shape is {:?}", array.shape());
            let line = |count: usize| Vec::from_iter((0..count).map(|station| [station as f64, 0.0, 0.0]));
            let (sources, receivers) = (line(array.shape()[0]), line(array.shape()[1]));
            // With this dt the frequencies are whole numbers of hertz.
            let dt = 1.0 / fft_length as f64;
            let mut settings = Settings::new(dt);
            settings.fft_length = Some(fft_length);
            settings.fmax = Some(frequencies as f64 - 0.5);
            settings.scale = factor / dt;
            settings.weights = Some(vec![1.0; receivers.len()]);
            settings.conditioning.spectra_from = array.is_complex().then_some(0);
            let rows = Preparation::new(array.into_gathers([0, 1, 2])?, sources, receivers, settings)?;
            engine.with_progress(relay).build(&rows).map(Kernel)
        })
    }

    fn apply<'py>(
        &self,
        operator: &Operator,
        fields: Vec<Array<'py>>,
        watcher: &Bound<'py, PyAny>,
    ) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let engine = self.0.clone();
        let operator = operator.0.clone();
        let fields = fields_of(fields);
        arrays_of(watcher.py(), wait(watcher, move |relay| engine.with_progress(relay).apply(&operator, &fields))?)
    }

    fn dot_test(&self, operator: &Operator, seed: u64, watcher: &Bound<'_, PyAny>) -> PyResult<f64> {
        let engine = self.0.clone();
        let operator = operator.0.clone();
        wait(watcher, move |relay| engine.with_progress(relay).dot_test(&operator, seed))
    }

    fn solve<'py>(
        &self,
        operator: &Operator,
        data: Vec<Array<'py>>,
        guess: Vec<Array<'py>>,
        solving: Solving,
        watcher: &Bound<'py, PyAny>,
    ) -> PyResult<Solved<'py>> {
        let mut settings = guarded(|| solving.settings())?;
        settings.has_guess = !guess.is_empty();
        let engine = self.0.clone();
        let operator = operator.0.clone();
        let fields = fields_of(data.into_iter().chain(guess));
        let solution = wait(watcher, move |relay| {
            relay.begin("iterations", settings.max_iterations() as u64, 0);
            engine
                .with_progress(relay.clone())
                .solve_watching(&operator, &fields, settings, |_: Iteration| relay.advance(1))
        })?;
        let reports = solution.reports.into_iter().map(|report| (report.residuals, name_of(report.stop)));
        Ok((arrays_of(watcher.py(), solution.fields)?, reports.collect()))
    }
}

fn fields_of<'py>(arrays: impl IntoIterator<Item = Array<'py>>) -> Vec<Field> {
    arrays.into_iter().map(Field::from).collect()
}

fn name_of(stop: Stop) -> &'static str {
    match stop {
        Stop::Converged => "converged",
        Stop::IterationLimit => "iteration_limit",
        Stop::Exhausted => "exhausted",
        Stop::NoGain => "no_gain",
        Stop::Diverged => "diverged",
        _ => "other",
    }
}
