//! What a method is. It knows no file, flag or socket, and the same code runs it in this process and on a worker.

use redatum_error::{Result, bad_input};
use redatum_kernel::Compression;
use redatum_ops::solve::Observer;
use redatum_ops::{Evaluator, KernelSpec};
use redatum_seismic::Survey;
use redatum_store::kernel::KernelStore;
use redatum_store::{Batch, Gathers, List, Outline};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::sink::Sink;
use crate::{Answer, Inputs};

/// A computation on kernels whose result falls into units, such as focal points, that are solved a batch at a time.
pub trait Method: Send + Sync {
    /// All that a user chooses. Its flags, its part of a store's settings and its form on the wire derive from it, and
    /// its doc comment is the command's help.
    ///
    /// A run resumes a store only if every field is the same. Mark a field `#[serde(skip)]` only if it acts through
    /// something that [`Inputs::identify`] is told of, such as a digest. A field that is added later must keep the
    /// earlier behaviour at its default, which is what a store that lacks it is taken to have.
    type Settings: clap::Args + Serialize + DeserializeOwned
    where
        Self: Sized;

    /// Takes its inputs, and checks all that can be checked without the kernels' values.
    ///
    /// # Errors
    /// If the settings or the inputs are bad.
    fn plan(settings: &Self::Settings, inputs: &mut Inputs<'_>) -> Result<Self>
    where
        Self: Sized;

    /// Its units, and the arrays that it gives.
    fn outline(&self) -> Outline;

    /// The most memory that a batch takes, with this many columns in a pass over the kernels.
    fn bytes(&self, columns: usize) -> u64;

    /// Solves the units with these ascending indices.
    ///
    /// # Errors
    /// If a solve diverges, a product fails, or the observer stops it.
    fn solve(&self, solving: Solving<'_, '_>, units: &[usize]) -> Result<Batch>;

    /// Set if its result is a kernel: what that is recorded with, and how it is stored. A unit is then a source, in any
    /// order, and its one output is `[frequency, receiver]` with real and imaginary parts in turn.
    fn kernel(&self) -> Option<(&Survey, Compression)> {
        None
    }

    /// How its units make up the columns of a pass.
    fn batching(&self) -> Batching {
        Batching::ByUnit
    }

    /// The order in which these ascending units should be cut into batches.
    fn order(&self, units: Vec<usize>) -> Vec<usize> {
        units
    }

    /// Set if its batches take the kernel patch by patch: the ascending stations of about the largest.
    fn largest_patch(&self) -> Option<&[usize]> {
        None
    }

    /// The indices of the input gathers that these units read.
    fn gathers_of(&self, units: &[usize]) -> Vec<usize> {
        units.into()
    }

    /// Set while its batches need something that [`Method::calibrate`] must first find: the memory that this takes.
    fn calibration_bytes(&self) -> Option<u64> {
        None
    }

    /// Finds what all batches need to know of the kernels. A store keeps it for a run that resumes.
    ///
    /// # Errors
    /// If it cannot be found.
    fn calibrate(&self, _: Solving<'_, '_>) -> Result<Value> {
        Ok(Value::Null)
    }

    /// Takes what [`Method::calibrate`] found.
    ///
    /// # Errors
    /// If that is damaged.
    fn set_calibration(&mut self, _: Value) -> Result<()> {
        Ok(())
    }

    /// What a store keeps of the calibration as arrays, for other programs to read.
    fn lists(&self) -> Vec<List> {
        Vec::new()
    }

    /// Warns of what the finished result shows, and adds its own findings to the answer.
    ///
    /// # Errors
    /// If the result cannot be read.
    fn report(&self, _: &Finished<'_>, _: &mut Answer) -> Result<()> {
        Ok(())
    }
}

/// How the units of a method make up the columns of a pass.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Batching {
    /// Each unit is one column.
    ByUnit,
    /// Each unit has this many focal points, which the method takes [`Solving::columns`] at a time.
    ByPoint(usize),
    /// All units are one batch.
    AllAtOnce,
}

/// Input gathers by their names.
pub(crate) type NamedGathers<'a> = [(String, Box<dyn Gathers + 'a>)];

/// The gathers of this name.
pub(crate) fn find_gathers<'a>(gathers: &'a NamedGathers<'a>, name: &str) -> Result<&'a dyn Gathers> {
    let found = gathers.iter().find(|(own, _)| own == name);
    found.map(|(_, gathers)| &**gathers as &dyn Gathers).ok_or_else(|| bad_input!("the job has no `{name}`"))
}

/// What a method solves a batch with.
pub struct Solving<'a, 'k> {
    /// Applies operators, wherever the kernels are.
    pub evaluator: &'a mut Evaluator<'k>,
    /// The kernels, in the order in which the method took them.
    pub kernels: &'a [KernelSpec],
    /// The most columns in one pass.
    pub columns: usize,
    /// The memory that the batch may take.
    pub room: u64,
    /// Hears of each iteration, and may stop the solve.
    pub observer: Observer<'a>,
    pub(crate) gathers: &'a NamedGathers<'a>,
}

impl<'a> Solving<'a, '_> {
    /// The input gathers of this name.
    ///
    /// # Errors
    /// If the method took none.
    pub fn gathers(&self, name: &str) -> Result<&'a dyn Gathers> {
        find_gathers(self.gathers, name)
    }
}

/// How one unit's solve ended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ending {
    /// Its last relative residual.
    pub residual: f32,
    /// The iterations that its result is made of.
    pub iterations: usize,
}

impl Ending {
    pub(crate) fn of(residuals: &[f32]) -> Self {
        Self { residual: residuals.last().copied().unwrap_or(0.0), iterations: residuals.len() }
    }
}

/// A result whose every unit is solved, by this run or an earlier one.
pub struct Finished<'a> {
    /// One for each unit.
    pub endings: &'a [Ending],
    /// The units that ended above their tolerance.
    pub above_tolerance: &'a [usize],
    /// The store of each kernel that has one.
    pub kernels: &'a [Option<&'a KernelStore>],
    pub(crate) gathers: &'a NamedGathers<'a>,
    pub(crate) sink: &'a Sink,
}

impl Finished<'_> {
    /// The input gathers of this name.
    ///
    /// # Errors
    /// If the method took none.
    pub fn gathers(&self, name: &str) -> Result<&dyn Gathers> {
        find_gathers(self.gathers, name)
    }

    /// Each unit's values of a small output. There are none if the store was begun without it.
    ///
    /// # Errors
    /// If the store is damaged.
    pub fn rows(&self, name: &str) -> Result<Vec<Vec<f32>>> {
        self.sink.rows(name)
    }
}
