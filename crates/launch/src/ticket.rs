//! What admits a worker to one cluster. It travels on standard input, never in a command line or a job script.

use std::fs::File;
use std::io::{BufRead, Write};
use std::os::fd::AsRawFd;
use std::path::PathBuf;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use redatum_error::{Error, ErrorKind, Result, bad_input};
use serde::{Deserialize, Serialize};

/// The name in the one certificate of all daemons, whose addresses are not known when it is made.
pub const TLS_NAME: &str = "redatum";

/// The address and the secrets of a cluster.
#[derive(Serialize, Deserialize)]
pub struct Ticket {
    /// `HOST:PORT`, once the scheduler has a port.
    pub scheduler: String,
    /// The shared secret.
    pub token: String,
    pub(crate) authority: String,
    certificate: String,
    key: String,
}

/// A ticket's certificates, in files that have no name and so cannot outlast this process.
pub struct PemFiles([File; 3]);

impl Ticket {
    /// With a new token and a new authority, whose key is forgotten at once.
    ///
    /// # Errors
    /// If the system has no random numbers.
    pub fn issue() -> Result<Self> {
        let failed = |cause: String| Error::new(ErrorKind::Io, format!("making the cluster's secrets: {cause}"));
        let mut random = [0; 32];
        getrandom::fill(&mut random).map_err(|cause| failed(cause.to_string()))?;
        let token = random.map(|byte| format!("{byte:02x}")).concat();
        let [authority, certificate, key] = certify().map_err(|cause| failed(cause.to_string()))?;
        Ok(Self { scheduler: String::new(), token, authority, certificate, key })
    }

    /// Reads one line, and leaves the rest of the input.
    ///
    /// # Errors
    /// If that is no ticket. The message does not repeat it.
    pub fn read(input: impl BufRead) -> Result<Self> {
        let mut line = String::new();
        input.take(1 << 16).read_line(&mut line).map_err(|cause| Error::io("standard input", &cause))?;
        serde_json::from_str(&line)
            .map_err(|_| bad_input!("standard input holds no ticket from this release of `redatum cluster`"))
    }

    pub(crate) fn line(&self) -> String {
        serde_json::to_string(self).expect("text is valid JSON") + "\n"
    }

    /// Its certificates, for what reads them from paths.
    ///
    /// # Errors
    /// If the folder for temporary files cannot be written.
    pub fn pem_files(&self) -> Result<PemFiles> {
        let hold = |pem: &str| {
            let held = tempfile::tempfile().and_then(|mut file| file.write_all(pem.as_bytes()).map(|()| file));
            held.map_err(|cause| Error::io(format_args!("a file in {}", std::env::temp_dir().display()), &cause))
        };
        Ok(PemFiles([hold(&self.authority)?, hold(&self.certificate)?, hold(&self.key)?]))
    }
}

impl PemFiles {
    /// The certificate to trust.
    pub fn authority(&self) -> PathBuf {
        self.path(0)
    }

    /// The certificate to serve, and its key.
    pub fn identity(&self) -> (PathBuf, PathBuf) {
        (self.path(1), self.path(2))
    }

    fn path(&self, index: usize) -> PathBuf {
        format!("/proc/self/fd/{}", self.0[index].as_raw_fd()).into()
    }
}

fn certify() -> Result<[String; 3], rcgen::Error> {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    authority.distinguished_name.push(DnType::CommonName, "The authority of one redatum cluster");
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate()?)?;
    let (mut daemons, key) = (CertificateParams::new([TLS_NAME.to_owned()])?, KeyPair::generate()?);
    daemons.distinguished_name.push(DnType::CommonName, TLS_NAME);
    Ok([authority.pem(), daemons.signed_by(&key, &authority)?.pem(), key.serialize_pem()])
}
