use std::io::Read;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use bytesize::ByteSize;
use clap::Args;
use redatum_error::{Error, ErrorKind, Result, ensure};
use redatum_job::Memory;
use redatum_proto::{Listener, Listening, Token, check_address};
use redatum_scheduler::state::Settings;
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};

use super::Answer;
use crate::connection::{Calling, DEFAULT_ADDRESS, Secrecy, runtime};
use crate::console::Console;

#[derive(Args)]
#[command(next_help_heading = "Cluster")]
struct Certificate {
    /// Serve TLS with this PEM certificate chain
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its PEM private key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
}

#[derive(Args)]
pub struct Scheduling {
    /// The address of its gRPC service, status page and metrics
    #[arg(long, value_name = "HOST:PORT", default_value = DEFAULT_ADDRESS)]
    listen: String,
    /// Seconds of silence after which a worker counts as lost
    #[arg(long, value_name = "S", default_value_t = 10, value_parser = clap::value_parser!(u16).range(2..=30))]
    heartbeat_timeout: u16,
    /// How often a batch is tried before its job fails
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    max_tries: u32,
}

#[derive(Args)]
pub struct SchedulerFlags {
    #[command(flatten)]
    scheduling: Scheduling,
    #[command(flatten)]
    certificate: Certificate,
    #[command(flatten)]
    secrecy: Secrecy,
}

#[derive(Args)]
pub struct WorkerFlags {
    /// The scheduler, for which it waits as long as it takes
    #[arg(long, value_name = "HOST:PORT")]
    scheduler: String,
    /// Where it listens; port 0 takes any free one
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:0")]
    listen: String,
    /// Where other workers and clients reach it; port 0 is the one that it listens on [default: --listen]
    #[arg(long, value_name = "HOST:PORT")]
    advertise: Option<String>,
    /// All the memory that it may use, such as 4GiB [default: what is free]
    #[arg(long, value_name = "SIZE")]
    memory: Option<ByteSize>,
    /// Shut down when standard input closes, so that it never outlives what started it
    #[arg(long, hide = true)]
    until_input_ends: bool,
    #[command(flatten)]
    certificate: Certificate,
    #[command(flatten)]
    calling: Calling,
}

impl Certificate {
    fn files(&self) -> Option<(PathBuf, PathBuf)> {
        self.tls_cert.clone().zip(self.tls_key.clone())
    }
}

impl Scheduling {
    pub fn listening(&self) -> Listening {
        Listening { address: self.listen.clone(), identity: None, plaintext: false }
    }

    pub fn settings(&self) -> Settings {
        Settings { heartbeat_timeout: Duration::from_secs(self.heartbeat_timeout.into()), max_tries: self.max_tries }
    }

    /// Says where it listens, and serves until `shutdown`.
    pub async fn serve(
        &self,
        listener: Listener,
        token: Token,
        console: &Console,
        shutdown: impl Future<Output = ()>,
    ) -> Result<()> {
        announce("scheduler", listener.address(), console)?;
        tokio::select! {
            served = redatum_scheduler::serve(listener, token, self.settings()) => served,
            () = shutdown => Ok(()),
        }
    }
}

pub fn scheduler(flags: &SchedulerFlags, console: &Console) -> Result<()> {
    let listening = Listening {
        identity: flags.certificate.files(),
        plaintext: flags.secrecy.plaintext,
        ..flags.scheduling.listening()
    };
    until_signalled(async |shutdown| {
        let (listener, token) = (listening.bind().await?, Token::find_or_create(flags.secrecy.token_file.as_deref())?);
        flags.scheduling.serve(listener, token, console, shutdown).await
    })
}

pub fn worker(flags: &WorkerFlags, console: &Console) -> Result<()> {
    let listening = Listening {
        address: flags.listen.clone(),
        identity: flags.certificate.files(),
        plaintext: flags.calling.secrecy.plaintext,
    };
    let (serves_tls, calls_with_tls) = (listening.identity.is_some(), flags.calling.tls_ca.is_some());
    ensure!(
        serves_tls == calls_with_tls,
        "a worker both calls and is called, so TLS needs all of --tls-ca, --tls-cert and --tls-key"
    );
    check_address(&flags.scheduler)?;
    until_signalled(async |signalled| {
        let mut shutdown = std::pin::pin!(async {
            tokio::select! {
                () = signalled => {}
                () = input_ends(), if flags.until_input_ends => {}
            }
        });
        let listener = listening.bind().await?;
        let advertised = advertised(flags.advertise.as_deref(), listener.address())?;
        announce("worker", listener.address(), console)?;
        let access = tokio::select! {
            access = wait_for_token(&flags.calling) => access?,
            () = &mut shutdown => return Ok(()),
        };
        let memory = Memory::at_hand(flags.memory.map(|size| size.0));
        let (scheduler, attending) = (flags.scheduler.clone(), Default::default());
        let settings = redatum_worker::Settings { scheduler, advertised, access, memory, attending };
        redatum_worker::run(listener, settings, shutdown).await
    })
}

/// Runs a daemon, which is given a future that ends at SIGTERM or Ctrl-C.
pub fn until_signalled(
    daemon: impl AsyncFnOnce(std::pin::Pin<Box<dyn Future<Output = ()>>>) -> Result<()>,
) -> Result<()> {
    redatum_launch::allow_many_workers();
    let runtime = runtime()?;
    let ending = runtime.block_on(async {
        let listen = |kind| signal(kind).map_err(|cause| Error::io("listening for signals", &cause));
        let (mut terminate, mut interrupt) = (listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?);
        let signalled = async move {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
        };
        daemon(Box::pin(signalled)).await
    });
    // A thread in the middle of a long product must not hold up the exit.
    runtime.shutdown_background();
    ending
}

/// A scheduler that is not up yet has not written the token either.
async fn wait_for_token(calling: &Calling) -> Result<redatum_proto::Access> {
    if let Err(error) = calling.access() {
        tracing::info!(reason = %error, "looking for the token");
    }
    loop {
        match calling.access() {
            Err(error) if error.kind() == ErrorKind::Unavailable => {
                tokio::time::sleep(Duration::from_millis(500)).await
            }
            access => return access,
        }
    }
}

pub async fn input_ends() {
    let _ = tokio::task::spawn_blocking(|| std::io::stdin().lock().bytes().map_while(Result::ok).count()).await;
}

pub fn advertised(flag: Option<&str>, listening: SocketAddr) -> Result<String> {
    let Some(address) = flag else {
        ensure!(
            !listening.ip().is_unspecified(),
            "nobody can reach a worker at {}; say where with --advertise",
            listening.ip()
        );
        return Ok(listening.to_string());
    };
    check_address(address)?;
    Ok(address.strip_suffix(":0").map_or_else(|| address.into(), |host| format!("{host}:{}", listening.port())))
}

fn announce(role: &str, address: SocketAddr, console: &Console) -> Result<()> {
    Answer { json: json!({"address": address.to_string()}), text: format!("The {role} listens on {address}") }
        .print(console.format.json)
}
