//! The stores of a pressure and a vertical velocity, as the rows of a down-going or an up-going kernel.

use std::ops::Range;
use std::path::{Path, PathBuf};

use ndarray::{Array3, ArrayViewMut3, Axis};
use num_complex::Complex32;
use redatum_error::{Result, ensure};
use redatum_kernel::Shape;
use redatum_ops::parallel::InParallel;
use redatum_seismic::Survey;
use redatum_seismic::separation::{Sample, Sensors, Separation, Stated, Way, ensure_alike};
use redatum_storage::absolute;
use redatum_store::kernel::KernelStore;
use redatum_store::{Attributes, Store, attributes};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::build::Rows;
use crate::{Memory, Target};

/// The entry in a store's settings that holds what was found in the data.
const SENSORS: &str = "sensors";

/// The kernels of the two sensors.
pub struct Recorded {
    pressure: KernelStore,
    vertical: KernelStore,
    stated: Stated,
}

/// One of the two fields.
pub struct Separated {
    recorded: Recorded,
    separation: Separation,
    way: Way,
}

/// All that a worker needs to separate the same field.
#[derive(Clone, Serialize, Deserialize)]
pub struct SeparationRecipe {
    /// The stores of the pressure and of the vertical velocity, with their ids.
    kernels: [(PathBuf, u64); 2],
    sensors: Sensors,
    way: Way,
}

impl Recorded {
    /// Opens both.
    ///
    /// # Errors
    /// If they are no finished kernels, or were not recorded together.
    pub fn open(pressure: &Path, vertical: &Path, stated: Stated) -> Result<Self> {
        stated.check()?;
        let names = [pressure, vertical].map(|path| path.display().to_string());
        let pressure = KernelStore::open(pressure)?;
        let vertical = KernelStore::open(vertical)?;
        ensure_alike([(&names[0], pressure.survey()), (&names[1], vertical.survey())])?;
        ensure!(
            pressure.id() != vertical.id(),
            "{} and {} are the same kernel. Prepare one of the pressure and one of the vertical velocity; `select` tells \
             them apart in one file",
            names[0],
            names[1]
        );
        Ok(Self { pressure, vertical, stated })
    }

    /// What both were recorded with.
    pub fn survey(&self) -> &Survey {
        self.pressure.survey()
    }

    /// Finds the water's velocity and the calibration in a few gathers.
    ///
    /// # Errors
    /// If memory is short, or the data does not tell.
    pub fn find_sensors(&self, memory: Memory) -> Result<Sensors> {
        memory.ensure(
            Sample::bytes(self.survey()),
            "calibrating the sensors",
            "Allow more, or keep fewer receivers",
        )?;
        let Shape { frequencies, receivers, .. } = self.survey().shape();
        let read_from = |store: &KernelStore, sources: &[usize]| {
            let mut rows = Array3::zeros((frequencies, sources.len(), receivers));
            store.read_rows(sources, 0..frequencies, rows.view_mut()).map(|()| rows)
        };
        let read = |sources: &[usize]| Ok([read_from(&self.pressure, sources)?, read_from(&self.vertical, sources)?]);
        Sensors::find(&Sample::read([self.survey(), self.vertical.survey()], &read)?, self.stated)
    }

    /// What an earlier run on the same inputs found, if it began the store that `target` resumes. The last bits of a
    /// search depend on the processor, and both fields must have the very same calibration.
    pub fn sensors_in(&self, target: &Target) -> Option<Sensors> {
        let store =
            Store::open(target.out.as_ref()?).ok().filter(|store| !(target.overwrite && store.is_complete()))?;
        let earlier = store.settings();
        let is_same = self.settings().iter().all(|(name, value)| earlier.get(name) == Some(value));
        serde_json::from_value(earlier.get(SENSORS).filter(|_| is_same)?.clone()).ok()
    }

