//! Turns the kernel's trace records into lines of text, JSON lines or a Chrome trace.
//!
//! A [`Tracer`] does no input or output. It sees every record, filtered out or not, to learn the
//! tasks' names and to pair each reply with its request.

mod chrome;
mod decode;
mod errno;
mod failure;
mod filter;
mod json;
mod lines;
#[cfg(test)]
mod tests;
mod value;

use std::collections::HashMap;
use std::io;

use machvm_abi::constants::MACH_NOTIFY_SEND_ONCE;
use machvm_abi::inspect::{Action, Bytes, Message, PortId, Record, TaskId};
use machvm_abi::routines::REPLY_OFFSET;
use machvm_abi::trap;

use self::decode::Decoded;
use self::filter::Filter;
pub(crate) use self::filter::Selection;
use crate::describe::Names;
use crate::text::{Palette, count};

/// What is remembered of messages that may never be answered or received stays below this.
const MOST_IN_FLIGHT: usize = 1 << 16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    /// A line for each event
    #[default]
    Text,
    /// A JSON object on each line
    Json,
    /// Chrome's trace format, which Perfetto opens
    Chrome,
}

/// A request that waits for its reply.
#[derive(Clone, Copy)]
struct Call {
    id: i32,
    time: u64,
    /// Which record it was, counting from one.
    number: u64,
    is_shown: bool,
}

/// A record with what the tracer has worked out about it.
struct Entry<'a> {
    record: &'a Record,
    number: u64,
    /// For a message that was sent.
    decoded: Option<Decoded<'a>>,
    /// The request that it answers, if that was seen.
    call: Option<Call>,
    names: &'a Names,
    /// As the guest gave them.
    raw_names: &'a HashMap<TaskId, Bytes>,
}

/// One of the formats.
trait Style {
    fn entry(&mut self, out: &mut Vec<u8>, entry: &Entry) -> io::Result<()>;

    /// `time` is that of the last record before the gap.
    fn lost(&mut self, out: &mut Vec<u8>, time: u64, records: u64) -> io::Result<()>;

    /// No more may come for a while, or if `is_last` for ever.
    fn pause(&mut self, out: &mut Vec<u8>, is_last: bool);
}

pub(crate) struct Tracer {
    style: Box<dyn Style>,
    filter: Filter,
    names: Names,
    raw_names: HashMap<TaskId, Bytes>,
    /// By reply port.
    calls: HashMap<PortId, Call>,
    /// Those of the requests that are shown only if they fail.
    withheld: HashMap<PortId, Record>,
    seen: u64,
    lost: u64,
    time: u64,
}

impl Tracer {
    pub(crate) fn new(format: Format, selection: Selection, palette: Palette) -> Self {
        Self {
            style: match format {
                Format::Text => Box::new(lines::Lines::new(palette)),
                Format::Json => Box::new(json::Json),
                Format::Chrome => Box::<chrome::Chrome>::default(),
            },
            filter: Filter::new(selection),
            names: Names::default(),
            raw_names: HashMap::new(),
            calls: HashMap::new(),
            withheld: HashMap::new(),
            seen: 0,
            lost: 0,
            time: 0,
        }
    }

    /// Records a task's name, which may have been given before the trace began.
    pub(crate) fn learn_task(&mut self, task: TaskId, name: &Bytes) {
        self.names.learn_task(task, name);
        self.filter.learn_task(task, name);
        self.raw_names.insert(task, name.clone());
    }

    /// The output for some records, before which `lost` others were dropped.
    pub(crate) fn render(&mut self, lost: u64, records: &[Record]) -> io::Result<Vec<u8>> {
        let mut out = Vec::new();
        if lost > 0 {
            self.lost = self.lost.saturating_add(lost);
            // A later reply may answer a request that was lost.
            self.forget_calls();
            self.style.lost(&mut out, self.time, lost)?;
        }
        for record in records {
            self.render_record(&mut out, record)?;
        }
        self.style.pause(&mut out, false);
        Ok(out)
    }

