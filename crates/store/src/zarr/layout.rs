//! The names of a store's parts, and the errors for a place that does not hold what it should.

use std::fmt::Display;

use redatum_error::{Error, ErrorKind, Result, bad_input};

/// The file with the metadata of the group, or of an array.
pub(super) const ROOT: &str = "zarr.json";
/// The array that marks finished units.
pub(super) const DONE: &str = "done";
/// Ends the name of the place where a store's replacement grows until it is complete.
pub(super) const REPLACEMENT: &str = ".redatum-new";
/// Ends the name of a folder that has been replaced, until it is deleted.
pub(super) const REPLACED: &str = ".redatum-old";

pub(crate) fn position_names(dimension: &str) -> [String; 3] {
    ["x", "y", "z"].map(|axis| format!("{dimension}_{axis}"))
}

pub(super) fn damaged(place: &str, part: &str, problem: &str) -> Error {
    bad_input!(
        "{place}: {part} {problem}. Restore it from a copy, or run the command that made the store again to repair it"
    )
}

/// Adds a fault of the store to `damage`, and passes on a failure of the storage.
pub(super) fn note_damage<T>(result: Result<T>, damage: &mut Vec<Error>) -> Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::Input => {
            damage.push(error);
            Ok(None)
        }
        result => result.map(Some),
    }
}

pub(super) fn busy(place: impl Display) -> Error {
    Error::new(ErrorKind::Busy, format!("another run is writing {place}. Wait for it to end, or choose another output"))
}

pub(super) fn not_ours(place: impl Display) -> Error {
    bad_input!("{place} holds files that are not a redatum store, and those are never replaced; choose another output")
}

pub(super) fn foreign_file(file: impl Display) -> Error {
    bad_input!("{file} is no part of the store, and replacing that would delete it; move it out")
}
