//! Exact shots over dipping layers, as files.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use ndarray::{Array2, Array3, Axis};
use num_complex::Complex64;
use redatum_segy::{Container, NewTrace, SegyWriter};
use redatum_seismic::geometry::{Position, distance};
use redatum_seismic::layered::{Component, Model, SurveyGrid};
use redatum_store::kernel::KernelStore;

use crate::workspace::{Workspace, error};

pub const DT: f64 = 0.004;
pub const SPACING: f64 = 12.5;

pub type Wavelet = fn(f64) -> Complex64;

/// No wavelet: a spectrum of 1 that fades from 48 to 60 Hz.
pub fn impulse(hertz: f64) -> Complex64 {
    (FRAC_PI_2 * ((hertz - 48.0) / 12.0).clamp(0.0, 1.0)).cos().powi(2).into()
}

pub fn ricker(hertz: f64) -> Complex64 {
    redatum_seismic::layered::ricker(20.0)(hertz)
}

/// The same wavelet in time.
pub fn ricker_at(time: f64) -> f64 {
    let square = (PI * 20.0 * time).powi(2);
    (1.0 - 2.0 * square) * (-square).exp()
}

/// A wavelet that is not zero-phase, and starts at 50 ms.
pub fn airgun(hertz: f64) -> Complex64 {
    let rise = Complex64::new(0.0, hertz / 6.0);
    let shape = (rise / (1.0 + rise) / Complex64::new(1.0, hertz / 35.0)).powi(2);
    shape * impulse(hertz) * Complex64::cis(-TAU * hertz * 0.05)
}

/// Layers that dip by 5 degrees, in 2D if `ny` is 1.
pub fn earth(ny: usize, nt: usize) -> Model {
    Model {
        velocity: 2000.0,
        depths: vec![200.0, 330.0, 510.0, 700.0],
        densities: vec![1000.0, 1900.0, 1100.0, 2300.0, 1300.0],
        dip: 5.0,
        free_surface: false,
        survey: SurveyGrid {
            nx: 2,
            ny,
            spacing: SPACING,
            keep_every: 1,
            nt,
            dt: DT,
            fmax: 60.0,
            fft_length: None,
            source_depth: 0.0,
            receiver_depth: 0.0,
            noise: 0.0,
            component: Component::Up,
        },
    }
}

/// Stations along x, centred on the origin.
pub fn line(count: usize, depth: f64) -> Vec<Position> {
    (0..count).map(|station| [(station as f64 - (count / 2) as f64) * SPACING, 0.0, depth]).collect()
}

pub struct Shot {
    pub source: Position,
    pub receivers: Vec<Position>,
}

/// A boat that sails towards +x. No position repeats, and the cables swing to the side.
pub struct Streamer {
    /// The x of the last shot, and minus that of the first.
    pub reach: f64,
    /// The y of each pass.
    pub sail_lines: Vec<f64>,
    /// The y of each cable, from the source.
    pub cables: Vec<f64>,
    pub gap: f64,
    pub channels: usize,
    /// The largest angle of the cables, in degrees.
    pub feathering: f64,
}

impl Streamer {
    /// One cable behind a gap of 100 m. The source is 6 m deep, and the cable about 10 m.
    pub fn line(reach: f64, channels: usize) -> Self {
        Self { reach, sail_lines: vec![0.0], cables: vec![0.0], gap: 100.0, channels, feathering: 6.0 }
    }

    pub fn shots(&self) -> Vec<Shot> {
        let mut random = fastrand::Rng::with_seed(7);
        let mut jitter = move |metres: f64| metres * (2.0 * random.f64() - 1.0);
        let mut shots = Vec::new();
        for &y in &self.sail_lines {
            for step in 0..=(self.reach / SPACING) as usize {
                let source = [2.0 * SPACING * step as f64 - self.reach + jitter(4.0), y + jitter(1.0), 6.0];
                let (sine, cosine) = (self.feathering.to_radians() * (0.1 * shots.len() as f64).cos()).sin_cos();
                let mut receivers = Vec::new();
                for cable in &self.cables {
                    for behind in (0..self.channels).map(|channel| self.gap + SPACING * channel as f64) {
                        let [x, y] = [source[0] - behind * cosine, source[1] + cable + behind * sine];
                        receivers.push([x + jitter(0.3), y + jitter(0.3), 10.0 + jitter(0.5)]);
                    }
                }
                shots.push(Shot { source, receivers });
            }
        }
        shots
    }
}

