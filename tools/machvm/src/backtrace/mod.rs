//! From a thread's registers and stack to functions, files and lines.
//!
//! A program's tables are read when its first backtrace is wanted, so a run that goes well never
//! pays for them. Tables and stacks may be damaged in any way: that only shortens a backtrace.

mod call_frames;
mod fold;
mod symbols;
mod unwind;

use std::rc::Rc;

use addr2line::gimli::{EndianSlice, LittleEndian};
use machvm_abi::Registers;
use object::read::elf::ElfFile64;
use object::{CompressionFormat, Object, ObjectSection, ObjectSegment};

use self::call_frames::CallFrames;
use self::fold::Piece;
use self::symbols::Symbols;
use crate::text::{Palette, Tone, count};

type Elf<'a> = ElfFile64<'a, object::LittleEndian>;
type Reader<'a> = EndianSlice<'a, LittleEndian>;

/// A task's address space, as far as it can still be read.
pub(crate) trait Memory {
    fn word(&mut self, address: u64) -> Option<u64>;
}

/// What a thread's `rip` points at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Position {
    /// The instruction that faulted, or that would run next.
    At,
    /// The instruction after a system call or an `int3`, which may belong to another line.
    After,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Frame {
    /// `rip`, or a return address.
    address: u64,
    /// An address within the instruction that the frame is executing.
    instruction: u64,
}

/// A thread's frames, the innermost first.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Backtrace {
    frames: Vec<Frame>,
    /// Whether there are callers that could not be found.
    is_cut_short: bool,
}

/// What an ELF file says about its code, by the file's own addresses.
#[derive(Default)]
pub(crate) struct Binary<'a> {
    /// The contents of its executable segments, each with its address.
    code: Vec<(u64, &'a [u8])>,
    symbols: Symbols<'a>,
    call_frames: Option<CallFrames<'a>>,
}

impl<'a> Binary<'a> {
    pub(crate) fn read(bytes: &'a [u8]) -> Self {
        let Ok(elf) = Elf::parse(bytes) else { return Self::default() };
        let executable = elf.segments().filter(|segment| segment.permissions().executable());
        Self {
            code: executable.filter_map(|it| Some((it.address(), it.data().ok()?))).collect(),
            symbols: Symbols::read(&elf),
            call_frames: Some(CallFrames::read(&elf)),
        }
    }

    /// The code from an address to the end of its segment.
    fn code_from(&self, address: u64) -> Option<&'a [u8]> {
        self.code.iter().find_map(|&(start, code)| {
            let rest = code.get(usize::try_from(address.checked_sub(start)?).ok()?..)?;
            (!rest.is_empty()).then_some(rest)
        })
    }
}

/// A binary in a task's memory.
pub(crate) struct Part<'a> {
    pub(crate) binary: Rc<Binary<'a>>,
    /// What was added to its addresses.
    pub(crate) bias: u64,
    /// Printable, if it is a library.
    pub(crate) library: Option<String>,
}

/// All the code that a task is known to have. With none, a backtrace follows frame pointers.
pub(crate) struct Program<'a>(pub(crate) Vec<Part<'a>>);

impl<'a> Program<'a> {
    /// A backtrace of more pieces loses its middle.
    const INNERMOST: usize = 32;
    const OUTERMOST: usize = 8;

    pub(crate) fn backtrace(
        &self,
        registers: &Registers,
        position: Position,
        memory: &mut dyn Memory,
    ) -> Backtrace {
        unwind::unwind(self, registers, position, memory)
    }

    /// The variable or function that an address lies in: `table+0x18`.
    pub(crate) fn symbol(&self, address: u64) -> Option<String> {
        self.0.iter().find_map(|part| {
            let address = address.wrapping_sub(part.bias);
            Some(part.binary.symbols.find(address)?.with_offset(address))
        })
    }

    /// A backtrace as printable lines.
    pub(crate) fn lines(&self, backtrace: &Backtrace, palette: Palette) -> Vec<String> {
        let remark = |text: &str| palette.paint(Tone::Faint, &format!("... {text}")).to_string();
        let pieces = fold::fold(&backtrace.frames);
        let middle = Self::INNERMOST..pieces.len().saturating_sub(Self::OUTERMOST);
        let mut lines = Vec::new();
        for (index, piece) in pieces.iter().enumerate() {
            match *piece {
                _ if index == middle.start && !middle.is_empty() => {
                    let frames: usize = pieces[middle.clone()].iter().map(Piece::length).sum();
                    lines.push(remark(&count(frames, "more frame")));
                }
                _ if middle.contains(&index) => {}
                Piece::One(frame) => lines.extend(self.frame_lines(*frame, palette)),
                Piece::Repeat { period: 1, times } => {
                    lines.push(remark(&format!("that frame {times} more times")));
                }
                Piece::Repeat { period, times } => {
                    lines.push(remark(&format!("those {period} frames {times} more times")));
                }
            }
        }
        if backtrace.is_cut_short {
            lines.push(remark("its callers cannot be found"));
        }
        lines
    }

    /// One line for the function, after one for each that was inlined into it.
    fn frame_lines(&self, frame: Frame, palette: Palette) -> Vec<String> {
        let address = format!("{:#010x}", frame.address);
        let address = palette.paint(Tone::Faint, &address);
        let Some((part, instruction)) = self.locate(frame.instruction) else {
            let words = if self.knows_no_code() { "??" } else { "(outside the program's code)" };
            return vec![format!("{address} {words}")];
        };
        let places = part.binary.symbols.places(instruction, frame.address.wrapping_sub(part.bias));
        let outermost = places.len() - 1;
        let line = |(index, place): (usize, &symbols::Place)| {
            let function = palette.paint(Tone::Strong, place.function.as_deref().unwrap_or("??"));
            let source = place.source.as_ref().map(|source| format!(" at {source}"));
            let source = source.or_else(|| Some(format!(" in {}", part.library.as_ref()?)));
            let inlined = if index < outermost { " (inlined)" } else { "" };
            format!("{address} {function}{}{inlined}", source.unwrap_or_default())
        };
        places.iter().enumerate().map(line).collect()
    }

    fn knows_no_code(&self) -> bool {
        self.0.iter().all(|part| part.binary.code.is_empty())
    }

    /// The part that has code at an address, and what its file calls that address.
    fn locate(&self, address: u64) -> Option<(&Part<'a>, u64)> {
        let mut places = self.0.iter().map(|part| (part, address.wrapping_sub(part.bias)));
        places.find(|(part, address)| part.binary.code_from(*address).is_some())
    }

    fn code_from(&self, address: u64) -> Option<&'a [u8]> {
        self.locate(address).and_then(|(part, address)| part.binary.code_from(address))
    }
}

/// A section's contents, which are empty if it is missing or unreadable.
fn section<'a>(elf: &Elf<'a>, name: &str) -> Reader<'a> {
    const LARGEST: usize = 1 << 30;
    let contents = || {
        let stored = elf.section_by_name(name)?.compressed_data().ok()?;
        match stored.format {
            CompressionFormat::None => Some(stored.data),
            CompressionFormat::Zlib => {
                let plain = miniz_oxide::inflate::decompress_to_vec_zlib_with_limit;
                // A program is read once, and kept until the process ends.
                Some(&*plain(stored.data, LARGEST).ok()?.leak())
            }
            _ => None,
        }
    };
    Reader::new(contents().unwrap_or_default(), LittleEndian)
}
