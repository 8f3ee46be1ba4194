//! The commands of PBS and Slurm, and what they answer.

use std::process::Command;
use std::time::Duration;

use redatum_error::{Error, ErrorKind, Result, bad_input};

use crate::process::{Reply, ask};

const TIME_TO_ANSWER: Duration = Duration::from_secs(60);
const SLURM_ENDS: [&str; 9] = ["BF", "CA", "CD", "DL", "F", "NF", "OOM", "PR", "TO"];
const SLURM_HOLDS: [&str; 3] = ["RD", "RH", "SE"];
/// Variables that overrule a script's option. They are a user's defaults, so they serve only where it has none.
const SLURM_DEFAULTS: [(&str, &str); 7] = [
    ("SBATCH_ACCOUNT", "--account"),
    ("SBATCH_PARTITION", "--partition"),
    ("SBATCH_QOS", "--qos"),
    ("SBATCH_TIMELIMIT", "--time"),
    ("SBATCH_MEM_PER_NODE", "--mem"),
    ("SBATCH_MEM_PER_CPU", "--mem"),
    ("SBATCH_REQUEUE", "--no-requeue"),
];

/// A batch system.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum System {
    /// OpenPBS or PBS Professional.
    Pbs,
    /// Slurm.
    Slurm,
}

/// Why a job will not run.
pub(super) enum Stopped {
    Ended,
    /// Until somebody releases it, for this reason.
    Held(String),
}

impl System {
    /// Returns the job's identifier.
    pub(super) fn submit(self, script: &str) -> Result<String> {
        let words: &[&str] = if self == Self::Pbs { &["qsub"] } else { &["sbatch", "--parsable"] };
        let reply = run(words, script)?;
        // A site's wrapper may print its own lines around it.
        let is_job = |word: &&str| {
            word.starts_with(|first: char| first.is_ascii_digit())
                && word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-@[]".contains(&byte))
        };
        let job = reply.output.lines().filter_map(|line| line.trim().split(';').next()).rfind(is_job);
        job.filter(|_| reply.succeeded)
            .map(String::from)
            .ok_or_else(|| bad_input!("{} did not take the job: {}", words[0], said(&reply)))
    }

    /// Those of `jobs` that are known to have ended or to be held. Silence is no proof: the server may only be away.
    pub(super) fn stopped<'a>(self, jobs: &[&'a str]) -> Result<Vec<(&'a str, Stopped)>> {
        if jobs.is_empty() {
            return Ok(Vec::new());
        }
        let (program, reply) = match self {
            Self::Pbs => ("qstat", run(&[&["qstat", "-f"], jobs].concat(), "")?),
            Self::Slurm => {
                // Only with a user does it ask for less than the site's whole queue.
                let words = ["squeue", "--me", "--noheader", "--all", "--states=all", "--format=%F %t %r"];
                ("squeue", run(&[&words[..], &[&format!("--jobs={}", jobs.join(","))]].concat(), "")?)
            }
        };
        let state = |job: &str| match self {
            Self::Pbs if pbs_has_ended(&reply, job) => Some(Stopped::Ended),
            Self::Pbs => pbs_hold(&reply, job).map(Stopped::Held),
            Self::Slurm if slurm_has_ended(&reply, job) => Some(Stopped::Ended),
            Self::Slurm => slurm_hold(&reply, job).map(Stopped::Held),
        };
        let stopped: Vec<_> = jobs.iter().filter_map(|&job| Some((job, state(job)?))).collect();
        if stopped.is_empty() && !reply.succeeded {
            return Err(Error::new(ErrorKind::Unavailable, format!("{program} failed: {}", said(&reply))));
        }
        Ok(stopped)
    }

    /// Returns the complaint, if there was one. A job that has just ended causes one too.
    pub(super) fn cancel(self, jobs: &[&str]) -> Option<String> {
        match run(&[&[self.canceller()], jobs].concat(), "") {
            Ok(reply) => (!reply.succeeded).then(|| said(&reply)),
            Err(error) => Some(error.to_string()),
        }
    }

    pub(super) fn canceller(self) -> &'static str {
        if self == Self::Pbs { "qdel" } else { "scancel" }
    }
}

fn run(words: &[&str], script: &str) -> Result<Reply> {
    let mut command = Command::new(words[0]);
    command.args(&words[1..]);
    // These would hide our jobs from a look at the queue, spare them from being cancelled, or void the directives.
    let misleads = |name: &str| {
        name.starts_with("SQUEUE_")
            || name.starts_with("SCANCEL_")
            || ["SBATCH_CLUSTERS", "PBS_DPREFIX"].contains(&name)
            || SLURM_DEFAULTS.iter().any(|pair| pair.0 == name && script.contains(&format!("#SBATCH {}", pair.1)))
    };
    for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_str().is_some_and(misleads)) {
        command.env_remove(name);
    }
    ask(command, script, TIME_TO_ANSWER)
}

