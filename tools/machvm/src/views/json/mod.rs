//! What `--json` prints.
//!
//! Scripts depend on these fields, so they are declared here and not taken from the kernel's
//! types, which may change. Add fields freely; never rename or remove one, or change its meaning.
//! A field that does not apply is null, not absent. docs/inspection.md lists them all.

mod graph;
mod ports;
mod rates;
mod regions;
mod tasks;

use std::borrow::Cow;
use std::io::{self, Write};

use machvm_abi::inspect::{self, Object, Origin, PortLink, Receiver, Task};
use serde::Serialize;

pub(crate) use self::graph::write_graph;
pub(crate) use self::ports::{write_holders, write_ports};
pub(crate) use self::rates::write_rates;
pub(crate) use self::regions::write_regions;
pub(crate) use self::tasks::write_tasks;
use super::System;
use crate::{describe, text};

/// Writes a view's fields after those that all views have.
fn write_document(out: &mut impl Write, system: &System, view: impl Serialize) -> io::Result<()> {
    #[derive(Serialize)]
    struct Document<'a, V> {
        schema: u32,
        ended: Option<Ended<'a>>,
        #[serde(flatten)]
        view: V,
    }

    #[derive(Serialize)]
    struct Ended<'a> {
        cause: &'a str,
        status: u8,
        description: &'a str,
        uptime_ns: u64,
    }

    let ended = system.ending.map(|ending| Ended {
        cause: &ending.cause,
        status: ending.status,
        description: &ending.description,
        uptime_ns: system.snapshot.uptime,
    });
    text::write_json(out, &Document { schema: 1, ended, view })
}

/// An array whose elements are made as they are written, so that only one exists at a time.
struct Each<I>(I);

impl<I: Iterator<Item: Serialize> + Clone> Serialize for Each<I> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.clone())
    }
}

/// The fields that open a task in every view.
#[derive(Serialize)]
struct Identity<'a> {
    id: u64,
    parent: Option<u64>,
    #[serde(flatten)]
    name: Name<'a>,
}

impl Identity<'_> {
    fn of(task: &Task) -> Identity<'_> {
        let parent = task.parent.map(|parent| parent.0);
        Identity { id: task.id.0, parent, name: Name::of(&task.name) }
    }
}

#[derive(Serialize)]
pub(crate) struct Name<'a> {
    name: Cow<'a, str>,
    /// Only if `name` had to replace some of them.
    name_bytes: Option<&'a [u8]>,
}

impl Name<'_> {
    pub(crate) fn of(bytes: &[u8]) -> Name<'_> {
        let name = String::from_utf8_lossy(bytes);
        Name { name_bytes: matches!(name, Cow::Owned(_)).then_some(bytes), name }
    }
}

/// A port as `ps` shows it in a slot.
#[derive(Serialize)]
struct Slot {
    port: u64,
    dead: bool,
    receiver: Option<u64>,
}

impl Slot {
    fn of(link: PortLink) -> Slot {
        let receiver = describe::receiving_task(link).map(|task| task.0);
        Slot { port: link.port.0, dead: link.receiver == Receiver::Dead, receiver }
    }
}

/// A port as everything else refers to it.
#[derive(Serialize)]
pub(crate) struct Link {
    #[serde(flatten)]
    slot: Slot,
    in_transit: bool,
    kernel_object: Option<KernelObject>,
}

#[derive(Serialize)]
struct KernelObject {
    kind: &'static str,
    id: Option<u64>,
}

impl Link {
    pub(crate) fn of(link: PortLink) -> Link {
        let kernel_object = match link.receiver {
            Receiver::Kernel(object) => Some(KernelObject::of(object)),
            _ => None,
        };
        let in_transit = matches!(link.receiver, Receiver::InTransit(_));
        Link { slot: Slot::of(link), in_transit, kernel_object }
    }
}

/// A right in a message.
#[derive(Serialize)]
pub(crate) struct Right {
    right: &'static str,
    #[serde(flatten)]
    link: Link,
}

impl Right {
    pub(crate) fn of(right: inspect::Right) -> Right {
        Right { right: describe::right_kind(right.kind), link: Link::of(right.port) }
    }
}

impl KernelObject {
    fn of(object: Object) -> KernelObject {
        let id = match object {
            Object::Task(task) => Some(task.0),
            Object::Thread(thread) | Object::ExceptionReply(thread) => Some(thread.0),
            Object::Ledger(ledger) => Some(ledger.0),
            Object::MemoryControl(memory) | Object::MemoryName(memory) => Some(memory),
            Object::Disk { disk, .. } => Some(disk.into()),
            Object::Stream(stream) => Some(stream.into()),
            _ => None,
        };
        KernelObject { kind: describe::object_kind(object), id }
    }
}

/// Where a task's registered ports came from.
#[derive(Serialize)]
struct RegisteredOrigin {
    how: &'static str,
    task: Option<u64>,
}

impl RegisteredOrigin {
    fn of(task: &Task) -> RegisteredOrigin {
        let (how, task) = match task.registered_by {
            Origin::Boot => ("boot", None),
            Origin::Inherited(from) => ("inherited", Some(from.0)),
            Origin::Set(by) => ("set", Some(by.0)),
        };
        RegisteredOrigin { how, task }
    }
}

/// A number that may need all 64 bits, which many readers of JSON would round.
pub(crate) struct Hex(pub(crate) u64);

impl Serialize for Hex {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!("{:#x}", self.0))
    }
}
