//! The chunks that a worker holds, and the thread that loads those that it lacks.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, PoisonError};

use rayon::prelude::*;
use redatum_error::{Result, ensure};
use redatum_kernel::Slices;
use redatum_proto::unavailable;
use redatum_proto::v1::{Holding, Kernel};
use redatum_store::Silent;
use redatum_store::kernel::KernelStore;
use tokio::sync::Notify;

use crate::{as_own_fault, lock, own_if_refused};

pub(crate) struct Shelf {
    kernels: Mutex<BTreeMap<u64, Held>>,
    changed: Condvar,
    news: Arc<Notify>,
}

#[derive(Default)]
struct Held {
    /// As ordered, with the failure to load it if there was one.
    order: Holding,
    store: Option<Arc<KernelStore>>,
    loaded: BTreeMap<u32, Arc<Slices>>,
}

impl Held {
    fn missing(&self) -> impl Iterator<Item = u32> {
        self.order
            .chunks
            .iter()
            .copied()
            .filter(|chunk| self.order.failure.is_none() && !self.loaded.contains_key(chunk))
    }
}

impl Shelf {
    pub fn start(news: Arc<Notify>) -> Arc<Self> {
        let shelf = Arc::new(Self { kernels: Mutex::default(), changed: Condvar::new(), news });
        let loader = shelf.clone();
        std::thread::spawn(move || {
            loop {
                loader.load_some();
            }
        });
        shelf
    }

    /// Drops what is no longer ordered, and starts on what is new.
    pub fn arrange(&self, orders: &[Holding]) {
        let mut kernels = lock(&self.kernels);
        let mut before = std::mem::take(&mut *kernels);
        for (order, kernel) in orders.iter().filter_map(|order| Some((order, order.kernel.as_ref()?))) {
            let mut held = before.remove(&kernel.id).unwrap_or_default();
            let same_cut = held.order.chunk_frequencies == order.chunk_frequencies;
            held.loaded.retain(|chunk, _| same_cut && order.chunks.binary_search(chunk).is_ok());
            let same_order = (held.order.generation, &held.order.kernel) == (order.generation, &order.kernel);
            let (store, failure) = if same_order { (held.store, held.order.failure) } else { (None, None) };
            kernels.insert(
                kernel.id,
                Held { order: Holding { failure, owners: Vec::new(), ..order.clone() }, store, loaded: held.loaded },
            );
        }
        self.changed.notify_one();
    }

    pub fn report(&self) -> Vec<Holding> {
        lock(&self.kernels)
            .values()
            .map(|held| Holding { chunks: held.loaded.keys().copied().collect(), ..held.order.clone() })
            .collect()
    }

    pub fn chunk(&self, kernel: u64, chunk: u32) -> Result<Arc<Slices>> {
        let slices = lock(&self.kernels).get(&kernel).and_then(|held| held.loaded.get(&chunk).cloned());
        slices.ok_or_else(|| unavailable(format!("this worker does not hold chunk {chunk} of kernel {kernel:016x}")))
    }

    /// The store of a kernel that this worker has orders for.
    pub fn store(&self, kernel: &Kernel) -> Result<Arc<KernelStore>> {
        let found = lock(&self.kernels)
            .get(&kernel.id)
            .map(|held| (held.store.clone(), held.order.kernel.clone().unwrap_or_default()));
        let (store, ordered) =
            found.filter(|(_, ordered)| ordered.spec() == kernel.spec()).ok_or_else(|| not_in_job(kernel.id))?;
        if let Some(store) = store {
            return Ok(store);
        }
        let store = Arc::new(open(&ordered).map_err(as_own_fault)?);
        lock(&self.kernels).entry(kernel.id).and_modify(|held| held.store = Some(store.clone()));
        Ok(store)
    }

    /// Waits until a chunk is missing, and loads as many as there are threads.
    fn load_some(&self) {
        let waited = self
            .changed
            .wait_while(lock(&self.kernels), |kernels| kernels.values().all(|held| held.missing().next().is_none()));
        let kernels = waited.unwrap_or_else(PoisonError::into_inner);
        let Some(held) = kernels.values().find(|held| held.missing().next().is_some()) else { return };
        let (order, chunks): (_, Vec<_>) =
            (held.order.clone(), held.missing().take(rayon::current_num_threads()).collect());
        drop(kernels);

        let kernel = order.kernel.clone().unwrap_or_default();
        let load = |store: Arc<KernelStore>| -> Result<Vec<_>> {
            chunks
                .par_iter()
                .map(|&chunk| Ok((chunk, Arc::new(store.load(order.frequencies_of(chunk), &Silent)?))))
                .collect()
        };
        let loaded = self.store(&kernel).and_then(load).map_err(own_if_refused);
        let mut kernels = lock(&self.kernels);
        let Some(held) = kernels.get_mut(&kernel.id).filter(|held| held.order.generation == order.generation) else {
            return;
        };
        match loaded {
            Ok(loaded) => held.loaded.extend(loaded.into_iter().filter(|(chunk, _)| held.order.chunks.contains(chunk))),
            Err(error) => held.order.failure = Some(error.into()),
        }
        if held.missing().next().is_none() {
            tracing::info!(kernel = ?kernel.path, chunks = held.loaded.len(), failure = ?held.order.failure, "loading has ended");
            self.news.notify_one();
        }
    }
}

fn open(kernel: &Kernel) -> Result<KernelStore> {
    let store = KernelStore::open(Path::new(&kernel.path))?.narrowed(kernel.frequencies as usize);
    ensure!(
        redatum_proto::describe_kernel(&store)?.spec() == kernel.spec(),
        "{} is not the kernel that the job was made for; it may have been replaced",
        kernel.path
    );
    Ok(store)
}

pub(crate) fn not_in_job(kernel: u64) -> redatum_error::Error {
    redatum_error::bad_input!("kernel {kernel:016x} is not one of the job's, or has another shape")
}
