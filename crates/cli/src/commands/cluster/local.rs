use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use bytesize::ByteSize;
use clap::Args;
use redatum_error::{Error, Result};
use redatum_job::Memory;
use redatum_proto::{Token, unavailable};

use crate::commands::daemons::{Scheduling, until_signalled};
use crate::console::Console;

#[derive(Args)]
pub struct LocalFlags {
    /// The number of workers. They share --threads and --memory
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = clap::value_parser!(u16).range(1..=1024))]
    workers: u16,
    /// The memory of all workers together [default: what is free]
    #[arg(long, value_name = "SIZE")]
    memory: Option<ByteSize>,
    /// The file with the token, unless REDATUM_TOKEN holds it [default: ~/.config/redatum/token]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    #[command(flatten)]
    scheduling: Scheduling,
}

/// Workers that stop when their input closes: on drop, or when this process dies, however it does.
struct Workers(Vec<Child>);

pub fn run(flags: &LocalFlags, console: &Console) -> Result<()> {
    until_signalled(async |signalled| {
        let (listener, token) =
            (flags.scheduling.listening().bind().await?, Token::find_or_create(flags.token_file.as_deref())?);
        let mut workers = Workers::start(flags, &listener.address().to_string(), console)?;
        let all_dead = async {
            while workers.0.iter_mut().any(|worker| matches!(worker.try_wait(), Ok(None))) {
                tokio::time::sleep(std::time::Duration::from_millis(500)).await;
            }
        };
        tokio::select! {
            biased;
            served = flags.scheduling.serve(listener, token, console, signalled) => served,
            () = all_dead => Err(unavailable("every worker has ended; their messages above say why")),
        }
    })
}

impl Workers {
    fn start(flags: &LocalFlags, scheduler: &str, console: &Console) -> Result<Self> {
        let failed = |cause| Error::io("starting a worker", &cause);
        let memory = Memory::at_hand(flags.memory.map(|size| size.0)).bytes() / u64::from(flags.workers);
        let threads = (rayon::current_num_threads() / usize::from(flags.workers)).max(1);
        let mut command = Command::new(crate::own_program()?);
        command.args(["worker", "--until-input-ends", "--scheduler", scheduler]);
        command.args(["--memory", &memory.to_string(), "--threads", &threads.to_string()]);
        command.args(flags.token_file.iter().flat_map(|file| ["--token-file".as_ref(), file.as_os_str()]));
        command.args(console.format.log_json.then_some("--log-json")).env_remove("REDATUM_TLS_CA");
        command.stdin(Stdio::piped()).stdout(Stdio::null());
        let mut workers = Self(Vec::new());
        for _ in 0..flags.workers {
            workers.0.push(command.spawn().map_err(failed)?);
        }
        Ok(workers)
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.0.iter_mut().for_each(|worker| drop(worker.stdin.take()));
        self.0.iter_mut().for_each(|worker| drop(worker.wait()));
    }
}
