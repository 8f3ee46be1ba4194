//! The store of a kernel, dense or compressed, in units of a block of sources.

mod blocks;
mod borrowed;
mod encoding;
mod projected;
mod strips;
mod tiles;
mod values;

use std::ops::Range;
use std::path::{Path, PathBuf};

use ndarray::{Array3, ArrayView2, ArrayViewMut2, ArrayViewMut3, Axis, s};
use num_complex::Complex32;
use rayon::prelude::*;
use redatum_error::{Result, bad_input, ensure};
use redatum_kernel::{Columns, Pass, Precision, Shape, Slices};
use redatum_ops::parallel::InParallel;
use redatum_ops::{KernelId, KernelSpec};
use redatum_seismic::geometry::{Dimensions, check_positions};
use redatum_seismic::{Sampling, Survey};

pub use blocks::{Block, KernelBlocks, Layout};
pub use encoding::{Encoding, Through};
pub use projected::{CoreBlock, Losses};
use strips::Index;
use values::Values;

use crate::zarr::Chunked;
use crate::{Attributes, Kind, Progress, Silent, Store};

const KERNEL: &str = "kernel";

/// A finished kernel on disk.
pub struct KernelStore {
    path: PathBuf,
    store: Store,
    survey: Survey,
    fingerprint: String,
    values: Values,
    /// It is empty for a dense kernel.
    index: Index,
}

impl KernelStore {
    /// Reads everything but the kernel's values.
    ///
    /// # Errors
    /// If it is no kernel, is unfinished, or its description is damaged.
    pub fn open(path: &Path) -> Result<Self> {
        let store = Store::open(path)?.expect(Kind::Kernel)?;
        let survey = read_survey(&store)?;
        let values = Values::open(&store, &survey)?;
        let index =
            values.tiled().map(|(_, strips)| store.in_parallel(|| strips.index())).transpose()?.unwrap_or_default();
        Ok(Self { path: path.into(), fingerprint: store.attribute("fingerprint")?, store, survey, values, index })
    }

    /// As if it had no more than these lowest frequencies.
    #[must_use]
    pub fn narrowed(mut self, frequencies: usize) -> Self {
        if (1..self.survey.sampling.frequencies).contains(&frequencies) {
            self.survey.sampling.frequencies = frequencies;
            self.fingerprint += &format!(" in {frequencies} frequencies, up to {:.1} Hz", self.survey.sampling.fmax());
        }
        self
    }

    /// With another fingerprint, for a kernel that stands in for the one that has it.
    #[must_use]
    pub fn known_as(self, fingerprint: String) -> Self {
        Self { fingerprint, ..self }
    }

    /// Where it was opened.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Its name and size in an operator graph, on any machine that opens it.
    pub fn spec(&self) -> KernelSpec {
        KernelSpec { id: KernelId(self.id()), shape: self.survey.shape(), fft_length: self.survey.sampling.fft_length }
    }

    /// What it was recorded with.
    pub fn survey(&self) -> &Survey {
        &self.survey
    }

    /// A digest of its inputs and settings.
    pub fn fingerprint(&self) -> &str {
        &self.fingerprint
    }

    /// If it is compressed: its relative error through the wavelet that it was made for, or else that of its worst slice.
    pub fn error(&self) -> Option<f64> {
        self.values.tiled().map(|_| self.store.attribute("error").unwrap_or(f64::NAN))
    }

    /// What it has lost at each frequency, if it is of format 2.
    ///
    /// # Errors
    /// If the record of that is damaged.
    pub fn losses(&self) -> Result<Option<Losses>> {
        self.projected().map(|projected| projected.losses(&self.store)).transpose()
    }

    /// What stands for the wavelet that it was made for, if any.
    pub fn through(&self) -> Option<&str> {
        self.store.settings().get("through")?.as_str()
    }

    /// Whether half of its tiles serve for all.
    pub fn is_reciprocal(&self) -> bool {
        self.projected().is_some_and(|projected| projected.is_reciprocal)
    }

    /// Whether it is of format 2, which can be loaded patch by patch.
    pub fn is_projected(&self) -> bool {
        self.projected().is_some()
    }

    fn projected(&self) -> Option<&projected::Projected> {
        if let Values::Projected(projected) = &self.values { Some(projected) } else { None }
    }

    /// The times and the values of the wavelet that was estimated for it and removed, if there is one.
    ///
    /// # Errors
    /// If that is damaged.
    pub fn wavelet(&self) -> Result<Option<Vec<(f64, f32)>>> {
        let read = || Ok(self.store.list("wavelet_time")?.into_iter().zip(self.store.list("wavelet")?).collect());
        self.store.has("wavelet").then(read).transpose()
    }

    /// Of its stored numbers.
    pub fn precision(&self) -> Precision {
        self.values.tiled().map_or(Precision::F32, |(tiling, _)| tiling.precision())
    }

