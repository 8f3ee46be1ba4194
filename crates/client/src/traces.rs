//! A reflection response in memory.

use std::path::Path;

use ndarray::{ArrayView2, ArrayView3};
use redatum_error::{Result, ensure};
use redatum_job::Memory;
use redatum_job::build::{self, Rows};
use redatum_job::prepare::{Preparation, Settings};
use redatum_seismic::geometry::Position;
use redatum_store::{Destination, Silent};

/// Recorded traces with their stations, free of the wavelet and the direct wave.
#[derive(Clone, Debug)]
pub struct Traces<'a> {
    traces: ArrayView3<'a, f32>,
    sources: Result<Vec<Position>>,
    receivers: Result<Vec<Position>>,
    settings: Settings,
}

impl<'a> Traces<'a> {
    /// Takes `traces[source, receiver, time]`, and stations as `[station, (x, y, z)]` or, in 2D, `[station, (x, z)]`.
    pub fn new(
        traces: ArrayView3<'a, f32>,
        sources: ArrayView2<'_, f64>,
        receivers: ArrayView2<'_, f64>,
        dt: f64,
    ) -> Self {
        Self { traces, sources: positions(sources), receivers: positions(receivers), settings: Settings::new(dt) }
    }

    /// The highest frequency kept. By default it is the one that keeps 99.99% of the energy.
    #[must_use]
    pub fn fmax(mut self, hertz: f64) -> Self {
        self.settings.fmax = Some(hertz);
        self
    }

    /// The length of the circular time axis. By default it is a fast one of at least 2 nt − 1.
    #[must_use]
    pub fn fft_length(mut self, samples: usize) -> Self {
        self.settings.fft_length = Some(samples);
        self
    }

    /// A factor on every trace.
    #[must_use]
    pub fn scale(mut self, factor: f64) -> Self {
        self.settings.scale = factor;
        self
    }

    /// The area, or in 2D the length, that each receiver stands for. By default these are their Voronoi cells.
    #[must_use]
    pub fn weights(mut self, weights: Vec<f64>) -> Self {
        self.settings.weights = Some(weights);
        self
    }

    /// Writes their kernel to a store, for [`Engine::load`](crate::Engine::load) or the `redatum` command. A store of
    /// the same traces and settings is resumed.
    ///
    /// # Errors
    /// If the traces are not finite or disagree with their stations, or the path holds anything else.
    pub fn save_kernel(&self, path: impl AsRef<Path>) -> Result<()> {
        save(&self.preparation()?, path.as_ref())
    }

    pub(crate) fn preparation(&self) -> Result<Preparation<'a>> {
        Preparation::new(Box::new(self.traces), self.sources.clone()?, self.receivers.clone()?, self.settings.clone())
    }
}

pub(crate) fn save(rows: &dyn Rows, path: &Path) -> Result<()> {
    build::into_store(
        rows,
        &Default::default(),
        &Destination { path: path.into(), overwrite: false },
        Memory::at_hand(None),
        &Silent,
    )
    .map(drop)
}

/// Rows of (x, y, z), or of (x, z) with y taken as zero.
pub(crate) fn positions(rows: ArrayView2<'_, f64>) -> Result<Vec<Position>> {
    let width = rows.ncols();
    ensure!(width == 2 || width == 3, "positions are rows of (x, y, z) or (x, z), but the shape is {:?}", rows.shape());
    Ok(rows.rows().into_iter().map(|row| [row[0], if width == 3 { row[1] } else { 0.0 }, row[width - 1]]).collect())
}
