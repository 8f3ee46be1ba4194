//! How to reach a cluster.

use std::path::PathBuf;

use redatum_error::Result;
use redatum_proto::{Access, Token};

/// A scheduler's address, and how to call it. A plain `"HOST:PORT"` converts into one.
#[derive(Clone, Debug)]
pub struct Cluster {
    pub(crate) address: String,
    token: Option<Result<Token>>,
    tls_ca: Option<PathBuf>,
    tls_name: Option<String>,
    plaintext: bool,
}

impl Cluster {
    /// The scheduler at `HOST:PORT`, with the token of `REDATUM_TOKEN` or of `~/.config/redatum/token`.
    pub fn new(address: impl Into<String>) -> Self {
        Self { address: address.into(), token: None, tls_ca: None, tls_name: None, plaintext: false }
    }

    /// Uses this token instead.
    #[must_use]
    pub fn token(self, token: &str) -> Self {
        Self { token: Some(Token::new(token)), ..self }
    }

    /// Uses TLS, trusting the certificates in this PEM file.
    #[must_use]
    pub fn tls_ca(self, file: impl Into<PathBuf>) -> Self {
        Self { tls_ca: Some(file.into()), ..self }
    }

    /// Expects this name in every daemon's certificate, in place of its host.
    #[must_use]
    pub fn tls_name(self, name: impl Into<String>) -> Self {
        Self { tls_name: Some(name.into()), ..self }
    }

    /// Allows traffic off loopback without TLS, the token included.
    #[must_use]
    pub fn plaintext(self) -> Self {
        Self { plaintext: true, ..self }
    }

    /// With access that has been worked out already.
    #[doc(hidden)]
    pub fn with_access(address: &str, Access { token, tls_ca, tls_name, plaintext }: Access) -> Self {
        Self { address: address.into(), token: Some(Ok(token)), tls_ca, tls_name, plaintext }
    }

    pub(crate) fn access(&self) -> Result<Access> {
        let token = self.token.clone().unwrap_or_else(|| Token::find(None))?;
        Ok(Access { token, tls_ca: self.tls_ca.clone(), tls_name: self.tls_name.clone(), plaintext: self.plaintext })
    }
}

impl From<&str> for Cluster {
    fn from(address: &str) -> Self {
        Self::new(address)
    }
}

impl From<String> for Cluster {
    fn from(address: String) -> Self {
        Self::new(address)
    }
}
