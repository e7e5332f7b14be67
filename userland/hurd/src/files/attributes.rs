//! The requests about a file, as opposed to its contents.

use alloc::rc::Rc;

use machvm_hurd_wire::{Kind, NewTime, Request as Call, Space, Time};
use machvm_rt::{Result, SendRight};

use super::node::Node;
use super::open::Open;
use crate::io::{self, FSTYPE_MISC, User};
use crate::items::{Characters, Words};
use crate::protocol::*;
use crate::reactor::Request;

const S_IATRANS: u32 = 0o2000_0000;
const S_IROOT: u32 = 0o4000_0000;
const NAME_MAX: u8 = 255;

impl Open {
    pub(super) fn serve_attributes(&self, request: &mut Request, user: &User) -> Result<()> {
        let (system, node) = (self.system(), &self.description.node);
        let share = &self.description.surroundings.share;
        match request.id() {
            IO_STAT => {
                let found = self.found.filter(|(_, then)| then + 1 == system.reactor.received());
                let attributes = found.map_or_else(|| node.attributes(), |(found, _)| Ok(found))?;
                let root = if node.id == share.root.id { S_IROOT } else { 0 };
                let translated = if node.translator.borrow().is_some() { S_IATRANS } else { 0 };
                request.reply(io::status(&attributes, node.owner(), root | translated))
            }
            IO_IDENTITY => {
                request.reply((node.identity()?, share.identity.make_send()?, node.number.1))
            }
            IO_PATHCONF => {
                let name = request.take()?;
                request.reply(limit(name)?)
            }
            FILE_CHECK_ACCESS => {
                let never = if node.read_only { O_WRITE } else { 0 };
                request.reply(node.access(user, node.attributes()?.mode) & !never)
            }
            FILE_CHMOD => {
                node.require_owner(user)?;
                system.host.tell(Call::SetMode { node: node.id, mode: request.take()? })
            }
            FILE_CHOWN => change_owner(node, user, request.take::<(u32, u32)>()?.into()),
            // A file's author is always its owner, but `cp -p` would complain of a refusal.
            FILE_CHAUTHOR => node.require_owner(user),
            FILE_UTIMENS => {
                let (accessed, modified) = (time(request.take()?), time(request.take()?));
                let is_touch = ![accessed, modified].iter().any(|it| matches!(it, NewTime::At(_)));
                let may_write =
                    |error| if is_touch { node.permit(user, O_WRITE) } else { Err(error) };
                node.require_owner(user).or_else(may_write)?;
                // Writing a page back later would move the time again.
                node.clean(0..u64::MAX)?;
                system.host.tell(Call::SetTimes { node: node.id, accessed, modified })
            }
            FILE_STATFS => request.reply(space(node)?),
            FILE_GET_FS_OPTIONS => request.reply(share.options()?),
            FILE_GETCONTROL if user.is_root() => {
                request.reply(system.reactor.serve(Rc::clone(share))?)
            }
            FILE_GETCONTROL => Err(EPERM),
            FILE_GET_TRANSLATOR if node.kind == Kind::Link => {
                request.reply(Characters::of(&[SYMLINK, &node.target()?, b"\0"].concat())?)
            }
            FILE_GET_TRANSLATOR => Err(EINVAL),
            FILE_GET_TRANSLATOR_CNTL => {
                node.require_owner(user)?;
                let control = node.translator.borrow().as_ref().and_then(|it| it.control());
                request.reply(SendRight::try_clone(&*control.ok_or(ENXIO)?)?)
            }
            _ => self.description.modes.serve(request),
        }
    }
}

fn change_owner(node: &Node, user: &User, new: [u32; 2]) -> Result<()> {
    const UNCHANGED: u32 = u32::MAX;
    node.require_owner(user)?;
    let mut owner = node.owner();
    for ((id, new), held) in owner.iter_mut().zip(new).zip([&user.users, &user.groups]) {
        if new != UNCHANGED && new != *id {
            *id = Some(new).filter(|new| user.is_root() || held.contains(new)).ok_or(EPERM)?;
        }
    }
    if node.read_only {
        return Err(EROFS);
    }
    node.set_owner(owner);
    Ok(())
}

fn time(Words(time): Words<2>) -> NewTime {
    match time.map(u64::cast_signed) {
        [_, -1] => NewTime::Now,
        [_, -2] => NewTime::Unchanged,
        [seconds, nanoseconds] => NewTime::At(Time { seconds, nanoseconds }),
    }
}

/// A `struct statfs`.
fn space(node: &Node) -> Result<Words<14>> {
    const ST_NOSUID: u64 = 2;
    let space: Space = node.system.host.ask(Call::Space(node.id))?;
    let Space { block_size, blocks, free_blocks, available_blocks, files, free_files } = space;
    let mut words = [0; 14];
    // Some programs count blocks in the one size, and some in the other.
    words[..5].copy_from_slice(&[FSTYPE_MISC, block_size, blocks, free_blocks, available_blocks]);
    words[5..10].copy_from_slice(&[files, free_files, node.number.0, NAME_MAX.into(), free_files]);
    words[10..12].copy_from_slice(&[block_size, ST_NOSUID | u64::from(node.read_only)]);
    Ok(Words(words))
}

/// What `pathconf` gives for the `_PC_` name with this number. -1 is no limit.
fn limit(name: i32) -> Result<i32> {
    Ok(match name {
        // LINK_MAX, as Linux promises it of any file system.
        0 => 127,
        3 => NAME_MAX.into(),
        // CHOWN_RESTRICTED, NO_TRUNC, SYNC_IO, ASYNC_IO and 2_SYMLINKS.
        6 | 7 | 9 | 10 | 20 => 1,
        // PRIO_IO.
        11 => 0,
        // FILESIZEBITS.
        13 => 64,
        // The units of transfer and allocation.
        16..=18 => 4096,
        1..=19 => -1,
        _ => return Err(EINVAL),
    })
}
