//! The console's two streams, between the guest's buffers and the host's writer and reader.
//!
//! The writer and the reader each have a thread of their own, as either may block for ever.

use std::io::{self, Read, Write};
use std::sync::Arc;
use std::time::Duration;

use machvm_abi::hypercall;

use super::shared::{Shared, State, has_passed};
use super::spawn;
use crate::error::{Error, Result};
use crate::outcome::Outcome;

/// With this much output unwritten, the guest waits.
const BACKLOG: u64 = 128 << 10;
/// A guest that is asked something may first finish the write that it is in, up to this.
const BACKLOG_LIMIT: u64 = 256 << 20;
/// Without a writer, at least this much is kept.
const KEPT: usize = 16 << 20;
/// How long a reader has to take the rest, after a timeout or a stop.
const GRACE: Duration = Duration::from_secs(1);
/// The most that is read ahead of the guest.
pub(super) const READ: usize = 4096;
/// The same where the input is a process's standard input, and may be a whole file.
pub(super) const BULK_READ: usize = 64 << 10;

#[derive(Default)]
pub(super) struct Output {
    has_writer: bool,
    /// What the writer has yet to take, or without a writer what is kept.
    bytes: Vec<u8>,
    /// How much of what is kept has been searched for lines.
    searched: usize,
    /// Counts of bytes since the start.
    produced: u64,
    written: u64,
    /// How many lines are on their way to standard error.
    complaints: usize,
    /// Why the writer gave up.
    broken: Option<Result<Outcome>>,
}

impl Output {
    pub(super) fn new(has_writer: bool) -> Self {
        Self { has_writer, ..Self::default() }
    }

    pub(super) fn is_backed_up(&self) -> bool {
        self.produced - self.written >= BACKLOG
    }

    pub(super) fn kept(&self) -> &[u8] {
        if self.has_writer { &[] } else { &self.bytes }
    }

    /// A line without an end counts only when the output is `complete`.
    pub(super) fn next_line_with(&mut self, text: &str, complete: bool) -> Option<String> {
        loop {
            let line =
                self.kept()[self.searched..].split_inclusive(|&byte| byte == b'\n').next()?;
            if !complete && !line.ends_with(b"\n") {
                return None;
            }
            let (length, line) = (line.len(), String::from_utf8_lossy(line));
            let found = line.contains(text).then(|| line.trim_end_matches(['\r', '\n']).to_owned());
            self.searched += length;
            if found.is_some() {
                return found;
            }
        }
    }
}

/// Takes what the guest has written.
pub(super) fn collect(shared: &Shared, state: &mut State) -> Result<()> {
    if !shared.handle.has_output() {
        return Ok(());
    }
    let output = &mut state.output;
    let before = output.bytes.len();
    let mut buffer = [0; 4096];
    // The guest is not running, so only one that forged its counters has more than its ring holds.
    while output.bytes.len() - before < size_of::<hypercall::Shared>()
        && let length @ 1.. = shared.handle.take_output(&mut buffer)
    {
        output.bytes.extend(&buffer[..length]);
    }
    if output.has_writer {
        output.produced += (output.bytes.len() - before) as u64;
    } else if output.bytes.len() > 2 * KEPT {
        output.bytes.drain(..KEPT);
        output.searched = output.searched.saturating_sub(KEPT);
    }
    shared.changed.notify_all();
    if output.produced - output.written > BACKLOG_LIMIT {
        return Err(Error::failed("the guest kernel writes without end to a console nobody reads"));
    }
    Ok(())
}

