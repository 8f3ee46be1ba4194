//! Angle gathers from the local reflectivity (de Bruin, Wapenaar and Berkhout, 1990).
//!
//! The reflectivity of a virtual source is the field of a dipole, so each plane wave in it has the reflection
//! coefficient for its amplitude, with no further obliquity. A slant stack over the focal points, each with its area,
//! gives those plane waves, and the depth z is at the intercept time 2 z cos θ / c.
//!
//! A focal grid is seldom many Fresnel zones wide, and tapers weaken the steep rays. So the stack is divided by that of
//! a level reflector of unit strength at the same depth, seen through the same grid and tapers.

mod band;
mod illumination;
mod lighting;

use std::f64::consts::{SQRT_2, TAU};

use ndarray::{Array2, Array3, ArrayView1, ArrayView2, Axis, s};
use num_complex::{Complex32, Complex64};
use redatum_error::{Result, ensure, ensure_positive};
use redatum_ops::parallel::InParallel;
use redatum_ops::{Evaluator, Operator, Space, fast_length};

pub use illumination::{Illumination, Origin};

use crate::Sampling;
use crate::geometry::{Border, Dimensions, Footprint, Line, Position, check_positions, distance, middle};
use crate::slope::Slope;
use crate::transform::ramp;
use crate::units::{check_velocity, rounded};
use band::Band;

/// The angles of a gather run from minus this many degrees to as many, in these steps.
const WIDEST_ANGLE: i32 = 60;
const ANGLE_STEP: usize = 2;
/// A dominant wavelength has at least so many depths, so that a peak between two of them loses under 3%.
const DEPTHS_IN_WAVELENGTH: f64 = 32.0;
/// The wavelengths over which the focal points fade at their edge, where MDD puts all that lies beyond it.
const GRID_TAPER: f64 = 1.5;
/// In m/s. No seismic wave is faster.
const FASTEST: f64 = 15_000.0;
/// The sine of the steepest wave that is taken to be in the reflectivity, and whose alias must miss an angle.
const STEEPEST_SINE: f64 = 0.8;

/// The focal points, the band and the axes that all gathers share.
pub struct Angles {
    points: Vec<Position>,
    dimensions: Dimensions,
    /// Each point's area, times the taper at the grid's edge.
    weights: Vec<f64>,
    /// The factor that undoes weights of the deconvolution other than the points' areas.
    gain: f64,
    grid: Border,
    spacing: f64,
    slope: Slope,
    /// The direction on the map of a positive angle.
    heading: [f64; 2],
    velocity: f64,
    /// Its FFT is long enough for the slant stack.
    sampling: Sampling,
    illumination: Illumination,
    band: Band,
    degrees: Vec<f64>,
    depths: Vec<f64>,
}

/// The gather of one virtual source. Both arrays are `[angle, depth]`.
pub struct Gather {
    /// The reflection coefficient at the peak of a zero-phase pulse, or NaN where nothing is lit.
    pub coefficients: Array2<f32>,
    /// The share of a level reflector that the stack gets back, or zero where that is too little to trust.
    pub illumination: Array2<f32>,
}

