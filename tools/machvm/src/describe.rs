//! Tasks, ports, waits and messages in words, the same in every view.
//!
//! Everything returned here is printable. Ids come from the guest and may refer to nothing.

use std::collections::HashMap;

use machvm_abi::constants::*;
use machvm_abi::inspect::{
    Exception, Item, Message, Object, Paged, PortLink, Receiver, Right, RightKind, Snapshot,
    TaskId, Thread, ThreadId, Wait,
};
use machvm_abi::{Code, PAGE_SIZE, routines};

use crate::msgids;
use crate::text::{self, count};

/// What tasks are called, and which task each thread is in.
#[derive(Debug, Default)]
pub(crate) struct Names {
    tasks: HashMap<TaskId, String>,
    /// How many tasks go by each name.
    bearers: HashMap<String, usize>,
    threads: HashMap<ThreadId, TaskId>,
    /// Whether a debugger keeps every thread from running.
    pub(crate) is_paused: bool,
}

impl Names {
    /// More than the kernel keeps of a name. It bounds what a forged name costs per mention.
    const LONGEST: usize = 128;

    pub(crate) fn of(snapshot: &Snapshot) -> Names {
        let mut names = Names::default();
        for task in &snapshot.tasks {
            names.learn_task(task.id, &task.name);
            for thread in &task.threads {
                names.learn_thread(thread.id, task.id);
            }
        }
        names
    }

    /// Records a task's name, or its new name.
    pub(crate) fn learn_task(&mut self, task: TaskId, name: &[u8]) {
        let name = text::escape(&name[..name.len().min(Self::LONGEST)]);
        *self.bearers.entry(name.clone()).or_default() += 1;
        if let Some(old) = self.tasks.insert(task, name) {
            self.bearers.entry(old).and_modify(|bearers| *bearers -= 1);
        }
    }

    pub(crate) fn learn_thread(&mut self, thread: ThreadId, task: TaskId) {
        self.threads.insert(thread, task);
    }

    /// A task's name alone, if the task is known and has one.
    pub(crate) fn name(&self, task: TaskId) -> Option<&str> {
        self.tasks.get(&task).map(String::as_str).filter(|name| !name.trim().is_empty())
    }

    /// `name-server`; `worker (task 5)` if others have that name; `task 5`; `task 5 (gone)`.
    pub(crate) fn task(&self, task: TaskId) -> String {
        match self.name(task) {
            Some(name) if self.bearers.get(name) == Some(&1) => name.to_owned(),
            Some(name) => format!("{name} (task {task})"),
            None if self.tasks.contains_key(&task) => format!("task {task}"),
            None => format!("task {task} (gone)"),
        }
    }

    /// `thread 7 of worker`.
    pub(crate) fn thread(&self, thread: ThreadId) -> String {
        match self.threads.get(&thread) {
            Some(&task) => format!("thread {thread} of {}", self.task(task)),
            None => format!("thread {thread}"),
        }
    }

    /// What a kernel port stands for: `task port of worker`, `privileged host`.
    pub(crate) fn object(&self, object: Object) -> String {
        match object {
            Object::Task(task) => format!("task port of {}", self.task(task)),
            Object::Thread(thread) => self.thread(thread),
            Object::Ledger(ledger) => format!("ledger {ledger}"),
            Object::ExceptionReply(thread) => format!("exception reply to {}", self.thread(thread)),
            Object::MemoryControl(memory) => format!("control of object {memory}"),
            Object::MemoryName(0) => "name of anonymous memory".to_owned(),
            Object::MemoryName(memory) => format!("name of object {memory}"),
            Object::Disk { disk, slice: 0 } => format!("disk {disk}"),
            Object::Disk { disk, slice } => format!("partition {slice} of disk {disk}"),
            Object::Stream(stream) => format!("stream {stream}"),
            _ => object_kind(object).replace('-', " "),
        }
    }

