//! What can be told about focal points and direct waves before any kernel is loaded.

use ndarray::ArrayView2;
use redatum_error::{Result, ensure};

use super::{Marchenko, Overburden};
use crate::geometry::{Position, SAME_PLACE, check_positions, distance, median, show};
use crate::wavelet::peak_of;

/// When the direct waves of a set of points arrive.
#[derive(Clone, Debug, Default)]
pub struct Arrivals {
    /// The longest traveltime.
    pub latest: f64,
    /// What the user should know before trusting the result.
    pub warnings: Vec<String>,
}

impl Marchenko {
    /// Refuses focal points that the record cannot reach.
    ///
    /// # Errors
    /// Naming the first such point.
    pub fn check_points(&self, points: &[Position]) -> Result<Arrivals> {
        check_positions(points, "focal point")?;
        let (sampling, stations, overburden) =
            (self.survey.sampling, &self.survey.receivers, &self.settings.overburden);
        let warnings = self.check_placement(points)?;
        overburden.check(stations, points)?;
        let medium = overburden.velocity().map_or(String::new(), |velocity| format!(" at {velocity} m/s"));
        let surface = self.survey.receivers.iter().map(|station| station[2]).fold(f64::INFINITY, f64::min);
        let (mut arrivals, mut cut_short, mut windowless) =
            (Arrivals { latest: 0.0, warnings }, Vec::new(), Vec::new());
        for (index, &point) in points.iter().enumerate() {
            let name = || format!("focal point {index} at {}", show(point));
            let span = |(earliest, latest): (f64, f64), time: f64| (earliest.min(time), latest.max(time));
            let (earliest, latest) =
                overburden.estimate(stations, index, point).into_iter().fold((f64::INFINITY, 0.0), span);
            ensure!(
                point[2] > surface,
                "{} is not below the stations, which begin at z = {surface}; z points down",
                name()
            );
            ensure!(
                earliest > 1e-3 || stations.iter().all(|&station| distance(station, point) > SAME_PLACE),
                "{} lies on a station; move it below the survey",
                name()
            );
            ensure!(
                earliest <= sampling.duration(),
                "the direct wave of {} arrives after {earliest:.3} s{medium}, but the record ends at {:.3} s. \
                 Choose a nearer point or a longer record, and check that the units are metres and seconds",
                name(),
                sampling.duration()
            );
            cut_short.extend((latest > sampling.duration()).then_some(index));
            windowless.extend((latest < self.settings.window_offset + sampling.dt).then_some(index));
            arrivals.latest = arrivals.latest.max(latest);
        }

        if let Overburden::Model(..) = overburden {
            // An estimate is no bound.
            arrivals.latest = sampling.fft_length as f64 * sampling.dt;
        }

        let mut warn = |points: &[usize], trouble: &str| {
            let count = points.len();
            arrivals.warnings.extend(
                points.first().map(|first| format!("for {count} focal point(s), first point {first}, {trouble}")),
            );
        };
        warn(&cut_short, "the direct wave reaches the far stations after the record ends, so those traces add nothing");
        warn(&windowless, "the window offset is longer than every traveltime, so the result is single scattering");
        if sampling.fft_length < 2 * sampling.nt - 1 {
            arrivals.warnings.push(format!(
                "the kernel's FFT length, {}, is below 2 nt - 1 = {}, so late events wrap around to early times. Prepare it \
                 with the default length",
                sampling.fft_length,
                2 * sampling.nt - 1
            ));
        }
        Ok(arrivals)
    }

    /// Warnings about the band of `direct[station, time]`, the wave of the first focal point: stations too far apart
    /// for it, or a kernel too narrow.
    pub fn check_band(&self, point: Position, direct: ArrayView2<'_, f32>) -> Vec<String> {
        let (frequency, spacing, fmax) =
            (self.dominant_frequency(direct), self.spacing[1], self.survey.sampling.fmax());
        let stations = &self.survey.receivers;
        let times = self.settings.overburden.estimate(stations, 0, point);
        let velocity =
            median(stations.iter().zip(times).map(|(&station, time)| distance(station, point) / time).collect());
        let half_wavelength = velocity / (2.0 * frequency);
        let mut warnings = Vec::new();
        if spacing > half_wavelength {
            warnings.push(format!(
                "the stations are too far apart for the wavelet's band: {spacing:.0} m, where the direct wave's dominant \
                 {frequency:.0} Hz needs at most {half_wavelength:.0} m. Expect aliasing; use more stations or a lower wavelet"
            ));
        }
        if frequency > fmax {
            warnings.push(format!(
                "the direct wave peaks at {frequency:.0} Hz, but the kernel ends at {fmax:.0} Hz. Use a lower wavelet, or \
                 prepare the kernel with a higher fmax"
            ));
        }
        warnings
    }

    /// The usual delay of the peaks of `direct[station, time]` after their traveltimes, if a quarter of its live
    /// traces miss them by more than half a period and half the window offset.
    pub fn mistiming(&self, direct: ArrayView2<'_, f32>, traveltimes: &[f64]) -> Option<f64> {
        let sampling = self.survey.sampling;
        let delay = |(trace, &traveltime): (ndarray::ArrayView1<'_, f32>, &f64)| {
            let peak = peak_of(trace.as_slice().expect("standard order"));
            (trace[peak] != 0.0 && traveltime <= sampling.duration()).then_some(peak as f64 * sampling.dt - traveltime)
        };
        let delays: Vec<_> = direct.rows().into_iter().zip(traveltimes).filter_map(delay).collect();
        let half_period = 0.5 / self.dominant_frequency(direct).max(1.0 / sampling.duration());
        let allowed = half_period.max(self.settings.window_offset / 2.0);
        let misses: Vec<_> = delays.iter().copied().filter(|delay| delay.abs() > allowed).collect();
        (4 * misses.len() > delays.len()).then(|| median(misses))
    }

    fn dominant_frequency(&self, direct: ArrayView2<'_, f32>) -> f64 {
        let mut power = Vec::new();
        let step = direct.nrows().div_ceil(32) as isize;
        self.survey.sampling.add_power(direct.slice(ndarray::s![..;step, ..]), &mut power);
        let peak = power.iter().enumerate().min_by(|a, b| b.1.total_cmp(a.1)).map_or(0, |(index, _)| index);
        self.survey.sampling.frequency(peak)
    }
}
