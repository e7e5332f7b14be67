//! A Hurd's disk image: where its root file system is, and what is in it. Nothing here writes.

mod boot;
mod ext2;
mod fixtures;

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

pub use boot::Boot;

use self::ext2::Ext2;
use crate::wire::Kind;

/// A larger file is not read.
pub(crate) const LARGEST_FILE: u64 = 512 << 20;
const SECTOR: u64 = 512;

/// Why an image cannot be used, and the remedy. The text follows the image's name.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("cannot be read: {0}; check the path")]
    Unreadable(#[from] io::Error),
    #[error("is a tar archive; unpack it with `tar -xf`, and name the image in it")]
    Archive,
    #[error("has a GPT; cut its root partition out with dd, and name that")]
    Gpt,
    #[error("has no ext2 file system, bare or in a primary partition; use a hurd-amd64 disk image")]
    NoFileSystem,
    #[error("has an ext4 file system, which the Hurd cannot read; use a hurd-amd64 disk image")]
    NotExt2,
    #[error("ends before its file system does; download or unpack it again")]
    Truncated,
    #[error("has a damaged file system; repair it with e2fsck")]
    Damaged,
    #[error("is not a Hurd, as it has no /hurd; use a hurd-amd64 disk image")]
    NotAHurd,
    #[error("is a 32-bit Hurd, and machvm runs only 64-bit programs; use a hurd-amd64 image")]
    ThirtyTwoBit,
    #[error("lacks {0}, which the Hurd needs to start; add it, or use a complete hurd-amd64 image")]
    Lacks(String),
    #[error("has a {0} that is not an x86-64 program; use a hurd-amd64 image")]
    Foreign(String),
}

pub struct Image {
    root: Ext2,
    /// From 1. A bare file system has none.
    partition: Option<usize>,
}

impl Image {
    /// Finds the first file system that has a Hurd in it.
    pub fn open(path: &Path) -> Result<Image, Refusal> {
        let file = File::open(path)?;
        let mut first = [0; 512];
        file.read_exact_at(&mut first, 0).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => Refusal::NoFileSystem,
            _ => error.into(),
        })?;
        let table = if first.ends_with(&[0x55, 0xaa]) { &first[446..510] } else { &[] };
        let mut refusal = match table.get(4) {
            _ if first[257..].starts_with(b"ustar") => Refusal::Archive,
            Some(0xee) => Refusal::Gpt,
            _ => Refusal::NoFileSystem,
        };
        let used = (1..).zip(table.chunks(16)).filter(|(_, entry)| entry[4] != 0);
        let partitions = used.map(|(number, entry)| (Some(number), u32_at(entry, 8)));
        for (partition, sector) in partitions.chain([(None, 0)]) {
            match Ext2::find(&file, u64::from(sector) * SECTOR) {
                Ok(Some(root)) if root.look_up(b"/hurd", true).is_some() => {
                    return Ok(Image { root, partition });
                }
                Ok(Some(_)) => refusal = Refusal::NotAHurd,
                Ok(None) => {}
                Err(why) => refusal = why,
            }
        }
        Err(refusal)
    }

    /// Whether a path leads to anything.
    pub fn has(&self, path: &[u8]) -> bool {
        self.root.look_up(path, true).is_some()
    }

    /// A regular file's contents.
    pub fn read(&self, path: &[u8]) -> Option<Vec<u8>> {
        self.root.contents(&self.root.look_up(path, true).filter(|it| it.kind() == Kind::File)?)
    }

    /// The names in a directory, in order.
    pub(crate) fn list(&self, path: &[u8]) -> Vec<Vec<u8>> {
        let entries = self.root.look_up(path, true).and_then(|inode| self.root.entries(&inode));
        let mut names: Vec<_> = entries.into_iter().flatten().map(|(name, _)| name).collect();
        names.sort();
        names
    }
}

fn u16_at(bytes: &[u8], offset: usize) -> u16 {
    u16::from_le_bytes([bytes[offset], bytes[offset + 1]])
}

fn u32_at(bytes: &[u8], offset: usize) -> u32 {
    u32::from(u16_at(bytes, offset + 2)) << 16 | u32::from(u16_at(bytes, offset))
}
