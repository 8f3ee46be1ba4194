//! The imaging condition of plane waves.
//!
//! With ⟨F⟩ the inner product of a field with one point's direct wave, shifted as that field is, ⟨g⁻⟩ is the up-going
//! wave at the point, at the time when the incident one passes. A level reflector of 1 would make it
//!
//! ```text
//! N = ⟨D(−p)⟩ ⟨g⁺⟩ / ⟨D(p)⟩
//! ```
//!
//! The first factor holds the aperture of the way up. The ratio holds the overburden's transmission and the edge taper.
//! The image is the coefficient that fits all slownesses best, Σ N ⟨g⁻⟩ / Σ N².

use ndarray::{Array1, Array2, ArrayView2, Axis, Zip, s};
use num_complex::Complex32;
use rayon::prelude::*;
use redatum_error::Result;
use redatum_ops::solve::{Observer, Report};
use redatum_ops::{Evaluator, KernelSpec};

use super::Slowness;
use super::level::{Level, Sums};
use crate::marchenko::{Diagnosis, Marchenko, Wavefield};

/// The share of its peak down to which the wavelet's spectrum is divided out of a correlation. A reflector then has the
/// wavelet once and not twice, which halves its side lobes.
const WATER_LEVEL: f32 = 0.05;
/// The image fades where the waves are weaker than this share of those at the level's brightest point.
const DIM: f64 = 0.3;

/// The sums over the slownesses at each point of a level.
struct Fit {
    /// Σ N ⟨g⁻⟩
    matched: Array1<f64>,
    /// Σ N²
    light: Array1<f64>,
}

/// What some levels gave.
pub struct Images {
    /// The value of each point of each level in turn.
    pub values: Vec<f32>,
    /// How the solve of each slowness of each level in turn went.
    pub endings: Vec<(Report, Diagnosis)>,
}

impl Marchenko {
    /// Images the `levels` from their up- and down-going `fields`, with at most so many `columns` in a pass.
    ///
    /// # Errors
    /// If the direct waves cannot be read, a product fails, memory is refused, or the observer stops the solve.
    pub fn image_plane_waves(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernel: KernelSpec,
        levels: &[Level<'_>],
        fields: [Wavefield; 2],
        columns: usize,
        observer: Observer<'_>,
    ) -> Result<Images> {
        let planes = levels[0].planes;
        let zeros = || Array1::zeros(planes.points());
        let mut fits: Vec<_> = levels.iter().map(|_| Fit { matched: zeros(), light: zeros() }).collect();
        let mut endings = vec![Vec::new(); levels.len()];
        for slownesses in planes.slownesses.chunks((columns / levels.len()).max(1)) {
            let sums = levels.iter().map(|level| level.sum(slownesses)).collect::<Result<Vec<_>>>()?;
            let columns = sums.iter().flat_map(|sums| slownesses.iter().map(|&slowness| sums.column(slowness)));
            let batch = self.solve_plane_waves(evaluator, kernel, &Vec::from_iter(columns), &fields, observer)?;
            let mut solved = batch.reports.into_iter().zip(batch.diagnoses);
            for (index, level) in levels.iter().enumerate() {
                let fields_of = |(column, &slowness): (usize, &Slowness)| {
                    let column = index * slownesses.len() + column;
                    (slowness, [0, 1].map(|field| batch.wavefields[field].1.index_axis(Axis(0), column)))
                };
                let fields: Vec<_> = slownesses.iter().enumerate().map(fields_of).collect();
                fits[index].add(level, &sums[index], &fields, self.station_weights())?;
                endings[index].extend(solved.by_ref().take(slownesses.len()));
            }
        }
        Ok(Images { values: fits.iter().flat_map(Fit::coefficients).collect(), endings: endings.concat() })
    }
}

impl Fit {
    /// Adds the terms of some slownesses, each with its up- and down-going field `[station, time]`.
    fn add(
        &mut self,
        level: &Level<'_>,
        sums: &Sums<'_>,
        fields: &[(Slowness, [ArrayView2<'_, f32>; 2])],
        weights: &[f64],
    ) -> Result<()> {
        let spectra_of = |slowness, traces| (slowness, weighted_spectra(level, traces, weights));
        let mut spectra: Vec<_> = sums.waves.iter().map(|wave| spectra_of(wave.slowness, wave.traces.view())).collect();
        let filters: Vec<_> = spectra.iter().map(|(_, spectra)| whitening(spectra)).collect();
        for &(slowness, [up, down]) in fields {
            spectra.extend([spectra_of(-slowness, up), spectra_of(slowness, down)]);
        }
        for (slowness, spectra) in &mut spectra {
            spectra.zip_mut_with(&filters[sums.index_of(*slowness)], |value, factor| *value *= factor);
        }
        let products = level.correlate(&spectra)?;

        let of_fields = products.slice(s![sums.waves.len().., ..]);
        for (&(slowness, _), pair) in fields.iter().zip(of_fields.axis_chunks_iter(Axis(0), 2)) {
            let [incident, mirrored] = [slowness, -slowness].map(|slowness| products.row(sums.index_of(slowness)));
            let dim = DIM * incident.fold(0.0, |largest: f64, value| largest.max(value.abs()));
            let terms = Zip::from(&mut self.matched).and(&mut self.light).and(pair.row(0)).and(pair.row(1));
            terms.and(incident).and(mirrored).for_each(|matched, light, up, down, incident, mirrored| {
                let unit = mirrored * down.max(0.0) / incident.max(dim).max(f64::MIN_POSITIVE);
                *matched += unit * up;
                *light += unit * unit;
            });
        }
        Ok(())
    }

    fn coefficients(&self) -> impl Iterator<Item = f32> {
        let dim = DIM * DIM * self.light.fold(0.0, |largest: f64, &light| largest.max(light));
        let coefficient = move |(matched, light): (&f64, &f64)| if dim == 0.0 { 0.0 } else { matched / light.max(dim) };
        self.matched.iter().zip(&self.light).map(coefficient).map(|coefficient| coefficient as f32)
    }
}

/// `[station, frequency]` within the kernel's band, times the stations' weights.
fn weighted_spectra(level: &Level<'_>, traces: ArrayView2<'_, f32>, weights: &[f64]) -> Array2<Complex32> {
    let mut spectra = Array2::zeros((traces.nrows(), level.sampling.frequencies));
    let stations = spectra.outer_iter_mut().into_par_iter().zip(traces.outer_iter()).zip(weights);
    stations.for_each_init(
        || level.buffers(),
        |buffers, ((mut weighted, trace), &weight)| {
            let values = weighted.iter_mut().zip(level.spectrum_of(trace, buffers));
            values.for_each(|(weighted, value)| *weighted = value * weight as f32);
        },
    );
    spectra
}

/// The filter that evens out `spectra[station, frequency]`, and leaves their peak as it is.
fn whitening(spectra: &Array2<Complex32>) -> Array1<f32> {
    let size = |value: &Complex32| f64::from(value.re).powi(2) + f64::from(value.im).powi(2);
    let power = spectra.fold_axis(Axis(0), 0.0, |sum, value| sum + size(value));
    let peak = power.fold(f64::MIN_POSITIVE, |peak, &power| peak.max(power));
    power.mapv(|power| 1.0 / ((power / peak) as f32 + WATER_LEVEL * WATER_LEVEL).sqrt())
}
