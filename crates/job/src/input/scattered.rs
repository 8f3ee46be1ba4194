//! The live traces of a survey one by one, each with its own source and receiver, for those that share no stations.

use ndarray::Array3;
use redatum_error::{Result, ensure};
use redatum_ops::parallel::InParallel;
use redatum_seismic::geometry::{Position, check_positions};
use redatum_seismic::regularisation::{Acquisition, AcquisitionBuilder, Pair};
use redatum_store::{Gathers, Progress};

use super::shots::Shots;
use super::table::TraceTable;
use super::{Files, Input, Recorded, Request, SeismicFiles, Source, doubts, scan};
use crate::Memory;
use crate::prepare::ensure_stations_fit;

/// Traces that are ready to be read one by one.
pub struct Scattered<'a> {
    /// `[trace, 1, time]`
    pub traces: Box<dyn Gathers + 'a>,
    /// The same for workers, unless the traces are in the caller's memory.
    pub input: Option<Input>,
    /// Where the live ones lie.
    pub acquisition: Acquisition,
    /// Seconds between samples.
    pub dt: f64,
}

impl Request {
    /// Finds the source and the receiver of each trace, and asks for no stations that the traces share.
    ///
    /// # Errors
    /// If the files and the request disagree, or no trace is live.
    pub fn scatter(&self, files: Files, memory: Memory, progress: &dyn Progress) -> Result<Scattered<'static>> {
        ensure!(
            self.stations.is_none()
                && self.keep_every.is_none_or(|step| step == 1)
                && self.tolerance.is_none()
                && !self.fill_reciprocal,
            "`onto` names the stations and uses reciprocity itself. Leave out `stations`, `keep_every`, \
             `match_tolerance` and `fill_reciprocal`"
        );
        match files {
            Files::Seismic(files) if self.tables.iter().all(Option::is_none) => {
                self.of_headers(files, memory, progress)
            }
            Files::Seismic(_) | Files::Array(..) => {
                let Recorded { gathers, input, sources, receivers, dt, is_spectrum, .. } =
                    self.resolve(files, memory, progress)?;
                ensure!(!is_spectrum, "{} holds spectra, but `onto` moves out traces in time", gathers.name());
                let scattered = Scattered::of_gathers(gathers, &sources, &receivers, dt, memory, progress)?;
                Ok(Scattered { input: Some(Input(Source::Singles(Box::new(input)))), ..scattered })
            }
        }
    }

    fn of_headers(&self, files: SeismicFiles, memory: Memory, progress: &dyn Progress) -> Result<Scattered<'static>> {
        doubts::warn_of_files(&files, true)?;
        ensure_index_fits(files.traces(), memory)?;
        let mut acquisition = AcquisitionBuilder::default();
        let mut live = Vec::new();
        let timing = scan::one_by_one(&files, progress, |trace, pair| {
            acquisition.add(live.len() as u32, pair);
            live.push(trace);
        })?;
        let table = TraceTable::column(live);
        let paths = files.files().iter().map(|file| file.blob().path().into()).collect();
        let input = Input(Source::Seismic { paths, overrides: self.overrides.clone(), table: table.clone(), timing });
        let traces = Box::new(Shots::new(files, table, timing)?);
        Ok(Scattered { traces, input: Some(input), acquisition: acquisition.finish(), dt: timing.dt })
    }
}

