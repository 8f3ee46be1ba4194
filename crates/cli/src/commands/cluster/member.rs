//! A launched worker. It belongs to one run of a launcher, so unlike `worker` it never waits long for anything.

use std::future::pending;
use std::io::Read;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytesize::ByteSize;
use clap::Args;
use redatum_error::{Error, Result};
use redatum_job::Memory;
use redatum_launch::{Milestone, TLS_NAME, Ticket, network};
use redatum_proto::{Access, Listening, Token, unavailable};
use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};

use crate::commands::daemons::{input_ends, until_signalled};

/// A worker that lasts this long is not crashing as it starts.
const PROBATION: Duration = Duration::from_secs(60);

#[derive(Args)]
pub struct MemberFlags {
    /// All the memory that it may use
    #[arg(long, value_name = "SIZE")]
    memory: Option<ByteSize>,
    /// The network interface to listen on
    #[arg(long, value_name = "NAME")]
    interface: Option<String>,
    /// Leave after this many seconds without the scheduler, or without the pulse
    #[arg(long, value_name = "S")]
    patience: u32,
    /// Expect bytes on standard input for as long as the launcher is there
    #[arg(long)]
    pulse: bool,
    /// Leave when standard input closes, however silent it is until then
    #[arg(long, conflicts_with = "pulse")]
    until_input_ends: bool,
    /// Hand back the work and leave after this many seconds
    #[arg(long, value_name = "S")]
    drain_after: Option<u32>,
}

pub fn run(flags: &MemberFlags) -> Result<()> {
    let ticket = Ticket::read(std::io::stdin().lock())?;
    let (files, patience) = (ticket.pem_files()?, Duration::from_secs(flags.patience.into()));
    let (own, host) = network::worker_address(&ticket.scheduler, flags.interface.as_deref())?;
    until_signalled(async |signalled| {
        let address = SocketAddr::new(own, 0).to_string();
        let listener = Listening { address, identity: Some(files.identity()), plaintext: false }.bind().await?;
        let (attending, attendance) = watch::channel(false);
        let settings = redatum_worker::Settings {
            scheduler: ticket.scheduler.clone(),
            advertised: format!("{host}:{}", listener.address().port()),
            access: Access {
                token: Token::new(&ticket.token)?,
                tls_ca: Some(files.authority()),
                tls_name: Some(TLS_NAME.into()),
                plaintext: false,
            },
            memory: Memory::at_hand(flags.memory.map(|size| size.0)),
            attending: attending.clone(),
        };
        let shutdown = async {
            let lifetime = Duration::from_secs(flags.drain_after.unwrap_or_default().into());
            tokio::select! {
                () = signalled => {}
                () = input_ends(), if flags.until_input_ends => {}
                () = sleep(lifetime), if flags.drain_after.is_some() => tracing::info!("the walltime is nearly over"),
                () = pulse_stops(patience), if flags.pulse => tracing::info!("the launcher has gone, or says to stop"),
            }
        };
        let mut has_joined = false;
        tokio::select! {
            worked = redatum_worker::run(listener, settings, shutdown) => worked?,
            never = report_progress(attendance.clone(), &mut has_joined) => never,
            error = scheduler_stays_away(attendance, patience, &ticket.scheduler) => return Err(error),
        }
        if has_joined {
            Milestone::Sound.report();
        }
        Ok(())
    })
}

async fn report_progress(mut attendance: watch::Receiver<bool>, has_joined: &mut bool) {
    if attendance.wait_for(|&attends| attends).await.is_ok() {
        *has_joined = true;
        Milestone::Joined.report();
        sleep(PROBATION).await;
        Milestone::Sound.report();
    }
    pending().await
}

async fn scheduler_stays_away(mut attendance: watch::Receiver<bool>, patience: Duration, address: &str) -> Error {
    while timeout(patience, attendance.wait_for(|&attends| attends)).await.is_ok_and(|seen| seen.is_ok()) {
        let _ = attendance.wait_for(|&attends| !attends).await;
    }
    let way_out = "If it runs, check the firewall, --advertise and --interface";
    unavailable(format!("the scheduler at {address} has not answered for {} s. {way_out}", patience.as_secs()))
}

/// sshd closes the input when it sees the connection end, but it can take hours to see a cut cable.
async fn pulse_stops(patience: Duration) {
    let beat = Arc::new(Notify::new());
    let beating = beat.clone();
    let input = tokio::task::spawn_blocking(move || {
        std::io::stdin().lock().bytes().map_while(Result::ok).for_each(|_| beating.notify_one());
    });
    let silence = async { while timeout(patience, beat.notified()).await.is_ok() {} };
    tokio::select! {
        _ = input => {}
        () = silence => {}
    }
}
