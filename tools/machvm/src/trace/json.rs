//! The trace for programs: one JSON object on each line.
//!
//! Scripts depend on these fields. Add fields and events freely; never rename or remove one. A
//! field that does not apply is null. docs/debugging.md lists them all.

use std::borrow::Cow;
use std::io;

use machvm_abi::Code;
use machvm_abi::inspect::{Action, Culprit, Exception};
use machvm_abi::message::Descriptor;
use serde::{Serialize, Serializer};

use super::decode::{self, Arguments, Decoded};
use super::value::Value;
use super::{Entry, Style};
use crate::views::json::{Hex, Link, Name, Right};
use crate::{describe, text};

pub(super) struct Json;

#[derive(Serialize)]
struct Line<'a> {
    schema: u32,
    time_ns: u64,
    task: Option<u64>,
    task_name: Option<Cow<'a, str>>,
    thread: Option<u64>,
    #[serde(flatten)]
    event: Event<'a>,
}

#[derive(Serialize)]
#[serde(tag = "event", rename_all = "kebab-case")]
enum Event<'a> {
    Send {
        id: i32,
        routine: Option<&'static str>,
        is_reply: bool,
        sender: Option<u64>,
        destination: Link,
        reply_port: Option<Link>,
        size: u64,
        code: Option<ReturnCode>,
        #[serde(serialize_with = "write_arguments")]
        arguments: &'a Arguments<'a>,
        elapsed_ns: Option<u64>,
    },
    Receive {
        id: i32,
        sender: Option<u64>,
        port: Link,
    },
    MessageFailed {
        id: Option<i32>,
        code: ReturnCode,
        routine: Option<&'static str>,
        size: Option<u32>,
        bits: Option<u32>,
        destination_name: Option<u32>,
        reply_name: Option<u32>,
        receive_name: Option<u32>,
        item: Option<BadItem>,
    },
    Trap {
        number: i32,
        routine: String,
        #[serde(serialize_with = "write_arguments")]
        arguments: Arguments<'a>,
        result: i64,
    },
    TaskCreated {
        subject: u64,
        parent: Option<u64>,
        #[serde(flatten)]
        name: Name<'a>,
    },
    TaskNamed {
        subject: u64,
        #[serde(flatten)]
        name: Name<'a>,
    },
    TaskDied {
        subject: u64,
        status: Option<i32>,
    },
    ThreadCreated {
        subject: u64,
        subject_thread: u64,
    },
    ThreadDied {
        subject: u64,
        subject_thread: u64,
    },
    Registered {
        subject: u64,
        slots: Vec<Option<Link>>,
    },
    Exception {
        exception: i32,
        name: Option<&'static str>,
        code: i32,
        subcode: Hex,
    },
    Lost {
        count: u64,
    },
}

#[derive(Serialize)]
struct BadItem {
    index: u32,
    offset: u64,
    #[serde(rename = "type")]
    kind: u8,
    bits: u16,
    count: u32,
    name: Option<u32>,
    address: Option<Hex>,
}

impl BadItem {
    fn of(Culprit { index, offset, descriptor, name, address }: Culprit) -> Self {
        let Descriptor { kind, bits, count, .. } = Descriptor::from_bytes(descriptor);
        Self { index, offset, kind, bits, count, name, address: address.map(Hex) }
    }
}

#[derive(Serialize)]
struct ReturnCode {
    value: i32,
    name: Option<&'static str>,
}

impl ReturnCode {
    fn of(code: Code) -> Self {
        Self { value: code.0, name: decode::code_name(code) }
    }
}

impl Style for Json {
    fn entry(&mut self, out: &mut Vec<u8>, entry: &Entry) -> io::Result<()> {
        let Some(event) = Event::of(entry) else { return Ok(()) };
        let (task, thread) = entry.record.actor.unzip();
        let name = task.and_then(|task| entry.raw_names.get(&task));
        let line = Line {
            schema: 1,
            time_ns: entry.record.time,
            task: task.map(|task| task.0),
            task_name: name.map(|name| String::from_utf8_lossy(name)),
            thread: thread.map(|thread| thread.0),
            event,
        };
        text::write_json(out, &line)
    }

