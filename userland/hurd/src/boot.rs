//! Gets the Hurd's own servers up, and stops short of the distribution's start-up.
//!
//! The root file server takes this task for a file system that came before it, as it would a disk
//! driver. So it asks here for the privileged ports, sends its control port, and later waits here
//! for an answer that the rest of the boot depends on. During that wait this task puts itself on the
//! program that `startup` will run as process 1. Asked to run that program it runs nothing, and
//! keeps the ports that came with the request.

use alloc::rc::Rc;
use core::future::poll_fn;
use core::pin::pin;
use core::task::Poll;
use core::time::Duration;

use machvm_abi::constants::{TH_STATE_RUNNING, THREAD_BASIC_INFO};
use machvm_hurd_wire as wire;
use machvm_rt::internal::foreign::{thread_info, vm_statistics};
use machvm_rt::{Code, Result, SendRight, SpecialPort, Task, Thread};

use crate::System;
use crate::failure::{Context, Failure};
use crate::io::User;
use crate::items::{Characters, Rights, Text};
use crate::paths::{self, Retry};
use crate::protocol::*;
use crate::reactor::{Object, Request};
use crate::translator;

/// The ports of process 1, whose task stays empty.
pub(crate) struct Init {
    pub(crate) root: SendRight,
    pub(crate) auth: SendRight,
    pub(crate) process: SendRight,
}

/// The root file system.
pub(crate) struct Root {
    system: &'static System,
    control: SendRight,
}

impl Root {
    pub(crate) async fn set_option(&self, option: &str) -> Result<()> {
        let words = Characters::of(&[option.as_bytes(), b"\0"].concat())?;
        self.system.reactor.tell(&self.control, FSYS_SET_OPTIONS, (words, 0)).await
    }

    /// Has everything written, and the file system marked clean.
    pub(crate) async fn close(&self, file_server: &Task) -> Result<()> {
        let (wait, with_children) = (1, 1);
        self.system.reactor.tell(&self.control, FSYS_SYNCFS, (wait, with_children)).await?;
        self.settle(file_server).await?;
        self.set_option("--readonly").await
    }

    /// A removed file is freed when word comes that it is closed, which nothing waits for. That is
    /// over when neither the file server nor this task has anything to do.
    async fn settle(&self, file_server: &Task) -> Result<()> {
        const STATE: usize = 11;
        let reactor = &self.system.reactor;
        let is_running = |thread: &Thread| {
            let information = thread_info(thread.port(), THREAD_BASIC_INFO, 1024).unwrap_or_default();
            information.get(STATE).is_some_and(|state| state.cast_signed() == TH_STATE_RUNNING)
        };
        // A server that someone has started may keep it busy for ever.
        for _ in 0..1000 {
            let (was_busy, received) = (file_server.threads()?.iter().any(is_running), reactor.received());
            reactor.sleep(Duration::from_millis(1)).await;
            if !was_busy && reactor.received() == received && !file_server.threads()?.iter().any(is_running) {
                break;
            }
        }
        Ok(())
    }
}

pub(crate) async fn boot(
    system: &'static System,
    image: &wire::System,
    file_server: &Task,
) -> core::result::Result<Root, Failure> {
    let (mut started, mut stalled) = (pin!(start(system, image, file_server)), pin!(stall(system)));
    let either = poll_fn(|context| match started.as_mut().poll(context) {
        Poll::Ready(root) => Poll::Ready(root.context("the Hurd did not boot")),
        Poll::Pending => stalled
            .as_mut()
            .poll(context)
            .map(|()| Err(Failure("the Hurd's boot has stalled".into()))),
    });
    either.await
}

/// Returns when nothing has touched a new page for a while. A booting Hurd waits for nothing but
/// itself, so this tells one that is stuck from one on a slow machine.
async fn stall(system: &System) {
    const FAULTS: usize = 9;
    let (mut last, mut quiet) = (None, 0);
    while quiet < 6 {
        system.reactor.sleep(Duration::from_millis(500)).await;
        let faults =
            vm_statistics(Task::current().port()).ok().and_then(|it| it.get(FAULTS).copied());
        quiet = if faults == last { quiet + 1 } else { 0 };
        last = faults;
    }
}

async fn start(system: &'static System, image: &wire::System, file_server: &Task) -> Result<Root> {
    let reactor = &system.reactor;
    let bootstrap = reactor.inbox()?;
    file_server.set_special_port(SpecialPort::Bootstrap, &bootstrap.port.make_send()?)?;
    file_server.port().notify_on_death(&bootstrap.port)?;
    file_server.resume()?;

    let (mut control, mut waiting) = (None, None);
    while control.is_none() || waiting.is_none() {
        let mut message = bootstrap.next().await;
        match message.id() {
            _ if message.notification().is_some() => return Err(Code::MIG_SERVER_DIED),
            FSYS_GETPRIV => {
                message.reply((
                    &system.privileged_host,
                    &system.device_master,
                    Task::current().port(),
                ))?;
            }
            FSYS_STARTUP => {
                control = Some(message.take::<(u32, SendRight)>()?.1);
                message.reply(SendRight::null())?;
            }
            FSYS_INIT => waiting = Some(message),
            // The C library asks for its arguments, and then finds them on its stack.
            _ => message.defer().fail(EOPNOTSUPP)?,
        }
    }
    let (control, mut waiting) = control.zip(waiting).ok_or(EIO)?;
    reactor.tell(&waiting.take()?, PROC_MARK_IMPORTANT, ()).await?;

    let no_parent = SendRight::null();
    let arguments = translator::root_request(&no_parent, &User::root(), 0)?;
    let root = reactor.ask::<Retry>(&control, FSYS_GETROOT, arguments).await?.port;
    // When this port goes, the programs are the image's again.
    let launcher = reactor.inbox()?;
    for path in &image.launchers {
        let node = paths::look_up_from(system, &root, &root, path, O_NOTRANS, 0).await?;
        translator::attach(system, &node, &launcher.port.make_send()?).await?;
    }
    waiting.reply(())?;

    let init = loop {
        let mut message = launcher.next().await;
        match message.id() {
            FSYS_GETROOT => message.reply(Retry::done(launcher.port.make_send()?))?,
            FILE_EXEC_PATHS => {
                let (task, _, _, _): (SendRight, u32, Text, Text) = message.take()?;
                let (_, _, _, Rights(ports)): (Characters, Characters, Rights, _) =
                    message.take()?;
                Task::from(task).set_name("init(1)")?;
                message.reply(())?;
                let mut ports = ports.into_iter().skip(1);
                let [root, auth, process] =
                    core::array::from_fn(|_| ports.next().unwrap_or_default());
                break Init { root, auth, process };
            }
            _ => message.defer().fail(EOPNOTSUPP)?,
        }
    };
    let init = system.init.get_or_init(|| init);
    let messages = reactor.serve(Rc::new(Messages(system)))?;
    reactor.tell(&init.process, PROC_SETMSGPORT, &messages).await?;
    let startup = paths::look_up(system, b"/servers/startup", 0).await?;
    reactor.tell(&startup, STARTUP_REQUEST_NOTIFICATION, (&messages, Text("shares"))).await?;
    Ok(Root { system, control })
}

/// The message port of process 1, which ignores signals. It also hears when the Hurd goes down.
struct Messages(&'static System);

impl Object for Messages {
    async fn serve(self: &Rc<Self>, request: &mut Request) -> Result<()> {
        match request.id() {
            MSG_SIG_POST => Ok(()),
            STARTUP_DOSYNC => self.0.files.write_back(),
            _ => Err(EOPNOTSUPP),
        }
    }
}
