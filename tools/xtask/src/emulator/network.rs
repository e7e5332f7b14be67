//! The ports and the shares as TCP connections, for an emulator without virtio (`network.sh`).
//!
//! We listen on the loopback interface only while it boots. Any user of the host could connect
//! there, so a connection counts only if it opens with a line of a secret and what it is for.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::process::Process;
use super::{BOOT_TIMEOUT, Ports};

const LONGEST_GREETING: usize = 64;
const GREETING_TIMEOUT: Duration = Duration::from_secs(60);

pub(super) struct Listener {
    socket: TcpListener,
    secret: String,
}

impl Listener {
    pub(super) fn bind() -> Result<Self> {
        let mut random = [0; 16];
        File::open("/dev/urandom")?.read_exact(&mut random)?;
        let socket = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        socket.set_nonblocking(true)?;
        Ok(Self { socket, secret: format!("{:032x}", u128::from_ne_bytes(random)) })
    }

    pub(super) fn port(&self) -> Result<u16> {
        Ok(self.socket.local_addr()?.port())
    }

    pub(super) fn secret(&self) -> &str {
        &self.secret
    }

    /// Serves the two shares from now on, and waits for the ports.
    pub(super) fn serve(self, emulator: &mut Process, scratch: &Path) -> Result<Ports> {
        // A share holds a descriptor for each file that the emulator's Linux remembers.
        let limit = getrlimit(Resource::Nofile);
        setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit })?;

        let start = Instant::now();
        let mut ports = BTreeMap::new();
        Ports::open(|wanted| {
            loop {
                if let Some(port) = ports.remove(wanted) {
                    return Ok(OwnedFd::from(port).into());
                }
                match self.accept() {
                    Some((name, stream)) if name == "root" => share(Path::new("/"), stream)?,
                    Some((name, stream)) if name == "scratch" => share(scratch, stream)?,
                    Some((name, stream)) => drop(ports.insert(name, stream)),
                    None if emulator.has_ended() || start.elapsed() > BOOT_TIMEOUT => {
                        return Err(emulator.failure()).context("the emulator did not boot");
                    }
                    None => thread::sleep(Duration::from_millis(10)),
                }
            }
        })
    }

    /// A connection from the emulator, if one is waiting, and what it is for.
    fn accept(&self) -> Option<(String, TcpStream)> {
        let (mut stream, _) = self.socket.accept().ok()?;
        stream.set_nodelay(true).ok()?;
        stream.set_read_timeout(Some(GREETING_TIMEOUT)).ok()?;
        let name = purpose(&mut stream, &self.secret)?;
        stream.set_read_timeout(None).ok()?;
        Some((name, stream))
    }
}

/// Reads a greeting, and no byte beyond it.
fn purpose(stream: &mut impl Read, secret: &str) -> Option<String> {
    let (mut line, mut byte) = (String::new(), [0]);
    while byte != *b"\n" && line.len() < LONGEST_GREETING {
        stream.read_exact(&mut byte).ok()?;
        line.push(byte[0].into());
    }
    Some(line.strip_prefix(secret)?.strip_prefix(' ')?.strip_suffix('\n')?.into())
}

/// Serves `directory` by 9P until the emulator hangs up.
fn share(directory: &Path, stream: TcpStream) -> Result<()> {
    let mut server = p9::Server::new(directory, BTreeMap::new(), BTreeMap::new())?;
    thread::spawn(move || -> io::Result<()> {
        let (mut requests, mut answers) = (BufReader::new(&stream), BufWriter::new(&stream));
        loop {
            server.handle_message(&mut requests, &mut answers)?;
        }
    });
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_greeting_needs_the_secret_and_leaves_what_follows() {
        let mut stream = &b"5ec root\nrest"[..];
        assert_eq!(purpose(&mut stream, "5ec").as_deref(), Some("root"));
        assert_eq!(stream, b"rest");
        let endless = format!("5ec {}\n", "r".repeat(LONGEST_GREETING));
        for greeting in ["root\n", "5ed root\n", "5ecroot\n", "5ec root", &endless] {
            assert_eq!(purpose(&mut greeting.as_bytes(), "5ec"), None, "{greeting:?}");
        }
    }
}
