//! A depth image from Marchenko fields, which are used and dropped a depth at a time.

use ndarray::{Array2, Array3, ArrayView2, Axis, s};
use redatum_error::{Result, bad_input, ensure};
use redatum_ops::solve::{Observer, Report};
use redatum_ops::{Evaluator, KernelSpec, LocalKernels, vector};
use redatum_seismic::Survey;
use redatum_seismic::marchenko::{Diagnosis, Wavefield};
use redatum_seismic::mdd::{self, Mdd, focal_areas};
use redatum_store::{Destination, Progress, Silent, Store, Writer, attributes, image};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::Memory;
use crate::batches::{Batched, Calibration, USUAL_BATCH, timed};
use crate::build;
use crate::marchenko::Redatuming;
use crate::prepare::{Preparation, Settings};

/// How a point's fields become one number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Condition {
    /// The sample of r at zero offset and zero time, in the place of ⟨g⁻, d⟩ / ⟨g⁺, d⟩ with d the direct wave.
    pub deconvolve: bool,
    /// With g₀⁻ for g⁻, and d for g⁺.
    pub single_scattering: bool,
}

impl Condition {
    /// What the Marchenko solve must give: the up-going field, the down-going one, and the direct wave.
    pub fn wavefields(self) -> [Wavefield; 3] {
        let [up, down] = crate::mdd::wavefields(self.single_scattering);
        [up, down, Wavefield::Direct]
    }
}

/// Focal points that are the same positions in plan at one depth after another.
pub struct Imaging {
    redatuming: Redatuming<'static>,
    positions: usize,
    condition: Condition,
    /// What deconvolving one depth takes.
    depth_bytes: u64,
}

impl Imaging {
    /// Checks that the points can be imaged so.
    ///
    /// # Errors
    /// If they are to be deconvolved, and span no surface.
    pub fn new(redatuming: Redatuming<'static>, condition: Condition) -> Result<Self> {
        let points = redatuming.points();
        let positions = points.iter().take_while(|point| point[2] == points[0][2]).count();
        ensure!(
            positions > 0 && points.len().is_multiple_of(positions),
            "an image needs the same positions at each depth"
        );
        let mut imaging = Self { redatuming, positions, condition, depth_bytes: 0 };
        if condition.deconvolve {
            let mdd = imaging.mdd_at(0)?;
            let fields = 8 * (imaging.positions * mdd.survey().sources.len() * mdd.survey().sampling.nt) as u64;
            imaging.depth_bytes = fields + 2 * mdd.survey().shape().bytes_in_memory() + mdd.bytes(USUAL_BATCH)?;
        }
        Ok(imaging)
    }

    /// The solve that gives the fields.
    pub fn redatuming(&self) -> &Redatuming<'static> {
        &self.redatuming
    }

    /// The condition.
    pub fn condition(&self) -> Condition {
        self.condition
    }

    /// Begins or resumes the store, for the kernel with this fingerprint.
    ///
    /// # Errors
    /// If the destination holds something else, is being written, or lacks the space.
    pub fn open_store(&self, destination: &Destination, kernel: &str, progress: &dyn Progress) -> Result<Writer> {
        let mut settings = self.redatuming.settings(kernel);
        settings.shift_remove("save");
        settings.extend(attributes(json!({
            "command": "image",
            "condition": if self.condition.deconvolve { "mdd" } else { "correlation" },
            "single_scattering": self.condition.single_scattering,
        })));
        let iterations = self.redatuming.marchenko().settings().solver.max_iterations();
        let points = (self.redatuming.points(), self.positions);
        self.redatuming.resume_scale(image::create(destination, points, iterations, settings, progress)?)
    }

    fn mdd_at(&self, depth: usize) -> Result<Mdd> {
        let (stations, points) =
            (&self.survey().receivers, &self.redatuming.points()[depth * self.positions..][..self.positions]);
        let survey =
            Survey::new(stations.clone(), points.into(), Some(focal_areas(points, stations)?), self.survey().sampling)?;
        Mdd::new(survey, mdd::Settings { stabilise: true, ..mdd::Settings::default() })
    }

    /// r(x, x, 0) from `[up, down]`, each `[point, station, time]`.
    fn deconvolve(&self, depth: usize, [up, down]: &[Array3<f32>; 2], observer: Observer<'_>) -> Result<Vec<f32>> {
        let (mdd, kernels, mut values) = (self.mdd_at(depth)?, LocalKernels::default(), Vec::new());
        let Survey { sources, receivers, weights, sampling, .. } = mdd.survey().clone();
        let fmax = Some(sampling.fmax() + sampling.frequency(1) / 2.0);
        let settings = Settings {
            fmax,
            fft_length: Some(sampling.fft_length),
            weights: Some(weights),
            ..Settings::new(sampling.dt)
        };
        let rows = Preparation::new(Box::new(down.view().permuted_axes([1, 0, 2])), sources, receivers, settings)?;
        let kernel = kernels.insert(build::into_memory(&rows, Memory::at_hand(None), &Silent)?, sampling.fft_length);
        for points in Vec::from_iter(0..self.positions).chunks(USUAL_BATCH) {
            let read = |place: usize| Ok(up.index_axis(Axis(0), points[place]).to_owned());
            let batch = mdd.solve(&mut Evaluator::new(&kernels), kernel, points, &read, observer)?;
            values.extend(batch.zero_offset(points).column(0));
        }
        Ok(values)
    }

    /// The reflection coefficient that best explains the up-going field at the time of the direct wave.
    fn correlate(&self, [up, down, direct]: [ArrayView2<'_, f32>; 3]) -> f32 {
        let along_direct = |field: ArrayView2<'_, f32>| {
            let dot = |station| {
                vector::dot(
                    field.row(station).to_slice().expect("standard order"),
                    direct.row(station).to_slice().expect("standard order"),
                )
            };
            self.survey().weights.iter().enumerate().map(|(station, weight)| weight * dot(station)).sum::<f64>()
        };
        let incident = along_direct(down);
        if incident == 0.0 { 0.0 } else { (along_direct(up) / incident) as f32 }
    }
}

