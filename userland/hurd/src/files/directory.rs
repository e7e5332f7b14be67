//! A directory's names, and what makes a node more than a file: translators and addresses.
//!
//! The C library makes a link, a FIFO or a socket as a file without a name, which it gives a
//! translator and then links. The host hears of the real thing only at that last step.

use alloc::rc::Rc;
use alloc::vec::Vec;

use machvm_hurd_wire::{Entry, Found, Kind, Listing, New, Request as Call};
use machvm_rt::{Result, SendRight};

use super::node::Node;
use super::open::{Description, Open};
use crate::io::User;
use crate::items::{Characters, Text};
use crate::paths::look_up;
use crate::protocol::*;
use crate::reactor::Request;
use crate::translator::Translator;

/// Appends a `struct dirent`.
fn push_entry(bytes: &mut Vec<u8>, entry: &Entry) {
    let name_length = u8::try_from(entry.name.len()).unwrap_or(u8::MAX);
    let length = (12 + u16::from(name_length) + 1).next_multiple_of(8);
    let end = bytes.len() + usize::from(length);
    // The C library takes inode 0 for an entry that was removed.
    bytes.extend(entry.inode.max(1).to_le_bytes());
    bytes.extend(length.to_le_bytes());
    bytes.extend([entry.kind as u8, name_length]);
    bytes.extend(&entry.name[..name_length.into()]);
    bytes.resize(end, 0);
}

impl Description {
    pub(super) fn list(&self, request: &mut Request) -> Result<()> {
        let (first, most, room): (u32, u32, u64) = request.take()?;
        self.modes.require(O_READ)?;
        let mut entries = self.entries.borrow_mut();
        if first == 0 || entries.is_empty() {
            entries.clear();
            let mut next = Some(0);
            while let Some(position) = next {
                let (directory, is_quiet) = (self.node.id, self.modes.has(O_NOATIME));
                let listing: Listing =
                    self.node.system.host.ask(Call::List { directory, position, is_quiet })?;
                entries.extend(listing.entries);
                next = listing.next;
            }
        }
        // No limit is written as -1 entries, and as no room.
        let (mut bytes, mut count) = (Vec::new(), 0);
        for entry in entries.iter().skip(first as usize).take(most as usize) {
            let before = bytes.len();
            push_entry(&mut bytes, entry);
            if room != 0 && bytes.len() as u64 > room {
                bytes.truncate(before);
                break;
            }
            count += 1;
        }
        request.reply((Characters::of(&bytes)?, count))
    }
}

/// A name as a request has it, which may end in slashes if it is a directory's.
struct Name {
    text: Vec<u8>,
    is_directory: bool,
}

impl Name {
    /// `if_special` is the error for `.` and `..`.
    fn take(request: &mut Request, if_special: machvm_rt::Code) -> Result<Name> {
        let Text(mut text) = request.take()?;
        let is_directory = text.ends_with(b"/");
        while text.pop_if(|byte| *byte == b'/').is_some() {}
        if matches!(&text[..], b"" | b"." | b"..") {
            Err(if_special)
        } else {
            Ok(Name { text, is_directory })
        }
    }
}

impl Node {
    fn child(&self, name: &Name) -> Result<(Rc<Node>, u64)> {
        let (found, _): (Found, usize) =
            self.system.host.ask(Call::Walk { from: self.id, names: &name.text })?;
        let node = Node::of(self.system, &found);
        if name.is_directory && node.kind != Kind::Directory {
            return Err(ENOTDIR);
        }
        Ok((node, found.attributes.links))
    }

    /// Has `removal` take a name away, after the translator on its node if that is its last.
    async fn without(&self, name: &Name, removal: Call<'_>) -> Result<()> {
        let is_plain = !name.is_directory && self.system.files.pinned.borrow().is_empty();
        let doomed = match if is_plain { Err(ENOENT) } else { self.child(name) } {
            Ok((node, links)) => {
                Some(node).filter(|node| links == 1 || node.kind == Kind::Directory)
            }
            Err(ENOENT) => None,
            Err(code) => return Err(code),
        };
        let translator = doomed.as_ref().and_then(|node| node.translator.borrow().clone());
        if let (Some(node), Some(translator)) = (&doomed, translator) {
            let outcome = translator.dismiss(self.system, FSYS_GOAWAY_UNLINK).await;
            // A FIFO that is in use stays for those who use it.
            outcome.or_else(|code| if node.kind == Kind::Fifo { Ok(()) } else { Err(code) })?;
        }
        self.system.host.tell(removal)?;
        doomed.inspect(|node| node.unpin());
        Ok(())
    }

    fn link(&self, user: &User, name: &[u8], file: &Node) -> Result<()> {
        let Some(new) = file.destiny.borrow().clone() else {
            self.permit_changes(user)?;
            return self.system.host.tell(Call::Link { node: file.id, directory: self.id, name });
        };
        let node = self.create(
            user,
            Call::Create { directory: self.id, name, new, mode: file.attributes()?.mode },
        )?;
        if let Some(address) = file.address.get() {
            _ = node.address.set(address.try_clone()?);
            node.pin();
        }
        Ok(())
    }
}

