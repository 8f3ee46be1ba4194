//! A scheduler that lives inside another program, such as Dask, which starts its members too.

use clap::Args;
use redatum_error::Result;
use redatum_launch::{Ticket, network};
use redatum_proto::{Listening, Token};
use serde_json::json;

use crate::commands::Answer;
use crate::commands::daemons::{Scheduling, input_ends, until_signalled};

#[derive(Args)]
pub struct GuestFlags {
    #[command(flatten)]
    scheduling: Scheduling,
}

/// Prints a new ticket as one line of JSON, and serves until standard input closes.
pub fn run(flags: &GuestFlags) -> Result<()> {
    until_signalled(async |signalled| {
        let mut ticket = Ticket::issue()?;
        let files = ticket.pem_files()?;
        let listener = Listening { identity: Some(files.identity()), ..flags.scheduling.listening() }.bind().await?;
        ticket.scheduler = network::scheduler_address(listener.address(), None)?;
        Answer { json: json!(ticket), text: String::new() }.print(true)?;
        tokio::select! {
            served = redatum_scheduler::serve(listener, Token::new(&ticket.token)?, flags.scheduling.settings()) => served,
            () = signalled => Ok(()),
            () = input_ends() => Ok(()),
        }
    })
}
