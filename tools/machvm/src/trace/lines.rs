//! The trace for people: a time, who did it, and what. A request that is answered at once shares
//! its line with the reply.

use std::io::{self, Write};

use machvm_abi::Code;
use machvm_abi::inspect::{Action, Right, RightKind};

use super::decode::{self, Arguments, Decoded};
use super::value::{self, Value, quoted};
use super::{Entry, Style, failure};
use crate::describe::{self, Names};
use crate::text::{self, Palette, Tone, count};

pub(super) struct Lines {
    palette: Palette,
    /// The number of the entry whose line has not been ended.
    open: Option<u64>,
}

impl Lines {
    const ACTOR_WIDTH: usize = 18;

    pub(super) fn new(palette: Palette) -> Self {
        Self { palette, open: None }
    }

    fn end_line(&mut self, out: &mut Vec<u8>) {
        out.extend(self.open.take().map(|_| b'\n'));
    }
}

impl Style for Lines {
    fn entry(&mut self, out: &mut Vec<u8>, entry: &Entry) -> io::Result<()> {
        let words = Words { palette: self.palette, names: entry.names };
        if let (Some(decoded), Some(call)) = (&entry.decoded, entry.call)
            && self.open == Some(call.number)
            && decoded.message.sender.is_none()
        {
            return write!(out, " = {}", words.results(decoded));
        }
        self.end_line(out);
        self.open = Some(entry.number);

        let micros = entry.record.time / 1000;
        let time = format!("{:3}.{:06}", micros / 1_000_000, micros % 1_000_000);
        let is_upcall =
            entry.decoded.as_ref().is_some_and(|it| it.message.sender.is_none() && !it.is_reply);
        let actor = match entry.record.actor.filter(|_| !is_upcall) {
            Some((task, thread)) => {
                format!("{}[{task}.{thread}]", entry.names.name(task).unwrap_or_default())
            }
            None => "kernel".to_owned(),
        };
        let padding = Self::ACTOR_WIDTH.saturating_sub(text::width(&actor));
        let (time, what) = (self.palette.paint(Tone::Faint, &time), words.action(entry));
        write!(out, "{time} {actor}{:padding$} {what}", "")
    }

    fn lost(&mut self, out: &mut Vec<u8>, _: u64, records: u64) -> io::Result<()> {
        let line = format!("--- {} lost ---", count(records, "event"));
        writeln!(out, "{}", self.palette.paint(Tone::Bad, &line))
    }

    fn pause(&mut self, out: &mut Vec<u8>, _: bool) {
        self.end_line(out);
    }
}

/// Says what an entry's actor did.
pub(super) struct Words<'a> {
    pub(super) palette: Palette,
    pub(super) names: &'a Names,
}

impl Words<'_> {
    pub(super) fn action(&self, entry: &Entry) -> String {
        let names = self.names;
        let (tone, text) = match entry.record.action {
            Action::Sent(_) => {
                return entry.decoded.iter().map(|it| self.message(it, entry.elapsed())).collect();
            }
            Action::Trap { number, ref arguments, result } => {
                let (name, arguments) = decode::trap(number, arguments);
                let code = decode::trap_code(number, result);
                let result = code.map_or_else(|| result.to_string(), |code| self.code(code));
                return format!("{name}({}) = {result}", self.arguments(&arguments).join(", "));
            }
            Action::MessageFailed { id, code, ref attempt } => {
                let culprit = attempt.culprit.map(|it| format!(", at {}", failure::culprit(it)));
                let (given, code) = (failure::given(id, attempt), self.code(Code(code)));
                return format!("mach_msg({given}) = {code}{}", culprit.unwrap_or_default());
            }
            Action::Received { port, id, sender } => {
                let sender =
                    sender.map_or_else(|| "the kernel".to_owned(), |task| names.task(task));
                let message = describe::message_id(id);
                (Tone::Faint, format!("received {message} from {sender} on port {}", port.port))
            }
            Action::TaskCreated { task, parent, ref name } => {
                let parent = parent.map(|parent| format!(", child of {}", names.task(parent)));
                let name =
                    if name.is_empty() { String::new() } else { format!(" {}", quoted(name)) };
                (Tone::Good, format!("created task {task}{name}{}", parent.unwrap_or_default()))
            }
            Action::TaskNamed { task, ref name } => {
                (Tone::Good, format!("task {task} is named {}", quoted(name)))
            }
            Action::TaskDied { task, status: Some(status) } => {
                (Tone::Notice, format!("{} exited with status {status}", names.task(task)))
            }
            Action::TaskDied { task, status: None } => {
                (Tone::Notice, format!("{} was terminated", names.task(task)))
            }
            Action::ThreadCreated { thread, .. } => {
                (Tone::Good, format!("created {}", names.thread(thread)))
            }
            Action::ThreadDied { task, thread } => {
                (Tone::Notice, format!("thread {thread} of {} ended", names.task(task)))
            }
            Action::Registered { task, ref slots } => {
                let right = |port| Right { kind: RightKind::Send, port };
                let values = slots.iter().map(|slot| Value::Right(slot.map(right))).collect();
                let mut text = format!("registered for {}: ", names.task(task));
                Value::List { values, length: 0 }.write(&mut text, names);
                (Tone::Port, text)
            }
            Action::Exception(raised) => {
                (Tone::Bad, format!("raised {}", describe::exception(raised)))
            }
        };
        self.palette.paint(tone, &text).to_string()
    }

    fn message(&self, decoded: &Decoded, elapsed: Option<u64>) -> String {
        let (title, message) = (decoded.title(), decoded.message);
        let title = self.palette.paint(Tone::Strong, &title);
        let port = message.destination.port;
        if !decoded.is_reply {
            let mut parts = vec![value::right(self.names, Right { kind: RightKind::Send, port })];
            parts.extend(self.arguments(&decoded.arguments));
            return format!("{title}({})", parts.join(", "));
        }
        let prefix = match message.sender {
            None => "... ".to_owned(),
            Some(_) => format!("reply to {}: ", self.names.receiver(port.receiver)),
        };
        let elapsed = elapsed.filter(|_| message.sender.is_some()).map(text::duration);
        let elapsed = elapsed.map(|time| format!(" (after {time})")).unwrap_or_default();
        let elapsed = self.palette.paint(Tone::Faint, &elapsed);
        format!("{prefix}{title} = {}{elapsed}", self.results(decoded))
    }

    fn results(&self, decoded: &Decoded) -> String {
        let mut parts = Vec::from_iter(decoded.code.map(|code| self.code(code)));
        parts.extend(self.arguments(&decoded.arguments));
        if parts.is_empty() { "()".to_owned() } else { parts.join(", ") }
    }

    fn arguments(&self, arguments: &Arguments) -> Vec<String> {
        let words = arguments.iter().map(|(name, value)| {
            let mut text = name.map(|name| format!("{name}: ")).unwrap_or_default();
            value.write(&mut text, self.names);
            text
        });
        words.collect()
    }

    fn code(&self, code: Code) -> String {
        let tone = if code == Code::KERN_SUCCESS { Tone::Plain } else { Tone::Bad };
        self.palette
            .paint(
                tone,
                &decode::code_name(code).map_or_else(|| format!("{code:?}"), str::to_owned),
            )
            .to_string()
    }
}
