//! Packed and missing values, as the CF conventions and xarray state them in an array's attributes.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use half::f16;
use redatum_error::{Result, bad_input, ensure};
use serde_json::Value;

use super::metadata::Metadata;
use crate::arrays::element::{Element, Number};

/// The fill values that can be data. Beyond them lie the usual marks, such as −999.25, −32768, 65535 and 10²⁰.
const ORDINARY_FILLS: std::ops::Range<f64> = -998.0..32767.0;

/// A value is its stored number × `scale` + `offset`, unless that number is one of the `marks` of a missing value.
pub(in crate::arrays) struct Packing {
    scale: f64,
    offset: f64,
    marks: Vec<f64>,
    is_nan_missing: bool,
}

impl Packing {
    pub(super) fn of(metadata: &Metadata, element: Element) -> Result<Self> {
        let stated = |key: &str| match metadata.attributes.get(key) {
            None | Some(Value::Null) => Ok(Vec::new()),
            Some(value) => numbers(value).ok_or_else(|| bad_input!("its {key} is {value}; it must be a number")),
        };
        let single = |key: &str, default: f64| match stated(key)?[..] {
            [] => Ok(default),
            [value] if value.is_finite() => Ok(value),
            ref values => Err(bad_input!("its {key} is {values:?}; it must be one finite number")),
        };
        let scale = single("scale_factor", 1.0)?;
        let offset = single("add_offset", 0.0)?;
        ensure!(scale != 0.0, "its scale_factor is 0, which leaves no data; correct or remove it");
        ensure!(offset == 0.0 || !element.is_complex, "it is complex, and has an add_offset; save it unpacked");
        ensure!(
            !metadata.attributes.contains_key("_Unsigned"),
            "it has the attribute _Unsigned; save it as float32, or in an unsigned type"
        );

        let mut marks = [stated("_FillValue")?, stated("missing_value")?].concat();
        let is_mark = |fill: &f64| metadata.is_xarray_version_2() || !(fill.is_nan() || ORDINARY_FILLS.contains(fill));
        marks.extend(numbers(metadata.field("fill_value")).unwrap_or_default().into_iter().filter(is_mark));
        let is_nan_missing = marks.iter().any(|mark| mark.is_nan());
        // Zero is every writer's default fill, and an ordinary sample or coordinate too.
        marks.retain(|&mark| !mark.is_nan() && (mark != 0.0 || offset != 0.0));
        for mark in &mut marks {
            // An attribute has more digits than the type that the mark was stored in.
            if element.number == Number::Float32 {
                *mark = f64::from(*mark as f32);
            } else if element.number == Number::Float16 {
                *mark = f16::from_f64(*mark).into();
            }
        }
        marks.dedup();
        Ok(Self { scale, offset, marks, is_nan_missing })
    }

    /// Whether [`Packing::unpack`] has anything to do.
    pub fn changes_values(&self) -> bool {
        self.scale != 1.0 || self.offset != 0.0 || self.has_marks()
    }

    /// Whether some number other than NaN stands for a missing value.
    pub fn has_marks(&self) -> bool {
        !self.marks.is_empty()
    }

    /// Whether the array says that NaN stands for a missing value.
    pub fn is_nan_missing(&self) -> bool {
        self.is_nan_missing
    }

    /// The value of a stored number, or NaN if it is missing.
    #[inline]
    pub fn unpack(&self, stored: f64) -> f64 {
        if self.marks.contains(&stored) { f64::NAN } else { stored * self.scale + self.offset }
    }
}

/// A number or a list of them. In version 3, xarray writes a float as its eight bytes in Base64.
fn numbers(value: &Value) -> Option<Vec<f64>> {
    let decoded = |text: &str| Some(f64::from_le_bytes(BASE64_STANDARD.decode(text).ok()?.try_into().ok()?));
    let number = |value: &Value| match value {
        Value::String(text) => text.parse().ok().or_else(|| decoded(text)),
        other => other.as_f64(),
    };
    match value {
        Value::Array(values) => values.iter().map(number).collect(),
        single => Some(vec![number(single)?]),
    }
}
