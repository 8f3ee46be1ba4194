//! Any store's traces as gathers with their positions, for export and for figures.

use std::ops::Range;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use ndarray::{Array2, Array3, Axis};
use num_complex::Complex32;
use redatum_error::{Result, bad_input, ensure};
use redatum_ops::RealFft;
use redatum_seismic::Sampling;
use redatum_seismic::geometry::{Position, middle};
use redatum_seismic::marchenko::planes::Slowness;

use crate::kernel::KernelStore;
use crate::outline::SLOWNESS;
use crate::zarr::Chunked;
use crate::{Kind, Store};

/// The sources of a kernel that are read at a time.
const KERNEL_ROWS: usize = 32;
/// The dimensions that the samples of a trace run along.
const SAMPLE_DIMENSIONS: [&str; 3] = ["time", "two_sided_time", "depth"];
/// The dimension along which the traces of a gather have angles, and no positions.
const ANGLE: &str = "angle";
/// The total field, which no store holds: it is summed when it is read.
const TOTAL: &str = "g_total";
/// The arrays whose sum is the total field.
const PARTS_OF_TOTAL: [&str; 2] = ["g_minus", "g_plus"];
/// What users call the total field, in small letters and with nothing but letters.
const NAMES_OF_TOTAL: [&str; 9] =
    ["gtotal", "gtot", "total", "gsum", "gfull", "green", "greens", "gminusgplus", "gplusgminus"];

/// One field of a finished store.
pub struct Results {
    /// The field's name.
    pub field: String,
    /// The source or the focal point of each gather. A section is one gather that has none.
    pub gathers: Vec<Position>,
    /// If the gathers are plane waves, the slowness of each. Their position is then the middle of their level.
    pub slownesses: Vec<Slowness>,
    /// Of each trace in a gather. In an angle gather, x is the angle in degrees.
    pub traces: Vec<Position>,
    /// Whether the traces of a gather are angles.
    pub is_by_angle: bool,
    /// Of each sample: seconds, or in an image metres.
    pub samples: Vec<f64>,
    /// Whether the samples are depths.
    pub is_depth: bool,
    /// Whether the gathers are processed shots, whose traces are yet to be sorted by their midpoints.
    pub are_shots: bool,
    values: Values,
}

enum Values {
    Traces(Box<Chunked>),
    /// The sum of two arrays of one shape.
    Sum(Box<[Chunked; 2]>),
    /// With the rows that were read last.
    Kernel(Box<KernelStore>, Mutex<(Range<usize>, Array3<Complex32>)>),
}

impl Store {
    /// The names of the fields that [`Results`] opens, the chief one first: the arrays of traces, and the total
    /// field where both of its parts are stored.
    pub fn fields(&self) -> Vec<String> {
        if self.kind() == Kind::Kernel {
            return vec!["kernel".into()];
        }
        let holds_traces = |name: &String| {
            let dimensions = self.array(name).map(|array| array.dimensions()).unwrap_or_default();
            matches!(&dimensions[..], [_, last] | [_, _, last] if SAMPLE_DIMENSIONS.contains(&last.as_str()))
        };
        let mut fields: Vec<_> = self.shapes().into_iter().map(|(name, _)| name).filter(holds_traces).collect();
        if PARTS_OF_TOTAL.iter().all(|part| fields.iter().any(|name| name == part)) {
            fields.push(TOTAL.into());
        }
        fields
    }

    /// The slownesses of its plane waves. Most stores have none.
    ///
    /// # Errors
    /// If their lists are damaged.
    pub fn slownesses(&self) -> Result<Vec<Slowness>> {
        if !self.has(SLOWNESS) {
            return Ok(Vec::new());
        }
        let [x, y] = [SLOWNESS.into(), format!("{SLOWNESS}_y")].map(|name| self.list::<f64>(&name));
        Ok(x?.into_iter().zip(y?).map(|(x, y)| Slowness { x, y }).collect())
    }

    /// Where each index of a dimension of gathers lies.
    fn gather_positions(&self, dimension: &str) -> Result<Vec<Position>> {
        if dimension != SLOWNESS {
            return self.positions(dimension);
        }
        // A selection that Python has saved no longer has its points.
        let level = self.positions(if self.has("point_x") { "point" } else { "station" })?;
        let centre = middle(&level).map(|metres| (metres * 1e3).round() / 1e3 + 0.0);
        Ok(vec![centre; self.slownesses()?.len()])
    }

