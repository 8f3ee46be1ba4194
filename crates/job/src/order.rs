//! A method as it travels to a worker: its name, its settings, and what was read for it where the job was started.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use ndarray::Array3;
use redatum_error::{Result, bad_input, ensure};
use redatum_ops::solve::Observer;
use redatum_ops::{Evaluator, KernelSpec, Kernels, LocalKernels};
use redatum_store::kernel::KernelStore;
use redatum_store::{Gathers, Outline, Silent, Solved, Store};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::input::Input;
use crate::inputs::Side;
use crate::sink::Assembly;
use crate::{Context, Inputs, Method, Reply, Solving, Target};

/// All that a worker needs to plan the same method, besides its kernels.
#[derive(Clone, Serialize, Deserialize)]
pub struct Order {
    /// The name of the method's command.
    pub method: String,
    settings: Value,
    shared: Vec<Value>,
    /// The names by which the method took its kernels.
    kernels: Vec<String>,
    gathers: Vec<(String, GathersAt)>,
    pub(crate) calibration: Option<Value>,
    /// The most columns in one pass.
    pub(crate) columns: usize,
}

/// Where a worker finds some input gathers.
#[derive(Clone, Serialize, Deserialize)]
enum GathersAt {
    File(Input),
    /// In the caller's memory, with this shape. Each call brings those that it reads.
    Caller([usize; 3]),
}

/// Plans a method from its settings as JSON.
pub type Plan = fn(Value, &mut Inputs<'_>) -> Result<Box<dyn Method>>;

/// The [`Plan`] of a method.
///
/// # Errors
/// If the settings are not the method's, or it refuses them.
pub fn plan_of<M: Method + 'static>(settings: Value, inputs: &mut Inputs<'_>) -> Result<Box<dyn Method>> {
    Ok(Box::new(M::plan(&from_value(settings)?, inputs)?))
}

pub(crate) fn to_value(value: &impl Serialize) -> Result<Value> {
    serde_json::to_value(value).map_err(|cause| bad_input!("a cluster cannot take this input: {cause}"))
}

pub(crate) fn from_value<T: DeserializeOwned>(value: Value) -> Result<T> {
    serde_json::from_value(value).map_err(|cause| bad_input!("the order is damaged, or of another release: {cause}"))
}

impl Order {
    pub(crate) fn new(method: &str, settings: Value, inputs: &mut Inputs<'_>) -> Result<Self> {
        let place = |((name, gathers), file): (&(String, Box<dyn Gathers + '_>), &Option<Input>)| {
            let file = file.clone().map(Input::absolute).transpose()?;
            Ok((name.clone(), file.map_or(GathersAt::Caller(gathers.shape()), GathersAt::File)))
        };
        Ok(Self {
            method: method.into(),
            settings,
            gathers: inputs.gathers.iter().zip(&inputs.files).map(place).collect::<Result<_>>()?,
            shared: std::mem::take(&mut inputs.shared),
            kernels: inputs.kernels.iter().map(|(name, _)| name.clone()).collect(),
            calibration: None,
            columns: 1,
        })
    }

    /// Plans the method on a worker.
    ///
    /// # Errors
    /// If the order is damaged, or its files cannot be read here.
    pub fn plan(self, plan: Plan, kernels: Vec<Arc<KernelStore>>) -> Result<Planned<'static>> {
        ensure!(
            kernels.len() == self.kernels.len(),
            "the order has {} kernel(s), not {}",
            self.kernels.len(),
            kernels.len()
        );
        let specs = kernels.iter().map(|store| store.spec()).collect();
        let loaded = LocalKernels::default();
        let context = Context { given: HashMap::new(), workers: None, loaded: &loaded, progress: &Silent };
        let mut inputs = Inputs::new(context, Target::default(), Side::Worker(self.shared.into_iter()));
        self.kernels.iter().zip(kernels).for_each(|(name, store)| inputs.add_kernel(name, store.into()));
        let mut planned = Planned::new(plan(self.settings, &mut inputs)?, specs, Vec::new(), self.columns);
        self.calibration.map_or(Ok(()), |calibration| planned.method.set_calibration(calibration))?;
        for (name, at) in self.gathers {
            match at {
                GathersAt::File(file) => planned.gathers.push((name, file.open()?)),
                GathersAt::Caller(shape) => planned.awaited.push((name, shape)),
            }
        }
        Ok(planned)
    }
}

/// A method with its inputs, ready to solve any batch wherever the kernels are.
pub struct Planned<'a> {
    /// What the method gives.
    pub outline: Outline,
    pub(crate) method: Box<dyn Method>,
    pub(crate) kernels: Vec<KernelSpec>,
    pub(crate) gathers: Vec<(String, Box<dyn Gathers + 'a>)>,
    /// The most columns in one pass.
    pub(crate) columns: usize,
    /// The names and shapes of the gathers that a call has yet to bring.
    awaited: Vec<(String, [usize; 3])>,
}

impl<'a> Planned<'a> {
    pub(crate) fn new(
        method: Box<dyn Method>,
        kernels: Vec<KernelSpec>,
        gathers: Vec<(String, Box<dyn Gathers + 'a>)>,
        columns: usize,
    ) -> Self {
        Self { outline: method.outline(), method, kernels, gathers, columns, awaited: Vec::new() }
    }

    /// Plans a method that has no order, from what a call has brought. Its kernels are stores that workers hold.
    ///
    /// # Errors
    /// If the method refuses its settings or its inputs.
    pub fn of_given<M: Method + 'static>(settings: &M::Settings, context: Context<'a>) -> Result<Self> {
        let mut inputs = Inputs::new(context, Target::default(), Side::Client);
        let method = Box::new(M::plan(settings, &mut inputs)?);
        let kernels = inputs.kernels.iter().filter_map(|(_, kernel)| Some(kernel.store()?.spec())).collect();
        Ok(Self::new(method, kernels, inputs.gathers, usize::MAX))
    }

