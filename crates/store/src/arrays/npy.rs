//! The header of NumPy's .npy files.

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};
use redatum_error::{Result, bad_input, ensure};
use redatum_storage::Blob;

use super::dense::{Block, Dense, Layout};
use super::element::{Element, Number};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
/// The header of a plain array takes 128 bytes.
pub(super) const LONGEST_HEADER: usize = 4096;

/// What a header says, whether or not the values can be read.
pub(super) struct Header {
    fields: NpyHeader,
    bytes: u64,
}

/// Opens a file that holds one array.
pub(super) fn open(blob: Blob) -> Result<Dense> {
    let layout = Header::parse(&blob.read(0..LONGEST_HEADER as u64)?)?.layout()?;
    let stamp = blob.stamp().map(String::from);
    Dense::new(blob, layout, stamp, None)
}

impl Header {
    pub fn parse(head: &[u8]) -> Result<Self> {
        ensure!(head.starts_with(MAGIC) && head.len() >= 12, "this is not a .npy file; save the array with numpy.save");
        let start = match head[6] {
            1 => 10 + usize::from(u16::from_le_bytes([head[8], head[9]])),
            _ => 12 + u32::from_le_bytes([head[8], head[9], head[10], head[11]]) as usize,
        };
        // The parser recurses on brackets, and takes the header's length on trust.
        let is_plain = |header: &&[u8]| header[10..].iter().filter(|byte| b"([{".contains(byte)).count() <= 3;
        let header = head.get(..start).filter(is_plain).and_then(|header| NpyHeader::from_reader(header).ok());
        let header = header
            .ok_or_else(|| bad_input!("its .npy header is damaged, or is not that of a plain array of numbers"))?;
        Ok(Self { fields: header, bytes: start as u64 })
    }

    pub fn shape(&self) -> Vec<usize> {
        self.fields.shape().iter().map(|&length| length as usize).collect()
    }

    /// Whether the array holds numbers, and not text, truth values or objects.
    pub fn is_numeric(&self) -> bool {
        let numeric = [TypeChar::Float, TypeChar::Complex, TypeChar::Int, TypeChar::Uint];
        matches!(self.fields.dtype(), DType::Plain(text) if numeric.contains(&text.type_char()))
    }

    /// Where the values lie, counting from the header's first byte.
    pub fn layout(&self) -> Result<Layout> {
        let descr = self.fields.dtype().descr();
        let unreadable = || bad_input!("it holds {descr}, not plain numbers; save it as float32");
        let DType::Plain(text) = self.fields.dtype() else { return Err(unreadable()) };
        let number = match (text.type_char(), text.size_field()) {
            (TypeChar::Float, 2) => Number::Float16,
            (TypeChar::Float, 4) | (TypeChar::Complex, 8) => Number::Float32,
            (TypeChar::Float, 8) | (TypeChar::Complex, 16) => Number::Float64,
            (TypeChar::Float | TypeChar::Complex, _) => {
                return Err(bad_input!(
                    "it holds {descr}, a longdouble, whose bits differ from machine to machine; save it as float64"
                ));
            }
            (TypeChar::Int, 1) => Number::Int8,
            (TypeChar::Int, 2) => Number::Int16,
            (TypeChar::Int, 4) => Number::Int32,
            (TypeChar::Int, 8) => Number::Int64,
            (TypeChar::Uint, 1) => Number::Uint8,
            (TypeChar::Uint, 2) => Number::Uint16,
            (TypeChar::Uint, 4) => Number::Uint32,
            (TypeChar::Uint, 8) => Number::Uint64,
            _ => return Err(unreadable()),
        };
        let is_big_endian = text.endianness() == Endianness::Big;
        let element = Element { number, is_big_endian, is_complex: text.type_char() == TypeChar::Complex };
        Ok(Layout {
            shape: self.shape(),
            is_column_major: self.fields.order() == Order::Fortran,
            values: Block { element, start: self.bytes },
            imaginary: None,
        })
    }
}

/// What comes before the little-endian values of a float32 array in standard order.
pub fn npy_header(shape: &[usize]) -> Vec<u8> {
    let lengths: String = shape.iter().map(|length| format!("{length}, ")).collect();
    let text = format!("{{'descr': '<f4', 'fortran_order': False, 'shape': ({lengths}), }}");
    [MAGIC, &[1, 0, 118, 0], format!("{text:117}\n").as_bytes()].concat()
}
