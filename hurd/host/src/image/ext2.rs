//! Reads an ext2 file system, as far as the Hurd's own server would.
//!
//! The crates that read ext2 need file types in directory entries, which `mke2fs -o hurd` leaves
//! out. Nothing in the image is trusted: whatever is malformed is not found.

use std::fs::File;
use std::os::unix::fs::FileExt;

use super::{LARGEST_FILE, Refusal, u16_at, u32_at};
use crate::wire::Kind;

const MAGIC: u16 = 0xef53;
const ROOT: u32 = 2;
const CREATED_BY_THE_HURD: u32 = 1;
/// File types in entries, and a journal to replay.
const KNOWN_INCOMPATIBLE_FEATURES: u32 = 0x2 | 0x4;
const DIRECT_BLOCKS: usize = 12;
const MOST_LINKS: usize = 32;
const LARGEST_DIRECTORY: u64 = 32 << 20;

pub(super) struct Ext2 {
    file: File,
    /// In the file, in bytes.
    start: u64,
    block_size: usize,
    superblock: [u8; 1024],
}

/// The part that every revision has.
#[derive(Clone)]
pub(super) struct Inode([u8; 128]);

impl Inode {
    pub(super) fn kind(&self) -> Kind {
        Kind::of_mode(u16_at(&self.0, 0).into())
    }

    fn size(&self) -> u64 {
        let high = if self.kind() == Kind::File { u32_at(&self.0, 108) } else { 0 };
        u64::from(high) << 32 | u64::from(u32_at(&self.0, 4))
    }

    /// Twelve direct ones and three of rising depth, or else a short link's target.
    fn pointers(&self) -> &[u8] {
        &self.0[40..100]
    }
}

impl Ext2 {
    /// The file system at `start`, if there is one.
    pub(super) fn find(file: &File, start: u64) -> Result<Option<Ext2>, Refusal> {
        let mut superblock = [0; 1024];
        let is_there = file.read_exact_at(&mut superblock, start + 1024).is_ok();
        if !is_there || u16_at(&superblock, 56) != MAGIC {
            return Ok(None);
        }
        let shift = Some(u32_at(&superblock, 24)).filter(|shift| *shift <= 6);
        let block_size = 1024 << shift.ok_or(Refusal::Damaged)?;
        if u32_at(&superblock, 96) & !KNOWN_INCOMPATIBLE_FEATURES != 0 {
            return Err(Refusal::NotExt2);
        }
        let system = Ext2 { file: file.try_clone()?, start, block_size, superblock };
        let last_block = u32_at(&superblock, 4).saturating_sub(1);
        system.block(last_block).ok_or(Refusal::Truncated)?;
        let root = system.inode(ROOT).filter(|root| root.kind() == Kind::Directory);
        root.map(|_| Some(system)).ok_or(Refusal::Damaged)
    }

    pub(super) fn is_clean(&self) -> bool {
        u16_at(&self.superblock, 58) & 1 != 0
    }

    fn read_at(&self, block: u32, offset: u64, bytes: &mut [u8]) -> Option<()> {
        let position = self.start + u64::from(block) * self.block_size as u64 + offset;
        self.file.read_exact_at(bytes, position).ok()
    }

    fn block(&self, block: u32) -> Option<Vec<u8>> {
        let mut bytes = vec![0; self.block_size];
        self.read_at(block, 0, &mut bytes).map(|()| bytes)
    }

    fn inode(&self, number: u32) -> Option<Inode> {
        let field = |offset| u32_at(&self.superblock, offset);
        let (first_block, per_group, revision) = (field(20), field(40), field(76));
        let size = if revision == 0 { 128 } else { u16_at(&self.superblock, 88) };
        let index = number.checked_sub(1)?;
        let group = u64::from(index.checked_div(per_group)?);
        let mut descriptor = [0; 32];
        self.read_at(first_block.checked_add(1)?, group * 32, &mut descriptor)?;
        let mut inode = Inode([0; 128]);
        let offset = u64::from(index % per_group) * u64::from(size);
        self.read_at(u32_at(&descriptor, 8), offset, &mut inode.0).map(|()| inode)
    }

