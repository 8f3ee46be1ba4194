//! Large zeroed allocations on huge pages.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use bytemuck::Pod;
use memmap2::MmapMut;
use redatum_error::{Error, ErrorKind, Result, size};

use crate::recycling;

/// Below this, a mapping of its own costs more than it saves, and the kernel limits their number.
const SMALLEST_MAPPING: usize = 256 << 10;

#[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
struct CacheLine([u64; 8]);

#[derive(Debug)]
enum Memory {
    Heap(Vec<CacheLine>),
    Mapped(MmapMut),
}

/// Zeroed values, aligned to a cache line. The fresh pages of a large buffer take no RAM until they are written.
#[derive(Debug)]
pub struct Buffer<T> {
    memory: Memory,
    len: usize,
    element: PhantomData<T>,
}

impl<T: Pod> Buffer<T> {
    /// Allocates `len` zeros.
    ///
    /// # Errors
    /// If the operating system refuses that much memory.
    pub fn zeros(len: usize) -> Result<Self> {
        let bytes = len.saturating_mul(size_of::<T>());
        let memory = if bytes < SMALLEST_MAPPING {
            Memory::Heap(vec![CacheLine::default(); bytes.div_ceil(size_of::<CacheLine>())])
        } else {
            let mapping = recycling::take(bytes).map_err(|cause| {
                let message = format!("{} of memory is needed, and the system refused it: {cause}", size(bytes as u64));
                Error::new(ErrorKind::Resources, message)
            })?;
            Memory::Mapped(mapping)
        };
        Ok(Self { memory, len, element: PhantomData })
    }

    /// The first `len` values, with whatever they held, after growing the buffer if it is shorter.
    ///
    /// # Errors
    /// As [`Buffer::zeros`].
    pub fn scratch(&mut self, len: usize) -> Result<&mut [T]> {
        if self.len < len {
            *self = Self::zeros(len)?;
        }
        Ok(&mut self[..len])
    }
}

impl<T> Drop for Buffer<T> {
    fn drop(&mut self) {
        if let Memory::Mapped(mapping) = std::mem::replace(&mut self.memory, Memory::Heap(Vec::new())) {
            recycling::give_back(mapping);
        }
    }
}

impl<T> Default for Buffer<T> {
    fn default() -> Self {
        Self { memory: Memory::Heap(Vec::new()), len: 0, element: PhantomData }
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        let bytes: &[u8] = match &self.memory {
            Memory::Heap(lines) => bytemuck::cast_slice(lines),
            Memory::Mapped(mapping) => mapping,
        };
        bytemuck::cast_slice(&bytes[..self.len * size_of::<T>()])
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        let bytes: &mut [u8] = match &mut self.memory {
            Memory::Heap(lines) => bytemuck::cast_slice_mut(lines),
            Memory::Mapped(mapping) => mapping,
        };
        bytemuck::cast_slice_mut(&mut bytes[..self.len * size_of::<T>()])
    }
}

impl<T: Pod> AsRef<[T]> for Buffer<T> {
    fn as_ref(&self) -> &[T] {
        self
    }
}
