//! From what a user asks for to gathers with their stations.

use redatum_error::{ErrorKind, Result, ensure, ensure_positive};
use redatum_segy::Overrides;
use redatum_seismic::geometry::{Position, check_positions, middle};
use redatum_store::table::Positions;
use redatum_store::{Gathers, Progress};

use super::arrange::{self, Roles, Station, numbered, positions};
use super::scan::{self, Spread};
use super::shots::Shots;
use super::{Coverage, Files, Input, SeismicFiles, Source, doubts, file_order};
use crate::Memory;

/// Metres by which a station's position may differ from trace to trace, by default.
pub(super) const WANDER: f64 = 0.1;

const ROWS_OF_TABLES: &str = "which row of the tables of positions each gather gets";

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
        self.tolerance.map_or(Ok(()), |tolerance| ensure_positive("`match_tolerance`", tolerance))?;
        for (table, role) in self.tables.iter().chain([&self.stations]).zip(["source", "receiver", "station"]) {
            table.as_ref().map_or(Ok(()), |table| check_positions(&table.positions, role))?;
        }
        let recorded = match files {
            Files::Array(array, path) => self.of_array(array, path, memory),
            Files::Seismic(files) => self.of_seismic(files, memory, progress),
        }?;
        if let Some(tolerance) = self.tolerance {
            doubts::warn_of_tolerance(tolerance, &recorded.receivers);
        }
        Ok(recorded)
    }

    fn of_seismic(&self, files: SeismicFiles, memory: Memory, progress: &dyn Progress) -> Result<Recorded> {
        let uses_coordinates = self.tables.iter().any(Option::is_none);
        doubts::warn_of_files(&files, uses_coordinates)?;
        let (spread, mut roles) = self.spread(&files, memory, progress)?;
        if uses_coordinates {
            doubts::warn_of_positions(&files, &spread);
        }
        // The roles whose order is that in which their stations first appear in the files.
        let mut leaders = vec![0, 1];
        if self.gathers_at.is_none() {
            // Receivers appear in their natural order unless the first shot lacks some.
            let by_receivers = self.tables[1].is_some() || spread.table.row(0).all(|trace| trace.is_some());
            let paired = arrange::pair(&roles, by_receivers.into(), self.tolerance, self.fill_reciprocal);
            ensure!(
                paired.is_some() || !self.fill_reciprocal,
                "`fill_reciprocal` needs sources that stand at receivers, and none does; raise `match_tolerance`"
            );
            if let Some(paired) = paired {
                roles = paired;
                leaders = vec![by_receivers.into()];
            }
        }
        if self.keep_every.is_some_and(|step| step > 1)
            && self.stations.is_none()
            && leaders.into_iter().any(|role| self.tables[role].is_none() && spread.spans_files(role, &files))
        {
            file_order::warn(&files, "which stations `keep_every` keeps");
        }
        let roles = self.thin(roles)?;
        let [sources, receivers] =
            roles.each_ref().map(|role| role.iter().map(|station| station.index).collect::<Vec<_>>());
        let (timing, mut table) = (spread.timing, spread.table.select(&sources, &receivers, memory)?);
        drop(spread);
        let mut coverage = Coverage { pairs: table.cells().len(), recorded: table.traces().count(), reciprocal: 0 };
        if self.fill_reciprocal {
            ensure!(sources.len() == receivers.len(), "`stations` parts sources from their receivers");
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
        let mut is_by_order = false;
        let by_headers = scan::by_headers(files, tolerance, memory, progress).and_then(|mut spread| {
            if self.gathers_at.is_some_and(|level| level != level_of_sources(&spread)) {
                spread = Spread {
                    table: spread.table.transposed(memory)?,
                    sources: spread.receivers,
                    receivers: spread.sources,
                    ..spread
                };
            }
            let mut found = |role: usize, stations| {
                let Some(table) = &self.tables[role] else { return Ok(numbered(stations)) };
                listed_stations(stations, table, tolerance).map_or_else(
                    || {
                        is_by_order |= spread.spans_files(role, files);
                        replaced_stations(stations, table, role)
                    },
                    Ok,
                )
            };
            let roles = [found(0, &spread.sources)?, found(1, &spread.receivers)?];
            Ok((spread, roles))
        });
        if is_by_order && by_headers.is_ok() {
            file_order::warn(files, ROWS_OF_TABLES);
        }
        let (Err(refusal), [Some(sources), Some(receivers)]) = (&by_headers, &self.tables) else { return by_headers };
        if refusal.kind() != ErrorKind::Input {
            return by_headers;
        }
        let tables = [sources, receivers].map(|table| table.positions.clone());
        let ([rows, columns], traces) = (tables.each_ref().map(Vec::len), files.traces());
        ensure!(
            rows as u64 * columns as u64 == traces || !self.overrides.select.is_empty(),
            "{} has {traces} traces, not one for each pair of {rows} sources and {columns} receivers, and the headers \
             cannot sort them: {refusal}",
            files.name()
        );
        let by_source = self.axes.is_none_or(|axes| axes[0] < axes[1]);
        let spread = scan::by_order(files, tables, by_source, memory, progress)?;
        file_order::warn(files, ROWS_OF_TABLES);
        let order = if by_source { "source" } else { "receiver" };
        tracing::info!(
            "the headers' positions are not used: the traces are taken as sorted by {order}, which `axes` sets"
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

/// The end of a field at which the headers' sources stand.
fn level_of_sources(spread: &Spread) -> Level {
    let deeper_by = middle(&spread.sources)[2] - middle(&spread.receivers)[2];
    // With no depths to go by, a single shot is that of a focal point.
    let is_single_shot = spread.sources.len() == 1 && spread.receivers.len() > 1;
    if deeper_by > 0.0 || deeper_by == 0.0 && is_single_shot { Level::Deep } else { Level::Shallow }
}

/// The stations of the headers that a table names, in its order; `None` if it names other places too.
fn listed_stations(headers: &[Position], table: &Positions, tolerance: f64) -> Option<Vec<Station>> {
    let stations = numbered(headers);
    // Focal points may lie straight below each other, so depths count if they agree.
    let in_space: Option<Vec<_>> = arrange::find_in_space(table, &stations, tolerance).into_iter().collect();
    let found = in_space.or_else(|| arrange::find(table, &stations, tolerance).into_iter().collect())?;
    Some(found.into_iter().zip(&table.positions).map(|(found, &position)| Station { position, ..found }).collect())
}

/// The stations of the headers, each with the position in the next row of a table.
fn replaced_stations(headers: &[Position], table: &Positions, role: usize) -> Result<Vec<Station>> {
    let (name, listed, met) = (["sources", "receivers"][role], table.positions.len(), headers.len());
    ensure!(listed == met, "`{name}` lists {listed} positions, but the headers have {met} {name}, at other places");
    Ok(numbered(&table.positions))
}
