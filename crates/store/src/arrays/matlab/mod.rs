//! MATLAB's files up to version 7. Their arrays keep the axes that MATLAB shows, with the first running fastest.
//!
//! A variable is read in parts, since a survey may not fit in memory.

mod level4;
mod level5;

use redatum_error::{Error, Result, bad_input, ensure};
use redatum_storage::Blob;

use super::member::Member;

/// How the header of version 5 and later begins.
pub(super) const MAGIC: &[u8] = b"MATLAB ";
const HEADER: u64 = 128;
const SAVE_AGAIN: &str = "Load it, and save it again with save('-v7', 'new.mat')";

/// The variables of a file that hold numbers.
pub(super) fn members(blob: &Blob) -> Result<Vec<Member>> {
    let head = blob.read(0..HEADER)?;
    // The header ends in a version number and the letters MI, each as a 16-bit word.
    let ending = head.get(124..).unwrap_or_default();
    let is_hdf5 = matches!(ending, b"\x00\x02IM" | b"\x02\x00MI") || head.starts_with(b"MATLAB 7.3");
    ensure!(
        !is_hdf5 && !head.starts_with(b"\x89HDF"),
        "it is a MATLAB 7.3 file, or another HDF5 file, which is not read. {SAVE_AGAIN}. Above 2 GB, use Python: \
         numpy.save('R.npy', h5py.File('old.mat')['R'][()].T)"
    );
    let is_octaves = head.starts_with(b"# ") || head.starts_with(b"Octave-1");
    ensure!(!is_octaves, "it is in Octave's own format, not in MATLAB's. {SAVE_AGAIN}");
    match ending {
        b"\x00\x01IM" => level5::members(blob, false),
        b"\x01\x00MI" => level5::members(blob, true),
        _ if head.starts_with(MAGIC) => Err(damaged("its header is not whole")),
        _ => level4::members(blob),
    }
}

/// MATLAB gives two axes even to a vector or a single number.
fn plain_shape(shape: Vec<usize>) -> Vec<usize> {
    match shape[..] {
        [1, 1] => Vec::new(),
        [1, length] | [length, 1] => vec![length],
        _ => shape,
    }
}

/// A variable that may hold the data, but in a form that is not read.
fn unreadable(name: String, shape: Vec<usize>, form: &'static str, way_out: &'static str) -> Member {
    Member::new(name, shape, move || {
        Err(bad_input!("it is a MATLAB {form}; save it as one full array, with {way_out}"))
    })
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    bad_input!("this MATLAB file is cut or damaged ({cause}); copy or save it again")
}

/// The 32-bit words in `bytes`.
fn words(bytes: &[u8], is_big_endian: bool) -> Vec<u32> {
    let word = if is_big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
    bytes.as_chunks().0.iter().copied().map(word).collect()
}

/// A name, without the zeros that pad it.
fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).into_owned()
}
