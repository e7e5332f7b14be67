//! The children of process 1.

use machvm_rt::internal::foreign::task_create;
use machvm_rt::{Result, SendRight, Task};
use zerocopy::IntoBytes;

use crate::System;
use crate::items::{Characters, Copies, Integers, Names, Text, Words};
use crate::paths::{check_length, look_up};
use crate::protocol::*;

pub(crate) const USUAL_UMASK: u32 = 0o022;

pub(crate) struct Process {
    system: &'static System,
    pub(crate) task: Task,
    pub(crate) port: SendRight,
    pub(crate) pid: i32,
}

/// What a program starts with. Each of the strings ends in a zero, and a right may be null.
pub(crate) struct Start<'a> {
    /// As it was named, and from the root.
    pub(crate) paths: [&'a [u8]; 2],
    pub(crate) arguments: &'a [u8],
    pub(crate) environment: &'a [u8],
    pub(crate) descriptors: &'a [SendRight],
    pub(crate) directory: &'a SendRight,
    pub(crate) terminal_id: &'a SendRight,
    pub(crate) bootstrap: &'a SendRight,
    pub(crate) umask: u32,
}

impl<'a> Start<'a> {
    pub(crate) fn server(
        command: &'a [u8],
        root: &'a SendRight,
        bootstrap: &'a SendRight,
        none: &'a SendRight,
    ) -> Self {
        Start {
            paths: [command.split(|byte| *byte == 0).next().unwrap_or_default(); 2],
            arguments: command,
            environment: &[],
            descriptors: &[],
            directory: root,
            terminal_id: none,
            bootstrap,
            umask: USUAL_UMASK,
        }
    }
}

/// A program's first numbers. After the umask come sets of signals: none is blocked, ignored,
/// pending or traced.
pub(crate) fn numbers(umask: u32) -> Result<Integers> {
    Integers::of([umask, 0, 0, 0, 0].as_bytes())
}

/// Has a program loaded into a task that has no thread, and started.
pub(crate) async fn execute(
    system: &System,
    task: &Task,
    file: &SendRight,
    [root, auth, process]: [&SendRight; 3],
    start: Start<'_>,
) -> Result<()> {
    let Start { paths: [path, full_path], directory, terminal_id, bootstrap, .. } = start;
    let full_path = check_length(full_path).map_or(&[][..], |()| full_path);
    let ports = Copies::of([directory, root, auth, process, terminal_id, bootstrap])?;
    let request = (
        (task.port(), 0, Text(path), Text(full_path)),
        (Characters::of(start.arguments)?, Characters::of(start.environment)?),
        (Copies::of(start.descriptors)?, ports, numbers(start.umask)?),
        (Names::empty(), Names::empty()),
    );
    system.reactor.tell(file, FILE_EXEC_PATHS, request).await
}

impl Process {
    /// One that has no program yet.
    pub(crate) async fn new(system: &'static System) -> Result<Process> {
        let (reactor, parent) = (&system.reactor, &system.init()?.process);
        let task = Task::from(task_create(Task::current().port(), false)?);
        reactor.tell(parent, PROC_CHILD, task.port()).await?;
        let pid = reactor.ask(parent, PROC_TASK2PID, task.port()).await?;
        let port = reactor.ask(parent, PROC_TASK2PROC, task.port()).await?;
        Ok(Process { system, task, port, pid })
    }

    /// Starts one of the Hurd's servers by its command line.
    pub(crate) async fn server(
        system: &'static System,
        command: &[u8],
        bootstrap: &SendRight,
    ) -> Result<Process> {
        let none = SendRight::null();
        let start = Start::server(command, &system.init()?.root, bootstrap, &none);
        let file = look_up(system, start.paths[0], O_EXEC).await?;
        let process = Process::new(system).await?;
        process.execute(&file, start).await.map(|()| process)
    }

    /// If this fails the process is gone.
    pub(crate) async fn execute(&self, file: &SendRight, start: Start<'_>) -> Result<()> {
        let init = self.system.init()?;
        let outcome =
            execute(self.system, &self.task, file, [&init.root, &init.auth, &self.port], start)
                .await;
        outcome.inspect_err(|_| _ = self.task.terminate())
    }

    /// Its status, as `wait` gives it. Orphans that end meanwhile are reaped.
    pub(crate) async fn wait(self) -> Result<i32> {
        const ANY: i32 = -1;
        let (reactor, parent) = (&self.system.reactor, &self.system.init()?.process);
        loop {
            match reactor.ask::<(i32, i32, Words<18>, i32)>(parent, PROC_WAIT, (ANY, 0)).await {
                Ok((status, _, _, pid)) if pid == self.pid => return Ok(status),
                Ok(_) | Err(EINTR) => {}
                Err(code) => return Err(code),
            }
        }
    }
}

/// Ends all but the image's own servers, so that nothing writes to the image or holds a removed file.
pub(crate) async fn end_all(system: &System) -> Result<()> {
    let (reactor, server) = (&system.reactor, &system.init()?.process);
    for pid in reactor.ask::<Integers>(server, PROC_GETALLPIDS, ()).await?.values() {
        let end = async {
            let task: SendRight = reactor.ask(server, PROC_PID2TASK, pid).await?;
            let process = reactor.ask(server, PROC_TASK2PROC, &task).await?;
            let is_server: bool = reactor.ask(&process, PROC_IS_IMPORTANT, ()).await?;
            let is_ours = system.translators.borrow().contains(&pid);
            if is_server && !is_ours { Ok(()) } else { Task::from(task).terminate() }
        };
        // It may have ended by itself.
        _ = end.await;
    }
    Ok(())
}
