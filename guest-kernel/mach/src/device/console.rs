//! The `console` device: machvm's standard input and output.

use alloc::vec::Vec;

use machvm_abi::Code;
use zerocopy::FromBytes;

use super::Driver;
use crate::machine::{Input, Machine};

const LARGEST_READ: usize = 64 << 10;
/// Flavours of a terminal's status.
const TTY_STATUS: u32 = (b't' as u32) << 16 | 1;
const TTY_FLUSH: u32 = TTY_STATUS + 2;
const TTY_SPEEDS: u32 = 18;

#[derive(Default)]
pub(super) struct Console {
    /// Its two speeds, break character and flags. They are kept, and change nothing.
    terminal: [u32; 4],
}

impl<M: Machine> Driver<M> for Console {
    /// No bytes means the end of the input.
    fn read(&mut self, machine: &mut M, _: u64, wanted: usize) -> Result<Option<Vec<u8>>, Code> {
        let mut data = alloc::vec![0; wanted.min(LARGEST_READ)];
        match if wanted == 0 { Input::End } else { machine.read_console(&mut data) } {
            Input::Data(size) => data.truncate(size),
            Input::End => data.clear(),
            Input::Pending => return Ok(None),
        }
        Ok(Some(data))
    }

    fn write(&mut self, machine: &mut M, _: u64, data: &[u8]) -> Result<usize, Code> {
        machine.write_console(data);
        Ok(data.len())
    }

    fn status(&self, flavor: u32) -> Result<Vec<u32>, Code> {
        if flavor == TTY_STATUS { Ok(self.terminal.into()) } else { Err(Code::D_INVALID_OPERATION) }
    }

    fn set_status(&mut self, _: &mut M, flavor: u32, status: &[u8]) -> Result<(), Code> {
        match (flavor, <[u32; 4]>::read_from_prefix(status)) {
            (TTY_STATUS, Ok((status @ [input, output, ..], _)))
                if input.max(output) < TTY_SPEEDS =>
            {
                self.terminal = status;
            }
            // The kernel holds back no input or output that could be flushed.
            (TTY_FLUSH, _) if !status.is_empty() => {}
            _ => return Err(Code::D_INVALID_OPERATION),
        }
        Ok(())
    }
}