    /// Who gets what is sent to a port: `name-server`, `kernel: console`, `dead`.
    pub(crate) fn receiver(&self, receiver: Receiver) -> String {
        match receiver {
            Receiver::Task { task, .. } => self.task(task),
            Receiver::Kernel(object) => format!("kernel: {}", self.object(object)),
            Receiver::InTransit(Some(port)) => format!("in transit to port {port}"),
            Receiver::InTransit(None) => "in transit".to_owned(),
            Receiver::Dead => "dead".to_owned(),
        }
    }

    /// `port 12 of name-server`, `port 3 (kernel: console)`, `dead port 12`.
    pub(crate) fn port(&self, link: PortLink) -> String {
        let PortLink { port, receiver } = link;
        match receiver {
            Receiver::Task { task, .. } => format!("port {port} of {}", self.task(task)),
            Receiver::Dead if port.0 == 0 => "a dead port".to_owned(),
            Receiver::Dead => format!("dead port {port}"),
            _ => format!("port {port} ({})", self.receiver(receiver)),
        }
    }

    /// Who supplies a memory object's pages: `ext2fs`, `a disk`.
    pub(crate) fn pager(&self, paged: Paged) -> String {
        match paged.pager {
            None => "a disk".to_owned(),
            Some(PortLink { receiver: Receiver::Task { task, .. }, .. }) => self.task(task),
            Some(PortLink { receiver: Receiver::Dead, .. }) => "a pager that has gone".to_owned(),
            Some(link) => self.port(link),
        }
    }

    /// `send right to port 12 of name-server`.
    pub(crate) fn right(&self, right: Right) -> String {
        format!("{} right to {}", right_kind(right.kind), self.port(right.port))
    }

    /// `sending to port 12 of name-server, queue full (netname_look_up)`.
    pub(crate) fn wait(&self, wait: &Wait) -> String {
        match *wait {
            Wait::Send { port, id } => {
                format!("sending to {}, queue full ({})", self.port(port), message_id(id))
            }
            Wait::Receive { call: Some((peer, id)), .. } => {
                format!("waiting for the reply to {} from {}", message_id(id), self.port(peer))
            }
            Wait::Receive { port, name, call: None } => {
                format!("receiving on port {port} (name {name})")
            }
            Wait::ReceiveSet { name, members } => {
                format!("receiving on port set {name} ({})", count(members, "member"))
            }
            Wait::Word { address } => format!("in gsync_wait on the word at {address:#x}"),
            Wait::Exception { exception: raised, handler } => {
                format!("waiting for {} to handle {}", self.port(handler), exception(raised))
            }
            Wait::Page(page) => {
                format!("waiting for page {} from {}", page.offset / PAGE_SIZE, self.pager(page))
            }
            Wait::Sleep => "sleeping in thread_switch".to_owned(),
        }
    }

    /// What a thread does: its wait and timeout, and whether it or its task is suspended.
    pub(crate) fn activity(&self, thread: &Thread, task_is_suspended: bool) -> String {
        let mut parts = Vec::new();
        if thread.suspend_count > 0 {
            parts.push("suspended".to_owned());
        } else if task_is_suspended {
            parts.push("suspended with its task".to_owned());
        }
        parts.extend(thread.wait.as_ref().map(|wait| self.wait(wait)));
        parts.extend(thread.timeout.map(|left| format!("{} left", text::duration(left))));
        let otherwise = if self.is_paused { "paused for gdb" } else { "running" };
        if parts.is_empty() { otherwise.to_owned() } else { parts.join(", ") }
    }

    /// `netname_check_in from worker, 160 bytes, reply to port 9 of worker, carries 2 rights`.
    pub(crate) fn message(&self, message: &Message) -> String {
        let sender = message.sender.map_or_else(|| "the kernel".to_owned(), |task| self.task(task));
        let mut parts =
            vec![format!("{} from {sender}", message_id(message.id)), count(message.size, "byte")];
        parts.extend(message.reply.map(|reply| format!("reply to {}", self.port(reply.port))));
        match carried_rights(message).collect::<Vec<_>>()[..] {
            [] => {}
            [right] => parts.push(format!("carries a {}", self.right(right))),
            ref rights => parts.push(format!("carries {}", count(rights.len(), "right"))),
        }
        let memory = out_of_line_bytes(message);
        if memory > 0 {
            parts.push(format!("{} out of line", text::size(memory)));
        }
        parts.join(", ")
    }
}

