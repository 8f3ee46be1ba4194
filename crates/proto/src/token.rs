//! The cluster's shared secret.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::{env, fmt, fs, io};

use redatum_error::{Error, ErrorKind, Result, bad_input, ensure};
use subtle::ConstantTimeEq;

const VARIABLE: &str = "REDATUM_TOKEN";

/// A secret that no log can print.
#[derive(Clone)]
pub struct Token(String);

impl Token {
    /// Checks that it can travel in a header.
    ///
    /// # Errors
    /// If it cannot. The message does not repeat it.
    pub fn new(secret: &str) -> Result<Self> {
        let secret = secret.trim();
        let fits = (1..=512).contains(&secret.len()) && secret.bytes().all(|byte| byte.is_ascii_graphic());
        ensure!(fits, "the token must be 1 to 512 visible ASCII characters, with no spaces");
        Ok(Self(secret.into()))
    }

    /// That of `REDATUM_TOKEN`, or else of the file.
    ///
    /// # Errors
    /// Of the kind `Unavailable` if there is none yet.
    pub fn find(file: Option<&Path>) -> Result<Self> {
        if let Some(secret) = env::var_os(VARIABLE).filter(|secret| !secret.is_empty()) {
            return Self::new(&secret.to_string_lossy()).map_err(|error| error.within(VARIABLE));
        }
        let file = file_or_default(file)?;
        match fs::read_to_string(&file) {
            Ok(secret) => Self::new(&secret).map_err(|error| error.within(file.display())),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Err(Error::new(
                ErrorKind::Unavailable,
                format!(
                    "there is no token: set {VARIABLE}, or copy the file that the scheduler made to {}",
                    file.display()
                ),
            )),
            Err(cause) => Err(Error::io(file.display(), &cause)),
        }
    }

    /// As [`Token::find`], but writes a new one, which only this user can read, if there is none.
    ///
    /// # Errors
    /// If the file cannot be read or written.
    pub fn find_or_create(file: Option<&Path>) -> Result<Self> {
        match Self::find(file) {
            Err(error) if error.kind() == ErrorKind::Unavailable => {}
            found => return found,
        }
        let (path, mut random) = (file_or_default(file)?, [0; 32]);
        getrandom::fill(&mut random)
            .map_err(|cause| Error::new(ErrorKind::Io, format!("no random numbers: {cause}")))?;
        // A worker that waits for the file must never read half of it. A temporary file is private from the start.
        let create = || {
            let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
            fs::create_dir_all(folder)?;
            let mut draft = tempfile::NamedTempFile::new_in(folder)?;
            writeln!(draft, "{}", random.map(|byte| format!("{byte:02x}")).concat())?;
            draft.persist_noclobber(&path).map_err(|failure| failure.error)
        };
        match create() {
            Err(cause) if cause.kind() != io::ErrorKind::AlreadyExists => Err(Error::io(path.display(), &cause)),
            _ => Self::find(file),
        }
    }

    pub(crate) fn matches(&self, offered: &[u8]) -> bool {
        self.0.as_bytes().ct_eq(offered).into()
    }

    pub(crate) fn as_bearer(&self) -> String {
        format!("Bearer {}", self.0)
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Token(hidden)")
    }
}

fn file_or_default(file: Option<&Path>) -> Result<PathBuf> {
    let default = || Some(env::home_dir()?.join(".config/redatum/token"));
    file.map(Path::to_owned)
        .or_else(default)
        .ok_or_else(|| bad_input!("there is no home folder for the token; set {VARIABLE}"))
}
