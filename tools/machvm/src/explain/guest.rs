//! What an explanation needs of the guest: its programs, and its tasks' memory.

use std::borrow::Cow;
use std::collections::HashMap;
use std::rc::Rc;

use machvm_abi::inspect::{Answer, Request, Task, TaskId, Thread, ThreadId, Wait};
use machvm_vmm::Vm;

use crate::backtrace::{Backtrace, Binary, Memory, Part, Position, Program};
use crate::loaded::{Loaded, Module};
use crate::text::shown;

pub(super) type Member<'a> = (&'a Task, &'a Thread);

pub(super) struct Guest<'a> {
    pub(super) vm: &'a Vm,
    pub(super) loaded: &'a Loaded,
    /// Those that have been needed, by where their bytes are.
    binaries: HashMap<*const u8, Rc<Binary<'static>>>,
    programs: HashMap<TaskId, Rc<Program<'static>>>,
}

impl<'a> Guest<'a> {
    pub(super) fn new(loaded: &'a Loaded) -> Self {
        Self { vm: loaded.vm, loaded, binaries: HashMap::new(), programs: HashMap::new() }
    }

    pub(super) fn has_files(&self) -> bool {
        self.loaded.files.is_some()
    }

    fn assemble(&mut self, program: Option<Module>, libraries: Vec<Module>) -> Program<'static> {
        let modules = program
            .into_iter()
            .map(|it| (it, false))
            .chain(libraries.into_iter().map(|it| (it, true)));
        let part = |(Module { path, bytes, bias }, is_library): (Module, bool)| {
            let binary =
                self.binaries.entry(bytes.as_ptr()).or_insert_with(|| Binary::read(bytes).into());
            Part {
                binary: Rc::clone(binary),
                bias,
                library: path.file_name().filter(|_| is_library).map(shown),
            }
        };
        Program(modules.map(part).collect())
    }

    /// For a task that may have gone.
    pub(super) fn image(&mut self, index: Option<u32>) -> Program<'static> {
        self.assemble(self.loaded.image(index), Vec::new())
    }

    /// For a task of a VM that will not run again.
    pub(super) fn program(&mut self, task: &Task) -> Rc<Program<'static>> {
        if !self.programs.contains_key(&task.id) {
            let (program, libraries) = self.loaded.modules(task);
            let program = self.assemble(program, libraries);
            self.programs.insert(task.id, program.into());
        }
        Rc::clone(&self.programs[&task.id])
    }

    /// Where threads are, while none of them runs. Those that cannot be read are left out.
    pub(super) fn backtraces(&mut self, members: &[Member]) -> Vec<(ThreadId, Backtrace)> {
        /// Most stacks are no deeper.
        const SIZE: u32 = 2 << 10;
        let vm = self.vm;
        let ask = |requests: Vec<_>| vm.request_all(&requests).unwrap_or_default();
        let registers = ask(members.iter().map(|(_, it)| Request::ReadRegisters(it.id)).collect());
        let threads = members.iter().zip(registers).filter_map(|(&member, answer)| match answer {
            Answer::Registers { general, .. } => Some((member, general)),
            _ => None,
        });
        let threads: Vec<_> = threads.collect();
        let stacks = threads.iter().map(|((task, _), registers)| Request::ReadMemory {
            task: task.id,
            address: registers.rsp,
            size: SIZE,
        });
        let backtraces =
            threads.iter().zip(ask(stacks.collect())).map(|(((task, thread), registers), top)| {
                let position = match thread.wait {
                    None | Some(Wait::Exception { .. } | Wait::Page(_)) => Position::At,
                    Some(_) => Position::After,
                };
                let top = if let Answer::Memory(bytes) = &top { &bytes[..] } else { &[] };
                let mut stack = Stack::new(vm, task.id, registers.rsp, top);
                (thread.id, self.program(task).backtrace(registers, position, &mut stack))
            });
        backtraces.collect()
    }

    /// Whether this is the built-in program of the three servers.
    pub(super) fn is_servers(&self, index: Option<u32>) -> bool {
        index.and_then(|index| self.vm.images().get(index as usize)).is_some_and(|image| {
            matches!(image.bytes, Cow::Borrowed(_)) && image.path.as_os_str() == "servers"
        })
    }
}

/// A stack, of which more is fetched as long as its task exists.
pub(super) struct Stack<'a> {
    vm: &'a Vm,
    task: TaskId,
    start: u64,
    bytes: Cow<'a, [u8]>,
}

impl<'a> Stack<'a> {
    const FETCH: u32 = 16 << 10;

    /// `known` is what lies at `start`, and may be empty.
    pub(super) fn new(vm: &'a Vm, task: TaskId, start: u64, known: &'a [u8]) -> Self {
        Self { vm, task, start, bytes: known.into() }
    }

    fn known_word(&self, address: u64) -> Option<u64> {
        let offset = usize::try_from(address.checked_sub(self.start)?).ok()?;
        self.bytes.get(offset..)?.first_chunk().copied().map(u64::from_le_bytes)
    }

    fn fetch(&mut self, address: u64) -> Option<()> {
        match self.vm.request(&Request::ReadMemory { task: self.task, address, size: Self::FETCH })
        {
            Ok(Answer::Memory(bytes)) if !bytes.is_empty() => {
                (self.start, self.bytes) = (address, bytes.into_vec().into());
                Some(())
            }
            _ => None,
        }
    }
}

impl Memory for Stack<'_> {
    fn word(&mut self, address: u64) -> Option<u64> {
        self.known_word(address)
            .or_else(|| self.fetch(address).and_then(|()| self.known_word(address)))
    }
}
