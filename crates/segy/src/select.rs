//! Choosing traces by a value in their headers.

use std::fmt;
use std::str::FromStr;

use redatum_error::{Error, Result, bad_input, ensure};
use serde::{Deserialize, Serialize};

use crate::overrides::{field_format, read_field};
use crate::{ByteOrder, SampleFormat};

/// The names of the header's fields in Seismic Unix, and from byte 181 in segyio. Each run of names gives its first
/// byte and the type of its fields, which follow each other.
const KEYS: [(usize, SampleFormat, &str); 10] = [
    (1, SampleFormat::Int32, "tracl tracr fldr tracf ep cdp cdpt"),
    (29, SampleFormat::Int16, "trid nvs nhs duse"),
    (37, SampleFormat::Int32, "offset gelev selev sdepth gdel sdel swdep gwdep"),
    (69, SampleFormat::Int16, "scalel scalco"),
    (73, SampleFormat::Int32, "sx sy gx gy"),
    (89, SampleFormat::Int16, "counit wevel swevel sut gut sstat gstat tstat laga lagb delrt muts mute"),
    (115, SampleFormat::Uint16, "ns dt"),
    (
        119,
        SampleFormat::Int16,
        "gain igc igi corr sfs sfe slen styp stas stae tatyp afilf afils nofilf nofils lcf hcf lcs hcs year day hour \
         minute sec timbas trwf grnors grnofr grnlof gaps otrav",
    ),
    (181, SampleFormat::Int32, "cdpx cdpy iline xline sp"),
    (201, SampleFormat::Int16, "scalsp trunit"),
];

/// `KEY=VALUE`, where the key is a field's name or its first byte. The value is as stored, before any scalar.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Selection {
    key: Key,
    value: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Key {
    byte: usize,
    format: SampleFormat,
}

impl Selection {
    /// What this header holds in the field that is selected by.
    pub(crate) fn found_in(self, order: ByteOrder, header: &[u8]) -> Self {
        Self { value: read_field(self.key.byte, self.key.format, order, header), ..self }
    }

    /// Whether the header has, for every key among `selections`, one of the values given for that key.
    pub(crate) fn admit(selections: &[Self], order: ByteOrder, header: &[u8]) -> bool {
        selections.iter().all(|selection| selections.contains(&selection.found_in(order, header)))
    }
}

fn named_keys() -> impl Iterator<Item = (&'static str, Key)> {
    KEYS.into_iter().flat_map(|(first, format, names)| {
        let keys = (first..).step_by(format.bytes()).map(move |byte| Key { byte, format });
        names.split(' ').zip(keys)
    })
}

impl FromStr for Key {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if let Some((_, key)) = named_keys().find(|(name, _)| *name == text) {
            return Ok(key);
        }
        let (byte, format) = text.split_once(':').map_or((text, None), |(byte, format)| (byte, Some(format)));
        let byte = byte.parse().map_err(|_| {
            bad_input!("{text} is no key. Give SU's name, such as trid, fldr, tracf or gelev, or a byte, such as 29")
        })?;
        let usual = named_keys().find(|(_, key)| key.byte == byte).map_or(SampleFormat::Int32, |(_, key)| key.format);
        let format = format.map_or(Ok(usual), field_format)?;
        ensure!(
            (1..=241 - format.bytes()).contains(&byte),
            "a field of {format} at byte {byte} lies outside the header's bytes, 1 to 240"
        );
        Ok(Self { byte, format })
    }
}

impl FromStr for Selection {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.to_lowercase();
        let (key, value) = text.split_once('=').ok_or_else(|| bad_input!("write KEY=VALUE, such as trid=11"))?;
        let key: Key = key.trim().parse()?;
        let value = match key.format == SampleFormat::Ieee {
            true => value.trim().parse::<f32>().ok().filter(|value| value.is_finite()).map(f64::from),
            false => value.trim().parse::<i32>().ok().map(f64::from),
        };
        let value = value.ok_or_else(|| bad_input!("the value must be one number, as the header stores it"))?;
        Ok(Self { key, value })
    }
}

impl fmt::Display for Selection {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match named_keys().find(|(_, key)| *key == self.key) {
            Some((name, _)) => write!(formatter, "{name}={}", self.value),
            None => write!(formatter, "{}={}", self.key.byte, self.value),
        }
    }
}
