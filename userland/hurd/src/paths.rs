//! Looking a path up, as a client.

use alloc::vec::Vec;

use machvm_rt::internal::foreign::Buffer;
use machvm_rt::{Decode, Encode, ReceiveRight, Result, SendRight};

use crate::System;
use crate::items::{TEXT_SIZE, Text};
use crate::protocol::*;

/// How many links one look-up may follow.
pub(crate) const MOST_LINKS: usize = 40;

/// A server's answer to a look-up: the port, or where to go on with what is left of the path.
pub(crate) struct Retry {
    pub(crate) how: u32,
    pub(crate) rest: Vec<u8>,
    pub(crate) port: SendRight,
}

impl Retry {
    pub(crate) fn done(port: SendRight) -> Retry {
        Retry { how: FS_RETRY_NORMAL, rest: Vec::new(), port }
    }
}

impl Encode for Retry {
    fn encode(self, buffer: &mut Buffer) {
        (self.how, Text(self.rest), self.port).encode(buffer);
    }
}

impl Decode for Retry {
    fn decode(buffer: &mut Buffer) -> Result<Self> {
        Decode::decode(buffer).map(|(how, Text(rest), port)| Retry { how, rest, port })
    }
}

pub(crate) fn check_length(path: &[u8]) -> Result<()> {
    if path.len() < TEXT_SIZE.into() { Ok(()) } else { Err(ENAMETOOLONG) }
}

/// From the root directory.
pub(crate) async fn look_up(system: &System, path: &[u8], flags: u32) -> Result<SendRight> {
    look_up_in(system, &system.init()?.root, path, flags, 0).await
}

pub(crate) async fn look_up_in(
    system: &System,
    directory: &SendRight,
    path: &[u8],
    flags: u32,
    mode: u32,
) -> Result<SendRight> {
    look_up_from(system, &system.init()?.root, directory, path, flags, mode).await
}

pub(crate) async fn look_up_from(
    system: &System,
    root: &SendRight,
    directory: &SendRight,
    path: &[u8],
    flags: u32,
    mode: u32,
) -> Result<SendRight> {
    check_length(path)?;
    let step = async |from: &SendRight, path: &[u8]| -> Result<Retry> {
        system.reactor.ask(from, DIR_LOOKUP, (Text(path), flags, mode)).await
    };
    let mut retry = step(if path.starts_with(b"/") { root } else { directory }, path).await?;
    for _ in 0..MOST_LINKS {
        retry = match retry.how {
            FS_RETRY_NORMAL if retry.rest.is_empty() => return Ok(retry.port),
            FS_RETRY_NORMAL => step(&retry.port, &retry.rest).await?,
            FS_RETRY_REAUTH => {
                step(&reauthenticate(system, &retry.port).await?, &retry.rest).await?
            }
            FS_RETRY_MAGICAL if retry.rest.starts_with(b"/") => step(root, &retry.rest).await?,
            // The others lead to a process's own descriptors or terminal.
            _ => return Err(ENOENT),
        };
    }
    Err(ELOOP)
}

/// The same file, opened as root.
async fn reauthenticate(system: &System, port: &SendRight) -> Result<SendRight> {
    let rendezvous = ReceiveRight::new()?;
    port.send(IO_REAUTHENTICATE, rendezvous.make_send()?)?;
    system.reactor.ask(&system.init()?.auth, AUTH_USER_AUTHENTICATE, rendezvous.make_send()?).await
}
