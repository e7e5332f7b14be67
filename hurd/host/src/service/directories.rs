//! What is done to the names in a directory.

use std::hash::{BuildHasher, RandomState};
use std::os::fd::OwnedFd;

use rustix::fs::{self, AtFlags, CWD, FileType, Mode, OFlags, RawDir, RenameFlags, SeekFrom};
use rustix::io::Errno;

use super::Result;
use super::nodes::{Node, Nodes, checked, child, open_in, path_of};
use super::regular::SET_ID;
use crate::wire::{Entry, Found, Kind, Listing, New, NodeId};

/// With names of 255 bytes, this many still fit in an answer.
const ENTRIES_AT_ONCE: usize = 400;
const NEW_FILE: OFlags = OFlags::CREATE.union(OFlags::EXCL).union(OFlags::RDWR);

fn permissions(mode: u32) -> Mode {
    Mode::from_raw_mode(mode & 0o7777) - SET_ID
}

impl Nodes {
    pub(super) fn create(
        &mut self,
        id: NodeId,
        name: &[u8],
        new: &New,
        mode: u32,
    ) -> Result<Found> {
        let (directory, name, mode) = (self.directory(id)?, checked(name)?, permissions(mode));
        // Whoever makes all the directories of a path expects to hear that one exists.
        let exists =
            |error| if child(&directory.descriptor, name).is_ok() { Errno::EXIST } else { error };
        let place = &directory.changeable().map_err(exists)?.descriptor;
        self.check_room()?;
        match new {
            New::File => return self.hold_file(id, open_in(place, name, NEW_FILE, mode)?, mode),
            New::Directory => fs::mkdirat(place, name, mode),
            New::Link(target) => fs::symlinkat(&target[..], place, name),
            New::Fifo => fs::mknodat(place, name, FileType::Fifo, mode, 0),
            New::Socket => fs::mknodat(place, name, FileType::Socket, mode, 0),
        }?;
        self.hold_new(id, child(place, name)?, mode)
    }

    pub(super) fn create_unnamed(&mut self, id: NodeId, mode: u32) -> Result<Found> {
        let (place, mode) = (&self.directory(id)?.changeable()?.descriptor, permissions(mode));
        let file = match open_in(place, b".", OFlags::TMPFILE | OFlags::RDWR, mode) {
            // This one can never be linked, but links, FIFOs and sockets begin as such a file.
            Err(Errno::OPNOTSUPP) => {
                let name = format!(".machvm-{:x}", RandomState::new().hash_one(id));
                let file = open_in(place, name.as_bytes(), NEW_FILE, mode)?;
                fs::unlinkat(place, name, AtFlags::empty())?;
                file
            }
            file => file?,
        };
        self.hold_file(id, file, mode)
    }

    /// A new file's creator may read and write it whatever its mode.
    fn hold_file(&mut self, directory: NodeId, file: OwnedFd, mode: Mode) -> Result<Found> {
        let copy = || rustix::io::fcntl_dupfd_cloexec(&file, 0).map(|copy| Some(copy.into()));
        let opened = (copy()?, copy()?);
        let found = self.hold_new(directory, file, mode)?;
        let node = self.get_mut(found.node)?;
        (node.reader, node.writer) = opened;
        Ok(found)
    }

    /// The guest has applied its own umask, so what this process's took away is given back.
    fn hold_new(&mut self, directory: NodeId, new: OwnedFd, mode: Mode) -> Result<Found> {
        let status = fs::fstat(&new)?;
        let mut found = self.hold(new, &status, self.get(directory)?.access)?;
        let (node, wanted) = (self.get(found.node)?, found.attributes.mode | mode.bits());
        // A directory may have inherited a set-id bit, which it would lose.
        let is_inherited = wanted & SET_ID.bits() != 0;
        if wanted != found.attributes.mode && !is_inherited && node.set_mode(wanted).is_ok() {
            found.attributes = node.attributes()?;
        }
        Ok(found)
    }

    pub(super) fn list(&self, directory: NodeId, position: u64, is_quiet: bool) -> Result<Listing> {
        let directory = self.directory(directory)?.open_for_reading(is_quiet)?;
        fs::seek(&directory, SeekFrom::Start(position))?;
        let mut buffer = Vec::with_capacity(32 << 10);
        let mut raw = RawDir::new(&directory, buffer.spare_capacity_mut());
        let mut listing = Listing { entries: Vec::new(), next: None };
        while listing.next.is_none()
            && let Some(entry) = raw.next().transpose()?
        {
            let name = entry.file_name().to_bytes().to_vec();
            let (mut inode, kind) = (entry.ino(), Kind::of_mode(entry.file_type().as_raw_mode()));
            // The Hurd's `getcwd` looks for a directory's own inode number, which the entry of a
            // mount point or on an overlay does not have.
            if matches!(kind, Kind::Directory | Kind::Unknown) {
                inode = child(&directory, &name).and_then(fs::fstat).map_or(inode, |it| it.st_ino);
            }
            listing.entries.push(Entry { inode, kind, name });
            listing.next =
                (listing.entries.len() == ENTRIES_AT_ONCE).then(|| entry.next_entry_cookie());
        }
        Ok(listing)
    }

    /// A further name for a device or a set-id file would be as good as a new one.
    pub(super) fn link(&self, node: NodeId, directory: NodeId, name: &[u8]) -> Result<()> {
        let (node, directory) = (self.get(node)?, self.directory(directory)?.changeable()?);
        if node.access != directory.access {
            return Err(Errno::XDEV);
        }
        let is_plain = matches!(node.kind, Kind::File | Kind::Link | Kind::Fifo | Kind::Socket);
        if !is_plain || node.mode()?.intersects(SET_ID) {
            return Err(Errno::PERM);
        }
        let (path, flags) = (path_of(&node.descriptor), AtFlags::SYMLINK_FOLLOW);
        fs::linkat(CWD, path, &directory.descriptor, checked(name)?, flags)
    }

    /// The directory of a name that may be removed or replaced.
    fn removable(&self, (directory, name): (NodeId, &[u8])) -> Result<&Node> {
        let directory = self.directory(directory)?.changeable()?;
        match child(&directory.descriptor, checked(name)?).and_then(fs::fstat) {
            Ok(status) if self.is_protected(&status) => Err(Errno::BUSY),
            _ => Ok(directory),
        }
    }

    pub(super) fn rename(
        &self,
        from: (NodeId, &[u8]),
        to: (NodeId, &[u8]),
        replace: bool,
    ) -> Result<()> {
        let (old, new) = (self.removable(from)?, self.removable(to)?);
        if old.access != new.access {
            return Err(Errno::XDEV);
        }
        let flags = if replace { RenameFlags::empty() } else { RenameFlags::NOREPLACE };
        fs::renameat_with(&old.descriptor, from.1, &new.descriptor, to.1, flags)
    }

    pub(super) fn remove(&self, directory: NodeId, name: &[u8], is_directory: bool) -> Result<()> {
        let flags = if is_directory { AtFlags::REMOVEDIR } else { AtFlags::empty() };
        fs::unlinkat(&self.removable((directory, name))?.descriptor, name, flags)
    }
}
