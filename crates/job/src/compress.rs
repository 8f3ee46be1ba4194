//! A dense kernel's store as the rows of a compressed one.

use std::ops::Range;
use std::path::Path;

use ndarray::ArrayViewMut3;
use num_complex::Complex32;
use redatum_error::{Result, ensure, warn};
use redatum_kernel::Compression;
use redatum_seismic::Survey;
use redatum_seismic::units::check_share;
use redatum_store::kernel::KernelStore;
use redatum_store::{Attributes, attributes};
use serde_json::json;

use crate::build::Rows;

/// Checks a user's compression, whose tolerance has the name `flag`, and logs a warning if that looks like a percentage.
///
/// # Errors
/// If the tolerance is out of range.
pub fn reviewed(compression: Compression, flag: &str) -> Result<Compression> {
    if let Some(warning) = compression.tolerance.map_or(Ok(None), |tolerance| check_share(flag, tolerance))? {
        warn!("{warning}");
    }
    compression.check()
}

/// A finished, dense kernel.
pub struct Original(KernelStore);

impl Original {
    /// Opens it.
    ///
    /// # Errors
    /// If it is no finished kernel, or is compressed already.
    pub fn open(path: &Path) -> Result<Self> {
        let store = KernelStore::open(path)?;
        ensure!(
            store.error().is_none(),
            "{} is compressed already, and the two errors would add up. Start from the dense kernel, or from the traces",
            path.display()
        );
        Ok(Self(store))
    }

    /// Its store.
    pub fn store(&self) -> &KernelStore {
        &self.0
    }
}

impl Rows for Original {
    fn survey(&self) -> &Survey {
        self.0.survey()
    }

    fn settings(&self) -> Attributes {
        attributes(json!({"command": "compress", "kernel": self.0.fingerprint()}))
    }

    fn fill(&self, sources: &[usize], rows: ArrayViewMut3<'_, Complex32>) -> Result<u64> {
        self.fill_band(sources, 0..self.survey().sampling.frequencies, rows)
    }

    fn fill_band(&self, sources: &[usize], band: Range<usize>, rows: ArrayViewMut3<'_, Complex32>) -> Result<u64> {
        self.0.read_rows(sources, band, rows).and_then(|()| self.digest(sources))
    }

    fn reads_by_band(&self) -> bool {
        true
    }
}
