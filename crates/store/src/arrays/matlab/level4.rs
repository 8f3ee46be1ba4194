//! Level 4 files: matrices one after the other, each with five numbers and its name before it.

use redatum_error::{Result, bad_input, ensure};
use redatum_storage::Blob;

use super::{SAVE_AGAIN, damaged, plain_shape, text, unreadable, words};
use crate::arrays::dense::{Block, Dense, Layout};
use crate::arrays::element::{Element, Number};
use crate::arrays::member::{MOST_MEMBERS, Member, Values};

const HEADER: u64 = 20;
const LONGEST_NAME: u32 = 4096;
/// The types of number, by the tens of a matrix's type code.
const NUMBERS: [Number; 6] =
    [Number::Float64, Number::Float32, Number::Int32, Number::Int16, Number::Uint16, Number::Uint8];
/// The kinds of matrix, by the last digit of the type code. The one between them is text.
const FULL: u32 = 0;
const SPARSE: u32 = 2;

struct Header {
    element: Element,
    kind: u32,
    rows: u32,
    columns: u32,
    is_complex: bool,
    name_bytes: u32,
}

impl Header {
    /// The thousands of the type code are 0 in a little-endian file, and 1 in a big-endian one.
    fn parse(bytes: &[u8], is_big_endian: bool) -> Option<Self> {
        let [code, rows, columns, imaginary, name_bytes] = words(bytes, is_big_endian)[..] else { return None };
        let number = *NUMBERS.get((code % 1000 / 10) as usize)?;
        let element = Element { number, is_big_endian, is_complex: false };
        let is_sound = code / 1000 == u32::from(is_big_endian)
            && code % 10 <= SPARSE
            && imaginary <= 1
            && (1..=LONGEST_NAME).contains(&name_bytes);
        is_sound.then_some(Self { element, kind: code % 10, rows, columns, is_complex: imaginary == 1, name_bytes })
    }
}

pub(super) fn members(blob: &Blob) -> Result<Vec<Member>> {
    let mut members = Vec::new();
    let mut next = 0;
    for _ in 0..MOST_MEMBERS {
        let bytes = blob.read(next..next + HEADER)?;
        let header = Header::parse(&bytes, false).or(Header::parse(&bytes, true)).ok_or_else(|| match next {
            0 => bad_input!("it is no MATLAB file of version 4 to 7; it may be text. {SAVE_AGAIN}"),
            _ => damaged(format!("no matrix begins at byte {next}")),
        })?;
        let start = next + HEADER + u64::from(header.name_bytes);
        let name = text(&blob.read(next + HEADER..start)?);
        let count = u64::from(header.rows) * u64::from(header.columns);
        let part_bytes = count.saturating_mul(header.element.bytes() as u64);
        next = start.saturating_add(part_bytes.saturating_mul(1 + u64::from(header.is_complex)));
        if next > blob.size() {
            return Err(damaged(format!("it ends within {name:?}")));
        }
        let shape = plain_shape(vec![header.rows as usize, header.columns as usize]);
        if header.kind == SPARSE {
            members.push(unreadable(name, shape, "sparse matrix", "full"));
        } else if header.kind == FULL && count > 0 {
            let values = Block { element: header.element, start };
            let imaginary = header.is_complex.then_some(Block { start: start + part_bytes, ..values });
            let layout = Layout { shape: shape.clone(), is_column_major: true, values, imaginary };
            let stamp = blob.stamp().map(|stamp| format!("{stamp}, variable {name}"));
            let blob = blob.clone();
            let open = move || Dense::new(blob.clone(), layout.clone(), stamp.clone(), None).map(Values::from);
            members.push(Member::new(name, shape, open));
        }
        if next == blob.size() {
            break;
        }
    }
    ensure!(next == blob.size(), "it has more than {MOST_MEMBERS} variables; save the array alone");
    Ok(members)
}
