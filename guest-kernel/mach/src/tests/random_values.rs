//! Arguments for random calls: mostly such as a program would give, and sometimes not.

use fastrand::Rng;
use machvm_abi::PAGE_SIZE;
use machvm_abi::constants::*;
use machvm_abi::inspect::Object as Single;
use machvm_abi::message::{Descriptor, Disposition, Name, push_item};
use machvm_abi::routines::{Argument, Kind, Target};
use zerocopy::IntoBytes;

use super::world::{Actor, BUFFER, SCRATCH, Value, World};
use crate::convert::{index, low_half};
use crate::ipc::{Holder, Holding, Object};
use crate::vm::Pager;

/// Where the memory is that calls mostly name.
const PLAYGROUND: u64 = 0x1f_8000;
const EDGES: [u64; 9] =
    [0, 1, 0xffff, 1 << 31, 1 << 32, 1 << 47, 1 << 63, 4096u64.wrapping_neg(), 9];
const DISPOSITIONS: std::ops::RangeInclusive<u32> = 16..=21;

/// Chooses for one call of `actor`.
pub(super) struct Chooser<'a> {
    pub(super) world: &'a mut World,
    pub(super) random: &'a mut Rng,
    pub(super) actor: Actor,
}

impl Chooser<'_> {
    pub(super) fn one_in(&mut self, odds: u32) -> bool {
        self.random.u32(..odds) == 0
    }

    pub(super) fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())]
    }

    /// A number for the argument that is called `role`.
    pub(super) fn number(&mut self, role: &str) -> u64 {
        if self.one_in(30) {
            return self.pick(&EDGES).wrapping_sub(self.random.u64(..2));
        }
        let skew = if self.one_in(10) { self.random.u64(..PAGE_SIZE) } else { 0 };
        match role {
            "address" | "source" | "destination" | "data" | "vector" | "text" | "state" => {
                PLAYGROUND + self.random.u64(..16) * PAGE_SIZE + skew
            }
            "size" => self.pick(&[0, 1, 1, 1, 2, 3, 12]) * PAGE_SIZE + skew,
            "offset" => self.pick(&[0, 0, 0, 0, 1, 2]) * PAGE_SIZE + u64::from(self.one_in(12)),
            "lock" => self.pick(&[0, 0, 0, 1, 2, 2, 7, 8]),
            "copy_strategy" => self.pick(&[0, 2, 2, 2, 3]),
            "should_flush" | "precious" | "may_cache" => self.random.u64(..2),
            "low" | "high" | "sync" | "lowest" | "alignment" | "mask" | "ktype" => {
                self.pick(&[0, 0, 0, 0, 1, 0x7e])
            }
            "exceptions" => self.pick(&[0x7e, 0x7e, 2, 4, 0x48]),
            "capacity" | "highest" | "current" => self.pick(&[0, 8, 1 << 30, 1 << 30]),
            "protection" | "maximum" | "access" => self.pick(&[0, 1, 2, 3, 3, 3, 7, 7, 1 << 30]),
            "anywhere" | "copy" | "inherit_memory" | "wake_one" => self.random.u64(..2),
            "set_maximum" | "essential" => self.one_in(5).into(),
            "id" => self.pick(&[69, 70, 72, 72]),
            "disposition" => self.random.u32(DISPOSITIONS).into(),
            "right" => self.pick(&[0, 1, 1, 1, 2, 3, 4]),
            "delta" => self.pick(&[-1i64, -1, -1, 1, 0, -2, 65_533]).cast_unsigned(),
            "flavor" if self.one_in(4) => 0x74_0001,
            "flavor" | "which" => self.random.u64(..9),
            "flags" => self.random.u64(..32) & self.random.u64(..32),
            "priority" => self.random.u64(..66),
            "transfer" | "amount" => {
                self.pick(&[-9000i64, 0, 3000, 70_000, 400_000]).cast_unsigned()
            }
            "milliseconds" | "wanted" => self.pick(&[0, 1, 20, 5000]),
            _ => self.random.u64(..4),
        }
    }

    /// One of the task's names, mostly one that is `wanted`.
    pub(super) fn name(&mut self, wanted: impl Fn(Holding) -> bool) -> Name {
        let any = self.one_in(12);
        let space = &self.world.kernel.tasks[self.actor.task].space;
        let entries = space.iter().filter(|(_, entry)| any || wanted(entry.holding));
        let names: Vec<Name> = entries.map(|(name, _)| name).collect();
        if names.is_empty() || self.one_in(25) {
            return if self.one_in(4) { Name::DEAD } else { Name(self.random.u32(..40)) };
        }
        self.pick(&names)
    }

    pub(super) fn receive_name(&mut self) -> Name {
        self.name(|holding| holding.receive().is_some())
    }

    /// A name that mostly has a right to take by `how`, and not to a kernel object.
    pub(super) fn name_for(&mut self, how: Disposition) -> Name {
        match how {
            Disposition::MoveSendOnce => self.name(|it| matches!(it, Holding::SendOnce(_))),
            Disposition::MoveSend | Disposition::CopySend if self.one_in(2) => {
                self.name(|holding| holding.send().is_some() || holding == Holding::Dead)
            }
            Disposition::MoveSend | Disposition::CopySend => {
                self.granted(|holder| !matches!(holder, Holder::Kernel(_)))
            }
            _ => self.receive_name(),
        }
    }

    pub(super) fn disposition(&mut self) -> Disposition {
        Disposition::from_type(self.random.u32(DISPOSITIONS)).unwrap()
    }

    /// A new send right to some port of the machine whose holder is `wanted`.
    fn granted(&mut self, wanted: impl Fn(Holder) -> bool) -> Name {
        let ports = &self.world.kernel.ports;
        let mut keys = ports.keys();
        // No task is ever given the control port of a disk's object.
        let pagers = &self.world.kernel.pagers;
        let is_hidden = |holder| match holder {
            Holder::Kernel(Object::Control(id)) => {
                matches!(pagers.pager_of(id), Some(Pager::Disk(_)))
            }
            _ => false,
        };
        keys.retain(|port| wanted(ports[*port].holder) && !is_hidden(ports[*port].holder));
        if keys.is_empty() || self.one_in(25) {
            return self.name(|_| true);
        }
        let port = self.pick(&keys);
        self.world.grant(self.actor.task, port)
    }

    /// A send right to an object of this kind. If it is a task, then most often the caller's own.
    pub(super) fn target(&mut self, target: Target) -> Name {
        let own = (!self.one_in(3)).then_some(self.actor.task);
        self.granted(|holder| match holder {
            Holder::Kernel(Object::Task(task)) if own.is_some_and(|own| own != task) => false,
            Holder::Kernel(object) => crate::routines::stands_for(object, target),
            _ => false,
        })
    }

    /// A send right for the argument that is called `role`.
    pub(super) fn send_right(&mut self, role: &str) -> Name {
        match role {
            "task" | "parent" => self.target(Target::Task),
            "thread" => self.target(Target::Thread),
            "device" => self.target(Target::Device),
            "set" | "name" => self.target(Target::ProcessorSetName),
            "host_security" => self.target(Target::HostSecurity),
            "ledger_ledger" | "object" if self.one_in(3) => Name::NULL,
            "ledger_ledger" | "ledgers" | "child" => self.target(Target::Ledger),
            "port" if self.one_in(4) => self.target(Target::Ledger),
            "object" | "objects" if self.one_in(2) => self.name_for(Disposition::CopySend),
            "object" | "objects" => {
                self.granted(|it| it == Holder::Kernel(Object::Single(Single::MemoryObject)))
            }
            _ => self.name_for(Disposition::CopySend),
        }
    }

    fn bytes(&mut self, size: usize) -> Vec<u8> {
        let mut bytes = vec![0; size];
        self.random.fill(&mut bytes[..size * usize::from(size > 16)]);
        bytes
    }

    pub(super) fn value(&mut self, &Argument { name: role, kind }: &Argument) -> Value {
        match kind {
            Kind::Name if role == "set" || self.one_in(12) => {
                Value::Number(self.name(|holding| matches!(holding, Holding::Set(_))).0.into())
            }
            Kind::Name if role == "new_name" || self.one_in(6) => {
                Value::Number(self.random.u64(..200))
            }
            Kind::Name if self.one_in(2) => Value::Number(self.receive_name().0.into()),
            Kind::Name => Value::Number(self.name(|_| true).0.into()),
            Kind::Natural if role == "mask" => Value::Number(self.number("exceptions")),
            Kind::Send | Kind::AnySend | Kind::PortList => {
                let how =
                    if self.one_in(4) { Disposition::MoveSend } else { Disposition::CopySend };
                Value::Right(how, self.send_right(role))
            }
            Kind::ReplyTo if self.one_in(2) => Value::Right(Disposition::MakeSendOnce, Name::NULL),
            Kind::SendOnce | Kind::ReplyTo => {
                Value::Right(Disposition::MakeSendOnce, self.receive_name())
            }
            Kind::AnyRight => {
                let how = self.disposition();
                Value::Right(how, self.name_for(how))
            }
            Kind::Ports => {
                let count = self.pick(&[0, 1, 2, 2, 2, 4, 5]);
                let names: Vec<Name> = (0..count).map(|_| self.send_right(role)).collect();
                self.world.store(self.actor.task, SCRATCH, names.as_bytes());
                Value::Memory(SCRATCH, count)
            }
            Kind::Bytes | Kind::Pages | Kind::Addresses => {
                Value::Memory(self.number("address"), low_half(self.number("size")))
            }
            Kind::Words => {
                let size = self.pick(&[0, 16, 16, 32, 168, 168, 168, 848]);
                Value::Data(self.bytes(size))
            }
            Kind::Longs if role == "sizes" => Value::Number(self.number("size")),
            Kind::Longs => Value::Number(self.number("offset")),
            Kind::Text
            | Kind::Characters
            | Kind::Record
            | Kind::DeviceName
            | Kind::NewDeviceName => {
                let names =
                    [&b"console"[..], b"time", b"hd0", b"wd0s1", b"sd0s5", b"", &[0xff; 64]];
                Value::Data(self.pick(&names).into())
            }
            _ => Value::Number(self.number(role)),
        }
    }

    /// Appends an item of any kind.
    pub(super) fn item(&mut self, body: &mut Vec<u8>) {
        let (how, count) = (self.disposition(), self.pick(&[0, 1, 1, 1, 2, 3]));
        let deallocate = if self.one_in(6) { Descriptor::DEALLOCATE } else { 0 };
        let out_of_line = |kind, bits, count| Descriptor { kind, bits, count, flags: deallocate };
        match self.random.u8(..6) {
            0..3 => {
                let names: Vec<u64> = (0..count).map(|_| self.name_for(how).0.into()).collect();
                push_item(body, Descriptor::inline(how as u8, 64, count), names.as_bytes());
            }
            3 => {
                let names: Vec<Name> = (0..count).map(|_| self.name_for(how)).collect();
                self.world.store(self.actor.task, SCRATCH, names.as_bytes());
                push_item(body, out_of_line(how as u8, 32, count), SCRATCH.as_bytes());
            }
            4 => {
                let descriptor = out_of_line(MACH_MSG_TYPE_BYTE, 8, low_half(self.number("size")));
                push_item(body, descriptor, self.number("address").as_bytes());
            }
            _ => {
                let size = self.pick(&[0, 3, 40, 2000]);
                let descriptor = Descriptor::inline(MACH_MSG_TYPE_BYTE, 8, size);
                push_item(body, descriptor, &self.bytes(index(size.into())));
            }
        }
    }

    /// An argument of the trap `number`.
    pub(super) fn trap_argument(&mut self, number: i32, role: &str) -> u64 {
        use machvm_abi::trap::{PORT_INSERT_RIGHT, TASK_CREATE};
        match role {
            "child" if number == TASK_CREATE => BUFFER,
            "task" | "parent" | "thread" | "device" | "object" | "port" => {
                self.send_right(role).0.into()
            }
            "right" if number == PORT_INSERT_RIGHT => self.name(|_| true).0.into(),
            "name" if self.one_in(2) => self.name(|_| true).0.into(),
            "name" => self.random.u64(..200),
            "reply" => self.number("low"),
            "count" => self.pick(&[0, 2, 4, 42, 150, 5000]),
            _ => self.number(role),
        }
    }
}
