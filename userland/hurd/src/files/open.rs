//! An open file of a share, and which part serves each request to it.

use alloc::rc::Rc;
use alloc::vec::Vec;
use core::cell::{Cell, OnceCell, RefCell};

use machvm_hurd_wire::{Attributes, Entry, Kind, Request as Call};
use machvm_rt::{Result, SendRight};

use super::Share;
use super::node::Node;
use crate::System;
use crate::io::{Modes, User};
use crate::items::{Characters, Copies, Integers, Names, Rights, Text};
use crate::paths;
use crate::protocol::*;
use crate::reactor::{Object, Request};

/// Where `..` leads out of a share. What is opened through a directory inherits that directory's.
pub(super) struct Surroundings {
    pub(super) share: Rc<Share>,
    /// Nodes, and what is above each. A null right makes its node a root, as after `chroot`.
    exits: Vec<(Rc<Node>, Rc<SendRight>)>,
}

impl Surroundings {
    pub(super) fn new(share: Rc<Share>, parent: SendRight) -> Surroundings {
        Surroundings { exits: [(Rc::clone(&share.root), Rc::new(parent))].into(), share }
    }

    pub(super) fn exit(&self, node: &Node) -> Option<&SendRight> {
        self.exits.iter().rfind(|(exit, _)| exit.id == node.id).map(|(_, parent)| &**parent)
    }
}

/// What descriptors that were duplicated from one another share.
pub(super) struct Description {
    pub(super) node: Rc<Node>,
    pub(super) surroundings: Rc<Surroundings>,
    pub(super) modes: Modes,
    pub(super) offset: Cell<u64>,
    /// A directory as it was when its first entry was read. Clients ask for entries by their
    /// number, which removing one must not change.
    pub(super) entries: RefCell<Vec<Entry>>,
}

impl Description {
    /// Locks belong to the description, on the Hurd.
    pub(super) fn holder(&self) -> usize {
        core::ptr::from_ref(self).addr()
    }
}

impl Drop for Description {
    fn drop(&mut self) {
        self.node.locks.borrow_mut().release_all(self.holder());
    }
}

/// A description, for one user.
pub(super) struct Open {
    pub(super) description: Rc<Description>,
    /// Not known while the auth server is being asked.
    user: OnceCell<Rc<User>>,
    /// What the look-up found, and how many messages had come by then. `stat` is a look-up and, as
    /// the very next message, a request for just this.
    pub(super) found: Option<(Attributes, u64)>,
}

impl Open {
    /// Checks nothing, as for a new file.
    pub(super) fn new(
        node: &Rc<Node>,
        surroundings: &Rc<Surroundings>,
        user: &Rc<User>,
        flags: u32,
    ) -> Open {
        let description = Rc::new(Description {
            node: Rc::clone(node),
            surroundings: Rc::clone(surroundings),
            modes: Modes::new(flags),
            offset: Cell::new(0),
            entries: RefCell::default(),
        });
        Open { description, user: Rc::clone(user).into(), found: None }
    }

    pub(super) fn checked(
        node: &Rc<Node>,
        surroundings: &Rc<Surroundings>,
        user: &Rc<User>,
        flags: u32,
        found: Option<Attributes>,
    ) -> Result<Open> {
        let (system, access) = (node.system, flags & O_ACCESS);
        let (read, write) = (access & (O_READ | O_EXEC) != 0, access & O_WRITE != 0);
        match node.kind {
            Kind::Directory if write => return Err(EISDIR),
            Kind::Directory => {}
            _ if flags & O_DIRECTORY != 0 => return Err(ENOTDIR),
            Kind::Link if access & !O_READ != 0 => return Err(ELOOP),
            Kind::File | Kind::Link => {}
            _ if access != 0 => return Err(EACCES),
            _ => {}
        }
        node.permit(user, access)?;
        if node.kind == Kind::File && access != 0 {
            system.host.tell(Call::Open {
                node: node.id,
                read,
                write,
                is_quiet: flags & O_NOATIME != 0,
            })?;
            node.is_written.update(|was| was || write);
        }
        let found = found.filter(|_| access == 0).map(|it| (it, system.reactor.received()));
        Ok(Open { found, ..Open::new(node, surroundings, user, flags) })
    }

