//! Wavefields as callers hold them.

use ndarray::{Array3, ArrayView3};
use num_complex::Complex32;
use redatum_error::{Result, bad_input};

use crate::{Domain, Space};

/// A block of columns, `[column, trace, sample]`. Each column is a problem of its own, unless a solve
/// couples them.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Field {
    /// Traces in time.
    Time(Array3<f32>),
    /// Spectra.
    Frequency(Array3<Complex32>),
}

impl Field {
    /// The shape of one column.
    pub fn space(&self) -> Space {
        match self {
            Self::Time(array) => Space::time(array.dim().1, array.dim().2),
            Self::Frequency(array) => Space::frequency(array.dim().1, array.dim().2),
        }
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        match self {
            Self::Time(array) => array.dim().0,
            Self::Frequency(array) => array.dim().0,
        }
    }

    /// Its traces, if it is in time.
    pub fn time(&self) -> Option<ArrayView3<'_, f32>> {
        if let Self::Time(array) = self { Some(array.view()) } else { None }
    }

    /// Its spectra, if it is in frequency.
    pub fn frequency(&self) -> Option<ArrayView3<'_, Complex32>> {
        if let Self::Frequency(array) = self { Some(array.view()) } else { None }
    }

    #[doc(hidden)]
    pub fn zeros(columns: usize, space: Space) -> Self {
        let shape = (columns, space.traces, space.samples);
        match space.domain {
            Domain::Time => Self::Time(Array3::zeros(shape)),
            Domain::Frequency => Self::Frequency(Array3::zeros(shape)),
        }
    }

    /// All samples as floats, if they lie in standard order.
    #[doc(hidden)]
    pub fn floats(&self) -> Option<&[f32]> {
        match self {
            Self::Time(array) => array.as_slice(),
            Self::Frequency(array) => array.as_slice().map(bytemuck::cast_slice),
        }
    }

    #[doc(hidden)]
    pub fn floats_mut(&mut self) -> Option<&mut [f32]> {
        match self {
            Self::Time(array) => array.as_slice_mut(),
            Self::Frequency(array) => array.as_slice_mut().map(bytemuck::cast_slice_mut),
        }
    }

    #[doc(hidden)]
    pub fn into_standard_order(self) -> Self {
        if self.floats().is_some() {
            return self;
        }
        match self {
            Self::Time(array) => Self::Time(array.as_standard_layout().into_owned()),
            Self::Frequency(array) => Self::Frequency(array.as_standard_layout().into_owned()),
        }
    }

    pub(crate) fn check_finite(&self) -> Result<()> {
        let position = match self {
            Self::Time(array) => array.iter().position(|value| !value.is_finite()),
            Self::Frequency(array) => array.iter().position(|value| !value.is_finite()),
        };
        position.map_or(Ok(()), |at| {
            let Space { traces, samples, .. } = self.space();
            let (column, trace, sample) = (at / samples / traces, at / samples % traces, at % samples);
            Err(bad_input!("column {column}, trace {trace}, sample {sample} is NaN or infinite; set it to zero"))
        })
    }
}

impl From<Array3<f32>> for Field {
    fn from(traces: Array3<f32>) -> Self {
        Self::Time(traces)
    }
}

impl From<Array3<Complex32>> for Field {
    fn from(spectra: Array3<Complex32>) -> Self {
        Self::Frequency(spectra)
    }
}
