//! The command's terminal: one of the Hurd's own pseudo-terminals, relayed to the host's.

use alloc::rc::Rc;
use core::cell::Cell;
use core::time::Duration;

use machvm_hurd_wire::frames::{KEYS, STANDARD_ERROR, STANDARD_OUTPUT, Splitter};
use machvm_hurd_wire::{self as wire, TERMINAL_MASTER, TERMINAL_SLAVE};
use machvm_rt::{Result, SendRight};

use crate::System;
use crate::items::{Characters, Shorts};
use crate::paths::look_up;
use crate::process::Process;
use crate::protocol::*;
use crate::streams::{self, Device};

/// The Hurd's terminals drop what their queues have no room for, so keys go in a few at a time, and
/// wait while this many are unread.
const KEYS_AT_ONCE: usize = 256;
const MOST_UNREAD: u64 = 4096;
/// How many more reads a process that outlives the command can keep the VM up for.
const LAST_READS: u32 = 16;

pub(crate) struct Terminal {
    system: &'static System,
    device: Device,
    master: SendRight,
    /// While this is open the terminal does not hang up.
    slave: SendRight,
    pub(crate) id: SendRight,
    /// Once the command has ended.
    reads_left: Cell<Option<u32>>,
}

impl Terminal {
    /// Makes it the controlling terminal of a new session for `process`, and gives its descriptors.
    pub(crate) async fn open(
        system: &'static System,
        wanted: &wire::Terminal,
        process: &Process,
    ) -> Result<(Rc<Terminal>, [SendRight; 3])> {
        let reactor = &system.reactor;
        let master = look_up(system, TERMINAL_MASTER.as_bytes(), O_READ | O_WRITE).await?;
        let slave = look_up(system, TERMINAL_SLAVE.as_bytes(), O_READ | O_WRITE).await?;
        reactor.tell(&slave, TIOCTL_TIOCSWINSZ, Shorts(wanted.size)).await?;
        reactor.tell(&process.port, PROC_SETSID, ()).await?;
        reactor.tell(&slave, IO_MOD_OWNER, -process.pid).await?;
        let id = reactor.ask(&slave, TERM_GETCTTY, ()).await?;
        let error = if wanted.has_standard_error {
            slave.try_clone()
        } else {
            streams::open(system, STANDARD_ERROR)
        };
        let descriptors = [slave.try_clone()?, slave.try_clone()?, error?];
        let device = Device::open(system, STANDARD_OUTPUT)?;
        let terminal =
            Rc::new(Terminal { system, device, master, slave, id, reads_left: Cell::new(None) });
        reactor.spawn(Rc::clone(&terminal).relay_input());
        reactor.spawn(Rc::clone(&terminal).relay_output());
        Ok((terminal, descriptors))
    }

    async fn relay_input(self: Rc<Self>) {
        let mut frames = Splitter::default();
        while let Some(bytes) = self.device.read().await {
            frames.feed(&bytes);
            while let Some((stream, bytes)) = frames.take() {
                // The command may have revoked its terminal, and then hears no more from it.
                _ = if stream == KEYS {
                    self.type_in(bytes).await
                } else {
                    self.resize(bytes).await
                };
            }
        }
    }

    async fn type_in(&self, keys: &[u8]) -> Result<()> {
        let reactor = &self.system.reactor;
        for keys in keys.chunks(KEYS_AT_ONCE) {
            // Not for ever, or Ctrl-C would not reach a command that reads nothing.
            for _ in 0..100 {
                if reactor.ask::<u64>(&self.slave, IO_READABLE, ()).await? < MOST_UNREAD {
                    break;
                }
                reactor.sleep(Duration::from_millis(5)).await;
            }
            reactor.tell(&self.master, IO_WRITE, (Characters::of(keys)?, -1_i64)).await?;
        }
        Ok(())
    }

    async fn resize(&self, size: &[u8]) -> Result<()> {
        let (size, _) = wire::decode(size).map_err(|_| EINVAL)?;
        self.system.reactor.tell(&self.slave, TIOCTL_TIOCSWINSZ, Shorts(size)).await
    }

    async fn relay_output(self: Rc<Self>) {
        while self.reads_left.get() != Some(0) {
            let read = self.system.reactor.ask::<Characters>(
                &self.master,
                IO_READ,
                (-1_i64, 64_u64 << 10),
            );
            match read.await.and_then(|bytes| self.device.write(&bytes.0)) {
                Ok(()) | Err(EINTR) => self.reads_left.update(|left| Some(left? - 1)),
                Err(_) => self.reads_left.set(Some(0)),
            }
        }
    }

    /// Returns when what the command wrote has gone to the host.
    pub(crate) async fn drain(&self) {
        let reactor = &self.system.reactor;
        self.reads_left.update(|left| left.or(Some(LAST_READS)));
        let stop = async {
            reactor.tell(&self.master, IO_SET_SOME_OPENMODES, O_NONBLOCK).await?;
            reactor.tell(&self.master, INTERRUPT_OPERATION, ()).await
        };
        if stop.await.is_ok() {
            reactor.until(|| self.reads_left.get().filter(|left| *left == 0)).await;
        }
    }
}
