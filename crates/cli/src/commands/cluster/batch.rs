use bytesize::ByteSize;
use clap::Args;
use redatum_error::{Result, bad_input};
use redatum_launch::batch::{Jobs, Request, System, Walltime};
use serde_json::json;

use super::head::Head;
use crate::commands::Answer;
use crate::console::Console;

#[derive(Args)]
pub struct BatchFlags {
    /// The number of workers. Each is one job, with --threads cores on one node
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    workers: u16,
    /// The memory of each job, such as 60GiB
    #[arg(long, value_name = "SIZE")]
    memory: ByteSize,
    /// The time limit of each job. Its worker leaves before that, and is replaced
    #[arg(long, value_name = "HOURS:MM:SS", default_value = "1:00:00")]
    walltime: Walltime,
    /// The queue, or Slurm's partition
    #[arg(long, value_name = "NAME")]
    queue: Option<String>,
    /// The account to charge
    #[arg(long, value_name = "NAME")]
    account: Option<String>,
    /// One more #PBS or #SBATCH line, without that prefix. May be repeated
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    directive: Vec<String>,
    /// Print the job script, and start nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    head: Head,
}

pub fn run(system: System, flags: &BatchFlags, console: &Console) -> Result<()> {
    let cores = flags.head.threads.ok_or_else(|| bad_input!("say with --threads how many cores each job asks for"))?;
    let mut words = flags.head.member_words(Some(flags.memory), console)?;
    words.push(format!("--drain-after={}", flags.walltime.drain_after().as_secs()));
    let request = Request {
        system,
        queue: flags.queue.clone(),
        account: flags.account.clone(),
        cores,
        memory: flags.memory.0,
        walltime: flags.walltime,
        directives: flags.directive.clone(),
        words,
    };
    let script = request.script(&flags.head.dir)?;
    if flags.dry_run {
        return Answer { json: json!({"script": script}), text: script.trim_end().into() }.print(console.format.json);
    }
    let jobs = Jobs { system, script, workers: flags.workers.into(), interval: flags.head.heartbeat_timeout() };
    flags.head.run(console, move |ticket, folder, stop| jobs.run(ticket, folder, stop))
}
