//! Threads that wait for a disk or a network, apart from those that compute.

use rayon::{ThreadPool, ThreadPoolBuilder};
use redatum_error::{Error, ErrorKind, Result};

pub(crate) fn pool(threads: usize) -> Result<ThreadPool> {
    let pool = ThreadPoolBuilder::new().num_threads(threads).build();
    pool.map_err(|cause| Error::new(ErrorKind::Resources, format!("starting threads: {cause}")))
}