    /// The down-going field.
    ///
    /// # Errors
    /// If its filter does not fit in memory.
    pub fn separate(self, sensors: Sensors, memory: Memory) -> Result<Separated> {
        let way_out = "Allow more, or keep fewer receivers";
        memory.ensure(Separation::bytes(self.survey()), "the filter across the receivers", way_out)?;
        Ok(self.with(sensors, Way::Down))
    }

    fn with(self, sensors: Sensors, way: Way) -> Separated {
        Separated { separation: Separation::new(self.survey(), self.vertical.survey(), sensors), recorded: self, way }
    }

    fn settings(&self) -> Attributes {
        attributes(json!({
            "command": "separate",
            "pressure": self.pressure.fingerprint(),
            "vertical_velocity": self.vertical.fingerprint(),
            "velocity": self.stated.velocity,
            "calibration": self.stated.calibration,
        }))
    }
}

impl Separated {
    /// The field that goes this way.
    #[must_use]
    pub fn going(self, way: Way) -> Self {
        Self { way, ..self }
    }

    /// The same rows for workers.
    pub fn recipe(&self) -> SeparationRecipe {
        let Recorded { pressure, vertical, .. } = &self.recorded;
        let kernels = [pressure, vertical].map(|store| (store.path().into(), store.id()));
        SeparationRecipe { kernels, sensors: self.separation.sensors().clone(), way: self.way }
    }
}

impl SeparationRecipe {
    /// Opens the kernels on a worker.
    ///
    /// # Errors
    /// If they cannot be read, or are no longer what they were.
    pub fn open(self) -> Result<Separated> {
        let recorded = Recorded::open(&self.kernels[0].0, &self.kernels[1].0, Stated::default())?;
        for (store, (path, id)) in [&recorded.pressure, &recorded.vertical].into_iter().zip(&self.kernels) {
            ensure!(store.id() == *id, "{} was replaced while it was separated", path.display());
        }
        Ok(recorded.with(self.sensors, self.way))
    }

    /// With paths that a process in another folder finds.
    pub(crate) fn absolute(mut self) -> Result<Self> {
        self.kernels.iter_mut().try_for_each(|(path, _)| absolute(path).map(|found| *path = found))?;
        Ok(self)
    }
}

/// The frequencies that are separated at a time.
fn group_size() -> usize {
    2 * rayon::current_num_threads()
}

impl Rows for Separated {
    fn survey(&self) -> &Survey {
        self.recorded.survey()
    }

    fn settings(&self) -> Attributes {
        let mut settings = self.recorded.settings();
        settings.extend(attributes(json!({"component": self.way, SENSORS: self.separation.sensors()})));
        settings
    }

    fn fill(&self, sources: &[usize], rows: ArrayViewMut3<'_, Complex32>) -> Result<u64> {
        self.fill_band(sources, 0..self.survey().sampling.frequencies, rows)
    }

    fn fill_band(&self, sources: &[usize], band: Range<usize>, mut rows: ArrayViewMut3<'_, Complex32>) -> Result<u64> {
        self.recorded.pressure.read_rows(sources, band.clone(), rows.view_mut())?;
        let size = group_size();
        for (mut rows, first) in rows.axis_chunks_iter_mut(Axis(0), size).zip(band.step_by(size)) {
            let mut vertical = Array3::zeros(rows.raw_dim());
            self.recorded.vertical.read_rows(sources, first..first + rows.dim().0, vertical.view_mut())?;
            let slices = rows.outer_iter_mut().zip(vertical.outer_iter()).enumerate();
            slices.par_for_each(|(index, (rows, vertical))| {
                self.separation.apply(self.way, first + index, rows, vertical)
            });
        }
        self.digest(sources)
    }

    fn reads_by_band(&self) -> bool {
        true
    }

    fn working_bytes(&self) -> [u64; 2] {
        // Besides the vertical velocity, each thread has two copies of a slice of the pressure.
        let rows = Shape { frequencies: 2 * group_size(), sources: 1, ..self.survey().shape() };
        [Separation::bytes(self.survey()), rows.bytes()]
    }
}
