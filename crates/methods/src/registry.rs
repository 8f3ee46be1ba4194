//! The commands by their names. The library, the binary, workers and the controller all find them here.

use std::ffi::{OsStr, OsString};
use std::sync::{LazyLock, PoisonError, RwLock};

use clap::{ArgMatches, Args, FromArgMatches};
use redatum_error::{Error, Result, bad_input};
use redatum_job::{Answer, Context, Method, Plan, Planned, Target, plan_of};

static COMMANDS: LazyLock<RwLock<Vec<Command>>> = LazyLock::new(|| RwLock::new(crate::standard_commands()));

/// Every command.
pub fn commands() -> Vec<Command> {
    COMMANDS.read().unwrap_or_else(PoisonError::into_inner).clone()
}

/// Adds a method to those of this process.
pub fn register<M: Method + 'static>(name: &'static str) {
    COMMANDS.write().unwrap_or_else(PoisonError::into_inner).push(Command::method::<M>(name));
}

/// A command that is no [`Method`], since it solves nothing: it builds a kernel or writes a file.
pub(crate) trait Task: Args {
    /// Whether a cluster can share the work.
    const RUNS_ON_WORKERS: bool;

    fn run(self, context: Context<'_>) -> Result<Answer>;
}

/// Something that a user can run by its name.
#[derive(Clone, Copy)]
pub struct Command {
    /// As it is typed.
    pub name: &'static str,
    /// Whether a cluster can share the work.
    pub runs_on_workers: bool,
    /// Whether it is a method whose result is a kernel.
    pub gives_kernel: bool,
    add_flags: fn(clap::Command) -> clap::Command,
    run: fn(&str, &ArgMatches, Context<'_>) -> Result<Answer>,
    planners: Option<Planners>,
}

/// The ways in which a worker plans a method.
#[derive(Clone, Copy)]
struct Planners {
    of_order: Plan,
    of_given: for<'a> fn(&ArgMatches, Context<'a>) -> Result<Planned<'a>>,
}

/// The settings that every method has besides its own.
#[derive(Args)]
struct Running {
    #[command(flatten)]
    target: Target,
    /// Points or sources in one pass over the kernel [default: from the memory at hand]
    #[arg(long, value_name = "N")]
    batch: Option<usize>,
}

impl Command {
    pub(crate) fn method<M: Method + 'static>(name: &'static str) -> Self {
        Self {
            name,
            runs_on_workers: true,
            gives_kernel: false,
            add_flags: |flags| M::Settings::augment_args(Running::augment_args(flags)),
            run: |name, matches, context| {
                let Running { target, batch } = settings_of(matches)?;
                redatum_job::run::<M>(name, &settings_of(matches)?, target, batch, context)
            },
            planners: Some(Planners {
                of_order: plan_of::<M>,
                of_given: |matches, context| Planned::of_given::<M>(&settings_of(matches)?, context),
            }),
        }
    }

    pub(crate) fn giving_a_kernel(self) -> Self {
        Self { gives_kernel: true, ..self }
    }

    pub(crate) fn task<T: Task>(name: &'static str) -> Self {
        Self {
            name,
            runs_on_workers: T::RUNS_ON_WORKERS,
            gives_kernel: false,
            add_flags: T::augment_args,
            run: |_, matches, context| settings_of::<T>(matches)?.run(context),
            planners: None,
        }
    }

    /// The command of this name.
    ///
    /// # Errors
    /// If there is none.
    pub fn named(name: &str) -> Result<Self> {
        let all = commands();
        all.iter().copied().find(|command| command.name == name).ok_or_else(|| {
            let names: Vec<_> = all.iter().map(|command| command.name).collect();
            bad_input!("this release has no command {name:?}; it has {}", names.join(", "))
        })
    }

    /// Its settings as flags, with their help and defaults.
    pub fn flags(&self) -> clap::Command {
        (self.add_flags)(clap::Command::new(self.name)).allow_negative_numbers(true)
    }

    /// Reads settings that are given by their names, each with the text that its flag would take. A switch takes `true`
    /// or `false`. A later value replaces an earlier one, or in a list follows it.
    ///
    /// # Errors
    /// If a name is unknown, a value is not of its kind, or settings are missing or exclude each other.
    pub fn parse(&self, settings: &[(&str, impl AsRef<OsStr>)]) -> Result<ArgMatches> {
        parse_settings(self.flags(), settings)
    }

    /// Runs it.
    ///
    /// # Errors
    /// If the input is bad, memory or disk is short, a solve diverges, or the run is cancelled.
    pub fn run(&self, settings: &ArgMatches, context: Context<'_>) -> Result<Answer> {
        (self.run)(self.name, settings, context)
    }

    /// How a worker plans it from an order.
    ///
    /// # Errors
    /// If it is no method.
    pub fn planner(&self) -> Result<Plan> {
        Ok(self.planners()?.of_order)
    }

    /// Plans it on a worker, from settings and inputs that came with no order.
    ///
    /// # Errors
    /// If it is no method, or refuses them.
    pub fn plan<'a>(&self, settings: &ArgMatches, context: Context<'a>) -> Result<Planned<'a>> {
        (self.planners()?.of_given)(settings, context)
    }

    fn planners(&self) -> Result<Planners> {
        self.planners.ok_or_else(|| bad_input!("{} is no method", self.name))
    }
}

/// [`Command::parse`] for any flags.
///
/// # Errors
/// The same.
pub fn parse_settings(flags: clap::Command, settings: &[(&str, impl AsRef<OsStr>)]) -> Result<ArgMatches> {
    let mut flags = flags.no_binary_name(true).args_override_self(true).disable_help_flag(true);
    flags.build();
    let mut words = Vec::new();
    let mut inputs = vec![OsString::from("--")];
    for (name, value) in settings {
        let value = value.as_ref();
        let flag = flags.get_arguments().find(|flag| flag.get_id() == name);
        let flag = flag.ok_or_else(|| bad_input!("{} has no setting {name:?}", flags.get_name()))?;
        let Some(long) = flag.get_long() else {
            inputs.push(value.into());
            continue;
        };
        let mut word = OsString::from(format!("--{long}"));
        if !flag.get_action().takes_values() && (value == "true" || value == "false") {
            words.retain(|earlier| *earlier != word);
            words.extend((value == "true").then_some(word));
        } else {
            // With `=`, no value can pass for a flag.
            word.extend([OsStr::new("="), value]);
            words.push(word);
        }
    }
    flags.try_get_matches_from_mut(words.into_iter().chain(inputs)).map_err(|refusal| in_settings(&refusal))
}

fn settings_of<T: FromArgMatches>(matches: &ArgMatches) -> Result<T> {
    T::from_arg_matches(matches).map_err(|refusal| in_settings(&refusal))
}

/// A refusal of flags in one line, with each flag as the name of its setting.
fn in_settings(refusal: &clap::Error) -> Error {
    let text = refusal.to_string();
    let cause = text.trim_start_matches("error: ").split("\nUsage:").next().unwrap_or_default();
    let cause = cause.split_whitespace().collect::<Vec<_>>().join(" ");
    let mut parts = cause.split("--");
    let mut message = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let (flag, rest) =
            part.split_at(part.find(|letter: char| !letter.is_alphanumeric() && letter != '-').unwrap_or(part.len()));
        message += &format!("`{}`{rest}", flag.replace('-', "_"));
    }
    bad_input!("{message}")
}
