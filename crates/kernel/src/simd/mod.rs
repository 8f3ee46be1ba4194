//! The product in vector instructions: one algorithm, written over the few operations of [`Simd`].

#[cfg(target_arch = "aarch64")]
mod neon;
mod product;
mod real;
mod terms;
mod tiles;
#[cfg(target_arch = "x86_64")]
mod x86;

#[cfg(target_arch = "aarch64")]
pub(crate) use neon::Neon;
#[cfg(target_arch = "x86_64")]
pub(crate) use x86::{Avx2, Avx512};

/// An instruction set. A value of the type exists only once the processor is known to have it.
trait Simd: Copy {
    type Vector: Copy;
    /// Floats in a vector; it divides the panel.
    const LANES: usize;

    fn splat(self, value: f32) -> Self::Vector;
    fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn sub(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// a b + c
    fn mul_add(self, a: Self::Vector, b: Self::Vector, c: Self::Vector) -> Self::Vector;
    fn add_lanes(self, a: Self::Vector) -> f32;
    /// Asks for a cache line. Any address will do, since nothing is read from it.
    fn prefetch(self, at: *const u8);
    /// Reads the first `LANES` floats. The check on the length folds away wherever that is a constant.
    fn load(self, from: &[f32]) -> Self::Vector;
    /// The same from the bits of half-precision floats.
    fn load_halves(self, from: &[u16]) -> Self::Vector;
    /// Whichever of the two suits the entries.
    #[inline(always)]
    fn widen<E: crate::precision::Entry>(self, from: &[E]) -> Self::Vector {
        let from = &from[..Self::LANES];
        if size_of::<E>() == 2 {
            self.load_halves(bytemuck::cast_slice(from))
        } else {
            self.load(bytemuck::cast_slice(from))
        }
    }
    /// Writes the first `LANES` floats.
    fn store(self, to: &mut [f32], value: Self::Vector);
    /// Transposes a square of `LANES` by `LANES` floats, whose rows lie a stride apart.
    fn transpose(self, from: &[f32], from_stride: usize, to: &mut [f32], to_stride: usize);
}

/// Declares the proof that an instruction set is present, and the functions that are compiled for it.
/// `$vectors` is the height of the register tile.
macro_rules! entry_points {
    ($type:ident, $name:literal, $features:literal, $detected:expr, $vectors:literal) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) struct $type(());

        impl $type {
            pub fn detect() -> Option<Self> {
                $detected.then_some(Self(()))
            }

            pub fn name(self) -> &'static str {
                $name
            }

            pub fn vectorise<T>(self, work: impl FnOnce() -> T) -> T {
                #[target_feature(enable = $features)]
                unsafe fn enabled<T>(work: impl FnOnce() -> T) -> T {
                    work()
                }
                // SAFETY: `self` comes only from `detect`, which found these features.
                unsafe { enabled(work) }
            }

            pub fn multiply<E: crate::precision::Entry>(self, task: crate::pass::Task<'_, E>) {
                super::product::with_scratch(|scratch| {
                    self.vectorise(
                        #[inline(always)]
                        || super::product::multiply::<Self, E, $vectors>(self, task, scratch),
                    )
                });
            }

            #[inline(always)]
            pub fn fetch(self, at: *const u8) {
                self.prefetch(at);
            }

            pub fn lanes(self) -> usize {
                <Self as Simd>::LANES
            }

            pub fn multiply_real(self, product: crate::real::RealProduct<'_>) {
                self.vectorise(
                    #[inline(always)]
                    || super::real::multiply(self, product),
                );
            }

            pub fn widen_all<E: crate::precision::Entry>(self, entries: &[E], factor: f32, floats: &mut [f32]) {
                self.vectorise(
                    #[inline(always)]
                    || super::real::widen(self, entries, factor, floats),
                );
            }

            pub fn fill_panel(self, rows: &[f32], panel: &mut [f32]) -> usize {
                self.vectorise(
                    #[inline(always)]
                    || super::tiles::fill_panel(self, rows, panel),
                )
            }

            pub fn sum(self, values: &[f32], streams: usize) -> f32 {
                self.vectorise(
                    #[inline(always)]
                    || super::tiles::sum(self, values, streams),
                )
            }
        }
    };
}
use entry_points;

/// Implements methods of [`Simd`] that touch no memory.
macro_rules! register_operations {
    ($($method:ident($($argument:ident: $type:ty),*) -> $result:ty = $body:expr;)*) => {$(
        #[inline(always)]
        fn $method(self, $($argument: $type),*) -> $result {
            // SAFETY: `self` proves that the processor has the instruction, and it reads no memory.
            unsafe { $body }
        }
    )*};
}
use register_operations;

/// Implements the loads and the store of [`Simd`] from the unaligned instructions.
macro_rules! memory_operations {
    ($load:ident, $store:ident, $halves:ident => $widen:expr) => {
        #[inline(always)]
        fn load_halves(self, from: &[u16]) -> Self::Vector {
            let $halves = from[..Self::LANES].as_ptr();
            // SAFETY: `self` proves that the processor has the instructions, which read one half for each lane.
            unsafe { $widen }
        }

        #[inline(always)]
        fn load(self, from: &[f32]) -> Self::Vector {
            // SAFETY: `self` proves that the processor has the instruction, and the slice is a vector long.
            unsafe { $load(from[..Self::LANES].as_ptr()) }
        }

        #[inline(always)]
        fn store(self, to: &mut [f32], value: Self::Vector) {
            // SAFETY: as in `load`.
            unsafe { $store(to[..Self::LANES].as_mut_ptr(), value) }
        }
    };
}
use memory_operations;
