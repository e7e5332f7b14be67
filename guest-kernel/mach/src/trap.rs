//! System calls. Most are short cuts to a routine, taking names and addresses in place of a message.

use alloc::vec::Vec;

use machvm_abi::constants::*;
use machvm_abi::inspect::{Action, Exception};
use machvm_abi::message::{Disposition, Name};
use machvm_abi::{Code, PAGE_SIZE, trap};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::Kernel;
use crate::arena::{PortKey, TaskKey, ThreadKey};
use crate::clock::MILLISECOND;
use crate::convert::{index, low_half};
use crate::device::LARGEST_TRANSFER;
use crate::ipc::{Holding, Object, Transfer, port_of};
use crate::kernel::Caller;
use crate::machine::Machine;
use crate::task::scheduler::QUANTUM_MILLISECONDS;
use crate::task::thread::Wait;
use crate::vm::{Access, Stop, if_absent};

/// The numbers that GNU Mach has a table entry for. Any other is a bad instruction.
const NUMBERS: core::ops::RangeInclusive<i32> = -129..=0;
/// What a short cut returns if its target is not a kernel object of the right kind. It tells the
/// caller's library to send a message instead.
const NO_SHORT_CUT: Code = Code::MACH_SEND_INTERRUPTED;
const MOST_ARGUMENTS: usize = 11;
/// The most words of state that `thread_set_self_state` takes.
const MOST_STATE_WORDS: u32 = 150;
/// The most pieces that a gathering write takes.
const MOST_PIECES: u64 = 16;

/// A register or a word of the stack. The upper half of a 32-bit argument is ignored.
#[derive(Clone, Copy)]
struct Argument(u64);

impl Argument {
    fn name(self) -> Name {
        Name::from_field(self.0)
    }

    fn natural(self) -> u32 {
        low_half(self.0)
    }

    fn integer(self) -> i32 {
        self.natural().cast_signed()
    }

    fn boolean(self) -> bool {
        self.natural() != 0
    }
}

impl<M: Machine> Kernel<M> {
    pub(crate) fn system_call(&mut self, key: ThreadKey) {
        let _held = self.threads[key].awaited_object.take();
        let number = Argument(self.threads[key].registers.rax).integer();
        if !NUMBERS.contains(&number) {
            let (kind, code) = (EXC_BAD_INSTRUCTION, EXC_I386_INVOP);
            return self.raise(key, Exception { kind, code, subcode: 0 });
        }
        let arguments = match self.trap_arguments(key, number) {
            Ok(arguments) => arguments,
            Err(stop) => {
                if self.repeat_trap(key, stop).is_err() {
                    let subcode = self.threads[key].registers.rsp.wrapping_add(8);
                    let (kind, code) = (EXC_BAD_ACCESS, Code::KERN_INVALID_ADDRESS.0);
                    self.raise(key, Exception { kind, code, subcode });
                }
                return;
            }
        };
        if number == trap::MACH_MSG {
            let [buffer, options, send_size, receive_size, name, timeout, notify, ..] = arguments;
            let transfer = Transfer {
                buffer: buffer.0,
                options: options.natural(),
                send_size: send_size.natural(),
                receive_size: receive_size.natural(),
                receive_name: name.name(),
                timeout: timeout.natural(),
                notify: notify.name(),
                sent: None,
            };
            return self.mach_msg(key, transfer);
        }
        let result = match self.short_call(number, arguments) {
            Ok(result) => result,
            Err(stop) => match self.repeat_trap(key, stop) {
                Ok(()) => return,
                Err(code) => code.0.cast_unsigned(),
            },
        };
        self.trace(|_| {
            let declared = trap::ALL.iter().find(|(known, ..)| *known == number);
            let count = declared.map_or(0, |(.., names)| names.len().min(6));
            let arguments = arguments[..count].iter().map(|argument| argument.0).collect();
            Action::Trap { number, arguments, result: result.cast_signed().into() }
        });
        // A thread that has set its own registers has set its result too.
        let has_result = number == trap::THREAD_SET_SELF_STATE && result == 0;
        if let Some(thread) = self.threads.get_mut(key).filter(|_| !has_result) {
            thread.registers.rax = result.into();
        }
    }

