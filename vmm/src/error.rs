//! The library's one error type: a line for a person, and a kind for a program.

use std::fmt;

/// What went wrong. It prints as the cause and, where there is one, the remedy.
#[derive(Clone, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The sort of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A program does not exist.
    ProgramNotFound,
    /// A program exists but cannot be run.
    BadProgram,
    /// A name, a variable, a disk or a boot script is not acceptable.
    InvalidInput,
    /// A running VM has the name.
    NameTaken,
    /// No running VM has the name.
    NoSuchVm,
    /// The VM ended, or ran out of time, before what was waited for.
    Ended,
    /// The VM did not answer in time.
    Unresponsive,
    /// The host, KVM or the guest kernel failed.
    Failed,
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self { kind, message: message.to_string() }
    }

    pub(crate) fn failed(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Failed, message)
    }

    pub(crate) fn invalid(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::InvalidInput, message)
    }

    /// Puts the place of the error before its message.
    pub(crate) fn at(self, place: impl fmt::Display) -> Self {
        Self::new(self.kind, format_args!("{place}: {}", self.message))
    }

    /// The sort of error that this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

/// A failed test shows this form, so it is the readable one too.
impl fmt::Debug for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:?}: {}", self.kind, self.message)
    }
}

impl std::error::Error for Error {}

/// Text that someone else chose, made fit for one line of a terminal.
pub(crate) fn printable(text: impl AsRef<[u8]>) -> String {
    let mut line = String::new();
    for character in String::from_utf8_lossy(text.as_ref()).chars() {
        if character.is_control() {
            line.extend(character.escape_default());
        } else {
            line.push(character);
        }
    }
    line
}

pub(crate) fn shown(path: &std::path::Path) -> String {
    printable(path.as_os_str().as_encoded_bytes())
}
