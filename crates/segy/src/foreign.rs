//! Files of other formats, told by their first bytes, and the way to convert each.

use std::fmt;

use redatum_error::Result;
use redatum_storage::Blob;

use crate::layout::{FILE_HEADER, TRACE_HEADER};
use crate::{ByteOrder, Container, SampleFormat};

/// Bytes that are looked at, at the start of a file and in its middle.
const LOOK: u64 = 4096;
const HDF5_MAGIC: &[u8] = b"\x89HDF\r\n\x1a\n";

/// A known format that is not SEG-Y or SU. It displays as a sentence with the way out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ForeignFormat {
    name: &'static str,
    way_out: &'static str,
}

const fn known(name: &'static str, way_out: &'static str) -> ForeignFormat {
    ForeignFormat { name, way_out }
}

const BY_OBSPY: &str = "Read it with obspy.read, and save the traces as one array with numpy.save";
const BY_PANDAS: &str = "Read it with pandas, and save the traces as one array with numpy.save";
const NO_TRACES: &str = "Give the traces themselves, as SEG-Y, SU, .npy or Zarr";
const HDF5: ForeignFormat =
    known("an HDF5 file", "Convert it in Python: numpy.save('traces.npy', h5py.File(FILE)[NAME])");
const NETCDF: ForeignFormat =
    known("a netCDF file", "Convert it in Python: xarray.open_dataset(FILE).to_zarr('traces.zarr')");
const NETCDF_4: ForeignFormat = known("a netCDF-4 file, which is HDF5", NETCDF.way_out);
const MATLAB_HDF5: ForeignFormat =
    known("a MATLAB 7.3 file, which is HDF5", "Save it again with save(FILE, NAME, '-v7'), or convert it with h5py");
const ALONE: &str = "An array must hold the whole survey, and be given alone";
const SEG_2: ForeignFormat = known("a SEG-2 file", BY_OBSPY);
const SEG_D: ForeignFormat = known("a SEG-D file", "Convert it to SU with segdread, and set its coordinates");
const MINISEED: ForeignFormat = known("a miniSEED file", BY_OBSPY);
const RSF: ForeignFormat = known(
    "a Madagascar RSF or SEPlib file",
    "Convert it with sfsegywrite or sfsuwrite, or save its array with numpy.save",
);
const TEXT: ForeignFormat = known(
    "a text file, and no SEG-Y, SU or .npy file",
    "If it holds samples, convert it in Python: numpy.save('traces.npy', numpy.loadtxt(FILE).reshape(SHAPE))",
);
const RAW_FLOATS: ForeignFormat = known(
    "a file of raw floats, by its look, with no headers",
    "Convert it in Python: numpy.save('traces.npy', numpy.fromfile(FILE, 'f4').reshape(SHAPE)), with '>f4' if it is \
     big-endian; or add headers with suaddhead",
);

/// Formats that have fixed bytes at a fixed place. The first that fits counts.
const SIGNATURES: &[(usize, &[u8], ForeignFormat)] = &[
    (0, b"MATLAB 7.3", MATLAB_HDF5),
    (0, b"MATLAB 5.0", known("a MATLAB file", ALONE)),
    (0, b"\x93NUMPY", known("a NumPy array", ALONE)),
    (0, HDF5_MAGIC, HDF5),
    (512, HDF5_MAGIC, HDF5),
    (1024, HDF5_MAGIC, HDF5),
    (2048, HDF5_MAGIC, HDF5),
    (0, b"CDF\x01", NETCDF),
    (0, b"CDF\x02", NETCDF),
    (0, b"CDF\x05", NETCDF),
    (0, b"\x1f\x8b\x08", known("compressed with gzip", "Unpack it first, with gunzip")),
    (0, b"BZh", known("compressed with bzip2", "Unpack it first, with bunzip2")),
    (0, b"\xfd7zXZ\0", known("compressed with xz", "Unpack it first, with unxz")),
    (0, b"\x28\xb5\x2f\xfd", known("compressed with Zstandard", "Unpack it first, with unzstd")),
    (0, b"PK\x03\x04", known("a zip archive", "Unpack it first, with unzip")),
    (0, b"7z\xbc\xaf\x27\x1c", known("a 7-Zip archive", "Unpack it first, with 7z x")),
    (0, b"Rar!\x1a\x07", known("a RAR archive", "Unpack it first, with unrar x")),
    (257, b"ustar", known("a tar archive", "Unpack it first, with tar xf")),
    (0, b"PAR1", known("a Parquet table", BY_PANDAS)),
    (0, b"ARROW1", known("an Arrow or Feather table", BY_PANDAS)),
    (0, b"\x55\x3a\x01\x00", SEG_2),
    (0, b"\x3a\x55\x00\x01", SEG_2),
    (4, b"SD1.", SEG_D),
    (4, b"SD2.", SEG_D),
    (4, b"SD3.", SEG_D),
    (0, b"MS\x03", MINISEED),
    (0, b"VBS\0", known("a ZGY volume", "Export it as SEG-Y")),
    (0, b"\x89PNG", known("a PNG picture", NO_TRACES)),
    (0, b"\xff\xd8\xff", known("a JPEG picture", NO_TRACES)),
    (0, b"II*\0", known("a TIFF picture", NO_TRACES)),
    (0, b"%PDF", known("a PDF document", NO_TRACES)),
    (0, b"version https://git-lfs", known("a Git LFS pointer", "Fetch the file itself with git lfs pull")),
];

