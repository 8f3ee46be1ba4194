//! Small text files, as editors and shells save them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use redatum_error::{Error, Result, ensure, size};

const LARGEST: u64 = 64_000_000;

/// Only its ASCII matters to the callers, so the letters of a legacy code page may come out wrong.
pub(crate) fn read(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(LARGEST + 1).read_to_end(&mut bytes));
    let length = read.map_err(|cause| Error::io(path.display(), &cause))?;
    ensure!(length as u64 <= LARGEST, "{} is larger than {}; is it the right file?", path.display(), size(LARGEST));
    // A byte-order mark overrules this guess.
    let guess = match bytes[..] {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let text = guess.decode(&bytes).0.replace('\u{feff}', "");
    Ok(text.trim_end_matches(['\0', '\x1a']).replace("\r\n", "\n").replace('\r', "\n"))
}
