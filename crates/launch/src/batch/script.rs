//! The script of a job that runs one worker.

use std::path::Path;

use redatum_error::{Error, Result, ensure};

use super::{System, Walltime};
use crate::folder::{LOGS, TICKET};
use crate::shell::{one_line, quote, quote_path};

/// What each job asks for, and what it runs.
pub struct Request {
    /// Where it is submitted.
    pub system: System,
    /// The queue, which Slurm calls a partition.
    pub queue: Option<String>,
    /// Who is charged.
    pub account: Option<String>,
    /// Cores, all on one node.
    pub cores: u16,
    /// Bytes.
    pub memory: u64,
    /// Its time limit.
    pub walltime: Walltime,
    /// Further options.
    pub directives: Vec<String>,
    /// The worker's program and arguments.
    pub words: Vec<String>,
}

impl Request {
    /// The script for a cluster in `folder`. It names the file with the secrets, and holds none.
    ///
    /// # Errors
    /// If a value could be read as more than that value.
    pub fn script(&self, folder: &Path) -> Result<String> {
        let folder = std::path::absolute(folder).map_err(|cause| Error::io(folder.display(), &cause))?;
        let (prefix, job) = match self.system {
            System::Pbs => ("#PBS", "PBS_JOBID"),
            System::Slurm => ("#SBATCH", "SLURM_JOB_ID"),
        };
        let directives: String = self.options()?.iter().map(|option| format!("{prefix} {option}\n")).collect();
        let command = self.words.iter().map(|word| quote(word)).collect::<Result<Vec<_>>>()?.join(" ");
        // The shell opens the log, because each system has its own way to read `%`, `:` and spaces in a path.
        let (logs, ticket) = (quote_path(&folder.join(LOGS))?, quote_path(&folder.join(TICKET))?);
        Ok(format!("#!/bin/sh\n{directives}exec >{logs}/\"${job}\".log 2>&1\nexec {command} <{ticket}\n"))
    }

    fn options(&self) -> Result<Vec<String>> {
        let Self { cores, walltime, .. } = self;
        let mebibytes = self.memory.div_ceil(1 << 20);
        ensure!(mebibytes > 0, "the memory of a worker cannot be 0");
        // The launcher replaces a job that ends, so the system must not run it again as well. PBS would copy the output
        // over the network to a path with no host.
        let (fixed, sized, [queue, account]) = match self.system {
            System::Pbs => (
                ["-N redatum", "-S /bin/sh", "-r n", "-j oe", "-o localhost:/dev/null"],
                vec![format!("-l select=1:ncpus={cores}:mem={mebibytes}mb"), format!("-l walltime={walltime}")],
                ["-q ", "-A "],
            ),
            System::Slurm => (
                ["--job-name=redatum", "--nodes=1", "--ntasks=1", "--no-requeue", "--output=/dev/null"],
                vec![format!("--cpus-per-task={cores}"), format!("--mem={mebibytes}M"), format!("--time={walltime}")],
                ["--partition=", "--account="],
            ),
        };
        let mut options: Vec<_> = fixed.map(String::from).into_iter().chain(sized).collect();
        // A PBS job has one select statement, and it is the only place for a site's own kinds of node.
        if self.directives.iter().any(|text| sets_resource(text, "select=")) {
            options.retain(|option| !sets_resource(option, "select="));
        }
        for (option, name) in [(queue, &self.queue), (account, &self.account)] {
            options.extend(name.as_deref().map(one_word).transpose()?.map(|name| format!("{option}{name}")));
        }
        for directive in &self.directives {
            options.push(self.directive(directive)?.into());
        }
        Ok(options)
    }

    fn directive<'a>(&self, text: &'a str) -> Result<&'a str> {
        let text = one_line(text)?.trim();
        ensure!(text.starts_with('-'), "the directive {text:?} must start with its option, as in --directive='-p 10'");
        ensure!(!text.ends_with('\\'), "the directive {text:?} ends in a backslash, which would take in the next line");
        let uses = |short: &str, long: &str| {
            let is_it = |word: &str| word.starts_with(short) || word.split('=').next() == Some(long);
            self.system == System::Slurm && text.split_whitespace().any(is_it)
        };
        ensure!(
            !uses("-t", "--time") && !sets_resource(text, "walltime="),
            "the directive {text:?} sets a time limit that the worker would not know of; use --walltime"
        );
        // Its job numbers would name other jobs here.
        ensure!(
            !uses("-M", "--clusters") && !uses("-M", "--cluster"),
            "the directive {text:?} names another Slurm cluster; start redatum on a login node of that cluster"
        );
        Ok(text)
    }
}

/// Whether it is a PBS resource list with this `NAME=`.
fn sets_resource(directive: &str, name: &str) -> bool {
    let list = directive.trim().strip_prefix("-l").unwrap_or_default();
    list.split([' ', ',', '"', '\'']).any(|item| item.trim_start_matches("-l").starts_with(name))
}

fn one_word(name: &str) -> Result<&str> {
    let splits = |letter: char| letter.is_whitespace() || "'\"\\#".contains(letter);
    ensure!(
        !name.is_empty() && !name.starts_with('-') && !one_line(name)?.contains(splits),
        "{name:?} is not the name of a queue or an account: it must be one word, without quotes, \\ or #"
    );
    Ok(name)
}
