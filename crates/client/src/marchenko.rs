//! Marchenko redatuming of arrays in memory.

use futures::{StreamExt, stream};
use ndarray::{Array3, ArrayView2, ArrayView3, s};
use redatum_error::{Result, ensure};
use redatum_job::Memory;
use redatum_job::batches::batch_size;
use redatum_job::marchenko::{Direct, Outcome, Redatuming};
use redatum_seismic::marchenko::{self, Settings, TrueAmplitude, Wavefield};
use redatum_store::{Ending, Silent};

use crate::backend::Backend;
use crate::traces::positions;
use crate::{Field, Kernel, Report, SolverSettings, Wavelet};

/// The settings of [`Engine::marchenko`](crate::Engine::marchenko).
#[derive(Clone, Debug)]
pub struct Marchenko<'a> {
    settings: Settings,
    direct: DirectWaves<'a>,
    batch: Option<usize>,
    finds_scale: bool,
}

#[derive(Clone, Debug)]
enum DirectWaves<'a> {
    Analytic(Wavelet),
    Given(ArrayView3<'a, f32>),
}

/// What Marchenko redatuming gives. Each array is `[point, station, time]`, from t = 0.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Greens {
    /// The up-going Green's function, muted inside the window.
    pub g_minus: Array3<f32>,
    /// The down-going Green's function.
    pub g_plus: Array3<f32>,
    /// The up-going field of single scattering, muted inside the window.
    pub g0_minus: Array3<f32>,
    /// The direct wave, after the edge taper.
    pub direct: Array3<f32>,
    /// If [`Marchenko::focusing_functions`] asked for them.
    pub focusing: Option<FocusingFunctions>,
    /// How each point's iteration went.
    pub reports: Vec<Report>,
    /// The factor that the kernel was multiplied by.
    pub scale: f64,
    /// The overburden's direct transmission at each point, if [`Marchenko::true_amplitude`] asked for it. It is NaN
    /// where the fields allow none.
    pub transmission: Option<Vec<f64>>,
    /// Reasons to doubt the result, such as aliasing or a point that ended above its tolerance.
    pub warnings: Vec<String>,
}

/// Each is `[point, station, time]` with 2 nt − 1 samples, of which the middle one is t = 0.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FocusingFunctions {
    /// Up-going.
    pub f_minus: Array3<f32>,
    /// Down-going: the time-reversed direct wave and its coda.
    pub f_plus: Array3<f32>,
}

impl<'a> Marchenko<'a> {
    /// Traveltimes and analytic direct waves in a constant velocity.
    pub fn new(velocity: f64, wavelet: Wavelet) -> Self {
        Self {
            settings: Settings::new(velocity),
            direct: DirectWaves::Analytic(wavelet),
            batch: None,
            finds_scale: false,
        }
    }

    /// Traveltimes in a constant velocity, and the caller's own `direct[point, station, time]`.
    pub fn with_direct(velocity: f64, direct: ArrayView3<'a, f32>) -> Self {
        Self { settings: Settings::new(velocity), direct: DirectWaves::Given(direct), batch: None, finds_scale: false }
    }

    /// The solver and its stop. The default is GMRES, until the relative residual is 0.01 or more iterations stop
    /// helping.
    #[must_use]
    pub fn solver(mut self, solver: SolverSettings) -> Self {
        self.settings.solver = solver;
        self
    }

    /// The seconds by which the window ends before the traveltime. The default is 0.045.
    #[must_use]
    pub fn window_offset(mut self, seconds: f64) -> Self {
        self.settings.window_offset = seconds;
        self
    }

    /// The half-width of the window's edge. The default is 10.
    #[must_use]
    pub fn window_taper(mut self, samples: usize) -> Self {
        self.settings.window_taper = samples;
        self
    }

    /// Fades the direct wave over this distance at the survey's edge. The default is 0.
    #[must_use]
    pub fn edge_taper(mut self, metres: f64) -> Self {
        self.settings.edge_taper = metres;
        self
    }

    /// A factor on the kernel. The default is 1.
    #[must_use]
    pub fn scale(mut self, factor: f64) -> Self {
        self.settings.scale = factor;
        self.finds_scale = false;
        self
    }

    /// Finds the factor on the kernel at which its multiples cancel. The run fails if it has too few to tell.
    #[must_use]
    pub fn auto_scale(mut self) -> Self {
        self.finds_scale = true;
        self
    }

