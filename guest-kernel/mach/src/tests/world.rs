//! A kernel under test, and the means to make traps and calls as one of its threads.
//!
//! The heap that the kernel really takes is measured, and counts against the machine's memory.

use machvm_abi::boot::{self, Image, Piece, Plan, Segment};
use machvm_abi::constants::*;
use machvm_abi::message::{Descriptor, Disposition, Header, Name, items, push_item};
use machvm_abi::routines::{self, Kind, Routine};
use machvm_abi::{Code, PAGE_SIZE, trap};
use zerocopy::{FromBytes, IntoBytes};

use super::Host;
use super::host::DISK_SIZE;
use super::pager::FilePager;
use crate::Kernel;
use crate::arena::{PortKey, TaskKey, ThreadKey};
use crate::convert::{index, longs, low_half, saturated};
use crate::machine::Trap;
use crate::task::paging::{PageWait, Retry};
use crate::task::thread::Wait;

/// Where a furnished task has its stack, its message and its out-of-line names.
pub(super) const STACK: u64 = 0x40_0000;
pub(super) const BUFFER: u64 = STACK + 0x100;
pub(super) const BUFFER_SIZE: u64 = 0x1e00;
pub(super) const SCRATCH: u64 = STACK + 0x2000;
/// Its names for its own port and for a reply port.
pub(super) const SELF: Name = Name(0x4000_0000);
pub(super) const REPLY: Name = Name(0x4000_0001);

/// An argument of a routine.
#[derive(Clone)]
pub(super) enum Value {
    Number(u64),
    Right(Disposition, Name),
    Data(Vec<u8>),
    /// An address and a count of elements.
    Memory(u64, u32),
}

impl Value {
    pub(super) fn push(&self, kind: Kind, body: &mut Vec<u8>) {
        let layout = kind.layout();
        let mut descriptor = layout.descriptor;
        let (mut data, count) = match *self {
            Value::Number(number) => (number.to_le_bytes().to_vec(), 1),
            Value::Right(how, name) => {
                descriptor.kind = how as u8;
                (name.as_bytes().to_vec(), 1)
            }
            Value::Data(ref data) => {
                (data.clone(), saturated(data.len() * 8 / usize::from(descriptor.bits)))
            }
            Value::Memory(address, count) => {
                if kind == Kind::Ports {
                    descriptor.kind = Disposition::CopySend as u8;
                }
                return push_item(body, Descriptor { count, ..descriptor }, address.as_bytes());
            }
        };
        if !layout.fixed {
            descriptor.count = count;
        }
        data.resize(index(descriptor.data_size()), 0);
        push_item(body, descriptor, &data);
    }
}

/// The items of a request.
pub(super) fn body_of(routine: &Routine, values: &[Value]) -> Vec<u8> {
    assert_eq!(routine.arguments.len(), values.len(), "{}", routine.name);
    let mut body = Vec::new();
    routine.arguments.iter().zip(values).for_each(|(it, value)| value.push(it.kind, &mut body));
    body
}

pub(super) fn routine(name: &str) -> &'static Routine {
    routines::KERNEL.iter().find(|routine| routine.name == name).expect(name)
}

/// A complex message.
pub(super) fn message(
    (how, destination): (Disposition, Name),
    reply: Option<(Disposition, Name)>,
    id: i32,
    body: &[u8],
) -> Vec<u8> {
    let (reply_type, reply) = reply.map_or((0, Name::NULL), |(how, name)| (how as u8, name));
    let bits = MACH_MSGH_BITS_COMPLEX | Header::port_bits(how as u8, reply_type);
    let (remote, local) = (destination.0.into(), reply.0.into());
    [Header { bits, remote, local, id, ..Header::default() }.as_bytes(), body].concat()
}

/// A thread and its task.
#[derive(Clone, Copy)]
pub(super) struct Actor {
    pub(super) task: TaskKey,
    pub(super) thread: ThreadKey,
}

