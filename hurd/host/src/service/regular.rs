//! What is done to one node: its contents and its attributes.

use std::fs::File;
use std::ops::Range;

use rustix::buffer::spare_capacity;
use rustix::fs::{self, AtFlags, CWD, Mode, OFlags, Stat, Timespec, Timestamps};
use rustix::io::{self, Errno, IoSlice, ReadWriteFlags};

use super::Result;
use super::nodes::{Node, path_of, reopen};
use crate::wire::{Attributes, CHUNK, Kind, NewTime, Space, Time};

pub(super) const SET_ID: Mode = Mode::SUID.union(Mode::SGID);

pub(super) fn attributes(status: &Stat) -> Attributes {
    let time = |seconds, nanoseconds: u64| Time { seconds, nanoseconds: nanoseconds.cast_signed() };
    Attributes {
        device: status.st_dev,
        inode: status.st_ino,
        kind: Kind::of_mode(status.st_mode),
        mode: status.st_mode & 0o7777,
        links: status.st_nlink,
        size: status.st_size.cast_unsigned(),
        blocks: status.st_blocks.cast_unsigned(),
        accessed: time(status.st_atime, status.st_atime_nsec),
        modified: time(status.st_mtime, status.st_mtime_nsec),
        changed: time(status.st_ctime, status.st_ctime_nsec),
    }
}

impl Node {
    pub(super) fn attributes(&self) -> Result<Attributes> {
        fs::fstat(&self.descriptor).map(|status| attributes(&status))
    }

    pub(super) fn mode(&self) -> Result<Mode> {
        fs::fstat(&self.descriptor).map(|status| Mode::from_raw_mode(status.st_mode))
    }

    /// Only a file's owner may read it quietly.
    pub(super) fn open_for_reading(&self, is_quiet: bool) -> Result<File> {
        let quiet =
            is_quiet.then(|| reopen(&self.descriptor, OFlags::RDONLY | OFlags::NOATIME).ok());
        quiet.flatten().map_or_else(|| reopen(&self.descriptor, OFlags::RDONLY), Ok)
    }

    pub(super) fn open(&mut self, read: bool, write: bool, is_quiet: bool) -> Result<()> {
        match self.kind {
            Kind::File => {}
            Kind::Directory => return Err(Errno::ISDIR),
            _ => return Err(Errno::ACCESS),
        }
        if read {
            self.reader = Some(self.open_for_reading(is_quiet)?);
        }
        if write {
            self.writer = Some(reopen(&self.changeable()?.descriptor, OFlags::WRONLY)?);
        }
        Ok(())
    }

    /// The file, ready to be changed. Linux takes the set-id bits away then, but not from root.
    fn writer(&self) -> Result<&File> {
        let writer = self.changeable()?.writer.as_ref().ok_or(Errno::BADF)?;
        let mode = self.mode()?;
        if mode.intersects(SET_ID) {
            self.change_mode(mode - SET_ID)?;
        }
        Ok(writer)
    }

    pub(super) fn read(&self, offset: u64, length: u32) -> Result<Vec<u8>> {
        let length = length.min(CHUNK) as usize;
        if self.kind == Kind::Link {
            let target = fs::readlinkat(&self.descriptor, "", Vec::new())?.into_bytes();
            let skipped = usize::try_from(offset).unwrap_or(usize::MAX);
            return Ok(target.into_iter().skip(skipped).take(length).collect());
        }
        let reader = self.reader.as_ref().ok_or(Errno::BADF)?;
        let mut bytes = Vec::with_capacity(length);
        while bytes.len() < length {
            let offset = offset.saturating_add(bytes.len() as u64);
            if io::retry_on_intr(|| io::pread(reader, spare_capacity(&mut bytes), offset))? == 0 {
                break;
            }
        }
        bytes.truncate(length);
        Ok(bytes)
    }

    pub(super) fn write(&self, offset: Option<u64>, data: &[u8]) -> Result<Range<u64>> {
        /// Makes the write move the descriptor's own offset, which then tells where it went.
        const CURRENT: u64 = u64::MAX;
        let writer = self.writer()?;
        let length = io::retry_on_intr(|| match offset {
            Some(offset) => io::pwrite(writer, data, offset),
            None => io::pwritev2(writer, &[IoSlice::new(data)], CURRENT, ReadWriteFlags::APPEND),
        })? as u64;
        let start = match offset {
            Some(offset) => offset,
            None => fs::tell(writer)?.saturating_sub(length),
        };
        Ok(start..start + length)
    }

    pub(super) fn resize(&self, size: u64) -> Result<()> {
        io::retry_on_intr(|| fs::ftruncate(self.writer()?, size))
    }

    /// The sandbox lets no set-id bit be set. `chmod` passes a directory's own back, unasked.
    pub(super) fn set_mode(&self, mode: u32) -> Result<()> {
        let mode = Mode::from_raw_mode(mode & 0o7777);
        match self.changeable()?.kind {
            Kind::Directory => self.change_mode(mode - SET_ID),
            Kind::File | Kind::Fifo | Kind::Socket if !mode.intersects(SET_ID) => {
                self.change_mode(mode)
            }
            Kind::Link => Err(Errno::OPNOTSUPP),
            _ => Err(Errno::PERM),
        }
    }

    pub(super) fn change_mode(&self, mode: Mode) -> Result<()> {
        fs::chmodat(CWD, path_of(&self.descriptor), mode, AtFlags::empty())
    }

    pub(super) fn set_times(&self, accessed: NewTime, modified: NewTime) -> Result<()> {
        let time = |time| match time {
            NewTime::Unchanged => Timespec { tv_sec: 0, tv_nsec: fs::UTIME_OMIT },
            NewTime::Now => Timespec { tv_sec: 0, tv_nsec: fs::UTIME_NOW },
            NewTime::At(time) => Timespec { tv_sec: time.seconds, tv_nsec: time.nanoseconds },
        };
        let times = Timestamps { last_access: time(accessed), last_modification: time(modified) };
        fs::utimensat(CWD, path_of(&self.changeable()?.descriptor), &times, AtFlags::empty())
    }

    pub(super) fn sync(&self) -> Result<()> {
        match (self.writer.as_ref().or(self.reader.as_ref()), self.kind) {
            _ if self.changeable().is_err() => Ok(()),
            (Some(file), _) => fs::fsync(file),
            (None, Kind::Directory) => fs::fsync(reopen(&self.descriptor, OFlags::RDONLY)?),
            (None, _) => Ok(()),
        }
    }

    pub(super) fn space(&self) -> Result<Space> {
        let space = fs::fstatvfs(&self.descriptor)?;
        Ok(Space {
            block_size: space.f_frsize,
            blocks: space.f_blocks,
            free_blocks: space.f_bfree,
            available_blocks: space.f_bavail,
            files: space.f_files,
            free_files: space.f_ffree,
        })
    }
}
