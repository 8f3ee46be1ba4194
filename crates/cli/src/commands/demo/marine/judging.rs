//! The steps of the marine demo beside their exact answers.

use std::path::Path;

use ndarray::{Array2, Axis, s};
use redatum_error::Result;
use redatum_plot::{Content, Figure, Panel};
use redatum_seismic::geometry::nearest_in_plan;
use redatum_seismic::layered::{Model, ricker};
use redatum_seismic::{Sampling, Survey};
use redatum_store::Results;
use redatum_store::kernel::KernelStore;

use super::{DEPTH, PEAK};
use crate::commands::demo::gather;
use crate::figures;

/// Errors are taken within so many metres of the line's middle, and so many seconds.
const NEAR: f64 = 300.0;
const EARLY: f64 = 1.1;
/// Metres from a reflector within which an image shows its wavelet.
const EVENT: f64 = 45.0;

pub(super) struct Judge<'a> {
    /// The earth with no sea surface, which is what the steps recover.
    model: Model,
    survey: Survey,
    folder: &'a Path,
}

impl<'a> Judge<'a> {
    pub fn new(model: &Model, folder: &'a Path) -> Result<Self> {
        let survey = KernelStore::open(&folder.join("response.zarr"))?.survey().clone();
        Ok(Self { model: Model { free_surface: false, ..model.clone() }, survey, folder })
    }

    /// The error of the middle gather after `srme`.
    pub fn response(&self, picture: &Path) -> Result<f64> {
        let stations = &self.survey.receivers;
        let middle = nearest_in_plan(stations, [0.0; 3]);
        let filled = self.read("filled.zarr", "kernel", middle)?;
        let found = self.through_ricker(&self.read("response.zarr", "kernel", middle)?);
        let exact = self.model.traces(stations[middle], stations, ricker(PEAK))?;
        let error = self.error(&found, &exact);
        let clip = 0.4 * figures::largest(&exact);
        let panels = vec![
            self.panel("Filled, with its multiples".into(), &filled, 0.4 * figures::largest(&filled)),
            self.panel(format!("After srme: error {error:.2}"), &found, clip),
            self.panel("Exact, with no sea surface".into(), &exact, clip),
        ];
        figures::save(&Figure { title: "The gather in the middle of the line".into(), columns: 3, panels }, picture)?;
        Ok(error)
    }

    /// The errors of g⁻ by single scattering and by Marchenko.
    pub fn greens(&self, picture: &Path) -> Result<[f64; 2]> {
        let Survey { receivers, sampling, .. } = &self.survey;
        let [exact, _] = self.model.greens(receivers, [0.0, receivers[0][1], DEPTH], PEAK, sampling)?;
        let fields = [self.read("greens.zarr", "g0_minus", 0)?, self.read("greens.zarr", "g_minus", 0)?];
        let errors = fields.each_ref().map(|found| self.error(found, &exact));
        let clip = 0.6 * figures::largest(&exact);
        let panels = vec![
            self.panel("Exact".into(), &exact, clip),
            self.panel(format!("Single scattering: error {:.2}", errors[0]), &fields[0], clip),
            self.panel(format!("Marchenko: error {:.2}", errors[1]), &fields[1], clip),
        ];
        let title = format!("Up-going Green's function at {DEPTH} m depth, at one scale");
        figures::save(&Figure { title, columns: 3, panels }, picture).map(|()| errors)
    }

    /// For single scattering and for Marchenko: the largest value away from the reflectors, over the weakest of those.
    pub fn images(&self, picture: &Path) -> Result<[f64; 2]> {
        let (sine, cosine) = self.model.dip.to_radians().sin_cos();
        let mut ghosts = [0.0; 2];
        let mut panels = Vec::new();
        for (ghost, (store, name)) in
            ghosts.iter_mut().zip([("single.zarr", "Single scattering"), ("image.zarr", "Marchenko")])
        {
            let image = Results::open(&self.folder.join(store), None)?;
            let values = image.read(0)?;
            let mut strongest = vec![0.0_f32; self.model.depths.len() + 1];
            for ((trace, sample), value) in values.indexed_iter() {
                let depth = image.samples[sample] * cosine - image.traces[trace][0] * sine;
                let reflector = self.model.depths.iter().position(|interface| (interface - depth).abs() <= EVENT);
                let place = &mut strongest[reflector.map_or(0, |reflector| reflector + 1)];
                *place = place.max(value.abs());
            }
            *ghost = f64::from(strongest[0] / strongest[1..].iter().copied().fold(f32::INFINITY, f32::min));
            let x = image.traces.iter().map(|position| position[0]).collect();
            let content = Content::Section { x, y: image.samples.clone(), values, clip: 0.25 };
            let title = format!("{name}: ghosts up to {ghost:.2}");
            panels.push(Panel { title, x_label: "x (m)".into(), y_label: "depth (m)".into(), content });
        }
        let title = format!("Depth images, with interfaces at {:?} m", self.model.depths);
        figures::save(&Figure { title, columns: 2, panels }, picture).map(|()| ghosts)
    }

    fn read(&self, store: &str, field: &str, gather: usize) -> Result<Array2<f32>> {
        Results::open(&self.folder.join(store), Some(field))?.read(gather)
    }

    fn through_ricker(&self, traces: &Array2<f32>) -> Array2<f32> {
        let Sampling { dt, nt, .. } = self.survey.sampling;
        let weight = |(from, to): (usize, usize)| {
            let square = (std::f64::consts::PI * PEAK * dt * from.abs_diff(to) as f64).powi(2).min(50.0);
            (dt * (1.0 - 2.0 * square) * (-square).exp()) as f32
        };
        traces.dot(&Array2::from_shape_fn((nt, nt), weight))
    }

    fn error(&self, found: &Array2<f32>, exact: &Array2<f32>) -> f64 {
        let stations = &self.survey.receivers;
        let near: Vec<_> = (0..stations.len()).filter(|&station| stations[station][0].abs() <= NEAR).collect();
        let samples = (EARLY / self.survey.sampling.dt) as usize;
        let [found, exact] = [found, exact].map(|traces| traces.slice(s![.., ..samples]).select(Axis(0), &near));
        f64::from((found - &exact).pow2().sum() / exact.pow2().sum()).sqrt()
    }

    fn panel(&self, title: String, traces: &Array2<f32>, clip: f32) -> Panel {
        gather(title, &self.survey.receivers, traces, self.survey.sampling.dt, clip)
    }
}
