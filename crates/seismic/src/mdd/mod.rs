//! Multi-dimensional deconvolution: g⁻ = G⁺ r, for the reflectivity r between focal points.
//!
//! G⁺ is a kernel whose sources are the stations and whose receivers are the focal points. The FFT is orthonormal and
//! G⁺ reaches only its own band, so CGLS on spectra takes the very steps of CGLS in time, with no FFT in the loop.

mod balance;
mod cholesky;
mod datum;
mod doubts;
mod fit;
mod normal;
mod recorded;
mod settings;
mod taper;

use std::sync::OnceLock;

use ndarray::{Array2, Array3};
use redatum_error::{Result, ensure};
use redatum_kernel::Buffer;
use redatum_ops::parallel::InParallel;
use redatum_ops::solve::{Observer, Report, Stop, System, ensure_stable};
use redatum_ops::{Evaluator, KernelId, KernelSpec, Layout, Operator, Plan, Space, Support, vector};

pub use datum::{find_virtual_sources, focal_areas};
pub use fit::{Fit, Shares, Verdict};
pub use settings::{Method, Settings};

use crate::Survey;
use balance::Balance;
pub(crate) use balance::WATER_LEVEL;
pub(crate) use taper::SourceTaper;

/// Columns that go through G⁺ at a time where all virtual sources are one batch.
const COLUMNS: usize = 32;

/// Gives g⁻ `[station, time]` of the virtual source at a place in the batch. Threads call it at once.
pub type UpGoing<'a> = &'a (dyn Fn(usize) -> Result<Array2<f32>> + Sync);

/// What a batch of virtual sources gave.
#[derive(Debug)]
pub struct Batch {
    /// `[virtual source, point, time]`, from t = 0.
    pub reflectivity: Array3<f32>,
    /// G⁺ᴴ G⁺ of a unit sample at each virtual source, with t = 0 in the middle of 2 nt − 1 samples.
    pub psf: Option<Array3<f32>>,
    /// How each iteration went.
    pub reports: Vec<Report>,
}

/// A survey of G⁺ and settings that have been found fit for MDD.
pub struct Mdd {
    survey: Survey,
    settings: Settings,
    pub(crate) taper: SourceTaper,
    balance: OnceLock<Balance>,
    /// Whether only the samples of the record are fitted, and nothing after its end.
    fits_record_only: bool,
}

impl Mdd {
    /// Checks the settings and the focal points.
    ///
    /// # Errors
    /// If a setting is out of range, or the points lie on no one surface.
    pub fn new(survey: Survey, settings: Settings) -> Result<Self> {
        settings.check()?;
        datum::ensure_one_surface(&survey.receivers)?;
        let taper = SourceTaper::new(&survey, &settings)?;
        Ok(Self { survey, settings, taper, balance: OnceLock::new(), fits_record_only: false })
    }

    /// That of G⁺.
    pub fn survey(&self) -> &Survey {
        &self.survey
    }

    /// The settings.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The weight of g⁻ at each station, for the virtual source at the focal point with this index.
    fn source_taper(&self, point: usize) -> Vec<f32> {
        self.taper.of(&self.survey.sources, self.survey.receivers[point])
    }

    /// The most memory that a batch of this many virtual sources takes, besides G⁺.
    ///
    /// # Errors
    /// Only if the settings cannot be planned.
    pub fn bytes(&self, virtual_sources: usize) -> Result<u64> {
        let (shape, nt) = (self.survey.shape(), self.survey.sampling.nt);
        let kernel = KernelSpec { id: KernelId(0), shape, fft_length: self.survey.sampling.fft_length };
        let (gather, whole) = (Space::time(shape.sources, nt), Space::frequency(shape.receivers, shape.frequencies));
        let solving = self.system(kernel, &Balance::unmeasured(self))?.bytes_per_column() + gather.bytes(1);
        let result = Space::time(shape.receivers, nt).bytes(if self.settings.psf { 4 } else { 2 });
        let working = match self.settings.method {
            Method::Inverse | Method::Adjoint => solving.saturating_mul(virtual_sources as u64),
            Method::PerFrequency => solving * COLUMNS as u64 + whole.bytes(shape.receivers + 2 * virtual_sources),
            Method::Reciprocal => {
                let unknown = self.unknown(kernel).domain()?[0];
                solving * COLUMNS as u64 + whole.bytes(shape.receivers + 32) + unknown.bytes(5 * shape.receivers)
            }
        };
        Ok(working.saturating_add(result.saturating_mul(virtual_sources as u64)))
    }