    fn trap_arguments(&self, key: ThreadKey, number: i32) -> Access<[Argument; MOST_ARGUMENTS], M> {
        let thread = &self.threads[key];
        let it = &thread.registers;
        let mut values = [it.rdi, it.rsi, it.rdx, it.r10, it.r8, it.r9, 0, 0, 0, 0, 0];
        let on_stack = match number {
            trap::MACH_MSG => &mut values[6..7],
            trap::VM_MAP => &mut values[6..],
            _ => return Ok(values.map(Argument)),
        };
        self.tasks[thread.task].map.read(it.rsp.wrapping_add(8), on_stack.as_mut_bytes())?;
        Ok(values.map(Argument))
    }

    /// Serves any trap but `mach_msg`, and returns a name, a truth value or success.
    fn short_call(&mut self, number: i32, arguments: [Argument; MOST_ARGUMENTS]) -> Access<u32, M> {
        let Caller { task, thread } = self.caller();
        let port = match number {
            trap::THREAD_SELF => port_of(&self.threads[thread].kernel_port),
            trap::TASK_SELF => port_of(&self.tasks[task].kernel_port),
            trap::HOST_SELF => port_of(&self.tasks[task].host_port),
            // Traps of old that returned a port.
            -13..=-10 | -56..=-55 => None,
            trap::REPLY_PORT => {
                return Ok(self
                    .allocate_right(task, MACH_PORT_RIGHT_RECEIVE, None)
                    .unwrap_or(Name::NULL)
                    .0);
            }
            trap::SWTCH | trap::SWTCH_PRI => {
                let contended = self.scheduler.has_contenders();
                match number {
                    trap::SWTCH => self.preempt(0),
                    _ => self.give_way(u64::from(10 * QUANTUM_MILLISECONDS) * MILLISECOND),
                }
                return Ok(contended.into());
            }
            _ => return self.short_cut(number, arguments).map(|()| 0),
        };
        let right = self.copy_optional(port);
        Ok(self.give_right(task, right).unwrap_or(Name::NULL).0)
    }

    fn short_cut(&mut self, number: i32, arguments: [Argument; MOST_ARGUMENTS]) -> Access<(), M> {
        let caller = self.caller();
        match (number, arguments) {
            (trap::PRINT, [text, ..]) => self.print_string(text.0),
            (trap::WRITE, [data, size, ..]) => self.print(data.0, size.0),
            (trap::DEVICE_WRITE, [device, reply, _, record, data, size, ..]) => {
                self.write_pieces(device, reply, record, &[[data.0, size.0]])
            }
            (trap::DEVICE_WRITEV, [device, reply, _, record, vector, count, ..]) => {
                self.write_pieces(device, reply, record, &[])?;
                let mut pieces = [[0; 2]; index(MOST_PIECES)];
                let pieces = pieces.get_mut(..index(count.0)).ok_or(Code::KERN_INVALID_VALUE)?;
                let read = self.tasks[caller.task].map.read(vector.0, pieces.as_mut_bytes());
                read.map_err(|stop| stop.refusing_with(Code::KERN_INVALID_ARGUMENT))?;
                self.write_pieces(device, reply, record, pieces)
            }
            (trap::THREAD_SWITCH, [thread, option, time, ..]) => Ok(self.thread_switch(
                self.target(thread).ok(),
                option.integer(),
                time.natural(),
            )?),
            (trap::THREAD_DEPRESS_ABORT, [thread, ..]) => {
                Ok(self.thread_depress_abort(self.target(thread)?)?)
            }
            (trap::THREAD_SET_SELF_STATE, [flavor, address, count, ..]) => {
                if count.natural() > MOST_STATE_WORDS {
                    return Err(Code::KERN_INVALID_ARGUMENT.into());
                }
                let mut state = alloc::vec![0; count.natural() as usize * 4];
                let read = self.tasks[caller.task].map.read(address.0, &mut state);
                read.map_err(|stop| stop.refusing_with(Code::KERN_INVALID_ARGUMENT))?;
                let thread = &mut self.threads[caller.thread];
                thread.set_result(Code::KERN_SUCCESS);
                Ok(thread.set_state(flavor.integer(), &state)?)
            }
            (trap::PORT_ALLOCATE_NAME..=trap::VM_MAP, [task, arguments @ ..]) => {
                self.task_short_cut(number, task, arguments)
            }
            // With no kernel drivers there are no event counters, so those two traps end here too.
            _ => Err(Code::KERN_INVALID_ARGUMENT.into()),
        }
    }

