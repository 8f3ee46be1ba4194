//! The store of a kernel: `kernel[frequency, source, receiver]`, in units of a block of sources.

use std::ops::Range;
use std::path::Path;

use ndarray::{Array3, ArrayView2, ArrayView3, ArrayViewMut2, s};
use num_complex::Complex32;
use rayon::prelude::*;
use redatum_error::{Result, bad_input, ensure};
use redatum_kernel::{Shape, Slices};
use redatum_seismic::geometry::{Dimensions, check_positions};
use redatum_seismic::{Sampling, Survey};
use serde_json::json;

use crate::zarr::{ArraySpec, Blueprint, Chunked, Fixed};
use crate::{Attributes, Destination, Kind, Progress, Silent, Store, Writer, attributes};

const KERNEL: &str = "kernel";

/// A finished kernel on disk.
pub struct KernelStore {
    store: Store,
    survey: Survey,
    fingerprint: String,
    values: Chunked,
}

impl KernelStore {
    /// Reads everything but the kernel's values.
    ///
    /// # Errors
    /// If it is no kernel, is unfinished, or its description is damaged.
    pub fn open(path: &Path) -> Result<Self> {
        let store = Store::open(path)?.expect(Kind::Kernel)?;
        let survey = read_survey(&store)?;
        let values = values_of(&store, survey.shape())?;
        Ok(Self { fingerprint: store.attribute("fingerprint")?, store, survey, values })
    }

    /// What it was recorded with.
    pub fn survey(&self) -> &Survey {
        &self.survey
    }

    /// A digest of its inputs and settings.
    pub fn fingerprint(&self) -> &str {
        &self.fingerprint
    }

    /// Whether it was made with these settings, and has lost no chunk.
    pub fn is_whole_with(&self, settings: &Attributes) -> bool {
        self.store.settings() == settings && self.store.health(false, &Silent).is_ok_and(|health| health.complete)
    }

    /// The fingerprint as a number.
    pub fn id(&self) -> u64 {
        u64::from_str_radix(&self.fingerprint, 16).unwrap_or_else(|_| crate::digest(self.fingerprint.as_bytes()))
    }

    /// The sources of the block that holds one, and its `[frequency, source, receiver]`.
    pub(crate) fn block_with(&self, source: usize) -> Result<(Range<usize>, Array3<Complex32>)> {
        let (shape, block) = (self.survey.shape(), self.values.chunk_shape[1]);
        let (unit, mut rows) = (source / block, Array3::zeros((shape.frequencies, block, shape.receivers)));
        let read = |(frequency, mut rows): (usize, ArrayViewMut2<'_, Complex32>)| {
            self.values.borrow(&[frequency, unit, 0], |values| {
                rows.as_slice_mut().expect("standard order").copy_from_slice(values)
            })
        };
        self.store.in_parallel(|| rows.outer_iter_mut().into_par_iter().enumerate().try_for_each(read))?;
        Ok((unit * block..(unit + 1) * block, rows))
    }

    /// Reads a band of frequencies into RAM on all threads, counting each slice as a unit of progress.
    ///
    /// # Errors
    /// If a chunk is lost, cut or altered, or memory is refused.
    pub fn load(&self, frequencies: Range<usize>, progress: &dyn Progress) -> Result<Slices> {
        let (whole, block) = (self.survey.shape(), self.values.chunk_shape[1]);
        ensure!(
            frequencies.end <= whole.frequencies,
            "{} has only {} frequencies",
            self.store.place(),
            whole.frequencies
        );
        // A lost chunk should not take the time of a whole load to find.
        let blocks = || 0..whole.sources.div_ceil(block);
        let present = |frequency| blocks().try_for_each(|unit| self.values.verify(&[frequency, unit, 0], false));
        self.store.in_parallel(|| frequencies.clone().into_par_iter().try_for_each(present))?;

        let mut slices = Slices::zeros(Shape { frequencies: frequencies.len(), ..whole })?;
        self.store.in_parallel(|| {
            slices.par_iter_mut().zip(frequencies).try_for_each(|(mut slice, frequency)| {
                for unit in blocks() {
                    self.values.borrow(&[frequency, unit, 0], |values| {
                        let rows =
                            ArrayView2::from_shape((block, whole.receivers), values).expect("the shape of a chunk");
                        slice.set_rows(unit * block, rows.slice(s![..block.min(whole.sources - unit * block), ..]));
                    })?;
                }
                progress.advance(1);
                Ok(())
            })
        })?;
        let unchanged =
            self.store.reopen()?.attribute::<String>("fingerprint").is_ok_and(|now| now == self.fingerprint);
        ensure!(unchanged, "{} was replaced while it was being loaded; run again", self.store.place());
        Ok(slices)
    }
}

