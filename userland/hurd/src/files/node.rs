//! A file of a share, however many have it open.

use alloc::rc::{Rc, Weak};
use core::cell::{Cell, OnceCell, RefCell};
use core::ops::Range;

use machvm_hurd_wire::{Attributes, Found, Kind, New, NodeId, Request as Call, Time};
use machvm_rt::{Result, SendRight};

use super::locks::Locks;
use super::pager::Pager;
use crate::System;
use crate::io::User;
use crate::protocol::*;
use crate::reactor::{Object, Request};
use crate::translator::Translator;

pub(super) struct Node {
    pub(super) system: &'static System,
    pub(super) id: NodeId,
    pub(super) kind: Kind,
    pub(super) read_only: bool,
    /// The device and the inode.
    pub(super) number: (u64, u64),
    pub(super) locks: RefCell<Locks>,
    pub(super) translator: RefCell<Option<Rc<Translator>>>,
    pub(super) address: OnceCell<SendRight>,
    /// For a file without a name: what it is to be when it gets one.
    pub(super) destiny: RefCell<Option<New>>,
    /// The host then has it open for writing, which keeps others there from running it.
    pub(super) is_written: Cell<bool>,
    identity: RefCell<Weak<Token>>,
    mapping: RefCell<Weak<Token>>,
    /// The size and the time of change when it was last mapped.
    version: Cell<(u64, Time)>,
}

/// A port that holds a node for as long as somebody has a right to it.
struct Token {
    _node: Rc<Node>,
    name: Cell<u32>,
}

impl Object for Token {
    async fn serve(self: &Rc<Self>, _: &mut Request) -> Result<()> {
        Err(EOPNOTSUPP)
    }
}

impl Node {
    pub(super) fn of(system: &'static System, found: &Found) -> Rc<Node> {
        let mut nodes = system.files.nodes.borrow_mut();
        nodes.get(&found.node).and_then(Weak::upgrade).unwrap_or_else(|| {
            let node = Rc::new(Node {
                system,
                id: found.node,
                kind: found.attributes.kind,
                read_only: found.read_only,
                number: (found.attributes.device, found.attributes.inode),
                locks: RefCell::default(),
                translator: RefCell::default(),
                address: OnceCell::new(),
                destiny: RefCell::default(),
                is_written: Cell::new(false),
                identity: RefCell::default(),
                mapping: RefCell::default(),
                version: Cell::default(),
            });
            nodes.insert(node.id, Rc::downgrade(&node));
            node
        })
    }

    /// Makes a node in this directory, which belongs to `user`.
    pub(super) fn create(&self, user: &User, call: Call) -> Result<Rc<Node>> {
        self.permit_changes(user)?;
        let node = Node::of(self.system, &self.system.host.ask(call)?);
        node.is_written.set(node.kind == Kind::File);
        let first = |ids: &[u32]| ids.first().copied().filter(|_| !user.is_root()).unwrap_or(0);
        node.set_owner([first(&user.users), first(&user.groups)]);
        Ok(node)
    }

    pub(super) fn attributes(&self) -> Result<Attributes> {
        self.system.host.ask(Call::Attributes(self.id))
    }

    pub(super) fn owner(&self) -> [u32; 2] {
        self.system.files.owners.borrow().get(&self.number).copied().unwrap_or_default()
    }

    pub(super) fn set_owner(&self, owner: [u32; 2]) {
        let mut owners = self.system.files.owners.borrow_mut();
        _ = if owner == [0, 0] {
            owners.remove(&self.number)
        } else {
            owners.insert(self.number, owner)
        };
    }

    pub(super) fn require_owner(&self, user: &User) -> Result<()> {
        if user.is_root() || user.users.contains(&self.owner()[0]) { Ok(()) } else { Err(EPERM) }
    }

    /// Which of reading, writing and executing a mode lets `user` do.
    pub(super) fn access(&self, user: &User, mode: u32) -> u32 {
        let [owner, group] = self.owner();
        let bits = match () {
            () if user.is_root() => 0o6 | u32::from(self.kind != Kind::File || mode & 0o111 != 0),
            () if user.users.contains(&owner) => mode >> 6,
            () if user.groups.contains(&group) => mode >> 3,
            () => mode,
        };
        let flags = [(0o4, O_READ), (0o2, O_WRITE), (0o1, O_EXEC)];
        flags.into_iter().filter(|(bit, _)| bits & bit != 0).map(|(_, flag)| flag).sum()
    }

    /// The host has the last word: it allows nothing that machvm's own user may not do.
    pub(super) fn permit(&self, user: &User, wanted: u32) -> Result<()> {
        let is_plain = user.is_root() && (wanted & O_EXEC == 0 || self.kind != Kind::File);
        if wanted == 0 || is_plain || self.access(user, self.attributes()?.mode) & wanted == wanted
        {
            return Ok(());
        }
        Err(EACCES)
    }

    /// To the names in a directory.
    pub(super) fn permit_changes(&self, user: &User) -> Result<()> {
        if self.kind == Kind::Directory {
            self.permit(user, O_WRITE | O_EXEC)
        } else {
            Err(ENOTDIR)
        }
    }

    pub(super) fn pin(self: &Rc<Self>) {
        self.system.files.pinned.borrow_mut().insert(self.id, Rc::clone(self));
    }

    pub(super) fn unpin(&self) {
        let node = self.system.files.pinned.borrow_mut().remove(&self.id);
        drop(node);
    }

    fn token(self: &Rc<Self>, place: &RefCell<Weak<Token>>) -> Result<SendRight> {
        if let Some(token) = place.borrow().upgrade() {
            return self.system.reactor.reissue(token.name.get());
        }
        let token = Rc::new(Token { _node: Rc::clone(self), name: Cell::new(0) });
        let right = self.system.reactor.serve(Rc::clone(&token))?;
        token.name.set(right.name());
        place.replace(Rc::downgrade(&token));
        Ok(right)
    }

    /// A port that is the same for all who have this node open.
    pub(super) fn identity(self: &Rc<Self>) -> Result<SendRight> {
        self.token(&self.identity)
    }

    /// The memory object. If the file has changed since it was last asked for, old pages go.
    pub(super) fn map(self: &Rc<Self>) -> Result<SendRight> {
        let pager = match self.system.files.pager.get() {
            Some(pager) => pager,
            None => {
                let pager = Pager::start(&self.system.given.device_master)?;
                self.system.files.pager.get_or_init(|| pager)
            }
        };
        let Attributes { size, changed, .. } = self.attributes()?;
        if self.version.replace((size, changed)) != (size, changed) {
            self.flush(0..u64::MAX)?;
        }
        pager.map(self.id, self.token(&self.mapping)?)
    }

    fn pager(&self) -> Option<&Pager> {
        self.system.files.pager.get().filter(|_| self.mapping.borrow().strong_count() > 0)
    }

    /// Brings the host's file up to date with its mappings.
    pub(super) fn clean(&self, range: Range<u64>) -> Result<()> {
        self.pager().map_or(Ok(()), |pager| pager.clean(self.id, range))
    }

    /// The same, and has the mappings read the range again.
    fn flush(&self, range: Range<u64>) -> Result<()> {
        self.pager().map_or(Ok(()), |pager| pager.flush(self.id, range))
    }

    /// Changes the host's file so that its mappings agree. The change may itself touch them.
    pub(super) fn change<T>(
        &self,
        range: Range<u64>,
        change: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        self.clean(range.clone())?;
        let result = change()?;
        self.flush(range).map(|()| result)
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.system.files.nodes.borrow_mut().remove(&self.id);
        self.system.host.forget(self.id, self.is_written.get());
    }
}
