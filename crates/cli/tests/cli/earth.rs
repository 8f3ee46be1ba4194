//! A 2D line over flat density layers, with its exact reflection response and Green's functions.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use ndarray::{Array2, Array3, Axis, s};
use num_complex::{Complex32, Complex64};
use redatum::{Engine, Greens, Marchenko, Traces, Wavelet};
use redatum_ops::RealFft;

use crate::workspace::error;

pub const VELOCITY: f64 = 2000.0;
pub const DT: f64 = 0.004;
pub const NT: usize = 300;
pub const COUNT: usize = 97;
pub const SPACING: f64 = 15.0;
pub const FMAX: f64 = 60.0;
pub const DEPTH: f64 = 600.0;
/// Waves move a cell at a time, and interfaces lie between cells.
const CELL: f64 = 10.0;

/// Interfaces as (depth, reflection coefficient).
pub struct Earth(pub &'static [(f64, f64)]);

pub const USUAL: Earth = Earth(&[(160.0, 0.31), (290.0, -0.27), (470.0, 0.35), (730.0, -0.28), (860.0, 0.26)]);
/// Its iterations converge slowly, and all of them help.
pub const STRONG: Earth =
    Earth(&[(110.0, 0.5), (200.0, -0.5), (290.0, 0.52), (400.0, -0.49), (470.0, 0.46), (730.0, -0.43), (860.0, 0.37)]);

/// Each is (vertical path, amplitude).
type Events = Vec<(f64, f64)>;

pub fn x_of(station: usize) -> f64 {
    (station as f64 - (COUNT / 2) as f64) * SPACING
}

impl Earth {
    /// The up-going and the down-going events at a depth.
    fn events(&self, depth: f64) -> [Events; 2] {
        let cells = (VELOCITY * DT * NT as f64 / CELL) as usize;
        let mut coefficients = vec![0.0; cells];
        self.0.iter().for_each(|&(depth, coefficient)| coefficients[(depth / CELL) as usize] = coefficient);
        let (mut up, mut down) = (vec![0.0; cells], vec![0.0; cells]);
        let mut events = [Vec::new(), Vec::new()];
        down[0] = 1.0;
        for step in 0..cells {
            for (events, field) in events.iter_mut().zip([&up, &down]) {
                let amplitude: f64 = field[(depth / CELL) as usize];
                events.extend((amplitude.abs() > 1e-4).then_some((step as f64 * CELL, amplitude)));
            }
            for ((up, down), r) in up.iter_mut().zip(&mut down).zip(&coefficients) {
                let t = (1.0_f64 - r * r).sqrt();
                (*up, *down) = (r * *down + t * *up, t * *down - r * *up);
            }
            up.rotate_left(1);
            down.rotate_right(1);
            (up[cells - 1], down[0]) = (0.0, 0.0);
        }
        events
    }

    pub fn transmission(&self) -> f64 {
        self.0.iter().filter(|interface| interface.0 < DEPTH).map(|(_, r)| (1.0 - r * r).sqrt()).product()
    }

    /// `[source, receiver, time]`, with no wavelet.
    pub fn shots(&self) -> Array3<f32> {
        let [events, _] = self.events(0.0);
        let by_offset =
            traces(&events, (0..COUNT).map(|step| step as f64 * SPACING), DT, NT, |f, k, height, distance| {
                let band = (FRAC_PI_2 * ((f - FMAX + 12.0) / 12.0).clamp(0.0, 1.0)).cos().powi(2);
                let hankel = Complex64::new(libm::j1(k * distance), -libm::y1(k * distance));
                Complex64::new(0.0, -0.5 * k) * hankel * band * height / distance
            });
        let mut shots = Array3::zeros((COUNT, COUNT, NT));
        for (source, receiver) in ndarray::indices((COUNT, COUNT)) {
            shots.slice_mut(s![source, receiver, ..]).assign(&by_offset.row(source.abs_diff(receiver)));
        }
        shots
    }

    /// The true g⁻ and g⁺ `[station, time]` of the point under the middle, through a 20 Hz Ricker wavelet.
    pub fn greens(&self) -> [Array2<f32>; 2] {
        self.events(DEPTH).map(|events| waves(&events, (0..COUNT).map(x_of), DT, NT))
    }
}

/// `[offset, time]` of a point source with a 20 Hz Ricker wavelet.
pub fn waves(events: &[(f64, f64)], offsets: impl Iterator<Item = f64>, dt: f64, nt: usize) -> Array2<f32> {
    traces(events, offsets, dt, nt, |f, k, _, distance| {
        let ricker = 2.0 / (PI.sqrt() * 20.0) * (f / 20.0).powi(2) * (-(f / 20.0).powi(2)).exp();
        k * VELOCITY / 4.0 * ricker * Complex64::new(libm::j0(k * distance), -libm::y0(k * distance))
    })
}

/// `wave` gives an event's spectrum from the frequency, the wavenumber, its vertical path and its whole path.
fn traces(
    events: &[(f64, f64)],
    offsets: impl Iterator<Item = f64>,
    dt: f64,
    nt: usize,
    wave: impl Fn(f64, f64, f64, f64) -> Complex64,
) -> Array2<f32> {
    let period = 2.0 * NT as f64 * DT;
    let fft = RealFft::new((period / dt).round() as usize);
    let (mut trace, mut scratch) = (vec![0.0; fft.length()], vec![0.0; fft.scratch_len()]);
    let mut traces = Array2::zeros((0, nt));
    for offset in offsets {
        let mut spectrum = vec![Complex32::ZERO];
        for f in (1..).map(|index| f64::from(index) / period).take_while(|&f| f < 70.0) {
            let event = |&(height, size): &(f64, f64)| size * wave(f, TAU * f / VELOCITY, height, height.hypot(offset));
            let sum = events.iter().map(event).sum::<Complex64>() / period;
            spectrum.push(Complex32::new(sum.re as f32, sum.im as f32));
        }
        fft.inverse_dft(&spectrum, &mut trace, &mut scratch);
        traces.push_row(trace[..nt].into()).unwrap();
    }
    traces
}

/// The error of `found[station, time]`, which has every `step`th station, where the aperture leaves the events whole.
pub fn near_error(found: &Array2<f32>, wanted: &Array2<f32>, step: usize) -> f32 {
    let near: Vec<_> = (0..found.nrows()).filter(|station| x_of(station * step).abs() <= 240.0).collect();
    let cut = |traces: ndarray::ArrayView2<'_, f32>| traces.slice(s![.., ..210]).select(Axis(0), &near);
    error(&cut(found.view()), &cut(wanted.slice(s![..;step, ..])))
}

/// The settings that suit the line.
pub fn settings() -> Marchenko<'static> {
    Marchenko::new(VELOCITY, Wavelet::Ricker(20.0)).edge_taper(250.0).window_taper(3)
}

/// Prepares every `step`th station of the shots, and returns a way to solve for the point under the middle.
pub fn solver(shots: &Array3<f32>, step: usize) -> impl Fn(Marchenko<'_>) -> redatum::Result<Greens> + use<> {
    let stations = Array2::from_shape_fn((COUNT.div_ceil(step), 2), |(at, axis)| [x_of(at * step), 0.0][axis]);
    let traces = Traces::new(shots.slice(s![..;step, ..;step, ..]), stations.view(), stations.view(), DT);
    let engine = Engine::local();
    let kernel = engine.prepare(&traces.fmax(FMAX)).unwrap();
    move |settings| engine.marchenko(&kernel, ndarray::array![[0.0, DEPTH]].view(), &settings)
}

/// The shots with white noise of this many times their own RMS.
pub fn with_noise(shots: &Array3<f32>, level: f32) -> Array3<f32> {
    let mut random = fastrand::Rng::with_seed(1);
    let width = level * (12.0 * shots.pow2().mean().unwrap()).sqrt();
    shots.mapv(|value| value + width * (random.f32() - 0.5))
}
