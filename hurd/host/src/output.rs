//! The guest's framed output, taken apart into the console and the two standard streams.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::{Arc, Mutex, PoisonError};

use crate::wire::frames::{STANDARD_ERROR, STANDARD_OUTPUT, Splitter};

/// A writer of frames. Bytes reach their streams in the order in which the guest wrote them.
pub struct Output<O, E, C> {
    frames: Splitter,
    standard_output: O,
    standard_error: E,
    console: C,
}

impl<O, E, C> Output<O, E, C> {
    pub fn new(standard_output: O, standard_error: E, console: C) -> Self {
        Self { frames: Splitter::default(), standard_output, standard_error, console }
    }
}

impl<O: Write, E: Write, C: Write> Write for Output<O, E, C> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.frames.feed(bytes);
        while let Some((stream, bytes)) = self.frames.take() {
            match stream {
                STANDARD_OUTPUT => self.standard_output.write_all(bytes)?,
                // There is nowhere to say that standard error failed, and no reason to stop.
                STANDARD_ERROR => _ = self.standard_error.write_all(bytes),
                _ => _ = self.console.write_all(bytes),
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.standard_output.flush()
    }
}

/// Keeps the end of what is written to it or to its clones.
#[derive(Clone, Debug, Default)]
pub struct Console(Arc<Mutex<VecDeque<u8>>>);

impl Console {
    const KEPT: usize = 16 << 10;

    pub fn contents(&self) -> Vec<u8> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).iter().copied().collect()
    }
}

impl Write for Console {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        kept.extend(bytes);
        let excess = kept.len().saturating_sub(Self::KEPT);
        kept.drain(..excess);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
