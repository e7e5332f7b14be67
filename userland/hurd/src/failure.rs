//! Errors as the user is to read them.

use alloc::format;
use alloc::string::{String, ToString};
use core::fmt::Display;

use machvm_hurd_wire::Errno;
use machvm_rt::Code;

pub(crate) struct Failure(pub(crate) String);

pub(crate) fn describe(code: Code) -> String {
    Errno::from_code(code.0).map_or_else(|| code.to_string(), |error| error.to_string())
}

pub(crate) trait Context<T> {
    fn context(self, what: impl Display) -> Result<T, Failure>;

    /// `what` is followed by a path.
    fn context_of(self, what: &str, path: &[u8]) -> Result<T, Failure>
    where
        Self: Sized,
    {
        self.context(format_args!("{what} {}", String::from_utf8_lossy(path)))
    }
}

impl<T> Context<T> for Result<T, Code> {
    fn context(self, what: impl Display) -> Result<T, Failure> {
        self.map_err(|code| Failure(format!("{what}: {}", describe(code))))
    }
}
