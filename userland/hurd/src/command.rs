//! Finds the command, runs it and waits for it.

use alloc::format;
use alloc::vec::Vec;

use machvm_hurd_wire::{End, Job};
use machvm_rt::{Result, SendRight};

use crate::System;
use crate::failure::{Context, Failure, describe};
use crate::paths::{look_up, look_up_in};
use crate::process::{Process, Start};
use crate::protocol::*;
use crate::streams;
use crate::terminal::Terminal;

pub(crate) async fn run(system: &'static System, job: &Job) -> core::result::Result<End, Failure> {
    let directory = look_up(system, &job.directory, O_DIRECTORY).await;
    let directory = directory.context_of("cannot enter", &job.directory)?;
    let (path, file) = match find(system, job, &directory).await {
        Ok(found) => found,
        Err(ENOENT | ENOTDIR) => return Ok(End::NotFound),
        Err(code) => return Ok(End::NotRun(describe(code))),
    };
    let process = Process::new(system).await.context("cannot make a process")?;
    let (terminal, descriptors) = match &job.terminal {
        Some(wanted) => {
            let opened = Terminal::open(system, wanted, &process).await;
            opened.map(|(terminal, descriptors)| (Some(terminal), descriptors))
        }
        None => {
            // In a group of its own, what it sends to its group does not reach the servers.
            let grouped =
                system.reactor.tell(&process.port, PROC_SETPGRP, (process.pid, process.pid));
            grouped.await.and_then(|()| Ok((None, streams::open_all(system)?)))
        }
    }
    .context("cannot open the standard streams")?;

    let relative = path.strip_prefix(b"./").unwrap_or(&path);
    let start = if path.starts_with(b"/") {
        &[][..]
    } else {
        job.directory.strip_suffix(b"/").unwrap_or(&job.directory)
    };
    let full_path = [start, b"/", relative.strip_prefix(b"/").unwrap_or(relative)].concat();
    let none = SendRight::null();
    let start = Start {
        paths: [&path, &full_path],
        arguments: &terminated(&job.arguments),
        environment: &terminated(&job.environment),
        descriptors: &descriptors,
        directory: &directory,
        terminal_id: terminal.as_ref().map_or(&none, |terminal| &terminal.id),
        bootstrap: &none,
        umask: job.umask,
    };
    if let Err(code) = process.execute(&file, start).await {
        return Ok(End::NotRun(match code {
            ENOENT => "its interpreter is missing; is it built for the Hurd?".into(),
            ENOEXEC => format!("{}; is it built for the 64-bit Hurd?", describe(code)),
            _ => describe(code),
        }));
    }
    drop(file);
    let [signal, status, ..] =
        process.wait().await.context("cannot wait for the command")?.to_le_bytes();
    if let Some(terminal) = terminal {
        terminal.drain().await;
    }
    // The top bit says that a core was dumped.
    Ok(if signal == 0 { End::Exited(status) } else { End::Killed(signal & 0x7f) })
}

fn terminated(strings: &[Vec<u8>]) -> Vec<u8> {
    strings.iter().flat_map(|string| string.iter().copied().chain([0])).collect()
}

/// The command's path and file. As in a shell, a match that cannot be run counts only if none can.
async fn find(system: &System, job: &Job, directory: &SendRight) -> Result<(Vec<u8>, SendRight)> {
    let name = job.arguments.first().filter(|name| !name.is_empty()).ok_or(ENOENT)?;
    if name.contains(&b'/') {
        return Ok((name.clone(), look_up_in(system, directory, name, O_EXEC, 0).await?));
    }
    let search = job.environment.iter().find_map(|variable| variable.strip_prefix(b"PATH="));
    let mut error = ENOENT;
    for place in search.unwrap_or_default().split(|byte| *byte == b':') {
        let path = [if place.is_empty() { b"." } else { place }, b"/", name].concat();
        match look_up_in(system, directory, &path, O_EXEC, 0).await {
            Ok(file) if crate::io::is_directory(system, &file).await => {}
            Ok(file) => return Ok((path, file)),
            Err(EACCES) => error = EACCES,
            Err(_) => {}
        }
    }
    Err(error)
}