    pub(super) fn port(self) -> Result<SendRight> {
        self.system().reactor.serve(Rc::new(self))
    }

    pub(super) fn system(&self) -> &'static System {
        self.description.node.system
    }

    /// Another node, or the same again, for the same user and with no checks.
    pub(super) fn beside(&self, node: &Rc<Node>, user: &Rc<User>, flags: u32) -> Result<SendRight> {
        Open::new(node, &self.description.surroundings, user, flags).port()
    }

    fn duplicate(&self, user: OnceCell<Rc<User>>) -> Rc<Open> {
        Rc::new(Open { description: Rc::clone(&self.description), user, found: None })
    }

    async fn reauthenticate(&self, rendezvous: &SendRight) -> Result<()> {
        let open = self.duplicate(OnceCell::new());
        let port = self.system().reactor.serve(Rc::clone(&open))?;
        let user = User::authenticate(self.system(), rendezvous, &port).await;
        open.user.get_or_init(|| Rc::new(user.unwrap_or_default()));
        Ok(())
    }

    fn reparent(&self, user: &Rc<User>, parent: SendRight) -> Result<SendRight> {
        let Description { node, surroundings, .. } = &*self.description;
        let mut exits = surroundings.exits.clone();
        exits.push((Rc::clone(node), Rc::new(parent)));
        let surroundings = Rc::new(Surroundings { share: Rc::clone(&surroundings.share), exits });
        Open::new(node, &surroundings, user, O_READ | O_EXEC).port()
    }

    /// The exec server does it, and reads the file by a port of its own. Set-id bits do nothing.
    async fn execute(&self, request: &mut Request, user: &Rc<User>) -> Result<()> {
        let Description { node, modes, .. } = &*self.description;
        modes.require(O_EXEC)?;
        if node.kind != Kind::File {
            return Err(EACCES);
        }
        let head: (SendRight, u32, Text, Text, Characters, Characters) = request.take()?;
        let (Rights(descriptors), Rights(ports)) = request.take()?;
        let tail: (Integers, Names, Names) = request.take()?;
        let file = self.beside(node, user, O_READ | O_EXEC)?;
        let server = paths::look_up(node.system, b"/servers/exec", 0).await?;
        let arguments = (file, head, Copies::of(&descriptors)?, Copies::of(&ports)?, tail);
        node.system.reactor.tell(&server, EXEC_EXEC_PATHS, arguments).await
    }
}

impl Object for Open {
    async fn serve(self: &Rc<Self>, request: &mut Request) -> Result<()> {
        let (reactor, description) = (&self.system().reactor, &*self.description);
        let user = match self.user.get() {
            Some(user) => user,
            None => reactor.until(|| self.user.get()).await,
        };
        match request.id() {
            DIR_LOOKUP => self.look_up(request, user).await,
            DIR_READDIR => description.list(request),
            DIR_MKDIR..=DIR_MKFILE => self.change_names(request, user).await,
            FILE_SET_TRANSLATOR => self.set_translator(request, user).await,
            IFSOCK_GETSOCKADDR => request.reply(self.address(user).await?),
            FILE_EXEC_PATHS => self.execute(request, user).await,

            IO_READ => description.read(request),
            IO_WRITE => description.write(request),
            IO_SEEK => description.seek(request),
            IO_READABLE => request.reply(description.readable()?),
            IO_MAP => request.reply(description.map()?),
            FILE_SET_SIZE => description.resize(request.take()?),
            FILE_SYNC | FILE_SYNCFS => description.sync(),
            IO_SELECT | IO_SELECT_TIMEOUT => description.select(request),
            FILE_LOCK => description.lock_file(request).await,
            FILE_RECORD_LOCK => description.lock_record(request).await,

            IO_REAUTHENTICATE => self.reauthenticate(&request.take()?).await,
            IO_DUPLICATE | FILE_GETLINKNODE => {
                request.reply(reactor.serve(self.duplicate(self.user.clone()))?)
            }
            IO_RESTRICT_AUTH => {
                let user = Rc::new(user.restricted(request.take()?));
                request.reply(reactor.serve(self.duplicate(user.into()))?)
            }
            FILE_REPARENT => {
                let parent = request.take()?;
                request.reply(self.reparent(user, parent)?)
            }
            _ => self.serve_attributes(request, user),
        }
    }
}
