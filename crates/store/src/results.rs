//! Any store's traces as gathers with their positions, for export and for figures.

use std::ops::Range;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use ndarray::{Array2, Array3, Axis};
use num_complex::Complex32;
use redatum_error::{Result, bad_input, ensure};
use redatum_ops::RealFft;
use redatum_seismic::geometry::Position;

use crate::kernel::KernelStore;
use crate::zarr::Chunked;
use crate::{Kind, Store};

/// The sources of a kernel that are read at a time.
const KERNEL_ROWS: usize = 32;

/// One array of a finished store.
pub struct Results {
    /// The array's name.
    pub field: String,
    /// The source or the focal point of each gather. A section is one gather that has none.
    pub gathers: Vec<Position>,
    /// Of each trace in a gather.
    pub traces: Vec<Position>,
    /// Of each sample: seconds, or in an image metres.
    pub samples: Vec<f64>,
    /// Whether the samples are depths.
    pub is_depth: bool,
    values: Values,
}

enum Values {
    Traces(Box<Chunked>),
    /// With the rows that were read last.
    Kernel(Box<KernelStore>, Mutex<(Range<usize>, Array3<Complex32>)>),
}

impl Store {
    /// The names of the arrays that [`Results`] opens, the chief one first.
    pub fn fields(&self) -> Vec<String> {
        if self.kind() == Kind::Kernel {
            return vec!["kernel".into()];
        }
        let is_traces = |name: &String| !["residual", "iterations"].contains(&name.as_str());
        self.shapes().into_iter().map(|(name, _)| name).filter(is_traces).collect()
    }
}

impl Results {
    /// Opens `field`, or the chief array. A kernel gives its traces again, without their weights.
    ///
    /// # Errors
    /// If the store is unfinished or damaged, or has no such array.
    pub fn open(path: &Path, field: Option<&str>) -> Result<Self> {
        let store = Store::open(path)?;
        let (kind, fields) = (store.kind(), store.fields());
        let store = store.expect(kind)?;
        let found = fields.iter().find(|name| field.is_none_or(|field| field == *name));
        let missing =
            || bad_input!("{} has no {}; it has {}", store.place(), field.unwrap_or("traces"), fields.join(", "));
        let field = found.ok_or_else(missing)?.clone();
        if kind == Kind::Kernel {
            let kernel = KernelStore::open(path)?;
            let survey = kernel.survey().clone();
            let samples = (0..survey.sampling.nt).map(|sample| sample as f64 * survey.sampling.dt).collect();
            let values = Values::Kernel(Box::new(kernel), Mutex::default());
            return Ok(Self {
                field,
                gathers: survey.sources,
                traces: survey.receivers,
                samples,
                is_depth: false,
                values,
            });
        }
        let array = store.array(&field)?;
        let (gathers, traces, samples) = match &array.dimensions()[..] {
            [gather, trace, sample] => (store.positions(gather)?, store.positions(trace)?, sample.clone()),
            [trace, sample] => (Vec::new(), store.positions(trace)?, sample.clone()),
            _ => return Err(missing()),
        };
        let (is_depth, samples) = (samples == "depth", store.list::<f64>(&samples)?);
        let shape = [gathers.len(), traces.len(), samples.len()];
        let values = Values::Traces(Box::new(array.expect(&shape[usize::from(gathers.is_empty())..], |_| true)?));
        Ok(Self { field, gathers, traces, samples, is_depth, values })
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
        let (kernel, held) = match &self.values {
            Values::Traces(array) => return array.read_plane((!self.gathers.is_empty()).then_some(gather)),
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
