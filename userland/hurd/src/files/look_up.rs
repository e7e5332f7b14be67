//! `dir_lookup`: follows a path through a share, and sends the client on where it leaves.

use alloc::collections::VecDeque;
use alloc::rc::Rc;
use alloc::vec::Vec;

use machvm_hurd_wire::{Attributes, Found, Kind, New, Request as Call};
use machvm_rt::{Result, SendRight};

use super::node::Node;
use super::open::Open;
use crate::io::User;
use crate::items::Text;
use crate::paths::{MOST_LINKS, Retry, check_length};
use crate::protocol::*;
use crate::reactor::Request;
use crate::translator::Translator;

/// What is left of a path.
#[derive(Debug, Default, PartialEq, Eq)]
struct Path {
    names: VecDeque<Vec<u8>>,
    /// It ended in a slash.
    is_directory: bool,
}

impl Path {
    /// Puts a path in front, as when a link is followed.
    fn prepend(&mut self, path: &[u8]) {
        let names = path.rsplit(|byte| *byte == b'/').filter(|name| !name.is_empty());
        self.is_directory |= self.names.is_empty() && path.ends_with(b"/");
        names.for_each(|name| self.names.push_front(name.to_vec()));
    }

    /// `start`, and then this.
    fn after(&self, start: &[u8]) -> Result<Vec<u8>> {
        let mut path = start.to_vec();
        for name in &self.names {
            path.extend((!path.is_empty() && !path.ends_with(b"/")).then_some(b'/'));
            path.extend(name);
        }
        path.extend(self.is_directory.then_some(b'/'));
        check_length(&path).map(|()| path)
    }

    /// The first names, up to `most` of them and as far as the host can follow them by itself.
    fn plain(&self, most: usize) -> Vec<u8> {
        let names =
            self.names.iter().take(most).take_while(|name| !matches!(&name[..], b"." | b".."));
        names.map(Vec::as_slice).collect::<Vec<_>>().join(&b'/')
    }
}

/// A look-up on its way.
struct Walk<'a> {
    start: &'a Open,
    user: &'a Rc<User>,
    flags: u32,
    mode: u32,
    path: Path,
    node: Rc<Node>,
    /// Those of `node`, if the host has just given them.
    attributes: Option<Attributes>,
    is_new: bool,
    links: usize,
}

impl Open {
    pub(super) async fn look_up(&self, request: &mut Request, user: &Rc<User>) -> Result<()> {
        let (Text(text), flags, mode): (Text, u32, u32) = request.take()?;
        let (mut path, node) = (Path::default(), Rc::clone(&self.description.node));
        path.prepend(&text);
        let mut walk = Walk {
            start: self,
            user,
            flags,
            mode,
            path,
            node,
            attributes: None,
            is_new: false,
            links: 0,
        };
        while !walk.path.names.is_empty() {
            if let Some(elsewhere) = walk.step(request).await? {
                return request.reply(elsewhere);
            }
        }
        let open = walk.open()?;
        open.description.lock_at_open(request, flags).await?;
        request.reply(Retry::done(open.port()?))
    }
}