/// Writes blocks of sources into a store that a [`Writer`] has opened.
pub struct KernelBlocks<'a> {
    store: &'a Store,
    values: Chunked,
}

impl<'a> KernelBlocks<'a> {
    /// Begins or resumes a kernel. A new one gets blocks of `block` sources.
    ///
    /// # Errors
    /// If the destination holds something else, is being written, or lacks the space.
    pub fn create(
        destination: &Destination,
        survey: &Survey,
        settings: Attributes,
        block: usize,
        progress: &dyn Progress,
    ) -> Result<Writer> {
        Writer::open(destination, Kind::Kernel, settings, progress, |earlier| {
            let (Shape { frequencies, sources, receivers }, sampling) = (survey.shape(), survey.sampling);
            let block = earlier.map_or(Ok(block), |store| store.attribute("sources_per_block"))?.max(1);
            let axes = [("frequency", frequencies, 1), ("source", sources, block), ("receiver", receivers, receivers)];
            let weight_units = if survey.dimensions == Dimensions::Two { "m" } else { "m2" };
            let mut fixed = vec![
                Fixed::new("frequency", "frequency", "Hz", (0..frequencies).map(|index| sampling.frequency(index))),
                Fixed::new("weight", "receiver", weight_units, survey.weights.iter().copied()),
            ];
            fixed.extend(Fixed::positions("source", &survey.sources));
            fixed.extend(Fixed::positions("receiver", &survey.receivers));
            Ok(Blueprint {
                attributes: attributes(json!({
                    "dt": sampling.dt,
                    "nt": sampling.nt,
                    "fft_length": sampling.fft_length,
                    "dimensions": survey.dimensions as u8,
                    "sources_per_block": block,
                })),
                along: "source",
                unit_dimension: "source_block",
                units: sources.div_ceil(block),
                arrays: vec![ArraySpec::new::<Complex32>(KERNEL, &axes).located_by(&["source", "receiver"])],
                fixed,
            })
        })
    }

    /// Prepares to write.
    ///
    /// # Errors
    /// If the store's array has another shape.
    pub fn new(store: &'a Store, shape: Shape) -> Result<Self> {
        Ok(Self { store, values: values_of(store, shape)? })
    }

    /// The sources of a block.
    pub fn sources(&self, unit: usize) -> Range<usize> {
        let block = self.values.chunk_shape[1];
        unit * block..self.values.shape[1].min((unit + 1) * block)
    }

    /// The number of sources in these blocks.
    pub fn sources_in(&self, units: &[usize]) -> usize {
        units.iter().map(|&unit| self.sources(unit).len()).sum()
    }

    /// Writes a block's `rows[frequency, source, receiver]`, and then records it with the digest of its input.
    ///
    /// # Errors
    /// If the storage fails.
    pub fn commit(&self, unit: usize, rows: ArrayView3<'_, Complex32>, digest: u64) -> Result<()> {
        let write = |(frequency, rows): (usize, ArrayView2<'_, Complex32>)| {
            self.values.write(&[frequency, unit, 0], rows.as_slice().expect("standard order"))
        };
        self.store.in_parallel(|| rows.outer_iter().into_par_iter().enumerate().try_for_each(write))?;
        self.store.commit(unit, digest)
    }
}

fn values_of(store: &Store, Shape { frequencies, sources, receivers }: Shape) -> Result<Chunked> {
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