    /// The store's own name for the field that a user asks for, or its chief field.
    fn find_field(&self, wanted: Option<&str>) -> Result<String> {
        let fields = self.fields();
        let wanted = wanted.map(|name| if means_total(name) { TOTAL } else { name });
        if let Some(found) = fields.iter().find(|name| wanted.is_none_or(|wanted| wanted == *name)) {
            return Ok(found.clone());
        }
        let way_out = if wanted == Some(TOTAL) && self.kind() == Kind::Greens {
            ". The total field is g_minus + g_plus; run marchenko again with both in `save`"
        } else {
            ""
        };
        Err(bad_input!("{} has no {}; it has {}{way_out}", self.place(), wanted.unwrap_or("traces"), fields.join(", ")))
    }
}

fn means_total(name: &str) -> bool {
    let letters: String = name.to_lowercase().chars().filter(|letter| letter.is_alphanumeric()).collect();
    // A plain "g" is matched whole, because "g+" and "g-" are its parts.
    name.eq_ignore_ascii_case("g") || NAMES_OF_TOTAL.contains(&letters.as_str())
}

/// What a finished store of Green's functions says of its wavefields.
pub struct GreensStore {
    /// The focal points.
    pub points: Vec<Position>,
    /// The stations.
    pub stations: Vec<Position>,
    /// Seconds between samples.
    pub dt: f64,
    /// The highest frequency of the kernel that made it.
    pub fmax: f64,
    /// A digest of its inputs and settings.
    pub fingerprint: String,
}

impl GreensStore {
    /// Checks that the store has the fields of these names, and that none of its chunks is lost.
    ///
    /// # Errors
    /// If it is of another kind, unfinished or damaged, or lacks a field.
    pub fn open(path: &Path, needed: &[&str]) -> Result<Self> {
        let store = Store::open(path)?.expect(Kind::Greens)?;
        ensure!(
            !store.has(SLOWNESS),
            "{} holds plane waves, and this needs the fields of each focal point; run marchenko without `plane_waves`",
            store.place()
        );
        for field in needed {
            ensure!(store.has(field), "{} has no {field}; run marchenko again with {field} in `save`", store.place());
        }
        store.health(false, &crate::Silent)?.damage.into_iter().next().map_or(Ok(()), Err)?;
        Ok(Self {
            points: store.positions("point")?,
            stations: store.positions("station")?,
            dt: store.attribute("dt")?,
            fmax: store.attribute("fmax")?,
            fingerprint: store.attribute("fingerprint")?,
        })
    }
}

/// A finished store of local reflectivity.
pub struct LocalStore {
    /// One for each gather of the reflectivity.
    pub virtual_sources: Vec<Position>,
    /// One for each trace of a gather.
    pub points: Vec<Position>,
    /// The record, and the band that it was solved in.
    pub sampling: Sampling,
    /// The store itself.
    pub store: Store,
}

impl LocalStore {
    /// Checks that the store has the whole reflectivity from t = 0, and that none of its chunks is lost.
    ///
    /// # Errors
    /// If it is of another kind, unfinished or damaged.
    pub fn open(path: &Path) -> Result<Self> {
        let store = Store::open(path)?.expect(Kind::Local)?;
        store.health(false, &crate::Silent)?.damage.into_iter().next().map_or(Ok(()), Err)?;
        let Results { gathers, traces, samples, .. } = Results::open(path, Some("reflectivity"))?;
        let dt: f64 = store.attribute("dt")?;
        ensure!(
            !gathers.is_empty()
                && samples.iter().zip(0..).all(|(time, step)| (time / dt - f64::from(step)).abs() < 1e-3),
            "{}: the reflectivity must have virtual sources, points, and times from zero in steps of {dt} s",
            store.place()
        );
        // A hair more, so that rounding cannot drop the last frequency.
        let sampling = Sampling::new(dt, samples.len(), None, store.attribute::<f64>("fmax")? * (1.0 + 1e-9))?;
        Ok(Self { virtual_sources: gathers, points: traces, sampling, store })
    }
}