    /// Adds the data blocks under a pointer, until there are `wanted`. A hole's are zero.
    fn gather(&self, pointer: u32, depth: usize, wanted: usize, to: &mut Vec<u32>) -> Option<()> {
        if to.len() < wanted && depth == 0 {
            to.push(pointer);
        } else if to.len() < wanted {
            let table = if pointer == 0 { vec![0; self.block_size] } else { self.block(pointer)? };
            for pointer in table.as_chunks().0 {
                self.gather(u32::from_le_bytes(*pointer), depth - 1, wanted, to)?;
            }
        }
        Some(())
    }

    pub(super) fn contents(&self, inode: &Inode) -> Option<Vec<u8>> {
        let limit = match inode.kind() {
            Kind::File => LARGEST_FILE,
            Kind::Directory => LARGEST_DIRECTORY,
            _ => self.block_size as u64,
        };
        let size = usize::try_from(Some(inode.size()).filter(|size| *size <= limit)?).ok()?;
        if inode.kind() == Kind::Link && size < inode.pointers().len() {
            return Some(inode.pointers()[..size].to_vec());
        }
        let (wanted, mut blocks) = (size.div_ceil(self.block_size), Vec::new());
        for (index, pointer) in inode.pointers().as_chunks().0.iter().enumerate() {
            let depth = (index + 1).saturating_sub(DIRECT_BLOCKS);
            self.gather(u32::from_le_bytes(*pointer), depth, wanted, &mut blocks)?;
        }
        let mut bytes = vec![0; wanted * self.block_size];
        let mut rest = &mut bytes[..];
        for run in blocks.chunk_by(|&one, &next| one != 0 && one.checked_add(1) == Some(next)) {
            let place = rest.split_off_mut(..run.len() * self.block_size)?;
            if run[0] != 0 {
                self.read_at(run[0], 0, place)?;
            }
        }
        bytes.truncate(size);
        Some(bytes)
    }

    /// A directory's names, with their inodes' numbers.
    pub(super) fn entries(&self, directory: &Inode) -> Option<Vec<(Vec<u8>, u32)>> {
        (directory.kind() == Kind::Directory).then_some(())?;
        let bytes = self.contents(directory)?;
        let (mut rest, mut entries) = (&bytes[..], Vec::new());
        while let Some(header) = rest.first_chunk::<8>() {
            let entry = rest.split_off(..usize::from(u16_at(header, 4)))?;
            let name = entry.get(8..8 + usize::from(header[6]))?;
            if let number @ 1.. = u32_at(header, 0) {
                entries.push((name.to_vec(), number));
            }
        }
        Some(entries)
    }

    /// Follows a path from the root. A link at its end is followed only if asked.
    pub(super) fn look_up(&self, path: &[u8], follow: bool) -> Option<Inode> {
        let names = |path: &[u8]| -> Vec<Vec<u8>> {
            let names = path.rsplit(|byte| *byte == b'/').filter(|name| !name.is_empty());
            names.map(<[u8]>::to_vec).collect()
        };
        let (mut left, mut here, mut links) = (names(path), self.inode(ROOT)?, 0..MOST_LINKS);
        while let Some(name) = left.pop() {
            let (_, number) = self.entries(&here)?.into_iter().find(|(found, _)| *found == name)?;
            let next = self.inode(number)?;
            if next.kind() != Kind::Link || left.is_empty() && !follow {
                here = next;
                continue;
            }
            links.next()?;
            let target = self.contents(&next)?;
            if target.starts_with(b"/") {
                here = self.inode(ROOT)?;
            }
            left.extend(names(&target));
        }
        Some(here)
    }

    /// A translator is recorded in a field of the Hurd's own, or as the attribute `gnu.translator`.
    pub(super) fn has_translator(&self, inode: &Inode) -> bool {
        let has_field = u32_at(&self.superblock, 72) == CREATED_BY_THE_HURD;
        let attributes = Some(u32_at(&inode.0, 104)).filter(|block| *block != 0);
        let attributes = attributes.and_then(|block| self.block(block)).unwrap_or_default();
        // After the block's header, each entry is 16 bytes and a name without its prefix.
        let mut rest = attributes.get(32..).unwrap_or_default();
        let mut names = std::iter::from_fn(|| {
            let length = usize::from(*rest.first().filter(|length| **length != 0)?);
            rest.split_off(..(16 + length).next_multiple_of(4))?.get(16..16 + length)
        });
        has_field && u32_at(&inode.0, 36) != 0 || names.any(|name| name.ends_with(b"translator"))
    }
}
