//! Child processes, and waits that end.

use std::io::{self, Read, Seek, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

use redatum_error::{Error, ErrorKind, Result, bad_input};
use rustix::process::{Pid, Resource, Rlimit, Signal, getrlimit, kill_process_group, setrlimit, setsid};

const GLANCE: Duration = Duration::from_millis(50);

/// Lifts the usual soft limit of 1,024 open files, as far as is allowed: a daemon takes up to two for each of 10,000 workers.
pub fn allow_many_workers() {
    const ENOUGH: u64 = 1 << 16;
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let current = current.map(|current| current.max(maximum.unwrap_or(ENOUGH).min(ENOUGH)));
    // A small cluster does without.
    let _ = setrlimit(Resource::Nofile, Rlimit { current, maximum });
}

/// Tells the threads that keep workers running to end them.
#[derive(Default)]
pub struct Stop(AtomicBool);

impl Stop {
    /// Asks them to.
    pub fn ask(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub(crate) fn is_asked(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// Sleeps, and returns whether it was cut short.
    pub(crate) fn comes_within(&self, time: Duration) -> bool {
        wait_until(time, || self.is_asked())
    }
}

pub(crate) fn wait_until(limit: Duration, mut is_done: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !is_done() {
        if start.elapsed() >= limit {
            return false;
        }
        sleep(GLANCE);
    }
    true
}

/// A child and its children, killed on drop. Ctrl-C does not reach them, so that they can be ended in order.
pub struct Group(Child);

impl Group {
    /// Starts it.
    ///
    /// # Errors
    /// If the program cannot be run.
    pub fn spawn(mut command: Command) -> Result<Self> {
        command.process_group(0);
        Self::start(command)
    }

    /// Starts it with no terminal, so that neither it nor its children can prompt.
    pub(crate) fn spawn_detached(mut command: Command) -> Result<Self> {
        #[allow(unsafe_code, reason = "the standard library has no stable way to start a session")]
        // SAFETY: `setsid` is one system call, which takes no lock and allocates nothing.
        unsafe {
            command.pre_exec(|| setsid().map(drop).map_err(io::Error::from));
        }
        Self::start(command)
    }

    fn start(mut command: Command) -> Result<Self> {
        let child = command.spawn();
        let program = command.get_program().display();
        child.map(Self).map_err(|cause| match cause.kind() {
            io::ErrorKind::NotFound => bad_input!("the program `{program}` was not found; is it on PATH?"),
            _ => Error::io(format_args!("starting `{program}`"), &cause),
        })
    }

    /// How it ended, if it has.
    pub fn status(&mut self) -> Option<ExitStatus> {
        self.0.try_wait().ok().flatten()
    }

    /// Sends SIGTERM, and SIGKILL after `grace`.
    pub fn end(mut self, grace: Duration) {
        self.signal(Signal::TERM);
        self.wait(grace);
    }

    pub(crate) fn wait(&mut self, limit: Duration) -> Option<ExitStatus> {
        wait_until(limit, || self.status().is_some());
        self.status()
    }

    fn signal(&mut self, signal: Signal) {
        // Once it has been reaped, its number may be another's.
        if self.status().is_none() {
            let _ = kill_process_group(Pid::from_child(&self.0), signal);
        }
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        self.signal(Signal::KILL);
        self.wait(Duration::from_secs(5));
    }
}

/// What a short command said.
pub(crate) struct Reply {
    pub succeeded: bool,
    pub output: String,
    pub complaint: String,
}

/// Runs a short command. It writes to files: a pipe would be held open by the daemon that qsub leaves behind.
pub(crate) fn ask(mut command: Command, input: &str, limit: Duration) -> Result<Reply> {
    let program = command.get_program().display().to_string();
    let failed = |cause| Error::io(format_args!("running `{program}`"), &cause);
    let mut connect = || {
        let (mut given, output, complaint) = (tempfile::tempfile()?, tempfile::tempfile()?, tempfile::tempfile()?);
        given.write_all(input.as_bytes()).and_then(|()| given.rewind())?;
        command.stdin(given).stdout(output.try_clone()?).stderr(complaint.try_clone()?);
        Ok([output, complaint])
    };
    let files = connect().map_err(failed)?;
    let status = Group::spawn(command)?.wait(limit).ok_or_else(|| {
        Error::new(ErrorKind::Unavailable, format!("`{program}` did not answer in {} s", limit.as_secs()))
    })?;
    let [output, complaint] = files.map(|mut file| {
        let mut bytes = Vec::new();
        file.rewind().and_then(|()| file.read_to_end(&mut bytes)).map_err(failed)?;
        Ok(String::from_utf8_lossy(&bytes).trim().to_owned())
    });
    Ok(Reply { succeeded: status.success(), output: output?, complaint: complaint? })
}
