//! What the separation must know of the water and the two sensors: given, or found and judged.

use redatum_error::{Error, Result, bad_input, ensure, ensure_positive};
use serde::{Deserialize, Serialize};

use super::calibration::Calibration;
use super::sample::{Sample, WATER};
use super::search::{Found, LEEWAY, VELOCITIES};
use crate::units::check_velocity;

/// A fit that leaves more than this share of the energy is no fit. One that leaves more than the second is doubtful.
const WORST_MISFIT: f64 = 0.2;
const DOUBTFUL_MISFIT: f64 = 0.05;
/// The share by which a given calibration may differ from the data's.
const CALIBRATION_LEEWAY: f64 = 0.1;
/// The sine of the widest angle that is separated.
const WIDEST: f64 = 0.866;
/// The shares of the pressure's energy at aliased frequencies that draw a warning, and a refusal.
const ALIASED: [f64; 2] = [0.05, 0.5];

/// What the user states. The rest is found from the data.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Stated {
    /// Of the water at the receivers, in m/s.
    pub velocity: Option<f64>,
    /// The factor that turns the vertical velocity into ρc v, in the unit of the pressure.
    pub calibration: Option<f64>,
}

/// The water and the sensors.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sensors {
    /// Of the water at the receivers, in m/s.
    pub velocity: f64,
    /// Turns the vertical velocity into ρc v.
    pub calibration: Calibration,
    /// The share of the energy that the best calibration leaves unexplained, if the data tells of one.
    pub misfit: Option<f64>,
    /// The ascending receivers that recorded nothing.
    pub dead: Vec<usize>,
    /// What the user should know before trusting the result.
    pub warnings: Vec<String>,
}

impl Stated {
    /// Refuses values that no survey has.
    ///
    /// # Errors
    /// Naming the setting.
    pub fn check(&self) -> Result<()> {
        if let Some(velocity) = self.velocity {
            ensure_positive("`velocity`", velocity)?;
            check_velocity("`velocity`", velocity)?;
        }
        let calibration = self.calibration.unwrap_or(1.0);
        ensure!(
            (calibration as f32).is_normal(),
            "`calibration` is {calibration}; its size must lie between 1e-37 and 1e38"
        );
        Ok(())
    }
}

impl Sensors {
    /// Finds what is not `stated`, and checks the rest against the data.
    ///
    /// # Errors
    /// If the sensors are swapped, the receivers are aliased, or the data does not tell what is missing.
    pub fn find(sample: &Sample, stated: Stated) -> Result<Self> {
        let echo = sample.echo(false);
        let is_buried = echo.depth() > 0.0;
        let anywhere = is_buried.then(|| echo.search(VELOCITIES)).flatten();
        let misfit = anywhere.as_ref().map_or(1.0, |found| found.misfit);
        if is_buried && misfit > DOUBTFUL_MISFIT / 10.0 {
            let swapped = sample.echo(true).search(VELOCITIES).map_or(1.0, |found| found.misfit);
            ensure!(
                swapped > WORST_MISFIT.min(misfit / 3.0),
                "the two kernels are swapped: the sea surface's echo fits if the first is the vertical velocity and the \
                 second the pressure. Give the pressure first"
            );
        }

        let mut warnings = Vec::new();
        let clear = anywhere.as_ref().filter(|found| found.is_sharp && found.misfit <= WORST_MISFIT);
        let clear = clear.map(|found| found.velocity);
        warnings.extend(check_aliasing(sample, stated.velocity.or(clear).unwrap_or(WATER))?);
        let best = match (stated.velocity, clear) {
            (Some(given), Some(found)) if (given / found - 1.0).abs() > LEEWAY => {
                warnings.push(format!(
                    "`velocity` is {given} m/s, but the sea surface's echo comes back to receivers {:.1} m deep at \
                     {found:.0} m/s. Check both the velocity and the depth",
                    echo.depth()
                ));
                anywhere
            }
            (Some(given), None) if is_buried => echo.search(given * (1.0 - LEEWAY)..=given * (1.0 + LEEWAY)),
            _ => anywhere,
        };
        let fitted = best.as_ref().filter(|found| found.misfit <= WORST_MISFIT);
        let calibration = match (stated.calibration, fitted) {
            (Some(factor), _) => Calibration::factor(factor),
            (None, Some(found)) => found.calibration.clone(),
            (None, None) => return Err(not_found("the calibration", echo.depth(), best.as_ref(), &warnings)),
        };
        let velocity = match (stated.velocity.or(clear), fitted) {
            (Some(velocity), _) => velocity,
            (None, Some(_)) => {
                return Err(bad_input!(
                    "the water's velocity cannot be found: the sea surface's echo fits a wide range of them, as it does \
                     if the record ends before the first multiple or the receivers are very shallow. Give `velocity`"
                ));
            }
            (None, None) => return Err(not_found("the water's velocity", echo.depth(), best.as_ref(), &warnings)),
        };
        warnings.extend(fitted.and_then(|found| doubt_calibration(found, stated)));
        warnings.extend(doubt_traces(sample));
        Ok(Self {
            velocity,
            calibration,
            misfit: fitted.map(|found| found.misfit),
            dead: sample.dead.clone(),
            warnings,
        })
    }
}

