//! The store of a kernel, dense or compressed, in units of a block of sources.

mod blocks;
mod borrowed;
mod tiles;

use std::ops::Range;
use std::path::{Path, PathBuf};

use ndarray::{Array3, ArrayView2, ArrayViewMut2, ArrayViewMut3, Axis, s};
use num_complex::Complex32;
use rayon::prelude::*;
use redatum_error::{Result, bad_input, ensure};
use redatum_kernel::{Columns, Pass, Precision, Shape, Slices};
use redatum_ops::{KernelId, KernelSpec};
use redatum_seismic::geometry::{Dimensions, check_positions};
use redatum_seismic::{Sampling, Survey};

pub use blocks::{Block, KernelBlocks, compression_settings};
use tiles::{Index, Tiles};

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
}

enum Values {
    Dense(Box<Chunked>),
    Tiled(Box<Tiles>, Index),
}

impl KernelStore {
    /// Reads everything but the kernel's values.
    ///
    /// # Errors
    /// If it is no kernel, is unfinished, or its description is damaged.
    pub fn open(path: &Path) -> Result<Self> {
        let store = Store::open(path)?.expect(Kind::Kernel)?;
        let survey = read_survey(&store)?;
        let values = match Tiles::open(&store, survey.shape())? {
            Some(tiles) => store.in_parallel(|| tiles.index()).map(|index| Values::Tiled(tiles.into(), index))?,
            None => Values::Dense(dense_values(&store, survey.shape())?.into()),
        };
        Ok(Self { path: path.into(), fingerprint: store.attribute("fingerprint")?, store, survey, values })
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

    /// If it is compressed: the largest relative error of a slice.
    pub fn error(&self) -> Option<f64> {
        matches!(self.values, Values::Tiled(..)).then(|| self.store.attribute("error").unwrap_or(f64::NAN))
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
        if let Values::Tiled(tiles, _) = &self.values { tiles.tiling.precision() } else { Precision::F32 }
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
        let bytes = |frequency| match &self.values {
            Values::Dense(_) => Shape { frequencies: 1, ..shape }.bytes_in_memory(),
            Values::Tiled(tiles, index) => {
                tiles.tiling.bytes_in_memory(index.tiles.row(frequency).as_slice().expect("standard order"))
            }
        };
        (0..shape.frequencies).map(bytes).collect()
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
            Values::Tiled(tiles, index) => {
                let is_wanted = |&source: &u32| sources.binary_search(&(source as usize)).is_ok();
                let has_one =
                    |row| tiles.tiling.blocks(0).nth(row).is_some_and(|block: &[u32]| block.iter().any(is_wanted));
                let units =
                    Array3::from_shape_fn((1, sources.len(), self.survey.sources.len()), |(_, place, source)| {
                        f32::from(source == sources[place]).into()
                    });
                let slices = Slices::tiled(vec![tiles.read(index, frequency, has_one)?]);
                let transposed = Columns { input: units.view(), output: rows.view_mut().insert_axis(Axis(0)) };
                slices.multiply(Pass { forward: Columns::none(1), transposed });
                Ok(())
            }
        };
        self.store.in_parallel(|| rows.outer_iter_mut().into_par_iter().zip(band).try_for_each(read))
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
            Values::Tiled(tiles, _) => tiles.look_for(frequency),
        };
        self.store.in_parallel(|| frequencies.clone().into_par_iter().try_for_each(look_for))?;
        let slices = self.store.in_parallel(|| match &self.values {
            Values::Dense(values) => load_dense(values, frequencies, progress),
            Values::Tiled(tiles, index) => {
                let read = |frequency| {
                    progress
                        .check()
                        .and_then(|()| tiles.read(index, frequency, |_| true))
                        .inspect(|_| progress.advance(1))
                };
                frequencies.into_par_iter().map(read).collect::<Result<_>>().map(Slices::tiled)
            }
        })?;
        let [then, now] =
            [&self.store, &self.store.reopen()?].map(|store| store.attribute::<String>("fingerprint").ok());
        ensure!(then == now, "{place} was replaced while it was being loaded; run again");
        Ok(slices)
    }
}

fn load_dense(values: &Chunked, frequencies: Range<usize>, progress: &dyn Progress) -> Result<Slices> {
    let (sources, receivers, block) = (values.shape[1], values.shape[2], values.chunk_shape[1]);
    let mut slices = Slices::zeros(Shape { frequencies: frequencies.len(), sources, receivers })?;
    slices.par_iter_mut().zip(frequencies).try_for_each(|(mut slice, frequency)| {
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

fn dense_values(store: &Store, Shape { frequencies, sources, receivers }: Shape) -> Result<Chunked> {
    store.array(KERNEL)?.expect(&[frequencies, sources, receivers], |chunk| chunk[0] == 1 && chunk[2] == receivers)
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
