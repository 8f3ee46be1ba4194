//! The time or frequency axis of traces, by the array's coordinates.

use redatum_error::{Result, ensure};
use redatum_ops::MAX_SAMPLES;

use super::units::{hertz_in, seconds_in};
use super::{AxisKind, Coordinate, Direction, Labels, Member, Name, Steps, tidy};

/// A step with no units is taken as seconds if it is below this. A longer one may be in ms, µs or samples.
const LONGEST_BARE_DT: f64 = 0.1;

/// What an array says of the samples of its traces.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct TimeAxis {
    /// Seconds between samples.
    pub dt: Option<f64>,
    /// The step between samples, where it has no units and cannot be seconds.
    pub bare_step: Option<f64>,
    /// Hertz between the samples of spectra.
    pub df: Option<f64>,
    /// The steps from t = 0, or from 0 Hz, to the first sample.
    pub first_sample: isize,
}

impl TimeAxis {
    /// Whether a dt from elsewhere agrees with all that the array says.
    pub fn agrees_with(&self, dt: f64) -> bool {
        let is_same = |own: f64| (own / dt - 1.0).abs() < 1e-4;
        let in_some_unit = |step: f64| [1.0, 1e-3, 1e-6, 1e-9].iter().any(|unit| is_same(step * unit));
        self.dt.is_none_or(is_same) && self.bare_step.is_none_or(in_some_unit)
    }

    fn with_bare_step(self, step: f64) -> Self {
        if step < LONGEST_BARE_DT { Self { dt: Some(step), ..self } } else { Self { bare_step: Some(step), ..self } }
    }
}

impl Labels {
    /// What is said of the samples along `axis`, which are frequencies if the array `is_complex`.
    ///
    /// # Errors
    /// If the axis is of another kind, or its coordinate is uneven, falls, or has no sample at zero when extended.
    pub fn time_axis(&self, axis: usize, is_complex: bool) -> Result<TimeAxis> {
        let Some(name) = self.axis_names().get(axis) else { return Ok(TimeAxis::default()) };
        let kind = if is_complex { AxisKind::Frequency } else { AxisKind::Time };
        ensure!(
            is_complex || self.kind(axis) != Some(AxisKind::Frequency),
            "its axis {name:?} is of frequencies, but it is real; give complex spectra, or traces"
        );
        ensure!(
            !is_complex || !self.is_time(axis),
            "its axis {name:?} is of times, but it is complex; give real traces, or spectra"
        );
        let is_depth = Name::new(name).position() == Some((Direction::Z, None));
        ensure!(!is_depth, "its axis {name:?} is of depths, where traces in time are needed");

        // An axis of sample numbers may have its times as a second coordinate.
        let mut coordinate = self.along(axis, |other| other.name.kind() == Some(kind) && !other.name.is_sample())?;
        if coordinate.is_none() {
            coordinate = self.along(axis, |other| other.member.name == *name)?;
        }
        let mut time_axis = coordinate.map_or(Ok(TimeAxis::default()), |found| of_coordinate(&found, is_complex))?;
        if time_axis.dt.is_none()
            && let Some(step) = self.stated_dt()?
        {
            time_axis = time_axis.with_bare_step(tidy(step));
        }
        let end = time_axis.first_sample.saturating_add_unsigned(self.array.shape[axis]);
        ensure!(end > 0, "all its samples lie before t = 0; correct its time coordinate");
        Ok(time_axis)
    }

    /// An attribute named dt, or a single number of that name beside the array.
    fn stated_dt(&self) -> Result<Option<f64>> {
        let is_dt = |member: &Member| member.name.rsplit('.').next() == Some("dt") && member.shape.is_empty();
        let beside = self.neighbours.iter().find(|other| is_dt(&other.member));
        let beside = beside.map_or(Ok(None), |other| self.read(other, None))?;
        let beside = beside.map(|dt| dt.values.sum() * dt.units.as_deref().and_then(seconds_in).unwrap_or(1.0));
        let dt = self.array.attributes.get("dt").and_then(serde_json::Value::as_f64).or(beside);
        Ok(dt.filter(|dt| dt.is_finite() && *dt > 0.0))
    }
}

fn of_coordinate(coordinate: &Coordinate, is_frequency: bool) -> Result<TimeAxis> {
    let name = &coordinate.name;
    let date = coordinate.units.as_deref().and_then(|units| units.split_once(" since "));
    let units = date.map(|(units, _)| units).or(coordinate.units.as_deref());
    let (factor, wanted) = if is_frequency { (units.map(hertz_in), "Hz") } else { (units.map(seconds_in), "s or ms") };
    ensure!(factor != Some(None), "its coordinate {name:?} is in {:?}; it must be in {wanted}", units.unwrap_or(""));
    let Some(Steps { first, step }) = coordinate.steps()? else { return Ok(TimeAxis::default()) };
    ensure!(step > 0.0, "its coordinate {name:?} falls; sort the array so that it rises");

    // A date says nothing of when the shot was fired, and some programs count their samples from 1.
    let is_counted_from_one = !is_frequency && coordinate.is_index() && first == 1.0;
    let start = if date.is_some() || is_counted_from_one { 0.0 } else { first / step };
    ensure!(
        start.abs() < (MAX_SAMPLES / 2) as f64,
        "its coordinate {name:?} begins at {first}, {start:.0} samples from zero; make it count from the shot"
    );
    ensure!(
        (start - start.round()).abs() < 0.02,
        "its coordinate {name:?} begins at {first}, which is {start:.2} steps from zero. Resample the array so that it \
         begins a whole number of steps from zero"
    );
    ensure!(
        !is_frequency || start > -0.5,
        "its coordinate {name:?} begins at {first}; keep the frequencies from 0 Hz up"
    );
    let axis = TimeAxis { first_sample: start.round() as isize, ..TimeAxis::default() };
    Ok(match factor.flatten() {
        _ if coordinate.is_index() => axis,
        factor if is_frequency => TimeAxis { df: Some(step * factor.unwrap_or(1.0)), ..axis },
        Some(seconds) => TimeAxis { dt: Some(tidy(step * seconds)), ..axis },
        None => axis.with_bare_step(tidy(step)),
    })
}