    fn task_short_cut(
        &mut self,
        number: i32,
        task: Argument,
        arguments: [Argument; MOST_ARGUMENTS - 1],
    ) -> Access<(), M> {
        let (caller, task) = (self.caller().task, self.target::<TaskKey>(task));
        match (number, arguments) {
            (
                trap::VM_MAP,
                [at, size, mask, anywhere, object, offset, copy, protection, maximum, inheritance],
            ) => {
                let address = self.vm_map(
                    task?,
                    self.load(at)?,
                    size.0,
                    mask.0,
                    anywhere.boolean(),
                    self.send_right(object)?,
                    offset.0,
                    copy.boolean(),
                    protection.integer(),
                    maximum.integer(),
                    inheritance.integer(),
                )?;
                self.store(at, address);
            }
            (trap::VM_ALLOCATE, [at, size, anywhere, ..]) => {
                let address =
                    self.vm_allocate(task?, self.load(at)?, size.0, anywhere.boolean())?;
                self.store(at, address);
            }
            (trap::VM_DEALLOCATE, [address, size, ..]) => {
                self.vm_deallocate(task?, address.0, size.0)?
            }
            (trap::TASK_CREATE, [inherit_memory, at, ..]) => {
                let child = self.task_create(task?, inherit_memory.boolean())?;
                let name = self.give_right(caller, child)?;
                self.store(at, name);
            }
            (trap::TASK_TERMINATE, _) => self.task_terminate(task?)?,
            (trap::TASK_SUSPEND, _) => self.task_suspend(task?)?,
            (trap::TASK_SET_SPECIAL_PORT, [which, port, ..]) => {
                self.task_set_special_port(task?, which.integer(), self.send_right(port)?)?;
            }
            (trap::PORT_ALLOCATE, [right, at, ..]) => {
                let name = self.mach_port_allocate(task?, right.natural())?;
                self.store(at, name);
            }
            (trap::PORT_ALLOCATE_NAME, [right, name, ..]) => {
                self.mach_port_allocate_name(task?, right.natural(), name.name())?;
            }
            (trap::PORT_DEALLOCATE, [name, ..]) => self.mach_port_deallocate(task?, name.name())?,
            (trap::PORT_INSERT_RIGHT, [name, right, how, ..]) => {
                let (task, how) =
                    (task?, Disposition::from_type(how.natural()).ok_or(Code::KERN_INVALID_VALUE)?);
                let mut right = self.copy_in_right(caller, right.name(), how)?;
                let inserted = self.mach_port_insert_right(task, name.name(), &mut right);
                self.release_all([right]);
                inserted?;
            }
            _ => return Err(Code::KERN_INVALID_ARGUMENT.into()),
        }
        Ok(())
    }

    /// The port of the caller's send right, without taking a right to it.
    fn send_right(&self, name: Argument) -> Result<Option<PortKey>, Code> {
        match name.name() {
            Name::NULL => Ok(None),
            Name::DEAD => Ok(Some(PortKey::DEAD)),
            name => match self.entry(self.caller().task, name)?.holding {
                Holding::Dead => Ok(Some(PortKey::DEAD)),
                holding => holding.send().map(Some).ok_or(Code::KERN_INVALID_RIGHT),
            },
        }
    }

    /// The kernel object behind one of the caller's send rights.
    fn target<T: TryFrom<Object>>(&self, name: Argument) -> Result<T, Code> {
        self.object_as(self.send_right(name).ok().flatten()).ok_or(NO_SHORT_CUT)
    }

    /// Reads an argument that is passed by address. As on GNU Mach, a bad address is no error.
    fn load<T: FromBytes + IntoBytes>(&self, address: Argument) -> Access<T, M> {
        let mut value = T::new_zeroed();
        if_absent(self.tasks[self.caller().task].map.read(address.0, value.as_mut_bytes()))?;
        Ok(value)
    }

