//! Whole clusters: a scheduler in this process, and workers wherever the target puts them.

mod batch;
mod guest;
mod head;
mod local;
mod member;
mod ssh;

use clap::Subcommand;
use redatum_error::Result;
use redatum_launch::batch::System;

use crate::console::Console;

#[derive(Subcommand)]
pub enum Target {
    /// A scheduler and workers on this machine, until Ctrl-C
    Local(local::LocalFlags),
    /// A scheduler here, and a worker on each host through ssh
    Ssh(Box<ssh::SshFlags>),
    /// A scheduler here, and workers as PBS jobs
    Pbs(Box<batch::BatchFlags>),
    /// A scheduler here, and workers as Slurm jobs
    Slurm(Box<batch::BatchFlags>),
    /// The worker that `ssh`, `pbs` and `slurm` start, with its ticket on standard input
    #[command(hide = true)]
    Member(member::MemberFlags),
    /// A scheduler whose members another program starts, with the ticket that it prints
    #[command(hide = true)]
    Guest(guest::GuestFlags),
}

pub fn run(target: &Target, console: &Console) -> Result<()> {
    match target {
        Target::Local(flags) => local::run(flags, console),
        Target::Ssh(flags) => ssh::run(flags, console),
        Target::Pbs(flags) => batch::run(System::Pbs, flags, console),
        Target::Slurm(flags) => batch::run(System::Slurm, flags, console),
        Target::Member(flags) => member::run(flags),
        Target::Guest(flags) => guest::run(flags),
    }
}
