//! NumPy's .npz archives.

use std::io::Read;

use redatum_error::{Error, Result, bad_input, ensure};
use redatum_storage::Blob;
use zip::result::ZipError;
use zip::{CompressionMethod, ZipArchive};

use super::dense::{Dense, unpack};
use super::member::{MOST_MEMBERS, Member, Values};
use super::npy::{Header, LONGEST_HEADER, MAGIC as NPY};

pub(super) const MAGIC: &[u8] = b"PK\x03\x04";

/// The arrays of numbers in an archive.
pub(super) fn members(blob: &Blob) -> Result<Vec<Member>> {
    let mut archive = ZipArchive::new(blob.stream()).map_err(unreadable)?;
    let mut members = Vec::new();
    for index in 0..archive.len().min(MOST_MEMBERS) {
        let mut file = archive.by_index(index).map_err(unreadable)?;
        let name = String::from_utf8_lossy(file.name_raw()).trim_end_matches(".npy").to_owned();
        let is_zarr = name.ends_with("zarr.json") || name.ends_with(".zarray");
        ensure!(!is_zarr, "it is a Zarr store in a zip file; unzip it, and give the folder");
        let mut head = Vec::new();
        file.by_ref().take(LONGEST_HEADER as u64).read_to_end(&mut head).map_err(|cause| unreadable(cause.into()))?;
        if head.starts_with(NPY)
            && let Some(header) = Header::parse(&head).ok().filter(Header::is_numeric)
        {
            let blob = blob.clone();
            members.push(Member::new(name, header.shape(), move || open(&blob, index, &header).map(Values::from)));
        }
    }
    Ok(members)
}

/// A plain member is read where it lies, and a compressed one is unpacked once.
fn open(blob: &Blob, index: usize, header: &Header) -> Result<Dense> {
    let mut archive = ZipArchive::new(blob.stream()).map_err(unreadable)?;
    let file = archive.by_index(index).map_err(unreadable)?;
    let length = file.size();
    let mut layout = header.layout()?;
    layout.ensure_within(length)?;
    let stamp = blob.stamp().map(|stamp| format!("{stamp}, member {index}"));
    if let (CompressionMethod::Stored, Some(start)) = (file.compression(), file.data_start()) {
        layout.values.start += start;
        return Dense::new(blob.clone(), layout, stamp, None);
    }
    // Reading up to the end is what checks the member's checksum.
    let (unpacked, path) = unpack(file.take(length.saturating_add(1)))?;
    Dense::new(unpacked, layout, stamp, Some(path))
}

fn unreadable(cause: ZipError) -> Error {
    match cause {
        ZipError::Io(cause) if cause.get_ref().is_some_and(|inner| inner.is::<Error>()) => Error::io("", &cause),
        cause => bad_input!("this archive is cut or damaged ({cause}); copy or save it again"),
    }
}
