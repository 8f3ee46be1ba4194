//! A wavelet from a table or a seismic file, on the time axis that the file states.

use std::path::Path;

use redatum_error::{Result, bad_input, ensure, ensure_positive, warn};
use redatum_segy::{Container, Overrides, SegyFile};
use redatum_seismic::units::rounded;
use redatum_seismic::{Pulse, Wavelet};
use redatum_store::table::{TimeColumn, read_wavelet};

/// No wavelet is sampled this many times more coarsely than its data.
const COARSEST: f64 = 16.0;

/// What a wavelet is read for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// To be divided out of data, which has whatever delay the wavelet has.
    Removal,
    /// To draw direct waves, which must peak at their traveltimes.
    DirectWave,
    /// To be convolved with a result, which then has whatever delay the wavelet has.
    Shaping,
}

/// In seconds.
#[derive(Clone, Copy)]
struct TimeAxis {
    start: f64,
    step: f64,
}

/// A wavelet as its file states it.
struct Recording {
    samples: Vec<f32>,
    axis: Option<TimeAxis>,
}

/// The wavelet that a setting names: `ricker:HZ`, or a file in which the time `zero` is t = 0.
///
/// # Errors
/// If the frequency is no number, the file holds no wavelet, or `zero` lies outside it.
pub fn named(setting: &Path, zero: Option<f64>, dt: f64, purpose: Purpose) -> Result<Wavelet> {
    ensure_positive("dt", dt)?;
    let text = setting.to_string_lossy().to_lowercase();
    let Some(peak) = text.strip_prefix("ricker:") else { return read(setting, zero, dt, purpose) };
    ensure!(
        zero.is_none_or(|zero| zero == 0.0),
        "`wavelet_zero` is a time in a wavelet's file, but ricker:{peak} peaks at t = 0. Leave it out, or give the \
         wavelet as a file"
    );
    let unreadable = |_| bad_input!("`wavelet` ricker:{peak} needs a frequency in hertz, such as ricker:20");
    peak.parse().map(Wavelet::Ricker).map_err(unreadable)
}

/// Reads a wavelet for data of this `dt`, and logs what was taken and what looks wrong.
///
/// `zero` is the time in the file that is t = 0. By default it is that of the file's own axis, or else its largest
/// sample. A file with no axis has the data's dt, and its times count from its first sample.
///
/// # Errors
/// If the file holds no wavelet, or `zero` lies outside it.
fn read(path: &Path, zero: Option<f64>, dt: f64, purpose: Purpose) -> Result<Wavelet> {
    let recording = if Container::of(path).is_some() { of_trace(path)? } else { of_table(path, dt)? };
    recording.into_wavelet(path, zero, dt, purpose).map_err(|error| error.within(path.display()))
}

fn of_trace(path: &Path) -> Result<Recording> {
    let file = SegyFile::open(path, &Overrides::default())?;
    let layout = file.layout();
    ensure!(layout.traces == 1, "{} has {} traces, but a wavelet is one; save it alone", path.display(), layout.traces);
    let mut recording = Recording { samples: vec![0.0; layout.samples], axis: None };
    file.visit(0..1, |_, trace| {
        trace.decode(&mut recording.samples);
        recording.axis = layout.dt.map(|step| TimeAxis { start: trace.delay(), step });
        Ok(())
    })?;
    Ok(recording)
}

fn of_table(path: &Path, dt: f64) -> Result<Recording> {
    let table = read_wavelet(path)?;
    let Some(times) = table.times else { return Ok(Recording { samples: table.samples, axis: None }) };
    let unit = times.unit.map_or_else(|| unstated_unit(path, times, dt), Ok)?;
    let mut axis = TimeAxis { start: times.start * unit, step: times.step * unit };
    // Rounded times of the data's own axis are that axis.
    let drift = (axis.step / dt - 1.0).abs();
    if drift < 0.01 && drift * (table.samples.len() as f64) < 0.5 {
        let first = axis.start / dt;
        axis =
            TimeAxis { start: dt * if (first - first.round()).abs() < 0.01 { first.round() } else { first }, step: dt };
    }
    Ok(Recording { samples: table.samples, axis: Some(axis) })
}

/// Seconds, unless the times can only be milliseconds.
fn unstated_unit(path: &Path, times: TimeColumn, dt: f64) -> Result<f64> {
    let step = rounded(times.step);
    if step <= COARSEST * dt {
        return Ok(1.0);
    }
    let found = format!("{}: the wavelet's times are {step} apart, and the data's dt is {dt} s", path.display());
    let is_dt_in_milliseconds = (step * 1e-3 / dt - 1.0).abs() < 0.01;
    // Steps of 1 may as well count the samples.
    ensure!(
        is_dt_in_milliseconds || step != 1.0 && step * 1e-3 <= COARSEST * dt,
        "{found}. State their unit in the header, such as `time (ms),amplitude`, or remove them if they count samples"
    );
    if !is_dt_in_milliseconds {
        warn!("{found}, so they are taken as milliseconds. State that in the header: `time (ms),amplitude`");
    }
    Ok(1e-3)
}

