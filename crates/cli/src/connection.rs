//! The flags by which commands and daemons reach a cluster.

use std::path::PathBuf;

use clap::Args;
use redatum::Cluster;
use redatum_error::{Error, Result};
use redatum_proto::{Access, Token};
use redatum_remote::Session;
use tokio::runtime::Runtime;

pub const DEFAULT_ADDRESS: &str = "127.0.0.1:7461";

#[derive(Args)]
#[command(next_help_heading = "Cluster")]
pub struct Secrecy {
    /// The file with the token, unless REDATUM_TOKEN holds it [default: ~/.config/redatum/token]
    #[arg(long, value_name = "FILE")]
    pub token_file: Option<PathBuf>,
    /// Allow traffic off loopback without TLS
    #[arg(long)]
    pub plaintext: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Cluster")]
pub struct Calling {
    #[command(flatten)]
    pub secrecy: Secrecy,
    /// Use TLS, trusting the certificates in this PEM file
    #[arg(long, value_name = "FILE", env = "REDATUM_TLS_CA")]
    pub tls_ca: Option<PathBuf>,
    /// The name to expect in every certificate [default: the host of each address]
    #[arg(long, value_name = "NAME", env = "REDATUM_TLS_NAME")]
    tls_name: Option<String>,
}

#[derive(Args)]
#[command(next_help_heading = "Cluster")]
pub struct OnCluster {
    /// Run on the cluster of this scheduler. Its workers must see every path as this machine does
    #[arg(long, value_name = "HOST:PORT", env = "REDATUM_SCHEDULER")]
    scheduler: Option<String>,
    #[command(flatten)]
    calling: Calling,
}

pub struct Connection {
    pub runtime: Runtime,
    pub session: Session,
}

impl Calling {
    pub fn access(&self) -> Result<Access> {
        let token = Token::find(self.secrecy.token_file.as_deref())?;
        Ok(Access {
            token,
            tls_ca: self.tls_ca.clone(),
            tls_name: self.tls_name.clone(),
            plaintext: self.secrecy.plaintext,
        })
    }

    pub fn connect(&self, address: &str) -> Result<Connection> {
        let runtime = runtime()?;
        Ok(Connection { session: runtime.block_on(Session::connect(address, self.access()?))?, runtime })
    }
}

impl OnCluster {
    pub fn cluster(&self) -> Result<Option<Cluster>> {
        self.scheduler.as_ref().map(|address| Ok(Cluster::with_access(address, self.calling.access()?))).transpose()
    }
}

/// Threads for the network, apart from those that compute: a long product must not hold up a heartbeat.
pub fn runtime() -> Result<Runtime> {
    let threads = rayon::current_num_threads().div_ceil(8).max(2);
    tokio::runtime::Builder::new_multi_thread()
        .worker_threads(threads)
        .enable_all()
        .build()
        .map_err(|cause| Error::io("starting threads", &cause))
}
