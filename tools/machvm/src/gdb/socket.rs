//! Where gdb connects. Whoever connects controls the guest, so the network is out of the question.

use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::time::Duration;
use std::{fmt, fs};

use anyhow::{Context, Result};
use machvm_vmm::sandbox::OwnFile;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::net::sockopt::socket_peercred;

use crate::text::shown;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Address {
    Loopback(SocketAddr),
    Path(PathBuf),
}

impl Address {
    /// `1234`, `:1234`, `localhost:1234`, `127.0.0.1:1234` or `[::1]:1234`; anything else that has
    /// no colon, or has a slash, is a path.
    pub(crate) fn parse(word: OsString) -> Result<Self, &'static str> {
        const FORMS: &str =
            "give a socket's path, or a port on this machine such as localhost:1234";
        let text = word.to_string_lossy();
        let is_port = text.bytes().all(|byte| byte.is_ascii_digit());
        if text.contains('/') || !(is_port || text.contains(':')) {
            return Ok(Self::Path(word.into()));
        }
        let address = match text.rsplit_once(':').unwrap_or(("", &text)) {
            ("" | "localhost", port) => {
                port.parse().ok().map(|port| (Ipv4Addr::LOCALHOST, port).into())
            }
            _ => text.parse::<SocketAddr>().ok(),
        };
        address.filter(|address| address.ip().is_loopback()).map(Self::Loopback).ok_or(FORMS)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Loopback(address) => address.fmt(formatter),
            Self::Path(path) => formatter.write_str(&shown(path)),
        }
    }
}

/// Dropping it removes its socket file.
pub(super) enum Listener {
    Loopback(TcpListener),
    Path(UnixListener, OwnFile),
}

impl Listener {
    /// Also returns the address with the port that the system chose, if it was zero.
    pub(super) fn bind(address: &Address) -> Result<(Self, Address)> {
        let bind = || match address {
            Address::Loopback(address) => {
                let listener = TcpListener::bind(address)?;
                let address = Address::Loopback(listener.local_addr()?);
                Ok((Self::Loopback(listener), address))
            }
            Address::Path(path) => {
                let is_socket =
                    fs::symlink_metadata(path).is_ok_and(|it| it.file_type().is_socket());
                let is_refused =
                    |error: io::Error| error.kind() == io::ErrorKind::ConnectionRefused;
                // One that nobody listens on was left by a run that was killed.
                if is_socket && UnixStream::connect(path).is_err_and(is_refused) {
                    fs::remove_file(path)?;
                }
                io::Result::Ok((
                    Self::Path(UnixListener::bind(path)?, OwnFile::new(path)?),
                    address.clone(),
                ))
            }
        };
        bind().with_context(|| format!("cannot listen for gdb on {address}"))
    }

    /// A connection, if one is waiting.
    pub(super) fn accept(&self) -> Option<Peer> {
        let socket = match self {
            Self::Loopback(listener) if is_readable(listener, Duration::ZERO) => {
                let (stream, _) = listener.accept().ok()?;
                stream.set_nodelay(true).ok()?;
                OwnedFd::from(stream)
            }
            Self::Path(listener, _) if is_readable(listener, Duration::ZERO) => {
                let (stream, _) = listener.accept().ok()?;
                let is_ours = socket_peercred(&stream).ok()?.uid == rustix::process::geteuid();
                is_ours.then_some(stream)?.into()
            }
            _ => return None,
        };
        // A peer that stops reading must not keep the process from ending.
        let patience = Some(Duration::from_secs(10));
        rustix::net::sockopt::set_socket_timeout(
            &socket,
            rustix::net::sockopt::Timeout::Send,
            patience,
        )
        .ok()?;
        Some(Peer { socket: socket.into(), unsent: Vec::new() })
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Self::Path(_, file) = self {
            _ = file.remove();
        }
    }
}

fn is_readable(socket: &impl AsFd, patience: Duration) -> bool {
    let patience = patience.try_into().ok();
    poll(&mut [PollFd::new(socket, PollFlags::IN)], patience.as_ref()).is_ok_and(|ready| ready > 0)
}

/// A connection of either kind, which sends whole packets.
pub(super) struct Peer {
    socket: fs::File,
    unsent: Vec<u8>,
}

impl Peer {
    /// What arrives in time, which may be nothing. It is an error if the peer has left.
    pub(super) fn receive(&mut self, patience: Duration) -> io::Result<Vec<u8>> {
        // gdbstub leaves an acknowledgement unflushed.
        gdbstub::conn::Connection::flush(self)?;
        if !is_readable(&self.socket, patience) {
            return Ok(Vec::new());
        }
        let mut buffer = [0; 4096];
        match self.socket.read(&mut buffer)? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            length => Ok(buffer[..length].to_vec()),
        }
    }
}

impl gdbstub::conn::Connection for Peer {
    type Error = io::Error;

    fn write(&mut self, byte: u8) -> io::Result<()> {
        self.unsent.push(byte);
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.socket.write_all(&std::mem::take(&mut self.unsent))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(word: &str) -> Option<String> {
        Address::parse(word.into()).ok().map(|address| address.to_string())
    }

    #[test]
    fn a_port_alone_is_on_the_loopback_interface() {
        for word in ["1234", ":1234", "localhost:1234", "127.0.0.1:1234"] {
            assert_eq!(parsed(word).unwrap(), "127.0.0.1:1234");
        }
        assert_eq!(parsed("[::1]:1").unwrap(), "[::1]:1");
    }

    #[test]
    fn what_is_neither_a_path_nor_a_loopback_port_is_refused() {
        for word in ["", "0.0.0.0:1", "[::]:1", "192.0.2.1:1", "host.invalid:1", "65536", ":x"] {
            assert_eq!(parsed(word), None, "{word}");
        }
        for word in ["gdb.sock", "./1234", "/tmp/a:1"] {
            assert_eq!(Address::parse(word.into()), Ok(Address::Path(word.into())));
        }
    }
}
