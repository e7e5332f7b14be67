//! Turns an ELF file into the segments that the kernel loads, or says why it is no Mach program.
//!
//! The file is untrusted. Nothing is allocated in proportion to a number that it states.

use machvm_abi::boot::{Image, Segment};
use machvm_abi::constants::{VM_PROT_EXECUTE, VM_PROT_READ, VM_PROT_WRITE};
use object::LittleEndian as LE;
use object::elf::{self, FileHeader64, ProgramHeader64};
use object::read::elf::{Dyn, FileHeader, ProgramHeader};

/// The largest program file, and the most that its segments may take from it.
pub(crate) const SIZE_LIMIT: u64 = 512 << 20;
pub(crate) const HEADER_SIZE: usize = size_of::<FileHeader64<LE>>();
const SEGMENT_LIMIT: usize = 1024;
/// Where GNU Mach puts a position-independent program.
const POSITION_INDEPENDENT_BASE: u64 = 0x800_0000;

/// Each completes a sentence that starts with the file's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("is empty; build it again")]
    Empty,
    #[error("is not an ELF file; give a static x86-64 program, such as `machvm cc` builds")]
    NotElf,
    #[error("is compressed, not an ELF file; unpack it with gunzip")]
    Compressed,
    #[error("is a Mach-O file, not ELF; build it for GNU Mach, for instance with `machvm cc`")]
    MachO,
    #[error("is truncated; copy or build it again")]
    Truncated,
    #[error("is a 32-bit program; build it for x86-64")]
    ThirtyTwoBit,
    #[error("is for another architecture; build it for x86-64")]
    OtherArchitecture,
    #[error("is an object file; link it, for instance with `machvm cc`")]
    Unlinked,
    #[error("is an ELF file but no executable; give a static x86-64 program")]
    NotExecutable,
    #[error(
        "is dynamically linked; link it with -static or build it with `machvm cc`, or run a Hurd \
         program with `machvm hurd`"
    )]
    Dynamic,
    #[error("is a shared library, not a program; link a program with -static")]
    Library,
    #[error("is a Linux program; build it for Mach, for instance with `machvm cc`")]
    Linux,
    #[error("is larger than the limit of {} MiB; strip it", SIZE_LIMIT >> 20)]
    TooLarge,
    #[error("is a damaged ELF file ({0}); build it again")]
    Damaged(&'static str),
}

/// Judges a file by its first [`HEADER_SIZE`] bytes, so that the wrong file is never read whole.
pub(crate) fn header(file: &[u8]) -> Result<&FileHeader64<LE>, Refusal> {
    match *file {
        [] => return Err(Refusal::Empty),
        [0x1f, 0x8b, ..] => return Err(Refusal::Compressed),
        [0xce | 0xcf, 0xfa, 0xed, 0xfe, ..] => return Err(Refusal::MachO),
        [0x7f, b'E', b'L', b'F', 1, ..] => return Err(Refusal::ThirtyTwoBit),
        [0x7f, b'E', b'L', b'F', _, 2, ..] => return Err(Refusal::OtherArchitecture),
        _ if !elf::ELFMAG.starts_with(&file[..file.len().min(4)]) => return Err(Refusal::NotElf),
        _ if file.len() < HEADER_SIZE => return Err(Refusal::Truncated),
        _ => {}
    }
    let header = FileHeader64::parse(file).map_err(|_| Refusal::Damaged("bad identification"))?;
    if header.e_machine(LE) != elf::EM_X86_64 {
        return Err(Refusal::OtherArchitecture);
    }
    match header.e_type(LE) {
        elf::ET_EXEC | elf::ET_DYN => Ok(header),
        elf::ET_REL => Err(Refusal::Unlinked),
        _ => Err(Refusal::NotExecutable),
    }
}

/// What is added to every address in the ELF file `file` when it is loaded as a task.
pub fn load_bias(file: &[u8]) -> u64 {
    match header(file) {
        Ok(header) if header.e_type(LE) == elf::ET_DYN => POSITION_INDEPENDENT_BASE,
        _ => 0,
    }
}

