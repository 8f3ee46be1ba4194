//! A job's kernels in this process. Of those that do not fit, some bands stay, and the rest is read again in each pass.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc;
use std::time::Instant;

use rayon::ThreadPool;
use redatum_error::{Result, size, warn};
use redatum_kernel::{Pass, Slices};
use redatum_ops::{KernelSpec, Kernels, LocalKernels};
use redatum_store::kernel::KernelStore;
use redatum_store::{Progress, Silent};

use crate::batches::Workload;
use crate::{Context, Kernel, KernelValues, Memory, build, threads};

/// The most that a band aims for.
const BAND_BYTES: u64 = 256 << 20;

/// Answers the products of all of a job's kernels.
pub(crate) struct Resident<'a> {
    /// The job's kernels, in its order.
    pub specs: Vec<KernelSpec>,
    /// The columns in a pass that leave room for them.
    pub columns: usize,
    /// The memory that a batch then has.
    pub room: u64,
    /// The kernels that are in `own`.
    whole: Vec<KernelSpec>,
    own: LocalKernels,
    streamed: Vec<Streamed<'a>>,
    /// Those that the caller has loaded.
    loaded: &'a dyn Kernels,
}

impl<'a> Resident<'a> {
    /// Loads as much of the kernels as fits beside `taken` bytes and a batch of the `work`.
    pub fn load(
        kernels: &[&'a Kernel<'a>],
        work: &Workload<'_>,
        taken: u64,
        memory: Memory,
        context: &Context<'a>,
    ) -> Result<Self> {
        let progress = context.progress;
        let stores: Vec<_> = kernels.iter().filter_map(|kernel| kernel.store()).collect();
        let patch = work.method.largest_patch().zip(stores.first());
        if let Some((bytes, store)) = patch.and_then(|(stations, store)| Some((store.patch_bytes(stations)?, *store))) {
            return Self::by_patches(store, bytes, work, taken, memory, context);
        }
        let stored = stores.iter().map(|store| store.bytes_in_memory()).fold(0, u64::saturating_add);
        let built = kernels.iter().filter(|kernel| matches!(kernel.values, KernelValues::Rows(..)));
        let taken = built.map(|kernel| kernel.survey.shape().bytes_in_memory()).fold(taken, u64::saturating_add);
        let needed = stored.saturating_add(taken);
        let fits = stored == 0 || needed.saturating_add(work.method.bytes(work.least)) <= memory.usable();
        let (columns, room, share) = if fits {
            (work.beside(needed, memory)?, memory.usable() - needed, 1.0)
        } else {
            // One band is multiplied while the next is read.
            let largest = stores.iter().flat_map(|store| bands(store, memory)).map(|(_, bytes)| bytes).max();
            let taken = taken + 2 * largest.unwrap_or(0);
            let columns = work.streamed(taken, memory)?;
            let room = work.method.bytes(columns);
            (columns, room, (memory.usable() - taken - room) as f64 / stored as f64)
        };

        let mut resident = Self {
            specs: Vec::new(),
            columns,
            room,
            whole: Vec::new(),
            own: LocalKernels::default(),
            streamed: Vec::new(),
            loaded: context.loaded,
        };
        for kernel in kernels {
            let frequencies = kernel.survey.sampling.frequencies;
            let spec = match &kernel.values {
                KernelValues::Loaded(spec, _) => *spec,
                KernelValues::Rows(rows, _) => resident.hold(kernel, build::into_memory(&**rows, memory, progress)?),
                KernelValues::Derived { .. } => {
                    unreachable!("a derived kernel is stored before the job's own store is opened")
                }
                KernelValues::Stored(store) => {
                    progress.begin("loading frequencies", frequencies as u64, 0);
                    if fits {
                        resident.hold(kernel, store.load(0..frequencies, progress)?)
                    } else {
                        resident.streamed.push(Streamed::load(store, bands(store, memory), share, progress)?);
                        store.spec()
                    }
                }
            };
            resident.specs.push(spec);
        }
        if !fits {
            warn!(
                "the kernel does not fit in memory, so each pass reads {} of its {} again, for {columns} {}(s) at a time. \
                 `redatum compress` may make it fit",
                size(resident.streamed_bytes()),
                size(stored),
                work.noun
            );
        }
        Ok(resident)
    }

