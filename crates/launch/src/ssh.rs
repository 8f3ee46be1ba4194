//! One worker on each host, through the system's `ssh`.
//!
//! The remote login shell may be of any kind, so it only ever sees fixed text. The worker's command line, its ticket
//! and then a pulse go over standard input. The worker leaves when the pulse stops, however the connection was lost.

use std::collections::HashSet;
use std::fs::{self, File, OpenOptions};
use std::io::Write;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use redatum_error::{Error, ErrorKind, Result, ensure};

use crate::log::Log;
use crate::process::wait_until;
use crate::shell::one_line;
use crate::tries::{Tries, outlook};
use crate::{Folder, Group, Host, Stop, Ticket};

/// Each takes a thread, a process and a file descriptor here.
const MOST_HOSTS: usize = 1000;
const PULSE: Duration = Duration::from_millis(500);
/// Between first connections, since the sshd of a jump host drops some when ten are logging in at once.
const STAGGER: Duration = Duration::from_millis(100);
const TIME_TO_COPY: Duration = Duration::from_secs(900);
const TIME_TO_JOIN: Duration = Duration::from_secs(180);
/// For a worker that has joined to hand back its work, and for any other to see its input end.
const GRACE: (Duration, Duration) = (Duration::from_secs(20), Duration::from_secs(2));
const READ_WORDS: &str = r#"while IFS= read -r word && test -n "$word"; do set -- "$@" "$word"; done"#;
const CACHE: &str = r#""${XDG_CACHE_HOME:-$HOME/.cache}"/redatum"#;

/// The hosts, and what to run on them.
pub struct Fleet {
    hosts: Vec<Host>,
    config: Option<PathBuf>,
    words: Vec<String>,
    copy: Option<Binary>,
    keep_alive: Duration,
}

/// A local file that each host keeps under the hash of its content.
struct Binary {
    path: PathBuf,
    name: String,
    bytes: usize,
}

impl Fleet {
    /// `words` are the program and its arguments. With `copy`, the program is a file of this machine.
    /// A connection counts as lost after three times `keep_alive`.
    ///
    /// # Errors
    /// If a file cannot be read, or a word is not one line.
    pub fn new(
        mut hosts: Vec<Host>,
        config: Option<PathBuf>,
        mut words: Vec<String>,
        copy: bool,
        keep_alive: Duration,
    ) -> Result<Self> {
        let mut seen = HashSet::new();
        hosts.retain(|host| seen.insert(host.key()));
        ensure!((1..=MOST_HOSTS).contains(&hosts.len()), "there are {} hosts; give 1 to {MOST_HOSTS}", hosts.len());
        if let Some(path) = &config {
            File::open(path).map_err(|cause| Error::io(path.display(), &cause))?;
        }
        words.iter().try_for_each(|word| one_line(word).map(drop))?;
        let copy = copy.then(|| Binary::read(words.remove(0).as_ref())).transpose()?;
        Ok(Self { hosts, config, words, copy, keep_alive })
    }

    /// Keeps a worker on each host until `stop`, and then ends them.
    ///
    /// # Errors
    /// If it has given up on every host.
    pub fn run(&self, ticket: &Ticket, folder: &Folder, stop: &Stop) -> Result<()> {
        let kept = thread::scope(|scope| {
            let keepers = self.hosts.iter().take_while(|_| !stop.comes_within(STAGGER)).map(|host| {
                thread::Builder::new()
                    .spawn_scoped(scope, move || self.keep(host, ticket, folder, stop))
                    .inspect_err(|cause| tracing::warn!("{host}: no thread can be started for it: {cause}"))
            });
            let keepers: Vec<_> = keepers.flatten().collect();
            keepers.into_iter().try_for_each(|keeper| keeper.join().expect("it does not panic"))
        });
        let message = format!("no host has a worker; the warnings above and {} say why", folder.logs().display());
        kept.and_then(|()| if stop.is_asked() { Ok(()) } else { Err(Error::new(ErrorKind::Unavailable, message)) })
    }

    fn keep(&self, host: &Host, ticket: &Ticket, folder: &Folder, stop: &Stop) -> Result<()> {
        let (path, mut tries) = (folder.logs().join(host.log_name() + ".log"), Tries::default());
        loop {
            let log = Log { start: fs::metadata(&path).map_or(0, |file| file.len()), path: path.clone() };
            let ending = match self.install(host, &log, stop) {
                Ok(None) if !stop.is_asked() => self.attend(host, ticket, &log, stop),
                failure => failure.map(Option::unwrap_or_default),
            };
            let ending = ending.inspect_err(|error| tracing::warn!("{host}: {error}"))?;
            if stop.is_asked() {
                return Ok(());
            }
            let pause = tries.ended(log.milestone());
            let last_words = log.last_words().map_or(String::new(), |words| format!(", after {words:?}"));
            tracing::warn!("{host}: {ending}{last_words}. {}", outlook(pause));
            if pause.is_none_or(|pause| stop.comes_within(pause)) {
                return Ok(());
            }
        }
    }

