//! What a trace's header says.

use crate::overrides::{FIELDS, TRID, read_field};
use crate::time_axis::TimeFields;
use crate::{Layout, Overrides, SampleFormat, TraceCode};

/// What a trace is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Seismic data.
    Live,
    /// Marked dead or dummy, or all zeros.
    Dead,
    /// A time break, a sweep, a signature or the like.
    Auxiliary,
}

/// In metres and seconds, with z down.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TraceHeader {
    /// (x, y, z)
    pub source: [f64; 3],
    /// (x, y, z)
    pub receiver: [f64; 3],
    /// The time of the first sample.
    pub delay: f64,
    /// What it is for.
    pub role: Role,
    /// Whether x and y are said to be longitude and latitude.
    pub is_geographic: bool,
}

/// Reads the `headers` of one trace: the standard one, and any extensions.
pub(crate) fn read(headers: &[u8], layout: &Layout, overrides: &Overrides) -> TraceHeader {
    let order = layout.byte_order;
    let short = |byte| i16::from_be_bytes(order.word(headers, byte));
    let extension = headers.get(240..480).filter(|extension| is_first_extension(&extension[232..]));
    let scalars = [overrides.coordinate_scalar.unwrap_or(short(71)), overrides.elevation_scalar.unwrap_or(short(69))];
    let [sx, sy, gx, gy, selev, sdepth, gelev, gdepth] = std::array::from_fn(|index| {
        let ((_, byte, precise), scalar) = (FIELDS[index], scalars[index / 4]);
        let precise = extension.map(|extension| f64::from_be_bytes(order.word(extension, precise)));
        let value = match (overrides.field(index), precise) {
            (Some(field), _) => scaled(field.read(order, headers), scalar),
            (_, Some(precise)) if precise != 0.0 => precise,
            _ => scaled(read_field(byte, SampleFormat::Int32, order, headers), scalar),
        };
        value * layout.units.in_metres()
    });
    TraceHeader {
        source: [sx, sy, below_datum(sdepth, selev)],
        receiver: [gx, gy, below_datum(gdepth, gelev)],
        delay: delay(headers, layout, overrides),
        role: code(headers, layout, overrides).role(),
        is_geographic: overrides.units.is_none() && (2..=4).contains(&short(89)),
    }
}

/// The z of a point that lies at `depth` under a surface at `elevation`.
fn below_datum(depth: f64, elevation: f64) -> f64 {
    // Some modelling programs state a depth twice: as itself and as a negative elevation, each cut to millimetres on
    // its own; or as the same negative number in both fields.
    if depth != 0.0 && elevation != 0.0 && (depth + elevation).abs() < 1.5e-3 {
        depth
    } else if depth < 0.0 && depth == elevation {
        -depth
    } else {
        depth - elevation
    }
}

pub(crate) fn delay(header: &[u8], layout: &Layout, overrides: &Overrides) -> f64 {
    overrides.delay.unwrap_or_else(|| TimeFields::read(header, layout).start())
}

pub(crate) fn code(header: &[u8], layout: &Layout, overrides: &Overrides) -> TraceCode {
    let order = layout.byte_order;
    let moved = overrides.field(TRID).map(|field| field.read(order, header) as i16);
    TraceCode::new(moved.unwrap_or_else(|| i16::from_be_bytes(order.word(header, FIELDS[TRID].1))), layout)
}

/// The size of the offset that the header states, and the header's own scalar for coordinates.
pub(crate) fn stated_offset(header: &[u8], layout: &Layout) -> (f64, i16) {
    let order = layout.byte_order;
    (read_field(37, SampleFormat::Int32, order, header).abs(), i16::from_be_bytes(order.word(header, 71)))
}

/// Dividing gives the nearest number to a decimal, where multiplying by 0.01 would not.
pub(crate) fn scaled(value: f64, scalar: i16) -> f64 {
    if scalar < 0 { value / -f64::from(scalar) } else { value * f64::from(scalar.max(1)) }
}

/// "SEG00001", in ASCII or EBCDIC.
fn is_first_extension(name: &[u8]) -> bool {
    name == b"SEG00001" || name == b"\xe2\xc5\xc7\xf0\xf0\xf0\xf0\xf1"
}