/// `best` is the best fit to receivers at this depth, and `doubts` are the warnings so far.
fn not_found(what: &str, depth: f64, best: Option<&Found>, doubts: &[String]) -> Error {
    let cause = match best {
        _ if depth <= 0.0 => format!(
            "it comes from the echo of the sea surface at z = 0, but the receivers lie at z = {depth}. Prepare the \
             kernels with the receivers' depths below the surface; z points down"
        ),
        None => format!(
            "the record holds too little after the direct wave, or the receivers cover too little ground, to follow the \
             sea surface's echo at a depth of {depth:.1} m"
        ),
        Some(Found { misfit, .. }) => format!(
            "the sea surface's echo leaves {:.0}% of the energy unexplained at best, where {:.0}% is allowed. Likely \
             causes are data with no sea surface, wrong receiver depths, strong noise, missing traces, and sensors that \
             do not belong together",
            100.0 * misfit,
            100.0 * WORST_MISFIT
        ),
    };
    let doubts: String = doubts.iter().map(|doubt| format!(". Also, {doubt}")).collect();
    bad_input!("{what} cannot be found: {cause}. To go on without it, give `calibration` and `velocity`{doubts}")
}

fn check_aliasing(sample: &Sample, velocity: f64) -> Result<Option<String>> {
    let limit = velocity / (2.0 * sample.spacing * WIDEST);
    let is_above = |&(index, _): &(usize, &f64)| sample.survey.sampling.frequency(index) > limit;
    let share = sample.power.indexed_iter().filter(is_above).map(|(_, power)| power).sum::<f64>() / sample.power.sum();
    let message = format!(
        "the receivers are aliased: they are {:.1} m apart, which at {velocity:.0} m/s tells the angles of waves apart \
         only up to {limit:.0} Hz, and {:.0}% of the pressure's energy lies above that. Prepare the kernels with a lower \
         `fmax`, or with more receivers",
        sample.spacing,
        100.0 * share
    );
    ensure!(share <= ALIASED[1], "{message}");
    Ok((share > ALIASED[0]).then_some(message))
}

fn doubt_calibration(found: &Found, stated: Stated) -> Option<String> {
    let size = found.calibration.size();
    match stated.calibration {
        Some(given) if (given / size - 1.0).abs() > CALIBRATION_LEEWAY.max(found.misfit) => Some(format!(
            "`calibration` is {given:e}, but the data asks for {size:.3e}. Leave it out to take the data's"
        )),
        Some(_) => found.calibration.band().map(|_| {
            "`calibration` is one factor, but the data asks for a filter. Leave it out to take the data's".into()
        }),
        None => (found.misfit > DOUBTFUL_MISFIT).then(|| {
            format!(
                "the calibration is unsure: it leaves {:.0}% of the energy unexplained, and may be off by half as much. \
                 Likely causes are noise, wrong receiver depths, and sensors that differ from receiver to receiver",
                100.0 * found.misfit
            )
        }),
    }
}

fn doubt_traces(sample: &Sample) -> impl Iterator<Item = String> {
    let dead = sample.dead.first().map(|first| {
        format!(
            "{} receiver(s), first receiver {first}, lack a pressure or a vertical velocity in the middle of the survey. \
             Their neighbours do without them, and traces that lack either are zero in both results",
            sample.dead.len()
        )
    });
    let gaps = (sample.gaps > 0).then(|| {
        format!(
            "{} trace(s) in {} gathers are zero at receivers that are live in others. They stay zero, and the separation \
             is wrong within about a wavelength of them",
            sample.gaps,
            sample.survey.sources.len()
        )
    });
    dead.into_iter().chain(gaps)
}
