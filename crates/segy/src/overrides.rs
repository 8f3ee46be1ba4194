//! What the user knows better than the headers.

use std::fmt;
use std::str::FromStr;

use redatum_error::{Error, Result, bad_input, ensure};
use serde::{Deserialize, Serialize};

use crate::{ByteOrder, SampleFormat, Selection};

/// Each replaces what the headers say.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Overrides {
    /// Of the samples.
    pub format: Option<SampleFormat>,
    /// Of headers and samples.
    pub byte_order: Option<ByteOrder>,
    /// In a trace.
    pub samples: Option<usize>,
    /// Seconds between samples.
    pub dt: Option<f64>,
    /// The time of the first sample, in seconds.
    pub delay: Option<f64>,
    /// Of coordinates, elevations and depths.
    pub units: Option<Units>,
    /// As in the header: a factor if positive, a divisor if negative.
    pub coordinate_scalar: Option<i16>,
    /// Likewise, for elevations and depths.
    pub elevation_scalar: Option<i16>,
    /// Where the trace header's fields lie.
    pub fields: Vec<HeaderField>,
    /// The header values that a trace must have to belong to the survey.
    #[serde(default)]
    pub select: Vec<Selection>,
}

/// Stores keep a digest of this text, so a field that is added must not show while it is unused.
impl fmt::Debug for Overrides {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { format, byte_order, samples, dt, delay, units, coordinate_scalar, elevation_scalar, fields, select } =
            self;
        let mut text = formatter.debug_struct("Overrides");
        text.field("format", format).field("byte_order", byte_order).field("samples", samples);
        text.field("dt", dt).field("delay", delay).field("units", units);
        text.field("coordinate_scalar", coordinate_scalar).field("elevation_scalar", elevation_scalar);
        text.field("fields", fields);
        if !select.is_empty() {
            text.field("select", select);
        }
        text.finish()
    }
}

impl Overrides {
    /// Where the user says that the field with this index in [`FIELDS`] lies.
    pub(crate) fn field(&self, index: usize) -> Option<HeaderField> {
        self.fields.iter().rfind(|field| field.index == index).copied()
    }
}

/// Of lengths.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Units {
    /// Metres.
    Metres,
    /// International feet.
    Feet,
}

impl Units {
    /// Both.
    pub const ALL: [Self; 2] = [Self::Metres, Self::Feet];

    pub(crate) fn in_metres(self) -> f64 {
        if self == Self::Feet { 0.3048 } else { 1.0 }
    }
}

impl fmt::Display for Units {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(["metres", "feet"][*self as usize])
    }
}

/// The names that Seismic Unix gives to the fields of a position, and to the trace's code; where each lies in the
/// standard header, and in the first extension of revision 2. Byte 0 stands for nowhere.
pub(crate) const FIELDS: [(&str, usize, usize); 9] = [
    ("sx", 73, 97),
    ("sy", 77, 105),
    ("gx", 81, 113),
    ("gy", 85, 121),
    ("selev", 45, 49),
    ("sdepth", 49, 57),
    ("gelev", 41, 33),
    ("gdepth", 0, 41),
    ("trid", 29, 0),
];
/// The index of the trace's code in [`FIELDS`].
pub(crate) const TRID: usize = 8;

/// `NAME=BYTE`, with `:int16` or `:float` where it is no 32-bit integer. Byte 0 makes the field zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HeaderField {
    /// In [`FIELDS`].
    pub(crate) index: usize,
    byte: usize,
    format: SampleFormat,
}

impl HeaderField {
    pub(crate) fn read(self, order: ByteOrder, header: &[u8]) -> f64 {
        read_field(self.byte, self.format, order, header)
    }
}

/// The number at a byte of a trace's header; zero if it lies outside.
pub(crate) fn read_field(byte: usize, format: SampleFormat, order: ByteOrder, header: &[u8]) -> f64 {
    match format {
        _ if !(1..=241 - format.bytes()).contains(&byte) => 0.0,
        SampleFormat::Int16 => i16::from_be_bytes(order.word(header, byte)).into(),
        SampleFormat::Uint16 => u16::from_be_bytes(order.word(header, byte)).into(),
        SampleFormat::Ieee => f32::from_be_bytes(order.word(header, byte)).into(),
        _ => i32::from_be_bytes(order.word(header, byte)).into(),
    }
}

/// The type of a field, by the name that flags give it.
pub(crate) fn field_format(name: &str) -> Result<SampleFormat> {
    match name {
        "int32" => Ok(SampleFormat::Int32),
        "int16" => Ok(SampleFormat::Int16),
        "float" => Ok(SampleFormat::Ieee),
        other => Err(bad_input!("a field is int32, int16 or float, not {other}")),
    }
}

impl FromStr for HeaderField {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (text, names) = (text.trim().to_lowercase(), FIELDS.map(|field| field.0));
        let unreadable = || bad_input!("write NAME=BYTE, such as sx=181; the names are {}", names.join(", "));
        let (name, place) = text.split_once('=').ok_or_else(unreadable)?;
        let index = names.iter().position(|known| *known == name).ok_or_else(unreadable)?;
        let (byte, format) = place.split_once(':').unwrap_or((place, if index == TRID { "int16" } else { "int32" }));
        let format = field_format(format)?;
        let byte = byte.parse().map_err(|_| unreadable())?;
        ensure!(byte <= 241 - format.bytes(), "a field at byte {byte} would end beyond the header's 240");
        Ok(Self { index, byte, format })
    }
}