/// The format of a file that cannot be read as SEG-Y or SU, if it is a known one.
///
/// # Errors
/// If the file cannot be read.
pub fn foreign_format(blob: &Blob) -> Result<Option<ForeignFormat>> {
    let head = blob.read(0..LOOK)?;
    let extension = blob.path().extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let signed = SIGNATURES.iter().find(|(at, magic, _)| head.get(*at..).is_some_and(|rest| rest.starts_with(magic)));
    if let Some(&(_, _, format)) = signed {
        let is_netcdf = format == HDF5 && (extension.starts_with("nc") || contains(&head, b"_NCProperties"));
        return Ok(Some(if is_netcdf { NETCDF_4 } else { format }));
    }
    // The other formats have no sure sign, and a damaged SEG-Y file must not pass for one of them.
    let has_format_code = |order: ByteOrder| SampleFormat::of_code(u16::from_be_bytes(order.word(&head, 3225)));
    let is_whole = head.len() as u64 >= FILE_HEADER;
    let is_named_seismic = Container::of(blob.path()).is_some();
    let has_text_header = begins_with_text(&head) || is_named_seismic;
    if is_whole && has_text_header && ByteOrder::ALL.into_iter().any(|order| has_format_code(order).is_some()) {
        return Ok(None);
    }
    // An RSF header may be followed by its samples, after two form feeds.
    let text = head.split(|&byte| byte == 0x0c).next().unwrap_or_default();
    let is_plain = !text.is_empty() && text.iter().all(|&byte| byte >= b' ' || byte.is_ascii_whitespace());
    let is_cut_text_header = is_named_seismic && !is_whole && !text.contains(&b'\n');
    Ok(match head[..] {
        _ if is_plain && contains(text, b"n1=") && contains(text, b"in=") => Some(RSF),
        _ if is_plain && text.len() == head.len() && !is_cut_text_header && is_mostly_ascii(text) => Some(TEXT),
        [0x80, 2..=5, 1..=0xff, ..] if blob.read(blob.size() - 1..blob.size())? == b"." => Some(known(
            "a Python pickle",
            "Load it in Python, if you trust it, and save the traces as one array with numpy.save",
        )),
        _ if is_miniseed(&head) => Some(MINISEED),
        _ if is_sac(&head) => Some(known("a SAC file", BY_OBSPY)),
        _ if is_seg_d(&head) || ["segd", "sgd"].contains(&extension.as_str()) => Some(SEG_D),
        _ if extension.ends_with('@') => Some(RSF),
        _ => holds_floats(blob, &head, is_named_seismic)?.then_some(RAW_FLOATS),
    })
}

fn contains(bytes: &[u8], word: &[u8]) -> bool {
    bytes.windows(word.len()).any(|window| window == word)
}

/// Floats often pass for a few letters, but not for three lines of them.
fn begins_with_text(head: &[u8]) -> bool {
    head.iter().take(240).all(|&byte| byte >= b' ' || byte.is_ascii_whitespace())
}

fn is_mostly_ascii(text: &[u8]) -> bool {
    10 * text.iter().filter(|byte| byte.is_ascii()).count() >= 9 * text.len()
}

/// A record begins with its number in six digits, a letter for its quality, and a blank.
fn is_miniseed(head: &[u8]) -> bool {
    head.len() >= 48 && head[..6].iter().all(u8::is_ascii_digit) && b"DRQMV".contains(&head[6]) && head[7] <= b' '
}

/// The header has its version at byte 305, and −12345 for every name that is not set.
fn is_sac(head: &[u8]) -> bool {
    let has_version = |order: ByteOrder| matches!(u32::from_be_bytes(order.word(head, 305)), 6 | 7);
    head.len() >= 632 && ByteOrder::ALL.into_iter().any(has_version) && contains(&head[440..632], b"-12345")
}

/// The general header is in binary-coded decimal: the file's number, and then a format code such as 8058.
fn is_seg_d(head: &[u8]) -> bool {
    let is_decimal = |byte: &u8| byte >> 4 < 10 && byte & 0xf < 10;
    matches!(head, [_, _, 0x80 | 0x90, 0x15 | 0x22 | 0x24 | 0x36 | 0x38 | 0x42 | 0x44 | 0x48 | 0x58 | 0x80, ..])
        && head.get(4..11).is_some_and(|constants| constants.iter().all(is_decimal))
}

fn holds_floats(blob: &Blob, head: &[u8], is_named_seismic: bool) -> Result<bool> {
    if !blob.size().is_multiple_of(4) || head.len() < TRACE_HEADER {
        return Ok(false);
    }
    let middle = blob.size() / 8 * 4;
    let sample = [head, &blob.read(middle..middle + LOOK)?].concat();
    let holds_them = |order: ByteOrder| {
        let sizes: Vec<_> =
            sample.as_chunks::<4>().0.iter().map(|&word| f32::from_be_bytes(order.arrange(word)).abs()).collect();
        let is_usual = |size: &f32| *size > 1e-20;
        // The first bytes of a damaged SU file are zeros and small whole numbers.
        let has_no_header =
            !is_named_seismic || sizes[..TRACE_HEADER / 4].iter().all(is_usual) && !begins_with_text(head);
        has_no_header && sizes.iter().all(|&size| size < 1e20) && sizes.iter().any(is_usual)
    };
    Ok(ByteOrder::ALL.into_iter().any(holds_them))
}

impl fmt::Display for ForeignFormat {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "it is {}. {}", self.name, self.way_out)
    }
}
