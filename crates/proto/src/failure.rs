//! Errors keep their kind across the wire.

use std::error::Error as _;

use redatum_error::{Error, ErrorKind};
use tonic::{Code, Status};

use crate::v1::Failure;
use crate::v1::failure::Kind;

const KEY: &str = "redatum-error";
/// Trailers have little room.
const LONGEST_MESSAGE: usize = 2000;

const KINDS: [(ErrorKind, Kind, Code); 9] = [
    (ErrorKind::Io, Kind::Io, Code::Internal),
    (ErrorKind::Input, Kind::Input, Code::InvalidArgument),
    (ErrorKind::Resources, Kind::Resources, Code::ResourceExhausted),
    (ErrorKind::Busy, Kind::Busy, Code::Aborted),
    (ErrorKind::Diverged, Kind::Diverged, Code::OutOfRange),
    (ErrorKind::Unavailable, Kind::Unavailable, Code::Unavailable),
    (ErrorKind::Denied, Kind::Denied, Code::Unauthenticated),
    (ErrorKind::Incompatible, Kind::Incompatible, Code::FailedPrecondition),
    (ErrorKind::Cancelled, Kind::Cancelled, Code::Cancelled),
];

fn row(kind: ErrorKind) -> (ErrorKind, Kind, Code) {
    KINDS.into_iter().find(|row| row.0 == kind).unwrap_or(KINDS[0])
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { kind: row(error.kind()).1.into(), message: error.to_string().chars().take(LONGEST_MESSAGE).collect() }
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Self::new(KINDS.into_iter().find(|row| row.1 == failure.kind()).unwrap_or(KINDS[0]).0, failure.message)
    }
}

/// The status that a call ends with.
pub fn to_status(error: Error) -> Status {
    let (code, failure) = (row(error.kind()).2, Failure::from(error));
    let mut status = Status::new(code, failure.message);
    status.metadata_mut().insert(KEY, failure.kind.into());
    status
}

/// The error that the other side raised. A status that it did not raise comes of the connection.
pub fn from_status(status: Status) -> Error {
    if let Some(kind) = status.metadata().get(KEY).and_then(|kind| kind.to_str().ok()?.parse().ok()) {
        return Failure { kind, message: status.message().into() }.into();
    }
    let deepest = std::iter::successors(status.source(), |&cause| cause.source()).last();
    let cause = deepest.map_or_else(|| status.message().into(), ToString::to_string);
    match status.code() {
        Code::OutOfRange => Error::new(ErrorKind::Input, format!("the message is too large: {cause}")),
        Code::Unimplemented => {
            Error::new(ErrorKind::Incompatible, "that address is another service, or another version of redatum")
        }
        _ => unavailable(cause),
    }
}

/// An error that is worth another try.
pub fn unavailable(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Unavailable, message)
}
