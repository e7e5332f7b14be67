//! The service that the guest calls. The guest is not trusted, its kernel included.
//!
//! The guest names files only by nodes that it was given and by single names under them. The host
//! follows no link and takes no `..` from it: the guest reads a link and resolves it in its own
//! tree. [`nodes`] decides what can be reached; the rest acts only on what it hands out.

mod directories;
mod nodes;
mod regular;

use std::io;
use std::sync::{Arc, OnceLock};

use rustix::io::Errno as HostErrno;

use self::nodes::Nodes;
pub(crate) use self::nodes::reopen;
use crate::Share;
use crate::wire::{self, CHUNK, Call, End, Errno, Job, Request, encode};

type Result<T> = std::result::Result<T, HostErrno>;

/// What the guest has reported.
#[derive(Debug, Default)]
pub struct Progress {
    booted: OnceLock<()>,
    end: OnceLock<End>,
}

impl Progress {
    pub fn has_booted(&self) -> bool {
        self.booted.get().is_some()
    }

    pub fn end(&self) -> Option<&End> {
        self.end.get()
    }
}

pub struct Service {
    job: Vec<u8>,
    progress: Arc<Progress>,
    nodes: Nodes,
}

impl Service {
    /// Opens the shares, and raises the process's limit on open files as far as it goes.
    pub fn new(job: &Job, shares: &[Share]) -> io::Result<Service> {
        Ok(Service { job: encode(job), progress: Arc::default(), nodes: Nodes::new(shares)? })
    }

    pub fn progress(&self) -> Arc<Progress> {
        Arc::clone(&self.progress)
    }

    pub fn answer(&mut self, call: &[u8]) -> Vec<u8> {
        wire::encode_answer(wire::decode(call).and_then(|(Call { forget, request }, data)| {
            forget.into_iter().for_each(|node| self.nodes.forget(node));
            self.serve(request, data).map_err(translate)
        }))
    }

    fn serve(&mut self, request: Request, data: &[u8]) -> Result<Vec<u8>> {
        let nodes = &mut self.nodes;
        match request {
            Request::Nothing => {}
            Request::Job { offset } => {
                let rest = usize::try_from(offset).ok().and_then(|offset| self.job.get(offset..));
                return Ok(rest.unwrap_or_default().iter().take(CHUNK as usize).copied().collect());
            }
            Request::Booted => _ = self.progress.booted.set(()),
            Request::End(end) => _ = self.progress.end.set(end),

            Request::Walk { from, names } => return Ok(encode(&nodes.walk(from, names)?)),
            Request::Parent(node) => return Ok(encode(&nodes.parent(node)?)),
            Request::Create { directory, name, new, mode } => {
                return Ok(encode(&nodes.create(directory, name, &new, mode)?));
            }
            Request::CreateUnnamed { directory, mode } => {
                return Ok(encode(&nodes.create_unnamed(directory, mode)?));
            }
            Request::List { directory, position, is_quiet } => {
                return Ok(encode(&nodes.list(directory, position, is_quiet)?));
            }
            Request::Link { node, directory, name } => nodes.link(node, directory, name)?,
            Request::Rename { from, to, replace } => nodes.rename(from, to, replace)?,
            Request::Remove { directory, name, is_directory } => {
                nodes.remove(directory, name, is_directory)?;
            }

            Request::Open { node, read, write, is_quiet } => {
                nodes.get_mut(node)?.open(read, write, is_quiet)?
            }
            Request::Attributes(node) => return Ok(encode(&nodes.get(node)?.attributes()?)),
            Request::Read { node, offset, length } => return nodes.get(node)?.read(offset, length),
            Request::Write { node, offset } => {
                return Ok(encode(&nodes.get(node)?.write(offset, data)?));
            }
            Request::Resize { node, size } => nodes.get(node)?.resize(size)?,
            Request::SetMode { node, mode } => nodes.get(node)?.set_mode(mode)?,
            Request::SetTimes { node, accessed, modified } => {
                nodes.get(node)?.set_times(accessed, modified)?;
            }
            Request::Sync(node) => nodes.get(node)?.sync()?,
            Request::Space(node) => return Ok(encode(&nodes.get(node)?.space()?)),
        }
        Ok(Vec::new())
    }
}

/// The Hurd's number for an error of Linux's.
fn translate(error: HostErrno) -> Errno {
    match error {
        HostErrno::AGAIN => Errno::EAGAIN,
        HostErrno::DQUOT => Errno::EDQUOT,
        HostErrno::LOOP => Errno::ELOOP,
        HostErrno::NAMETOOLONG => Errno::ENAMETOOLONG,
        HostErrno::NOTEMPTY => Errno::ENOTEMPTY,
        HostErrno::OPNOTSUPP => Errno::EOPNOTSUPP,
        HostErrno::OVERFLOW => Errno::EOVERFLOW,
        HostErrno::STALE => Errno::ESTALE,
        // The rest of those from early Unix are the same in both.
        _ => match u8::try_from(error.raw_os_error()) {
            Ok(number @ 1..=34) => Errno(number),
            _ => Errno::EIO,
        },
    }
}
