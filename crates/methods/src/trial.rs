//! Both steps on a layered model, judged against its exact answer. The demo is one trial, and the study is six.

use std::ffi::OsString;
use std::path::Path;
use std::sync::Arc;

use bytesize::ByteSize;
use ndarray::{Array2, Axis, s};
use redatum_error::Result;
use redatum_job::build::{self, Rows};
use redatum_job::synth::Synthesis;
use redatum_job::{Answer, Context, Given, Kernel, KernelValues, Memory};
use redatum_kernel::{Compression, Precision};
use redatum_ops::LocalKernels;
use redatum_seismic::geometry::{Grid, Position, distance};
use redatum_seismic::layered::{LocalScore, LocalTruth};
use redatum_seismic::marchenko::Wavefield;
use redatum_seismic::mdd::Method;
use redatum_seismic::{Survey, Wavelet};
use redatum_store::kernel::KernelStore;
use redatum_store::{Destination, Progress, Results, digest};

use crate::Command;
use crate::mdd::fields::{Band, Fields};

/// The focal points, of which the middle one is judged.
const GRID: &str = "-225:225:45,-225:225:45,440";
const COMPRESSION: Compression = Compression { precision: Precision::F16, tolerance: Some(0.01) };
const PEAK: f64 = 20.0;
const FOCUSING: [(&str, &str); 3] = [("grid", GRID), ("wavelet", "ricker:20"), ("iterations", "6")];
/// Errors are taken where the finite aperture leaves the events whole: Green's functions within these metres of the
/// point and this many samples, and the reflectivity within these metres of the virtual source.
pub const NEAR: (f64, usize, f64) = (150.0, 150, 120.0);

/// How the window, the tapers and the damping are chosen.
#[derive(Clone, Copy)]
pub enum Tapers {
    /// As `tune` chooses them.
    Tuned,
    /// The same for every survey, so that trials differ in their stations alone.
    Fixed,
}

impl Tapers {
    fn of_marchenko(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Tuned => &[("tune", "true")],
            Self::Fixed => &[("window_offset", "0.04"), ("window_taper", "3"), ("edge_taper", "300")],
        }
    }

    fn switch_of_mdd(self) -> &'static str {
        match self {
            Self::Tuned => "tune",
            Self::Fixed => "stabilise",
        }
    }
}

/// The choices that do not change a trial's result.
#[derive(Clone, Copy)]
pub struct Resources<'a> {
    /// The columns in a pass, if they are not to follow from the memory.
    pub batch: Option<usize>,
    /// The most memory to use, if not all that is free.
    pub memory: Option<ByteSize>,
    /// Who hears of the progress.
    pub progress: &'a dyn Progress,
}

impl Resources<'_> {
    /// The budget, as it is now.
    pub fn memory(&self) -> Memory {
        Memory::at_hand(self.memory.map(|size| size.0))
    }

    /// Runs a method into the store `out`, with these settings and with inputs that are in memory.
    fn run(
        &self,
        method: &str,
        out: &Path,
        mut settings: Vec<(&str, OsString)>,
        given: Vec<(&'static str, Given<'_>)>,
    ) -> Result<Answer> {
        settings.push(("out", out.into()));
        settings.extend(self.batch.map(|batch| ("batch", batch.to_string().into())));
        settings.extend(self.memory.map(|memory| ("memory", memory.0.to_string().into())));
        settings.extend(given.iter().map(|&(name, _)| (name, name.into())));
        let given = given.into_iter().map(|(name, value)| (name.into(), value)).collect();
        let command = Command::named(method)?;
        let context = Context { given, workers: None, loaded: &LocalKernels::default(), progress: self.progress };
        command.run(&command.parse(&settings)?, context)
    }
}

