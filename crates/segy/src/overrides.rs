//! What the user knows better than the headers.

use std::fmt;
use std::str::FromStr;

use redatum_error::{Error, Result, bad_input, ensure};
use serde::{Deserialize, Serialize};

use crate::{ByteOrder, SampleFormat};

/// Each replaces what the headers say.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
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

/// The names that Seismic Unix gives to the fields of a position; where each lies in the standard header, and in the
/// first extension of revision 2.
pub(crate) const FIELDS: [(&str, usize, usize); 7] = [
    ("sx", 73, 97),
    ("sy", 77, 105),
    ("gx", 81, 113),
    ("gy", 85, 121),
    ("selev", 45, 49),
    ("sdepth", 49, 57),
    ("gelev", 41, 33),
];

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
        match self.format {
            _ if !(1..=241 - self.format.bytes()).contains(&self.byte) => 0.0,
            SampleFormat::Int16 => i16::from_be_bytes(order.word(header, self.byte)).into(),
            SampleFormat::Ieee => f32::from_be_bytes(order.word(header, self.byte)).into(),
            _ => i32::from_be_bytes(order.word(header, self.byte)).into(),
        }
    }
}

impl FromStr for HeaderField {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (text, names) = (text.trim().to_lowercase(), FIELDS.map(|field| field.0));
        let unreadable = || bad_input!("write NAME=BYTE, such as sx=181; the names are {}", names.join(", "));
        let (name, place) = text.split_once('=').ok_or_else(unreadable)?;
        let (byte, format) = match place.split_once(':').unwrap_or((place, "int32")) {
            (byte, "int32") => (byte, SampleFormat::Int32),
            (byte, "int16") => (byte, SampleFormat::Int16),
            (byte, "float") => (byte, SampleFormat::Ieee),
            (_, other) => return Err(bad_input!("a field is int32, int16 or float, not {other}")),
        };
        let index = names.iter().position(|known| *known == name).ok_or_else(unreadable)?;
        let byte = byte.parse().map_err(|_| unreadable())?;
        ensure!(byte <= 241 - format.bytes(), "a field at byte {byte} would end beyond the header's 240");
        Ok(Self { index, byte, format })
    }
}
