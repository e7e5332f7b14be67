//! What the task is to do, and how that went. Paths are the guest's.

use alloc::string::String;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Job {
    /// The first is looked for in the environment's `PATH`, unless it has a slash.
    pub arguments: Vec<Vec<u8>>,
    /// `NAME=VALUE` strings.
    pub environment: Vec<Vec<u8>>,
    pub directory: Vec<u8>,
    pub umask: u32,
    pub terminal: Option<Terminal>,
    /// Where each share goes, and whether it is read-only. One inside another comes after it.
    pub shares: Vec<(Vec<u8>, bool)>,
    pub system: System,
    /// Whether writes reach the image, which must then be left clean and tidy.
    pub keeps_writes: bool,
}

/// What the host has found out from the image.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct System {
    /// What programs expect and the image lacks, in the order to make it.
    pub fixtures: Vec<(Vec<u8>, Fixture)>,
    /// The default pager's program, if `/tmp` needs it.
    pub default_pager: Option<Vec<u8>>,
    /// An unclean file system comes up read-only.
    pub is_unclean: bool,
}

#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Fixture {
    /// With its mode.
    Directory(u32),
    File,
    /// With its target.
    Link(Vec<u8>),
    /// With its command line, a zero after each word. It starts when it is first used.
    Translator(Vec<u8>),
}

/// The two sides of the pseudo-terminal that the command gets.
pub const TERMINAL_MASTER: &str = "/dev/ptyp0";
pub const TERMINAL_SLAVE: &str = "/dev/ttyp0";

/// Standard input and output are a terminal.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Terminal {
    pub size: WindowSize,
    pub has_standard_error: bool,
}

/// Rows, columns, and the width and height in pixels.
pub type WindowSize = [u16; 4];

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum End {
    Exited(u8),
    /// By the Hurd's number for the signal.
    Killed(u8),
    NotFound,
    /// The command was found, but did not start.
    NotRun(String),
    /// Something other than the command failed.
    Failed(String),
}

impl End {
    /// The exit status of `machvm hurd`.
    pub fn status(&self) -> u8 {
        match self {
            End::Exited(status) => *status,
            End::Killed(signal) => 128 | signal,
            End::Failed(_) => 125,
            End::NotRun(_) => 126,
            End::NotFound => 127,
        }
    }
}