impl Batched for Imaging {
    fn unit(&self) -> &'static str {
        "depth"
    }

    fn units(&self) -> usize {
        self.redatuming.points().len() / self.positions
    }

    fn survey(&self) -> &Survey {
        self.redatuming.survey()
    }

    fn bytes(&self, depths: usize) -> u64 {
        self.redatuming.bytes((depths * self.positions).min(USUAL_BATCH)).saturating_add(self.depth_bytes)
    }

    fn batch_range(&self) -> (usize, usize) {
        (1, if self.condition.deconvolve { 1 } else { (USUAL_BATCH / self.positions).max(1) })
    }

    fn calibrate(&self, writer: &mut Writer, calibration: Calibration<'_>) -> Result<()> {
        self.redatuming.calibrate(writer, calibration)
    }

    fn commit(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernel: KernelSpec,
        store: &Store,
        depths: &[usize],
        observer: Observer<'_>,
    ) -> Result<f64> {
        let (positions, (mut values, mut reports)) = (self.positions, (Vec::new(), Vec::new()));
        let held = if self.condition.deconvolve { positions } else { 0 };
        let mut fields = [(); 2].map(|()| Array3::zeros((held, kernel.shape.receivers, self.survey().sampling.nt)));
        let points: Vec<_> = depths.iter().flat_map(|depth| depth * positions..(depth + 1) * positions).collect();
        for points in points.chunks(points.len().div_ceil(points.len().div_ceil(USUAL_BATCH))) {
            let batch = self.redatuming.solve(evaluator, kernel, points, observer)?;
            let find = |field| batch.wavefields.iter().find(|saved| saved.0 == field).map(|saved| &saved.1);
            let [Some(up), Some(down), Some(direct)] = self.condition.wavefields().map(find) else {
                return Err(bad_input!("the solve does not give the fields that the image needs"));
            };
            for (place, &point) in points.iter().enumerate() {
                let gathers = [up, down, direct].map(|field| field.index_axis(Axis(0), place));
                if !self.condition.deconvolve {
                    values.push(self.correlate(gathers));
                    continue;
                }
                fields
                    .iter_mut()
                    .zip(gathers)
                    .for_each(|(field, gather)| field.slice_mut(s![point % positions, .., ..]).assign(&gather));
                if (point + 1) % positions == 0 {
                    values.extend(self.deconvolve(point / positions, &fields, observer)?);
                }
            }
            reports.extend(batch.reports.into_iter().zip(batch.diagnoses));
        }
        let worst = |ends: &[(Report, Diagnosis)]| {
            ends.iter().max_by(|a, b| a.0.residual().total_cmp(&b.0.residual())).cloned()
        };
        let values = Array2::from_shape_vec((depths.len(), positions), values).expect("one for each point");
        let (reports, diagnoses): (Vec<_>, Vec<_>) = reports.chunks(positions).filter_map(worst).unzip();
        Ok(timed(|| image::commit(store, depths, values.view(), &reports, &diagnoses))?.1)
    }
}
