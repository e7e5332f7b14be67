//! The value of a message's item, by its own type or by what a routine declares, and its words.

use std::fmt::Write;

use machvm_abi::constants::{self, *};
use machvm_abi::inspect::{Item, Receiver, Right, RightKind};
use machvm_abi::routines::{Argument, Kind};

use crate::describe::{self, Names};
use crate::text::{self, escape};

/// Of a longer list, the rest is counted.
const LONGEST_LIST: usize = 24;

#[derive(Debug, PartialEq)]
pub(super) enum Value<'a> {
    Boolean(bool),
    Number(i64),
    /// A number, and its traditional name.
    Constant(i64, &'static str),
    Real(f64),
    Address(u64),
    Text {
        bytes: &'a [u8],
        is_cut: bool,
    },
    /// The first of `size` bytes.
    Data {
        bytes: &'a [u8],
        size: u64,
    },
    Right(Option<Right>),
    /// The first of `length` values.
    List {
        values: Vec<Value<'a>>,
        length: u64,
    },
}

impl<'a> Value<'a> {
    /// An item of which only its own type is known. One element is not a list.
    pub(super) fn of(item: &'a Item) -> Self {
        match Self::elements(item) {
            Self::List { mut values, length: 1 } if values.len() == 1 => values.remove(0),
            other => other,
        }
    }

    fn elements(item: &'a Item) -> Self {
        let (kind, bits, count, data) = match *item {
            Item::Rights(ref rights) => {
                let values = rights.iter().take(LONGEST_LIST).map(|&it| Self::Right(it)).collect();
                return Self::List { values, length: rights.len() as u64 };
            }
            Item::Inline { kind, bits, count, ref data }
            | Item::Memory { kind, bits, count, ref data } => {
                (kind, bits, u64::from(count), &data[..])
            }
        };
        let size = (u64::from(bits) * count).div_ceil(8);
        let data = usize::try_from(size).ok().and_then(|size| data.get(..size)).unwrap_or(data);
        let values = match (kind, bits) {
            (MACH_MSG_TYPE_STRING_C, 8) => return Self::text(data, size),
            (MACH_MSG_TYPE_STRING_C, 9..) => {
                let each = usize::from(bits.div_ceil(8));
                let strings = data.chunks(each).map(|string| Self::text(string, each as u64));
                strings.take(LONGEST_LIST).collect()
            }
            (MACH_MSG_TYPE_BOOLEAN, 32) => {
                each(data, |it| Self::Boolean(u32::from_le_bytes(it) != 0))
            }
            (MACH_MSG_TYPE_PORT_NAME, 32) => {
                each(data, |it| Self::Number(u32::from_le_bytes(it).into()))
            }
            (MACH_MSG_TYPE_REAL, 32) => each(data, |it| Self::Real(f32::from_le_bytes(it).into())),
            (MACH_MSG_TYPE_REAL, 64) => each(data, |it| Self::Real(f64::from_le_bytes(it))),
            (_, 16) => each(data, |it| Self::Number(i16::from_le_bytes(it).into())),
            (_, 32) => each(data, |it| Self::Number(i32::from_le_bytes(it).into())),
            (_, 64) => each(data, |it| Self::Number(i64::from_le_bytes(it))),
            _ => return Self::Data { bytes: data, size },
        };
        Self::List { values, length: count }
    }

    /// A C string, of which `data` is the start of the `size` bytes that were sent.
    fn text(data: &'a [u8], size: u64) -> Self {
        match data.iter().position(|&byte| byte == 0) {
            Some(end) => Self::Text { bytes: &data[..end], is_cut: false },
            None => Self::Text { bytes: data, is_cut: (data.len() as u64) < size },
        }
    }

    /// Gives each number the meaning that its declaration has.
    fn refined(self, argument: &Argument) -> Self {
        match (self, argument.kind) {
            (Self::List { values, length }, _) => {
                let values = values.into_iter().map(|value| value.refined(argument)).collect();
                Self::List { values, length }
            }
            (Self::Number(number), Kind::Address | Kind::Addresses | Kind::Longs) => {
                Self::Address(number.cast_unsigned())
            }
            (Self::Number(number), Kind::Size) if number < 0 => {
                Self::Address(number.cast_unsigned())
            }
            (Self::Number(number), Kind::Natural | Kind::Naturals | Kind::Token) if number < 0 => {
                Self::Number(number + (1 << 32))
            }
            (Self::Number(number), _) => constant(argument.name, number)
                .map_or(Self::Number(number), |it| Self::Constant(number, it)),
            (other, _) => other,
        }
    }

