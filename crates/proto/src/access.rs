//! The calling side of a connection: the token, and TLS wherever traffic leaves the machine.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use redatum_error::{Error, Result, bad_input, ensure};
use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};
use tonic::{Request, Status};

use crate::v1::scheduler_client::SchedulerClient;
use crate::v1::worker_client::WorkerClient;
use crate::{MAX_MESSAGE_BYTES, PROTOCOL, PROTOCOL_KEY, Token};

/// A connection whose other end does not answer a ping for twice this long is closed.
pub(crate) const KEEP_ALIVE: Duration = Duration::from_secs(10);
/// How soon a quiet worker is pinged, and how long it has to answer. A job must find a cut link and go on within 30 s, but
/// the ping may wait behind megabytes on a slow one.
const WORKER_PINGS: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(12)];
/// Bytes that may be on their way, for one call and for one connection.
pub(crate) const WINDOWS: (u32, u32) = (1 << 20, 32 << 20);
pub(crate) const FRAME_BYTES: u32 = 256 << 10;

/// A channel that adds the token and the protocol to every call.
pub type Link = InterceptedService<Channel, Credentials>;

/// How to call the scheduler and the workers.
#[derive(Clone, Debug)]
pub struct Access {
    /// The shared secret.
    pub token: Token,
    /// The PEM certificates to trust. Giving them turns TLS on.
    pub tls_ca: Option<PathBuf>,
    /// The name that certificates must have, in place of the host of each address.
    pub tls_name: Option<String>,
    /// Allows traffic without TLS off loopback.
    pub plaintext: bool,
}

impl Access {
    /// A client of the scheduler, which connects when it is first used, and again after a failure.
    ///
    /// # Errors
    /// As [`Access::link`].
    pub fn scheduler(&self, address: &str) -> Result<SchedulerClient<Link>> {
        Ok(SchedulerClient::new(self.link(address)?).max_decoding_message_size(MAX_MESSAGE_BYTES))
    }

    /// A client of a worker.
    ///
    /// # Errors
    /// As [`Access::link`].
    pub fn worker(&self, address: &str) -> Result<WorkerClient<Link>> {
        Ok(WorkerClient::new(self.link_with(address, WORKER_PINGS)?).max_decoding_message_size(MAX_MESSAGE_BYTES))
    }

    /// A channel to any daemon. It must be made within a tokio runtime.
    ///
    /// # Errors
    /// If the address is malformed, or the token would leave the machine unencrypted without leave.
    pub fn link(&self, address: &str) -> Result<Link> {
        self.link_with(address, [KEEP_ALIVE, 2 * KEEP_ALIVE])
    }

    fn link_with(&self, address: &str, [ping_after, answer_within]: [Duration; 2]) -> Result<Link> {
        let host = check_address(address)?;
        let scheme = if self.tls_ca.is_some() { "https" } else { "http" };
        let endpoint =
            Endpoint::from_shared(format!("{scheme}://{address}")).map_err(|cause| bad_input!("{address}: {cause}"))?;
        let mut endpoint = endpoint
            .connect_timeout(KEEP_ALIVE / 2)
            .http2_keep_alive_interval(ping_after)
            .keep_alive_timeout(answer_within)
            .initial_stream_window_size(WINDOWS.0)
            .initial_connection_window_size(WINDOWS.1)
            .max_frame_size(FRAME_BYTES);
        if let Some(path) = &self.tls_ca {
            let tls = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read_pem(path)?)).timeout(KEEP_ALIVE);
            let tls = tls.domain_name(self.tls_name.as_deref().unwrap_or(host));
            endpoint =
                endpoint.tls_config(tls).map_err(|cause| bad_input!("TLS with {}: {cause:?}", path.display()))?;
        } else {
            ensure!(
                self.plaintext || host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback()),
                "{address} is not on loopback, so it needs TLS. Give --tls-ca, or on a network that you trust --plaintext"
            );
        }
        let mut bearer = AsciiMetadataValue::try_from(self.token.as_bearer()).expect("a token is visible ASCII");
        bearer.set_sensitive(true);
        Ok(InterceptedService::new(endpoint.connect_lazy(), Credentials(bearer)))
    }
}

/// Returns the host of `HOST:PORT`.
///
/// # Errors
/// If the address has another form.
pub fn check_address(address: &str) -> Result<&str> {
    let plain =
        address.len() <= 260 && address.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte));
    let parts =
        address.rsplit_once(':').filter(|(host, port)| plain && !host.is_empty() && port.parse::<u16>().is_ok());
    Ok(parts
        .ok_or_else(|| bad_input!("{address:?} is not an address of the form HOST:PORT"))?
        .0
        .trim_matches(['[', ']']))
}

pub(crate) fn read_pem(path: &Path) -> Result<String> {
    let text = String::from_utf8(std::fs::read(path).map_err(|cause| Error::io(path.display(), &cause))?);
    text.ok()
        .filter(|text| text.contains("-----BEGIN "))
        .ok_or_else(|| bad_input!("{} is not a PEM file", path.display()))
}

/// The value is marked sensitive, so that debugging output hides it.
#[derive(Clone, Debug)]
pub struct Credentials(AsciiMetadataValue);

impl Interceptor for Credentials {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        request.metadata_mut().insert("authorization", self.0.clone());
        request
            .metadata_mut()
            .entry(PROTOCOL_KEY)
            .expect("a valid key")
            .or_insert(AsciiMetadataValue::from_static(PROTOCOL));
        Ok(request)
    }
}
