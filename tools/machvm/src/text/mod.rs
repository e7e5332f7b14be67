//! Text for people and for programs, and its way to standard output.

mod colour;
mod escaping;
mod numbers;
mod table;

use std::io::{self, BufWriter, StdoutLock, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};

pub(crate) use self::colour::{Palette, Tone};
pub(crate) use self::escaping::{escape, shown, write_json};
pub(crate) use self::numbers::{count, duration, size};
pub(crate) use self::table::{Cell, Column, Table, width};

/// Writes a command's result to standard output, in colour if that is a terminal. A reader that
/// leaves early, as `head` does, is no error.
pub(crate) fn show(
    write: impl FnOnce(&mut BufWriter<StdoutLock>, Palette) -> io::Result<()>,
) -> Result<ExitCode> {
    let mut out = BufWriter::with_capacity(64 << 10, io::stdout().lock());
    match write(&mut out, Palette::of(&io::stdout())).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(error).context("cannot write to standard output")
        }
        _ => Ok(ExitCode::SUCCESS),
    }
}
