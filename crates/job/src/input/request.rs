//! From what a user asks for to gathers with their stations.

use redatum_error::{ErrorKind, Result, ensure, ensure_positive};
use redatum_segy::Overrides;
use redatum_seismic::geometry::{Position, check_positions, middle};
use redatum_store::table::Positions;
use redatum_store::{Gathers, Progress};

use super::arrange::{self, Roles, Station, numbered, positions};
use super::scan::{self, Spread};
use super::shots::Shots;
use super::{Coverage, Files, Input, SeismicFiles, Source};
use crate::Memory;

/// Metres by which a station's position may differ from trace to trace, by default.
const WANDER: f64 = 0.1;

/// How to read the input.
#[derive(Clone, Debug, Default)]
pub struct Request {
    /// Of an archive or a group.
    pub member: Option<String>,
    /// Where source, receiver and time stand among the axes. By default in that order, with spectra first if any.
    pub axes: Option<[usize; 3]>,
    /// Of headers. Its dt is that of arrays too.
    pub overrides: Overrides,
    /// The sources and the receivers, in the place of those of headers.
    pub tables: [Option<Positions>; 2],
    /// Those to keep.
    pub stations: Option<Positions>,
    /// Keep the first of every so many stations.
    pub keep_every: Option<usize>,
    /// Metres within which positions are one station.
    pub tolerance: Option<f64>,
    /// Whether a missing trace takes that of the opposite pair.
    pub fill_reciprocal: bool,
    /// Set for fields between the surface and a datum: which of the two the gathers of seismic files are of, whatever
    /// the headers call a source.
    pub gathers_at: Option<Level>,
}

/// One end of a field between the surface and a datum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    /// The stations.
    Shallow,
    /// The focal points.
    Deep,
}

/// Traces that are ready to be read.
pub struct Recorded {
    /// `[source, receiver, time]`
    pub gathers: Box<dyn Gathers>,
    /// The same, for workers.
    pub input: Input,
    /// One for each gather.
    pub sources: Vec<Position>,
    /// One for each trace of a gather.
    pub receivers: Vec<Position>,
    /// Seconds between samples.
    pub dt: f64,
    /// Whether each trace is a spectrum, as real and imaginary parts in turn.
    pub is_spectrum: bool,
    /// Of seismic files.
    pub coverage: Option<Coverage>,
}

impl Request {
    /// Finds the stations, and the trace of each pair.
    ///
    /// # Errors
    /// If the files and the request disagree, or the headers describe no survey.
    pub fn resolve(&self, files: Files, memory: Memory, progress: &dyn Progress) -> Result<Recorded> {
        self.tolerance.map_or(Ok(()), |tolerance| ensure_positive("--match-tolerance", tolerance))?;
        for (table, role) in self.tables.iter().chain([&self.stations]).zip(["source", "receiver", "station"]) {
            table.as_ref().map_or(Ok(()), |table| check_positions(&table.positions, role))?;
        }
        match files {
            Files::Array(array, path) => self.of_array(array, path, memory),
            Files::Seismic(files) => self.of_seismic(files, memory, progress),
        }
    }

    fn of_seismic(&self, files: SeismicFiles, memory: Memory, progress: &dyn Progress) -> Result<Recorded> {
        files.files()[0].doubts()?.iter().for_each(|doubt| tracing::warn!("{doubt}"));
        let (spread, mut roles) = self.spread(&files, memory, progress)?;
        if self.gathers_at.is_none() {
            // Receivers appear in their natural order unless the first shot lacks some.
            let by_receivers = self.tables[1].is_some() || spread.table.row(0).all(|trace| trace.is_some());
            let paired = arrange::pair(&roles, by_receivers.into(), self.tolerance, self.fill_reciprocal);
            ensure!(
                paired.is_some() || !self.fill_reciprocal,
                "--fill-reciprocal needs sources that stand at receivers, and none does; raise --match-tolerance"
            );
            roles = paired.unwrap_or(roles);
        }
        let roles = self.thin(roles)?;
        let [sources, receivers] =
            roles.each_ref().map(|role| role.iter().map(|station| station.index).collect::<Vec<_>>());
        let (timing, mut table) = (spread.timing, spread.table.select(&sources, &receivers, memory)?);
        drop(spread);
        let mut coverage = Coverage { pairs: table.cells().len(), recorded: table.traces().count(), reciprocal: 0 };
        if self.fill_reciprocal {
            ensure!(sources.len() == receivers.len(), "--stations parts sources from their receivers");
            table.fill_from_reciprocity();
            coverage.reciprocal = table.traces().count() - coverage.recorded;
        }
        let paths = files.files().iter().map(|file| file.blob().path().into()).collect();
        let input = Input(Source::Seismic { paths, overrides: self.overrides.clone(), table: table.clone(), timing });
        let ([sources, receivers], gathers) =
            (roles.map(|role| positions(&role)), Box::new(Shots::new(files, table, timing)?));
        Ok(Recorded { gathers, input, sources, receivers, dt: timing.dt, is_spectrum: false, coverage: Some(coverage) })
    }

