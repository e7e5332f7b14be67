//! The shares, as translators of the Hurd's, over the host's file service.
//!
//! Nothing is cached but the pages of a file while it is mapped, so each side sees what the other
//! does at once. What the host's files cannot hold lasts only as long as the VM: owners, locks,
//! translators and the addresses of sockets.

mod attributes;
mod contents;
mod directory;
mod locks;
mod look_up;
mod node;
mod open;
mod pager;

use alloc::collections::BTreeMap;
use alloc::rc::{Rc, Weak};
use core::cell::{OnceCell, RefCell};

use machvm_hurd_wire::{Found, NodeId, Request as Call};
use machvm_rt::{ReceiveRight, Result, SendRight};

use self::node::Node;
use self::open::{Open, Surroundings};
use crate::System;
use crate::io::User;
use crate::items::{Characters, Text};
use crate::paths::Retry;
use crate::protocol::*;
use crate::reactor::{Object, Request};

/// What all shares have in common.
#[derive(Default)]
pub(crate) struct Files {
    nodes: RefCell<BTreeMap<NodeId, Weak<Node>>>,
    /// The nodes that have a translator or an address, which they keep though nobody has them open.
    pinned: RefCell<BTreeMap<NodeId, Rc<Node>>>,
    /// The user and group of each file that is not root's, by device and inode.
    owners: RefCell<BTreeMap<(u64, u64), [u32; 2]>>,
    pager: OnceCell<pager::Pager>,
}

impl Files {
    /// Has what was changed through mappings written to the host.
    pub(crate) fn write_back(&self) -> Result<()> {
        let Some(pager) = self.pager.get() else { return Ok(()) };
        self.nodes.borrow().keys().try_for_each(|node| pager.clean(*node, 0..u64::MAX))?;
        pager.check()
    }
}

/// What a share's control port stands for.
pub(crate) struct Share {
    system: &'static System,
    root: Rc<Node>,
    /// A port that stands for the file system, and that is never received from.
    identity: ReceiveRight,
}

impl Share {
    pub(crate) fn new(system: &'static System, root: NodeId, read_only: bool) -> Result<Rc<Share>> {
        let attributes = system.host.ask(Call::Attributes(root))?;
        let root = Node::of(system, &Found { node: root, read_only, attributes });
        Ok(Rc::new(Share { system, root, identity: ReceiveRight::new()? }))
    }

    /// As a translator's command line.
    fn options(&self) -> Result<Characters> {
        Characters::of(if self.root.read_only {
            b"machvm\0--readonly\0"
        } else {
            b"machvm\0--writable\0"
        })
    }
}

impl Object for Share {
    async fn serve(self: &Rc<Self>, request: &mut Request) -> Result<()> {
        match request.id() {
            FSYS_GETROOT => {
                let (parent, user, flags): (SendRight, User, u32) = request.take()?;
                let surroundings = Rc::new(Surroundings::new(Rc::clone(self), parent));
                let root = Open::checked(&self.root, &surroundings, &Rc::new(user), flags, None)?;
                request.reply(Retry::done(root.port()?))
            }
            FSYS_SYNCFS => self.system.files.write_back(),
            FSYS_GET_OPTIONS => request.reply(self.options()?),
            FSYS_GET_SOURCE => request.reply(Text("host")),
            FSYS_GOAWAY => Err(EBUSY),
            _ => Err(EOPNOTSUPP),
        }
    }
}
