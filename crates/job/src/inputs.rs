//! How a method takes its inputs: from files or memory where the job is started, and from its order on a worker.

use std::path::Path;
use std::sync::Arc;

use redatum_error::{Result, bad_input, ensure};
use redatum_seismic::{Sampling, Survey};
use redatum_store::kernel::KernelStore;
use redatum_store::{Attributes, Gathers, Store};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::input::Input;
use crate::method::find_gathers;
use crate::order::{from_value, to_value};
use crate::{Context, Given, Kernel, Target};

/// The inputs of one job. A method takes them once where the job is started, and again on each worker.
pub struct Inputs<'a> {
    /// What the caller gave. A worker has none of that, so use it only within [`Inputs::shared`].
    pub context: Context<'a>,
    /// Where the result goes, and the memory budget. The same holds.
    pub target: Target,
    pub(crate) kernels: Vec<(String, Kernel<'a>)>,
    pub(crate) gathers: Vec<(String, Box<dyn Gathers + 'a>)>,
    /// For each of the gathers, the file that workers can read them from.
    pub(crate) files: Vec<Option<Input>>,
    /// What stands for the inputs in the settings of a store.
    pub(crate) identity: Attributes,
    /// What [`Inputs::shared`] gave, in the order of its calls.
    pub(crate) shared: Vec<Value>,
    side: Side,
}

/// Where a method is being planned.
pub(crate) enum Side {
    /// Where the job is started.
    Client,
    /// There, within [`Inputs::shared`].
    Reading,
    /// On a worker, with the values that are yet to be handed out.
    Worker(std::vec::IntoIter<Value>),
}

impl<'a> Inputs<'a> {
    pub(crate) fn new(context: Context<'a>, target: Target, side: Side) -> Self {
        let identity = Attributes::new();
        Self {
            context,
            target,
            kernels: Vec::new(),
            gathers: Vec::new(),
            files: Vec::new(),
            identity,
            shared: Vec::new(),
            side,
        }
    }

    /// Runs `read` only where the job is started, and gives workers its result. So files are read and doubted once.
    ///
    /// # Errors
    /// If `read` fails, or a worker's order does not hold its result.
    pub fn shared<T: Serialize + DeserializeOwned>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        match &mut self.side {
            Side::Worker(values) => from_value(values.next().unwrap_or_default()),
            Side::Reading => read(self),
            Side::Client => {
                self.side = Side::Reading;
                let value = read(self)?;
                self.side = Side::Client;
                if self.context.workers.is_some() {
                    self.shared.push(to_value(&value)?);
                }
                Ok(value)
            }
        }
    }

    /// Puts a value into the settings of the store, in the place of any setting of that name.
    pub fn identify(&mut self, name: &str, value: impl Into<Value>) {
        self.identity.insert(name.into(), value.into());
    }

    /// Takes the kernel that the setting `name` gives, up to `fmax`, and returns what it was recorded with.
    ///
    /// # Errors
    /// If it is no finished kernel, or is the job's own output.
    pub fn kernel(&mut self, name: &str, path: &Path, fmax: Option<f64>) -> Result<Arc<Survey>> {
        self.shared(|inputs| {
            if inputs.take_given_kernel(name) {
                ensure!(fmax.is_none(), "`fmax` cannot narrow a kernel that is loaded; give the path of its store");
                return Ok(());
            }
            let store = KernelStore::open(path)?;
            let Sampling { dt, nt, fft_length, .. } = store.survey().sampling;
            let band = Sampling::new(dt, nt, Some(fft_length), fmax.unwrap_or(f64::INFINITY))?;
            inputs.target.ensure_apart_from(path)?;
            inputs.add_kernel(name, Arc::new(store.narrowed(band.frequencies)).into());
            Ok(())
        })?;
        self.survey(name)
    }

    /// Takes the kernel that the caller has in memory for the setting `name`, and returns whether there is one.
    pub fn take_given_kernel(&mut self, name: &str) -> bool {
        let Some(Given::Kernel(kernel)) = self.context.given.remove(name) else { return false };
        self.add_kernel(name, kernel);
        true
    }

    /// Takes a kernel that was found or derived within [`Inputs::shared`].
    pub fn add_kernel(&mut self, name: &str, kernel: Kernel<'a>) {
        self.kernels.push((name.into(), kernel));
    }

    /// What a kernel that has been taken was recorded with.
    ///
    /// # Errors
    /// If none has this name.
    pub fn survey(&self, name: &str) -> Result<Arc<Survey>> {
        let found = self.kernels.iter().find(|(own, _)| own == name);
        found.map(|(_, kernel)| kernel.survey.clone()).ok_or_else(|| bad_input!("the job has no kernel `{name}`"))
    }

    /// Takes gathers that were opened within [`Inputs::shared`], with the file that workers can open, if any.
    pub fn add_gathers(&mut self, name: &str, gathers: Box<dyn Gathers + 'a>, file: Option<Input>) {
        self.gathers.push((name.into(), gathers));
        self.files.push(file.filter(|file| !file.is_lent()));
    }

    /// Gathers that have been taken. Use them only within [`Inputs::shared`].
    ///
    /// # Errors
    /// If none have this name.
    pub fn gathers(&self, name: &str) -> Result<&dyn Gathers> {
        find_gathers(&self.gathers, name)
    }

    /// The settings of the store that this job will resume, if there is one.
    pub fn earlier_settings(&self) -> Option<Attributes> {
        let store = Store::open(self.target.out.as_ref()?).ok()?;
        (!(self.target.overwrite && store.is_complete())).then(|| store.settings().clone())
    }
}
