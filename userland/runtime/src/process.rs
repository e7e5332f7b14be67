//! The program as a whole: its arguments, its variables and its end.

use alloc::borrow::Cow;
use alloc::string::String;
use core::fmt::Display;

use crate::sys::{start, trap};
use crate::{Task, println, stubs};

/// The status of a Rust program that panics.
pub(crate) const PANICKED: i32 = 101;

/// The program's arguments, starting with its name. Bytes that are not UTF-8 become U+FFFD.
pub fn arguments() -> impl ExactSizeIterator<Item = Cow<'static, str>> {
    start::arguments().map(String::from_utf8_lossy)
}

/// The names and values that `machvm run --env` gave the program.
///
/// They never change. [`Environment`](crate::Environment) starts with the same ones, and can.
pub fn variables() -> impl Iterator<Item = (Cow<'static, str>, Cow<'static, str>)> {
    start::environment()
        .map(|(name, value)| (String::from_utf8_lossy(name), String::from_utf8_lossy(value)))
}

/// The value of one of the [`variables`].
pub fn variable(name: &str) -> Option<Cow<'static, str>> {
    variables().filter(|(found, _)| found == name).last().map(|(_, value)| value)
}

/// Ends the calling task. The first task's status becomes machvm's, and a child's goes to
/// [`Child::wait`](crate::Child::wait).
pub fn exit(status: i32) -> ! {
    // The parent may have stopped listening, and a task at its ledger's limit may be unable to
    // send. The trap needs no memory.
    if let Some(parent) = start::take_status_right() {
        _ = parent.send(0, status);
    }
    _ = stubs::task_exit(Task::current().port(), status);
    trap::terminate(Task::current().port().raw())
}

/// What `main` or a child's function may return.
pub trait Termination {
    /// The exit status.
    fn status(self) -> i32;
}

impl Termination for () {
    fn status(self) -> i32 {
        0
    }
}

impl Termination for i32 {
    fn status(self) -> i32 {
        self
    }
}

impl Termination for core::convert::Infallible {
    fn status(self) -> i32 {
        match self {}
    }
}

/// An error is printed, and gives status 1.
impl<T: Termination, E: Display> Termination for Result<T, E> {
    fn status(self) -> i32 {
        self.map(T::status).unwrap_or_else(|error| {
            println!("error: {error}");
            1
        })
    }
}

/// What `main!` calls.
#[cfg(panic = "abort")]
pub fn run<T: Termination>(main: fn() -> T) -> i32 {
    main().status()
}

/// What `main!` calls in a program that was linked for Linux.
#[cfg(not(panic = "abort"))]
pub fn run<T: Termination>(_: fn() -> T) -> i32 {
    std::eprintln!("this is a Mach program: build it with the flags in machvm-rt's documentation");
    126
}
