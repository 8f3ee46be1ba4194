use std::path::PathBuf;

use bytesize::ByteSize;
use clap::Args;
use redatum_error::{Result, ensure};
use redatum_launch::ssh::Fleet;
use redatum_launch::{Host, read_hosts};

use super::head::Head;
use crate::console::Console;

#[derive(Args)]
pub struct SshFlags {
    /// Each [USER@]HOST, ssh://[USER@]HOST:PORT or a name in your ssh configuration
    #[arg(long, value_name = "HOST,...", value_delimiter = ',', required_unless_present = "hosts_file")]
    hosts: Vec<Host>,
    /// A file with a host on each line. A repeated host gets one worker
    #[arg(long, value_name = "FILE")]
    hosts_file: Option<PathBuf>,
    /// The ssh configuration to use in place of your own
    #[arg(long, value_name = "FILE")]
    ssh_config: Option<PathBuf>,
    /// Copy --binary from this machine to ~/.cache/redatum on each host
    #[arg(long)]
    copy_binary: bool,
    /// The memory of each worker [default: what is free on its host]
    #[arg(long, value_name = "SIZE")]
    memory: Option<ByteSize>,
    #[command(flatten)]
    head: Head,
}

pub fn run(flags: &SshFlags, console: &Console) -> Result<()> {
    ensure!(
        !flags.copy_binary || flags.head.has_binary(),
        "this redatum is a script of a Python package, which --copy-binary cannot copy. Install the package on each \
         host, or give a --binary that cargo built"
    );
    let listed = flags.hosts_file.as_deref().map(read_hosts).transpose()?.unwrap_or_default();
    let mut words = flags.head.member_words(flags.memory, console)?;
    words.push("--pulse".into());
    let hosts = [&flags.hosts[..], &listed].concat();
    let fleet = Fleet::new(hosts, flags.ssh_config.clone(), words, flags.copy_binary, flags.head.heartbeat_timeout())?;
    flags.head.run(console, move |ticket, folder, stop| fleet.run(ticket, folder, stop))
}
