//! The `console` device, which is machvm's standard input and output, and the streams beside it.
//!
//! Only a hosted machine has streams. Then all output goes in frames that say whose it is, and all
//! input goes to the streams.

use alloc::vec::Vec;

use machvm_abi::Code;
use machvm_abi::constants::*;
use zerocopy::FromBytes;

use super::{Bus, Driver, Reading};
use crate::machine::{Input, Machine};

const LARGEST_READ: usize = 64 << 10;
const TTY_SPEEDS: u32 = 18;
/// Data terminal ready, request to send, clear to send, carrier and data set ready.
const MODEM_LINES: u32 = 0x166;

pub(super) struct Console {
    /// What its frames are marked with, if output has any. Zero is the console itself.
    stream: Option<u8>,
    /// Its two speeds, break character and flags. They are kept, and change nothing.
    terminal: [u32; 4],
    /// Whether a read with `D_NOWAIT` has been told that the input has ended.
    end_reported: bool,
}

impl Console {
    pub(super) fn new(stream: Option<u8>) -> Self {
        Console { stream, terminal: [0; 4], end_reported: false }
    }
}

impl<M: Machine> Driver<M> for Console {
    /// No bytes means the end of the input. The Hurd's `term` would ask again at once, for ever, so
    /// a read with its mode is told only once.
    fn read(&mut self, bus: Bus<'_, M>, mode: u32, _: u64, wanted: usize) -> Result<Reading, Code> {
        let mut data = alloc::vec![0; wanted.min(LARGEST_READ)];
        if wanted == 0 {
            return Ok(Reading::Data(data));
        }
        if self.stream == Some(0) {
            return Ok(Reading::Never);
        }
        match bus.machine.read_console(&mut data) {
            Input::Data(size) => data.truncate(size),
            Input::End if mode & D_NOWAIT != 0 && self.end_reported => return Ok(Reading::Never),
            Input::End => {
                self.end_reported |= mode & D_NOWAIT != 0;
                data.clear();
            }
            Input::Pending => return Ok(Reading::Later),
        }
        Ok(Reading::Data(data))
    }

    fn write(&mut self, bus: Bus<'_, M>, _: u64, data: &[u8]) -> Result<usize, Code> {
        let Some(stream) = self.stream else {
            bus.machine.write_console(data);
            return Ok(data.len());
        };
        for frame in data.chunks(u16::MAX.into()) {
            let [low, high, ..] = frame.len().to_le_bytes();
            bus.machine.write_console(&[&[stream, low, high], frame].concat());
        }
        Ok(data.len())
    }

    fn status(&self, flavor: u32) -> Result<Vec<u32>, Code> {
        match flavor {
            TTY_STATUS => Ok(self.terminal.into()),
            TTY_MODEM => Ok([MODEM_LINES].into()),
            _ => Err(Code::D_INVALID_OPERATION),
        }
    }

    fn set_status(&mut self, _: Bus<'_, M>, flavor: u32, status: &[u8]) -> Result<(), Code> {
        match (flavor, <[u32; 4]>::read_from_prefix(status)) {
            (TTY_STATUS, Ok((status @ [input, output, ..], _)))
                if input.max(output) < TTY_SPEEDS =>
            {
                self.terminal = status;
            }
            // The kernel holds back no input or output that could be flushed or stopped, and there
            // is no line to signal on.
            (TTY_FLUSH, _) if !status.is_empty() => {}
            (TTY_MODEM | TTY_STOP | TTY_START | TTY_SET_BREAK | TTY_CLEAR_BREAK, _) => {}
            _ => return Err(Code::D_INVALID_OPERATION),
        }
        Ok(())
    }
}