impl Workspace {
    /// Writes shots as SEG-Y or SU, by the name's ending.
    pub(in crate::marine) fn record(&self, name: &str, model: &Model, shots: &[Shot], wavelet: Wavelet) {
        self.record_with(name, model, shots, wavelet, |position| position, |_| ());
    }

    /// `on_map` gives the coordinates in the headers, and `spoil` changes each gather.
    pub(in crate::marine) fn record_with(
        &self,
        name: &str,
        model: &Model,
        shots: &[Shot],
        wavelet: Wavelet,
        on_map: impl Fn(Position) -> Position,
        mut spoil: impl FnMut(&mut Array2<f32>),
    ) {
        let container = Container::of(name.as_ref()).unwrap();
        let writer = SegyWriter::new(container, model.survey.nt, DT, 0.0, 1e7).unwrap();
        let mut bytes = writer.file_header(&[], shots[0].receivers.len());
        let mut indices = 0..;
        for (gather, Shot { source, receivers }) in shots.iter().enumerate() {
            let mut traces = model.traces(*source, receivers, wavelet).unwrap();
            spoil(&mut traces);
            for (place, (samples, index)) in traces.rows().into_iter().zip(&mut indices).enumerate() {
                let [source, receiver] = [*source, receivers[place]].map(&on_map);
                let trace = NewTrace { index, place: [gather, place], source, receiver };
                writer.trace(&trace, samples.as_slice().unwrap(), &mut bytes);
            }
        }
        self.write(name, bytes);
    }

    pub fn table(&self, name: &str, stations: &[Position]) {
        self.write(name, stations.iter().fold("x,y,z\n".to_owned(), |rows, [x, y, z]| format!("{rows}{x},{y},{z}\n")));
    }

    pub(in crate::marine) fn stations_of(&self, kernel: &str) -> Vec<Position> {
        KernelStore::open(&self.path(kernel)).unwrap().survey().receivers.clone()
    }

    pub(in crate::marine) fn borrowed(&self, kernel: &str, source: usize) -> Vec<f32> {
        KernelStore::open(&self.path(kernel)).unwrap().borrowed(&[source]).unwrap().unwrap().into_iter().collect()
    }

    /// The errors of a kernel's gather within an `offset`, beside the `exact` one between these `stations`.
    pub(in crate::marine) fn errors_within(
        &self,
        kernel: &str,
        (stations, source): (&[Position], usize),
        offset: f64,
        exact: &Array2<f32>,
    ) -> Errors {
        let near: Vec<_> =
            (0..stations.len()).filter(|&at| distance(stations[at], stations[source]) <= offset).collect();
        let both = [&self.gather(kernel, "kernel", source), exact].map(|traces| traces.select(Axis(0), &near));
        // Near offsets lack the last samples, which arrive after the end of their donors' record.
        let nt = exact.ncols();
        let error_through = |wavelet: &dyn Fn(usize) -> f32| {
            let filter = Array2::from_shape_fn((nt, nt - 16), |(from, to)| wavelet(from.abs_diff(to)));
            error(&both[0].dot(&filter), &both[1].dot(&filter))
        };
        let errors = Errors {
            whole_band: error_through(&|lag| f32::from(lag == 0)),
            through_ricker: error_through(&|lag| ricker_at(lag as f64 * DT) as f32),
        };
        println!("{kernel}, within {offset} m of source {source}: {errors:?}");
        errors
    }
}

/// Moveout stretches the edge of a flat band, which no wavelet of a later step sees.
#[derive(Debug)]
pub struct Errors {
    pub whole_band: f32,
    pub through_ricker: f32,
}

/// `[source, receiver, time]` of a fixed spread, with zeros within a `gap` of each source.
pub fn spread(model: &Model, sources: &[Position], receivers: &[Position], gap: f64, wavelet: Wavelet) -> Array3<f32> {
    let mut traces = Array3::zeros((sources.len(), receivers.len(), model.survey.nt));
    for (mut gather, &source) in traces.outer_iter_mut().zip(sources) {
        gather.assign(&model.traces(source, receivers, wavelet).unwrap());
        for (mut trace, _) in gather.outer_iter_mut().zip(receivers).filter(|(_, at)| distance(**at, source) < gap) {
            trace.fill(0.0);
        }
    }
    traces
}