impl Walk<'_> {
    fn creates(&self) -> bool {
        self.flags & O_CREAT != 0 && !self.path.is_directory
    }

    fn is_at_end(&self) -> bool {
        self.path.names.is_empty() && !self.path.is_directory
    }

    fn arrive(&mut self, found: &Found) {
        (self.node, self.attributes) = (Node::of(self.node.system, found), Some(found.attributes));
    }

    /// Follows one name or more.
    async fn step(&mut self, request: &mut Request) -> Result<Option<Retry>> {
        if self.node.kind != Kind::Directory {
            return Err(ENOTDIR);
        }
        self.node.permit(self.user, O_EXEC)?;
        let left = self.path.names.len();
        let creates = self.creates() && left == 1;
        // Another user must be allowed into each directory, and a name to create is looked at alone.
        let names = self.path.plain(match self.user.is_root() {
            true if self.creates() => (left - 1).max(1),
            true => left,
            false => 1,
        });
        if names.is_empty() && creates && self.flags & O_EXCL != 0 {
            return Err(EEXIST);
        } else if names.is_empty() {
            let name = self.path.names.pop_front();
            return if name.is_some_and(|name| name == b"..") { self.ascend() } else { Ok(None) };
        }
        let directory = Rc::clone(&self.node);
        let walk = || {
            directory
                .system
                .host
                .ask::<(Found, usize)>(Call::Walk { from: directory.id, names: &names })
        };
        let (found, followed) = match walk() {
            Err(ENOENT) if creates => match self.create(&names) {
                Err(EEXIST) if self.flags & O_EXCL == 0 => walk()?,
                created => return created.map(|()| None),
            },
            found => found?,
        };
        self.arrive(&found);
        if creates && self.flags & O_EXCL != 0 {
            return Err(EEXIST);
        }
        self.path.names.drain(..followed.min(left));
        if let Some(translated) = self.translate(request, &directory).await? {
            return Ok(Some(translated));
        }
        if self.node.kind == Kind::Link
            && !(self.is_at_end() && self.flags & (O_NOLINK | O_NOTRANS) != 0)
        {
            return self.follow(directory);
        }
        Ok(None)
    }

    fn create(&mut self, name: &[u8]) -> Result<()> {
        let mode = self.mode & 0o777;
        let call = Call::Create { directory: self.node.id, name, new: New::File, mode };
        (self.node, self.is_new) = (self.node.create(self.user, call)?, true);
        self.path.names.clear();
        Ok(())
    }

    fn ascend(&mut self) -> Result<Option<Retry>> {
        match self.start.description.surroundings.exit(&self.node) {
            Some(parent) if parent.is_null() => {}
            Some(parent) => {
                let (rest, port) = (self.path.after(b"")?, parent.try_clone()?);
                return Ok(Some(Retry { how: FS_RETRY_REAUTH, rest, port }));
            }
            None => self.arrive(&self.node.system.host.ask(Call::Parent(self.node.id))?),
        }
        Ok(None)
    }

    /// A link means what it would if it were in the image, so one from the root leaves the share.
    fn follow(&mut self, directory: Rc<Node>) -> Result<Option<Retry>> {
        self.links += 1;
        if self.links > MOST_LINKS {
            return Err(ELOOP);
        }
        let target = self.node.target()?;
        if target.starts_with(b"/") {
            let rest = self.path.after(&target)?;
            return Ok(Some(Retry { how: FS_RETRY_MAGICAL, rest, port: SendRight::null() }));
        }
        self.path.prepend(&target);
        (self.node, self.attributes) = (directory, None);
        Ok(None)
    }

    /// A FIFO is the Hurd's `fifo` translator, which is not started just to look at it.
    async fn translate(
        &self,
        request: &mut Request,
        directory: &Rc<Node>,
    ) -> Result<Option<Retry>> {
        let node = &self.node;
        let flags = if self.path.names.is_empty() { self.flags } else { 0 };
        if self.is_at_end() && flags & O_NOTRANS != 0
            || node.kind == Kind::Fifo && flags & O_ACCESS == 0
        {
            return Ok(None);
        }
        if node.kind == Kind::Fifo {
            node.translator
                .borrow_mut()
                .get_or_insert_with(|| Rc::new(Translator::passive(FIFO.to_vec())));
            node.pin();
        }
        let Some(translator) = node.translator.borrow().clone() else { return Ok(None) };
        let parent = self.start.beside(directory, &Rc::default(), 0)?;
        let underlying = async |_| self.start.beside(node, &Rc::new(User::root()), 0);
        let root = translator.root(node.system, request, (&parent, self.user, flags), underlying);
        let Some(root) = root.await? else {
            node.translator.take();
            node.unpin();
            return Ok(None);
        };
        Ok(Some(Retry { rest: self.path.after(&root.rest)?, ..root }))
    }

    fn open(&self) -> Result<Open> {
        let surroundings = &self.start.description.surroundings;
        if self.is_new {
            return Ok(Open::new(&self.node, surroundings, self.user, self.flags));
        }
        let flags = self.flags | if self.path.is_directory { O_DIRECTORY } else { 0 };
        Open::checked(&self.node, surroundings, self.user, flags, self.attributes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_links_target_takes_its_place_and_only_a_last_slash_asks_for_a_directory() {
        let mut path = Path::default();
        path.prepend(b"//b//./c");
        path.prepend(b"a/");
        assert_eq!((path.plain(9), path.plain(1)), (b"a/b".to_vec(), b"a".to_vec()));
        assert_eq!(path.after(b"").unwrap(), b"a/b/./c");
        assert_eq!(path.after(b"/").unwrap(), b"/a/b/./c");
        assert_eq!(path.after(&[b'x'; 1016]), Err(ENAMETOOLONG));
        path.names.clear();
        path.prepend(b"d/");
        assert_eq!(path.after(b"/usr").unwrap(), b"/usr/d/");
    }
}
