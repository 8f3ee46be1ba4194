//! The floats that a kernel is kept in. Products widen them in registers, and sum in f32.

use std::fmt;

use bytemuck::Pod;
use half::f16;
use half::slice::HalfFloatSliceExt;

/// The width of a stored number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Precision {
    /// Single.
    #[default]
    F32,
    /// Half, with a scale for each tile.
    F16,
}

impl Precision {
    /// Both.
    pub const ALL: [Self; 2] = [Self::F32, Self::F16];

    /// Of one real number.
    pub fn bytes(self) -> usize {
        [4, 2][self as usize]
    }

    /// Rounds `values` in place, and returns them as they are stored.
    pub(crate) fn round(self, values: &mut [f32]) -> Vec<u8> {
        if self == Self::F32 {
            return bytemuck::cast_slice(values).to_vec();
        }
        let mut halves = vec![f16::ZERO; values.len()];
        halves.convert_from_f32_slice(values);
        halves.convert_to_f32_slice(values);
        bytemuck::cast_slice(&halves).to_vec()
    }
}

impl fmt::Display for Precision {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(["f32", "f16"][*self as usize])
    }
}

/// `f32` or `f16`.
pub(crate) trait Entry: Pod + Into<f32> + Send + Sync {}
impl Entry for f32 {}
impl Entry for f16 {}
