//! The choice of vector instructions, made at run time because `cargo install` ignores our build flags.

use std::fmt;

use num_complex::Complex32;

use crate::pass::Task;
use crate::plain;
use crate::precision::Entry;
use crate::real::RealProduct;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
use crate::simd;

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Isa(Path);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Path {
    #[cfg(target_arch = "x86_64")]
    Avx512(simd::Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(simd::Avx2),
    #[cfg(target_arch = "aarch64")]
    Neon(simd::Neon),
    Plain,
}

/// Runs the first expression on the vector path that was detected, or else the second.
macro_rules! on_path {
    ($isa:expr, $simd:ident => $vector:expr, $plain:expr) => {
        match $isa.0 {
            #[cfg(target_arch = "x86_64")]
            Path::Avx512($simd) => $vector,
            #[cfg(target_arch = "x86_64")]
            Path::Avx2($simd) => $vector,
            #[cfg(target_arch = "aarch64")]
            Path::Neon($simd) => $vector,
            Path::Plain => $plain,
        }
    };
}

impl Isa {
    /// Safe scalar code: the twin that the others are tested against.
    pub const PLAIN: Self = Self(Path::Plain);

    /// Every path that runs here, fastest first.
    pub fn available() -> impl Iterator<Item = Self> {
        [
            #[cfg(target_arch = "x86_64")]
            simd::Avx512::detect().map(Path::Avx512),
            #[cfg(target_arch = "x86_64")]
            simd::Avx2::detect().map(Path::Avx2),
            #[cfg(target_arch = "aarch64")]
            simd::Neon::detect().map(Path::Neon),
            Some(Path::Plain),
        ]
        .into_iter()
        .flatten()
        .map(Self)
    }

    /// The fastest path that runs here.
    pub fn best() -> Self {
        Self::available().next().unwrap_or(Self::PLAIN)
    }

    /// Runs `work` with these instructions open to the compiler. Only what is inlined into it gains, so mark the
    /// closure and what it calls `#[inline(always)]`.
    pub fn vectorise<T>(self, work: impl FnOnce() -> T) -> T {
        on_path!(self, simd => simd.vectorise(work), work())
    }

    pub(crate) fn multiply<E: Entry>(self, task: Task<'_, E>) {
        on_path!(self, simd => simd.multiply(task), plain::multiply(task));
    }

    /// The floats in a vector. The plain path takes as many at a time as the narrowest of the others.
    pub fn lanes(self) -> usize {
        on_path!(self, simd => simd.lanes(), 4)
    }

    /// Asks for the cache lines at these addresses. Any will do, since nothing is read from them.
    pub fn prefetch<T>(self, addresses: impl Iterator<Item = *const T>) {
        on_path!(self, simd => addresses.for_each(|address| simd.fetch(address.cast())), drop(addresses));
    }

    /// Asks for the cache lines of a row's values at these places. The processor does not foresee a block's stations,
    /// which lie in many short runs.
    pub(crate) fn fetch(self, row: *const Complex32, places: &[u32]) {
        self.prefetch(places.iter().step_by(4).map(|&place| row.wrapping_add(place as usize)));
    }

    pub(crate) fn multiply_real(self, product: RealProduct<'_>) {
        on_path!(self, simd => simd.multiply_real(product), product.run_plainly());
    }

    /// Writes the entries times a factor. Their number is a multiple of 16.
    pub(crate) fn widen<E: Entry>(self, entries: &[E], factor: f32, floats: &mut [f32]) {
        on_path!(self, simd => simd.widen_all(entries, factor, floats), {
            floats.iter_mut().zip(entries).for_each(|(float, &entry)| *float = factor * entry.into());
        });
    }

    /// Fills the first receivers of a panel from its 32 rows, and returns how many.
    pub(crate) fn fill_panel(self, rows: &[f32], panel: &mut [f32]) -> usize {
        on_path!(self, simd => simd.fill_panel(rows, panel), 0)
    }

    pub(crate) fn sum(self, values: &[f32], streams: usize) -> f32 {
        on_path!(self, simd => simd.sum(values, streams), values.iter().sum())
    }
}

impl fmt::Display for Isa {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(on_path!(self, simd => simd.name(), "plain"))
    }
}