    /// By the headers if they agree with the tables, and else by the order of the traces.
    fn spread(&self, files: &SeismicFiles, memory: Memory, progress: &dyn Progress) -> Result<(Spread, Roles)> {
        let tolerance = self.tolerance.unwrap_or(WANDER);
        let by_headers = scan::by_headers(files, tolerance, memory, progress).and_then(|mut spread| {
            let are_sources_deep = middle(&spread.sources)[2] > middle(&spread.receivers)[2];
            if self.gathers_at.is_some_and(|level| (level == Level::Deep) != are_sources_deep) {
                spread = Spread {
                    table: spread.table.transposed(memory)?,
                    sources: spread.receivers,
                    receivers: spread.sources,
                    ..spread
                };
            }
            let found = |role: usize, stations| overridden(stations, self.tables[role].as_ref(), role, tolerance);
            let roles = [found(0, &spread.sources)?, found(1, &spread.receivers)?];
            Ok((spread, roles))
        });
        let (Err(refusal), [Some(sources), Some(receivers)]) = (&by_headers, &self.tables) else { return by_headers };
        if refusal.kind() != ErrorKind::Input {
            return by_headers;
        }
        let tables = [sources, receivers].map(|table| table.positions.clone());
        let ([rows, columns], traces) = (tables.each_ref().map(Vec::len), files.traces());
        ensure!(
            rows as u64 * columns as u64 == traces,
            "{} has {traces} traces, not one for each pair of {rows} sources and {columns} receivers, and the headers \
             cannot sort them: {refusal}",
            files.name()
        );
        let by_source = self.axes.is_none_or(|axes| axes[0] < axes[1]);
        let spread = scan::by_order(files, tables, by_source, memory, progress)?;
        let order = if by_source { "source" } else { "receiver" };
        tracing::info!(
            "the headers' positions are not used: the traces are taken as sorted by {order}, which --axes sets"
        );
        let roles = [numbered(&spread.sources), numbered(&spread.receivers)];
        Ok((spread, roles))
    }

    pub(super) fn thin(&self, roles: Roles) -> Result<Roles> {
        let listed =
            self.stations.as_ref().map(|list| arrange::keep_listed(&roles, list, self.tolerance)).transpose()?;
        Ok(listed.unwrap_or(roles).map(|role| role.into_iter().step_by(self.keep_every.unwrap_or(1).max(1)).collect()))
    }
}

/// A table that names stations of the headers picks and orders them. Any other replaces their positions one by one.
fn overridden(headers: &[Position], table: Option<&Positions>, role: usize, tolerance: f64) -> Result<Vec<Station>> {
    let Some(table) = table else { return Ok(numbered(headers)) };
    let found: Option<Vec<_>> = arrange::find(table, &numbered(headers), tolerance).into_iter().collect();
    if let Some(found) = found {
        return Ok(found
            .into_iter()
            .zip(&table.positions)
            .map(|(found, &position)| Station { position, ..found })
            .collect());
    }
    let (name, listed, met) = (["sources", "receivers"][role], table.positions.len(), headers.len());
    ensure!(listed == met, "--{name} lists {listed} positions, but the headers have {met} {name}, at other places");
    Ok(numbered(&table.positions))
}
