//! NumPy's .npz archives.

use std::io::{self, Read};

use redatum_error::{Error, Result, bad_input};
use redatum_storage::Blob;
use zip::result::ZipError;
use zip::{CompressionMethod, ZipArchive};

use super::choose;
use super::npy::{Header, LONGEST_HEADER, Npy};

pub(super) const MAGIC: &[u8] = b"PK\x03\x04";
/// Arrays that are looked at.
const MOST_MEMBERS: usize = 1000;

/// A plain member is read where it lies. A compressed one can only be read from its start, so it is unpacked once.
pub(super) fn open(blob: Blob, wanted: Option<&str>) -> Result<Npy> {
    let mut archive = ZipArchive::new(blob.stream()).map_err(unreadable)?;
    let mut members = Vec::new();
    for index in 0..archive.len().min(MOST_MEMBERS) {
        let (mut member, mut head) = (archive.by_index(index).map_err(unreadable)?, Vec::new());
        member.by_ref().take(LONGEST_HEADER as u64).read_to_end(&mut head).map_err(|cause| unreadable(cause.into()))?;
        if let Ok(header) = Header::parse(&head, member.size()) {
            let name = String::from_utf8_lossy(member.name_raw()).trim_end_matches(".npy").to_owned();
            members.push((name, header.shape.clone(), (index, header)));
        }
    }
    let (index, header) = choose(members, wanted)?;
    let mut member = archive.by_index(index).map_err(unreadable)?;
    let stamp = blob.stamp().map(|stamp| format!("{stamp}, member {index}"));
    if let (CompressionMethod::Stored, Some(start)) = (member.compression(), member.data_start()) {
        return Ok(Npy::within(blob, start, header, stamp));
    }
    let spare = |cause| Error::io("unpacking it into the folder that TMPDIR names", &cause);
    let (mut unpacked, length) = (tempfile::NamedTempFile::new().map_err(spare)?, member.size());
    io::copy(&mut member.by_ref().take(length + 1), &mut unpacked).map_err(|cause| match cause.kind() {
        io::ErrorKind::InvalidData | io::ErrorKind::InvalidInput => unreadable(cause.into()),
        _ => spare(cause),
    })?;
    Ok(Npy::within(Blob::open(unpacked.path())?, 0, header, stamp).keeping(unpacked.into_temp_path()))
}

fn unreadable(cause: ZipError) -> Error {
    match cause {
        ZipError::Io(cause) if cause.get_ref().is_some_and(|inner| inner.is::<Error>()) => Error::io("", &cause),
        cause => bad_input!("this archive is cut or damaged ({cause}); copy or save it again"),
    }
}