impl Open {
    /// The node behind a right that a request carries, which must be of the same share.
    fn sibling(&self, right: &SendRight) -> Result<Rc<Node>> {
        let other = self.system().reactor.object::<Open>(right).ok_or(EXDEV)?;
        let [share, others] = [self, &other].map(|open| &open.description.surroundings.share);
        Rc::ptr_eq(share, others).then(|| Rc::clone(&other.description.node)).ok_or(EXDEV)
    }

    pub(super) async fn change_names(&self, request: &mut Request, user: &Rc<User>) -> Result<()> {
        let here = &self.description.node;
        let directory = here.id;
        match request.id() {
            DIR_MKDIR => {
                let (name, mode) = (Name::take(request, EEXIST)?, request.take()?);
                here.create(
                    user,
                    Call::Create { directory, name: &name.text, new: New::Directory, mode },
                )
                .map(drop)
            }
            DIR_MKFILE => {
                let (flags, mode) = request.take()?;
                let node = here.create(user, Call::CreateUnnamed { directory, mode })?;
                request.reply(self.beside(&node, user, flags)?)
            }
            DIR_LINK => {
                let file = self.sibling(&request.take()?)?;
                // Replacing a name is allowed by the interface, and asked for by no function.
                here.link(user, &Name::take(request, EEXIST)?.text, &file)
            }
            DIR_RENAME => {
                let old = Name::take(request, EINVAL)?;
                let there = self.sibling(&request.take()?)?;
                let (new, is_exclusive) =
                    (Name::take(request, EINVAL)?, request.take::<u32>()? != 0);
                [here, &there].into_iter().try_for_each(|it| it.permit_changes(user))?;
                if old.is_directory || new.is_directory {
                    here.child(&Name { text: old.text.clone(), is_directory: true })?;
                }
                let (from, to) = ((directory, &old.text[..]), (there.id, &new.text[..]));
                let rename = Call::Rename { from, to, replace: !is_exclusive };
                if is_exclusive {
                    here.system.host.tell(rename)
                } else {
                    there.without(&new, rename).await
                }
            }
            id => {
                let is_directory = id == DIR_RMDIR;
                let name = Name::take(request, if is_directory { EINVAL } else { EPERM })?;
                here.permit_changes(user)?;
                let removal =
                    here.without(&name, Call::Remove { directory, name: &name.text, is_directory });
                // The C library's `remove` goes by this answer, which is the one that POSIX gives.
                removal.await.map_err(|code| if code == EISDIR { EPERM } else { code })
            }
        }
    }

    pub(super) async fn set_translator(&self, request: &mut Request, user: &User) -> Result<()> {
        let node = &self.description.node;
        let (passive_flags, active_flags, dismissal): (u32, u32, u32) = request.take()?;
        let (passive, control): (Characters, SendRight) = request.take()?;
        node.require_owner(user)?;
        if passive_flags & FS_TRANS_SET != 0 && !passive.0.is_empty() {
            let new = match passive.0.strip_prefix(SYMLINK).and_then(|it| it.strip_suffix(b"\0")) {
                Some(target) => New::Link(target.to_vec()),
                None if *passive.0 == *FIFO => New::Fifo,
                None if *passive.0 == *b"/hurd/ifsock\0" => New::Socket,
                // A device, or a translator that the host's file has no place for.
                None => return Err(EPERM),
            };
            if node.attributes()?.links != 0 {
                return Err(EPERM);
            }
            node.destiny.replace(Some(new));
        }
        if active_flags & FS_TRANS_SET == 0 {
            return Ok(());
        }
        let old = node.translator.borrow().clone();
        match old.filter(|old| old.control().is_some_and(|control| !control.is_dead())) {
            Some(_) if active_flags & FS_TRANS_EXCL != 0 => return Err(EBUSY),
            Some(old) if active_flags & FS_TRANS_ORPHAN == 0 => {
                old.dismiss(node.system, dismissal).await?
            }
            _ => {}
        }
        if control.is_null() {
            node.unpin()
        } else {
            node.pin()
        }
        node.translator.replace((!control.is_null()).then(|| Rc::new(Translator::active(control))));
        Ok(())
    }

    /// A socket's address is the guest's own, so one that a program on the host listens to refuses.
    pub(super) async fn address(&self, user: &User) -> Result<SendRight> {
        const AF_LOCAL: u32 = 1;
        let (system, node) = (self.system(), &self.description.node);
        if node.kind != Kind::Socket && *node.destiny.borrow() != Some(New::Socket) {
            return Err(EOPNOTSUPP);
        }
        node.permit(user, O_WRITE)?;
        if node.address.get().is_none() {
            let server = look_up(system, b"/servers/socket/1", 0).await?;
            _ = node
                .address
                .set(system.reactor.ask(&server, SOCKET_FABRICATE_ADDRESS, AF_LOCAL).await?);
        }
        node.address.get().ok_or(EIO)?.try_clone()
    }
}
