//! Double focusing (Staring et al., 2018): the reflectivity between focal points as the convolution of f⁺ with g⁻.
//!
//! Each field has the wavelet, the transmission T and the 1 / cos θ of a monopole. To be rid of them all,
//!
//! ```text
//! r(a, b) = Σ area(s) cos²θ(s, a) f⁺(s, a) g⁻(s, b) / (T² P)
//! ```
//!
//! over the stations s at each frequency, with P the power of a vertical plane wave in the direct wave. All but g⁻ is
//! one kernel. Its conjugate is stored, so that the correlation of MDD applies it.

mod multiples;

use std::f64::consts::TAU;

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Zip, s};
use num_complex::{Complex32, Complex64};
use redatum_error::{Result, bad_input, ensure};

pub use multiples::Match;

use crate::arrival::Arrival;
use crate::geometry::{Position, distance, median, middle};
use crate::slope::Slope;
use crate::transform::{narrow, ramp};
use crate::{Sampling, Survey};
use multiples::Terms;

/// The share of the wavelet's largest amplitude below which the division by it is damped.
pub const DAMPING: f64 = 0.05;
/// The share of the band over which the result fades at its upper end, so that it does not ring.
pub(crate) const FADING_BAND: f64 = 0.15;
/// The focal points whose fields are measured.
const PROBES: usize = 12;
/// No overburden that the Marchenko equations can handle lets less than this share of the energy through.
const LEAST_TRANSMITTED: f64 = 0.02;

/// The fields of one focal point, each `[station, time]`.
pub struct Fields {
    /// It has 2 nt − 1 samples around t = 0.
    pub f_plus: Array2<f32>,
    /// From t = 0, as all that follow.
    pub g_minus: Array2<f32>,
    /// Without it, the transmission stays in the result.
    pub g_plus: Option<Array2<f32>>,
    /// Without it, the wavelet is read from f⁺.
    pub direct: Option<Array2<f32>>,
    /// With the direct wave, it tells the predicted multiples from the data.
    pub g0_minus: Option<Array2<f32>>,
}

impl Fields {
    /// A field that begins with the direct wave.
    pub fn first_arrivals(&self) -> ArrayView2<'_, f32> {
        self.direct.as_ref().map_or_else(|| self.reversed_f_plus(), |direct| direct.view())
    }

    fn reversed_f_plus(&self) -> ArrayView2<'_, f32> {
        self.f_plus.slice(s![.., ..self.g_minus.ncols();-1])
    }
}

/// What one focal point tells.
struct Probe {
    power: Vec<f64>,
    /// The first arrivals of f⁺ and of g⁺, over the direct wave.
    in_f_plus: f64,
    in_g_plus: f64,
    terms: Option<Terms>,
}

/// Turns f⁺ into the kernel of double focusing.
pub struct DoubleFocusing {
    /// Its sources are the stations, and its receivers the focal points.
    survey: Survey,
    station_areas: Vec<f64>,
    slope: Slope,
    /// Undoes the wavelet, the transmission and the scale.
    filter: Vec<f64>,
    /// The factor on the predicted multiples.
    factor: f64,
    found: Option<Match>,
}

impl DoubleFocusing {
    /// Measures the fields of a few points, which `read` gives by their index. If it `is_adaptive`, the predicted
    /// multiples are matched to the data.
    ///
    /// # Errors
    /// If the fields cannot be read, or hold no direct wave.
    pub fn new(
        survey: Survey,
        station_areas: Vec<f64>,
        is_adaptive: bool,
        read: impl Fn(usize) -> Result<Fields>,
    ) -> Result<Self> {
        let slope = Slope::of(&survey.receivers);
        let mut focusing = Self { survey, station_areas, slope, filter: Vec::new(), factor: 1.0, found: None };
        let mut probes = Vec::new();
        for point in probed_points(&focusing.survey) {
            probes.extend(focusing.probe(point, &read(point)?));
        }
        if probes.is_empty() {
            return Err(bad_input!("f_plus holds no direct wave above the focal points; check the run of marchenko"));
        }
        focusing.found = Match::find(&Vec::from_iter(probes.iter().filter_map(|probe| probe.terms.as_ref())));
        let factor = focusing.found.filter(|_| is_adaptive).map_or(1.0, |found| found.factor);

        // What g⁺ lacks of the direct wave is a prediction too, and is as wrong as those of the multiples.
        let transmitted = |probe: &Probe| probe.in_f_plus * (1.0 - factor * (1.0 - probe.in_g_plus));
        let energy = median(probes.iter().map(transmitted).collect());
        ensure!(
            energy >= LEAST_TRANSMITTED,
            "the first arrival of g_plus is {energy:.3} times the direct wave, which no overburden explains. The data \
             is probably far too strong: run marchenko again with `scale` auto"
        );
        let at_frequency = |index: usize| median(probes.iter().map(|probe| probe.power[index]).collect());
        let power: Vec<_> = (0..focusing.survey.sampling.frequencies).map(at_frequency).collect();
        let inverse = damped_inverse(&power, &focusing.survey.sampling);
        focusing.filter = inverse.into_iter().map(|value| value * factor.sqrt() / energy).collect();
        focusing.factor = factor;
        Ok(focusing)
    }