pub(super) struct World {
    pub(super) kernel: Kernel<Host>,
    /// The first task, furnished.
    pub(super) first: Actor,
    /// The bytes that the kernel has allocated since boot, frames among them, and their peak.
    pub(super) allocated: i64,
    pub(super) peak: i64,
    /// If there is one, it serves any thread that waits in a trap.
    pub(super) pager: Option<FilePager>,
}

impl World {
    pub(super) fn new(memory: u64) -> World {
        World::booted(memory, false)
    }

    pub(super) fn booted(memory: u64, kernel_task: bool) -> World {
        let text = Segment { address: 0x1_0000, size: 9000, protection: 5, data: &[0x90; 5000] };
        let plan = Plan {
            images: vec![Image { entry: text.address, segments: vec![text] }],
            tasks: vec![boot::Task {
                name: b"first",
                image: 0,
                arguments: vec![vec![Piece::HostPort], vec![Piece::DevicePort]],
                suspended: false,
            }],
            servers: Some(0),
            disks: vec![boot::Disk { size: DISK_SIZE as u64, read_only: false, ramdisk: false }],
            outlive_deadlock: true,
            kernel_task,
            ..Plan::default()
        };
        let kernel = Kernel::new(Host::new(memory), plan);
        let first = Actor { task: kernel.first_task.unwrap(), thread: kernel.threads.keys()[0] };
        let allocated = (kernel.machine.pool.frames.get() * PAGE_SIZE).cast_signed();
        let mut world = World { kernel, first, allocated, peak: 0, pager: None };
        world.furnish(first);
        world
    }

    /// Changes the kernel. What `change` returns must own no memory.
    pub(super) fn with<T>(&mut self, change: impl FnOnce(&mut Kernel<Host>) -> T) -> T {
        let mut result = None;
        let used = allocation_counter::measure(|| {
            result = Some(change(&mut self.kernel));
            self.kernel.settle();
        });
        self.peak = self.peak.max(self.allocated + used.bytes_max.cast_signed());
        self.allocated += used.bytes_current;
        let pool = &self.kernel.machine.pool;
        let allocated = u64::try_from(self.allocated).unwrap_or(0);
        pool.heap.set(allocated.saturating_sub(pool.frames.get() * PAGE_SIZE));
        result.unwrap()
    }

    /// Gives a thread what it needs to make calls, as far as its task lacks it and can pay.
    pub(super) fn furnish(&mut self, Actor { task, thread }: Actor) {
        self.with(|kernel| {
            _ = kernel.vm_allocate(task, STACK, 3 * PAGE_SIZE, false);
            _ = kernel.allocate_right(task, MACH_PORT_RIGHT_RECEIVE, Some(REPLY));
            let mut own = Some(kernel.copy_send(kernel.tasks[task].port));
            _ = kernel.mach_port_insert_right(task, SELF, &mut own);
            kernel.release_all([own]);
            let registers = &mut kernel.threads[thread].registers;
            (registers.rip, registers.rsp) = (STACK, STACK + 8);
        });
    }

    /// Replaces a reply port on which a message was left, which would make every later reply late.
    pub(super) fn clear_reply_port(&mut self, actor: Actor) {
        let port = self.kernel.receive_right(actor.task, REPLY);
        if port.is_ok_and(|port| !self.kernel.ports[port].queue.is_empty()) {
            self.with(|kernel| {
                _ = kernel.destroy_name(actor.task, REPLY);
                _ = kernel.allocate_right(actor.task, MACH_PORT_RIGHT_RECEIVE, Some(REPLY));
            });
        }
    }

    /// A new thread of `task` that can make calls.
    pub(super) fn start(&mut self, task: TaskKey) -> Option<Actor> {
        let thread = self.with(|kernel| kernel.create_thread(task)).ok()?;
        self.with(|kernel| kernel.set_thread_suspend_count(thread, 0));
        self.furnish(Actor { task, thread });
        Some(Actor { task, thread })
    }

