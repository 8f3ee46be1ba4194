//! A kernel's gain: the most that it amplifies any wave. An earth returns no more than it is given.

use ndarray::{Array1, Array3, Axis};
use num_complex::Complex32;
use redatum_error::Result;
use redatum_kernel::{Columns, Pass, Shape, Slices};
use redatum_ops::parallel::InParallel;
use redatum_ops::vector::normalise;
use redatum_seismic::Survey;
use redatum_seismic::geometry::{Footprint, median};
use redatum_store::kernel::KernelStore;

/// The gain is taken from this many frequencies of this many sources, so that it costs little at any size.
const FREQUENCIES: usize = 16;
const SOURCES: usize = 128;
const POWER_ITERATIONS: usize = 8;
/// An earth's gain lies between these. The upper one allows for a record that is cut off.
const LEAST: f64 = 0.003;
const GREATEST: f64 = 1.2;
/// The slowest waves along the stations that are allowed for, in m/s: those of water.
const SLOWEST: f64 = 1500.0;

/// The gain of a sample of a kernel, which is a lower bound on that of the whole.
#[derive(Clone, Debug, PartialEq)]
pub struct Gain {
    /// The largest singular value at any of the frequencies.
    pub largest: f64,
    /// Set if no earth could give it.
    pub warning: Option<String>,
}

impl Gain {
    /// Measures the sources in the middle of the kernel's list.
    ///
    /// # Errors
    /// If the store is damaged.
    pub fn of(store: &KernelStore) -> Result<Self> {
        let survey = store.survey();
        let shape = survey.shape();
        let count = SOURCES.min(shape.sources);
        let sources = Vec::from_iter(((shape.sources - count) / 2..).take(count));
        let spacing =
            Footprint::new(&survey.receivers, survey.dimensions).map_or(0.0, |map| map.spacing(&survey.receivers)[1]);
        let step = shape.frequencies.div_ceil(FREQUENCIES);
        let mut rows = Array3::zeros((1, count, shape.receivers));
        let mut largest: f64 = 0.0;
        let mut excess = None;
        for index in (step / 2..shape.frequencies).step_by(step) {
            store.read_rows(&sources, index..index + 1, rows.view_mut())?;
            let gain = largest_singular_value(&mut rows, &sources, survey)?;
            let frequency = survey.sampling.frequency(index);
            // Each alias of a wave adds to its gain.
            let aliases = (2.0 * frequency * spacing / SLOWEST).max(1.0).powi(survey.dimensions as i32 - 1);
            if gain > GREATEST * aliases && excess.is_none_or(|(worst, _)| gain > worst) {
                excess = Some((gain, frequency));
            }
            largest = largest.max(gain);
        }
        Ok(Self { largest, warning: doubt(largest, excess) })
    }
}

/// `excess` is the largest gain that no earth gives, with its frequency.
fn doubt(largest: f64, excess: Option<(f64, f64)>) -> Option<String> {
    const WAY_OUT: &str = "If the data's unit is unknown, give marchenko `scale` auto; srme finds that of marine data";
    if largest == 0.0 {
        Some("the kernel's gain is zero: the traces of the sources in its middle are all zeros within its band".into())
    } else if largest < LEAST {
        Some(format!(
            "the data is too weak for a reflection response: the kernel's gain is {largest:.1e}, where an earth has 0.01 to \
             1. {WAY_OUT}"
        ))
    } else {
        excess.map(|(gain, frequency)| {
            format!(
                "the data is too strong for a reflection response: the kernel's gain is {gain:.2e} at {frequency:.1} Hz, and \
                 no earth has more than 1. {WAY_OUT}. Noise, or a direct wave or a wavelet that is left in, does this too"
            )
        })
    }
}

/// Of `rows[0, source, receiver]`, between fields whose energy is summed with the stations' weights. It alters them.
fn largest_singular_value(rows: &mut Array3<Complex32>, sources: &[usize], survey: &Survey) -> Result<f64> {
    let weights = &survey.weights;
    let usual = median(weights.clone());
    let inverse_root = |&weight: &f64| if weight > 0.0 { (usual / weight).sqrt() as f32 } else { 0.0 };
    let columns = Array1::from_iter(weights.iter().map(inverse_root));
    for (mut row, &source) in rows.index_axis_mut(Axis(0), 0).rows_mut().into_iter().zip(sources) {
        let weight = if survey.sources.len() == weights.len() && usual > 0.0 { weights[source] / usual } else { 1.0 };
        row.zip_mut_with(&columns, |value, column| *value *= column * weight.sqrt() as f32);
    }
    // Rows of unit length keep the iteration far from overflow at any scale.
    let length = normalise(bytemuck::cast_slice_mut(rows.as_slice_mut().expect("standard order")));
    let mut slices = Slices::zeros(Shape { frequencies: 1, sources: sources.len(), receivers: weights.len() })?;
    slices.iter_mut().par_for_each(|mut slice| slice.set_rows(0, rows.index_axis(Axis(0), 0)));

    let mut random = fastrand::Rng::with_seed(1);
    let mut at_sources =
        Array3::from_shape_simple_fn((1, 1, sources.len()), || Complex32::cis(std::f32::consts::TAU * random.f32()));
    let mut at_receivers = Array3::zeros((1, 1, weights.len()));
    // Conjugating between the products turns the transpose into the adjoint.
    let conjugate_to_unit = |field: &mut Array3<Complex32>| {
        field.mapv_inplace(|value| value.conj());
        normalise(bytemuck::cast_slice_mut(field.as_slice_mut().expect("standard order")))
    };
    let mut gain = 0.0;
    for _ in 0..POWER_ITERATIONS {
        let transposed = Columns { input: at_sources.view(), output: at_receivers.view_mut() };
        slices.multiply(Pass { forward: Columns::none(1), transposed });
        conjugate_to_unit(&mut at_receivers);
        let forward = Columns { input: at_receivers.view(), output: at_sources.view_mut() };
        slices.multiply(Pass { forward, transposed: Columns::none(1) });
        gain = conjugate_to_unit(&mut at_sources);
    }
    Ok(gain * length)
}
