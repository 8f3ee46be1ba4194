//! A kernel as the cluster names it, and its chunks of frequencies.

use std::ops::Range;
use std::path::Path;

use redatum_error::{Result, bad_input, ensure};
use redatum_kernel::Shape;
use redatum_ops::{KernelId, KernelSpec, MAX_SAMPLES, MAX_TRACES};
use redatum_store::kernel::KernelStore;

use crate::v1::{Holding, Kernel};

/// A chunk aims for this size: large enough for huge pages and for a call to be worth its while.
const CHUNK_BYTES: u64 = 64 << 20;
/// A kernel is cut into no fewer chunks than the first, if it has the frequencies, and no more than the second.
const CHUNKS: (u32, u32) = (64, 4096);

/// A store as workers will find it.
///
/// # Errors
/// If its path has no absolute form in UTF-8.
pub fn describe_kernel(store: &KernelStore) -> Result<Kernel> {
    let slice_bytes = if store.error().is_some() { store.slice_bytes() } else { Vec::new() };
    Ok(Kernel { path: absolute(store.path())?, slice_bytes, ..store.spec().into() })
}

/// A path as workers will find it.
///
/// # Errors
/// If it has no absolute form in UTF-8.
pub fn absolute(path: &Path) -> Result<String> {
    redatum_storage::absolute(path)?
        .into_os_string()
        .into_string()
        .map_err(|_| bad_input!("{} is not UTF-8, which a cluster needs", path.display()))
}

impl From<KernelSpec> for Kernel {
    fn from(KernelSpec { id, shape, fft_length }: KernelSpec) -> Self {
        let [frequencies, sources, receivers, fft_length] =
            [shape.frequencies, shape.sources, shape.receivers, fft_length].map(|n| n as u32);
        Self { id: id.0, path: String::new(), frequencies, sources, receivers, fft_length, slice_bytes: Vec::new() }
    }
}

impl Kernel {
    /// As a graph knows it.
    pub fn spec(&self) -> KernelSpec {
        let shape = Shape {
            frequencies: self.frequencies as usize,
            sources: self.sources as usize,
            receivers: self.receivers as usize,
        };
        KernelSpec { id: KernelId(self.id), shape, fft_length: self.fft_length as usize }
    }

    /// Refuses sizes that no store has.
    ///
    /// # Errors
    /// If a size is out of range.
    pub fn check(&self) -> Result<()> {
        let KernelSpec { shape, fft_length, .. } = self.spec();
        let stations = [shape.sources, shape.receivers].iter().all(|count| (1..=MAX_TRACES).contains(count));
        let band = fft_length <= MAX_SAMPLES && (1..=fft_length / 2 + 1).contains(&shape.frequencies);
        let sizes = [0, shape.frequencies].contains(&self.slice_bytes.len())
            && self.slice_bytes.iter().all(|bytes| (1..1 << 44).contains(bytes));
        ensure!(
            stations && band && sizes && self.path.len() <= 4096,
            "no kernel has {shape:?} and an FFT length of {fft_length}"
        );
        Ok(())
    }

    /// Whether it is the same but for its path.
    pub fn is_like(&self, other: &Self) -> bool {
        self.spec() == other.spec() && self.slice_bytes == other.slice_bytes
    }

    /// Frequencies in a chunk; the last chunk may have fewer.
    pub fn chunk_frequencies(&self) -> u32 {
        let by_size =
            (CHUNK_BYTES / self.slice_bytes.iter().max().map_or(self.bytes_of(1), |&largest| largest).max(1)) as u32;
        by_size.min(self.frequencies / CHUNKS.0).max(self.frequencies.div_ceil(CHUNKS.1)).max(1)
    }

    /// The number of chunks.
    pub fn chunks(&self) -> u32 {
        self.frequencies.div_ceil(self.chunk_frequencies())
    }

    /// The memory that each chunk takes. The last of a dense kernel counts as whole.
    pub fn chunk_bytes(&self) -> Vec<u64> {
        if self.slice_bytes.is_empty() {
            return vec![self.bytes_of(self.chunk_frequencies()); self.chunks() as usize];
        }
        self.slice_bytes.chunks(self.chunk_frequencies() as usize).map(|sizes| sizes.iter().sum()).collect()
    }

    fn bytes_of(&self, frequencies: u32) -> u64 {
        Shape { frequencies: frequencies as usize, ..self.spec().shape }.bytes_in_memory()
    }
}

impl Holding {
    /// The frequencies of a chunk.
    pub fn frequencies_of(&self, chunk: u32) -> Range<usize> {
        let all = self.kernel.as_ref().map_or(0, |kernel| kernel.frequencies as usize);
        let start = |chunk: usize| all.min(chunk * self.chunk_frequencies as usize);
        start(chunk as usize)..start(chunk as usize + 1)
    }

    /// The frequencies of its chunks, with neighbours joined.
    pub fn bands(&self) -> Vec<Range<usize>> {
        let runs = self.chunks.chunk_by(|a, b| a.checked_add(1) == Some(*b));
        runs.map(|run| self.frequencies_of(run[0]).start..self.frequencies_of(run[run.len() - 1]).end).collect()
    }

    /// Its kernel's path, and its bands as "0-3, 8-11".
    pub fn describe(&self) -> (&str, String) {
        let bands: Vec<_> =
            self.bands().iter().map(|band| format!("{}-{}", band.start, band.end.saturating_sub(1))).collect();
        (self.kernel.as_ref().map_or("", |kernel| &kernel.path), bands.join(", "))
    }
}
