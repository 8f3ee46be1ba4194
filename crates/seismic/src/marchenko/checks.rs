//! What can be told about focal points and direct waves before any kernel is loaded.

use ndarray::{ArrayView1, ArrayView2, Axis};
use redatum_error::{Result, ensure};

use super::nearby::near_stations;
use super::{Marchenko, Overburden, Patches, Probes, Scheme, Settings};
use crate::geometry::{Dimensions, Position, SAME_PLACE, check_positions, distance, median, show};
use crate::wavelet::peak_of;

/// No mean velocity down to a focal point is above this, in m/s.
const FASTEST: f64 = 7500.0;
/// A window offset of less than this share of the direct wave's period cuts into its main lobes.
const LEAST_OFFSET: f64 = 0.3;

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
        let mut warnings = self.check_placement(points)?;
        warnings.extend(self.check_aperture(points)?);
        overburden.check(stations, points)?;
        let medium = overburden.velocity().map_or(String::new(), |velocity| format!(" at {velocity} m/s"));
        let surface = self.survey.receivers.iter().map(|station| station[2]).fold(f64::INFINITY, f64::min);
        let (mut arrivals, mut cut_short, mut windowless) =
            (Arrivals { latest: 0.0, warnings }, Vec::new(), Vec::new());
        let mut too_shallow = Vec::new();
        let mut too_deep = Vec::new();
        for (index, &point) in points.iter().enumerate() {
            let name = || format!("focal point {index} at {}", show(point));
            let span = |(earliest, latest): (f64, f64), time: f64| (earliest.min(time), latest.max(time));
            let times = overburden.estimate(stations, index, point).into_iter().zip(stations);
            let seen = times.filter(|(_, station)| self.rim_weight(point, **station) > 0.0);
            let (earliest, latest) = seen.map(|(time, _)| time).fold((f64::INFINITY, 0.0), span);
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
                 Choose a nearer point or a longer record, and check that the units are metres and seconds. {}",
                name(),
                sampling.duration(),
                self.whereabouts()
            );
            cut_short.extend((latest > sampling.duration()).then_some(index));
            windowless.extend((latest < self.settings.window_offset + sampling.dt).then_some(index));
            too_shallow.extend((point[2] - surface < self.spacing[0] / 2.0).then_some(index));
            too_deep.extend((2.0 * earliest > sampling.duration()).then_some(index));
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
        warn(&too_shallow, "the point is nearer to the stations than they are to each other. Give its depth in metres");
        warn(&too_deep, "the record ends before the two-way time, so it holds no reflection from below the point");
        warn(
            &windowless,
            "the window offset is longer than every traveltime, so the result is single scattering. Check that the offset \
             is in seconds, and the depth in metres",
        );
        arrivals.warnings.extend(self.doubt_settings());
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

    /// Settings that are allowed, but that look like values in another unit.
    fn doubt_settings(&self) -> Vec<String> {
        let Settings { ref overburden, window_offset, window_taper, edge_taper, solver, .. } = self.settings;
        let mut doubts = Vec::new();
        if let Some(velocity) = overburden.velocity().filter(|&velocity| velocity > FASTEST) {
            doubts.push(format!("the velocity of {velocity} m/s is above that of any overburden. Is it in ft/s?"));
        }
        let reach = window_taper as f64 * self.survey.sampling.dt;
        if window_taper > Settings::WINDOW_TAPER && reach > 2.0 * window_offset {
            doubts.push(format!(
                "the window taper of {window_taper} samples lasts {reach:.3} s, over twice the window offset, so the window \
                 takes in the direct wave. The taper counts samples, not milliseconds"
            ));
        }
        if edge_taper > 0.0 && edge_taper < self.spacing[0] / 2.0 {
            doubts.push(format!(
                "the edge taper of {edge_taper} m is far narrower than the {:.1} m between stations. It is in metres, not \
                 in km or as a share",
                self.spacing[0]
            ));
        }
        if solver.damping >= 0.5 {
            let damping = solver.damping;
            doubts.push(format!(
                "a damping of {damping} is as large as the equations themselves, so it leaves much of the multiples in. \
                 It is a factor, not a percentage"
            ));
        }
        doubts
    }

    /// The probes that find the scale in the band of `direct[station, time]`, the wave of the first focal point.
    pub fn probes(&self, point: Position, direct: ArrayView2<'_, f32>) -> Probes {
        let sampling = self.survey.sampling;
        // A direct wave holds ω in 3D and its root in 2D, which lifts the peak of its Ricker wavelet by this factor.
        let lift = if self.survey.dimensions == Dimensions::Two { 1.25_f64 } else { 1.5 }.sqrt();
        let peak = (self.band_of(direct) / lift).min(sampling.fmax() / 2.5).max(1.0 / sampling.duration());
        let free_surface = self.settings.scheme == Scheme::FreeSurface;
        Probes { velocity: self.mean_velocity(point), peak, batch: Probes::COUNT, free_surface }
    }

    /// The patches that suit `direct[station, time]`, the wave of the first focal point.
    pub fn patches(&self, point: Position, direct: ArrayView2<'_, f32>) -> Patches {
        Patches::new(self.mean_velocity(point), self.band_of(direct), &self.survey.sampling)
    }

    /// Whether stations are more than half a wavelength apart for one point's `direct[station, time]`, which is judged
    /// at its near stations.
    pub(super) fn is_aliased(&self, traveltimes: ArrayView1<'_, f64>, direct: ArrayView2<'_, f32>) -> bool {
        let near = &near_stations(traveltimes, direct);
        let stations = &self.survey.receivers;
        let Some(&nearest) = near.first() else { return false };
        // The moveout t² = t₀² + x² / c² gives the velocity, wherever the traveltimes came from.
        let velocity = |(&station, time): (&Position, &f64)| {
            distance(station, stations[nearest]) / (time.powi(2) - traveltimes[nearest].powi(2)).sqrt()
        };
        let velocities = stations.iter().zip(traveltimes).step_by(stations.len().div_ceil(256)).map(velocity);
        let velocity = median(velocities.filter(|velocity| velocity.is_normal()).collect());
        2.0 * self.spacing[1] * self.dominant_frequency(direct, near) > velocity
    }

    /// Along straight rays from the first focal point.
    pub(super) fn mean_velocity(&self, point: Position) -> f64 {
        let stations = &self.survey.receivers;
        let times = self.settings.overburden.estimate(stations, 0, point);
        median(stations.iter().zip(times).map(|(&station, time)| distance(station, point) / time).collect())
    }

    /// Warnings about the band of `direct[station, time]`, the wave of the first focal point: stations too far apart
    /// for it, a kernel too narrow, or a window that cuts into it.
    pub fn check_band(&self, point: Position, direct: ArrayView2<'_, f32>) -> Vec<String> {
        let frequency = self.band_of(direct);
        let spacing = self.spacing[1];
        let fmax = self.survey.sampling.fmax();
        let half_wavelength = self.half_wavelength(point, direct);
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
        let offset = self.settings.window_offset;
        if frequency > 0.0 && offset * frequency < LEAST_OFFSET {
            warnings.push(format!(
                "the window ends {offset} s before the traveltime, but a direct wave of {frequency:.1} Hz begins about \
                 {:.3} s before it, so the window takes it in. Give a longer window offset, or a higher wavelet",
                1.0 / frequency
            ));
        }
        warnings
    }

    /// The usual delay of the peaks of `direct[station, time]` after their traveltimes, if a quarter of its live
    /// traces miss them by more than half a period and half the window offset.
    pub fn mistiming(&self, direct: ArrayView2<'_, f32>, traveltimes: &[f64]) -> Option<f64> {
        let sampling = self.survey.sampling;
        let delay = |(trace, &traveltime): (ArrayView1<'_, f32>, &f64)| {
            let peak = peak_of(trace.as_slice().expect("standard order"));
            (trace[peak] != 0.0 && traveltime <= sampling.duration()).then_some(peak as f64 * sampling.dt - traveltime)
        };
        let delays: Vec<_> = direct.rows().into_iter().zip(traveltimes).filter_map(delay).collect();
        let half_period = 0.5 / self.band_of(direct).max(1.0 / sampling.duration());
        let allowed = half_period.max(self.settings.window_offset / 2.0);
        let misses: Vec<_> = delays.iter().copied().filter(|delay| delay.abs() > allowed).collect();
        (4 * misses.len() > delays.len()).then(|| median(misses))
    }

    /// The power of the wavelet in `direct[station, time]` at each frequency, up to a factor.
    pub fn wavelet_power(&self, direct: ArrayView2<'_, f32>) -> Vec<f64> {
        let mut power = Vec::new();
        // The record's end cuts a late wave, which would spread its band.
        let energies = direct.map_axis(Axis(1), |trace| trace.dot(&trace));
        let strongest = (0..energies.len()).max_by(|&a, &b| energies[a].total_cmp(&energies[b]));
        self.survey.sampling.add_power(direct.select(Axis(0), strongest.as_slice()).view(), &mut power);
        // A direct wave holds ω in 3D, and its root in 2D.
        let unlifted =
            |(index, power): (usize, f64)| power / (index.max(1) as f64).powi(self.survey.dimensions as i32 - 1);
        power.into_iter().enumerate().map(unlifted).collect()
    }

    /// Half the dominant wavelength of `direct[station, time]`, the wave of the first focal point.
    pub fn half_wavelength(&self, point: Position, direct: ArrayView2<'_, f32>) -> f64 {
        self.mean_velocity(point) / (2.0 * self.band_of(direct))
    }

    /// The dominant frequency of a sample of all the traces.
    pub(super) fn band_of(&self, direct: ArrayView2<'_, f32>) -> f64 {
        self.dominant_frequency(direct, &Vec::from_iter((0..direct.nrows()).step_by(direct.nrows().div_ceil(32))))
    }

    /// The frequency at which the traces of these stations have the most power.
    pub(super) fn dominant_frequency(&self, direct: ArrayView2<'_, f32>, stations: &[usize]) -> f64 {
        let mut power = Vec::new();
        self.survey.sampling.add_power(direct.select(Axis(0), stations).view(), &mut power);
        let peak = power.iter().enumerate().min_by(|a, b| b.1.total_cmp(a.1)).map_or(0, |(index, _)| index);
        self.survey.sampling.frequency(peak)
    }
}
