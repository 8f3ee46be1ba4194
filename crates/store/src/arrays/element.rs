//! The types of number that arrays are saved in.

use half::{bf16, f16};

/// The type of a real number, or of each part of a complex one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Number {
    Bfloat16,
    Float16,
    Float32,
    Float64,
    Int8,
    Int16,
    Int32,
    Int64,
    Uint8,
    Uint16,
    Uint32,
    Uint64,
}

/// How one element of an array is stored.
#[derive(Clone, Copy, Debug)]
pub(super) struct Element {
    pub number: Number,
    pub is_big_endian: bool,
    /// Whether an imaginary part follows each real one.
    pub is_complex: bool,
}

impl Element {
    /// The real numbers in one element.
    pub fn parts(self) -> usize {
        1 + usize::from(self.is_complex)
    }

    /// The size of one element.
    pub fn bytes(self) -> usize {
        self.parts()
            * match self.number {
                Number::Int8 | Number::Uint8 => 1,
                Number::Bfloat16 | Number::Float16 | Number::Int16 | Number::Uint16 => 2,
                Number::Float32 | Number::Int32 | Number::Uint32 => 4,
                Number::Float64 | Number::Int64 | Number::Uint64 => 8,
            }
    }

    /// Appends the numbers in `bytes` to `values`, a complex one as two.
    pub fn decode<T>(self, bytes: &[u8], values: &mut Vec<T>, narrow: impl Fn(f64) -> T) {
        macro_rules! read {
            ($type:ty, $widen:expr) => {{
                let words = bytes.as_chunks().0.iter();
                let convert = |value: $type| narrow($widen(value));
                if self.is_big_endian {
                    values.extend(words.map(|&word| convert(<$type>::from_be_bytes(word))))
                } else {
                    values.extend(words.map(|&word| convert(<$type>::from_le_bytes(word))))
                }
            }};
        }
        match self.number {
            Number::Bfloat16 => read!(bf16, f64::from),
            Number::Float16 => read!(f16, f64::from),
            Number::Float32 => read!(f32, f64::from),
            Number::Float64 => read!(f64, f64::from),
            Number::Int8 => read!(i8, f64::from),
            Number::Int16 => read!(i16, f64::from),
            Number::Int32 => read!(i32, f64::from),
            Number::Int64 => read!(i64, |value| value as f64),
            Number::Uint8 => read!(u8, f64::from),
            Number::Uint16 => read!(u16, f64::from),
            Number::Uint32 => read!(u32, f64::from),
            Number::Uint64 => read!(u64, |value| value as f64),
        }
    }
}
