//! The commands that give an answer but are not the library's: figures, descriptions, trials and a cluster's state.

use clap::{ArgMatches, Args};
use redatum_error::{Result, bad_input};
use redatum_store::Progress;

use crate::commands::{Answer, bench, cost, demo, info, plot, status, study};

type Run = dyn Fn(&ArgMatches, &dyn Progress) -> Result<Answer> + Send;

/// One such command.
pub struct Tool {
    /// Its name, its help and its flags.
    pub flags: clap::Command,
    run: Box<Run>,
}

/// All of them, in the order of the help.
pub fn tools() -> Vec<Tool> {
    vec![
        Tool::new(
            "demo",
            "Run the whole workflow on a small 3D survey, and compare it with the exact answer",
            demo::run,
        ),
        Tool::new("plot", "Draw any store, or raw traces, as PNG or SVG", plot::run),
        Tool::new(
            "study",
            "Run both steps with fewer and fewer stations, and compare them with the exact answer",
            study::run,
        ),
        Tool::new("info", "Say what a store or a file holds, and whether it is whole", info::run),
        Tool::new("bench", "Time the product of a kernel and columns against this machine's memory", bench::run),
        Tool::new("status", "List a cluster's workers and jobs", |flags, _| status::status(flags)),
        Tool::new("cancel", "Cancel a job. What it has committed stays", |flags, _| status::cancel(flags)),
        Tool::new("cost", "Estimate the hours and the price of a job, on demand and on spot machines", |flags, _| {
            cost::run(flags)
        }),
    ]
}

impl Tool {
    fn new<F: Args + 'static>(
        name: &'static str,
        about: &'static str,
        run: fn(&F, &dyn Progress) -> Result<Answer>,
    ) -> Self {
        let read = |flags: &ArgMatches| F::from_arg_matches(flags).map_err(|refusal| bad_input!("{refusal}"));
        let flags = F::augment_args(clap::Command::new(name)).about(about).long_about(None);
        Self { flags, run: Box::new(move |flags, progress| run(&read(flags)?, progress)) }
    }

    /// The one of this name, if any.
    pub fn named(name: &str) -> Option<Self> {
        tools().into_iter().find(|tool| tool.flags.get_name() == name)
    }

    /// Runs it with what its flags have read.
    ///
    /// # Errors
    /// If its input is bad, or its work fails.
    pub fn run(&self, flags: &ArgMatches, progress: &dyn Progress) -> Result<Answer> {
        (self.run)(flags, progress)
    }
}
