//! Writes that the guest reads back and the image never sees.
//!
//! They lie at their own offsets in a sparse file without a name, so they cost the host's disk and
//! not its memory, and vanish however the process ends. One bit says of each block where it is.

use std::collections::HashMap;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::{env, io};

const BLOCK_BYTES: usize = 4096;
const BLOCK: u64 = BLOCK_BYTES as u64;
const BLOCKS_PER_WORD: u64 = u64::BITS as u64;

#[derive(Debug)]
pub(super) struct Overlay {
    file: File,
    directory: PathBuf,
    /// The disk's, whose last block may be short.
    size: u64,
    /// A bit for each block that `file` holds, in words by their index.
    written: HashMap<u64, u64>,
}

impl Overlay {
    pub(super) fn new(size: u64) -> io::Result<Self> {
        let within = |directory: PathBuf| {
            let file = tempfile::tempfile_in(&directory)?;
            Ok(Self { file, directory, size, written: HashMap::new() })
        };
        match env::var_os("TMPDIR").filter(|directory| !directory.is_empty()) {
            Some(directory) => within(directory.into()),
            // /tmp is often memory, and /dev/shm is all that a read-only container has.
            None => within("/var/tmp".into())
                .or_else(|_| within("/tmp".into()))
                .or_else(|_| within("/dev/shm".into())),
        }
    }

    pub(super) fn directory(&self) -> &Path {
        &self.directory
    }

    fn holds(&self, block: u64) -> bool {
        let word = self.written.get(&(block / BLOCKS_PER_WORD));
        word.is_some_and(|word| word >> (block % BLOCKS_PER_WORD) & 1 != 0)
    }

    fn mark(&mut self, block: u64) {
        *self.written.entry(block / BLOCKS_PER_WORD).or_default() |= 1 << (block % BLOCKS_PER_WORD);
    }

    /// Makes one call for each run of blocks that lie in the same file.
    pub(super) fn read(
        &self,
        image: &File,
        mut offset: u64,
        mut into: &mut [u8],
    ) -> io::Result<()> {
        let end = offset + into.len() as u64;
        while offset < end {
            let held = self.holds(offset / BLOCK);
            let other = (offset / BLOCK..end.div_ceil(BLOCK)).find(|&it| self.holds(it) != held);
            let run_end = other.map_or(end, |block| block * BLOCK);
            let (run, rest) = into.split_at_mut(length(offset, run_end));
            if held { &self.file } else { image }.read_exact_at(run, offset)?;
            (offset, into) = (run_end, rest);
        }
        Ok(())
    }

    pub(super) fn write(&mut self, image: &File, offset: u64, from: &[u8]) -> io::Result<()> {
        if from.is_empty() {
            return Ok(());
        }
        let end = offset + from.len() as u64;
        for edge in [offset, end] {
            if !edge.is_multiple_of(BLOCK) {
                self.take_over(image, edge / BLOCK)?;
            }
        }
        self.file.write_all_at(from, offset)?;
        (offset / BLOCK..end.div_ceil(BLOCK)).for_each(|block| self.mark(block));
        Ok(())
    }

    /// Copies a block from the image, for a write that covers only part of it.
    fn take_over(&mut self, image: &File, block: u64) -> io::Result<()> {
        if !self.holds(block) {
            let (start, mut bytes) = (block * BLOCK, [0; BLOCK_BYTES]);
            let bytes = &mut bytes[..length(start, self.size.min(start + BLOCK))];
            image.read_exact_at(bytes, start)?;
            self.file.write_all_at(bytes, start)?;
            self.mark(block);
        }
        Ok(())
    }
}

fn length(start: u64, end: u64) -> usize {
    usize::try_from(end - start).expect("the host has 64 bits")
}
