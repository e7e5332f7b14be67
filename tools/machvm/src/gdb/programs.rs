//! Which program gdb debugs, and what it is told of that program's files.
//!
//! One that the host loaded is known by its index. A command that the guest loads itself is caught
//! when its task is named, and given the next index.

use std::os::unix::ffi::OsStrExt;
use std::path::{self, PathBuf};

use anyhow::Result;
use machvm_abi::inspect::{Detail, Event, Pause, Request, Task, ThreadId};
use machvm_vmm::internal::Events;

use crate::loaded::{FileSystem, Headers, Loaded, Module, command_of};

/// It outlasts each connection.
pub(super) struct Choice {
    /// By index. A path is one that gdb can ask for.
    pub(super) programs: Vec<Module>,
    pub(super) image: u32,
    /// Whether it is the only one, the user's word, or the one that gdb was seen to have loaded.
    pub(super) is_settled: bool,
    /// Of a program that the guest loaded, as of when gdb last opened a file.
    pub(super) libraries: Vec<Module>,
    /// Whether the guest loaded it.
    pub(super) is_adopted: bool,
}

impl Choice {
    /// Call this before the sandbox closes.
    pub(super) fn new(loaded: &Loaded) -> Self {
        let mut programs = Vec::from_iter((0..).map_while(|index| loaded.image(Some(index))));
        let own = programs.iter_mut().filter(|program| program.path.is_file());
        let count =
            own.map(|it| it.path = path::absolute(&it.path).unwrap_or(it.path.clone())).count();
        Self {
            programs,
            image: 0,
            is_settled: count <= 1,
            libraries: Vec::new(),
            is_adopted: false,
        }
    }

    pub(super) fn program(&self) -> &Module {
        &self.programs[self.image as usize]
    }

    pub(super) fn modules(&self) -> impl Iterator<Item = &Module> {
        [self.program()].into_iter().chain(&self.libraries)
    }

    /// Lets the paused guest run until its command is at its entry point, with its libraries
    /// loaded. Returns `false` if the VM ends first.
    pub(super) fn catch_command(
        &mut self,
        loaded: &Loaded,
        files: &dyn FileSystem,
        events: &mut Events,
    ) -> Result<bool> {
        let (vm, wanted) = (loaded.vm, first_argument(files));
        let is_wanted = |task: &Task| match command_of(&task.name) {
            // A long name keeps only its end.
            [b'.', b'.', b'.', end @ ..] => wanted.ends_with(end),
            whole => whole == wanted,
        };
        loaded.learn_message_ids();
        vm.request(&Request::Catch(true))?;
        let (task, program) = loop {
            let Some(task) = run_until(loaded, events, Pause::Named)? else { return Ok(false) };
            if let Some(program) = is_wanted(&task).then(|| loaded.modules(&task).0).flatten() {
                break (task, program);
            }
        };
        (self.image, self.is_settled, self.is_adopted) =
            (self.programs.len().try_into()?, true, true);
        let address =
            Headers::parse(program.bytes).map_or(0, |it| it.entry).wrapping_add(program.bias);
        self.programs.push(program);
        let entry = |set| Request::Breakpoint { image: self.image, address, set };
        let adopt = Request::Adopt { task: task.id, image: self.image };
        vm.request_all(&[Request::Catch(false), adopt, entry(true)])?;
        let Some(task) = run_until(loaded, events, Pause::Breakpoint)? else { return Ok(false) };
        vm.request(&entry(false))?;
        self.libraries = loaded.modules(&task).1;
        Ok(true)
    }
}

/// The command's first word, or a script's interpreter.
fn first_argument(files: &dyn FileSystem) -> Vec<u8> {
    let command = files.command();
    let places = [files.directory(), "/usr/bin".into(), "/bin".into()];
    let places = if command.as_bytes().contains(&b'/') { &places[..1] } else { &places[1..] };
    let file = places.iter().find_map(|place: &PathBuf| files.read(&place.join(&command)));
    let line = file.as_ref().and_then(|file| file.strip_prefix(b"#!"));
    let interpreter =
        line.and_then(|it| it.trim_ascii_start().split(u8::is_ascii_whitespace).next());
    interpreter.unwrap_or(command.as_bytes()).to_vec()
}

/// The task in which the VM next pauses for this reason.
fn run_until(loaded: &Loaded, events: &mut Events, wanted: Pause) -> Result<Option<Task>> {
    loop {
        loaded.vm.request(&Request::Resume { step: None })?;
        match events.find(|event| matches!(event, Event::Paused { .. })) {
            Some(Event::Paused { thread, reason }) if reason == wanted => {
                return task_of(loaded, thread);
            }
            Some(_) => {}
            None => return Ok(None),
        }
    }
}

pub(super) fn task_of(loaded: &Loaded, thread: ThreadId) -> Result<Option<Task>> {
    let tasks = loaded.vm.snapshot_with(Detail::default())?.tasks;
    Ok(tasks.into_iter().find(|task| task.threads.iter().any(|it| it.id == thread)))
}
