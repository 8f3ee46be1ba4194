//! A cluster's folder: its logs, which stay, and its secrets, which go when it ends.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use redatum_error::{Error, ErrorKind, Result, ensure};

use crate::shell::{quote, quote_path};
use crate::{TLS_NAME, Ticket};

pub(crate) const LOGS: &str = "logs";
pub(crate) const TICKET: &str = "ticket";
const AUTHORITY: &str = "ca.pem";
const ENV: &str = "env";
const LOCK: &str = "cluster.lock";

/// The folder of a running cluster.
pub struct Folder {
    path: PathBuf,
    _lock: File,
}

impl Folder {
    /// Makes it, or takes over that of a cluster that has ended.
    ///
    /// # Errors
    /// If it holds something else, or a cluster runs in it.
    pub fn claim(path: &Path) -> Result<Self> {
        let failed = |cause| Error::io(path.display(), &cause);
        let absolute = std::path::absolute(path).map_err(failed)?;
        quote_path(&absolute)?;
        let make = |path: &Path| DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(failed);
        let is_ours = path.join(LOCK).exists() || fs::read_dir(path).map_or(!path.exists(), |all| all.count() == 0);
        ensure!(is_ours, "{} is neither empty nor a cluster's folder; choose another with --dir", path.display());
        make(path)?;
        let lock = OpenOptions::new().append(true).create(true).mode(0o600).open(path.join(LOCK)).map_err(failed)?;
        // Any other failure is a file system without locks, as Lustre often is.
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            let message = format!("a cluster is running in {}; choose another folder with --dir", path.display());
            return Err(Error::new(ErrorKind::Busy, message));
        }
        make(&path.join(LOGS))?;
        Ok(Self { path: absolute, _lock: lock })
    }

    /// Writes what clients need, and returns it as environment variables.
    ///
    /// # Errors
    /// If the files cannot be written, or kept from other users.
    pub fn admit_clients(&self, ticket: &Ticket) -> Result<[(&'static str, String); 4]> {
        let variables = [
            ("REDATUM_SCHEDULER", ticket.scheduler.clone()),
            ("REDATUM_TOKEN", ticket.token.clone()),
            ("REDATUM_TLS_CA", self.path.join(AUTHORITY).display().to_string()),
            ("REDATUM_TLS_NAME", TLS_NAME.into()),
        ];
        let lines = variables.iter().map(|(name, value)| Ok(format!("export {name}={}\n", quote(value)?)));
        self.write_private(AUTHORITY, &ticket.authority)?;
        self.write_private(ENV, &lines.collect::<Result<String>>()?)?;
        Ok(variables)
    }

    /// The file from which a shell takes those variables.
    pub fn env_file(&self) -> PathBuf {
        self.path.join(ENV)
    }

    pub(crate) fn logs(&self) -> PathBuf {
        self.path.join(LOGS)
    }

    pub(crate) fn write_private(&self, name: &str, text: &str) -> Result<()> {
        let path = self.path.join(name);
        let failed = |cause| Error::io(path.display(), &cause);
        // A file that is there already could be open to others, or be a link.
        let _ = fs::remove_file(&path);
        let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&path).map_err(failed)?;
        ensure!(
            file.metadata().map_err(failed)?.mode() & 0o077 == 0,
            "the file system of {} cannot keep a secret from other users; choose another folder with --dir",
            self.path.display()
        );
        file.write_all(text.as_bytes()).map_err(failed)
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        for name in [TICKET, ENV, AUTHORITY] {
            let _ = fs::remove_file(self.path.join(name));
        }
    }
}