/// The entry point and segments of the static x86-64 executable in `file`, at the addresses that
/// they will have. As on GNU Mach, a position-independent program applies its own relocations.
pub fn parse(file: &[u8]) -> Result<Image<'_>, Refusal> {
    let header = header(file)?;
    if usize::from(header.e_phnum(LE)) > SEGMENT_LIMIT {
        return Err(Refusal::Damaged("too many program headers"));
    }
    let headers = header.program_headers(LE, file).map_err(|_| {
        if usize::from(header.e_phentsize(LE)) == size_of::<ProgramHeader64<LE>>() {
            Refusal::Truncated
        } else {
            Refusal::Damaged("program headers of the wrong size")
        }
    })?;
    if headers.iter().any(|header| header.p_type(LE) == elf::PT_INTERP) {
        return Err(Refusal::Dynamic);
    }
    let bias = load_bias(file);
    if bias != 0 && (header.e_entry(LE) == 0 || needs_libraries(headers, file)) {
        return Err(Refusal::Library);
    }
    if headers.iter().any(|header| names_linux(header, file)) {
        return Err(Refusal::Linux);
    }

    let segments = headers
        .iter()
        .filter(|header| header.p_type(LE) == elf::PT_LOAD && header.p_memsz(LE) > 0)
        .map(|header| segment(header, file, bias))
        .collect::<Result<Vec<_>, _>>()?;
    // Segments may name the same bytes again and again.
    if segments.iter().map(|segment| segment.data.len() as u64).sum::<u64>() > SIZE_LIMIT {
        return Err(Refusal::TooLarge);
    }
    let entry = header.e_entry(LE).saturating_add(bias);
    if !segments.iter().any(|it| (it.address..it.address + it.size).contains(&entry)) {
        return Err(Refusal::Damaged("its entry point is in no segment"));
    }
    Ok(Image { entry, segments })
}

fn segment<'a>(
    header: &ProgramHeader64<LE>,
    file: &'a [u8],
    bias: u64,
) -> Result<Segment<'a>, Refusal> {
    let (address, size) = (header.p_vaddr(LE).saturating_add(bias), header.p_memsz(LE));
    if header.p_filesz(LE) > size {
        return Err(Refusal::Damaged("a segment is smaller than its contents"));
    }
    if address.checked_add(size).is_none_or(|end| end > 1 << 47) {
        return Err(Refusal::Damaged("a segment lies outside a task's addresses"));
    }
    let data = match header.p_filesz(LE) {
        0 => &[],
        _ => header.data(LE, file).map_err(|()| Refusal::Truncated)?,
    };
    let protection =
        [(elf::PF_R, VM_PROT_READ), (elf::PF_W, VM_PROT_WRITE), (elf::PF_X, VM_PROT_EXECUTE)]
            .into_iter()
            .filter(|&(flag, _)| header.p_flags(LE) & flag == flag)
            .fold(0, |all, (_, bit)| all | bit);
    Ok(Segment { address, size, protection, data })
}

fn needs_libraries(headers: &[ProgramHeader64<LE>], file: &[u8]) -> bool {
    let entries = headers.iter().find_map(|header| header.dynamic(LE, file).ok()?);
    let tags = entries.into_iter().flatten().map(|entry| entry.d_tag(LE));
    tags.take_while(|&tag| tag != elf::DT_NULL).any(|tag| tag == elf::DT_NEEDED)
}

