//! What a trace's header says.

use crate::overrides::FIELDS;
use crate::{Layout, Overrides};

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
    let [sx, sy, gx, gy, selev, sdepth, gelev] = std::array::from_fn(|index| {
        let ((_, byte, precise), scalar) = (FIELDS[index], scalars[index / 4]);
        let precise = extension.map(|extension| f64::from_be_bytes(order.word(extension, precise)));
        let value = match (overrides.fields.iter().rfind(|field| field.index == index), precise) {
            (Some(field), _) => scaled(field.read(order, headers), scalar),
            (_, Some(precise)) if precise != 0.0 => precise,
            _ => scaled(i32::from_be_bytes(order.word(headers, byte)).into(), scalar),
        };
        value * layout.units.in_metres()
    });
    // Some modelling programs state a source's depth twice: as itself, and as a negative elevation.
    let source_z = if sdepth == -selev { sdepth } else { sdepth - selev };
    TraceHeader {
        source: [sx, sy, source_z],
        receiver: [gx, gy, 0.0 - gelev],
        delay: delay(headers, layout, overrides),
        role: match short(29) {
            2 | 3 => Role::Dead,
            4..=10 | 18..=22 => Role::Auxiliary,
            _ => Role::Live,
        },
        is_geographic: overrides.units.is_none() && (2..=4).contains(&short(89)),
    }
}

pub(crate) fn delay(header: &[u8], layout: &Layout, overrides: &Overrides) -> f64 {
    let short = |byte| i16::from_be_bytes(layout.byte_order.word(header, byte));
    // Before revision 1 the scalar's bytes were free for any use.
    let is_scalar = layout.revision > 0 && [10, 100, 1000, 10000].contains(&short(215).unsigned_abs());
    overrides.delay.unwrap_or_else(|| scaled(short(109).into(), if is_scalar { short(215) } else { 1 }) / 1e3)
}

/// Dividing gives the nearest number to a decimal, where multiplying by 0.01 would not.
fn scaled(value: f64, scalar: i16) -> f64 {
    if scalar < 0 { value / -f64::from(scalar) } else { value * f64::from(scalar.max(1)) }
}

/// "SEG00001", in ASCII or EBCDIC.
fn is_first_extension(name: &[u8]) -> bool {
    name == b"SEG00001" || name == b"\xe2\xc5\xc7\xf0\xf0\xf0\xf0\xf1"
}