impl Angles {
    /// For a reflectivity at these `points`, with this `velocity` below them. In 3D the angles lie in the vertical plane
    /// of an `azimuth`, in degrees clockwise from y; by default that is along x.
    ///
    /// # Errors
    /// If the velocity is in another unit, or the points span no surface or are too far apart.
    pub fn new(
        points: Vec<Position>,
        recorded: Sampling,
        illumination: Illumination,
        velocity: f64,
        azimuth: Option<f64>,
    ) -> Result<Self> {
        ensure_positive("`velocity`", velocity)?;
        check_velocity("`velocity`", velocity)?;
        ensure!(velocity <= FASTEST, "`velocity` is {velocity}, which is faster than any rock; give it in m/s");
        check_positions(&points, "focal point")?;
        let dimensions = illumination.dimensions;
        ensure!(
            points.len() > 1 && Dimensions::of(&points) as u8 >= dimensions as u8,
            "the {} focal point(s) span no surface, and the angles are a sum over one; run marchenko on a grid",
            points.len()
        );
        let heading = heading(&points, dimensions, azimuth)?;
        let footprint = Footprint::new(&points, dimensions)?;
        let areas = footprint.weights(&points)?;
        let spacing = footprint.spacing(&points)[1];

        let aliased = |frequency: f64| {
            format!(
                "the focal points are {} m apart, which aliases every angle at {frequency:.0} Hz and a `velocity` of \
                 {velocity} m/s. Check that, or run marchenko on points at most {} m apart",
                rounded(spacing),
                rounded((velocity / frequency / 2.0).floor())
            )
        };
        let highest = Band::new(&illumination, &recorded, dimensions, velocity)?.highest;
        ensure!(widest_sine(velocity / highest, spacing) >= 0.0, "{}", aliased(highest));
        let centre = middle(&points);
        let radius = points.iter().map(|&point| distance(point, centre)).fold(0.0, f64::max);
        // Neither the longest delay nor the pulse's early half may wrap into the record.
        let margin = ((2.0 * radius / velocity + 4.0 / highest) / recorded.dt) as usize;
        let sampling =
            Sampling::new(recorded.dt, recorded.nt, Some(fast_length(recorded.nt + margin)), recorded.fmax())?;
        let band = Band::new(&illumination, &sampling, dimensions, velocity)?;

        let wavelength = velocity / band.dominant;
        let grid = Border::around(&points, dimensions);
        let faded = |(&[x, y, _], area): (&Position, &f64)| {
            area * ramp(grid.inset([x, y]) + spacing / 2.0, GRID_TAPER * wavelength)
        };
        let weights = points.iter().zip(&areas).map(faded).collect();
        let gain =
            illumination.point_weight.map_or(1.0, |weight| weight * areas.len() as f64 / areas.iter().sum::<f64>());
        let mut angles = Self {
            slope: Slope::of(&points),
            degrees: (-WIDEST_ANGLE..=WIDEST_ANGLE).step_by(ANGLE_STEP).map(f64::from).collect(),
            depths: Vec::new(),
            points,
            dimensions,
            weights,
            gain,
            grid,
            spacing,
            heading,
            velocity,
            sampling,
            illumination,
            band,
        };
        angles.depths = angles.recorded_depths();
        Ok(angles)
    }

    /// The angle of each trace from the vertical, in degrees.
    pub fn degrees(&self) -> &[f64] {
        &self.degrees
    }

    /// The depth of each sample, from the datum down.
    pub fn depths(&self) -> &[f64] {
        &self.depths
    }

    /// The direction of a positive angle, in degrees clockwise from y.
    pub fn azimuth(&self) -> f64 {
        rounded(self.heading[0].atan2(self.heading[1]).to_degrees().rem_euclid(360.0))
    }

    /// The dominant wavelength below the datum.
    pub fn wavelength(&self) -> f64 {
        self.velocity / self.band.dominant
    }

    /// The most memory that a batch of this many virtual sources takes.
    pub fn bytes(&self, virtual_sources: usize) -> u64 {
        let traces = self.points.len() + self.degrees.len();
        let stacking =
            Space::time(traces, self.sampling.fft_length).bytes(5) + 16 * (traces * self.degrees.len()) as u64;
        stacking + Space::time(self.degrees.len(), self.depths.len()).bytes(2 * virtual_sources + 2)
    }

    /// The gather of the virtual source at `source`, from its `reflectivity[point, time]`.
    ///
    /// # Errors
    /// If the reflectivity has another shape or is not finite, or memory is refused.
    pub fn gather(
        &self,
        evaluator: &mut Evaluator<'_>,
        source: Position,
        reflectivity: ArrayView2<'_, f32>,
    ) -> Result<Gather> {
        let delays = self.delays(source);
        let unit = self.stack_of_unit_reflectors(source, delays.view());
        let illumination = unit.mapv(|response| response.norm());
        let mut coefficients = Array2::from_elem(unit.dim(), f32::NAN);
        if illumination.iter().all(|&share| share == 0.0) {
            return Ok(Gather { coefficients, illumination });
        }
        let plane_waves = self.slant_stack(evaluator, reflectivity, delays.view())?;
        coefficients.outer_iter_mut().enumerate().par_for_each(|(angle, mut trace)| {
            for (depth, &response) in unit.row(angle).iter().enumerate().filter(|(_, response)| response.norm() > 0.0) {
                let stack = self.analytic_signal(plane_waves.row(angle), self.intercept(source, angle, depth));
                trace[depth] = (stack / Complex64::new(response.re.into(), response.im.into())).re as f32;
            }
        });
        Ok(Gather { coefficients, illumination })
    }

    /// `[angle, depth]`: the illumination of [`Angles::gather`], which depends on the geometry alone.
    pub fn illumination(&self, source: Position) -> Array2<f32> {
        self.stack_of_unit_reflectors(source, self.delays(source).view()).mapv(|response| response.norm())
    }

