//! The first task of `machvm hurd`. It gets the Hurd up, stands in for its processes 1 and 2, runs the
//! command, and meanwhile serves the standard streams and the shares by the Hurd's protocols.
//!
//! All of that is on one thread, which never waits for another task: see [`reactor`]. Only the
//! pager of shared files has a thread of its own.

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

mod boot;
mod command;
mod failure;
mod files;
mod fixtures;
mod host;
mod io;
mod items;
mod paths;
mod process;
mod protocol;
mod reactor;
mod startup;
mod streams;
mod terminal;
mod translator;

use alloc::boxed::Box;
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::cell::{OnceCell, RefCell};

use machvm_hurd_wire::{End, Job, Request};
use machvm_rt::{Result, SendRight, Task};

use self::failure::{Context, Failure};
use self::fixtures::Fixtures;
use self::host::Host;
use self::items::Characters;
use self::protocol::{ENOENT, FSYS_SET_OPTIONS, FSYS_SYNCFS};
use self::reactor::{Reactor, either};
use self::startup::Startup;

/// What the kernel starts this task with.
pub struct Given {
    pub privileged_host: SendRight,
    pub device_master: SendRight,
    pub kernel: Task,
    /// The image's first two servers, which are suspended.
    pub file_server: Task,
    pub exec_server: Task,
}

/// What every part works with. It lasts as long as the task.
struct System {
    given: Given,
    reactor: &'static Reactor,
    host: Host,
    files: files::Files,
    startup: Rc<Startup>,
    init: OnceCell<boot::Init>,
    /// The processes of the translators that this task has started.
    translators: RefCell<Vec<u32>>,
}

impl System {
    /// The ports of process 1, once the Hurd is up.
    fn init(&self) -> Result<&boot::Init> {
        self.init.get().ok_or(ENOENT)
    }
}

/// Does the host's job, and returns the exit status.
pub fn run(given: Given) -> Result<u8> {
    let reactor = Box::leak(Box::new(Reactor::new()?));
    let system: &System = Box::leak(Box::new(System {
        reactor,
        host: Host::open(&given.device_master)?,
        given,
        files: files::Files::default(),
        startup: Startup::new(reactor),
        init: OnceCell::new(),
        translators: RefCell::default(),
    }));
    let job = system.host.job()?;
    let crash = async { Ok(system.startup.crash().await) };
    let end = reactor.run(either(crash, work(system, &job)));
    let written = system.files.write_back().context("cannot write a mapped file back to its share");
    let end = written.and(end).unwrap_or_else(|failure| End::Failed(failure.0));
    let status = end.status();
    system.host.tell(Request::End(end))?;
    Ok(status)
}

async fn work(system: &'static System, job: &Job) -> core::result::Result<End, Failure> {
    let booted = async { boot::boot(system).await.context("the Hurd did not boot") };
    let stalled = async {
        boot::stall(system).await;
        Err(Failure("the Hurd's boot has stalled".into()))
    };
    let root = either(booted, stalled).await?;
    if job.system.is_unclean {
        let option = async {
            system
                .reactor
                .tell(&root, FSYS_SET_OPTIONS, (Characters::of(b"--writable\0")?, 0))
                .await
        };
        option.await.context("cannot make the image writable")?;
    }

    let mut fixtures = Fixtures::new(system, job.keeps_writes);
    let ran = async {
        fixtures.install(job).await?;
        if job.keeps_writes {
            // If the VM is stopped, what was just made is not left half written.
            let (wait, with_children) = (1, 0);
            let synced = system.reactor.tell(&root, FSYS_SYNCFS, (wait, with_children)).await;
            synced.context("cannot write the image out")?;
        }
        system.host.tell(Request::Booted).context("cannot call the host")?;
        command::run(system, job).await
    };
    let end = either(ran, async { Ok(system.startup.halt().await) }).await;

    system.startup.close_others().await;
    if job.keeps_writes {
        process::end_all(system).await.context("cannot end the remaining processes")?;
        fixtures.remove().await;
        let closed = system.startup.close_root(&system.given.file_server).await;
        closed.context("cannot write the image out")?;
    }
    end
}