    /// Solves for the focal points with these indices as virtual sources. For [`Method::Reciprocal`] those are all.
    ///
    /// # Errors
    /// If g⁻ cannot be read, a product fails, memory is refused, or the observer stops the solve.
    pub fn solve(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernel: KernelSpec,
        virtual_sources: &[usize],
        up: UpGoing<'_>,
        observer: Observer<'_>,
    ) -> Result<Batch> {
        let (count, points) = (virtual_sources.len(), kernel.shape.receivers);
        self.check_sources(virtual_sources)?;
        let balance = self.balance(evaluator, kernel)?;
        let unknown = self.unknown(kernel);
        let (solutions, layout, reports) = match self.settings.method {
            Method::Inverse => {
                let system = self.system(kernel, balance)?;
                let data = self.data(evaluator, kernel, virtual_sources, 0..count, up)?;
                let (solutions, reports) = system.solve(evaluator, data, observer)?;
                (solutions, system.unknown().clone(), reports)
            }
            Method::Adjoint => {
                let (solutions, _) = self.correlate(evaluator, kernel, virtual_sources, up)?;
                (solutions, Layout::full(unknown.domain()?), vec![Report::new(Vec::new(), Stop::Converged); count])
            }
            Method::PerFrequency | Method::Reciprocal => {
                let equations = normal::Equations { mdd: self, kernel, balance };
                let (solutions, reports) = equations.solve(evaluator, virtual_sources, up, observer)?;
                (solutions, Layout::full(unknown.domain()?), reports)
            }
        };
        ensure_stable(self.settings.solver().solver, &reports, |place| {
            format!("focal point {}", virtual_sources[place])
        })?;

        let (nt, length) = (self.survey.sampling.nt, kernel.fft_length);
        // A causal r is what was solved for; any other is known by its band.
        let to_time =
            if self.settings.causal { self.causal_samples(kernel).adjoint() } else { kernel.fft(points).adjoint() };
        let reflectivity = to_traces(evaluator, &to_time, &layout, &solutions, 0..nt)?;
        drop(solutions);
        let psf = self.settings.psf.then(|| {
            let (spread, spectra) = (self.spread(evaluator, kernel, virtual_sources)?, kernel.fft(points));
            let lags = (1..2 * nt).map(|step| (step + length - nt) % length);
            to_traces(evaluator, &spectra.adjoint(), &Layout::full(spectra.range()?), &spread, lags)
        });
        Ok(Batch { reflectivity, psf: psf.transpose()?, reports })
    }

    /// Refuses virtual sources that are no focal points, or too few for the method.
    ///
    /// # Errors
    /// Saying which.
    pub fn check_sources(&self, virtual_sources: &[usize]) -> Result<()> {
        let (points, mut sorted) = (self.survey.receivers.len(), virtual_sources.to_vec());
        sorted.sort_unstable();
        ensure!(
            sorted.last().is_some_and(|&last| last < points),
            "a virtual source must be one of the {points} focal points"
        );
        ensure!(
            self.settings.method != Method::Reciprocal || sorted.into_iter().eq(0..points),
            "reciprocity ties all {points} focal points together, so each must be a virtual source"
        );
        Ok(())
    }

    /// From the unknown to its spectra.
    fn unknown(&self, kernel: KernelSpec) -> Operator {
        let (points, frequencies) = (kernel.shape.receivers, kernel.shape.frequencies);
        if self.settings.causal {
            return kernel.fft(points) * self.causal_samples(kernel).adjoint();
        }
        Operator::identity(Space::frequency(points, frequencies))
    }

    fn causal_samples(&self, kernel: KernelSpec) -> Operator {
        let samples = self.survey.sampling.nt.min(kernel.fft_length.div_ceil(2));
        Operator::restrict_samples(Space::time(kernel.shape.receivers, kernel.fft_length), 0..samples)
    }

    fn system(&self, kernel: KernelSpec, balance: &Balance) -> Result<System> {
        let mut operator = balance.down(kernel) * self.unknown(kernel);
        if self.fits_record_only {
            operator = self.record(kernel) * kernel.fft(kernel.shape.sources).adjoint() * operator;
        }
        System::new(&operator, &Layout::full(operator.range()?), self.settings.solver().damping(balance.damping))
    }

    /// Keeps the samples of the record, at every station.
    fn record(&self, kernel: KernelSpec) -> Operator {
        Operator::restrict_samples(Space::time(kernel.shape.sources, kernel.fft_length), 0..self.survey.sampling.nt)
    }

