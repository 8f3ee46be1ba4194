//! Summing the donors of wanted traces, with the recorded ones read a batch at a time.

use ndarray::{Array2, ArrayViewMut2, Axis, s};
use rayon::prelude::*;
use redatum_error::Result;
use redatum_ops::parallel::InParallel;
use serde::{Deserialize, Serialize};

use super::donors::Donor;
use super::moveout::{Hyperbolas, Moveout};
use super::sinc::PADDING;
use super::{Acquisition, Calibration, Donors, MoveoutVelocity, Pair};
use crate::Sampling;
use crate::geometry::{Dimensions, Position};

/// Gives `[trace, time]` of some ascending traces of the acquisition.
pub type ReadTraces<'a> = &'a dyn Fn(&[usize]) -> Result<Array2<f32>>;

/// All that decides how the stations are filled, besides the samples.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Regularisation {
    /// Where the recorded traces lie.
    pub acquisition: Acquisition,
    /// What they are moved out with.
    pub velocity: MoveoutVelocity,
    /// What a blind test found of the data.
    pub calibration: Calibration,
}

/// Makes the trace of any pair of stations.
pub struct Regulariser {
    pub(super) donors: Donors,
    pub(super) moveout: Moveout,
    calibration: Calibration,
    /// The time axis of the recorded traces.
    pub(super) record: Sampling,
    velocity: MoveoutVelocity,
}

impl Regulariser {
    /// The memory that the donors of one wanted trace take at most.
    pub const BYTES_PER_PAIR: u64 = 512;

    /// For recorded traces with the time axis `record`.
    pub fn new(
        regularisation: Regularisation,
        stations: &[Position],
        dimensions: Dimensions,
        record: Sampling,
    ) -> Self {
        let Regularisation { acquisition, velocity, calibration } = regularisation;
        let moveout = Moveout::new(&velocity, record.dt, record.nt, dimensions);
        Self { donors: Donors::new(acquisition, stations, dimensions), moveout, calibration, record, velocity }
    }

    /// What makes another one that gives the same traces.
    pub fn regularisation(&self) -> Regularisation {
        Regularisation {
            acquisition: self.donors.acquisition().clone(),
            velocity: self.velocity.clone(),
            calibration: self.calibration,
        }
    }

    /// Moves out with what a blind test found.
    pub fn set_calibration(&mut self, calibration: Calibration) {
        self.calibration = calibration;
    }

    /// The search among the recorded traces.
    pub fn donors(&self) -> &Donors {
        &self.donors
    }

    /// What traces are moved out with.
    pub fn velocity(&self) -> &MoveoutVelocity {
        &self.velocity
    }

    /// Adds the trace of each wanted pair to `traces[pair, time]` on all threads, reading `batch` donors at a time.
    ///
    /// # Errors
    /// If reading fails.
    pub fn fill(
        &self,
        wanted: &[Pair],
        read: ReadTraces<'_>,
        batch: usize,
        mut traces: ArrayViewMut2<'_, f32>,
    ) -> Result<()> {
        let blends: Vec<_> = wanted.iter().par_map(|&pair| self.donors_of(pair)).collect();
        for needed in traces_of(blends.iter().flatten()).chunks(batch) {
            let recorded = Batch::read(needed, read)?;
            let work = traces.axis_iter_mut(Axis(0)).into_par_iter().zip(wanted).zip(&blends);
            work.for_each_init(Hyperbolas::default, |hyperbolas, ((mut trace, &pair), donors)| {
                let first = donors.partition_point(|donor| (donor.trace as usize) < needed[0]);
                let end = donors.partition_point(|donor| donor.trace as usize <= needed[needed.len() - 1]);
                if first < end {
                    let trace = trace.as_slice_mut().expect("standard order");
                    self.moveout.aim(pair, self.calibration.delay, trace.len(), hyperbolas);
                    self.add(&donors[first..end], &recorded, hyperbolas, trace);
                }
            });
        }
        Ok(())
    }

    /// In the order of their traces, so that the sum does not depend on the batches.
    fn donors_of(&self, wanted: Pair) -> Vec<Donor> {
        let blend = self.donors.blend(wanted, None);
        let share = self.calibration.trend as f32;
        let mut donors = blend.nearest;
        if share > 0.0 {
            donors.extend(blend.trend.iter().map(|donor| Donor { weight: share * donor.weight, ..*donor }));
        }
        donors.sort_by_key(|donor| donor.trace);
        donors.dedup_by(|later, earlier| {
            let is_same = later.trace == earlier.trace;
            if is_same {
                earlier.weight += later.weight;
            }
            is_same
        });
        donors
    }

    pub(super) fn add(&self, donors: &[Donor], recorded: &Batch<'_>, hyperbolas: &mut Hyperbolas, trace: &mut [f32]) {
        for donor in donors {
            let pair = self.donors.acquisition().pair(donor.trace as usize);
            self.moveout.add(hyperbolas, pair, recorded.padded(donor.trace as usize), donor.weight, trace);
        }
    }
}

/// The traces of some donors, ascending and once each.
pub(super) fn traces_of<'a>(donors: impl Iterator<Item = &'a Donor>) -> Vec<usize> {
    let mut traces: Vec<_> = donors.map(|donor| donor.trace as usize).collect();
    traces.par_sort_unstable();
    traces.dedup();
    traces
}

/// Some recorded traces in memory.
pub(super) struct Batch<'a> {
    traces: &'a [usize],
    /// `[trace, time]`, between the zeros that interpolation needs.
    samples: Array2<f32>,
}

impl<'a> Batch<'a> {
    pub fn read(traces: &'a [usize], read: ReadTraces<'_>) -> Result<Self> {
        let recorded = read(traces)?;
        let mut samples = Array2::zeros((traces.len(), recorded.ncols() + 2 * PADDING));
        samples.slice_mut(s![.., PADDING..PADDING + recorded.ncols()]).assign(&recorded);
        Ok(Self { traces, samples })
    }

    pub fn padded(&self, trace: usize) -> &[f32] {
        self.samples.row(self.traces.partition_point(|&other| other < trace)).to_slice().expect("standard order")
    }
}
