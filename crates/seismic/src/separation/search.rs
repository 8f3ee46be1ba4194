//! The search for the velocity at which the echo of the sea surface ties the two sensors together.

use std::ops::RangeInclusive;

use rayon::prelude::*;

use super::calibration::Calibration;
use super::echo::{Echo, Fit, Trial};

/// The velocities that are tried, in m/s. They reach far beyond water's, for the sake of synthetic data.
pub(super) const VELOCITIES: RangeInclusive<f64> = 1200.0..=3200.0;
/// The share by which tides and errors of depth may move the echo.
pub(super) const LEEWAY: f64 = 0.03;
/// Trials for each period by which the echo moves, and their least and greatest number.
const TRIALS_PER_PERIOD: f64 = 6.0;
const TRIALS: [usize; 2] = [4, 1000];
/// The times that the step between trials is halved around the best.
const HALVINGS: usize = 6;
/// A factor that leaves less than this share of the energy needs no filter.
const GOOD_ENOUGH: f64 = 5e-4;

/// The best fit among some velocities.
pub(super) struct Found {
    pub velocity: f64,
    pub calibration: Calibration,
    pub misfit: f64,
    /// Whether every velocity beyond [`LEEWAY`] fits clearly worse.
    pub is_sharp: bool,
}

impl Echo<'_> {
    /// `None` if no velocity leaves anything to fit.
    pub fn search(&self, velocities: RangeInclusive<f64>) -> Option<Found> {
        let slownesses = velocities.end().recip()..=velocities.start().recip();
        let span = slownesses.end() - slownesses.start();
        let periods = 2.0 * self.depth() * span * self.frequency;
        let least = (span / (2.0 * LEEWAY * slownesses.end())) as usize;
        let count = ((TRIALS_PER_PERIOD * periods) as usize).max(least).clamp(TRIALS[0], TRIALS[1]);
        let step = span / count as f64;
        let run = |tried: Vec<f64>| tried.into_par_iter().filter_map(|slowness| self.trial(slowness.recip())).collect();
        let mut trials: Vec<Trial> = run((0..=count).map(|index| slownesses.start() + index as f64 * step).collect());

        let models: [fn(&Trial) -> &Fit; 2] = [|trial| &trial.factor, |trial| &trial.filter];
        let best = |trials: &[Trial], model: fn(&Trial) -> &Fit| {
            trials.iter().min_by(|a, b| model(a).misfit.total_cmp(&model(b).misfit)).cloned()
        };
        for halving in 1..=HALVINGS {
            let step = step / f64::from(1 << halving);
            let mut centres = Vec::from_iter(models.iter().filter_map(|&model| Some(best(&trials, model)?.velocity)));
            centres.dedup();
            let around = centres.into_iter().flat_map(|velocity| [-step, step].map(|by| velocity.recip() + by));
            trials.extend(run(around.filter(|slowness| slownesses.contains(slowness)).collect()));
        }
        // A filter always fits a little better, so it must halve the misfit.
        let [factor, filter] = [best(&trials, models[0])?.factor, best(&trials, models[1])?.filter];
        let model = models[usize::from(factor.misfit > GOOD_ENOUGH.max(2.0 * filter.misfit))];
        let chosen = best(&trials, model)?;
        let Fit { calibration, misfit } = model(&chosen).clone();

        trials.retain(|trial| (trial.velocity / chosen.velocity - 1.0).abs() > LEEWAY);
        let beside: Vec<Trial> = run([-LEEWAY, LEEWAY].map(|by| 1.0 / (chosen.velocity * (1.0 + by))).into());
        let is_worse = |trial: &Trial| model(trial).misfit > 1.25 * misfit + GOOD_ENOUGH / 2.0;
        let is_sharp = beside.len() == 2 && trials.iter().chain(&beside).all(is_worse);
        Some(Found { velocity: chosen.velocity, calibration, misfit, is_sharp })
    }
}