/// The writer's thread.
pub(super) fn write(shared: &Shared, mut writer: Box<dyn Write + Send>) {
    let mut chunk = Vec::new();
    let mut state = shared.lock();
    loop {
        if state.output.bytes.is_empty() {
            if state.gone.is_some() {
                return;
            }
            state = shared.wait_for_change(state, None);
            continue;
        }
        std::mem::swap(&mut chunk, &mut state.output.bytes);
        drop(state);
        let result = writer.write_all(&chunk).and_then(|()| writer.flush());
        state = shared.lock();
        if let Err(error) = result {
            let why = match error.kind() {
                io::ErrorKind::BrokenPipe => Ok(Outcome::OutputClosed),
                _ => Err(Error::failed(format!("cannot write the console's output: {error}"))),
            };
            state.output.broken = Some(why.clone());
            shared.changed.notify_all();
            drop(state);
            return shared.cancel(why);
        }
        if state.output.is_backed_up() {
            shared.vcpu.notify_one();
        }
        state.output.written += chunk.len() as u64;
        shared.changed.notify_all();
        chunk.clear();
    }
}

/// Has `line` written to standard error, by a thread of its own.
pub(super) fn complain(shared: &Arc<Shared>, state: &mut State, line: String) -> Result<()> {
    let shared = Arc::clone(shared);
    spawn("complaint", move || {
        _ = io::stderr().write_all(format!("machvm: {line}\n").as_bytes());
        shared.lock().output.complaints -= 1;
        shared.changed.notify_all();
    })?;
    state.output.complaints += 1;
    Ok(())
}

/// Waits until the output so far is written. If it never will be, returns the reason.
pub(super) fn flush(shared: &Shared) -> Option<Result<Outcome>> {
    let mut state = shared.lock();
    let target = state.output.produced;
    while state.output.written < target || state.output.complaints > 0 {
        let deadline = state.cancelled.as_ref().map(|(_, when)| *when + GRACE);
        if state.output.broken.is_some() || has_passed(deadline) {
            let cancelled = state.cancelled.as_ref().map(|(why, _)| why);
            return cancelled.or(state.output.broken.as_ref()).cloned();
        }
        state = shared.wait_for_change(state, deadline);
    }
    None
}

#[derive(Default)]
pub(super) struct Input {
    /// Read, but not yet accepted by the guest.
    bytes: Vec<u8>,
    stage: Stage,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Stage {
    #[default]
    Untouched,
    Reading,
    Resting,
    Ended,
}

/// Has input read if the guest waits for some. `reader` is taken when that first happens.
pub(super) fn supply(
    shared: &Arc<Shared>,
    state: &mut State,
    reader: &mut Option<Box<dyn Read + Send>>,
    size: usize,
) -> Result<()> {
    if matches!(state.input.stage, Stage::Reading | Stage::Ended) || !shared.handle.wants_input() {
        return Ok(());
    }
    if !state.input.bytes.is_empty() {
        offer(shared, state);
    } else if state.input.stage == Stage::Resting {
        state.input.stage = Stage::Reading;
        shared.changed.notify_all();
    } else if let Some(reader) = reader.take() {
        state.input.stage = Stage::Reading;
        let shared = Arc::clone(shared);
        spawn("input", move || read(&shared, reader, size))?;
    } else {
        end_input(shared, state);
    }
    Ok(())
}

fn offer(shared: &Shared, state: &mut State) {
    let accepted = shared.handle.push_input(&state.input.bytes);
    if accepted > 0 {
        state.input.bytes.drain(..accepted);
        shared.poke(state);
    }
}

fn end_input(shared: &Shared, state: &mut State) {
    state.input.stage = Stage::Ended;
    shared.handle.end_input();
    shared.poke(state);
}

/// The reader's thread. Input that cannot be read has ended.
fn read(shared: &Shared, mut reader: Box<dyn Read + Send>, size: usize) {
    let mut buffer = vec![0; size];
    loop {
        let result = reader.read(&mut buffer);
        let mut state = shared.lock();
        match result {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            Ok(0) | Err(_) => return end_input(shared, &mut state),
            Ok(length) => state.input.bytes.extend(&buffer[..length]),
        }
        state.input.stage = Stage::Resting;
        offer(shared, &mut state);
        while state.input.stage != Stage::Reading {
            if state.end.is_some() {
                return;
            }
            state = shared.wait_for_change(state, None);
        }
    }
}
