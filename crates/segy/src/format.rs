//! How numbers are stored.

use std::fmt;

use redatum_kernel::Isa;
use serde::{Deserialize, Serialize};

/// The order of the bytes in every number of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ByteOrder {
    /// The standard's.
    Big,
    /// That of most machines.
    Little,
}

impl ByteOrder {
    /// The standard's first.
    pub const ALL: [Self; 2] = [Self::Big, Self::Little];

    /// The `N` bytes from position `byte`, highest first.
    pub(crate) fn word<const N: usize>(self, bytes: &[u8], byte: usize) -> [u8; N] {
        self.arrange(*bytes[byte - 1..].first_chunk().expect("a field within its header"))
    }

    /// From this order to highest first, or back.
    pub(crate) fn arrange<const N: usize>(self, mut word: [u8; N]) -> [u8; N] {
        if self == Self::Little {
            word.reverse();
        }
        word
    }
}

impl fmt::Display for ByteOrder {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(["big", "little"][*self as usize])
    }
}

macro_rules! formats {
    ($($variant:ident = $code:literal, $name:literal, $bytes:literal, $value:expr;)*) => {
        /// The type of a sample, with its code in the binary header.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        pub enum SampleFormat {
            $(#[doc = $name] $variant = $code,)*
        }

        impl SampleFormat {
            /// All that are read.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Of one sample.
            pub fn bytes(self) -> usize {
                match self { $(Self::$variant => $bytes,)* }
            }

            /// Fills `samples` from as many as `bytes` holds.
            pub(crate) fn decode(self, order: ByteOrder, bytes: &[u8], samples: &mut [f32]) {
                match self { $(Self::$variant => convert::<$bytes>(order, bytes, samples, $value),)* }
            }
        }

        impl fmt::Display for SampleFormat {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.write_str(match self { $(Self::$variant => $name,)* })
            }
        }
    };
}

formats! {
    Ibm = 1, "ibm", 4, |word| from_ibm(u32::from_be_bytes(word));
    Int32 = 2, "int32", 4, |word| i32::from_be_bytes(word) as f32;
    Int16 = 3, "int16", 2, |word| i16::from_be_bytes(word).into();
    Ieee = 5, "ieee", 4, f32::from_be_bytes;
    Ieee64 = 6, "ieee64", 8, |word| f64::from_be_bytes(word) as f32;
    Int24 = 7, "int24", 3, |[high, middle, low]| (i32::from_be_bytes([high, middle, low, 0]) >> 8) as f32;
    Int8 = 8, "int8", 1, |word| i8::from_be_bytes(word).into();
    Int64 = 9, "int64", 8, |word| i64::from_be_bytes(word) as f32;
    Uint32 = 10, "uint32", 4, |word| u32::from_be_bytes(word) as f32;
    Uint16 = 11, "uint16", 2, |word| u16::from_be_bytes(word).into();
    Uint64 = 12, "uint64", 8, |word| u64::from_be_bytes(word) as f32;
    Uint24 = 15, "uint24", 3, |[high, middle, low]| u32::from_be_bytes([0, high, middle, low]) as f32;
    Uint8 = 16, "uint8", 1, |[byte]| byte.into();
}

impl SampleFormat {
    pub(crate) fn of_code(code: u16) -> Option<Self> {
        Self::ALL.iter().copied().find(|&format| format as u16 == code)
    }

    /// What messages call samples of this format.
    pub(crate) fn description(self) -> String {
        match self.is_integer() {
            true => format!("{}-bit integers", 8 * self.bytes()),
            false => format!("{} floats", self.to_string().to_uppercase()),
        }
    }

    pub(crate) fn is_integer(self) -> bool {
        !matches!(self, Self::Ibm | Self::Ieee | Self::Ieee64)
    }
}

fn convert<const N: usize>(order: ByteOrder, bytes: &[u8], samples: &mut [f32], value: impl Fn([u8; N]) -> f32) {
    let words = samples.iter_mut().zip(bytes.as_chunks::<N>().0);
    // A loop for each order, so that both become vector code.
    Isa::best().vectorise(
        #[inline(always)]
        || match order {
            ByteOrder::Big => words.for_each(|(sample, &word)| *sample = value(word)),
            ByteOrder::Little => words.for_each(|(sample, &word)| *sample = value(ByteOrder::Little.arrange(word))),
        },
    );
}

/// ± fraction × 2⁻²⁴ × 16^(exponent − 64). The product is exact in double precision, and so is rounded once.
#[inline(always)]
fn from_ibm(word: u32) -> f32 {
    let (sign, exponent) = (u64::from(word >> 31), u64::from(word >> 24 & 0x7f));
    let scale = f64::from_bits(sign << 63 | (4 * exponent + 1023 - 280) << 52);
    (f64::from((word & 0xff_ffff) as i32) * scale) as f32
}
