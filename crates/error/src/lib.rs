//! The one error type of redatum. This crate is internal: depend on `redatum`.

mod warnings;

use std::{fmt, io};

pub use warnings::{Listener, Warner, give_warning, with_warnings};

/// The result of anything in redatum that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What a caller can do about an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The input or the settings are wrong. Trying again will not help.
    Input,
    /// The work needs more memory or disk than is at hand.
    Resources,
    /// Another run is writing the same output.
    Busy,
    /// The solver diverged.
    Diverged,
    /// Reading or writing failed.
    Io,
    /// The scheduler or a worker cannot be reached.
    Unavailable,
    /// The cluster refused the token, or an object store the credentials.
    Denied,
    /// The cluster speaks another version of the protocol.
    Incompatible,
    /// The job was cancelled.
    Cancelled,
}

/// A failure, with a message that names the cause and the way out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    io_kind: Option<io::ErrorKind>,
}

impl Error {
    #[doc(hidden)]
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), io_kind: None }
    }

    /// What a caller can do about it.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Puts the file or the step at fault before the message.
    #[doc(hidden)]
    #[must_use]
    pub fn within(self, place: impl fmt::Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }

    /// What the storage said, if that caused it in this process.
    #[doc(hidden)]
    pub fn io_kind(&self) -> Option<io::ErrorKind> {
        self.io_kind
    }

    #[doc(hidden)]
    #[must_use]
    pub fn with_io_kind(self, io_kind: io::ErrorKind) -> Self {
        Self { io_kind: Some(io_kind), ..self }
    }

    /// Sorts an I/O failure at `place` by what the user can do about it.
    #[doc(hidden)]
    pub fn io(place: impl fmt::Display, cause: &io::Error) -> Self {
        use io::ErrorKind::*;
        // One of ours, on its way through another crate.
        if let Some(error) = cause.get_ref().and_then(|inner| inner.downcast_ref::<Self>()) {
            return error.clone();
        }
        let error = match cause.kind() {
            StorageFull | QuotaExceeded | FileTooLarge => Self::new(
                ErrorKind::Resources,
                format!("{place}: the disk is full ({cause}). Free some space and run the same command to resume"),
            ),
            NotFound | IsADirectory | NotADirectory | PermissionDenied | InvalidFilename => {
                Self::new(ErrorKind::Input, format!("{place}: {cause}"))
            }
            _ => Self::new(ErrorKind::Io, format!("{place}: {cause}")),
        };
        error.with_io_kind(cause.kind())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// An [`Error`] of the kind [`ErrorKind::Input`], formatted as by `format!`.
#[macro_export]
macro_rules! bad_input {
    ($($message:tt)+) => { $crate::Error::new($crate::ErrorKind::Input, format!($($message)+)) };
}

/// Returns [`bad_input!`] unless the condition holds. A comparison with NaN does not hold.
#[macro_export]
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        if $condition {
        } else {
            return Err($crate::bad_input!($($message)+));
        }
    };
}

/// Refuses a quantity that is not a finite number above zero.
pub fn ensure_positive(name: &str, value: f64) -> Result<()> {
    ensure!(value.is_finite() && value > 0.0, "{name} is {value}; it must be a finite number above zero");
    Ok(())
}

/// Refuses a quantity that is not a finite number of zero or more.
pub fn ensure_not_negative(name: &str, value: f64) -> Result<()> {
    ensure!(value.is_finite() && value >= 0.0, "{name} is {value}; it must be a finite number, zero or above");
    Ok(())
}

/// A size in bytes as messages show it, such as "3.6 GB".
pub fn size(bytes: u64) -> impl fmt::Display {
    bytesize::ByteSize(bytes).display().si()
}
