//! Computing the cores of one block of sources within a budget, and telling whether a kernel is reciprocal.

use std::ops::Range;

use ndarray::{Array3, ArrayViewMut3, Axis};
use num_complex::Complex32;
use redatum_error::Result;
use redatum_kernel::{Buffer, Cores, Shape, TILE};
use redatum_seismic::geometry::{distance, middle};
use redatum_store::digest;
use redatum_store::kernel::{CoreBlock, Encoding, Losses};

use super::Rows;
use super::filler::RUN;

/// The sources whose traces to each other tell whether a kernel may be reciprocal, and the stations around the middle
/// of the survey that they are taken from.
const SAMPLED: usize = 16;
const SAMPLED_FROM: usize = 2 * TILE;

/// How a block is computed.
#[derive(Clone, Copy)]
struct Schedule {
    /// The frequencies and the sources that are filled at a time.
    band: usize,
    run: usize,
    /// Whether the cores of all frequencies stay in memory until the tolerance is shared among them.
    keeps_cores: bool,
    bytes: u64,
}

impl Schedule {
    /// The quickest that fits in `room`, or else the smallest.
    fn of(rows: &dyn Rows, block: &CoreBlock<'_>, room: u64) -> Self {
        let shape = rows.survey().shape();
        let [always, per_source] = rows.working_bytes();
        let strip =
            Shape { frequencies: 1, sources: shape.sources.min(TILE), receivers: block.receivers().len() }.bytes();
        let with = |band: usize, run: usize, keeps_cores: bool| {
            let is_direct = (band == shape.frequencies || rows.reads_by_band())
                && (block.receivers().len() == shape.receivers || rows.reads_by_receiver());
            let whole_rows = if is_direct { 0 } else { Shape { sources: 2 * RUN, ..shape }.bytes() };
            let of_band = strip * band as u64;
            let cores = if keeps_cores { block.bytes_of_cores() } else { of_band.min(block.bytes_of_cores()) };
            // A thread holds a strip's factors, their stored form, and the shard.
            let compressing = strip * 3 * rayon::current_num_threads().min(band) as u64;
            let bytes = always + per_source * run as u64 + whole_rows + of_band + cores + compressing;
            Self { band, run, keeps_cores, bytes }
        };
        let all = shape.frequencies;
        let widest = if rows.reads_by_band() { all.min(8 * rayon::current_num_threads()) } else { all };
        // An input whose gathers are read together is read once for each run.
        let long_run = (per_source > 0 && widest == all).then(|| with(all, TILE, true));
        let by_band =
            |keeps_cores| (1..=widest).rev().map(move |band| with(all.div_ceil(all.div_ceil(band)), RUN, keeps_cores));
        let keeping = by_band(true).filter(|_| block.shares_tolerance());
        let mut choices = long_run.into_iter().chain(keeping).chain(by_band(false));
        choices.find(|choice| choice.bytes <= room).unwrap_or_else(|| with(1, RUN, false))
    }
}

/// The memory that a block takes: as much of `room` as helps, but at least what it needs.
pub(super) fn block_bytes(rows: &dyn Rows, block: &CoreBlock<'_>, room: u64) -> u64 {
    Schedule::of(rows, block, room).bytes
}

/// Computes and writes the cores of these `sources`, and returns the digest of their input.
pub(super) fn write_block(
    rows: &dyn Rows,
    block: &mut CoreBlock<'_>,
    sources: &[usize],
    room: u64,
    buffer: &mut Buffer<Complex32>,
) -> Result<u64> {
    let Schedule { band, run, keeps_cores, .. } = Schedule::of(rows, block, room);
    let all = rows.survey().sampling.frequencies;
    let bands: Vec<_> = (0..all).step_by(band).map(|first| first..all.min(first + band)).collect();
    let mut digests = Vec::new();
    let mut project = |block: &CoreBlock<'_>, band: &Range<usize>| -> Result<Vec<Cores>> {
        let shape = (band.len(), sources.len(), block.receivers().len());
        let mut values =
            ArrayViewMut3::from_shape(shape, buffer.scratch(shape.0 * shape.1 * shape.2)?).expect("sized above");
        digests.clear();
        for (sources, values) in sources.chunks(run).zip(values.axis_chunks_iter_mut(Axis(1), run)) {
            digests.extend(rows.fill_part(sources, block.receivers(), band.clone(), values)?);
        }
        block.project(band.start, values.view())
    };
    let mut kept = Vec::new();
    if block.shares_tolerance() {
        let mut energies = Vec::new();
        for band in &bands {
            let cores = project(block, band)?;
            energies.extend(cores.iter().map(|cores| cores.energy));
            kept.extend(cores.into_iter().filter(|_| keeps_cores));
        }
        block.share_tolerance(&energies);
    }
    if kept.is_empty() {
        bands.iter().try_for_each(|band| project(block, band).and_then(|cores| block.write(cores)))?;
    } else {
        block.write(kept)?;
    }
    Ok(digest(&digests))
}

/// Whether the traces between a few stations are the same both ways, to well within the tolerance. The whole kernel is
/// checked once it is built.
pub(super) fn seems_reciprocal(rows: &dyn Rows, encoding: &Encoding) -> Result<bool> {
    let survey = rows.survey();
    let stations = &survey.receivers;
    let may_gain = survey.sources == *stations && stations.len() > TILE;
    let Some(tolerance) = encoding.compression.tolerance.filter(|_| may_gain) else { return Ok(false) };
    let centre = middle(stations);
    let mut sample = Vec::from_iter(0..stations.len());
    sample.sort_by(|&a, &b| distance(stations[a], centre).total_cmp(&distance(stations[b], centre)));
    sample.truncate(SAMPLED_FROM);
    let mut sample: Vec<_> = sample.iter().copied().step_by(sample.len().div_ceil(SAMPLED)).collect();
    sample.sort_unstable();

    let frequencies = survey.sampling.frequencies;
    let mut values = Array3::zeros((frequencies, sample.len(), sample.len()));
    // One source at a time takes no more memory than any build.
    for (&source, row) in sample.iter().zip(values.axis_chunks_iter_mut(Axis(1), 1)) {
        rows.fill_part(&[source], &sample, 0..frequencies, row)?;
    }
    let unweighted = |(frequency, source, receiver): (usize, usize, usize)| {
        let value: Complex32 = values[[frequency, source, receiver]];
        let amplitude = encoding.through.as_ref().map_or(1.0, |through| through.amplitudes[frequency]);
        [value.re, value.im].map(|part| f64::from(part) * amplitude / survey.weights[sample[receiver]])
    };
    let mut energy = 0.0;
    let mut asymmetry = 0.0;
    for index @ (frequency, source, receiver) in ndarray::indices(values.dim()) {
        for (own, mirrored) in unweighted(index).into_iter().zip(unweighted((frequency, receiver, source))) {
            energy += own * own;
            asymmetry += (own - mirrored).powi(2) / 2.0;
        }
    }
    // A weight of zero gives NaN, and so no reciprocity.
    Ok(asymmetry < Losses::allowed_asymmetry(tolerance) * energy)
}