/// Green's functions that have been computed and stored.
pub struct Trial<'a> {
    synthesis: &'a Synthesis,
    folder: &'a Path,
    resources: Resources<'a>,
    tapers: Tapers,
    /// The focal points.
    pub points: Vec<Position>,
    /// The truth for the middle virtual source.
    pub truth: LocalTruth,
    /// Whether the kernel had to be compressed to fit in memory.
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
    /// compressed into `folder/kernel`. Returns the answer of `marchenko` too.
    ///
    /// # Errors
    /// If memory or disk is short, or the folder holds something else.
    pub fn run(
        synthesis: &'a Synthesis,
        folder: &'a Path,
        save: &[Wavefield],
        tapers: Tapers,
        overwrite: bool,
        resources: Resources<'a>,
    ) -> Result<(Self, Answer)> {
        let model = synthesis.model();
        let survey = synthesis.survey();
        let points = GRID.parse::<Grid>()?.points();
        let truth = model.local_truth(&points, (points.len() / 2, NEAR.2), &Wavelet::Ricker(PEAK), survey.sampling)?;
        let fingerprint = format!("{:016x}", digest(format!("{model:?} {survey:?}").as_bytes()));
        let is_compressed = survey.shape().bytes() > resources.memory().usable() / 2;
        let values = if is_compressed {
            let kernel = Destination { path: folder.join("kernel"), overwrite: false };
            build::into_store(synthesis, &COMPRESSION.into(), &kernel, resources.memory(), resources.progress)?;
            KernelValues::Stored(Arc::new(KernelStore::open(&kernel.path)?.known_as(fingerprint)))
        } else {
            KernelValues::Rows(Box::new(synthesis.clone()), fingerprint)
        };
        let fixed = FOCUSING.iter().chain(tapers.of_marchenko());
        let mut settings: Vec<_> = fixed.map(|&(name, value)| (name, value.into())).collect();
        settings.extend(save.iter().map(|field| ("save", field.name().into())));
        settings.extend([("velocity", model.velocity.to_string().into()), ("overwrite", overwrite.to_string().into())]);
        let kernel = Given::Kernel(Kernel { survey: Arc::new(survey.clone()), values });
        let answer = resources.run("marchenko", &folder.join("greens"), settings, vec![("kernel", kernel)])?;
        Ok((Self { synthesis, folder, resources, tapers, points, truth, is_compressed }, answer))
    }

    /// What the kernel was recorded with.
    pub fn survey(&self) -> &Survey {
        self.synthesis.survey()
    }

    /// The middle focal point.
    pub fn point(&self) -> Position {
        self.points[self.points.len() / 2]
    }

    /// The indices of the focal points along x through the middle.
    pub fn line(&self) -> Vec<usize> {
        (0..self.points.len()).filter(|&index| self.points[index][1] == self.point()[1]).collect()
    }

    /// Compares g⁻, g⁺ or g₀⁻ with the exact field.
    ///
    /// # Errors
    /// If the field was not saved.
    pub fn judge(&self, field: Wavefield) -> Result<Judged> {
        let (survey, point @ [x, y, _]) = (self.synthesis.survey(), self.point());
        let found = Results::open(&self.folder.join("greens"), Some(field.name()))?.read(self.points.len() / 2)?;
        let [up, down] = self.synthesis.model().greens(&survey.receivers, point, PEAK, &survey.sampling)?;
        let exact = if field == Wavefield::GPlus { down } else { up };
        let is_near = |station: &usize| distance(survey.receivers[*station], [x, y, 0.0]) <= NEAR.0;
        let near: Vec<_> = (0..survey.receivers.len()).filter(is_near).collect();
        let [ours, theirs] =
            [&found, &exact].map(|traces| traces.slice(s![.., ..NEAR.1]).select(Axis(0), &near).mapv(f64::from));
        Ok(Judged { error: ((ours - &theirs).pow2().sum() / theirs.pow2().sum()).sqrt(), found, exact })
    }

    /// Writes `folder/name` by MDD or its adjoint, with G⁺ in RAM.
    ///
    /// # Errors
    /// If the fields were not saved, or memory or disk is short.
    pub fn deconvolve(&self, name: &str, single_scattering: bool, method: Method) -> Result<Panel> {
        let resources = self.resources;
        let fields =
            Fields::of_greens(&self.folder.join("greens"), single_scattering, resources.memory(), resources.progress)?;
        let (down, up) = fields.split(Band::default())?;
        let line = self.line();
        let path = self.folder.join(name);
        let kernel = Kernel {
            survey: Arc::new(down.rows.survey().clone()),
            values: KernelValues::Rows(Box::new(down.rows), down.name),
        };
        let given = vec![
            ("down", Given::Kernel(kernel)),
            ("up", Given::Gathers(up.gathers)),
            ("sources_at", Given::Indices(line.clone())),
        ];
        let switches =
            [(self.tapers.switch_of_mdd(), true), ("overwrite", true), ("adjoint", method == Method::Adjoint)];
        resources.run("mdd", &path, switches.map(|(name, is_set)| (name, is_set.to_string().into())).into(), given)?;
        let read = |field, gather| Ok(self.truth.band_limit(Results::open(&path, Some(field))?.read(gather)?.view()));
        let gather: Array2<f32> = read("reflectivity", line.len() / 2)?;
        Ok(Panel { score: self.truth.score(gather.view()), gather, zero_offset: read("zero_offset", 0)? })
    }
}
