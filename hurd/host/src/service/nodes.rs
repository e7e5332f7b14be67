//! The files that the guest holds, and the only ways to get another.
//!
//! A node is an `O_PATH` descriptor, so holding one opens no device and waits for no FIFO, and what
//! was checked is what is used, however names change. It is opened for use through `/proc/self/fd`.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use rustix::fs::{
    CWD, Mode, OFlags, PROC_SUPER_MAGIC, ResolveFlags, Stat, fstat, fstatfs, openat2,
};
use rustix::io::Errno;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::Result;
use super::regular::attributes;
use crate::Share;
use crate::wire::{Found, Kind, NodeId};

/// Descriptors that the guest cannot take from the rest of the process.
const SPARE_DESCRIPTORS: u64 = 256;
const MOST_NODES: u64 = 1 << 16;

/// A device and an inode.
type Identity = (u64, u64);

pub(super) fn identity(status: &Stat) -> Identity {
    (status.st_dev, status.st_ino)
}

/// How a node was reached. A file has a node for each way.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Access {
    share: usize,
    read_only: bool,
}

pub(super) struct Node {
    pub(super) descriptor: OwnedFd,
    pub(super) kind: Kind,
    pub(super) access: Access,
    identity: Identity,
    pub(super) reader: Option<File>,
    pub(super) writer: Option<File>,
}

impl Node {
    /// Every change starts here.
    pub(super) fn changeable(&self) -> Result<&Node> {
        if self.access.read_only { Err(Errno::ROFS) } else { Ok(self) }
    }
}

pub(super) struct Nodes {
    held: HashMap<NodeId, Node>,
    ids: HashMap<(Access, Identity), NodeId>,
    next: u64,
    limit: u64,
    /// Each share's root, and whether it is read-only.
    roots: Vec<(Identity, bool)>,
}

/// A path that leads to the very file that a descriptor stands for, even if that is a link.
pub(super) fn path_of(descriptor: impl AsFd) -> String {
    format!("/proc/self/fd/{}", descriptor.as_fd().as_raw_fd())
}

/// The caller has checked that it is a regular file or a directory.
pub(crate) fn reopen(descriptor: impl AsFd, flags: OFlags) -> Result<File> {
    let (path, flags) = (path_of(descriptor), flags | OFlags::CLOEXEC);
    openat2(CWD, path, flags, Mode::empty(), ResolveFlags::empty()).map(File::from)
}

/// A single name that stays in its directory.
pub(super) fn checked(name: &[u8]) -> Result<&[u8]> {
    let is_plain = !matches!(name, b"" | b"." | b"..") && !name.contains(&b'/');
    if is_plain { Ok(name) } else { Err(Errno::INVAL) }
}

pub(super) fn open_in(
    directory: impl AsFd,
    name: &[u8],
    flags: OFlags,
    mode: Mode,
) -> Result<OwnedFd> {
    let resolve = ResolveFlags::BENEATH | ResolveFlags::NO_SYMLINKS;
    openat2(directory, name, flags | OFlags::NOFOLLOW | OFlags::CLOEXEC, mode, resolve)
}

pub(super) fn child(directory: impl AsFd, name: &[u8]) -> Result<OwnedFd> {
    open_in(directory, checked(name)?, OFlags::PATH, Mode::empty())
}

fn above(directory: impl AsFd) -> Result<OwnedFd> {
    let flags = OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC;
    openat2(directory, "..", flags, Mode::empty(), ResolveFlags::NO_SYMLINKS)
}

/// Through `/proc` the guest could write to this process's memory.
fn refuse_processes(descriptor: impl AsFd) -> Result<()> {
    if fstatfs(descriptor)?.f_type == PROC_SUPER_MAGIC { Err(Errno::ACCESS) } else { Ok(()) }
}

impl Nodes {
    pub(super) fn new(shares: &[Share]) -> io::Result<Nodes> {
        let maximum = getrlimit(Resource::Nofile).maximum;
        _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
        let descriptors = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        // A node has up to three.
        let limit = (descriptors - SPARE_DESCRIPTORS.min(descriptors / 2)) / 3;
        let mut nodes = Nodes {
            held: HashMap::new(),
            ids: HashMap::new(),
            next: 0,
            limit: limit.min(MOST_NODES),
            roots: Vec::new(),
        };
        for (index, share) in shares.iter().enumerate() {
            nodes.add_root(index, share).map_err(|error| {
                let path = share.host.to_string_lossy();
                io::Error::other(format!("cannot share {}: {error}", path.escape_debug()))
            })?;
        }
        Ok(nodes)
    }

