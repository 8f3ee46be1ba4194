//! A blind test: the nearest recorded traces, predicted from farther ones across a gap like the one that must be filled.
//!
//! It finds the two numbers that the geometry cannot give, and says how far the result can be trusted.

use rayon::prelude::*;
use redatum_error::Result;
use serde::{Deserialize, Serialize};

use super::acquisition::spread_over;
use super::donors::{Blend, Donor};
use super::moveout::Hyperbolas;
use super::regulariser::{Batch, traces_of};
use super::sinc::PADDING;
use super::{ReadTraces, Regulariser};

/// The shots whose nearest trace is predicted.
const TESTED_SHOTS: usize = 24;
/// The spacings of offset that the test crosses in a survey with no gap.
const LEAST_GAP: f64 = 3.0;
/// A wavelet's delay is looked for up to these seconds, and up to a quarter of the record, in this many steps.
const LONGEST_DELAY: f64 = 0.2;
const DELAYS: usize = 50;
/// A delay is believed if it leaves no more than this share of the error.
const CONVINCING: f64 = 0.95;
/// The samples on each side that tell whether one lies in an event.
const EVENT_REACH: usize = 8;
/// An error above this is no fit. Any delay that mutes a wrong prediction would lower it.
const NO_FIT: f64 = 0.7;

/// What the moveout must know of the data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Calibration {
    /// The seconds by which the wavelet follows its arrival. Hyperbolas are counted from this time.
    pub delay: f64,
    /// The share of the change with offset that is continued into a gap, from 0 to 1. Noise makes it small.
    pub trend: f64,
}

/// What the blind test found.
#[derive(Clone, Copy, Debug)]
pub struct BlindTest {
    /// The numbers that predict best.
    pub calibration: Calibration,
    /// The relative error of the prediction, with the noise of the predicted traces in it.
    pub error: f64,
}

/// A recorded trace, with the donors that it would have if the gap reached past it.
struct Trial {
    trace: usize,
    blend: Blend,
}

/// Inner products over all trials, of the recorded traces, what the nearest donors miss of them, and the trend.
#[derive(Default)]
struct Products {
    recorded: f64,
    missed: f64,
    trend: f64,
    missed_with_trend: f64,
    /// The first two again, with each sample weighted by the energy around it.
    recorded_in_events: f64,
    missed_in_events: f64,
}

impl Products {
    /// The error where the traces are strong. Noise between the events would hide what a delay does to them.
    fn error_of_events(&self) -> f64 {
        (self.missed_in_events / self.recorded_in_events).sqrt()
    }

    fn error(&self, trend: f64) -> f64 {
        let square = self.missed - 2.0 * trend * self.missed_with_trend + trend * trend * self.trend;
        (square.max(0.0) / self.recorded).sqrt()
    }
}

impl Regulariser {
    /// Runs the blind test. There is none if the offsets are too few, or the traces silent.
    ///
    /// # Errors
    /// If reading fails.
    pub fn blind_test(&self, read: ReadTraces<'_>) -> Result<Option<BlindTest>> {
        let trials = self.trials();
        let tested: Vec<_> = trials.iter().map(|trial| Donor { trace: trial.trace as u32, weight: 1.0 }).collect();
        let donors = trials.iter().flat_map(|trial| trial.blend.nearest.iter().chain(&trial.blend.trend));
        let needed = traces_of(donors.chain(&tested));
        if needed.is_empty() {
            return Ok(None);
        }
        let recorded = Batch::read(&needed, read)?;
        let undelayed = self.products(&trials, &recorded, 0.0);
        if undelayed.recorded == 0.0 {
            return Ok(None);
        }

        let longest = LONGEST_DELAY.min(self.record.duration() / 4.0);
        let delays = (1..DELAYS + 1).into_par_iter().map(|step| longest * step as f64 / DELAYS as f64);
        let scan: Vec<_> = delays.map(|delay| (delay, self.products(&trials, &recorded, delay))).collect();
        let best = scan.into_iter().min_by(|a, b| a.1.error_of_events().total_cmp(&b.1.error_of_events()));
        let to_beat = (CONVINCING * undelayed.error_of_events()).min(NO_FIT);
        let (delay, products) = best.filter(|best| best.1.error_of_events() < to_beat).unwrap_or((0.0, undelayed));

        // A trend through predictions that are out of phase only adds to their error. Whole tenths come out alike on
        // every processor, as a resumed run needs.
        let fits = products.error_of_events() < NO_FIT && products.trend > 0.0;
        let share = if fits { (products.missed_with_trend / products.trend).clamp(0.0, 1.0) } else { 0.0 };
        let calibration = Calibration { delay, trend: (10.0 * share).round() / 10.0 };
        Ok(Some(BlindTest { calibration, error: products.error(calibration.trend) }))
    }

    /// Each crosses as much of the offset's square as lies between the nearest offset and zero.
    fn trials(&self) -> Vec<Trial> {
        let acquisition = self.donors.acquisition();
        let gap = acquisition.nearest_offset().max(LEAST_GAP * self.donors.spacing());
        let nearest = acquisition.nearest_traces();
        let trial = |shot: usize| {
            let pair = acquisition.pair(nearest[shot]);
            Trial { trace: nearest[shot], blend: self.donors.blend(pair, Some(pair.offset().hypot(gap))) }
        };
        spread_over(nearest.len(), TESTED_SHOTS).map(trial).filter(|trial| !trial.blend.nearest.is_empty()).collect()
    }

    fn products(&self, trials: &[Trial], recorded: &Batch<'_>, delay: f64) -> Products {
        let mut products = Products::default();
        let mut hyperbolas = Hyperbolas::default();
        // The donors' record ends before the last samples of a nearer trace arrive in it.
        let nt = self.record.nt - self.record.nt / 8;
        for Trial { trace, blend } in trials {
            self.moveout.aim(self.donors.acquisition().pair(*trace), delay, nt, &mut hyperbolas);
            let [predicted, trend] = [&blend.nearest, &blend.trend].map(|donors| {
                let mut sum = vec![0.0; nt];
                self.add(donors, recorded, &mut hyperbolas, &mut sum);
                sum
            });
            let truths = &recorded.padded(*trace)[PADDING..][..nt];
            for (((&predicted, &trend), &truth), strength) in
                predicted.iter().zip(&trend).zip(truths).zip(strengths(truths))
            {
                let missed = f64::from(truth) - f64::from(predicted);
                products.recorded += f64::from(truth).powi(2);
                products.missed += missed * missed;
                products.recorded_in_events += strength * f64::from(truth).powi(2);
                products.missed_in_events += strength * missed * missed;
                products.trend += f64::from(trend).powi(2);
                products.missed_with_trend += missed * f64::from(trend);
            }
        }
        products
    }
}

/// The energy around each sample of a trace.
fn strengths(trace: &[f32]) -> impl Iterator<Item = f64> {
    (0..trace.len()).map(|sample| {
        let around = &trace[sample.saturating_sub(EVENT_REACH)..trace.len().min(sample + EVENT_REACH + 1)];
        around.iter().map(|&value| f64::from(value).powi(2)).sum()
    })
}