    /// Round depths, from the top of the datum to where the record ends.
    fn recorded_depths(&self) -> Vec<f64> {
        let finest = self.wavelength() / DEPTHS_IN_WAVELENGTH;
        let decade = 10_f64.powf(finest.log10().floor());
        let step =
            [5.0, 2.5, 2.0].into_iter().map(|digits| digits * decade).find(|&step| step <= finest).unwrap_or(decade);
        let top = self.points.iter().map(|point| point[2]).fold(f64::INFINITY, f64::min).floor();
        let reach =
            |point: &Position| point[2] + self.velocity * (self.sampling.duration() / 2.0 - self.time_to(*point));
        let bottom = self.points.iter().map(reach).fold(top, f64::max);
        (0..=((bottom - top) / step) as usize).map(|index| top + index as f64 * step).collect()
    }

    /// The vertical traveltime from the stations to a point.
    fn time_to(&self, point: Position) -> f64 {
        (point[2] - self.illumination.station_depth).abs() / self.overburden_velocity()
    }

    fn overburden_velocity(&self) -> f64 {
        self.illumination.overburden_velocity().unwrap_or(self.velocity)
    }

    /// `[angle, point]`: the seconds by which an up-going plane wave reaches a point later than the source.
    fn delays(&self, source: Position) -> Array2<f64> {
        Array2::from_shape_fn((self.degrees.len(), self.points.len()), |(angle, point)| {
            let (sine, cosine) = self.degrees[angle].to_radians().sin_cos();
            let [x, y, z] = [0, 1, 2].map(|axis| self.points[point][axis] - source[axis]);
            (sine * (x * self.heading[0] + y * self.heading[1]) - cosine * z) / self.velocity
        })
    }

    /// The time at which the plane wave that a level reflector sends back passes the source.
    fn intercept(&self, source: Position, angle: usize, depth: usize) -> f64 {
        2.0 * (self.depths[depth] - source[2]) * self.degrees[angle].to_radians().cos() / self.velocity
    }

    /// `[angle, frequency]`: the orthonormal spectra of the plane waves.
    fn slant_stack(
        &self,
        evaluator: &mut Evaluator<'_>,
        reflectivity: ArrayView2<'_, f32>,
        delays: ArrayView2<'_, f64>,
    ) -> Result<Array2<Complex32>> {
        let Sampling { dt, nt, fft_length, frequencies } = self.sampling;
        let shape = (self.points.len(), nt);
        ensure!(reflectivity.dim() == shape, "the reflectivity has the shape {:?}, not {shape:?}", reflectivity.dim());
        let mut traces = Array3::zeros((1, self.points.len(), fft_length));
        for (point, &weight) in self.weights.iter().enumerate() {
            traces.slice_mut(s![0, point, ..nt]).scaled_add(weight as f32, &reflectivity.row(point));
        }
        let stack = Operator::radon(fft_length, dt, delays.t().to_owned()).adjoint();
        let operator = Operator::fft(Space::time(self.degrees.len(), fft_length), frequencies) * stack;
        let spectra = evaluator.apply(&operator, &[traces.into()])?;
        Ok(spectra[0].frequency().expect("an FFT gives spectra").index_axis(Axis(0), 0).to_owned())
    }

    /// A plane wave through the band's filter at one time, with its Hilbert transform as the imaginary part.
    fn analytic_signal(&self, spectrum: ArrayView1<'_, Complex32>, time: f64) -> Complex64 {
        let turn = Complex64::cis(TAU * self.sampling.frequency(1) * time);
        let terms = spectrum.iter().zip(&self.band.filter).rev();
        let sum = terms.fold(Complex64::ZERO, |sum, (value, filter)| {
            sum * turn + Complex64::new(value.re.into(), value.im.into()) * filter
        });
        sum * self.gain * self.sampling.dt * (self.sampling.fft_length as f64).sqrt() / SQRT_2
    }
}

/// The sine of the widest angle that points this far apart sample at a wavelength. It is negative if there is none.
fn widest_sine(wavelength: f64, spacing: f64) -> f64 {
    (wavelength / (2.0 * spacing)).min(wavelength / spacing - STEEPEST_SINE)
}

fn heading(points: &[Position], dimensions: Dimensions, azimuth: Option<f64>) -> Result<[f64; 2]> {
    if dimensions == Dimensions::Three {
        let azimuth = azimuth.unwrap_or(90.0);
        ensure!(azimuth.abs() <= 360.0, "`azimuth` is {azimuth}; give degrees clockwise from y, from 0 to 360");
        return Ok(azimuth.to_radians().sin_cos().into());
    }
    ensure!(azimuth.is_none(), "the focal points form a line, and the angles lie along it; leave out `azimuth`");
    let line = Line::through(points);
    let [from, to] = [0.0, 1.0].map(|x| line.position_at(x, 0.0));
    Ok([0, 1].map(|axis| (to[axis] - from[axis]) / distance(from, to)))
}