/// Whether a note says that the program starts through Linux's C library, whose first system call
/// would be a puzzling exception here. The Hurd's C library writes the same note with another system.
fn names_linux(header: &ProgramHeader64<LE>, file: &[u8]) -> bool {
    let Ok(Some(notes)) = header.notes(LE, file) else { return false };
    notes.map_while(Result::ok).take(16).any(|note| {
        note.name() == elf::ELF_NOTE_GNU
            && note.n_type(LE) == elf::NT_GNU_ABI_TAG
            && note.desc().starts_with(&elf::ELF_NOTE_OS_LINUX.to_le_bytes())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const PROGRAM_HEADER: usize = HEADER_SIZE;

    /// One read-only, executable segment of 4096 bytes at 0x40_0000, of which the file has 128.
    fn program(patches: &[(usize, &[u8])]) -> Vec<u8> {
        let mut file = vec![0; 128];
        let fields: &[(usize, &[u8])] = &[
            (0, b"\x7fELF\x02\x01\x01"),
            (16, &[2, 0, 62]),
            (24, &[0x78, 0, 0x40]),
            (32, &[64]),
            (54, &[56, 0, 1]),
            (PROGRAM_HEADER, &[1, 0, 0, 0, 5]),
            (PROGRAM_HEADER + 16, &[0, 0, 0x40]),
            (PROGRAM_HEADER + 32, &[128]),
            (PROGRAM_HEADER + 40, &[0, 0x10]),
        ];
        for (at, bytes) in fields.iter().chain(patches) {
            file[*at..][..bytes.len()].copy_from_slice(bytes);
        }
        file
    }

    #[test]
    fn a_static_executable_gives_its_entry_and_segments() {
        let file = program(&[]);
        let image = parse(&file).unwrap();
        let [segment] = &image.segments[..] else { panic!("{image:?}") };
        assert_eq!(image.entry, 0x40_0078);
        assert_eq!((segment.address, segment.size, segment.data), (0x40_0000, 4096, &file[..]));
        assert_eq!(segment.protection, VM_PROT_READ | VM_PROT_EXECUTE);
    }

    #[test]
    fn a_position_independent_program_is_moved_and_a_library_is_refused() {
        let linked_at_zero = |entry: u8| {
            program(&[(16, &[3]), (24, &[entry, 0, 0]), (PROGRAM_HEADER + 16, &[0, 0, 0])])
        };
        let file = linked_at_zero(0x78);
        let image = parse(&file).unwrap();
        assert_eq!((image.entry, image.segments[0].address), (0x800_0078, 0x800_0000));
        assert_eq!((load_bias(&file), load_bias(&program(&[]))), (0x800_0000, 0));
        assert_eq!(parse(&linked_at_zero(0)).unwrap_err(), Refusal::Library);
    }

    #[test]
    fn each_wrong_field_has_its_own_refusal() {
        let cases: &[(usize, &[u8], Refusal)] = &[
            (0, b"#!", Refusal::NotElf),
            (0, b"\x1f\x8b", Refusal::Compressed),
            (0, b"\xcf\xfa\xed\xfe", Refusal::MachO),
            (4, &[1], Refusal::ThirtyTwoBit),
            (5, &[2], Refusal::OtherArchitecture),
            (18, &[183], Refusal::OtherArchitecture),
            (16, &[1], Refusal::Unlinked),
            (16, &[4], Refusal::NotExecutable),
            (PROGRAM_HEADER, &[3], Refusal::Dynamic),
            (32, &[0xff; 8], Refusal::Truncated),
            (PROGRAM_HEADER + 8, &[0xff; 8], Refusal::Truncated),
            (56, &[0xff; 2], Refusal::Damaged("too many program headers")),
            (26, &[0x50], Refusal::Damaged("its entry point is in no segment")),
        ];
        for &(at, bytes, refusal) in cases {
            assert_eq!(parse(&program(&[(at, bytes)])).unwrap_err(), refusal, "at {at}");
        }
    }

    #[test]
    fn every_prefix_of_a_program_is_truncated() {
        let file = program(&[]);
        for length in 1..file.len() {
            assert_eq!(parse(&file[..length]).unwrap_err(), Refusal::Truncated, "{length}");
        }
    }

    #[test]
    fn whatever_the_headers_say_segments_stay_within_a_task() {
        for at in 0..120 {
            for bytes in [&[0][..], &[0x80], &[0xff], &[0xff; 8]] {
                let file = program(&[(at, bytes)]);
                for segment in parse(&file).map_or(Vec::new(), |image| image.segments) {
                    assert!(segment.data.len() as u64 <= segment.size);
                    assert!(segment.address + segment.size <= 1 << 47);
                }
            }
        }
    }
}
