//! What the standard streams and shared files have in common.

use alloc::vec;
use alloc::vec::Vec;
use core::cell::Cell;

use machvm_hurd_wire::{Attributes, Kind, Time};
use machvm_rt::internal::foreign::Buffer;
use machvm_rt::{Decode, Result, SendRight};

use crate::System;
use crate::items::{Integers, Words};
use crate::protocol::*;
use crate::reactor::Request;

/// The file system type of whatever has no number of its own.
pub(crate) const FSTYPE_MISC: u64 = 0x16;
/// What a client should read or write at once.
const BLOCK_SIZE: u64 = 64 << 10;

/// Whom a port acts for.
#[derive(Clone, Debug, Default)]
pub(crate) struct User {
    pub(crate) users: Vec<u32>,
    pub(crate) groups: Vec<u32>,
}

impl User {
    pub(crate) fn root() -> User {
        User { users: vec![0], groups: vec![0] }
    }

    pub(crate) fn is_root(&self) -> bool {
        self.users.contains(&0)
    }

    /// As much of `wanted` as this user has.
    pub(crate) fn restricted(&self, mut wanted: User) -> User {
        if !self.is_root() {
            wanted.users.retain(|user| self.users.contains(user));
            wanted.groups.retain(|group| self.groups.contains(group));
        }
        wanted
    }

    /// Has the auth server give `port` to the client that has `rendezvous`, and say who that is.
    pub(crate) async fn authenticate(
        system: &System,
        rendezvous: &SendRight,
        port: &SendRight,
    ) -> Result<User> {
        loop {
            let reply = system.reactor.ask(
                &system.init()?.auth,
                AUTH_SERVER_AUTHENTICATE,
                (rendezvous, port),
            );
            match reply.await {
                Err(EINTR) => {}
                ids => {
                    let (users, _, groups): (Integers, Integers, Integers) = ids?;
                    return Ok(User { users: users.values(), groups: groups.values() });
                }
            }
        }
    }
}

impl Decode for User {
    fn decode(buffer: &mut Buffer) -> Result<Self> {
        let (users, groups): (Integers, Integers) = Decode::decode(buffer)?;
        Ok(User { users: users.values(), groups: groups.values() })
    }
}

/// The flags of an open file, and the process that its signals would go to.
pub(crate) struct Modes {
    flags: Cell<u32>,
    owner: Cell<i32>,
}

impl Modes {
    const CHANGEABLE: u32 = O_APPEND | O_ASYNC | O_FSYNC | O_NONBLOCK | O_NOATIME;

    pub(crate) fn new(flags: u32) -> Modes {
        Modes { flags: Cell::new(flags & (O_ACCESS | Self::CHANGEABLE)), owner: Cell::new(0) }
    }

    pub(crate) fn has(&self, flags: u32) -> bool {
        self.flags.get() & flags != 0
    }

    pub(crate) fn require(&self, flags: u32) -> Result<()> {
        if self.has(flags) { Ok(()) } else { Err(EBADF) }
    }

    /// Serves the requests about these, and refuses any other.
    pub(crate) fn serve(&self, request: &mut Request) -> Result<()> {
        let old = self.flags.get();
        let new = match request.id() {
            IO_GET_OWNER => return request.reply(self.owner.get()),
            IO_MOD_OWNER => return request.take().map(|owner| self.owner.set(owner)),
            IO_GET_OPENMODES => return request.reply(old),
            IO_SET_ALL_OPENMODES => request.take()?,
            IO_SET_SOME_OPENMODES => old | request.take::<u32>()?,
            IO_CLEAR_SOME_OPENMODES => old & !request.take::<u32>()?,
            _ => return Err(EOPNOTSUPP),
        };
        self.flags.set(old & !Self::CHANGEABLE | new & Self::CHANGEABLE);
        Ok(())
    }
}

/// The attributes of something of this task's that is no file.
pub(crate) fn special(kind: Kind, inode: u64) -> Attributes {
    let [accessed, modified, changed] = [Time::default(); 3];
    Attributes {
        device: 0,
        inode,
        kind,
        mode: 0o600,
        links: 1,
        size: 0,
        blocks: 0,
        accessed,
        modified,
        changed,
    }
}

/// The word of a `struct stat` that has the mode.
const MODE_WORD: usize = 5;

/// A `struct stat`. `marks` are the Hurd's further bits of the mode.
pub(crate) fn status(file: &Attributes, [user, group]: [u32; 2], marks: u32) -> Words<22> {
    /// The Hurd's servers number their file systems by their process ids, which are far below this.
    const OURS: u64 = 1 << 48;
    let mut words = [0; 22];
    words[..3].copy_from_slice(&[FSTYPE_MISC, OURS | file.device, file.inode]);
    let mode = (file.kind as u32) << 12 | file.mode | marks;
    let owner = u64::from(group) << 32 | u64::from(user);
    words[MODE_WORD..9].copy_from_slice(&[mode.into(), file.links, owner, file.size]);
    let time = |time: Time| [time.seconds, time.nanoseconds].map(i64::cast_unsigned);
    words[9..15]
        .copy_from_slice([file.accessed, file.modified, file.changed].map(time).as_flattened());
    words[15..18].copy_from_slice(&[BLOCK_SIZE, file.blocks, user.into()]);
    Words(words)
}

pub(crate) async fn is_directory(system: &System, file: &SendRight) -> bool {
    let status = system.reactor.ask::<Words<22>>(file, IO_STAT, ()).await;
    status.is_ok_and(|Words(words)| words[MODE_WORD] >> 12 & 0xf == Kind::Directory as u64)
}
