//! Multi-dimensional deconvolution for any number of virtual sources, in batches.

mod fields;
mod fit;

use ndarray::Axis;
use redatum_error::{Result, ensure};
use redatum_ops::solve::Observer;
use redatum_ops::{Evaluator, KernelSpec};
use redatum_seismic::marchenko::Wavefield;
use redatum_seismic::mdd::{Batch, Mdd, Method};
use redatum_seismic::{Survey, ensure_finite};
use redatum_store::{Destination, Gathers, Progress, Store, Writer, attributes, label, local};
use serde_json::json;

pub use fields::{Band, DownGoing, Fields, UpGoing};

use crate::batches::{Batched, USUAL_BATCH, timed};

/// The up-going and the down-going field.
pub fn wavefields(single_scattering: bool) -> [Wavefield; 2] {
    if single_scattering { [Wavefield::G0Minus, Wavefield::Direct] } else { [Wavefield::GMinus, Wavefield::GPlus] }
}

/// Virtual sources with their up-going fields.
pub struct Deconvolution {
    mdd: Mdd,
    virtual_sources: Vec<usize>,
    up: Box<dyn Gathers>,
}

impl Deconvolution {
    /// For the focal points with these indices, and `up[point, station, time]`.
    ///
    /// # Errors
    /// If the field does not fit G⁺, or the virtual sources do not suit the method.
    pub fn new(mdd: Mdd, virtual_sources: Vec<usize>, up: Box<dyn Gathers>) -> Result<Self> {
        let survey = mdd.survey();
        let (given, wanted) = (up.shape(), [survey.receivers.len(), survey.sources.len(), survey.sampling.nt]);
        ensure!(
            given == wanted,
            "{} has {given:?} of [point, station, time], but the down-going field has {wanted:?}",
            up.name()
        );
        mdd.check_sources(&virtual_sources)?;
        mdd.bytes(1)?;
        Ok(Self { mdd, virtual_sources, up })
    }

    /// The survey of G⁺, and the settings.
    pub fn mdd(&self) -> &Mdd {
        &self.mdd
    }

    /// Their indices among the focal points.
    pub fn virtual_sources(&self) -> &[usize] {
        &self.virtual_sources
    }

    /// Begins or resumes the store of the results. The texts stand for G⁺ and for g⁻.
    ///
    /// # Errors
    /// If the destination holds something else, is being written, or lacks the space.
    pub fn open_store(
        &self,
        destination: &Destination,
        [down, up]: [&str; 2],
        progress: &dyn Progress,
    ) -> Result<Writer> {
        let (settings, survey) = (self.mdd.settings(), self.mdd.survey());
        let positions: Vec<_> = self.virtual_sources.iter().map(|&point| survey.receivers[point]).collect();
        let recipe = attributes(json!({
            "command": "mdd",
            "down": down,
            "up": up,
            "virtual_sources": label(&positions, "points"),
            "fmax": survey.sampling.fmax(),
            "fft_length": survey.sampling.fft_length,
            "method": settings.method.to_string(),
            "iterations": settings.iterations,
            "tolerance": settings.tolerance,
            "stabilise": settings.stabilise,
            "damping": settings.relative_damping(),
            "source_taper": settings.source_taper,
            "causal": settings.causal,
            "psf": settings.psf,
        }));
        local::create(destination, &self.mdd, &self.virtual_sources, recipe, progress)
    }

    fn solve(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernel: KernelSpec,
        points: &[usize],
        observer: Observer<'_>,
    ) -> Result<Batch> {
        let read = |place: usize| {
            let traces = self.up.read(&[points[place]])?.index_axis_move(Axis(0), 0);
            let name = |station| format!("the trace of point {}, station {station}", points[place]);
            ensure_finite(traces.view(), name).map_err(|error| error.within(self.up.name())).map(|()| traces)
        };
        self.mdd.solve(evaluator, kernel, points, &read, observer)
    }
}

impl Batched for Deconvolution {
    fn unit(&self) -> &'static str {
        "virtual source"
    }

    fn units(&self) -> usize {
        self.virtual_sources.len()
    }

    fn survey(&self) -> &Survey {
        self.mdd.survey()
    }

    fn bytes(&self, units: usize) -> u64 {
        let units = if self.mdd.settings().method == Method::Reciprocal { self.units() } else { units };
        let [always, each] = self.up.working_bytes();
        let reading = always + each * rayon::current_num_threads() as u64;
        self.mdd.bytes(units).unwrap_or(u64::MAX).saturating_add(reading)
    }

    fn batch_range(&self) -> (usize, usize) {
        if self.mdd.settings().method.is_whole() { (self.units(), self.units()) } else { (1, USUAL_BATCH) }
    }

    fn commit(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernel: KernelSpec,
        store: &Store,
        units: &[usize],
        observer: Observer<'_>,
    ) -> Result<f64> {
        let mut points: Vec<_> = units.iter().map(|&unit| self.virtual_sources[unit]).collect();
        if self.mdd.settings().method == Method::Reciprocal {
            // Those that an earlier run has written take part again, behind the rest.
            points.extend(
                (0..self.units())
                    .filter(|unit| units.binary_search(unit).is_err())
                    .map(|unit| self.virtual_sources[unit]),
            );
        }
        let batch = self.solve(evaluator, kernel, &points, observer)?;
        Ok(timed(|| local::commit(store, units, &points, &batch))?.1)
    }
}