impl Results {
    /// Opens `field`, or the chief array. A kernel gives its traces again, without their weights.
    ///
    /// # Errors
    /// If the store is unfinished or damaged, or has no such array.
    pub fn open(path: &Path, field: Option<&str>) -> Result<Self> {
        let store = Store::open(path)?;
        let kind = store.kind();
        let store = store.expect(kind)?;
        let field = store.find_field(field)?;
        if kind == Kind::Kernel {
            let kernel = KernelStore::open(path)?;
            let survey = kernel.survey().clone();
            let samples = (0..survey.sampling.nt).map(|sample| sample as f64 * survey.sampling.dt).collect();
            let values = Values::Kernel(Box::new(kernel), Mutex::default());
            return Ok(Self {
                field,
                gathers: survey.sources,
                slownesses: Vec::new(),
                traces: survey.receivers,
                is_by_angle: false,
                samples,
                is_depth: false,
                are_shots: false,
                values,
            });
        }
        let [up, down] = PARTS_OF_TOTAL;
        let array = store.array(if field == TOTAL { up } else { &field })?;
        let is_by_angle = matches!(&array.dimensions()[..], [_, trace, _] if trace == ANGLE);
        let (gathers, traces, samples) = match &array.dimensions()[..] {
            [gather, _, sample] if is_by_angle => {
                let angles = store.list::<f64>(ANGLE)?.into_iter().map(|degrees| [degrees, 0.0, 0.0]);
                (store.positions(gather)?, angles.collect(), sample.clone())
            }
            [gather, trace, sample] => (store.gather_positions(gather)?, store.positions(trace)?, sample.clone()),
            [trace, sample] => (Vec::new(), store.positions(trace)?, sample.clone()),
            _ => return Err(bad_input!("{field} of {} holds no traces", store.place())),
        };
        let are_shots = array.dimensions() == ["source", "station", "time"];
        let (is_depth, samples) = (samples == "depth", store.list::<f64>(&samples)?);
        let shape = [gathers.len(), traces.len(), samples.len()];
        let checked = |array: Chunked| array.expect(&shape[usize::from(gathers.is_empty())..], |_| true);
        let values = if field == TOTAL {
            Values::Sum(Box::new([checked(array)?, checked(store.array(down)?)?]))
        } else {
            Values::Traces(Box::new(checked(array)?))
        };
        Ok(Self {
            field,
            gathers,
            slownesses: store.slownesses()?,
            traces,
            is_by_angle,
            samples,
            is_depth,
            are_shots,
            values,
        })
    }

    /// The number of gathers.
    pub fn count(&self) -> usize {
        self.gathers.len().max(1)
    }

    /// One gather, `[trace, sample]`.
    ///
    /// # Errors
    /// If there is no such gather, or its chunks are damaged.
    pub fn read(&self, gather: usize) -> Result<Array2<f32>> {
        ensure!(gather < self.count(), "there is no gather {gather}; they run from 0 to {}", self.count() - 1);
        let plane = (!self.gathers.is_empty()).then_some(gather);
        let (kernel, held) = match &self.values {
            Values::Traces(array) => return array.read_plane(plane),
            Values::Sum(parts) => return Ok(parts[0].read_plane(plane)? + parts[1].read_plane(plane)?),
            Values::Kernel(kernel, held) => (kernel, held),
        };
        let mut held = held.lock().unwrap_or_else(PoisonError::into_inner);
        if !held.0.contains(&gather) {
            *held = Default::default();
            let (sources, shape) = (gather..self.count().min(gather + KERNEL_ROWS), kernel.survey().shape());
            let mut rows = Array3::zeros((shape.frequencies, sources.len(), shape.receivers));
            kernel.read_rows(&Vec::from_iter(sources.clone()), 0..shape.frequencies, rows.view_mut())?;
            *held = (sources, rows);
        }
        let (survey, row) = (kernel.survey(), held.1.index_axis(Axis(1), gather - held.0.start));
        let fft = RealFft::new(survey.sampling.fft_length);
        let (mut whole, mut scratch) = (vec![0.0; fft.length()], vec![0.0; fft.scratch_len()]);
        let mut traces = Array2::zeros((self.traces.len(), self.samples.len()));
        for ((mut trace, spectrum), &weight) in traces.rows_mut().into_iter().zip(row.columns()).zip(&survey.weights) {
            fft.inverse_dft(&spectrum.to_vec(), &mut whole, &mut scratch);
            let factor = if weight > 0.0 { 1.0 / (fft.length() as f64 * survey.sampling.dt * weight) } else { 0.0 };
            trace.iter_mut().zip(&whole).for_each(|(sample, value)| *sample = value * factor as f32);
        }
        Ok(traces)
    }
}
