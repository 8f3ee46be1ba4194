//! Where a command runs, where its result goes, and what its caller hands it in the place of files.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytesize::ByteSize;
use clap::Args;
use redatum_error::{Result, ensure};
use redatum_ops::{KernelSpec, Kernels};
use redatum_seismic::{Survey, Wavelet};
use redatum_storage::absolute;
use redatum_store::kernel::{Encoding, KernelStore};
use redatum_store::table::{Positions, read_positions};
use redatum_store::{Destination, Gathers, Progress};

use crate::build::Rows;
use crate::wavelet::{self, Purpose};
use crate::{Memory, Recipe, Workers};

/// What a command runs with, besides its settings.
pub struct Context<'a> {
    /// Values in memory, by the name of the setting whose file each stands for.
    pub given: HashMap<String, Given<'a>>,
    /// The cluster to run on. With none, the work runs in this process.
    pub workers: Option<&'a dyn Workers>,
    /// Answers the products of the kernels that the caller has loaded.
    pub loaded: &'a dyn Kernels,
    /// Hears of the progress, and may cancel the work.
    pub progress: &'a dyn Progress,
}

/// A value that a caller has in memory.
pub enum Given<'a> {
    /// A kernel.
    Kernel(Kernel<'a>),
    /// Traces, as `[gather, trace, time]`.
    Gathers(Box<dyn Gathers + 'a>),
    /// Stations or focal points.
    Positions(Positions),
    /// A choice among the positions of another input.
    Indices(Vec<usize>),
    /// A wavelet.
    Wavelet(Wavelet),
}

impl<'a> Context<'a> {
    /// Takes the gathers of the setting `name`, if the caller has them in memory.
    pub fn gathers(&mut self, name: &str) -> Option<Box<dyn Gathers + 'a>> {
        if let Some(Given::Gathers(gathers)) = self.given.remove(name) { Some(gathers) } else { None }
    }

    /// The table that the setting `name` gives.
    ///
    /// # Errors
    /// If the file is no table of positions.
    pub fn positions(&mut self, name: &str, path: &Path) -> Result<Positions> {
        if let Some(Given::Positions(positions)) = self.given.remove(name) {
            Ok(positions)
        } else {
            read_positions(path)
        }
    }

    /// The wavelet that the setting `wavelet` gives.
    ///
    /// # Errors
    /// If it is neither `ricker:HZ` nor the file of a wavelet in which the time `zero` lies.
    pub fn wavelet(&mut self, setting: &Path, zero: Option<f64>, dt: f64, purpose: Purpose) -> Result<Wavelet> {
        let Some(Given::Wavelet(wavelet)) = self.given.remove("wavelet") else {
            return wavelet::named(setting, zero, dt, purpose);
        };
        ensure!(zero.is_none(), "`wavelet_zero` is a time in a wavelet's file; one in memory states its own");
        Ok(wavelet)
    }
}

/// A kernel that a method takes.
pub struct Kernel<'a> {
    /// What it was recorded with.
    pub survey: Arc<Survey>,
    /// Where its values are.
    pub values: KernelValues<'a>,
}

/// Where the values of a kernel are.
pub enum KernelValues<'a> {
    /// In a store, from which the job loads or streams them.
    Stored(Arc<KernelStore>),
    /// In the memory of this process already. The text tells this kernel from any other.
    Loaded(KernelSpec, String),
    /// In rows, which the job builds into memory. The text tells this kernel from any other.
    Rows(Box<dyn Rows + 'a>, String),
    /// In rows, which the job first writes to a store.
    Derived {
        /// The rows.
        rows: Box<dyn Rows + 'a>,
        /// The same for workers, unless the rows come from the caller's memory.
        recipe: Option<Box<Recipe>>,
        /// How they are stored.
        encoding: Encoding,
        /// The store, which replaces any that is there.
        path: PathBuf,
        /// What an error says that the job was doing.
        task: &'static str,
    },
}

impl From<Arc<KernelStore>> for Kernel<'_> {
    fn from(store: Arc<KernelStore>) -> Self {
        Self { survey: Arc::new(store.survey().clone()), values: KernelValues::Stored(store) }
    }
}

impl Kernel<'_> {
    /// Its store, if it has one by now.
    pub(crate) fn store(&self) -> Option<&KernelStore> {
        if let KernelValues::Stored(store) = &self.values { Some(store) } else { None }
    }

    /// What stands for it in the settings of a result.
    pub(crate) fn fingerprint(&self) -> &str {
        match &self.values {
            KernelValues::Stored(store) => store.fingerprint(),
            KernelValues::Loaded(_, text) | KernelValues::Rows(_, text) => text,
            KernelValues::Derived { .. } => "",
        }
    }
}

/// The settings that say where a result goes, and that do not change it.
#[derive(Args, Clone, Debug, Default)]
pub struct Target {
    /// The store to write. Running the same command again resumes it
    #[arg(long, value_name = "STORE")]
    pub out: Option<PathBuf>,
    /// Replace the store, once the new one is complete
    #[arg(long)]
    pub overwrite: bool,
    /// The most memory to use, such as 4GiB [default: what is free]
    #[arg(long, value_name = "SIZE")]
    pub memory: Option<ByteSize>,
}

impl Target {
    /// The store, unless the result stays in memory.
    pub fn destination(&self) -> Option<Destination> {
        Some(Destination { path: self.out.clone()?, overwrite: self.overwrite })
    }

    /// Refuses an output that is one of the inputs.
    ///
    /// # Errors
    /// If the two paths lead to one place.
    pub fn ensure_apart_from(&self, input: &Path) -> Result<()> {
        let Some(out) = &self.out else { return Ok(()) };
        let same = absolute(input).is_ok_and(|input| absolute(out).is_ok_and(|out| input == out));
        ensure!(!same, "{} is an input of this run; choose another output", out.display());
        Ok(())
    }

    /// The budget, as it is now.
    pub fn memory(&self) -> Memory {
        Memory::at_hand(self.memory.map(|size| size.0))
    }
}