    /// Whether it was made with these settings, and has lost no chunk.
    pub fn is_whole_with(&self, settings: &Attributes) -> bool {
        self.store.settings() == settings && self.store.health(false, &Silent).is_ok_and(|health| health.complete)
    }

    /// The fingerprint as a number.
    pub fn id(&self) -> u64 {
        u64::from_str_radix(&self.fingerprint, 16).unwrap_or_else(|_| crate::digest(self.fingerprint.as_bytes()))
    }

    /// The memory that each frequency takes.
    pub fn slice_bytes(&self) -> Vec<u64> {
        let shape = self.survey.shape();
        let frequencies = 0..shape.frequencies;
        match &self.values {
            Values::Dense(_) => vec![Shape { frequencies: 1, ..shape }.bytes_in_memory(); shape.frequencies],
            Values::Tiled(tiles) => {
                let tiles_of = |frequency| self.index.tiles.row(frequency).to_slice().expect("standard order");
                frequencies.map(|frequency| tiles.tiling.bytes_in_memory(tiles_of(frequency))).collect()
            }
            Values::Projected(projected) => {
                let everything = projected.everything();
                let of_bases = projected.bytes_of_bases().div_ceil(shape.frequencies as u64);
                frequencies
                    .map(|frequency| of_bases + projected.bytes_of(&self.index, frequency, &everything))
                    .collect()
            }
        }
    }

    /// The memory that [`KernelStore::load_patch`] takes, if the kernel has patches.
    pub fn patch_bytes(&self, stations: &[usize]) -> Option<u64> {
        let projected = self.projected()?;
        let selection = projected.selection([stations; 2]);
        let of_slice = |frequency| projected.bytes_of(&self.index, frequency, &selection);
        Some(projected.bytes_of_bases() + (0..self.survey.sampling.frequencies).map(of_slice).sum::<u64>())
    }

    /// Reads the kernel between these ascending stations alone, which are sources and receivers alike. Only a kernel of
    /// format 2 has such patches.
    ///
    /// # Errors
    /// If a chunk is lost, cut or altered, or memory is refused.
    pub fn load_patch(&self, stations: &[usize]) -> Result<Option<Slices>> {
        let Some(projected) = self.projected() else { return Ok(None) };
        projected.read_bases(&self.store)?;
        let selection = projected.selection([stations; 2]);
        let read = |frequency| projected.read(&self.store, &self.index, frequency, &selection, |_| true);
        let frequencies = (0..self.survey.sampling.frequencies).into_par_iter();
        let slices = self.store.in_parallel(|| frequencies.map(read).collect::<Result<_>>())?;
        self.ensure_unchanged().map(|()| Some(Slices::projected(slices)))
    }

    /// The memory that all take.
    pub fn bytes_in_memory(&self) -> u64 {
        self.slice_bytes().into_iter().fold(0, u64::saturating_add)
    }

    /// The size of its entries if it is dense, and of its tiles in memory if not.
    pub fn bytes(&self) -> u64 {
        if self.error().is_some() { self.bytes_in_memory() } else { self.survey.shape().bytes() }
    }

    /// Writes `rows[frequency, source, receiver]` of a band and of some ascending sources.
    ///
    /// # Errors
    /// If a chunk is lost, cut or altered.
    pub fn read_rows(
        &self,
        sources: &[usize],
        band: Range<usize>,
        mut rows: ArrayViewMut3<'_, Complex32>,
    ) -> Result<()> {
        let has_one = |block: &[u32]| block.iter().any(|&source| sources.binary_search(&(source as usize)).is_ok());
        let wanted: Vec<_> = self.values.tiled().iter().flat_map(|(tiling, _)| tiling.blocks(0)).map(has_one).collect();
        let read = |(mut rows, frequency): (ArrayViewMut2<'_, Complex32>, usize)| match &self.values {
            Values::Dense(values) => {
                let (block, mut rows) = (values.chunk_shape[1], rows.rows_mut().into_iter());
                sources.chunk_by(|a, b| a / block == b / block).try_for_each(|run| {
                    values.borrow(&[frequency, run[0] / block, 0], |chunk| {
                        let chunk = ArrayView2::from_shape((block, values.shape[2]), chunk).expect("a whole chunk");
                        run.iter().zip(&mut rows).for_each(|(source, mut row)| row.assign(&chunk.row(source % block)));
                    })
                })
            }
            Values::Tiled(tiles) => {
                let slice = tiles.read(&self.index, frequency, |row| wanted[row])?;
                self.pick_rows(&Slices::tiled(vec![slice]), sources, rows);
                Ok(())
            }
            Values::Projected(projected) => {
                let slice =
                    projected.read(&self.store, &self.index, frequency, &projected.everything(), |row| wanted[row])?;
                self.pick_rows(&Slices::projected(vec![slice]), sources, rows);
                Ok(())
            }
        };
        self.projected().map_or(Ok(()), |projected| projected.read_bases(&self.store))?;
        self.store.in_parallel(|| rows.outer_iter_mut().zip(band).par_try_for_each(read))
    }