    /// Writes a result that is returned by address. As on GNU Mach, a bad address is no error.
    fn store(&mut self, address: Argument, value: impl IntoBytes + Immutable) {
        self.write_result(self.caller().thread, address.0, value.as_bytes());
    }

    fn thread_switch(
        &mut self,
        hint: Option<ThreadKey>,
        option: i32,
        milliseconds: u32,
    ) -> Result<(), Code> {
        match (option, milliseconds) {
            (SWITCH_OPTION_NONE, _) => self.preempt(0),
            (SWITCH_OPTION_DEPRESS, 0) => self.preempt(u64::MAX),
            (SWITCH_OPTION_DEPRESS, _) => self.preempt(u64::from(milliseconds) * MILLISECOND),
            (SWITCH_OPTION_WAIT, _) => {
                self.block(self.caller().thread, Wait::Sleep, Some(milliseconds))
            }
            _ => return Err(Code::KERN_INVALID_ARGUMENT),
        }
        self.scheduler.successor = hint.filter(|hint| *hint != self.caller().thread);
        // It is asked for by name, so it does not wait for the others of its task.
        if let Some(hinted) = hint.and_then(|hint| self.threads.get_mut(hint)) {
            hinted.just_woken = false;
        }
        Ok(())
    }

    /// Writes the C string at `start` to the console, as far as it can be read.
    fn print_string(&mut self, start: u64) -> Access<(), M> {
        let (map, mut buffer) = (&self.tasks[self.caller().task].map, [0; 256]);
        let mut length = 0;
        let outcome = loop {
            // The next page need not be mapped.
            let size = buffer.len().min(index(PAGE_SIZE - (start + length) % PAGE_SIZE));
            match map.read(start + length, &mut buffer[..size]) {
                Ok(()) if length < LARGEST_TRANSFER => {}
                Ok(()) => break Err(Code::KERN_INVALID_ARGUMENT),
                Err(Stop::Refused(code)) => break Err(code),
                Err(absent) => return Err(absent),
            }
            let end = buffer[..size].iter().position(|byte| *byte == 0);
            length += end.unwrap_or(size) as u64;
            if end.is_some() {
                break Ok(());
            }
        };
        self.print(start, length.min(LARGEST_TRANSFER))?;
        Ok(outcome?)
    }

    /// Writes the caller's memory to the console, all of it or none.
    fn print(&mut self, start: u64, size: u64) -> Access<(), M> {
        if size > LARGEST_TRANSFER {
            return Err(Code::KERN_INVALID_ARGUMENT.into());
        }
        let (task, mut buffer) = (self.caller().task, [0; 1024]);
        self.tasks[task].map.prepare(start, size, VM_PROT_READ)?;
        for done in (0..size).step_by(buffer.len()) {
            let piece = &mut buffer[..index(size - done).min(1024)];
            self.tasks[task].map.read(start + done, piece)?;
            self.print_bytes(piece)?;
        }
        Ok(())
    }

    /// Writes the caller's memory to a device: an address and a size for each piece.
    fn write_pieces(
        &mut self,
        device: Argument,
        reply: Argument,
        record: Argument,
        pieces: &[[u64; 2]],
    ) -> Access<(), M> {
        let device = self.target(device).map_err(|_| Code::KERN_INVALID_CAPABILITY)?;
        if reply.name() != Name::NULL {
            return Err(Code::KERN_INVALID_RIGHT.into());
        }
        let total = pieces.iter().fold(0u64, |sum, [_, size]| sum.saturating_add(*size));
        if total > LARGEST_TRANSFER {
            return Err(Code::D_INVALID_SIZE.into());
        }
        let mut bytes = Vec::with_capacity(index(total));
        for &[address, size] in pieces {
            let done = bytes.len();
            bytes.resize(done + index(size), 0);
            self.tasks[self.caller().task].map.read(address, &mut bytes[done..])?;
        }
        if !pieces.is_empty() {
            self.device_write_inband(device, 0, record.0, &bytes)?;
        }
        Ok(())
    }
}
