//! `/servers/startup`: which servers the Hurd cannot do without, and how it goes down.

use alloc::format;
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::cell::{Cell, OnceCell, RefCell};
use core::time::Duration;

use machvm_abi::constants::{TH_STATE_RUNNING, THREAD_BASIC_INFO};
use machvm_hurd_wire::{End, Kind};
use machvm_rt::internal::foreign::thread_info;
use machvm_rt::{Result, SendRight, Task, Thread};

use crate::io::{self, User};
use crate::paths::Retry;
use crate::protocol::*;
use crate::reactor::{Object, Reactor, Request, either};

/// The root file server, `exec`, `proc` and `auth`.
const ESSENTIAL_SERVERS: u32 = 4;
/// How long a server other than the root's has to write its files out.
const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) struct Startup {
    reactor: &'static Reactor,
    servers_up: Cell<u32>,
    /// Who wants to be told before the end. The root file server is the first.
    listeners: RefCell<Vec<SendRight>>,
    /// Why the command is not waited for any longer.
    end: OnceCell<End>,
}

impl Startup {
    pub(crate) fn new(reactor: &'static Reactor) -> Rc<Startup> {
        Rc::new(Startup {
            reactor,
            servers_up: Cell::new(0),
            listeners: RefCell::default(),
            end: OnceCell::new(),
        })
    }

    /// Has the death of a server end the run.
    pub(crate) fn watch(self: &Rc<Self>, name: &'static str, server: &Task) -> Result<()> {
        let (startup, inbox) = (Rc::clone(self), self.reactor.inbox()?);
        server.port().notify_on_death(&inbox.port)?;
        // The request lasts only as long as a right does.
        let right = server.port().try_clone()?;
        self.reactor.spawn(async move {
            inbox.next().await;
            _ = startup.end.set(End::Failed(format!("the Hurd's server {name} has died")));
            drop(right);
        });
        Ok(())
    }

    pub(crate) async fn servers_are_up(&self) {
        self.reactor.until(|| (self.servers_up.get() >= ESSENTIAL_SERVERS).then_some(())).await;
    }

    /// Waits for `halt` or `reboot`, which count as success.
    pub(crate) async fn halt(&self) -> End {
        self.reactor.until(|| self.end.get().filter(|end| **end == End::Exited(0)).cloned()).await
    }

    /// Waits for a server to die.
    pub(crate) async fn crash(&self) -> End {
        self.reactor.until(|| self.end.get().filter(|end| **end != End::Exited(0)).cloned()).await
    }

    /// Has the file systems that were started after the root written out, the latest first.
    pub(crate) async fn close_others(&self) {
        while let Some(listener) = self.take_later_listener() {
            let told = async { _ = self.reactor.tell(&listener, STARTUP_DOSYNC, ()).await };
            either(told, self.reactor.sleep(PATIENCE)).await;
        }
    }

    fn take_later_listener(&self) -> Option<SendRight> {
        let mut listeners = self.listeners.borrow_mut();
        if listeners.len() > 1 { listeners.pop() } else { None }
    }

    /// Has the root file system written out and marked clean.
    pub(crate) async fn close_root(&self, file_server: &Task) -> Result<()> {
        self.settle(file_server).await?;
        let root = self.reactor.until(|| self.listeners.take().into_iter().next()).await;
        self.reactor.tell(&root, STARTUP_DOSYNC, ()).await
    }

    /// A removed file is freed when word comes that it is closed, which nothing waits for. That is
    /// over when neither the file server nor this task has anything to do.
    async fn settle(&self, file_server: &Task) -> Result<()> {
        const STATE: usize = 11;
        let reactor = self.reactor;
        let is_running = |thread: &Thread| {
            let information =
                thread_info(thread.port(), THREAD_BASIC_INFO, 1024).unwrap_or_default();
            information.get(STATE).is_some_and(|state| state.cast_signed() == TH_STATE_RUNNING)
        };
        // A server that someone has started may keep it busy for ever.
        for _ in 0..1000 {
            let (was_busy, received) =
                (file_server.threads()?.iter().any(is_running), reactor.received());
            reactor.silence(Duration::from_millis(1)).await;
            if !was_busy
                && reactor.received() == received
                && !file_server.threads()?.iter().any(is_running)
            {
                break;
            }
        }
        Ok(())
    }
}

impl Object for Startup {
    async fn serve(self: &Rc<Self>, request: &mut Request) -> Result<()> {
        let for_root = |user: User| {
            if user.is_root() { self.reactor.serve(Rc::clone(self)) } else { Err(EPERM) }
        };
        match request.id() {
            FSYS_GETROOT => {
                let (_, user): (SendRight, User) = request.take()?;
                request.reply(Retry::done(for_root(user)?))
            }
            IO_RESTRICT_AUTH => {
                let port = for_root(request.take()?)?;
                request.reply(port)
            }
            IO_STAT => request.reply(io::status(&io::special(Kind::CharacterDevice, 0), [0, 0], 0)),
            STARTUP_ESSENTIAL_TASK => {
                self.servers_up.update(|count| count.saturating_add(1));
                Ok(())
            }
            STARTUP_REQUEST_NOTIFICATION => {
                request.take().map(|port| self.listeners.borrow_mut().push(port))
            }
            STARTUP_REBOOT => {
                _ = self.end.set(End::Exited(0));
                // Its caller expects never to hear back.
                self.reactor.until(|| None).await
            }
            _ => Err(EOPNOTSUPP),
        }
    }
}
