//! The addresses at which the machines of a cluster reach each other.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket};

use redatum_error::{Error, ErrorKind, Result, bad_input};

/// Where workers reach a scheduler that is `listening`: there, or else on the `interface`, or else by its host name.
///
/// # Errors
/// If this machine has no such interface.
pub fn scheduler_address(listening: SocketAddr, interface: Option<&str>) -> Result<String> {
    match interface {
        _ if !listening.ip().is_unspecified() => Ok(listening.to_string()),
        Some(name) => Ok(SocketAddr::new(address_of(name)?, listening.port()).to_string()),
        None => Ok(format!("{}:{}", rustix::system::uname().nodename().to_string_lossy(), listening.port())),
    }
}

/// The address on which a worker listens, and the host by which others reach it.
///
/// # Errors
/// If this machine has no such interface, or no way to the scheduler.
pub fn worker_address(scheduler: &str, interface: Option<&str>) -> Result<(IpAddr, String)> {
    if let Some(name) = interface {
        return address_of(name).map(|own| (own, as_host(own)));
    }
    let own = facing(scheduler).map_err(|cause| {
        let way_out = "Say where it is with --advertise or --interface";
        Error::new(
            ErrorKind::Unavailable,
            format!("there is no way to the scheduler at {scheduler}: {cause}. {way_out}"),
        )
    })?;
    Ok(reachable(own, scheduler))
}

/// Many machines resolve their own name to loopback. A worker beside the scheduler then goes by that name too.
fn reachable(own: IpAddr, scheduler: &str) -> (IpAddr, String) {
    match scheduler.rsplit_once(':') {
        Some((name, _)) if own.is_loopback() && name != "localhost" && scheduler.parse::<SocketAddr>().is_err() => {
            (unspecified(own), name.into())
        }
        _ => (own, as_host(own)),
    }
}

/// Connecting a datagram socket picks a route, and sends nothing.
fn facing(scheduler: &str) -> std::io::Result<IpAddr> {
    let target = scheduler.to_socket_addrs()?.min_by_key(SocketAddr::is_ipv6).ok_or(std::io::ErrorKind::NotFound)?;
    let socket = UdpSocket::bind((unspecified(target.ip()), 0))?;
    socket.connect(target)?;
    Ok(socket.local_addr()?.ip())
}

fn address_of(interface: &str) -> Result<IpAddr> {
    let mut all = if_addrs::get_if_addrs().map_err(|cause| Error::io("listing network interfaces", &cause))?;
    all.retain(|found| found.ip().is_ipv4() || !found.is_link_local());
    all.iter().filter(|found| found.name == interface).map(|found| found.ip()).min_by_key(IpAddr::is_ipv6).ok_or_else(
        || {
            let names: std::collections::BTreeSet<_> = all.iter().map(|found| &found.name).collect();
            bad_input!("this machine has no address on the interface {interface:?}, only on {names:?}")
        },
    )
}

fn unspecified(like: IpAddr) -> IpAddr {
    if like.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() }
}

fn as_host(address: IpAddr) -> String {
    if address.is_ipv4() { address.to_string() } else { format!("[{address}]") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worker_is_on_loopback_only_if_the_scheduler_is() {
        let (loopback, other) = (Ipv4Addr::LOCALHOST.into(), "192.0.2.7".parse().unwrap());
        assert_eq!(reachable(loopback, "127.0.0.1:1"), (loopback, "127.0.0.1".into()));
        assert_eq!(reachable(loopback, "head:1"), (Ipv4Addr::UNSPECIFIED.into(), "head".into()));
        assert_eq!(reachable(other, "head:1"), (other, "192.0.2.7".into()));
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_scheduler_on_every_address_goes_by_the_interface_or_the_host_name() {
        let everywhere = "0.0.0.0:7".parse().unwrap();
        assert_eq!(scheduler_address(everywhere, Some("lo")).unwrap(), "127.0.0.1:7");
        let name = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap();
        assert_eq!(scheduler_address(everywhere, None).unwrap(), format!("{}:7", name.trim()));
        assert!(scheduler_address(everywhere, Some("absent")).unwrap_err().to_string().contains("\"lo\""));
    }
}