impl<'a> Scattered<'a> {
    /// The traces of `gathers[source, receiver, time]` that are not all zeros. It reads every gather to find them.
    ///
    /// # Errors
    /// If the stations do not fit the gathers, or no trace is live.
    pub fn of_gathers(
        gathers: Box<dyn Gathers + 'a>,
        sources: &[Position],
        receivers: &[Position],
        dt: f64,
        memory: Memory,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let name = gathers.name();
        ensure_stations_fit(&name, gathers.shape(), sources.len(), receivers.len())?;
        check_positions(sources, "source").and(check_positions(receivers, "receiver"))?;
        let count = sources.len() as u64 * receivers.len() as u64;
        ensure!(count < u32::MAX.into(), "{name} has {count} traces; up to {} are allowed", u32::MAX - 1);
        ensure_index_fits(count, memory)?;
        let singles = Singles(gathers);
        memory.ensure(singles.working_bytes()[0], "reading a gather", "Allow more")?;

        let live_receivers = |&source: &usize| -> Result<Vec<usize>> {
            let gather = singles.0.read(&[source])?;
            let traces = gather.rows().into_iter().enumerate();
            Ok(traces.filter(|(_, trace)| trace.iter().any(|&value| value != 0.0)).map(|(place, _)| place).collect())
        };
        let mut acquisition = AcquisitionBuilder::default();
        progress.begin("finding live traces", sources.len() as u64, 0);
        for wave in Vec::from_iter(0..sources.len()).chunks(singles.gathers_at_once()) {
            for (&source, live) in wave.iter().zip(wave.iter().par_map(live_receivers).collect::<Vec<_>>()) {
                for receiver in live? {
                    let pair = Pair { source: sources[source], receiver: receivers[receiver] };
                    acquisition.add((source * receivers.len() + receiver) as u32, pair);
                }
            }
            progress.advance(wave.len() as u64);
            progress.check()?;
        }
        let acquisition = acquisition.finish();
        ensure!(acquisition.count() > 0, "{name}: every trace is all zeros, so there is nothing to fill `onto` from");
        Ok(Self { traces: Box::new(singles), input: None, acquisition, dt })
    }
}

fn ensure_index_fits(traces: u64, memory: Memory) -> Result<()> {
    let what = format!("the index of {traces} traces");
    memory.ensure(Acquisition::BYTES_PER_TRACE * traces, &what, "Allow more, or give fewer shots")
}

/// Each trace of some gathers as a gather of its own.
pub(super) struct Singles<'a>(pub Box<dyn Gathers + 'a>);

impl Singles<'_> {
    /// Interleaved gathers are read ahead, which works only if they are asked for in turn.
    fn gathers_at_once(&self) -> usize {
        if self.0.grain() == 1 { rayon::current_num_threads() } else { 1 }
    }
}

impl Gathers for Singles<'_> {
    fn name(&self) -> String {
        self.0.name()
    }

    fn name_of(&self, single: usize, _: usize) -> String {
        let width = self.0.shape()[1];
        self.0.name_of(single / width, single % width)
    }

    fn shape(&self) -> [usize; 3] {
        let [gathers, traces, samples] = self.0.shape();
        [gathers * traces, 1, samples]
    }

    fn read(&self, singles: &[usize]) -> Result<Array3<f32>> {
        let [_, width, samples] = self.0.shape();
        let mut values = Array3::zeros((singles.len(), 1, samples));
        let mut rows = values.rows_mut().into_iter();
        let runs = singles.chunk_by(|a, b| a / width == b / width);
        let mut runs: Vec<_> = runs.map(|run| (run, Vec::from_iter(rows.by_ref().take(run.len())))).collect();
        for wave in runs.chunks_mut(self.gathers_at_once()) {
            wave.iter_mut().par_try_for_each(|(run, rows)| {
                let places: Vec<_> = run.iter().map(|single| single % width).collect();
                let traces = self.0.read_traces(run[0] / width, &places)?;
                rows.iter_mut().zip(traces.rows()).for_each(|(row, trace)| row.assign(&trace));
                Result::Ok(())
            })?;
        }
        Ok(values)
    }

    fn working_bytes(&self) -> [u64; 2] {
        let [always, each] = self.0.working_bytes();
        [always + (each + self.0.gather_bytes()) * self.gathers_at_once() as u64, 64]
    }

    fn stamp(&self) -> Option<String> {
        self.0.stamp()
    }
}
