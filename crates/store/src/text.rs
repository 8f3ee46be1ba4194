//! Text files in the encodings that editors and spreadsheets save, and the model file.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use redatum_error::{Error, Result, bad_input, ensure, size};
use redatum_seismic::layered::Model;
use redatum_storage::{Blob, is_lent, is_url};

/// The largest table or model file.
pub(crate) const LARGEST: u64 = 256_000_000;

pub(crate) fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let ensure_small = |length: u64| {
        ensure!(length <= LARGEST, "{}: a table or model file can have at most {}", path.display(), size(LARGEST));
        Ok(())
    };
    if is_url(path) || is_lent(path) || path.is_file() {
        let blob = Blob::open(path)?;
        return ensure_small(blob.size()).and_then(|()| blob.read(0..LARGEST));
    }
    // A pipe states no length.
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(LARGEST + 1).read_to_end(&mut bytes));
    ensure_small(read.map_err(|cause| Error::io(path.display(), &cause))? as u64).map(|()| bytes)
}

/// The text, with `\n` for every kind of line end.
pub(crate) fn decode(bytes: &[u8]) -> Result<String> {
    let is_workbook = bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0");
    ensure!(!is_workbook, "this is a workbook or an archive; save the table as CSV or .npy");
    let zeros = |parity: usize| bytes.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let encoding = match Encoding::for_bom(bytes) {
        Some((marked, _)) => marked,
        None if 4 * zeros(1) > bytes.len() => UTF_16LE,
        None if 4 * zeros(0) > bytes.len() => UTF_16BE,
        None if str::from_utf8(bytes).is_ok() => UTF_8,
        // Only the numbers and column names matter, and every code page spells those alike.
        None => WINDOWS_1252,
    };
    let text = encoding.decode(bytes).0;
    let text = text.trim_end_matches(['\0', '\x1a']);
    ensure!(!text.contains('\0'), "this is not text in UTF-8 or UTF-16; save it as one of those");
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n").replace('\u{feff}', ""))
}

/// Reads `MODEL.toml`.
///
/// # Errors
/// If it cannot be read, or as [`parse_model`].
pub fn read_model(path: &Path) -> Result<Model> {
    decode(&read_bytes(path)?).and_then(|text| parse_model(&text)).map_err(|error| error.within(path.display()))
}

/// Parses the text of `MODEL.toml`, in any letter case.
///
/// # Errors
/// Naming the line that is wrong, or the key that is missing.
pub fn parse_model(text: &str) -> Result<Model> {
    let text = text.to_lowercase().replace('\u{2212}', "-").replace('\u{a0}', " ");
    toml::from_str(&text).map_err(|cause| {
        let start = cause.span().map_or(0, |span| span.start);
        let number = text.bytes().take(start).filter(|&byte| byte == b'\n').count();
        let line: String = text.lines().nth(number).unwrap_or_default().chars().take(60).collect();
        if cause.message().starts_with("missing field") {
            return bad_input!("{}", cause.message());
        }
        bad_input!(
            "line {}, {line:?}: {}. A line is `key = value`, with a decimal point",
            number + 1,
            cause.message().trim()
        )
    })
}
