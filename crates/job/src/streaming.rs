//! A kernel that is larger than memory: some bands stay, and the rest is read again in each pass.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc;
use std::time::Instant;

use rayon::ThreadPool;
use redatum_error::Result;
use redatum_kernel::{Pass, Slices};
use redatum_ops::{KernelSpec, Kernels};
use redatum_store::kernel::KernelStore;
use redatum_store::{Progress, Silent};

use crate::threads;

/// The most that a band aims for.
const BAND_BYTES: u64 = 256 << 20;

/// A kernel's frequencies, cut into bands of about one size.
pub(crate) struct Bands(Vec<(Range<usize>, u64)>);

impl Bands {
    pub fn new(store: &KernelStore, room: u64) -> Self {
        let (most, mut bands) = ((room / 16).min(BAND_BYTES), Vec::<(Range<usize>, u64)>::new());
        for (frequency, bytes) in store.slice_bytes().into_iter().enumerate() {
            match bands.last_mut().filter(|band| band.1 + bytes <= most) {
                Some(band) => (band.0.end, band.1) = (frequency + 1, band.1 + bytes),
                None => bands.push((frequency..frequency + 1, bytes)),
            }
        }
        Self(bands)
    }

    /// One band is multiplied while the next is read.
    pub fn bytes_in_flight(&self) -> u64 {
        2 * self.0.iter().map(|band| band.1).max().unwrap_or(0)
    }
}

/// Answers products from a store.
pub(crate) struct Streamed<'a> {
    store: &'a KernelStore,
    bands: Vec<(Range<usize>, Option<Slices>)>,
    /// Threads of their own, since they mostly wait.
    readers: ThreadPool,
    /// What each pass reads.
    pub bytes: u64,
    waited_micros: AtomicU64,
}

impl<'a> Streamed<'a> {
    /// Loads bands of up to `room` bytes. They are spread evenly, so that there is always one to read meanwhile.
    pub fn load(store: &'a KernelStore, bands: Bands, room: u64, progress: &dyn Progress) -> Result<Self> {
        let (share, mut credit, mut bytes) = (room as f64 / store.bytes_in_memory() as f64, 0.0, 0);
        let load = |(band, size): (Range<usize>, u64)| {
            credit += share * size as f64;
            if credit < size as f64 {
                bytes += size;
                progress.advance(band.len() as u64);
                return Ok((band, None));
            }
            credit -= size as f64;
            Ok((band.clone(), Some(store.load(band, progress)?)))
        };
        let bands = bands.0.into_iter().map(load).collect::<Result<_>>()?;
        let readers = threads::pool(rayon::current_num_threads().max(2))?;
        Ok(Self { store, bands, readers, bytes, waited_micros: AtomicU64::new(0) })
    }

    /// For how long the arithmetic has stood still.
    pub fn waited_seconds(&self) -> f64 {
        self.waited_micros.load(Ordering::Relaxed) as f64 / 1e6
    }
}

impl Kernels for Streamed<'_> {
    fn multiply(&self, _: &KernelSpec, mut pass: Pass<'_>) -> Result<()> {
        std::thread::scope(|scope| {
            let (sender, arrivals) = mpsc::sync_channel(0);
            scope.spawn(move || {
                let mut absent = self.bands.iter().filter(|band| band.1.is_none());
                absent.all(|(band, _)| {
                    sender.send(self.readers.install(|| self.store.load(band.clone(), &Silent))).is_ok()
                })
            });
            let mut rest = pass.reborrow();
            for (band, kept) in &self.bands {
                let (own, later) = rest.split_frequencies(band.len());
                rest = later;
                if let Some(slices) = kept {
                    slices.multiply(own);
                    continue;
                }
                let start = Instant::now();
                let slices = arrivals.recv().expect("one is sent for each absent band")?;
                self.waited_micros.fetch_add(start.elapsed().as_micros() as u64, Ordering::Relaxed);
                slices.multiply(own);
            }
            Ok(())
        })
    }
}