    /// Copies the binary unless the host has it. Returns what went wrong, if anything did.
    fn install(&self, host: &Host, log: &Log, stop: &Stop) -> Result<Option<String>> {
        let Some(Binary { path, name, bytes }) = &self.copy else { return Ok(None) };
        // A broken connection looks like the end of the file, hence the count.
        let script = format!(
            "mkdir -p {CACHE} && cd {CACHE} || exit; test -x {name} && exit; draft=$(mktemp draft.XXXXXX) || exit; \
             cat >$draft && test $(wc -c <$draft) -eq {bytes} && chmod 700 $draft && mv $draft {name} && exit; \
             rm -f $draft; exit 1"
        );
        let file = File::open(path).map_err(|cause| Error::io(path.display(), &cause))?;
        let mut ssh = self.connect(host, &script, file.into(), log)?;
        wait_until(TIME_TO_COPY, || stop.is_asked() || ssh.status().is_some());
        Ok(ssh.status().is_none_or(|status| !status.success()).then(|| "the binary could not be copied".into()))
    }

    /// Runs one worker, and says how it ended.
    fn attend(&self, host: &Host, ticket: &Ticket, log: &Log, stop: &Stop) -> Result<String> {
        let program = self.copy.as_ref().map_or(String::new(), |binary| format!("{CACHE}/{} ", binary.name));
        // Unlike a pipe, a socket can have a limit on its writes.
        let pair = UnixStream::pair().and_then(|pair| pair.0.set_write_timeout(Some(PULSE)).map(|()| pair));
        let (mut input, theirs) = pair.map_err(|cause| Error::io("starting ssh", &cause))?;
        let script = format!(r#"{READ_WORDS}; exec {program}"$@""#);
        let mut ssh = self.connect(host, &script, OwnedFd::from(theirs).into(), log)?;
        // A write fails when ssh has ended, and its status says more.
        let _ = write!(input, "{}\n\n{}", self.words.join("\n"), ticket.line());
        let (start, mut has_joined) = (Instant::now(), false);
        loop {
            let is_stopped = stop.comes_within(PULSE);
            if !has_joined && log.milestone().is_some() {
                has_joined = true;
                tracing::info!("{host}: its worker has joined");
            }
            match ssh.status() {
                Some(status) if has_joined => return Ok(format!("its worker or connection has ended ({status})")),
                Some(status) => return Ok(format!("no worker could be started ({status})")),
                None if is_stopped || (!has_joined && start.elapsed() > TIME_TO_JOIN) => break,
                None => drop(input.write_all(b"\n")),
            }
        }
        drop(input);
        ssh.wait(if has_joined { GRACE.0 } else { GRACE.1 });
        Ok(format!("no worker has joined in {} s", TIME_TO_JOIN.as_secs()))
    }

    fn connect(&self, host: &Host, script: &str, input: Stdio, log: &Log) -> Result<Group> {
        let open = || {
            let file = OpenOptions::new().append(true).create(true).open(&log.path);
            file.map_err(|cause| Error::io(log.path.display(), &cause))
        };
        let mut ssh = Command::new("ssh");
        ssh.args(self.config.iter().flat_map(|path| ["-F".as_ref(), path.as_os_str()]));
        // A terminal would echo the ticket into the log, and nobody is there to answer a prompt.
        ssh.args(["-T", "-oBatchMode=yes", "-oConnectTimeout=30", "-oServerAliveCountMax=3"]);
        // It may use a shared connection, but must not own one: that would outlive it, or take others down with it.
        ssh.args(["-oControlMaster=no", "-oRemoteCommand=none"]);
        ssh.arg(format!("-oServerAliveInterval={}", self.keep_alive.as_secs()));
        ssh.args(["--", &host.to_string(), &format!("exec sh -c '{script}'")]);
        ssh.stdin(input).stdout(open()?).stderr(open()?);
        // The ssh to a jump host gets none of these options, and would ask on the terminal or in a window.
        ssh.env("SSH_ASKPASS_REQUIRE", "never").env_remove("DISPLAY");
        Group::spawn_detached(ssh)
    }
}

impl Binary {
    fn read(path: &Path) -> Result<Self> {
        ensure!(path.is_file(), "{} is not a file of this machine, so it cannot be copied", path.display());
        let content = fs::read(path).map_err(|cause| Error::io(path.display(), &cause))?;
        let name = format!("redatum-{:016x}", xxhash_rust::xxh3::xxh3_64(&content));
        Ok(Self { path: path.into(), name, bytes: content.len() })
    }
}