/// The task that holds a port's receive right, if one does.
pub(crate) fn receiving_task(link: PortLink) -> Option<TaskId> {
    match link.receiver {
        Receiver::Task { task, .. } => Some(task),
        _ => None,
    }
}

/// The rights in a message's body.
pub(crate) fn carried_rights(message: &Message) -> impl Iterator<Item = Right> {
    let lists = message.items.iter().filter_map(|item| match item {
        Item::Rights(rights) => Some(rights),
        Item::Inline { .. } | Item::Memory { .. } => None,
    });
    lists.flatten().flatten().copied()
}

pub(crate) fn out_of_line_bytes(message: &Message) -> u64 {
    let sizes = message.items.iter().map(|item| match *item {
        Item::Memory { bits, count, .. } => (u64::from(bits) * u64::from(count)).div_ceil(8),
        Item::Inline { .. } | Item::Rights(_) => 0,
    });
    sizes.fold(0, u64::saturating_add)
}

/// The routine that has this request id, whether or not the kernel implements it.
pub(crate) fn routine_name(id: i32) -> Option<&'static str> {
    let absent = || routines::ABSENT.iter().find(|(absent, _)| *absent == id).map(|it| it.1);
    msgids::name(id).or_else(|| routines::find(id).map(|routine| routine.name)).or_else(absent)
}

/// The routine that has this reply id.
pub(crate) fn answered_routine(id: i32) -> Option<&'static str> {
    let request = id.wrapping_sub(routines::REPLY_OFFSET);
    let declared = routines::find(request).filter(|it| it.style == routines::Style::Call);
    msgids::name(request).or(declared.map(|routine| routine.name))
}

/// `netname_look_up`, `netname_look_up reply`, or `message 1234`.
pub(crate) fn message_id(id: i32) -> String {
    let reply = || answered_routine(id).map(|name| format!("{name} reply"));
    routine_name(id).map(str::to_owned).or_else(reply).unwrap_or_else(|| format!("message {id}"))
}

pub(crate) fn right_kind(kind: RightKind) -> &'static str {
    match kind {
        RightKind::Send => "send",
        RightKind::SendOnce => "send-once",
        RightKind::Receive => "receive",
    }
}

macro_rules! object_kinds {
    ($($object:pat => $kind:literal,)*) => {
        /// Everything that [`object_kind`] returns.
        pub(crate) const OBJECT_KINDS: &[&str] = &[$($kind),*];

        /// The kind of a kernel object, as JSON and options spell it.
        pub(crate) fn object_kind(object: Object) -> &'static str {
            match object { $($object => $kind,)* }
        }
    };
}

object_kinds! {
    Object::Task(_) => "task",
    Object::Thread(_) => "thread",
    Object::Ledger(_) => "ledger",
    Object::Host => "host",
    Object::PrivilegedHost => "privileged-host",
    Object::HostSecurity => "host-security",
    Object::Processor => "processor",
    Object::ProcessorName => "processor-name",
    Object::ProcessorSet => "processor-set",
    Object::ProcessorSetName => "processor-set-name",
    Object::DeviceMaster => "device-master",
    Object::Console => "console",
    Object::Time => "time-device",
    Object::MemoryObject => "memory-object",
    Object::ExceptionReply(_) => "exception-reply",
    Object::MemoryControl(_) => "memory-control",
    Object::MemoryName(_) => "memory-name",
    Object::Disk { .. } => "disk",
    Object::Stream(_) => "stream",
    Object::Service => "file-service",
}

