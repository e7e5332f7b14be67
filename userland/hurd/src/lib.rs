//! The first task of `machvm hurd`. It gets the Hurd up, stands in for its process 1, runs the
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
mod streams;
mod terminal;
mod translator;

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::cell::{OnceCell, RefCell};

use machvm_hurd_wire::{End, Job, Request};
use machvm_rt::{Result, SendRight, Task};

use self::failure::{Context, Failure};
use self::fixtures::Fixtures;
use self::host::Host;
use self::protocol::ENOENT;
use self::reactor::Reactor;

/// What every part works with. It lasts as long as the task.
struct System {
    reactor: Reactor,
    host: Host,
    files: files::Files,
    privileged_host: SendRight,
    device_master: SendRight,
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
pub fn run(privileged_host: SendRight, device_master: SendRight, file_server: &Task) -> Result<u8> {
    let system: &System = Box::leak(Box::new(System {
        reactor: Reactor::new()?,
        host: Host::open(&device_master)?,
        files: files::Files::default(),
        privileged_host,
        device_master,
        init: OnceCell::new(),
translators: RefCell::default(),
    }));
    let job = system.host.job()?;
    let end = system.reactor.run(work(system, &job, file_server));
    let end = end.unwrap_or_else(|failure| End::Failed(failure.0));
    let status = end.status();
    system.host.tell(Request::End(end))?;
    Ok(status)
}

async fn work(
    system: &'static System,
    job: &Job,
    file_server: &Task,
) -> core::result::Result<End, Failure> {
    let root = boot::boot(system, &job.system, file_server).await?;
    let mut fixtures = Fixtures::new(system, job.keeps_writes);
    let end = async {
        if job.system.is_unclean {
            root.set_option("--writable").await.context("cannot make the image writable")?;
        }
        fixtures.install(job).await?;
        system.host.tell(Request::Booted).context("cannot call the host")?;
        command::run(system, job).await
    };
    let end = end.await;
    if job.keeps_writes {
        process::end_all(system).await.context("cannot end the remaining processes")?;
        fixtures.remove().await;
        root.close(file_server).await.context("cannot write the image out")?;
    }
    system.files.write_back().context("cannot write a mapped file back to its share")?;
    end
}
