//! Level 5 files, of MATLAB 5 to 7: tagged elements, of which each variable may be compressed on its own.

use std::io::{self, Read, Seek, SeekFrom};

use flate2::read::ZlibDecoder;
use redatum_error::{Error, Result, ensure};
use redatum_storage::Blob;

use super::{HEADER, damaged, plain_shape, text, unreadable, words};
use crate::arrays::dense::{Block, Dense, Layout, unpack};
use crate::arrays::element::{Element, Number};
use crate::arrays::member::{MOST_MEMBERS, Member, Values};

/// Types of element.
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
/// Classes of array, which are the lowest byte of its flags.
const CELL: u32 = 1;
const STRUCT: u32 = 2;
const SPARSE: u32 = 5;
const NUMERIC: std::ops::RangeInclusive<u32> = 6..=15;
/// Bits of an array's flags.
const LOGICAL: u32 = 0x200;
const COMPLEX: u32 = 0x800;
/// The most bytes of an array's flags, shape or names.
const LONGEST_FIELD: u64 = 1 << 20;
/// The most structs within each other that are looked into.
const DEEPEST: usize = 8;

/// The type and the extent of an element.
#[derive(Clone, Copy)]
struct Tag {
    kind: u32,
    /// Of its data.
    bytes: u64,
    /// From the tag's first byte to the data.
    to_data: u64,
    /// From the tag's first byte to the next element.
    to_next: u64,
}

impl Tag {
    fn parse(bytes: &[u8], is_big_endian: bool) -> Result<Self> {
        let [first, second] = words(bytes, is_big_endian)[..] else { return Err(damaged("it ends within a tag")) };
        match u64::from(first >> 16) {
            0 => {
                let bytes = u64::from(second);
                let padded = if first == COMPRESSED { bytes } else { bytes.next_multiple_of(8) };
                Ok(Self { kind: first, bytes, to_data: 8, to_next: 8 + padded })
            }
            // Up to four bytes of data take the place of the second word.
            bytes @ 1..=4 => Ok(Self { kind: first & 0xffff, bytes, to_data: 4, to_next: 8 }),
            _ => Err(damaged("a tag is not sound")),
        }
    }

    /// MATLAB stores whole numbers in the smallest type that holds them, whatever the class of their array.
    fn number(self) -> Option<Number> {
        Some(match self.kind {
            1 => Number::Int8,
            2 => Number::Uint8,
            3 => Number::Int16,
            4 => Number::Uint16,
            5 => Number::Int32,
            6 => Number::Uint32,
            7 => Number::Float32,
            9 => Number::Float64,
            12 => Number::Int64,
            13 => Number::Uint64,
            _ => return None,
        })
    }
}

/// An element at the top of a file.
#[derive(Clone)]
struct Variable {
    blob: Blob,
    is_big_endian: bool,
    start: u64,
    tag: Tag,
}

/// An array of numbers within a variable. Its places count from the start of the variable, once that is unpacked.
struct Numbers {
    name: String,
    shape: Vec<usize>,
    is_complex: bool,
    /// The place of the tag of the real parts.
    start: u64,
}

pub(super) fn members(blob: &Blob, is_big_endian: bool) -> Result<Vec<Member>> {
    let mut members = Vec::new();
    let mut start = HEADER;
    for _ in 0..MOST_MEMBERS {
        if start >= blob.size() {
            break;
        }
        let tag = Tag::parse(&blob.read(start..start + 8)?, is_big_endian)?;
        if start + tag.to_data + tag.bytes > blob.size() {
            return Err(damaged(format!("it ends within the variable at byte {start}")));
        }
        let variable = Variable { blob: blob.clone(), is_big_endian, start, tag };
        Walk { stream: variable.stream()?, position: 0, variable, members: &mut members }.array(None, 0)?;
        start += tag.to_next;
    }
    ensure!(start >= blob.size(), "it has more than {MOST_MEMBERS} variables; save the array alone");
    Ok(members)
}

impl Variable {
    /// The bytes of the variable as if it were not compressed, from its tag on.
    fn stream(&self) -> Result<Box<dyn Read>> {
        let is_compressed = self.tag.kind == COMPRESSED;
        let mut file = self.blob.stream();
        file.seek(SeekFrom::Start(self.start + if is_compressed { 8 } else { 0 })).map_err(failed)?;
        Ok(if is_compressed { Box::new(ZlibDecoder::new(file.take(self.tag.bytes))) } else { Box::new(file) })
    }

