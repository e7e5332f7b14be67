//! Every routine, declared once.
//!
//! [`kernel_routines!`](crate::kernel_routines), [`server_routines!`](crate::server_routines) and
//! [`upcall_routines!`](crate::upcall_routines) hand their declarations to a macro of the caller's,
//! from which the kernel derives its decoding and the runtime its stubs. The same declarations are
//! here as data, for the C stubs and the tracer. A declaration reads
//!
//! ```text
//! /// What it does.
//! Call 2007 task_create(parent: Task | KERN_INVALID_TASK, inherit_memory: Boolean) -> (child: Send);
//! ```
//!
//! That is: its [`Style`], message id and name; the [`Target`] that the request is sent to and, for
//! the kernel, the code for a port of another kind; then its arguments and results by [`Kind`].
//! A reply has the request's id plus 100, and a return code before the results. An error reply has
//! the code alone.

mod absent;
mod kernel;
mod kind;
mod servers;
mod upcalls;

pub use absent::ABSENT;
pub use kind::{Kind, Layout};

/// What a reply adds to its request's id.
pub const REPLY_OFFSET: i32 = 100;

/// Whether a stub waits for the reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    Call,
    OneWay,
}

/// What the port that receives a request stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    Task,
    Thread,
    /// The host, by its plain or its privileged port.
    Host,
    PrivilegedHost,
    HostSecurity,
    /// The processor, by its name port or its control port.
    ProcessorName,
    Processor,
    /// The default processor set, by its name port or its control port.
    ProcessorSetName,
    ProcessorSet,
    DeviceMaster,
    Device,
    Ledger,
    /// A memory object, by the port that its pager has or by the one that `vm_region` gives.
    MemoryControl,
    MemoryName,
    /// A port that a task serves.
    Server,
}

#[derive(Clone, Copy, Debug)]
pub struct Argument {
    pub name: &'static str,
    pub kind: Kind,
}

#[derive(Clone, Copy, Debug)]
pub struct Routine {
    pub id: i32,
    pub name: &'static str,
    pub summary: &'static str,
    pub style: Style,
    pub target_name: &'static str,
    pub target: Target,
    pub arguments: &'static [Argument],
    /// A result named like an argument is one in-out parameter in C.
    pub results: &'static [Argument],
}

macro_rules! table {
    ($($(#[doc = $doc:literal])* $style:ident $id:literal $name:ident(
        $target_name:ident: $target:ident $(| $refusal:ident)? $(, $argument:ident: $kind:ident)*
    ) -> ($($result:ident: $result_kind:ident),*);)*) => {
        &[$(Routine {
            id: $id,
            name: stringify!($name),
            summary: concat!($($doc),*).trim_ascii(),
            style: Style::$style,
            target_name: stringify!($target_name),
            target: Target::$target,
            arguments: &[$(Argument { name: stringify!($argument), kind: Kind::$kind }),*],
            results: &[$(Argument { name: stringify!($result), kind: Kind::$result_kind }),*],
        }),*]
    };
}

/// What the kernel serves.
pub const KERNEL: &[Routine] = crate::kernel_routines!(table);
/// What the name server, the environment manager and the service server serve.
pub const SERVERS: &[Routine] = crate::server_routines!(table);
/// What the kernel sends to tasks.
pub const UPCALLS: &[Routine] = crate::upcall_routines!(table);

/// Every declared routine.
pub fn all() -> impl Iterator<Item = &'static Routine> {
    KERNEL.iter().chain(SERVERS).chain(UPCALLS)
}

/// The routine whose request has this id.
pub fn find(id: i32) -> Option<&'static Routine> {
    all().find(|routine| routine.id == id)
}

#[cfg(test)]
mod tests {
    use alloc::collections::BTreeSet;

    use super::*;

    #[test]
    fn no_request_shares_its_id_with_another_request_or_a_reply() {
        let calls = all().filter(|routine| routine.style == Style::Call);
        let ids = all()
            .map(|routine| routine.id)
            .chain(ABSENT.iter().map(|(id, _)| *id))
            .chain(calls.map(|routine| routine.id + REPLY_OFFSET));
        let mut seen = BTreeSet::new();
        for id in ids {
            assert!(seen.insert(id), "{id} is used twice");
        }
    }
}