/// The traditional name of an exception.
pub(crate) fn exception_kind(kind: i32) -> Option<&'static str> {
    Some(match kind {
        EXC_BAD_ACCESS => "EXC_BAD_ACCESS",
        EXC_BAD_INSTRUCTION => "EXC_BAD_INSTRUCTION",
        EXC_ARITHMETIC => "EXC_ARITHMETIC",
        EXC_EMULATION => "EXC_EMULATION",
        EXC_SOFTWARE => "EXC_SOFTWARE",
        EXC_BREAKPOINT => "EXC_BREAKPOINT",
        _ => return None,
    })
}

/// Whether an exception leaves `rip` one byte after its cause, and not on it.
pub(crate) fn is_int3(exception: Exception) -> bool {
    (exception.kind, exception.code) == (EXC_BREAKPOINT, EXC_I386_BPT)
}

/// `EXC_BAD_ACCESS at 0x10 (invalid address)`, `EXC_ARITHMETIC (division error)`.
pub(crate) fn exception(exception: Exception) -> String {
    let Exception { kind, code, subcode } = exception;
    let name = exception_kind(kind).map_or_else(|| format!("exception {kind}"), str::to_owned);
    let cause = match (kind, code) {
        (EXC_BAD_ACCESS, _) => match Code(code).describe() {
            Some((_, meaning)) => return format!("{name} at {subcode:#x} ({meaning})"),
            None => return format!("{name} at {subcode:#x} (code {code})"),
        },
        (EXC_BAD_INSTRUCTION, EXC_I386_INVOP) => "invalid opcode",
        // The other codes of this kind are the processor's vectors.
        (EXC_BAD_INSTRUCTION, 12) => "stack fault",
        (EXC_BAD_INSTRUCTION, 13) => "general protection fault",
        (EXC_BAD_INSTRUCTION, 17) => "alignment check",
        (EXC_ARITHMETIC, EXC_I386_DIV) => "division error",
        (EXC_ARITHMETIC, EXC_I386_EXTERR) => "floating-point error",
        (EXC_BREAKPOINT, EXC_I386_SGL) => "single step",
        (EXC_BREAKPOINT, EXC_I386_BPT) => "int3",
        _ => return format!("{name} (code {code}, subcode {subcode:#x})"),
    };
    format!("{name} ({cause})")
}

#[cfg(test)]
mod tests {
    use machvm_abi::inspect::PortId;

    use super::*;

    const SERVER: PortLink =
        PortLink { port: PortId(12), receiver: Receiver::Task { task: TaskId(2), name: 1 } };

    fn names() -> Names {
        let mut names = Names::default();
        for (id, name) in [(2, "name-server"), (3, "worker"), (4, "worker"), (5, ""), (6, "\x1b")] {
            names.learn_task(TaskId(id), name.as_bytes());
        }
        names
    }

    #[test]
    fn a_task_gets_its_id_when_its_name_does_not_tell_it_apart() {
        let mut names = names();
        let words = [2, 3, 5, 6, 9].map(|id| names.task(TaskId(id)));
        assert_eq!(words, ["name-server", "worker (task 3)", "task 5", r"\x1b", "task 9 (gone)"]);
        names.learn_task(TaskId(4), b"other");
        assert_eq!(names.task(TaskId(3)), "worker");
    }

    #[test]
    fn a_wait_names_its_peer_and_its_routine() {
        assert_eq!(
            names().wait(&Wait::Send { port: SERVER, id: 7 }),
            "sending to port 12 of name-server, queue full (message 7)"
        );
        let call = Wait::Receive { port: PortId(20), name: 3, call: Some((SERVER, 1041)) };
        assert_eq!(
            names().wait(&call),
            "waiting for the reply to netname_look_up from port 12 of name-server"
        );
    }

    #[test]
    fn only_a_call_has_a_reply_id() {
        let words = [1141, 170, i32::MIN].map(message_id);
        assert_eq!(words, ["netname_look_up reply", "message 170", "message -2147483648"]);
    }
}