    /// Gives `task` a send right, without a message.
    pub(super) fn grant(&mut self, task: TaskKey, port: PortKey) -> Name {
        self.with(|kernel| {
            let right = kernel.copy_send(port);
            kernel.give_right(task, Some(right)).unwrap_or(Name::NULL)
        })
    }

    pub(super) fn port(&self, task: TaskKey, name: Name) -> PortKey {
        self.kernel.entry(task, name).unwrap().holding.port().unwrap()
    }

    pub(super) fn task_named(&self, task: TaskKey, name: Name) -> TaskKey {
        self.kernel.object_as(Some(self.port(task, name))).unwrap()
    }

    /// Writes to a task's memory, if it is there.
    pub(super) fn store(&mut self, task: TaskKey, address: u64, bytes: &[u8]) {
        _ = self.with(|kernel| {
            kernel.tasks[task].map.write(&mut kernel.machine, address, bytes).is_ok()
        });
    }

    pub(super) fn run(&mut self, thread: ThreadKey, trap: Trap) {
        assert!(self.kernel.can_run(thread));
        self.with(|kernel| {
            kernel.machine.trap = trap;
            kernel.switch_to(thread);
            kernel.step();
        });
    }

    /// Makes a system call, and returns its result unless the thread waits or is gone.
    pub(super) fn trap(&mut self, actor: Actor, number: i32, arguments: &[u64]) -> Option<Code> {
        let (in_registers, on_stack) = arguments.split_at(arguments.len().min(6));
        self.store(actor.task, STACK + 16, on_stack.as_bytes());
        let mut it = self.kernel.threads[actor.thread].registers;
        it.rax = i64::from(number).cast_unsigned();
        let registers =
            [&mut it.rdi, &mut it.rsi, &mut it.rdx, &mut it.r10, &mut it.r8, &mut it.r9];
        registers.into_iter().zip(in_registers).for_each(|(register, value)| *register = *value);
        self.kernel.machine.calls.push_back(it);
        self.run(actor.thread, Trap::Interrupt);
        // The thread may have faulted before it got that far.
        self.kernel.machine.calls.clear();
        let wait = self.kernel.threads.get(actor.thread).and_then(|thread| thread.wait.as_ref());
        if let Some(Wait::Page(PageWait { retry, .. })) = wait.filter(|_| self.pager.is_some()) {
            let repeats = matches!(retry, Retry::Run);
            self.serve_pager();
            if repeats && self.kernel.can_run(actor.thread) {
                self.kernel.threads[actor.thread].registers.rip += 2;
                return self.trap(actor, number, arguments);
            }
        }
        self.result(actor)
    }

    pub(super) fn result(&self, actor: Actor) -> Option<Code> {
        let thread = self.kernel.threads.get(actor.thread).filter(|it| it.wait.is_none())?;
        Some(Code(low_half(thread.registers.rax).cast_signed()))
    }

    /// A `mach_msg` whose timeouts, if `options` has any, are zero.
    pub(super) fn transfer(
        &mut self,
        actor: Actor,
        options: u32,
        message: &[u8],
        from: Name,
    ) -> Option<Code> {
        self.store(actor.task, BUFFER, message);
        let sizes = [message.len() as u64, BUFFER_SIZE];
        let arguments = [BUFFER, options.into(), sizes[0], sizes[1], from.0.into(), 0, 0];
        self.trap(actor, trap::MACH_MSG, &arguments)
    }

    /// Sends without waiting.
    pub(super) fn send(&mut self, actor: Actor, message: &[u8]) -> Code {
        self.transfer(actor, MACH_SEND_MSG | MACH_SEND_TIMEOUT, message, Name::NULL).unwrap()
    }

    /// The id of the message in a task's buffer, and the first eight bytes of each of its items.
    pub(super) fn received(&self, task: TaskKey) -> Option<(i32, Vec<u64>)> {
        let map = &self.kernel.tasks.get(task)?.map;
        let header = Header::read_from_bytes(&map.peek(BUFFER, Header::SIZE)).ok()?;
        let size = BUFFER_SIZE.min(header.size.into());
        let body = map.peek(BUFFER + Header::SIZE as u64, index(size).checked_sub(Header::SIZE)?);
        let first = |start: usize| longs(&body[start..]).next().unwrap_or(0);
        let values = items(&body).map_while(Result::ok).map(|item| first(item.data.start));
        Some((header.id, values.collect()))
    }