    /// What closes the output.
    pub(crate) fn finish(&mut self) -> Vec<u8> {
        let mut out = Vec::new();
        self.style.pause(&mut out, true);
        out
    }

    /// Lines for standard error on what the trace lacks.
    pub(crate) fn warnings(&self) -> String {
        let mut text = String::new();
        if self.lost > 0 {
            let lost = count(self.lost, "event");
            text += &format!("machvm: lost {lost}, as the trace was not read fast enough\n");
        }
        text.extend(self.filter.complaints().map(|complaint| format!("machvm: {complaint}\n")));
        text
    }

    fn render_record(&mut self, out: &mut Vec<u8>, record: &Record) -> io::Result<()> {
        (self.seen, self.time) = (self.seen + 1, record.time);
        if let Some((task, thread)) = record.actor {
            self.names.learn_thread(thread, task);
        }
        let mut message = None;
        match record.action {
            Action::TaskCreated { task, ref name, .. } => self.learn_task(task, name),
            // The kernel names every task when a trace starts, which is no news.
            Action::TaskNamed { task, ref name }
                if record.actor.is_none() && self.raw_names.get(&task) == Some(name) =>
            {
                return Ok(());
            }
            Action::TaskNamed { task, ref name } => self.learn_task(task, name),
            Action::ThreadCreated { task, thread } => self.names.learn_thread(thread, task),
            // The console shows these, and many programs make one for each character.
            Action::Trap { number: trap::PRINT, .. } => return Ok(()),
            Action::Sent(ref sent) => message = Some(sent),
            _ => {}
        }
        let reply_port = message.map(|message| message.destination.port.port);
        let pending = reply_port.and_then(|port| self.calls.remove(&port));
        let request = reply_port.and_then(|port| self.withheld.remove(&port));
        let id = message.map(|message| message.id);
        let call = pending.filter(|call| Some(call.id.wrapping_add(REPLY_OFFSET)) == id);
        // This takes the place of a reply whose right was destroyed.
        let is_dropped = pending.is_some() && id == Some(MACH_NOTIFY_SEND_ONCE);
        let asked = pending.filter(|_| call.is_some() || is_dropped);

        let is_shown = self.filter.passes(record) || asked.is_some_and(|call| call.is_shown);
        if let Some(&Message { id, reply: Some(reply), .. }) = message {
            if self.calls.len() >= MOST_IN_FLIGHT {
                self.forget_calls();
            }
            let call = Call { id, time: record.time, number: self.seen, is_shown };
            self.calls.insert(reply.port.port, call);
            if self.filter.only_failures() {
                self.withheld.insert(reply.port.port, record.clone());
            }
        }
        if !is_shown {
            return Ok(());
        }
        if self.filter.only_failures() {
            if !is_dropped && !decode::is_failure(&record.action, call.is_some()) {
                return Ok(());
            }
            if let Some((request, asked)) = request.zip(asked) {
                self.show(out, &request, asked.number, None)?;
            }
        }
        self.show(out, record, self.seen, call)
    }

    fn show(
        &mut self,
        out: &mut Vec<u8>,
        record: &Record,
        number: u64,
        call: Option<Call>,
    ) -> io::Result<()> {
        let decoded = match &record.action {
            Action::Sent(message) => Some(Decoded::of(message, call.is_some())),
            _ => None,
        };
        let (names, raw_names) = (&self.names, &self.raw_names);
        self.style.entry(out, &Entry { record, number, decoded, call, names, raw_names })
    }

    fn forget_calls(&mut self) {
        self.calls.clear();
        self.withheld.clear();
    }
}

impl Entry<'_> {
    /// For a reply, the nanoseconds since its request.
    fn elapsed(&self) -> Option<u64> {
        self.call.map(|call| self.record.time.saturating_sub(call.time))
    }
}