    /// The tapered g⁻: its samples if only the record is fitted, and otherwise its spectra.
    fn data(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernel: KernelSpec,
        virtual_sources: &[usize],
        places: std::ops::Range<usize>,
        up: UpGoing<'_>,
    ) -> Result<Vec<Buffer<f32>>> {
        let (stations, nt, length) = (kernel.shape.sources, self.survey.sampling.nt, kernel.fft_length);
        let tapered = |place: usize| {
            let mut traces = up(place)?;
            ensure!(
                traces.dim() == (stations, nt),
                "g⁻ has the shape {:?}, but G⁺ needs {:?}",
                traces.dim(),
                (stations, nt)
            );
            let taper = self.source_taper(virtual_sources[place]);
            traces.rows_mut().into_iter().zip(taper).for_each(|(mut trace, weight)| trace *= weight);
            Ok(traces.as_standard_layout().into_owned().into_raw_vec_and_offset().0)
        };
        let gathers: Vec<_> = places.into_iter().par_map(tapered).collect::<Result<_>>()?;
        let recorded = Layout::new([(Space::time(stations, length), Support::new(nt, 0, length))]);
        let operator =
            if self.fits_record_only { self.record(kernel) } else { self.balance(evaluator, kernel)?.up(kernel) };
        evaluator.map(&Plan::new(&operator, &recorded)?.with_output(&Layout::full(operator.range()?)), &gathers)
    }

    /// G⁺ᴴ g⁻ in the space of the unknown, and ‖g⁻‖², for each place in the batch.
    fn correlate(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernel: KernelSpec,
        virtual_sources: &[usize],
        up: UpGoing<'_>,
    ) -> Result<(Vec<Buffer<f32>>, Vec<f64>)> {
        let adjoint = (self.balance(evaluator, kernel)?.down(kernel) * self.unknown(kernel)).adjoint();
        let count = virtual_sources.len();
        let mut columns = Vec::new();
        let mut energies = Vec::new();
        for first in (0..count).step_by(COLUMNS) {
            let data = self.data(evaluator, kernel, virtual_sources, first..count.min(first + COLUMNS), up)?;
            energies.extend(data.iter().map(|data| vector::dot(data, data)));
            columns.extend(apply(evaluator, &adjoint, &data)?);
        }
        Ok((columns, energies))
    }

    /// The spectra of G⁺ᴴ G⁺ applied to a unit sample at t = 0 on each of these points.
    fn spread(&self, evaluator: &mut Evaluator<'_>, kernel: KernelSpec, points: &[usize]) -> Result<Vec<Buffer<f32>>> {
        let (count, length, mut spread) = (kernel.shape.receivers, kernel.fft_length, Vec::new());
        let operator = kernel.product().adjoint() * kernel.product() * kernel.fft(count);
        let plan = Plan::new(&operator, &Layout::new([(Space::time(count, length), Support::new(1, 0, length))]))?;
        for points in points.chunks(COLUMNS) {
            let unit = |&point: &usize| (0..count).map(|index| f32::from(index == point)).collect::<Vec<_>>();
            spread.extend(evaluator.map(&plan, &points.iter().map(unit).collect::<Vec<_>>())?);
        }
        Ok(spread)
    }
}

impl Batch {
    /// `[virtual source, time]`: the trace of each at its own focal point.
    pub fn zero_offset(&self, virtual_sources: &[usize]) -> Array2<f32> {
        let shape = (virtual_sources.len(), self.reflectivity.dim().2);
        Array2::from_shape_fn(shape, |(place, sample)| self.reflectivity[[place, virtual_sources[place], sample]])
    }
}

/// For operators that fill their whole range.
fn apply(evaluator: &mut Evaluator<'_>, operator: &Operator, columns: &[Buffer<f32>]) -> Result<Vec<Buffer<f32>>> {
    evaluator.map(&Plan::new(operator, &Layout::full(operator.domain()?))?, columns)
}

/// `[column, point, sample]`: these samples of what `to_time` makes of each column.
fn to_traces(
    evaluator: &mut Evaluator<'_>,
    to_time: &Operator,
    layout: &Layout,
    columns: &[Buffer<f32>],
    samples: impl Iterator<Item = usize>,
) -> Result<Array3<f32>> {
    let operator = Operator::restrict_samples(to_time.range()?[0], samples) * to_time;
    let (space, plan) =
        (operator.range()?[0], Plan::new(&operator, layout)?.with_output(&Layout::full(operator.range()?)));
    let mut traces = Array3::zeros((columns.len(), space.traces, space.samples));
    let outputs = traces.as_slice_mut().expect("standard order").chunks_mut(space.traces * space.samples);
    let mut ports: Vec<_> = columns.iter().zip(outputs).collect();
    evaluator.run(&plan, &mut ports, |(input, output)| redatum_ops::Port { column: 0, input, output })?;
    Ok(traces)
}