    /// The count of elements in one item of that message.
    pub(super) fn count_received(&self, task: TaskKey, item: usize) -> u32 {
        let body = self.kernel.tasks[task].map.peek(BUFFER + Header::SIZE as u64, 256);
        items(&body).nth(item).unwrap().unwrap().descriptor.count
    }

    /// Calls a routine by message, and returns the start of each result.
    pub(super) fn call(
        &mut self,
        actor: Actor,
        name: &str,
        target: Name,
        values: &[Value],
    ) -> Result<Vec<u64>, Code> {
        let (routine, reply) = (routine(name), Some((Disposition::MakeSendOnce, REPLY)));
        let destination = (Disposition::CopySend, target);
        let request = message(destination, reply, routine.id, &body_of(routine, values));
        self.clear_reply_port(actor);
        match self.transfer(actor, MACH_SEND_MSG | MACH_RCV_MSG, &request, REPLY).expect(name) {
            Code::KERN_SUCCESS => {}
            code => return Err(code),
        }
        let (_, mut results) = self.received(actor.task).unwrap();
        match Code(low_half(results.remove(0)).cast_signed()) {
            Code::KERN_SUCCESS => Ok(results),
            code => Err(code),
        }
    }

    /// The same for a routine whose first result is a name.
    pub(super) fn obtain(&mut self, actor: Actor, name: &str, on: Name, values: &[Value]) -> Name {
        Name::from_field(self.call(actor, name, on, values).expect(name)[0])
    }

    pub(super) fn new_port(&mut self, actor: Actor) -> Option<Name> {
        let result = self.trap(actor, trap::REPLY_PORT, &[])?;
        Some(Name(result.0.cast_unsigned())).filter(|name| name.is_valid())
    }

    /// A child of the first task with nothing of its memory.
    pub(super) fn child(&mut self) -> Actor {
        let child = self.obtain(self.first, "task_create", SELF, &[Value::Number(0)]);
        self.start(self.task_named(self.first.task, child)).unwrap()
    }

    /// The same, on a new ledger of `limit` bytes.
    pub(super) fn confined(&mut self, limit: u64) -> Actor {
        let first = self.first;
        let root = self.kernel.port_of_ledger(&self.kernel.tasks[first.task].ledgers.wired);
        let (root, null) = (self.grant(first.task, root), Name::NULL);
        let values = [Value::Right(Disposition::CopySend, null), Value::Number(limit)];
        let ledger = self.obtain(first, "ledger_create", root, &values);
        self.store(first.task, SCRATCH, [ledger; 2].as_bytes());
        let values = [Value::Memory(SCRATCH, 2), Value::Number(0)];
        let child = self.obtain(first, "task_create_with_ledgers", SELF, &values);
        self.start(self.task_named(first.task, child)).unwrap()
    }

    /// Terminates every task, and checks that nothing is left but what the kernel boots with.
    pub(super) fn tear_down(mut self) {
        self.kernel.first_task = None;
        for task in self.kernel.tasks.keys() {
            self.with(|it| it.tasks.contains(task).then(|| it.terminate_task(task, None)));
        }
        self.with(|kernel| {
            let request = kernel.new_task_request.take();
            let manager = kernel.pagers.default_manager.take();
            kernel.release_all([request, manager]);
            kernel.devices.time = Default::default();
        });
        self.kernel.audit();
        let Kernel { tasks, threads, ports, sets, ledgers, machine, .. } = &self.kernel;
        assert_eq!([tasks.len(), threads.len(), sets.len()], [0; 3]);
        assert_eq!((ports.len(), ledgers.len()), (12, 4), "the host's ports and the root ledgers");
        assert_eq!((machine.pool.frames.get(), machine.pool.tables.get()), (0, 0));
    }
}
