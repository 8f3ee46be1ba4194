//! The listening side: one port for gRPC and pages, closed to all who lack the token.

use std::net::SocketAddr;
use std::path::PathBuf;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use redatum_error::{Error, ErrorKind, Result, bad_input, ensure};
use tokio::net::TcpListener;
use tonic::service::Routes;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Identity, Server, ServerTlsConfig};

use crate::access::{FRAME_BYTES, KEEP_ALIVE, WINDOWS, read_pem};
use crate::{PROTOCOL, PROTOCOL_KEY, Token, check_address, to_status, unavailable};

/// Where and how a daemon listens.
#[derive(Clone, Debug)]
pub struct Listening {
    /// `HOST:PORT`; port 0 takes any free one.
    pub address: String,
    /// The PEM files of its certificate chain and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
    /// Allows traffic without TLS off loopback.
    pub plaintext: bool,
}

/// A bound port.
pub struct Listener {
    socket: TcpListener,
    server: Server,
    address: SocketAddr,
}

impl Listening {
    /// Binds the port.
    ///
    /// # Errors
    /// If it is taken, or lies off loopback with neither TLS nor leave to do without.
    pub async fn bind(&self) -> Result<Listener> {
        let name = &self.address;
        check_address(name)?;
        let address = tokio::net::lookup_host(name).await.ok().and_then(|mut found| found.next());
        let address = address.ok_or_else(|| bad_input!("{name} names no address of this machine"))?;
        let mut server = Server::builder()
            .accept_http1(true)
            .http2_keepalive_interval(Some(KEEP_ALIVE))
            .http2_keepalive_timeout(Some(2 * KEEP_ALIVE))
            .initial_stream_window_size(WINDOWS.0)
            .initial_connection_window_size(WINDOWS.1)
            .max_frame_size(FRAME_BYTES);
        if let Some((certificate, key)) = &self.identity {
            let tls = ServerTlsConfig::new().identity(Identity::from_pem(read_pem(certificate)?, read_pem(key)?));
            server = server
                .tls_config(tls.timeout(KEEP_ALIVE))
                .map_err(|cause| bad_input!("TLS with {}: {cause:?}", key.display()))?;
        } else {
            ensure!(
                self.plaintext || address.ip().is_loopback(),
                "{name} is not on loopback, so it needs TLS. Give --tls-cert and --tls-key, or on a network that you trust \
                 --plaintext"
            );
        }
        let refused = |cause| Error::io(format_args!("listening on {name}"), &cause);
        let socket = TcpListener::bind(address).await.map_err(refused)?;
        Ok(Listener { address: socket.local_addr().map_err(refused)?, socket, server })
    }
}

impl Listener {
    /// With the port that it got.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves the routes and the standard health service, until it is dropped.
    ///
    /// # Errors
    /// If the socket fails.
    pub async fn serve(mut self, routes: Routes, token: Token) -> Result<()> {
        let (_reporter, health) = tonic_health::server::health_reporter();
        let guarded = routes.add_service(health).into_axum_router().layer(middleware::from_fn_with_state(token, guard));
        let incoming = TcpIncoming::from(self.socket).with_nodelay(Some(true));
        let served = self.server.add_routes(guarded.into()).serve_with_incoming(incoming).await;
        served.map_err(|cause| unavailable(format!("serving on {}: {cause}", self.address)))
    }
}

async fn guard(State(token): State<Token>, request: Request, next: Next) -> Response {
    let headers = request.headers();
    let is_grpc =
        headers.get(header::CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc"));
    let refusal = if !offered_secret(headers).is_some_and(|secret| token.matches(&secret)) {
        if !is_grpc {
            let challenge = [(header::WWW_AUTHENTICATE, "Basic realm=\"redatum\"")];
            return (StatusCode::UNAUTHORIZED, challenge, "Give the cluster's token as the password.\n")
                .into_response();
        }
        Error::new(ErrorKind::Denied, "the cluster refused the token; set REDATUM_TOKEN to that of the scheduler")
    } else if let Some(theirs) = headers.get(PROTOCOL_KEY).filter(|theirs| *theirs != PROTOCOL) {
        let message =
            format!("the caller speaks protocol {theirs:?} and this daemon \"{PROTOCOL}\"; run one release on both");
        Error::new(ErrorKind::Incompatible, message)
    } else {
        return next.run(request).await;
    };
    to_status(refusal).into_http()
}

/// A bearer token, or the password that a browser asked for.
fn offered_secret(headers: &HeaderMap) -> Option<Vec<u8>> {
    let (scheme, value) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("bearer") {
        return Some(value.into());
    }
    let pair = STANDARD.decode(value).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    Some(pair.splitn(2, |&byte| byte == b':').nth(1)?.into())
}
