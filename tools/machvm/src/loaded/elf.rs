//! What an ELF file's first bytes say about how it is loaded.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use object::elf::{
    ELF_NOTE_GNU, FileHeader64, NT_GNU_ABI_TAG, PT_DYNAMIC, PT_INTERP, PT_LOAD, PT_TLS,
    ProgramHeader64,
};
use object::read::elf::{ElfFile64, FileHeader, ProgramHeader};
use object::{LittleEndian as LE, Object, ObjectSymbol};

/// Addresses are the file's own.
pub(crate) struct Headers {
    pub(crate) entry: u64,
    table_offset: u64,
    segments: Vec<ProgramHeader64<LE>>,
}

impl Headers {
    pub(crate) fn parse(start: &[u8]) -> Option<Self> {
        let header = FileHeader64::<LE>::parse(start).ok()?;
        let segments = header.program_headers(LE, start).ok()?.to_vec();
        Some(Self { entry: header.e_entry(LE), table_offset: header.e_phoff(LE), segments })
    }

    fn loads(&self) -> impl Iterator<Item = &ProgramHeader64<LE>> {
        self.segments.iter().filter(|it| it.p_type(LE) == PT_LOAD)
    }

    /// The address and the length in the file of the segment that comes first.
    pub(super) fn first_segment(&self) -> Option<(u64, u64)> {
        self.loads().next().map(|it| (it.p_vaddr(LE), it.p_filesz(LE)))
    }

    /// The address of the program headers, and their number.
    pub(crate) fn table(&self) -> (u64, u64) {
        let start =
            self.loads().next().map_or(0, |it| it.p_vaddr(LE).wrapping_sub(it.p_offset(LE)));
        (start.wrapping_add(self.table_offset), self.segments.len() as u64)
    }

    /// The offset in the file of the number by which a note names its operating system.
    pub(crate) fn system_tag(&self, file: &[u8]) -> Option<u64> {
        let segments = self.segments.iter().filter_map(|it| it.notes(LE, file).ok()?);
        let mut notes = segments.flat_map(|notes| notes.map_while(Result::ok));
        let tag = notes.find(|it| it.name() == ELF_NOTE_GNU && it.n_type(LE) == NT_GNU_ABI_TAG)?;
        Some((tag.desc().as_ptr().addr() - file.as_ptr().addr()) as u64)
    }

    pub(super) fn dynamic_section(&self) -> Option<u64> {
        self.segments.iter().find(|it| it.p_type(LE) == PT_DYNAMIC).map(|it| it.p_vaddr(LE))
    }

    pub(super) fn has_interpreter(&self) -> bool {
        self.segments.iter().any(|it| it.p_type(LE) == PT_INTERP)
    }

    pub(super) fn interpreter(&self, file: &[u8]) -> Option<PathBuf> {
        let path = self.segments.iter().find_map(|it| it.interpreter(LE, file).ok()?)?;
        Some(OsStr::from_bytes(path).into())
    }

    /// The room that its thread-local variables take, if it has any.
    pub(crate) fn thread_local_size(&self) -> Option<u64> {
        let template = self.segments.iter().find(|it| it.p_type(LE) == PT_TLS)?;
        template.p_memsz(LE).checked_next_multiple_of(template.p_align(LE).max(1))
    }

    pub(super) fn covers(&self, address: u64) -> bool {
        self.loads().any(|it| address.wrapping_sub(it.p_vaddr(LE)) < it.p_memsz(LE))
    }

    pub(super) fn contents<'a>(&self, file: &'a [u8], address: u64) -> Option<&'a [u8]> {
        self.loads().find_map(|segment| {
            let offset = usize::try_from(address.checked_sub(segment.p_vaddr(LE))?).ok()?;
            segment.data(LE, file).ok()?.get(offset..).filter(|rest| !rest.is_empty())
        })
    }
}

pub(super) fn export(file: &[u8], name: &str) -> Option<u64> {
    let elf = ElfFile64::<LE>::parse(file).ok()?;
    let symbol = elf.dynamic_symbols().find(|it| it.is_definition() && it.name() == Ok(name))?;
    Some(symbol.address())
}