    /// Takes the parts of the caller's arrays that these units read.
    ///
    /// # Errors
    /// If they are not what the order announced.
    pub fn receive(&mut self, units: &[usize], parts: Vec<Array3<f32>>) -> Result<()> {
        self.ensure_known(units)?;
        ensure!(parts.len() == self.awaited.len(), "the call has {} array(s), not {}", parts.len(), self.awaited.len());
        let indices = self.gathers_read(units);
        for ((name, shape), traces) in self.awaited.drain(..).zip(parts) {
            let wanted = [indices.len(), shape[1], shape[2]];
            ensure!(traces.shape() == wanted, "`{name}` has the shape {:?}, not {wanted:?}", traces.shape());
            self.gathers.push((name, Box::new(SomeGathers { count: shape[0], indices: indices.clone(), traces })));
        }
        Ok(())
    }

    /// The most memory that solving this many units takes, or with none the calibration.
    pub fn bytes(&self, units: usize) -> u64 {
        match self.method.batching().columns(units).min(self.columns) {
            0 => self.method.calibration_bytes().unwrap_or(0),
            columns => self.method.bytes(columns),
        }
    }

    /// Solves these units in `room` bytes, or with no units calibrates the method.
    ///
    /// # Errors
    /// If a unit is unknown, a solve diverges, a product fails, or the observer stops it.
    pub fn solve(&self, kernels: &dyn Kernels, units: &[usize], room: u64, observer: Observer<'_>) -> Result<Reply> {
        self.ensure_known(units)?;
        // A new one, so that the working space of a batch's last pass does not add to the next one's peak.
        let mut evaluator = Evaluator::new(kernels);
        let solving = Solving {
            evaluator: &mut evaluator,
            kernels: &self.kernels,
            columns: self.columns.max(1),
            room,
            observer,
            gathers: &self.gathers,
        };
        let mut reply = Reply::default();
        if units.is_empty() {
            reply.calibration = self.method.calibrate(solving)?;
        } else {
            reply.batch = self.method.solve(solving, units)?;
        }
        Ok(Reply { passes: evaluator.passes(), ..reply })
    }

    /// Solves and commits these units of a store, which for a kernel are blocks of sources. Returns the passes that this
    /// took, and the seconds of writing.
    ///
    /// # Errors
    /// As [`Planned::solve`], or if the storage fails.
    pub fn fill(
        &self,
        store: &Store,
        kernels: &dyn Kernels,
        units: &[usize],
        room: u64,
        observer: Observer<'_>,
    ) -> Result<(u64, f64)> {
        let mut assembly = self.method.kernel().map(|(survey, _)| Assembly::new(store, survey.shape())).transpose()?;
        let sources = assembly.as_ref().map(|assembly| assembly.sources_of(units));
        ensure!(
            sources.as_ref().is_none_or(|sources| !sources.is_empty()),
            "the batch names a block that the kernel lacks"
        );
        let batches = sources.as_ref().map_or(vec![units], |sources| sources.chunks(self.columns.max(1)).collect());
        let (mut passes, mut seconds) = (0, 0.0);
        for units in batches {
            let reply = self.solve(kernels, units, room, observer)?;
            let start = Instant::now();
            match &mut assembly {
                Some(assembly) => assembly.add(store, units, reply.batch)?,
                None => Solved::new(store)?.commit(&self.outline, units, &reply.batch)?,
            }
            passes += reply.passes;
            seconds += start.elapsed().as_secs_f64();
        }
        Ok((passes, seconds))
    }

    /// The distinct gathers that some units read, ascending.
    pub(crate) fn gathers_read(&self, units: &[usize]) -> Vec<usize> {
        let mut indices = if units.is_empty() { Vec::new() } else { self.method.gathers_of(units) };
        indices.sort_unstable();
        indices.dedup();
        indices
    }

    fn ensure_known(&self, units: &[usize]) -> Result<()> {
        let count = self.outline.units.length();
        ensure!(units.iter().all(|&unit| unit < count), "the batch names a unit beyond the job's {count}");
        Ok(())
    }
}

/// Those gathers of a larger array that one call has brought.
pub struct SomeGathers {
    /// The gathers in the whole array.
    pub count: usize,
    /// The index in the whole array of each gather here.
    pub indices: Vec<usize>,
    /// `[gather, trace, time]`
    pub traces: Array3<f32>,
}

impl Gathers for SomeGathers {
    fn name(&self) -> String {
        "the array".into()
    }

    fn shape(&self) -> [usize; 3] {
        [self.count, self.traces.dim().1, self.traces.dim().2]
    }

    fn read(&self, gathers: &[usize]) -> Result<Array3<f32>> {
        let place = |gather: &usize| {
            let found =
                self.indices.iter().position(|index| index == gather).filter(|&place| place < self.traces.dim().0);
            found.ok_or_else(|| bad_input!("the call lacks gather {gather}"))
        };
        self.traces.view().read(&gathers.iter().map(place).collect::<Result<Vec<_>>>()?)
    }
}