    /// What the kernel is recorded with.
    pub fn survey(&self) -> &Survey {
        &self.survey
    }

    /// How the predicted multiples match the data, if the fields can tell.
    pub fn found(&self) -> Option<Match> {
        self.found
    }

    /// The factor that is put on all that the Marchenko equations add to the direct wave and to single scattering.
    pub fn factor(&self) -> f64 {
        self.factor
    }

    /// Turns a station's `row[frequency, point]` from the spectra of f⁺ into the kernel. Those spectra count their time
    /// from the first sample. Unless the factor is one, it needs those of the `direct` waves too.
    pub fn finish_row(
        &self,
        station: usize,
        mut row: ArrayViewMut2<'_, Complex32>,
        direct: Option<ArrayView2<'_, Complex32>>,
    ) {
        let weights: Vec<_> = self.survey.receivers.iter().map(|&point| self.weight(station, point) as f32).collect();
        for (index, mut values) in row.rows_mut().into_iter().enumerate() {
            let of_f_plus = narrow(self.factor * self.filter[index] * self.delay_to_zero(index));
            Zip::from(&mut values)
                .and(&weights[..])
                .for_each(|value, &weight| *value = value.conj() * of_f_plus * weight);
            let Some(direct) = direct else { continue };
            let of_direct = ((1.0 - self.factor) * self.filter[index]) as f32;
            Zip::from(&mut values).and(direct.row(index)).and(&weights[..]).for_each(|value, &wave, &weight| {
                *value += wave * (of_direct * weight);
            });
        }
    }

    /// The delay from the first sample of f⁺ to its t = 0, at one frequency.
    fn delay_to_zero(&self, index: usize) -> Complex64 {
        let sampling = &self.survey.sampling;
        Complex64::cis(-TAU * sampling.frequency(index) * sampling.duration())
    }

    /// A station's area, times the cosines of the straight ray to a point at both of its ends.
    fn weight(&self, station: usize, point: Position) -> f64 {
        let position = self.survey.sources[station];
        let rises = (point[2] - position[2]).max(0.0) * self.slope.rise(point, position).max(0.0);
        if rises > 0.0 { self.station_areas[station] * rises / distance(point, position).powi(2) } else { 0.0 }
    }

    fn probe(&self, point: usize, fields: &Fields) -> Option<Probe> {
        let Survey { sources, receivers, dimensions, sampling, .. } = &self.survey;
        let arrival = Arrival::pick(fields.first_arrivals(), sources, receivers[point], sampling)?;
        let power = arrival.plane_wave_power(*dimensions, sampling);
        let in_f_plus = arrival.share_of(fields.reversed_f_plus().row(arrival.station));
        let in_g_plus =
            fields.g_plus.as_ref().map_or(in_f_plus, |g_plus| arrival.share_of(g_plus.row(arrival.station)));
        let terms = Terms::of(self, receivers[point], fields, &arrival, in_f_plus);
        Some(Probe { power, in_f_plus, in_g_plus, terms })
    }
}

/// Points spread over the quarter that lies nearest to the middle of the stations, where the aperture is widest.
fn probed_points(survey: &Survey) -> Vec<usize> {
    let centre = middle(&survey.sources);
    let mut points: Vec<_> = (0..survey.receivers.len()).collect();
    let offset = |point: usize| (survey.receivers[point][0] - centre[0]).hypot(survey.receivers[point][1] - centre[1]);
    points.sort_by(|&a, &b| offset(a).total_cmp(&offset(b)));
    points.truncate(points.len().div_ceil(4));
    let step = points.len().div_ceil(PROBES);
    points.into_iter().step_by(step).collect()
}

/// One over a power spectrum, damped where that is weak, and fading at the end of the band.
fn damped_inverse(power: &[f64], sampling: &Sampling) -> Vec<f64> {
    let floor = DAMPING.powi(2) * power.iter().copied().fold(0.0, f64::max);
    let fmax = sampling.fmax();
    let inverse = |(index, power)| ramp(fmax - sampling.frequency(index), FADING_BAND * fmax) / (power + floor);
    power.iter().enumerate().map(inverse).collect()
}