impl Recording {
    fn into_wavelet(mut self, path: &Path, zero: Option<f64>, dt: f64, purpose: Purpose) -> Result<Wavelet> {
        let name = path.display();
        let TimeAxis { mut start, step } = self.axis.unwrap_or(TimeAxis { start: 0.0, step: dt });
        if start == 0.0 && self.is_circular() {
            let negative = self.samples.len() / 2;
            self.samples.rotate_right(negative);
            start = -(negative as f64) * step;
            tracing::info!("{name}: the wavelet wraps around the end of its file, whose second half is taken as t < 0");
        }
        let pulse = Pulse::of(&self.samples, step)?;
        let peak_in_file = start + pulse.peak as f64 * step;
        let end = start + (self.samples.len() - 1) as f64 * step;
        let (origin, reason) = match (zero, self.axis) {
            (Some(zero), _) => {
                ensure!(
                    (start.min(0.0)..=end.max(0.0) + step / 2.0).contains(&zero),
                    "`wavelet_zero` is {zero} s, but the wavelet's times run from {} to {} s. Give it in seconds, not in \
                     milliseconds",
                    rounded(start),
                    rounded(end)
                );
                (zero, "by `wavelet_zero`")
            }
            (None, Some(_)) => (0.0, "by its own time axis"),
            (None, None) => (peak_in_file, "its largest sample, since it has no time axis"),
        };
        let delay = peak_in_file - origin;
        tracing::info!(
            "{name}: a wavelet with a peak frequency of {} Hz, sampled at {} s. Its zero time is {} s in the file ({reason}), \
             so its largest sample is at t = {} s",
            hertz(&pulse),
            rounded(step),
            rounded(origin),
            rounded(delay)
        );

        if self.axis.is_none() {
            let doubts = self.doubts_without_axis(&pulse, zero, dt);
            doubts.iter().for_each(|doubt| warn!("{name}: {doubt}"));
        }
        let centring = format!("`wavelet_zero` {}", rounded(peak_in_file));
        match purpose {
            Purpose::DirectWave if delay.abs() > pulse.period / 2.0 => warn!(
                "{name}: the wavelet peaks at t = {} s, so the direct waves miss their traveltimes by as much, and the \
                 window is wrong. Centre it with {centring}",
                rounded(delay)
            ),
            Purpose::Removal if delay < -pulse.period => warn!(
                "{name}: the wavelet peaks {} s before t = 0, so its removal delays the data by as much. If that is not \
                 meant, centre it with {centring}",
                rounded(-delay)
            ),
            Purpose::Removal if zero.is_none() && pulse.is_zero_phase() && delay > step => tracing::info!(
                "{name}: this is a zero-phase wavelet with a delay, so its removal moves the data {} s earlier. If the \
                 data has no such delay, give {centring}",
                rounded(delay)
            ),
            Purpose::DirectWave | Purpose::Removal | Purpose::Shaping => {}
        }

        // Stores name a wavelet by its kind, so one that `Samples` can state stays of that kind.
        let is_centred_at_dt = (step / dt - 1.0).abs() < 1e-9 && delay.abs() < 1e-6 * dt;
        let samples = self.samples;
        Ok(if is_centred_at_dt {
            Wavelet::Samples(samples)
        } else {
            Wavelet::Timed { samples, dt: step, start: start - origin }
        })
    }

    /// Whether the wavelet begins at the end of the file and goes on at its start, as an inverse FFT leaves it.
    fn is_circular(&self) -> bool {
        let count = self.samples.len();
        if count < 16 {
            return false;
        }
        let largest = |samples: &[f32]| samples.iter().fold(0.0_f32, |largest, sample| largest.max(sample.abs()));
        let peak = largest(&self.samples[..count / 8]);
        let middle = largest(&self.samples[count * 3 / 8..count * 5 / 8]);
        let end = largest(&self.samples[count - 2..]);
        peak >= largest(&self.samples) && end > 0.05 * peak && end > 10.0 * middle
    }

    /// Warnings about what had to be assumed of a file with no time axis.
    fn doubts_without_axis(&self, pulse: &Pulse, zero: Option<f64>, dt: f64) -> Vec<String> {
        let mut doubts = Vec::new();
        let is_early = 3 * pulse.peak < self.samples.len();
        if zero.is_none() && (pulse.symmetry < 0.8 || is_early && !pulse.is_zero_phase()) {
            doubts.push(format!(
                "the wavelet is not symmetric, and looks causal, but has no time axis. Its largest sample, {} s after its \
                 first, is taken as t = 0, which shifts the result if it is not. Give `wavelet_zero` 0 if it begins at \
                 t = 0, or add a time column",
                rounded(pulse.peak as f64 * dt)
            ));
        }
        // Exploration data, at such a dt, has wavelets of well above 6 Hz.
        if dt <= 0.01 && pulse.period > (36.0 * dt).max(1.0 / 6.5) {
            doubts.push(format!(
                "the wavelet has no time axis, and at the data's dt of {dt} s it peaks at only {} Hz. If it is sampled \
                 more finely than the data, add a time column",
                hertz(pulse)
            ));
        }
        doubts
    }
}

/// The peak frequency to three digits, which is all that a broad peak has.
fn hertz(pulse: &Pulse) -> f64 {
    format!("{:.2e}", pulse.peak_frequency).parse().unwrap_or(pulse.peak_frequency)
}