    fn add_root(&mut self, index: usize, share: &Share) -> io::Result<()> {
        let root = share.open()?;
        refuse_processes(&root)?;
        reopen(&root, OFlags::PATH).map_err(|error| {
            io::Error::other(match error {
                Errno::NOSYS | Errno::PERM => "that needs openat2, of Linux 5.6; use --no-share",
                _ => "that needs /proc; mount it, or use --no-share",
            })
        })?;
        let status = fstat(&root)?;
        self.roots.push((identity(&status), share.read_only));
        self.hold(root, &status, Access { share: index, read_only: share.read_only })?;
        Ok(())
    }

    pub(super) fn get(&self, node: NodeId) -> Result<&Node> {
        self.held.get(&node).ok_or(Errno::BADF)
    }

    pub(super) fn get_mut(&mut self, node: NodeId) -> Result<&mut Node> {
        self.held.get_mut(&node).ok_or(Errno::BADF)
    }

    pub(super) fn forget(&mut self, node: NodeId) {
        if node.0 >= self.roots.len() as u64
            && let Some(node) = self.held.remove(&node)
        {
            self.ids.remove(&(node.access, node.identity));
        }
    }

    pub(super) fn check_room(&self) -> Result<()> {
        if (self.held.len() as u64) < self.limit { Ok(()) } else { Err(Errno::NFILE) }
    }

    pub(super) fn hold(
        &mut self,
        descriptor: OwnedFd,
        status: &Stat,
        access: Access,
    ) -> Result<Found> {
        let (attributes, identity) = (attributes(status), identity(status));
        let node = match self.ids.get(&(access, identity)) {
            Some(node) => *node,
            None => {
                self.check_room()?;
                let (id, kind) = (NodeId(self.next), attributes.kind);
                self.next += 1;
                self.ids.insert((access, identity), id);
                let node = Node { descriptor, kind, access, identity, reader: None, writer: None };
                self.held.insert(id, node);
                id
            }
        };
        Ok(Found { node, read_only: access.read_only, attributes })
    }

    /// Whether this is the root of a read-only share, which is so inside another share too.
    pub(super) fn is_protected(&self, status: &Stat) -> bool {
        self.roots.contains(&(identity(status), true))
    }

    /// A directory that is still in its share, though somebody else may have moved it.
    pub(super) fn directory(&self, node: NodeId) -> Result<&Node> {
        self.locate(node).map(|(node, _)| node)
    }

    /// The same, with its parent unless it is the root, and how that parent is to be reached.
    fn locate(&self, node: NodeId) -> Result<(&Node, Option<(OwnedFd, Access)>)> {
        let node = self.get(node)?;
        if node.kind != Kind::Directory {
            return Err(Errno::NOTDIR);
        }
        let (root, mut read_only) = self.roots[node.access.share];
        if node.identity == root {
            return Ok((node, None));
        }
        let parent = above(&node.descriptor)?;
        let (mut ancestor, mut below) = (None, node.identity);
        loop {
            let here = ancestor.as_ref().unwrap_or(&parent);
            let status = fstat(here)?;
            if identity(&status) == root {
                return Ok((node, Some((parent, Access { read_only, ..node.access }))));
            } else if identity(&status) == below {
                return Err(Errno::STALE);
            }
            read_only |= self.is_protected(&status);
            (ancestor, below) = (Some(above(here)?), identity(&status));
        }
    }

    pub(super) fn parent(&mut self, node: NodeId) -> Result<Found> {
        let (parent, access) = self.locate(node)?.1.ok_or(Errno::NOENT)?;
        let status = fstat(&parent)?;
        self.hold(parent, &status, access)
    }

    pub(super) fn walk(&mut self, from: NodeId, names: &[u8]) -> Result<(Found, usize)> {
        let from = self.directory(from)?;
        let mut reached: Option<(OwnedFd, Stat, Access)> = None;
        let mut followed = 0;
        for name in names.split(|byte| *byte == b'/') {
            let (directory, access) = (reached.as_ref())
                .map_or((&from.descriptor, from.access), |(last, _, access)| (last, *access));
            let next = child(directory, name)?;
            let status = fstat(&next)?;
            if status.st_dev != from.identity.0 {
                refuse_processes(&next)?;
            }
            let read_only = access.read_only || self.is_protected(&status);
            let access = Access { read_only, ..access };
            let is_last = !matches!(Kind::of_mode(status.st_mode), Kind::File | Kind::Directory)
                || self.ids.contains_key(&(access, identity(&status)));
            if !is_last || followed == 0 {
                reached = Some((next, status, access));
                followed += 1;
            }
            if is_last {
                break;
            }
        }
        let (descriptor, status, access) = reached.ok_or(Errno::INVAL)?;
        Ok((self.hold(descriptor, &status, access)?, followed))
    }
}
