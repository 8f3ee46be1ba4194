//! What `ssh`, `pbs` and `slurm` share: the scheduler, its secrets, the user's command, and the order in which they end.

use std::ffi::OsString;
use std::future::pending;
use std::io::IsTerminal;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{Command, ExitStatus, Stdio};
use std::sync::Arc;
use std::time::Duration;

use bytesize::ByteSize;
use clap::Args;
use clap::builder::NonEmptyStringValueParser;
use redatum_error::{Error, ErrorKind, Result, ensure};
use redatum_launch::{Folder, Group, Stop, Ticket, network};
use redatum_proto::{Listening, Token};
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::spawn_blocking;

use crate::commands::Answer;
use crate::commands::daemons::{Scheduling, advertised, until_signalled};
use crate::console::Console;

/// For the user's command to end after SIGTERM.
const GRACE: Duration = Duration::from_secs(10);

// Any free port, since several users may start clusters on one login node.
#[derive(Args)]
#[command(mut_arg("listen", |listen| listen.default_value("0.0.0.0:0")))]
pub struct Head {
    /// The folder for the workers' logs and the cluster's secrets. PBS and Slurm nodes must see it
    #[arg(long, value_name = "DIR", default_value = "redatum-cluster")]
    pub dir: PathBuf,
    /// The redatum that workers run [default: the path of this one]
    #[arg(long, value_name = "PATH", value_parser = NonEmptyStringValueParser::new())]
    binary: Option<String>,
    /// The network interface for the cluster's traffic, such as ib0 [default: the one towards the scheduler]
    #[arg(long, value_name = "NAME", value_parser = NonEmptyStringValueParser::new())]
    interface: Option<String>,
    /// Where workers reach the scheduler; port 0 is that of --listen [default: on --interface, or by the host name]
    #[arg(long, value_name = "HOST:PORT")]
    advertise: Option<String>,
    #[command(flatten)]
    scheduling: Scheduling,
    #[arg(from_global)]
    pub threads: Option<u16>,
    /// Run this with the cluster's variables set, and then end the cluster [default: run until Ctrl-C]
    #[arg(last = true)]
    command: Vec<OsString>,
}

impl Head {
    pub fn heartbeat_timeout(&self) -> Duration {
        self.scheduling.settings().heartbeat_timeout
    }

    /// Whether the workers' program is one file that can be copied.
    pub fn has_binary(&self) -> bool {
        self.binary.is_some() || crate::PROGRAM.get().is_none()
    }

    /// The command line of a worker.
    pub fn member_words(&self, memory: Option<ByteSize>, console: &Console) -> Result<Vec<String>> {
        let own = || crate::own_program().map(|path| path.display().to_string());
        let program = self.binary.clone().map_or_else(own, Ok)?;
        ensure!(!program.starts_with('-'), "a shell would take {program:?} for an option; give the binary's full path");
        let flags = [
            self.threads.map(|threads| format!("--threads={threads}")),
            memory.map(|size| format!("--memory={}", size.0)),
            self.interface.as_ref().map(|name| format!("--interface={name}")),
            console.format.log_json.then(|| "--log-json".into()),
            Some(format!("--patience={}", 3 * self.heartbeat_timeout().as_secs())),
        ];
        Ok([program, "cluster".into(), "member".into()].into_iter().chain(flags.into_iter().flatten()).collect())
    }

    /// Serves while `keep_workers` runs. The user's command, if it fails, gives this process its exit status.
    pub fn run(
        &self,
        console: &Console,
        keep_workers: impl FnOnce(&Ticket, &Folder, &Stop) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let mut status = None;
        until_signalled(async |signalled| {
            let hung_up = hang_up()?;
            let (folder, mut ticket) = (Arc::new(Folder::claim(&self.dir)?), Ticket::issue()?);
            let (files, token) = (ticket.pem_files()?, Token::new(&ticket.token)?);
            let listener = Listening { identity: Some(files.identity()), ..self.scheduling.listening() }.bind().await?;
            ticket.scheduler = match &self.advertise {
                Some(address) => advertised(Some(address), listener.address())?,
                None => network::scheduler_address(listener.address(), self.interface.as_deref())?,
            };
            let mut command = self.start_command(folder.admit_clients(&ticket)?)?;
            if command.is_none() {
                announce(&ticket.scheduler, &folder, console)?;
            }
            // It serves to the last, so that workers can hand back their work.
            let mut scheduler = tokio::spawn(redatum_scheduler::serve(listener, token, self.scheduling.settings()));
            let stop = Arc::new(Stop::default());
            let shared = (folder.clone(), stop.clone());
            let mut workers = spawn_blocking(move || keep_workers(&ticket, &shared.0, &shared.1));
            let interruption = if command.is_some() {
                Err(Error::new(ErrorKind::Cancelled, "interrupted before the command had ended"))
            } else {
                Ok(())
            };
            let mut workers_run = true;
            let ending = tokio::select! {
                () = signalled => interruption,
                () = hung_up => interruption,
                ended = end_of(command.as_mut()) => {
                    status = Some(ended);
                    Ok(())
                }
                served = &mut scheduler => outcome(served),
                kept = &mut workers => {
                    workers_run = false;
                    outcome(kept)
                }
            };
            tracing::info!("ending the cluster");
            stop.ask();
            let _ = spawn_blocking(|| command.map(|command| command.end(GRACE))).await;
            if workers_run { outcome(workers.await).and(ending) } else { ending }
        })?;
        match status.filter(|status| !status.success()) {
            Some(status) => std::process::exit(status.code().unwrap_or(128 + status.signal().unwrap_or(0))),
            None => Ok(()),
        }
    }

    fn start_command(&self, variables: [(&str, String); 4]) -> Result<Option<Group>> {
        let Some((program, arguments)) = self.command.split_first() else { return Ok(None) };
        let mut command = Command::new(program);
        command.args(arguments).envs(variables);
        // In a process group of its own, it would be suspended for reading the terminal.
        if std::io::stdin().is_terminal() {
            command.stdin(Stdio::null());
        }
        Group::spawn(command).map(Some)
    }
}

fn announce(address: &str, folder: &Folder, console: &Console) -> Result<()> {
    let env = folder.env_file().display().to_string();
    let text = format!("The scheduler listens on {address}. To use it from a shell, source {env}");
    Answer { json: json!({"address": address, "env": env}), text }.print(console.format.json)
}

async fn end_of(command: Option<&mut Group>) -> ExitStatus {
    let Some(command) = command else { return pending().await };
    loop {
        match command.status() {
            Some(status) => return status,
            None => tokio::time::sleep(Duration::from_millis(50)).await,
        }
    }
}

fn outcome(joined: Result<Result<()>, tokio::task::JoinError>) -> Result<()> {
    joined.unwrap_or_else(|cause| Err(Error::new(ErrorKind::Io, cause.to_string())))
}

/// Ends when the terminal closes, unless `nohup` has said to ignore that: a handler would undo it.
fn hang_up() -> Result<impl Future<Output = ()>> {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| u128::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    let signals = ignored.is_none_or(|mask| mask & 1 == 0).then(|| signal(SignalKind::hangup())).transpose();
    let signals = signals.map_err(|cause| Error::io("listening for signals", &cause))?;
    Ok(async move {
        match signals {
            Some(mut signals) => drop(signals.recv().await),
            None => pending().await,
        }
    })
}
