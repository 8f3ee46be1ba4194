//! Traces in any files and order, as gathers of one source each on a time axis from t = 0.

use std::f64::consts::PI;

use ndarray::Array3;
use redatum_error::{Result, ensure};
use redatum_ops::MAX_SAMPLES;
use redatum_ops::parallel::InParallel;
use redatum_segy::Trace;
use redatum_store::{Gathers, digest};
use serde::{Deserialize, Serialize};

use super::SeismicFiles;
use super::table::TraceTable;

/// Samples on each side that a delay of part of a sample is interpolated from.
const REACH: i64 = 16;
/// Bytes of samples that one thread reads at a time.
const PIECE: usize = 4 << 20;

/// Seconds of recording delay that a header can state with no scalar. Far more is in the wrong unit.
const LONGEST_DELAY: f64 = 33.0;

/// The record.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Timing {
    pub dt: f64,
    pub nt: usize,
}

impl Timing {
    /// Makes the record long enough for a trace.
    pub fn extend(&mut self, delay: f64, samples: usize) -> Result<()> {
        let (end, most) = ((delay / self.dt).round() + samples as f64, MAX_SAMPLES / 2);
        ensure!(
            (1.0..=most as f64).contains(&end),
            "with a delay of {delay} s, its {samples} samples end {end} samples after t = 0; 1 to {most} are allowed. \
             If the header is wrong, give `delay` or `dt`, both in seconds, or `samples`"
        );
        ensure!(
            delay <= LONGEST_DELAY.max(10.0 * self.dt * samples as f64),
            "a delay of {delay} s before {samples} samples is no seismic record. Give `delay` in seconds: 100 ms is 0.1"
        );
        self.nt = self.nt.max(end as usize);
        Ok(())
    }
}

pub(super) struct Shots {
    files: SeismicFiles,
    table: TraceTable,
    timing: Timing,
    by_source: bool,
}

impl Shots {
    pub fn new(files: SeismicFiles, table: TraceTable, timing: Timing) -> Result<Self> {
        ensure!(table.traces().all(|trace| u64::from(trace) < files.traces()), "{} lost traces", files.name());
        let span = |traces: &mut dyn Iterator<Item = u32>| {
            let (first, last, count) =
                traces.fold((u32::MAX, 0, 0), |(a, b, n), trace| (a.min(trace), b.max(trace), n + 1));
            f64::from(last.saturating_sub(first)) / f64::from(count)
        };
        let [sources, receivers] = table.shape();
        let along_receivers = span(&mut table.row(sources / 2).flatten());
        let along_sources = span(&mut (0..sources).filter_map(|source| table.row(source).nth(receivers / 2)?));
        let by_source = along_receivers.partial_cmp(&(4.0 * along_sources)).is_none_or(|order| order.is_le());
        Ok(Self { files, table, timing, by_source })
    }

    /// Reads traces of one file, each into its row.
    fn read_into(&self, rows: &mut [((usize, u64), &mut [f32])]) -> Result<()> {
        let (file, mut recorded) = (&self.files.files[rows[0].0.0], Vec::new());
        let traces: Vec<_> = rows.iter().map(|row| row.0.1).collect();
        file.visit(traces.iter().copied(), |place, trace: Trace<'_>| {
            let (row, shift) = (&mut *rows[place].1, trace.delay() / self.timing.dt);
            if shift == 0.0 {
                trace.decode(row);
            } else {
                recorded.resize(file.layout().samples, 0.0);
                trace.decode(&mut recorded);
                delay(&recorded, shift, row);
            }
            Ok(())
        })
    }
}

impl Gathers for Shots {
    fn name(&self) -> String {
        self.files.name()
    }

    fn name_of(&self, gather: usize, trace: usize) -> String {
        self.table.row(gather).nth(trace).flatten().map_or("a missing trace".into(), |trace| self.files.name_of(trace))
    }

    fn shape(&self) -> [usize; 3] {
        let [sources, receivers] = self.table.shape();
        [sources, receivers, self.timing.nt]
    }

    fn read(&self, gathers: &[usize]) -> Result<Array3<f32>> {
        let [_, receivers, nt] = self.shape();
        let mut array = Array3::zeros((gathers.len(), receivers, nt));
        let traces = gathers.iter().flat_map(|&source| self.table.row(source));
        let rows = traces.zip(array.as_slice_mut().expect("standard order").chunks_mut(nt));
        let mut rows: Vec<_> = rows.filter_map(|(trace, row)| Some((self.files.locate(trace?), row))).collect();
        rows.sort_unstable_by_key(|row| row.0);
        let by_file = rows.chunk_by_mut(|a, b| a.0.0 == b.0.0);
        if gathers.len() == 1 {
            // Its caller reads a gather on each thread.
            by_file.into_iter().try_for_each(|rows| self.read_into(rows))?;
        } else {
            let pieces: Vec<_> = by_file.flat_map(|rows| rows.chunks_mut(PIECE.div_ceil(4 * nt))).collect();
            pieces.into_iter().par_try_for_each(|rows| self.read_into(rows))?;
        }
        Ok(array)
    }

    fn grain(&self) -> usize {
        if self.by_source { 1 } else { self.table.shape()[0] }
    }

    fn working_bytes(&self) -> [u64; 2] {
        [8 * self.table.cells().len() as u64, 40 * self.table.shape()[1] as u64]
    }

    fn stamp(&self) -> Option<String> {
        let stamps: Option<Vec<_>> = self.files.files.iter().map(|file| file.blob().stamp()).collect();
        let (cells, files) = (digest(self.table.cells()), &self.files);
        let mut whole = format!("{:?} {cells} {:?} {:?}", stamps?, self.timing, files.overrides);
        // A store whose traces were placed without these delays must not pass for one of the same input.
        whole.extend(files.files.iter().filter_map(|file| file.refined_delay()).map(|delay| format!(" {delay}")));
        Some(format!("{} file(s), digest {:016x}", files.files.len(), digest(whole.as_bytes())))
    }
}

/// Writes `recorded`, later by `shift` samples, into a row of zeros.
fn delay(recorded: &[f32], shift: f64, row: &mut [f32]) {
    let (whole, part) = (shift.round() as i64, shift - shift.round());
    // A sinc under a Blackman window.
    let tap = |step: i64| {
        let (angle, edge) = (PI * (step as f64 - part), PI * (step as f64 - part) / (REACH + 1) as f64);
        (step, (angle.sin() / angle * (0.42 + 0.5 * edge.cos() + 0.08 * (2.0 * edge).cos())) as f32)
    };
    let taps = if part.abs() < 1e-6 { vec![(0, 1.0)] } else { (-REACH..=REACH).map(tap).collect() };
    for (step, weight) in taps {
        let lag = whole.saturating_add(step);
        let (to, from) =
            (row.iter_mut().skip(lag.max(0) as usize), recorded.iter().skip(lag.min(0).unsigned_abs() as usize));
        to.zip(from).for_each(|(sample, value)| *sample += weight * value);
    }
}
