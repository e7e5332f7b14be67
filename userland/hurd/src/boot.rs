//! Gets the Hurd's own servers up, in place of its `startup`.
//!
//! The root file server starts the exec server and one more program, and sends its control port to
//! whoever came before it, as it would to a disk driver. That program is only a decoy, and is
//! ended. This task then starts `proc` and `auth` and introduces all four to each other, which
//! makes it process 2. Process 1, which would run the distribution's scripts, is an empty task that
//! it acts for. The real `startup` would copy all of the C library, at a third of the boot's cost.

use alloc::rc::Rc;
use core::time::Duration;

use machvm_abi::PAGE_SIZE;
use machvm_rt::internal::foreign::{
    host_processor_set_priv, processor_set_default, processor_set_tasks, task_create,
    vm_statistics, vm_write,
};
use machvm_rt::{Code, Message, Pages, Result, SendRight, SpecialPort, Task};
use zerocopy::IntoBytes;

use crate::io::User;
use crate::items::{Copies, Integers, Text};
use crate::paths::{Retry, look_up_from};
use crate::process::{self, Start};
use crate::protocol::*;
use crate::reactor::{Inbox, Object, Request};
use crate::{Given, System, translator};

/// The ports of process 1.
pub(crate) struct Init {
    pub(crate) root: SendRight,
    pub(crate) auth: SendRight,
    pub(crate) process: SendRight,
}

/// Returns the root file system's control port.
pub(crate) async fn boot(system: &'static System) -> Result<SendRight> {
    let (reactor, given) = (&system.reactor, &system.given);
    system.startup.watch("ext2fs", &given.file_server)?;
    system.startup.watch("exec", &given.exec_server)?;
    let control = meet_file_server(system).await?;
    let none = SendRight::null();
    let arguments = translator::root_request(&none, &User::root(), O_READ | O_EXEC)?;
    let root = reactor.ask::<Retry>(&control, FSYS_GETROOT, arguments).await?.port;
    let node = look_up_from(system, &root, &root, b"/servers/startup", O_NOTRANS, 0).await?;
    translator::attach(system, &node, &reactor.serve(Rc::clone(&system.startup))?).await?;

    let (proc_task, proc_inbox) = launch(system, &root, "/hurd/proc").await?;
    let (auth_task, auth_inbox) = launch(system, &root, "/hurd/auth").await?;
    let (mut proc_request, own) = greeting(&proc_inbox, STARTUP_PROCINIT).await?;
    let (mut auth_request, auth) = greeting(&auth_inbox, STARTUP_AUTHINIT).await?;
    proc_request.reply((
        Task::current().port(),
        &auth,
        &given.privileged_host,
        &given.device_master,
    ))?;

    let adopt = async |task: &Task, name: &str| {
        reactor.tell(&own, PROC_CHILD, task.port()).await?;
        enrol(system, &own, task, name).await
    };
    let file_process = adopt(&given.file_server, "/hurd/ext2fs").await?;
    auth_request.reply(adopt(&auth_task, "/hurd/auth").await?)?;
    adopt(&proc_task, "/hurd/proc").await?;
    let messages = reactor.serve(Rc::new(Messages))?;
    reactor.tell(&own, PROC_SETMSGPORT, &messages).await?;
    reactor.tell(&control, FSYS_INIT, (file_process, &auth)).await?;
    system.startup.servers_are_up().await;
    // This ends the line in which the file server has named the others.
    machvm_rt::println!(" proc.");
    enrol(system, &own, &given.exec_server, "/hurd/exec").await?;
    set_defaults(system, &own, &root, &auth).await?;

    let first = Task::from(task_create(Task::current().port(), false)?);
    first.set_name("init(1)")?;
    reactor.tell(&own, PROC_SET_INIT_TASK, first.port()).await?;
    let process = enrol(system, &own, &first, "init").await?;
    reactor.tell(&process, PROC_SETMSGPORT, &messages).await?;
    set_arguments(system, &process, &first, "init").await?;
    set_arguments(system, &adopt(&given.kernel, "kernel").await?, &given.kernel, "kernel").await?;
    let own = enrol(system, &own, Task::current(), "machvm").await?;
    set_arguments(system, &own, Task::current(), "machvm").await?;
    system.init.get_or_init(|| Init { root, auth, process });
    Ok(control)
}

/// Returns when nothing has touched a new page for a while. A booting Hurd waits for nothing but
/// itself, so this tells one that is stuck from one on a slow machine.
pub(crate) async fn stall(system: &System) {
    const FAULTS: usize = 9;
    let (mut last, mut quiet) = (None, 0);
    while quiet < 6 {
        system.reactor.silence(Duration::from_millis(500)).await;
        let faults =
            vm_statistics(Task::current().port()).ok().and_then(|it| it.get(FAULTS).copied());
        quiet = if faults == last { quiet + 1 } else { 0 };
        last = faults;
    }
}

