//! One module for each command that is not the library's own.

pub mod bench;
pub mod cluster;
pub mod controller;
pub mod cost;
pub mod daemons;
pub mod demo;
pub mod info;
pub mod plot;
pub mod status;
pub mod study;

use std::io::{self, Write};

use redatum_error::{Error, Result};
use serde_json::Value;

/// What a command prints on standard output, for a program or for a person.
pub struct Answer {
    /// An object, for a program.
    pub json: Value,
    /// The same, for a person.
    pub text: String,
}

impl Answer {
    pub(crate) fn print(self, as_json: bool) -> Result<()> {
        match writeln!(io::stdout(), "{}", if as_json { self.json.to_string() } else { self.text }) {
            Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => Err(Error::io("standard output", &cause)),
            _ => Ok(()),
        }
    }
}
