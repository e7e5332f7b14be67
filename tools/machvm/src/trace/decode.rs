//! Reads a message as a request or a reply of the routine table, and names a trap's arguments.
//!
//! Any task may use any id for messages of its own. So items get a routine's names only if they
//! have that routine's types.

use machvm_abi::constants::MACH_MSG_TYPE_INTEGER_32;
use machvm_abi::inspect::{Action, Item, Message, Receiver};
use machvm_abi::routines::{self, Argument, REPLY_OFFSET, Style};
use machvm_abi::{Code, trap};

use super::errno;
use super::value::{self, Value};
use crate::{describe, msgids};

pub(super) struct Decoded<'a> {
    pub(super) message: &'a Message,
    pub(super) routine: Option<&'static str>,
    pub(super) is_reply: bool,
    /// The return code of a reply to a known routine.
    pub(super) code: Option<Code>,
    pub(super) arguments: Arguments<'a>,
}

pub(super) type Arguments<'a> = Vec<(Option<&'static str>, Value<'a>)>;

impl<'a> Decoded<'a> {
    /// `answers_call` says whether it was seen to be the reply to a request.
    pub(super) fn of(message: &'a Message, answers_call: bool) -> Self {
        let declared = Self::request(message).filter(|_| !answers_call);
        let known = declared.or_else(|| Self::reply(message));
        known.or_else(|| Self::listed(message, answers_call)).unwrap_or_else(|| {
            // What the kernel gets is meant as a routine, however wrong its items are.
            let is_for_kernel = matches!(message.destination.port.receiver, Receiver::Kernel(_));
            let routine =
                describe::routine_name(message.id).filter(|_| is_for_kernel && !answers_call);
            let arguments = unnamed(&message.items);
            Self { message, routine, is_reply: answers_call, code: None, arguments }
        })
    }

    fn request(message: &'a Message) -> Option<Self> {
        let routine = routines::find(message.id)?;
        let arguments = named(routine.arguments, &message.items)?;
        Some(Self { message, routine: Some(routine.name), is_reply: false, code: None, arguments })
    }

    fn reply(message: &'a Message) -> Option<Self> {
        let id = message.id.wrapping_sub(REPLY_OFFSET);
        let (code, results) = split_code(message)?;
        let routine = routines::find(id);
        // The kernel answers whatever has a reply port, if only to refuse it.
        let arguments = match routine {
            _ if message.sender.is_none() && results.is_empty() => Vec::new(),
            Some(routine) if routine.style == Style::OneWay => return None,
            Some(_) if code != Code::KERN_SUCCESS && results.is_empty() => Vec::new(),
            _ => named(routine?.results, results)?,
        };
        let routine = describe::routine_name(id);
        Some(Self { message, routine, is_reply: true, code: Some(code), arguments })
    }

    /// A routine of a msgids file, which gives no types.
    fn listed(message: &'a Message, answers_call: bool) -> Option<Self> {
        if let Some(name) = msgids::name(message.id).filter(|_| !answers_call) {
            let (routine, arguments) = (Some(name), unnamed(&message.items));
            return Some(Self { message, routine, is_reply: false, code: None, arguments });
        }
        let routine = Some(msgids::name(message.id.wrapping_sub(REPLY_OFFSET))?);
        let (code, results) = split_code(message)?;
        Some(Self {
            message,
            routine,
            is_reply: true,
            code: Some(code),
            arguments: unnamed(results),
        })
    }

    /// The routine, or else the id of the message or of the request that it answers.
    pub(super) fn title(&self) -> String {
        let offset = if self.is_reply { REPLY_OFFSET } else { 0 };
        let unknown = || format!("message {}", self.message.id.wrapping_sub(offset));
        self.routine.map_or_else(unknown, str::to_owned)
    }
}

/// The return code that a reply starts with, and the items after it.
fn split_code(message: &Message) -> Option<(Code, &[Item])> {
    match message.items.split_first()? {
        (Item::Inline { kind: MACH_MSG_TYPE_INTEGER_32, count: 1, data, .. }, results) => {
            Some((Code(i32::from_le_bytes(*data.first_chunk()?)), results))
        }
        _ => None,
    }
}

/// Whether this is a failed call, trap or transfer, or an exception.
pub(super) fn is_failure(action: &Action, answers_call: bool) -> bool {
    let code = match *action {
        Action::MessageFailed { .. } | Action::Exception(_) => return true,
        Action::Trap { number, result, .. } => trap_code(number, result),
        // MIG's refusals hold nothing but their code, whatever the routine.
        Action::Sent(ref message) => Decoded::of(message, answers_call).code.or_else(|| {
            split_code(message).filter(|(_, rest)| answers_call && rest.is_empty()).map(|it| it.0)
        }),
        _ => None,
    };
    code.is_some_and(|code| code != Code::KERN_SUCCESS)
}

pub(super) fn code_name(code: Code) -> Option<&'static str> {
    code.describe().map(|(name, _)| name).or_else(|| errno::name(code))
}

fn unnamed(items: &[Item]) -> Arguments<'_> {
    items.iter().map(|item| (None, Value::of(item))).collect()
}

fn named<'a>(declared: &[Argument], items: &'a [Item]) -> Option<Arguments<'a>> {
    if declared.len() != items.len() {
        return None;
    }
    let pairs = declared.iter().zip(items);
    pairs.map(|(it, item)| Some((Some(it.name), value::declared(it, item)?))).collect()
}

/// A trap's name, and its arguments with theirs.
pub(super) fn trap(number: i32, arguments: &[u64]) -> (String, Arguments<'static>) {
    let declared = trap::ALL.iter().find(|(known, ..)| *known == number);
    let names = declared.map_or(&[][..], |(.., names)| names);
    // Registers have no types, but names and counts are small, and addresses are not.
    let value =
        |word: u64| u16::try_from(word).map_or(Value::Address(word), |it| Value::Number(it.into()));
    let named =
        arguments.iter().enumerate().map(|(at, &word)| (names.get(at).copied(), value(word)));
    let name = declared.map_or_else(|| format!("trap {number}"), |(_, name, _)| (*name).to_owned());
    (name, named.collect())
}

/// A trap's result as a return code, unless it is a port name or a truth value.
pub(super) fn trap_code(number: i32, result: i64) -> Option<Code> {
    use trap::{HOST_SELF, REPLY_PORT, SWTCH, SWTCH_PRI, TASK_SELF, THREAD_SELF};
    let is_value =
        [REPLY_PORT, THREAD_SELF, TASK_SELF, HOST_SELF, SWTCH, SWTCH_PRI].contains(&number);
    i32::try_from(result).ok().filter(|_| !is_value).map(Code)
}