/// Runs the root file server until it sends its control port.
async fn meet_file_server(system: &System) -> Result<SendRight> {
    let Given { privileged_host, kernel, file_server, exec_server, .. } = &system.given;
    let bootstrap = system.reactor.inbox()?;
    file_server.set_special_port(SpecialPort::Bootstrap, &bootstrap.port.make_send()?)?;
    file_server.resume()?;
    let mut message = bootstrap.next().await;
    while message.id() != FSYS_STARTUP {
        // The C library asks for its arguments, and then finds them on its stack.
        message.defer().fail(EOPNOTSUPP)?;
        message = bootstrap.next().await;
    }
    // With this port it would take this task for a file system, and make it its child.
    file_server.set_special_port(SpecialPort::Bootstrap, &SendRight::null())?;
    let everything =
        host_processor_set_priv(privileged_host, &processor_set_default(privileged_host)?)?;
    for task in processor_set_tasks(&everything)?.into_iter().map(Task::from) {
        if ![kernel, file_server, exec_server, Task::current()].contains(&&task) {
            _ = task.terminate();
        }
    }
    let (_, control): (u32, SendRight) = message.take()?;
    message.reply(SendRight::null()).map(|()| control)
}

/// Starts a server before there are processes. Its first request comes to the inbox.
async fn launch(
    system: &'static System,
    root: &SendRight,
    path: &'static str,
) -> Result<(Task, Inbox<'static>)> {
    let file = look_up_from(system, root, root, path.as_bytes(), O_EXEC, 0).await?;
    let (task, inbox) =
        (Task::from(task_create(Task::current().port(), false)?), system.reactor.inbox()?);
    system.startup.watch(path, &task)?;
    let (command, bootstrap, none) =
        ([path.as_bytes(), b"\0"].concat(), inbox.port.make_send()?, SendRight::null());
    let start = Start::server(&command, root, &bootstrap, &none);
    process::execute(system, &task, &file, [root, &none, &none], start).await?;
    Ok((task, inbox))
}

/// A server's first request, and the port that it brings.
async fn greeting(inbox: &Inbox<'_>, id: i32) -> Result<(Message, SendRight)> {
    let mut message =
        Some(inbox.next().await).filter(|it| it.id() == id).ok_or(Code::MIG_BAD_ID)?;
    message.take().map(|port| (message, port))
}

/// Marks a task's process as one that `kill -1` spares, and returns its port.
async fn enrol(
    system: &System,
    server: &SendRight,
    task: &Task,
    program: &str,
) -> Result<SendRight> {
    let process = system.reactor.ask(server, PROC_TASK2PROC, task.port()).await?;
    system.reactor.tell(&process, PROC_MARK_IMPORTANT, ()).await?;
    system.reactor.tell(&process, PROC_SET_EXE, Text(program)).await?;
    Ok(process)
}

/// Gives `ps` something to read in a task that the exec server did not start.
async fn set_arguments(
    system: &System,
    process: &SendRight,
    task: &Task,
    name: &str,
) -> Result<()> {
    let address = task.allocate(PAGE_SIZE)?;
    // One argument, and the null that ends both that list and the environment's.
    let bytes = [[address + 16, 0].as_bytes(), name.as_bytes()].concat();
    let mut page = Pages::new(4096)?;
    page[..bytes.len()].copy_from_slice(&bytes);
    vm_write(task.port(), address, &page)?;
    system.reactor.tell(process, PROC_SET_ARG_LOCATIONS, (address, address + 8)).await
}

/// What the exec server gives a set-id program or a translator: the root, and no ids.
async fn set_defaults(
    system: &System,
    server: &SendRight,
    root: &SendRight,
    auth: &SendRight,
) -> Result<()> {
    let (reactor, no_ids) = (&system.reactor, || (Integers::empty(), Integers::empty()));
    let nobody = reactor.ask(auth, AUTH_MAKEAUTH, (Copies::of([])?, no_ids(), no_ids())).await?;
    let (root, none) = (reactor.ask(root, IO_RESTRICT_AUTH, no_ids()).await?, SendRight::null());
    let ports = Copies::of([&root, &root, &nobody, &none, &none, &none])?;
    reactor.tell(server, PROC_SETEXECDATA, (ports, process::numbers(process::USUAL_UMASK)?)).await
}

/// The message port of processes 1 and 2, which ignore signals.
struct Messages;

impl Object for Messages {
    async fn serve(self: &Rc<Self>, request: &mut Request) -> Result<()> {
        if request.id() == MSG_SIG_POST { Ok(()) } else { Err(EOPNOTSUPP) }
    }
}