    /// Writes `rows[source, receiver]` of one slice, as its products with a unit at each of these sources.
    fn pick_rows(&self, slice: &Slices, sources: &[usize], rows: ArrayViewMut2<'_, Complex32>) {
        let unit = |(_, place, source): (usize, usize, usize)| f32::from(source == sources[place]).into();
        let units = Array3::from_shape_fn((1, sources.len(), self.survey.sources.len()), unit);
        let mut rows = rows.insert_axis(Axis(0));
        let transposed = Columns { input: units.view(), output: rows.view_mut() };
        slice.multiply(Pass { forward: Columns::none(1), transposed });
    }

    /// Reads a band of frequencies into RAM on all threads, counting each slice as a unit of progress.
    ///
    /// # Errors
    /// If a chunk is lost, cut or altered, or memory is refused.
    pub fn load(&self, frequencies: Range<usize>, progress: &dyn Progress) -> Result<Slices> {
        let (place, all) = (self.store.place(), self.survey.sampling.frequencies);
        ensure!(!frequencies.is_empty() && frequencies.end <= all, "{place} has only {all} frequencies");
        // A lost chunk should not take the time of a whole load to find.
        let look_for = |frequency| match &self.values {
            Values::Dense(values) => {
                (0..values.grid()[1]).try_for_each(|unit| values.verify(&[frequency, unit, 0], false).map(drop))
            }
            Values::Tiled(tiles) => tiles.strips.look_for(frequency),
            Values::Projected(projected) => projected.strips.look_for(frequency),
        };
        self.store.in_parallel(|| frequencies.clone().par_try_for_each(look_for))?;
        let slices = self.store.in_parallel(|| match &self.values {
            Values::Dense(values) => load_dense(values, frequencies, progress),
            Values::Tiled(tiles) => {
                let read = |frequency| tiles.read(&self.index, frequency, |_| true);
                read_all(frequencies, read, progress).map(Slices::tiled)
            }
            Values::Projected(projected) => {
                projected.read_bases(&self.store)?;
                let everything = projected.everything();
                let read = |frequency| projected.read(&self.store, &self.index, frequency, &everything, |_| true);
                read_all(frequencies, read, progress).map(Slices::projected)
            }
        })?;
        self.ensure_unchanged().map(|()| slices)
    }

    fn ensure_unchanged(&self) -> Result<()> {
        let [then, now] =
            [&self.store, &self.store.reopen()?].map(|store| store.attribute::<String>("fingerprint").ok());
        ensure!(then == now, "{} was replaced while it was being loaded; run again", self.store.place());
        Ok(())
    }
}

/// Reads each slice on all threads, and counts it as a unit of progress.
fn read_all<T: Send>(
    frequencies: Range<usize>,
    read: impl Fn(usize) -> Result<T> + Sync,
    progress: &dyn Progress,
) -> Result<Vec<T>> {
    let read = |frequency| progress.check().and_then(|()| read(frequency)).inspect(|_| progress.advance(1));
    frequencies.into_par_iter().map(read).collect()
}

fn load_dense(values: &Chunked, frequencies: Range<usize>, progress: &dyn Progress) -> Result<Slices> {
    let (sources, receivers, block) = (values.shape[1], values.shape[2], values.chunk_shape[1]);
    let mut slices = Slices::zeros(Shape { frequencies: frequencies.len(), sources, receivers })?;
    slices.iter_mut().zip(frequencies).par_try_for_each(|(mut slice, frequency)| {
        for first in (0..sources).step_by(block) {
            values.borrow(&[frequency, first / block, 0], |values| {
                let rows = ArrayView2::from_shape((block, receivers), values).expect("the shape of a chunk");
                slice.set_rows(first, rows.slice(s![..block.min(sources - first), ..]));
            })?;
        }
        progress.advance(1);
        progress.check()
    })?;
    Ok(slices)
}

fn read_survey(store: &Store) -> Result<Survey> {
    let sampling = Sampling {
        dt: store.attribute("dt")?,
        nt: store.attribute("nt")?,
        fft_length: store.attribute("fft_length")?,
        frequencies: store.list::<f64>("frequency")?.len(),
    };
    let dimensions = match store.attribute::<u8>("dimensions")? {
        2 => Dimensions::Two,
        3 => Dimensions::Three,
        other => return Err(bad_input!("{} claims {other} dimensions", store.place())),
    };
    let (sources, receivers) = (store.positions("source")?, store.positions("receiver")?);
    let checks = sampling.check().and(check_positions(&sources, "source")).and(check_positions(&receivers, "receiver"));
    checks.map_err(|error| error.within(store.place()))?;
    Ok(Survey { sources, receivers, dimensions, weights: store.list("weight")?, sampling })
}