    /// Holds nothing of a kernel that each batch reads its own patch of. One of those takes about `bytes`.
    fn by_patches(
        store: &'a KernelStore,
        bytes: u64,
        work: &Workload<'_>,
        taken: u64,
        memory: Memory,
        context: &Context<'a>,
    ) -> Result<Self> {
        // Another patch may cut through more blocks of stations.
        let taken = taken.saturating_add(bytes + bytes / 4);
        let needed = taken.saturating_add(work.method.bytes(work.least));
        memory.ensure(needed, "one patch of the kernel", "Allow more, or give a smaller `aperture`")?;
        // Finding the scale takes the whole kernel, which is then streamed.
        let whole = Streamed { bytes: 0, ..Streamed::load(store, bands(store, memory), 0.0, &Silent)? };
        Ok(Self {
            specs: vec![store.spec()],
            columns: work.beside(taken, memory)?,
            room: memory.usable() - taken,
            whole: Vec::new(),
            own: LocalKernels::default(),
            streamed: vec![whole],
            loaded: context.loaded,
        })
    }

    /// What a pass over each kernel reads from its store.
    pub fn streamed_bytes(&self) -> u64 {
        self.streamed.iter().map(|kernel| kernel.bytes).sum()
    }

    /// For how long the arithmetic has stood still.
    pub fn waited_seconds(&self) -> f64 {
        self.streamed.iter().map(|kernel| kernel.waited_micros.load(Ordering::Relaxed) as f64 / 1e6).sum()
    }

    fn hold(&mut self, kernel: &Kernel<'_>, slices: Slices) -> KernelSpec {
        let spec = self.own.insert(slices, kernel.survey.sampling.fft_length);
        self.whole.push(spec);
        spec
    }
}

impl Kernels for Resident<'_> {
    fn multiply(&self, kernel: &KernelSpec, pass: Pass<'_>) -> Result<()> {
        match self.streamed.iter().find(|streamed| streamed.store.spec() == *kernel) {
            Some(streamed) => streamed.multiply(pass),
            None if self.whole.contains(kernel) => self.own.multiply(kernel, pass),
            None => self.loaded.multiply(kernel, pass),
        }
    }

    fn patch(&self, kernel: &KernelSpec, stations: &[usize]) -> Result<Option<Slices>> {
        let streamed = self.streamed.iter().find(|streamed| streamed.store.spec() == *kernel);
        streamed.map_or(Ok(None), |streamed| streamed.store.load_patch(stations))
    }
}

/// A kernel's frequencies, cut into bands of about one size, each with its bytes.
fn bands(store: &KernelStore, memory: Memory) -> Vec<(Range<usize>, u64)> {
    let most = (memory.usable() / 16).min(BAND_BYTES);
    let mut bands = Vec::<(Range<usize>, u64)>::new();
    for (frequency, bytes) in store.slice_bytes().into_iter().enumerate() {
        match bands.last_mut().filter(|(_, size)| size + bytes <= most) {
            Some((band, size)) => {
                band.end = frequency + 1;
                *size += bytes;
            }
            None => bands.push((frequency..frequency + 1, bytes)),
        }
    }
    bands
}

/// One kernel, of which only some bands are in memory.
struct Streamed<'a> {
    store: &'a KernelStore,
    bands: Vec<(Range<usize>, Option<Slices>)>,
    /// Threads of their own, since they mostly wait.
    readers: ThreadPool,
    /// What each pass reads.
    bytes: u64,
    waited_micros: AtomicU64,
}

impl<'a> Streamed<'a> {
    /// Loads this `share` of the bands. They are spread evenly, so that there is always one to read meanwhile.
    fn load(
        store: &'a KernelStore,
        bands: Vec<(Range<usize>, u64)>,
        share: f64,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let mut credit = 0.0;
        let mut bytes = 0;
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
        let bands = bands.into_iter().map(load).collect::<Result<_>>()?;
        let readers = threads::pool(rayon::current_num_threads().max(2))?;
        Ok(Self { store, bands, readers, bytes, waited_micros: AtomicU64::new(0) })
    }

    fn multiply(&self, mut pass: Pass<'_>) -> Result<()> {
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