fn said(reply: &Reply) -> String {
    let text = if reply.complaint.is_empty() { &reply.output } else { &reply.complaint };
    if text.is_empty() { "it said nothing".into() } else { text.replace(char::is_control, " ") }
}

/// The state and the reason in each line of a job.
fn slurm_lines<'a>(reply: &'a Reply, job: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
    let lines = reply.output.lines().filter_map(|line| line.trim().split_once(' ')).filter(move |line| line.0 == job);
    lines.map(|(_, rest)| rest.split_once(' ').unwrap_or((rest, "")))
}

/// Slurm forgets a job some minutes after its end.
fn slurm_has_ended(reply: &Reply, job: &str) -> bool {
    (reply.succeeded || reply.complaint.contains("Invalid job id"))
        && slurm_lines(reply, job).all(|(state, _)| SLURM_ENDS.contains(&state))
}

/// Most held jobs are pending, with a reason such as `JobHeldAdmin` or `launch failed requeued held`.
fn slurm_hold(reply: &Reply, job: &str) -> Option<String> {
    let is_held = |(state, reason): &(&str, &str)| {
        SLURM_HOLDS.contains(state)
            || *state == "PD" && ["held", "hold"].iter().any(|word| reason.to_lowercase().contains(word))
    };
    slurm_lines(reply, job).find(is_held).map(|(state, reason)| format!("{state} {reason}"))
}

/// PBS holds a job that it has failed to start twenty times, and says why in its comment.
fn pbs_hold(reply: &Reply, job: &str) -> Option<String> {
    let is_of_job = |record: &&str| record.trim_start().split(['.', '\n']).next() == job.split('.').next();
    let record = reply.output.split("Job Id:").find(is_of_job)?;
    let value = |name: &str| record.lines().find_map(|line| line.trim().strip_prefix(name)?.strip_prefix(" = "));
    (value("job_state")? == "H").then(|| value("comment").unwrap_or("H").into())
}

/// qstat complains of each job that has ended, in words that depend on whether the server keeps a history.
fn pbs_has_ended(reply: &Reply, job: &str) -> bool {
    // It may spell the server's name in another way.
    let names_it = |line: &str| line.split_whitespace().any(|word| word.split('.').next() == job.split('.').next());
    let is_end = |line: &&str| line.contains("Unknown Job Id") || line.contains("Job has finished");
    reply.complaint.lines().filter(is_end).any(names_it)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reply(output: &str, complaint: &str) -> Reply {
        Reply { succeeded: complaint.is_empty(), output: output.into(), complaint: complaint.into() }
    }

    #[test]
    fn a_slurm_job_has_ended_when_it_says_so_or_is_forgotten() {
        let listed = reply("1 R\n2 TO\n3 CG\n11 PD", "");
        assert_eq!(["1", "2", "3", "4"].map(|job| slurm_has_ended(&listed, job)), [false, true, false, true]);
        assert!(slurm_has_ended(&reply("", "slurm_load_jobs error: Invalid job id specified"), "1"));
        assert!(!slurm_has_ended(&reply("", "slurm_load_jobs error: Unable to contact slurm controller"), "1"));
    }

    #[test]
    fn a_held_job_is_told_from_one_that_only_waits() {
        let listed =
            reply("1 PD Priority\n2 PD launch failed requeued held\n3 PD JobHeldAdmin\n4 SE None\n5 R None", "");
        assert_eq!(
            ["1", "2", "3", "4", "5"].map(|job| slurm_hold(&listed, job).is_some()),
            [false, true, true, true, false]
        );
        let listed =
            reply("Job Id: 1.a\n    job_state = Q\n\nJob Id: 11.a.b\n    job_state = H\n    comment = no luck\n", "");
        assert_eq!(["1.a", "11.a"].map(|job| pbs_hold(&listed, job)), [None, Some("no luck".into())]);
    }

    #[test]
    fn a_pbs_job_has_ended_only_when_it_is_named() {
        let listed = reply("", "qstat: Unknown Job Id 11.a.example\nqstat: 12.a Job has finished, use -x or -H");
        assert_eq!(["1.a", "11.a", "12.a"].map(|job| pbs_has_ended(&listed, job)), [false, true, true]);
        assert!(!pbs_has_ended(&reply("", "qstat: cannot connect to server a (errno=15010)"), "1.a"));
    }
}
