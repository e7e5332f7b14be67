//! The files that a script names: where they are, and what GRUB makes of compressed ones.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use flate2::read::MultiGzDecoder;
use rustix::fs::{MemfdFlags, memfd_create};

use crate::elf;
use crate::error::{Error, ErrorKind, Result, shown};
use crate::program::Image;

/// Multiboot's addresses have 32 bits.
const LARGEST_RAMDISK: u64 = 4 << 30;

/// GRUB's root is a disk's, not ours. So an absolute path is also tried under the script's
/// directory, under the root of the `boot/grub` that it may be in, and by its last part alone.
pub(super) fn locate(script: &Path, file: &[u8]) -> PathBuf {
    let without_device = match file {
        [b'(', ..] => file.splitn(2, |&byte| byte == b')').nth(1).unwrap_or(file),
        _ => file,
    };
    let path = Path::new(OsStr::from_bytes(without_device));
    let directory = script.parent().unwrap_or(Path::new(""));
    let Ok(relative) = path.strip_prefix("/") else { return directory.join(path) };
    let candidates = [
        path.to_owned(),
        directory.join(relative),
        directory.join(path.file_name().unwrap_or_default()),
        directory.join("..").join(relative),
        directory.join("../..").join(relative),
    ];
    candidates.into_iter().find(|path| path.is_file()).unwrap_or_else(|| path.to_owned())
}

pub(super) fn start_of(path: &Path, size: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(size as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// The file, if it is compressed with gzip. A pipe is left unopened.
fn compressed(path: &Path) -> Option<File> {
    let (file, mut magic) = (path.is_file().then(|| File::open(path))?.ok()?, [0; 2]);
    file.read_exact_at(&mut magic, 0).ok()?;
    (magic == [0x1f, 0x8b]).then_some(file)
}

fn unpack(file: File, to: &mut impl io::Write, limit: u64) -> io::Result<()> {
    if io::copy(&mut MultiGzDecoder::new(file).take(limit + 1), to)? > limit {
        return Err(io::Error::other(format!("it holds over {} MiB", limit >> 20)));
    }
    Ok(())
}

pub(super) fn program(path: &Path, unpacks: bool) -> Result<Image> {
    let Some(file) = compressed(path).filter(|_| unpacks) else { return Image::open(path) };
    let mut bytes = Vec::new();
    unpack(file, &mut bytes, elf::SIZE_LIMIT).map_err(|error| {
        Error::new(ErrorKind::BadProgram, format!("cannot unpack {}: {error}", shown(path)))
    })?;
    Image::from_bytes(path, bytes)
}

pub(super) fn ramdisk(path: &Path, unpacks: bool) -> Result<File> {
    let open = || {
        let Some(file) = compressed(path).filter(|_| unpacks) else { return File::open(path) };
        let mut memory = File::from(memfd_create("ramdisk", MemfdFlags::CLOEXEC)?);
        unpack(file, &mut memory, LARGEST_RAMDISK).map(|()| memory)
    };
    open().map_err(|error| {
        Error::invalid(format!("cannot read the ramdisk {}: {error}", shown(path)))
    })
}
