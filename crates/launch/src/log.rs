//! A worker's log, which is all that comes back from both an SSH session and a batch job.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;

/// How far a worker got.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Milestone {
    /// The scheduler took it in.
    Joined,
    /// It then ran for a while, or left in good order. Its end is no sign of a fault that will repeat.
    Sound,
}

impl Milestone {
    /// Tells the launcher, through standard output.
    pub fn report(self) {
        // The connection may be gone.
        let _ = writeln!(io::stdout(), "{}", self.line());
    }

    fn line(self) -> &'static str {
        match self {
            Self::Joined => "redatum: the worker has joined",
            Self::Sound => "redatum: the worker is sound",
        }
    }
}

/// The part of a file that one try wrote.
pub(crate) struct Log {
    pub path: PathBuf,
    pub start: u64,
}

impl Log {
    pub fn milestone(&self) -> Option<Milestone> {
        let of =
            |line: String| [Milestone::Joined, Milestone::Sound].into_iter().find(|one| line.ends_with(one.line()));
        self.lines().filter_map(of).max()
    }

    pub fn last_words(&self) -> Option<String> {
        let last = self.lines().filter(|line| !line.is_empty()).last()?;
        Some(last.replace(char::is_control, " ").chars().take(400).collect())
    }

    fn lines(&self) -> impl Iterator<Item = String> {
        let file = File::open(&self.path).and_then(|mut file| file.seek(SeekFrom::Start(self.start)).map(|_| file));
        let lines = file.into_iter().flat_map(|file| BufReader::new(file.take(64 << 20)).split(b'\n'));
        lines.map_while(Result::ok).map(|line| String::from_utf8_lossy(&line).trim().into())
    }
}
