//! One module for each command. Each turns its flags into typed settings, runs a job and words the answer.

pub mod bench;
pub mod cluster;
pub mod compress;
pub mod controller;
pub mod cost;
pub mod daemons;
pub mod demo;
pub mod export;
pub mod image;
pub mod info;
pub mod marchenko;
pub mod mdd;
pub mod plot;
pub mod prepare;
pub mod status;
pub mod study;
pub mod synth;

use std::io::{self, Write};

use redatum_error::{Error, Result};
use serde_json::Value;

/// What a command prints on standard output, for a program or for a person.
pub struct Answer {
    pub json: Value,
    pub text: String,
}

impl Answer {
    pub fn print(self, as_json: bool) -> Result<()> {
        match writeln!(io::stdout(), "{}", if as_json { self.json.to_string() } else { self.text }) {
            Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => Err(Error::io("standard output", &cause)),
            _ => Ok(()),
        }
    }
}
