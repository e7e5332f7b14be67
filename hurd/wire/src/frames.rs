//! Several streams in one: a frame is a stream's number, a 16-bit length and that many bytes.
//!
//! The kernel frames all output. The host frames its input only for a terminal.

use alloc::vec::Vec;

/// Of output: the console, which has the boot messages.
pub const CONSOLE: u8 = 0;
pub const STANDARD_OUTPUT: u8 = 1;
pub const STANDARD_ERROR: u8 = 2;

/// Of a terminal's input: what was typed, and an encoded [`WindowSize`](crate::WindowSize).
pub const KEYS: u8 = 0;
pub const WINDOW_SIZE: u8 = 1;

/// The frames that carry `bytes`.
pub fn frame(stream: u8, bytes: &[u8]) -> Vec<u8> {
    let mut frames = Vec::new();
    for piece in bytes.chunks(u16::MAX.into()) {
        let [low, high, ..] = piece.len().to_le_bytes();
        frames.extend([stream, low, high].iter().chain(piece));
    }
    frames
}

/// Puts frames together from bytes that come in any pieces.
#[derive(Debug, Default)]
pub struct Splitter {
    bytes: Vec<u8>,
    taken: usize,
}

impl Splitter {
    pub fn feed(&mut self, bytes: &[u8]) {
        self.bytes.drain(..core::mem::take(&mut self.taken));
        self.bytes.extend_from_slice(bytes);
    }

    /// The stream and the bytes of the next whole frame.
    pub fn take(&mut self) -> Option<(u8, &[u8])> {
        let (&[stream, low, high], rest) = self.bytes[self.taken..].split_first_chunk()?;
        let bytes = rest.get(..u16::from_le_bytes([low, high]).into())?;
        self.taken += 3 + bytes.len();
        Some((stream, bytes))
    }
}