    /// Divides the overburden's transmission out of every field but the direct wave. The caller's own direct waves
    /// are taken as true first arrivals.
    #[must_use]
    pub fn true_amplitude(mut self) -> Self {
        self.settings.true_amplitude = Some(match self.direct {
            DirectWaves::Analytic(_) => TrueAmplitude::OfAnalyticWaves,
            DirectWaves::Given(_) => TrueAmplitude::OfFirstArrivals,
        });
        self
    }

    /// Returns the focusing functions too.
    #[must_use]
    pub fn focusing_functions(mut self) -> Self {
        self.settings.save = Wavefield::ALL.to_vec();
        self
    }

    /// Points in one pass over the kernel. By default it is chosen from the memory at hand.
    #[must_use]
    pub fn batch(mut self, points: usize) -> Self {
        self.batch = Some(points);
        self
    }

    pub(crate) async fn run(&self, backend: &Backend, kernel: &Kernel, points: ArrayView2<'_, f64>) -> Result<Greens> {
        let job = self.job(kernel, points)?;
        let (count, stations, save) = (points.nrows(), kernel.receivers().nrows(), &self.settings.save);
        let shapes: Vec<_> = save.iter().map(|field| (count, stations, field.samples(kernel.nt()))).collect();
        let bytes =
            shapes.iter().map(|shape| 4 * shape.0 as u64 * (shape.1 * shape.2) as u64).fold(0, u64::saturating_add);
        let memory = Memory::at_hand(None);
        memory.ensure(bytes, "holding the results", "Ask for fewer points at a time")?;
        let batch = batch_size(&job, self.batch, count, bytes, memory)?;
        if let Some(call) = job.scale_call(kernel.spec, memory.usable() - bytes)? {
            job.set_scale(backend.call(call, &mut drop).await?.scale_estimate()?)?;
        }
        let mut diagnoses = Vec::new();

        let (mut arrays, mut reports): (Vec<_>, _) = (shapes.into_iter().map(Array3::zeros).collect(), Vec::new());
        let job = &job;
        let solve = |first: usize| async move {
            let points = Vec::from_iter(first..count.min(first + batch));
            let answer = backend.call(job.call(kernel.spec, &points)?, &mut drop).await?;
            job.ensure_stable(&points, &answer.reports).map(|()| answer)
        };
        let mut answers = stream::iter((0..count).step_by(batch)).map(solve).buffered(backend.concurrency());
        while let Some(answer) = answers.next().await.transpose()? {
            for (array, traces) in arrays.iter_mut().zip(answer.fields.iter().filter_map(Field::time)) {
                array.slice_mut(s![reports.len()..reports.len() + answer.reports.len(), .., ..]).assign(&traces);
            }
            reports.extend(answer.reports);
            diagnoses.extend(answer.diagnoses);
        }
        ensure!(diagnoses.len() == count, "the workers are of an earlier release than this library; update them");
        let endings = reports.iter().zip(&diagnoses).map(|(report, &diagnosis)| Ending::new(report, diagnosis));
        let warnings =
            [job.warnings(), &job.late_warnings(&Outcome::new(endings.collect(), &self.settings.solver))].concat();
        let scale = job.marchenko().settings().scale;
        let transmission = self
            .settings
            .true_amplitude
            .map(|_| diagnoses.iter().map(|found| found.transmission.unwrap_or(f64::NAN)).collect());
        let mut arrays = arrays.into_iter();
        let [g_minus, g_plus, g0_minus, direct] = std::array::from_fn(|_| arrays.next().expect("always saved"));
        let focusing = arrays.next().zip(arrays.next()).map(|(f_minus, f_plus)| FocusingFunctions { f_minus, f_plus });
        Ok(Greens { g_minus, g_plus, g0_minus, direct, focusing, reports, scale, transmission, warnings })
    }

    fn job(&self, kernel: &Kernel, points: ArrayView2<'_, f64>) -> Result<Redatuming<'a>> {
        let (method, mut placed) =
            (marchenko::Marchenko::new((*kernel.survey).clone(), self.settings.clone())?, positions(points)?);
        if points.ncols() == 2 {
            method.place_under_line(&mut placed)?;
        }
        let direct = match &self.direct {
            DirectWaves::Analytic(wavelet) => Direct::Analytic(wavelet.clone()),
            DirectWaves::Given(waves) => Direct::Given(Box::new(*waves)),
        };
        let job = Redatuming::new(method, placed, direct, &Silent)?;
        if self.finds_scale { job.with_auto_scale() } else { Ok(job) }
    }
}
