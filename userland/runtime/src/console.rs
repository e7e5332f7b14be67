//! Output. Each call has its own buffer, so threads need no lock and a child inherits nothing
//! unprinted.

use core::ffi::CStr;
use core::fmt::{self, Write};

use crate::sys::trap;

const CAPACITY: usize = 1024;

struct Console {
    bytes: [u8; CAPACITY + 1],
    length: usize,
}

impl Console {
    fn flush(&mut self) {
        let length = core::mem::take(&mut self.length);
        self.bytes[length] = 0;
        // GNU Mach has the first of these too, and a trace shows its text.
        match CStr::from_bytes_with_nul(&self.bytes[..=length]) {
            Ok(text) => trap::print(text),
            Err(_) => trap::print_bytes(&self.bytes[..length]),
        }
    }
}

impl Write for Console {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for byte in text.bytes() {
            if self.length == CAPACITY {
                self.flush();
            }
            self.bytes[self.length] = byte;
            self.length += 1;
        }
        Ok(())
    }
}

/// What `print!` calls.
pub fn print(text: fmt::Arguments<'_>) {
    let mut console = Console { bytes: [0; CAPACITY + 1], length: 0 };
    // Only a `Display` of the program's can fail, and what it wrote until then is still printed.
    _ = console.write_fmt(text);
    console.flush();
}