    fn open(&self, numbers: &Numbers) -> Result<Dense> {
        let (blob, first, unpacked) = if self.tag.kind == COMPRESSED {
            // No tag can state more, and reading up to the end is what checks the checksum.
            let (blob, path) = unpack(self.stream()?.take(u64::from(u32::MAX) + 16))?;
            (blob, 0, Some(path))
        } else {
            (self.blob.clone(), self.start, None)
        };
        let count = numbers.shape.iter().fold(1_u64, |count, &length| count.saturating_mul(length as u64));
        let mut next = first + numbers.start;
        let mut next_block = || {
            let tag = Tag::parse(&blob.read(next..next + 8)?, self.is_big_endian)?;
            let element = |number| Element { number, is_big_endian: self.is_big_endian, is_complex: false };
            let fits = |element: &Element| count.saturating_mul(element.bytes() as u64) == tag.bytes;
            let element = tag.number().map(element).filter(fits);
            let element = element.ok_or_else(|| damaged(format!("its values do not fill {:?}", numbers.shape)))?;
            let start = next + tag.to_data;
            next += tag.to_next;
            Ok::<_, Error>(Block { element, start })
        };
        let values = next_block()?;
        let imaginary = numbers.is_complex.then(next_block).transpose()?;
        let layout = Layout { shape: numbers.shape.clone(), is_column_major: true, values, imaginary };
        let stamp = self.blob.stamp().map(|stamp| format!("{stamp}, variable {}", numbers.name));
        Dense::new(blob, layout, stamp, unpacked)
    }
}

/// One pass through a variable, which reads no further than the last of its headers.
struct Walk<'a> {
    variable: Variable,
    stream: Box<dyn Read>,
    position: u64,
    members: &'a mut Vec<Member>,
}

impl Walk<'_> {
    /// Lists the array that begins here, and returns the place of the next. A struct's field is given its `name`.
    fn array(&mut self, name: Option<String>, depth: usize) -> Result<u64> {
        let is_big_endian = self.variable.is_big_endian;
        let tag = Tag::parse(&self.read(8)?, is_big_endian)?;
        let next = self.position - 8 + tag.to_next;
        if tag.kind != MATRIX || tag.bytes == 0 {
            return Ok(next);
        }
        let flags = words(&self.field()?, is_big_endian).first().copied().unwrap_or(LOGICAL);
        let class = flags & 0xff;
        if flags & LOGICAL != 0 || !(NUMERIC.contains(&class) || [CELL, STRUCT, SPARSE].contains(&class)) {
            return Ok(next);
        }
        let lengths = words(&self.field()?, is_big_endian);
        let shape = plain_shape(lengths.into_iter().map(|length| length as usize).collect());
        let name = name.unwrap_or(text(&self.field()?));
        // A variable with no name holds the innards of MATLAB's objects.
        if name.is_empty() || shape.contains(&0) {
            return Ok(next);
        }
        ensure!(self.members.len() < MOST_MEMBERS, "it has more than {MOST_MEMBERS} arrays; save the array alone");
        match class {
            STRUCT if shape.is_empty() && depth < DEEPEST => self.fields_of(&name, depth)?,
            STRUCT => self.members.push(unreadable(name, shape, "array of structs", "cat")),
            CELL => self.members.push(unreadable(name, shape, "cell array", "cat")),
            SPARSE => self.members.push(unreadable(name, shape, "sparse matrix", "full")),
            _ => {
                let is_complex = flags & COMPLEX != 0;
                let numbers = Numbers { name: name.clone(), shape: shape.clone(), is_complex, start: self.position };
                let variable = self.variable.clone();
                self.members.push(Member::new(name, shape, move || variable.open(&numbers).map(Values::from)));
            }
        }
        Ok(next)
    }

    /// Lists the fields of a single struct as `name.field`.
    fn fields_of(&mut self, name: &str, depth: usize) -> Result<()> {
        let name_bytes = words(&self.field()?, self.variable.is_big_endian).first().copied().unwrap_or(0);
        let names = self.field()?;
        let mut next = self.position;
        for field in names.chunks(name_bytes.max(1) as usize) {
            let gap = next.checked_sub(self.position).ok_or_else(|| damaged("a field overruns its length"))?;
            self.position += io::copy(&mut self.stream.by_ref().take(gap), &mut io::sink()).map_err(failed)?;
            next = self.array(Some(format!("{name}.{}", text(field))), depth + 1)?;
        }
        Ok(())
    }

    /// The data of the short element that begins here.
    fn field(&mut self) -> Result<Vec<u8>> {
        let mut bytes = self.read(8)?;
        let tag = Tag::parse(&bytes, self.variable.is_big_endian)?;
        if tag.bytes > LONGEST_FIELD {
            return Err(damaged(format!("an array's header claims {} bytes", tag.bytes)));
        }
        bytes.extend(self.read(tag.to_next - 8)?);
        Ok(bytes[tag.to_data as usize..][..tag.bytes as usize].to_vec())
    }

    fn read(&mut self, count: u64) -> Result<Vec<u8>> {
        let mut bytes = vec![0; count as usize];
        self.stream.read_exact(&mut bytes).map_err(failed)?;
        self.position += count;
        Ok(bytes)
    }
}

/// Tells a failure of the storage from one of the file.
fn failed(cause: io::Error) -> Error {
    if cause.get_ref().is_some_and(|inner| inner.is::<Error>()) { Error::io("", &cause) } else { damaged(cause) }
}
