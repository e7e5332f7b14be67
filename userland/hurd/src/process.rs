//! The children of process 1.

use machvm_rt::internal::foreign::task_create;
use machvm_rt::{Result, SendRight, Task};
use zerocopy::IntoBytes;

use crate::System;
use crate::items::{Characters, Copies, Integers, Names, Text, Words};
use crate::paths::check_length;
use crate::protocol::*;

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
        let path = command.split(|byte| *byte == 0).next().unwrap_or_default();
        let file = crate::paths::look_up(system, path, O_EXEC).await?;
        let start = Start {
            paths: [path; 2],
            arguments: command,
            environment: &[],
            descriptors: &[],
            directory: &system.init()?.root,
            terminal_id: &SendRight::null(),
            bootstrap,
            umask: 0o022,
        };
        let process = Process::new(system).await?;
        process.execute(&file, start).await.map(|()| process)
    }

    /// If this fails the process is gone.
    pub(crate) async fn execute(&self, file: &SendRight, start: Start<'_>) -> Result<()> {
        let init = self.system.init()?;
        let Start { paths: [path, full_path], directory, terminal_id, bootstrap, .. } = start;
        let ports = [directory, &init.root, &init.auth, &self.port, terminal_id, bootstrap];
        let request = (
            (
                self.task.port(),
                0,
                Text(path),
                Text(check_length(full_path).map_or(&[][..], |()| full_path)),
            ),
            (Characters::of(start.arguments)?, Characters::of(start.environment)?),
            (Copies::of(start.descriptors)?, Copies::of(ports)?),
            // After the umask come sets of signals: none is blocked, ignored, pending or traced.
            Integers::of([start.umask, 0, 0, 0, 0].as_bytes())?,
            (Names::empty(), Names::empty()),
        );
        let outcome = self.system.reactor.tell(file, FILE_EXEC_PATHS, request).await;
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
