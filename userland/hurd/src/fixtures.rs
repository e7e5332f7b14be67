//! Puts in the Hurd's tree what the image lacks, and the shares.

use alloc::rc::Rc;
use alloc::vec::Vec;

use machvm_hurd_wire::{Fixture, Job, NodeId};
use machvm_rt::{Result, SendRight};

use crate::System;
use crate::failure::{Context, Failure};
use crate::files::Share;
use crate::io::User;
use crate::items::{Characters, Text};
use crate::paths::{Retry, look_up, look_up_in};
use crate::process::Process;
use crate::protocol::*;
use crate::reactor::{Object, Request};
use crate::translator::{self, Translator};

pub(crate) struct Fixtures {
    system: &'static System,
    /// If the image is to be left as it was: each directory and name that was made, and the request
    /// that removes it.
    made: Option<Vec<(SendRight, Vec<u8>, i32)>>,
}

impl Fixtures {
    pub(crate) fn new(system: &'static System, keeps_writes: bool) -> Fixtures {
        Fixtures { system, made: keeps_writes.then(Vec::new) }
    }

    pub(crate) async fn install(&mut self, job: &Job) -> core::result::Result<(), Failure> {
        let system = self.system;
        for (path, fixture) in &job.system.fixtures {
            self.supply(path, fixture).await.context_of("cannot make", path)?;
        }
        if let Some(path) = &job.system.default_pager {
            // It leaves a copy of itself running.
            let command = [path, &b"\0"[..]].concat();
            let run =
                async { Process::server(system, &command, &SendRight::null()).await?.wait().await };
            run.await.context_of("cannot run", path)?;
        }
        for (root, (path, read_only)) in (0..).map(NodeId).zip(&job.shares) {
            let mount = async {
                let node = self.make(path, &Fixture::Directory(0o755)).await?;
                let share = system.reactor.serve(Share::new(system, root, *read_only)?)?;
                translator::attach(system, &node, &share).await
            };
            mount.await.context_of("cannot put a share on", path)?;
        }
        Ok(())
    }

    async fn supply(&mut self, path: &[u8], fixture: &Fixture) -> Result<()> {
        let (system, node) = (self.system, self.make(path, fixture).await?);
        match fixture {
            Fixture::Directory(_) | Fixture::File => Ok(()),
            Fixture::Link(target) => {
                let link = Characters::of(&[SYMLINK, target, b"\0"].concat())?;
                let request = (FS_TRANS_SET, 0, 0, link, SendRight::null());
                system.reactor.tell(&node, FILE_SET_TRANSLATOR, request).await
            }
            Fixture::Translator(command) => {
                let translator = Translator::passive(command.clone());
                let deferred = Rc::new(Deferred { system, path: path.to_vec(), translator });
                translator::attach(system, &node, &system.reactor.serve(deferred)?).await
            }
        }
    }

    /// The node at a path, without its translator. It and the directories above it are made if need be.
    async fn make(&mut self, path: &[u8], fixture: &Fixture) -> Result<SendRight> {
        let system = self.system;
        let mut here = system.init()?.root.try_clone()?;
        let mut names = path.split(|byte| *byte == b'/').filter(|name| !name.is_empty()).peekable();
        while let Some(name) = names.next() {
            let (fixture, flags) = match names.peek() {
                Some(_) => (&Fixture::Directory(0o755), 0),
                None => (fixture, O_NOTRANS),
            };
            here = match look_up_in(system, &here, name, flags, 0).await {
                Err(ENOENT) => {
                    let (flags, removal) = if let Fixture::Directory(mode) = fixture {
                        system.reactor.tell(&here, DIR_MKDIR, (Text(name), *mode)).await?;
                        (flags, DIR_RMDIR)
                    } else {
                        (flags | O_CREAT, DIR_UNLINK)
                    };
                    let node = look_up_in(system, &here, name, flags, 0o666).await?;
                    if let Some(made) = &mut self.made {
                        made.push((here, name.to_vec(), removal));
                    }
                    node
                }
                node => node?,
            };
        }
        Ok(here)
    }

    /// A directory that the command has put something in stays.
    pub(crate) async fn remove(self) {
        let system = self.system;
        for (directory, name, removal) in self.made.into_iter().flatten().rev() {
            let remove = async {
                let node = look_up_in(system, &directory, &name, O_NOTRANS, 0).await?;
                translator::attach(system, &node, &SendRight::null()).await?;
                system.reactor.tell(&directory, removal, Text(&name)).await
            };
            _ = remove.await;
        }
    }
}

/// Stands on a node for a translator that is started when it is needed, as if the image recorded it.
struct Deferred {
    system: &'static System,
    path: Vec<u8>,
    translator: Translator,
}

impl Object for Deferred {
    async fn serve(self: &Rc<Self>, request: &mut Request) -> Result<()> {
        let system = self.system;
        match request.id() {
            FSYS_GETROOT => {
                let (parent, user, flags): (SendRight, User, u32) = request.take()?;
                let underlying = async |flags| look_up(system, &self.path, flags | O_NOTRANS).await;
                let root =
                    self.translator.root(system, request, (&parent, &user, flags), underlying);
                let root: Retry = root.await?.ok_or(EDIED)?;
                request.reply(root)
            }
            FSYS_GOAWAY => self.translator.dismiss(system, request.take()?).await,
            FSYS_SYNCFS => Ok(()),
            _ => Err(EOPNOTSUPP),
        }
    }
}