    fn lost(&mut self, out: &mut Vec<u8>, time_ns: u64, count: u64) -> io::Result<()> {
        let event = Event::Lost { count };
        text::write_json(
            out,
            &Line { schema: 1, time_ns, task: None, task_name: None, thread: None, event },
        )
    }

    fn pause(&mut self, _: &mut Vec<u8>, _: bool) {}
}

impl<'a> Event<'a> {
    fn of(entry: &'a Entry) -> Option<Self> {
        Some(match entry.record.action {
            Action::Sent(_) => {
                let Decoded { message, routine, is_reply, code, ref arguments } =
                    *entry.decoded.as_ref()?;
                Self::Send {
                    id: message.id,
                    routine,
                    is_reply,
                    sender: message.sender.map(|task| task.0),
                    destination: Link::of(message.destination.port),
                    reply_port: message.reply.map(|right| Link::of(right.port)),
                    size: message.size,
                    code: code.map(ReturnCode::of),
                    arguments,
                    elapsed_ns: entry.elapsed(),
                }
            }
            Action::Received { port, id, sender } => {
                Self::Receive { id, sender: sender.map(|task| task.0), port: Link::of(port) }
            }
            Action::MessageFailed { id, code, ref attempt } => Self::MessageFailed {
                id,
                code: ReturnCode::of(Code(code)),
                routine: id.and_then(describe::routine_name),
                size: attempt.size,
                bits: attempt.bits,
                destination_name: attempt.destination,
                reply_name: attempt.reply,
                receive_name: attempt.receive,
                item: attempt.culprit.map(BadItem::of),
            },
            Action::Trap { number, ref arguments, result } => {
                let (routine, arguments) = decode::trap(number, arguments);
                Self::Trap { number, routine, arguments, result }
            }
            Action::TaskCreated { task, parent, ref name } => {
                let parent = parent.map(|parent| parent.0);
                Self::TaskCreated { subject: task.0, parent, name: Name::of(name) }
            }
            Action::TaskNamed { task, ref name } => {
                Self::TaskNamed { subject: task.0, name: Name::of(name) }
            }
            Action::TaskDied { task, status } => Self::TaskDied { subject: task.0, status },
            Action::ThreadCreated { task, thread } => {
                Self::ThreadCreated { subject: task.0, subject_thread: thread.0 }
            }
            Action::ThreadDied { task, thread } => {
                Self::ThreadDied { subject: task.0, subject_thread: thread.0 }
            }
            Action::Registered { task, ref slots } => {
                let slots = slots.iter().map(|slot| slot.map(Link::of)).collect();
                Self::Registered { subject: task.0, slots }
            }
            Action::Exception(Exception { kind, code, subcode }) => {
                let name = describe::exception_kind(kind);
                Self::Exception { exception: kind, name, code, subcode: Hex(subcode) }
            }
        })
    }
}

fn write_arguments<S: Serializer>(arguments: &Arguments, to: S) -> Result<S::Ok, S::Error> {
    #[derive(Serialize)]
    struct Argument<'a> {
        name: Option<&'static str>,
        value: &'a Value<'a>,
        /// Whether `value` is only the start of a longer one.
        cut: bool,
    }

    to.collect_seq(arguments.iter().map(|&(name, ref value)| Argument {
        name,
        value,
        cut: is_cut(value),
    }))
}

fn is_cut(value: &Value) -> bool {
    match *value {
        Value::Text { is_cut, .. } => is_cut,
        Value::Data { bytes, size } => (bytes.len() as u64) < size,
        Value::List { ref values, length } => {
            (values.len() as u64) < length || values.iter().any(is_cut)
        }
        _ => false,
    }
}

impl Serialize for Value<'_> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Boolean(truth) => to.serialize_bool(truth),
            Self::Number(number) | Self::Constant(number, _) => to.serialize_i64(number),
            Self::Real(number) => to.serialize_f64(number),
            Self::Address(address) => Hex(address).serialize(to),
            Self::Text { bytes, .. } => to.serialize_str(&String::from_utf8_lossy(bytes)),
            Self::Data { bytes, .. } => to.collect_seq(bytes),
            Self::Right(right) => right.map(Right::of).serialize(to),
            Self::List { ref values, .. } => values.serialize(to),
        }
    }
}
