//! Both steps on a layered model, judged against its exact answer. The demo is one trial, and the study is six.

use std::path::Path;

use ndarray::{Array2, Axis, s};
use redatum_error::Result;
use redatum_kernel::{Compression, Precision};
use redatum_seismic::Wavelet;
use redatum_seismic::geometry::{Grid, Position, distance};
use redatum_seismic::layered::{LocalScore, LocalTruth};
use redatum_seismic::marchenko::{self, Marchenko, Wavefield};
use redatum_seismic::mdd::{self, Mdd, Method};
use redatum_store::kernel::KernelStore;
use redatum_store::{Destination, Results, digest};

use crate::batches::{Run, Summary, Supply};
use crate::build::{self, Rows};
use crate::marchenko::{Direct, Outcome, Redatuming};
use crate::mdd::{Band, Deconvolution, Fields};
use crate::synth::Synthesis;

/// The focal points, of which the middle one is judged.
const GRID: &str = "-225:225:45,-225:225:45,440";
const COMPRESSION: Compression = Compression { precision: Precision::F16, tolerance: Some(0.01) };
const PEAK: f64 = 20.0;
const ITERATIONS: usize = 6;
/// Errors are taken where the finite aperture leaves the events whole: Green's functions within these metres of the
/// point and this many samples, and the reflectivity within these metres of the virtual source.
pub const NEAR: (f64, usize, f64) = (150.0, 150, 120.0);

/// Green's functions that have been computed and stored.
pub struct Trial<'a> {
    synthesis: &'a Synthesis,
    folder: &'a Path,
    /// The solve.
    pub job: Redatuming<'static>,
    /// What it did.
    pub summary: (Summary, Outcome),
    /// The truth for the middle virtual source.
    pub truth: LocalTruth,
    /// Whether the kernel was.
    pub is_compressed: bool,
}

/// A field at the middle point, `[station, time]`.
pub struct Judged {
    /// As it was retrieved.
    pub found: Array2<f32>,
    /// As it should be.
    pub exact: Array2<f32>,
    /// The relative error, with no fitted factor.
    pub error: f64,
}

/// The reflectivity of the virtual sources along x through the middle, seen through the wavelet.
pub struct Panel {
    /// `[point, time]` of the middle one.
    pub gather: Array2<f32>,
    /// `[virtual source, time]`
    pub zero_offset: Array2<f32>,
    /// Of the gather.
    pub score: LocalScore,
}

impl<'a> Trial<'a> {
    /// Writes or resumes `folder/greens`. The kernel is built in RAM, or if it would take over half of that, is
    /// compressed into `folder/kernel`.
    ///
    /// # Errors
    /// If memory or disk is short, or the folder holds something else.
    pub fn run(
        synthesis: &'a Synthesis,
        folder: &'a Path,
        save: &[Wavefield],
        overwrite: bool,
        run: &Run<'_>,
    ) -> Result<Self> {
        let (model, survey, points) = (synthesis.model(), synthesis.survey(), GRID.parse::<Grid>()?.points());
        let mut settings = marchenko::Settings::new(model.velocity);
        (settings.window_offset, settings.window_taper, settings.edge_taper) = (0.04, 3, 300.0);
        (settings.solver.iterations, settings.save) = (Some(ITERATIONS), save.into());
        let (wavelet, middle) = (Wavelet::Ricker(PEAK), points.len() / 2);
        let truth = model.local_truth(&points, (middle, NEAR.2), &wavelet, survey.sampling)?;
        let job = Redatuming::new(
            Marchenko::new(survey.clone(), settings)?,
            points,
            Direct::Analytic(wavelet),
            run.progress,
        )?;
        let fingerprint = format!("{:016x}", digest(format!("{model:?} {survey:?}").as_bytes()));
        let mut writer =
            job.open_store(&Destination { path: folder.join("greens"), overwrite }, &fingerprint, run.progress)?;
        let is_compressed = survey.shape().bytes() > run.memory.usable() / 2;
        let summary = if is_compressed && !writer.pending().is_empty() {
            let kernel = Destination { path: folder.join("kernel"), overwrite: false };
            build::into_store(synthesis, COMPRESSION, &kernel, run.memory, run.progress)?;
            run.fill(&job, &mut writer, Supply::Store(&KernelStore::open(&kernel.path)?))?
        } else {
            run.fill(&job, &mut writer, Supply::Rows(synthesis))?
        };
        let outcome = Outcome::of_store(writer.store(), &job.marchenko().settings().solver)?;
        writer.finish()?;
        Ok(Self { synthesis, folder, job, summary: (summary, outcome), truth, is_compressed })
    }

    /// The middle focal point.
    pub fn point(&self) -> Position {
        self.job.points()[self.job.points().len() / 2]
    }

    /// The indices of the focal points along x through the middle.
    pub fn line(&self) -> Vec<usize> {
        (0..self.job.points().len()).filter(|&index| self.job.points()[index][1] == self.point()[1]).collect()
    }

    /// Compares g⁻, g⁺ or g₀⁻ with the exact field.
    ///
    /// # Errors
    /// If the field was not saved.
    pub fn judge(&self, field: Wavefield) -> Result<Judged> {
        let (survey, point @ [x, y, _]) = (self.synthesis.survey(), self.point());
        let found =
            Results::open(&self.folder.join("greens"), Some(field.name()))?.read(self.job.points().len() / 2)?;
        let [up, down] = self.synthesis.model().greens(&survey.receivers, point, PEAK, &survey.sampling)?;
        let exact = if field == Wavefield::GPlus { down } else { up };
        let is_near = |station: &usize| distance(survey.receivers[*station], [x, y, 0.0]) <= NEAR.0;
        let near: Vec<_> = (0..survey.receivers.len()).filter(is_near).collect();
        let [ours, theirs] =
            [&found, &exact].map(|traces| traces.slice(s![.., ..NEAR.1]).select(Axis(0), &near).mapv(f64::from));
        Ok(Judged { error: ((ours - &theirs).pow2().sum() / theirs.pow2().sum()).sqrt(), found, exact })
    }

    /// Writes `folder/name` by the stabilised MDD or its adjoint, with G⁺ in RAM.
    ///
    /// # Errors
    /// If the fields were not saved, or memory or disk is short.
    pub fn deconvolve(&self, name: &str, single_scattering: bool, method: Method, run: &Run<'_>) -> Result<Panel> {
        let fields = Fields::of_greens(&self.folder.join("greens"), single_scattering, run.memory, run.progress)?;
        let ((down, up), line, path) = (fields.split(Band::default())?, self.line(), self.folder.join(name));
        let mdd = Mdd::new(
            down.rows.survey().clone(),
            mdd::Settings { method, stabilise: true, ..mdd::Settings::default() },
        )?;
        let job = Deconvolution::new(mdd, line.clone(), up.gathers)?;
        let mut writer = job.open_store(
            &Destination { path: path.clone(), overwrite: true },
            [&down.name, &up.label],
            run.progress,
        )?;
        run.fill(&job, &mut writer, Supply::Rows(&down.rows))?;
        writer.finish()?;
        let read = |field, gather| Ok(self.truth.band_limit(Results::open(&path, Some(field))?.read(gather)?.view()));
        let gather: Array2<f32> = read("reflectivity", line.len() / 2)?;
        Ok(Panel { score: self.truth.score(gather.view()), gather, zero_offset: read("zero_offset", 0)? })
    }
}
