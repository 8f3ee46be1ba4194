//! Any command, with its settings by their names.

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use ndarray::{Array3, ArrayView2, ArrayView3};
use redatum_error::{Result, bad_input};
use redatum_job::{Answer, Context, Given};
use redatum_methods::Command;
use redatum_store::table::Positions;

use crate::traces::positions;
use crate::{Kernel, Wavelet};

/// One run of a command of the `redatum` binary, for [`Engine::run`](crate::Engine::run): `prepare`, `synth`,
/// `compress`, `export`, or a method such as `marchenko`, `mdd` or `image`.
///
/// Each flag is a setting whose name has underscores for its dashes, and each input has the name that the command's
/// help gives it, in small letters. With the setting `out` the result goes to that store, and a job that was stopped
/// resumes. With none, it stays in the [`Outcome`](crate::Outcome).
///
/// ```no_run
/// use redatum::{Engine, Job};
///
/// let engine = Engine::local();
/// engine.run(&Job::new("prepare").set("input", "shots/").set("fmax", 60).set("out", "kernel.zarr"))?;
/// let job = Job::new("marchenko").set("kernel", "kernel.zarr").set("direct", "first.su").set("scale", "auto");
/// let outcome = engine.run(&job)?;
/// println!("{outcome}: {:?}", outcome.arrays["g_minus"].shape());
/// # Ok::<(), redatum::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Job<'a> {
    command: String,
    settings: Vec<(String, Value<'a>)>,
    /// The settings as the binary has read them from its flags.
    parsed: Option<clap::ArgMatches>,
}

/// The value of a setting. It is made from a number, a switch, or text or a path as the flag would take it.
///
/// These stand in for a file: a [`Kernel`]; traces as `[gather, trace, time]`, which are borrowed; positions as rows
/// of (x, y, z) or (x, z); and a [`Wavelet`].
#[derive(Clone, Debug)]
pub struct Setting<'a>(pub(crate) Value<'a>);

#[derive(Clone, Debug)]
pub(crate) enum Value<'a> {
    Text(OsString),
    Kernel(Kernel),
    Traces(ArrayView3<'a, f32>),
    OwnedTraces(Array3<f32>),
    Positions(Result<Positions>),
    Indices(Vec<usize>),
    Wavelet(Wavelet),
}

impl<'a> Job<'a> {
    /// The command of this name, with every setting at its default.
    pub fn new(command: &str) -> Self {
        Self { command: command.into(), settings: Vec::new(), parsed: None }
    }

    /// Gives a setting a value. A later value replaces an earlier one, or in a list follows it. Names and values are
    /// checked when the job runs.
    #[must_use]
    pub fn set(mut self, name: &str, value: impl Into<Setting<'a>>) -> Self {
        self.settings.push((name.into(), value.into().0));
        self
    }

    /// A job whose settings were read by the command's own flags.
    #[doc(hidden)]
    pub fn parsed(command: &str, flags: clap::ArgMatches) -> Self {
        Self { parsed: Some(flags), ..Self::new(command) }
    }

    /// Sets a value if there is one.
    pub(crate) fn set_some(self, name: &str, value: Option<impl Into<Setting<'a>>>) -> Self {
        value.into_iter().fold(self, |job, value| job.set(name, value))
    }

    /// A copy that borrows nothing, so that another thread can run it.
    pub(crate) fn to_owned(&self) -> Job<'static> {
        let own = |value: &Value<'_>| match value.clone() {
            Value::Traces(traces) => Value::OwnedTraces(traces.to_owned()),
            Value::OwnedTraces(traces) => Value::OwnedTraces(traces),
            Value::Text(text) => Value::Text(text),
            Value::Kernel(kernel) => Value::Kernel(kernel),
            Value::Positions(positions) => Value::Positions(positions),
            Value::Indices(indices) => Value::Indices(indices),
            Value::Wavelet(wavelet) => Value::Wavelet(wavelet),
        };
        let settings = self.settings.iter().map(|(name, value)| (name.clone(), own(value))).collect();
        Job { command: self.command.clone(), settings, parsed: self.parsed.clone() }
    }

    /// Runs it in a context that has no values of its own yet.
    pub(crate) fn run<'c>(&'c self, mut context: Context<'c>) -> Result<Answer> {
        let command = Command::named(&self.command)?;
        if let Some(flags) = &self.parsed {
            return command.run(flags, context);
        }
        let mut texts = Vec::new();
        let mut given = HashMap::new();
        for (name, value) in &self.settings {
            let value = match value {
                Value::Text(text) => {
                    given.remove(name);
                    texts.push((name.as_str(), text.clone()));
                    continue;
                }
                Value::Kernel(kernel) => Given::Kernel(kernel.as_input()?),
                Value::Traces(traces) => Given::Gathers(Box::new(traces.view())),
                Value::OwnedTraces(traces) => Given::Gathers(Box::new(traces.view())),
                Value::Positions(positions) => Given::Positions(positions.clone()?),
                Value::Indices(indices) => Given::Indices(indices.clone()),
                Value::Wavelet(wavelet) => Given::Wavelet(wavelet.clone()),
            };
            given.insert(name.clone(), value);
            texts.push((name, stand_in(name).into()));
        }
        let names: Vec<_> = given.keys().cloned().collect();
        context.given = given;
        // A command that does not take a value from memory looks for the file that stands in for it.
        command.parse(&texts).and_then(|flags| command.run(&flags, context)).map_err(|error| {
            let unread = names.iter().find(|name| error.to_string().contains(&stand_in(name)));
            unread.map_or(error, |name| {
                bad_input!("{} cannot take this value in memory as `{name}`; give a file", self.command)
            })
        })
    }
}

/// The text of a setting whose value is in memory.
fn stand_in(name: &str) -> String {
    format!("<{name} in memory>")
}

macro_rules! as_text {
    ($($type:ty),*) => {$(
        impl From<$type> for Setting<'_> {
            fn from(value: $type) -> Self {
                Self(Value::Text(value.to_string().into()))
            }
        }
    )*};
}

as_text!(f64, i32, usize, bool, &str, String);

impl From<&Path> for Setting<'_> {
    fn from(path: &Path) -> Self {
        Self(Value::Text(path.into()))
    }
}

impl From<PathBuf> for Setting<'_> {
    fn from(path: PathBuf) -> Self {
        Self(Value::Text(path.into()))
    }
}

impl From<&Kernel> for Setting<'_> {
    fn from(kernel: &Kernel) -> Self {
        Self(Value::Kernel(kernel.clone()))
    }
}

impl<'a> From<ArrayView3<'a, f32>> for Setting<'a> {
    fn from(traces: ArrayView3<'a, f32>) -> Self {
        Self(Value::Traces(traces))
    }
}

impl From<ArrayView2<'_, f64>> for Setting<'_> {
    fn from(rows: ArrayView2<'_, f64>) -> Self {
        Self(Value::Positions(positions(rows).map(|positions| Positions { positions, has_y: rows.ncols() == 3 })))
    }
}

impl From<Wavelet> for Setting<'_> {
    fn from(wavelet: Wavelet) -> Self {
        Self(Value::Wavelet(wavelet))
    }
}