    /// Appends the value as printable text.
    pub(super) fn write(&self, out: &mut String, names: &Names) {
        match *self {
            Self::Boolean(truth) => _ = write!(out, "{truth}"),
            Self::Number(number) => _ = write!(out, "{number}"),
            Self::Constant(_, name) => out.push_str(name),
            Self::Real(number) => _ = write!(out, "{number:?}"),
            Self::Address(address) => _ = write!(out, "{address:#x}"),
            Self::Text { bytes, is_cut } => {
                _ = write!(out, "{}{}", quoted(bytes), if is_cut { "..." } else { "" });
            }
            Self::Data { bytes, size } => {
                const SHOWN: usize = 32;
                let shown = &bytes[..bytes.len().min(SHOWN)];
                out.push_str(&quoted(shown));
                if (shown.len() as u64) < size {
                    _ = write!(out, "... ({})", text::count(size, "byte"));
                }
            }
            Self::Right(None) => out.push_str("null"),
            Self::Right(Some(right)) => out.push_str(&self::right(names, right)),
            Self::List { ref values, length } => {
                out.push('[');
                for (index, value) in values.iter().enumerate() {
                    out.push_str(if index > 0 { ", " } else { "" });
                    value.write(out, names);
                }
                if (values.len() as u64) < length {
                    _ = write!(out, " ... {length} in all");
                }
                out.push(']');
            }
        }
    }
}

/// An item's value, if it has the declared type.
pub(super) fn declared<'a>(argument: &Argument, item: &'a Item) -> Option<Value<'a>> {
    let layout = argument.kind.layout();
    let wanted = layout.descriptor;
    let (is_right_type, count) = match *item {
        Item::Rights(ref rights) => (wanted.disposition().is_some(), rights.len()),
        Item::Inline { kind, bits, count, .. } | Item::Memory { kind, bits, count, .. } => {
            ((kind, bits) == (wanted.kind, wanted.bits), count as usize)
        }
    };
    let fits = is_right_type && (!layout.fixed || count == wanted.count as usize);
    let value = || if layout.fixed { Value::of(item) } else { Value::elements(item) };
    fits.then(|| value().refined(argument))
}

fn each<'a, const SIZE: usize>(data: &[u8], value: fn([u8; SIZE]) -> Value<'a>) -> Vec<Value<'a>> {
    data.as_chunks().0.iter().take(LONGEST_LIST).copied().map(value).collect()
}

/// The name of a number, where an argument's name tells which family it is from.
fn constant(argument: &str, number: i64) -> Option<&'static str> {
    let family = match argument {
        "exception" => return describe::exception_kind(number.try_into().ok()?),
        "behavior" => "EXCEPTION_",
        "inheritance" => "VM_INHERIT_",
        "protection" | "access" | "lock" => "VM_PROT_",
        "copy_strategy" => "MEMORY_OBJECT_COPY_",
        "should_return" => "MEMORY_OBJECT_RETURN_",
        "right" => "MACH_PORT_RIGHT_",
        _ => return None,
    };
    let mut members = constants::ALL.iter().filter(|(name, _)| name.starts_with(family));
    members.find(|(_, value)| *value == number).map(|(name, _)| *name)
}

pub(super) fn quoted(bytes: &[u8]) -> String {
    format!("\"{}\"", escape(bytes).replace('"', "\\\""))
}

/// `<port 12 of name-server>`, `<task port of worker>`, `<receive: port 3>`.
pub(super) fn right(names: &Names, Right { kind, port }: Right) -> String {
    let port = match port.receiver {
        Receiver::Kernel(object) => names.object(object),
        Receiver::InTransit(_) if kind == RightKind::Receive => format!("port {}", port.port),
        _ => names.port(port),
    };
    match kind {
        RightKind::Send => format!("<{port}>"),
        _ => format!("<{}: {port}>", describe::right_kind(kind)),
    }
}
